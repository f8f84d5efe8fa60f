//! One description of a flow, which every form (SDP and the others) is read into and written from.

pub mod cdi;
mod channels;
pub mod coded;
pub mod gccg;
pub mod json;
mod leg;
pub mod levels;
pub mod media_clock;
mod names;
pub mod nmos;
pub mod of_flow;
pub mod receiver;
pub mod sdp;
mod sender;

pub use leg::{Leg, default_destination};
pub use names::{
    OF_TRANSPORT, encoding_name, format_milliseconds, is_own_parameter, is_standard_parameter, parameter_name,
    protocol_name,
};

use crate::element::{Gmid, Latency};
use crate::error::{Result, invalid};
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::essence::{AudioFormat, Format, Kind, Parameters, Region, Sampling, Scan, VideoFormat};
use crate::pixel::planes::colorimetry;
use crate::text::excerpt;
use crate::time::{MILLISECOND, Nanos, Rate, parse_decimal};
use crate::user_notes::Notes;
use names::STRUCTURAL;
use std::net::IpAddr;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub name: String,
    pub latency: Option<Latency>,
    pub media: Vec<Media>,
}

/// Reads SDP, GCCG or NMOS JSON, or CDI configuration strings, whichever `text` is.
pub fn read(text: &str, name: &str, notes: &mut Notes) -> Result<Description> {
    match json::parse(text).transpose().map_err(|error| error.at(name))? {
        Some(value) if !json::get(&value, "mediaFlow").is_null() => gccg::read(&value, name),
        Some(value) if ["flows", "media_type"].iter().any(|key| !json::get(&value, key).is_null()) => {
            nmos::read(&value, name)
        }
        Some(_) => Err(invalid!("{name}: this JSON is neither a GCCG connection (\"mediaFlow\") nor NMOS (\"flows\")")),
        None if cdi::is_config(text) => cdi::read(text, name),
        None => sdp::read(text, name, notes),
    }
}

impl Description {
    /// Adds another's essences after its own. The path's latency is the worse of the two (TR-11 7.3).
    pub fn append(&mut self, other: Description) {
        if self.media.is_empty() {
            self.name = other.name;
        }
        self.latency = self.latency.into_iter().chain(other.latency).reduce(Latency::worst);
        self.media.extend(other.media);
    }
}

/// One essence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Media {
    /// As [`encoding_name`] spells it.
    pub encoding: &'static str,
    pub clock_rate: u32,
    pub channels: Option<u16>,
    /// Every format parameter, under the names of [`parameter_name`].
    pub parameters: Parameters,
    pub ptime: Option<Nanos>,
    /// Unless it is RTP/AVP.
    pub protocol: Option<&'static str>,
    /// That of its session, where it has none among its own attributes.
    pub direction: Option<&'static str>,
    /// In kilobits a second.
    pub bandwidth: Option<u64>,
    pub reference_clocks: Vec<String>,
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
    pub bit_rate: Option<u64>,
    pub flow_mode: Option<&'static str>,
    /// Of interlaced video. SDP can't say.
    pub is_bottom_first: Option<bool>,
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
            audio if AUDIO_ENCODINGS.contains(&audio) => Kind::Audio,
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
            [true, _] if self.seen.is_bottom_first == Some(true) => Some(Scan::BottomFirst),
            [true, _] => Some(Scan::Interlaced),
            _ => ["raw", "jxsv"].contains(&self.encoding).then_some(Scan::Progressive),
        };
        Ok(Stated {
            size: dimension("width")?.zip(dimension("height")?),
            rate: self.parameter("exactframerate", |value| value.parse().ok())?,
            scan,
            // RFC 9134 allows it.
            sampling: match self.parameters.get("sampling") {
                Some("UNSPECIFIED") if self.encoding == "jxsv" => None,
                _ => self.parameter("sampling", |value| value.parse().ok())?,
            },
            depth: self.parameter("depth", |value| {
                value.trim_end_matches('f').parse().ok().filter(|n| (8..=16).contains(n))
            })?,
            ..Stated::default()
        }
        .or(self.sequences().first().map_or(Stated::default(), |sps| Stated {
            size: Some(sps.size),
            rate: sps.rate,
            scan: Some(sps.scan()),
            sampling: Some(sps.sampling()),
            depth: Some(sps.depth),
            ..Stated::default()
        })))
    }

    /// The pictures, if all about them is stated.
    pub fn picture(&self) -> Option<VideoFormat> {
        let Stated { size: Some((width, height)), rate, scan, sampling, depth, .. } = self.stated().ok()? else {
            return None;
        };
        let alpha = self.parameters.get("alpha_included").is_some();
        Some(VideoFormat { scan: scan?, alpha, ..VideoFormat::new(width, height, rate?, sampling?, depth?) })
    }

    pub fn partial_frame(&self) -> Result<Option<Region>> {
        self.parameter("partial_frame", |value| value.parse().ok())
    }

    pub fn set_region(&mut self, region: Option<Region>) {
        region.into_iter().for_each(|region| self.parameters.set("partial_frame", region));
    }

    /// Refuses values that are malformed or can't be true together.
    pub fn check(&self) -> Result<()> {
        self.stated()?;
        match (self.picture(), self.partial_frame()?) {
            (Some(picture), Some(region)) => {
                picture.of_region(region).map(drop).map_err(|error| invalid!("partial_frame: {error}"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn attributes_of<'a>(&'a self, leg: &'a Leg) -> &'a [String] {
        leg.attributes.as_ref().unwrap_or(&self.attributes)
    }

    pub fn excluded_sources(&self, leg: &Leg) -> Vec<IpAddr> {
        let attributes = self.attributes_of(leg).iter();
        sdp::filtered_sources(attributes.filter_map(|line| line.strip_prefix("source-filter:")), "excl", leg.address)
    }

    /// Gives each leg the exclusions and the direction that its attributes state.
    fn apply_attributes_to_legs(&mut self) {
        for index in 0..self.legs.len() {
            let attributes = self.attributes_of(&self.legs[index]);
            let own = sdp::lines::DIRECTIONS.into_iter().find(|name| attributes.iter().any(|line| line == name));

            self.legs[index].is_inactive = own.or(self.direction) == Some("inactive");
            self.legs[index].excluded = self.excluded_sources(&self.legs[index]);
        }
    }

    /// The DID and SDID of each kind of ancillary data that is listed.
    pub fn anc_identifiers(&self) -> Vec<(u8, u8)> {
        let byte = |hex: &str| u8::from_str_radix(hex.trim().to_ascii_lowercase().trim_start_matches("0x"), 16).ok();
        let listed = self.parameters.0.iter().filter(|(name, _)| name == "DID_SDID");
        let pairs = listed.filter_map(|(_, value)| value.trim_matches(['{', '}']).split_once(','));
        pairs.filter_map(|(did, sdid)| byte(did).zip(byte(sdid))).collect()
    }

    pub fn default_payload_type(&self) -> u8 {
        match self.kind() {
            _ if self.encoding == "MP2T" => 33,
            Kind::Video => 96,
            Kind::Audio => 97,
            Kind::Data => 100,
        }
    }

    pub fn audio(&self) -> Option<AudioFormat> {
        AudioFormat::of_encoding(self.encoding, self.clock_rate, self.channels.unwrap_or(1))
    }

    /// The parameters that travel with the essence.
    pub fn essence_parameters(&self) -> Parameters {
        let says_more = |name: &str, value: &str| match name {
            "sampling" => value.parse().is_ok_and(|sampling: Sampling| sampling.name() != value),
            "depth" => value == "16f",
            _ => !STRUCTURAL.contains(&name) && !OF_TRANSPORT.contains(&name) && !is_own_parameter(name),
        };
        let mut parameters = Parameters(self.parameters.0.iter().filter(|(n, v)| says_more(n, v)).cloned().collect());
        if let Some(ptime) = self.ptime {
            parameters.set("ptime", format_milliseconds(ptime));
        }
        if let Some((gmid, kind)) = self.reference_clocks.iter().find_map(|clock| media_clock::parse(clock)) {
            kind.into_iter().for_each(|kind| media_clock::note(&mut parameters, gmid, kind));
        }
        parameters
    }

    /// The first grandmaster or MAC address among the reference clocks (RFC 7273 section 4.8).
    pub fn gmid(&self) -> Option<Gmid> {
        self.reference_clocks.iter().find_map(|clock| media_clock::parse(clock)).map(|(gmid, _)| gmid)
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

    /// Describes an essence on the timebase `gmid`, with no addresses yet. `None` for what RTP can't carry here.
    pub fn of_essence(format: &Format, interpretive: &Parameters, gmid: Gmid) -> Option<Media> {
        let mut media = Media { clock_rate: 90_000, media_clock: Some("direct=0".into()), ..Media::default() };
        let parameters = &mut media.parameters;
        if let Some(video) = format.picture() {
            media.seen.is_bottom_first = Some(video.scan == Scan::BottomFirst);
            parameters.set("sampling", video.sampling.name());
            parameters.set("width", video.width);
            parameters.set("height", video.height);
            parameters.set("exactframerate", video.rate);
            parameters.set("depth", video.depth);
            parameters.set("colorimetry", colorimetry(video, interpretive));
            if video.scan != Scan::Progressive {
                parameters.set("interlace", "");
            }
            if video.alpha {
                parameters.set("alpha_included", "enabled");
            }
            if video.scan == Scan::Psf {
                parameters.set("segmented", "");
            }
        }
        interpretive.0.iter().for_each(|(name, value)| match name.as_str() {
            own if is_own_parameter(own) => {}
            "DID_SDID" => parameters.0.push((name.clone(), value.clone())),
            _ => parameters.set(name, value),
        });
        media.reference_clocks.push(media_clock::take(parameters, gmid));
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
