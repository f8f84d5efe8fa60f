//! Keeps up with what changes around the node: its neighbours, its grandmaster, and the addresses of host names.

use crate::nmos::config::{Config, Destination, Host};
use crate::nmos::host::Surroundings;
use crate::nmos::node::{Node, Side};
use futures_util::future::join_all;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout};

const BETWEEN_LOOKS_AT_PTP: Duration = Duration::from_secs(1);
const BETWEEN_LOOKS_AT_LLDP: Duration = Duration::from_secs(5);
const BETWEEN_LOOKUPS: Duration = Duration::from_secs(10);
/// A resolver that hangs doesn't keep the node from starting.
const FIRST_LOOKUP: Duration = Duration::from_secs(2);

struct Name {
    host: Host,
    /// `advertise` may be a name that only other hosts know.
    is_required: bool,
    failure: Option<String>,
}

impl Name {
    async fn look_up(&mut self, node: &Node) {
        let name = &self.host.name;
        match self.host.look_up().await {
            Ok(is_new) => {
                self.failure = None;
                if is_new {
                    node.log.detail(format!("{name} is at {:?}", self.host.addresses()));
                    node.readdress();
                }
            }
            Err(cause) if self.is_required => node.log.warn_once(&mut self.failure, format!("{name}: {cause}")),
            Err(_) => {}
        }
    }
}

fn names(config: &Config, node: &Node) -> Vec<Name> {
    let name = |host: &Host, is_required| Name { host: host.clone(), is_required, failure: None };
    let mut names = Vec::new();

    for face in &node.faces {
        names.extend(face.configured_hosts().map(|host| name(host, true)));
        names.extend(face.advertised_host().map(|host| name(host, face.side == Side::Wan)));
    }
    let consumers = config.gateway().into_iter().flat_map(|wan| &wan.consumer);
    for destination in consumers.flat_map(|consumer| &consumer.destinations) {
        if let Destination::Host(host) = &**destination {
            names.push(name(host, true));
        }
    }

    names.retain(|name| name.host.is_name());
    names
}

/// Takes a first look, and goes on in the background.
pub async fn follow(config: &Config, node: &Arc<Node>) {
    let mut names = names(config, node);
    drop(timeout(FIRST_LOOKUP, join_all(names.iter_mut().map(|name| name.look_up(node)))).await);
    for mut name in names {
        let node = node.clone();
        tokio::spawn(async move {
            loop {
                sleep(BETWEEN_LOOKUPS).await;
                name.look_up(&node).await;
            }
        });
    }

    let mut lookout = Lookout { node: node.clone(), known: Surroundings::default(), next_lldp: Instant::now() };
    lookout.look().await;
    tokio::spawn(async move {
        loop {
            sleep(BETWEEN_LOOKS_AT_PTP).await;
            lookout.look().await;
        }
    });
}

struct Lookout {
    node: Arc<Node>,
    known: Surroundings,
    next_lldp: Instant,
}

impl Lookout {
    async fn look(&mut self) {
        if Instant::now() >= self.next_lldp {
            self.next_lldp = Instant::now() + BETWEEN_LOOKS_AT_LLDP;
            self.known.read_lldp().await;
        }
        let domain = self.node.system.borrow().ptp_domain();
        self.known.read_ptp(domain).await;
        self.node.set_surroundings(self.known.clone());
    }
}
