//! Network addresses on the command line: `SCHEME://[SOURCES@]HOST:PORT[?OPTIONS]`.
//!
//! The options may hold a passphrase, so no message shows them.

mod options;
mod secret;

pub use options::{LinkOptions, Profile, one_of};
pub use secret::{Passphrase, printable, without_secrets};

use super::link::TCP;
use super::network::Transport;
use crate::error::{Result, invalid};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::Path;

#[derive(Clone, Debug, PartialEq)]
pub struct Url {
    pub transport: &'static Transport,
    pub address: SocketAddr,
    /// The address has an `@` before it, or the options say `mode=listener`.
    pub listens: bool,
    /// The only senders to take a multicast group from.
    pub sources: Vec<IpAddr>,
    pub options: LinkOptions,
    /// As it was typed, less the options.
    name: String,
}

impl fmt::Display for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

/// `HOST:PORT`; with no host, on loopback.
pub fn resolve(place: &str) -> Option<SocketAddr> {
    match place.strip_prefix(':').and_then(|port| port.parse().ok()) {
        Some(port) => Some(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port)),
        None => place.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6),
    }
}

/// The scheme and the rest, if the text has the shape of a URL.
fn split_scheme(text: &str) -> Option<(&str, &str)> {
    text.split_once("://").filter(|(scheme, _)| scheme.bytes().all(|byte| byte.is_ascii_alphabetic()))
}

/// Addresses with commas between them.
pub fn parse_senders(list: &str) -> Option<Vec<IpAddr>> {
    let senders = list.split(',').filter(|sender| !sender.is_empty());
    senders.map(|sender| sender.trim_matches(['[', ']']).parse().ok()).collect()
}

impl Url {
    /// `None` for the name of a file, or of shared memory.
    pub fn parse(path: Option<&Path>) -> Result<Option<Url>> {
        let Some(path) = path else { return Ok(None) };
        let text = path.to_str().unwrap_or_default();
        match split_scheme(text) {
            None | Some(("shm", _)) => Ok(None),
            Some((scheme, rest)) => {
                let name = printable(path);
                Url::of_parts(scheme, rest, &name).map(Some).map_err(|error| error.at(&name))
            }
        }
    }

    /// Whether an argument has the shape of a URL, be it a sound one or not.
    pub fn is_one(path: &Path) -> bool {
        path.to_str().and_then(split_scheme).is_some()
    }

    fn of_parts(scheme: &str, rest: &str, name: &str) -> Result<Url> {
        let transport = Transport::named(scheme)?;
        let (authority, query) = rest.split_once('?').unwrap_or((rest, ""));
        if authority.contains(['&', '=']) {
            return Err(invalid!("a ? must stand between the port and the options"));
        }
        let options = LinkOptions::parse(transport, query)?;

        let (senders, place) = authority.trim_end_matches('/').rsplit_once('@').unzip();
        let place = place.unwrap_or(authority.trim_end_matches('/'));
        let Some(address) = resolve(place).filter(|address| address.port() > 0) else {
            return Err(invalid!("'{place}' is not a known host and a port"));
        };
        let Some(sources) = parse_senders(senders.unwrap_or_default()) else {
            return Err(invalid!("what stands before @ is not a sender's address"));
        };

        let has_no_host = place.starts_with(':') || address.ip().is_unspecified();
        let listens = options.listens.unwrap_or(senders.is_some() || (has_no_host && transport.listens_with_no_host));
        Ok(Url { transport, address, listens, sources, options, name: name.into() })
    }

    /// Whether lost packets are sent again, and a passphrase can be used.
    pub fn is_wan_link(&self) -> bool {
        self.transport.is_wan_link
    }

    /// Whether it carries an element stream, and not datagrams.
    pub fn is_tcp(&self) -> bool {
        *self.transport == TCP
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    fn parse(text: &str) -> Result<Url> {
        Url::parse(Some(Path::new(text))).map(Option::unwrap)
    }

    #[test]
    fn the_role_comes_from_the_at_sign_or_the_mode() {
        for (text, listens) in [
            ("srt://127.0.0.1:9000", false),
            ("srt://@127.0.0.1:9000", true),
            ("srt://:9000", true),
            ("srt://:9000?mode=caller", false),
            ("srt://127.0.0.1:9000/?mode=listener", true),
        ] {
            assert_eq!(parse(text).unwrap().listens, listens, "{text}");
        }
    }

    #[test]
    fn options_are_spelt_as_in_other_tools() {
        let srt = parse("srt://:9000?streamid=%23!::r=cam1,m=publish&passphrase=a+b=c%20defg&pbkeylen=32&latency=250");
        let options = srt.unwrap().options;
        assert_eq!(options.stream_id.as_deref(), Some("#!::r=cam1,m=publish"));
        assert_eq!(options.passphrase.unwrap().reveal(), "a+b=c%20defg");
        assert_eq!((options.key_bits, options.buffer), (Some(256), Some(250 * MILLISECOND)));

        let group = parse("udp://192.0.2.1,192.0.2.2@239.1.1.1:5004?block=192.0.2.3").unwrap();
        assert_eq!((group.sources.len(), group.options.excluded.len()), (2, 1));
    }

    #[test]
    fn no_message_holds_any_part_of_a_passphrase() {
        for text in [
            "srt://:9000?passphrase=hush-hush-hush&mode=sideways",
            "srt://:9000?passphrase=first&hush=hush",
            "srt://:9000&passphrase=hush-hush-hush",
            "srt://:0?passphrase=hush-hush-hush",
            "ftp://:21?secret=hush",
            "udp://:5004?secret=hush",
        ] {
            let message = parse(text).unwrap_err().to_string();
            assert!(!message.contains("hush"), "{message}");
        }
        let url = parse("rist://:5000?secret=hush").unwrap();
        assert!(!format!("{url} {url:?}").contains("hush"));
    }
}
