//! A controller for any vendor's nodes and registries: it reads IS-04, and connects by IS-05.
//!
//! Each run finds its APIs (`directory`), reads all their resources once (`inventory`), and then does one thing.

mod compatibility;
mod connection;
mod directory;
mod inventory;
mod listing;
mod lookup;
mod paging;
mod requests;
mod status;

pub use connection::ConnectOptions;
pub use requests::{Access, Credentials};

use super::config::{DiscoveryConfig, Role, Url};
use crate::error::{Error, Result};
use crate::user_notes::{Notes, count};
use connection::{Connected, Disconnected, Switcher, TransportFile};
use inventory::Inventory;
use listing::Listing;
use requests::Requests;
use status::Status;
use tokio::runtime::Runtime;

/// Where to look, and how to be let in.
pub struct Settings {
    /// Nodes and registries. With none, DNS-SD finds them.
    pub places: Vec<Url>,
    pub discovery: DiscoveryConfig,
    pub access: Access,
}

pub struct Controller {
    runtime: Runtime,
    requests: Requests,
    inventory: Inventory,
}

impl Controller {
    /// Finds the APIs, and reads what they have.
    pub fn open(settings: &Settings, notes: &mut Notes) -> Result<Controller> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|cause| Error::io("starting", cause))?;

        let mut requests = runtime.block_on(Requests::new(&settings.access, settings.places.first()))?;
        let inventory = runtime.block_on(directory::survey(settings, &mut requests, notes))?;
        Ok(Controller { runtime, requests, inventory })
    }

    /// What it has read, and from where.
    pub fn summary(&self) -> String {
        let inventory = &self.inventory;
        let nodes = count(inventory.nodes().len() as u64, "node");
        let [senders, receivers] =
            [Role::Sender, Role::Receiver].map(|role| count(inventory.ports(role).len() as u64, role.name()));
        format!("read {nodes}, {senders} and {receivers} from {}", inventory.apis.join(", "))
    }

    /// The senders and receivers that have `words` in their label, or in that of their node or device.
    pub fn list(&self, words: &str) -> Listing {
        Listing::of(&self.inventory, words)
    }

    /// The names are as [`lookup::find`] takes them.
    pub fn connect(
        &self,
        sender: &str,
        receiver: &str,
        options: ConnectOptions,
        notes: &mut Notes,
    ) -> Result<Connected> {
        let sender = lookup::find(&self.inventory, Role::Sender, sender)?;
        let receiver = lookup::find(&self.inventory, Role::Receiver, receiver)?;
        self.runtime.block_on(self.switcher(notes).connect(sender, receiver, options))
    }

    pub fn disconnect(&self, receiver: &str, notes: &mut Notes) -> Result<Disconnected> {
        let receiver = lookup::find(&self.inventory, Role::Receiver, receiver)?;
        self.runtime.block_on(self.switcher(notes).disconnect(receiver))
    }

    /// With `may_start`, a sender that is idle is started first.
    pub fn transport_file(&self, sender: &str, may_start: bool, notes: &mut Notes) -> Result<TransportFile> {
        let sender = lookup::find(&self.inventory, Role::Sender, sender)?;
        self.runtime.block_on(self.switcher(notes).describe(sender, may_start))
    }

    pub fn status(&self, notes: &mut Notes) -> Status {
        self.runtime.block_on(Status::read(&self.inventory, &self.requests, notes))
    }

    fn switcher<'a>(&'a self, notes: &'a mut Notes) -> Switcher<'a> {
        Switcher { requests: &self.requests, inventory: &self.inventory, notes }
    }
}
