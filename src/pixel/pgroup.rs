//! Whole pictures from ST 2110-20 pgroups to planes and back. [`RowConverter`] does each row.

use super::row::{LOWER_LUMA, PLANE_ROWS, RowConverter};
use crate::essence::video::Section;
use crate::essence::{Layout, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use crc32fast::Hasher;
use std::ops::Range;

/// One core can't read memory as fast as it packs. From this many bytes of pgroups a second repays starting a thread.
const TWO_CORES_FROM: usize = 2 << 20;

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
    let mut checksum = Hasher::new();
    for field in fields(format) {
        let target = &mut pgroups[field.pgroups.range()];
        let on_two_cores = if target.len() >= TWO_CORES_FROM { field.pack_in_halves(planar, target) } else { None };
        checksum.combine(&on_two_cores.unwrap_or_else(|| field.pack(planar, 0, target)));
    }
    pgroups.freeze_with_checksum(checksum.finalize())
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
    /// Fills `target` with the rows from `first_row` on, and gives their checksum.
    fn pack(&self, planar: &[u8], first_row: usize, target: &mut [u8]) -> Hasher {
        let mut converter = RowConverter::new(self.sampling, self.depth);
        let mut checksum = Hasher::new();
        for (row, pgroups) in (first_row..).zip(target.chunks_exact_mut(self.pgroups.row_bytes)) {
            converter.pack(self.plane_rows(row).map(|range| &planar[range]), pgroups);
            checksum.update(pgroups);
        }
        checksum
    }

    /// `None`, with nothing done, if the system has no thread to give.
    fn pack_in_halves(&self, planar: &[u8], target: &mut [u8]) -> Option<Hasher> {
        let middle = self.pgroups.rows / 2;
        let (upper, lower) = target.split_at_mut(middle * self.pgroups.row_bytes);
        std::thread::scope(|scope| {
            let helper = std::thread::Builder::new().spawn_scoped(scope, || self.pack(planar, middle, lower)).ok()?;
            let mut checksum = self.pack(planar, 0, upper);
            checksum.combine(&helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            Some(checksum)
        })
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
