//! The first sound of a stream, and how it looks in each layout: the right one makes the smoothest sound.

use std::cell::Cell;

/// Of sound that is kept.
const MOST_BYTES: usize = 12 << 10;
/// A shorter payload counts as this long, which bounds their number.
const LEAST_COUNTED_BYTES: usize = 32;
/// Of one channel's sample in ST 2110-31, whose first byte is a label.
const SUBFRAME_BYTES: usize = 4;

#[derive(Default)]
pub struct Excerpt {
    /// The first payloads that are not silent, one after another, and the length of each.
    bytes: Vec<u8>,
    lengths: Vec<usize>,
    counted_bytes: usize,
    /// Inspect asks for a guess again and again, mostly with no new sound to judge.
    last_judgement: Cell<Option<Judgement>>,
}

#[derive(Clone, Copy)]
pub struct Judgement {
    /// What it was made from.
    frame_bytes: usize,
    payloads: usize,
    pub is_am824: bool,
    pub roughness_as_l24: f64,
    pub roughness_as_l16: f64,
}

impl Excerpt {
    #[inline]
    pub fn add(&mut self, payload: &[u8]) {
        if self.counted_bytes < MOST_BYTES && payload.iter().any(|&byte| byte != 0) {
            self.keep(payload);
        }
    }

    fn keep(&mut self, payload: &[u8]) {
        if self.bytes.is_empty() {
            self.bytes.reserve_exact(MOST_BYTES + payload.len());
        }
        self.bytes.extend_from_slice(payload);
        self.lengths.push(payload.len());
        self.counted_bytes += payload.len().max(LEAST_COUNTED_BYTES);
    }

    /// `frame_bytes` are those of one sample of every channel. A figure means nothing where its samples don't fill them.
    pub fn judge(&self, frame_bytes: usize) -> Judgement {
        if let Some(last) = self.last_judgement.get()
            && last.frame_bytes == frame_bytes
            && last.payloads == self.lengths.len()
        {
            return last;
        }

        let frames = self.frames(frame_bytes);
        let judgement = Judgement {
            frame_bytes,
            payloads: self.lengths.len(),
            is_am824: frames.are_am824(),
            roughness_as_l24: frames.roughness::<3>(0),
            roughness_as_l16: frames.roughness::<2>(0),
        };
        self.last_judgement.set(Some(judgement));
        judgement
    }

    fn frames(&self, frame_bytes: usize) -> Frames<'_> {
        let mut rest = &self.bytes[..];
        let payloads = self.lengths.iter().filter_map(|&length| rest.split_off(..length));

        if self.lengths.iter().any(|&length| length >= frame_bytes) {
            let rows = payloads.map(|payload| &payload[..payload.len() - payload.len() % frame_bytes]);
            return Frames { rows: rows.collect(), frame_bytes };
        }

        // In a cut capture only the first channels are left.
        let shortest = self.lengths.iter().copied().min().unwrap_or(frame_bytes);
        Frames { rows: payloads.map(|payload| &payload[..shortest]).collect(), frame_bytes: shortest }
    }
}

struct Frames<'a> {
    /// Each has a whole number of frames.
    rows: Vec<&'a [u8]>,
    frame_bytes: usize,
}

impl Frames<'_> {
    /// The mean step between samples, summed over the channels, where each sample's top 16 bits start at byte `skip`.
    fn roughness<const WIDTH: usize>(&self, skip: usize) -> f64 {
        let bytes: usize = self.rows.iter().map(|row| row.len()).sum();
        let mut samples = Vec::with_capacity(bytes / WIDTH);
        for row in &self.rows {
            let top = |sample: &[u8; WIDTH]| i16::from_be_bytes([sample[skip], sample[skip + 1]]);
            samples.extend(row.as_chunks().0.iter().map(top));
        }

        let channels = self.frame_bytes / WIDTH;
        let later = samples.get(channels..).unwrap_or_default();
        let steps: u64 = samples.iter().zip(later).map(|(&before, &after)| u64::from(before.abs_diff(after))).sum();
        steps as f64 / (bytes / self.frame_bytes).max(1) as f64
    }

    /// Every fourth byte is an ST 2110-31 label: two zero bits, and F on the first subframe of each pair.
    fn are_am824(&self) -> bool {
        const FRAME_START: u8 = 0x10;
        let frames = self.rows.iter().flat_map(|row| row.chunks_exact(self.frame_bytes));
        let mut labels = frames.flat_map(|frame| frame.iter().step_by(SUBFRAME_BYTES).enumerate());
        if self.rows.is_empty() || labels.clone().any(|(_, label)| label >> 6 != 0) {
            return false;
        }

        let is_framed = labels.all(|(channel, label)| (label & FRAME_START != 0) == (channel % 2 == 0));
        is_framed || self.roughness::<SUBFRAME_BYTES>(1) * 4.0 < self.roughness::<2>(0)
    }
}
