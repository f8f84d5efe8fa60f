//! PATCH, and the activations that it asks for.

use super::port::{activation_time, is_enabled};
use super::staging::{self, IMMEDIATE, no_activation};
use super::{Node, State, parameters, transport_file};
use crate::descriptions::Media;
use crate::io::{clock, lock};
use crate::nmos::refusal::{Outcome, Refusal};
use crate::time::{Nanos, format_time};
use serde_json::{Value, json};
use std::sync::Arc;
use std::time::Duration;
use uuid::Uuid;

/// An answer waits this long for media to start or stop. What takes longer goes on behind it.
const LONGEST_START: Duration = Duration::from_millis(600);

/// In steps, since the clock may be set meanwhile.
pub async fn sleep_until(time: Nanos) {
    while clock::now() < time {
        tokio::time::sleep(clock::until(time).min(Duration::from_secs(1))).await;
    }
}

/// A PATCH that is in force, but not stored yet.
pub struct Applied {
    id: Uuid,
    status: u16,
    staged: Value,
    starts: Vec<tokio::sync::watch::Receiver<bool>>,
    must_be_stored: bool,
}

impl Node {
    /// The active settings that `staged` would give, and the essences of their file, if they may be activated.
    fn prepare(&self, state: &State, id: Uuid, staged: &Value) -> Outcome<(Value, Vec<Media>)> {
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
        let mut active = staged.clone();
        active["transport_params"] = parameters::resolve(port, self.face(port.side), &staged["transport_params"]);
        let file = staged["transport_file"]["data"].as_str().filter(|text| !text.is_empty());
        let declared = file.map_or(Ok(Vec::new()), |text| transport_file::read(port, text))?;
        let time = activation_time(staged).unwrap_or(0).max(clock::now());
        state.admit(port, &active, &declared, time, self.bandwidth)?;
        Ok((active, declared))
    }

    /// All that a PATCH is put through, with nothing changed and no media started.
    pub fn rehearse(&self, state: &State, port: &super::Port, patch: &Value) -> Outcome<()> {
        self.prepare(state, port.id, &staging::stage(port, self.face(port.side), patch, clock::now())?).map(drop)
    }

    /// Gives the ports whose media it touched.
    pub(super) fn activate(self: &Arc<Self>, state: &mut State, id: Uuid, staged: &Value) -> Outcome<Vec<Uuid>> {
        let (active, declared) = self.prepare(state, id, staged)?;
        let port = state.ports.get_mut(&id).ok_or_else(Refusal::not_found)?;
        if is_enabled(&active) != port.is_enabled() {
            self.log.info(format!("{}: {}", port.name(), if is_enabled(&active) { "active" } else { "inactive" }));
        }
        (port.active, port.declared, port.staged) = (active, declared, staged.clone());
        port.staged["activation"] = no_activation();
        Ok(self.rewire(state, id))
    }

    fn fire(self: &Arc<Self>, id: Uuid) {
        let mut state = self.state();
        // A PATCH that came just now may have cancelled it, or scheduled another.
        let is_due =
            |port: &&mut super::Port| port.timer.is_some() && activation_time(&port.staged) <= Some(clock::now());
        let Some(port) = state.ports.get_mut(&id).filter(is_due) else { return };
        let (mut staged, name, meter) = (port.staged.clone(), port.name(), port.meter.clone());
        (port.timer, port.staged["activation"]) = (None, no_activation());
        staged["activation"]["activation_time"] = json!(format_time(clock::now()));
        if let Err(refusal) = self.activate(&mut state, id, &staged) {
            self.log.warn_once(
                &mut lock(&meter).error,
                format!("{name}: its scheduled activation failed: {}", refusal.message),
            );
        }
        drop(state);
        self.save_or_warn(id);
    }

    /// Stages settings, with the activation that they schedule, if any.
    pub(super) fn schedule(self: &Arc<Self>, state: &mut State, id: Uuid, staged: Value) {
        let (node, due) = (self.clone(), activation_time(&staged));
        let Some(port) = state.ports.get_mut(&id) else { return };
        port.timer.take().inspect(|timer| timer.abort());
        port.staged = staged;
        port.timer = due.map(|due| {
            let wait = async move {
                sleep_until(due).await;
                node.fire(id);
            };
            tokio::spawn(wait).abort_handle()
        });
    }

    /// Discards what is staged or scheduled.
    pub fn unstage(self: &Arc<Self>, id: Uuid) {
        let state = &mut *self.state();
        if let Some(mut staged) = state.ports.get(&id).map(|port| port.active.clone()) {
            staged["activation"] = no_activation();
            self.schedule(state, id, staged);
        }
    }

    /// Gives the status and the body of the answer. What it activates or schedules is on disk before that.
    pub async fn patch(self: &Arc<Self>, id: Uuid, patch: &Value) -> Outcome<(u16, Value)> {
        self.settle(self.apply(id, patch, clock::now())?).await
    }

    /// The part of a PATCH that takes no time, so that many can take effect together.
    pub fn apply(self: &Arc<Self>, id: Uuid, patch: &Value, now: Nanos) -> Outcome<Applied> {
        let state = &mut *self.state();
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
        let staged = staging::stage(port, self.face(port.side), patch, now)?;
        let mode = staged["activation"]["mode"].as_str();
        let (status, starts) = if mode == Some(IMMEDIATE) {
            let touched = self.activate(state, id, &staged)?;
            let starts = touched.iter().filter_map(|id| Some(state.ports.get(id)?.job.as_ref()?.started.clone()));
            (200, starts.collect())
        } else {
            mode.map_or(Ok(()), |_| self.prepare(state, id, &staged).map(drop))?;
            self.schedule(state, id, staged.clone());
            (if mode.is_some() { 202 } else { 200 }, Vec::new())
        };
        Ok(Applied { id, status, staged, starts, must_be_stored: patch.get("activation").is_some() })
    }

    pub async fn settle(&self, applied: Applied) -> Outcome<(u16, Value)> {
        let Applied { id, status, staged, mut starts, must_be_stored } = applied;
        if must_be_stored {
            self.save(id).map_err(|error| {
                self.log.warn(error.to_string());
                crate::nmos::refusal::refusal!(500, "the settings are in force, but could not be stored")
            })?;
        }
        let all_started = futures_util::future::join_all(
            starts.iter_mut().map(async |started| started.wait_for(|has| *has).await.is_ok()),
        );
        drop(tokio::time::timeout(LONGEST_START, all_started).await);
        Ok((status, staged))
    }
}
