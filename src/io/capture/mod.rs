//! Packet captures: pcap and pcapng, in and out.
//!
//! Reading goes down through one file a layer:
//!
//! ```text
//! reader     several files, merged by time
//! file       the records of one file
//! container  pcap and pcapng framing
//! dissect    one frame to its datagrams, by way of link, ip, tunnel, fragments and offload
//! totals     what was met on the way, for the report
//! ```

mod container;
mod dissect;
mod file;
mod fragments;
mod ip;
mod link;
mod offload;
mod reader;
mod totals;
mod tunnel;
mod writer;

pub use reader::CaptureReader;
pub use totals::{Carriage, Totals};
pub use writer::CaptureWriter;
