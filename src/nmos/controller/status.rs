//! What `status` prints: how each node and its parts are doing.
//!
//! IS-04 says only whether a port is active. A gccg node has more at `/status`; no other vendor's node is asked for that.

use super::inventory::{Inventory, NodeEntry, Port, text};
use super::listing::state_word;
use super::requests::Requests;
use crate::descriptions::json::list;
use crate::nmos::config::{Role, Url};
use crate::text::table;
use crate::user_notes::Notes;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::Value;
use std::collections::HashMap;
use std::fmt;

/// Nodes that are asked at one time.
const MOST_AT_ONCE: usize = 32;
/// The keys of `/status` for the parts that a node has one of.
const SINGLE_PARTS: [&str; 3] = ["registration", "clock", "configuration"];

#[derive(Serialize)]
pub struct Status {
    nodes: Vec<NodeStatus>,
}

/// All of it is null where a node doesn't tell.
#[derive(Default, Serialize)]
struct Condition {
    /// `inactive`, `healthy`, `degraded` or `unhealthy`.
    health: Option<String>,
    cause: Option<String>,
    /// TAI, as `seconds:nanoseconds`.
    since: Option<String>,
}

#[derive(Serialize)]
struct NodeStatus {
    id: String,
    label: String,
    #[serde(flatten)]
    condition: Condition,
    /// Its registration, clock and configuration, and a gateway's peers.
    parts: Vec<Part>,
    senders: Vec<PortStatus>,
    receivers: Vec<PortStatus>,
}

#[derive(Serialize)]
struct Part {
    name: String,
    #[serde(flatten)]
    condition: Condition,
}

#[derive(Serialize)]
struct PortStatus {
    id: String,
    label: String,
    active: Option<bool>,
    #[serde(flatten)]
    condition: Condition,
    /// Named by their addresses.
    legs: Vec<Part>,
}

impl Condition {
    fn of(report: &Value) -> Condition {
        let field = |key: &str| report[key].as_str().map(String::from);
        Condition { health: field("health"), cause: field("cause"), since: field("since") }
    }

    fn needs_attention(&self) -> bool {
        matches!(self.health.as_deref(), Some("degraded" | "unhealthy"))
    }

    fn row(&self, name: String, state: &str) -> Vec<String> {
        let health = self.health.clone().unwrap_or("-".into());
        vec![name, state.into(), health, self.cause.clone().unwrap_or_default()]
    }
}

/// Where a gccg node has its own status. Its description says what it is.
fn status_url(node: &NodeEntry) -> Option<Url> {
    if !text(&node.json, "description").contains("gccg-nmos-node") {
        return None;
    }
    let base = node.reached_at.clone().or_else(|| text(&node.json, "href").parse().ok())?;
    Some(base.join("/status"))
}

/// A node's own report, or why there is none.
enum Report {
    Given(Value),
    /// It is another vendor's, or the WAN face of a gateway.
    NotOffered,
    Refused(String),
    Unreachable(String),
}

async fn report_of(node: &NodeEntry, requests: &Requests) -> Report {
    let Some(url) = status_url(node) else { return Report::NotOffered };
    match requests.get(&url).await {
        Ok(answer) if answer.status == 404 => Report::NotOffered,
        Ok(answer) => requests.json_of(answer).map_or_else(|error| Report::Refused(error.to_string()), Report::Given),
        Err(error) => Report::Unreachable(error.to_string()),
    }
}

impl PortStatus {
    fn of(port: &Port, node_report: &Value) -> PortStatus {
        let all = list(node_report, &format!("{}s", port.role.name()));
        let report = all.iter().find(|one| one["id"] == port.id()).unwrap_or(&Value::Null);
        let leg = |leg: &Value| Part { name: text(leg, "address").into(), condition: Condition::of(leg) };

        PortStatus {
            id: port.id().into(),
            label: port.label().into(),
            active: report["active"].as_bool().or(port.is_active()),
            condition: Condition::of(report),
            legs: list(report, "legs").iter().map(leg).collect(),
        }
    }

    fn rows(&self, role: Role) -> Vec<Vec<String>> {
        let mut rows = vec![self.condition.row(format!("  {} {}", role.name(), self.label), state_word(self.active))];
        // One leg says no more than its port.
        if self.legs.len() > 1 {
            rows.extend(self.legs.iter().map(|leg| leg.condition.row(format!("    leg {}", leg.name), "")));
        }
        rows
    }
}

impl NodeStatus {
    fn of(node: &NodeEntry, ports: &[&Port], report: &Value) -> NodeStatus {
        let mut parts = Vec::new();
        for name in SINGLE_PARTS.into_iter().filter(|name| report[name].is_object()) {
            parts.push(Part { name: name.into(), condition: Condition::of(&report[name]) });
        }
        for peer in list(report, "peers") {
            parts.push(Part { name: format!("peer {}", text(peer, "name")), condition: Condition::of(peer) });
        }

        let of_role =
            |role| ports.iter().filter(|port| port.role == role).map(|port| PortStatus::of(port, report)).collect();
        NodeStatus {
            id: node.id().into(),
            label: node.label().into(),
            condition: Condition::of(report),
            parts,
            senders: of_role(Role::Sender),
            receivers: of_role(Role::Receiver),
        }
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let mut rows = vec![self.condition.row(self.label.clone(), "")];
        rows.extend(self.parts.iter().map(|part| part.condition.row(format!("  {}", part.name), "")));
        rows.extend(self.senders.iter().flat_map(|port| port.rows(Role::Sender)));
        rows.extend(self.receivers.iter().flat_map(|port| port.rows(Role::Receiver)));
        rows
    }
}

impl Status {
    pub async fn read(inventory: &Inventory, requests: &Requests, notes: &mut Notes) -> Status {
        let nodes = inventory.nodes();
        let asking = stream::iter(&nodes).map(|node| report_of(node, requests));
        let reports: Vec<Report> = asking.buffered(MOST_AT_ONCE).collect().await;

        let mut ports_by_node: HashMap<&str, Vec<&Port>> = HashMap::new();
        for port in [inventory.ports(Role::Sender), inventory.ports(Role::Receiver)].concat() {
            ports_by_node.entry(inventory.node_of(port).map_or("", NodeEntry::id)).or_default().push(port);
        }

        let mut statuses = Vec::new();
        for (node, report) in nodes.into_iter().zip(reports) {
            let ports = ports_by_node.remove(node.id()).unwrap_or_default();
            let json = if let Report::Given(json) = &report { json } else { &Value::Null };

            let mut status = NodeStatus::of(node, &ports, json);
            match report {
                Report::Unreachable(fault) => {
                    status.condition = Condition { health: Some("unhealthy".into()), cause: Some(fault), since: None };
                }
                Report::Refused(fault) => notes.warn(format!("no health of '{}': {fault}", node.label())),
                Report::Given(_) | Report::NotOffered => {}
            }
            statuses.push(status);
        }
        Status { nodes: statuses }
    }

    /// Whether any node or port is degraded or unhealthy.
    pub fn needs_attention(&self) -> bool {
        let has_poor_port =
            |node: &NodeStatus| node.senders.iter().chain(&node.receivers).any(|port| port.condition.needs_attention());
        self.nodes.iter().any(|node| node.condition.needs_attention() || has_poor_port(node))
    }

    /// Whether any node has told its health.
    pub fn has_health(&self) -> bool {
        self.nodes.iter().any(|node| node.condition.health.is_some())
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut rows = vec![["NAME", "STATE", "HEALTH", "CAUSE"].map(String::from).into()];
        rows.extend(self.nodes.iter().flat_map(NodeStatus::rows));
        f.write_str(&table(&rows))
    }
}
