//! The connection and payload JSON of the GCCG API (TR-11 section 8): `application/x-vsf-gccg`.
//!
//! What SDP says and the schema has no key for goes under each element's `transportParameters`. A value that is true
//! but outside the VSF's schemas is written as it is.

mod connection;
mod payload;
mod read;
mod schema;

pub use connection::write;
pub use payload::payload;
pub use read::{read, read_element, read_latency};
pub use schema::is_allowed;

use crate::element::Latency;
use serde_json::{Value, json};

pub const VERSION: &str = "01.00";

/// `tMinAccumulated` and `t99Accumulated`.
pub fn latency_json(latency: Latency) -> Value {
    json!(schema::Accumulated::from(latency))
}
