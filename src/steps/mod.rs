//! The Workflow Steps. They do no I/O: they take data and times, and give data back.

pub mod align;
pub mod conceal;
pub mod drift;
pub mod grain_size;
pub mod impair;
pub mod ingest;
mod lane;
pub mod linearize;
pub mod pack;
pub mod pattern;
pub mod ports;
pub mod retime;
pub mod send;
pub mod send_ts;
pub mod send_ts_rtp;
#[cfg(test)]
mod simulated;
pub mod stripes;
pub mod switch;
