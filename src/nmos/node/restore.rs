//! Puts stored settings back in force.

use super::port::{Port, is_enabled};
use super::{Node, State, staging};
use crate::error::Result;
use crate::io::clock;
use serde_json::{Value, json};
use std::sync::Arc;
use uuid::Uuid;

/// The stored settings as a PATCH, so that a change of configuration can't bring back what is no longer allowed.
fn as_patch(settings: &Value) -> Value {
    let mut patch = settings.clone();
    patch.as_object_mut().map(|keys| keys.shift_remove("activation"));
    patch
}

impl Node {
    /// Whether the settings are as they were stored.
    fn restore_port(self: &Arc<Self>, state: &mut State, id: Uuid, stored: &Value) -> Result<(), String> {
        let (side, now) = (state.ports[&id].side, clock::now());
        let stale = self.staleness(side, &stored["circumstances"]);
        let restage = |port: &Port, key: &str| {
            let mut patch = as_patch(&stored[key]);
            let legs = patch.get_mut("transport_params").and_then(Value::as_array_mut).into_iter().flatten();
            // Its interface may have another address now.
            let own = if port.role == crate::nmos::config::Role::Sender { "source_ip" } else { "interface_ip" };
            legs.filter_map(|leg| leg.get_mut(own))
                .filter(|_| stale.is_some())
                .for_each(|address| *address = json!("auto"));
            let mut settings = staging::stage(port, self.face(side), &patch, now).map_err(|refusal| refusal.message)?;
            match stale {
                Some(_) => settings["master_enable"] = json!(false),
                None => settings["activation"] = stored[key]["activation"].clone(),
            }
            Ok::<_, String>(settings)
        };
        let (active, staged) = (restage(&state.ports[&id], "active")?, restage(&state.ports[&id], "staged")?);
        self.activate(state, id, &active).map_err(|refusal| refusal.message)?;
        self.schedule(state, id, staged);
        stale
            .filter(|_| is_enabled(&stored["active"]) || is_enabled(&stored["staged"]))
            .map_or(Ok(()), |reason| Err(reason.into()))
    }

    /// The stored settings of every port that has some. Receivers come first, since senders depend on them.
    pub fn stored_settings(&self) -> Result<Vec<(Uuid, Value)>> {
        let mut ids: Vec<_> =
            self.state().ports.values().map(|port| (port.role == crate::nmos::config::Role::Sender, port.id)).collect();
        ids.sort();
        let stored =
            ids.into_iter().map(|(_, id)| Ok((id, self.store.read(&id.to_string())?))).collect::<Result<Vec<_>>>()?;
        Ok(stored.into_iter().filter(|(_, stored)| !stored.is_null()).collect())
    }

    pub fn restore(self: &Arc<Self>, stored: &[(Uuid, Value)]) {
        for (id, stored) in stored {
            let mut state = self.state();
            if let Err(reason) = self.restore_port(&mut state, *id, stored) {
                self.disable(&mut state, *id, &reason);
                drop(state);
                self.save_or_warn(*id);
            }
        }
    }
}
