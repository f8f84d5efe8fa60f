//! PATCH, and the activations that it asks for (IS-05, Behaviour), and the margin that may be set beside it.

use super::port::Port;
use super::{Node, State, parameters, staging, transport_file};
use crate::descriptions::Media;
use crate::io::clock;
use crate::nmos::config::LONGEST_MARGIN;
use crate::nmos::is05::{Activation, Mode, Settings};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::{Nanos, format_duration, format_time};
use futures_util::future::join_all;
use serde_json::Value;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::sync::watch;
use uuid::Uuid;

/// An answer waits this long for media to start or stop. What takes longer goes on behind it.
const LONGEST_START: Duration = Duration::from_millis(600);

/// In steps, since the clock may be set meanwhile.
pub async fn sleep_until(time: Nanos) {
    while clock::now() < time {
        tokio::time::sleep(clock::until(time).min(Duration::from_secs(1))).await;
    }
}

/// The answer to a PATCH.
pub struct Patched {
    pub status: u16,
    pub staged: Settings,
}

/// A PATCH that is in force, but not stored yet.
pub struct Applied {
    id: Uuid,
    answer: Patched,
    /// Of the jobs that it has started.
    starts: Vec<watch::Receiver<bool>>,
    must_be_stored: bool,
}

/// What a port would have after an activation.
struct Prepared {
    active: Settings,
    declared: Vec<Media>,
}

impl Node {
    /// Fails if `staged` may not be activated.
    fn prepare(&self, state: &State, id: Uuid, staged: &Settings) -> Outcome<Prepared> {
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
        let mut active = staged.clone();
        active.transport_params = parameters::resolve(port, self.face(port.side), &staged.transport_params);

        let declared = match staged.file() {
            Some(text) if !text.is_empty() => transport_file::read(port, text)?,
            _ => Vec::new(),
        };
        let time = staged.activation.time().unwrap_or(0).max(clock::now());
        state.admit(port, &active, &declared, time, self.bandwidth)?;
        Ok(Prepared { active, declared })
    }

    /// All that a PATCH is put through, with nothing changed and no media started.
    pub fn rehearse(&self, state: &State, port: &Port, patch: &Value) -> Outcome<()> {
        let staged = staging::stage(port, self.face(port.side), patch, clock::now())?;
        self.prepare(state, port.id, &staged).map(drop)
    }

    /// Gives the ports whose media it touched.
    pub(super) fn activate(self: &Arc<Self>, state: &mut State, id: Uuid, staged: &Settings) -> Outcome<Vec<Uuid>> {
        let Prepared { active, declared } = self.prepare(state, id, staged)?;
        let port = state.ports.get_mut(&id).ok_or_else(Refusal::not_found)?;
        if active.master_enable != port.is_enabled() {
            self.log.info(format!("{}: {}", port.name(), if active.master_enable { "active" } else { "inactive" }));
        }

        port.active = active;
        port.declared = declared;
        port.ignores_file = false;
        port.fault = None;
        port.staged = staged.clone();
        port.staged.activation = Activation::default();
        Ok(self.rewire(state, id))
    }

    /// Carries out a scheduled activation.
    fn fire(self: &Arc<Self>, id: Uuid) {
        let mut state = self.state();
        let Some(port) = state.ports.get_mut(&id) else { return };
        // A PATCH that came just now may have cancelled it, or scheduled another.
        if port.timer.is_none() || port.staged.activation.time() > Some(clock::now()) {
            return;
        }

        let mut staged = port.staged.clone();
        staged.activation.activation_time = Some(format_time(clock::now()));
        port.timer = None;
        port.staged.activation = Activation::default();
        if let Err(refusal) = self.activate(&mut state, id, &staged) {
            self.set_fault(&mut state, id, Some(format!("its scheduled activation failed: {}", refusal.message)));
        }

        drop(state);
        self.save_or_warn(id);
    }

    /// Stages settings, with the activation that they schedule, if any.
    pub(super) fn schedule(self: &Arc<Self>, state: &mut State, id: Uuid, staged: Settings) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        port.cancel_timer();

        if let Some(due) = staged.activation.time() {
            let node = self.clone();
            let timer = tokio::spawn(async move {
                sleep_until(due).await;
                node.fire(id);
            });
            port.timer = Some(timer.abort_handle());
        }
        port.staged = staged;
    }

    /// Discards what is staged or scheduled.
    pub fn unstage(self: &Arc<Self>, id: Uuid) {
        let state = &mut *self.state();
        if let Some(mut staged) = state.ports.get(&id).map(|port| port.active.clone()) {
            staged.activation = Activation::default();
            self.schedule(state, id, staged);
        }
    }

    /// What it activates or schedules is on disk before it is answered.
    pub async fn patch(self: &Arc<Self>, id: Uuid, patch: &Value) -> Outcome<Patched> {
        self.settle(self.apply(id, patch, clock::now())?).await
    }

    /// The part of a PATCH that takes no time, so that many can take effect together.
    pub fn apply(self: &Arc<Self>, id: Uuid, patch: &Value, now: Nanos) -> Outcome<Applied> {
        let state = &mut *self.state();
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
        let staged = staging::stage(port, self.face(port.side), patch, now)?;

        let mut starts = Vec::new();
        let status = match staged.activation.mode {
            Some(Mode::Immediate) => {
                // Unlike the staged settings, the active ones tell when it was asked for.
                let mut settings = staged.clone();
                let requested = patch["activation"]["requested_time"].as_str().map_or(format_time(now), String::from);
                settings.activation.requested_time = Some(requested);

                let touched = self.activate(state, id, &settings)?;
                let jobs = touched.iter().filter_map(|id| state.ports.get(id)?.job.as_ref());
                starts.extend(jobs.map(|job| job.started.clone()));
                200
            }
            Some(Mode::Absolute | Mode::Relative) => {
                self.prepare(state, id, &staged)?;
                self.schedule(state, id, staged.clone());
                202
            }
            None => {
                self.schedule(state, id, staged.clone());
                200
            }
        };
        let must_be_stored = patch.get("activation").is_some();
        Ok(Applied { id, answer: Patched { status, staged }, starts, must_be_stored })
    }

    /// The part of a PATCH that waits: for the disk, and for the media.
    pub async fn settle(&self, applied: Applied) -> Outcome<Patched> {
        let Applied { id, answer, mut starts, must_be_stored } = applied;
        if must_be_stored {
            self.save_or_refuse(id)?;
        }

        let all_started = join_all(starts.iter_mut().map(async |started| started.wait_for(|has| *has).await.is_ok()));
        drop(tokio::time::timeout(LONGEST_START, all_started).await);
        Ok(answer)
    }

    /// The management API of TR-11 7.6. The media goes on, and takes it up with its next element.
    pub fn set_margin(&self, id: Uuid, margin: Nanos) -> Outcome<()> {
        if !(0..=LONGEST_MARGIN).contains(&margin) {
            return Err(refusal!(400, "a margin is from 0 to {}", format_duration(LONGEST_MARGIN)));
        }
        {
            let state = self.state();
            let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
            if port.steering.margin.swap(margin, Relaxed) != margin {
                self.log.info(format!("{}: the margin is now {}", port.name(), format_duration(margin)));
            }
        }
        self.save_or_refuse(id)
    }

    fn save_or_refuse(&self, id: Uuid) -> Outcome<()> {
        self.save(id).map_err(|error| {
            self.log.warn(error.to_string());
            refusal!(500, "the settings are in force, but could not be stored")
        })
    }
}
