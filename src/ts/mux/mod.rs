//! A constant-rate multiplex. Each packet slot goes to the PES packet that is due first, and all programs share a clock.

mod channel;
mod decoder;
mod outgoing;
mod slots;

pub use outgoing::{Outgoing, PesHeader};

use super::adaptation::PacketHead;
use super::psi::{self, Identity, Program, Section};
use super::{NULL_PID, PACKET, PAYLOAD};
use crate::codec::Capacity;
use crate::error::Result;
use crate::time::{MILLISECOND, Nanos, SECOND};
use channel::Channel;
use slots::Slots;

const TABLE_INTERVAL: Nanos = 100 * MILLISECOND;
/// The SDT goes with one round of tables in this many.
const ROUNDS_AN_SDT: u64 = 10;
const PCR_INTERVAL: Nanos = 30 * MILLISECOND;
/// A packet then takes 5 ms, which keeps PCRs within 40 ms.
pub const MIN_RATE: u64 = 300_000;
/// Of a program's tables and PCRs.
const PROGRAM_BIT_RATE: u64 = 100_000;
const PACKET_BITS: i128 = PACKET as i128 * 8;

/// When something may be sent, on the system clock.
#[derive(Clone, Copy)]
pub struct Window {
    pub opens: Nanos,
    pub due: Nanos,
}

/// For tables, which go before all else.
const AT_ONCE: Window = Window { opens: Nanos::MIN, due: Nanos::MIN };

/// Takes a packet and its system time.
pub type Wire<'a> = dyn FnMut(Nanos, &[u8; PACKET]) -> Result<()> + 'a;

#[derive(Default)]
pub struct Multiplexer {
    programs: Vec<Program>,
    identity: Identity,
    /// Of the PAT, and of the PMTs and the SDT.
    pat_version: u8,
    version: u8,
    /// The PAT's first.
    channels: Vec<Channel>,
    /// Their rate is 0 until it is set.
    slots: Slots,
    /// `None` when they must go now.
    tables_due: Option<Nanos>,
    table_rounds: u64,
    queued_bytes: usize,
    /// The most that a PES packet has ended after its decode time.
    pub lateness: Nanos,
}

impl Multiplexer {
    pub fn rate(&self) -> u64 {
        self.slots.rate
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    fn channel(&mut self, pid: u16) -> &mut Channel {
        let known = self.channels.iter().position(|channel| channel.pid == pid);
        let at = known.unwrap_or_else(|| {
            self.channels.push(Channel::new(pid));
            self.channels.len() - 1
        });
        &mut self.channels[at]
    }

    /// Sets what the tables say. Each program's PMT fits in a section.
    pub fn declare(&mut self, programs: &[Program], identity: Identity) {
        if self.programs == programs {
            return;
        }
        if self.rate() != 0 {
            let is_pat_same = self.programs.iter().map(psi::pat_entry).eq(programs.iter().map(psi::pat_entry));
            self.pat_version = self.pat_version.wrapping_add(u8::from(!is_pat_same));
            self.version = self.version.wrapping_add(1);
        }
        self.programs = programs.to_vec();
        self.identity = identity;
        self.tables_due = None;
        self.table_rounds = 0;

        self.channel(psi::PAT_PID);
        for pcr_pid in programs.iter().filter_map(|program| program.pcr_pid) {
            self.channel(pcr_pid).pcr_due.get_or_insert(Nanos::MIN);
        }
    }

    /// Tells whether it can be kept to a decoder of that `capacity`. If not, it goes as early as it may.
    pub fn queue(&mut self, pid: u16, pes: Outgoing, capacity: Option<Capacity>) -> bool {
        self.queued_bytes += pes.length;
        self.channel(pid).queue(pes, capacity)
    }

    /// Of the tables and the PCRs.
    pub fn overhead(&self) -> u64 {
        PROGRAM_BIT_RATE * self.programs.len() as u64
    }

    /// Before the start: the least rate at which all that is queued is on time.
    pub fn rate_needed(&self) -> u64 {
        let busy = self.channels.iter().filter(|channel| !channel.waiting.is_empty());
        self.overhead() + busy.filter_map(Channel::rate_needed).sum::<u64>()
    }

    /// While it runs: the least rate at which all that is queued can leave between now and its deadline.
    pub fn rate_for_backlog(&self) -> u64 {
        let now = self.now();
        let mut backlog: Vec<(Nanos, u64)> = self.channels.iter().flat_map(Channel::backlog).collect();
        backlog.sort_unstable();

        let mut packets = 0;
        let mut needed = 0;
        for (due, own_packets) in backlog {
            packets += own_packets;
            if due > now {
                let time_left = (due - now).max(10 * MILLISECOND);
                needed = needed.max(packets as i128 * PACKET_BITS * SECOND as i128 / time_left as i128);
            }
        }
        self.overhead() + needed as u64
    }

    /// The system time of the next packet.
    pub fn now(&self) -> Nanos {
        self.slots.now
    }

    /// When the first of what is queued may leave.
    pub fn first_opening(&self) -> Option<Nanos> {
        self.channels.iter().flat_map(|channel| &channel.waiting).map(|pes| pes.window.opens).min()
    }

    /// Starts the multiplex at system time `start`, or changes its rate from there on.
    pub fn set_rate(&mut self, rate: u64, start: Nanos) {
        self.slots = Slots::new(rate.max(MIN_RATE), start);
    }

    fn queue_tables(&mut self) {
        let section = |table_id, id, version, body: &[u8]| {
            Section { table_id, id, version, number: 0, last_number: 0, body }.to_bytes()
        };
        let pat: Vec<u8> = self.programs.iter().flat_map(psi::pat_entry).collect();
        let mut tables = vec![(psi::PAT_PID, section(psi::PAT_TABLE_ID, self.identity.stream, self.pat_version, &pat))];
        for program in &self.programs {
            let body = psi::pmt_body(program);
            tables.push((program.pmt_pid, section(psi::PMT_TABLE_ID, program.number, self.version, &body)));
        }

        if self.table_rounds.is_multiple_of(ROUNDS_AN_SDT) {
            let named: Vec<&Program> = self.programs.iter().filter(|program| !program.service.is_empty()).collect();
            for (number, program) in named.iter().enumerate() {
                let sdt = Section {
                    table_id: psi::SDT_TABLE_ID,
                    id: self.identity.stream,
                    version: self.version,
                    number: number as u8,
                    last_number: (named.len() - 1) as u8,
                    body: &psi::sdt_body(self.identity.network, program),
                };
                tables.push((psi::SDT_PID, sdt.to_bytes()));
            }
        }
        self.table_rounds += 1;

        for (pid, bytes) in tables {
            self.queue(pid, Outgoing::section(&bytes, AT_ONCE), None);
        }
    }

    /// Writes the packets before system time `limit`; with none, until all that is queued has gone.
    pub fn write(&mut self, limit: Option<Nanos>, wire: &mut Wire) -> Result<()> {
        let mut packet = [0; PACKET];
        while !self.programs.is_empty() {
            let now = self.now();
            if limit.map_or(self.queued_bytes == 0, |limit| now >= limit) {
                break;
            }
            // Tables that the rate has no room for must not pile up.
            if self.tables_due.is_none_or(|due| now >= due && self.channels[0].waiting.is_empty()) {
                self.queue_tables();
                let time_to_send = self.slots.time_of(self.table_packets());
                self.tables_due = Some(now + TABLE_INTERVAL.max(4 * time_to_send));
            }

            self.write_next(now, &mut packet);
            self.slots.advance();
            wire(now, &packet)?;
        }
        Ok(())
    }

    fn table_packets(&self) -> usize {
        let first_ones = self.channels.iter().filter_map(|channel| channel.waiting.front());
        first_ones.filter(|first| first.window.due == AT_ONCE.due).map(|table| table.length / PAYLOAD).sum()
    }

    fn write_next(&mut self, now: Nanos, packet: &mut [u8; PACKET]) {
        let ready = self.channels.iter().enumerate().filter_map(|(at, channel)| Some((channel.next_due(now)?, at)));
        let next = ready.min();

        // The first PCR waits for the first tables, and no other waits for anything. Many programs at a low rate
        // have theirs less often, so that they leave room for the rest.
        let is_table_next = next.is_some_and(|(due, _)| due == AT_ONCE.due);
        let is_due = |due: Nanos| if due == Nanos::MIN { !is_table_next } else { now >= due };
        if let Some(channel) = self.channels.iter_mut().find(|channel| channel.pcr_due.is_some_and(is_due)) {
            channel.pcr_due = Some(now + PCR_INTERVAL.max(self.slots.time_of(4 * self.programs.len())));
            *packet = channel.write_pcr(self.slots.pcr(), now);
            return;
        }

        let Some((due, at)) = next else {
            PacketHead { pid: NULL_PID, ..PacketHead::default() }.write_to(packet, &[0xFF; PAYLOAD]);
            return;
        };
        let finished = self.channels[at].write(&self.slots, packet);
        if let Some(pes) = finished {
            self.queued_bytes -= pes.length;
            if !is_table_next {
                self.lateness = self.lateness.max(now - due);
            }
        }
    }
}
