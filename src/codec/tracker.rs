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
    /// By kind and id.
    sets: BTreeMap<(NalKind, u32), Vec<u8>>,
    /// Every different one so far; the active one last.
    pub sequences: Vec<Sequence>,
    redefined: bool,
    pub has_sets_in_band: bool,
    /// Of JPEG XS, whose codestreams don't say.
    pub is_bottom_first: bool,
    timecode: Option<Timecode>,
}

#[derive(Default)]
pub struct AccessUnit {
    pub is_key: bool,
    pub has_sequence: bool,
    /// The time of day of its timecode.
    pub time_of_day: Option<Nanos>,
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
        Format::Coded(CodedFormat {
            media_type: self.media_type.clone(),
            picture: self.picture.map(|picture| VideoFormat { rate, ..picture }),
        })
    }

    /// The `parameter_sets_flow_mode` of BCP-006-02 that the stream has kept to so far.
    pub fn flow_mode(&self) -> &'static str {
        let flow = |one: &Sequence| Sequence { id: 0, bit_rate: None, slices: Default::default(), ..one.clone() };
        match &self.sequences[..] {
            [] => "dynamic",
            [first, rest @ ..] if rest.iter().any(|other| flow(other) != flow(first)) => "dynamic",
            [_] if !self.redefined => "strict",
            _ => "static",
        }
    }

    /// Takes in a parameter set, from in band or out of it.
    pub fn add_set(&mut self, nal: &[u8]) -> Option<()> {
        let (codec, kind) =
            self.codec().map(|codec| (codec, codec.kind(nal))).filter(|_| nal.len() <= MAX_SET_BYTES)?;
        let is_active = |sequence: &Sequence| self.sets.get(&(kind, sequence.id)).is_some_and(|known| known == nal);
        let id = match kind {
            NalKind::Vps => *nal.get(2)? as u32 >> 4,
            NalKind::Pps => BitReader::new(&codec.body(nal, 4)).golomb_up_to(255)?,
            NalKind::Sps if self.sequences.last().is_some_and(is_active) => return Some(()),
            NalKind::Sps => {
                let sequence = codec.parse_sps(nal)?;
                (self.picture, self.stated_rate) =
                    (Some(sequence.picture(sequence.rate.unwrap_or(Rate::hz(25)))), sequence.rate);
                (self.parameters, self.capacity) = (sequence.parameters.clone(), profiles::capacity(codec, &sequence));
                self.sequences.retain(|known| *known != sequence);
                self.sequences.truncate(MOST_SEQUENCES);
                self.sequences.push(sequence);
                self.sequences.last()?.id
            }
            _ => return None,
        };
        self.redefined |= self.sets.insert((kind, id), nal.to_vec()).is_some_and(|earlier| earlier != nal);
        Some(())
    }

    /// `field` is that of a JPEG XS codestream, and `rate` the stream's frames a second.
    pub fn observe(&mut self, bytes: &[u8], field: u8, rate: Rate) -> AccessUnit {
        let mut seen = AccessUnit::default();
        let Some(codec) = self.codec() else {
            seen.is_key = match self.media_type.as_str() {
                jpegxs::MEDIA_TYPE => jpegxs::Header::parse(bytes).is_some_and(|header| {
                    header.name_profile(&mut self.parameters);
                    let of_fields = if self.is_bottom_first { Scan::BottomFirst } else { Scan::Interlaced };
                    self.picture = Some(header.picture(rate, if field > 0 { of_fields } else { Scan::Progressive }));
                    true
                }),
                MPEG_2_VIDEO => self.observe_mpeg_2(bytes).is_some(),
                _ => true,
            };
            return seen;
        };
        for (kind, nal) in annexb::leading_units(codec, bytes) {
            match kind {
                NalKind::Vps | NalKind::Sps | NalKind::Pps => self.has_sets_in_band |= self.add_set(nal).is_some(),
                NalKind::Sei => {
                    if let Some(timecode) =
                        self.sequences.last().and_then(|sequence| sei::timecode(codec, nal, sequence, self.timecode))
                    {
                        (self.timecode, seen.time_of_day) = (Some(timecode), Some(rate.time_of(timecode.count(rate))));
                    }
                }
                _ => {}
            }
            seen.has_sequence |= kind == NalKind::Sps;
            // Broadcast encoders often start a group of pictures with parameter sets and no IDR.
            seen.is_key = kind == NalKind::KeySlice || (kind == NalKind::Slice && seen.has_sequence);
        }
        seen
    }

    fn observe_mpeg_2(&mut self, bytes: &[u8]) -> Option<()> {
        let (picture, capacity) = mpeg2::parse_sequence(bytes)?;
        (self.picture, self.stated_rate, self.capacity) = (Some(picture), Some(picture.rate), capacity);
        Some(())
    }

    /// A key frame that lacks parameter sets, with the known ones put in.
    pub fn completed(&self, bytes: &[u8], seen: &AccessUnit) -> Option<Vec<u8>> {
        (seen.is_key && !seen.has_sequence && self.codec().is_some()).then(|| self.with_sets(bytes))
    }

    /// The access unit with the known parameter sets put in after its delimiter.
    pub fn with_sets(&self, bytes: &[u8]) -> Vec<u8> {
        let starts_with_delimiter = self.codec().is_some_and(|codec| {
            annexb::leading_units(codec, bytes).next().is_some_and(|(kind, _)| kind == NalKind::Delimiter)
        });
        let after = |start: usize| annexb::next_start(&bytes[start..]).map(|next| start + next - 3);
        let cut = annexb::next_start(bytes)
            .filter(|_| starts_with_delimiter)
            .and_then(after)
            .map_or(0, |cut| cut - (bytes[cut - 1] == 0) as usize);
        let mut whole = bytes[..cut].to_vec();
        self.sets.values().for_each(|set| annexb::append(&mut whole, set));
        whole.extend_from_slice(&bytes[cut..]);
        whole
    }

    /// Marks an essence's key frames and gives it the format that its units have. Returns the time of day at the
    /// element's COT, if a unit has timecode.
    pub fn apply(&mut self, essence: &mut Essence, rate: Rate) -> Option<Nanos> {
        let seen: Vec<AccessUnit> =
            essence.unit_payloads().map(|(unit, bytes)| self.observe(bytes, unit.field, rate)).collect();
        essence.units.iter_mut().zip(&seen).for_each(|(unit, seen)| unit.key = seen.is_key);
        if self.picture.is_some() {
            essence.format = self.format(rate);
        }
        self.parameters.0.iter().for_each(|(name, value)| essence.parameters.set(name, value));
        essence.units.iter().zip(&seen).find_map(|(unit, seen)| Some(seen.time_of_day? - unit.offset))
    }
}
