//! The TOML file that describes a node.
//!
//! Reading it checks all that can be checked from the text alone. It opens no other file and no socket.

mod booking;
mod gateway;
mod hosts;
mod kinds;
mod port;
mod port_rules;
mod security;
mod url;
mod values;

pub use booking::{BookedElement, Booking};
pub use gateway::{GatewayConfig, Peer, Protection};
pub use hosts::{Destination, Host, MediaAddresses};
pub use kinds::{Format, Role, Transport};
pub use port::{FeedKind, LONGEST_MARGIN, PortConfig};
pub use security::{AuthConfig, ClientConfig, SyslogConfig, TlsConfig, UserConfig, is_redirect_uri};
pub use url::Url;
pub use values::{Span, Text, Words};

use crate::error::{Result, invalid};
use serde::Deserialize;
use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};
use toml::Spanned;

pub const MOST_PORTS: usize = 10_000;
const USUAL_ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8080));
const NO_CONFIG: &str = include_str!("default.toml");
/// The top-level keys that a running node takes up again.
const RELOADED_KEYS: [&str; 4] = ["label", "sender", "receiver", "booking"];

/// States one rule of the configuration.
fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(invalid!("{rule}")) }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub label: Option<String>,
    pub unit: Option<String>,
    pub listen: Option<SocketAddr>,
    pub advertise: Option<String>,
    pub media_address: MediaAddresses,
    pub interfaces: Vec<Spanned<String>>,
    pub state_dir: Option<PathBuf>,
    pub strict_sdp: bool,
    pub discovery: DiscoveryConfig,
    pub tls: Option<TlsConfig>,
    pub auth: Option<Spanned<AuthConfig>>,
    pub syslog: Option<Spanned<SyslogConfig>>,
    pub sender: Vec<Spanned<PortConfig>>,
    pub receiver: Vec<Spanned<PortConfig>>,
    pub gateway: Option<Spanned<GatewayConfig>>,
    pub booking: Vec<Spanned<Booking>>,
    #[serde(skip)]
    source: Source,
}

/// The file that a configuration came from.
#[derive(Default)]
struct Source {
    name: String,
    text: String,
    folder: PathBuf,
}

impl Source {
    fn place(&self, offset: usize) -> String {
        let line = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
        format!("{}: line {line}", self.name)
    }

    fn explain(&self, fault: &toml::de::Error) -> crate::Error {
        let place = self.place(fault.span().map_or(0, |span| span.start));
        let cause = fault.message().trim();

        // A value of the wrong type is quoted in the message, and might be a secret.
        match cause.rsplit_once(", expected") {
            Some((_, kind)) if cause.starts_with("invalid type") => invalid!("{place}: expected{kind}"),
            _ => invalid!("{place}: {cause}"),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DiscoveryMode {
    /// Unicast DNS-SD, then mDNS.
    #[default]
    Auto,
    Unicast,
    Mdns,
    Off,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiscoveryConfig {
    pub mode: DiscoveryMode,
    pub mdns_advert: Option<bool>,
    pub registries: Vec<Text<Url>>,
    pub system: Option<Text<Url>>,
    pub query: Option<Text<Url>>,
    pub dns: Option<SocketAddr>,
    pub domain: Option<String>,
}

impl DiscoveryConfig {
    pub fn browses_mdns(&self) -> bool {
        matches!(self.mode, DiscoveryMode::Mdns | DiscoveryMode::Auto)
    }

    /// IS-04 v1.2 has a node advertise itself even where it is told its registry.
    pub fn advertises(&self) -> bool {
        self.mdns_advert.unwrap_or(self.browses_mdns())
    }
}

impl Config {
    /// For a node that is given no file.
    pub fn with_idle_ports() -> Result<Config> {
        Config::read(Path::new("the default configuration"), NO_CONFIG.into())
    }

    /// `text` is that of the file at `path`.
    pub fn read(path: &Path, text: String) -> Result<Config> {
        let folder = std::path::absolute(path).ok().and_then(|path| path.parent().map(Path::to_owned));
        let source = Source { name: path.display().to_string(), text, folder: folder.unwrap_or_default() };

        let parsed: Config = toml::from_str(&source.text).map_err(|fault| source.explain(&fault))?;
        let mut config = Config { source, ..parsed };
        config.state_dir = config.state_dir.take().map(|path| config.path(&path));
        config.settle_ports()?;
        config.check_security()?;
        config.check_gateway()?;
        Ok(config)
    }

    /// The name of the file.
    pub fn name(&self) -> &str {
        &self.source.name
    }

    /// The file and line of a value.
    pub fn place<T>(&self, value: &Spanned<T>) -> String {
        self.source.place(value.span().start)
    }

    /// Paths count from the file's own folder.
    pub fn path(&self, path: &Path) -> PathBuf {
        self.source.folder.join(path)
    }

    pub fn gateway(&self) -> Option<&GatewayConfig> {
        self.gateway.as_ref().map(Spanned::get_ref)
    }

    /// Where each face listens: the inside one, and a gateway's WAN face.
    pub fn listen_addresses(&self) -> Vec<SocketAddr> {
        let mut addresses = vec![self.listen.unwrap_or(USUAL_ADDRESS)];
        addresses.extend(self.gateway().map(|wan| wan.listen));
        addresses
    }

    /// Receivers come first, since senders depend on them.
    pub fn ports(&self) -> impl Iterator<Item = (Role, &PortConfig)> {
        let receivers = self.receiver.iter().map(|port| (Role::Receiver, port.get_ref()));
        let senders = self.sender.iter().map(|port| (Role::Sender, port.get_ref()));
        receivers.chain(senders)
    }

    /// The top-level keys in which `newer` differs, of those that take effect only at a start.
    pub fn keys_that_need_a_restart(&self, newer: &Config) -> Vec<String> {
        let [old, new] = [self, newer].map(|config| config.source.text.parse::<toml::Table>().unwrap_or_default());
        let added = new.keys().filter(|key| !old.contains_key(*key));
        let changed = old.keys().filter(|key| old.get(*key) != new.get(*key));
        changed.chain(added).filter(|key| !RELOADED_KEYS.contains(&key.as_str())).cloned().collect()
    }

    /// Checks each port, and fills in what it leaves open.
    fn settle_ports(&mut self) -> Result<()> {
        if self.sender.len() + self.receiver.len() > MOST_PORTS {
            return Err(invalid!("{}: over the limit of {MOST_PORTS} senders and receivers", self.source.name));
        }
        let receivers = settle(&mut self.receiver, Role::Receiver, &HashMap::new(), &self.source)?;
        settle(&mut self.sender, Role::Sender, &receivers, &self.source)?;
        Ok(())
    }

    fn check_security(&self) -> Result<()> {
        for auth in self.auth.iter().chain(self.gateway().map(|gateway| &gateway.auth)) {
            auth.get_ref().check().map_err(|error| error.at(self.place(auth)))?;
        }
        if let Some(syslog) = &self.syslog {
            syslog.get_ref().check().map_err(|error| error.at(self.place(syslog)))?;
        }
        if let Some(auth) = &self.auth {
            auth.get_ref().check_inside(self.tls.as_ref()).map_err(|error| error.at(self.place(auth)))?;
        }
        Ok(())
    }

    fn check_gateway(&self) -> Result<()> {
        let Some(table) = &self.gateway else {
            return match self.booking.first() {
                Some(booking) => Err(invalid!("{}: a booking needs a [gateway]", self.place(booking))),
                None => Ok(()),
            };
        };
        let gateway = table.get_ref();
        gateway.auth.get_ref().check_on_wan().map_err(|error| error.at(self.place(&gateway.auth)))?;
        gateway.check().map_err(|error| error.at(self.place(table)))?;

        let mut urls = gateway.peer.iter().flat_map(|peer| peer.issuer.iter().chain([&peer.url]));
        match urls.find(|url| !url.get_ref().is_tls) {
            Some(url) => Err(invalid!("{}: a gateway speaks only https", self.place(url))),
            None => Ok(()),
        }
    }
}

/// Settles the ports of one role, and gives the format of each by its name.
fn settle(
    ports: &mut [Spanned<PortConfig>],
    role: Role,
    receivers: &HashMap<String, Format>,
    source: &Source,
) -> Result<HashMap<String, Format>> {
    let mut formats = HashMap::new();
    for entry in ports {
        let start = entry.span().start;
        let port = entry.get_mut();
        let place = format!("{}: {} \"{}\"", source.place(start), role.name(), port.name);

        let settled = port.settled(role, receivers, &source.folder).map_err(|error| error.at(&place))?;
        if formats.insert(port.name.clone(), settled.format()).is_some() {
            return Err(invalid!("{place}: that name is taken"));
        }
        *port = PortConfig { place, ..settled };
    }
    Ok(formats)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Config {
        Config::read(Path::new("node.toml"), text.into()).unwrap()
    }

    #[test]
    fn only_keys_that_a_running_node_cannot_change_need_a_restart() {
        let old = read("label = 'a'\nunit = 'one'\n[discovery]\nmode = 'off'");
        let new = read("label = 'b'\nstrict_sdp = true\n[[receiver]]\nname = 'r'\n[discovery]\n# Moved.\nmode = 'off'");
        assert_eq!(old.keys_that_need_a_restart(&new), ["unit", "strict_sdp"]);
    }
}
