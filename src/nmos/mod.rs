//! An NMOS node whose activations move media, and the TR-09-2 gateway. Each module depends only on those after it.

pub mod controller;
mod service;

mod routes;

mod facility;
pub mod gateway;
mod security;

mod node;

mod auth;
mod media;
mod web;

mod is04;
mod is05;

mod catalog;
pub mod config;
mod health;
mod host;
mod log;
mod refusal;
mod store;

pub use media::protected::rehearse as rehearse_datagram;
pub use service::{Reread, check, run};

use crate::error::Result;
use crate::pipeline::console::{Console, Verbosity};
use config::Config;
use node::Node;
use std::sync::{Arc, LazyLock};

/// Tries a PATCH on each port of a node that is never served, and as a client's registration, for fuzzing.
pub fn rehearse(patch: &serde_json::Value) {
    static NODE: LazyLock<Result<Arc<Node>>> = LazyLock::new(|| {
        let config = Config::with_idle_ports()?;
        let console = Console::new("gccg", Verbosity { quiet: true, verbose: false });
        Node::new(&config, &config.listen_addresses(), log::Log::new(console)?)
    });

    auth::issuer::rehearse(patch.to_string().as_bytes());
    if let Ok(node) = &*NODE {
        let state = node.state();
        state.ports.values().for_each(|port| drop(node.rehearse(&state, port, patch)));
    }
}
