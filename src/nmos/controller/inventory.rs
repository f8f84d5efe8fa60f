//! The IS-04 resources that the controller has read, and how they link up.
//!
//! ```text
//! Node <── Device <──┬── Sender ──> Flow ──> Source
//!          controls  └── Receiver
//! ```
//!
//! They come from any vendor and any version, so a key that is missing reads as null or as empty text.

use crate::descriptions::json::list;
use crate::nmos::config::{Role, Url};
use crate::text::excerpt;
use serde::Serialize;
use serde_json::Value;
use std::collections::{BTreeMap, HashMap};

const CONNECTION_CONTROL: &str = "urn:x-nmos:control:sr-ctrl/v1.";

/// Empty if the key is missing.
pub fn text<'a>(resource: &'a Value, key: &str) -> &'a str {
    resource[key].as_str().unwrap_or_default()
}

/// A Sender or a Receiver.
pub struct Port {
    pub role: Role,
    pub json: Value,
}

/// How the JSON of a command names a port.
#[derive(Serialize)]
pub struct PortName {
    pub id: String,
    pub label: String,
}

impl Port {
    pub fn id(&self) -> &str {
        text(&self.json, "id")
    }

    pub fn label(&self) -> &str {
        text(&self.json, "label")
    }

    pub fn transport(&self) -> &str {
        text(&self.json, "transport")
    }

    pub fn name(&self) -> PortName {
        PortName { id: self.id().into(), label: self.label().into() }
    }

    /// For a message.
    pub fn title(&self) -> String {
        let name = if self.label().is_empty() { self.id() } else { self.label() };
        format!("the {} '{}'", self.role.name(), excerpt(name))
    }

    /// `None` before IS-04 v1.2, which first has it.
    pub fn is_active(&self) -> Option<bool> {
        self.json["subscription"]["active"].as_bool()
    }

    /// The sender that a receiver takes, or the one receiver that a unicast sender sends to.
    pub fn peer_id(&self) -> Option<&str> {
        self.json["subscription"][format!("{}_id", self.role.other().name())].as_str()
    }
}

pub struct NodeEntry {
    pub json: Value,
    /// Where its own Node API was read, if it was. Behind NAT or a tunnel, that is not what it advertises.
    pub reached_at: Option<Url>,
}

impl NodeEntry {
    pub fn id(&self) -> &str {
        text(&self.json, "id")
    }

    pub fn label(&self) -> &str {
        text(&self.json, "label")
    }
}

/// Everything is kept by its id, so what is read twice is there once, as it was read last.
#[derive(Default)]
pub struct Inventory {
    /// The URLs that it was read from.
    pub apis: Vec<String>,
    nodes: BTreeMap<String, NodeEntry>,
    ports: BTreeMap<(Role, String), Port>,
    /// Devices, Sources and Flows.
    others: HashMap<String, Value>,
}

/// Each resource with its id, which becomes part of a path. One that has no such id is left out.
fn identified(resources: Vec<Value>) -> impl Iterator<Item = (String, Value)> {
    let is_id = |id: &str| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    resources.into_iter().map(|json| (text(&json, "id").to_string(), json)).filter(move |(id, _)| is_id(id))
}

impl Inventory {
    pub fn add_nodes(&mut self, nodes: Vec<Value>, reached_at: Option<&Url>) {
        for (id, json) in identified(nodes) {
            self.nodes.insert(id, NodeEntry { json, reached_at: reached_at.cloned() });
        }
    }

    pub fn add_others(&mut self, resources: Vec<Value>) {
        self.others.extend(identified(resources));
    }

    pub fn add_ports(&mut self, senders: Vec<Value>, receivers: Vec<Value>) {
        for (role, resources) in [(Role::Sender, senders), (Role::Receiver, receivers)] {
            for (id, json) in identified(resources) {
                self.ports.insert((role, id), Port { role, json });
            }
        }
    }

    pub fn merge(&mut self, other: Inventory) {
        self.apis.extend(other.apis);
        self.nodes.extend(other.nodes);
        self.ports.extend(other.ports);
        self.others.extend(other.others);
    }

    /// By label.
    pub fn nodes(&self) -> Vec<&NodeEntry> {
        let mut nodes: Vec<&NodeEntry> = self.nodes.values().collect();
        nodes.sort_by_key(|node| node.label());
        nodes
    }

    /// By node, and then by label.
    pub fn ports(&self, role: Role) -> Vec<&Port> {
        let mut ports: Vec<&Port> = self.ports.values().filter(|port| port.role == role).collect();
        ports.sort_by_cached_key(|port| (self.node_label(port), self.node_of(port).map(NodeEntry::id), port.label()));
        ports
    }

    pub fn port(&self, role: Role, id: &str) -> Option<&Port> {
        self.ports.get(&(role, id.into()))
    }

    /// The resource whose id `from` has under `key`; null if it is not known.
    fn linked(&self, from: &Value, key: &str) -> &Value {
        self.others.get(text(from, key)).unwrap_or(&Value::Null)
    }

    pub fn device_of(&self, port: &Port) -> &Value {
        self.linked(&port.json, "device_id")
    }

    pub fn flow_of(&self, sender: &Port) -> &Value {
        self.linked(&sender.json, "flow_id")
    }

    pub fn source_of(&self, sender: &Port) -> &Value {
        self.linked(self.flow_of(sender), "source_id")
    }

    pub fn node_of(&self, port: &Port) -> Option<&NodeEntry> {
        self.nodes.get(text(self.device_of(port), "node_id"))
    }

    pub fn node_label(&self, port: &Port) -> &str {
        self.node_of(port).map_or("", NodeEntry::label)
    }

    pub fn device_label(&self, port: &Port) -> &str {
        text(self.device_of(port), "label")
    }

    /// Where a port may have its IS-05 resources, in the order in which to try: one URL for each host and version.
    pub fn connection_urls(&self, port: &Port) -> Vec<Url> {
        let mut controls: Vec<&Value> = list(self.device_of(port), "controls").iter().collect();
        controls.retain(|control| text(control, "type").starts_with(CONNECTION_CONTROL));
        controls.sort_by_key(|control| std::cmp::Reverse(text(control, "type")));

        // Each server is tried once, with its newest version.
        let mut apis: Vec<Url> = Vec::new();
        for api in controls.iter().filter_map(|control| text(control, "href").parse::<Url>().ok()) {
            if apis.iter().all(|newer| newer.root() != api.root()) {
                apis.push(api);
            }
        }

        // A way that is known to reach the node goes first. It may not lead to the Connection API.
        if let Some(reached) = self.node_of(port).and_then(|node| node.reached_at.as_ref())
            && let Some(newest) = apis.first()
            && apis.iter().all(|api| api.root() != reached.root())
        {
            apis.insert(0, reached.root().join(&newest.path));
        }
        apis.iter().map(|api| api.join(&format!("/single/{}s/{}", port.role.name(), port.id()))).collect()
    }
}
