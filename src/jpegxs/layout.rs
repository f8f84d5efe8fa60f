//! Which bands a picture has, and how precincts and packets divide them (ISO/IEC 21122-1 annexes B and C).
//!
//! With five horizontal and two vertical levels, a component's share of a precinct is:
//!
//! ```text
//! +--+--+----+--------+----------------+--------------------------------+
//! |LL|H5| H4 |   H3   |      HL2       |              HL1               |
//! +--+--+----+--------+----------------+                                |
//! |        LH2        |      HH2       |                                |
//! +-------------------+----------------+--------------------------------+
//! |                LH1                 |              HH1               |
//! |                                    |                                |
//! +------------------------------------+--------------------------------+
//! ```
//!
//! The first packet holds LL to H3 of every component. Each later one holds one line of one band of every component.

use super::header::{GROUP, Header, Shape, refusal};
use crate::error::{Result, invalid};
use byteorder::{BE, ByteOrder};
use std::ops::Range;

const MOST_HORIZONTAL_LEVELS: usize = 8;
const MOST_VERTICAL_LEVELS: usize = 2;
/// The most lines that a band has in a precinct.
pub const MOST_LINES: usize = 2;
/// From this many samples a row, the lengths of a packet need the long header.
const LONG_HEADER_SAMPLES: usize = 32_752;

/// Which filter made a band: low or high across, then low or high down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Filter {
    LowLow,
    HighLow,
    LowHigh,
    HighHigh,
}

#[derive(Clone, Debug)]
pub struct Band {
    pub component: usize,
    /// How many times the width was halved.
    pub level: usize,
    pub filter: Filter,
    pub width: usize,
    pub height: usize,
    /// Lines in each precinct but the last.
    pub lines: usize,
}

impl Band {
    pub fn groups(&self) -> usize {
        self.width.div_ceil(GROUP)
    }

    /// The row of the band that is this line of this precinct, unless the picture ends before it.
    #[inline]
    pub fn row(&self, precinct: usize, line: usize) -> Option<usize> {
        let row = precinct * self.lines + line;
        if line < self.lines && row < self.height { Some(row) } else { None }
    }
}

/// One step of the wavelet transform of one component.
#[derive(Clone, Debug)]
pub struct Level {
    /// Of the samples that it divides.
    pub width: usize,
    pub height: usize,
    pub high_low: usize,
    /// The LowHigh and HighHigh bands, if the level divides rows as well as columns.
    pub vertical_bands: Option<[usize; 2]>,
}

#[derive(Clone, Debug)]
pub struct Component {
    /// The finest first.
    pub levels: Vec<Level>,
    pub vertical_levels: usize,
    pub lowest_band: usize,
}

/// Bands that travel together: one packet for each of their lines.
#[derive(Clone, Debug)]
pub struct Packet {
    pub bands: Range<usize>,
    pub line: usize,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub shape: Shape,
    /// In the order of the weights table.
    pub bands: Vec<Band>,
    pub components: Vec<Component>,
    /// Of one precinct, in the order in which they are sent.
    pub packets: Vec<Packet>,
}

impl Layout {
    pub fn new(shape: Shape) -> Result<Layout> {
        check(&shape)?;
        let mut layout = Layout { shape, bands: Vec::new(), components: Vec::new(), packets: Vec::new() };
        layout.add_bands(shape.horizontal_levels, Filter::LowLow);
        for level in (shape.vertical_levels + 1..=shape.horizontal_levels).rev() {
            layout.add_bands(level, Filter::HighLow);
        }
        layout.packets.push(Packet { bands: 0..layout.bands.len(), line: 0 });

        for level in (1..=shape.vertical_levels).rev() {
            let sets = [Filter::HighLow, Filter::LowHigh, Filter::HighHigh].map(|kind| layout.add_bands(level, kind));
            for line in 0..1 << (shape.vertical_levels - level) {
                layout.packets.extend(sets.iter().map(|bands| Packet { bands: bands.clone(), line }));
            }
        }

        layout.components = (0..shape.components()).map(|component| layout.component(component)).collect();
        Ok(layout)
    }

    /// Adds this band of each component that has it.
    fn add_bands(&mut self, level: usize, filter: Filter) -> Range<usize> {
        let is_high_across = matches!(filter, Filter::HighLow | Filter::HighHigh);
        let is_high_down = matches!(filter, Filter::LowHigh | Filter::HighHigh);
        let first = self.bands.len();

        for component in 0..self.shape.components() {
            let vertical_levels = self.vertical_levels(component);
            if is_high_down && level > vertical_levels {
                continue;
            }
            let (across, down) = self.shape.subsampling(component);
            let level_down = level.min(vertical_levels);
            self.bands.push(Band {
                component,
                level,
                filter,
                width: halved(self.shape.width / across, level, is_high_across),
                height: halved(self.shape.height / down, level_down, is_high_down),
                lines: 1 << (vertical_levels - level_down),
            });
        }
        first..self.bands.len()
    }

    /// The chroma of 4:2:0 has half the rows already, and so one level fewer.
    fn vertical_levels(&self, component: usize) -> usize {
        let (_, down) = self.shape.subsampling(component);
        self.shape.vertical_levels - (down - 1)
    }

    fn component(&self, component: usize) -> Component {
        let find = |level, filter| {
            let is_it = |band: &Band| band.component == component && band.level == level && band.filter == filter;
            self.bands.iter().position(is_it).expect("every level has its bands")
        };
        let (across, down) = self.shape.subsampling(component);
        let vertical_levels = self.vertical_levels(component);

        let levels = (1..=self.shape.horizontal_levels).map(|level| Level {
            width: halved(self.shape.width / across, level - 1, false),
            height: halved(self.shape.height / down, (level - 1).min(vertical_levels), false),
            high_low: find(level, Filter::HighLow),
            vertical_bands: (level <= vertical_levels)
                .then(|| [find(level, Filter::LowHigh), find(level, Filter::HighHigh)]),
        });
        let lowest_band = find(self.shape.horizontal_levels, Filter::LowLow);
        Component { levels: levels.collect(), vertical_levels, lowest_band }
    }

    /// Rows of the picture that a precinct stands for.
    pub fn precinct_height(&self) -> usize {
        1 << self.shape.vertical_levels
    }

    /// Precincts from top to bottom.
    pub fn precincts(&self) -> usize {
        self.shape.height.div_ceil(self.precinct_height())
    }

    pub fn slices(&self) -> usize {
        self.precincts().div_ceil(self.shape.slice_height)
    }

    pub fn precincts_of(&self, slice: usize) -> Range<usize> {
        slice * self.shape.slice_height..self.precincts().min((slice + 1) * self.shape.slice_height)
    }

    /// Pixels across a precinct, if there are several side by side (B.5).
    fn column_pixels(&self) -> Option<usize> {
        let (across, _) = self.shape.sampling.chroma_step();
        match self.shape.column_width {
            0 => None,
            eights => Some((8 * eights * across) << self.shape.horizontal_levels),
        }
    }

    /// Precincts from left to right.
    pub fn columns(&self) -> usize {
        self.column_pixels().map_or(1, |pixels| self.shape.width.div_ceil(pixels))
    }

    /// The coefficients of a band's line that lie in a column.
    pub fn span(&self, band: &Band, column: usize) -> Range<usize> {
        let Some(pixels) = self.column_pixels() else { return 0..band.width };
        let (across, _) = self.shape.subsampling(band.component);
        let width = (pixels / across) >> band.level;
        band.width.min(column * width)..band.width.min((column + 1) * width)
    }

    /// The bands that a packet of this precinct holds, each with its row. A packet that holds none is not sent.
    #[inline]
    pub fn lines_of(&self, packet: &Packet, precinct: usize) -> impl Iterator<Item = Line> + Clone {
        let line = packet.line;
        packet.bands.clone().filter_map(move |band| Some(Line { band, row: self.bands[band].row(precinct, line)? }))
    }

    /// The header of a precinct (C.2), which its length does not count:
    ///
    /// ```text
    /// +------------------------+--------------+------------+---------------------+---------+
    /// | Lprc: length (24 bits) | quantization | refinement | mode: 2 bits a band | padding |
    /// +------------------------+--------------+------------+---------------------+---------+
    /// ```
    pub fn precinct_header_bytes(&self) -> usize {
        PRECINCT_MODES_START + self.bands.len().div_ceil(4)
    }
}

pub const PRECINCT_MODES_START: usize = 5;

/// One row of one band.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub band: usize,
    pub row: usize,
}

/// The length of the low or high half after `levels` divisions. The low half takes the odd one.
fn halved(length: usize, levels: usize, is_high: bool) -> usize {
    if is_high { length.div_ceil(1 << (levels - 1)) / 2 } else { length.div_ceil(1 << levels) }
}

fn check(shape: &Shape) -> Result<()> {
    let Shape { width, height, horizontal_levels, vertical_levels, .. } = *shape;
    let (across, down) = shape.sampling.chroma_step();

    if !(1..=MOST_HORIZONTAL_LEVELS).contains(&horizontal_levels)
        || !(down - 1..=MOST_VERTICAL_LEVELS.min(horizontal_levels)).contains(&vertical_levels)
    {
        return Err(refusal(format!("{horizontal_levels} horizontal and {vertical_levels} vertical wavelet levels")));
    }
    if !width.is_multiple_of(across) || !height.is_multiple_of(down) {
        return Err(refusal(format!("{} at the odd size {width}x{height}", shape.sampling.name())));
    }
    // Every level must have two samples to divide.
    if width <= (across << horizontal_levels) / 2 || height <= (1 << vertical_levels) / 2 {
        return Err(invalid!("a JPEG XS picture of {width}x{height} is too small for its wavelet levels"));
    }
    if shape.slice_height == 0 {
        return Err(invalid!("the JPEG XS header says that a slice has no rows"));
    }
    Ok(())
}

/// How the counts of a band are coded in a precinct (table C.3).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Mode {
    /// Each run has a flag, and an insignificant one has no counts.
    pub has_flags: bool,
    /// A count is sent as its difference from the one above.
    pub is_predicted: bool,
}

impl Mode {
    pub fn read(modes: &[u8], band: usize) -> Mode {
        let bits = modes[band / 4] >> (6 - band % 4 * 2);
        Mode { has_flags: bits & 0b10 != 0, is_predicted: bits & 0b01 != 0 }
    }

    pub fn bits(self) -> u64 {
        u64::from(self.has_flags) << 1 | u64::from(self.is_predicted)
    }
}

/// The header of a packet (C.3). The significance flags, counts, bit planes and signs follow, each in whole bytes.
///
/// ```text
///        +-----+-------------+---------------+--------------+
///        | raw | data length | counts length | signs length |
/// short  |  1  |     15      |      13       |      11      | bits
/// long   |  1  |     20      |      20       |      15      |
///        +-----+-------------+---------------+--------------+
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PacketHeader {
    /// The counts are plain numbers of four bits, whatever the bands' modes.
    pub is_raw: bool,
    pub data_bytes: usize,
    pub count_bytes: usize,
    pub sign_bytes: usize,
}

/// The bits of each length in a [`PacketHeader`].
#[derive(Clone, Copy, Debug)]
pub struct PacketFormat {
    data: usize,
    counts: usize,
    signs: usize,
}

impl PacketFormat {
    pub fn of(header: &Header) -> PacketFormat {
        let samples = header.shape.width * header.shape.components();
        if header.forces_long_packet_headers || samples >= LONG_HEADER_SAMPLES {
            PacketFormat { data: 20, counts: 20, signs: 15 }
        } else {
            PacketFormat { data: 15, counts: 13, signs: 11 }
        }
    }

    pub fn bytes(self) -> usize {
        (1 + self.data + self.counts + self.signs) / 8
    }

    pub fn read(self, bytes: &[u8]) -> Option<PacketHeader> {
        let word = BE::read_uint(bytes.get(..self.bytes())?, self.bytes());
        let field = |below: usize, bits: usize| (word >> below & ((1 << bits) - 1)) as usize;
        Some(PacketHeader {
            is_raw: field(self.data + self.counts + self.signs, 1) == 1,
            data_bytes: field(self.counts + self.signs, self.data),
            count_bytes: field(self.signs, self.counts),
            sign_bytes: field(0, self.signs),
        })
    }

    pub fn write(self, header: PacketHeader, bytes: &mut [u8]) {
        let mut word = u64::from(header.is_raw);
        word = word << self.data | header.data_bytes as u64;
        word = word << self.counts | header.count_bytes as u64;
        word = word << self.signs | header.sign_bytes as u64;
        BE::write_uint(bytes, word, self.bytes());
    }
}
