//! What the description of compressed video says beyond its picture: parameter sets (RFC 6184 section 8.1, RFC 7798
//! section 7.1), profiles, and the modes of AMWA BCP-006-01 and BCP-006-02.

use super::Media;
use crate::codec::profiles::{self, ProfileLevel};
use crate::codec::tracker::Tracker;
use crate::codec::{NalCodec, NalKind, Sequence};
use crate::error::Result;
use crate::essence::Parameters;
use crate::time::{Nanos, SECOND};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

/// A format parameter that lists parameter sets in Base64.
struct SetList {
    name: &'static str,
    codec: NalCodec,
    kinds: &'static [NalKind],
}

const SET_LISTS: [SetList; 4] = [
    SetList { name: "sprop-parameter-sets", codec: NalCodec::H264, kinds: &[NalKind::Sps, NalKind::Pps] },
    SetList { name: "sprop-vps", codec: NalCodec::H265, kinds: &[NalKind::Vps] },
    SetList { name: "sprop-sps", codec: NalCodec::H265, kinds: &[NalKind::Sps] },
    SetList { name: "sprop-pps", codec: NalCodec::H265, kinds: &[NalKind::Pps] },
];

/// RFC 9134 section 7.1. An NMOS Flow has them under the same names.
pub const JPEG_XS_PROFILE_PARAMETERS: [&str; 3] = ["profile", "level", "sublevel"];

/// Of a packet of the standard size, the bytes of essence.
const ESSENCE_BYTES: u128 = 1436;
/// The same packet with its IP, UDP, RTP and payload headers.
const PACKET_BYTES: u128 = 1480;

/// The essence's share of a transport's bit rate.
pub fn without_headers(bit_rate: u64) -> u64 {
    (u128::from(bit_rate) * ESSENCE_BYTES).div_ceil(PACKET_BYTES) as u64
}

/// The bit rate of the transport that carries an essence.
pub fn with_headers(bit_rate: u64) -> u64 {
    (u128::from(bit_rate) * PACKET_BYTES / ESSENCE_BYTES) as u64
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

fn set_lists(parameters: &Parameters) -> impl Iterator<Item = &str> {
    SET_LISTS.iter().filter_map(|list| parameters.get(list.name))
}

fn decode_set(base64: &str) -> Option<Vec<u8>> {
    let bytes = STANDARD_NO_PAD.decode(base64.trim_end_matches('=')).ok()?;
    // Some cameras leave the start code in.
    let set = bytes.strip_prefix(&[0, 0, 0, 1]).unwrap_or(&bytes);
    if set.is_empty() { None } else { Some(set.to_vec()) }
}

/// The parameter sets that are given out of band.
pub fn parameter_sets(parameters: &Parameters) -> Vec<Vec<u8>> {
    set_lists(parameters).flat_map(|list| list.split(',')).filter_map(decode_set).collect()
}

/// States `sets` out of band. A last comma says that sets come in band as well (BCP-006-02).
pub fn set_parameter_sets(codec: NalCodec, sets: &[Vec<u8>], is_also_in_band: bool, parameters: &mut Parameters) {
    for list in SET_LISTS.iter().filter(|list| list.codec == codec) {
        let own = sets.iter().filter(|set| list.kinds.contains(&codec.kind(set)));
        let mut value = own.map(|set| STANDARD.encode(set)).collect::<Vec<_>>().join(",");
        if value.is_empty() {
            continue;
        }

        if is_also_in_band && list.kinds.contains(&NalKind::Pps) {
            value.push(',');
        }
        parameters.set(list.name, value);
    }
}

impl Media {
    /// H.264 or H.265, if it is one of them.
    pub fn codec(&self) -> Option<NalCodec> {
        NalCodec::of_encoding(self.encoding)
    }

    /// What the parameter sets of the description say.
    pub fn tracker(&self) -> Tracker {
        tracker_of(self.codec().map_or("", NalCodec::media_type), &self.parameters)
    }

    /// The sequence parameter sets of the description.
    pub fn sequences(&self) -> Vec<Sequence> {
        self.tracker().sequences
    }

    /// A parameter, or failing that what the first sequence parameter set says of it.
    pub fn parameter_or_sps(&self, name: &str) -> Option<String> {
        if let Some(own) = self.parameters.get(name) {
            return Some(own.into());
        }
        self.sequences().first()?.parameters.get(name).map(String::from)
    }

    /// The SDP's own parameters win over those of the sequence parameter set.
    pub fn profile_level(&self, codec: NalCodec) -> Result<ProfileLevel> {
        let mut parameters = self.sequences().into_iter().next().unwrap_or_default().parameters;
        for (name, value) in self.parameters.iter() {
            parameters.set(name, value);
        }
        profiles::from_parameters(codec, &parameters)
    }

    /// The Sender attribute of that name in BCP-006-02.
    pub fn parameter_sets_transport_mode(&self) -> &'static str {
        let lists: Vec<&str> = set_lists(&self.parameters).filter(|list| !list.is_empty()).collect();
        if lists.is_empty() {
            "in_band"
        } else if lists.iter().any(|list| list.ends_with(',')) {
            "in_and_out_of_band"
        } else {
            "out_of_band"
        }
    }

    /// The Sender attribute of that name in BCP-006-02.
    pub fn parameter_sets_flow_mode(&self) -> &'static str {
        match self.seen.flow_mode {
            Some(seen) => seen,
            None if self.parameter_sets_transport_mode() == "out_of_band" => self.tracker().flow_mode(),
            // Sets that may yet come in band can say anything.
            None => "dynamic",
        }
    }

    /// The Sender attribute of that name in BCP-006-01 and BCP-006-02.
    pub fn packet_transmission_mode(&self) -> Option<&'static str> {
        self.format()?.transmission_mode(&self.parameters)
    }

    /// Adds what was seen of a compressed stream: its parameter sets or its profile, and `bytes` in `duration`.
    pub fn note_coded(&mut self, tracker: &Tracker, bytes: u64, duration: Nanos) {
        let bit_rate = (bytes as f64 * (8 * SECOND) as f64 / duration.max(1) as f64).round() as u64;
        self.seen.bit_rate = Some(bit_rate);

        if self.encoding == "jxsv" {
            self.bandwidth = Some(with_headers(bit_rate).div_ceil(1000));
            self.note_jpeg_xs_profile(&tracker.parameters);
        }
        if let Some(codec) = tracker.codec()
            && tracker.has_sets_in_band
        {
            self.seen.flow_mode = Some(tracker.flow_mode());
            set_parameter_sets(codec, &tracker.sets(), true, &mut self.parameters);
        }
    }

    /// Takes the profile, level and sublevel that a JPEG XS codestream's header states.
    pub fn note_jpeg_xs_profile(&mut self, of_codestream: &Parameters) {
        for name in JPEG_XS_PROFILE_PARAMETERS {
            if let Some(value) = of_codestream.get(name) {
                self.parameters.set(name, value);
            }
        }
    }
}
