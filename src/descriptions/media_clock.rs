//! Reference clocks (RFC 7273 section 4.8), and how what a GMID doesn't tell of one travels with the essence.

use crate::element::Gmid;
use crate::essence::Parameters;

pub const TRACEABLE: &str = "ptp=IEEE1588-2008:traceable";
/// An essence parameter, `GMID:KIND`. It names the timebase, so that it lapses when a flow is retimed.
const PARAMETER: &str = "ptp-domain";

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
        if matches!(gmid.0, [first, _, _, 0xFF, 0xFE, ..] if first & 0x02 != 0) {
            Kind::LocalMac
        } else {
            Kind::Domain(127)
        }
    }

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
}

pub fn reference_clock(gmid: Gmid) -> String {
    Kind::usual(gmid).clock(gmid)
}

/// The grandmaster or MAC address of a `ts-refclk`, and its kind if that is stated.
pub fn parse(clock: &str) -> Option<(Gmid, Option<Kind>)> {
    match clock.split_once('=')? {
        ("ptp", server) => {
            let identity = server.split_once(':')?.1;
            identity.parse().ok().map(|gmid| (gmid, None)).or_else(|| {
                let (gmid, domain) = identity.rsplit_once(':')?;
                // Before its erratum, the RFC had `domain-nmbr=` before the number.
                Some((gmid.parse().ok()?, domain.rsplit('=').next()?.parse().ok().map(Kind::Domain)))
            })
        }
        ("localmac", mac) => Some((mac.parse().ok()?, Some(Kind::LocalMac))),
        _ => None,
    }
}

/// Keeps a kind that the GMID alone would not tell, unless one is kept already.
pub fn note(parameters: &mut Parameters, gmid: Gmid, kind: Kind) {
    if kind != Kind::usual(gmid) && parameters.get(PARAMETER).is_none() {
        parameters.set(PARAMETER, format!("{gmid}:{}", kind.word()));
    }
}

/// The reference clock of an essence on the timebase `gmid`.
pub fn take(parameters: &mut Parameters, gmid: Gmid) -> String {
    let noted = parameters.take(PARAMETER).and_then(|noted| {
        let word = noted.strip_prefix(&format!("{gmid}:"))?;
        let named = [Kind::LocalMac, Kind::Traceable].into_iter().find(|kind| kind.word() == word);
        named.or(word.parse().ok().map(Kind::Domain))
    });
    noted.unwrap_or(Kind::usual(gmid)).clock(gmid)
}
