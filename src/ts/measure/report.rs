//! The report on a transport stream: the JSON under the key `ts`, and its lines of text.

use super::contents::OriginLatency;
use super::{CAT, PCR_ACCURACY, PCR_DRIFT, STREAM_TYPE, TsProbe};
use crate::measure::Measured;
use crate::time::{Nanos, SECOND, format_duration, format_time};
use crate::ts::psi::{Elementary, PAT_PID, Program};
use crate::ts::{NULL_PID, PACKET};
use serde::Serialize;
use std::collections::BTreeMap;

const CAT_PID: u16 = 1;
const WORST_PCR_ERROR: Nanos = 500;
const WORST_DRIFT_PPM: f64 = 30.0;

#[derive(Serialize)]
struct FiguresJson {
    ts: Report,
}

#[derive(Serialize)]
struct Report {
    packet_size: usize,
    ts_packets: u64,
    bad_sync: u64,
    trailing_bytes: usize,
    bit_rate: Option<u64>,
    /// Packets, by PID.
    pids: BTreeMap<u16, u64>,
    cc_errors: BTreeMap<u16, u64>,
    programs: Vec<ProgramReport>,
    pcr: Vec<PcrReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<OriginReport>,
}

#[derive(Serialize)]
struct ProgramReport {
    program: u16,
    pmt_pid: u16,
    pmt_seen: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pcr_pid: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    streams: Option<Vec<StreamReport>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    service_name: Option<String>,
}

#[derive(Serialize)]
struct StreamReport {
    pid: u16,
    stream_type: u8,
    media_type: &'static str,
    format: String,
    language: Option<String>,
    bit_rate: Option<u64>,
}

#[derive(Serialize)]
struct PcrReport {
    pid: u16,
    max_interval_ns: Nanos,
    accuracy_ns: Option<Nanos>,
    drift_ppm: Option<f64>,
}

#[derive(Serialize)]
struct OriginReport {
    gmid: String,
    first_cot: String,
    latency: Option<OriginLatency>,
}

impl TsProbe {
    pub fn finish(mut self, measured: &mut Measured) {
        self.demux.finish(&mut self.events);
        self.take_events();
        self.check_at_the_end();

        let clocks = self.judge_clocks();
        let report = self.report(clocks);
        self.write_lines(&report, measured);
        measured.set_figures(&FiguresJson { ts: report });
        measured.findings.append(self.findings);
    }

    fn check_at_the_end(&mut self) {
        let pmt_pids: Vec<u16> = self.demux.tables.programs.iter().map(|program| program.pmt_pid).collect();
        for pid in pmt_pids.into_iter().chain([PAT_PID]) {
            self.check_table(pid, " at the end");
        }
        if let Some(first) = self.first_scrambled
            && self.demux.packets_of(CAT_PID) == 0
        {
            self.findings.add(CAT, first.number, || format!("PID {}", first.pid));
        }

        for (pid, state) in &mut self.pids {
            let Some(contents) = &mut state.contents else { continue };
            contents.finish();
            if contents.is_misdeclared() {
                let message =
                    || format!("PID {pid}: {}, declared as {}", contents.kind().name, contents.declared().name);
                self.findings.add(STREAM_TYPE, self.number, message);
            }
        }
    }

    fn judge_clocks(&mut self) -> Vec<PcrReport> {
        // With no null packets the rate is variable, and a packet's place tells nothing of its time.
        let is_constant_rate = self.demux.packets_of(NULL_PID) > 0 && self.bad_sync == 0;
        let mut all = Vec::new();
        for (&pid, state) in &self.pids {
            let Some(meter) = &state.pcr else { continue };
            let worst = if is_constant_rate { meter.worst_error() } else { None };
            if let Some(worst) = worst.filter(|worst| worst.error > WORST_PCR_ERROR) {
                self.findings
                    .add(PCR_ACCURACY, worst.number, || format!("PID {pid}: {}", format_duration(worst.error)));
            }

            let drift_ppm = meter.drift_ppm();
            if let Some(ppm) = drift_ppm.filter(|ppm| ppm.abs() > WORST_DRIFT_PPM) {
                self.findings.add(PCR_DRIFT, self.number, || format!("PID {pid}: {ppm} ppm"));
            }
            let accuracy_ns = worst.map(|worst| worst.error);
            all.push(PcrReport { pid, max_interval_ns: meter.longest_step, accuracy_ns, drift_ppm });
        }
        all
    }

    fn bit_rate(&self) -> Option<f64> {
        let by_arrival = (self.now > 0).then(|| self.now as f64 / self.demux.packets as f64);
        let packet_time = self.clock_meter().and_then(|meter| meter.packet_time()).or(by_arrival)?;
        Some(PACKET as f64 * 8.0 * SECOND as f64 / packet_time)
    }

    fn report(&self, pcr: Vec<PcrReport>) -> Report {
        let counts = (0..=NULL_PID).map(|pid| (pid, self.demux.packets_of(pid)));
        let errors = self.pids.iter().map(|(&pid, state)| (pid, state.continuity_errors));
        let origin = self.origin.first.map(|(gmid, cot)| OriginReport {
            gmid: gmid.to_string(),
            first_cot: format_time(cot),
            latency: self.origin.latency(),
        });
        Report {
            packet_size: self.packet_size,
            ts_packets: self.demux.packets,
            bad_sync: self.bad_sync,
            trailing_bytes: self.trailing_bytes,
            bit_rate: self.bit_rate().map(|rate| rate.round() as u64),
            pids: counts.filter(|&(_, count)| count > 0).collect(),
            cc_errors: errors.filter(|&(_, count)| count > 0).collect(),
            programs: self.demux.tables.programs.iter().map(|program| self.program_report(program)).collect(),
            pcr,
            origin,
        }
    }

    fn program_report(&self, program: &Program) -> ProgramReport {
        let pmt_seen = program.pcr_pid.is_some();
        ProgramReport {
            program: program.number,
            pmt_pid: program.pmt_pid,
            pmt_seen,
            pcr_pid: program.pcr_pid,
            streams: pmt_seen.then(|| program.streams.iter().map(|stream| self.stream_report(stream)).collect()),
            service_name: program.service_name(),
        }
    }

    fn stream_report(&self, stream: &Elementary) -> StreamReport {
        let contents = self.pids.get(&stream.pid).and_then(|state| state.contents.as_ref());
        let kind = contents.map_or(stream.kind, |contents| contents.kind());
        let mut format = match contents.and_then(|contents| contents.format()) {
            Some(format) => format.to_string(),
            None if kind.is_data() && kind.stream_type != stream.stream_type => {
                format!("{}, stream type 0x{:02X}", kind.name, stream.stream_type)
            }
            None if kind.is_data() => kind.name.into(),
            None => kind.media_type.into(),
        };
        let language = stream.language();
        format.extend(language.iter().map(|language| format!(" ({language})")));

        let share = self.demux.packets_of(stream.pid) as f64 / self.demux.packets as f64;
        let bit_rate = self.bit_rate().map(|rate| (rate * share).round() as u64);
        let Elementary { pid, stream_type, .. } = *stream;
        StreamReport { pid, stream_type, media_type: kind.media_type, format, language, bit_rate }
    }

    fn write_lines(&self, report: &Report, measured: &mut Measured) {
        let mut line = format!("{} packets of {} bytes", report.ts_packets, report.packet_size);
        line.extend(self.bit_rate().map(|rate| format!(", {:.0} kb/s, {}", rate / 1e3, format_duration(self.now))));
        measured.line("MPEG-TS", line);

        for program in &report.programs {
            let name = program.service_name.as_ref().map_or(String::new(), |name| format!(" ({name})"));
            let clock = program.pcr_pid.map_or("never seen".into(), |pid| format!("PCR on PID {pid}"));
            measured.line("Program", format!("{}{name}: PMT on PID {}, {clock}", program.program, program.pmt_pid));
            for stream in program.streams.iter().flatten() {
                let packets = || format!("{} packets", self.demux.packets_of(stream.pid));
                let size = stream.bit_rate.map_or_else(packets, |rate| format!("{} kb/s", rate / 1000));
                measured.line("", format!("PID {}: {}, {size}", stream.pid, stream.format));
            }
        }

        let tables = &self.demux.tables;
        let is_listed =
            |pid: u16| [PAT_PID, NULL_PID].contains(&pid) || tables.is_pmt(pid) || tables.stream(pid).is_some();
        let others: Vec<String> = report.pids.keys().filter(|&&pid| !is_listed(pid)).map(u16::to_string).collect();
        if !others.is_empty() {
            measured.line("Other PIDs", others.join(", "));
        }

        for clock in &report.pcr {
            let mut line = format!("PID {}: at most {} apart", clock.pid, format_duration(clock.max_interval_ns));
            line.extend(clock.accuracy_ns.map(|error| format!(", accurate to {}", format_duration(error))));
            line.extend(clock.drift_ppm.map(|ppm| format!(", drift {ppm} ppm")));
            measured.line("PCR", line);
        }

        if let Some(origin) = &report.origin {
            let mut line = format!("GMID {}, COT from {}", origin.gmid, origin.first_cot);
            if let Some(OriginLatency { min_ns, mean_ns, max_ns }) = origin.latency {
                let [least, mean, most] = [min_ns, mean_ns, max_ns].map(format_duration);
                line += &format!("; latency since then {mean} ({least} to {most})");
            }
            measured.line("Origin", line);
        }
    }
}
