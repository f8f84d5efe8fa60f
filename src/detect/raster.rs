//! What the row headers of ST 2110-20 say of a picture's shape.

use crate::essence::video::Pgroup;
use crate::rtp::video::Segment;
use crate::time::gcd;

/// Among fewer timestamps, one that stands out may be the only whole one.
const TIMESTAMPS_TO_OUTVOTE: usize = 5;

#[derive(Clone, Copy)]
pub struct Rows {
    pub lowest: u16,
    pub highest: u16,
    /// The bits that differ between row numbers.
    pub varying: u16,
}

#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub rows: [Option<Rows>; 2],
    /// Bytes and pixels from one segment to the next in a row.
    pub density: Option<(usize, usize)>,
    pub fields_share_timestamps: bool,
    /// The offset and length of the segment that reaches furthest right.
    rightmost: (usize, usize),
    length_unit: u64,
    offset_unit: u64,
}

impl Shape {
    /// Adds a segment of the same timestamp.
    pub fn add(&mut self, &Segment { row, field, offset, length, .. }: &Segment, density: Option<(usize, usize)>) {
        let (rightmost, length_unit, offset_unit) = ((offset, length), length as u64, offset as u64);
        let mut one = Shape { density, rightmost, length_unit, offset_unit, ..Shape::default() };
        one.rows[field] = Some(Rows { lowest: row, highest: row, varying: 0 });
        one.fields_share_timestamps = self.rows[1 - field].is_some();
        *self = self.join(&one);
    }

    fn join(self, other: &Shape) -> Shape {
        let join_rows = |ours: Rows, theirs: Rows| Rows {
            lowest: ours.lowest.min(theirs.lowest),
            highest: ours.highest.max(theirs.highest),
            varying: ours.varying | theirs.varying | (ours.lowest ^ theirs.lowest),
        };
        // The densest pair is one with nothing lost between the two.
        let densities = self.density.into_iter().chain(other.density);
        Shape {
            rows: [0, 1].map(|field| self.rows[field].into_iter().chain(other.rows[field]).reduce(join_rows)),
            density: densities.max_by(|ours, theirs| (ours.0 * theirs.1).cmp(&(theirs.0 * ours.1))),
            fields_share_timestamps: self.fields_share_timestamps || other.fields_share_timestamps,
            rightmost: self.rightmost.max(other.rightmost),
            length_unit: gcd(self.length_unit, other.length_unit),
            offset_unit: gcd(self.offset_unit, other.offset_unit),
        }
    }

    /// What a damaged header can only make larger.
    fn extremes(&self) -> [Option<usize>; 5] {
        let [first, second] = self.rows.map(|rows| rows.map(|rows| rows.highest.into()));
        let density = self.density.map(|(bytes, pixels)| (bytes << 8) / pixels);
        [first, second, density, Some(self.rightmost.0), Some(self.fields_share_timestamps.into())]
    }

    /// Joins the shapes of several timestamps, less any that alone goes beyond what others agree on.
    pub fn agreed(shapes: &[Shape]) -> Shape {
        let stands_out = |at: usize, measure: usize| {
            let others = (0..shapes.len()).filter(|&other| other != at);
            let values: Vec<usize> = others.filter_map(|other| shapes[other].extremes()[measure]).collect();
            let most = values.iter().max().copied();
            shapes[at].extremes()[measure] > most && values.iter().filter(|&&value| Some(value) == most).count() > 1
        };
        let is_sound =
            |&at: &usize| shapes.len() < TIMESTAMPS_TO_OUTVOTE || !(0..5).any(|measure| stands_out(at, measure));
        (0..shapes.len()).filter(is_sound).map(|at| &shapes[at]).fold(Shape::default(), Shape::join)
    }

    pub fn fits(&self, unit: Pgroup) -> bool {
        self.length_unit.is_multiple_of(unit.bytes as u64)
            && self.offset_unit.is_multiple_of(unit.pixels as u64)
            && self.density.is_none_or(|(bytes, pixels)| bytes * unit.pixels == pixels * unit.bytes)
    }

    pub fn width(&self, unit: Pgroup) -> u32 {
        (self.rightmost.0 + self.rightmost.1 / unit.bytes * unit.pixels) as u32
    }
}
