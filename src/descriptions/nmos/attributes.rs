//! What an essence adds to its Source, its Flow and its Sender, and the same as values that BCP-004-01 can constrain.

use super::{format_urn, media_type};
use crate::codec::HrdRate;
use crate::descriptions::json::{Ratio, Sparse, merge};
use crate::descriptions::{Media, Stated, channels};
use crate::error::Result;
use crate::essence::{Kind, Sampling, Scan, Size};
use crate::pixel::planes::usual_colorimetry;
use crate::rtp::media::coded::{JPEG_XS_PROFILE_PARAMETERS, without_headers};
use crate::rtp::media::in_milliseconds;
use serde::Serialize;
use serde_json::{Value, json};

/// The attributes of a Flow that no constraint has the name of.
const UNCONSTRAINED: [&str; 4] = ["format", "components", "bit_depth", "DID_SDID"];

#[derive(Serialize)]
struct SourceAttributes {
    format: String,
    grain_rate: Option<Ratio>,
    channels: Vec<Sparse<Channel>>,
}

#[derive(Serialize)]
struct Channel {
    label: String,
    symbol: Option<String>,
}

#[derive(Default, Serialize)]
struct FlowAttributes {
    format: String,
    media_type: String,
    grain_rate: Option<Ratio>,
    sample_rate: Option<Ratio>,
    bit_depth: Option<u8>,
    #[serde(rename = "DID_SDID")]
    anc_identifiers: Vec<AncIdentifier>,
    #[serde(flatten)]
    picture: Option<Picture>,
    #[serde(flatten)]
    compression: Compression,
}

#[derive(Serialize)]
#[serde(rename_all = "UPPERCASE")]
struct AncIdentifier {
    did: String,
    sdid: String,
}

#[derive(Serialize)]
struct Picture {
    /// IS-04 requires a size, so one that is not stated is 0x0.
    frame_width: u32,
    frame_height: u32,
    interlace_mode: Option<&'static str>,
    colorspace: String,
    transfer_characteristic: String,
    components: Option<Vec<Component>>,
}

#[derive(Serialize)]
struct Component {
    name: &'static str,
    width: u32,
    height: u32,
    bit_depth: u8,
}

#[derive(Default, Serialize)]
struct Compression {
    profile: Option<String>,
    level: Option<String>,
    sublevel: Option<String>,
    /// In kilobits a second, without the headers of packets.
    bit_rate: Option<u64>,
    constant_bit_rate: Option<bool>,
}

#[derive(Serialize)]
struct SenderAttributes<'a> {
    /// In kilobits a second, with the headers of packets.
    bit_rate: Option<u64>,
    st2110_21_sender_type: Option<&'a str>,
    packet_transmission_mode: Option<&'static str>,
    parameter_sets_transport_mode: Option<&'static str>,
    parameter_sets_flow_mode: Option<&'static str>,
}

/// What an essence adds to the three resources of a sender.
pub struct Attributes {
    pub source: Value,
    pub flow: Value,
    pub sender: Value,
}

pub fn attributes(media: &Media) -> Result<Attributes> {
    let flow = flow_attributes(media)?;
    let source =
        SourceAttributes { format: flow.format.clone(), grain_rate: flow.grain_rate, channels: channels(media) };
    let sender = sender_attributes(media);
    Ok(Attributes { source: json!(Sparse(source)), flow: json!(Sparse(flow)), sender: json!(Sparse(sender)) })
}

fn channels(media: &Media) -> Vec<Sparse<Channel>> {
    let Some(audio) = media.audio() else { return Vec::new() };
    let groups = media.parameters.get("channel-order").and_then(channels::groups).unwrap_or_default();
    let mut symbols = groups.iter().flat_map(|group| (0..group.channels.into()).map(|at: usize| group.symbols.get(at)));

    let channel = |number: u16| {
        let symbol = match symbols.next().flatten() {
            Some(symbol) => Some(symbol.to_string()),
            None if number <= channels::MOST_UNDEFINED => Some(format!("U{number:02}")),
            None => None,
        };
        Sparse(Channel { label: format!("Channel {number}"), symbol })
    };
    (1..=audio.channels).map(channel).collect()
}

fn flow_attributes(media: &Media) -> Result<FlowAttributes> {
    let stated = media.stated()?;
    let mut flow = FlowAttributes {
        format: format_urn(media),
        media_type: media_type(media),
        grain_rate: stated.rate.map(Ratio::from),
        ..FlowAttributes::default()
    };

    if let Some(audio) = media.audio() {
        flow.sample_rate = Some(audio.clock().into());
        flow.bit_depth = Some(audio.depth);
    } else if media.kind() == Kind::Data {
        let identifier = |(did, sdid)| AncIdentifier { did: format!("0x{did:02X}"), sdid: format!("0x{sdid:02X}") };
        flow.anc_identifiers = media.anc_identifiers().into_iter().map(identifier).collect();
    } else if !media.is_transport_stream() {
        flow.picture = Some(picture(media, &stated));
        flow.compression = compression(media)?;
    }
    Ok(flow)
}

fn interlace_mode(scan: Scan) -> &'static str {
    match scan {
        Scan::Progressive => "progressive",
        Scan::Interlaced => "interlaced_tff",
        Scan::BottomFirst => "interlaced_bff",
        Scan::Psf => "interlaced_psf",
    }
}

fn picture(media: &Media, stated: &Stated) -> Picture {
    let size = stated.size.unwrap_or_default();
    let named = |name| media.parameter_or_sps(name).filter(|value| !value.is_empty());
    Picture {
        frame_width: size.width,
        frame_height: size.height,
        interlace_mode: stated.scan.map(interlace_mode),
        colorspace: named("colorimetry").unwrap_or(usual_colorimetry(stated.size).into()),
        transfer_characteristic: named("TCS").unwrap_or("SDR".into()),
        components: components(media, stated),
    }
}

fn component_names(media: &Media, sampling: Sampling) -> Vec<&'static str> {
    let written = media.parameters.get("sampling").unwrap_or_default();
    let mut names = match sampling {
        _ if written == "XYZ" => vec!["X", "Y", "Z"],
        _ if written.starts_with("ICtCp") => vec!["I", "Ct", "Cp"],
        Sampling::Rgb => vec!["R", "G", "B"],
        Sampling::Key if media.encoding == "raw" => vec!["A"],
        // Compressed video of one component is monochrome.
        Sampling::Key => vec!["Y"],
        _ => vec!["Y", "Cb", "Cr"],
    };
    if media.parameters.get("alpha_included").is_some() {
        names.push("A");
    }
    names
}

fn components(media: &Media, stated: &Stated) -> Option<Vec<Component>> {
    let Size { width, height } = stated.size?;
    let sampling = stated.sampling?;
    let bit_depth = stated.depth?;

    let component = |(index, name)| {
        let is_chroma = matches!(index, 1 | 2);
        let (across, down) = if is_chroma { sampling.chroma_step() } else { (1, 1) };
        Component { name, width: width.div_ceil(across as u32), height: height.div_ceil(down as u32), bit_depth }
    };
    Some(component_names(media, sampling).into_iter().enumerate().map(component).collect())
}

/// Where a parameter set has it.
fn decoder_bit_rate(media: &Media) -> Option<HrdRate> {
    media.sequences().first()?.bit_rate
}

fn compression(media: &Media) -> Result<Compression> {
    let seen_kilobits = media.seen.bit_rate.map(|bits| bits.div_ceil(1000));
    let kilobits = seen_kilobits.or(media.bandwidth.map(without_headers));

    if media.encoding == "jxsv" {
        let [profile, level, sublevel] =
            JPEG_XS_PROFILE_PARAMETERS.map(|name| media.parameters.get(name).map(String::from));
        return Ok(Compression { profile, level, sublevel, bit_rate: kilobits, constant_bit_rate: None });
    }
    let Some(codec) = media.codec() else { return Ok(Compression::default()) };

    // BCP-006-02 requires a bit rate, so the level's limit stands in for one that nothing states.
    let named = media.profile_level(codec)?;
    let (bit_rate, is_constant) = match decoder_bit_rate(media) {
        Some(rate) => (rate.bits_a_second.div_ceil(1000), rate.is_constant),
        None => (kilobits.unwrap_or(named.max_bit_rate), false),
    };
    Ok(Compression {
        profile: Some(named.profile.to_string()),
        level: Some(named.level.to_string()),
        sublevel: None,
        bit_rate: Some(bit_rate),
        constant_bit_rate: Some(is_constant),
    })
}

fn sender_attributes(media: &Media) -> SenderAttributes<'_> {
    let has_parameter_sets = media.codec().is_some();
    SenderAttributes {
        bit_rate: media.bandwidth,
        st2110_21_sender_type: media.parameters.get("TP"),
        packet_transmission_mode: media.packet_transmission_mode(),
        parameter_sets_transport_mode: has_parameter_sets.then(|| media.parameter_sets_transport_mode()),
        parameter_sets_flow_mode: has_parameter_sets.then(|| media.parameter_sets_flow_mode()),
    }
}

/// Most constraints on a format have the name of a Flow's attribute. These are the others.
#[derive(Serialize)]
struct ConstrainedOnly<'a> {
    color_sampling: Option<&'a str>,
    component_depth: Option<u8>,
    channel_count: Option<u16>,
    sample_depth: Option<u8>,
}

/// The value of every parameter that BCP-004-01 can constrain, by its name after `urn:x-nmos:cap:`.
pub fn capabilities(media: &Media) -> Result<Vec<(String, Value)>> {
    let stated = media.stated()?;
    let flow = flow_attributes(media)?;

    let more_of_format = ConstrainedOnly {
        color_sampling: media.parameters.get("sampling").or(stated.sampling.map(Sampling::name)),
        component_depth: stated.depth,
        channel_count: stated.channels,
        sample_depth: flow.bit_depth,
    };
    let mut format = json!(Sparse(flow));
    merge(&mut format, json!(more_of_format));
    let mut transport = json!(Sparse(sender_attributes(media)));
    transport["packet_time"] = json!(media.ptime.map(in_milliseconds));

    let mut values = Vec::new();
    for (group, attributes) in [("format", format), ("transport", transport)] {
        for (key, value) in attributes.as_object().into_iter().flatten() {
            let is_known = !value.is_null() && *value != 0;
            if is_known && !UNCONSTRAINED.contains(&key.as_str()) {
                values.push((format!("{group}:{key}"), value.clone()));
            }
        }
    }
    Ok(values)
}

/// Whether a Flow's attribute is only what IS-04 makes us say, where the description says nothing.
pub fn is_assumed(media: &Media, capability: &str) -> bool {
    match capability {
        "format:bit_rate" => decoder_bit_rate(media).is_none() && media.seen.bit_rate.or(media.bandwidth).is_none(),
        "format:constant_bit_rate" => decoder_bit_rate(media).is_none(),
        "format:colorspace" => media.parameter_or_sps("colorimetry").is_none(),
        // Uncompressed video and JPEG XS have a default.
        "format:transfer_characteristic" => media.codec().is_some() && media.parameter_or_sps("TCS").is_none(),
        _ => false,
    }
}
