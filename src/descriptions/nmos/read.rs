//! Reads IS-04 Flows, each with its Source and its Sender where those are given.

use crate::codec::{NalCodec, profiles};
use crate::descriptions::json::{self, get, list, parsed};
use crate::descriptions::sdp::add_parameter;
use crate::descriptions::{Description, Media, channels};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Kind, MAX_ESSENCES, Parameters};
use crate::rtp::media::VIDEO_CLOCK_RATE;
use crate::rtp::media::coded::{JPEG_XS_PROFILE_PARAMETERS, with_headers};
use crate::rtp::media::encoding_name;
use crate::text::excerpt;
use crate::time::Rate;
use serde_json::Value;

/// The largest interleaving depth and buffer that RFC 6184 8.1 and RFC 7798 7.1 allow. Their SDP must state both, and
/// a Sender doesn't.
const DEEPEST_INTERLEAVING: &str = "32767";
const LARGEST_BUFFER: &str = "4294967295";

/// Reads what [`super::write`] writes, or one Flow alone. `name` is the file's.
pub fn read(json: &Value, name: &str) -> Result<Description> {
    let flows = if get(json, "flows").is_null() { std::slice::from_ref(json) } else { list(json, "flows") };
    if !(1..=MAX_ESSENCES).contains(&flows.len()) {
        return Err(invalid!("{name}: \"flows\" must list 1 to {MAX_ESSENCES} Flows"));
    }
    let find = |kind: &str, key: &str, id: &Value| {
        list(json, kind).iter().find(|other| get(other, key) == id).unwrap_or(&Value::Null)
    };

    let label = json::text(get(&flows[0], "label")).unwrap_or_default();
    let mut description = Description { name: label, ..Description::default() };
    for (index, flow) in flows.iter().enumerate() {
        let source = find("sources", "id", get(flow, "source_id"));
        let sender = find("senders", "flow_id", get(flow, "id"));

        let place = format!("{name}: flow {index}");
        let media = Resources { source, flow, sender }.read().map_err(|error| error.at(&place))?;
        description.media.push(Media { place, ..media });
    }
    Ok(description)
}

/// An attribute as text. IS-04 requires some that may be unknown, and those are 0.
fn stated(resource: &Value, key: &str) -> Option<String> {
    json::text(get(resource, key)).filter(|text| text != "0")
}

fn add_if_stated(parameters: &mut Parameters, name: &str, value: Option<String>) -> Result<()> {
    match value {
        Some(value) => add_parameter(parameters, name, &value),
        None => Ok(()),
    }
}

/// Those of one essence. One that is not given is null.
struct Resources<'a> {
    source: &'a Value,
    flow: &'a Value,
    sender: &'a Value,
}

impl Resources<'_> {
    fn read(&self) -> Result<Media> {
        let media_type: String = parsed(self.flow, "media_type")?.unwrap_or_default();
        let encoding = media_type.split_once('/').and_then(|(_, subtype)| encoding_name(subtype));
        let encoding = encoding
            .ok_or_else(|| unsupported!("\"media_type\" {} is not one that gccg carries", excerpt(&media_type)))?;
        let bandwidth = parsed(self.sender, "bit_rate")?;
        let mut media = Media { encoding, clock_rate: VIDEO_CLOCK_RATE, bandwidth, ..Media::default() };

        self.read_picture(&mut media)?;
        add_if_stated(&mut media.parameters, "TP", stated(self.sender, "st2110_21_sender_type"))?;
        self.read_anc_identifiers(&mut media.parameters)?;

        if let Some(codec) = media.codec() {
            self.read_nal_codec(codec, &mut media.parameters)?;
        } else if encoding == "jxsv" {
            self.read_jpeg_xs(&mut media)?;
        } else if media.kind() == Kind::Audio {
            self.read_audio(&mut media)?;
        }
        media.check()?;
        Ok(media)
    }

    fn read_picture(&self, media: &mut Media) -> Result<()> {
        let components = list(self.flow, "components");
        let grain_rate = stated(self.flow, "grain_rate").or(stated(self.source, "grain_rate"));
        let frame_rate = if media.kind() == Kind::Audio { None } else { grain_rate };

        let parameters = &mut media.parameters;
        add_if_stated(parameters, "sampling", sampling_of(components)?)?;
        add_if_stated(parameters, "width", stated(self.flow, "frame_width"))?;
        add_if_stated(parameters, "height", stated(self.flow, "frame_height"))?;
        add_if_stated(parameters, "exactframerate", frame_rate)?;
        add_if_stated(parameters, "depth", components.first().and_then(|first| stated(first, "bit_depth")))?;
        add_if_stated(parameters, "colorimetry", stated(self.flow, "colorspace"))?;
        add_if_stated(parameters, "TCS", stated(self.flow, "transfer_characteristic"))?;

        let mode = stated(self.flow, "interlace_mode").unwrap_or_default();
        if mode.starts_with("interlaced") {
            add_parameter(parameters, "interlace", "")?;
            media.seen.is_bottom_first = Some(mode == "interlaced_bff");
        }
        if mode == "interlaced_psf" {
            add_parameter(parameters, "segmented", "")?;
        }
        if components.len() == 4 {
            add_parameter(parameters, "alpha_included", "enabled")?;
        }
        Ok(())
    }

    fn read_anc_identifiers(&self, parameters: &mut Parameters) -> Result<()> {
        for pair in list(self.flow, "DID_SDID") {
            if let (Some(did), Some(sdid)) = (stated(pair, "DID"), stated(pair, "SDID")) {
                add_parameter(parameters, "DID_SDID", &format!("{{{did},{sdid}}}"))?;
            }
        }
        Ok(())
    }

    fn transmission_mode(&self) -> String {
        stated(self.sender, "packet_transmission_mode").unwrap_or_default()
    }

    /// BCP-006-01.
    fn read_jpeg_xs(&self, media: &mut Media) -> Result<()> {
        if media.bandwidth.is_none() {
            media.bandwidth = parsed(self.flow, "bit_rate")?.map(with_headers);
        }

        let mode = self.transmission_mode();
        media.parameters.set("packetmode", if mode.starts_with("slice") { "1" } else { "0" });
        if mode == "slice_out_of_order" {
            media.parameters.set("transmode", "0");
        }

        for name in JPEG_XS_PROFILE_PARAMETERS {
            add_if_stated(&mut media.parameters, name, stated(self.flow, name))?;
        }
        Ok(())
    }

    /// BCP-006-02.
    fn read_nal_codec(&self, codec: NalCodec, parameters: &mut Parameters) -> Result<()> {
        let of_mode: &[(&str, &str)] = match (codec, self.transmission_mode().as_str()) {
            (NalCodec::H264, "single_nal_unit") => &[("packetization-mode", "0")],
            (NalCodec::H264, "non_interleaved_nal_units") => &[("packetization-mode", "1")],
            (NalCodec::H264, "interleaved_nal_units") => &[
                ("packetization-mode", "2"),
                ("sprop-interleaving-depth", DEEPEST_INTERLEAVING),
                ("sprop-deint-buf-req", LARGEST_BUFFER),
            ],
            (NalCodec::H265, "non_interleaved_nal_units") => &[("sprop-max-don-diff", "0")],
            (NalCodec::H265, "interleaved_nal_units") => &[
                ("sprop-max-don-diff", DEEPEST_INTERLEAVING),
                ("sprop-depack-buf-nalus", DEEPEST_INTERLEAVING),
                ("sprop-depack-buf-bytes", LARGEST_BUFFER),
            ],
            _ => &[],
        };
        for (name, value) in of_mode {
            parameters.set(name, value);
        }

        if let (Some(profile), Some(level)) = (stated(self.flow, "profile"), stated(self.flow, "level")) {
            profiles::set_parameters(codec, &profile, &level, parameters)?;
        }
        // A list that ends with a comma says that sets come in band too.
        if get(self.sender, "parameter_sets_transport_mode") == "in_and_out_of_band" {
            parameters.set(if codec == NalCodec::H264 { "sprop-parameter-sets" } else { "sprop-pps" }, ",");
        }
        Ok(())
    }

    fn read_audio(&self, media: &mut Media) -> Result<()> {
        let sample_rate = || {
            let text = stated(self.flow, "sample_rate")?;
            let (numerator, denominator) = text.split_once('/')?;
            Rate::new(numerator.parse().ok()?, denominator.parse().ok()?)
        };
        media.clock_rate = sample_rate().ok_or_else(|| invalid!("audio needs \"sample_rate\""))?.numerator();

        let channels = list(self.source, "channels");
        let symbols: Vec<&str> = channels.iter().map(|one| get(one, "symbol").as_str().unwrap_or_default()).collect();
        media.channels = Some(symbols.len().try_into().unwrap_or(u16::MAX));
        add_if_stated(&mut media.parameters, "channel-order", channels::order_of(&symbols))
    }
}

/// The value of `sampling` for these components, which come in any order.
fn sampling_of(components: &[Value]) -> Result<Option<String>> {
    for component in components {
        parsed::<u32>(component, "width")?;
        parsed::<u32>(component, "height")?;
    }
    let named = |name: &str| components.iter().find(|component| get(component, "name") == name);

    for (family, luma, chroma) in [("YCbCr", "Y", "Cb"), ("CLYCbCr", "Yc", "Cbc"), ("ICtCp", "I", "Ct")] {
        if let (Some(luma), Some(chroma)) = (named(luma), named(chroma)) {
            return Ok(Some(format!("{family}-{}", subsampling(luma, chroma)?)));
        }
    }

    let is_key = components.len() == 1 && ["Key", "A", "Y"].into_iter().any(|name| named(name).is_some());
    if named("R").is_some() {
        Ok(Some("RGB".into()))
    } else if named("X").is_some() {
        Ok(Some("XYZ".into()))
    } else if is_key {
        Ok(Some("KEY".into()))
    } else if components.iter().any(|component| get(component, "name").is_string()) {
        Err(unsupported!("\"components\" are not those of a sampling that gccg carries"))
    } else {
        Ok(None)
    }
}

fn subsampling(luma: &Value, chroma: &Value) -> Result<&'static str> {
    let is_halved = |key| -> Result<bool> { Ok(parsed::<u32>(chroma, key)? < parsed(luma, key)?) };
    if is_halved("height")? {
        Ok("4:2:0")
    } else if is_halved("width")? {
        Ok("4:2:2")
    } else {
        Ok("4:4:4")
    }
}
