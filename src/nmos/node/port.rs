//! A sender or a receiver: its configuration, its staged and active settings (IS-05), and the job that it runs.

use super::diagnosis::Watch;
use super::face::{Face, Side};
use crate::descriptions::Media;
use crate::io::clock;
use crate::nmos::config::{Destination, PortConfig, Protection, Role};
use crate::nmos::is04::Tags;
use crate::nmos::is05::Settings;
use crate::nmos::media::protected::Session;
use crate::nmos::media::{Bus, Described, Job, Meter};
use crate::steps::linearize::Steering;
use crate::time::{Nanos, Rate};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use uuid::Uuid;

/// What makes a port one of a gateway's virtual resources.
#[derive(Clone)]
pub struct Booked {
    pub consumer: String,
    pub tags: Tags,
    pub windows: Vec<Range<Nanos>>,
    pub destinations: Vec<Destination>,
    pub bit_rate: Option<u64>,
    pub protection: Protection,
}

/// A Sender, and what it sends.
#[derive(Clone, Copy, PartialEq)]
pub struct Upstream {
    pub sender: Uuid,
    pub source: Uuid,
    pub flow: Uuid,
}

/// What an SDP held when it was given its version.
#[derive(Default)]
pub struct SdpVersion {
    pub checksum: u32,
    pub name: String,
    pub version: u64,
}

pub struct Port {
    pub id: Uuid,
    pub side: Side,
    pub role: Role,
    pub config: Arc<PortConfig>,
    /// The version of a receiver's capabilities.
    pub configured_at: Nanos,
    /// Sets its `auto` port apart from those of the others on its face.
    pub slot: usize,
    /// The receivers that feed a sender.
    pub feeders: Vec<Uuid>,
    pub booked: Option<Booked>,

    /// As IS-05 shows them.
    pub staged: Settings,
    pub active: Settings,
    /// Waits for a scheduled activation.
    pub timer: Option<tokio::task::AbortHandle>,

    /// A sender's output.
    pub described: Described,
    pub last_sdp: Mutex<SdpVersion>,
    /// A receiver's active transport file.
    pub declared: Vec<Media>,
    /// The packets have proved not to be what that file says.
    pub ignores_file: bool,
    /// What a receiver was last found to get.
    pub upstream: Option<Upstream>,
    /// The keys of a port on the WAN.
    pub session: Option<Arc<Session>>,

    pub job: Option<Job>,
    /// Counts its jobs, so that news from an earlier one is known for that.
    pub run: u64,
    /// The grain rate that a receiver's job was given.
    pub grain: Option<Rate>,
    pub bus: Arc<Bus>,
    pub steering: Arc<Steering>,
    pub meter: Arc<Mutex<Meter>>,
    /// Why the node itself has stopped the port, or couldn't do with it what was asked.
    pub fault: Option<String>,
    pub watch: Watch,
}

impl Port {
    /// Its settings have no legs yet.
    pub fn new(face: &Face, role: Role, config: PortConfig) -> Port {
        let steering = Steering { margin: config.margin().into(), ..Steering::default() };
        Port {
            id: face.id_of(role.name(), &config.name),
            side: face.side,
            role,
            configured_at: clock::now(),
            slot: 0,
            feeders: config.from.iter().map(|name| face.id_of(Role::Receiver.name(), name)).collect(),
            config: config.into(),
            booked: None,
            staged: Settings::idle(role),
            active: Settings::idle(role),
            timer: None,
            described: Described::default(),
            last_sdp: Mutex::default(),
            declared: Vec::new(),
            ignores_file: false,
            upstream: None,
            session: None,
            job: None,
            run: 0,
            grain: None,
            bus: Arc::default(),
            steering: steering.into(),
            meter: Arc::default(),
            fault: None,
            watch: Watch::default(),
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.active.master_enable
    }

    pub fn is_wan_sender(&self) -> bool {
        self.side == Side::Wan && self.role == Role::Sender
    }

    /// Whether its media is sealed on the WAN.
    pub fn is_protected(&self) -> bool {
        self.side == Side::Wan && self.booked.as_ref().is_some_and(|booked| booked.protection == Protection::Protected)
    }

    /// The Sender of a receiver that is active.
    pub fn sender(&self) -> Option<Uuid> {
        if !self.is_enabled() {
            return None;
        }
        self.active.sender_id()?.parse().ok()
    }

    /// As messages call it.
    pub fn name(&self) -> String {
        let face = if self.side == Side::Wan { "WAN " } else { "" };
        format!("{face}{} {}", self.role.name(), self.config.name)
    }

    /// The consumer who may see it on the WAN.
    pub fn owner(&self) -> Option<&str> {
        self.booked.as_ref().map(|booked| booked.consumer.as_str())
    }

    /// Whether it is a port that may carry media at that time.
    pub fn is_open_at(&self, time: Nanos) -> bool {
        self.booked.as_ref().is_none_or(|booked| booked.windows.iter().any(|window| window.contains(&time)))
    }

    /// The margin in force, of a port that linearizes (TR-11 7.6).
    pub fn margin(&self) -> Option<Nanos> {
        let linearizes = match self.role {
            Role::Sender => self.config.is_rtp() && self.booked.is_none(),
            Role::Receiver => self.config.url.is_some(),
        };
        linearizes.then(|| self.steering.margin.load(Relaxed))
    }

    /// Whether a receiver's packets are enough to tell their format. H.264 and H.265 may need the SDP's parameter sets.
    pub(super) fn can_do_without_its_file(&self) -> bool {
        let is_plain = |media: &Media| media.codec().is_none() && media.encoding != "MP2T";
        !self.ignores_file && self.declared.first().is_some_and(is_plain)
    }

    pub(super) fn cancel_timer(&mut self) {
        if let Some(timer) = self.timer.take() {
            timer.abort();
        }
    }
}
