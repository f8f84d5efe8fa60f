//! The encoder: pgroups in, and for each field a codestream of a fixed length out.
//!
//! Every slice has its own share of the bytes, so slices don't depend on each other or on the number of threads.
//! For each, [`analysis`] works out the coefficients, [`rate`] finds the finest quantization that fits by the sizes
//! that [`meter`] gives, and [`precinct`] writes the packets. [`profile`] has what the header claims.

mod analysis;
mod bits;
mod line;
mod meter;
mod precinct;
mod profile;
mod rate;
mod weights;

use super::header::{
    END_OF_CODESTREAM, Header, Quantizer, RAW_COUNT_BITS, RunMode, SLICE_HEADER_BYTES, SLICE_START, Shape, Signs,
};
use super::layout::Layout;
use super::picture::field_of;
use super::stripes;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{self, Payload, VideoFormat};
use crate::payload::Buffer;
use crate::threads;
use analysis::Analysis;
use precinct::PrecinctWriter;
use rate::RateControl;
use std::ops::Range;

// What the High profiles allow at most, and the slices of 16 rows that they require.
const HORIZONTAL_LEVELS: usize = 5;
const VERTICAL_LEVELS: usize = 2;
const SLICE_PRECINCTS: usize = 4;
const WAVELET_BITS: u8 = 20;
const FRACTION_BITS: u8 = 8;
/// A smaller field has no room for two vertical levels in every component.
const SMALLEST_SIDE: usize = 8;

/// How long the codestreams are. Boxes and transport headers are not counted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Budget {
    BitsPerPixel(f64),
    BitsPerSecond(u64),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Effort {
    #[default]
    Fast,
    /// Also predicts counts from the line above, and sends no sign for a coefficient of zero.
    Best,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub budget: Budget,
    pub effort: Effort,
    /// 0 is one a core.
    pub threads: usize,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { budget: Budget::BitsPerPixel(3.0), effort: Effort::Fast, threads: 0 }
    }
}

pub struct Encoder {
    format: VideoFormat,
    plan: Plan,
    threads: usize,
    workers: Vec<Worker>,
}

/// What is the same for every codestream.
struct Plan {
    header: Header,
    header_bytes: Vec<u8>,
    layout: Layout,
    predicts_counts: bool,
    /// With its header.
    slice_bytes: Vec<usize>,
}

/// One thread's job.
struct Stripe<'a> {
    /// The whole field.
    pgroups: &'a [u8],
    slices: Range<usize>,
    output: &'a mut [u8],
}

impl Encoder {
    pub fn new(format: &VideoFormat, settings: Settings) -> Result<Encoder> {
        let shape = shape_of(format)?;
        let layout = Layout::new(shape)?;
        let length = codestream_length(format, settings.budget);
        let is_best = settings.effort == Effort::Best;
        let header = Header {
            length,
            profile: profile::profile_code(format),
            level: profile::level_code(format, length),
            shape,
            wavelet_bits: WAVELET_BITS,
            fraction_bits: FRACTION_BITS,
            raw_count_bits: RAW_COUNT_BITS,
            forces_long_packet_headers: false,
            quantizer: Quantizer::Uniform,
            signs: if is_best { Signs::Separate } else { Signs::WithData },
            run_mode: RunMode::AllZero,
            weights: weights::for_least_error(&layout),
        };

        let header_bytes = header.to_bytes();
        let mut plan = Plan { header, header_bytes, layout, predicts_counts: is_best, slice_bytes: Vec::new() };
        plan.slice_bytes = plan.share_among_slices()?;

        let threads = threads::count(settings.threads).min(plan.layout.slices() * format.scan.fields());
        let workers = (0..threads).map(|_| Worker::new(&plan)).collect();
        Ok(Encoder { format: *format, plan, threads, workers })
    }

    /// Gives the codestream of a frame, or those of its two fields, the earlier one first.
    pub fn encode(&mut self, picture: &[u8]) -> Result<Payload> {
        if picture.len() != self.format.payload_bytes() {
            let found = picture.len();
            let expected = self.format.payload_bytes();
            return Err(invalid!("a picture has {found} bytes, but {} takes {expected}", self.format));
        }
        let converted;
        let pgroups = if self.format.layout == essence::Layout::Pgroup {
            picture
        } else {
            converted = crate::pixel::pgroups_of_planar(&self.format, picture);
            &converted
        };

        let plan = &self.plan;
        let sections = self.format.with_layout(essence::Layout::Pgroup).sections();
        let mut frame = Buffer::dirty(self.frame_bytes());
        let mut jobs = Vec::new();
        for (index, codestream) in frame.chunks_exact_mut(plan.header.length).enumerate() {
            let pgroups = &pgroups[sections[field_of(&self.format, index)].range()];
            let (header, mut rest) = codestream.split_at_mut(plan.header_bytes.len());
            header.copy_from_slice(&plan.header_bytes);
            for slices in stripes::cut(plan.layout.slices(), self.threads) {
                let bytes = plan.slice_bytes[slices.clone()].iter().sum();
                let output = rest.split_off_mut(..bytes).expect("the slices add up to the codestream");
                jobs.push(Stripe { pgroups, slices, output });
            }
            rest.copy_from_slice(&END_OF_CODESTREAM);
        }

        threads::share(&mut self.workers, jobs, |worker, stripe| worker.encode(plan, stripe));
        Ok(frame.freeze())
    }

    pub fn frame_bytes(&self) -> usize {
        self.codestream_bytes() * self.format.scan.fields()
    }

    pub fn codestream_bytes(&self) -> usize {
        self.plan.header.length
    }

    pub fn bits_per_pixel(&self) -> f64 {
        profile::bits_per_pixel(&self.plan.header.shape, self.codestream_bytes())
    }

    #[cfg(test)]
    pub(super) fn header(&self) -> &Header {
        &self.plan.header
    }

    /// Why the flow does not fit VSF TR-08. Empty if it does.
    pub fn tr08_objections(&self) -> Vec<String> {
        profile::tr08_objections(&self.plan.header)
    }
}

fn shape_of(format: &VideoFormat) -> Result<Shape> {
    format.check()?;
    let width = format.width as usize;
    let height = format.field_height(0);
    if format.alpha {
        return Err(unsupported!("JPEG XS with alpha is not supported"));
    }
    if format.depth > 12 {
        return Err(unsupported!("the High profiles of JPEG XS stop at 12 bits, and the picture has {}", format.depth));
    }
    if height * format.scan.fields() != format.height as usize {
        return Err(unsupported!("JPEG XS needs fields of one height, which {} rows don't give", format.height));
    }
    if width.min(height) < SMALLEST_SIDE {
        return Err(unsupported!("JPEG XS needs {SMALLEST_SIDE}x{SMALLEST_SIDE} pixels a field, not {width}x{height}"));
    }

    let (across, _) = format.sampling.chroma_step();
    Ok(Shape {
        width,
        height,
        sampling: format.sampling,
        depth: format.depth,
        horizontal_levels: HORIZONTAL_LEVELS.min((width / across).ilog2() as usize),
        vertical_levels: VERTICAL_LEVELS,
        column_width: 0,
        slice_height: SLICE_PRECINCTS,
    })
}

/// Rounded down, so that a rate is never exceeded.
fn codestream_length(format: &VideoFormat, budget: Budget) -> usize {
    let frame_bytes = match budget {
        Budget::BitsPerPixel(bits) => (bits * f64::from(format.width) * f64::from(format.height) / 8.0) as usize,
        Budget::BitsPerSecond(bits) => {
            let frames = u128::from(format.rate.numerator());
            (u128::from(bits) * u128::from(format.rate.denominator()) / (8 * frames)) as usize
        }
    };
    frame_bytes / format.scan.fields()
}

impl Plan {
    /// Each slice gets what its headers need, and of the rest as much as it has rows.
    fn share_among_slices(&self) -> Result<Vec<usize>> {
        let layout = &self.layout;
        let shape = &layout.shape;
        let least_of = |slice| SLICE_HEADER_BYTES + rate::least_bytes(self, layout.precincts_of(slice));
        let mut shares: Vec<usize> = (0..layout.slices()).map(least_of).collect();

        let least = self.header_bytes.len() + shares.iter().sum::<usize>() + END_OF_CODESTREAM.len();
        let most = shape.width * shape.height * profile::MOST_BITS_PER_PIXEL / 8;
        if !(least..=most).contains(&self.header.length) {
            return Err(unsupported!(
                "JPEG XS at {}x{} takes from {:.2} to {} bits a pixel, not {:.2}",
                shape.width,
                shape.height,
                profile::bits_per_pixel(shape, least) + 0.005,
                profile::MOST_BITS_PER_PIXEL,
                profile::bits_per_pixel(shape, self.header.length)
            ));
        }

        let spare = self.header.length - least;
        let spare_before = |slice: usize| {
            let rows = (layout.precincts_of(slice).start * layout.precinct_height()).min(shape.height);
            (spare as u64 * rows as u64 / shape.height as u64) as usize
        };
        for (slice, share) in shares.iter_mut().enumerate() {
            *share += spare_before(slice + 1) - spare_before(slice);
        }
        Ok(shares)
    }
}

/// The buffers of one thread.
struct Worker {
    analysis: Analysis,
    rate: RateControl,
    writer: PrecinctWriter,
}

impl Worker {
    fn new(plan: &Plan) -> Worker {
        Worker { analysis: Analysis::new(plan), rate: RateControl::new(plan), writer: PrecinctWriter::new(plan) }
    }

    fn encode(&mut self, plan: &Plan, stripe: Stripe) {
        let mut output = stripe.output;
        self.analysis.start_at(plan, plan.layout.precincts_of(stripe.slices.start).start);

        for slice in stripe.slices {
            let precincts = plan.layout.precincts_of(slice);
            self.analysis.advance_to(plan, stripe.pgroups, precincts.end);
            let bands = self.analysis.bands();

            let mut take = |bytes: usize| output.split_off_mut(..bytes).expect("the precincts add up to the slice");
            take(SLICE_START.len()).copy_from_slice(&SLICE_START);
            take(2).copy_from_slice(&(slice as u16).to_be_bytes());
            for choice in self.rate.choose(plan, bands, precincts, plan.slice_bytes[slice] - SLICE_HEADER_BYTES) {
                self.writer.write(plan, bands, choice, take(choice.bytes));
            }
        }
    }
}
