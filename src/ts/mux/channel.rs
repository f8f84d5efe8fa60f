//! What waits to be sent on one PID, and the decoder that it goes to.

use super::Outgoing;
use super::decoder::{Decoder, MOST_HELD, packets_for, time_to_send};
use super::slots::Slots;
use crate::codec::Capacity;
use crate::prefetch::prefetch_ahead;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::ts::adaptation::PacketHead;
use crate::ts::{PACKET, PAYLOAD};
use std::collections::VecDeque;

const LEAST_BIT_RATE: u64 = 20_000;
/// The search for a rate takes steps of a sixteenth, and this many reach far beyond any link.
const RATE_STEPS: usize = 250;

pub struct Channel {
    pub pid: u16,
    /// When its next PCR must go, if a program has its clock here.
    pub pcr_due: Option<Nanos>,
    pub waiting: VecDeque<Outgoing>,
    /// Of the last packet with a payload.
    counter: u8,
    /// Of the first that waits.
    sent_bytes: usize,
    decoder: Decoder,
    /// When the decoder's transport buffer is empty, and the time that each packet adds to that.
    drained: Nanos,
    gap: Nanos,
}

impl Channel {
    pub fn new(pid: u16) -> Channel {
        Channel {
            pid,
            pcr_due: None,
            waiting: VecDeque::new(),
            counter: 0xF,
            sent_bytes: 0,
            decoder: Decoder::default(),
            drained: Nanos::MIN,
            gap: 0,
        }
    }

    /// Tells whether it can be kept to a decoder of that `capacity`. If not, it goes as early as it may.
    pub fn queue(&mut self, mut pes: Outgoing, capacity: Option<Capacity>) -> bool {
        pes.intake = capacity.and_then(|capacity| self.decoder.plan(capacity, pes.window, pes.length));
        let fits = capacity.is_none() || pes.intake.is_some();
        if !fits {
            let in_its_way = self.waiting.iter_mut().rev().take_while(|earlier| earlier.window.due > pes.window.opens);
            in_its_way.take(MOST_HELD).for_each(|earlier| earlier.intake = None);
        }
        self.waiting.push_back(pes);
        fits
    }

    /// The deadline of what it could send now.
    pub fn next_due(&self, now: Nanos) -> Option<Nanos> {
        let pes = self.waiting.front()?;
        (pes.window.opens <= now && !self.would_overflow(pes, now)).then_some(pes.window.due)
    }

    /// A deadline comes before the decoder's buffers.
    fn would_overflow(&self, pes: &Outgoing, now: Nanos) -> bool {
        let Some(intake) = &pes.intake else { return false };
        let packets_left = (pes.length - self.sent_bytes).div_ceil(PAYLOAD) as Nanos;
        let has_time = pes.window.due - now > (packets_left + 1) * intake.gap;
        has_time && !intake.takes((self.sent_bytes + PAYLOAD).min(pes.bytes.len()), self.drained.max(now), now)
    }

    fn fill_transport_buffer(&mut self, now: Nanos) {
        if let Some(pes) = self.waiting.front() {
            self.gap = pes.intake.as_ref().map_or(0, |intake| intake.gap);
        }
        self.drained = self.drained.max(now) + self.gap;
    }

    /// A packet with nothing but a PCR.
    pub fn write_pcr(&mut self, pcr: i128, now: Nanos) -> [u8; PACKET] {
        self.fill_transport_buffer(now);
        PacketHead { pid: self.pid, counter: self.counter, pcr: Some(pcr), ..PacketHead::default() }.write(&[])
    }

    /// Writes the next packet of what waits, and gives that PES packet if this was its last.
    #[inline(always)]
    pub fn write(&mut self, slots: &Slots, packet: &mut [u8; PACKET]) -> Option<Outgoing> {
        self.fill_transport_buffer(slots.now);
        let pes = &mut self.waiting[0];
        let descriptors = pes.fields.pop_front().unwrap_or_default();
        let mut head =
            PacketHead { pid: self.pid, counter: self.counter, descriptors: &descriptors, ..PacketHead::default() };
        if !pes.fields.is_empty() {
            head.write_to(packet, &[]);
            return None;
        }

        self.counter = (self.counter + 1) & 0xF;
        head.counter = self.counter;
        head.starts_unit = self.sent_bytes == 0;
        head.is_random_access = head.starts_unit && pes.is_key;
        // H.222.0 2.4.3.5: on the PCR's PID, only a packet with a PCR may mark a random access point.
        if head.is_random_access && self.pcr_due.is_some() {
            head.pcr = Some(slots.pcr());
        }

        let rest = &pes.bytes[self.sent_bytes..];
        let payload = &rest[..rest.len().min(head.room())];
        head.write_to(packet, payload);
        prefetch_ahead(rest, PAYLOAD);
        self.sent_bytes += payload.len();
        if self.sent_bytes < pes.bytes.len() {
            return None;
        }
        self.sent_bytes = 0;
        self.waiting.pop_front()
    }

    /// The deadline of each PES packet that waits, and the packets that it still takes.
    pub fn backlog(&self) -> impl Iterator<Item = (Nanos, u64)> {
        let sent = std::iter::once(self.sent_bytes).chain(std::iter::repeat(0));
        self.waiting.iter().zip(sent).map(|(pes, sent)| (pes.window.due, packets_for(pes.length - sent)))
    }

    /// The least rate of its own at which all that waits is on time.
    pub fn rate_needed(&self) -> Option<u64> {
        let rates = std::iter::successors(Some(self.mean_rate().max(LEAST_BIT_RATE)), |rate| Some(rate + rate / 16));
        rates.take(RATE_STEPS).find(|&rate| self.keeps_up_at(rate))
    }

    fn mean_rate(&self) -> u64 {
        let Some((first, last)) = self.waiting.front().zip(self.waiting.back()) else { return 0 };
        let span = (last.window.due - first.window.due).max(100 * MILLISECOND);
        let packets: u64 = self.waiting.iter().skip(1).map(|pes| packets_for(pes.length)).sum();
        (packets as i128 * PACKET as i128 * 8 * SECOND as i128 / span as i128) as u64
    }

    fn keeps_up_at(&self, rate: u64) -> bool {
        let mut free = Nanos::MIN;
        self.waiting.iter().all(|pes| {
            let start = free.max(pes.window.opens);
            free = match &pes.intake {
                Some(intake) => intake.end(start, pes.length, rate),
                None => start + time_to_send(pes.length, rate),
            };
            free <= pes.window.due
        })
    }
}
