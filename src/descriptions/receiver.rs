//! Whether a receiver's capabilities (IS-04, BCP-004-01) admit a flow.
//!
//! A Receiver lists constraint sets. It takes a flow that meets every constraint of any one set that is enabled.

use super::json::{get, list, text};
use super::names::in_milliseconds;
use super::{Media, nmos};
use crate::codec::profiles::current_name;
use crate::error::{Result, invalid};
use serde_json::Value;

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
            return current_name(codec, allowed) == ours;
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
    let mut objections = Vec::new();

    let format = nmos::format_urn(media);
    if let Some(taken) = get(receiver, "format").as_str()
        && taken != format
    {
        objections.push(format!("format: it takes {taken}, not {format}"));
    }

    let media_type = nmos::media_type(media);
    let types: Vec<&str> = list(caps, "media_types").iter().filter_map(Value::as_str).collect();
    if !types.is_empty() && !types.iter().any(|allowed| allowed.eq_ignore_ascii_case(&media_type)) {
        objections.push(format!("media_types: {media_type} is not one of {}", types.join(", ")));
    }

    if let Some(sets) = sets {
        objections.extend(objections_of_sets(sets, &properties));
    }
    Ok(objections)
}
