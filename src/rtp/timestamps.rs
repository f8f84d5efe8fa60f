//! Arithmetic on timestamps and sequence numbers, which wrap, and their tie to PTP time (SMPTE ST 2110-10 section 7).

use crate::time::{Nanos, Rate, SECOND, tai_minus_utc};

/// The sequence number wraps after this many packets.
pub const SEQUENCE_LAP: i64 = 1 << 16;

/// RTP time this close to the capture's clock is no accident: a timestamp wraps only after half a day.
pub const LOCK_RANGE: Nanos = SECOND;

/// What turns a capture's time into TAI, if a packet of about that `time` took `transit` by its PTP-locked timestamp.
pub fn shift_to_tai(transit: Nanos, time: Nanos) -> Option<Nanos> {
    [0, tai_minus_utc(time)].into_iter().find(|shift| (transit + shift).abs() < LOCK_RANGE)
}

/// Steps from sequence number `from` to `to`, across a wrap.
#[inline]
pub fn steps_between(from: u16, to: u16) -> i64 {
    to.wrapping_sub(from) as i16 as i64
}

/// Ticks from timestamp `from` to `to`, across a wrap.
#[inline]
pub fn ticks_between(from: u32, to: u32) -> i64 {
    to.wrapping_sub(from) as i32 as i64
}

/// The ticks since the epoch that end in `timestamp` and lie nearest to `time`.
pub fn ticks_near(timestamp: u32, clock: Rate, time: Nanos) -> i64 {
    let now = clock.index_at(time);
    now + ticks_between(now as u32, timestamp)
}

/// The 90 kHz timestamp of a time.
pub fn video_timestamp(time: Nanos) -> u32 {
    /// Times are sums of a few that were rounded down to nanoseconds, which must not cost a whole tick.
    const ROUNDING: Nanos = 4;
    Rate::KHZ_90.index_at(time + ROUNDING) as u32
}
