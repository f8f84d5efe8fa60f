//! Stored settings, and whether they may be used again (TR-1001-1 11.2).
//!
//! The structs here are what is written. It is read back key by key, so that one bad key doesn't cost the others.

use super::face::Side;
use super::port::Port;
use super::{Node, State, staging};
use crate::error::Result;
use crate::io::clock;
use crate::nmos::config::{LONGEST_MARGIN, Role};
use crate::nmos::is05::{Activation, Parameter, Settings};
use crate::time::{Nanos, format_time, parse_time};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use uuid::Uuid;

const USUAL_HEARTBEAT_SECONDS: u64 = 5;
/// That of ST 2059-2, and the highest there is.
const USUAL_PTP_DOMAIN: u8 = 127;

/// What the node uses of the System resource.
#[derive(Clone, PartialEq)]
pub struct System {
    pub json: Value,
    /// It came from the System API in this run, not from the state folder.
    pub is_fresh: bool,
}

impl System {
    pub fn heartbeat_seconds(&self) -> u64 {
        let stated = self.json["is04"]["heartbeat_interval"].as_u64();
        stated.filter(|seconds| (1..=1000).contains(seconds)).unwrap_or(USUAL_HEARTBEAT_SECONDS)
    }

    pub fn ptp_domain(&self) -> u8 {
        let stated = self.json["ptp"]["domain_number"].as_u64();
        stated.map_or(USUAL_PTP_DOMAIN, |domain| domain.min(USUAL_PTP_DOMAIN.into()) as u8)
    }
}

/// Where and when something was stored.
#[derive(Serialize)]
pub struct Circumstances {
    time: String,
    system_id: Value,
    /// Of the face's two legs.
    addresses: [IpAddr; 2],
}

/// What a port's file holds.
#[derive(Serialize)]
struct PortRecord<'a> {
    name: String,
    circumstances: Circumstances,
    staged: &'a Settings,
    active: &'a Settings,
    #[serde(skip_serializing_if = "Option::is_none")]
    margin: Option<ChangedMargin>,
}

/// A margin that was set while the node ran, and the one that it replaced.
#[derive(Serialize)]
struct ChangedMargin {
    set_ns: Nanos,
    configured_ns: Nanos,
}

/// One port's file in the state folder.
pub struct StoredPort {
    id: Uuid,
    json: Value,
}

fn time(value: &Value) -> Option<Nanos> {
    parse_time(value.as_str()?).ok()
}

impl Node {
    pub fn circumstances(&self, side: Side) -> Circumstances {
        Circumstances {
            time: format_time(clock::now()),
            system_id: self.system.borrow().json["id"].clone(),
            addresses: self.face(side).legs.each_ref().map(|nic| nic.address),
        }
    }

    /// Why what was stored in those circumstances is out of date, if it is.
    pub fn staleness(&self, side: Side, stored: &Value) -> Option<&'static str> {
        let now = self.circumstances(side);
        let system = self.system.borrow().clone();

        if stored["addresses"] != json!(now.addresses) {
            Some("the node's address has changed")
        } else if system.is_fresh && stored["system_id"] != now.system_id {
            Some("the System ID has changed")
        } else if system.is_fresh && time(&system.json["version"]) > time(&stored["time"]) {
            Some("the System resource is newer than its settings")
        } else {
            None
        }
    }

    pub(super) fn record_of(&self, port: &Port) -> Value {
        let configured_ns = port.config.margin();
        let set_margin = port.margin().filter(|&margin| margin != configured_ns);
        json!(PortRecord {
            name: port.name(),
            circumstances: self.circumstances(port.side),
            staged: &port.staged,
            active: &port.active,
            margin: set_margin.map(|set_ns| ChangedMargin { set_ns, configured_ns }),
        })
    }

    /// Of a port that is gone, it removes the file.
    pub fn save(&self, id: Uuid) -> Result<()> {
        self.store.write(&id.to_string(), || self.state().ports.get(&id).map(|port| self.record_of(port)))
    }

    pub fn save_or_warn(&self, id: Uuid) {
        if let Err(error) = self.save(id) {
            self.log.warn(error.to_string());
        }
    }

    /// Of every port that has some. Receivers come first, since senders depend on them.
    pub fn stored_settings(&self) -> Result<Vec<StoredPort>> {
        let ids_of = |role: Role| -> Vec<Uuid> {
            self.state().ports.values().filter(|port| port.role == role).map(|port| port.id).collect()
        };

        let mut stored = Vec::new();
        for id in [ids_of(Role::Receiver), ids_of(Role::Sender)].concat() {
            let json = self.store.read(&id.to_string())?;
            if !json.is_null() {
                stored.push(StoredPort { id, json });
            }
        }
        Ok(stored)
    }

    pub fn restore(self: &Arc<Self>, stored: &[StoredPort]) {
        for StoredPort { id, json } in stored {
            let is_as_stored = self.restore_or_disable(&mut self.state(), *id, json);
            if !is_as_stored {
                self.save_or_warn(*id);
            }
        }
    }

    /// Tells whether the settings are as they were recorded.
    pub(super) fn restore_or_disable(self: &Arc<Self>, state: &mut State, id: Uuid, record: &Value) -> bool {
        let restored = self.restore_port(state, id, record);
        if let Err(reason) = &restored {
            self.disable(state, id, reason);
        }
        restored.is_ok()
    }

    fn restore_port(self: &Arc<Self>, state: &mut State, id: Uuid, record: &Value) -> Result<(), String> {
        // A booking may have ended since the file was read.
        let Some(port) = state.ports.get(&id) else { return Ok(()) };

        // A new margin in the configuration wins over one that was set while running.
        if record["margin"]["configured_ns"] == port.config.margin()
            && let Some(margin @ 0..=LONGEST_MARGIN) = record["margin"]["set_ns"].as_i64()
        {
            port.steering.margin.store(margin, Relaxed);
        }

        let stale = self.staleness(port.side, &record["circumstances"]);
        let active = self.restage(port, &record["active"], stale.is_some())?;
        let staged = self.restage(port, &record["staged"], stale.is_some())?;
        self.activate(state, id, &active).map_err(|refusal| refusal.message)?;
        self.schedule(state, id, staged);

        let was_enabled = |key: &str| record[key]["master_enable"] == true;
        match stale {
            Some(reason) if was_enabled("active") || was_enabled("staged") => Err(reason.into()),
            _ => Ok(()),
        }
    }

    /// Puts settings through the checks of a PATCH, so that what is no longer allowed can't come back.
    fn restage(&self, port: &Port, recorded: &Value, is_stale: bool) -> Result<Settings, String> {
        let mut patch = recorded.clone();
        if let Some(keys) = patch.as_object_mut() {
            keys.shift_remove("activation");
        }
        if is_stale {
            // Its interface may have another address now.
            let own = if port.role == Role::Sender { Parameter::SourceIp } else { Parameter::InterfaceIp };
            let legs = patch.get_mut("transport_params").and_then(Value::as_array_mut).into_iter().flatten();
            legs.filter_map(|leg| leg.get_mut(own.key())).for_each(|address| *address = "auto".into());
        }

        let mut settings =
            staging::stage(port, self.face(port.side), &patch, clock::now()).map_err(|refusal| refusal.message)?;
        if is_stale {
            settings.master_enable = false;
        } else {
            let activation = Option::<Activation>::deserialize(&recorded["activation"]);
            settings.activation =
                activation.map_err(|cause| format!("its activation is damaged: {cause}"))?.unwrap_or_default();
        }
        Ok(settings)
    }
}
