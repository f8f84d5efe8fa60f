//! Tells the user what a transport stream lost, what was left out of it, or why nothing came of it.

use super::{Flow, TsIngest};
use crate::error::{Error, unsupported};
use crate::ts::demux::{Fault, MAX_PES_BYTES};
use crate::ts::{FIRST_FREE_PID, NULL_PID};
use crate::user_notes::count;

const MAX_PES_MIB: usize = MAX_PES_BYTES >> 20;
const MOST_NAMED: usize = 16;

fn listed(pids: impl Iterator<Item = u16>) -> String {
    pids.take(MOST_NAMED).map(|pid| pid.to_string()).collect::<Vec<_>>().join(", ")
}

impl TsIngest {
    fn pids_with(&self, wanted: Fault) -> impl Iterator<Item = u16> {
        self.faults.keys().filter(move |(fault, _)| *fault == wanted).map(|&(_, pid)| pid)
    }

    pub(super) fn nothing_found(&self) -> Error {
        if let Some(pid) = self.pids_with(Fault::PesTooLong).next() {
            return unsupported!("PID {pid}: a PES packet is still open at the limit of {MAX_PES_MIB} MiB");
        }
        let scrambled = listed(self.pids_with(Fault::Scrambled));
        if !scrambled.is_empty() {
            return unsupported!(
                "the PIDs are scrambled ({scrambled}), and gccg has no descrambler; give it the clear stream"
            );
        }

        let pids = listed(self.seen_pids.range(FIRST_FREE_PID..NULL_PID).copied());
        let has_pmt = self.tables.programs.iter().any(|program| program.pcr_pid.is_some());
        if !self.streams.takes_all() {
            unsupported!("what --select names holds nothing that gccg carries (the stream has PIDs {pids})")
        } else if has_pmt {
            unsupported!("the transport stream holds nothing that gccg carries; gccg-inspect lists it")
        } else {
            unsupported!(
                "the transport stream has no PAT and PMT to say what it holds; choose with --select pid:N (it has {pids})"
            )
        }
    }

    pub(super) fn report(&mut self, flow: &Flow) {
        let is_carried = |pid: u16| flow.mux.tracks.iter().any(|track| track.pid == pid) || self.streams.is_joined(pid);
        let mut warnings = Vec::new();

        let tables = &self.tables;
        let wanted = self.streams.wanted(tables);
        for pid in (FIRST_FREE_PID..NULL_PID).filter(|&pid| !is_carried(pid) && !self.ignored.contains(&pid)) {
            let is_unlisted = || {
                let is_clock = tables.programs.iter().any(|program| program.pcr_pid == Some(pid));
                self.streams.takes_all() && !is_clock && !tables.is_pmt(pid)
            };
            if wanted.iter().any(|wanted| wanted.pid == pid) {
                let is_scrambled = self.faults.contains_key(&(Fault::Scrambled, pid));
                let reason = if is_scrambled { "it is scrambled" } else { "it has no whole PES packet with a time" };
                warnings.push(format!("left out PID {pid} ({reason})"));
            } else if self.seen_pids.contains(&pid) && is_unlisted() {
                warnings.push(format!("left out PID {pid} (no PMT lists it; see --select pid:{pid})"));
            }
        }

        for (&(fault, pid), &times) in self.faults.iter().filter(|((_, pid), _)| is_carried(*pid) || *pid == NULL_PID) {
            let what = match fault {
                Fault::PesDropped => format!("{} dropped for damage", count(times, "PES packet")),
                Fault::PesTooLong => {
                    format!("{} dropped at the limit of {MAX_PES_MIB} MiB", count(times, "PES packet"))
                }
                Fault::Continuity => format!("{} in the continuity counter", count(times, "gap")),
                Fault::Scrambled => format!("{} scrambled", count(times, "packet")),
                Fault::SyncByte | Fault::TransportError | Fault::Checksum => {
                    format!("{} damaged", count(times, "packet"))
                }
            };
            warnings.push(format!("PID {pid}: {what}"));
        }

        warnings.into_iter().for_each(|warning| self.notes.warn(warning));
        self.streams.report(&mut self.notes);
    }
}
