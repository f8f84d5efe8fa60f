//! One description of a flow, which every form is read into and written from.
//!
//! ```text
//! SDP ────────┐                     ┌─> SDP         (sdp)
//! GCCG JSON ──┤     Description     ├─> GCCG JSON   (gccg)
//! NMOS JSON ──┼─>    └ Media     ───┼─> NMOS JSON   (nmos)
//! CDI ────────┤         └ Leg       └─> CDI         (cdi)
//! elements ───┘
//! ```
//!
//! The model is SDP's, since that form says the most, and its [`Media`] is in `rtp`, beside the payload formats.
//! Nothing here does I/O.

pub mod cdi;
pub mod channels;
pub mod check;
pub mod gccg;
pub mod json;
pub mod levels;
pub mod nmos;
pub mod of_flow;
pub mod receiver;
pub mod sdp;

pub use crate::rtp::media::{Leg, Media, Stated};

use crate::element::Latency;
use crate::error::{Result, invalid};
use crate::rtp::media::default_destination;
use crate::rtp::pacing::WIDE;
use crate::user_notes::Notes;
use serde_json::Value;

/// A multiplex of essences.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub name: String,
    /// The accumulated Tmin and T99, in the forms that have them.
    pub latency: Option<Latency>,
    pub media: Vec<Media>,
}

impl Description {
    /// Makes a sender of each essence that has no legs, and tells whether there was one.
    pub fn address_unaddressed(&mut self) -> bool {
        let mut has_addressed = false;
        for (index, media) in self.media.iter_mut().enumerate() {
            if media.legs.is_empty() {
                media.legs.push(Leg::to(default_destination(index, 0), 0, media.default_payload_type()));
                media.declare_sender(false, WIDE);
                has_addressed = true;
            }
        }
        has_addressed
    }

    /// Adds another's essences after its own. The path's latency is the worse of the two (TR-11 7.3).
    pub fn append(&mut self, other: Description) {
        if self.media.is_empty() {
            self.name = other.name;
        }
        self.latency = self.latency.into_iter().chain(other.latency).reduce(Latency::worst);
        self.media.extend(other.media);
    }
}

/// Reads SDP, GCCG or NMOS JSON, or CDI configuration strings, whichever `text` is. `name` is the file's.
pub fn read(text: &str, name: &str, notes: &mut Notes) -> Result<Description> {
    match json::parse(text) {
        Some(parsed) => read_json(&parsed.map_err(|error| error.at(name))?, name),
        None if cdi::is_config(text) => cdi::read(text, name),
        None => sdp::read(text, name, notes),
    }
}

fn read_json(value: &Value, name: &str) -> Result<Description> {
    let has = |key| !json::get(value, key).is_null();
    if has("mediaFlow") {
        gccg::read(value, name)
    } else if has("flows") || has("media_type") {
        nmos::read(value, name)
    } else {
        Err(invalid!("{name}: this JSON is neither a GCCG connection (\"mediaFlow\") nor NMOS (\"flows\")"))
    }
}
