//! What the JSON of a connection and of a payload say of each essence. The payload's wins (TR-11 8.1).

use crate::descriptions::gccg;
use crate::descriptions::json::{get, merge, parsed};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{
    AncFormat, AudioFormat, CodedFormat, Essence, Format, Kind, Layout, MAX_ESSENCES, Payload, SampleType,
};
use crate::text::excerpt;
use crate::time::Rate;
use serde_json::{Value, json};

/// The essence parameters that carry `traceId` and `activeChannels` to a receiver.
const TRACE_ID: &str = "gccg-trace-id";
const ACTIVE_CHANNELS: &str = "gccg-active-channels";

/// The names of the only sound and data that a buffer can hold. A description may leave the name out.
const SOUND_ENCODINGS: [&str; 5] = ["", "pcm", "L16", "L24", "AM824"];
const DATA_ENCODINGS: [&str; 3] = ["", "smpte291", "rfc8331"];

/// The essences of one payload.
pub struct Listing {
    /// The JSON of every essence of the flow.
    pub descriptions: Vec<Value>,
    /// The numbers of those in the buffer, in its order.
    pub order: Vec<usize>,
}

impl Listing {
    /// `declared` is the connection's list. A payload with no list of its own holds all of those.
    pub fn of(declared: &[Value], payload: &Value) -> Result<Listing> {
        let mut listing = Listing { descriptions: declared.to_vec(), order: Vec::new() };
        match get(get(payload, "mediaFlow"), "mediaElement").as_array() {
            Some(stated) => stated.iter().take(MAX_ESSENCES).try_for_each(|json| listing.add(json))?,
            None => listing.order.extend(0..declared.len()),
        }

        listing.descriptions.iter_mut().for_each(respell_video);
        Ok(listing)
    }

    /// It is the essence that it names, else the next of its type, else a new one.
    fn add(&mut self, json: &Value) -> Result<()> {
        let known = self.descriptions.len();
        let is_next =
            |index: &usize| !self.order.contains(index) && get(&self.descriptions[*index], "type") == get(json, "type");
        let named: Option<usize> = parsed(get(json, "transportParameters"), "essence")?;
        let index = named.or_else(|| (0..known).find(is_next)).unwrap_or(known).min(known);

        if index == known {
            self.descriptions.push(json!({}));
        }
        overlay(&mut self.descriptions[index], json);
        self.order.push(index);
        Ok(())
    }

    /// The essences with nothing in them yet.
    pub fn essences(&self) -> Result<Vec<Essence>> {
        let described = self.descriptions.iter().enumerate();
        described.map(|(index, json)| describe(json).map_err(|error| error.at(format!("essence {index}")))).collect()
    }

    /// Compressed video may state its rate and nothing else.
    pub fn frame_rate(&self) -> Option<Rate> {
        self.descriptions.iter().find_map(|json| parsed(get(json, "videoAttributes"), "exactframerate").ok()?)
    }
}

/// Attributes are replaced one by one, and anything else whole.
fn overlay(description: &mut Value, payload: &Value) {
    for (key, value) in payload.as_object().into_iter().flatten() {
        match description.get_mut(key) {
            Some(attributes) if attributes.is_object() && key != "transportParameters" => {
                merge(attributes, value.clone())
            }
            _ => merge(description, json!({key: value})),
        }
    }
}

/// The payload schema spells two things in another way than the connection schema, which is the one that is read.
fn respell_video(description: &mut Value) {
    let Some(video) = description.get_mut("videoAttributes").filter(|video| video.is_object()) else { return };

    if let (Some(across), Some(down)) = (video["PAR"].get("numerator"), video["PAR"].get("denominator")) {
        video["PAR"] = json!(format!("{across}:{down}"));
    }

    let with_alpha = get(video, "sampling").as_str().and_then(|name| name.strip_prefix("YCbCrA")?.strip_suffix(":4"));
    if let Some(ratio) = with_alpha {
        let sampling = format!("YCbCr{ratio}");
        merge(video, json!({"sampling": sampling, "alphaIncluded": true}));
    }
}

/// What a description says its 32-bit words of sound hold.
pub fn stated_packaging(description: &Value) -> Result<Option<SampleType>> {
    let Some(name) = parsed::<String>(get(description, "audioAttributes"), "packaging")? else { return Ok(None) };
    match name.to_ascii_lowercase().as_str() {
        "int32" | "pcm" => Ok(Some(SampleType::Pcm)),
        "float32" => Ok(Some(SampleType::Float)),
        "am824" => Ok(Some(SampleType::Am824)),
        _ => Err(invalid!("\"packaging\" must be int32, float32 or AM824, not {}", excerpt(&name))),
    }
}

fn describe(json: &Value) -> Result<Essence> {
    let media = gccg::read_element(json, None)?;
    let mut parameters = media.essence_parameters();

    let format = if let Some(audio) = media.audio() {
        check_encoding(json, &SOUND_ENCODINGS)?;
        if let Some(active) = fewer_active_channels(json, audio.channels)? {
            parameters.set(ACTIVE_CHANNELS, active);
        }
        Format::Audio(sound_format(json, audio)?)
    } else if media.kind() == Kind::Data {
        check_encoding(json, &DATA_ENCODINGS)?;
        // It gets the rate of its element later.
        let is_interlaced = get(get(json, "ancillaryDataAttributes"), "interlace") == true;
        Format::Anc(AncFormat::new(super::DEFAULT_RATE, is_interlaced))
    } else if media.encoding != "raw" {
        Format::Coded(CodedFormat { media_type: format!("video/{}", media.encoding), picture: media.picture() })
    } else if let Some(picture) = media.picture() {
        let is_planar = get(json, "encodingName") == "planar";
        Format::Video(if is_planar { picture.with_layout(Layout::Planar) } else { picture })
    } else {
        return Err(invalid!("raw video needs width, height, exactframerate, sampling and depth"));
    };

    if let Some(trace_id) = get(json, "traceId").as_str() {
        parameters.set(TRACE_ID, trace_id);
    }
    let essence = Essence { parameters, region: media.partial_frame()?, ..Essence::new(format, Payload::default()) };
    essence.check(0)?;
    Ok(essence)
}

/// Compressed sound that was taken for samples would be noise.
fn check_encoding(json: &Value, allowed: &[&str]) -> Result<()> {
    let name = get(json, "encodingName").as_str().unwrap_or_default();
    if !allowed.iter().any(|allowed| allowed.eq_ignore_ascii_case(name)) {
        return Err(unsupported!("\"encodingName\" {} can't be sent through the C interface", excerpt(name)));
    }
    Ok(())
}

fn sound_format(json: &Value, format: AudioFormat) -> Result<AudioFormat> {
    let original_depth = parsed::<u8>(get(json, "audioAttributes"), "originalDepth")?;
    Ok(AudioFormat {
        depth: original_depth.filter(|depth| (1..=32).contains(depth)).unwrap_or(format.depth),
        sample_type: stated_packaging(json)?.unwrap_or(format.sample_type),
        ..format
    })
}

/// `None` if all of them are active.
fn fewer_active_channels(json: &Value, total: u16) -> Result<Option<u16>> {
    match parsed::<u16>(get(json, "audioAttributes"), "activeChannels")? {
        Some(active) if active > total => Err(invalid!("\"activeChannels\" is {active}, of only {total} channels")),
        Some(active) if active < total => Ok(Some(active)),
        _ => Ok(None),
    }
}
