//! What the row headers of ST 2110-20 say of a picture's shape.

use super::Segment;
use crate::essence::video::Pgroup;
use crate::time::gcd;

/// Among fewer timestamps, one that stands out may be the only whole one.
const TIMESTAMPS_TO_OUTVOTE: usize = 5;

/// The row numbers of one field.
#[derive(Clone, Copy)]
pub struct Rows {
    pub lowest: u16,
    pub highest: u16,
    /// The bits that differ between them.
    pub varying: u16,
}

impl Rows {
    fn join(self, other: Rows) -> Rows {
        Rows {
            lowest: self.lowest.min(other.lowest),
            highest: self.highest.max(other.highest),
            varying: self.varying | other.varying | (self.lowest ^ other.lowest),
        }
    }
}

/// From one segment to the next in a row.
#[derive(Clone, Copy)]
pub struct Density {
    pub bytes: usize,
    pub pixels: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Reach {
    offset: usize,
    length: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub rows: [Option<Rows>; 2],
    pub density: Option<Density>,
    pub fields_share_timestamps: bool,
    /// The segment that reaches furthest right.
    rightmost: Reach,
    /// What divides every length, and every offset.
    length_unit: u64,
    offset_unit: u64,
}

impl Shape {
    /// Adds a segment of the same timestamp.
    pub fn add(&mut self, segment: &Segment, density: Option<Density>) {
        let mut rows = [None; 2];
        rows[segment.field] = Some(Rows { lowest: segment.row, highest: segment.row, varying: 0 });
        *self = self.join(&Shape {
            rows,
            density,
            fields_share_timestamps: self.rows[1 - segment.field].is_some(),
            rightmost: Reach { offset: segment.offset, length: segment.length },
            length_unit: segment.length as u64,
            offset_unit: segment.offset as u64,
        });
    }

    fn join(self, other: &Shape) -> Shape {
        // The densest pair is one with nothing lost between the two.
        let densities = self.density.into_iter().chain(other.density);
        Shape {
            rows: [0, 1].map(|field| self.rows[field].into_iter().chain(other.rows[field]).reduce(Rows::join)),
            density: densities.max_by(|ours, theirs| (ours.bytes * theirs.pixels).cmp(&(theirs.bytes * ours.pixels))),
            fields_share_timestamps: self.fields_share_timestamps || other.fields_share_timestamps,
            rightmost: self.rightmost.max(other.rightmost),
            length_unit: gcd(self.length_unit, other.length_unit),
            offset_unit: gcd(self.offset_unit, other.offset_unit),
        }
    }

    /// What a damaged header can only make larger.
    fn extremes(&self) -> [Option<usize>; 5] {
        let [first, second] = self.rows.map(|rows| rows.map(|rows| rows.highest.into()));
        let density = self.density.map(|density| (density.bytes << 8) / density.pixels);
        [first, second, density, Some(self.rightmost.offset), Some(self.fields_share_timestamps.into())]
    }

    /// Joins the shapes of several timestamps, less any that alone goes beyond what others agree on.
    pub fn agreed(shapes: &[Shape]) -> Shape {
        let is_sound = |&at: &usize| shapes.len() < TIMESTAMPS_TO_OUTVOTE || !stands_out(shapes, at);
        (0..shapes.len()).filter(is_sound).map(|at| &shapes[at]).fold(Shape::default(), Shape::join)
    }

    pub fn fits(&self, unit: Pgroup) -> bool {
        self.length_unit.is_multiple_of(unit.bytes as u64)
            && self.offset_unit.is_multiple_of(unit.pixels as u64)
            && self.density.is_none_or(|density| density.bytes * unit.pixels == density.pixels * unit.bytes)
    }

    pub fn width(&self, unit: Pgroup) -> u32 {
        (self.rightmost.offset + self.rightmost.length / unit.bytes * unit.pixels) as u32
    }

    /// Row numbers rise in steps of two to the power of this.
    fn row_step_bits(&self) -> u32 {
        let varying = self.rows.iter().flatten().map(|rows| rows.varying).filter(|&bits| bits != 0);
        varying.map(u16::trailing_zeros).min().unwrap_or(0)
    }

    /// The first field has the even rows, and the second the odd ones.
    pub fn counts_through_frame(&self) -> bool {
        self.row_step_bits() > 0 && self.rows[1].is_some_and(|rows| rows.lowest % 2 == 1)
    }

    /// Each header stands for two rows, as in 4:2:0.
    pub fn has_row_pairs(&self) -> bool {
        self.row_step_bits() > u32::from(self.counts_through_frame())
    }
}

/// Whether the shape at `at` passes, in some measure, a limit that two others share.
fn stands_out(shapes: &[Shape], at: usize) -> bool {
    shapes[at].extremes().into_iter().enumerate().any(|(measure, own)| {
        let others = (0..shapes.len()).filter(|&other| other != at);
        let values: Vec<usize> = others.filter_map(|other| shapes[other].extremes()[measure]).collect();
        let most = values.iter().max().copied();
        own > most && values.iter().filter(|&&value| Some(value) == most).count() > 1
    })
}
