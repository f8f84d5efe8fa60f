//! What a PATCH makes of a port's staged settings (IS-05, `/staged`). Nothing here changes the port.
//!
//! The body is a `Value` that is read key by key, so that a refusal names the first key that is wrong, and its rule.

use super::face::Face;
use super::port::Port;
use super::{parameters, transport_file};
use crate::descriptions::json::merge;
use crate::nmos::config::Role;
use crate::nmos::is05::{Activation, Mode, Peer, Settings, TransportFile};
use crate::nmos::refusal::{Outcome, refusal};
use crate::text::excerpt;
use crate::time::{Nanos, parse_time};
use serde::Deserialize;
use serde_json::{Value, json};

pub fn initial(port: &Port) -> Settings {
    Settings { transport_params: parameters::initial(port), ..Settings::idle(port.role) }
}

/// The object must have the first of `keys`, and may have the second.
fn check_keys(object: &Value, name: &str, keys: [&str; 2]) -> Outcome<()> {
    let is_known = |key: &String| keys.contains(&key.as_str());
    match object.as_object() {
        Some(object) if object.contains_key(keys[0]) && object.keys().all(is_known) => Ok(()),
        _ => Err(refusal!(400, "{name} must be an object with {}", keys.join(" and "))),
    }
}

fn activation(asked: &Value, now: Nanos) -> Outcome<Activation> {
    check_keys(asked, "activation", ["mode", "requested_time"])?;
    let bad_time = || refusal!(400, "activation.requested_time must be seconds:nanoseconds");

    let requested = &asked["requested_time"];
    let time = requested.as_str().filter(|text| text.contains(':')).and_then(|text| parse_time(text).ok());
    if time.is_none() && !requested.is_null() {
        return Err(bad_time());
    }
    if asked["mode"].is_null() {
        return Ok(Activation::default());
    }

    // serde would also take an object with the mode as its key.
    let mode = match Mode::deserialize(&asked["mode"]) {
        Ok(mode) if asked["mode"].is_string() => mode,
        _ => return Err(refusal!(400, "activation.mode is not one of IS-05's")),
    };
    let due = match mode {
        // The staged settings never show the requested time of an immediate activation.
        Mode::Immediate => return Ok(Activation::new(mode, None, now)),
        Mode::Absolute => time.ok_or_else(bad_time)?.max(now),
        Mode::Relative => time.and_then(|time| time.checked_add(now)).ok_or_else(bad_time)?,
    };

    let activation = Activation::new(mode, requested.as_str().map(String::from), due);
    if activation.time().is_none() {
        return Err(refusal!(400, "activation.requested_time lies beyond the year 2106"));
    }
    Ok(activation)
}

fn set_parameters(port: &Port, face: &Face, staged: &mut Settings, given: &Value) -> Outcome<()> {
    let count = port.config.legs();
    let Some(legs) = given.as_array().filter(|legs| legs.len() == count && legs.iter().all(Value::is_object)) else {
        return Err(refusal!(400, "transport_params must list an object for each leg, of which there are {count}"));
    };

    for (index, leg) in legs.iter().enumerate() {
        for (name, value) in leg.as_object().into_iter().flatten() {
            let parameter = parameters::check(port, face, index, name, value)?;
            staged.transport_params[index].set(parameter, value);
        }
    }
    Ok(())
}

fn set_file(port: &Port, face: &Face, staged: &mut Settings, patch: &Value) -> Outcome<()> {
    let file = &patch["transport_file"];
    let wanted_type = port.config.transport.file_type();
    check_keys(file, "transport_file", ["data", "type"])?;

    match (&file["data"], &file["type"]) {
        (Value::Null, Value::Null | Value::String(_)) => {}
        (Value::String(text), Value::Null | Value::String(_)) if text.is_empty() => {}
        (Value::String(text), Value::String(given_type)) if given_type == wanted_type => {
            // Parameters that are given beside a file win over its own.
            let mut stated = json!(transport_file::parameters_of(port, face, text)?);
            for (index, leg) in stated.as_array_mut().into_iter().flatten().enumerate() {
                merge(leg, patch["transport_params"][index].clone());
            }
            set_parameters(port, face, staged, &stated)?;
        }
        _ => return Err(refusal!(400, "transport_file must have text as its data, and the type {wanted_type}")),
    }

    let data = file["data"].as_str().map(String::from);
    let file_type = data.is_some().then(|| file["type"].as_str().unwrap_or(wanted_type).into());
    staged.transport_file = Some(TransportFile { data, r#type: file_type });
    Ok(())
}

/// A UUID as NMOS writes it: in lower case, with hyphens.
fn is_id(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.parse::<uuid::Uuid>().is_ok_and(|id| id.to_string() == text))
}

pub fn stage(port: &Port, face: &Face, patch: &Value, now: Nanos) -> Outcome<Settings> {
    let keys = patch.as_object().ok_or_else(|| refusal!(400, "the body must be a JSON object"))?;
    if port.timer.is_some() && patch["activation"].get("mode") != Some(&Value::Null) {
        return Err(refusal!(423, "an activation is scheduled; set activation.mode to null to cancel it"));
    }

    let mut staged = port.staged.clone();
    if port.role == Role::Receiver && keys.contains_key("transport_file") {
        set_file(port, face, &mut staged, patch)?;
    }
    for (key, value) in keys {
        let bad_value = || refusal!(400, "{key} can't be {}", excerpt(&value.to_string()));
        match key.as_str() {
            "transport_file" if port.role == Role::Receiver => {}
            "transport_params" => set_parameters(port, face, &mut staged, value)?,
            "activation" => staged.activation = activation(value, now)?,
            "master_enable" => staged.master_enable = value.as_bool().ok_or_else(bad_value)?,
            peer if peer == port.role.peer_key() => {
                if !value.is_null() && !is_id(value) {
                    return Err(bad_value());
                }
                staged.peer = Peer::of(port.role, value.as_str().map(String::from));
            }
            _ => return Err(refusal!(400, "a {} has no {}", port.role.name(), excerpt(key))),
        }
    }
    Ok(staged)
}
