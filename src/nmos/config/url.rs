//! The address of another server.

use ::url::Position;
use std::str::FromStr;

/// An HTTP or WebSocket URL.
#[derive(Clone, Debug, PartialEq)]
pub struct Url {
    pub is_tls: bool,
    /// An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
    /// With no last slash, unless it is [`Url::exact`].
    pub path: String,
}

impl Url {
    /// For what a server gives to be asked as it is.
    pub fn exact(text: &str) -> Option<Url> {
        // A browser's parser mends these, and so would let one server go by many names.
        let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"@\\".contains(&byte));
        let has_host = text.split_once("://").is_some_and(|(_, rest)| !rest.starts_with('/'));
        if !is_plain || !has_host {
            return None;
        }

        let parsed = ::url::Url::parse(text).ok()?;
        let is_tls = match parsed.scheme() {
            "https" | "wss" => true,
            "http" | "ws" => false,
            _ => return None,
        };
        Some(Url {
            is_tls,
            host: parsed.host_str()?.trim_matches(['[', ']']).into(),
            port: parsed.port_or_known_default()?,
            path: parsed[Position::BeforePath..Position::AfterQuery].into(),
        })
    }

    pub fn join(&self, path: &str) -> Url {
        Url { path: format!("{}{path}", self.path.trim_end_matches('/')), ..self.clone() }
    }

    pub fn root(&self) -> Url {
        Url { path: String::new(), ..self.clone() }
    }

    pub fn authority(&self) -> String {
        let Url { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }

    pub fn scheme(&self) -> &'static str {
        if self.is_tls { "https" } else { "http" }
    }
}

impl FromStr for Url {
    type Err = String;

    fn from_str(text: &str) -> Result<Url, String> {
        let url = Url::exact(text).ok_or("expected a URL such as http://host:8080, with no password in it")?;
        Ok(url.join(""))
    }
}

impl std::fmt::Display for Url {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}://{}{}", self.scheme(), self.authority(), self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistyped_port_is_not_the_usual_one() {
        let ports = ["http://a", "https://[::1]/x", "http://a:81", "http://a:80800", "http://a:8o80"]
            .map(|url| url.parse().ok().map(|url: Url| url.port));
        assert_eq!(ports, [Some(80), Some(443), Some(81), None, None]);
    }
}
