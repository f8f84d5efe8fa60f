//! The description of one essence: an SDP media section, or the several sections of an ST 2022-7 group.
//!
//! This is the model, which the payload formats fill in. `descriptions` reads and writes it as SDP and as JSON.

pub mod coded;
mod leg;
pub mod media_clock;
mod names;
mod of_essence;
pub mod sender;
pub mod source_filter;
pub mod stated;

pub use leg::{Leg, default_destination};
pub use names::{
    DIRECTIONS, OF_TRANSPORT, encoding_name, format_milliseconds, in_milliseconds, is_own_parameter,
    is_standard_parameter, parameter_name, protocol_name,
};
pub use stated::Stated;

use super::StreamKind;
use super::formats::{Content, PayloadFormat};
use crate::element::Gmid;
use crate::essence::{AudioFormat, Kind, Parameters};
use crate::time::Nanos;
use source_filter::{FilterMode, filtered_sources};
use std::net::IpAddr;

/// The RTP clock of video and ancillary data.
pub const VIDEO_CLOCK_RATE: u32 = 90_000;
/// The static payload type of an MPEG transport stream (RFC 3551 section 6).
pub const MP2T_PAYLOAD_TYPE: u8 = 33;

/// One essence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Media {
    /// As [`encoding_name`] spells it.
    pub encoding: &'static str,
    pub clock_rate: u32,
    pub channels: Option<u16>,
    /// Every format parameter, under the names of [`parameter_name`].
    pub parameters: Parameters,
    /// The sound in one packet.
    pub ptime: Option<Nanos>,
    /// Unless it is RTP/AVP.
    pub protocol: Option<&'static str>,
    /// That of its session, where it has none among its own attributes.
    pub direction: Option<&'static str>,
    /// In kilobits a second.
    pub bandwidth: Option<u64>,
    /// The values of `a=ts-refclk`.
    pub reference_clocks: Vec<String>,
    /// The value of `a=mediaclk`.
    pub media_clock: Option<String>,
    /// SDP attributes with no other place, as written after `a=`.
    pub attributes: Vec<String>,
    pub legs: Vec<Leg>,
    /// The file and line that it came from.
    pub place: String,
    pub seen: Seen,
}

/// What only the essence itself can show.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    /// The most in one frame.
    pub anc_words: u64,
    /// In bits a second.
    pub bit_rate: Option<u64>,
    /// The `parameter_sets_flow_mode` of BCP-006-02.
    pub flow_mode: Option<&'static str>,
    /// Of interlaced video. SDP can't say.
    pub is_bottom_first: Option<bool>,
}

impl Media {
    pub fn format(&self) -> Option<&'static dyn PayloadFormat> {
        StreamKind::of_encoding(self.encoding).format()
    }

    pub fn kind(&self) -> Kind {
        match self.format().map(PayloadFormat::content) {
            Some(Content::Sound) => Kind::Audio,
            Some(Content::Data) => Kind::Data,
            Some(Content::Pictures | Content::GroupsOfPictures) | None => Kind::Video,
        }
    }

    /// The top-level media type, which for ancillary data and transport streams is `video` too.
    pub fn top_level_type(&self) -> &'static str {
        if self.kind() == Kind::Audio { "audio" } else { "video" }
    }

    pub fn is_transport_stream(&self) -> bool {
        self.encoding == "MP2T"
    }

    pub fn default_payload_type(&self) -> u8 {
        match self.kind() {
            _ if self.is_transport_stream() => MP2T_PAYLOAD_TYPE,
            Kind::Video => 96,
            Kind::Audio => 97,
            Kind::Data => 100,
        }
    }

    /// The format of the sound, if it is sound.
    pub fn audio(&self) -> Option<AudioFormat> {
        AudioFormat::of_encoding(self.encoding, self.clock_rate, self.channels.unwrap_or(1))
    }

    /// The DID and SDID of each kind of ancillary data that is listed as `DID_SDID={0x61,0x01}`.
    pub fn anc_identifiers(&self) -> Vec<(u8, u8)> {
        let byte = |hex: &str| u8::from_str_radix(hex.trim().to_ascii_lowercase().trim_start_matches("0x"), 16).ok();
        let pair = |value: &str| {
            let (did, sdid) = value.trim_matches(['{', '}']).split_once(',')?;
            Some((byte(did)?, byte(sdid)?))
        };

        let listed = self.parameters.iter().filter(|&(name, _)| name == "DID_SDID");
        listed.filter_map(|(_, value)| pair(value)).collect()
    }

    /// The first grandmaster or MAC address among the reference clocks (RFC 7273 section 4.8).
    pub fn reference(&self) -> Option<media_clock::Reference> {
        self.reference_clocks.iter().find_map(|clock| media_clock::parse(clock))
    }

    pub fn gmid(&self) -> Option<Gmid> {
        self.reference().map(|reference| reference.gmid)
    }

    /// The RTP timestamp at the epoch, where `a=mediaclk:direct=` states one (RFC 7273 section 5.2).
    pub fn stated_timestamp_offset(&self) -> Option<u32> {
        let offset = self.media_clock.as_deref()?.split(' ').find_map(|word| word.strip_prefix("direct="))?;
        // An offset of more than 32 bits wraps, as the timestamps do.
        offset.parse::<u64>().ok().map(|offset| offset as u32)
    }

    /// The RTP timestamp at the epoch: 0, as ST 2110-10 has it, unless another is stated.
    pub fn timestamp_offset(&self) -> u32 {
        self.stated_timestamp_offset().unwrap_or(0)
    }

    /// A leg's own attributes, or else those of the essence.
    pub fn attributes_of<'a>(&'a self, leg: &'a Leg) -> &'a [String] {
        leg.attributes.as_ref().unwrap_or(&self.attributes)
    }

    /// The senders that the `a=source-filter: excl` lines among a leg's attributes name.
    pub fn excluded_sources(&self, leg: &Leg) -> Vec<IpAddr> {
        let filters = self.attributes_of(leg).iter().filter_map(|line| line.strip_prefix("source-filter:"));
        filtered_sources(filters, FilterMode::Exclude, leg.address)
    }

    /// Gives each leg the exclusions and the direction that its attributes state.
    pub fn apply_attributes_to_legs(&mut self) {
        for index in 0..self.legs.len() {
            let attributes = self.attributes_of(&self.legs[index]);
            let own = DIRECTIONS.into_iter().find(|name| attributes.iter().any(|line| line == name));

            self.legs[index].is_inactive = own.or(self.direction) == Some("inactive");
            self.legs[index].excluded = self.excluded_sources(&self.legs[index]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_direct_media_clock_states_an_offset() {
        for (clock, offset) in [
            ("direct=963214424", Some(963_214_424)),
            ("direct=4294967297 rate=1000/1001", Some(1)),
            ("id=abc direct=7", Some(7)),
            ("direct", None),
            ("sender", None),
        ] {
            let media = Media { media_clock: Some(clock.into()), ..Media::default() };
            assert_eq!(media.stated_timestamp_offset(), offset, "{clock}");
        }
    }
}
