//! The sinc filter that stretches sound by a little, at a ratio that may change with every grain.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Adjustable, Async, FixedAsync, Resampler, Resizable, SincInterpolationParameters, SincInterpolationType,
    WindowFunction,
};
use std::error::Error;

pub const TAPS: usize = 128;
/// Samples that the filter needs beyond the last one that it makes.
pub const LOOKAHEAD: i64 = TAPS as i64 / 2 + 4;
/// Input samples for each output sample, at most.
pub const MOST_STRETCH: f64 = 1.01;
const CHUNK_SAMPLES: usize = 2048;

/// Gives this many samples of every channel, interleaved, from the one with this number on.
pub type Source<'a> = dyn Fn(i64, usize) -> Vec<f32> + 'a;

pub struct Filter {
    sinc: Async<f32>,
    channels: usize,
    /// The next input sample that it takes.
    next: i64,
}

impl Filter {
    /// A filter that takes over at input sample `position` with no step, since it is filled with what came before.
    pub fn starting_at(position: i64, channels: usize, source: &Source) -> Result<Filter, Box<dyn Error>> {
        let design = SincInterpolationParameters {
            sinc_len: TAPS,
            f_cutoff: None,
            oversampling_factor: 128,
            interpolation: SincInterpolationType::Cubic,
            window: WindowFunction::BlackmanHarris2,
        };
        let headroom = 1.01;
        let sinc = Async::new_sinc(1.0, MOST_STRETCH * headroom, &design, CHUNK_SAMPLES, channels, FixedAsync::Output)?;

        let mut filter = Filter { sinc, channels, next: position - TAPS as i64 / 2 - 1 };
        filter.run(TAPS, 1.0, source)?;
        Ok(filter)
    }

    /// Makes `count` samples of every channel from `stretch` times as many.
    pub fn run(&mut self, count: usize, stretch: f64, source: &Source) -> Result<Vec<f32>, Box<dyn Error>> {
        let mut output = vec![0.0; count * self.channels];
        for chunk in output.chunks_mut(CHUNK_SAMPLES * self.channels) {
            let made = chunk.len() / self.channels;
            self.sinc.set_chunk_size(made)?;
            self.sinc.set_resample_ratio(1.0 / stretch, false)?;

            let wanted = self.sinc.input_frames_next();
            let input = source(self.next, wanted);
            self.next += wanted as i64;

            let input = InterleavedSlice::new(&input, self.channels, wanted)?;
            let mut chunk = InterleavedSlice::new_mut(chunk, self.channels, made)?;
            self.sinc.process_into_buffer(&input, &mut chunk, None)?;
        }
        Ok(output)
    }
}
