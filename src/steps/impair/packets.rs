//! Faults in a capture. Packets wait here until no later one can come before them.

use super::dice::Dice;
use super::{Fault, Faults, Log, LogLine, Target};
use crate::error::{Result, unsupported};
use crate::time::Nanos;
use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

/// Packets that may wait out a delay: a second of UHD.
const MOST_DELAYED_BYTES: usize = 1536 << 20;
const BOOKKEEPING_BYTES: usize = 64;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Captured {
    pub bytes: Vec<u8>,
    pub wire_length: u32,
}

/// A packet that faults may hit.
pub struct Victim {
    /// In the capture.
    pub number: u64,
    pub time: Nanos,
    pub destination: SocketAddr,
    /// How much later its whole stream is to come.
    pub skew: Nanos,
    pub frame: Captured,
}

/// Packets leave by time, and at one time in the order in which they were queued.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Departure {
    time: Nanos,
    turn: u64,
}

struct Stream {
    last_time: Nanos,
    /// It waits for the stream's next packet to pass.
    overtaken: Option<Captured>,
}

pub type Write<'a> = dyn FnMut(Nanos, Captured) -> Result<()> + 'a;

pub struct PacketImpairer {
    dice: Dice,
    delayed: BTreeMap<Departure, Captured>,
    delayed_bytes: usize,
    turns: u64,
    streams: HashMap<SocketAddr, Stream>,
}

impl PacketImpairer {
    pub fn new(faults: Faults) -> PacketImpairer {
        PacketImpairer {
            dice: Dice::new(faults),
            delayed: BTreeMap::new(),
            delayed_bytes: 0,
            turns: 0,
            streams: HashMap::new(),
        }
    }

    /// Queues a packet unharmed.
    pub fn pass(&mut self, time: Nanos, frame: Captured) {
        self.turns += 1;
        self.delayed_bytes += frame.bytes.len() + BOOKKEEPING_BYTES;
        self.delayed.insert(Departure { time, turn: self.turns }, frame);
    }

    pub fn impair(&mut self, victim: Victim, log: &mut Log) -> Result<()> {
        let target = Target::Packet { packet: victim.number, dst: victim.destination };
        let mut note = |fault| log(LogLine { target, fault });
        let fate = self.dice.throw();
        let drift = self.dice.drift_at(victim.time);
        if fate.is_dropped {
            return note(Fault::Drop);
        }

        // Jitter queues a stream's packets behind each other; only --reorder changes their order.
        let stream =
            self.streams.entry(victim.destination).or_insert(Stream { last_time: Nanos::MIN, overtaken: None });
        let time = stream.last_time.max(victim.time + drift + victim.skew + fate.delay);
        stream.last_time = time;
        if fate.is_overtaken && stream.overtaken.is_none() {
            stream.overtaken = Some(victim.frame);
            return note(Fault::Reorder);
        }

        let overtaken = stream.overtaken.take();
        if fate.is_duplicated {
            self.pass(time, victim.frame.clone());
            note(Fault::Duplicate)?;
        }
        self.pass(time, victim.frame);
        if let Some(frame) = overtaken {
            self.pass(time, frame);
        }
        Ok(())
    }

    /// Gives out the packets that none from `now` on can come before.
    pub fn release(&mut self, now: Nanos, write: &mut Write) -> Result<()> {
        // A sender that runs fast makes later packets come earlier.
        self.release_until(now + self.dice.drift_so_far(now).min(0), write)?;
        if self.delayed_bytes > MOST_DELAYED_BYTES {
            return Err(unsupported!("more than 1.5 GiB of packets would wait out that delay"));
        }
        Ok(())
    }

    pub fn finish(&mut self, write: &mut Write) -> Result<()> {
        let waiting = self.streams.drain().filter_map(|(_, stream)| Some((stream.last_time, stream.overtaken?)));
        let mut waiting: Vec<_> = waiting.collect();
        // A hash map's order differs from run to run.
        waiting.sort();
        for (time, frame) in waiting {
            self.pass(time, frame);
        }
        self.release_until(Nanos::MAX, write)
    }

    fn release_until(&mut self, limit: Nanos, write: &mut Write) -> Result<()> {
        while let Some(first) = self.delayed.first_entry()
            && first.key().time <= limit
        {
            let (departure, frame) = first.remove_entry();
            self.delayed_bytes -= frame.bytes.len() + BOOKKEEPING_BYTES;
            write(departure.time, frame)?;
        }
        Ok(())
    }
}
