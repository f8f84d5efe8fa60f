//! Whole pictures from ST 2110-20 pgroups to planes and back. [`RowConverter`] does each row.

use super::row::{LOWER_LUMA, PLANE_ROWS, RowConverter};
use crate::essence::video::Section;
use crate::essence::{Layout, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use std::ops::Range;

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
    let mut checksum = crc32fast::Hasher::new();
    for field in fields(format) {
        let mut converter = RowConverter::new(field.sampling, format.depth);
        for row in 0..field.pgroups.rows {
            let target = &mut pgroups[field.pgroups.row(row)];
            converter.pack(field.plane_rows(row).map(|range| &planar[range]), target);
            checksum.update(target);
        }
    }
    pgroups.freeze_with_checksum(checksum.finalize())
}

/// One field of the picture or of its alpha, in both layouts.
struct Field {
    sampling: Sampling,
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
        Field { sampling, pgroups, planes: planes.clone(), index: number % count, count }
    })
}

impl Field {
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
