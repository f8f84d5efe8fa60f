//! Writes the payload JSON that goes with one element.
//!
//! The VSF's payload schema has only planar video of 8 or 16 bits, PCM and ANC. Any other essence is described as it
//! is, since an application must know what its buffer holds.

use super::VERSION;
use super::connection::video_attributes;
use super::schema::{
    self, AncillaryDataAttributes, AudioAttributes, Fraction, MediaElement, MediaFlow, Payload, Timing, VideoAttributes,
};
use crate::descriptions::Media;
use crate::descriptions::json::Sparse;
use crate::element::{Element, Gmid};
use crate::essence::{AudioFormat, Essence, Format, Layout, SampleType, Sampling, VideoFormat, anc};
use crate::rtp::media::VIDEO_CLOCK_RATE;
use crate::time::Rate;
use serde_json::{Value, json};

/// The essence parameters that keep an application's `traceId` and `activeChannels` on their way.
const TRACE_ID: &str = "gccg-trace-id";
const ACTIVE_CHANNELS: &str = "gccg-active-channels";
/// Every audio sample is in a word of this size.
const AUDIO_WORD_BITS: u8 = 32;

pub fn payload(element: &Element) -> Value {
    let timing = Timing {
        gmid: Some(element.gmid.to_string()),
        cot: Some(element.cot.into()),
        lat: Some(element.lat.into()),
        accumulated: element.accumulated.into(),
    };
    let present = element.essences.iter().filter(|essence| !essence.is_absent());
    let media_element = present.map(|essence| Sparse(media_element(essence))).collect();

    json!(Payload { gccg_version: VERSION, timing: Sparse(timing), media_flow: MediaFlow { media_element } })
}

fn media_element(essence: &Essence) -> MediaElement<'_> {
    let format = &essence.format;
    let mut element = MediaElement {
        r#type: schema::type_name(format.kind()),
        encoding_name: format.media_type().split_once('/').map(|(_, subtype)| subtype),
        clock_rate: VIDEO_CLOCK_RATE,
        trace_id: essence.parameters.get(TRACE_ID),
        ..MediaElement::default()
    };

    if let Some(video) = format.picture() {
        if video.layout == Layout::Planar {
            element.encoding_name = Some("planar");
        }
        element.video_attributes = Some(Sparse(picture_attributes(essence, video)));
    } else if let Format::Audio(audio) = format {
        element.clock_rate = audio.rate;
        element.audio_attributes = Some(Sparse(audio_attributes(essence, audio)));
    } else if let Format::Anc(format) = format {
        element.ancillary_data_attributes = Some(Sparse(AncillaryDataAttributes {
            encoding_name: "rfc8331",
            packet_count: Some(anc::split(&essence.payload).count()),
            interlace: Some(format.interlaced),
        }));
    }
    element
}

/// Such as `12:11`.
fn aspect_ratio(text: &str) -> Option<Rate> {
    let (width, height) = text.split_once(':')?;
    Rate::new(width.parse().ok()?, height.parse().ok()?)
}

/// Those of a connection, but for the values that the payload schema spells in another way.
fn picture_attributes(essence: &Essence, video: &VideoFormat) -> VideoAttributes {
    let mut media = Media::of_essence(&Format::Video(*video), &essence.parameters, Gmid::LOCAL).unwrap_or_default();
    media.set_region(essence.region);
    let mut attributes = video_attributes(&media, &mut media.parameters.clone());

    let as_numbers = |ratio: Rate| Fraction::Numbers(ratio.into());
    attributes.exactframerate = Some(as_numbers(video.rate));
    attributes.pixel_aspect_ratio = essence.parameters.get("PAR").and_then(aspect_ratio).map(as_numbers);

    if video.layout == Layout::Planar && video.alpha {
        match video.sampling {
            Sampling::Yuv422 => attributes.sampling = Some("YCbCrA-4:2:2:4".into()),
            Sampling::Yuv444 => attributes.sampling = Some("YCbCrA-4:4:4:4".into()),
            _ => {}
        }
    }
    attributes
}

fn audio_attributes(essence: &Essence, audio: &AudioFormat) -> AudioAttributes {
    let parameter = |name| essence.parameters.get(name).map(String::from);
    let stated_active = essence.parameters.get(ACTIVE_CHANNELS).and_then(|count| count.parse().ok());
    let active_channels = stated_active.unwrap_or(audio.channels).min(audio.channels);

    AudioAttributes {
        // The reader needs the number of channels in the buffer, which is otherwise that of the active ones.
        total_channels: (active_channels < audio.channels).then_some(audio.channels),
        active_channels,
        channel_order: parameter("channel-order"),
        language: parameter("language"),
        depth: AUDIO_WORD_BITS,
        original_depth: audio.depth,
        sample_count: Some(essence.sample_count()),
        // The VSF's API means floats by a depth of 32 alone.
        packaging: Some(match audio.sample_type {
            SampleType::Pcm => "int32",
            SampleType::Am824 => "AM824",
            SampleType::Float => "float32",
        }),
    }
}
