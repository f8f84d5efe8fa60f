//! Writes a precinct as the rate control chose it (ISO/IEC 21122-1 annex C).

use super::Plan;
use super::analysis::Bands;
use super::bits::{self, Part};
use super::line::{self, BandLine};
use super::meter::BandCoding;
use super::rate::Choice;
use crate::jpegxs::bitplanes::{self, Word, Words, padded};
use crate::jpegxs::header::{GROUP, RUN, Signs};
use crate::jpegxs::layout::{Line, Packet, PacketFormat, PacketHeader};
use crate::jpegxs::quantizer::{self, Factors, ONE_REPETITION};

pub struct PrecinctWriter {
    flags: Part,
    counts: Part,
    data: Part,
    signs: Part,
    /// Scratch space for one line.
    planes: Vec<u8>,
    codes: Vec<u8>,
    factors: Vec<Factors>,
    words: Words,
    spare_words: Vec<Word>,
}

impl PrecinctWriter {
    pub fn new(plan: &Plan) -> PrecinctWriter {
        let groups = padded(plan.layout.shape.width.div_ceil(GROUP));
        // No group takes more than eight bytes in any part, and the header's modes take fewer than the bands.
        let part = || Part::new(8 * plan.layout.bands.iter().map(|band| band.groups()).sum::<usize>());
        PrecinctWriter {
            flags: part(),
            counts: part(),
            data: part(),
            signs: part(),
            planes: vec![0; groups],
            codes: vec![0; groups],
            factors: vec![[0; GROUP]; groups],
            words: Words::new(groups),
            spare_words: vec![[0; GROUP]; groups],
        }
    }

    /// Fills all of `output`.
    pub fn write(&mut self, plan: &Plan, bands: &Bands, choice: &Choice, mut output: &mut [u8]) {
        let header = &mut self.data;
        header.put((output.len() - plan.layout.precinct_header_bytes()) as u64, 24);
        header.put(choice.quantization.into(), 8);
        header.put(choice.refinement.into(), 8);
        for band in &choice.bands {
            header.put(band.mode.bits(), 2);
        }
        append(&mut output, header.finish());

        for packet in &plan.layout.packets {
            self.write_packet(plan, bands, choice, packet, &mut output);
        }
        output.fill(0);
    }

    fn write_packet(&mut self, plan: &Plan, bands: &Bands, choice: &Choice, packet: &Packet, output: &mut &mut [u8]) {
        let lines = plan.layout.lines_of(packet, choice.precinct);
        if lines.clone().next().is_none() {
            return;
        }

        let is_raw = choice.has_raw_counts(plan, &packet.bands);
        for line in lines {
            let coding = &choice.bands[line.band];
            let groups = plan.layout.bands[line.band].groups();
            let planes = bands.line(line).planes(coding.truncation, &mut self.planes);
            if is_raw {
                bits::write_raw_counts(&planes[..groups], coding.truncation, &mut self.counts);
            } else {
                self.write_coded_counts(bands, line, packet.line, groups, coding);
            }
            self.write_coefficients(bands.line(line), groups, coding.truncation, plan.header.signs);
        }

        let [flags, counts, data, signs] =
            [&mut self.flags, &mut self.counts, &mut self.data, &mut self.signs].map(Part::finish);
        let format = PacketFormat::of(&plan.header);
        let header =
            PacketHeader { is_raw, data_bytes: data.len(), count_bytes: counts.len(), sign_bytes: signs.len() };
        format.write(header, take(output, format.bytes()));
        for part in [flags, counts, data, signs] {
            append(output, part);
        }
    }

    fn write_coded_counts(
        &mut self,
        bands: &Bands,
        line: Line,
        line_in_precinct: usize,
        groups: usize,
        coding: &BandCoding,
    ) {
        let planes = &self.planes[..padded(groups)];
        if coding.mode.has_flags {
            bits::write_flags(&planes[..groups.next_multiple_of(RUN)], &mut self.flags);
        }

        let mut codes = planes;
        if let Some(truncation_above) = coding.truncation_above
            && coding.mode.is_predicted
        {
            let truncation_above = if line_in_precinct == 0 { truncation_above } else { coding.truncation };
            let above = bands.line(Line { row: line.row - 1, ..line }).planes(truncation_above, &mut self.codes);
            line::predict(planes, coding.truncation, truncation_above, above);
            codes = above;
        }
        bits::write_codes(&codes[..groups], planes, coding.mode.has_flags, &mut self.counts);
    }

    fn write_coefficients(&mut self, line: &BandLine, groups: usize, truncation: u8, signs: Signs) {
        let most_planes = bitplanes::most_planes(&self.planes[..padded(groups)]);
        if most_planes == 0 {
            return;
        }

        let groups = groups.next_multiple_of(RUN);
        let planes = &self.planes[..groups];
        quantizer::look_up(&ONE_REPETITION, planes, &mut self.factors);

        let low = &mut self.words.low[..groups];
        quantizer::quantize_low(&line.coefficients, &self.factors, truncation, low);
        bitplanes::values_to_planes(low);

        let mut high = None;
        if bitplanes::is_deep(most_planes) {
            let words = &mut self.words.high[..groups];
            quantizer::quantize_high(&line.coefficients, &self.factors, truncation, words);
            bitplanes::values_to_planes(words);
            high = Some(&*words);
        }

        if signs == Signs::Separate {
            bits::write_separate_signs(low, high, &mut self.spare_words[..groups], &mut self.signs);
        }
        let has_signs = signs == Signs::WithData;
        match high {
            Some(high) => bits::write_deep_planes(planes, has_signs, low, high, &mut self.data),
            None => bits::write_planes(planes, has_signs, low, &mut self.codes, &mut self.data),
        }
    }
}

fn take<'a>(output: &mut &'a mut [u8], bytes: usize) -> &'a mut [u8] {
    output.split_off_mut(..bytes).expect("the rate control has counted every byte")
}

fn append(output: &mut &mut [u8], bytes: &[u8]) {
    take(output, bytes.len()).copy_from_slice(bytes);
}
