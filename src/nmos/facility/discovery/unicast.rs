//! DNS-SD in a facility's own DNS (RFC 6763 sections 4 to 6).
//!
//! ```text
//! _nmos-register._tcp.plant.example       PTR   one._nmos-register._tcp.plant.example
//! one._nmos-register._tcp.plant.example   SRV   10 0 8010 registry.plant.example
//!                                         TXT   api_ver=v1.3 api_proto=http pri=10
//! registry.plant.example                  A     192.0.2.5
//! ```

use super::listing::{Listing, by_key};
use crate::nmos::config::DiscoveryConfig;
use futures_util::future::join_all;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::rdata::SRV;
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use hickory_resolver::{Resolver, TokioResolver};
use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

/// In one answer.
const MOST_RECORDS: usize = 64;
/// Of one instance.
const MOST_HOSTS: usize = 8;
const PATIENCE: Duration = Duration::from_secs(1);

/// It is made anew for each search, since DHCP may have changed the servers and the domain.
pub struct Unicast {
    resolver: TokioResolver,
    /// Their addresses, in words.
    servers: String,
    domains: Vec<Name>,
}

fn server_at(address: SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}

fn without_last_dot(domain: &Name) -> String {
    domain.to_ascii().trim_end_matches('.').into()
}

impl Unicast {
    /// The configuration wins over `/etc/resolv.conf`. An error says why DNS can't be asked.
    pub fn new(config: &DiscoveryConfig) -> Result<Unicast, String> {
        let system = hickory_resolver::system_conf::read_system_conf();
        let (own_domain, search, mut servers) = system.map(|(system, _)| system.into_parts()).unwrap_or_default();
        if let Some(address) = config.dns {
            servers = vec![server_at(address)];
        }

        let mut domains = match &config.domain {
            Some(domain) => vec![domain.parse().map_err(|_| format!("{domain} is not a domain name"))?],
            None if search.is_empty() => Vec::from_iter(own_domain),
            // The resolver's own domain may be guessed from the host's name, which is no facility's choice.
            None => search,
        };
        // That domain is mDNS's.
        domains.retain(|domain: &Name| domain.num_labels() > 0 && without_last_dot(domain) != "local");

        if domains.is_empty() {
            return Err("no search domain is set".into());
        }
        if servers.is_empty() {
            return Err("no name server is set".into());
        }
        let addresses: Vec<String> = servers.iter().map(|server| server.ip.to_string()).collect();

        let mut builder =
            Resolver::builder_with_config(ResolverConfig::from_name_servers(servers), TokioRuntimeProvider::default());
        builder.options_mut().timeout = PATIENCE;
        builder.options_mut().attempts = 0;
        let resolver = builder.build().map_err(|cause| format!("its client failed: {cause}"))?;
        Ok(Unicast { resolver, servers: addresses.join(", "), domains })
    }

    /// What a search for `kind` asks of whom, in words.
    pub fn question(&self, kind: &str) -> String {
        let names: Vec<String> = self.domains.iter().map(|one| format!("{kind}.{}", without_last_dot(one))).collect();
        format!("asked DNS at {} for {}", self.servers, names.join(", "))
    }

    pub async fn browse(&self, kinds: &[&str]) -> Vec<Listing> {
        let mut names = Vec::new();
        for domain in &self.domains {
            names.extend(kinds.iter().filter_map(|kind| kind.parse::<Name>().ok()?.append_domain(domain).ok()));
        }

        let answers = join_all(names.iter().map(|name| self.records(name, RecordType::PTR))).await;
        let instances = answers.iter().flatten().filter_map(|record| match record {
            RData::PTR(instance) => Some(&instance.0),
            _ => None,
        });
        join_all(instances.map(|instance| self.resolve(instance))).await.concat()
    }

    /// None where the lookup fails.
    async fn records(&self, name: &Name, kind: RecordType) -> Vec<RData> {
        let Ok(lookup) = self.resolver.lookup(name.clone(), kind).await else { return Vec::new() };
        lookup.answers().iter().take(MOST_RECORDS).map(|record| record.data.clone()).collect()
    }

    /// A listing for each of an instance's SRV records.
    async fn resolve(&self, instance: &Name) -> Vec<Listing> {
        let records = self.records(instance, RecordType::SRV).await;
        let text = self.text_of(instance).await;

        let hosts = records.iter().filter_map(|record| match record {
            RData::SRV(host) => Some(host),
            _ => None,
        });
        join_all(hosts.take(MOST_HOSTS).map(|host| self.listing(host, text.clone()))).await
    }

    async fn text_of(&self, instance: &Name) -> HashMap<String, String> {
        let records = self.records(instance, RecordType::TXT).await;
        let strings = records.iter().flat_map(|record| match record {
            RData::TXT(text) => &text.txt_data[..],
            _ => &[],
        });
        by_key(strings.filter_map(|pair| str::from_utf8(pair).ok()?.split_once('=')))
    }

    async fn listing(&self, host: &SRV, mut text: HashMap<String, String>) -> Listing {
        // IS-04 lets the SRV record's priority stand for it.
        text.entry("pri".into()).or_insert(host.priority.to_string());
        let addresses = match self.resolver.lookup_ip(host.target.clone()).await {
            Ok(found) => found.iter().collect(),
            Err(_) => Vec::new(),
        };

        let SRV { port, priority, weight, .. } = *host;
        Listing { host: host.target.to_ascii(), port, addresses, priority, weight, text }
    }
}
