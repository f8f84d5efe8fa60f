//! Seeded faults, on elements and on captured packets. The same seed gives the same faults in every release.

mod dice;
mod elements;
mod packets;

pub use elements::ElementImpairer;
pub use packets::{Captured, PacketImpairer, Victim};

use crate::error::Result;
use crate::time::{Nanos, parse_decimal};
use serde::Serialize;
use std::net::SocketAddr;
use std::ops::RangeInclusive;

const BILLION: u64 = 1_000_000_000;

/// In parts per billion.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Chance(u64);

impl std::str::FromStr for Chance {
    type Err = String;

    fn from_str(text: &str) -> Result<Chance, String> {
        let parts = text.strip_suffix('%').and_then(|percent| parse_decimal(percent.trim(), BILLION as i64 / 100));
        match parts.map(u64::try_from) {
            Some(Ok(parts @ ..=BILLION)) => Ok(Chance(parts)),
            _ => Err(format!("'{text}' is not a share from 0% to 100%")),
        }
    }
}

/// A share of elements or packets that has a delay of its own.
#[derive(Clone, Copy, Default)]
pub struct Tail {
    pub share: Chance,
    pub delay: Nanos,
}

/// COT moves from this element on.
#[derive(Clone, Copy)]
pub struct Jump {
    pub element: u64,
    pub by: Nanos,
}

#[derive(Clone)]
pub struct Faults {
    pub seed: u64,
    pub delay: RangeInclusive<Nanos>,
    pub tail: Option<Tail>,
    pub drop: Chance,
    /// How many in a row each drop takes.
    pub burst: u64,
    pub duplicate: Chance,
    pub reorder: Chance,
    /// How fast the sender's clock runs, in parts per billion.
    pub drift: i64,
    pub jumps: Vec<Jump>,
    pub flag_jumps: bool,
    /// What to advertise, in place of the truth.
    pub tmin: Option<Nanos>,
    pub t99: Option<Nanos>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(tag = "fault", rename_all = "lowercase")]
pub enum Fault {
    Drop,
    Duplicate,
    Reorder,
    Jump { ns: Nanos },
    Delay { ns: Nanos, late: bool },
}

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Target {
    Element { element: u64 },
    Packet { packet: u64, dst: SocketAddr },
}

/// A line of `--log`. Scripts rely on these keys.
#[derive(Serialize)]
pub struct LogLine {
    #[serde(flatten)]
    pub target: Target,
    #[serde(flatten)]
    pub fault: Fault,
}

/// Takes a line of the list of what was done.
pub type Log<'a> = dyn FnMut(LogLine) -> Result<()> + 'a;
