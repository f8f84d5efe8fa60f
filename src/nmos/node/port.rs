//! A sender or a receiver.

use super::face::{Face, Side};
use crate::descriptions::Media;
use crate::nmos::config::{Network, PortConfig, Role};
use crate::nmos::media::{Bus, Described, Job, Meter};
use crate::time::{Nanos, Rate, parse_time};
use serde_json::Value;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use uuid::Uuid;

/// What makes a port one of a gateway's virtual resources.
#[derive(Clone, PartialEq)]
pub struct Booked {
    pub consumer: String,
    pub tags: Value,
    pub windows: Vec<Range<Nanos>>,
    pub destinations: Vec<Network>,
    pub bit_rate: Option<u64>,
}

/// A Sender, and what it sends.
#[derive(Clone, Copy, PartialEq)]
pub struct Upstream {
    pub sender: Uuid,
    pub source: Uuid,
    pub flow: Uuid,
}

pub struct Port {
    pub id: Uuid,
    pub side: Side,
    pub role: Role,
    pub config: Arc<PortConfig>,
    /// Sets its `auto` port apart from those of the others on its face.
    pub slot: usize,
    /// As IS-05 shows them.
    pub staged: Value,
    pub active: Value,
    /// A sender's output.
    pub described: Described,
    pub last_sdp: Mutex<SdpVersion>,
    /// A receiver's active transport file.
    pub declared: Vec<Media>,
    /// What a receiver was last found to get.
    pub upstream: Option<Upstream>,
    /// The receivers that feed a sender.
    pub feeders: Vec<Uuid>,
    pub booked: Option<Booked>,
    pub job: Option<Job>,
    /// Counts its jobs, so that news from an earlier one is known for that.
    pub run: u64,
    /// The grain rate that a receiver's job was given.
    pub grain: Option<Rate>,
    pub timer: Option<tokio::task::AbortHandle>,
    pub meter: Arc<Mutex<Meter>>,
    pub bus: Arc<Bus>,
}

pub fn is_enabled(settings: &Value) -> bool {
    settings["master_enable"] == true
}

pub fn activation_time(settings: &Value) -> Option<Nanos> {
    parse_time(settings["activation"]["activation_time"].as_str()?).ok()
}

impl Port {
    /// With no settings yet.
    pub fn new(face: &Face, role: Role, config: PortConfig) -> Port {
        Port {
            id: face.id_of(role.name(), &config.name),
            side: face.side,
            role,
            config: config.into(),
            slot: 0,
            staged: Value::Null,
            active: Value::Null,
            described: Described::default(),
            last_sdp: Mutex::default(),
            declared: Vec::new(),
            upstream: None,
            feeders: Vec::new(),
            booked: None,
            job: None,
            run: 0,
            grain: None,
            timer: None,
            meter: Arc::default(),
            bus: Arc::default(),
        }
    }

    pub fn is_enabled(&self) -> bool {
        is_enabled(&self.active)
    }

    /// The Sender of a receiver that is active.
    pub fn sender(&self) -> Option<Uuid> {
        self.active["sender_id"].as_str().filter(|_| self.is_enabled())?.parse().ok()
    }

    pub fn name(&self) -> String {
        format!("{}{} {}", if self.side == Side::Wan { "WAN " } else { "" }, self.role.name(), self.config.name)
    }

    pub fn owner(&self) -> Option<&str> {
        self.booked.as_ref().map(|booked| booked.consumer.as_str())
    }

    /// Whether it is a port that may carry media at that time.
    pub fn is_open_at(&self, time: Nanos) -> bool {
        self.booked.as_ref().is_none_or(|booked| booked.windows.iter().any(|window| window.contains(&time)))
    }
}

/// What an SDP held when it was given its version.
#[derive(Default)]
pub struct SdpVersion {
    pub checksum: u32,
    pub name: String,
    pub version: u64,
}
