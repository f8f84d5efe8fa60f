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

/// Which senders and receivers a list has.
pub struct Filter<'a> {
    /// Those with these in their label, or in that of their node or device.
    pub words: &'a str,
    /// This sender, and the receivers that can take it.
    pub for_sender: Option<&'a str>,
    /// This receiver, and the senders that it can take.
    pub for_receiver: Option<&'a str>,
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

    pub fn list(&self, filter: Filter, notes: &mut Notes) -> Result<Listing> {
        let inventory = &self.inventory;
        let mut switcher = self.switcher(notes);
        let mut senders = inventory.ports(Role::Sender);
        let mut receivers = inventory.ports(Role::Receiver);

        if let Some(name) = filter.for_sender {
            let sender = lookup::find(inventory, Role::Sender, name)?;
            senders = vec![sender];
            receivers = self.runtime.block_on(switcher.able_to_take(sender, receivers));
        } else if let Some(name) = filter.for_receiver {
            let receiver = lookup::find(inventory, Role::Receiver, name)?;
            receivers = vec![receiver];
            senders.retain(|sender| !self.runtime.block_on(switcher.able_to_take(sender, vec![receiver])).is_empty());
        }
        Ok(Listing::of(inventory, &senders, &receivers, filter.words))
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
