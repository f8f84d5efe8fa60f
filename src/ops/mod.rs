//! The Workflow Steps. They do no I/O: they take data and times, and give data back.

pub mod clock;
pub mod conceal;
pub mod ingest;
pub mod linearize;
pub mod pack;
pub mod pattern;
pub mod send;
pub mod stripes;
