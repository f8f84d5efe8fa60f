//! Values that the configuration writes as text, such as `40ms`, `250M` and `1920x1080`.

use crate::text::parse_bit_rate;
use crate::time::{Nanos, format_time, parse_duration, parse_moment};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use std::fmt::{self, Display};
use std::str::FromStr;

/// Sums of bit rates can't overflow below this.
const HIGHEST_BIT_RATE: u64 = 1 << 50;

/// Reads a string, a number or a date as its text.
#[derive(Clone, Copy, PartialEq)]
pub struct Text<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            toml::Value::Integer(number) => number.to_string(),
            toml::Value::Float(number) => number.to_string(),
            toml::Value::Datetime(mut moment) => {
                // TOML may leave the seconds out.
                if let Some(time) = &mut moment.time {
                    time.second.get_or_insert(0);
                }
                moment.to_string()
            }
            other => {
                return Err(D::Error::custom(format!("expected a string, and this is of type {}", other.type_str())));
            }
        };
        text.trim().parse().map(Text).map_err(D::Error::custom)
    }
}

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<T> std::ops::Deref for Text<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// A duration.
#[derive(Clone, Copy, PartialEq)]
pub struct Span(Nanos);

impl Span {
    pub fn nanos(self) -> Nanos {
        self.0
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Span, String> {
        parse_duration(text).map(Span)
    }
}

/// A date and time with its zone, or a time in TAI.
#[derive(Clone, Copy, PartialEq)]
pub struct Moment(Nanos);

impl Moment {
    pub fn tai(self) -> Nanos {
        self.0
    }
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Moment, String> {
        parse_moment(text).map(Moment)
    }
}

impl Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&format_time(self.0))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct BitRate(u64);

impl BitRate {
    /// In a second.
    pub fn bits(self) -> u64 {
        self.0
    }
}

impl FromStr for BitRate {
    type Err = String;

    fn from_str(text: &str) -> Result<BitRate, String> {
        match parse_bit_rate(text) {
            Some(bits @ 1..HIGHEST_BIT_RATE) => Ok(BitRate(bits)),
            _ => Err(format!("'{text}' is not a bit rate such as 250M")),
        }
    }
}

impl Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A program and its arguments, or a line for the shell.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected a command: a line for the shell, or a list of words")]
pub enum Words {
    Line(String),
    List(Vec<String>),
}

impl Words {
    pub fn list(&self) -> Vec<&str> {
        match self {
            Words::Line(line) => vec!["sh", "-c", line],
            Words::List(words) => words.iter().map(String::as_str).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_becomes_tai() {
        assert_eq!(parse_moment("2023-11-14T23:13:20+01:00"), parse_moment("1700000037:0"));
        assert!(parse_moment("2023-11-14T23:13:20").is_err() && parse_moment("9999-01-01T00:00:00Z").is_err());
    }
}
