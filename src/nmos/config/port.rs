//! A sender or receiver as the configuration describes it. `port_rules` has what makes one sound.

use super::kinds::{Codec, FlowMode, Format, Pattern, SenderType, Transport};
use super::values::{BitRate, Span, Text, Words};
use crate::essence::{self, AncFormat, AudioFormat, Kind, Sampling, Scan, Size, VideoFormat};
use crate::io::udp::USUAL_TTL;
use crate::pipeline::coding::{DecodeSettings, EncodeSettings, Job, VideoCodec};
use crate::pixel::packed::PixelFormat;
use crate::steps::send::ParameterSets;
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use serde::Deserialize;
use serde_json::{Map, Value};
use std::num::NonZeroU8;
use std::path::{Path, PathBuf};

const USUAL_MARGIN: Nanos = 20 * MILLISECOND;
/// Of a margin that is set while the node runs.
pub const LONGEST_MARGIN: Nanos = 10 * SECOND;

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PortConfig {
    pub name: String,
    pub label: Option<String>,
    pub group: Option<String>,
    pub format: Option<Format>,
    pub transport: Transport,
    pub legs: Option<usize>,
    pub flow_mode: FlowMode,
    pub parameter_sets: Option<ParameterSets>,

    // What a sender reads from, or a receiver writes to.
    pub file: Option<PathBuf>,
    pub command: Option<Words>,
    /// May hold a passphrase, so it is shown only through [`crate::io::url::Url`].
    pub url: Option<String>,
    pub passphrase_file: Option<PathBuf>,
    pub buffer: Option<Text<Span>>,

    // Coding, on the way through.
    pub decode: bool,
    pub encode: Option<Codec>,
    pub bitrate: Option<Text<BitRate>>,
    pub bpp: Option<f64>,
    pub keyframes: Option<Text<Span>>,

    // Playout, of a sender or to a receiver's `url`.
    pub margin: Option<Text<Span>>,
    pub ts_rate: Option<Text<BitRate>>,

    // Of senders only.
    pub pattern: Option<Pattern>,
    pub from: Vec<String>,
    pub essence: Option<usize>,
    pub size: Option<Text<Size>>,
    pub rate: Option<Text<Rate>>,
    pub scan: Option<Text<Scan>>,
    pub pixel_format: Option<Text<PixelFormat>>,
    pub channels: Option<u16>,
    pub sender_type: Option<Text<SenderType>>,
    pub ttl: Option<NonZeroU8>,
    pub dscp: Option<u8>,

    // Of receivers only.
    pub media_types: Vec<String>,
    pub constraint_sets: Vec<Map<String, Value>>,

    /// Where its commands run.
    #[serde(skip)]
    pub folder: PathBuf,
    /// Its line in the file.
    #[serde(skip)]
    pub place: String,
}

/// Where a sender's elements come from.
pub enum FeedKind<'a> {
    Pattern,
    File(&'a Path),
    Command(&'a Words),
    Url,
    Receivers,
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

    pub fn ttl(&self) -> u8 {
        self.ttl.map_or(USUAL_TTL, Into::into)
    }

    pub fn margin(&self) -> Nanos {
        self.margin.map_or(USUAL_MARGIN, |margin| margin.nanos())
    }

    pub fn is_rtp(&self) -> bool {
        self.transport == Transport::Rtp
    }

    /// Whether it carries MP2T over RTP.
    pub fn is_transport_stream(&self) -> bool {
        self.is_rtp() && self.format() == Format::Mux
    }

    pub fn is_wide(&self) -> bool {
        self.sender_type == Some(Text(SenderType::Wide))
    }

    pub fn feed(&self) -> FeedKind<'_> {
        match self {
            PortConfig { pattern: Some(_), .. } => FeedKind::Pattern,
            PortConfig { file: Some(path), .. } => FeedKind::File(path),
            PortConfig { command: Some(words), .. } => FeedKind::Command(words),
            PortConfig { url: Some(_), .. } => FeedKind::Url,
            _ => FeedKind::Receivers,
        }
    }

    /// Whether a sender takes the essence that has this number in its feed.
    pub fn takes(&self, index: usize, kind: Kind) -> bool {
        self.format().admits(kind) && self.essence.is_none_or(|asked| asked == index)
    }

    pub fn media_types(&self) -> Vec<&str> {
        match self.transport {
            Transport::Rtp if self.media_types.is_empty() => self.format().rtp_media_types().to_vec(),
            Transport::Rtp => self.media_types.iter().map(String::as_str).collect(),
            other => vec![other.file_type()],
        }
    }

    /// The pictures of its pattern, which also stand in until another feed shows its own.
    pub fn declared_video(&self) -> VideoFormat {
        let rate = self.rate.map_or(Rate::hz(50), |rate| *rate);
        let Size { width, height } = self.size.map_or(Size::new(1920, 1080), |size| *size);
        let usual = VideoFormat::new(width, height, rate, Sampling::Yuv422, 10);

        let video = self.pixel_format.map_or(usual, |pixels| pixels.planar(&usual).with_layout(usual.layout));
        VideoFormat { scan: self.scan.map_or(usual.scan, |scan| *scan), ..video }
    }

    pub fn declared_audio(&self) -> AudioFormat {
        AudioFormat::pcm(48_000, self.channels.unwrap_or(2), 24)
    }

    /// The essences of its pattern, or those that stand in for a feed that is not known yet.
    pub fn declared_formats(&self) -> Vec<essence::Format> {
        let video = self.declared_video();
        let anc = AncFormat::new(video.rate, video.scan != Scan::Progressive);
        let mut formats = vec![
            essence::Format::Video(video),
            essence::Format::Audio(self.declared_audio()),
            essence::Format::Anc(anc),
        ];

        formats.retain(|format| self.format().admits(format.kind()));
        if let Some(pattern) = self.pattern.filter(|&pattern| pattern != Pattern::Bars) {
            formats.retain(|format| pattern.format().admits(format.kind()));
        }
        formats
    }

    /// What is done to its elements, in order.
    pub fn coding(&self) -> Vec<Job> {
        let mut jobs = Vec::new();
        if self.decode {
            jobs.push(Job::Decode(DecodeSettings::default()));
        }
        if let Some(codec) = self.encode {
            let usual = EncodeSettings::default();
            jobs.push(Job::Encode(EncodeSettings {
                video: match codec {
                    Codec::JpegXs => VideoCodec::JpegXs,
                    Codec::H264 => VideoCodec::H264,
                    Codec::H265 => VideoCodec::H265,
                },
                bit_rate: self.bitrate.map(|rate| rate.bits()),
                bits_a_pixel: self.bpp,
                keyframes: self.keyframes.map_or(usual.keyframes, |span| span.nanos()),
                ..usual
            }));
        }
        jobs
    }

    /// Whether a running job can stay as it is when this becomes `newer`.
    pub fn plays_like(&self, newer: &PortConfig) -> bool {
        let PortConfig { label, group, margin, place, .. } = newer.clone();
        PortConfig { label, group, margin, place, ..self.clone() } == *newer
    }
}
