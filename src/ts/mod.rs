//! MPEG-2 transport streams (H.222.0), with no I/O.
//!
//! ```text
//! in:   packets -> demux -> PES packets and sections -> units -> pictures, sound frames, ...
//! out:  PES packets and sections -> mux -> packets at a constant rate
//! ```
//!
//! [`kinds`] has the one table of what a stream may hold. [`origin`] carries a flow's own timestamps, and
//! [`placement`] keeps a stream's PID, program and descriptors while it travels in elements.

mod adaptation;
pub mod datagrams;
pub mod demux;
pub mod framing;
pub mod kinds;
pub mod measure;
pub mod mux;
pub mod origin;
pub mod pcr;
pub mod placement;
pub mod psi;
pub mod units;

use crate::time::{Nanos, Rate};

pub const PACKET: usize = 188;
/// What a packet holds after its header.
const PAYLOAD: usize = PACKET - 4;
pub const SYNC: u8 = 0x47;
pub const NULL_PID: u16 = 0x1FFF;
/// The PIDs below this one are reserved for tables, by H.222.0 and DVB.
pub const FIRST_FREE_PID: u16 = 0x20;

/// A packet with a timestamp before it.
const M2TS_PACKET: usize = 192;
/// A packet with Reed-Solomon bytes after it.
pub const PROTECTED_PACKET: usize = 204;
const SYNCS_TO_LOCK: usize = 5;
/// Bytes in which [`find_sync`] can tell.
pub const SYNC_SPAN: usize = PROTECTED_PACKET * (SYNCS_TO_LOCK + 1);

/// Of PTS, DTS and the PCR's base.
pub const TICKS_A_SECOND: i64 = 90_000;
const CLOCK_WRAP: i64 = 1 << 33;
/// The PCR counts at 27 MHz.
pub const PCR_TICKS_A_TICK: i64 = 300;

/// When an access unit is shown and when it is decoded, in ticks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timestamps {
    pub pts: i64,
    pub dts: i64,
}

impl Timestamps {
    /// For what is decoded as it is shown.
    pub fn at(ticks: i64) -> Timestamps {
        Timestamps { pts: ticks, dts: ticks }
    }
}

/// Whether sync bytes stand `size` apart from `at` on. Near the end of the data fewer do, if they lead exactly to it.
fn locks(bytes: &[u8], at: usize, size: usize) -> bool {
    let Some(rest) = bytes.get(at..).filter(|rest| !rest.is_empty()) else { return false };
    let mut syncs = rest.iter().step_by(size).take(SYNCS_TO_LOCK);
    let is_enough = syncs.len() == SYNCS_TO_LOCK || [0, PACKET].contains(&(rest.len() % size));
    is_enough && syncs.all(|&byte| byte == SYNC)
}

/// The first place, within a packet of the start, where sync bytes stand at one distance, and that distance.
pub fn find_sync(bytes: &[u8]) -> Option<(usize, usize)> {
    let places = 0..bytes.len().min(PROTECTED_PACKET);
    let mut candidates = places.flat_map(|at| [PACKET, M2TS_PACKET, PROTECTED_PACKET].map(|size| (at, size)));
    let (at, size) = candidates.find(|&(at, size)| locks(bytes, at, size))?;

    // The top bytes of an M2TS timestamp change slowly, and may look like a sync byte too.
    if size == M2TS_PACKET
        && let Some(later) = [at + 4, at + 3].into_iter().find(|&later| locks(bytes, later, size))
    {
        return Some((later, size));
    }
    Some((at, size))
}

/// Ticks from `from` to `to`, the shorter way round the 33-bit clock.
pub fn ticks_between(from: i64, to: i64) -> i64 {
    (to - from + CLOCK_WRAP / 2).rem_euclid(CLOCK_WRAP) - CLOCK_WRAP / 2
}

pub fn time_of_ticks(ticks: i64) -> Nanos {
    Rate::KHZ_90.time_of(ticks)
}

pub fn nearest_tick(time: Nanos) -> i64 {
    Rate::KHZ_90.nearest_index(time)
}
