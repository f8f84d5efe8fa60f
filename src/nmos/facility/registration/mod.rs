//! Keeps the node's resources in a registry (IS-04, Behaviour: Registration).
//!
//! This file chooses the registry and fails over to the next. `session` speaks to the one that is chosen.

mod session;

use super::discovery::{Discovery, REGISTRY, Service};
use crate::error::{Error, Result};
use crate::nmos::auth::token::TokenSource;
use crate::nmos::catalog::{Kind, Viewer};
use crate::nmos::config::{DiscoveryMode, Url};
use crate::nmos::health::Health;
use crate::nmos::node::{Circumstances, NODE_VERSIONS, Node, Side};
use crate::nmos::web::client::{Client, Redirects};
use crate::time::Nanos;
use serde::Serialize;
use serde_json::json;
use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;
use uuid::Uuid;

/// How long a failover waits for DNS-SD.
const QUICK_ANSWER: Duration = Duration::from_millis(200);
const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const LONGEST_BACKOFF: Duration = Duration::from_secs(4);
/// TR-1001-1 10.2.6: while a remembered registry is in use, DNS-SD is asked no more often than this.
const BETWEEN_QUERIES: Duration = Duration::from_secs(60);
/// IS-04 forbids repeating a bad request unchanged, but an operator may have mended the registry by then.
const REFUSAL_STANDS: Duration = Duration::from_secs(600);
/// IS-04 keeps this `pri` and those above it for development.
const FIRST_DEVELOPMENT_PRIORITY: u32 = 100;
/// In the state folder.
const FILE: &str = "registry";

/// Names a resource. Parents sort before their children.
type Key = (Kind, Uuid);

/// A registry took a version of the node for a bad request.
struct Refused {
    by: Url,
    version: Nanos,
    time: Instant,
}

/// A resource on its way, which the registry may hold already.
struct Unanswered {
    registry: Service,
    key: Key,
}

/// The registries that are tried in turn.
struct Round {
    candidates: VecDeque<Service>,
    /// If DNS-SD has named none: where it looked.
    empty_search: Option<String>,
}

pub struct Registration {
    node: Arc<Node>,
    discovery: Arc<Discovery>,
    /// Those of the configuration.
    fixed: Vec<Service>,
    client: Client,
    tokens: Option<TokenSource>,

    /// The one in use.
    current: Option<Service>,
    /// The last one that worked, also in an earlier run.
    remembered: Option<Service>,
    /// Those that have failed since the last back-off.
    failed: Vec<Url>,
    /// What last went wrong with each registry, by its URL.
    faults: BTreeMap<String, String>,
    refused: Vec<Refused>,
    backoff: Duration,

    /// The version of each resource that the registries have.
    sent: BTreeMap<Key, Nanos>,
    unanswered: Option<Unanswered>,
    last_beat: Instant,
}

/// The file in the state folder.
#[derive(Serialize)]
struct StoredRegistry {
    url: String,
    address: Option<IpAddr>,
    circumstances: Circumstances,
}

/// The registry of the last run, unless the node has moved since (TR-1001-1 11.2).
fn recall(node: &Node) -> Result<Option<Service>> {
    let stored = node.store.read(FILE)?;
    if let Some(url) = stored["url"].as_str().and_then(|url| url.parse::<Url>().ok())
        // BCP-003-01: a node that has been given TLS since makes no plain request.
        && (url.is_tls || !node.face(Side::Inside).url.is_tls)
        && node.staleness(Side::Inside, &stored["circumstances"]).is_none()
    {
        let address = stored["address"].as_str().and_then(|address| address.parse().ok());
        return Ok(Some(Service { address, ..Service::at(&url) }));
    }

    node.store.write(FILE, || None)?;
    Ok(None)
}

impl Registration {
    pub fn new(
        node: Arc<Node>,
        discovery: Arc<Discovery>,
        fixed: &[Url],
        client: Client,
        tokens: Option<TokenSource>,
    ) -> Result<Registration> {
        Ok(Registration {
            remembered: recall(&node)?,
            node,
            discovery,
            fixed: fixed.iter().map(Service::at).collect(),
            client: Client { redirects: Redirects::All, ..client },
            tokens,
            current: None,
            failed: Vec::new(),
            faults: BTreeMap::new(),
            refused: Vec::new(),
            backoff: FIRST_BACKOFF,
            sent: BTreeMap::new(),
            unanswered: None,
            last_beat: Instant::now(),
        })
    }

    /// Tries each registry in turn, and backs off only when all have failed.
    pub async fn run(&mut self) {
        loop {
            let round = self.next_round().await;
            if round.candidates.is_empty() {
                self.back_off(round.empty_search).await;
            } else {
                self.try_in_turn(round).await;
            }
        }
    }

    async fn next_round(&mut self) -> Round {
        let mut found = self.fixed.clone();
        let mut empty_search = None;
        if found.is_empty() {
            let search = self.discovery.search(REGISTRY, &NODE_VERSIONS).await;
            if search.services.is_empty() {
                empty_search = Some(search.account());
                found.extend(self.remembered.clone());
            }
            found.extend(search.services);
        }

        self.faults.retain(|url, _| found.iter().any(|registry| registry.url.to_string() == *url));
        self.forget_old_refusals();
        found.retain(|registry| self.may_try(registry, &self.failed));
        Round { candidates: found.into(), empty_search }
    }

    fn forget_old_refusals(&mut self) {
        let face = self.node.face(Side::Inside);
        let version = face.catalog.get(Kind::Node, face.id, &Viewer::Anyone).map(|node| node.updated);
        self.refused.retain(|refused| Some(refused.version) == version && refused.time.elapsed() < REFUSAL_STANDS);
    }

    fn may_try(&self, registry: &Service, excluded: &[Url]) -> bool {
        !excluded.contains(&registry.url) && self.refused.iter().all(|refused| refused.by != registry.url)
    }

    async fn back_off(&mut self, empty_search: Option<String>) {
        self.node.registry.send_if_modified(|registry| registry.take().is_some());
        self.report_no_registry(empty_search);
        self.failed.clear();

        tokio::time::sleep(self.backoff).await;
        self.backoff = (self.backoff * 2).min(LONGEST_BACKOFF);
    }

    fn report_no_registry(&self, empty_search: Option<String>) {
        let mut causes: Vec<String> = self.faults.values().cloned().collect();
        if let Some(account) = empty_search
            && self.discovery.config.mode != DiscoveryMode::Off
        {
            causes.push(format!("none found: {account}"));
        }

        // With none to be found, peers can still find the node. With discovery off, none was wanted.
        let health = if self.faults.is_empty() { Health::Degraded } else { Health::Unhealthy };
        if !causes.is_empty() {
            self.node.report_registry(health.because(causes.join("; ")));
        }
    }

    /// Ends when all have failed, or when it is time to ask DNS-SD for a better one than the remembered.
    async fn try_in_turn(&mut self, Round { mut candidates, empty_search }: Round) {
        let until = empty_search.map(|_| Instant::now() + BETWEEN_QUERIES);
        let mut tried = self.failed.clone();

        while let Some(registry) = candidates.pop_front() {
            let since = Instant::now();
            let Err(error) = self.stay_with(&registry, until).await else { return };
            let was_in_use = self.current.take().is_some();
            self.note_fault(&registry, &error, was_in_use, !candidates.is_empty());

            // One that takes a heartbeat and then fails at once has not worked.
            if was_in_use && since.elapsed() > LONGEST_BACKOFF {
                self.backoff = FIRST_BACKOFF;
                self.failed.clear();
            }
            self.failed.push(registry.url.clone());
            tried.push(registry.url);

            if was_in_use && let Some(fresh) = self.browse_again().await {
                candidates = fresh.into_iter().filter(|one| self.may_try(one, &tried)).collect();
            }
        }
    }

    /// The faults of a round in which all fail are reported together, at its end.
    fn note_fault(&mut self, registry: &Service, error: &Error, was_in_use: bool, has_next: bool) {
        let fault = error.to_string();
        let earlier = self.faults.insert(registry.url.to_string(), fault.clone());

        if was_in_use {
            self.node.report_registry(Health::Unhealthy.because(fault));
        } else if has_next && earlier.is_none() {
            self.node.log.warn(format!("registry {fault}; trying the next"));
        }
    }

    /// The list may be months old when a registry fails. It stands if DNS has failed too.
    async fn browse_again(&self) -> Option<Vec<Service>> {
        if !self.fixed.is_empty() {
            return None;
        }
        let found = tokio::time::timeout(QUICK_ANSWER, self.discovery.browse(REGISTRY, &NODE_VERSIONS)).await.ok()?;
        if found.is_empty() { None } else { Some(found) }
    }

    /// Notes that a registry works.
    fn settle_on(&mut self, registry: &Service) {
        if self.current.as_ref() == Some(registry) {
            return;
        }
        self.current = Some(registry.clone());
        self.remembered = Some(registry.clone());
        self.faults.clear();

        let node = &self.node;
        let url = registry.api("registration");
        let circumstances = node.circumstances(Side::Inside);
        let stored = json!(StoredRegistry { url: url.to_string(), address: registry.address, circumstances });
        if let Err(error) = node.store.write(FILE, || Some(stored)) {
            node.log.warn(error.to_string());
        }

        if let Some(priority @ FIRST_DEVELOPMENT_PRIORITY..) = registry.priority {
            node.log.warn(format!(
                "the registry {} has pri={priority}, which IS-04 keeps for development; a facility's has 0 to 99",
                registry.url
            ));
        }
        report_registered(node, registry);
        node.registry.send_replace(Some(url));
    }
}

fn report_registered(node: &Node, registry: &Service) {
    let url = registry.api("registration");
    node.report_registry(Health::Healthy.because(format!("registered with {url}")));
}
