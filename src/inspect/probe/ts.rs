//! What a transport stream holds, and priorities 1 and 2 of ETSI TR 101 290.

use super::Measured;
use crate::codec::tracker::Tracker;
use crate::detect::rate_of_decode_times;
use crate::inspect::finding::{Findings, codes};
use crate::io::ts_file::Framing;
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::ts::datagrams::{Rejoiner, is_whole_packets, packets};
use crate::ts::demux::{Demux, Event, Fault, Pes};
use crate::ts::psi::{Elementary, Program};
use crate::ts::{self, NULL_PID, PACKET, pcr::PcrMeter};
use serde_json::{Map, Value, json};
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
    PCR_DRIFT = Warning "ts-pcr-drift" "The PCR runs more than 30 ppm from the capture's clock.";
}

const CAT_PID: usize = 1;
/// Of a PES packet: enough for the parameter sets at its start.
const PES_HEAD_BYTES: usize = 2048;
const TIMESTAMPS_KEPT: usize = 32;

#[derive(Default)]
struct Pid {
    continuity_errors: u64,
    /// When its last table or timestamp came.
    last_seen: Option<Nanos>,
    /// Its packet count when that last changed, and the time.
    activity: Option<(u64, Nanos)>,
    pcr: Option<PcrMeter>,
    tracker: Option<Box<Tracker>>,
    timestamps: Vec<i64>,
}

pub struct TsProbe {
    demux: Demux,
    rejoiner: Rejoiner,
    findings: Findings,
    pids: BTreeMap<u16, Pid>,
    /// Times are those of arrival, not worked out from the PCR.
    is_timed: bool,
    /// The PID whose PCR is the stream's clock.
    clock: Option<u16>,
    first_arrival: Option<Nanos>,
    now: Nanos,
    number: u64,
    packet_size: usize,
    bad_sync: u64,
    trailing_bytes: usize,
    first_scrambled: Option<(u64, u16)>,
}

fn is_continuous(stream: &Elementary) -> bool {
    stream.media_type.as_ref().is_ok_and(|media_type| *media_type != ts::psi::ST_2038)
}

impl TsProbe {
    pub fn new(is_timed: bool) -> TsProbe {
        TsProbe {
            demux: Demux::of_heads(PES_HEAD_BYTES),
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
        }
    }

    pub fn add_datagram(&mut self, payload: &[u8], missing: usize, number: u64, time: Nanos) {
        if missing == 0 {
            self.packet_size =
                if is_whole_packets(payload, 0) && !payload.len().is_multiple_of(PACKET) { 204 } else { PACKET };
            self.now = time - *self.first_arrival.get_or_insert(time);
            let mut rejoiner = std::mem::take(&mut self.rejoiner);
            packets(rejoiner.push(payload)).for_each(|packet| self.add(packet, number));
            self.rejoiner = rejoiner;
        }
    }

    #[inline]
    pub fn add(&mut self, packet: &[u8; PACKET], number: u64) {
        let mut events = Vec::new();
        self.number = number;
        self.demux.push(packet, self.now, &mut |event| events.push(event));
        if !events.is_empty() {
            self.take(events);
        }
    }

    pub fn add_framing(&mut self, framing: &Framing) {
        (self.packet_size, self.trailing_bytes) = (framing.packet_size, framing.trailing_bytes);
        self.bad_sync += framing.sync_losses;
        let (byte, number) = framing.first_loss;
        (0..framing.sync_losses).for_each(|_| self.findings.add(SYNC_LOSS, number, || format!("at byte {byte}")));
    }

    fn take(&mut self, events: Vec<Event>) {
        if let Some(clock) = self.clock.and_then(|pid| self.pids[&pid].pcr.as_ref()).filter(|_| !self.is_timed) {
            self.now = clock.time_of(self.demux.packets);
        }
        for event in events {
            match event {
                Event::Programs => {}
                Event::Table { pid } => {
                    self.check_table(pid, true);
                    if pid == 0 {
                        self.check_activity();
                    }
                }
                Event::Pes(pes) => self.read_pes(&pes),
                Event::Pcr { pid, packet, arrival, ticks_27mhz, is_discontinuity } => {
                    self.clock.get_or_insert(pid);
                    let meter = self.pids.entry(pid).or_default().pcr.get_or_insert_default();
                    let step =
                        meter.add(ticks_27mhz, packet, self.is_timed.then_some(arrival), is_discontinuity, self.number);
                    let (by_value, waited) = step.unwrap_or_default();
                    let message = |time: Nanos| move || format!("PID {pid}: {}", format_duration(time));
                    if waited > 100 * MILLISECOND + MILLISECOND {
                        self.findings.add(PCR_REPETITION, self.number, message(waited));
                    }
                    if !(0..=100 * MILLISECOND + MILLISECOND).contains(&by_value)
                        && (by_value - waited).abs() > 20 * MILLISECOND
                    {
                        self.findings.add(PCR_JUMP, self.number, message(by_value));
                    }
                }
                Event::Fault { pid, fault } => self.note_fault(pid, fault),
            }
        }
    }

    fn note_fault(&mut self, pid: u16, fault: Fault) {
        let code = match fault {
            Fault::SyncByte => SYNC_BYTE,
            Fault::TransportError => TRANSPORT,
            Fault::Continuity => CONTINUITY,
            Fault::Checksum => CRC,
            Fault::Scrambled => return self.first_scrambled = self.first_scrambled.or(Some((self.number, pid))),
            Fault::PesDropped | Fault::PesTooLong => return,
        };
        self.bad_sync += (fault == Fault::SyncByte) as u64;
        if fault == Fault::Continuity {
            self.pids.entry(pid).or_default().continuity_errors += 1;
            self.pids.values_mut().filter_map(|pid| pid.pcr.as_mut()).for_each(PcrMeter::note_loss);
        }
        self.findings
            .add(code, self.number, || if pid == NULL_PID { "no sync byte".into() } else { format!("PID {pid}") });
    }

    fn check_table(&mut self, pid: u16, has_come: bool) {
        let state = self.pids.entry(pid).or_default();
        let waited = self.now - state.last_seen.unwrap_or(0);
        state.last_seen = Some(self.now);
        if waited > SECOND / 2 + 10 * MILLISECOND {
            let message = || {
                format!("PID {pid}: none for {}{}", format_duration(waited), if has_come { "" } else { " at the end" })
            };
            self.findings.add(if pid == 0 { PAT } else { PMT }, self.number, message);
        }
        if pid == 0 {
            // A program that is new in the PAT has its half second from now.
            for program in &self.demux.programs {
                self.pids.entry(program.pmt_pid).or_default().last_seen.get_or_insert(self.now);
            }
        }
    }

    fn check_activity(&mut self) {
        for stream in
            self.demux.programs.iter().flat_map(|program| &program.streams).filter(|stream| is_continuous(stream))
        {
            let now = (self.demux.pids[stream.pid as usize].packets, self.now);
            let last = self.pids.entry(stream.pid).or_default().activity.get_or_insert(now);
            let is_overdue = now.1 - last.1 > 5 * SECOND;
            if is_overdue && last.0 == now.0 {
                self.findings.add(PID, self.number, || format!("PID {}", stream.pid));
            }
            *last = if is_overdue || last.0 != now.0 { now } else { *last };
        }
    }

    fn read_pes(&mut self, pes: &Pes) {
        let mut listed = self.demux.programs.iter().flat_map(|program| &program.streams);
        let Some(Elementary { media_type: Ok(media_type), .. }) =
            listed.find(|stream| stream.pid == pes.pid && is_continuous(stream))
        else {
            return;
        };
        let state = self.pids.entry(pes.pid).or_default();
        if let Some((_, dts)) = pes.times {
            let waited = self.now - state.last_seen.replace(self.now).unwrap_or(self.now);
            if waited > 700 * MILLISECOND {
                self.findings
                    .add(PTS, self.number, || format!("PID {}: none for {}", pes.pid, format_duration(waited)));
            }
            state.timestamps.extend((state.timestamps.len() < TIMESTAMPS_KEPT).then_some(dts));
        }
        if media_type.starts_with("video/") && state.tracker.as_ref().is_none_or(|tracker| tracker.picture.is_none()) {
            ts::jpegxs::observe(state.tracker.get_or_insert_with(|| Box::new(Tracker::new(media_type))), pes.payload());
        }
    }

    fn describe(&self, stream: &Elementary) -> String {
        let state = self.pids.get(&stream.pid);
        let picture = state.and_then(|state| {
            let tracker = state.tracker.as_ref().filter(|tracker| tracker.picture.is_some())?;
            let ticks = state.timestamps.iter().map(|&dts| ts::ticks_between(state.timestamps[0], dts));
            Some(tracker.format(rate_of_decode_times(ticks, tracker.stated_rate)?).to_string())
        });
        let text = picture.unwrap_or_else(|| stream.media_type.clone().map_or_else(|other| other, String::from));
        stream.language.iter().fold(text, |text, language| format!("{text} ({language})"))
    }

    fn program_json(&self, program: &Program, bit_rate: Option<f64>, measured: &mut Measured) -> Value {
        let Program { number, pmt_pid, pcr_pid, .. } = *program;
        let mut json = json!({"program": number, "pmt_pid": pmt_pid, "pmt_seen": pcr_pid.is_some()});
        let clock = pcr_pid.map_or("never seen".into(), |pid| format!("PCR on PID {pid}"));
        measured.lines.push(("Program", format!("{number}: PMT on PID {pmt_pid}, {clock}")));
        let stream_json = |stream: &Elementary| {
            let (packets, format) = (self.demux.pids[stream.pid as usize].packets, self.describe(stream));
            let rate = bit_rate.map(|rate| (rate * packets as f64 / self.demux.packets as f64).round() as u64);
            let size = rate.map_or(format!("{packets} packets"), |rate| format!("{} kb/s", rate / 1000));
            measured.lines.push(("", format!("PID {}: {format}, {size}", stream.pid)));
            json!({
                "pid": stream.pid, "stream_type": stream.stream_type, "media_type": stream.media_type.as_ref().ok(),
                "format": format, "language": stream.language, "bit_rate": rate,
            })
        };
        if pcr_pid.is_some() {
            (json["pcr_pid"], json["streams"]) = (json!(pcr_pid), program.streams.iter().map(stream_json).collect());
        }
        json
    }

    fn judge_clocks(&mut self, measured: &mut Measured) -> Vec<Value> {
        let mut all = Vec::new();
        for (pid, meter) in self.pids.iter().filter_map(|(pid, state)| Some((pid, state.pcr.as_ref()?))) {
            // With no null packets the rate is variable, and a packet's place tells nothing of its time.
            let accuracy =
                meter.accuracy().filter(|_| self.demux.pids[NULL_PID as usize].packets > 0 && self.bad_sync == 0);
            if let Some((error, number)) = accuracy.filter(|(error, _)| *error > 500) {
                self.findings.add(PCR_ACCURACY, number, || format!("PID {pid}: {}", format_duration(error)));
            }
            if let Some(ppm) = meter.drift_ppm().filter(|ppm| ppm.abs() > 30.0) {
                self.findings.add(PCR_DRIFT, self.number, || format!("PID {pid}: {ppm} ppm"));
            }
            let mut line = format!("PID {pid}: at most {} apart", format_duration(meter.longest_step));
            line.extend(accuracy.map(|(error, _)| format!(", accurate to {}", format_duration(error))));
            line.extend(meter.drift_ppm().map(|ppm| format!(", drift {ppm} ppm")));
            measured.lines.push(("PCR", line));
            all.push(json!({
                "pid": pid, "max_interval_ns": meter.longest_step,
                "accuracy_ns": accuracy.map(|(error, _)| error), "drift_ppm": meter.drift_ppm(),
            }));
        }
        all
    }

    pub fn finish(mut self, measured: &mut Measured) {
        let mut events = Vec::new();
        self.demux.finish(&mut |event| events.push(event));
        self.take(events);
        let tables: Vec<u16> = self.demux.programs.iter().map(|program| program.pmt_pid).chain([0]).collect();
        tables.into_iter().for_each(|pid| self.check_table(pid, false));
        if let Some((number, pid)) = self.first_scrambled.filter(|_| self.demux.pids[CAT_PID].packets == 0) {
            self.findings.add(CAT, number, || format!("PID {pid}"));
        }
        let packets = self.demux.packets;
        let by_pcr = self.clock.and_then(|pid| self.pids[&pid].pcr.as_ref()?.packet_time());
        let packet_time = by_pcr.or((self.now > 0).then(|| self.now as f64 / packets as f64));
        let bit_rate = packet_time.map(|time| PACKET as f64 * 8e9 / time);
        let mut line = format!("{packets} packets of {} bytes", self.packet_size);
        line.extend(bit_rate.map(|rate| format!(", {:.0} kb/s, {}", rate / 1e3, format_duration(self.now))));
        measured.lines.push(("MPEG-TS", line));
        let programs: Vec<Value> =
            self.demux.programs.iter().map(|program| self.program_json(program, bit_rate, measured)).collect();
        let counts =
            (0..=NULL_PID).map(|pid| (pid, self.demux.pids[pid as usize].packets)).filter(|(_, count)| *count > 0);
        let counts: Vec<(u16, u64)> = counts.collect();
        let is_listed = |pid: u16| {
            let lists =
                |program: &Program| program.pmt_pid == pid || program.streams.iter().any(|stream| stream.pid == pid);
            pid == 0 || pid == NULL_PID || self.demux.programs.iter().any(lists)
        };
        let others: Vec<String> =
            counts.iter().filter(|(pid, _)| !is_listed(*pid)).map(|(pid, _)| pid.to_string()).collect();
        measured.lines.extend((!others.is_empty()).then(|| ("Other PIDs", others.join(", "))));
        let by_pid = |all: Vec<(u16, u64)>| {
            all.iter().map(|(pid, count)| (pid.to_string(), json!(count))).collect::<Map<_, _>>()
        };
        let errors = self
            .pids
            .iter()
            .map(|(pid, state)| (*pid, state.continuity_errors))
            .filter(|(_, count)| *count > 0)
            .collect();
        let clocks = self.judge_clocks(measured);
        measured.set(json!({"ts": {
            "packet_size": self.packet_size, "ts_packets": packets, "bad_sync": self.bad_sync,
            "trailing_bytes": self.trailing_bytes, "bit_rate": bit_rate.map(|rate| rate.round() as u64),
            "pids": by_pid(counts), "cc_errors": by_pid(errors), "programs": programs, "pcr": clocks,
        }}));
        measured.findings.0.append(&mut self.findings.0);
    }
}
