//! The JSON of the node's IS-04 resources, and of what it asks of a registry or of another gateway.
//!
//! The order of the fields is the order of the keys. What the Query API answers is in `routes/`.

pub mod capabilities;
mod requests;
pub mod resources;
mod tags;

pub use requests::{RegistrationRequest, SubscriptionRequest};
pub use tags::{Tag, Tags};

/// `{}`
#[derive(serde::Serialize)]
pub struct Empty {}
