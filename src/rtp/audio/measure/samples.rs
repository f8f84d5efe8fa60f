//! Reads the samples of an audio payload, and sums their peaks and squares. Every width is taken as 24-bit.

/// How samples lie in a payload: big-endian, with the channels interleaved.
#[derive(Clone, Copy)]
pub enum Packing {
    L16,
    L24,
    /// A label, then 24 bits (ST 2110-31).
    Am824,
}

/// Of some samples of one channel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    pub peak: u32,
    pub squares: u128,
}

impl Reading {
    #[inline(always)]
    pub fn add(&mut self, peak: u32, squares: u64) {
        self.peak = self.peak.max(peak);
        self.squares += u128::from(squares);
    }
}

impl Packing {
    #[inline(always)]
    pub fn width(self) -> usize {
        match self {
            Packing::L16 => 2,
            Packing::L24 => 3,
            Packing::Am824 => 4,
        }
    }

    /// The largest positive sample.
    pub fn top(self) -> u32 {
        match self {
            Packing::L16 => 0x7F_FF00,
            Packing::L24 | Packing::Am824 => 0x7F_FFFF,
        }
    }

    #[inline(always)]
    fn sample(self, bytes: &[u8]) -> i32 {
        let word = match self {
            Packing::L16 => [bytes[0], bytes[1], 0, 0],
            Packing::L24 => [bytes[0], bytes[1], bytes[2], 0],
            Packing::Am824 => [bytes[1], bytes[2], bytes[3], 0],
        };
        i32::from_be_bytes(word) >> 8
    }

    /// The samples of one of a payload's `channels`.
    #[inline(always)]
    pub fn channel(self, payload: &[u8], channels: usize, channel: usize) -> impl Iterator<Item = i32> {
        let frames = payload.chunks_exact(channels * self.width());
        frames.map(move |frame| self.sample(&frame[channel * self.width()..]))
    }

    /// Adds a payload to the reading of each channel, and gives the peak of them all.
    #[inline]
    pub fn read(self, payload: &[u8], readings: &mut [Reading]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            return unsafe { super::avx2::read(self, payload, readings) };
        }
        self.read_plainly(payload, readings)
    }

    pub fn read_plainly(self, payload: &[u8], readings: &mut [Reading]) -> u32 {
        // Each packing gets a loop of its own, with its width as a constant.
        match self {
            Packing::L16 => Packing::L16.read_channels(payload, readings),
            Packing::L24 => Packing::L24.read_channels(payload, readings),
            Packing::Am824 => Packing::Am824.read_channels(payload, readings),
        }
    }

    #[inline(always)]
    fn read_channels(self, payload: &[u8], readings: &mut [Reading]) -> u32 {
        let channels = readings.len();
        let mut peak_of_all = 0;
        for (channel, reading) in readings.iter_mut().enumerate() {
            let mut peak = 0;
            let mut squares = 0;
            for sample in self.channel(payload, channels, channel) {
                peak = peak.max(sample.unsigned_abs());
                squares += u64::from(sample.unsigned_abs()).pow(2);
            }

            reading.add(peak, squares);
            peak_of_all = peak_of_all.max(peak);
        }
        peak_of_all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_path_agrees_with_the_plain_one() {
        let noise: Vec<u8> = (0..4000u32).map(|index| (index.wrapping_mul(0x9E37_79B1) >> 13) as u8).collect();
        for packing in [Packing::L16, Packing::L24, Packing::Am824] {
            for (channels, length) in (1..=17).chain([64]).flat_map(|n| [(n, 0), (n, 25), (n, 288), (n, 4000)]) {
                let mut fast = vec![Reading::default(); channels];
                let mut plain = fast.clone();
                let payload = &noise[..length];
                assert_eq!(packing.read(payload, &mut fast), packing.read_plainly(payload, &mut plain));
                assert_eq!(fast, plain, "{channels} channels of {} bytes in {length}", packing.width());
            }
        }
    }
}
