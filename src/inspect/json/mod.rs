//! The JSON of `gccg-inspect`, as types. Scripts rely on it: a key may be added, but none is renamed or removed.
//!
//! Keys come in the order of the fields. Times are nanoseconds. An `Option` is `null` when it has no value, unless
//! the field is flattened or skipped, in which case its keys are left out. The figures of each payload format
//! are beside its probe, and those that all share are in `measure::json`.

mod capture;
mod flow;

pub use crate::measure::json::*;
pub use capture::*;
pub use flow::*;

use serde::Serialize;

/// A line of `--watch`: the usual report so far, and when it was made.
#[derive(Serialize)]
pub struct WatchJson<R> {
    /// Since the first packet or element.
    pub elapsed_ns: i64,
    #[serde(flatten)]
    pub report: R,
}
