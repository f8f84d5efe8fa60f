//! A sender or receiver as the configuration describes it.

use super::first_broken;
use super::values::{Size, Span, Text, Words};
use crate::error::{Result, invalid};
use crate::essence::{AncFormat, AudioFormat, Kind, Sampling, Scan, VideoFormat};
use crate::io::link::parameters;
use crate::pixel::packed::PixelFormat;
use crate::steps::send_coded::ParameterSets;
use crate::time::Rate;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Sender,
    Receiver,
}

impl Role {
    pub fn name(self) -> &'static str {
        if self == Role::Sender { "sender" } else { "receiver" }
    }

    /// The key that names the other end of a connection.
    pub fn peer_key(self) -> &'static str {
        if self == Role::Sender { "receiver_id" } else { "sender_id" }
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
        ["urn:x-nmos:transport:rtp", parameters::TCP, parameters::SHM][self as usize]
    }

    pub fn file_type(self) -> &'static str {
        if self == Transport::Rtp { "application/sdp" } else { "application/x-vsf-gccg" }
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
        ["video", "audio", "data", "mux"][self as usize]
    }

    pub fn urn(self) -> String {
        format!("urn:x-nmos:format:{}", self.name())
    }

    pub fn admits(self, kind: Kind) -> bool {
        matches!(
            (self, kind),
            (Format::Mux, _) | (Format::Video, Kind::Video) | (Format::Audio, Kind::Audio) | (Format::Data, Kind::Data)
        )
    }

    fn rtp_media_types(self) -> &'static [&'static str] {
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
    Bars,
    Tone,
    Timecode,
}

/// Each admits those before it.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FlowMode {
    Strict,
    Static,
    #[default]
    Dynamic,
}

impl FlowMode {
    pub fn admitted(self) -> &'static [&'static str] {
        &["strict", "static", "dynamic"][..=self as usize]
    }
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PortConfig {
    pub name: String,
    pub label: Option<String>,
    pub group: Option<String>,
    pub format: Option<Format>,
    pub transport: Transport,
    pub legs: Option<usize>,
    pub file: Option<PathBuf>,
    pub command: Option<Words>,
    pub flow_mode: FlowMode,
    pub parameter_sets: Option<ParameterSets>,

    pub pattern: Option<Pattern>,
    pub from: Vec<String>,
    pub essence: Option<usize>,
    pub size: Option<Text<Size>>,
    pub rate: Option<Text<Rate>>,
    pub scan: Option<Text<Scan>>,
    pub pixel_format: Option<Text<PixelFormat>>,
    pub channels: Option<u16>,
    pub margin: Option<Text<Span>>,
    pub sender_type: Option<String>,
    pub ttl: Option<std::num::NonZeroU8>,
    pub dscp: Option<u8>,

    pub media_types: Vec<String>,
    pub constraint_sets: Vec<Map<String, Value>>,

    /// Where its commands run.
    #[serde(skip)]
    pub folder: PathBuf,
    /// Its line in the file.
    #[serde(skip)]
    pub place: String,
}

impl PortConfig {
    pub fn format(&self) -> Format {
        self.format.unwrap_or_default()
    }

    pub fn legs(&self) -> usize {
        self.legs.unwrap_or(1)
    }

    pub fn label(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.name)
    }

    /// Whether a sender takes the essence that has this number in its feed.
    pub fn takes(&self, index: usize, kind: Kind) -> bool {
        self.format().admits(kind) && self.essence.is_none_or(|asked| asked == index)
    }

    pub fn ttl(&self) -> u8 {
        self.ttl.map_or(crate::io::udp::USUAL_TTL, Into::into)
    }

    pub fn media_types(&self) -> Vec<&str> {
        match self.transport {
            Transport::Rtp if self.media_types.is_empty() => self.format().rtp_media_types().to_vec(),
            Transport::Rtp => self.media_types.iter().map(String::as_str).collect(),
            other => vec![other.file_type()],
        }
    }

    /// The formats of its pattern, which also stand in until another feed shows its own.
    pub fn declared(&self) -> (VideoFormat, AudioFormat, AncFormat) {
        let (rate, (width, height)) =
            (self.rate.map_or(Rate::hz(50), |rate| *rate), self.size.map_or((1920, 1080), |size| size.0.0));
        let usual = VideoFormat::new(width, height, rate, Sampling::Yuv422, 10);
        let video = self.pixel_format.map_or(usual, |pixels| pixels.planar(&usual).with_layout(usual.layout));
        let video = VideoFormat { scan: self.scan.map_or(usual.scan, |scan| *scan), ..video };
        (
            video,
            AudioFormat::pcm(48_000, self.channels.unwrap_or(2), 24),
            AncFormat::new(rate, video.scan != Scan::Progressive),
        )
    }

    fn misplaced_key(&self, role: Role) -> Option<&'static str> {
        let of_senders = [
            ("pattern", self.pattern.is_some()),
            ("from", !self.from.is_empty()),
            ("essence", self.essence.is_some()),
            ("size", self.size.is_some()),
            ("rate", self.rate.is_some()),
            ("scan", self.scan.is_some()),
            ("pixel_format", self.pixel_format.is_some()),
            ("channels", self.channels.is_some()),
            ("margin", self.margin.is_some()),
            ("sender_type", self.sender_type.is_some()),
            ("ttl", self.ttl.is_some()),
            ("dscp", self.dscp.is_some()),
        ];
        let of_receivers =
            [("media_types", !self.media_types.is_empty()), ("constraint_sets", !self.constraint_sets.is_empty())];
        let foreign: &[_] = if role == Role::Sender { &of_receivers } else { &of_senders };
        foreign.iter().find(|(_, is_set)| *is_set).map(|(key, _)| *key)
    }

    fn check(&self, role: Role) -> Result<()> {
        let (is_rtp, is_sender, format) = (self.transport == Transport::Rtp, role == Role::Sender, self.format());
        let feeds = [self.pattern.is_some(), self.file.is_some(), self.command.is_some(), !self.from.is_empty()];
        let feeds = feeds.into_iter().filter(|is_set| *is_set).count();
        let is_constraint = |(key, value): (&String, &Value)| {
            key.starts_with("urn:x-nmos:cap:meta:") || (key.starts_with("urn:") && value.is_object())
        };
        let rules = [
            (self.name.is_empty(), "it needs a name"),
            (is_sender && feeds != 1, "it needs one of pattern, file, command and from"),
            (feeds > 1, "it can feed a file or a command, not both"),
            (self.command.as_ref().is_some_and(|words| words.list().is_empty()), "the command is empty"),
            (
                self.group.as_ref().is_some_and(|group| group.is_empty() || group.contains(':')),
                "a group is a name with no colon",
            ),
            (!(1..=1 + is_rtp as usize).contains(&self.legs()), "legs is 1, or for RTP 2"),
            (!is_rtp && format != Format::Mux, "the format of a GCCG transport is mux"),
            (
                is_rtp && is_sender && (format == Format::Mux || self.from.len() > 1),
                "an RTP sender has one essence; a multiplex needs transport = \"tcp\" or \"shm\"",
            ),
            (
                is_rtp && self.pattern.is_some_and(|pattern| pattern as usize != format as usize),
                "that pattern is not of that format",
            ),
            (self.dscp > Some(63), "dscp is at most 63"),
            (
                self.sender_type.as_deref().is_some_and(|name| !crate::rtp::pacing::SENDER_TYPES.contains(&name)),
                "sender_type is 2110TPN, 2110TPNL or 2110TPW",
            ),
            (
                self.media_types.iter().any(|name| !is_rtp || !format.rtp_media_types().contains(&name.as_str())),
                "a media type is not one that gccg takes in that format",
            ),
            (
                !self.constraint_sets.iter().flatten().all(is_constraint),
                "a constraint is like \"urn:x-nmos:cap:format:frame_width\" = { maximum = 1920 }",
            ),
        ];
        first_broken(rules)
    }

    /// The same with its format and paths filled in, if it is sound.
    pub(super) fn settled(&self, role: Role, receivers: &HashMap<String, Format>, folder: &Path) -> Result<PortConfig> {
        if let Some(key) = self.misplaced_key(role) {
            return Err(invalid!("{key} is not a key of a {}", role.name()));
        }
        if let Some(name) = self.from.iter().find(|name| !receivers.contains_key(*name)) {
            return Err(invalid!("no receiver is named \"{name}\""));
        }
        let implied = match (self.transport, self.pattern) {
            (Transport::Rtp, Some(pattern)) => Some([Format::Video, Format::Audio, Format::Data][pattern as usize]),
            (Transport::Rtp, None) => {
                self.from.first().map(|name| receivers[name]).filter(|&format| format != Format::Mux)
            }
            _ => Some(Format::Mux),
        };
        let file = self.file.as_ref().map(|file| folder.join(file));
        let settled = PortConfig { format: self.format.or(implied), file, folder: folder.into(), ..self.clone() };
        settled.check(role)?;
        let (video, audio, _) = settled.declared();
        video.check().and(audio.check()).map(|()| settled)
    }
}
