//! The address of another server.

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
        let path = text.parse::<hyper::Uri>().ok()?.path_and_query()?.to_string();
        Some(Url { path, ..text.parse().ok()? })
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
        let url = text.parse().ok().filter(|_| !text.contains('@')).and_then(|uri: hyper::Uri| {
            let is_tls =
                ["http", "https", "ws", "wss"].iter().position(|known| Some(*known) == uri.scheme_str())? % 2 == 1;
            let path = uri.path_and_query()?.as_str().trim_end_matches('/').into();
            // A port that is mistyped reads as none.
            let is_bare = uri.authority()?.as_str().trim_end_matches(':') == uri.host()?;
            let port = uri.port_u16().or(is_bare.then_some(if is_tls { 443 } else { 80 }))?;
            Some(Url { is_tls, host: uri.host()?.trim_matches(['[', ']']).into(), port, path })
        });
        url.ok_or_else(|| "expected a URL such as http://host:8080, with no password in it".into())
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
