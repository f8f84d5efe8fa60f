//! Tells loss from a restart, and counts the laps of the sequence number in an outage.
//!
//! Uncompressed video, sound and JPEG XS send the same number of packets for each tick of the RTP clock. Once that
//! number is known, a packet's timestamp says what its sequence number must be. If the two agree, what lies between
//! was lost, however often the 16 bits wrapped meanwhile. If they don't, the sender has started its numbers anew.
//!
//! Inspect's counts and ingest's sequencer both ask here, so they agree.

use super::{Header, SEQUENCE_LAP, steps_between, ticks_between};
use crate::time::Nanos;

/// Timestamps in a row that must keep to one rate before it is trusted.
const STAMPS_TO_TRUST: u32 = 3;
/// A steady stream may leave its rate once in this many timestamps, as it does at a pause.
const STAMPS_A_LAPSE: u32 = 50;
/// A shorter jump of the sequence number is loss, whatever the timestamps say: the sender may have paused too.
const LONGEST_PLAIN_JUMP: i64 = 100;
/// By how many ticks the rounding of two timestamps can make their distance wrong.
const ROUNDING_TICKS: f64 = 2.0;

/// A packet and its place in the stream: its sequence number, counted on through the wraps.
#[derive(Clone, Copy)]
pub struct Numbered {
    pub index: i64,
    pub header: Header,
    pub arrival: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The packet has this place in the stream.
    At(i64),
    /// Its sequence number doesn't follow from those before.
    Restart,
    /// The timestamps can't say.
    Unknown,
}

/// A stretch of the stream at one rate, from the first packet of one timestamp to that of another.
#[derive(Clone, Copy)]
struct Stretch {
    first: Numbered,
    last: Numbered,
    ticks: i64,
    stamps: u32,
}

/// Where the first packet of a timestamp should be, and how far off that may be.
struct Prediction {
    index: i64,
    error: i64,
}

impl Stretch {
    fn packets(&self) -> i64 {
        self.last.index - self.first.index
    }

    /// Whether the next timestamp's first packet, `ticks` after the last, is where the rate so far puts it.
    #[inline(always)]
    fn keeps_rate(&self, packet: &Numbered, ticks: i64) -> bool {
        if self.stamps == 0 || self.goes_on_exactly(packet, ticks) {
            return true;
        }
        let prediction = self.predict(packet.header.timestamp);
        (packet.index - prediction.index).abs() <= prediction.error
    }

    /// The same with no error at all, as with sound. It takes no division.
    #[inline]
    fn goes_on_exactly(&self, packet: &Numbered, ticks: i64) -> bool {
        i128::from(packet.index - self.last.index) * i128::from(self.ticks)
            == i128::from(ticks) * i128::from(self.packets())
    }

    fn predict(&self, timestamp: u32) -> Prediction {
        let packets_a_tick = self.packets() as f64 / self.ticks as f64;
        let ticks = ticks_between(self.last.header.timestamp, timestamp) as f64;
        let error_ticks = ROUNDING_TICKS * (1.0 + ticks.abs() / self.ticks as f64);
        Prediction {
            index: self.last.index + (ticks * packets_a_tick).round() as i64,
            error: 1 + (error_ticks * packets_a_tick) as i64,
        }
    }
}

#[derive(Default)]
pub struct PacketRate {
    stretch: Option<Stretch>,
    /// The fewest packets from one timestamp's first to another's: more only where first packets were lost.
    packets_a_stamp: i64,
    stamps: u32,
    lapses: u32,
}

impl PacketRate {
    /// Learns from a packet that directly follows one with another timestamp.
    #[inline(always)]
    pub fn add_first_of_timestamp(&mut self, packet: Numbered) {
        self.stamps = self.stamps.saturating_add(1);
        let anew = Stretch { first: packet, last: packet, ticks: 0, stamps: 0 };
        let Some(stretch) = &mut self.stretch else {
            self.stretch = Some(anew);
            return;
        };

        let ticks = ticks_between(stretch.last.header.timestamp, packet.header.timestamp);
        if ticks <= 0 || !stretch.keeps_rate(&packet, ticks) {
            *stretch = anew;
            self.lapses = self.lapses.saturating_add(1);
            return;
        }

        let packets = packet.index - stretch.last.index;
        self.packets_a_stamp = if stretch.stamps == 0 { packets } else { self.packets_a_stamp.min(packets) };
        stretch.last = packet;
        stretch.ticks += ticks;
        stretch.stamps = stretch.stamps.saturating_add(1);
    }

    fn trusted(&self) -> Option<&Stretch> {
        let is_steady = self.lapses <= self.stamps / STAMPS_A_LAPSE;
        self.stretch.as_ref().filter(|stretch| is_steady && stretch.stamps >= STAMPS_TO_TRUST)
    }

    /// Whether a packet with the number after `highest` came too soon for a lap to have gone by, as nearly all do.
    #[inline]
    pub fn rules_out_a_lap(&self, highest: &Numbered, arrival: Nanos) -> bool {
        /// Well below the quarter of a lap that [`PacketRate::judge`] asks for.
        const PACKET_TIMES: i64 = SEQUENCE_LAP / 16;
        let Some(stretch) = &self.stretch else { return true };

        let duration = stretch.last.arrival - stretch.first.arrival;
        let pause = (arrival - highest.arrival).saturating_mul(stretch.packets());
        duration >= stretch.packets() && pause < duration.saturating_mul(PACKET_TIMES)
    }

    /// Places a packet whose timestamp is later than that of `highest`, the packet furthest on so far.
    pub fn judge(&self, highest: &Numbered, header: Header, arrival: Nanos) -> Verdict {
        let Some(stretch) = self.trusted() else { return Verdict::Unknown };
        if ticks_between(highest.header.timestamp, header.timestamp) <= 0 {
            return Verdict::Unknown;
        }

        let steps = steps_between(highest.header.sequence, header.sequence);
        let prediction = stretch.predict(header.timestamp);
        // After a pause, the next number is on the first packet of a picture. After loss it may be on any.
        let follows_whole_picture = steps == 1 && highest.header.marker;
        let into_stamp = if follows_whole_picture { 0 } else { self.packets_a_stamp };
        let possible = prediction.index - prediction.error..=prediction.index + into_stamp + prediction.error;

        let short_way = highest.index + steps;
        let laps = (possible.start() - short_way + SEQUENCE_LAP - 1).div_euclid(SEQUENCE_LAP).max(0);
        let index = short_way + laps * SEQUENCE_LAP;

        // Timestamps that leap while packets keep coming are a step of the sender's clock, not an outage.
        let time_a_packet = (stretch.last.arrival - stretch.first.arrival) / stretch.packets().max(1);
        let outage = time_a_packet.saturating_mul(index - highest.index);
        let had_time = laps == 0 || arrival - highest.arrival >= outage / 4;

        if possible.contains(&index) && index > highest.index && had_time {
            Verdict::At(index)
        } else if steps.abs() <= LONGEST_PLAIN_JUMP {
            Verdict::Unknown
        } else {
            Verdict::Restart
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    /// A stream with `per_stamp` packets under each timestamp, and a timestamp every `ticks` and `period`.
    struct Stream {
        per_stamp: i64,
        ticks: i64,
        period: Nanos,
    }

    const SOUND: Stream = Stream { per_stamp: 1, ticks: 48, period: MILLISECOND };
    const VIDEO: Stream = Stream { per_stamp: 4320, ticks: 1800, period: 20 * MILLISECOND };

    impl Stream {
        fn packet(&self, index: i64) -> Numbered {
            let header = Header {
                sequence: index as u16,
                timestamp: (index / self.per_stamp * self.ticks) as u32,
                marker: self.per_stamp > 1 && (index + 1) % self.per_stamp == 0,
                ..Header::default()
            };
            Numbered { index, header, arrival: index * self.period / self.per_stamp }
        }

        /// Judges what would be packet `index`, with this sequence number, after ten timestamps.
        fn judge(&self, index: i64, sequence: i64) -> Verdict {
            let mut rate = PacketRate::default();
            for stamp in 1..10 {
                rate.add_first_of_timestamp(self.packet(stamp * self.per_stamp));
            }
            let packet = self.packet(index);
            let header = Header { sequence: sequence as u16, ..packet.header };
            rate.judge(&self.packet(10 * self.per_stamp - 1), header, packet.arrival)
        }
    }

    #[test]
    fn an_outage_of_whole_laps_is_counted_from_the_timestamps() {
        for index in [10 + 65_536, 10 + 3 * 65_536, 40_000] {
            assert_eq!(SOUND.judge(index, index), Verdict::At(index));
        }
        assert_eq!(VIDEO.judge(300_000, 300_000), Verdict::At(300_000));
    }

    #[test]
    fn numbers_that_the_timestamps_do_not_explain_are_a_restart() {
        assert_eq!(SOUND.judge(310, 15_346), Verdict::Restart);
        assert_eq!(SOUND.judge(310, 60_000), Verdict::Restart);
        assert_eq!(VIDEO.judge(25 * 4320, 7), Verdict::Restart);
    }

    #[test]
    fn a_pause_is_neither() {
        assert_eq!(SOUND.judge(5000, 10), Verdict::Unknown);
        for pictures in 11..100 {
            assert_eq!(VIDEO.judge(pictures * 4320, 43_200), Verdict::Unknown, "{pictures}");
        }
    }
}
