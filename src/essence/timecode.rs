//! ST 12-1 timecode, and its ancillary form ATC (ST 12-2).
//!
//! An ATC packet has 16 user words. Each holds four bits of the timecode word, and one distributed bit (DBB):
//!
//! ```text
//! word:     | parity (2) | nibble (4) | DBB (1) | 000 |
//! nibbles:  0 frames, 2 tens of frames and the drop-frame flag, 4 and 6 seconds, 8 and 10 minutes, 12 and 14 hours
//!           The odd ones are user bits.
//! ```

use super::anc::{self, AncPacket};
use crate::time::{Nanos, Rate};
use std::fmt;

/// DID and SDID.
const ATC: (u8, u8) = (0x60, 0x60);
const ATC_WORDS: usize = 16;
const DROP_FRAME_FLAG: u8 = 0b100;
/// The first eight distributed bits say what a packet holds. Up to this, it is LTC, VITC1 or VITC2.
const LAST_TIME_OF_DAY_TYPE: u8 = 2;

/// ATC has labels for no more frames a second than this.
const MOST_LABELS_A_SECOND: u8 = 30;
/// At 29.97, drop-frame leaves out two labels in every minute but each tenth.
const FRAMES_IN_TEN_MINUTES: i64 = 17_982;
const FRAMES_IN_A_SHORT_MINUTE: i64 = 1_798;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timecode {
    pub hours: u8,
    pub minutes: u8,
    pub seconds: u8,
    pub frames: u8,
    pub drop_frame: bool,
}

/// What an ATC packet holds.
#[derive(Debug, PartialEq)]
pub struct Atc {
    pub timecode: Timecode,
    /// DBB1.
    pub payload_type: u8,
}

/// The rate at which timecode counts beside video of `rate`: above 30 frames a second it counts pairs.
pub fn counting_rate(rate: Rate) -> Rate {
    rate.scaled(1, frames_a_label(rate))
}

fn frames_a_label(rate: Rate) -> u32 {
    (rate.as_f64() / f64::from(MOST_LABELS_A_SECOND)).ceil() as u32
}

/// Labels a second.
fn nominal(rate: Rate) -> i64 {
    (rate.as_f64().round() as i64).max(1)
}

impl Timecode {
    /// The first time of day in a run of ANC packets.
    pub fn find(bytes: &[u8]) -> Option<Timecode> {
        let atc = anc::split(bytes).filter(|packet| anc::identifiers(packet) == ATC).filter_map(AncPacket::parse);
        Timecode::among(atc)
    }

    /// The first of these packets that holds a timecode of the pictures, and not user or film data.
    pub(crate) fn among(packets: impl Iterator<Item = AncPacket>) -> Option<Timecode> {
        let mut timecodes = packets.filter_map(|packet| Timecode::from_atc(&packet));
        timecodes.find(|atc| atc.payload_type <= LAST_TIME_OF_DAY_TYPE).map(|atc| atc.timecode)
    }

    pub fn from_atc(packet: &AncPacket) -> Option<Atc> {
        if (packet.did(), packet.sdid()) != ATC {
            return None;
        }
        let words: &[u16; ATC_WORDS] = packet.user_words().try_into().ok()?;
        let nibble = |index: usize| (words[index] >> 4 & 0xF) as u8;

        // The tens share their nibble with flags.
        let number = |units_at: usize, tens_mask: u8, limit: u8| {
            let units = nibble(units_at);
            let value = units + 10 * (nibble(units_at + 2) & tens_mask);
            (units < 10 && value < limit).then_some(value)
        };
        let timecode = Timecode {
            frames: number(0, 0b11, 40)?,
            seconds: number(4, 0b111, 60)?,
            minutes: number(8, 0b111, 60)?,
            hours: number(12, 0b11, 24)?,
            drop_frame: nibble(2) & DROP_FRAME_FLAG != 0,
        };

        let payload_type = (0..8).map(|bit| ((words[bit] >> 3 & 1) as u8) << bit).sum();
        Some(Atc { timecode, payload_type })
    }

    /// An ATC_LTC packet.
    pub fn to_atc(self) -> AncPacket {
        let mut nibbles = [0; ATC_WORDS];
        for (index, value) in [self.frames, self.seconds, self.minutes, self.hours].into_iter().enumerate() {
            nibbles[index * 4] = value % 10;
            nibbles[index * 4 + 2] = value / 10;
        }
        if self.drop_frame {
            nibbles[2] |= DROP_FRAME_FLAG;
        }

        let (did, sdid) = ATC;
        AncPacket::new(did, sdid, nibbles.into_iter().map(|nibble| anc::with_parity(nibble << 4)))
    }

    /// Counts since midnight, where timecode counts at `rate`.
    pub fn count(self, rate: Rate) -> i64 {
        let minutes = i64::from(self.hours) * 60 + i64::from(self.minutes);
        let labels = (minutes * 60 + i64::from(self.seconds)) * nominal(rate) + i64::from(self.frames);
        if !self.drop_frame {
            return labels;
        }

        let dropped_a_minute = nominal(rate) / 15;
        labels - dropped_a_minute * (minutes - minutes / 10)
    }

    /// The inverse of [`Timecode::count`], in drop-frame at 29.97.
    pub fn from_count(count: i64, rate: Rate) -> Timecode {
        Timecode::labelled(count, rate, rate == Rate::hz(30).scaled(1000, 1001))
    }

    /// The inverse of [`Timecode::count`]. Only 29.97 can have `drop_frame`.
    pub fn labelled(mut count: i64, rate: Rate, drop_frame: bool) -> Timecode {
        if drop_frame {
            let tens_of_minutes = count / FRAMES_IN_TEN_MINUTES;
            let further_minutes = (count % FRAMES_IN_TEN_MINUTES - 2).max(0) / FRAMES_IN_A_SHORT_MINUTE;
            count += 2 * (9 * tens_of_minutes + further_minutes);
        }

        let seconds = count / nominal(rate);
        Timecode {
            hours: (seconds / 3600 % 24) as u8,
            minutes: (seconds / 60 % 60) as u8,
            seconds: (seconds % 60) as u8,
            frames: (count % nominal(rate)) as u8,
            drop_frame,
        }
    }

    /// Time since midnight, beside video of `rate`.
    pub fn time_of_day(self, rate: Rate) -> Nanos {
        let counting = counting_rate(rate);
        counting.time_of(self.count(counting))
    }

    /// Reads a label as media files have it, where the frames count up to the video's own rate.
    pub fn of_every_frame(text: &str) -> Option<Timecode> {
        let numbers: Option<Vec<u8>> = text.split([':', ';', '.']).map(|part| part.parse().ok()).collect();
        match numbers?[..] {
            [hours @ ..24, minutes @ ..60, seconds @ ..60, frames] => {
                Some(Timecode { hours, minutes, seconds, frames, drop_frame: text.contains(';') })
            }
            _ => None,
        }
    }

    /// The label that a media file gives to the first frame that has this one in ATC.
    pub fn for_every_frame(self, rate: Rate) -> Timecode {
        Timecode { frames: self.frames.saturating_mul(frames_a_label(rate) as u8), ..self }
    }
}

impl std::str::FromStr for Timecode {
    type Err = String;

    fn from_str(text: &str) -> Result<Timecode, String> {
        let timecode = Timecode::of_every_frame(text).filter(|timecode| timecode.frames < MOST_LABELS_A_SECOND);
        timecode.ok_or_else(|| format!("'{text}' is not a timecode such as 10:00:00:00 (frames count to 29 at most)"))
    }
}

impl fmt::Display for Timecode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Timecode { hours, minutes, seconds, frames, drop_frame } = *self;
        let separator = if drop_frame { ';' } else { ':' };
        write!(f, "{hours:02}:{minutes:02}:{seconds:02}{separator}{frames:02}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drop_frame_skips_two_labels_except_each_tenth_minute() {
        let rate = "29.97".parse().unwrap();
        for (count, label) in
            [(1799, "00:00:59;29"), (1800, "00:01:00;02"), (17_982, "00:10:00;00"), (107_892, "01:00:00;00")]
        {
            let timecode = Timecode::from_count(count, rate);
            assert_eq!((timecode.to_string().as_str(), timecode.count(rate)), (label, count));
            assert_eq!(Timecode::from_atc(&timecode.to_atc()), Some(Atc { timecode, payload_type: 0 }));
        }
    }
}
