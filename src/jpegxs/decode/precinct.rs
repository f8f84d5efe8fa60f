//! Reads the packets of a precinct into the coefficients of its bands (ISO/IEC 21122-1 annex C).

use super::Damaged;
use super::counts::{BandCounts, CountReader};
use super::data::{self, Bits};
use crate::jpegxs::bitplanes::{self, PADDING, Words};
use crate::jpegxs::header::{GROUP, Header, MOST_PLANES, Quantizer, RUN, Signs};
use crate::jpegxs::layout::{Layout, Line, Mode, PRECINCT_MODES_START, Packet, PacketFormat};
use crate::jpegxs::quantizer::{self, ALL_REPETITIONS, Factors, Scale, Values};
use crate::jpegxs::wavelet::Ring;
use byteorder::{BE, ByteOrder};

pub struct PrecinctReader {
    /// The coefficients of the last two precincts, by band.
    pub bands: Vec<Ring>,
    /// By column, then by band.
    counts: Vec<Vec<BandCounts>>,
    count_reader: CountReader,
    words: Words,
    factors: Vec<Factors>,
}

/// One precinct, and what its header says.
struct Precinct<'a> {
    header: &'a Header,
    layout: &'a Layout,
    /// From the top of the picture.
    index: usize,
    column: usize,
    quantization: u8,
    refinement: u8,
    modes: &'a [u8],
}

impl PrecinctReader {
    pub fn new(layout: &Layout) -> PrecinctReader {
        let column_counts = |column| layout.bands.iter().map(move |band| BandCounts::new(layout.span(band, column)));
        let most_groups = layout.shape.width.div_ceil(GROUP);
        PrecinctReader {
            bands: layout.bands.iter().map(|band| Ring::new(2 * band.lines, band.width + PADDING * GROUP)).collect(),
            counts: (0..layout.columns()).map(|column| column_counts(column).collect()).collect(),
            count_reader: CountReader::default(),
            words: Words::new(most_groups),
            factors: vec![[0; GROUP]; bitplanes::padded(most_groups)],
        }
    }

    /// Reads the precinct at the start of `bytes`, in every column, and returns what follows it.
    pub fn read<'a>(
        &mut self,
        header: &Header,
        layout: &Layout,
        index: usize,
        mut bytes: &'a [u8],
    ) -> Result<&'a [u8], Damaged> {
        for column in 0..layout.columns() {
            let head = take(&mut bytes, layout.precinct_header_bytes())?;
            let mut packets = take(&mut bytes, BE::read_u24(head) as usize)?;
            let modes = &head[PRECINCT_MODES_START..];
            let precinct =
                Precinct { header, layout, index, column, quantization: head[3], refinement: head[4], modes };

            for packet in &layout.packets {
                self.read_packet(&precinct, packet, &mut packets)?;
            }
        }
        Ok(bytes)
    }

    /// Stands in for a precinct that can't be read. Coefficients of zero make mid grey.
    pub fn clear(&mut self, layout: &Layout, precinct: usize) {
        for line in layout.packets.iter().flat_map(|packet| layout.lines_of(packet, precinct)) {
            self.bands[line.band].row_mut(line.row).fill(0);
        }
    }

    fn read_packet(&mut self, precinct: &Precinct, packet: &Packet, bytes: &mut &[u8]) -> Result<(), Damaged> {
        let lines = precinct.layout.lines_of(packet, precinct.index);
        if lines.clone().next().is_none() {
            return Ok(());
        }

        let format = PacketFormat::of(precinct.header);
        let head = format.read(take(bytes, format.bytes())?).ok_or(Damaged)?;
        let counts = &self.counts[precinct.column];
        let groups: usize = lines.clone().map(|line| counts[line.band].groups).sum();
        let flagged = lines.clone().filter(|line| !head.is_raw && Mode::read(precinct.modes, line.band).has_flags);
        let flag_bits: usize = flagged.map(|line| counts[line.band].groups.div_ceil(RUN)).sum();

        let mut flags = Bits::take(bytes, flag_bits.div_ceil(8))?;
        let count_bytes = take(bytes, head.count_bytes)?;
        let mut data = Bits::take(bytes, head.data_bytes)?;
        let mut signs = match precinct.header.signs {
            Signs::WithData => None,
            Signs::Separate => Some(Bits::take(bytes, head.sign_bytes)?),
        };

        if head.is_raw {
            self.count_reader.start_raw(count_bytes, groups, precinct.header.raw_count_bits);
        } else {
            self.count_reader.start_coded(count_bytes, groups);
        }

        let starts_slice = packet.line == 0 && precinct.index.is_multiple_of(precinct.layout.shape.slice_height);
        for line in lines {
            let counts = &mut self.counts[precinct.column][line.band];
            let mode = Mode::read(precinct.modes, line.band);
            let truncation = precinct.header.weights[line.band].truncation(precinct.quantization, precinct.refinement);
            if head.is_raw {
                self.count_reader.read_raw(truncation, counts)?;
            } else if mode.is_predicted && starts_slice {
                return Err(Damaged);
            } else {
                self.count_reader.read_coded(mode, precinct.header.run_mode, truncation, &mut flags, counts)?;
            }
            self.read_coefficients(precinct, line, &mut data, signs.as_mut())?;
        }

        if data.has_overrun() || signs.is_some_and(|signs| signs.has_overrun()) { Err(Damaged) } else { Ok(()) }
    }

    fn read_coefficients(
        &mut self,
        precinct: &Precinct,
        line: Line,
        data: &mut Bits,
        signs: Option<&mut Bits>,
    ) -> Result<(), Damaged> {
        let counts = &self.counts[precinct.column][line.band];
        let most_planes = bitplanes::most_planes(&counts.planes);
        if most_planes > MOST_PLANES - counts.truncation {
            return Err(Damaged);
        }

        // Whole runs may reach into the next column, which is read later, or into the row's padding.
        let groups = counts.groups.next_multiple_of(RUN);
        let planes = &counts.planes[..groups];
        let coefficients = &mut self.bands[line.band].row_mut(line.row)[counts.first_coefficient..][..groups * GROUP];
        if most_planes == 0 {
            coefficients.fill(0);
            return Ok(());
        }

        let low = &mut self.words.low[..groups];
        let mut high = bitplanes::is_deep(most_planes).then(|| &mut self.words.high[..groups]);
        data::read_values(planes, data, signs, low, high.as_deref_mut());

        let values = Values { low, high: high.as_deref() };
        let scale = Scale { truncation: counts.truncation, fraction_bits: precinct.header.fraction_bits };
        match precinct.header.quantizer {
            Quantizer::Deadzone => quantizer::dequantize_deadzone(values, scale, coefficients),
            Quantizer::Uniform => {
                quantizer::look_up(&ALL_REPETITIONS, planes, &mut self.factors);
                quantizer::dequantize_uniform(values, scale, &self.factors, coefficients);
            }
        }
        Ok(())
    }
}

fn take<'a>(bytes: &mut &'a [u8], length: usize) -> Result<&'a [u8], Damaged> {
    bytes.split_off(..length).ok_or(Damaged)
}
