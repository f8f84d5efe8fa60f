//! A command to switch, as people type it: `1`, `100=1`, `1700000004:0=1` or `10:00:04:00=1`.

use crate::element::Element;
use crate::essence::timecode::Timecode;
use crate::time::{Nanos, parse_time};
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    Now,
    /// Of the output, from 0.
    Frame(u64),
    Cot(Nanos),
    /// In the ANC of the input that is on air.
    Timecode(Timecode),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    pub when: When,
    pub input: usize,
}

impl When {
    /// `on_air` is the element that would go out if there were no switch.
    pub fn is_due(self, frame: u64, cot: Nanos, on_air: Option<&Element>) -> bool {
        let label = |timecode: Timecode| [timecode.hours, timecode.minutes, timecode.seconds, timecode.frames];
        match self {
            When::Now => true,
            When::Frame(due) => frame >= due,
            // COT is rounded down.
            When::Cot(due) => cot + 1 >= due,
            When::Timecode(due) => on_air.and_then(Element::timecode).is_some_and(|now| label(now) >= label(due)),
        }
    }
}

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<When, String> {
        match text.matches([':', ';']).count() {
            _ if text == "now" => Ok(When::Now),
            0 => text
                .parse()
                .map(When::Frame)
                .map_err(|_| format!("'{text}' is not a frame number, a TAI time or a timecode")),
            1 => parse_time(text).map(When::Cot),
            _ => text.parse().map(When::Timecode),
        }
    }
}

impl FromStr for Command {
    type Err = String;

    fn from_str(text: &str) -> Result<Command, String> {
        const SEPARATORS: [char; 3] = ['=', ' ', '\t'];
        let (when, input) = text.trim().rsplit_once(SEPARATORS).unwrap_or(("now", text));
        let when = when.trim_matches(SEPARATORS).parse()?;

        let input = input.trim();
        let input = input.parse().map_err(|_| format!("'{input}' is not the number of an input, from 0"))?;
        Ok(Command { when, input })
    }
}

impl Command {
    /// A line of a schedule; `None` if it is blank or a comment.
    pub fn of_line(line: &str) -> Option<Result<Command, String>> {
        let text = line.split('#').next().unwrap_or_default().trim();
        if text.is_empty() { None } else { Some(text.parse()) }
    }
}
