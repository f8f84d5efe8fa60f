//! The closed lists that a port is described with, and their names in NMOS.

use crate::essence::Kind;
use crate::io::link::parameters;
use crate::rtp::pacing::{SENDER_TYPES, WIDE};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Sender,
    Receiver,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Role::Sender => "sender",
            Role::Receiver => "receiver",
        }
    }

    pub fn other(self) -> Role {
        match self {
            Role::Sender => Role::Receiver,
            Role::Receiver => Role::Sender,
        }
    }

    /// As a path of the APIs names it.
    pub fn of_plural(word: &str) -> Option<Role> {
        match word {
            "senders" => Some(Role::Sender),
            "receivers" => Some(Role::Receiver),
            _ => None,
        }
    }

    /// The key that names the other end of a connection.
    pub fn peer_key(self) -> &'static str {
        match self {
            Role::Sender => "receiver_id",
            Role::Receiver => "sender_id",
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    #[default]
    Rtp,
    Tcp,
    Shm,
}

impl Transport {
    pub fn urn(self) -> &'static str {
        match self {
            Transport::Rtp => "urn:x-nmos:transport:rtp",
            Transport::Tcp => parameters::TCP,
            Transport::Shm => parameters::SHM,
        }
    }

    pub fn file_type(self) -> &'static str {
        match self {
            Transport::Rtp => "application/sdp",
            Transport::Tcp | Transport::Shm => "application/x-vsf-gccg",
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Video,
    Audio,
    #[serde(alias = "anc")]
    Data,
    Mux,
}

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Format::Video => "video",
            Format::Audio => "audio",
            Format::Data => "data",
            Format::Mux => "mux",
        }
    }

    pub fn urn(self) -> String {
        format!("urn:x-nmos:format:{}", self.name())
    }

    pub fn admits(self, kind: Kind) -> bool {
        match self {
            Format::Video => kind == Kind::Video,
            Format::Audio => kind == Kind::Audio,
            Format::Data => kind == Kind::Data,
            Format::Mux => true,
        }
    }

    pub(super) fn rtp_media_types(self) -> &'static [&'static str] {
        match self {
            Format::Video => &["video/raw", "video/jxsv", "video/H264", "video/H265"],
            Format::Audio => &["audio/L24", "audio/L16", "audio/AM824"],
            Format::Data => &["video/smpte291"],
            Format::Mux => &["video/MP2T"],
        }
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pattern {
    /// In a multiplex, it comes with the other two.
    Bars,
    Tone,
    Timecode,
}

impl Pattern {
    pub fn format(self) -> Format {
        match self {
            Pattern::Bars => Format::Video,
            Pattern::Tone => Format::Audio,
            Pattern::Timecode => Format::Data,
        }
    }
}

/// How far the parameter sets of H.264 and H.265 may change in a stream (BCP-006-02).
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FlowMode {
    Strict,
    Static,
    #[default]
    Dynamic,
}

impl FlowMode {
    pub fn name(self) -> &'static str {
        match self {
            FlowMode::Strict => "strict",
            FlowMode::Static => "static",
            FlowMode::Dynamic => "dynamic",
        }
    }

    /// Each mode admits the stricter ones.
    pub fn admitted(self) -> &'static [&'static str] {
        match self {
            FlowMode::Strict => &["strict"],
            FlowMode::Static => &["strict", "static"],
            FlowMode::Dynamic => &["strict", "static", "dynamic"],
        }
    }
}

/// What the `encode` key makes of uncompressed video.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    JpegXs,
    H264,
    H265,
}

/// The ST 2110-21 sender type of an SDP.
#[derive(Clone, Copy, PartialEq)]
pub enum SenderType {
    /// Uncompressed video is paced to the model of a wide sender.
    Wide,
    /// A value of `TP` that is only written, for receivers that insist on one.
    Claimed(&'static str),
}

impl SenderType {
    /// The value of `TP` for a stream with that encoding name.
    pub fn parameter(self, encoding: &str) -> Option<&'static str> {
        match (self, encoding) {
            (SenderType::Wide, "raw") => Some(WIDE),
            (SenderType::Claimed(name), "raw" | "jxsv") => Some(name),
            _ => None,
        }
    }
}

impl std::str::FromStr for SenderType {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<SenderType, Self::Err> {
        match SENDER_TYPES.into_iter().find(|name| *name == text) {
            Some(name) => Ok(SenderType::Claimed(name)),
            None if text == "wide" => Ok(SenderType::Wide),
            None => {
                Err("sender_type is 2110TPN, 2110TPNL or 2110TPW, which are only claimed, or wide, which is kept to")
            }
        }
    }
}
