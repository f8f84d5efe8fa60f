//! The node: its faces, its ports and their settings. One lock covers them all, and is never held over I/O.
//!
//! A PATCH goes through `staging`, `admission` and `activation`. `wiring` then starts the media that the active
//! settings call for, `resources` shows the result in IS-04, and `monitor` judges how it goes.

mod activation;
mod admission;
mod diagnosis;
mod face;
mod following;
mod monitor;
pub mod parameters;
mod port;
mod reconfiguration;
mod resources;
mod staging;
pub mod status;
mod stored;
pub mod transport_file;
mod wiring;

pub use activation::sleep_until;
pub use face::{Face, Side};
pub use port::{Booked, Port, Upstream};
pub use resources::{CONNECTION_VERSIONS, Connection, NODE_VERSIONS};
pub use stored::{Circumstances, System};

use super::config::{Config, PortConfig, Role, Url};
use super::host::{Surroundings, hostname};
use super::log::Log;
use super::media::Job;
use super::media::limit::Limit;
use super::store::Store;
use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use monitor::Conditions;
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use tokio::sync::watch;
use uuid::Uuid;

#[derive(Default)]
pub struct State {
    pub ports: BTreeMap<Uuid, Port>,
    pub surroundings: Surroundings,
    label: String,
    conditions: Conditions,
    is_closing: bool,
}

pub struct Node {
    pub unit: String,
    pub faces: Vec<Face>,
    pub log: Log,
    pub store: Arc<Store>,
    pub system: watch::Sender<System>,
    /// The Registration API in use.
    pub registry: watch::Sender<Option<Url>>,
    /// Rings when active settings, bookings or public addresses change.
    pub activations: watch::Sender<()>,
    /// Of the WAN link, in bits a second.
    bandwidth: Option<u64>,
    wan_limit: Option<Arc<Mutex<Limit>>>,
    state: Mutex<State>,
}

/// The file in the state folder.
#[derive(Serialize)]
struct StoredIdentity {
    seed: String,
}

/// The seed of every id: the stored one, else one made of the unit's name or of the machine and the address.
fn seed(config: &Config, bound: SocketAddr, store: &Store) -> Result<Uuid> {
    let stored = store.read("identity")?;
    if !stored.is_null() {
        let seed = stored["seed"].as_str().and_then(|seed| seed.parse().ok());
        return seed.ok_or_else(|| invalid!("identity.json in the state folder has no seed"));
    }

    let machine = std::fs::read_to_string("/etc/machine-id").ok().filter(|id| !id.trim().is_empty());
    let machine = machine.unwrap_or_else(hostname);
    let name = config.unit.clone().unwrap_or(format!("{} {bound}", machine.trim()));
    let seed = Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("urn:x-gccg:node:{name}").as_bytes());
    store.write("identity", || Some(json!(StoredIdentity { seed: seed.to_string() })))?;
    Ok(seed)
}

impl State {
    /// The senders that a receiver feeds.
    fn fed_by(&self, receiver: Uuid) -> impl Iterator<Item = &Port> {
        self.ports.values().filter(move |port| port.feeders.contains(&receiver))
    }

    fn feeders<'a>(&'a self, sender: &'a Port) -> impl Iterator<Item = &'a Port> {
        sender.feeders.iter().filter_map(|id| self.ports.get(id))
    }

    fn active_feeders<'a>(&'a self, sender: &'a Port) -> impl Iterator<Item = &'a Port> {
        self.feeders(sender).filter(|receiver| receiver.is_enabled())
    }

    /// The lowest that no port of that face and role has.
    fn free_slot(&self, side: Side, role: Role) -> usize {
        let mut is_taken = vec![false; self.ports.len() + 1];
        for other in self.ports.values().filter(|other| other.side == side && other.role == role) {
            if let Some(slot) = is_taken.get_mut(other.slot) {
                *slot = true;
            }
        }
        is_taken.iter().position(|is_taken| !is_taken).unwrap_or(0)
    }
}

impl Node {
    /// `bound` has the address of each face.
    pub fn new(config: &Config, bound: &[SocketAddr], log: Log) -> Result<Arc<Node>> {
        let store = Store::open(config.state_dir.as_deref())?;
        let seed = seed(config, bound[0], &store)?;
        let mut faces = Vec::new();
        for (side, &address) in [Side::Inside, Side::Wan].into_iter().zip(bound) {
            faces.push(Face::new(config, side, address, seed)?);
        }
        let bandwidth = config.gateway().and_then(|wan| wan.bandwidth).map(|rate| rate.bits());
        let system = System { json: store.read("system")?["resource"].clone(), is_fresh: false };

        let node = Arc::new(Node {
            unit: config.unit.clone().unwrap_or_else(|| faces[0].id.to_string()[..8].into()),
            faces,
            log,
            store: store.into(),
            system: watch::Sender::new(system),
            registry: Default::default(),
            activations: Default::default(),
            bandwidth,
            wan_limit: bandwidth.map(|rate| Arc::new(Mutex::new(Limit::new(rate)))),
            state: Mutex::new(State { conditions: Conditions::new(config), ..State::default() }),
        });
        node.reconfigure(node.prepare_ports(config)?);
        Ok(node)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn face(&self, side: Side) -> &Face {
        &self.faces[side as usize]
    }

    /// Call [`Node::publish`] after.
    pub fn add(&self, state: &mut State, mut port: Port) {
        port.slot = state.free_slot(port.side, port.role);
        self.insert(state, port);
    }

    /// Gives a port that has its slot its first settings.
    fn insert(&self, state: &mut State, mut port: Port) {
        port.staged = staging::initial(&port);
        port.active = port.staged.clone();
        port.active.transport_params = parameters::resolve(&port, self.face(port.side), &port.staged.transport_params);
        port.watch.plan_legs(parameters::leg_plans(&port, self.face(port.side)));
        state.ports.insert(port.id, port);
    }

    /// Call [`Node::publish`] after.
    pub fn remove(&self, state: &mut State, id: Uuid) {
        let Some(mut port) = state.ports.remove(&id) else { return };
        port.cancel_timer();
        if let Some(job) = port.job.take() {
            job.stop();
        }
        self.withdraw_port(&port);
    }

    /// Gives a gateway's port new terms. Call [`Node::publish`] after.
    pub fn rebook(self: &Arc<Self>, state: &mut State, id: Uuid, config: PortConfig, booked: Booked) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        port.config = config.into();
        port.booked = Some(booked);

        let is_relaying = port.job.as_ref().is_some_and(|job| !job.has_ended());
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
        if before.grandmaster != state.surroundings.grandmaster {
            self.touch_senders(&state);
        }
        self.judge_clock(&mut state);
    }

    /// Call when a host name has been found to have another address.
    pub fn readdress(&self) {
        self.touch_senders(&self.state());
        self.activations.send_replace(());
    }

    /// Tells controllers that every transport file may have changed.
    fn touch_senders(&self, state: &State) {
        let senders = state.ports.values().filter(|port| port.role == Role::Sender);
        senders.for_each(|port| self.publish_port(state, port, true));
    }

    /// Stops all media, and leaves the settings as they are.
    pub fn close(&self) -> Vec<JoinHandle<()>> {
        let mut state = self.state();
        state.is_closing = true;
        state.ports.values_mut().filter_map(|port| port.job.take()).map(Job::stop).collect()
    }
}
