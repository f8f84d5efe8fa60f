//! Recognises ST 2110-20. Row numbers give the height and the fields, offsets the bits a pixel, and where several
//! formats have those bits the picture itself decides.

use super::content::{Candidate, Content};
use super::raster::{Density, Shape};
use super::{BLOCK_BYTES, Dialect, RowNumbering, Segment, segments};
use crate::error::{Error, Result, unsupported};
use crate::essence::video::Pgroup;
use crate::essence::{Sampling, Scan, Size, VideoFormat};
use crate::frame_rate::{shows_rate, timestamp_rate};
use crate::rtp::Packet;
use crate::rtp::history::History;
use crate::rtp::media::Stated;
use crate::time::Rate;

/// The shape is learnt from this many timestamps, so that a later change of format doesn't blur it.
const TIMESTAMPS_EXAMINED: u32 = 6;
/// After those timestamps and this many segments, packets are no longer looked into.
const SEGMENTS_EXAMINED: usize = 1024;
/// A payload header with one row and no samples.
const SHORTEST_HEADER: usize = 8;

/// In order of likelihood. RGB stands for 4:4:4 too.
const CANDIDATES: [(Sampling, &[u8]); 7] = [
    (Sampling::Yuv422, &[10, 8]),
    (Sampling::Rgb, &[8]),
    (Sampling::Yuv422, &[12]),
    (Sampling::Rgb, &[10, 12]),
    (Sampling::Yuv422, &[16]),
    (Sampling::Rgb, &[16]),
    (Sampling::Yuv420, &[8, 10, 12, 16]),
];
const KEY_DEPTHS: [u8; 4] = [10, 8, 12, 16];

/// Where a segment was.
#[derive(Clone, Copy)]
struct Place {
    field: usize,
    row: u16,
    offset: usize,
    length: usize,
}

#[derive(Default)]
pub struct VideoEvidence {
    timestamps: u32,
    last_timestamp: Option<u32>,
    /// One for each timestamp.
    shapes: Vec<Shape>,
    previous: Option<Place>,
    segments: usize,
    content: Content,
    pub block_packed: bool,
    /// The timestamp of a first field.
    pub first_field: Option<u32>,
    /// The timestamp of the first frame whose start was seen, and which fields have ended since.
    pub first_whole_frame: Option<u32>,
    has_ended: [bool; 2],
}

pub struct VideoGuess {
    pub format: VideoFormat,
    pub numbering: RowNumbering,
    /// What the packets left open, and the flag that settles it.
    pub doubt: Option<&'static str>,
}

/// How the bytes of a row are read.
struct Reading {
    candidate: Candidate,
    dialect: Dialect,
    /// Another fits the headers too.
    has_rival: bool,
}

impl Reading {
    /// What the headers count in.
    fn unit(&self) -> Pgroup {
        let Candidate { sampling, depth } = self.candidate;
        self.dialect.unit().unwrap_or(Pgroup::of(sampling, depth))
    }
}

impl VideoEvidence {
    /// Whether the packet has the layout of RFC 4175.
    #[inline]
    pub fn add(&mut self, packet: &Packet) -> bool {
        if self.timestamps > TIMESTAMPS_EXAMINED && self.segments > SEGMENTS_EXAMINED {
            return true;
        }
        let Some((claimed, segments)) = segments(packet.payload) else { return false };
        // Block packing may pad a field's last packet.
        let is_padded = packet.header.marker && claimed < packet.length() && self.segments > 0;
        if (claimed != packet.length() && !is_padded) || claimed <= SHORTEST_HEADER {
            return false;
        }

        let timestamp = packet.header.timestamp;
        let last_timestamp = self.last_timestamp.replace(timestamp);
        let follows_other_timestamp = last_timestamp.is_some_and(|last| last != timestamp);
        self.timestamps += u32::from(last_timestamp != Some(timestamp));

        let mut data_bytes = 0;
        for segment in segments.filter(|segment| segment.length > 0) {
            self.segments += 1;
            data_bytes += segment.length;
            if self.timestamps <= TIMESTAMPS_EXAMINED {
                self.learn_shape(&segment);
                self.note_frame(&segment, packet, follows_other_timestamp);
            }
        }
        if !packet.header.marker {
            let is_first_packet = self.segments <= 3;
            self.block_packed = data_bytes % BLOCK_BYTES == 0 && (self.block_packed || is_first_packet);
        }
        true
    }

    fn learn_shape(&mut self, segment: &Segment) {
        let Segment { row, field, offset, length, .. } = *segment;
        let before = self.previous.replace(Place { field, row, offset, length });
        let density = before
            .filter(|before| before.field == field && before.row == row && before.offset < offset)
            .map(|before| Density { bytes: before.length, pixels: offset - before.offset });

        self.shapes.resize(self.timestamps as usize, Shape::default());
        if let Some(shape) = self.shapes.last_mut() {
            shape.add(segment, density);
        }
        self.content.offer(self.segments, segment.data);
    }

    fn note_frame(&mut self, segment: &Segment, packet: &Packet, follows_other_timestamp: bool) {
        if segment.field == 0 {
            self.first_field.get_or_insert(packet.header.timestamp);
            if segment.offset == 0 && (segment.row == 0 || follows_other_timestamp) {
                self.first_whole_frame.get_or_insert(packet.header.timestamp);
            }
        }
        self.has_ended[segment.field] |= packet.header.marker && self.first_whole_frame.is_some();
    }

    /// Whether a whole frame has been seen, and all that is not stated has shown itself.
    pub fn is_sure(&self, stream: &History, stated: &Stated) -> bool {
        let second_field = self.shapes.iter().find_map(|shape| shape.rows[1]);
        let has_whole_frame = match (second_field, stated.scan) {
            (Some(rows), _) => self.has_ended[1] && (rows.lowest <= 1 || self.timestamps > 2),
            (None, Some(Scan::Progressive)) => self.has_ended[0],
            (None, _) => self.has_ended[0] && self.timestamps > 1,
        };
        let knows_size = stated.size.is_some() || stream.sequence.lost() == 0;
        let knows_rate = stated.rate.is_some() || shows_rate(&stream.ticks());
        (has_whole_frame && knows_size && knows_rate) || self.timestamps > TIMESTAMPS_EXAMINED
    }

    pub fn guess(&self, stream: &History, stated: &Stated) -> Result<VideoGuess> {
        let shape = Shape::agreed(&self.shapes);
        let scan = scan_of(&shape, stated)?;
        let reading = self.reading_of(&shape, stated).ok_or_else(|| nothing_fits(&shape, stated))?;

        // A first row above zero is an interface line number only once a whole field has shown it to be the first.
        let is_seen_whole = self.timestamps > scan.fields() as u32 && stream.sequence.lost() == 0;
        let numbering = RowNumbering {
            first: shape.rows.map(|rows| if is_seen_whole { rows.map_or(0, |rows| rows.lowest) } else { 0 }),
            through_frame: shape.counts_through_frame(),
            dialect: reading.dialect,
        };
        let height = height_of(&shape, scan, numbering, reading.unit());
        if let Some(Size { height: stated_height, .. }) = stated.size
            && (height > stated_height.next_multiple_of(2) || (is_seen_whole && height < stated_height))
        {
            return Err(unsupported!("it is stated to have {stated_height} rows, but has {height}"));
        }
        let Size { width, height } = stated.size.unwrap_or(Size::new(shape.width(reading.unit()), height));

        let rate = stated.rate.or_else(|| rate_of(&shape, stream));
        let Candidate { sampling, depth } = reading.candidate;
        let usual_rate = Rate::hz(50 / scan.fields() as u32);
        let mut format = VideoFormat::new(width, height, rate.unwrap_or(usual_rate), sampling, depth);
        format.scan = scan;
        format.alpha = reading.dialect == Dialect::Rgba;
        format.check()?;
        if sampling == Sampling::Rgb && !format.alpha && self.is_444(&format, stated) {
            format.sampling = Sampling::Yuv444;
        }

        let doubt = match rate {
            Some(_) => doubt_of(&reading, &shape, stated),
            None => Some("one picture shows no frame rate; set it with --rate"),
        };
        Ok(VideoGuess { format, numbering, doubt })
    }

    fn is_444(&self, format: &VideoFormat, stated: &Stated) -> bool {
        match stated.sampling {
            Some(sampling) => sampling == Sampling::Yuv444,
            None => self.content.is_ycbcr(format),
        }
    }

    fn reading_of(&self, shape: &Shape, stated: &Stated) -> Option<Reading> {
        let colours =
            CANDIDATES.iter().flat_map(|&(sampling, depths)| depths.iter().map(move |&depth| (sampling, depth)));
        let all = colours.chain(KEY_DEPTHS.map(|depth| (Sampling::Key, depth)));
        let fitting: Vec<Candidate> = all
            .map(|(sampling, depth)| Candidate { sampling, depth })
            .filter(|&candidate| is_allowed(candidate, stated) && fits_in_pgroups(candidate, shape, stated))
            .collect();
        let best = fitting.iter().copied().reduce(|likelier, other| {
            if self.content.prefers(other, likelier, shape.density.is_some()) { other } else { likelier }
        });

        let in_pgroups =
            best.map(|candidate| Reading { candidate, dialect: Dialect::Pgroups, has_rival: fitting.len() > 1 });
        self.reading_of_dialect(shape, stated, best).or(in_pgroups)
    }

    /// A reading that ST 2110-20 doesn't have, where it explains the packets better than `standard`.
    fn reading_of_dialect(&self, shape: &Shape, stated: &Stated, standard: Option<Candidate>) -> Option<Reading> {
        let is_possible = |dialect: Dialect, candidate: Candidate| {
            let fits = dialect.unit().is_some_and(|unit| fits_headers(unit, shape, stated));
            fits && is_allowed(candidate, stated) && !shape.has_row_pairs()
        };

        let rgb = Candidate { sampling: Sampling::Rgb, depth: 8 };
        if is_possible(Dialect::Rgba, rgb) && (standard.is_none() || self.content.is_opaque_rgba()) {
            let shows_32_bits = shape.density.is_some() || stated.size.is_some();
            return shows_32_bits.then_some(Reading { candidate: rgb, dialect: Dialect::Rgba, has_rival: true });
        }

        let yuv420 = Candidate { sampling: Sampling::Yuv420, depth: 8 };
        let is_planar = match standard {
            None => true,
            Some(candidate) if stated.sampling.is_some() => candidate == yuv420,
            Some(candidate) => shape.density.is_some() && self.content.is_planar_rather_than(candidate),
        };
        let numbers_each_row = shape.rows[0].is_some_and(|rows| rows.varying & 1 == 1) && shape.rows[1].is_none();
        let reading = Reading { candidate: yuv420, dialect: Dialect::FfmpegPlanar, has_rival: true };
        (numbers_each_row && is_planar && is_possible(Dialect::FfmpegPlanar, yuv420)).then_some(reading)
    }
}

fn scan_of(shape: &Shape, stated: &Stated) -> Result<Scan> {
    match (shape.rows, stated.scan) {
        ([None, None], _) => Err(unsupported!("its packets are not ST 2110-20")),
        ([_, None], scan) => Ok(scan.unwrap_or(Scan::Progressive)),
        (_, Some(Scan::Progressive)) => Err(unsupported!("it is stated to be progressive, but has second fields")),
        (_, Some(scan)) => Ok(scan),
        (_, None) if shape.fields_share_timestamps => Ok(Scan::Psf),
        (_, None) => Ok(Scan::Interlaced),
    }
}

fn is_allowed(candidate: Candidate, stated: &Stated) -> bool {
    let family = |sampling| if sampling == Sampling::Yuv444 { Sampling::Rgb } else { sampling };
    stated.sampling.is_none_or(|sampling| family(sampling) == candidate.sampling)
        && stated.depth.is_none_or(|depth| depth == candidate.depth)
}

fn fits_in_pgroups(candidate: Candidate, shape: &Shape, stated: &Stated) -> bool {
    let fits_rows = stated.sampling.is_some() || (candidate.sampling == Sampling::Yuv420) == shape.has_row_pairs();
    fits_rows && fits_headers(Pgroup::of(candidate.sampling, candidate.depth), shape, stated)
}

fn fits_headers(unit: Pgroup, shape: &Shape, stated: &Stated) -> bool {
    let has_width = |width: u32| shape.width(unit) as usize == (width as usize).next_multiple_of(unit.pixels);
    shape.fits(unit) && stated.size.is_none_or(|size| has_width(size.width))
}

fn nothing_fits(shape: &Shape, stated: &Stated) -> Error {
    let bits = match shape.density {
        Some(Density { bytes, pixels }) => format!(" ({} bits a pixel)", bytes * 8 / pixels),
        None => String::new(),
    };
    let is_stated = stated.size.is_some() || stated.sampling.is_some() || stated.depth.is_some();
    let format = if is_stated { "the stated size, sampling and depth" } else { "any ST 2110-20 format" };
    unsupported!("its rows{bits} don't fit {format}")
}

fn height_of(shape: &Shape, scan: Scan, numbering: RowNumbering, unit: Pgroup) -> u32 {
    let rows_of = |field: usize| {
        let last_row = u32::from(shape.rows[field]?.highest - numbering.first[field]);
        Some((last_row >> u32::from(numbering.through_frame)) + unit.rows as u32)
    };
    match (rows_of(0), rows_of(1)) {
        (Some(top), Some(bottom)) if top == bottom + 1 => top + bottom,
        (top, bottom) => top.max(bottom).unwrap_or(0) * scan.fields() as u32,
    }
}

fn rate_of(shape: &Shape, stream: &History) -> Option<Rate> {
    let stamps_each_field = shape.rows.iter().all(Option::is_some) && !shape.fields_share_timestamps;
    let stamps = timestamp_rate(&stream.ticks())?;
    Some(if stamps_each_field { stamps.scaled(1, 2) } else { stamps }).filter(|rate| rate.is_grain_rate())
}

fn doubt_of(reading: &Reading, shape: &Shape, stated: &Stated) -> Option<&'static str> {
    let Candidate { sampling, depth } = reading.candidate;
    match reading.dialect {
        Dialect::Rgba => Some(
            "its pixels have 32 bits, and are read as RFC 4175's RGBA; BGRA has the same packets, and would have red \
             and blue swapped; for 16-bit 4:2:2 give --sampling and --depth",
        ),
        Dialect::FfmpegPlanar => {
            Some("its 4:2:0 comes plane by plane, as FFmpeg sends it, and not in the pgroups of RFC 4175")
        }
        Dialect::Pgroups if stated.sampling.is_some() => None,
        Dialect::Pgroups if (sampling, depth) == (Sampling::Yuv422, 16) && stated.depth.is_none() => {
            Some("RFC 4175's RGBA has the same packets as 16-bit 4:2:2; for that give --sampling RGB --depth 8")
        }
        // Its only rival is a 16-bit key.
        Dialect::Pgroups if (sampling, depth) == (Sampling::Yuv422, 8) && shape.density.is_some() => None,
        Dialect::Pgroups if (sampling, depth) == (Sampling::Rgb, 8) => Some(
            "more than one sampling fits its packets, and the picture chose; set it with --sampling and --depth; BGR \
             has the same packets as RGB, and would have red and blue swapped",
        ),
        Dialect::Pgroups if reading.has_rival || sampling == Sampling::Rgb => {
            Some("more than one sampling fits its packets, and the picture chose; set it with --sampling and --depth")
        }
        Dialect::Pgroups => None,
    }
}
