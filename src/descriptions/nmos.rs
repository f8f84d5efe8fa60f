//! IS-04 v1.3 Sources, Flows and Senders, with the attributes of BCP-006-01 and BCP-006-02.

use super::coded::{with_headers, without_headers};
use super::json::{self, get, list, merge, parsed, present, ratio};
use super::sdp::add_parameter;
use super::{Description, Media, Stated, channels, encoding_name};
use crate::codec::profiles;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Kind, MAX_ESSENCES, Sampling, Scan};
use crate::time::Rate;
use crate::user_notes::Notes;
use serde_json::{Value, json};
use uuid::Uuid;

const INTERLACE_MODES: [(Scan, &str); 4] = [
    (Scan::Progressive, "progressive"),
    (Scan::Interlaced, "interlaced_tff"),
    (Scan::BottomFirst, "interlaced_bff"),
    (Scan::Psf, "interlaced_psf"),
];

pub fn format_urn(media: &Media) -> String {
    let format = match media.kind() {
        _ if media.encoding == "MP2T" => "mux",
        Kind::Data => "data",
        kind => kind.name(),
    };
    format!("urn:x-nmos:format:{format}")
}

fn components(media: &Media, stated: &Stated) -> Option<Value> {
    let ((width, height), sampling, depth) = (stated.size?, stated.sampling?, stated.depth?);
    let names: &[&str] = match (sampling, media.parameters.get("sampling").unwrap_or_default()) {
        (_, "XYZ") => &["X", "Y", "Z"],
        (_, name) if name.starts_with("ICtCp") => &["I", "Ct", "Cp"],
        (Sampling::Rgb, _) => &["R", "G", "B"],
        (Sampling::Key, _) => {
            if media.encoding == "raw" {
                &["A"]
            } else {
                &["Y"]
            }
        }
        _ => &["Y", "Cb", "Cr"],
    };
    let component = |(index, name): (usize, &&str)| {
        let (across, down) = if matches!(index, 1 | 2) { sampling.chroma_step() } else { (1, 1) };
        json!({"name": name, "width": width.div_ceil(across as u32), "height": height.div_ceil(down as u32), "bit_depth": depth})
    };
    Some(names.iter().chain(media.parameters.get("alpha_included").map(|_| &"A")).enumerate().map(component).collect())
}

fn video_attributes(media: &Media, stated: &Stated) -> Result<Value> {
    let (width, height) = stated.size.unwrap_or_default();
    let usual_colours = crate::pixel::planes::usual_colorimetry(stated.size);
    let mut attributes = json!({
        "frame_width": width,
        "frame_height": height,
        "interlace_mode": INTERLACE_MODES.iter().find(|(scan, _)| Some(*scan) == stated.scan).map(|(_, mode)| mode),
        "colorspace": media.parameter_or_sps("colorimetry").filter(|name| !name.is_empty()).unwrap_or(usual_colours.into()),
        "transfer_characteristic": media.parameter_or_sps("TCS").filter(|name| !name.is_empty()).unwrap_or("SDR".into()),
        "components": components(media, stated),
    });
    let measured = media.seen.bit_rate.map(|bits| bits.div_ceil(1000)).or(media.bandwidth.map(without_headers));
    if let Some(codec) = media.codec() {
        let (named, hrd) =
            (media.profile_level(codec)?, media.sequences().first().and_then(|sequence| sequence.bit_rate));
        let bit_rate = hrd.map(|(bits, _)| bits.div_ceil(1000)).or(measured).unwrap_or(named.max_bit_rate);
        let constant = hrd.is_some_and(|(_, constant)| constant);
        merge(
            &mut attributes,
            json!({"profile": named.profile, "level": named.level, "bit_rate": bit_rate, "constant_bit_rate": constant}),
        );
    } else if media.encoding == "jxsv" {
        let [profile, level, sublevel] = ["profile", "level", "sublevel"].map(|name| media.parameters.get(name));
        merge(&mut attributes, json!({"profile": profile, "level": level, "sublevel": sublevel, "bit_rate": measured}));
    }
    Ok(attributes)
}

/// The keys of a Flow that describe its essence.
fn flow_attributes(media: &Media) -> Result<Value> {
    let stated = media.stated()?;
    let media_type = format!("{}/{}", if media.kind() == Kind::Audio { "audio" } else { "video" }, media.encoding);
    let mut flow = json!({"format": format_urn(media), "media_type": media_type, "grain_rate": stated.rate.map(ratio)});
    match (media.kind(), media.audio()) {
        (_, Some(audio)) => merge(&mut flow, json!({"sample_rate": ratio(audio.clock()), "bit_depth": audio.depth})),
        (Kind::Data, _) => {
            let pair = |(did, sdid)| json!({"DID": format!("0x{did:02X}"), "SDID": format!("0x{sdid:02X}")});
            flow["DID_SDID"] = media.anc_identifiers().into_iter().map(pair).collect();
        }
        _ if media.encoding == "MP2T" => {}
        _ => merge(&mut flow, video_attributes(media, &stated)?),
    }
    Ok(present(flow))
}

fn sender_attributes(media: &Media) -> Value {
    present(json!({
        "bit_rate": media.bandwidth,
        "st2110_21_sender_type": media.parameters.get("TP"),
        "packet_transmission_mode": media.packet_transmission_mode(),
        "parameter_sets_transport_mode": media.codec().map(|_| media.parameter_sets_transport_mode()),
        "parameter_sets_flow_mode": media.codec().map(|_| media.parameter_sets_flow_mode()),
    }))
}

/// The value of every parameter that BCP-004-01 can constrain, by its name after `urn:x-nmos:cap:`.
pub fn capabilities(media: &Media) -> Result<Vec<(String, Value)>> {
    let (mut format, mut transport, stated) = (flow_attributes(media)?, sender_attributes(media), media.stated()?);
    let sampling = media.parameters.get("sampling").or(stated.sampling.map(Sampling::name));
    let depth = format["bit_depth"].clone();
    merge(
        &mut format,
        json!({"color_sampling": sampling, "component_depth": stated.depth, "channel_count": stated.channels, "sample_depth": depth}),
    );
    transport["packet_time"] = json!(media.ptime.map(|ptime| ptime as f64 / 1e6));
    let named = |group: &'static str, keys: Value| {
        let is_known = |(key, value): &(String, Value)| {
            !value.is_null()
                && *value != 0
                && !["format", "components", "bit_depth", "DID_SDID"].contains(&key.as_str())
        };
        keys.as_object()
            .cloned()
            .into_iter()
            .flatten()
            .filter(is_known)
            .map(move |(key, value)| (format!("{group}:{key}"), value))
    };
    Ok(named("format", format).chain(named("transport", transport)).collect())
}

/// Whether a Flow's attribute is only what IS-04 makes us say, where the description says nothing.
pub fn is_assumed(media: &Media, capability: &str) -> bool {
    let has_hrd = || media.sequences().first().is_some_and(|sequence| sequence.bit_rate.is_some());
    match capability.strip_prefix("format:").unwrap_or_default() {
        "bit_rate" => !has_hrd() && media.seen.bit_rate.or(media.bandwidth).is_none(),
        "constant_bit_rate" => !has_hrd(),
        "colorspace" => media.parameter_or_sps("colorimetry").is_none(),
        // ST 2110-20 has a default.
        "transfer_characteristic" => media.codec().is_some() && media.parameter_or_sps("TCS").is_none(),
        _ => false,
    }
}

fn source_channels(media: &Media, count: u16) -> Value {
    let groups = media.parameters.get("channel-order").and_then(channels::groups).unwrap_or_default();
    let mut symbols =
        groups.iter().flat_map(|group| (0..group.channels as usize).map(|index| group.symbols.get(index)));
    let channel = |number: u16| {
        let symbol = symbols
            .next()
            .flatten()
            .map(|symbol| symbol.to_string())
            .or((number <= 64).then(|| format!("U{number:02}")));
        present(json!({"label": format!("Channel {number}"), "symbol": symbol}))
    };
    (1..=count).map(channel).collect()
}

/// What an essence adds to its Source, its Flow and its Sender.
pub fn attributes(media: &Media) -> Result<[Value; 3]> {
    let (flow, channels) = (flow_attributes(media)?, media.audio().map(|audio| source_channels(media, audio.channels)));
    let source = present(json!({"format": flow["format"], "grain_rate": flow["grain_rate"], "channels": channels}));
    Ok([source, flow, sender_attributes(media)])
}

/// Identifiers are made from the description, so the same one always gives the same.
pub fn write(description: &Description, notes: &mut Notes) -> Result<Value> {
    let seed = super::sdp::seed(description);
    let id = |role: &str, index: usize| {
        Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("urn:x-gccg:{role}:{index}:{seed}").as_bytes()).to_string()
    };
    let (mut sources, mut flows, mut senders, mut constraint_sets) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (index, media) in description.media.iter().enumerate() {
        let [of_source, attributes, of_sender] = attributes(media).map_err(|error| error.at(&media.place))?;
        if media.encoding == "raw" && attributes["components"].is_null() {
            return Err(unsupported!(
                "{}: a raw video Flow needs size, sampling and depth, which are not all stated",
                media.place
            ));
        }
        if attributes["frame_width"] == 0 {
            notes.warn(format!(
                "{}: it doesn't state its picture size, so the Flow has 0x0; --size sets it",
                media.place
            ));
        }
        let resource = |role: &str, own: Value| {
            let label = if description.media.len() > 1 {
                format!("{} {index}", description.name)
            } else {
                description.name.clone()
            };
            let mut json = json!({"id": id(role, index), "version": "0:0", "label": label, "description": "", "tags": {}, "device_id": id("device", 0)});
            merge(&mut json, own);
            json
        };
        let mut source =
            json!({"caps": {}, "parents": [], "clock_name": (!media.reference_clocks.is_empty()).then_some("clk0")});
        merge(&mut source, of_source);
        let mut flow = json!({"source_id": id("source", index), "parents": []});
        merge(&mut flow, attributes);
        let exact = capabilities(media)?
            .into_iter()
            .map(|(name, value)| (format!("urn:x-nmos:cap:{name}"), json!({"enum": [value]})));
        let constraints = Value::Object(exact.collect());
        let cast = media
            .legs
            .first()
            .and_then(|leg| leg.address)
            .filter(|to| !to.is_unspecified())
            .map(|to| if to.is_multicast() { ".mcast" } else { ".ucast" });
        let mut sender = json!({
            "flow_id": id("flow", index),
            "transport": format!("urn:x-nmos:transport:rtp{}", cast.unwrap_or_default()),
            "manifest_href": null,
            "interface_bindings": (0..media.legs.len().max(1)).map(|leg| format!("eth{leg}")).collect::<Value>(),
            "subscription": {"receiver_id": null, "active": false},
            "caps": {"constraint_sets": [constraints], "version": "0:0"},
        });
        merge(&mut sender, of_sender);
        sources.push(resource("source", source));
        flows.push(resource("flow", flow));
        senders.push(resource("sender", sender));
        constraint_sets.push(constraints);
    }
    Ok(json!({"sources": sources, "flows": flows, "senders": senders, "constraint_sets": constraint_sets}))
}

/// Components come in any order.
fn sampling_of(components: &[Value]) -> Result<Option<String>> {
    components
        .iter()
        .flat_map(|one| ["width", "height"].map(|key| parsed::<u32>(one, key)))
        .try_for_each(|size| size.map(drop))?;
    let named = |name: &str| components.iter().find(|component| get(component, "name") == name);
    let subsampled = |(family, luma, chroma): (&str, &str, &str)| {
        let (luma, chroma) = (named(luma)?, named(chroma)?);
        let halved = |key: &str| parsed::<u32>(chroma, key).ok() < parsed(luma, key).ok();
        Some(format!(
            "{family}-{}",
            if halved("height") {
                "4:2:0"
            } else if halved("width") {
                "4:2:2"
            } else {
                "4:4:4"
            }
        ))
    };
    let families = [("YCbCr", "Y", "Cb"), ("CLYCbCr", "Yc", "Cbc"), ("ICtCp", "I", "Ct")];
    let whole = [("R", "RGB"), ("X", "XYZ"), ("Key", "KEY"), ("A", "KEY"), ("Y", "KEY")];
    let whole = whole
        .into_iter()
        .find(|(name, sampling)| named(name).is_some() && (*sampling != "KEY" || components.len() == 1));
    match families.into_iter().find_map(subsampled).or(whole.map(|(_, sampling)| sampling.into())) {
        None if components.iter().any(|component| get(component, "name").is_string()) => {
            Err(unsupported!("\"components\" are not those of a sampling that gccg carries"))
        }
        sampling => Ok(sampling),
    }
}

fn read_flow(flow: &Value, source: &Value, sender: &Value) -> Result<Media> {
    let media_type: String = parsed(flow, "media_type")?.unwrap_or_default();
    let encoding = media_type.split_once('/').and_then(|(_, name)| encoding_name(name));
    let encoding = encoding.ok_or_else(|| {
        unsupported!("\"media_type\" {} is not one that gccg carries", crate::text::excerpt(&media_type))
    })?;
    let mut media = Media { encoding, clock_rate: 90_000, bandwidth: parsed(sender, "bit_rate")?, ..Media::default() };
    let text = |object: &Value, key: &str| json::text(get(object, key)).filter(|text| text != "0");
    let (components, mode) = (list(flow, "components"), text(flow, "interlace_mode").unwrap_or_default());
    media.seen.is_bottom_first = mode.starts_with("interlaced").then_some(mode == "interlaced_bff");
    if encoding == "jxsv" && media.bandwidth.is_none() {
        media.bandwidth = parsed(flow, "bit_rate")?.map(with_headers);
    }
    let mut parameters = vec![
        ("sampling", sampling_of(components)?),
        ("width", text(flow, "frame_width")),
        ("height", text(flow, "frame_height")),
        (
            "exactframerate",
            text(flow, "grain_rate").or(text(source, "grain_rate")).filter(|_| media.kind() != Kind::Audio),
        ),
        ("depth", components.first().and_then(|component| text(component, "bit_depth"))),
        ("colorimetry", text(flow, "colorspace")),
        ("TCS", text(flow, "transfer_characteristic")),
        ("interlace", mode.starts_with("interlaced").then(String::new)),
        ("segmented", (mode == "interlaced_psf").then(String::new)),
        ("alpha_included", (components.len() == 4).then(|| "enabled".into())),
        ("TP", text(sender, "st2110_21_sender_type")),
    ];
    let pairs =
        list(flow, "DID_SDID").iter().map(|pair| Some(format!("{{{},{}}}", text(pair, "DID")?, text(pair, "SDID")?)));
    parameters.extend(pairs.map(|pair| ("DID_SDID", pair)));
    let transmission = text(sender, "packet_transmission_mode").unwrap_or_default();
    let mode_number =
        |modes: &[&str]| modes.iter().position(|mode| *mode == transmission).map(|number| number.to_string());
    match encoding {
        "jxsv" => {
            parameters.push(("packetmode", Some((transmission.starts_with("slice") as u8).to_string())));
            parameters.push(("transmode", (transmission == "slice_out_of_order").then(|| "0".into())));
            parameters.extend(["profile", "level", "sublevel"].map(|name| (name, text(flow, name))));
        }
        "H264" => parameters.push((
            "packetization-mode",
            mode_number(&["single_nal_unit", "non_interleaved_nal_units", "interleaved_nal_units"]),
        )),
        "H265" => parameters.push(("sprop-max-don-diff", mode_number(&["non_interleaved_nal_units"]))),
        _ => {}
    }
    // RFC 6184 8.1 and RFC 7798 7.1 require these. A Sender doesn't state them, so each is the most that it can be.
    let bounds: &[_] = match (encoding, transmission.as_str()) {
        ("H264", "interleaved_nal_units") => &[("sprop-interleaving-depth", 32_767), ("sprop-deint-buf-req", u32::MAX)],
        ("H265", "interleaved_nal_units") => {
            &[("sprop-max-don-diff", 32_767), ("sprop-depack-buf-nalus", 32_767), ("sprop-depack-buf-bytes", u32::MAX)]
        }
        _ => &[],
    };
    parameters.extend(bounds.iter().map(|(name, most)| (*name, Some(most.to_string()))));
    if media.kind() == Kind::Audio {
        let symbols: Vec<&str> = list(source, "channels")
            .iter()
            .map(|channel| get(channel, "symbol").as_str().unwrap_or_default())
            .collect();
        let rate = text(flow, "sample_rate")
            .and_then(|rate| rate.split_once('/').and_then(|(n, d)| Rate::new(n.parse().ok()?, d.parse().ok()?)));
        media.clock_rate = rate.ok_or_else(|| invalid!("audio needs \"sample_rate\""))?.numerator();
        media.channels = Some(symbols.len().try_into().unwrap_or(u16::MAX));
        parameters.push(("channel-order", channels::order_of(&symbols)));
    }
    parameters
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .try_for_each(|(name, value)| add_parameter(&mut media.parameters, name, &value))?;
    if let (Some(codec), Some(profile), Some(level)) = (media.codec(), text(flow, "profile"), text(flow, "level")) {
        profiles::set_parameters(codec, &profile, &level, &mut media.parameters)?;
    }
    if let Some(codec) = media.codec().filter(|_| get(sender, "parameter_sets_transport_mode") == "in_and_out_of_band")
    {
        media
            .parameters
            .set(if codec == crate::codec::NalCodec::H264 { "sprop-parameter-sets" } else { "sprop-pps" }, ",");
    }
    media.check().map(|()| media)
}

/// Reads what [`write`] writes, or one Flow alone.
pub fn read(json: &Value, name: &str) -> Result<Description> {
    let flows = if get(json, "flows").is_null() { std::slice::from_ref(json) } else { list(json, "flows") };
    if !(1..=MAX_ESSENCES).contains(&flows.len()) {
        return Err(invalid!("{name}: \"flows\" must list 1 to {MAX_ESSENCES} Flows"));
    }
    let find = |kind: &str, key: &str, id: &Value| {
        list(json, kind).iter().find(|other| get(other, key) == id).unwrap_or(&Value::Null)
    };
    let media = |(index, flow): (usize, &Value)| {
        let place = format!("{name}: flow {index}");
        let media =
            read_flow(flow, find("sources", "id", get(flow, "source_id")), find("senders", "flow_id", get(flow, "id")));
        media.map_err(|error| error.at(&place)).map(|media| Media { place, ..media })
    };
    let media = flows.iter().enumerate().map(media).collect::<Result<_>>()?;
    Ok(Description { name: json::text(get(&flows[0], "label")).unwrap_or_default(), latency: None, media })
}
