//! Advertises the node's own APIs by mDNS (IS-04, Discovery: Peer to Peer Operation; IS-10, Discovery).

use super::discovery::{AUTHORIZATION, Discovery, NODE};
use crate::nmos::node::{Face, NODE_VERSIONS, Node, Side};
use mdns_sd::{HostnameResolutionEvent, Receiver, ScopedIp, ServiceDaemon, ServiceInfo};
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// The keys that count the changes of each kind of resource, in the order of the catalog.
const CHANGE_COUNT_KEYS: [&str; 6] = ["ver_slf", "ver_dvc", "ver_src", "ver_flw", "ver_snd", "ver_rcv"];
/// The last priority below those for development, so that a facility's own server wins.
const ISSUER_PRIORITY: &str = "99";
/// RFC 6762 8.1 has three probes, 250 ms apart.
const PROBING_TIME: Duration = Duration::from_secs(1);
/// Changes come in bursts, and one advert does for a burst.
const BURST_TIME: Duration = Duration::from_millis(100);
const GOODBYE_TIME: Duration = Duration::from_millis(500);
/// Hosts that answer to the node's name. It probes again for no more than these.
const MOST_RIVALS: usize = 16;

type Text = Vec<(&'static str, String)>;

pub struct Advertiser {
    node: Arc<Node>,
    daemon: ServiceDaemon,
    instance: String,
    host: String,
    /// Its built-in authorization server is for other servers too.
    is_issuer: bool,
}

impl Advertiser {
    /// `None` if the node sends no advert.
    pub fn new(node: &Arc<Node>, discovery: &Discovery, is_issuer: bool) -> Option<Advertiser> {
        let face = node.face(Side::Inside);
        let instance = format!("gccg-{}", &face.id.to_string()[..8]);
        // BCP-003-01: the advertised host must be a name in the certificate.
        let host = if face.url.is_tls { face.url.host.to_ascii_lowercase() } else { format!("{instance}.local") };

        if !host.ends_with(".local") {
            if discovery.config.mdns_advert == Some(true) {
                let why = format!("the node's TLS name {host} doesn't end in .local");
                node.log.warn(format!("mdns_advert: no advert is sent, as {why}"));
            }
            return None;
        }
        if !discovery.config.advertises() {
            return None;
        }
        Some(Advertiser { node: node.clone(), daemon: discovery.daemon()?.clone(), instance, host, is_issuer })
    }

    fn face(&self) -> &Face {
        self.node.face(Side::Inside)
    }

    /// RFC 6762 section 9: when another host answers to its name, it probes again, which the crate does only at first.
    pub async fn run(&self) {
        let Ok(events) = self.daemon.resolve_hostname(&format!("{}.", self.host), None) else {
            return self.advertise().await;
        };

        let mut rivals = BTreeSet::new();
        loop {
            tokio::select! {
                () = self.advertise() => {}
                () = self.next_rival(&events, &mut rivals) => self.withdraw().await,
            }
        }
    }

    /// Waits until a host that is not among the `rivals` answers to the node's name.
    async fn next_rival(&self, events: &Receiver<HostnameResolutionEvent>, rivals: &mut BTreeSet<IpAddr>) {
        let own = self.face().control.address;
        while let Ok(event) = events.recv_async().await {
            let HostnameResolutionEvent::AddressesFound(_, addresses) = event else { continue };
            for other in addresses.iter().map(ScopedIp::to_ip_addr) {
                let is_rival = other != own && other.is_ipv4() == own.is_ipv4();
                if is_rival && rivals.len() < MOST_RIVALS && rivals.insert(other) {
                    return;
                }
            }
        }
        std::future::pending().await
    }

    /// Keeps the adverts up to date, and never ends.
    async fn advertise(&self) {
        let mut changes = self.face().catalog.changes.subscribe();
        let mut registry = self.node.registry.subscribe();
        if self.is_issuer {
            let text = [("api_ver", "v1.0"), ("api_proto", "https"), ("pri", ISSUER_PRIORITY)];
            self.announce(AUTHORIZATION[0], &text.map(|(key, value)| (key, value.into())), true);
        }

        let mut announced = Text::new();
        loop {
            let mut text = self.node_text();
            let counts = changes.borrow_and_update().map(|count| count.to_string());
            // Peers watch the counts only while there is no registry.
            if registry.borrow_and_update().is_none() {
                text.extend(CHANGE_COUNT_KEYS.into_iter().zip(counts));
            }

            if text != announced {
                let is_first = announced.is_empty();
                self.announce(NODE[0], &text, is_first);
                announced = text;
                // A change must not cut the probing short.
                if is_first {
                    sleep(PROBING_TIME).await;
                }
            }

            tokio::select! {
                _ = changes.changed() => {}
                _ = registry.changed() => {}
            }
            sleep(BURST_TIME).await;
        }
    }

    fn node_text(&self) -> Text {
        vec![
            ("api_ver", NODE_VERSIONS.join(",")),
            ("api_proto", self.face().url.scheme().into()),
            ("api_auth", self.face().needs_token.to_string()),
        ]
    }

    fn announce(&self, kind: &str, text: &[(&str, String)], needs_probe: bool) {
        let face = self.face();
        let kind = format!("{kind}.local.");
        let host = format!("{}.", self.host);

        let advert = ServiceInfo::new(&kind, &self.instance, &host, face.control.address, face.url.port, text);
        let registered = advert.and_then(|mut advert| {
            advert.set_requires_probe(needs_probe);
            self.daemon.register(advert)
        });
        if let Err(cause) = registered {
            self.node.log.warn(format!("mDNS: {cause}"));
        }
    }

    pub async fn withdraw(&self) {
        self.say_goodbye(NODE[0]).await;
        if self.is_issuer {
            self.say_goodbye(AUTHORIZATION[0]).await;
        }
    }

    async fn say_goodbye(&self, kind: &str) {
        if let Ok(done) = self.daemon.unregister(&format!("{}.{kind}.local.", self.instance)) {
            // An advert that is not withdrawn expires.
            let _ = timeout(GOODBYE_TIME, done.recv_async()).await;
        }
    }
}
