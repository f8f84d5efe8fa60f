//! The decoder: the codestreams of a frame in, pgroups out.
//!
//! [`framing`] finds the codestreams and their slices. Then each thread takes a stripe: [`precinct`] reads the
//! coefficients of a few rows, [`synthesis`] turns them into samples, and they are packed at once.

mod counts;
mod data;
mod framing;
mod precinct;
mod synthesis;

use super::header::{Header, Shape};
use super::layout::Layout;
use super::picture::{Samples, field_of};
use super::stripes;
use crate::error::{Result, invalid};
use crate::essence::{Payload, Sampling, Scan, VideoFormat};
use crate::payload::Buffer;
use crate::threads;
use crate::time::Rate;
use framing::Codestream;
use precinct::PrecinctReader;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use synthesis::Synthesis;

/// What a codestream does not say about its pictures.
#[derive(Clone, Copy, Debug)]
pub struct Hints {
    pub rate: Rate,
    /// Unless it is progressive, a frame is two codestreams, the earlier field first.
    pub scan: Scan,
    /// Three whole components are red, green and blue. With the colour transform they are in any case.
    pub is_rgb: bool,
}

#[derive(Debug)]
pub struct Decoded {
    pub format: VideoFormat,
    /// In pgroups.
    pub picture: Payload,
    /// The slices that were damaged or missing. Their rows are the previous picture's, or grey if there was none.
    pub concealed_slices: usize,
}

pub struct Decoder {
    threads: usize,
    workers: Vec<Worker>,
    previous: Option<(VideoFormat, Payload)>,
}

/// A codestream that is ready for the threads.
struct Field<'a> {
    header: &'a Header,
    /// The precincts of each slice that was found.
    slices: Vec<Option<&'a [u8]>>,
    is_damaged: Vec<AtomicBool>,
}

/// One thread's job.
struct Stripe<'a> {
    field: &'a Field<'a>,
    first_precinct: usize,
    /// Rows of the field.
    rows: Range<usize>,
    pgroups: &'a mut [u8],
}

impl Decoder {
    /// With 0 `threads` it uses one a core.
    pub fn new(threads: usize) -> Decoder {
        Decoder { threads: threads::count(threads), workers: Vec::new(), previous: None }
    }

    /// Decodes the one or two codestreams of a frame. It fails only if no header can be used.
    pub fn decode(&mut self, frame: &[u8], hints: Hints) -> Result<Decoded> {
        let codestreams = framing::find_codestreams(frame, hints.scan.fields())?;
        let header = &codestreams.iter().flatten().next().expect("at least one was found").header;
        let format = format_of(&header.shape, hints)?;
        let layout = Layout::new(header.shape)?;
        if header.weights.len() != layout.bands.len() {
            let weights = header.weights.len();
            let bands = layout.bands.len();
            return Err(invalid!("the JPEG XS header has {weights} weights for {bands} bands"));
        }

        let fields: Vec<Field> = codestreams.iter().map(|found| Field::new(found.as_ref(), header, &layout)).collect();
        let mut picture = Buffer::dirty(format.payload_bytes());
        let jobs = self.cut_into_stripes(&fields, &layout, &format, &mut picture);
        self.prepare_workers(header, &layout, format.sampling, jobs.len());
        threads::share(&mut self.workers, jobs, |worker, stripe| worker.decode(&layout, stripe));

        let concealed_slices = self.conceal(&fields, &layout, &format, &mut picture);
        let picture = picture.freeze();
        self.previous = Some((format, picture.clone()));
        Ok(Decoded { format, picture, concealed_slices })
    }

    /// A stripe can only start reading where a slice starts, and the rows of its first precinct also depend on the
    /// precinct above. So it leaves those rows to the stripe above, which reads on into its first slice.
    fn cut_into_stripes<'a>(
        &self,
        fields: &'a [Field],
        layout: &Layout,
        format: &VideoFormat,
        picture: &'a mut [u8],
    ) -> Vec<Stripe<'a>> {
        let first_row = |slice: usize| match slice {
            0 => 0,
            _ => ((layout.precincts_of(slice).start + 1) * layout.precinct_height()).min(layout.shape.height),
        };

        let section = format.sections()[0];
        let mut jobs = Vec::new();
        for (index, mut rest) in picture.chunks_exact_mut(section.range().len()).enumerate() {
            let field = &fields[field_of(format, index)];
            for slices in stripes::cut(layout.slices(), self.threads) {
                let rows = first_row(slices.start)..first_row(slices.end);
                let bytes = rows.len() / section.unit.rows * section.row_bytes;
                let pgroups = rest.split_off_mut(..bytes).expect("the stripes add up to the field");
                jobs.push(Stripe { field, first_precinct: layout.precincts_of(slices.start).start, rows, pgroups });
            }
        }
        jobs
    }

    fn prepare_workers(&mut self, header: &Header, layout: &Layout, sampling: Sampling, jobs: usize) {
        let kind = WorkerKind { shape: header.shape, wavelet_bits: header.wavelet_bits, sampling };
        self.workers.retain(|worker| worker.kind == kind);
        self.workers.resize_with(self.threads.min(jobs), || Worker {
            kind,
            reader: PrecinctReader::new(layout),
            synthesis: Synthesis::new(layout),
            samples: Samples::new(header, sampling),
        });
    }

    /// Takes the rows that damaged slices reach from the previous picture, and counts those slices.
    fn conceal(&self, fields: &[Field], layout: &Layout, format: &VideoFormat, picture: &mut [u8]) -> usize {
        let previous = self.previous.as_ref().filter(|(earlier, _)| earlier == format);
        let sections = format.sections();
        let mut concealed = 0;

        for (index, field) in fields.iter().enumerate() {
            let section = sections[field_of(format, index)];
            for slice in (0..layout.slices()).filter(|&slice| field.is_damaged[slice].load(Relaxed)) {
                concealed += 1;
                if let Some((_, previous)) = previous {
                    let rows = rows_reached_by(slice, layout);
                    let start_of = |row: usize| section.row(row / section.unit.rows).start;
                    let bytes = start_of(rows.start)..start_of(rows.end);
                    picture[bytes.clone()].copy_from_slice(&previous[bytes]);
                }
            }
        }
        concealed
    }
}

/// The vertical wavelet carries a slice's coefficients up to a precinct beyond it, each way.
fn rows_reached_by(slice: usize, layout: &Layout) -> Range<usize> {
    let precincts = layout.precincts_of(slice);
    let height = layout.precinct_height();
    let reach = if layout.shape.vertical_levels == 0 { 0 } else { height };
    (precincts.start * height).saturating_sub(reach)..(precincts.end * height + reach).min(layout.shape.height)
}

fn format_of(shape: &Shape, hints: Hints) -> Result<VideoFormat> {
    let sampling = if hints.is_rgb && shape.sampling == Sampling::Yuv444 { Sampling::Rgb } else { shape.sampling };
    let height = shape.height * hints.scan.fields();
    let mut format = VideoFormat::new(shape.width as u32, height as u32, hints.rate, sampling, shape.depth);
    format.scan = hints.scan;
    format.check().map_err(|error| error.at("JPEG XS"))?;
    Ok(format)
}

impl<'a> Field<'a> {
    /// A codestream that is missing, or whose header doesn't go with that of the `frame`, has no slices.
    fn new(codestream: Option<&'a Codestream>, frame: &'a Header, layout: &Layout) -> Field<'a> {
        let is_damaged = (0..layout.slices()).map(|_| AtomicBool::new(false)).collect();
        let fits = |header: &Header| {
            header.shape == frame.shape
                && header.wavelet_bits == frame.wavelet_bits
                && header.weights.len() == frame.weights.len()
        };
        match codestream {
            Some(found) if fits(&found.header) => {
                Field { header: &found.header, slices: found.find_slices(layout), is_damaged }
            }
            _ => Field { header: frame, slices: vec![None; layout.slices()], is_damaged },
        }
    }
}

/// What a worker's buffers were made for.
#[derive(Clone, Copy, PartialEq)]
struct WorkerKind {
    shape: Shape,
    wavelet_bits: u8,
    sampling: Sampling,
}

/// The buffers of one thread.
struct Worker {
    kind: WorkerKind,
    reader: PrecinctReader,
    synthesis: Synthesis,
    samples: Samples,
}

impl Worker {
    fn decode(&mut self, layout: &Layout, stripe: Stripe) {
        let field = stripe.field;
        let mut targets = stripe.pgroups.chunks_exact_mut(self.samples.row_bytes);
        let mut pgroup_row = stripe.rows.start / self.samples.picture_rows;
        // What is left of the slice; nothing once it has proved damaged.
        let mut unread = None;

        for precinct in stripe.first_precinct..layout.precincts() {
            let slice = precinct / layout.shape.slice_height;
            if precinct == layout.precincts_of(slice).start {
                unread = field.slices[slice];
            }
            unread = unread.and_then(|bytes| self.reader.read(field.header, layout, precinct, bytes).ok());
            if unread.is_none() {
                field.is_damaged[slice].store(true, Relaxed);
                self.reader.clear(layout, precinct);
            }
            self.synthesis.add_precinct(layout, precinct, &self.reader.bands);

            while self.samples.rows_of(pgroup_row).all(|row| self.synthesis.is_ready(row)) {
                let Some(target) = targets.next() else { return };
                for row in self.samples.rows_of(pgroup_row) {
                    self.samples.put(row, self.synthesis.row(row));
                }
                self.samples.pack(target);
                pgroup_row += 1;
            }
        }
    }
}

/// A slice breaks the rules of the format.
#[derive(Debug)]
struct Damaged;
