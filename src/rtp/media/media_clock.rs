//! Reference clocks (RFC 7273 section 4.8), and how what a GMID doesn't tell of one travels with the essence.
//!
//! An element has only the eight bytes of a GMID. `a=ts-refclk` also says whether those are a grandmaster's, and in
//! which domain. Where that isn't what the bytes suggest, it goes along as an essence parameter.

use crate::element::Gmid;
use crate::essence::Parameters;

pub const TRACEABLE: &str = "ptp=IEEE1588-2008:traceable";
/// An essence parameter, `GMID:KIND`. It names the timebase, so that it lapses when a flow is retimed.
const PARAMETER: &str = "ptp-domain";
/// ST 2059-2's default.
const USUAL_DOMAIN: u8 = 127;
/// In the first byte of a MAC address.
const LOCALLY_ADMINISTERED: u8 = 0x02;

/// What a GMID stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// A grandmaster in this domain.
    Domain(u8),
    /// A host's own clock.
    LocalMac,
    /// A host that follows some traceable grandmaster.
    Traceable,
}

impl Kind {
    /// An identity that is made of a locally administered address is a host's, not a grandmaster's.
    fn usual(gmid: Gmid) -> Kind {
        match gmid.0 {
            [first, _, _, 0xFF, 0xFE, ..] if first & LOCALLY_ADMINISTERED != 0 => Kind::LocalMac,
            _ => Kind::Domain(USUAL_DOMAIN),
        }
    }

    /// The value of `a=ts-refclk`.
    pub fn clock(self, gmid: Gmid) -> String {
        let [a, b, c, _, _, d, e, f] = gmid.0;
        match self {
            Kind::Domain(domain) => format!("ptp=IEEE1588-2008:{gmid}:{domain}"),
            Kind::LocalMac => format!("localmac={a:02X}-{b:02X}-{c:02X}-{d:02X}-{e:02X}-{f:02X}"),
            Kind::Traceable => TRACEABLE.into(),
        }
    }

    fn word(self) -> String {
        match self {
            Kind::Domain(domain) => domain.to_string(),
            Kind::LocalMac => "localmac".into(),
            Kind::Traceable => "traceable".into(),
        }
    }

    fn of_word(word: &str) -> Option<Kind> {
        match word {
            "localmac" => Some(Kind::LocalMac),
            "traceable" => Some(Kind::Traceable),
            domain => domain.parse().ok().map(Kind::Domain),
        }
    }
}

/// The value of `a=ts-refclk`, where only the GMID is known.
pub fn reference_clock(gmid: Gmid) -> String {
    Kind::usual(gmid).clock(gmid)
}

/// What a `ts-refclk` names.
pub struct Reference {
    /// A grandmaster or a MAC address.
    pub gmid: Gmid,
    /// `None` if it isn't stated.
    pub kind: Option<Kind>,
}

pub fn parse(clock: &str) -> Option<Reference> {
    match clock.split_once('=')? {
        ("ptp", server) => parse_ptp_server(server),
        ("localmac", mac) => Some(Reference { gmid: mac.parse().ok()?, kind: Some(Kind::LocalMac) }),
        _ => None,
    }
}

/// `VERSION:GMID` or `VERSION:GMID:DOMAIN`.
fn parse_ptp_server(server: &str) -> Option<Reference> {
    let (_version, identity) = server.split_once(':')?;
    if let Ok(gmid) = identity.parse() {
        return Some(Reference { gmid, kind: None });
    }

    let (gmid, domain) = identity.rsplit_once(':')?;
    // Before its erratum, the RFC had `domain-nmbr=` before the number.
    let domain = domain.rsplit('=').next()?.parse().ok();
    Some(Reference { gmid: gmid.parse().ok()?, kind: domain.map(Kind::Domain) })
}

/// Keeps a kind that the GMID alone would not tell, unless one is kept already.
pub fn note(parameters: &mut Parameters, gmid: Gmid, kind: Kind) {
    if kind != Kind::usual(gmid) && parameters.get(PARAMETER).is_none() {
        parameters.set(PARAMETER, format!("{gmid}:{}", kind.word()));
    }
}

/// The reference clock of an essence on the timebase `gmid`. What [`note`] kept is taken out of `parameters`.
pub fn take(parameters: &mut Parameters, gmid: Gmid) -> String {
    let noted = parameters.take(PARAMETER).unwrap_or_default();
    let kind = noted.strip_prefix(&format!("{gmid}:")).and_then(Kind::of_word);
    kind.unwrap_or(Kind::usual(gmid)).clock(gmid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_travels_with_its_grandmaster_and_lapses_with_another() {
        let clock = "ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37";
        let Reference { gmid, kind } = parse(clock).unwrap();
        let mut parameters = Parameters::default();
        note(&mut parameters, gmid, kind.unwrap());

        assert_eq!(take(&mut parameters.clone(), gmid), clock);
        let other = Gmid([0x08, 0, 0x11, 0xFF, 0xFE, 1, 2, 3]);
        assert_eq!(take(&mut parameters, other), "ptp=IEEE1588-2008:08-00-11-FF-FE-01-02-03:127");
    }
}
