//! Some thousands of datagrams, sorted into runs: one for each stream.
//!
//! With a thousand streams taking turns, each packet would find its stream's state gone from the processor's caches,
//! and waiting for memory would take longer than all the measuring. A run pays that wait once.

use super::payloads::{Payloads, Place};
use crate::datagram::{Datagram, FlowMap, Mac};
use crate::detect::StreamKey;
use crate::prefetch::prefetch;
use crate::rtp::Packet;
use crate::time::Nanos;
use std::net::SocketAddr;

const MOST_BYTES: usize = 8 << 20;
const USUAL_RUN: usize = 32;
/// A run's datagrams lie far apart, so each is asked for this many turns before it is needed.
const FETCHED_AHEAD: usize = 3;
/// Of a payload. The processor fetches the rest by itself, if that is read.
const FETCHED_BYTES: usize = 384;

/// What a datagram has of its own, beside what its run has.
struct Entry {
    number: u64,
    time: Nanos,
    source_mac: Option<Mac>,
    destination_mac: Option<Mac>,
    payload: Place,
    missing: u32,
}

/// The datagrams from one port to another that are RTP with one SSRC, or are not RTP.
pub struct Run {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ssrc: Option<u32>,
    /// Of its datagrams, in the batch.
    indices: Vec<u32>,
}

pub struct Batch {
    /// In the order in which they came.
    entries: Vec<Entry>,
    payloads: Payloads,
    pub runs: Vec<Run>,
    rtp_runs: FlowMap<StreamKey, usize>,
    other_runs: FlowMap<StreamKey, usize>,
}

impl Batch {
    pub fn new() -> Batch {
        Batch {
            entries: Vec::new(),
            payloads: Payloads::default(),
            runs: Vec::new(),
            rtp_runs: FlowMap::new(),
            other_runs: FlowMap::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_full(&self) -> bool {
        self.payloads.bytes >= MOST_BYTES
    }

    /// Whether no file was cut under the payloads.
    pub fn is_whole(&self) -> bool {
        self.payloads.are_whole()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.payloads.clear();
        self.runs.clear();
        self.rtp_runs.clear();
        self.other_runs.clear();
    }

    #[inline]
    pub fn push(&mut self, datagram: &Datagram) {
        let index = self.entries.len() as u32;
        self.run_of(datagram).indices.push(index);

        let &Datagram { number, time, source_mac, destination_mac, .. } = datagram;
        let payload = self.payloads.keep(datagram);
        self.entries.push(Entry {
            number,
            time,
            source_mac,
            destination_mac,
            payload,
            missing: datagram.missing as u32,
        });
    }

    #[inline(always)]
    fn run_of(&mut self, datagram: &Datagram) -> &mut Run {
        let ssrc = Packet::parse(datagram).map(|packet| packet.header.ssrc);
        let key = StreamKey::of(datagram, ssrc.unwrap_or_default());
        let known = if ssrc.is_some() { &mut self.rtp_runs } else { &mut self.other_runs };

        let index = known.get(&key).unwrap_or_else(|| {
            known.insert(key, self.runs.len());
            let Datagram { source, destination, .. } = *datagram;
            self.runs.push(Run { source, destination, ssrc, indices: Vec::with_capacity(USUAL_RUN) });
            self.runs.len() - 1
        });
        &mut self.runs[index]
    }

    #[inline(always)]
    fn datagram(&self, run: &Run, index: u32) -> Datagram<'_> {
        let Entry { number, time, source_mac, destination_mac, payload, missing } = self.entries[index as usize];
        let whole = Datagram::whole(number, time, run.source, run.destination, self.payloads.get(payload));
        Datagram { source_mac, destination_mac, missing: missing as usize, ..whole }
    }

    /// Visits the datagrams of one run.
    #[inline(always)]
    pub fn visit_run(&self, run: &Run, mut visit: impl FnMut(&Datagram)) {
        let entries = run.indices.iter().map(|&index| &self.entries[index as usize]);
        entries.clone().for_each(prefetch);

        let mut unfetched = entries.map(|entry| self.payloads.get(entry.payload));
        let fetch = |payload: &[u8]| prefetch(&payload[..payload.len().min(FETCHED_BYTES)]);
        unfetched.by_ref().take(FETCHED_AHEAD).for_each(fetch);

        for &index in &run.indices {
            if let Some(payload) = unfetched.next() {
                fetch(payload);
            }
            visit(&self.datagram(run, index));
        }
    }

    /// Visits the datagrams of several runs, in the order in which they came.
    pub fn visit_in_order(&self, runs: &[&Run], mut visit: impl FnMut(&Datagram)) {
        let mut run_at = vec![None; if runs.is_empty() { 0 } else { self.len() }];
        for &run in runs {
            for &index in &run.indices {
                run_at[index as usize] = Some(run);
            }
        }

        for (index, run) in (0..).zip(run_at) {
            if let Some(run) = run {
                visit(&self.datagram(run, index));
            }
        }
    }
}
