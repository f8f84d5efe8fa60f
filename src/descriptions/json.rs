//! Reading JSON that people have written, with errors that name the key; and writing it with no empty keys.

use crate::error::{Result, invalid};
use crate::text::excerpt;
use crate::time::Rate;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

/// Parses the value that starts a line of `text`, after any protocol headers. `None` if the text is not JSON at all.
pub fn parse(text: &str) -> Option<Result<Value>> {
    let starts_json = |line: &str| line.trim_start().starts_with(['{', '[']);
    let is_sdp = |line: &str| super::sdp::lines::split(line).is_some();
    let skipped = text.lines().take_while(|line| !is_sdp(line)).position(starts_json)?;

    // Blank lines stand in for the headers, so that an error has the line number of the file.
    let body = "\n".repeat(skipped) + &text.lines().skip(skipped).collect::<Vec<_>>().join("\n");
    Some(serde_json::from_str(&body).map_err(|cause| invalid!("line {}: not valid JSON: {cause}", cause.line())))
}

/// A key's value, in any letter case; null when it is missing.
pub fn get<'a>(object: &'a Value, key: &str) -> &'a Value {
    let found = object.as_object().and_then(|keys| keys.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)));
    found.map_or(&Value::Null, |(_, value)| value)
}

/// A key's list; empty when it is missing or no list.
pub fn list<'a>(object: &'a Value, key: &str) -> &'a [Value] {
    get(object, key).as_array().map_or(&[], Vec::as_slice)
}

/// A string, number, flag or ratio as text.
pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().into()),
        Value::Number(number) => Some(number.to_string().trim_end_matches(".0").into()),
        Value::Bool(flag) => Some(flag.to_string()),
        Value::Object(_) => {
            let numerator = text(get(value, "numerator"))?;
            let denominator = text(get(value, "denominator")).unwrap_or("1".into());
            Some(format!("{numerator}/{denominator}"))
        }
        Value::Null | Value::Array(_) => None,
    }
}

/// A key's value, if it is there. A number may stand in quotes.
pub fn parsed<T: std::str::FromStr>(object: &Value, key: &str) -> Result<Option<T>> {
    let value = get(object, key);
    if value.is_null() {
        return Ok(None);
    }
    match text(value).and_then(|text| text.parse().ok()) {
        Some(parsed) => Ok(Some(parsed)),
        None => Err(invalid!("\"{key}\" can't be {}", excerpt(&value.to_string()))),
    }
}

/// A rational number, as NMOS and the GCCG payload schema write it.
#[derive(Clone, Copy, Serialize)]
pub struct Ratio {
    numerator: u32,
    denominator: u32,
}

impl Ratio {
    pub const ZERO: Ratio = Ratio { numerator: 0, denominator: 1 };
}

impl From<Rate> for Ratio {
    fn from(rate: Rate) -> Ratio {
        Ratio { numerator: rate.numerator(), denominator: rate.denominator() }
    }
}

pub fn ratio(rate: Rate) -> Value {
    json!(Ratio::from(rate))
}

/// The same object without the keys whose values are null or empty lists.
pub fn present(mut object: Value) -> Value {
    if let Some(keys) = object.as_object_mut() {
        keys.retain(|_, value| !value.is_null() && !value.as_array().is_some_and(Vec::is_empty));
    }
    object
}

/// A struct that is written without its fields that are `None` or empty lists.
pub struct Sparse<T>(pub T);

impl<T: Serialize> Serialize for Sparse<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        present(json!(self.0)).serialize(serializer)
    }
}

/// Adds the keys of one object to another, in place of any that it had.
pub fn merge(json: &mut Value, more: Value) {
    if let (Value::Object(keys), Value::Object(more)) = (json, more) {
        keys.extend(more);
    }
}
