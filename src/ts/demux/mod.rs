//! From transport packets to tables, clock references, PES packets and sections (H.222.0 2.4.3).
//!
//! mpeg2ts-reader parses the headers and tables. Assembly is done here, because its demultiplexer takes a legal
//! duplicate for an error, has no place for JPEG XS, and needs a PES packet to start where a transport packet does.
//! The header, which the fast path reads itself, is drawn in `ts::adaptation`.

mod news;
mod pes;
mod scan;
mod tables;
#[cfg(test)]
mod tests;

pub use news::{News, NewsDemux};
pub use pes::{MAX_PES_BYTES, Pes};
pub use scan::Scan;
pub use tables::Tables;

use super::adaptation::{FieldTail, HAS_PAYLOAD};
use super::kinds::jpegxs::JPEG_XS;
use super::kinds::st2038::ST_2038;
use super::origin::MarkReader;
use super::psi::{self, PAT_PID, SDT_PID};
use super::{NULL_PID, PACKET, PAYLOAD, PCR_TICKS_A_TICK, SYNC, TICKS_A_SECOND, ticks_between};
use crate::time::{MILLISECOND, Nanos};
use mpeg2ts_reader::packet::Packet;
use pes::{PesAssembler, Piece};
use tables::SectionAssembler;

/// Longer than a running stream is ever silent.
pub const PAUSE: Nanos = 200 * MILLISECOND;
/// Of all PIDs together.
const MAX_OPEN_BYTES: usize = 4 * MAX_PES_BYTES;
const PID_COUNT: usize = 1 << 13;
const PRIORITY_FLAG: u16 = 0x2000;
const COUNTER_MASK: u8 = 0xF;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    SyncByte,
    TransportError,
    Continuity,
    Checksum,
    Scrambled,
    /// Lost to one of the above, or malformed.
    PesDropped,
    PesTooLong,
}

/// A program clock reference.
#[derive(Clone, Copy, Debug)]
pub struct Pcr {
    pub pid: u16,
    /// The number of its transport packet, from 1.
    pub packet: u64,
    pub arrival: Nanos,
    pub ticks_27mhz: i64,
    pub is_discontinuity: bool,
}

impl Pcr {
    /// At 90 kHz.
    pub fn ticks(&self) -> i64 {
        self.ticks_27mhz / PCR_TICKS_A_TICK
    }
}

#[derive(Debug)]
pub enum Event {
    /// [`Demux::tables`] is different now.
    TablesChanged,
    /// A sound PAT or PMT, new or not.
    Table {
        pid: u16,
    },
    Pcr(Pcr),
    Pes(Pes),
    Fault {
        pid: u16,
        fault: Fault,
    },
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Holds {
    #[default]
    PesPackets,
    Table,
    /// A stream of sections, unless its payloads start as PES packets do.
    Sections,
}

#[derive(Default)]
struct PidState {
    packets: u64,
    counter: Option<u8>,
    was_duplicate: bool,
    /// Of the last payload, if no PES packet is open that ends with it.
    last_checksum: u32,
    last_pcr: Option<i64>,
    holds: Holds,
    pes: PesAssembler,
    sections: SectionAssembler,
    marks: MarkReader,
}

#[derive(PartialEq)]
enum Continuity {
    Follows,
    Duplicate,
    Gap,
}

impl PidState {
    fn check_counter(&mut self, counter: u8, payload: &[u8]) -> Continuity {
        let step = self.counter.replace(counter).map_or(1, |last| counter.wrapping_sub(last) & COUNTER_MASK);
        let open = self.pes.open_bytes();
        // A packet may be sent twice. One with the same counter and other bytes comes after fifteen lost ones.
        let is_duplicate = step == 0
            && !self.was_duplicate
            && (self.holds == Holds::Table
                || self.pes.head_bytes.is_some() && open.is_empty()
                || open.ends_with(payload)
                || self.last_checksum == crc32fast::hash(payload));
        self.was_duplicate = is_duplicate;

        match step {
            _ if is_duplicate => Continuity::Duplicate,
            1 => Continuity::Follows,
            _ => Continuity::Gap,
        }
    }
}

/// The last time that no packets came for a [`PAUSE`].
#[derive(Default)]
struct Pause {
    first_packet_after: u64,
    last_arrival_before: Nanos,
}

pub struct Demux {
    pub tables: Tables,
    /// So far.
    pub packets: u64,
    /// Where in `states` each PID is. Place 0 is the state of one that was never seen.
    places: Box<[u16; PID_COUNT]>,
    states: Vec<PidState>,
    open_bytes: usize,
    arrival: Nanos,
    pause: Pause,
    head_bytes: Option<usize>,
    /// Those that have had their first packet since the last [`News`].
    new_pids: Vec<u16>,
}

impl Demux {
    /// The PIDs in `hunted` may pack PES packets back to back with no start flags.
    pub fn new(hunted: &[u16]) -> Demux {
        let mut demux = Demux {
            tables: Tables::default(),
            packets: 0,
            places: Box::new([0; PID_COUNT]),
            states: vec![PidState::default()],
            open_bytes: 0,
            arrival: 0,
            pause: Pause::default(),
            head_bytes: None,
            new_pids: Vec::new(),
        };
        demux.state(PAT_PID).holds = Holds::Table;
        demux.state(SDT_PID).holds = Holds::Table;
        for &pid in hunted {
            demux.state(pid).pes.hunts = true;
        }
        demux
    }

    /// Gives only about the first `head_bytes` of each PES packet.
    pub fn of_heads(head_bytes: usize) -> Demux {
        Demux { head_bytes: Some(head_bytes), ..Demux::new(&[]) }
    }

    /// Whether a demultiplexer [`Demux::of_heads`] gives the PES packets of `pid` whole.
    pub fn keep_whole(&mut self, pid: u16, is_whole: bool) {
        self.state(pid).pes.head_bytes = if is_whole { None } else { self.head_bytes };
    }

    pub fn packets_of(&self, pid: u16) -> u64 {
        self.states[self.places[pid as usize] as usize].packets
    }

    fn state(&mut self, pid: u16) -> &mut PidState {
        let place = &mut self.places[pid as usize];
        if *place == 0 {
            *place = self.states.len() as u16;
            let mut state = PidState::default();
            state.pes.head_bytes = self.head_bytes;
            self.states.push(state);
        }
        &mut self.states[*place as usize]
    }

    /// Adds to `events` what the packet brings, which for most is nothing.
    #[inline(always)]
    pub fn push(&mut self, packet: &[u8; PACKET], arrival: Nanos, events: &mut Vec<Event>) {
        self.packets += 1;
        if arrival - self.arrival > PAUSE {
            self.pause = Pause { first_packet_after: self.packets, last_arrival_before: self.arrival };
        }
        self.arrival = arrival;

        // Nearly every packet is the next of an open PES packet, with no flags and no adaptation field.
        let flags_and_pid = u16::from_be_bytes([packet[1], packet[2]]) & !PRIORITY_FLAG;
        if let Some(&place) = self.places.get(flags_and_pid as usize)
            && let state = &mut self.states[place as usize]
            && state.pes.takes_plain()
            && let Some(counter) = state.counter.map(|last| (last + 1) & COUNTER_MASK)
            && [packet[0], packet[3]] == [SYNC, HAS_PAYLOAD | counter]
        {
            state.packets += 1;
            state.counter = Some(counter);
            state.was_duplicate = false;
            state.pes.add_plain(packet);
            self.open_bytes += PAYLOAD;
        } else {
            self.examine(packet, events);
        }
    }

    fn examine(&mut self, bytes: &[u8; PACKET], events: &mut Vec<Event>) {
        let Some(packet) = Packet::try_new(bytes) else {
            events.push(Event::Fault { pid: NULL_PID, fault: Fault::SyncByte });
            return;
        };
        let pid = u16::from(packet.pid());
        if self.packets_of(pid) == 0 {
            self.new_pids.push(pid);
        }
        self.state(pid).packets += 1;
        if packet.transport_error_indicator() {
            // Even its PID may be wrong; the continuity counter of its true PID will tell.
            events.push(Event::Fault { pid, fault: Fault::TransportError });
            return;
        }
        if pid == NULL_PID {
            return;
        }

        let clock_has_jumped = self.read_clock(pid, &packet, events);
        let tail = FieldTail::of(bytes).unwrap_or_default();
        let mark = self.state(pid).marks.read(tail.descriptors).map(Box::new);
        let Some(payload) = packet.payload() else { return };
        let starts_unit = packet.payload_unit_start_indicator();
        let piece = Piece { payload, starts_unit, has_stuffing: tail.has_stuffing, packet: self.packets, mark };

        let state = self.state(pid);
        match state.check_counter(packet.continuity_counter().count(), payload) {
            Continuity::Follows => {}
            // Reading a table twice does no harm, and one that only seems a copy may be new.
            Continuity::Duplicate if state.holds == Holds::Table && starts_unit => {}
            Continuity::Duplicate => return,
            Continuity::Gap => {
                state.sections.clear();
                events.push(Event::Fault { pid, fault: Fault::Continuity });
                self.assemble(pid, events, |pes, output| pes.note_gap(&piece, clock_has_jumped, output));
            }
        }

        if packet.transport_scrambling_control().is_scrambled() {
            events.push(Event::Fault { pid, fault: Fault::Scrambled });
            self.assemble(pid, events, |pes, output| pes.abandon(Fault::PesDropped, output));
        } else {
            self.add_payload(pid, piece, events);
        }
    }

    /// Reads the PCR and the discontinuity flag. Tells whether the clock has jumped, as it does where files are joined.
    fn read_clock(&mut self, pid: u16, packet: &Packet, events: &mut Vec<Event>) -> bool {
        let Some(field) = packet.adaptation_field() else { return false };
        let is_discontinuity = field.discontinuity_indicator();
        if is_discontinuity {
            self.state(pid).counter = None;
        }

        let Ok(pcr) = field.pcr() else { return false };
        let ticks_27mhz = u64::from(pcr) as i64;
        let pcr = Pcr { pid, packet: self.packets, arrival: self.arrival, ticks_27mhz, is_discontinuity };
        events.push(Event::Pcr(pcr));
        let last = self.state(pid).last_pcr.replace(pcr.ticks());
        last.is_some_and(|last| !(0..60 * TICKS_A_SECOND).contains(&ticks_between(last, pcr.ticks())))
    }

    fn add_payload(&mut self, pid: u16, piece: Piece, events: &mut Vec<Event>) {
        let Piece { payload, starts_unit, .. } = piece;
        let is_early_pmt = self.tables.programs.is_empty()
            && starts_unit
            && matches!(payload, [0, psi::PMT_TABLE_ID, 0xB0..=0xB3, ..])
            && !self.state(pid).pes.hunts;
        if is_early_pmt {
            self.set_holds(pid, Holds::Table);
        }

        let state = self.state(pid);
        let is_pes = match state.holds {
            Holds::PesPackets => true,
            Holds::Table => false,
            Holds::Sections if starts_unit => pes::starts_like_pes(payload),
            Holds::Sections => !state.pes.open_bytes().is_empty(),
        };
        if is_pes {
            self.assemble(pid, events, |pes, output| pes.add(piece, output));
            if self.open_bytes > MAX_OPEN_BYTES {
                self.assemble(pid, events, |pes, output| pes.abandon(Fault::PesTooLong, output));
            }
        } else {
            for section in state.sections.add(payload, starts_unit) {
                self.read_section(pid, section, events);
            }
        }

        let state = self.state(pid);
        if state.pes.open_bytes().len() < payload.len() && state.pes.head_bytes.is_none() {
            state.last_checksum = crc32fast::hash(payload);
        }
    }

    /// Runs a step of a PID's assembler, and passes on what comes of it.
    fn assemble(&mut self, pid: u16, events: &mut Vec<Event>, step: impl FnOnce(&mut PesAssembler, &mut pes::Output)) {
        let Pause { first_packet_after, last_arrival_before } = self.pause;
        let now = self.arrival;
        let assembler = &mut self.state(pid).pes;
        let bytes_before = assembler.open_bytes().len();

        step(assembler, &mut |outcome| match outcome {
            Ok(pes) => {
                // One that only the next start ends was whole before its sender stopped.
                let arrival = if pes.packet < first_packet_after { last_arrival_before } else { now };
                events.push(Event::Pes(Pes { pid, arrival, ..pes }));
            }
            Err(fault) => events.push(Event::Fault { pid, fault }),
        });
        let bytes_after = assembler.open_bytes().len();
        self.open_bytes = self.open_bytes + bytes_after - bytes_before;
    }

    fn set_holds(&mut self, pid: u16, holds: Holds) {
        let before = std::mem::replace(&mut self.state(pid).holds, holds);
        if before == Holds::Table && holds != Holds::Table {
            self.state(pid).counter = None;
        }
        if holds == Holds::Table {
            self.open_bytes -= self.state(pid).pes.take().bytes.len();
        }
    }

    fn read_section(&mut self, pid: u16, bytes: Vec<u8>, events: &mut Vec<Event>) {
        if self.state(pid).holds == Holds::Sections {
            let after_loss = std::mem::take(&mut self.state(pid).pes.has_lost);
            let section = Pes { pid, packet: self.packets, arrival: self.arrival, after_loss, bytes, ..Pes::default() };
            events.push(Event::Pes(section));
            return;
        }

        let is_sdt = pid == SDT_PID && bytes[0] == psi::SDT_TABLE_ID;
        let program_table_id = if pid == PAT_PID { psi::PAT_TABLE_ID } else { psi::PMT_TABLE_ID };
        let is_program_table = bytes[0] == program_table_id;
        if !is_sdt && !is_program_table {
            return;
        }
        if !psi::is_sound(&bytes) {
            if is_program_table {
                events.push(Event::Fault { pid, fault: Fault::Checksum });
            }
            return;
        }

        if is_program_table {
            events.push(Event::Table { pid });
        }
        let listed_before: Vec<u16> = self.tables.streams().map(|stream| stream.pid).collect();
        if self.tables.read(pid, &bytes) {
            self.follow_tables(&listed_before, events);
            events.push(Event::TablesChanged);
        }
    }

    fn follow_tables(&mut self, listed_before: &[u16], events: &mut Vec<Event>) {
        // No start of another PES packet will end the last one of a PID that is gone.
        for &pid in listed_before {
            if self.tables.stream(pid).is_none() {
                self.assemble(pid, events, |pes, output| pes.close(&[], output));
            }
        }

        // A PID that held a PMT may come to hold a stream.
        let streams: Vec<_> = self.tables.streams().map(|stream| (stream.pid, stream.kind)).collect();
        for (pid, kind) in streams {
            if pid != PAT_PID && !self.tables.is_pmt(pid) {
                self.set_holds(pid, if kind.may_be_sections() { Holds::Sections } else { Holds::PesPackets });
                let pes = &mut self.state(pid).pes;
                pes.hunts |= *kind == ST_2038;
                pes.is_video = kind.is_video();
                pes.is_jpeg_xs = *kind == JPEG_XS;
            }
        }

        let pmt_pids: Vec<u16> = self.tables.programs.iter().map(|program| program.pmt_pid).collect();
        for pid in pmt_pids {
            self.set_holds(pid, Holds::Table);
        }
    }

    /// The stream ends inside a packet, so the PES packets that are open may lack their ends.
    pub fn note_cut(&mut self) {
        for state in &mut self.states {
            state.pes.has_lost |= !state.pes.open_bytes().is_empty();
        }
    }

    /// The stream has ended: gives the PES packets whose end is marked only by the next.
    pub fn finish(&mut self, events: &mut Vec<Event>) {
        for pid in 0..NULL_PID {
            if self.packets_of(pid) > 0 && !self.state(pid).pes.is_short() {
                self.assemble(pid, events, |pes, output| pes.close(&[], output));
            }
        }
    }
}
