//! Finds the IS-04 APIs to read: those that are named, else a registry by DNS-SD, else nodes by mDNS.

use super::inventory::Inventory;
use super::requests::Requests;
use super::{Settings, paging};
use crate::error::{Result, invalid};
use crate::nmos::config::{DiscoveryMode, Url};
use crate::nmos::facility::discovery::{Discovery, NODE, QUERY, Service};
use crate::nmos::host::Nic;
use crate::text::excerpt;
use crate::user_notes::Notes;
use futures_util::future::join_all;
use serde_json::Value;
use std::net::Ipv4Addr;

/// The oldest first.
const VERSIONS: [&str; 4] = ["v1.0", "v1.1", "v1.2", "v1.3"];

#[derive(Clone, Copy, PartialEq)]
enum ApiKind {
    Query,
    Node,
}

impl ApiKind {
    /// A registry may have a Node API for itself too, so its Query API comes first.
    const ALL: [ApiKind; 2] = [ApiKind::Query, ApiKind::Node];

    fn name(self) -> &'static str {
        match self {
            ApiKind::Query => "query",
            ApiKind::Node => "node",
        }
    }
}

/// One version of a Query API or a Node API.
struct Api {
    kind: ApiKind,
    service: Service,
}

impl Api {
    async fn list(&self, requests: &Requests, plural: &str) -> Result<Vec<Value>> {
        let root = self.service.api(self.kind.name());
        match (self.kind, plural) {
            (ApiKind::Query, _) => paging::read_all(requests, &root.join(&format!("/{plural}"))).await,
            (ApiKind::Node, "nodes") => Ok(vec![requests.get_json(&root.join("/self")).await?]),
            (ApiKind::Node, _) => paging::list_in(requests, requests.get(&root.join(&format!("/{plural}"))).await?),
        }
    }

    async fn read(&self, requests: &Requests) -> Result<Inventory> {
        let list = |plural| self.list(requests, plural);
        let (nodes, devices, sources, flows, senders, receivers) = tokio::try_join!(
            list("nodes"),
            list("devices"),
            list("sources"),
            list("flows"),
            list("senders"),
            list("receivers")
        )?;

        let mut inventory = Inventory::default();
        inventory.apis.push(self.service.api(self.kind.name()).to_string());
        let reached_at = if self.kind == ApiKind::Node { Some(&self.service.url) } else { None };
        inventory.add_nodes(nodes, reached_at);
        inventory.add_others([devices, sources, flows].concat());
        inventory.add_ports(senders, receivers);
        Ok(inventory)
    }
}

/// The resources of every place that is named, or else of what DNS-SD finds.
pub async fn survey(settings: &Settings, requests: &mut Requests, notes: &mut Notes) -> Result<Inventory> {
    if settings.places.is_empty() {
        return discover(settings, requests, notes).await;
    }

    let mut inventory = Inventory::default();
    for place in &settings.places {
        inventory.merge(identify(place, requests).await?.read(requests).await?);
    }
    Ok(inventory)
}

/// The children of a path such as `/x-nmos/`, without their last slashes.
fn children(listing: &Value) -> Vec<&str> {
    let names = listing.as_array().into_iter().flatten().filter_map(Value::as_str);
    names.map(|name| name.trim_end_matches('/')).collect()
}

/// Tells whether a URL is a registry's or a node's, and which version to speak. Its path may say either.
async fn identify(place: &Url, requests: &Requests) -> Result<Api> {
    let base = Service::at(place);
    let api = |kind, version: &str| Api { kind, service: Service { versions: vec![version.into()], ..base.clone() } };
    let named: Vec<&str> = place.path[base.url.path.len()..].split('/').collect();

    let kind = match ApiKind::ALL.into_iter().find(|kind| named.contains(&kind.name())) {
        Some(kind) => kind,
        None => kind_at(&base.url, requests).await?,
    };
    if let Some(version) = VERSIONS.into_iter().find(|version| named.ends_with(&[kind.name(), version])) {
        return Ok(api(kind, version));
    }

    let url = base.url.join(&format!("/x-nmos/{}/", kind.name()));
    let offered = requests.get_json(&url).await?;
    match VERSIONS.into_iter().rfind(|version| children(&offered).contains(version)) {
        Some(newest) => Ok(api(kind, newest)),
        None => Err(invalid!("{url}: it has none of IS-04 v1.0 to v1.3, only {}", excerpt(&offered.to_string()))),
    }
}

async fn kind_at(base: &Url, requests: &Requests) -> Result<ApiKind> {
    let answer = requests.get(&base.join("/x-nmos/")).await?;
    let listing = answer.json();
    let apis = children(&listing);
    if let Some(kind) = ApiKind::ALL.into_iter().find(|kind| apis.contains(&kind.name())) {
        return Ok(kind);
    }
    if apis.contains(&"registration") {
        return Err(invalid!("{base}: this is a Registration API; name the registry's Query API, on another port"));
    }

    // Some servers don't list their APIs, or only for a token that we may lack.
    for kind in ApiKind::ALL {
        if requests.get(&base.join(&format!("/x-nmos/{}/", kind.name()))).await?.json().is_array() {
            return Ok(kind);
        }
    }
    if matches!(answer.status, 401 | 403) {
        requests.require_success(answer)?;
    }
    Err(invalid!("{base}: it has neither a Query API nor a Node API at /x-nmos/"))
}

async fn discover(settings: &Settings, requests: &mut Requests, notes: &mut Notes) -> Result<Inventory> {
    let mut config = settings.discovery.clone();
    // Any host on the link can answer mDNS, and could show a certificate of any public authority to get the token.
    if settings.access.credentials.is_some() && settings.access.ca.is_none() {
        config.mode = DiscoveryMode::Unicast;
    }
    let own_address = Nic::find(None).map_or(Ipv4Addr::LOCALHOST.into(), |nic| nic.address);
    let discovery = Discovery::for_controller(&config, own_address);

    let registries = discovery.search(QUERY, &VERSIONS).await;
    if !registries.services.is_empty() {
        return read_first_registry(registries.services, requests, notes).await;
    }

    let nodes = discovery.browse(NODE, &VERSIONS).await;
    if nodes.is_empty() {
        return Err(invalid!("found no registry and no node: {}; name one with --at", registries.account()));
    }
    notes.info("found no registry, so these are the nodes that advertise themselves; --at names others");
    read_nodes(nodes, requests, notes).await
}

async fn read_first_registry(services: Vec<Service>, requests: &mut Requests, notes: &mut Notes) -> Result<Inventory> {
    let mut faults = Vec::new();
    for service in services {
        requests.note_address_of(&service);
        match (Api { kind: ApiKind::Query, service }).read(requests).await {
            Ok(inventory) => {
                for fault in faults {
                    notes.warn(format!("registry {fault}; took the next"));
                }
                return Ok(inventory);
            }
            Err(error) => faults.push(error.to_string()),
        }
    }
    Err(invalid!("no registry that DNS-SD names can be read: {}", faults.join("; ")))
}

/// One that doesn't answer is left out, with a warning.
async fn read_nodes(services: Vec<Service>, requests: &mut Requests, notes: &mut Notes) -> Result<Inventory> {
    let mut apis = Vec::new();
    for service in services {
        requests.note_address_of(&service);
        apis.push(Api { kind: ApiKind::Node, service });
    }

    let mut inventory = Inventory::default();
    for outcome in join_all(apis.iter().map(|api| api.read(requests))).await {
        match outcome {
            Ok(own) => inventory.merge(own),
            Err(error) => notes.warn(format!("node {error}; left out")),
        }
    }
    if inventory.nodes().is_empty() {
        return Err(invalid!("no node that advertises itself can be read; name a registry or a node with --at"));
    }
    Ok(inventory)
}
