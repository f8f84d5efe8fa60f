//! What a transport stream holds, and priorities 1 and 2 of ETSI TR 101 290.

mod contents;
mod report;

use crate::measure::finding::{Findings, codes};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::ts::datagrams::{Rejoiner, is_whole_packets, packets};
use crate::ts::demux::{Demux, Event, Fault, Pcr, Pes};
use crate::ts::framing::Framing;
use crate::ts::pcr::{PcrMeter, PcrStep};
use crate::ts::psi::PAT_PID;
use crate::ts::{NULL_PID, PACKET, PROTECTED_PACKET, ticks_between, time_of_ticks};
use contents::{Contents, OriginMeter};
use std::collections::BTreeMap;

codes! {
    SYNC_LOSS = Error "ts-sync-loss" "TR 101 290 1.1: packets can't be found for a stretch of the stream.";
    SYNC_BYTE = Error "ts-sync-byte" "TR 101 290 1.2: a packet doesn't start with 0x47.";
    PAT = Error "ts-pat" "TR 101 290 1.3: no PAT for more than 0.5 s, so a receiver can't find the programs.";
    CONTINUITY = Error "ts-continuity" "TR 101 290 1.4: packets of a PID are lost, out of order or sent more than twice.";
    PMT = Error "ts-pmt" "TR 101 290 1.5: no PMT of a listed program for more than 0.5 s.";
    PID = Error "ts-pid" "TR 101 290 1.6: a video or audio PID that a PMT lists has no packets for more than 5 s.";
    TRANSPORT = Error "ts-transport-error" "TR 101 290 2.1: a packet is flagged as damaged.";
    CRC = Error "ts-crc" "TR 101 290 2.2: a PAT or PMT has a wrong checksum.";
    PCR_REPETITION = Warning "ts-pcr-repetition" "TR 101 290 2.3a: PCRs arrive more than 100 ms apart.";
    PCR_JUMP = Error "ts-pcr-discontinuity" "TR 101 290 2.3b: the PCR steps back, or on by more than 100 ms, with no discontinuity flag.";
    PCR_ACCURACY = Warning "ts-pcr-accuracy" "TR 101 290 2.4: in a constant-rate stream, a PCR is more than 500 ns from its packet's place.";
    PTS = Warning "ts-pts" "TR 101 290 2.5: video or audio has no PTS for more than 700 ms.";
    CAT = Warning "ts-cat" "TR 101 290 2.6: packets are scrambled, and there is no CAT.";
    STREAM_TYPE = Warning "ts-stream-type" "A PID holds another kind of stream than its PMT says.";
    FOREIGN_CLOCK = Warning "ts-foreign-clock" "The timestamps of video or audio are more than 10 s from their program's PCR.";
    PCR_DRIFT = Warning "ts-pcr-drift" "The PCR runs more than 30 ppm from the capture's clock.";
}

/// Of a PES packet, once its stream is known: enough for its header.
const PES_HEAD_BYTES: usize = 64;

// The limits of TR 101 290. Those that senders aim at have a little added, for rounding.
const LONGEST_TABLE_GAP: Nanos = 510 * MILLISECOND;
const LONGEST_PCR_GAP: Nanos = 101 * MILLISECOND;
const LONGEST_PTS_GAP: Nanos = 700 * MILLISECOND;
const LONGEST_SILENCE: Nanos = 5 * SECOND;
/// A long step of the PCR is no jump if it differs by less than this from the time that has passed.
const PCR_TOLERANCE: Nanos = 20 * MILLISECOND;
const FURTHEST_FROM_PCR: Nanos = 10 * SECOND;

/// A PID's packet count, and when that was last seen to change.
#[derive(Clone, Copy)]
struct Activity {
    packets: u64,
    time: Nanos,
}

#[derive(Default)]
struct Pid {
    continuity_errors: u64,
    /// When its last table or timestamp came.
    last_seen: Option<Nanos>,
    activity: Option<Activity>,
    pcr: Option<PcrMeter>,
    last_pcr: Option<Pcr>,
    contents: Option<Box<Contents>>,
    /// How many of its last PES packets were far from the PCR.
    off_clock: u64,
}

/// A packet's number, and its PID.
#[derive(Clone, Copy)]
struct Sighting {
    number: u64,
    pid: u16,
}

pub struct TsProbe {
    demux: Demux,
    events: Vec<Event>,
    rejoiner: Rejoiner,
    findings: Findings,
    pids: BTreeMap<u16, Pid>,
    /// Times are those of arrival, not worked out from the PCR.
    is_timed: bool,
    /// The PID whose PCR is the stream's clock.
    clock: Option<u16>,
    first_arrival: Option<Nanos>,
    /// Since the start.
    now: Nanos,
    /// Of the packet in its capture or file.
    number: u64,
    packet_size: usize,
    bad_sync: u64,
    trailing_bytes: usize,
    first_scrambled: Option<Sighting>,
    origin: OriginMeter,
}

impl TsProbe {
    pub fn new(is_timed: bool) -> TsProbe {
        TsProbe {
            demux: Demux::of_heads(PES_HEAD_BYTES),
            events: Vec::new(),
            rejoiner: Rejoiner::default(),
            findings: Findings::default(),
            pids: BTreeMap::new(),
            is_timed,
            clock: None,
            first_arrival: None,
            now: 0,
            number: 0,
            packet_size: PACKET,
            bad_sync: 0,
            trailing_bytes: 0,
            first_scrambled: None,
            origin: OriginMeter::default(),
        }
    }

    /// Those so far.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    pub fn add_datagram(&mut self, payload: &[u8], missing: usize, number: u64, time: Nanos) {
        if missing > 0 {
            return;
        }
        let is_protected = is_whole_packets(payload, 0) && !payload.len().is_multiple_of(PACKET);
        self.packet_size = if is_protected { PROTECTED_PACKET } else { PACKET };
        self.now = time - *self.first_arrival.get_or_insert(time);

        let mut rejoiner = std::mem::take(&mut self.rejoiner);
        packets(rejoiner.push(payload)).for_each(|packet| self.add(packet, number));
        self.rejoiner = rejoiner;
    }

    #[inline]
    pub fn add(&mut self, packet: &[u8; PACKET], number: u64) {
        self.number = number;
        self.demux.push(packet, self.now, &mut self.events);
        if !self.events.is_empty() {
            self.take_events();
        }
    }

    pub fn add_framing(&mut self, framing: &Framing) {
        self.packet_size = framing.packet_size;
        self.trailing_bytes = framing.trailing_bytes;
        let losses = framing.sync_losses;
        self.bad_sync += losses.count;
        for _ in 0..losses.count {
            self.findings.add(SYNC_LOSS, losses.first_packet, || format!("at byte {}", losses.first_byte));
        }
    }

    fn clock_meter(&self) -> Option<&PcrMeter> {
        self.pids.get(&self.clock?)?.pcr.as_ref()
    }

    fn take_events(&mut self) {
        if !self.is_timed
            && let Some(meter) = self.clock_meter()
        {
            self.now = meter.time_of(self.demux.packets);
        }

        let mut events = std::mem::take(&mut self.events);
        for event in events.drain(..) {
            match event {
                Event::TablesChanged => self.follow_tables(),
                Event::Table { pid } => {
                    self.check_table(pid, "");
                    if pid == PAT_PID {
                        self.check_activity();
                    }
                }
                Event::Pes(pes) => self.read_pes(pes),
                Event::Pcr(pcr) => self.read_pcr(pcr),
                Event::Fault { pid, fault } => self.note_fault(pid, fault),
            }
        }
        self.events = events;
    }

    fn follow_tables(&mut self) {
        // A program that is new in the PAT has its half second from now.
        for program in &self.demux.tables.programs {
            self.pids.entry(program.pmt_pid).or_default().last_seen.get_or_insert(self.now);
        }

        let streams: Vec<_> = self.demux.tables.streams().map(|stream| (stream.pid, stream.kind)).collect();
        for (pid, kind) in streams {
            let contents = &mut self.pids.entry(pid).or_default().contents;
            if contents.as_ref().is_none_or(|contents| contents.declared() != kind) {
                *contents = Some(Box::new(Contents::new(kind)));
                self.demux.keep_whole(pid, true);
            }
        }
    }

    fn read_pcr(&mut self, pcr: Pcr) {
        let pid = pcr.pid;
        self.clock.get_or_insert(pid);
        let state = self.pids.entry(pid).or_default();
        state.last_pcr = Some(pcr);
        let meter = state.pcr.get_or_insert_default();
        let Some(PcrStep { by_value, waited }) = meter.add(&pcr, self.is_timed, self.number) else { return };

        if waited > LONGEST_PCR_GAP {
            self.findings.add(PCR_REPETITION, self.number, || format!("PID {pid}: {}", format_duration(waited)));
        }
        if !(0..=LONGEST_PCR_GAP).contains(&by_value) && (by_value - waited).abs() > PCR_TOLERANCE {
            self.findings.add(PCR_JUMP, self.number, || format!("PID {pid}: {}", format_duration(by_value)));
        }
    }

    fn note_fault(&mut self, pid: u16, fault: Fault) {
        let code = match fault {
            Fault::SyncByte => {
                self.bad_sync += 1;
                SYNC_BYTE
            }
            Fault::Continuity => {
                self.pids.entry(pid).or_default().continuity_errors += 1;
                self.pids.values_mut().filter_map(|pid| pid.pcr.as_mut()).for_each(PcrMeter::note_loss);
                CONTINUITY
            }
            Fault::TransportError => TRANSPORT,
            Fault::Checksum => CRC,
            Fault::Scrambled => {
                self.first_scrambled.get_or_insert(Sighting { number: self.number, pid });
                return;
            }
            Fault::PesDropped | Fault::PesTooLong => return,
        };
        let message = || if pid == NULL_PID { "no sync byte".into() } else { format!("PID {pid}") };
        self.findings.add(code, self.number, message);
    }

    /// A PAT or PMT has come, or the stream has ended, which `when` then says.
    fn check_table(&mut self, pid: u16, when: &str) {
        let last_seen = self.pids.entry(pid).or_default().last_seen.replace(self.now);
        let waited = self.now - last_seen.unwrap_or(0);
        if waited > LONGEST_TABLE_GAP {
            let code = if pid == PAT_PID { PAT } else { PMT };
            self.findings.add(code, self.number, || format!("PID {pid}: none for {}{when}", format_duration(waited)));
        }
    }

    fn check_activity(&mut self) {
        for stream in self.demux.tables.streams().filter(|stream| stream.kind.is_continuous()) {
            let now = Activity { packets: self.demux.packets_of(stream.pid), time: self.now };
            let last = self.pids.entry(stream.pid).or_default().activity.get_or_insert(now);
            if last.packets != now.packets {
                *last = now;
            } else if now.time - last.time > LONGEST_SILENCE {
                *last = now;
                self.findings.add(PID, self.number, || format!("PID {}", stream.pid));
            }
        }
    }

    fn read_pes(&mut self, pes: Pes) {
        let pid = pes.pid;
        if let Some(mark) = &pes.mark {
            self.origin.add(mark, self.first_arrival.map(|first| first + pes.arrival));
        }
        let is_continuous = self.demux.tables.stream(pid).is_some_and(|stream| stream.kind.is_continuous());
        if is_continuous && let Some(times) = pes.times {
            self.check_timestamp(pid, times.dts);
        }

        if let Some(contents) = &mut self.pids.entry(pid).or_default().contents
            && contents.is_studying()
        {
            contents.add(pes);
            if !contents.is_studying() {
                self.demux.keep_whole(pid, false);
            }
        }
    }

    fn check_timestamp(&mut self, pid: u16, dts: i64) {
        let program = self.demux.tables.programs.iter().find(|program| program.stream(pid).is_some());
        let pcr = program.and_then(|program| self.pids.get(&program.pcr_pid?)?.last_pcr);
        let lead = pcr.map_or(0, |pcr| time_of_ticks(ticks_between(pcr.ticks(), dts)));
        let is_pcr_fresh = pcr.is_some_and(|pcr| self.now - pcr.arrival < SECOND);
        let has_pcr_jumped = self.findings.0.iter().any(|finding| finding.code == PCR_JUMP);

        let state = self.pids.entry(pid).or_default();
        let waited = self.now - state.last_seen.replace(self.now).unwrap_or(self.now);
        if waited > LONGEST_PTS_GAP {
            self.findings.add(PTS, self.number, || format!("PID {pid}: none for {}", format_duration(waited)));
        }

        // The last PES packet before a flagged jump ends after it.
        state.off_clock = if lead.abs() > FURTHEST_FROM_PCR { state.off_clock + 1 } else { 0 };
        if state.off_clock > 1 && is_pcr_fresh && !has_pcr_jumped {
            self.findings.add(FOREIGN_CLOCK, self.number, || format!("PID {pid}: {}", format_duration(lead)));
        }
    }
}
