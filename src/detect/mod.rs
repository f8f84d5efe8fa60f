//! Works out what streams an input holds, for ingest and inspect alike.
//!
//! A [`survey`] sorts datagrams into streams, and lets each payload format of [`crate::rtp`] gather evidence.
//! [`identify`] then joins that with what SDP files and flags state, and says how the streams relate: as legs,
//! retransmissions, successors or rivals. Nothing here does I/O.

pub mod identify;
mod relations;
mod sections;
mod selector;
mod sender_report;
mod stream_key;
pub mod survey;

pub use crate::rtp::StreamKind;
pub use selector::Selector;
pub use sender_report::SenderReport;
pub use stream_key::StreamKey;
