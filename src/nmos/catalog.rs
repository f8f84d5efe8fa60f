//! The IS-04 resources of one face, with their versions.

use super::config::Role;
use crate::io::{clock, lock};
use crate::time::{Nanos, format_time};
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use tokio::sync::watch;
use uuid::Uuid;

/// In the order of registration: each refers only to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Node,
    Device,
    Source,
    Flow,
    Sender,
    Receiver,
}

impl Kind {
    pub const ALL: [Kind; 6] = [Kind::Node, Kind::Device, Kind::Source, Kind::Flow, Kind::Sender, Kind::Receiver];

    pub fn name(self) -> &'static str {
        match self {
            Kind::Node => "node",
            Kind::Device => "device",
            Kind::Source => "source",
            Kind::Flow => "flow",
            Kind::Sender => "sender",
            Kind::Receiver => "receiver",
        }
    }

    pub fn of(role: Role) -> Kind {
        match role {
            Role::Sender => Kind::Sender,
            Role::Receiver => Kind::Receiver,
        }
    }

    pub fn of_plural(word: &str) -> Option<Kind> {
        Kind::ALL.into_iter().find(|kind| word.strip_suffix('s') == Some(kind.name()))
    }
}

/// Whose resources a caller may see.
#[derive(Clone, PartialEq)]
pub enum Viewer {
    Anyone,
    /// A caller on the WAN, who may be no consumer at all.
    Consumer(Option<String>),
}

impl Viewer {
    pub fn sees(&self, owner: Option<&str>) -> bool {
        match self {
            Viewer::Consumer(consumer) => owner.is_none() || owner == consumer.as_deref(),
            Viewer::Anyone => true,
        }
    }
}

pub struct Resource {
    pub kind: Kind,
    pub id: Uuid,
    pub json: Value,
    pub created: Nanos,
    pub updated: Nanos,
    owner: Option<String>,
}

/// Removes the keys that IS-04 v1.3 added, at any depth.
fn strip_later_keys(json: &mut Value) {
    match json {
        Value::Object(keys) => {
            keys.retain(|key, _| !["authorization", "attached_network_device"].contains(&key.as_str()));
            keys.values_mut().for_each(strip_later_keys);
        }
        Value::Array(list) => list.iter_mut().for_each(strip_later_keys),
        _ => {}
    }
}

/// Where a key has a value that is not in its closed list, it gets the first of the list.
fn confine(json: &mut Value, key: &str, known: &[&str]) {
    if let Some(value) = json.get_mut(key)
        && known.iter().all(|name| value != name)
    {
        *value = known[0].into();
    }
}

impl Resource {
    /// As that version of IS-04 can show it. A sender's SDP always has the true values.
    pub fn in_version(&self, version: &str) -> Value {
        let mut json = self.json.clone();
        if version == "v1.2" {
            strip_later_keys(&mut json);
            confine(&mut json, "colorspace", &["BT709", "BT601", "BT2020", "BT2100"]);
            confine(&mut json, "transfer_characteristic", &["SDR", "HLG", "PQ"]);
        }
        json
    }
}

#[derive(Default)]
struct Contents {
    resources: BTreeMap<(Kind, Uuid), Arc<Resource>>,
    /// No two versions are the same, so that they can serve as paging cursors.
    last_version: Nanos,
}

#[derive(Default)]
pub struct Catalog {
    contents: Mutex<Contents>,
    /// Counts the changes of each kind, as mDNS shows them.
    pub changes: watch::Sender<[u8; Kind::ALL.len()]>,
}

impl Catalog {
    /// The version moves if anything differs, or if the resource `is_touched`.
    pub fn put(&self, kind: Kind, id: Uuid, mut json: Value, owner: Option<&str>, is_touched: bool) {
        let Contents { resources, last_version } = &mut *lock(&self.contents);
        let before = resources.get(&(kind, id));

        json["id"] = id.to_string().into();
        json["version"] = before.map_or(Value::Null, |before| before.json["version"].clone());
        if !is_touched && before.is_some_and(|before| before.json == json) {
            return;
        }

        let updated = clock::now().max(*last_version + 1);
        *last_version = updated;
        json["version"] = format_time(updated).into();
        let created = before.map_or(updated, |before| before.created);
        let resource = Resource { kind, id, json, created, updated, owner: owner.map(String::from) };
        resources.insert((kind, id), resource.into());
        self.count(kind);
    }

    fn count(&self, kind: Kind) {
        self.changes.send_modify(|counts| counts[kind as usize] = counts[kind as usize].wrapping_add(1));
    }

    pub fn remove(&self, kind: Kind, id: Uuid) {
        if lock(&self.contents).resources.remove(&(kind, id)).is_some() {
            self.count(kind);
        }
    }

    pub fn get(&self, kind: Kind, id: Uuid, viewer: &Viewer) -> Option<Arc<Resource>> {
        let contents = lock(&self.contents);
        contents.resources.get(&(kind, id)).filter(|resource| viewer.sees(resource.owner.as_deref())).cloned()
    }

    pub fn list(&self, kind: Kind, viewer: &Viewer) -> Vec<Arc<Resource>> {
        let contents = lock(&self.contents);
        let of_kind = contents.resources.range((kind, Uuid::nil())..=(kind, Uuid::max())).map(|(_, resource)| resource);
        of_kind.filter(|resource| viewer.sees(resource.owner.as_deref())).cloned().collect()
    }
}
