//! What a measurement is told in: findings, lines of text, charts and JSON.
//!
//! The probes that fill these in are beside their formats, in `rtp` and `ts`. `inspect` makes reports of them.

pub mod chart;
pub mod finding;
pub mod json;
mod measured;
pub mod series;
pub mod verdict;

pub use measured::{Measured, Pictures, Thumbnail};
pub use verdict::Verdict;
