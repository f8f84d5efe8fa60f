//! One description of a flow, which every form (SDP and the others) is read into and written from.

pub mod sdp;

use crate::element::{Gmid, Latency};
use crate::error::{Result, invalid};
use crate::essence::{AudioFormat, Format, Kind, Parameters, Sampling, Scan};
use crate::pixel::planes::colorimetry;
use crate::text::excerpt;
use crate::time::{MILLISECOND, Nanos, Rate, parse_decimal};
use std::net::{IpAddr, SocketAddr};

/// The encodings that gccg carries, as SDP spells them.
const ENCODINGS: [&str; 9] = ["raw", "jxsv", "H264", "H265", "MP2T", "L16", "L24", "AM824", "smpte291"];

/// Parameters that a [`Format`] holds.
const STRUCTURAL: [&str; 7] = ["sampling", "width", "height", "exactframerate", "depth", "interlace", "segmented"];
/// Parameters that are true of one sender's packets, not of the essence.
const OF_TRANSPORT: [&str; 9] = ["PM", "SSN", "TP", "TROFF", "CMAX", "MAXUDP", "TSMODE", "TSDELAY", "TM"];
const INTERPRETIVE: [&str; 6] = ["colorimetry", "TCS", "RANGE", "PAR", "DID_SDID", "VPID_Code"];

/// The spelling of the standards, for a name in any letter case.
pub fn parameter_name(name: &str) -> String {
    let mut known = STRUCTURAL.iter().chain(&OF_TRANSPORT).chain(&INTERPRETIVE);
    known.find(|known| known.eq_ignore_ascii_case(name)).map_or(name.to_ascii_lowercase(), |known| known.to_string())
}

pub fn encoding_name(name: &str) -> Option<&'static str> {
    ENCODINGS.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub name: String,
    pub latency: Option<Latency>,
    pub media: Vec<Media>,
}

/// One path of an essence. ST 2022-7 has two.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Leg {
    pub address: Option<IpAddr>,
    pub port: u16,
    pub ttl: Option<u8>,
    pub sources: Vec<IpAddr>,
    pub payload_type: u8,
    pub ssrc: Option<u32>,
    pub mid: Option<String>,
}

impl Leg {
    pub fn destination(&self) -> Option<SocketAddr> {
        self.address.map(|address| SocketAddr::new(address, self.port))
    }
}

/// One essence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Media {
    /// One of [`ENCODINGS`].
    pub encoding: &'static str,
    pub clock_rate: u32,
    pub channels: Option<u16>,
    /// Every format parameter, under the names of [`parameter_name`].
    pub parameters: Parameters,
    pub ptime: Option<Nanos>,
    /// In kilobits a second.
    pub bandwidth: Option<u64>,
    pub reference_clocks: Vec<String>,
    pub media_clock: Option<String>,
    /// SDP attributes with no other place, as written after `a=`.
    pub attributes: Vec<String>,
    pub legs: Vec<Leg>,
    /// The file and line that it came from.
    pub place: String,
}

/// What a description or a flag states of a stream. Whatever it leaves open is worked out from the packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub size: Option<(u32, u32)>,
    pub rate: Option<Rate>,
    pub scan: Option<Scan>,
    pub sampling: Option<Sampling>,
    pub depth: Option<u8>,
    pub audio_encoding: Option<&'static str>,
    pub channels: Option<u16>,
    pub sample_rate: Option<u32>,
}

impl Stated {
    pub fn or(self, other: Stated) -> Stated {
        Stated {
            size: self.size.or(other.size),
            rate: self.rate.or(other.rate),
            scan: self.scan.or(other.scan),
            sampling: self.sampling.or(other.sampling),
            depth: self.depth.or(other.depth),
            audio_encoding: self.audio_encoding.or(other.audio_encoding),
            channels: self.channels.or(other.channels),
            sample_rate: self.sample_rate.or(other.sample_rate),
        }
    }
}

impl Media {
    pub fn kind(&self) -> Kind {
        match self.encoding {
            "L16" | "L24" | "AM824" => Kind::Audio,
            "smpte291" => Kind::Data,
            _ => Kind::Video,
        }
    }

    fn parameter<T>(&self, name: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let read = |value| {
            parse(value).ok_or_else(|| invalid!("{name}={} is not a value that gccg can carry", excerpt(value)))
        };
        self.parameters.get(name).map(read).transpose()
    }

    pub fn stated(&self) -> Result<Stated> {
        if let Some(audio) = self.audio() {
            audio.check()?;
            let (channels, sample_rate) = (Some(audio.channels), Some(audio.rate));
            return Ok(Stated { audio_encoding: Some(self.encoding), channels, sample_rate, ..Stated::default() });
        }
        let dimension = |name| self.parameter(name, |value| value.parse().ok().filter(|n| (1..=32_767).contains(n)));
        let scan = match ["interlace", "segmented"].map(|name| self.parameters.get(name).is_some()) {
            [_, true] => Some(Scan::Psf),
            [true, _] => Some(Scan::Interlaced),
            _ => ["raw", "jxsv"].contains(&self.encoding).then_some(Scan::Progressive),
        };
        Ok(Stated {
            size: dimension("width")?.zip(dimension("height")?),
            rate: self.parameter("exactframerate", |value| value.parse().ok())?,
            scan,
            sampling: self.parameter("sampling", |value| value.parse().ok())?,
            depth: self.parameter("depth", |value| {
                value.trim_end_matches('f').parse().ok().filter(|n| (8..=16).contains(n))
            })?,
            ..Stated::default()
        })
    }

    pub fn audio(&self) -> Option<AudioFormat> {
        AudioFormat::of_encoding(self.encoding, self.clock_rate, self.channels.unwrap_or(1))
    }

    /// The parameters that travel with the essence.
    pub fn essence_parameters(&self) -> Parameters {
        let says_more = |name: &str, value: &str| match name {
            "sampling" => value.parse().is_ok_and(|sampling: Sampling| sampling.name() != value),
            "depth" => value == "16f",
            _ => !STRUCTURAL.contains(&name) && !OF_TRANSPORT.contains(&name),
        };
        let mut parameters = Parameters(self.parameters.0.iter().filter(|(n, v)| says_more(n, v)).cloned().collect());
        if let Some(ptime) = self.ptime {
            parameters.set("ptime", format_milliseconds(ptime));
        }
        parameters
    }

    /// The first grandmaster or MAC address among the reference clocks (RFC 7273 section 4.8).
    pub fn gmid(&self) -> Option<Gmid> {
        self.reference_clocks.iter().find_map(|clock| match clock.split_once('=')? {
            ("ptp", server) => {
                let identity = server.split_once(':')?.1;
                identity.parse().ok().or_else(|| identity.rsplit_once(':')?.0.parse().ok())
            }
            ("localmac", mac) => mac.parse().ok(),
            _ => None,
        })
    }

    /// The RTP timestamp at the epoch (RFC 7273 section 5.2).
    pub fn timestamp_offset(&self) -> u32 {
        let offset = self.media_clock.as_deref().and_then(|clock| clock.strip_prefix("direct=")?.split(' ').next());
        offset.and_then(|offset| offset.parse::<u64>().ok()).unwrap_or(0) as u32
    }

    /// Adds what ST 2110-20 and -21 require a sender of uncompressed video to say.
    pub fn declare_video_sender(&mut self, block_packed: bool, sender_type: &str) {
        let is_2022 =
            self.parameters.get("colorimetry") == Some("ALPHA") || self.parameters.get("TCS") == Some("ST2115LOGS3");
        let standard = if is_2022 { "ST2110-20:2022" } else { "ST2110-20:2017" };
        let packing = if block_packed { "2110BPM" } else { "2110GPM" };
        let transfer = (self.parameters.get("sampling") != Some("KEY")).then_some(("TCS", "SDR"));
        let range = (self.parameters.get("colorimetry") == Some("BT2100")).then_some(("RANGE", "NARROW"));
        for (name, value) in
            transfer.into_iter().chain(range).chain([("PM", packing), ("SSN", standard), ("TP", sender_type)])
        {
            if self.parameters.get(name).is_none() {
                self.parameters.set(name, value);
            }
        }
    }

    /// Describes an essence on the timebase `gmid`, with no addresses yet. `None` for what RTP can't carry here.
    pub fn of_essence(format: &Format, interpretive: &Parameters, gmid: Gmid) -> Option<Media> {
        let mut media = Media { clock_rate: 90_000, media_clock: Some("direct=0".into()), ..Media::default() };
        media.reference_clocks.push(reference_clock(gmid));
        let parameters = &mut media.parameters;
        if let Some(video) = format.picture() {
            parameters.set("sampling", video.sampling.name());
            parameters.set("width", video.width);
            parameters.set("height", video.height);
            parameters.set("exactframerate", video.rate);
            parameters.set("depth", video.depth);
            parameters.set("colorimetry", colorimetry(video, interpretive));
            if video.scan != Scan::Progressive {
                parameters.set("interlace", "");
            }
            if video.scan == Scan::Psf {
                parameters.set("segmented", "");
            }
        }
        interpretive.0.iter().for_each(|(name, value)| match name.as_str() {
            "DID_SDID" => parameters.0.push((name.clone(), value.clone())),
            _ => parameters.set(name, value),
        });
        media.ptime = parameters.take("ptime").and_then(|ptime| parse_decimal(&ptime, MILLISECOND));
        media.encoding = match format {
            Format::Audio(audio) => {
                (media.clock_rate, media.channels) = (audio.rate, Some(audio.channels));
                audio.encoding()
            }
            Format::Anc(anc) => {
                parameters.set("exactframerate", anc.rate);
                "smpte291"
            }
            _ => encoding_name(format.media_type().split_once('/')?.1)?,
        };
        Some(media)
    }
}

/// An identity from the Local Timebase is a host's address, not a grandmaster's.
pub fn reference_clock(gmid: Gmid) -> String {
    match gmid.0 {
        [a, b, c, 0xFF, 0xFE, d, e, f] if a & 0x02 != 0 => {
            format!("localmac={a:02X}-{b:02X}-{c:02X}-{d:02X}-{e:02X}-{f:02X}")
        }
        _ => format!("ptp=IEEE1588-2008:{gmid}:127"),
    }
}

/// A packet time as SDP has it.
pub fn format_milliseconds(nanos: Nanos) -> String {
    format!("{:.3}", nanos as f64 / 1e6).trim_end_matches('0').trim_end_matches('.').into()
}
