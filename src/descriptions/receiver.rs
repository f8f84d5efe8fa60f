//! Whether a receiver's capabilities (IS-04, BCP-004-01) admit a flow.
//!
//! A Receiver lists constraint sets. It takes a flow that meets every constraint of any one set that is enabled.

use super::json::{get, list, merge, text};
use super::{Media, nmos};
use crate::codec::profiles::current_name;
use crate::error::{Result, invalid};
use crate::rtp::media::encoding_name;
use crate::rtp::media::in_milliseconds;
use serde_json::{Value, json};

/// SDP writes packet times to two or three decimals of a millisecond.
const PACKET_TIME_TOLERANCE: f64 = 0.0051;
/// For ratios that are compared as floats.
const TOLERANCE: f64 = 1e-9;

/// A number, or a ratio as one.
fn number(value: &Value) -> Option<f64> {
    let of_ratio = || Some(get(value, "numerator").as_f64()? / get(value, "denominator").as_f64().unwrap_or(1.0));
    value.as_f64().or_else(of_ratio)
}

fn shown(value: &Value) -> String {
    text(value).unwrap_or_default().trim_end_matches("/1").to_string()
}

/// One thing that a flow has, and that a receiver may constrain.
struct Property<'a> {
    media: &'a Media,
    /// After `urn:x-nmos:cap:`.
    name: String,
    value: Value,
}

impl Property<'_> {
    fn tolerance(&self) -> f64 {
        if self.name.ends_with("packet_time") { PACKET_TIME_TOLERANCE } else { TOLERANCE }
    }

    fn equals(&self, allowed: &Value) -> bool {
        if let (Some(allowed), Some(ours)) = (number(allowed), number(&self.value)) {
            return (allowed - ours).abs() <= self.tolerance();
        }
        let (Some(allowed), Some(ours)) = (allowed.as_str(), self.value.as_str()) else {
            return *allowed == self.value;
        };

        // AMWA has renamed some profiles and levels.
        if let Some(codec) = self.media.codec()
            && (self.name.ends_with(":profile") || self.name.ends_with(":level"))
        {
            return current_name(codec, allowed) == current_name(codec, ours);
        }
        // SDP can't say which field is first.
        if allowed == "interlaced_bff" && ours == "interlaced_tff" {
            return self.media.seen.is_bottom_first.is_none();
        }
        allowed.eq_ignore_ascii_case(ours)
    }

    /// By how much its value is above a bound, if both are numbers.
    fn excess_over(&self, bound: &Value) -> Option<f64> {
        Some(number(&self.value)? - number(bound)?)
    }

    /// How it fails the constraint that a set has on it, if it does.
    fn breach(&self, set: &Value) -> Option<String> {
        let urn = format!("urn:x-nmos:cap:{}", self.name);
        let constraint = get(set, &urn);
        let minimum = get(constraint, "minimum");
        let maximum = get(constraint, "maximum");

        let fault = if let Some(allowed) = get(constraint, "enum").as_array()
            && !allowed.iter().any(|one| self.equals(one))
        {
            format!("is not one of {}", allowed.iter().map(shown).collect::<Vec<_>>().join(", "))
        } else if self.excess_over(minimum).is_some_and(|excess| excess < -self.tolerance()) {
            format!("is below the minimum {}", shown(minimum))
        } else if self.excess_over(maximum).is_some_and(|excess| excess > self.tolerance()) {
            format!("is above the maximum {}", shown(maximum))
        } else {
            return None;
        };
        Some(format!("{urn}: {} {fault}", shown(&self.value)))
    }
}

/// Those that the description really states.
fn properties(media: &Media) -> Result<Vec<Property<'_>>> {
    let mut values = nmos::capabilities(media)?;
    values.retain(|(name, _)| !nmos::is_assumed(media, name));

    let maxptime = media.attributes.iter().find_map(|line| line.strip_prefix("maxptime:")?.trim().parse().ok());
    if let Some(milliseconds) = maxptime.or(media.ptime.map(in_milliseconds)) {
        values.push(("transport:max_packet_time".into(), milliseconds.into()));
    }
    Ok(values.into_iter().map(|(name, value)| Property { media, name, value }).collect())
}

/// What each enabled set has against the flow; nothing if one of them takes it.
fn objections_of_sets(sets: &[Value], properties: &[Property]) -> Vec<String> {
    let mut objections = Vec::new();
    for (index, set) in sets.iter().enumerate() {
        if get(set, "urn:x-nmos:cap:meta:enabled") == false {
            continue;
        }
        let breaches: Vec<String> = properties.iter().filter_map(|property| property.breach(set)).collect();
        if breaches.is_empty() {
            return Vec::new();
        }

        let label = text(get(set, "urn:x-nmos:cap:meta:label")).map_or(String::new(), |label| format!(" ({label})"));
        objections.extend(breaches.iter().map(|fault| format!("constraint set {index}{label}: {fault}")));
    }

    if objections.is_empty() {
        objections.push("it has no constraint set that is enabled".into());
    }
    objections
}

/// Why the receiver can't take the essence; empty if it can. `receiver` is a Receiver resource, its `caps`, or a
/// list of constraint sets. A constraint on what the description doesn't state is not held against it.
pub fn objections(receiver: &Value, media: &Media) -> Result<Vec<String>> {
    let caps = if get(receiver, "caps").is_object() { get(receiver, "caps") } else { receiver };
    let sets = caps.as_array().or(get(caps, "constraint_sets").as_array());
    if sets.is_none() && get(caps, "media_types").is_null() && get(receiver, "format").is_null() {
        return Err(invalid!("expected a Receiver, or its caps with \"media_types\" or \"constraint_sets\""));
    }
    let properties = properties(media)?;

    let mut objections = objections_to_type(receiver, caps, &nmos::format_urn(media), &nmos::media_type(media));
    if let Some(sets) = sets {
        objections.extend(objections_of_sets(sets, &properties));
    }
    Ok(objections)
}

/// The same for an IS-04 Flow and its Source, which may be of any media type. Either may be null.
pub fn objections_to_flow(receiver: &Value, flow: &Value, source: &Value) -> Vec<String> {
    let Some(format) = flow["format"].as_str() else { return Vec::new() };
    let caps = get(receiver, "caps");
    let media_type = flow["media_type"].as_str().unwrap_or_default();
    let mut objections = objections_to_type(receiver, caps, format, media_type);

    // The sets of a receiver of multiplexes may be about the essences inside, which the Flow doesn't describe.
    if let Some(sets) = get(caps, "constraint_sets").as_array()
        && !format.ends_with(":mux")
    {
        let subtype = media_type.split_once('/').map_or("", |(_, subtype)| subtype);
        let mut media = Media { encoding: encoding_name(subtype).unwrap_or_default(), ..Media::default() };
        media.seen.is_bottom_first = Some(flow["interlace_mode"] == "interlaced_bff");
        objections.extend(objections_of_sets(sets, &properties_of_flow(&media, flow, source)));
    }
    objections
}

/// Most constraints on a format have the name of the Flow's attribute.
fn properties_of_flow<'a>(media: &'a Media, flow: &Value, source: &Value) -> Vec<Property<'a>> {
    let mut values = json!({
        "grain_rate": source["grain_rate"],
        "channel_count": list(source, "channels").len(),
        "sample_depth": flow["bit_depth"],
        "component_depth": flow["components"][0]["bit_depth"],
    });
    merge(&mut values, flow.clone());

    let known = values.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null() && **value != 0);
    known.map(|(key, value)| Property { media, name: format!("format:{key}"), value: value.clone() }).collect()
}

fn objections_to_type(receiver: &Value, caps: &Value, format: &str, media_type: &str) -> Vec<String> {
    let mut objections = Vec::new();
    if let Some(taken) = get(receiver, "format").as_str()
        && taken != format
    {
        objections.push(format!("format: it takes {taken}, not {format}"));
    }

    let types: Vec<&str> = list(caps, "media_types").iter().filter_map(Value::as_str).collect();
    // A Flow of IS-04 v1.0 has no media type.
    let is_constrained = !types.is_empty() && !media_type.is_empty();
    if is_constrained && !types.iter().any(|allowed| allowed.eq_ignore_ascii_case(media_type)) {
        objections.push(format!("media_types: {media_type} is not one of {}", types.join(", ")));
    }
    objections
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_of_any_media_type_is_held_to_the_sets() {
        let set = json!({"urn:x-nmos:cap:format:channel_count": {"maximum": 1}, "urn:x-nmos:cap:format:bit_rate": {"maximum": 64}});
        let receiver = json!({"format": "urn:x-nmos:format:audio", "caps": {"constraint_sets": [set]}});
        let flow = json!({"format": "urn:x-nmos:format:audio", "media_type": "audio/opus", "bit_rate": 64});

        assert!(objections_to_flow(&receiver, &flow, &json!({"channels": [{}]})).is_empty());
        assert_eq!(
            objections_to_flow(&receiver, &flow, &json!({"channels": [{}, {}]})),
            ["constraint set 0: urn:x-nmos:cap:format:channel_count: 2 is above the maximum 1"]
        );
    }
}
