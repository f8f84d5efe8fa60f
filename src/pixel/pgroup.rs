//! Whole pictures from ST 2110-20 pgroups to planes and back. [`RowConverter`] does each row.

use super::row::{LOWER_LUMA, PLANE_ROWS, RowConverter};
use crate::checksum::{Checksum, fill_from_both_ends};
use crate::essence::video::Section;
use crate::essence::{Layout, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use std::ops::Range;

/// One core can't read memory as fast as it packs. From this many bytes of pgroups a second repays starting a thread.
const TWO_CORES_FROM: usize = 2 << 20;
/// Rows are summed about this many bytes at a time: enough for the fast way, and still in the second-level cache.
const BAND_BYTES: usize = 128 << 10;

pub fn planar_of_pgroups(format: &VideoFormat, pgroups: &[u8]) -> Payload {
    let mut planar = Buffer::dirty(format.with_layout(Layout::Planar).payload_bytes());
    for field in fields(format) {
        let mut converter = RowConverter::new(field.sampling, format.depth);
        for row in 0..field.pgroups.rows {
            let planes = planar.get_disjoint_mut(field.plane_rows(row)).expect("the rows of planes don't overlap");
            converter.unpack(&pgroups[field.pgroups.row(row)], planes);
        }
    }
    planar.freeze()
}

/// Pgroups nearly always go on to a stream, so their checksum is worked out here, while they are in a near cache.
pub fn pgroups_of_planar(format: &VideoFormat, planar: &[u8]) -> Payload {
    let mut pgroups = Buffer::dirty(format.with_layout(Layout::Pgroup).payload_bytes());
    let mut checksum = Checksum::default();
    for field in fields(format) {
        checksum.append(field.pack(planar, &mut pgroups[field.pgroups.range()]));
    }
    pgroups.freeze_with_checksum(checksum.value())
}

/// One field of the picture or of its alpha, in both layouts.
struct Field {
    sampling: Sampling,
    depth: u8,
    pgroups: Section,
    /// These have the rows of all fields, woven.
    planes: Vec<Section>,
    index: usize,
    count: usize,
}

fn fields(format: &VideoFormat) -> impl Iterator<Item = Field> {
    let count = format.scan.fields();
    let mut planes = format.with_layout(Layout::Planar).sections();
    let alpha = planes.split_off(planes.len() - usize::from(format.alpha));

    let sections = format.with_layout(Layout::Pgroup).sections();
    sections.into_iter().enumerate().map(move |(number, pgroups)| {
        let (sampling, planes) = if number < count { (format.sampling, &planes) } else { (Sampling::Key, &alpha) };
        Field { sampling, depth: format.depth, pgroups, planes: planes.clone(), index: number % count, count }
    })
}

impl Field {
    /// Fills `target` with the field's pgroups, and gives their checksum.
    fn pack(&self, planar: &[u8], target: &mut [u8]) -> Checksum {
        if target.len() < TWO_CORES_FROM {
            self.pack_rows(planar, 0, target);
            return Checksum::of(target);
        }

        let band_rows = BAND_BYTES.div_ceil(self.pgroups.row_bytes);
        let pack_band = |index, band: &mut [u8]| {
            self.pack_rows(planar, index * band_rows, band);
            Some(())
        };
        fill_from_both_ends(target, band_rows * self.pgroups.row_bytes, pack_band).expect("no band fails")
    }

    fn pack_rows(&self, planar: &[u8], first_row: usize, target: &mut [u8]) {
        let mut converter = RowConverter::new(self.sampling, self.depth);
        for (row, pgroups) in (first_row..).zip(target.chunks_exact_mut(self.pgroups.row_bytes)) {
            converter.pack(self.plane_rows(row).map(|range| &planar[range]), pgroups);
        }
    }

    /// Where the samples of a row of pgroups are in the planar picture. A row that does not exist is empty.
    fn plane_rows(&self, pgroup_row: usize) -> [Range<usize>; PLANE_ROWS] {
        let row_of = |plane: usize, row_in_field: usize| {
            let row = row_in_field * self.count + self.index;
            match self.planes.get(plane) {
                Some(plane) if row < plane.rows => plane.row(row),
                _ => 0..0,
            }
        };

        let luma_rows = self.pgroups.unit.rows;
        let mut rows = [row_of(0, pgroup_row * luma_rows), row_of(1, pgroup_row), row_of(2, pgroup_row), 0..0];
        if luma_rows == 2 {
            rows[LOWER_LUMA] = row_of(0, pgroup_row * luma_rows + 1);
        }
        rows
    }
}
