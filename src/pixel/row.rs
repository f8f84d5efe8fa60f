//! One row of ST 2110-20 pgroups (section 6.2) to and from the rows of planes that hold the same pixels.
//!
//! A row of pgroups is a run of big-endian samples with no gaps, in an order that repeats. At 4:2:2 and 10 bits:
//!
//! ```text
//!  0                   1                   2                   3
//!  0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9
//! +-------------------+-------------------+-------------------+-------------------+
//! |        Cb         |        Y0         |        Cr         |        Y1         |
//! +-------------------+-------------------+-------------------+-------------------+
//! ```
//!
//! A plane has a byte a sample at 8 bits, and otherwise a little-endian word.

use super::vector;
use crate::essence::Sampling;
use crate::time::gcd;

/// The rows that go with a row of pgroups: one of each plane, then the second luma row of 4:2:0.
pub const PLANE_ROWS: usize = 4;
pub const LOWER_LUMA: usize = 3;

/// Where a sample of the repeating order comes from.
#[derive(Clone, Copy)]
struct Place {
    plane_row: usize,
    /// It is this one of every `step` samples of that row.
    first: usize,
    step: usize,
}

const fn each_of(plane_row: usize) -> Place {
    Place { plane_row, first: 0, step: 1 }
}

const fn even_of(plane_row: usize) -> Place {
    Place { plane_row, first: 0, step: 2 }
}

const fn odd_of(plane_row: usize) -> Place {
    Place { plane_row, first: 1, step: 2 }
}

/// The planes are Y, Cb, Cr, or G, B, R.
fn sample_order(sampling: Sampling) -> &'static [Place] {
    match sampling {
        Sampling::Yuv422 => &const { [each_of(1), even_of(0), each_of(2), odd_of(0)] },
        Sampling::Yuv444 => &const { [each_of(1), each_of(0), each_of(2)] },
        Sampling::Yuv420 => {
            &const { [even_of(0), odd_of(0), even_of(LOWER_LUMA), odd_of(LOWER_LUMA), each_of(1), each_of(2)] }
        }
        Sampling::Rgb => &const { [each_of(2), each_of(0), each_of(1)] },
        Sampling::Key => &const { [each_of(0)] },
    }
}

/// Converts rows of one sampling and depth. Where the pgroups reach beyond the planes' rows, their samples are 0.
pub struct RowConverter {
    sampling: Sampling,
    depth: u8,
    /// A row in the order of the pgroups, for the formats that have no code of their own.
    samples: Vec<u16>,
}

impl RowConverter {
    pub fn new(sampling: Sampling, depth: u8) -> RowConverter {
        RowConverter { sampling, depth, samples: Vec::new() }
    }

    pub fn unpack(&mut self, pgroups: &[u8], planes: [&mut [u8]; PLANE_ROWS]) {
        match (self.depth, self.is_even_422(planes[0], planes[1]), planes) {
            (10, true, [y, cb, cr, _]) => unpack_422_10(pgroups, y, cb, cr),
            (8, true, [y, cb, cr, _]) => unpack_422_8(pgroups, y, cb, cr),
            (_, _, planes) => self.unpack_any(pgroups, planes),
        }
    }

    pub fn pack(&mut self, planes: [&[u8]; PLANE_ROWS], pgroups: &mut [u8]) {
        let [y, cb, cr, _] = planes;
        match (self.depth, self.is_even_422(y, cb)) {
            (10, true) => pack_422_10(y, cb, cr, pgroups),
            (8, true) => pack_422_8(y, cb, cr, pgroups),
            _ => self.pack_any(planes, pgroups),
        }
    }

    fn is_even_422(&self, luma: &[u8], chroma: &[u8]) -> bool {
        self.sampling == Sampling::Yuv422 && luma.len() == 2 * chroma.len()
    }

    fn unpack_any(&mut self, pgroups: &[u8], planes: [&mut [u8]; PLANE_ROWS]) {
        unpack_samples(pgroups, self.depth, &mut self.samples);
        if self.depth == 8 {
            scatter(&self.samples, self.sampling, planes, |sample| sample as u8);
        } else {
            scatter(&self.samples, self.sampling, planes.map(|row| row.as_chunks_mut().0), u16::to_le_bytes);
        }
    }

    fn pack_any(&mut self, planes: [&[u8]; PLANE_ROWS], pgroups: &mut [u8]) {
        self.samples.clear();
        self.samples.resize(pgroups.len() * 8 / usize::from(self.depth), 0);
        if self.depth == 8 {
            gather(planes, self.sampling, &mut self.samples, u16::from);
        } else {
            gather(planes.map(|row| row.as_chunks().0), self.sampling, &mut self.samples, u16::from_le_bytes);
        }
        pack_samples(&self.samples, self.depth, pgroups);
    }
}

/// Deals samples in the order of pgroups out to the planes, which store each as a `T`.
fn scatter<T>(samples: &[u16], sampling: Sampling, mut planes: [&mut [T]; PLANE_ROWS], stored: impl Fn(u16) -> T) {
    let order = sample_order(sampling);
    // Three whole planes go faster in one pass.
    if let [first, second, third] = order
        && let Ok([first, second, third]) = planes.get_disjoint_mut([first, second, third].map(|place| place.plane_row))
    {
        let pixels = first.iter_mut().zip(second.iter_mut()).zip(third.iter_mut());
        for (((first, second), third), &pixel) in pixels.zip(samples.as_chunks::<3>().0) {
            [*first, *second, *third] = pixel.map(&stored);
        }
        return;
    }

    for (position, place) in order.iter().enumerate() {
        let row = planes[place.plane_row].iter_mut().skip(place.first).step_by(place.step);
        for (target, repeat) in row.zip(samples.chunks_exact(order.len())) {
            *target = stored(repeat[position]);
        }
    }
}

/// The inverse of [`scatter`].
fn gather<T: Copy>(planes: [&[T]; PLANE_ROWS], sampling: Sampling, samples: &mut [u16], value: impl Fn(T) -> u16) {
    let order = sample_order(sampling);
    if let [first, second, third] = order {
        let pixels = planes[first.plane_row].iter().zip(planes[second.plane_row]).zip(planes[third.plane_row]);
        for (pixel, ((&first, &second), &third)) in samples.as_chunks_mut().0.iter_mut().zip(pixels) {
            *pixel = [value(first), value(second), value(third)];
        }
        return;
    }

    for (position, place) in order.iter().enumerate() {
        let row = planes[place.plane_row].iter().skip(place.first).step_by(place.step);
        for (repeat, &source) in samples.chunks_exact_mut(order.len()).zip(row) {
            repeat[position] = value(source);
        }
    }
}

/// Reads `BYTES` bytes as `SAMPLES` samples.
#[inline]
fn split<const BYTES: usize, const SAMPLES: usize>(bytes: &[u8; BYTES]) -> [u16; SAMPLES] {
    let depth = BYTES * 8 / SAMPLES;
    let bits = bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    std::array::from_fn(|index| (bits >> (depth * (SAMPLES - 1 - index)) & ((1 << depth) - 1)) as u16)
}

/// The inverse of [`split`]. Bits above a sample's depth are ignored.
#[inline]
fn join<const BYTES: usize, const SAMPLES: usize>(samples: &[u16; SAMPLES]) -> [u8; BYTES] {
    let depth = BYTES * 8 / SAMPLES;
    let bits = samples.iter().fold(0, |bits, &sample| bits << depth | u64::from(sample) & ((1 << depth) - 1));
    std::array::from_fn(|index| (bits >> (8 * (BYTES - 1 - index))) as u8)
}

/// Replaces `samples` with those in some pgroups, in their order.
pub fn unpack_samples(bytes: &[u8], depth: u8, samples: &mut Vec<u16>) {
    // The fewest samples that end on a byte.
    let unit = 8 / gcd(depth.into(), 8) as usize;
    samples.resize(bytes.len() * 8 / usize::from(depth) / unit * unit, 0);
    let done = vector::unpack_samples(bytes, depth, samples);
    unpack_samples_scalar(&bytes[done * usize::from(depth) / 8..], depth, &mut samples[done..]);
}

fn unpack_samples_scalar(bytes: &[u8], depth: u8, samples: &mut [u16]) {
    fn unpack<const BYTES: usize, const SAMPLES: usize>(bytes: &[u8], samples: &mut [u16]) {
        for (samples, bytes) in samples.as_chunks_mut().0.iter_mut().zip(bytes.as_chunks().0) {
            *samples = split::<BYTES, SAMPLES>(bytes);
        }
    }

    match depth {
        8 => unpack::<1, 1>(bytes, samples),
        10 => unpack::<5, 4>(bytes, samples),
        12 => unpack::<3, 2>(bytes, samples),
        _ => unpack::<2, 1>(bytes, samples),
    }
}

fn pack_samples(samples: &[u16], depth: u8, bytes: &mut [u8]) {
    let done = vector::pack_samples(samples, depth, bytes);
    pack_samples_scalar(&samples[done..], depth, &mut bytes[done * usize::from(depth) / 8..]);
}

fn pack_samples_scalar(samples: &[u16], depth: u8, bytes: &mut [u8]) {
    fn pack<const BYTES: usize, const SAMPLES: usize>(samples: &[u16], bytes: &mut [u8]) {
        for (bytes, samples) in bytes.as_chunks_mut().0.iter_mut().zip(samples.as_chunks().0) {
            *bytes = join::<BYTES, SAMPLES>(samples);
        }
    }

    match depth {
        8 => pack::<1, 1>(samples, bytes),
        10 => pack::<5, 4>(samples, bytes),
        12 => pack::<3, 2>(samples, bytes),
        _ => pack::<2, 1>(samples, bytes),
    }
}

fn unpack_422_8(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) {
    let chroma = cb.iter_mut().zip(cr);
    for ((&[blue, y0, red, y1], y), (cb, cr)) in pgroups.as_chunks().0.iter().zip(y.as_chunks_mut().0).zip(chroma) {
        *y = [y0, y1];
        *cb = blue;
        *cr = red;
    }
}

fn pack_422_8(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) {
    let chroma = cb.iter().zip(cr);
    for ((pgroup, &[y0, y1]), (&cb, &cr)) in pgroups.as_chunks_mut().0.iter_mut().zip(y.as_chunks().0).zip(chroma) {
        *pgroup = [cb, y0, cr, y1];
    }
}

fn unpack_422_10(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) {
    let done = vector::unpack_422_10(pgroups, y, cb, cr);
    unpack_422_10_scalar(&pgroups[done * 5..], &mut y[done * 4..], &mut cb[done * 2..], &mut cr[done * 2..]);
}

fn unpack_422_10_scalar(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) {
    let chroma = cb.as_chunks_mut().0.iter_mut().zip(cr.as_chunks_mut().0);
    for ((pgroup, y), (cb, cr)) in pgroups.as_chunks().0.iter().zip(y.as_chunks_mut().0).zip(chroma) {
        let [blue, y0, red, y1] = split::<5, 4>(pgroup);
        *y = (u32::from(y0) | u32::from(y1) << 16).to_le_bytes();
        *cb = blue.to_le_bytes();
        *cr = red.to_le_bytes();
    }
}

fn pack_422_10(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) {
    let done = vector::pack_422_10(y, cb, cr, pgroups);
    pack_422_10_scalar(&y[done * 4..], &cb[done * 2..], &cr[done * 2..], &mut pgroups[done * 5..]);
}

fn pack_422_10_scalar(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) {
    let chroma = cb.as_chunks().0.iter().zip(cr.as_chunks().0);
    for ((pgroup, &y), (&cb, &cr)) in pgroups.as_chunks_mut().0.iter_mut().zip(y.as_chunks().0).zip(chroma) {
        let y = u32::from_le_bytes(y);
        *pgroup = join::<5, 4>(&[u16::from_le_bytes(cb), y as u16, u16::from_le_bytes(cr), (y >> 16) as u16]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn vector_code_matches_scalar_code_on_plain_samples(mut samples: Vec<u16>, is_twelve: bool) {
            let depth = if is_twelve { 12 } else { 10 };
            samples.truncate(samples.len() / 4 * 4);
            let [fast, slow] = [pack_samples, pack_samples_scalar].map(|pack| {
                let mut bytes = vec![0; samples.len() * usize::from(depth) / 8];
                pack(&samples, depth, &mut bytes);
                bytes
            });
            prop_assert_eq!(&fast, &slow);

            let mut unpacked = Vec::new();
            unpack_samples(&slow, depth, &mut unpacked);
            unpack_samples_scalar(&slow, depth, &mut samples);
            prop_assert_eq!(unpacked, samples);
        }

        #[test]
        fn vector_code_matches_scalar_code(bytes in proptest::collection::vec(any::<u8>(), 0..800)) {
            let groups = bytes.len() / 8;
            let (y, chroma) = bytes[..groups * 8].split_at(groups * 4);
            let (cb, cr) = chroma.split_at(groups * 2);

            let [fast, slow] = [pack_422_10, pack_422_10_scalar].map(|pack| {
                let mut pgroups = vec![0; groups * 5];
                pack(y, cb, cr, &mut pgroups);
                pgroups
            });
            prop_assert_eq!(fast, slow);

            let [fast, slow] = [unpack_422_10, unpack_422_10_scalar].map(|unpack| {
                let [mut y, mut cb, mut cr] = [y, cb, cr].map(<[u8]>::to_vec);
                unpack(&bytes[..groups * 5], &mut y, &mut cb, &mut cr);
                [y, cb, cr]
            });
            prop_assert_eq!(fast, slow);
        }
    }
}
