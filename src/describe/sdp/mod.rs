//! SDP (RFC 8866) for ST 2110: read leniently, written strictly.

pub mod lines;
mod read;
mod write;

pub use read::read;
pub use write::{format_parameters, write};
