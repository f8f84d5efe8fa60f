//! What the description of H.264 or H.265 says beyond its parameters: parameter sets and the modes of BCP-006-02.

use super::Media;
use crate::codec::profiles::{self, ProfileLevel};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, Sequence};
use crate::error::Result;
use crate::essence::Parameters;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

const SET_PARAMETERS: [&str; 4] = ["sprop-parameter-sets", "sprop-vps", "sprop-sps", "sprop-pps"];

/// Of a packet of the standard size, the bytes of essence and the bytes in all.
const PACKET: (u128, u128) = (1436, 1480);

/// The essence's share of a transport's bit rate.
pub fn without_headers(bit_rate: u64) -> u64 {
    (bit_rate as u128 * PACKET.0).div_ceil(PACKET.1) as u64
}

pub fn with_headers(bit_rate: u64) -> u64 {
    (bit_rate as u128 * PACKET.1 / PACKET.0) as u64
}

/// Whether a format parameter says how essence is put in packets, or gives its parameter sets.
pub fn is_of_packets(name: &str) -> bool {
    ["sprop-", "packet", "transmode"].iter().any(|start| name.starts_with(start))
}

/// What the parameter sets that are given out of band say.
pub fn tracker_of(media_type: &str, parameters: &Parameters) -> Tracker {
    let mut tracker = Tracker::new(media_type);
    for set in parameter_sets(parameters) {
        tracker.add_set(&set);
    }
    tracker
}

/// The parameter sets that are given out of band.
pub fn parameter_sets(parameters: &Parameters) -> Vec<Vec<u8>> {
    let encoded = SET_PARAMETERS.iter().filter_map(|name| parameters.get(name)).flat_map(|list| list.split(','));
    let sets = encoded.filter_map(|set| STANDARD_NO_PAD.decode(set.trim_end_matches('=')).ok());
    // Some cameras leave the start code in.
    sets.map(|set| set.strip_prefix(&[0, 0, 0, 1]).unwrap_or(&set).to_vec()).filter(|set| !set.is_empty()).collect()
}

/// States `sets` out of band. A last comma says that sets come in band as well.
pub fn set_parameter_sets(codec: NalCodec, sets: &[Vec<u8>], is_also_in_band: bool, parameters: &mut Parameters) {
    let groups: &[(&str, &[NalKind])] = match codec {
        NalCodec::H264 => &[(SET_PARAMETERS[0], &[NalKind::Sps, NalKind::Pps])],
        NalCodec::H265 => &[
            (SET_PARAMETERS[1], &[NalKind::Vps]),
            (SET_PARAMETERS[2], &[NalKind::Sps]),
            (SET_PARAMETERS[3], &[NalKind::Pps]),
        ],
    };
    for (name, kinds) in groups {
        let list: Vec<String> =
            sets.iter().filter(|set| kinds.contains(&codec.kind(set))).map(|set| STANDARD.encode(set)).collect();
        if !list.is_empty() {
            parameters
                .set(name, list.join(",") + if is_also_in_band && kinds.contains(&NalKind::Pps) { "," } else { "" });
        }
    }
}

impl Media {
    pub fn codec(&self) -> Option<NalCodec> {
        NalCodec::of_encoding(self.encoding)
    }

    /// What the parameter sets of the description say.
    pub fn tracker(&self) -> Tracker {
        tracker_of(self.codec().map_or("", NalCodec::media_type), &self.parameters)
    }

    pub fn sequences(&self) -> Vec<Sequence> {
        self.tracker().sequences
    }

    /// A parameter, or failing that what the first sequence parameter set says of it.
    pub fn parameter_or_sps(&self, name: &str) -> Option<String> {
        self.parameters
            .get(name)
            .map(String::from)
            .or_else(|| self.sequences().first()?.parameters.get(name).map(String::from))
    }

    /// The SDP's own parameters win over those of the sequence parameter set.
    pub fn profile_level(&self, codec: NalCodec) -> Result<ProfileLevel> {
        let mut parameters = self.sequences().into_iter().next().unwrap_or_default().parameters;
        self.parameters.0.iter().for_each(|(name, value)| parameters.set(name, value));
        profiles::from_parameters(codec, &parameters)
    }

    pub fn parameter_sets_transport_mode(&self) -> &'static str {
        let mut lists = SET_PARAMETERS
            .iter()
            .filter_map(|name| self.parameters.get(name))
            .filter(|list| !list.is_empty())
            .peekable();
        match lists.peek().is_some() {
            false => "in_band",
            true if lists.any(|list| list.ends_with(',')) => "in_and_out_of_band",
            true => "out_of_band",
        }
    }

    /// Sets that may yet come in band can say anything, unless the stream itself was seen.
    pub fn parameter_sets_flow_mode(&self) -> &'static str {
        let declared = || (self.parameter_sets_transport_mode() == "out_of_band").then(|| self.tracker().flow_mode());
        self.seen.flow_mode.or_else(declared).unwrap_or("dynamic")
    }

    /// Adds what was seen of a compressed stream: its parameter sets, and `bytes` in `duration`.
    pub fn note_coded(&mut self, tracker: &Tracker, bytes: u64, duration: crate::time::Nanos) {
        let bit_rate = (bytes as f64 * 8e9 / duration.max(1) as f64).round() as u64;
        self.seen.bit_rate = Some(bit_rate);
        if self.encoding == "jxsv" {
            self.bandwidth = Some(with_headers(bit_rate).div_ceil(1000));
            self.note_jpeg_xs_profile(&tracker.parameters);
        }
        if let Some(codec) = tracker.codec().filter(|_| tracker.has_sets_in_band) {
            self.seen.flow_mode = Some(tracker.flow_mode());
            set_parameter_sets(codec, &tracker.sets(), true, &mut self.parameters);
        }
    }

    /// Takes the profile, level and sublevel that a JPEG XS codestream's header states (RFC 9134 section 7.1).
    pub fn note_jpeg_xs_profile(&mut self, of_codestream: &Parameters) {
        for name in ["profile", "level", "sublevel"] {
            if let Some(value) = of_codestream.get(name) {
                self.parameters.set(name, value);
            }
        }
    }

    pub fn packet_transmission_mode(&self) -> Option<&'static str> {
        let value = |name| self.parameters.get(name).unwrap_or("0");
        Some(match (self.encoding, value("packetization-mode"), value("packetmode")) {
            ("H264", "1", ..) => "non_interleaved_nal_units",
            ("H264", "2", ..) => "interleaved_nal_units",
            ("H264", ..) => "single_nal_unit",
            ("H265", ..) if value("sprop-max-don-diff") == "0" => "non_interleaved_nal_units",
            ("H265", ..) => "interleaved_nal_units",
            ("jxsv", _, "0") => "codestream",
            ("jxsv", ..) if self.parameters.get("transmode") == Some("0") => "slice_out_of_order",
            ("jxsv", ..) => "slice_sequential",
            _ => return None,
        })
    }
}
