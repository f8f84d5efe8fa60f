//! The exact size of one band of one precinct at a given truncation, and the cheapest mode for its counts.

use super::Plan;
use super::analysis::Bands;
use super::line::{self, BandLine};
use crate::jpegxs::bitplanes::padded;
use crate::jpegxs::header::{GROUP, RAW_COUNT_BITS, RUN, Signs};
use crate::jpegxs::layout::{Band, Line, MOST_LINES, Mode};
use crate::jpegxs::quantizer::{self, Factors, ONE_REPETITION};

/// The cheapest way to send one band of one precinct at one truncation.
#[derive(Clone, Copy, Default)]
pub struct BandCoding {
    pub truncation: u8,
    /// That of the precinct above, if the first line may be predicted from it.
    pub truncation_above: Option<u8>,
    pub mode: Mode,
    /// A line that the precinct lacks has no bits at all.
    pub lines: [LineBits; MOST_LINES],
}

#[derive(Clone, Copy, Default)]
pub struct LineBits {
    pub flags: u32,
    pub counts: u32,
    /// What the counts would take instead of `flags` and `counts`, in a raw packet.
    pub raw_counts: u32,
    pub data: u32,
    pub signs: u32,
}

impl LineBits {
    #[inline]
    pub fn add(&mut self, other: LineBits) {
        self.flags += other.flags;
        self.counts += other.counts;
        self.raw_counts += other.raw_counts;
        self.data += other.data;
        self.signs += other.signs;
    }
}

impl BandCoding {
    /// The sizes of a band that sends nothing but flags.
    pub fn empty(band: &Band, precinct: usize) -> BandCoding {
        let mut coding = BandCoding::default();
        for line in (0..band.lines).filter(|&line| band.row(precinct, line).is_some()) {
            coding.lines[line].flags = band.groups().div_ceil(RUN) as u32;
            coding.lines[line].raw_counts = (band.groups() * RAW_COUNT_BITS) as u32;
        }
        coding
    }
}

/// The bits that the counts of a line take, with flags and without. The flags' own bits are not included.
#[derive(Clone, Copy, Default)]
struct CountBits {
    with_flags: usize,
    without_flags: usize,
}

/// The sizes of one line, before a mode is chosen.
#[derive(Clone, Copy, Default)]
struct Measured {
    data: usize,
    signs: usize,
    /// The groups in significant runs.
    flagged_groups: usize,
    plain: CountBits,
    predicted: CountBits,
}

impl Measured {
    fn count_bits(&self, mode: Mode) -> usize {
        let bits = if mode.is_predicted { self.predicted } else { self.plain };
        if mode.has_flags { bits.with_flags } else { bits.without_flags }
    }
}

const MODES: [Mode; 4] = [
    Mode { has_flags: true, is_predicted: false },
    Mode { has_flags: false, is_predicted: false },
    Mode { has_flags: true, is_predicted: true },
    Mode { has_flags: false, is_predicted: true },
];

/// Holds scratch space for one line.
pub struct Meter {
    planes: Vec<u8>,
    codes: Vec<u8>,
    factors: Vec<Factors>,
}

impl Meter {
    pub fn new(plan: &Plan) -> Meter {
        let groups = padded(plan.layout.shape.width.div_ceil(GROUP));
        Meter { planes: vec![0; groups], codes: vec![0; groups], factors: vec![[0; GROUP]; groups] }
    }

    /// Fills in the mode and sizes of `coding`, whose truncations are set.
    pub fn measure(&mut self, plan: &Plan, bands: &Bands, precinct: usize, band: usize, coding: &mut BandCoding) {
        let geometry = &plan.layout.bands[band];
        let groups = geometry.groups();
        let truncation = coding.truncation;

        let mut lines = [Measured::default(); MOST_LINES];
        let mut present = 0;
        while let Some(row) = geometry.row(precinct, present) {
            let measured = &mut lines[present];
            *measured = self.measure_line(bands.line(Line { band, row }), groups, truncation, plan.header.signs);
            if let Some(of_precinct_above) = coding.truncation_above {
                let above = bands.line(Line { band, row: row - 1 });
                let truncation_above = if present == 0 { of_precinct_above } else { truncation };
                self.measure_prediction(above, groups, [truncation_above, truncation], measured);
            }
            present += 1;
        }
        let lines = &lines[..present];

        let flag_bits = |mode: Mode| if mode.has_flags { groups.div_ceil(RUN) } else { 0 };
        let mut fewest_bits = usize::MAX;
        for mode in MODES {
            let bits = lines.iter().map(|line| flag_bits(mode) + line.count_bits(mode)).sum();
            if bits < fewest_bits && (!mode.is_predicted || coding.truncation_above.is_some()) {
                fewest_bits = bits;
                coding.mode = mode;
            }
        }

        for (bits, line) in coding.lines.iter_mut().zip(lines) {
            *bits = LineBits {
                flags: flag_bits(coding.mode) as u32,
                counts: line.count_bits(coding.mode) as u32,
                raw_counts: (groups * RAW_COUNT_BITS) as u32,
                data: line.data as u32,
                signs: line.signs as u32,
            };
        }
    }

    /// Leaves the line's planes in the scratch space.
    fn measure_line(&mut self, line: &BandLine, groups: usize, truncation: u8, signs: Signs) -> Measured {
        let planes = line.planes(truncation, &mut self.planes);
        let totals = line::totals(planes);
        let mut measured = Measured { data: totals.planes * GROUP, ..Measured::default() };

        if signs == Signs::WithData {
            measured.data += totals.groups_with_planes * GROUP;
        } else if totals.planes > 0 {
            quantizer::look_up(&ONE_REPETITION, planes, &mut self.factors);
            measured.signs = quantizer::count_nonzero(&line.coefficients, &self.factors, truncation);
        }

        // The last run may be short.
        let whole_runs = groups.next_multiple_of(RUN);
        let absent_groups = if planes[whole_runs - RUN..whole_runs] == [0; RUN] { 0 } else { whole_runs - groups };
        measured.flagged_groups = totals.significant_runs * RUN - absent_groups;

        // A code takes one bit more than its value.
        measured.plain =
            CountBits { with_flags: totals.planes + measured.flagged_groups, without_flags: totals.planes + groups };
        measured
    }

    /// Follows [`Meter::measure_line`].
    fn measure_prediction(&mut self, above: &BandLine, groups: usize, truncations: [u8; 2], measured: &mut Measured) {
        let [truncation_above, truncation] = truncations;
        let codes = above.planes(truncation_above, &mut self.codes);
        line::predict(&self.planes, truncation, truncation_above, codes);
        codes[groups..].fill(0);

        let sums = line::sum_codes(codes, &self.planes);
        measured.predicted = CountBits {
            with_flags: sums.in_significant_runs + measured.flagged_groups,
            without_flags: sums.all + groups,
        };
    }
}
