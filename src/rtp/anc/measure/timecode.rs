//! Follows ancillary timecode (ST 12-2), and finds where it doesn't advance with the RTP timestamps.

use super::json::TimecodeJson;
use crate::essence::anc::AncPacket;
use crate::essence::timecode::{Atc, Timecode};
use crate::rtp::ticks_between;
use crate::time::Rate;

/// Kinds 0 to 2 are LTC and the two VITCs. The others are not the programme's time.
const LAST_KIND_OF_TIME: u8 = 2;
/// Faster video counts pairs of frames.
const COUNTING_RATES: [u32; 3] = [24, 25, 30];
/// A timecode may be first seen in the second half of its frame.
const SLACK_FRAMES: f64 = 0.6;

pub struct Jump {
    pub from: Timecode,
    pub to: Timecode,
}

struct Followed {
    kind: u8,
    first: Timecode,
    last: Timecode,
    last_timestamp: u32,
}

/// Follows the first kind of timecode that it sees.
#[derive(Default)]
pub struct TimecodeFollower {
    followed: Option<Followed>,
}

impl TimecodeFollower {
    pub fn add(&mut self, packet: &AncPacket, timestamp: u32) -> Option<Jump> {
        let Atc { timecode, payload_type: kind } =
            Timecode::from_atc(packet).filter(|atc| atc.payload_type <= LAST_KIND_OF_TIME)?;
        let fresh = Followed { kind, first: timecode, last: timecode, last_timestamp: timestamp };
        let followed = self.followed.get_or_insert(fresh);
        if kind != followed.kind || timecode == followed.last {
            return None;
        }

        let from = followed.last;
        let seconds = ticks_between(followed.last_timestamp, timestamp) as f64 / Rate::KHZ_90.as_f64();
        followed.last = timecode;
        followed.last_timestamp = timestamp;

        let advances = COUNTING_RATES.into_iter().any(|rate| advances_by(from, timecode, Rate::hz(rate), seconds));
        if advances { None } else { Some(Jump { from, to: timecode }) }
    }

    pub fn to_json(&self) -> Option<TimecodeJson> {
        let followed = self.followed.as_ref()?;
        Some(TimecodeJson { first: followed.first.to_string(), last: followed.last.to_string() })
    }
}

fn advances_by(from: Timecode, to: Timecode, rate: Rate, seconds: f64) -> bool {
    let passes_midnight = to.count(rate) == 0 && (from.hours, from.minutes, from.seconds) == (23, 59, 59);
    let frames = if passes_midnight { 1 } else { to.count(rate) - from.count(rate) };
    frames > 0 && (frames as f64 - seconds * rate.as_f64()).abs() < SLACK_FRAMES
}
