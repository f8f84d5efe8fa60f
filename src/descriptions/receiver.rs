//! Whether a receiver's capabilities (IS-04, BCP-004-01) admit a flow.

use super::json::{get, list, text};
use super::{Media, nmos};
use crate::codec::profiles::current_name;
use crate::error::{Result, invalid};
use serde_json::Value;

/// A number, or a ratio as one.
fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| Some(get(value, "numerator").as_f64()? / get(value, "denominator").as_f64().unwrap_or(1.0)))
}

/// How `value` fails a parameter constraint, if it does.
fn breach(media: &Media, name: &str, value: &Value, constraint: &Value) -> Option<String> {
    // SDP writes packet times to two or three decimals.
    let tolerance = if name.ends_with("packet_time") { 0.0051 } else { 1e-9 };
    let is_named = name.ends_with(":profile") || name.ends_with(":level");
    let equals = |allowed: &Value| match (
        number(allowed).zip(number(value)),
        allowed.as_str().zip(value.as_str()),
        media.codec(),
    ) {
        (Some((allowed, ours)), ..) => (allowed - ours).abs() <= tolerance,
        (_, Some((allowed, ours)), Some(codec)) if is_named => current_name(codec, allowed) == ours,
        (_, Some(("interlaced_bff", "interlaced_tff")), _) => media.seen.is_bottom_first.is_none(),
        (_, Some((allowed, ours)), _) => allowed.eq_ignore_ascii_case(ours),
        _ => allowed == value,
    };
    let shown = |value: &Value| text(value).unwrap_or_default().trim_end_matches("/1").to_string();
    let beyond = |key: &str, sign: f64| {
        number(get(constraint, key)).zip(number(value)).is_some_and(|(bound, ours)| (ours - bound) * sign > tolerance)
    };
    let fault = match get(constraint, "enum").as_array() {
        Some(allowed) if !allowed.iter().any(equals) => {
            format!("is not one of {}", allowed.iter().map(shown).collect::<Vec<_>>().join(", "))
        }
        _ if beyond("minimum", -1.0) => format!("is below the minimum {}", shown(get(constraint, "minimum"))),
        _ if beyond("maximum", 1.0) => format!("is above the maximum {}", shown(get(constraint, "maximum"))),
        _ => return None,
    };
    Some(format!("urn:x-nmos:cap:{name}: {} {fault}", shown(value)))
}

/// Why the receiver can't take the essence; empty if it can. `receiver` is a Receiver resource, its `caps`, or a
/// list of constraint sets. A constraint on what the description doesn't state is not held against it.
pub fn objections(receiver: &Value, media: &Media) -> Result<Vec<String>> {
    let caps = if get(receiver, "caps").is_object() { get(receiver, "caps") } else { receiver };
    let sets = caps.as_array().or(get(caps, "constraint_sets").as_array());
    if sets.is_none() && get(caps, "media_types").is_null() && get(receiver, "format").is_null() {
        return Err(invalid!("expected a Receiver, or its caps with \"media_types\" or \"constraint_sets\""));
    }
    let mut values = nmos::capabilities(media)?;
    values.retain(|(name, _)| !nmos::is_assumed(media, name));
    let stated = media.attributes.iter().find_map(|attribute| attribute.strip_prefix("maxptime:")?.trim().parse().ok());
    let longest_packet = stated.or(media.ptime.map(|ptime| ptime as f64 / 1e6));
    values.extend(longest_packet.map(|milliseconds| ("transport:max_packet_time".into(), milliseconds.into())));
    let media_type = values
        .iter()
        .find(|(name, _)| name == "format:media_type")
        .and_then(|(_, value)| value.as_str())
        .unwrap_or_default();
    let mut objections = Vec::new();
    if let Some(format) = get(receiver, "format").as_str().filter(|format| *format != nmos::format_urn(media)) {
        objections.push(format!("format: it takes {format}, not {}", nmos::format_urn(media)));
    }
    let types: Vec<&str> = list(caps, "media_types").iter().filter_map(Value::as_str).collect();
    if !types.is_empty() && !types.iter().any(|allowed| allowed.eq_ignore_ascii_case(media_type)) {
        objections.push(format!("media_types: {media_type} is not one of {}", types.join(", ")));
    }
    let Some(sets) = sets else { return Ok(objections) };
    let breaches = |(index, set): (usize, &Value)| -> Vec<String> {
        let label = text(get(set, "urn:x-nmos:cap:meta:label")).map_or(String::new(), |label| format!(" ({label})"));
        let found = values
            .iter()
            .filter_map(|(name, value)| breach(media, name, value, get(set, &format!("urn:x-nmos:cap:{name}"))));
        found.map(|fault| format!("constraint set {index}{label}: {fault}")).collect()
    };
    let enabled = sets.iter().enumerate().filter(|(_, set)| get(set, "urn:x-nmos:cap:meta:enabled") != false);
    let by_set: Vec<Vec<String>> = enabled.map(breaches).collect();
    if by_set.is_empty() {
        objections.push("it has no constraint set that is enabled".into());
    } else if by_set.iter().all(|breaches| !breaches.is_empty()) {
        objections.extend(by_set.concat());
    }
    Ok(objections)
}
