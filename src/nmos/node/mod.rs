//! The node: its faces, its ports and their settings. One lock covers them all, and is never held over I/O.

mod activation;
mod admission;
mod face;
pub mod parameters;
mod port;
mod resources;
mod restore;
mod settings;
mod staging;
pub mod transport_file;
mod wiring;

pub use activation::sleep_until;
pub use face::{Face, Side};
pub use port::{Booked, Port, Upstream, activation_time, is_enabled};
pub use resources::{CONNECTION_VERSIONS, NODE_VERSIONS};
pub use settings::System;

use super::config::{Config, PortConfig, Role, Url};
use super::host::{Surroundings, hostname};
use super::log::Log;
use super::media::relay::Limit;
use super::media::{Job, send};
use super::store::Store;
use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use crate::time::Nanos;
use serde_json::json;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use tokio::sync::watch;
use uuid::Uuid;

#[derive(Default)]
pub struct State {
    pub ports: BTreeMap<Uuid, Port>,
    pub surroundings: Surroundings,
    is_closing: bool,
}

pub struct Node {
    pub label: String,
    pub unit: String,
    pub faces: Vec<Face>,
    pub log: Log,
    pub store: Arc<Store>,
    pub system: watch::Sender<System>,
    /// The Registration API in use.
    pub registry: watch::Sender<Option<Url>>,
    /// Rings when active settings or bookings change.
    pub activations: watch::Sender<()>,
    pub bandwidth: Option<u64>,
    wan_limit: Option<Arc<Mutex<Limit>>>,
    registration: Mutex<super::health::Condition>,
    started: Nanos,
    state: Mutex<State>,
}

/// The seed of every id: the stored one, else one made of the unit's name or of the machine and the address.
fn seed(config: &Config, bound: SocketAddr, store: &Store) -> Result<Uuid> {
    let stored = store.read("identity")?;
    if !stored.is_null() {
        return stored["seed"]
            .as_str()
            .and_then(|seed| seed.parse().ok())
            .ok_or_else(|| invalid!("identity.json in the state folder has no seed"));
    }
    let machine =
        std::fs::read_to_string("/etc/machine-id").ok().filter(|id| !id.trim().is_empty()).unwrap_or_else(hostname);
    let name = config.unit.clone().unwrap_or(format!("{} {bound}", machine.trim()));
    let seed = Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("urn:x-gccg:node:{name}").as_bytes());
    store.write("identity", || Some(json!({"seed": seed.to_string()}))).map(|()| seed)
}

impl Node {
    /// `bound` has the address of each face.
    pub fn new(config: &Config, bound: &[SocketAddr], log: Log) -> Result<Arc<Node>> {
        let store = Store::open(config.state_dir.as_deref())?;
        let seed = seed(config, bound[0], &store)?;
        let faces =
            [Side::Inside, Side::Wan].into_iter().zip(bound).map(|(side, &bound)| Face::new(config, side, bound, seed));
        let (faces, bandwidth) =
            (faces.collect::<Result<Vec<_>>>()?, config.gateway().and_then(|wan| wan.bandwidth).map(|rate| rate.0.0));
        let node = Arc::new(Node {
            label: config.label.clone().unwrap_or_else(|| format!("gccg on {}", hostname())),
            unit: config.unit.clone().unwrap_or_else(|| faces[0].id.to_string()[..8].into()),
            faces,
            log,
            system: watch::Sender::new(System { json: store.read("system")?["resource"].clone(), is_fresh: false }),
            store: store.into(),
            registry: Default::default(),
            activations: Default::default(),
            bandwidth,
            wan_limit: bandwidth.map(|rate| Arc::new(Mutex::new(Limit::new(rate)))),
            registration: Mutex::default(),
            started: clock::now(),
            state: Mutex::default(),
        });
        let (face, mut state) = (node.face(Side::Inside), node.state());
        for (role, ports) in [(Role::Receiver, &config.receiver), (Role::Sender, &config.sender)] {
            for config in ports.iter().map(toml::Spanned::get_ref) {
                let feeders = config.from.iter().map(|name| face.id_of("receiver", name)).collect();
                node.add(&mut state, Port { feeders, ..Port::new(face, role, config.clone()) })
                    .map_err(|error| invalid!("{}: {error}", config.place))?;
            }
        }
        node.publish(&state);
        drop(state);
        Ok(node)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Records how registration goes, and logs a change.
    pub fn report_registry(&self, verdict: super::health::Verdict) {
        lock(&self.registration).report(verdict, "registry", &self.log);
    }

    pub fn face(&self, side: Side) -> &Face {
        &self.faces[side as usize]
    }

    /// Call [`Node::publish`] after.
    pub fn add(&self, state: &mut State, mut port: Port) -> Result<()> {
        let mut taken = vec![false; state.ports.len() + 1];
        let slots = state
            .ports
            .values()
            .filter(|other| (other.side, other.role) == (port.side, port.role))
            .map(|other| other.slot);
        slots.filter(|&slot| slot <= state.ports.len()).for_each(|slot| taken[slot] = true);
        port.slot = taken.iter().position(|is_taken| !is_taken).unwrap_or(0);
        if port.role == Role::Sender {
            let is_stream = port.booked.is_some() && port.config.format() == super::config::Format::Mux;
            port.described = if is_stream { Default::default() } else { send::foresee(&port.config)? };
        }
        port.staged = staging::initial(&port);
        port.active = port.staged.clone();
        port.active["transport_params"] =
            parameters::resolve(&port, self.face(port.side), &port.staged["transport_params"]);
        state.ports.insert(port.id, port);
        Ok(())
    }

    /// Call [`Node::publish`] after.
    pub fn remove(&self, state: &mut State, id: Uuid) {
        let Some(mut port) = state.ports.remove(&id) else { return };
        port.timer.take().inspect(|timer| timer.abort());
        port.job.take().map(Job::stop);
        self.withdraw_port(&port);
    }

    /// Gives a gateway's port new terms. Call [`Node::publish`] after.
    pub fn rebook(self: &Arc<Self>, state: &mut State, id: Uuid, config: PortConfig, booked: Booked) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        let is_relaying = port.job.as_ref().is_some_and(|job| !job.has_ended());
        (port.config, port.booked) = (config.into(), Some(booked));
        if port.role == Role::Sender && port.is_enabled() && is_relaying != port.is_open_at(clock::now()) {
            self.restart(state, id);
        }
    }

    pub fn publish(&self, state: &State) {
        self.faces.iter().for_each(|face| self.publish_face(state, face));
        state.ports.values().for_each(|port| self.publish_port(state, port, false));
    }

    pub fn set_surroundings(&self, surroundings: Surroundings) {
        let mut state = self.state();
        let before = std::mem::replace(&mut state.surroundings, surroundings);
        if before != state.surroundings {
            self.faces.iter().for_each(|face| self.publish_face(&state, face));
        }
        // A new grandmaster is a change to the SDP files.
        if before.grandmaster != state.surroundings.grandmaster {
            state
                .ports
                .values()
                .filter(|port| port.role == Role::Sender)
                .for_each(|port| self.publish_port(&state, port, true));
        }
    }

    /// Stops all media, and leaves the settings as they are.
    pub fn close(&self) -> Vec<std::thread::JoinHandle<()>> {
        let mut state = self.state();
        state.is_closing = true;
        state.ports.values_mut().filter_map(|port| port.job.take()).map(Job::stop).collect()
    }
}
