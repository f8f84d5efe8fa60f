//! Counts the RTP packets that come on each ST 2022-7 leg, and those that don't, by their sequence numbers.
//!
//! A packet counts as lost only when it has had time to come late, so the counts never fall.

use super::job::Reporter;
use super::meter::{Intake, LegIntake};
use crate::io::network::Counts;
use crate::io::{clock, lock};
use crate::time::{MILLISECOND, Nanos};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

/// How far behind the newest a packet may come. Sequence numbers have 16 bits, so this is all that can be told.
const WINDOW: u64 = 1 << 15;
/// Of reordering, and of one leg behind the other.
const LONGEST_DELAY: Nanos = 450 * MILLISECOND;
/// So many packets in a row from behind the window are from a sender that has started again.
const RESTART_PACKETS: u32 = 16;

/// The fields of an RTP header that tell one packet from another (RFC 3550 section 5.1).
///
/// ```text
///  0                   1                   2                   3
/// |V=2|P|X|  CC   |M|     PT      |       sequence number         |
/// |                           timestamp                           |
/// |                             SSRC                              |
/// ```
#[derive(Clone, Copy, PartialEq)]
pub struct PacketId {
    pub sequence: u16,
    timestamp: [u8; 4],
    ssrc: [u8; 4],
}

impl PacketId {
    pub fn of(packet: &[u8]) -> Option<PacketId> {
        let ([start, timestamp, ssrc, ..], _) = packet.as_chunks::<4>() else { return None };
        let sequence = u16::from_be_bytes([start[2], start[3]]);
        (start[0] >> 6 == 2).then_some(PacketId { sequence, timestamp: *timestamp, ssrc: *ssrc })
    }
}

struct LossCounter {
    ssrc: Option<[u8; 4]>,
    /// Sequence numbers, extended to 64 bits, of which it is not settled yet whether they are lost.
    open: std::ops::Range<u64>,
    /// Whether each of those has come, by its remainder of [`WINDOW`].
    has_come: Vec<bool>,
    /// The end of `open` as it was at `marked_at`.
    mark: u64,
    marked_at: Nanos,
    from_behind: u32,
    lost: u64,
}

impl LossCounter {
    fn new() -> LossCounter {
        let has_come = vec![false; WINDOW as usize];
        LossCounter { ssrc: None, open: 0..0, has_come, mark: 0, marked_at: 0, from_behind: 0, lost: 0 }
    }

    fn settle_before(&mut self, end: u64) {
        while self.open.start < end {
            let has_come = std::mem::take(&mut self.has_come[(self.open.start % WINDOW) as usize]);
            self.lost += u64::from(!has_come);
            self.open.start += 1;
        }
    }

    fn start_again(&mut self, packet: PacketId) {
        self.settle_before(self.open.end);
        let number = (self.open.end + 1).next_multiple_of(2 * WINDOW) + u64::from(packet.sequence);
        self.open = number..number;
        self.ssrc = Some(packet.ssrc);
    }

    fn note(&mut self, packet: PacketId) {
        if self.ssrc != Some(packet.ssrc) || self.from_behind >= RESTART_PACKETS {
            self.start_again(packet);
        }
        let step = packet.sequence.wrapping_sub(self.open.end as u16) as i16;
        let number = self.open.end.saturating_add_signed(step.into());
        if number < self.open.start {
            self.from_behind += 1;
            return;
        }

        self.from_behind = 0;
        self.open.end = self.open.end.max(number + 1);
        self.settle_before(self.open.end.saturating_sub(WINDOW));
        self.has_come[(number % WINDOW) as usize] = true;
    }

    fn lost(&mut self, now: Nanos) -> u64 {
        if now - self.marked_at >= LONGEST_DELAY {
            self.settle_before(self.mark);
            self.mark = self.open.end;
            self.marked_at = now;
        }
        self.lost
    }
}

struct Leg {
    datagrams: u64,
    loss: LossCounter,
}

struct Arrivals {
    legs: Vec<Leg>,
    /// Of two legs together.
    merged: Option<LossCounter>,
}

impl Arrivals {
    fn new(legs: usize) -> Arrivals {
        Arrivals {
            legs: (0..legs).map(|_| Leg { datagrams: 0, loss: LossCounter::new() }).collect(),
            merged: (legs > 1).then(LossCounter::new),
        }
    }

    fn note(&mut self, leg: usize, datagram: &[u8]) {
        let Some(leg) = self.legs.get_mut(leg) else { return };
        leg.datagrams += 1;

        let Some(packet) = PacketId::of(datagram) else { return };
        leg.loss.note(packet);
        if let Some(merged) = &mut self.merged {
            merged.note(packet);
        }
    }

    fn read(&mut self, now: Nanos) -> Intake {
        let mut intake = Intake::default();
        for (counts, leg) in intake.legs.iter_mut().zip(&mut self.legs) {
            *counts = LegIntake { datagrams: leg.datagrams, lost: leg.loss.lost(now) };
        }
        intake.lost = self.merged.as_mut().map_or(intake.legs[0].lost, |merged| merged.lost(now));
        intake
    }
}

/// Has the job's meter follow what its sockets take. With no `legs`, loss is left to the link that they belong to.
pub fn watch(counts: Arc<Counts>, legs: usize, reporter: &Reporter) {
    let arrivals = Arc::new(Mutex::new(Arrivals::new(legs)));
    let tapped = arrivals.clone();
    drop(counts.tap.set(Box::new(move |leg, datagram| lock(&tapped).note(leg, datagram))));

    reporter.meter().follow_intake(move || Intake {
        datagrams: counts.datagrams.load(Relaxed),
        ignored: counts.ignored.load(Relaxed),
        overruns: counts.overruns.load(Relaxed),
        recovered: counts.recovered.load(Relaxed),
        ..lock(&arrivals).read(clock::now())
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::SECOND;

    fn packet(sequence: u32, ssrc: u8) -> [u8; 12] {
        let [_, _, high, low] = sequence.to_be_bytes();
        [0x80, 96, high, low, 0, 0, 0, 0, 0, 0, 0, ssrc]
    }

    fn settled(arrivals: &mut Arrivals) -> Intake {
        arrivals.read(SECOND);
        arrivals.read(2 * SECOND)
    }

    #[test]
    fn only_what_both_legs_lack_is_lost_and_a_late_packet_is_not() {
        let mut arrivals = Arrivals::new(2);
        for sequence in 65_000..165_000 {
            if sequence % 1000 != 7 && sequence != 164_990 {
                arrivals.note(0, &packet(sequence, 1));
            }
            if sequence != 70_007 {
                arrivals.note(1, &packet(sequence, 1));
            }
        }
        arrivals.note(0, &packet(164_990, 1));

        let intake = settled(&mut arrivals);
        assert_eq!([intake.legs[0].lost, intake.legs[1].lost, intake.lost], [100, 1, 1]);
        assert_eq!(intake.legs[0].datagrams, 99_900);
    }

    #[test]
    fn a_sender_that_starts_again_has_lost_nothing() {
        let mut arrivals = Arrivals::new(1);
        for (first, ssrc) in [(5000, 1), (20_000, 2), (0, 2)] {
            (first..first + 100).for_each(|sequence| arrivals.note(0, &packet(sequence, ssrc)));
        }
        arrivals.note(0, &packet(101, 2));
        assert_eq!(settled(&mut arrivals).lost, 1);
    }
}
