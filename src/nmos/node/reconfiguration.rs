//! Brings the node's ports in line with a configuration, at the start and at each reload.
//!
//! It takes two steps, so that a bad file changes nothing: [`Node::prepare_ports`] does all that can fail, and
//! [`Node::reconfigure`] the rest. A port whose media is configured as before is not touched.

use super::face::Side;
use super::port::Port;
use super::{Node, State};
use crate::error::{Result, invalid};
use crate::nmos::config::{Config, Role};
use crate::nmos::host::hostname;
use crate::nmos::media::{foresight, link};
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use uuid::Uuid;

/// The ports of a configuration, known to be sound. Receivers come first.
pub struct PreparedPorts {
    label: String,
    ports: Vec<Port>,
}

/// What a reload did.
#[derive(Default)]
pub struct Changes {
    pub added: Vec<Uuid>,
    pub removed: Vec<Uuid>,
    /// Their media has started again.
    pub replaced: Vec<Uuid>,
    /// They have a new label, group or margin, and play on.
    pub adjusted: Vec<Uuid>,
}

impl Node {
    /// It reads the files of senders, and may run their encoders, so it holds no lock meanwhile.
    pub fn prepare_ports(&self, config: &Config) -> Result<PreparedPorts> {
        let mut ports = Vec::new();
        for (role, port_config) in config.ports() {
            let mut port = Port::new(self.face(Side::Inside), role, port_config.clone());
            let is_known = self.state().ports.get(&port.id).is_some_and(|known| known.config.plays_like(port_config));
            if !is_known {
                let at_its_line = |error| invalid!("{}: {error}", port_config.place);
                link::check(port_config).map_err(at_its_line)?;
                if role == Role::Sender {
                    port.described = foresight::foresee(port_config).map_err(at_its_line)?;
                }
            }
            ports.push(port);
        }
        let label = config.label.clone().unwrap_or_else(|| format!("gccg on {}", hostname()));
        Ok(PreparedPorts { label, ports })
    }

    pub fn reconfigure(self: &Arc<Self>, prepared: PreparedPorts) -> Changes {
        let state = &mut *self.state();
        let mut changes = Changes::default();
        state.label = prepared.label;

        let wanted: HashSet<Uuid> = prepared.ports.iter().map(|port| port.id).collect();
        let unwanted = state.ports.values().filter(|port| port.booked.is_none() && !wanted.contains(&port.id));
        changes.removed.extend(unwanted.map(|port| port.id));
        changes.removed.iter().for_each(|&id| self.remove(state, id));

        for new in prepared.ports {
            match state.ports.get_mut(&new.id) {
                None => {
                    changes.added.push(new.id);
                    self.add(state, new);
                }
                Some(old) if old.config.plays_like(&new.config) => {
                    if adjust(old, &new) {
                        changes.adjusted.push(new.id);
                    }
                }
                Some(_) => {
                    changes.replaced.push(new.id);
                    self.replace(state, new);
                }
            }
        }

        // A new sender shows the format of the receivers that are running already.
        for &id in changes.added.iter().chain(&changes.replaced) {
            let expected = self.expected(state, &state.ports[&id]);
            if let (Some(expected), Some(port)) = (expected, state.ports.get_mut(&id)) {
                port.described = expected;
            }
        }
        self.publish(state);
        changes
    }

    /// The port keeps its id and its addresses, and its connection if that still fits.
    fn replace(self: &Arc<Self>, state: &mut State, mut new: Port) {
        let id = new.id;
        let Some(mut old) = state.ports.remove(&id) else { return };
        let record = self.record_of(&old);
        let was_in_use = old.is_enabled() || old.timer.is_some();
        old.cancel_timer();

        // The next job waits for the old one to let go of its sockets.
        new.job = old.job;
        new.run = old.run;
        new.slot = old.slot;
        new.bus = old.bus;
        new.last_sdp = old.last_sdp;
        self.insert(state, new);

        if !self.restore_or_disable(state, id, &record) && !was_in_use {
            self.set_fault(state, id, None);
        }
    }
}

/// Takes over the keys that a running job doesn't depend on, and tells whether any has changed.
fn adjust(port: &mut Port, new: &Port) -> bool {
    let old = std::mem::replace(&mut port.config, new.config.clone());
    let has_new_margin = old.margin() != new.config.margin();
    if has_new_margin {
        port.steering.margin.store(new.config.margin(), Relaxed);
    }
    has_new_margin || old.label != new.config.label || old.group != new.config.group
}
