//! What a PATCH makes of a port's staged settings.

use super::face::Face;
use super::port::Port;
use super::{parameters, transport_file};
use crate::descriptions::json::merge;
use crate::nmos::config::Role;
use crate::nmos::refusal::{Outcome, refusal};
use crate::text::excerpt;
use crate::time::{Nanos, format_time, parse_time};
use serde_json::{Value, json};

pub const IMMEDIATE: &str = "activate_immediate";

pub fn no_activation() -> Value {
    json!({"mode": null, "requested_time": null, "activation_time": null})
}

pub fn initial(port: &Port) -> Value {
    let mut settings = json!({port.role.peer_key(): null, "master_enable": false, "activation": no_activation(), "transport_params": parameters::initial(port)});
    if port.role == Role::Receiver {
        settings["transport_file"] = json!({"data": null, "type": null});
    }
    settings
}

fn has_only(object: &Value, name: &str, keys: &[&str]) -> Outcome<()> {
    let known = object
        .as_object()
        .is_some_and(|object| object.contains_key(keys[0]) && object.keys().all(|key| keys.contains(&key.as_str())));
    if known { Ok(()) } else { Err(refusal!(400, "{name} must be an object with {}", keys.join(" and "))) }
}

fn activation(asked: &Value, now: Nanos) -> Outcome<Value> {
    has_only(asked, "activation", &["mode", "requested_time"])?;
    let requested = &asked["requested_time"];
    let time = requested.as_str().filter(|text| text.contains(':')).and_then(|text| parse_time(text).ok());
    let due = match asked["mode"].as_str() {
        _ if time.is_none() && !requested.is_null() => None,
        _ if asked["mode"].is_null() => return Ok(no_activation()),
        Some(IMMEDIATE) => {
            return Ok(json!({"mode": IMMEDIATE, "requested_time": null, "activation_time": format_time(now)}));
        }
        Some("activate_scheduled_absolute") => time.map(|time| time.max(now)),
        Some("activate_scheduled_relative") => time.and_then(|time| time.checked_add(now)),
        _ => return Err(refusal!(400, "activation.mode is not one of IS-05's")),
    };
    let due = due.ok_or_else(|| refusal!(400, "activation.requested_time must be seconds:nanoseconds"))?;
    Ok(json!({"mode": asked["mode"], "requested_time": requested, "activation_time": format_time(due)}))
}

fn set_parameters(port: &Port, face: &Face, staged: &mut Value, given: &Value) -> Outcome<()> {
    let legs = given.as_array().filter(|legs| legs.len() == port.config.legs() && legs.iter().all(Value::is_object));
    let legs = legs.ok_or_else(|| {
        refusal!(400, "transport_params must list an object for each leg, of which there are {}", port.config.legs())
    })?;
    for (index, leg) in legs.iter().enumerate() {
        leg.as_object()
            .into_iter()
            .flatten()
            .try_for_each(|(name, value)| parameters::check(port, face, index, name, value))?;
        merge(&mut staged["transport_params"][index], leg.clone());
    }
    Ok(())
}

/// Parameters that are given beside a file win over its own.
fn set_file(port: &Port, face: &Face, staged: &mut Value, patch: &Value) -> Outcome<()> {
    let (file, wanted) = (&patch["transport_file"], port.config.transport.file_type());
    has_only(file, "transport_file", &["data", "type"])?;
    match (&file["data"], &file["type"]) {
        (Value::Null, Value::Null | Value::String(_)) => {}
        (Value::String(text), Value::Null | Value::String(_)) if text.is_empty() => {}
        (Value::String(text), Value::String(given)) if given == wanted => {
            let mut stated = transport_file::parameters_of(port, face, text)?;
            for (index, leg) in stated.as_array_mut().into_iter().flatten().enumerate() {
                merge(leg, patch["transport_params"][index].clone());
            }
            set_parameters(port, face, staged, &stated)?;
        }
        _ => return Err(refusal!(400, "transport_file must have text as its data, and the type {wanted}")),
    }
    staged["transport_file"] =
        json!({"data": file["data"], "type": file["data"].as_str().map(|_| file["type"].as_str().unwrap_or(wanted))});
    Ok(())
}

pub fn stage(port: &Port, face: &Face, patch: &Value, now: Nanos) -> Outcome<Value> {
    let keys = patch.as_object().ok_or_else(|| refusal!(400, "the body must be a JSON object"))?;
    if port.timer.is_some() && patch["activation"].get("mode") != Some(&Value::Null) {
        return Err(refusal!(423, "an activation is scheduled; set activation.mode to null to cancel it"));
    }
    let mut staged = port.staged.clone();
    if port.role == Role::Receiver && keys.contains_key("transport_file") {
        set_file(port, face, &mut staged, patch)?;
    }
    let is_id = |value: &Value| {
        value.as_str().is_some_and(|text| text.parse::<uuid::Uuid>().is_ok_and(|id| id.to_string() == text))
    };
    for (key, value) in keys {
        match key.as_str() {
            "transport_file" if port.role == Role::Receiver => {}
            "transport_params" => set_parameters(port, face, &mut staged, value)?,
            "activation" => staged[key] = activation(value, now)?,
            "master_enable" if value.is_boolean() => staged[key] = value.clone(),
            peer if peer == port.role.peer_key() && (value.is_null() || is_id(value)) => staged[key] = value.clone(),
            _ if staged.get(key).is_some() => {
                return Err(refusal!(400, "{key} can't be {}", excerpt(&value.to_string())));
            }
            _ => return Err(refusal!(400, "a {} has no {}", port.role.name(), excerpt(key))),
        }
    }
    Ok(staged)
}
