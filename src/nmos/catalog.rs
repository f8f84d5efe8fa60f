//! The IS-04 resources of one face, with their versions.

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
        ["node", "device", "source", "flow", "sender", "receiver"][self as usize]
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

impl Resource {
    /// Without what later versions of IS-04 added.
    pub fn in_version(&self, version: &str) -> Value {
        fn strip(json: &mut Value) {
            match json {
                Value::Object(keys) => {
                    keys.retain(|key, _| !["authorization", "attached_network_device"].contains(&key.as_str()));
                    keys.values_mut().for_each(strip);
                }
                Value::Array(list) => list.iter_mut().for_each(strip),
                _ => {}
            }
        }
        let mut json = self.json.clone();
        if version == "v1.2" {
            strip(&mut json);
            // Its schema has closed lists. The sender's SDP still has the true values.
            let lists = [
                ("colorspace", &["BT709", "BT601", "BT2020", "BT2100"][..]),
                ("transfer_characteristic", &["SDR", "HLG", "PQ"]),
            ];
            for (key, known) in lists {
                if let Some(value) = json.get_mut(key).filter(|value| known.iter().all(|name| *value != name)) {
                    *value = known[0].into();
                }
            }
        }
        json
    }
}

type Resources = BTreeMap<(Kind, Uuid), Arc<Resource>>;

#[derive(Default)]
pub struct Catalog {
    /// With the last version given out; no two are the same, so that they can serve as paging cursors.
    resources: Mutex<(Resources, Nanos)>,
    /// Counts the changes of each kind, as mDNS shows them.
    pub changes: watch::Sender<[u8; 6]>,
}

impl Catalog {
    /// The version moves if anything differs, or if the resource `is_touched`.
    pub fn put(&self, kind: Kind, id: Uuid, mut json: Value, owner: Option<&str>, is_touched: bool) {
        let (resources, last) = &mut *lock(&self.resources);
        let before = resources.get(&(kind, id));
        (json["id"], json["version"]) =
            (id.to_string().into(), before.map_or(Value::Null, |before| before.json["version"].clone()));
        if is_touched || before.is_none_or(|before| before.json != json) {
            *last = clock::now().max(*last + 1);
            json["version"] = format_time(*last).into();
            let created = before.map_or(*last, |before| before.created);
            let resource = Resource { kind, id, json, created, updated: *last, owner: owner.map(String::from) };
            resources.insert((kind, id), resource.into());
            self.count(kind);
        }
    }

    fn count(&self, kind: Kind) {
        self.changes.send_modify(|counts| counts[kind as usize] = counts[kind as usize].wrapping_add(1));
    }

    pub fn remove(&self, kind: Kind, id: Uuid) {
        if lock(&self.resources).0.remove(&(kind, id)).is_some() {
            self.count(kind);
        }
    }

    pub fn get(&self, kind: Kind, id: Uuid, viewer: &Viewer) -> Option<Arc<Resource>> {
        lock(&self.resources).0.get(&(kind, id)).filter(|resource| viewer.sees(resource.owner.as_deref())).cloned()
    }

    pub fn list(&self, kind: Kind, viewer: &Viewer) -> Vec<Arc<Resource>> {
        let resources = lock(&self.resources);
        let of_kind = resources.0.range((kind, Uuid::nil())..=(kind, Uuid::max())).map(|(_, resource)| resource);
        of_kind.filter(|resource| viewer.sees(resource.owner.as_deref())).cloned().collect()
    }
}
