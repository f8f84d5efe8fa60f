//! The connection and payload JSON of the GCCG API (TR-11 section 8): `application/x-vsf-gccg`.
//!
//! What SDP says and the schema has no key for goes under each element's `transportParameters`.

use super::json::{self, get, list, merge, parsed, present, ratio};
use super::sdp::add_parameter;
use super::{
    Description, Leg, Media, channels, encoding_name, format_milliseconds, levels, media_clock::reference_clock,
};
use crate::element::{Element, Gmid, Latency};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format, Kind, Layout, MAX_ESSENCES, Parameters, SampleType, Sampling, Scan, anc};
use crate::time::{MILLISECOND, Nanos, SECOND, parse_decimal};
use crate::user_notes::Notes;
use serde_json::{Value, json};

pub const VERSION: &str = "01.00";
/// Format parameters with keys of their own name.
const VIDEO_KEYS: [&str; 9] =
    ["sampling", "depth", "width", "height", "exactframerate", "colorimetry", "TCS", "RANGE", "PAR"];

/// What the connection schema allows, where a true description can fall outside it.
pub const ALLOWED: [(&str, &[&str]); 7] = [
    ("clockRate", &["90000", "48000"]),
    ("sampling", &["YCbCr-4:2:0", "YCbCr-4:2:2", "YCbCr-4:4:4", "RGB"]),
    ("depth", &["8", "10", "12"]),
    ("colorimetry", &["BT601", "BT709", "BT2020", "BT2100", "ST2065-1", "ST2065-3", "XYZ"]),
    ("TCS", &["SDR", "PQ", "HLG", "LINEAR", "BT2100LINPQ", "BT2100LINHLG", "ST2065-1", "ST428-1", "DENSITY"]),
    ("RANGE", &["NARROW", "FULL", "FULLPROTECT"]),
    ("channelOrder", &["M", "DM", "ST", "LtRt", "51", "71", "222", "SGRP"]),
];

fn type_name(kind: Kind) -> &'static str {
    if kind == Kind::Data { "ancillary-data" } else { kind.name() }
}

/// Tmin is rounded down and T99 up, so that both stay true.
pub fn latency_json(latency: Latency) -> Value {
    json!({"tMinAccumulated": latency.tmin / MILLISECOND, "t99Accumulated": (latency.t99 + MILLISECOND - 1) / MILLISECOND})
}

fn video_attributes(media: &Media, rest: &mut Parameters) -> Value {
    let stated = media.stated().unwrap_or_default();
    let mut take = |name: &str| rest.take(name).or_else(|| media.parameter_or_sps(name));
    let mut attributes = json!({
        "sampling": take("sampling").or(stated.sampling.map(|sampling| sampling.name().into())),
        "depth": stated.depth,
        "width": stated.size.map(|size| size.0),
        "height": stated.size.map(|size| size.1),
        "exactframerate": stated.rate.map(|rate| rate.to_string()),
        "colorimetry": take("colorimetry"),
        "interlace": stated.scan.map(|scan| scan != Scan::Progressive),
        "segmented": (stated.scan == Some(Scan::Psf)).then_some(true),
        "TCS": take("TCS"),
        "RANGE": take("RANGE"),
        "PAR": take("PAR"),
        "alphaIncluded": take("alpha_included").map(|_| true),
    });
    if let Ok(Some(region)) = media.partial_frame() {
        attributes["partialFrame"] = json!({"width": region.width, "height": region.height, "horizontalOffset": region.x, "verticalOffset": region.y});
    }
    let is_said = |name: &str, value: &str| match name {
        "width" | "height" => stated.size.is_some(),
        "depth" => value != "16f",
        _ => ["exactframerate", "interlace", "segmented", "partial_frame"].contains(&name),
    };
    rest.0.retain(|(name, value)| !is_said(name, value));
    present(attributes)
}

fn element_json(media: &Media) -> Value {
    let mut rest = media.parameters.clone();
    let mut json =
        json!({"type": type_name(media.kind()), "encodingName": media.encoding, "clockRate": media.clock_rate});
    match (media.kind(), media.audio()) {
        (_, Some(audio)) => {
            let is_standard = rest.get("channel-order").is_some_and(|order| channels::groups(order).is_some());
            json["encodingName"] = json!("pcm");
            json["audioAttributes"] = present(json!({
                "totalChannels": audio.channels,
                "activeChannels": audio.channels,
                "channelOrder": is_standard.then(|| rest.take("channel-order")),
                "language": rest.take("language"),
                "depth": audio.depth,
                "originalDepth": audio.depth,
                "packaging": (audio.sample_type == SampleType::Am824).then_some("AM824"),
            }));
        }
        (Kind::Data, _) => json["ancillaryDataAttributes"] = json!({"encodingName": "rfc8331"}),
        _ if media.encoding == "MP2T" => {}
        _ => json["videoAttributes"] = video_attributes(media, &mut rest),
    }
    let leg = |leg: &Leg| {
        let mut json = present(json!({
            "destination_ip": leg.address,
            "destination_port": leg.port,
            "source_ip": leg.sources,
            "ttl": leg.ttl,
            "payload_type": leg.payload_type,
            "ssrc": leg.ssrc,
            "mid": leg.mid,
            "ts-refclk": leg.reference_clocks,
        }));
        // An empty list says something too.
        leg.attributes.iter().for_each(|own| json["attributes"] = json!(own));
        json
    };
    json["transportParameters"] = present(json!({
        "legs": media.legs.iter().map(leg).collect::<Value>(),
        "fmtp": rest.0.iter().map(|(name, value)| if value.is_empty() { name.clone() } else { format!("{name}={value}") }).collect::<Value>(),
        "ptime": media.ptime.map(format_milliseconds),
        "protocol": media.protocol,
        "direction": media.direction,
        "bandwidth": media.bandwidth,
        "ts-refclk": media.reference_clocks,
        "mediaclk": media.media_clock,
        "attributes": media.attributes,
    }));
    json
}

fn warn_outside_schema(index: usize, element: &Value, notes: &mut Notes) {
    let (video, audio) = (&element["videoAttributes"], &element["audioAttributes"]);
    let unlisted = ALLOWED.iter().filter_map(|(key, allowed)| {
        let value = json::text(match *key {
            "clockRate" => &element[key],
            "channelOrder" => &audio[key],
            _ => &video[key],
        })?;
        (!allowed.contains(&value.trim_start_matches("SMPTE2110.(").trim_end_matches(')')))
            .then(|| format!("{key} {value}"))
    });
    let limits = [(audio, "totalChannels", 32), (video, "width", 7680), (video, "height", 4320)];
    let over = limits
        .into_iter()
        .filter(|(keys, key, most)| keys[key].as_u64() > Some(*most))
        .map(|(keys, key, _)| format!("{key} {}", keys[key]));
    for what in unlisted.chain(over) {
        notes.warn(format!("essence {index}: {what} is true, but outside the GCCG connection schema"));
    }
}

pub fn write(description: &Description, notes: &mut Notes) -> Value {
    let gmids: Vec<Gmid> = description.media.iter().filter_map(Media::gmid).collect();
    match gmids.iter().find(|gmid| **gmid != gmids[0]) {
        Some(other) => {
            notes.warn(format!("the essences name different clocks, {} and {other}; the GMID is the first", gmids[0]))
        }
        None if gmids.is_empty() => {
            notes.warn("no a=ts-refclk names a grandmaster or a MAC address, so there is no GMID")
        }
        None => {}
    }
    let mut timing = present(json!({"GMID": gmids.first().map(Gmid::to_string)}));
    merge(&mut timing, latency_json(description.latency.unwrap_or_default()));
    let elements: Vec<Value> = description.media.iter().map(element_json).collect();
    elements.iter().enumerate().for_each(|(index, element)| warn_outside_schema(index, element, notes));
    let fitting = levels::fitting_levels(description);
    if fitting.is_empty() {
        notes.info(format!(
            "no TR-11 level fits: {}",
            levels::LEVELS[levels::LEVELS.len() - 1].broken_by(description).join("; ")
        ));
    }
    json!({
        "gccgVersion": VERSION,
        "label": description.name,
        "timing": timing,
        "level": fitting,
        "profile": levels::fitting_profiles(description),
        "mediaFlow": {"mediaElement": elements},
    })
}

fn strings(object: &Value, key: &str) -> Vec<String> {
    list(object, key).iter().filter_map(json::text).collect()
}

fn read_leg(leg: &Value) -> Result<Leg> {
    let address = |value: &Value| {
        json::text(value)
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| invalid!("\"source_ip\" must list addresses"))
    };
    let own = |key| get(leg, key).is_array().then(|| strings(leg, key));
    Ok(Leg {
        address: parsed(leg, "destination_ip")?,
        port: parsed(leg, "destination_port")?.unwrap_or(0),
        ttl: parsed(leg, "ttl")?,
        sources: list(leg, "source_ip").iter().map(address).collect::<Result<_>>()?,
        payload_type: parsed::<u8>(leg, "payload_type")?.filter(|&n| n < 128).unwrap_or(96),
        ssrc: parsed(leg, "ssrc")?,
        mid: parsed(leg, "mid")?,
        reference_clocks: own("ts-refclk"),
        attributes: own("attributes"),
        ..Leg::default()
    })
}

pub fn read_element(element: &Value, gmid: Option<Gmid>) -> Result<Media> {
    let [video, audio, transport] =
        ["videoAttributes", "audioAttributes", "transportParameters"].map(|key| get(element, key));
    let kind = parsed::<String>(element, "type")?.unwrap_or_default().to_ascii_lowercase();
    let name = parsed::<String>(element, "encodingName")?.unwrap_or_default();
    let encoding = match (kind.as_str(), encoding_name(&name)) {
        ("audio", _)
            if parsed::<String>(audio, "packaging")?.is_some_and(|name| name.eq_ignore_ascii_case("AM824")) =>
        {
            "AM824"
        }
        ("audio", _) => {
            if parsed(audio, "depth")? == Some(16) {
                "L16"
            } else {
                "L24"
            }
        }
        ("ancillary-data", _) => "smpte291",
        ("video", Some(encoding)) => encoding,
        ("video", None) if name.is_empty() || name == "planar" => "raw",
        ("video", None) => {
            return Err(unsupported!("\"encodingName\" {} is not one that gccg carries", crate::text::excerpt(&name)));
        }
        _ => return Err(invalid!("\"type\" must be video, audio or ancillary-data")),
    };
    let channels = parsed(audio, "totalChannels")?.or(parsed(audio, "activeChannels")?);
    let mut media = Media {
        encoding,
        clock_rate: parsed(element, "clockRate")?.unwrap_or(if kind == "audio" { 48_000 } else { 90_000 }),
        channels: (kind == "audio")
            .then(|| channels.ok_or_else(|| invalid!("audio needs \"totalChannels\"")))
            .transpose()?,
        ptime: parsed::<String>(transport, "ptime")?
            .and_then(|ptime| parse_decimal(&ptime, MILLISECOND))
            .filter(|ptime| (1..=SECOND).contains(ptime)),
        protocol: get(transport, "protocol").as_str().and_then(super::protocol_name),
        direction: super::sdp::lines::DIRECTIONS.into_iter().find(|name| get(transport, "direction") == name),
        bandwidth: parsed(transport, "bandwidth")?,
        reference_clocks: strings(transport, "ts-refclk"),
        media_clock: parsed(transport, "mediaclk")?,
        attributes: strings(transport, "attributes"),
        legs: list(transport, "legs").iter().take(8).map(read_leg).collect::<Result<_>>()?,
        ..Media::default()
    };
    if let Some(gmid) = gmid.filter(|_| media.legs.is_empty() && media.reference_clocks.is_empty()) {
        media.reference_clocks.push(reference_clock(gmid));
    }
    media.apply_attributes_to_legs();
    let others = strings(transport, "fmtp");
    let others: Vec<(&str, &str)> = others.iter().map(|entry| entry.split_once('=').unwrap_or((entry, ""))).collect();
    // With a sequence parameter set at hand, the video attributes only repeat it.
    let mut sets = Media { encoding, ..Media::default() };
    others.iter().try_for_each(|(name, value)| add_parameter(&mut sets.parameters, name, value))?;
    let from_sps =
        if sets.sequences().is_empty() { Value::Null } else { video_attributes(&sets, &mut sets.parameters.clone()) };
    let keys = VIDEO_KEYS
        .iter()
        .chain(&["interlace", "segmented"])
        .filter(|key| get(video, key) != get(&from_sps, key) && sets.parameters.get(key).is_none());
    let mut named: Vec<(&str, &Value)> = keys.map(|key| (*key, get(video, key))).collect();
    named.extend([
        ("alpha_included", get(video, "alphaIncluded")),
        ("channel-order", get(audio, "channelOrder")),
        ("language", get(audio, "language")),
    ]);
    for (name, value) in named
        .into_iter()
        .filter_map(|(name, value)| Some((name, json::text(value)?)))
        .chain(others.iter().map(|(n, v)| (*n, v.to_string())))
    {
        add_parameter(&mut media.parameters, name, &value)?;
    }
    if let part @ Value::Object(_) = get(video, "partialFrame") {
        let [width, height, x, y] = ["width", "height", "horizontalOffset", "verticalOffset"]
            .map(|key| parsed::<u32>(part, key).map(Option::unwrap_or_default));
        media.parameters.set("partial_frame", format!("{}x{}+{}+{}", width?, height?, x?, y?));
    }
    media.check().map(|()| media)
}

pub fn read_latency(timing: &Value, unstated: Latency) -> Result<Latency> {
    let nanos =
        |key, unstated| parsed::<u32>(timing, key).map(|ms| ms.map_or(unstated, |ms| ms as Nanos * MILLISECOND));
    Ok(Latency { tmin: nanos("tMinAccumulated", unstated.tmin)?, t99: nanos("t99Accumulated", unstated.t99)? })
}

pub fn read(json: &Value, name: &str) -> Result<Description> {
    let (timing, elements) = (get(json, "timing"), list(get(json, "mediaFlow"), "mediaElement"));
    if !(1..=MAX_ESSENCES).contains(&elements.len()) {
        return Err(invalid!("{name}: mediaFlow.mediaElement must list 1 to {MAX_ESSENCES} essences"));
    }
    let at_timing = |error: crate::Error| error.at(format!("{name}: timing"));
    let gmid = parsed(timing, "GMID").map_err(at_timing)?;
    let media = |(index, element)| {
        let place = format!("{name}: mediaElement {index}");
        read_element(element, gmid).map_err(|error| error.at(&place)).map(|media| Media { place, ..media })
    };
    Ok(Description {
        name: json::text(get(json, "label")).unwrap_or_default(),
        latency: Some(read_latency(timing, Latency::default()).map_err(at_timing)?),
        media: elements.iter().enumerate().map(media).collect::<Result<_>>()?,
    })
}

fn payload_element(essence: &Essence) -> Value {
    let (format, parameters) = (&essence.format, &essence.parameters);
    let mut json = json!({"type": type_name(format.kind()), "encodingName": format.media_type().split_once('/').map(|(_, name)| name), "clockRate": 90_000});
    match (format, format.picture()) {
        (_, Some(video)) => {
            let mut media = Media {
                encoding: "raw",
                ..Media::of_essence(&Format::Video(*video), parameters, Gmid::LOCAL).unwrap_or_default()
            };
            media.set_region(essence.region);
            let mut attributes = video_attributes(&media, &mut media.parameters.clone());
            attributes["exactframerate"] = ratio(video.rate);
            let aspect = parameters
                .get("PAR")
                .and_then(|ratio| ratio.split_once(':'))
                .and_then(|(a, b)| crate::time::Rate::new(a.parse().ok()?, b.parse().ok()?));
            attributes["PAR"] = aspect.map_or(Value::Null, ratio);
            if video.layout == Layout::Planar {
                json["encodingName"] = json!("planar");
                if video.alpha && matches!(video.sampling, Sampling::Yuv422 | Sampling::Yuv444) {
                    attributes["sampling"] = json!(video.sampling.name().replace("YCbCr", "YCbCrA") + ":4");
                }
            }
            json["videoAttributes"] = present(attributes);
        }
        (Format::Audio(audio), _) => {
            json["clockRate"] = json!(audio.rate);
            json["audioAttributes"] = present(json!({
                "activeChannels": audio.channels,
                "channelOrder": parameters.get("channel-order"),
                "language": parameters.get("language"),
                "depth": 32,
                "originalDepth": audio.depth,
                "sampleCount": essence.sample_count(),
                "packaging": (audio.sample_type != SampleType::Pcm).then_some(if audio.sample_type == SampleType::Am824 { "AM824" } else { "float32" }),
            }));
        }
        (Format::Anc(format), _) => {
            let packets = anc::split(&essence.payload).count();
            json["ancillaryDataAttributes"] =
                json!({"encodingName": "rfc8331", "packetCount": packets, "interlace": format.interlaced});
        }
        _ => {}
    }
    json
}

/// The payload JSON that goes with one element.
pub fn payload(element: &Element) -> Value {
    let stamp = |time: Nanos| json!({"seconds": time.div_euclid(SECOND), "nano_seconds": time.rem_euclid(SECOND)});
    let mut timing = json!({"GMID": element.gmid.to_string(), "COT": stamp(element.cot), "LAT": stamp(element.lat)});
    merge(&mut timing, latency_json(element.accumulated));
    let present = element.essences.iter().filter(|essence| !essence.is_absent());
    json!({"gccgVersion": VERSION, "timing": timing, "mediaFlow": {"mediaElement": present.map(payload_element).collect::<Value>()}})
}
