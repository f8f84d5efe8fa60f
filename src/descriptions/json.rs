//! Reading JSON that people have written, with errors that name the key.

use crate::error::{Result, invalid};
use crate::time::Rate;
use serde_json::{Value, json};

/// Parses the value that starts a line of `text`, after any protocol headers.
pub fn parse(text: &str) -> Option<Result<Value>> {
    let is_start = |line: &str| line.trim_start().starts_with(['{', '[']);
    let is_sdp = |line: &str| super::sdp::lines::split(line).is_some();
    let skipped = text.lines().take_while(|line| !is_sdp(line)).position(is_start)?;
    let body = "\n".repeat(skipped) + &text.lines().skip(skipped).collect::<Vec<_>>().join("\n");
    Some(serde_json::from_str(&body).map_err(|cause| invalid!("line {}: not valid JSON: {cause}", cause.line())))
}

/// A key's value, in any letter case; null when it is missing.
pub fn get<'a>(object: &'a Value, key: &str) -> &'a Value {
    let found = object.as_object().and_then(|keys| keys.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)));
    found.map_or(&Value::Null, |(_, value)| value)
}

pub fn list<'a>(object: &'a Value, key: &str) -> &'a [Value] {
    get(object, key).as_array().map_or(&[], Vec::as_slice)
}

/// A string, number, flag or ratio as text.
pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().into()),
        Value::Number(number) => Some(number.to_string().trim_end_matches(".0").into()),
        Value::Bool(flag) => Some(flag.to_string()),
        Value::Object(_) => Some(format!(
            "{}/{}",
            text(get(value, "numerator"))?,
            text(get(value, "denominator")).unwrap_or("1".into())
        )),
        _ => None,
    }
}

pub fn parsed<T: std::str::FromStr>(object: &Value, key: &str) -> Result<Option<T>> {
    let value = get(object, key);
    let read = || {
        text(value)
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| invalid!("\"{key}\" can't be {}", crate::text::excerpt(&value.to_string())))
    };
    (!value.is_null()).then(read).transpose()
}

pub fn ratio(rate: Rate) -> Value {
    json!({"numerator": rate.numerator(), "denominator": rate.denominator()})
}

/// The same object without the keys whose values are null or empty lists.
pub fn present(mut object: Value) -> Value {
    if let Some(keys) = object.as_object_mut() {
        keys.retain(|_, value| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty()));
    }
    object
}

pub fn merge(json: &mut Value, more: Value) {
    if let (Value::Object(keys), Value::Object(more)) = (json, more) {
        keys.extend(more);
    }
}
