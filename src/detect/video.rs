//! Recognises ST 2110-20. Row numbers give the height and the fields, offsets the bits a pixel, and where several
//! formats have those bits the picture itself decides.

use super::raster::{Rows, Shape};
use super::timestamp_rate;
use crate::descriptions::Stated;
use crate::detect::history::History;
use crate::error::{Result, unsupported};
use crate::essence::video::Pgroup;
use crate::essence::{Parameters, Sampling, Scan, VideoFormat};
use crate::pixel::{planes::Matrix, unpack_samples};
use crate::rtp::Packet;
use crate::rtp::video::{RowNumbering, Segment, segments};
use crate::time::Rate;

/// The shape is learnt from this many timestamps, so that a later change of format doesn't blur it.
const TIMESTAMPS_EXAMINED: u32 = 6;
const SAMPLED_SEGMENTS: usize = 48;

/// In order of likelihood.
const CANDIDATES: [(Sampling, u8); 16] = {
    use Sampling::*;
    [
        (Yuv422, 10),
        (Yuv422, 8),
        (Rgb, 8),
        (Yuv422, 12),
        (Rgb, 10),
        (Rgb, 12),
        (Yuv422, 16),
        (Rgb, 16),
        (Yuv420, 8),
        (Yuv420, 10),
        (Yuv420, 12),
        (Yuv420, 16),
        (Key, 10),
        (Key, 8),
        (Key, 12),
        (Key, 16),
    ]
};

#[derive(Default)]
pub struct VideoEvidence {
    timestamps: u32,
    last_timestamp: Option<u32>,
    /// One for each timestamp.
    shapes: Vec<Shape>,
    /// The field and row, offset and length of the last segment.
    previous: Option<((usize, u16), usize, usize)>,
    segments: usize,
    samples: Vec<Vec<u8>>,
    pub block_packed: bool,
    /// The timestamp of a first field.
    pub first_field: Option<u32>,
    /// The timestamp of the first frame whose start was seen, and which of its fields have ended.
    pub first_whole_frame: Option<u32>,
    has_ended: [bool; 2],
}

impl VideoEvidence {
    /// Whether the packet has the layout of RFC 4175.
    #[inline]
    pub fn add(&mut self, packet: &Packet) -> bool {
        if self.timestamps > TIMESTAMPS_EXAMINED && self.segments > 1024 {
            return true;
        }
        let Some((claimed, segments)) = segments(packet.payload) else { return false };
        // Block packing may pad a field's last packet.
        let is_padded = packet.header.marker && claimed < packet.length() && self.segments > 0;
        if (claimed != packet.length() && !is_padded) || claimed <= 8 {
            return false;
        }
        let timestamp = packet.header.timestamp;
        let mut starts_timestamp = self.last_timestamp.is_some_and(|last| last != timestamp);
        self.timestamps += (self.last_timestamp.replace(timestamp) != Some(timestamp)) as u32;
        let mut data_bytes = 0;
        for segment in segments.filter(|segment| segment.length > 0) {
            self.segments += 1;
            data_bytes += segment.length;
            if self.timestamps <= TIMESTAMPS_EXAMINED {
                self.learn(&segment, timestamp);
                if segment.field == 0
                    && segment.offset == 0
                    && (std::mem::take(&mut starts_timestamp) || segment.row == 0)
                {
                    self.first_whole_frame.get_or_insert(timestamp);
                }
                self.has_ended[segment.field] |= packet.header.marker && self.first_whole_frame.is_some();
            }
        }
        if !packet.header.marker {
            self.block_packed = data_bytes % 180 == 0 && (self.block_packed || self.segments <= 3);
        }
        true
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
        let knows_rate = stated.rate.is_some() || super::rate::shows_rate(&stream.ticks());
        (has_whole_frame && knows_size && knows_rate) || self.timestamps > TIMESTAMPS_EXAMINED
    }

    fn learn(&mut self, segment: &Segment, timestamp: u32) {
        let Segment { row, field, offset, length, .. } = *segment;
        self.first_field = self.first_field.or((field == 0).then_some(timestamp));
        let before = self.previous.replace(((field, row), offset, length));
        let before = before.filter(|&(place, last_offset, _)| place == (field, row) && offset > last_offset);
        let density = before.map(|(_, last_offset, last_length)| (last_length, offset - last_offset));
        self.shapes.resize(self.timestamps as usize, Shape::default());
        if let Some(shape) = self.shapes.last_mut() {
            shape.add(segment, density);
        }
        if self.samples.len() < SAMPLED_SEGMENTS {
            self.samples.push(segment.data.to_vec());
        } else if self.segments.is_multiple_of(61) {
            let sample = &mut self.samples[self.segments / 61 % SAMPLED_SEGMENTS];
            sample.clear();
            sample.extend_from_slice(segment.data);
        }
    }

    /// The sampled segments as levels on the 8-bit scale.
    fn levels(&self, depth: u8) -> impl Iterator<Item = Vec<f32>> {
        self.samples.iter().map(move |bytes| {
            let mut samples = Vec::new();
            unpack_samples(bytes, depth, &mut samples);
            samples.iter().map(|&sample| sample as f32 / (1 << (depth - 8)) as f32).collect()
        })
    }

    /// The mean step from a sample to the same one of the next pixels.
    fn roughness(&self, (sampling, depth): (Sampling, u8)) -> f32 {
        let (across, down) = sampling.chroma_step();
        let stride = if sampling == Sampling::Key { 1 } else { across * down + 2 };
        let steps = |levels: Vec<f32>| {
            let luma_pairs =
                levels.chunks_exact(stride).filter(|_| sampling == Sampling::Yuv422).map(|group| group[1] - group[3]);
            levels
                .windows(stride + 1)
                .map(|run| run[0] - run[stride])
                .chain(luma_pairs)
                .map(f32::abs)
                .collect::<Vec<_>>()
        };
        mean(self.levels(depth).flat_map(steps))
    }

    /// A key or grey RGB, read as 4:2:2, has equal Cb and Cr far from neutral.
    fn has_impossible_colour(&self, depth: u8) -> bool {
        let groups: Vec<[f32; 4]> = self.levels(depth).flat_map(|levels| levels.as_chunks().0.to_vec()).collect();
        mean(groups.iter().map(|[cb, _, cr, _]| (cb - cr).abs())) * 4.0
            < mean(groups.iter().map(|[cb, ..]| (cb - 128.0).abs())) - 16.0
    }

    /// Three full components are Cb Y Cr if that makes legal colours with chroma near neutral.
    fn is_ycbcr(&self, format: &VideoFormat) -> bool {
        let pixels: Vec<[f32; 3]> =
            self.levels(format.depth).flat_map(|levels| levels.as_chunks().0.to_vec()).collect();
        let matrices =
            ["BT709", "BT601"].map(|name| Matrix::of(format, &Parameters(vec![("colorimetry".into(), name.into())])));
        let is_legal = |&[cb, y, cr]: &[f32; 3]| {
            matrices.iter().any(|m| m.to_rgb([y, cb, cr]).iter().all(|level| (-0.1..1.1).contains(level)))
        };
        let from_neutral = mean(pixels.iter().map(|[cb, _, cr]| (cb - 128.0).abs() + (cr - 128.0).abs()));
        let from_grey = mean(pixels.iter().map(|[r, g, b]| (r - g).abs() + (b - g).abs()));
        mean(pixels.iter().map(|pixel| is_legal(pixel) as u8 as f32)) > 0.85 && from_neutral < from_grey * 1.5
    }
}

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value as f64, count + 1.0));
    (sum / f64::max(count, 1.0)) as f32
}

pub struct VideoGuess {
    pub format: VideoFormat,
    pub numbering: RowNumbering,
    /// What the packets left open, and the flag that settles it.
    pub doubt: Option<&'static str>,
}

impl VideoEvidence {
    pub fn guess(&self, stream: &History, stated: &Stated) -> Result<VideoGuess> {
        let shape = Shape::agreed(&self.shapes);
        let fields: Vec<Rows> = shape.rows.iter().flatten().copied().collect();
        if fields.is_empty() {
            return Err(unsupported!("its packets are not ST 2110-20"));
        }
        let scan = match (shape.rows[1], stated.scan) {
            (None, stated) => stated.unwrap_or(Scan::Progressive),
            (Some(_), Some(Scan::Progressive)) => {
                return Err(unsupported!("it is stated to be progressive, but has second fields"));
            }
            (Some(_), stated) => {
                stated.unwrap_or(if shape.fields_share_timestamps { Scan::Psf } else { Scan::Interlaced })
            }
        };
        let row_step = fields
            .iter()
            .map(|rows| rows.varying)
            .filter(|&bits| bits != 0)
            .map(u16::trailing_zeros)
            .min()
            .unwrap_or(0);
        let through_frame = row_step > 0 && shape.rows[1].is_some_and(|rows| rows.lowest % 2 == 1);
        let in_row_pairs = row_step > through_frame as u32;

        let allowed = |&(sampling, depth): &(Sampling, u8)| {
            let family = stated.sampling.map(|stated| if stated == Sampling::Yuv444 { Sampling::Rgb } else { stated });
            let unit = Pgroup::of(sampling, depth);
            family.map_or((sampling == Sampling::Yuv420) == in_row_pairs, |family| family == sampling)
                && stated.depth.is_none_or(|stated| stated == depth)
                && stated.size.is_none_or(|(width, _)| {
                    shape.width(unit) as usize == (width as usize).next_multiple_of(unit.pixels)
                })
                && shape.fits(unit)
        };
        let fitting: Vec<(Sampling, u8)> = CANDIDATES.into_iter().filter(allowed).collect();
        let better = |best: (Sampling, u8), other: (Sampling, u8)| {
            let (ours, theirs) = (self.roughness(best), self.roughness(other));
            let wins = match (best.0, other.0) {
                // Grey pictures of any format are smooth as a key, so only offsets can speak for one.
                (_, Sampling::Key) if shape.density.is_none() => false,
                (Sampling::Yuv422, _) if self.has_impossible_colour(best.1) => theirs <= ours * 1.2,
                (Sampling::Yuv422, Sampling::Key) => false,
                _ => theirs < ours * 0.6,
            };
            if wins { other } else { best }
        };
        let Some((sampling, depth)) = fitting.iter().copied().reduce(better) else {
            let bits = shape
                .density
                .map_or(String::new(), |(bytes, pixels)| format!(" ({} bits a pixel)", bytes * 8 / pixels));
            let format = if (stated.size, stated.sampling, stated.depth) == (None, None, None) {
                "any ST 2110-20 format"
            } else {
                "the stated size, sampling and depth"
            };
            return Err(unsupported!("its rows{bits} don't fit {format}"));
        };
        let unit = Pgroup::of(sampling, depth);

        // A first row above zero is an interface line number only once a whole field has shown it to be the first.
        let seen_whole = self.timestamps > scan.fields() as u32 && stream.sequence.lost() == 0;
        let first = shape.rows.map(|rows| rows.map_or(0, |rows| if seen_whole { rows.lowest } else { 0 }));
        let rows_of = |field: usize| {
            shape.rows[field]
                .map(|rows| ((rows.highest - first[field]) as u32 >> through_frame as u32) + unit.rows as u32)
        };
        let height = match (rows_of(0), rows_of(1)) {
            (Some(top), Some(bottom)) if top == bottom + 1 => top + bottom,
            (top, bottom) => top.max(bottom).unwrap_or(0) * scan.fields() as u32,
        };
        if let Some((_, stated)) =
            stated.size.filter(|&(_, stated)| height > stated.next_multiple_of(2) || (seen_whole && height < stated))
        {
            return Err(unsupported!("it is stated to have {stated} rows, but has {height}"));
        }
        let (width, height) = stated.size.unwrap_or((shape.width(unit), height));

        let stamps_a_frame = 1 + (fields.len() == 2 && !shape.fields_share_timestamps) as u32;
        let measured = timestamp_rate(&stream.ticks())
            .map(|rate| rate.scaled(1, stamps_a_frame))
            .filter(|rate| rate.is_grain_rate());
        let rate = stated.rate.or(measured);
        let mut format = VideoFormat {
            scan,
            ..VideoFormat::new(width, height, rate.unwrap_or(Rate::hz(50 / scan.fields() as u32)), sampling, depth)
        };
        format.check()?;
        if sampling == Sampling::Rgb
            && stated.sampling.map_or_else(|| self.is_ycbcr(&format), |stated| stated == Sampling::Yuv444)
        {
            format.sampling = Sampling::Yuv444;
        }
        let doubt = if rate.is_none() {
            Some("one picture shows no frame rate; set it with --rate")
        } else if stated.sampling.is_none()
            && (fitting.len() > 1 || sampling == Sampling::Rgb)
            && ((sampling, depth) != (Sampling::Yuv422, 8) || shape.density.is_none())
        {
            Some("more than one sampling fits its packets, and the picture chose; set it with --sampling and --depth")
        } else {
            None
        };
        Ok(VideoGuess { format, numbering: RowNumbering { first, through_frame }, doubt })
    }
}
