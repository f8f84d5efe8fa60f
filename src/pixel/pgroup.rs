//! ST 2110-20 pgroups to and from planes. A row of pgroups is a run of big-endian samples with no gaps.

use crate::essence::video::{Pgroup, Section};
use crate::essence::{Layout, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;

#[cfg(target_arch = "x86_64")]
use super::avx2 as vector;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
use super::neon as vector;

/// Other processors leave every pgroup to the scalar code.
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
mod vector {
    pub fn unpack_422_10(_: &[u8], _: &mut [u8], _: &mut [u8], _: &mut [u8]) -> usize {
        0
    }

    pub fn pack_422_10(_: &[u8], _: &[u8], _: &[u8], _: &mut [u8]) -> usize {
        0
    }
}

/// A sample's place in a pgroup: its plane, and its column and row among the pixels that share chroma.
type Place = (usize, usize, usize);

fn sample_order(sampling: Sampling) -> &'static [Place] {
    match sampling {
        Sampling::Yuv422 => &[(1, 0, 0), (0, 0, 0), (2, 0, 0), (0, 1, 0)],
        Sampling::Yuv444 => &[(1, 0, 0), (0, 0, 0), (2, 0, 0)],
        Sampling::Yuv420 => &[(0, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 0), (2, 0, 0)],
        Sampling::Rgb => &[(2, 0, 0), (0, 0, 0), (1, 0, 0)],
        Sampling::Key => &[(0, 0, 0)],
    }
}

/// One row of pgroups and the planes that hold the same pixels.
struct Row<'a> {
    bytes: std::ops::Range<usize>,
    sampling: Sampling,
    planes: &'a [Section],
    index: usize,
    field: usize,
    fields: usize,
}

impl Row<'_> {
    /// The bytes of the plane row that `place` lies in, and the samples of that row in each group.
    fn plane_row(&self, (plane, _, down): Place) -> Option<(std::ops::Range<usize>, usize)> {
        let (across, rows) = if plane == 0 { self.sampling.chroma_step() } else { (1, 1) };
        let row = (self.index * rows + down) * self.fields + self.field;
        (row < self.planes[plane].rows).then(|| (self.planes[plane].row(row), across))
    }

    /// The Y, Cb and Cr rows, where a fast path takes them.
    fn whole_422(&self) -> Option<[std::ops::Range<usize>; 3]> {
        let even = self.sampling == Sampling::Yuv422 && self.planes[0].row_bytes == 2 * self.planes[1].row_bytes;
        even.then(|| [0, 1, 2].map(|plane| self.planes[plane].row(self.index * self.fields + self.field)))
    }
}

fn each_row(format: &VideoFormat, mut visit: impl FnMut(Row)) {
    let (planes, fields) = (format.with_layout(Layout::Planar).sections(), format.scan.fields());
    for (number, section) in format.with_layout(Layout::Pgroup).sections().iter().enumerate() {
        let (sampling, planes) =
            if number < fields { (format.sampling, &planes[..]) } else { (Sampling::Key, &planes[planes.len() - 1..]) };
        for index in 0..section.rows {
            visit(Row { bytes: section.row(index), sampling, planes, index, field: number % fields, fields });
        }
    }
}

pub fn to_planar(format: &VideoFormat, pgroups: &[u8]) -> Payload {
    let mut planar = Buffer::dirty(format.with_layout(Layout::Planar).payload_bytes());
    let mut samples = Vec::new();
    each_row(format, |row| {
        let source = &pgroups[row.bytes.clone()];
        match (format.depth, row.whole_422().and_then(|rows| planar.get_disjoint_mut(rows).ok())) {
            (10, Some([y, cb, cr])) => return unpack_422_10(source, y, cb, cr),
            (8, Some([y, cb, cr])) => return unpack_422_8(source, y, cb, cr),
            _ => unpack_samples(source, format.depth, &mut samples),
        }
        let order = sample_order(row.sampling);
        for (position, &place) in order.iter().enumerate() {
            let Some((range, step)) = row.plane_row(place) else { continue };
            let values = samples.chunks_exact(order.len()).map(|group| group[position]);
            if format.depth == 8 {
                planar[range].iter_mut().skip(place.1).step_by(step).zip(values).for_each(|(out, v)| *out = v as u8);
            } else {
                let words = planar[range].as_chunks_mut().0.iter_mut().skip(place.1).step_by(step);
                words.zip(values).for_each(|(out, value)| *out = value.to_le_bytes());
            }
        }
    });
    planar.freeze()
}

pub fn from_planar(format: &VideoFormat, planar: &[u8]) -> Payload {
    let mut pgroups = Buffer::dirty(format.with_layout(Layout::Pgroup).payload_bytes());
    let mut samples = Vec::new();
    each_row(format, |row| {
        let target = &mut pgroups[row.bytes.clone()];
        match (format.depth, row.whole_422().map(|rows| rows.map(|range| &planar[range]))) {
            (10, Some([y, cb, cr])) => return pack_422_10(y, cb, cr, target),
            (8, Some([y, cb, cr])) => return pack_422_8(y, cb, cr, target),
            _ => samples.clear(),
        }
        samples.resize(Pgroup::of(row.sampling, format.depth).row_bytes(format.width) * 8 / format.depth as usize, 0);
        let order = sample_order(row.sampling);
        for (position, &place) in order.iter().enumerate() {
            let Some((range, step)) = row.plane_row(place) else { continue };
            let slots = samples.chunks_exact_mut(order.len()).map(|group| &mut group[position]);
            if format.depth == 8 {
                slots.zip(planar[range].iter().skip(place.1).step_by(step)).for_each(|(slot, &v)| *slot = v.into());
            } else {
                let words = planar[range].as_chunks().0.iter().skip(place.1).step_by(step);
                slots.zip(words).for_each(|(slot, &word)| *slot = u16::from_le_bytes(word));
            }
        }
        pack_samples(&samples, format.depth, target);
    });
    pgroups.freeze()
}

/// Reads `N` bytes as `M` samples.
fn split<const N: usize, const M: usize>(bytes: &[u8; N]) -> [u16; M] {
    let (bits, depth) = (bytes.iter().fold(0u64, |bits, &byte| bits << 8 | byte as u64), N * 8 / M);
    std::array::from_fn(|index| (bits >> (depth * (M - 1 - index)) & ((1 << depth) - 1)) as u16)
}

fn join<const N: usize, const M: usize>(samples: &[u16; M]) -> [u8; N] {
    let depth = N * 8 / M;
    let bits = samples.iter().fold(0u64, |bits, &sample| bits << depth | sample as u64 & ((1 << depth) - 1));
    std::array::from_fn(|index| (bits >> (8 * (N - 1 - index))) as u8)
}

pub fn unpack_samples(bytes: &[u8], depth: u8, samples: &mut Vec<u16>) {
    samples.clear();
    match depth {
        8 => samples.extend(bytes.iter().map(|&byte| byte as u16)),
        10 => samples.extend(bytes.as_chunks().0.iter().flat_map(split::<5, 4>)),
        12 => samples.extend(bytes.as_chunks().0.iter().flat_map(split::<3, 2>)),
        _ => samples.extend(bytes.as_chunks().0.iter().flat_map(split::<2, 1>)),
    }
}

fn pack_samples(samples: &[u16], depth: u8, bytes: &mut [u8]) {
    fn pack<const N: usize, const M: usize>(samples: &[u16], bytes: &mut [u8]) {
        let groups = bytes.as_chunks_mut().0.iter_mut().zip(samples.as_chunks().0);
        groups.for_each(|(bytes, samples)| *bytes = join::<N, M>(samples));
    }
    match depth {
        8 => pack::<1, 1>(samples, bytes),
        10 => pack::<5, 4>(samples, bytes),
        12 => pack::<3, 2>(samples, bytes),
        _ => pack::<2, 1>(samples, bytes),
    }
}

fn unpack_422_8(pgroups: &[u8], y: &mut [u8], cb: &mut [u8], cr: &mut [u8]) {
    for (((&[b, y0, r, y1], y), cb), cr) in pgroups.as_chunks().0.iter().zip(y.as_chunks_mut().0).zip(cb).zip(cr) {
        (*y, *cb, *cr) = ([y0, y1], b, r);
    }
}

fn pack_422_8(y: &[u8], cb: &[u8], cr: &[u8], pgroups: &mut [u8]) {
    for (((pgroup, &[y0, y1]), &cb), &cr) in pgroups.as_chunks_mut().0.iter_mut().zip(y.as_chunks().0).zip(cb).zip(cr) {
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
        let [b, y0, r, y1] = split::<5, 4>(pgroup);
        (*y, *cb, *cr) = ((y0 as u32 | (y1 as u32) << 16).to_le_bytes(), b.to_le_bytes(), r.to_le_bytes());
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
        fn vector_code_matches_scalar_code(bytes in proptest::collection::vec(any::<u8>(), 0..800)) {
            let groups = bytes.len() / 8;
            let (y, cb, cr) = (&bytes[..groups * 4], &bytes[groups * 4..groups * 6], &bytes[groups * 6..groups * 8]);
            let [fast, slow] = [pack_422_10, pack_422_10_scalar].map(|pack| {
                let mut pgroups = vec![0; groups * 5];
                pack(y, cb, cr, &mut pgroups);
                pgroups
            });
            prop_assert_eq!(fast, slow);
            let [fast, slow] = [unpack_422_10, unpack_422_10_scalar].map(|unpack| {
                let mut planes = (y.to_vec(), cb.to_vec(), cr.to_vec());
                unpack(&bytes[..groups * 5], &mut planes.0, &mut planes.1, &mut planes.2);
                planes
            });
            prop_assert_eq!(fast, slow);
        }
    }
}
