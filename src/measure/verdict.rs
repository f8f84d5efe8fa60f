//! The sender types of ST 2110-21 section 7.1, as a report names them.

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
            "2110TPN" => Some(Verdict::Narrow),
            "2110TPNL" => Some(Verdict::NarrowLinear),
            "2110TPW" => Some(Verdict::Wide),
            _ => None,
        }
    }
}
