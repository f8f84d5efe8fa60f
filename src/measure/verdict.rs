//! The sender types of ST 2110-21 section 7.1, as an SDP file and a report name them.

pub const NARROW: &str = "2110TPN";
pub const NARROW_LINEAR: &str = "2110TPNL";
pub const WIDE: &str = "2110TPW";

/// The tightest first.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Verdict {
    Narrow,
    NarrowLinear,
    Wide,
    NonCompliant,
    Unknown,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Verdict::Narrow => "narrow",
            Verdict::NarrowLinear => "narrow linear",
            Verdict::Wide => "wide",
            Verdict::NonCompliant => "non-compliant",
            Verdict::Unknown => "unknown",
        }
    }

    /// The type that an SDP's `TP` declares.
    pub fn declared_by(parameter: &str) -> Option<Verdict> {
        match parameter {
            NARROW => Some(Verdict::Narrow),
            NARROW_LINEAR => Some(Verdict::NarrowLinear),
            WIDE => Some(Verdict::Wide),
            _ => None,
        }
    }
}
