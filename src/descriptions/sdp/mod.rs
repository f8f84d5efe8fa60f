//! SDP (RFC 8866) for ST 2110: read leniently, written strictly.

pub mod lines;
pub mod lint;
mod lint_formats;
mod lint_grammar;
pub mod problem;
mod read;
mod write;

pub use read::{add_parameter, filtered_sources, is_sdp, read, refuse_unknown_lines};
pub use write::{format_parameters, seed, write, write_version};
