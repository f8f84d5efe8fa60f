//! Reads connection JSON, and the media elements of payload JSON. Keys count in any case, and numbers may be in quotes.

use super::connection::video_attributes;
use crate::descriptions::json::{self, Sparse, get, list, parsed};
use crate::descriptions::sdp::{MOST_LEGS, MOST_PAYLOAD_TYPE, add_parameter, parse_ptime};
use crate::descriptions::{Description, Leg, Media};
use crate::element::{Gmid, Latency};
use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::MAX_ESSENCES;
use crate::rtp::media::DIRECTIONS;
use crate::rtp::media::VIDEO_CLOCK_RATE;
use crate::rtp::media::media_clock::reference_clock;
use crate::rtp::media::{encoding_name, protocol_name};
use crate::text::excerpt;
use crate::time::{MILLISECOND, Nanos};
use serde_json::{Value, json};

/// Format parameters with video attributes of their own name.
const VIDEO_KEYS: [&str; 11] = [
    "sampling",
    "depth",
    "width",
    "height",
    "exactframerate",
    "colorimetry",
    "TCS",
    "RANGE",
    "PAR",
    "interlace",
    "segmented",
];
const USUAL_SAMPLE_RATE: u32 = 48_000;
const USUAL_PAYLOAD_TYPE: u8 = 96;

/// `name` is the file's.
pub fn read(json: &Value, name: &str) -> Result<Description> {
    let elements = list(get(json, "mediaFlow"), "mediaElement");
    if !(1..=MAX_ESSENCES).contains(&elements.len()) {
        return Err(invalid!("{name}: mediaFlow.mediaElement must list 1 to {MAX_ESSENCES} essences"));
    }

    let timing = get(json, "timing");
    let at_timing = |error: Error| error.at(format!("{name}: timing"));
    let gmid = parsed(timing, "GMID").map_err(at_timing)?;
    let latency = read_latency(timing, Latency::default()).map_err(at_timing)?;

    let label = json::text(get(json, "label")).unwrap_or_default();
    let mut description = Description { name: label, latency: Some(latency), media: Vec::new() };
    for (index, element) in elements.iter().enumerate() {
        let place = format!("{name}: mediaElement {index}");
        let media = read_element(element, gmid).map_err(|error| error.at(&place))?;
        description.media.push(Media { place, ..media });
    }
    Ok(description)
}

/// What `timing` doesn't state is taken from `unstated`.
pub fn read_latency(timing: &Value, unstated: Latency) -> Result<Latency> {
    let nanos = |key| -> Result<Option<Nanos>> {
        Ok(parsed::<u32>(timing, key)?.map(|milliseconds| Nanos::from(milliseconds) * MILLISECOND))
    };
    Ok(Latency {
        tmin: nanos("tMinAccumulated")?.unwrap_or(unstated.tmin),
        t99: nanos("t99Accumulated")?.unwrap_or(unstated.t99),
    })
}

/// `gmid` is the connection's, for an element that doesn't come from an SDP.
pub fn read_element(element: &Value, gmid: Option<Gmid>) -> Result<Media> {
    let mut media = read_format(element)?;

    read_transport(get(element, "transportParameters"), &mut media)?;
    if let Some(gmid) = gmid
        && media.legs.is_empty()
        && media.reference_clocks.is_empty()
    {
        media.reference_clocks.push(reference_clock(gmid));
    }

    read_parameters(element, &mut media)?;
    media.check()?;
    Ok(media)
}

/// The encoding, the clock rate and the channels.
fn read_format(element: &Value) -> Result<Media> {
    let kind = parsed::<String>(element, "type")?.unwrap_or_default().to_ascii_lowercase();
    let name = parsed::<String>(element, "encodingName")?.unwrap_or_default();
    let encoding = match (kind.as_str(), name.as_str()) {
        ("audio", _) => return read_audio_format(element),
        ("ancillary-data", _) => "smpte291",
        ("video", "" | "planar") => "raw",
        ("video", name) => encoding_name(name)
            .ok_or_else(|| unsupported!("\"encodingName\" {} is not one that gccg carries", excerpt(name)))?,
        _ => return Err(invalid!("\"type\" must be video, audio or ancillary-data")),
    };

    let clock_rate = parsed(element, "clockRate")?.unwrap_or(VIDEO_CLOCK_RATE);
    Ok(Media { encoding, clock_rate, ..Media::default() })
}

fn read_audio_format(element: &Value) -> Result<Media> {
    let audio = get(element, "audioAttributes");
    let packaging = parsed::<String>(audio, "packaging")?.unwrap_or_default();
    let encoding = if packaging.eq_ignore_ascii_case("AM824") {
        "AM824"
    } else if parsed(audio, "depth")? == Some(16) {
        "L16"
    } else {
        "L24"
    };

    let channels = parsed(audio, "totalChannels")?.or(parsed(audio, "activeChannels")?);
    let clock_rate = parsed(element, "clockRate")?.unwrap_or(USUAL_SAMPLE_RATE);
    if channels.is_none() {
        return Err(invalid!("audio needs \"totalChannels\""));
    }
    Ok(Media { encoding, clock_rate, channels, ..Media::default() })
}

fn strings(object: &Value, key: &str) -> Vec<String> {
    list(object, key).iter().filter_map(json::text).collect()
}

fn read_transport(transport: &Value, media: &mut Media) -> Result<()> {
    media.ptime = parsed::<String>(transport, "ptime")?.and_then(|ptime| parse_ptime(&ptime));
    media.protocol = get(transport, "protocol").as_str().and_then(protocol_name);
    media.direction = DIRECTIONS.into_iter().find(|name| get(transport, "direction") == name);
    media.bandwidth = parsed(transport, "bandwidth")?;
    media.reference_clocks = strings(transport, "ts-refclk");
    media.media_clock = parsed(transport, "mediaclk")?;
    media.attributes = strings(transport, "attributes");

    media.legs = list(transport, "legs").iter().take(MOST_LEGS).map(read_leg).collect::<Result<_>>()?;
    media.apply_attributes_to_legs();
    Ok(())
}

fn read_leg(leg: &Value) -> Result<Leg> {
    let source = |value: &Value| {
        let address = json::text(value).and_then(|text| text.parse().ok());
        address.ok_or_else(|| invalid!("\"source_ip\" must list addresses"))
    };
    let own_list = |key| get(leg, key).is_array().then(|| strings(leg, key));

    Ok(Leg {
        address: parsed(leg, "destination_ip")?,
        port: parsed(leg, "destination_port")?.unwrap_or(0),
        ttl: parsed(leg, "ttl")?,
        sources: list(leg, "source_ip").iter().map(source).collect::<Result<_>>()?,
        payload_type: parsed(leg, "payload_type")?
            .filter(|number| *number <= MOST_PAYLOAD_TYPE)
            .unwrap_or(USUAL_PAYLOAD_TYPE),
        ssrc: parsed(leg, "ssrc")?,
        mid: parsed(leg, "mid")?,
        reference_clocks: own_list("ts-refclk"),
        attributes: own_list("attributes"),
        ..Leg::default()
    })
}

/// The format parameters: first those that are attributes, then those of the list `fmtp`.
fn read_parameters(element: &Value, media: &mut Media) -> Result<()> {
    let video = get(element, "videoAttributes");
    let audio = get(element, "audioAttributes");
    let entries = strings(get(element, "transportParameters"), "fmtp");
    let listed: Vec<(&str, &str)> = entries.iter().map(|entry| entry.split_once('=').unwrap_or((entry, ""))).collect();

    let mut attributes = new_video_attributes(video, media.encoding, &listed)?;
    attributes.extend([
        ("alpha_included", get(video, "alphaIncluded")),
        ("channel-order", get(audio, "channelOrder")),
        ("language", get(audio, "language")),
    ]);
    for (name, value) in attributes {
        if let Some(value) = json::text(value) {
            add_parameter(&mut media.parameters, name, &value)?;
        }
    }
    for (name, value) in listed {
        add_parameter(&mut media.parameters, name, value)?;
    }

    let part = get(video, "partialFrame");
    if part.is_object() {
        let [width, height, x, y] = ["width", "height", "horizontalOffset", "verticalOffset"]
            .map(|key| parsed::<u32>(part, key).map(Option::unwrap_or_default));
        media.parameters.set("partial_frame", format!("{}x{}+{}+{}", width?, height?, x?, y?));
    }
    Ok(())
}

/// The video attributes that don't just repeat the `listed` parameters, or a sequence parameter set among those.
fn new_video_attributes<'a>(
    video: &'a Value,
    encoding: &'static str,
    listed: &[(&str, &str)],
) -> Result<Vec<(&'static str, &'a Value)>> {
    let mut of_list = Media { encoding, ..Media::default() };
    for (name, value) in listed {
        add_parameter(&mut of_list.parameters, name, value)?;
    }
    let of_sequence = if of_list.sequences().is_empty() {
        Value::Null
    } else {
        json!(Sparse(video_attributes(&of_list, &mut of_list.parameters.clone())))
    };

    let is_new = |key: &&str| get(video, key) != get(&of_sequence, key) && of_list.parameters.get(key).is_none();
    Ok(VIDEO_KEYS.into_iter().filter(is_new).map(|key| (key, get(video, key))).collect())
}
