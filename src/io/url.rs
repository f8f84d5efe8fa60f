//! Network addresses on the command line: `SCHEME://[SOURCE@]HOST:PORT`.

use crate::error::{Result, invalid};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    Udp,
    Rtp,
    Rist,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Url {
    pub scheme: Scheme,
    pub address: SocketAddr,
    /// The address has an `@` before it.
    pub listens: bool,
    /// The only sender to take a multicast group from.
    pub source: Option<IpAddr>,
}

/// `HOST:PORT`; with no host, on loopback.
pub fn resolve(place: &str) -> Option<SocketAddr> {
    match place.strip_prefix(':').and_then(|port| port.parse().ok()) {
        Some(port) => Some(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port)),
        None => place.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6)),
    }
}

impl Url {
    /// `None` for the name of a file, or of shared memory.
    pub fn parse(path: Option<&Path>) -> Result<Option<Url>> {
        let text = path.and_then(Path::to_str).unwrap_or_default();
        let is_word = |(scheme, _): &(&str, &str)| scheme.bytes().all(|byte| byte.is_ascii_alphabetic());
        let Some((scheme, rest)) = text.split_once("://").filter(is_word) else { return Ok(None) };
        if scheme == "shm" {
            return Ok(None);
        }
        let schemes = [("udp", Scheme::Udp), ("rtp", Scheme::Rtp), ("rist", Scheme::Rist), ("tcp", Scheme::Tcp)];
        let Some((_, scheme)) = schemes.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(scheme)) else {
            return Err(invalid!("{text}: gccg knows udp://, rtp://, rist://, tcp:// and shm://"));
        };
        if rest.contains('?') {
            return Err(invalid!("{text}: options are flags, not part of the address; see --help"));
        }
        let (source, place) = rest.split_once('@').map_or((None, rest), |(source, place)| (Some(source), place));
        let address = resolve(place).filter(|address| address.port() > 0);
        let address = address.ok_or_else(|| invalid!("{text}: '{place}' is not a known host and a port"))?;
        if scheme == Scheme::Rist && address.port() % 2 == 1 {
            return Err(invalid!("{text}: RIST takes an even port, and the next one for RTCP"));
        }
        let sender = source.filter(|source| !source.is_empty()).map(|source| source.trim_matches(['[', ']']).parse());
        let sender =
            sender.transpose().map_err(|_| invalid!("{text}: what stands before @ is not a sender's address"))?;
        Ok(Some(Url { scheme, address, listens: source.is_some(), source: sender }))
    }
}
