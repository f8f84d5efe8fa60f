//! DNS-SD by mDNS (RFC 6762): it browses from the start, and keeps what it has heard.

use super::listing::{Listing, by_key};
use crate::io::lock;
use mdns_sd::{Receiver, ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::Instant;

const MOST_HEARD: usize = 256;
/// How long after the start answers have had time to come.
const FIRST_ANSWERS: Duration = Duration::from_millis(1200);

/// By the instance's full name, in lower case.
type Heard = Arc<Mutex<HashMap<String, Listing>>>;

pub struct Multicast {
    pub daemon: ServiceDaemon,
    /// Where it listens, in words.
    interface: String,
    heard: Heard,
    started: Instant,
}

impl Multicast {
    pub fn start(daemon: ServiceDaemon, interface: &str, kinds: &[&str]) -> Multicast {
        let heard = Heard::default();
        for kind in kinds {
            if let Ok(events) = daemon.browse(&format!("{kind}.local.")) {
                tokio::spawn(listen(events, heard.clone()));
            }
        }
        Multicast { daemon, interface: interface.into(), heard, started: Instant::now() }
    }

    /// What a search for `kind` asks of whom, in words.
    pub fn question(&self, kind: &str) -> String {
        format!("asked mDNS on {} for {kind}.local", self.interface)
    }

    pub async fn heard(&self, kinds: &[&str]) -> Vec<Listing> {
        tokio::time::sleep_until(self.started + FIRST_ANSWERS).await;

        let is_wanted = |name: &str| kinds.iter().any(|kind| name.ends_with(&format!("{kind}.local.")));
        lock(&self.heard).iter().filter(|(name, _)| is_wanted(name)).map(|(_, listing)| listing.clone()).collect()
    }
}

async fn listen(events: Receiver<ServiceEvent>, heard: Heard) {
    while let Ok(event) = events.recv_async().await {
        let mut heard = lock(&heard);
        match event {
            ServiceEvent::ServiceResolved(found) if heard.len() < MOST_HEARD => {
                heard.insert(found.get_fullname().to_ascii_lowercase(), listing_of(&found));
            }
            ServiceEvent::ServiceRemoved(_, name) => {
                heard.remove(&name.to_ascii_lowercase());
            }
            _ => {}
        }
    }
}

fn listing_of(found: &ResolvedService) -> Listing {
    Listing {
        host: found.get_hostname().into(),
        port: found.get_port(),
        addresses: found.get_addresses().iter().map(ScopedIp::to_ip_addr).collect(),
        priority: 0,
        weight: 0,
        text: by_key(found.get_properties().iter().map(|property| (property.key(), property.val_str()))),
    }
}
