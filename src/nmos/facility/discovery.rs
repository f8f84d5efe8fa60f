//! Finds services by DNS-SD, in unicast DNS and mDNS.

use crate::io::lock;
use crate::nmos::config::{DiscoveryConfig, DiscoveryMode, Url};
use crate::nmos::host::differing_bits;
use crate::nmos::node::{Node, Side};
use hickory_resolver::config::{NameServerConfig, ResolverConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use hickory_resolver::{Resolver, TokioResolver};
use mdns_sd::{ServiceDaemon, ServiceEvent};
use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::Instant;

/// Registries of IS-04 v1.2 and before have only the second name.
pub const REGISTRY: &[&str] = &["_nmos-register._tcp", "_nmos-registration._tcp"];
pub const SYSTEM: &[&str] = &["_nmos-system._tcp"];
pub const QUERY: &[&str] = &["_nmos-query._tcp"];
pub const AUTHORIZATION: &[&str] = &["_nmos-auth._tcp"];
const MOST_SERVICES: usize = 64;
/// How often to look again for a service.
pub const WHILE_MISSING: Duration = Duration::from_secs(3);
pub const ONCE_KNOWN: Duration = Duration::from_secs(60);
/// How long after the start mDNS answers have had time to come.
const FIRST_ANSWERS: Duration = Duration::from_millis(1200);

/// An API that can be asked.
#[derive(Clone, PartialEq)]
pub struct Service {
    pub url: Url,
    pub address: Option<IpAddr>,
    pub versions: Vec<String>,
}

impl Service {
    /// From `http://host:port`, with or without the path of an IS-04 API.
    pub fn at(url: &Url) -> Service {
        let (base, rest) = url.path.split_once("/x-nmos").unwrap_or((&url.path, ""));
        let version = if rest.ends_with("v1.2") { "v1.2" } else { "v1.3" };
        Service { url: Url { path: base.into(), ..url.clone() }, address: None, versions: vec![version.into()] }
    }

    pub fn version(&self) -> &str {
        self.versions.iter().max().map_or("v1.3", String::as_str)
    }

    pub fn api(&self, name: &str) -> Url {
        self.url.join(&format!("/x-nmos/{name}/{}", self.version()))
    }
}

struct Advert {
    host: String,
    port: u16,
    addresses: Vec<IpAddr>,
    /// The priority and the weight of its SRV record.
    rank: (u16, u16),
    text: HashMap<String, String>,
}

impl Advert {
    /// Equals are taken at random by their weights (RFC 2782), which spreads a facility's nodes over them.
    fn place(&self) -> Option<(u32, u16, u64)> {
        let chance = (uuid::Uuid::new_v4().as_fields().0 as f64 + 1.0) / (u32::MAX as f64 + 2.0);
        let turn = -chance.ln() / (self.rank.1 as f64 + 0.01);
        Some((self.text.get("pri")?.parse().ok()?, self.rank.0, turn.to_bits()))
    }

    /// Of a host's addresses, the one most like the node's own is on its network, if any is.
    fn nearest(&self, own: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().copied().min_by_key(|address| differing_bits(*address, own).unwrap_or(u128::MAX))
    }
}

pub struct Discovery {
    pub(super) config: DiscoveryConfig,
    is_tls: bool,
    needs_token: bool,
    address: IpAddr,
    pub(super) daemon: Option<ServiceDaemon>,
    /// By full name.
    heard: Arc<Mutex<HashMap<String, Advert>>>,
    started: Instant,
}

/// Any host on the link can answer mDNS, so it names an authorization server only where that was asked for.
fn takes_mdns(config: &DiscoveryConfig, kinds: &[&str]) -> bool {
    config.mode == DiscoveryMode::Mdns
        || (config.browses_mdns() && config.registries.is_empty() && kinds != AUTHORIZATION)
}

/// RFC 6763 6.4: keys ignore case, and the first of each counts.
fn by_key<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> HashMap<String, String> {
    Vec::from_iter(pairs).into_iter().rev().map(|(key, value)| (key.to_ascii_lowercase(), value.into())).collect()
}

async fn listen(events: mdns_sd::Receiver<ServiceEvent>, heard: Arc<Mutex<HashMap<String, Advert>>>) {
    while let Ok(event) = events.recv_async().await {
        match (event, lock(&heard)) {
            (ServiceEvent::ServiceResolved(found), mut heard) if heard.len() < 4 * MOST_SERVICES => {
                let text = by_key(found.get_properties().iter().map(|property| (property.key(), property.val_str())));
                let addresses = found.get_addresses().iter().map(|scoped| scoped.to_ip_addr()).collect();
                heard.insert(
                    found.get_fullname().to_ascii_lowercase(),
                    Advert { host: found.get_hostname().into(), port: found.get_port(), addresses, rank: (0, 0), text },
                );
            }
            (ServiceEvent::ServiceRemoved(_, name), mut heard) => drop(heard.remove(&name.to_ascii_lowercase())),
            _ => {}
        }
    }
}

async fn records(resolver: &TokioResolver, name: &Name, kind: RecordType) -> Vec<RData> {
    let found = resolver.lookup(name.clone(), kind).await;
    found.iter().flat_map(|found| found.answers()).map(|record| record.data.clone()).take(MOST_SERVICES).collect()
}

/// An advert for each of its SRV records.
async fn resolve_instance(resolver: &TokioResolver, instance: RData) -> Vec<Advert> {
    let RData::PTR(instance) = instance else { return Vec::new() };
    let places = records(resolver, &instance.0, RecordType::SRV).await;
    let places = places.iter().filter_map(|data| if let RData::SRV(place) = data { Some(place) } else { None });
    let texts = records(resolver, &instance.0, RecordType::TXT).await;
    let strings = texts.iter().filter_map(|data| if let RData::TXT(text) = data { Some(&text.txt_data) } else { None });
    let text = &by_key(strings.flatten().filter_map(|pair| str::from_utf8(pair).ok()?.split_once('=')));
    let adverts = places.take(8).map(|place| async move {
        let mut text = text.clone();
        text.entry("pri".into()).or_insert(place.priority.to_string());
        let addresses = resolver.lookup_ip(place.target.clone()).await.iter().flat_map(|found| found.iter()).collect();
        Advert {
            host: place.target.to_ascii(),
            port: place.port,
            addresses,
            rank: (place.priority, place.weight),
            text,
        }
    });
    futures_util::future::join_all(adverts).await
}

impl Discovery {
    pub fn new(config: &DiscoveryConfig, node: &Node) -> Discovery {
        let (face, heard) = (node.face(Side::Inside), Arc::<Mutex<_>>::default());
        let daemon = (config.browses_mdns() || config.advertises())
            .then(|| {
                super::mdns::start(face, &node.log).inspect_err(|cause| node.log.warn(format!("no mDNS: {cause}"))).ok()
            })
            .flatten();
        let browsed = [REGISTRY, SYSTEM, QUERY, AUTHORIZATION].into_iter().filter(|kinds| takes_mdns(config, kinds));
        for events in browsed.flatten().filter_map(|kind| daemon.as_ref()?.browse(&format!("{kind}.local.")).ok()) {
            tokio::spawn(listen(events, heard.clone()));
        }
        Discovery {
            config: config.clone(),
            is_tls: face.url.is_tls,
            needs_token: face.needs_token,
            address: face.control.address,
            daemon,
            heard,
            started: Instant::now(),
        }
    }

    /// Made anew each time, since DHCP may have changed the servers and the domain.
    fn resolver(&self) -> Option<(TokioResolver, Vec<Name>)> {
        let (system, _) = hickory_resolver::system_conf::read_system_conf()
            .unwrap_or((ResolverConfig::from_name_servers(Vec::new()), ResolverOpts::default()));
        let (domain, search, mut servers) = system.into_parts();
        // With no search list the resolver guesses a domain from the host's name, which is no facility's choice.
        let mut domains: Vec<Name> = if search.is_empty() { domain.into_iter().collect() } else { search };
        if let Some(domain) = &self.config.domain {
            domains = vec![domain.parse().ok()?];
        }
        if let Some(place) = self.config.dns {
            servers = vec![NameServerConfig::udp_and_tcp(place.ip())];
            servers[0].connections.iter_mut().for_each(|connection| connection.port = place.port());
        }
        domains.retain(|domain| domain.num_labels() > 0 && domain.to_ascii().trim_end_matches('.') != "local");
        let mut builder =
            Resolver::builder_with_config(ResolverConfig::from_name_servers(servers), TokioRuntimeProvider::default());
        (builder.options_mut().timeout, builder.options_mut().attempts) = (Duration::from_secs(1), 0);
        Some((builder.build().ok()?, domains))
    }

    async fn browse_unicast(&self, kinds: &[&str]) -> Vec<Advert> {
        let is_wanted = matches!(self.config.mode, DiscoveryMode::Auto | DiscoveryMode::Unicast);
        let Some((resolver, domains)) = is_wanted.then(|| self.resolver()).flatten() else { return Vec::new() };
        let names = domains
            .iter()
            .flat_map(|domain| kinds.iter().filter_map(|kind| kind.parse::<Name>().ok()?.append_domain(domain).ok()));
        let names: Vec<Name> = names.collect();
        let instances =
            futures_util::future::join_all(names.iter().map(|name| records(&resolver, name, RecordType::PTR))).await;
        let adverts = instances.into_iter().flatten().map(|instance| resolve_instance(&resolver, instance));
        futures_util::future::join_all(adverts).await.into_iter().flatten().collect()
    }

    /// With what it is sorted by.
    fn service(&self, advert: &Advert, kinds: &[&str], versions: &[&str]) -> Option<(impl Ord + use<>, Service)> {
        let (text, address) = (|key: &str| advert.text.get(key).map(String::as_str), advert.nearest(self.address));
        let offered =
            text("api_ver")?.split(',').map(str::trim).filter(|version| versions.contains(version)).map(String::from);
        let host = if self.is_tls { advert.host.trim_end_matches('.').into() } else { address?.to_string() };
        let selector = text("api_selector").filter(|_| kinds == AUTHORIZATION).unwrap_or_default().trim_matches('/');
        let path = if selector.is_empty() { String::new() } else { format!("/{selector}") };
        let url = Url { is_tls: self.is_tls, host, port: advert.port, path };
        // IS-09 and IS-10 choose by version and protocol alone.
        let fits = text("api_proto").unwrap_or("http") == url.scheme()
            && ([SYSTEM, AUTHORIZATION].contains(&kinds) || (text("api_auth") == Some("true")) == self.needs_token);
        let service = Service { url, address, versions: offered.collect() };
        fits.then_some(((Reverse(service.versions.iter().max()?.clone()), advert.place()?), service))
    }

    /// The services that speak one of `versions` and have the node's own security, the newest and best first.
    pub async fn browse(&self, kinds: &[&str], versions: &[&str]) -> Vec<Service> {
        let unicast = self.browse_unicast(kinds).await;
        let mut found: Vec<_> = unicast.iter().filter_map(|advert| self.service(advert, kinds, versions)).collect();
        if unicast.is_empty() && self.daemon.is_some() && takes_mdns(&self.config, kinds) {
            tokio::time::sleep_until(self.started + FIRST_ANSWERS).await;
            let heard = lock(&self.heard);
            let of_kind =
                heard.iter().filter(|(name, _)| kinds.iter().any(|kind| name.ends_with(&format!("{kind}.local."))));
            found = of_kind.filter_map(|(_, advert)| self.service(advert, kinds, versions)).collect();
        }
        found.sort_by(|a, b| a.0.cmp(&b.0));
        let mut found: Vec<Service> = found.into_iter().map(|(_, service)| service).collect();
        let mut urls = Vec::new();
        found.retain(|service| (!urls.contains(&service.url)).then(|| urls.push(service.url.clone())).is_some());
        found
    }
}
