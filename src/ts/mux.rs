//! A constant-rate multiplex of one program. Each packet slot goes to the PES packet that is due first.

use super::decoder::{Decoder, Intake, MOST_HELD, packets_for, time_to_send};
use super::{NULL_PID, PACKET, SYNC, psi};
use crate::codec::Capacity;
use crate::error::Result;
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::collections::VecDeque;

const PMT_PID: u16 = 0x1000;
const FIRST_PID: u16 = 0x100;
const TABLE_INTERVAL: Nanos = 100 * MILLISECOND;
const PCR_INTERVAL: Nanos = 30 * MILLISECOND;
/// A packet then takes 5 ms, which keeps PCRs within 40 ms.
pub const MIN_RATE: u64 = 300_000;
const PACKET_BITS: i128 = PACKET as i128 * 8;

#[derive(Clone, PartialEq)]
pub struct Declared {
    pub stream_type: u8,
    pub descriptors: Vec<u8>,
}

pub struct Outgoing {
    /// It may be sent from the first time, and must be by the second.
    pub window: (Nanos, Nanos),
    pub is_key: bool,
    pub bytes: Vec<u8>,
    intake: Option<Intake>,
}

impl Outgoing {
    /// Times are on the system clock. It may leave `advance` before it is decoded.
    pub fn pes(stream_id: u8, (pts, dts): (Nanos, Nanos), advance: Nanos, is_key: bool, parts: &[&[u8]]) -> Outgoing {
        let stamp = |prefix: u8, time: Nanos| {
            let ticks = crate::time::Rate::KHZ_90.nearest_index(time);
            [
                prefix << 4 | (ticks >> 29) as u8 & 0xE | 1,
                (ticks >> 22) as u8,
                (ticks >> 14) as u8 | 1,
                (ticks >> 7) as u8,
                (ticks << 1) as u8 | 1,
            ]
        };
        let stamps = if pts == dts { stamp(2, pts).to_vec() } else { [stamp(3, pts), stamp(1, dts)].concat() };
        let length = u16::try_from(3 + stamps.len() + parts.iter().map(|part| part.len()).sum::<usize>()).unwrap_or(0);
        let mut bytes = [
            &[0, 0, 1, stream_id][..],
            &length.to_be_bytes(),
            &[0x84, if pts == dts { 0x80 } else { 0xC0 }, stamps.len() as u8],
            &stamps,
        ]
        .concat();
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        Outgoing { window: (dts - advance, dts), is_key, bytes, intake: None }
    }

    fn packets(&self) -> u64 {
        packets_for(self.bytes.len())
    }
}

#[derive(Default)]
struct Queue {
    pid: u16,
    counter: u8,
    waiting: VecDeque<Outgoing>,
    sent: usize,
    decoder: Decoder,
    /// When the decoder's transport buffer is empty, and the time that each packet adds to that.
    drained: Option<Nanos>,
    gap: Nanos,
}

impl Queue {
    /// Whether the next packet would overflow the decoder. A deadline comes first.
    fn must_wait(&self, pes: &Outgoing, now: Nanos) -> bool {
        pes.intake.as_ref().is_some_and(|intake| {
            let left = (pes.bytes.len() - self.sent).div_ceil(184) as Nanos;
            pes.window.1 - now > (left + 1) * intake.gap
                && !intake.takes((self.sent + 184).min(pes.bytes.len()), self.drained.unwrap_or(now), now)
        })
    }

    fn write(&mut self, pcr: Option<i128>, has_payload: bool, now: Nanos) -> [u8; PACKET] {
        self.gap = self.waiting.front().map_or(self.gap, |pes| pes.intake.as_ref().map_or(0, |intake| intake.gap));
        self.drained = Some(self.drained.map_or(now, |time| time.max(now)) + self.gap);
        let front = self.waiting.front().filter(|_| has_payload);
        let (rest, starts) = front.map_or((&[][..], false), |front| (&front.bytes[self.sent..], self.sent == 0));
        let flags = ((starts && front.is_some_and(|front| front.is_key)) as u8) << 6 | (pcr.is_some() as u8) << 4;
        let length = rest.len().min(184 - 2 * (flags != 0) as usize - 6 * pcr.is_some() as usize);
        let mut packet = [0xFF; PACKET];
        self.counter = (self.counter + (length > 0) as u8) & 0xF;
        let control = ((length < 184) as u8) << 5 | ((length > 0) as u8) << 4 | self.counter;
        packet[..6].copy_from_slice(&[
            SYNC,
            (starts as u8) << 6 | (self.pid >> 8) as u8,
            self.pid as u8,
            control,
            183u8.wrapping_sub(length as u8),
            flags,
        ]);
        if let Some(ticks) = pcr {
            let field =
                (ticks.div_euclid(300).rem_euclid(1 << 33) as u64) << 15 | 0x7E00 | ticks.rem_euclid(300) as u64;
            packet[6..12].copy_from_slice(&field.to_be_bytes()[2..]);
        }
        packet[PACKET - length..].copy_from_slice(&rest[..length]);
        self.sent += length;
        if length > 0 && length == rest.len() {
            self.waiting.pop_front();
            self.sent = 0;
        }
        packet
    }
}

pub struct Multiplexer {
    declared: Vec<Declared>,
    version: u8,
    /// The PAT, the PMT, then the streams.
    queues: Vec<Queue>,
    /// Bits a second; 0 until it is set.
    pub rate: u64,
    /// The time of packet 0 at this rate, and the number of the next.
    origin: Nanos,
    slot: i128,
    tables_due: Nanos,
    pcr_due: Nanos,
    pub queued_bytes: usize,
    /// The most that a PES packet has ended after its decode time.
    pub lateness: Nanos,
}

impl Multiplexer {
    pub fn new() -> Multiplexer {
        let queues = [0, PMT_PID].map(|pid| Queue { pid, counter: 0xF, ..Queue::default() }).into();
        Multiplexer {
            declared: Vec::new(),
            version: 0x1F,
            queues,
            rate: 0,
            origin: 0,
            slot: 0,
            tables_due: Nanos::MIN,
            pcr_due: Nanos::MIN,
            queued_bytes: 0,
            lateness: 0,
        }
    }

    /// Sets or adds a stream of the program. The first one's PID carries the PCR.
    pub fn declare(&mut self, stream: usize, declared: Declared) {
        if stream == self.declared.len() {
            self.queues.push(Queue { pid: FIRST_PID + stream as u16, counter: 0xF, ..Queue::default() });
            self.declared.push(declared);
        } else if std::mem::replace(&mut self.declared[stream], declared) == self.declared[stream] {
            return;
        }
        (self.version, self.tables_due) = (if self.rate == 0 { 0 } else { self.version.wrapping_add(1) }, Nanos::MIN);
    }

    pub fn streams(&self) -> usize {
        self.declared.len()
    }

    /// Tells whether it can be kept to a decoder of that `capacity`. If not, it goes as early as it may.
    pub fn queue(&mut self, stream: usize, mut pes: Outgoing, capacity: Option<Capacity>) -> bool {
        let queue = &mut self.queues[2 + stream];
        pes.intake = capacity.and_then(|capacity| queue.decoder.plan(capacity, pes.window, pes.bytes.len()));
        let fits = capacity.is_none() || pes.intake.is_some();
        if !fits {
            let in_its_way = queue.waiting.iter_mut().rev().take_while(|earlier| earlier.window.1 > pes.window.0);
            in_its_way.take(MOST_HELD).for_each(|earlier| earlier.intake = None);
        }
        self.queued_bytes += pes.bytes.len();
        queue.waiting.push_back(pes);
        fits
    }

    fn waiting(&self) -> impl Iterator<Item = &Outgoing> {
        self.queues[2..].iter().flat_map(|queue| &queue.waiting)
    }

    /// The least rate at which all that is queued is on time, tables and PCRs included.
    pub fn rate_needed(&self) -> u64 {
        let keeps_up = |queue: &Queue, rate: u64| {
            let end = |free: Nanos, pes: &Outgoing| {
                let (start, length) = (free.max(pes.window.0), pes.bytes.len());
                match &pes.intake {
                    Some(intake) => intake.end(start, length, rate),
                    None => start + time_to_send(length, rate),
                }
            };
            queue
                .waiting
                .iter()
                .try_fold(Nanos::MIN, |free, pes| Some(end(free, pes)).filter(|&end| end <= pes.window.1))
                .is_some()
        };
        let mean = |queue: &Queue| {
            let span = queue
                .waiting
                .back()
                .zip(queue.waiting.front())
                .map_or(0, |(last, first)| last.window.1 - first.window.1);
            let bits = queue.waiting.iter().skip(1).map(Outgoing::packets).sum::<u64>() as i128 * PACKET_BITS;
            (bits * SECOND as i128 / span.max(100 * MILLISECOND) as i128) as u64
        };
        let needed = |queue: &Queue| {
            std::iter::successors(Some(mean(queue).max(20_000)), |rate| Some(rate + rate / 16))
                .take(250)
                .find(|&rate| keeps_up(queue, rate))
        };
        100_000 + self.queues[2..].iter().filter_map(needed).sum::<u64>()
    }

    pub fn now(&self) -> Nanos {
        self.origin + (self.slot * PACKET_BITS * SECOND as i128 / self.rate.max(1) as i128) as Nanos
    }

    /// The time of the next packet, at 27 MHz.
    fn pcr(&self) -> i128 {
        (self.origin as i128 * 27 * self.rate as i128 + self.slot * PACKET_BITS * 27 * SECOND as i128)
            .div_euclid(1000 * self.rate as i128)
    }

    pub fn set_rate(&mut self, rate: u64) {
        let start = self.waiting().map(|pes| pes.window.0 - 10 * MILLISECOND).min().unwrap_or_default();
        (self.origin, self.slot, self.rate) = (if self.rate == 0 { start } else { self.now() }, 0, rate.max(MIN_RATE));
    }

    fn queue_tables(&mut self) {
        let entry = |(declared, pid): (&Declared, u16)| {
            [
                &[declared.stream_type][..],
                &(0xE000 | pid).to_be_bytes(),
                &(0xF000 | declared.descriptors.len() as u16).to_be_bytes(),
                &declared.descriptors,
            ]
            .concat()
        };
        let pmt: Vec<u8> = (0xE000 | FIRST_PID)
            .to_be_bytes()
            .into_iter()
            .chain([0xF0, 0])
            .chain(self.declared.iter().zip(FIRST_PID..).flat_map(entry))
            .collect();
        let pat = [[0, 1], (0xE000 | PMT_PID).to_be_bytes()].concat();
        for (queue, mut bytes) in
            self.queues.iter_mut().zip([psi::section(0, 0, &pat), psi::section(2, self.version, &pmt)])
        {
            bytes.resize(bytes.len().next_multiple_of(184), 0xFF);
            self.queued_bytes += bytes.len();
            queue.waiting.push_back(Outgoing { window: (Nanos::MIN, Nanos::MIN), is_key: false, bytes, intake: None });
        }
    }

    /// Writes the packets before system time `limit`; with none, until all that is queued has gone.
    pub fn write(
        &mut self,
        limit: Option<Nanos>,
        out: &mut dyn FnMut(Nanos, &[u8; PACKET]) -> Result<()>,
    ) -> Result<()> {
        while !self.declared.is_empty() && limit.map_or(self.queued_bytes > 0, |limit| self.now() < limit) {
            let now = self.now();
            if now >= self.tables_due {
                self.tables_due = now + TABLE_INTERVAL;
                self.queue_tables();
            }
            let due = |(index, queue): (usize, &Queue)| {
                queue
                    .waiting
                    .front()
                    .filter(|pes| pes.window.0 <= now && !queue.must_wait(pes, now))
                    .map(|pes| (pes.window.1, index, pes.bytes.len()))
            };
            let next = self.queues.iter().enumerate().filter_map(due).min();
            let packet =
                if now >= self.pcr_due && (self.pcr_due > Nanos::MIN || next.is_none_or(|(_, index, _)| index >= 2)) {
                    self.pcr_due = now + PCR_INTERVAL;
                    let ticks = self.pcr();
                    self.queues[2].write(Some(ticks), false, now)
                } else if let Some((deadline, index, length)) = next {
                    // H.222.0 2.4.3.5: on the PCR's PID, only a packet with a PCR may mark a random access point.
                    let pcr = (index == 2 && self.queues[2].sent == 0 && self.queues[2].waiting[0].is_key)
                        .then(|| self.pcr());
                    let packet = self.queues[index].write(pcr, true, now);
                    if self.queues[index].sent == 0 {
                        self.queued_bytes -= length;
                        self.lateness = self.lateness.max(if index >= 2 { now - deadline } else { 0 });
                    }
                    packet
                } else {
                    let mut null = [0xFF; PACKET];
                    null[..4].copy_from_slice(&[SYNC, (NULL_PID >> 8) as u8, NULL_PID as u8, 0x10]);
                    null
                };
            self.slot += 1;
            out(now, &packet)?;
        }
        Ok(())
    }
}
