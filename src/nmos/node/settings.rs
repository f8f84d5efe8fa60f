//! Stored settings, and whether they may be used again (TR-1001-1 11.2).

use super::Node;
use super::face::Side;
use crate::error::Result;
use crate::io::clock;
use crate::time::{Nanos, format_time, parse_time};
use serde_json::{Value, json};
use uuid::Uuid;

/// What the node uses of the System resource.
#[derive(Clone, PartialEq)]
pub struct System {
    pub json: Value,
    /// It came from the System API in this run, not from the state folder.
    pub is_fresh: bool,
}

impl System {
    pub fn heartbeat_seconds(&self) -> u64 {
        self.json["is04"]["heartbeat_interval"].as_u64().filter(|seconds| (1..=1000).contains(seconds)).unwrap_or(5)
    }

    pub fn ptp_domain(&self) -> u8 {
        self.json["ptp"]["domain_number"].as_u64().filter(|&domain| domain < 128).unwrap_or(127) as u8
    }
}

fn time(value: &Value) -> Option<Nanos> {
    parse_time(value.as_str()?).ok()
}

impl Node {
    /// Where and when something is stored.
    pub fn circumstances(&self, side: Side) -> Value {
        let addresses = self.face(side).legs.each_ref().map(|nic| nic.address);
        json!({"time": format_time(clock::now()), "system_id": self.system.borrow().json["id"], "addresses": addresses})
    }

    /// Why what was stored in those circumstances is out of date, if it is.
    pub fn staleness(&self, side: Side, stored: &Value) -> Option<&'static str> {
        let (now, system) = (self.circumstances(side), self.system.borrow().clone());
        let reasons = [
            (stored["addresses"] != now["addresses"], "the node's address has changed"),
            (system.is_fresh && stored["system_id"] != now["system_id"], "the System ID has changed"),
            (
                system.is_fresh && time(&system.json["version"]) > time(&stored["time"]),
                "the System resource is newer than its settings",
            ),
        ];
        reasons.into_iter().find(|(applies, _)| *applies).map(|(_, reason)| reason)
    }

    pub fn save(&self, id: Uuid) -> Result<()> {
        self.store.write(&id.to_string(), || {
            let state = self.state();
            let port = state.ports.get(&id)?;
            Some(json!({"name": port.name(), "circumstances": self.circumstances(port.side), "staged": port.staged, "active": port.active}))
        })
    }

    pub fn save_or_warn(&self, id: Uuid) {
        self.save(id).unwrap_or_else(|error| self.log.warn(error.to_string()));
    }
}
