//! Finds NMOS services by DNS-SD (RFC 6763): in unicast DNS, and where that names none, by mDNS (IS-04, Discovery).

mod listing;
mod multicast;
mod unicast;

use super::mdns;
use crate::nmos::config::{DiscoveryConfig, DiscoveryMode, Url};
use crate::nmos::node::{Node, Side};
use listing::{Listing, Needs};
use mdns_sd::ServiceDaemon;
use multicast::Multicast;
use std::net::IpAddr;
use std::time::Duration;
use unicast::Unicast;

/// Registries of IS-04 v1.2 and before have only the second name.
pub const REGISTRY: &[&str] = &["_nmos-register._tcp", "_nmos-registration._tcp"];
pub const SYSTEM: &[&str] = &["_nmos-system._tcp"];
pub const QUERY: &[&str] = &["_nmos-query._tcp"];
pub const NODE: &[&str] = &["_nmos-node._tcp"];
pub const AUTHORIZATION: &[&str] = &["_nmos-auth._tcp"];

/// How often to look again for a service that is missing, and for one that is known.
pub const WHILE_MISSING: Duration = Duration::from_secs(3);
pub const ONCE_KNOWN: Duration = Duration::from_secs(60);
/// Of the services that don't fit, in a message.
const MOST_NAMED_MISFITS: usize = 3;

/// An API that can be asked.
#[derive(Clone, PartialEq)]
pub struct Service {
    pub url: Url,
    /// Where discovery has resolved its host.
    pub address: Option<IpAddr>,
    /// Those that both sides speak.
    pub versions: Vec<String>,
    /// The `pri` that it advertises. The lowest is the best.
    pub priority: Option<u32>,
}

impl Service {
    /// From `http://host:port`, with or without the path of an IS-04 API.
    pub fn at(url: &Url) -> Service {
        let (base, rest) = url.path.split_once("/x-nmos").unwrap_or((&url.path, ""));
        let version = if rest.ends_with("v1.2") { "v1.2" } else { "v1.3" };
        let url = Url { path: base.into(), ..url.clone() };
        Service { url, address: None, versions: vec![version.into()], priority: None }
    }

    /// The newest.
    pub fn version(&self) -> &str {
        self.versions.iter().max().map_or("v1.3", String::as_str)
    }

    /// The root of an API such as `registration`.
    pub fn api(&self, name: &str) -> Url {
        self.url.join(&format!("/x-nmos/{name}/{}", self.version()))
    }
}

/// What one look for a kind of service has brought.
#[derive(Default)]
pub struct Search {
    /// The newest and best first.
    pub services: Vec<Service>,
    /// Who was asked, in words.
    asked: Vec<String>,
    /// Each service that was passed over, and why.
    misfits: Vec<String>,
}

impl Search {
    /// Where it looked and what it passed over. The words stay the same while the network does.
    pub fn account(&self) -> String {
        let mut account = self.asked.join("; ");
        for misfit in self.misfits.iter().take(MOST_NAMED_MISFITS) {
            account += &format!("; passed over {misfit}");
        }
        account
    }

    fn choose_from(&mut self, listings: &[Listing], needs: &Needs, kinds: &[&str], versions: &[&str]) {
        let mut ranked = Vec::new();
        for listing in listings {
            match listing.service(needs, kinds, versions) {
                Ok(service) => ranked.push((listing.rank(&service), service)),
                Err(why) => self.misfits.push(format!("{}, which {why}", listing.name())),
            }
        }
        self.misfits.sort();
        self.misfits.dedup();

        ranked.sort_by(|(one, _), (other, _)| one.cmp(other));
        for (_, service) in ranked {
            if self.services.iter().all(|better| better.url != service.url) {
                self.services.push(service);
            }
        }
    }
}

pub struct Discovery {
    pub(super) config: DiscoveryConfig,
    needs: Needs,
    multicast: Option<Multicast>,
}

/// Any host on the link can answer mDNS, so it names an authorization server only where that was asked for.
fn takes_mdns(config: &DiscoveryConfig, kinds: &[&str]) -> bool {
    match config.mode {
        DiscoveryMode::Mdns => true,
        DiscoveryMode::Auto => config.registries.is_empty() && kinds != AUTHORIZATION,
        DiscoveryMode::Unicast | DiscoveryMode::Off => false,
    }
}

impl Discovery {
    /// For a node, which takes only services with its own protocol and authorization.
    pub fn new(config: &DiscoveryConfig, node: &Node) -> Discovery {
        let face = node.face(Side::Inside);
        let needs =
            Needs { is_tls: Some(face.url.is_tls), uses_tokens: Some(face.needs_token), near: face.control.address };
        let mut discovery = Discovery { config: config.clone(), needs, multicast: None };

        if config.browses_mdns() || config.advertises() {
            match mdns::start_for_node(&face.control, &node.log) {
                Ok(daemon) => discovery.listen(daemon, &face.control.name, &[REGISTRY, SYSTEM, QUERY, AUTHORIZATION]),
                Err(cause) => node.log.warn(format!("no mDNS: {cause}")),
            }
        }
        discovery
    }

    /// For a controller, which takes Query APIs and nodes of any protocol, on every interface.
    pub fn for_controller(config: &DiscoveryConfig, near: IpAddr) -> Discovery {
        let needs = Needs { is_tls: None, uses_tokens: None, near };
        let mut discovery = Discovery { config: config.clone(), needs, multicast: None };

        if config.browses_mdns()
            && let Ok(daemon) = mdns::start_for_controller()
        {
            discovery.listen(daemon, "every interface", &[QUERY, NODE]);
        }
        discovery
    }

    fn listen(&mut self, daemon: ServiceDaemon, interface: &str, wanted: &[&[&str]]) {
        let taken = wanted.iter().filter(|kinds| takes_mdns(&self.config, kinds));
        let kinds: Vec<&str> = taken.flat_map(|kinds| kinds.iter().copied()).collect();
        self.multicast = Some(Multicast::start(daemon, interface, &kinds));
    }

    pub(super) fn daemon(&self) -> Option<&ServiceDaemon> {
        self.multicast.as_ref().map(|multicast| &multicast.daemon)
    }

    /// The services that speak one of `versions` and meet its needs, the newest and best first.
    pub async fn browse(&self, kinds: &[&str], versions: &[&str]) -> Vec<Service> {
        self.search(kinds, versions).await.services
    }

    /// The same, with what is needed to say why there are none.
    pub async fn search(&self, kinds: &[&str], versions: &[&str]) -> Search {
        let mut search = Search::default();
        let mut listings = Vec::new();

        if matches!(self.config.mode, DiscoveryMode::Auto | DiscoveryMode::Unicast) {
            match Unicast::new(&self.config) {
                Ok(dns) => {
                    listings = dns.browse(kinds).await;
                    search.asked.push(dns.question(kinds[0]));
                }
                Err(why) => search.asked.push(format!("didn't ask DNS, as {why}")),
            }
        }

        if listings.is_empty() && takes_mdns(&self.config, kinds) {
            match &self.multicast {
                Some(multicast) => {
                    listings = multicast.heard(kinds).await;
                    search.asked.push(multicast.question(kinds[0]));
                }
                None => search.asked.push("couldn't start mDNS".into()),
            }
        }

        search.choose_from(&listings, &self.needs, kinds, versions);
        search
    }
}
