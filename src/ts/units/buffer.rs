//! A stretch of an elementary stream, which remembers where each PES packet started in it.

use super::AccessUnit;
use crate::codec::annexb;
use crate::time::Nanos;
use crate::ts::Timestamps;
use crate::ts::demux::{Pes, Scan};
use std::collections::VecDeque;

struct PesStart {
    /// In the buffer's bytes.
    at: usize,
    packet: u64,
    /// Until a unit takes them.
    times: Option<Timestamps>,
}

#[derive(Default)]
pub struct StreamBuffer {
    bytes: Vec<u8>,
    /// What is before this has been taken.
    start: usize,
    /// Only while `bytes` are those of one PES packet.
    scan: Option<Scan>,
    pes_starts: VecDeque<PesStart>,
    pid: u16,
    arrival: Nanos,
    has_lost: bool,
    /// A unit was taken since the start or the last loss, so the next one should follow it at once.
    pub is_in_step: bool,
    pub stray_bytes: u64,
}

impl StreamBuffer {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// Where the first start code that begins at `from` or later ends, in [`StreamBuffer::bytes`].
    pub fn next_start(&self, from: usize) -> Option<usize> {
        match &self.scan {
            Some(scan) => Some(scan.next_start(self.start + from)? - self.start),
            None => Some(from + annexb::next_start(&self.bytes()[from..])?),
        }
    }

    pub fn push(&mut self, pes: Pes) {
        self.pid = pes.pid;
        self.arrival = pes.arrival;
        self.has_lost |= pes.after_loss;

        let Pes { packet, times, .. } = pes;
        if self.bytes().is_empty() {
            // The usual case takes the PES packet's own memory.
            self.pes_starts.clear();
            self.pes_starts.push_back(PesStart { at: pes.start, packet, times });
            self.start = pes.start;
            self.bytes = pes.bytes;
            self.scan = pes.scan;
        } else if !pes.payload().is_empty() {
            self.scan = None;
            self.compact();
            self.pes_starts.push_back(PesStart { at: self.bytes.len(), packet, times });
            self.bytes.extend_from_slice(pes.payload());
        }
    }

    fn compact(&mut self) {
        if self.start == 0 {
            return;
        }
        self.forget_passed_starts();
        self.bytes.drain(..self.start);
        for pes in &mut self.pes_starts {
            pes.at = pes.at.saturating_sub(self.start);
        }
        self.start = 0;
    }

    /// Leaves the PES packet in which the buffer starts as the first.
    fn forget_passed_starts(&mut self) {
        while self.pes_starts.get(1).is_some_and(|next| next.at <= self.start) {
            self.pes_starts.pop_front();
        }
    }

    /// Drops bytes that belong to no unit.
    pub fn skip(&mut self, count: usize) {
        if self.is_in_step {
            let is_padding = |byte: &&u8| matches!(byte, 0 | 0xFF);
            self.stray_bytes += self.bytes()[..count].iter().filter(|byte| !is_padding(byte)).count() as u64;
        }
        self.start += count;
    }

    /// Drops what is held, which lacks its end.
    pub fn note_loss(&mut self) {
        self.start = self.bytes.len();
        self.has_lost = true;
        self.is_in_step = false;
    }

    /// A whole PES packet has gone past the empty buffer as a unit, and has told of any loss itself.
    pub fn note_bypass(&mut self) {
        self.has_lost = false;
        self.is_in_step = true;
    }

    /// Takes the next `length` bytes as a unit. Its times are those of the PES packet in which it starts, or else of
    /// one that starts within its first `head` bytes, unless an earlier unit has taken them.
    pub fn take(&mut self, length: usize, head: usize) -> AccessUnit {
        self.forget_passed_starts();
        let packet = self.pes_starts.front().map_or(0, |pes| pes.packet);
        let end_of_head = self.start + head;
        let times = self.pes_starts.iter_mut().take_while(|pes| pes.at <= end_of_head).find_map(|pes| pes.times.take());

        let is_all = length == self.bytes().len() && self.start <= length;
        let scan = if is_all { self.scan.take() } else { None };
        let checksum = scan.filter(|scan| scan.start == self.start).map(|scan| scan.checksum);
        let (bytes, start) = if is_all {
            (std::mem::take(&mut self.bytes), std::mem::take(&mut self.start))
        } else {
            self.start += length;
            (self.bytes[self.start - length..self.start].to_vec(), 0)
        };

        self.is_in_step = true;
        let after_loss = std::mem::take(&mut self.has_lost);
        let arrival = self.arrival;
        AccessUnit {
            pid: self.pid,
            packet,
            arrival,
            times,
            after_loss,
            bytes,
            start,
            checksum,
            ..AccessUnit::default()
        }
    }
}
