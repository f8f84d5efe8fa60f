//! Follows a compressed stream, access unit by access unit: its format, parameter sets, key frames and timecode.

use super::{Capacity, NalCodec, NalKind, Sequence, annexb, jpegxs, mpeg2, profiles, sei};
use crate::bits::BitReader;
use crate::essence::timecode::Timecode;
use crate::essence::{CodedFormat, Essence, Format, Parameters, Scan, VideoFormat};
use crate::time::{Nanos, Rate};
use std::collections::BTreeMap;

pub const MPEG_2_VIDEO: &str = "video/MPV";
const MOST_SEQUENCES: usize = 16;
const MAX_SET_BYTES: usize = 4096;
/// Stands in the format of a stream that states no rate.
const USUAL_RATE: Rate = Rate::hz(25);

#[derive(Clone, Default)]
pub struct Tracker {
    pub media_type: String,
    /// The last one's. Its rate is the stream's own only where [`Tracker::stated_rate`] says so.
    pub picture: Option<VideoFormat>,
    pub stated_rate: Option<Rate>,
    /// What the stream says of itself.
    pub parameters: Parameters,
    /// Of the decoder that its headers call for.
    pub capacity: Option<Capacity>,
    /// Parameter sets, by kind and id.
    sets: BTreeMap<(NalKind, u32), Vec<u8>>,
    /// Every different one so far; the active one last.
    pub sequences: Vec<Sequence>,
    /// A parameter set has replaced another of its id.
    is_redefined: bool,
    pub has_sets_in_band: bool,
    /// Of JPEG XS, whose codestreams don't say.
    pub arrangement: jpegxs::Arrangement,
    timecode: Option<Timecode>,
}

/// What the headers of one access unit say.
#[derive(Default)]
pub struct Observed {
    pub is_key: bool,
    pub has_sequence: bool,
    /// The time of day of its timecode.
    pub time_of_day: Option<Nanos>,
}

/// The hypothetical reference decoder that a stream was encoded for.
#[derive(Clone, Copy)]
pub struct Hrd {
    pub bit_rate: u64,
    pub buffer_bits: u64,
}

impl Tracker {
    pub fn new(media_type: &str) -> Tracker {
        Tracker { media_type: media_type.into(), ..Tracker::default() }
    }

    pub fn codec(&self) -> Option<NalCodec> {
        NalCodec::of_encoding(&self.media_type)
    }

    pub fn sets(&self) -> Vec<Vec<u8>> {
        self.sets.values().cloned().collect()
    }

    pub fn format(&self, rate: Rate) -> Format {
        Format::Coded(CodedFormat::new(&self.media_type, self.picture.map(|picture| VideoFormat { rate, ..picture })))
    }

    pub fn hrd(&self) -> Option<Hrd> {
        let sequence = self.sequences.last()?;
        Some(Hrd { bit_rate: sequence.bit_rate?.bits_a_second, buffer_bits: sequence.buffer_bits })
    }

    /// The `parameter_sets_flow_mode` of BCP-006-02 that the stream has kept to so far.
    pub fn flow_mode(&self) -> &'static str {
        let as_a_flow = |one: &Sequence| Sequence {
            id: 0,
            bit_rate: None,
            buffer_bits: 0,
            slices: Default::default(),
            ..one.clone()
        };
        match &self.sequences[..] {
            [] => "dynamic",
            [first, rest @ ..] if rest.iter().any(|other| as_a_flow(other) != as_a_flow(first)) => "dynamic",
            [_] if !self.is_redefined => "strict",
            _ => "static",
        }
    }

    /// Takes in a parameter set, from in band or out of it. `None` if it is not one.
    pub fn add_set(&mut self, nal: &[u8]) -> Option<()> {
        let codec = self.codec()?;
        let kind = codec.kind(nal);
        let id = match kind {
            _ if nal.len() > MAX_SET_BYTES => return None,
            NalKind::Vps => u32::from(nal.get(2)? >> 4),
            NalKind::Pps => BitReader::new(&codec.body(nal, 4)).golomb_up_to(255)?,
            NalKind::Sps if self.is_active_sps(nal) => return Some(()),
            NalKind::Sps => self.activate(codec, codec.parse_sps(nal)?),
            _ => return None,
        };

        let earlier = self.sets.insert((kind, id), nal.to_vec());
        self.is_redefined |= earlier.is_some_and(|earlier| earlier != nal);
        Some(())
    }

    fn is_active_sps(&self, nal: &[u8]) -> bool {
        let active = self.sequences.last().and_then(|sequence| self.sets.get(&(NalKind::Sps, sequence.id)));
        active.is_some_and(|active| active == nal)
    }

    /// Gives its id.
    fn activate(&mut self, codec: NalCodec, sequence: Sequence) -> u32 {
        self.picture = Some(sequence.picture(sequence.rate.unwrap_or(USUAL_RATE)));
        self.stated_rate = sequence.rate;
        self.parameters = sequence.parameters.clone();
        self.capacity = profiles::capacity(codec, &sequence);

        let id = sequence.id;
        self.sequences.retain(|known| *known != sequence);
        self.sequences.truncate(MOST_SEQUENCES);
        self.sequences.push(sequence);
        id
    }

    /// `field` is that of a JPEG XS codestream, and `rate` the stream's frames a second.
    pub fn observe(&mut self, bytes: &[u8], field: u8, rate: Rate) -> Observed {
        let is_key = match (self.codec(), self.media_type.as_str()) {
            (Some(codec), _) => return self.observe_nal_units(codec, bytes, rate),
            (None, jpegxs::MEDIA_TYPE) => self.observe_jpeg_xs(bytes, field, rate),
            (None, MPEG_2_VIDEO) => self.observe_mpeg_2(bytes),
            (None, _) => true,
        };
        Observed { is_key, ..Observed::default() }
    }

    fn observe_nal_units(&mut self, codec: NalCodec, bytes: &[u8], rate: Rate) -> Observed {
        let mut observed = Observed::default();
        for (kind, nal) in annexb::leading_units(codec, bytes) {
            match kind {
                NalKind::Vps | NalKind::Sps | NalKind::Pps => {
                    self.has_sets_in_band |= self.add_set(nal).is_some();
                    observed.has_sequence |= kind == NalKind::Sps;
                }
                NalKind::Sei => {
                    let active = self.sequences.last();
                    if let Some(timecode) = active.and_then(|active| sei::timecode(codec, nal, active, self.timecode)) {
                        self.timecode = Some(timecode);
                        observed.time_of_day = Some(rate.time_of(timecode.count(rate)));
                    }
                }
                NalKind::KeySlice => observed.is_key = true,
                // Broadcast encoders often start a group of pictures with parameter sets and no IDR.
                NalKind::Slice => observed.is_key = observed.has_sequence,
                NalKind::Delimiter | NalKind::Other => {}
            }
        }
        observed
    }

    /// Tells whether it has a header.
    fn observe_jpeg_xs(&mut self, codestream: &[u8], field: u8, rate: Rate) -> bool {
        let Some(header) = jpegxs::Header::parse(codestream) else { return false };
        let scan = if field == 0 { Scan::Progressive } else { Scan::Interlaced };
        header.name_profile(&mut self.parameters);
        self.picture = Some(self.arrangement.apply(header.picture(rate, scan)));
        true
    }

    /// Tells whether it has a sequence header.
    fn observe_mpeg_2(&mut self, bytes: &[u8]) -> bool {
        let Some(sequence) = mpeg2::parse_sequence(bytes) else { return false };
        self.picture = Some(sequence.picture);
        self.stated_rate = Some(sequence.picture.rate);
        self.capacity = sequence.capacity;
        true
    }

    /// A key frame that lacks parameter sets, with the known ones put in.
    pub fn completed(&self, bytes: &[u8], observed: &Observed) -> Option<Vec<u8>> {
        (observed.is_key && !observed.has_sequence && self.codec().is_some()).then(|| self.with_sets(bytes))
    }

    /// The access unit with the known parameter sets put in after its delimiter.
    pub fn with_sets(&self, bytes: &[u8]) -> Vec<u8> {
        let (delimiter, rest) = bytes.split_at(self.delimiter_length(bytes).unwrap_or(0));
        let mut whole = delimiter.to_vec();
        for set in self.sets.values() {
            annexb::append(&mut whole, set);
        }
        whole.extend_from_slice(rest);
        whole
    }

    /// With its start code, if the access unit starts with one and has more.
    fn delimiter_length(&self, bytes: &[u8]) -> Option<usize> {
        let start = annexb::next_start(bytes)?;
        if self.codec()?.kind(&bytes[start..]) != NalKind::Delimiter {
            return None;
        }
        let next = start + annexb::next_start(&bytes[start..])? - 3;
        Some(if bytes[next - 1] == 0 { next - 1 } else { next })
    }

    /// Marks an essence's key frames and gives it the format that its units have. Returns the time of day at the
    /// element's COT, if a unit has timecode.
    pub fn apply(&mut self, essence: &mut Essence, rate: Rate) -> Option<Nanos> {
        let observed: Vec<Observed> =
            essence.unit_payloads().map(|(unit, bytes)| self.observe(bytes, unit.field, rate)).collect();
        for (unit, observed) in essence.units.iter_mut().zip(&observed) {
            unit.key = observed.is_key;
        }

        if self.picture.is_some() {
            essence.format = self.format(rate);
        }
        for (name, value) in self.parameters.iter() {
            essence.parameters.set(name, value);
        }
        essence.units.iter().zip(&observed).find_map(|(unit, observed)| Some(observed.time_of_day? - unit.offset))
    }
}
