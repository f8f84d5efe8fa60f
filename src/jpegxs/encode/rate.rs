//! Rate control: the finest quantization of each precinct at which a slice still fits its bytes.
//!
//! Sizes are worked out exactly, without writing anything. All precincts of a slice first get the same quantization,
//! which gives the least error; what is left over then buys single precincts a finer one, and the rest is filler.

use super::Plan;
use super::analysis::Bands;
use super::meter::{BandCoding, LineBits, Meter};
use crate::jpegxs::header::MOST_PLANES;
use crate::jpegxs::layout::{MOST_LINES, PacketFormat};
use std::ops::Range;

/// How one precinct is to be written.
#[derive(Default)]
pub struct Choice {
    pub precinct: usize,
    pub quantization: u8,
    pub refinement: u8,
    pub bands: Vec<BandCoding>,
    /// By packet.
    pub is_raw: Vec<bool>,
    /// With the header and filler.
    pub bytes: usize,
}

/// Quantization and refinement as one number. Each step up takes a plane from one more band.
#[derive(Clone, Copy)]
struct Coarseness(usize);

impl Coarseness {
    /// The first at which no band sends anything.
    fn most(plan: &Plan) -> usize {
        let gain = plan.header.weights.iter().map(|weight| weight.gain).max().unwrap_or(0);
        usize::from(MOST_PLANES + gain) * plan.layout.bands.len()
    }

    fn quantization(self, plan: &Plan) -> u8 {
        self.0.div_ceil(plan.layout.bands.len()) as u8
    }

    fn refinement(self, plan: &Plan) -> u8 {
        (self.0.next_multiple_of(plan.layout.bands.len()) - self.0) as u8
    }
}

pub struct RateControl {
    choices: Vec<Choice>,
    /// What has been worked out for this slice, by precinct and then by band.
    known: Vec<Vec<Vec<BandCoding>>>,
    meter: Meter,
}

impl RateControl {
    pub fn new(plan: &Plan) -> RateControl {
        RateControl {
            choices: Vec::new(),
            known: vec![vec![Vec::new(); plan.layout.bands.len()]; plan.layout.shape.slice_height],
            meter: Meter::new(plan),
        }
    }

    /// Decides the precincts of a slice so that they take exactly `budget` bytes, which is at least [`least_bytes`].
    pub fn choose(&mut self, plan: &Plan, bands: &Bands, precincts: Range<usize>, budget: usize) -> &[Choice] {
        self.known.iter_mut().flatten().for_each(Vec::clear);
        self.choices.resize_with(precincts.len(), Choice::default);
        for (choice, precinct) in self.choices.iter_mut().zip(precincts) {
            choice.precinct = precinct;
        }

        let common = self.find_common_coarseness(plan, bands, budget);
        self.refine_singly(plan, bands, budget, common);

        // One precinct might not be able to state the length of all the filler.
        let filler = budget - self.total_bytes();
        let count = self.choices.len();
        for (index, choice) in self.choices.iter_mut().enumerate() {
            choice.bytes += (filler + index) / count;
        }
        &self.choices
    }

    fn find_common_coarseness(&mut self, plan: &Plan, bands: &Bands, budget: usize) -> usize {
        let mut finest_possible = 0;
        let mut fitting = Coarseness::most(plan);
        while finest_possible < fitting {
            let middle = finest_possible.midpoint(fitting);
            self.set_all(plan, bands, middle);
            if self.total_bytes() <= budget {
                fitting = middle;
            } else {
                finest_possible = middle + 1;
            }
        }
        self.set_all(plan, bands, fitting);
        fitting
    }

    fn set_all(&mut self, plan: &Plan, bands: &Bands, coarseness: usize) {
        for index in 0..self.choices.len() {
            self.set(plan, index, Coarseness(coarseness));
            self.measure(plan, bands, index);
        }
    }

    /// Takes each precinct in turn one step finer, until none can go on.
    fn refine_singly(&mut self, plan: &Plan, bands: &Bands, budget: usize, common: usize) {
        let mut candidates: Vec<usize> = (0..self.choices.len()).collect();
        for finer in (0..common).rev() {
            candidates.retain(|&index| {
                self.change(plan, bands, index, Coarseness(finer));
                let fits = self.total_bytes() <= budget;
                if !fits {
                    self.change(plan, bands, index, Coarseness(finer + 1));
                }
                fits
            });
            if candidates.is_empty() {
                break;
            }
        }
    }

    /// Sets one precinct, and measures those whose size that changes.
    fn change(&mut self, plan: &Plan, bands: &Bands, index: usize, coarseness: Coarseness) {
        self.set(plan, index, coarseness);
        self.measure(plan, bands, index);
        if plan.predicts_counts && index + 1 < self.choices.len() {
            self.measure(plan, bands, index + 1);
        }
    }

    fn set(&mut self, plan: &Plan, index: usize, coarseness: Coarseness) {
        self.choices[index].quantization = coarseness.quantization(plan);
        self.choices[index].refinement = coarseness.refinement(plan);
    }

    fn total_bytes(&self) -> usize {
        self.choices.iter().map(|choice| choice.bytes).sum()
    }

    /// Brings the rest of a choice into line with its quantization, and with that of the precinct above.
    fn measure(&mut self, plan: &Plan, bands: &Bands, index: usize) {
        let (earlier, later) = self.choices.split_at_mut(index);
        let above = if plan.predicts_counts { earlier.last() } else { None };
        let choice = &mut later[0];

        choice.bands.clear();
        for (band, (weight, known)) in plan.header.weights.iter().zip(&mut self.known[index]).enumerate() {
            let truncation = weight.truncation(choice.quantization, choice.refinement);
            let truncation_above = above.map(|above| above.bands[band].truncation);
            let is_it =
                |coding: &&BandCoding| (coding.truncation, coding.truncation_above) == (truncation, truncation_above);

            if let Some(coding) = known.iter().rev().find(is_it) {
                choice.bands.push(*coding);
            } else {
                let mut coding = BandCoding { truncation, truncation_above, ..BandCoding::default() };
                self.meter.measure(plan, bands, choice.precinct, band, &mut coding);
                known.push(coding);
                choice.bands.push(coding);
            }
        }
        choice.add_up_packets(plan);
    }
}

/// The size of these precincts when they send nothing but flags.
pub fn least_bytes(plan: &Plan, precincts: Range<usize>) -> usize {
    let bytes_of = |precinct: usize| {
        let bands = plan.layout.bands.iter().map(|band| BandCoding::empty(band, precinct)).collect();
        let mut choice = Choice { precinct, bands, ..Choice::default() };
        choice.add_up_packets(plan);
        choice.bytes
    };
    precincts.map(bytes_of).sum()
}

impl Choice {
    /// Works out the size, and which packets have raw counts. Those are used wherever coded ones would be longer,
    /// and then for all lines of a band, as the standard requires of a codestream without per-packet raw mode.
    fn add_up_packets(&mut self, plan: &Plan) {
        let packets = &plan.layout.packets;
        let header_bytes = PacketFormat::of(&plan.header).bytes();
        self.bytes = plan.layout.precinct_header_bytes();
        self.is_raw.resize(packets.len(), false);

        for (index, packet) in packets.iter().enumerate().filter(|(_, packet)| packet.line == 0) {
            let mut coded_bytes = 0;
            let mut raw_bytes = 0;
            for line in 0..MOST_LINES {
                let mut bits = LineBits::default();
                for band in &self.bands[packet.bands.clone()] {
                    bits.add(band.lines[line]);
                }
                if bits.raw_counts > 0 {
                    coded_bytes += bits.flags.div_ceil(8) + bits.counts.div_ceil(8);
                    raw_bytes += bits.raw_counts.div_ceil(8);
                    self.bytes += header_bytes + (bits.data.div_ceil(8) + bits.signs.div_ceil(8)) as usize;
                }
            }
            self.is_raw[index] = raw_bytes < coded_bytes;
            self.bytes += raw_bytes.min(coded_bytes) as usize;
        }
    }

    /// Whether the packets of these bands have raw counts.
    pub fn has_raw_counts(&self, plan: &Plan, bands: &Range<usize>) -> bool {
        plan.layout.packets.iter().zip(&self.is_raw).any(|(packet, &is_raw)| is_raw && packet.bands == *bands)
    }
}
