//! Between rows of pgroups and the rows that the wavelet works on: scaling (ISO/IEC 21122-1 annex G) and the
//! reversible colour transform (annex F).

use super::cpu::vectorized;
use super::header::Header;
use crate::essence::video::Pgroup;
use crate::essence::{Sampling, Scan, VideoFormat};
use crate::pixel::{LOWER_LUMA, PLANE_ROWS, RowConverter};

/// Where red, green and blue are among the planes, which run green, blue, red.
const RGB_PLANES: [usize; 3] = [2, 0, 1];

/// The field of a payload that the first or second codestream of a frame holds.
pub fn field_of(format: &VideoFormat, codestream: usize) -> usize {
    if format.scan == Scan::BottomFirst { 1 - codestream } else { codestream }
}

/// A row of one component.
#[derive(Clone, Copy)]
pub struct ComponentRow {
    pub component: usize,
    pub row: usize,
}

/// The samples of one row of pgroups, which for 4:2:0 is two rows of the picture.
pub struct Samples {
    converter: RowConverter,
    planes: [Vec<u8>; PLANE_ROWS],
    sampling: Sampling,
    components: usize,
    /// Whether the components are a luma and two differences that stand for red, green and blue.
    has_colour_transform: bool,
    depth: u8,
    wavelet_bits: u8,
    /// Red, green and blue at the scale of the wavelet.
    rgb: [Vec<i32>; 3],
    pub row_bytes: usize,
    /// Rows of the picture in a row of pgroups.
    pub picture_rows: usize,
}

impl Samples {
    /// `sampling` is that of the pgroups. It differs from the header's for RGB without the colour transform.
    pub fn new(header: &Header, sampling: Sampling) -> Samples {
        let shape = &header.shape;
        let pgroup = Pgroup::of(sampling, shape.depth);
        let luma_bytes = shape.width * usize::from(shape.depth.div_ceil(8));
        let chroma_bytes = luma_bytes / sampling.chroma_step().0;
        Samples {
            converter: RowConverter::new(sampling, shape.depth),
            planes: [luma_bytes, chroma_bytes, chroma_bytes, luma_bytes].map(|bytes| vec![0; bytes]),
            sampling,
            components: shape.components(),
            has_colour_transform: shape.sampling == Sampling::Rgb,
            depth: shape.depth,
            wavelet_bits: header.wavelet_bits,
            rgb: [(); 3].map(|()| vec![0; shape.width]),
            row_bytes: pgroup.row_bytes(shape.width as u32),
            picture_rows: pgroup.rows,
        }
    }

    /// The rows of components that a row of pgroups holds, from the top.
    pub fn rows_of(&self, pgroup_row: usize) -> impl Iterator<Item = ComponentRow> + use<> {
        let luma_rows = pgroup_row * self.picture_rows..(pgroup_row + 1) * self.picture_rows;
        let luma = luma_rows.map(|row| ComponentRow { component: 0, row });
        luma.chain((1..self.components).map(move |component| ComponentRow { component, row: pgroup_row }))
    }

    fn plane_of(&self, ComponentRow { component, row }: ComponentRow) -> usize {
        match self.sampling {
            Sampling::Rgb => RGB_PLANES[component],
            Sampling::Yuv420 if component == 0 && row % 2 == 1 => LOWER_LUMA,
            _ => component,
        }
    }

    /// Takes in a row of pgroups, for [`Samples::get`] to hand out.
    pub fn unpack(&mut self, pgroups: &[u8]) {
        self.converter.unpack(pgroups, self.planes.each_mut().map(Vec::as_mut_slice));
        if self.has_colour_transform {
            for (row, plane) in self.rgb.iter_mut().zip(RGB_PLANES) {
                scale_up(&self.planes[plane], self.depth, self.wavelet_bits, row);
            }
            let [red, green, blue] = &mut self.rgb;
            colour_to_differences(red, green, blue);
        }
    }

    pub fn get(&self, which: ComponentRow, row: &mut [i32]) {
        if self.has_colour_transform {
            row.copy_from_slice(&self.rgb[which.component]);
        } else {
            scale_up(&self.planes[self.plane_of(which)], self.depth, self.wavelet_bits, row);
        }
    }

    /// Takes in one of the rows that [`Samples::pack`] needs.
    pub fn put(&mut self, which: ComponentRow, row: &[i32]) {
        if self.has_colour_transform {
            self.rgb[which.component].copy_from_slice(row);
        } else {
            let plane = self.plane_of(which);
            scale_down(row, self.depth, self.wavelet_bits, &mut self.planes[plane]);
        }
    }

    pub fn pack(&mut self, pgroups: &mut [u8]) {
        if self.has_colour_transform {
            let [luma, blue_difference, red_difference] = &mut self.rgb;
            differences_to_colour(luma, blue_difference, red_difference);
            for (row, plane) in self.rgb.iter().zip(RGB_PLANES) {
                scale_down(row, self.depth, self.wavelet_bits, &mut self.planes[plane]);
            }
        }
        self.converter.pack(self.planes.each_ref().map(Vec::as_slice), pgroups);
    }
}

vectorized! {
    /// Gives samples `wavelet_bits` bits, with mid grey at 0.
    fn scale_up(plane: &[u8], depth: u8, wavelet_bits: u8, row: &mut [i32]) {
        let scaled = |sample: i32| (sample << (wavelet_bits - depth)) - (1 << (wavelet_bits - 1));
        if depth == 8 {
            for (out, &sample) in row.iter_mut().zip(plane) {
                *out = scaled(sample.into());
            }
        } else {
            for (out, &sample) in row.iter_mut().zip(plane.as_chunks().0) {
                *out = scaled(u16::from_le_bytes(sample).into());
            }
        }
    }
}

vectorized! {
    /// The inverse of [`scale_up`], rounded and clipped.
    fn scale_down(row: &[i32], depth: u8, wavelet_bits: u8, plane: &mut [u8]) {
        let shift = wavelet_bits - depth;
        let offset = (1 << (wavelet_bits - 1)) + ((1 << shift) >> 1);
        let largest = u16::MAX >> (16 - depth);
        if depth == 8 {
            for (out, &value) in plane.iter_mut().zip(row) {
                *out = ((value + offset) >> shift).clamp(0, 0xFF) as u8;
            }
        } else {
            for (out, &value) in plane.as_chunks_mut().0.iter_mut().zip(row) {
                *out = (((value + offset) >> shift).clamp(0, 0xFFFF) as u16).min(largest).to_le_bytes();
            }
        }
    }
}

vectorized! {
    /// Turns red, green and blue into luma, blue minus green, and red minus green.
    fn colour_to_differences(first: &mut [i32], second: &mut [i32], third: &mut [i32]) {
        for ((first, second), third) in first.iter_mut().zip(second).zip(third) {
            let [red, green, blue] = [*first, *second, *third];
            *first = (red + 2 * green + blue) >> 2;
            *second = blue - green;
            *third = red - green;
        }
    }
}

vectorized! {
    /// The inverse of [`colour_to_differences`].
    fn differences_to_colour(first: &mut [i32], second: &mut [i32], third: &mut [i32]) {
        for ((first, second), third) in first.iter_mut().zip(second).zip(third) {
            let [luma, blue_difference, red_difference] = [*first, *second, *third];
            let green = luma - ((blue_difference + red_difference) >> 2);
            *first = green + red_difference;
            *second = green;
            *third = green + blue_difference;
        }
    }
}
