//! Writes a description as connection JSON.

use super::VERSION;
use super::schema::{
    self, AncillaryDataAttributes, AudioAttributes, Connection, Fraction, LegParameters, MediaElement, MediaFlow,
    PartialFrame, Timing, TransportParameters, VideoAttributes,
};
use crate::descriptions::json::{self, Sparse};
use crate::descriptions::{Description, Leg, Media, channels, levels};
use crate::element::Gmid;
use crate::essence::{AudioFormat, Kind, Parameters, SampleType, Scan};
use crate::rtp::media::format_milliseconds;
use crate::user_notes::Notes;
use serde_json::{Value, json};

pub fn write(description: &Description, notes: &mut Notes) -> Value {
    let timing = Timing {
        gmid: first_gmid(description, notes).map(|gmid| gmid.to_string()),
        cot: None,
        lat: None,
        accumulated: description.latency.unwrap_or_default().into(),
    };

    let elements: Vec<_> = description.media.iter().map(|media| Sparse(media_element(media))).collect();
    for (index, element) in elements.iter().enumerate() {
        for value in values_outside_schema(&json!(element)) {
            notes.warn(format!("essence {index}: {value} is true, but outside the GCCG connection schema"));
        }
    }

    let fitting_levels = levels::fitting_levels(description);
    if fitting_levels.is_empty() {
        notes.info(format!("no TR-11 level fits: {}", levels::HIGHEST.broken_by(description).join("; ")));
    }

    json!(Connection {
        gccg_version: VERSION,
        label: &description.name,
        timing: Sparse(timing),
        level: fitting_levels,
        profile: levels::fitting_profiles(description),
        media_flow: MediaFlow { media_element: elements },
    })
}

/// A connection has one GMID, where SDP has one for each essence.
fn first_gmid(description: &Description, notes: &mut Notes) -> Option<Gmid> {
    let mut gmids = description.media.iter().filter_map(Media::gmid);
    let Some(first) = gmids.next() else {
        notes.warn("no a=ts-refclk names a grandmaster or a MAC address, so there is no GMID");
        return None;
    };

    if let Some(other) = gmids.find(|gmid| *gmid != first) {
        notes.warn(format!("the essences name different clocks, {first} and {other}; the GMID is the first"));
    }
    Some(first)
}

fn media_element(media: &Media) -> MediaElement<'_> {
    let mut element = MediaElement {
        r#type: schema::type_name(media.kind()),
        encoding_name: Some(media.encoding),
        clock_rate: media.clock_rate,
        ..MediaElement::default()
    };

    // The attributes take from it the format parameters that they have a key for.
    let mut unplaced = media.parameters.clone();
    if let Some(audio) = media.audio() {
        element.encoding_name = Some("pcm");
        element.audio_attributes = Some(Sparse(audio_attributes(audio, &mut unplaced)));
    } else if media.kind() == Kind::Data {
        let attributes = AncillaryDataAttributes { encoding_name: "rfc8331", packet_count: None, interlace: None };
        element.ancillary_data_attributes = Some(Sparse(attributes));
    } else if !media.is_transport_stream() {
        element.video_attributes = Some(Sparse(video_attributes(media, &mut unplaced)));
    }

    element.transport_parameters = Some(Sparse(transport_parameters(media, unplaced)));
    element
}

fn audio_attributes(audio: AudioFormat, unplaced: &mut Parameters) -> AudioAttributes {
    let has_standard_order = unplaced.get("channel-order").and_then(channels::groups).is_some();
    AudioAttributes {
        total_channels: Some(audio.channels),
        active_channels: audio.channels,
        channel_order: if has_standard_order { unplaced.take("channel-order") } else { None },
        language: unplaced.take("language"),
        depth: audio.depth,
        original_depth: audio.depth,
        sample_count: None,
        packaging: (audio.sample_type == SampleType::Am824).then_some("AM824"),
    }
}

/// Takes from `unplaced` the format parameters that the attributes say in full.
pub(super) fn video_attributes(media: &Media, unplaced: &mut Parameters) -> VideoAttributes {
    let stated = media.stated().unwrap_or_default();
    let partial_frame = media.partial_frame().ok().flatten().map(|region| PartialFrame {
        width: region.width,
        height: region.height,
        horizontal_offset: region.x,
        vertical_offset: region.y,
    });

    let mut take = |name: &str| unplaced.take(name).or_else(|| media.parameter_or_sps(name));
    let attributes = VideoAttributes {
        sampling: take("sampling").or(stated.sampling.map(|sampling| sampling.name().into())),
        depth: stated.depth,
        width: stated.size.map(|size| size.width),
        height: stated.size.map(|size| size.height),
        exactframerate: stated.rate.map(|rate| Fraction::Text(rate.to_string())),
        colorimetry: take("colorimetry"),
        interlace: stated.scan.map(|scan| scan != Scan::Progressive),
        segmented: (stated.scan == Some(Scan::Psf)).then_some(true),
        transfer_characteristic: take("TCS"),
        range: take("RANGE"),
        pixel_aspect_ratio: take("PAR").map(Fraction::Text),
        alpha_included: take("alpha_included").map(|_| true),
        partial_frame,
    };

    let is_said = |name: &str, value: &str| match name {
        "width" | "height" => stated.size.is_some(),
        // A number can't say that the samples are floats.
        "depth" => value != "16f",
        "exactframerate" | "interlace" | "segmented" | "partial_frame" => true,
        _ => false,
    };
    unplaced.retain(|name, value| !is_said(name, value));
    attributes
}

fn transport_parameters(media: &Media, unplaced: Parameters) -> TransportParameters<'_> {
    let entry = |(name, value): (&str, &str)| if value.is_empty() { name.into() } else { format!("{name}={value}") };
    TransportParameters {
        legs: media.legs.iter().map(leg_parameters).collect(),
        fmtp: unplaced.iter().map(entry).collect(),
        ptime: media.ptime.map(format_milliseconds),
        protocol: media.protocol,
        direction: media.direction,
        bandwidth: media.bandwidth,
        reference_clocks: &media.reference_clocks,
        mediaclk: media.media_clock.as_deref(),
        attributes: &media.attributes,
    }
}

fn leg_parameters(leg: &Leg) -> LegParameters<'_> {
    LegParameters {
        destination_ip: leg.address,
        destination_port: leg.port,
        source_ip: &leg.sources,
        ttl: leg.ttl,
        payload_type: leg.payload_type,
        ssrc: leg.ssrc,
        mid: leg.mid.as_deref(),
        reference_clocks: leg.reference_clocks.as_deref().unwrap_or_default(),
        attributes: leg.attributes.as_deref(),
    }
}

/// Each as its key and its value.
fn values_outside_schema(element: &Value) -> Vec<String> {
    let video = &element["videoAttributes"];
    let audio = &element["audioAttributes"];
    let mut outside = Vec::new();

    for (key, allowed) in schema::ENUMERATED {
        let holder = match key {
            "clockRate" => element,
            "channelOrder" => audio,
            _ => video,
        };
        if let Some(value) = json::text(&holder[key])
            && !allowed.contains(&value.trim_start_matches("SMPTE2110.(").trim_end_matches(')'))
        {
            outside.push(format!("{key} {value}"));
        }
    }

    let bounded = [
        (audio, "totalChannels", schema::MOST_CHANNELS),
        (video, "width", schema::MOST_WIDTH),
        (video, "height", schema::MOST_HEIGHT),
    ];
    for (holder, key, most) in bounded {
        if holder[key].as_u64().is_some_and(|value| value > most) {
            outside.push(format!("{key} {}", holder[key]));
        }
    }
    outside
}
