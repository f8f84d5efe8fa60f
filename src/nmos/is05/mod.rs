//! The JSON of the IS-05 Connection API, as the node serves it and as the controller and the gateway send it.
//!
//! The order of the fields is the order of the keys. Nothing here knows a port or does I/O.

mod bulk;
mod leg;
mod patch;
mod settings;

pub use bulk::{BulkEntry, BulkResult};
pub use leg::{Constraint, Leg, Parameter, address_in, destinations, enabled_legs, port_in};
pub use patch::{Patch, PatchLegs};
pub use settings::{Activation, ForeignSettings, Mode, Peer, Settings, TransportFile};
