//! How a user names a stream: `GROUP:PORT`, or `SOURCE@GROUP:PORT` where two hosts send there.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Selector {
    /// `None` takes every sender.
    pub source: Option<IpAddr>,
    pub destination: SocketAddr,
}

impl Selector {
    #[inline]
    pub fn takes(&self, source: SocketAddr, destination: SocketAddr) -> bool {
        destination == self.destination && self.source.is_none_or(|wanted| wanted == source.ip())
    }
}

impl FromStr for Selector {
    type Err = String;

    fn from_str(text: &str) -> Result<Selector, String> {
        let (source, destination) = match text.split_once('@') {
            Some((source, destination)) => (Some(source), destination),
            None => (None, text),
        };

        let destination = destination
            .parse()
            .map_err(|_| format!("'{destination}' is not an address with a port, such as 239.1.1.1:5004"))?;
        let source = source.map(parse_sender).transpose()?;
        Ok(Selector { source, destination })
    }
}

/// Takes a port too, so that a sender can be copied from the table of gccg-inspect.
fn parse_sender(text: &str) -> Result<IpAddr, String> {
    if let Ok(with_port) = text.parse::<SocketAddr>() {
        return Ok(with_port.ip());
    }
    let bare = text.trim_start_matches('[').trim_end_matches(']');
    bare.parse().map_err(|_| format!("'{text}' is not the address of a sender, as in 192.0.2.1@239.1.1.1:5004"))
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.source {
            Some(source) => write!(f, "{source}@{}", self.destination),
            None => self.destination.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sender_may_be_written_with_brackets_or_a_port() {
        for (text, plain) in [
            ("239.1.1.1:5004", "239.1.1.1:5004"),
            ("192.0.2.1:9@239.1.1.1:5004", "192.0.2.1@239.1.1.1:5004"),
            ("[2001:db8::1]@[ff3e::1]:5004", "2001:db8::1@[ff3e::1]:5004"),
        ] {
            assert_eq!(text.parse::<Selector>().unwrap().to_string(), plain);
        }
        for text in ["239.1.1.1", "camera@239.1.1.1:5004", "192.0.2.1@"] {
            assert!(text.parse::<Selector>().is_err(), "{text}");
        }
    }
}
