//! Measures a [`Batch`] run by run on several threads, with the result that its datagrams would give one by one.
//!
//! Most streams need nothing but their own packets. These depend on others, and keep their order among them:
//!
//! - A stream that is new. It may be a leg of one with its SSRC, or replace one, or be its FEC.
//! - FEC, retransmissions, and a stream that comes from several ports.
//!
//! So does every stream that shares a destination host or an SSRC with one of those.

use super::batch::{Batch, Run};
use super::{CaptureAnalysis, PACKETS_TO_FIND_MEDIA, Watched};
use crate::detect::StreamKey;
use crate::detect::survey::{RtpCounts, Stream};
use crate::prefetch::prefetch;
use crate::rtp::Packet;
use crate::rtp::probe::{Context, Known};
use crate::threads;
use std::collections::HashSet;

/// A thread is worth starting for so many datagrams.
const DATAGRAMS_A_THREAD: usize = 1024;
/// Threads take streams in lots, so that two seldom write to one cache line.
const STREAMS_A_JOB: usize = 8;

/// The run of a stream that is measured apart from the others.
#[derive(Clone, Copy)]
struct OwnRun<'a> {
    run: &'a Run,
    counts: RtpCounts,
}

/// How the runs of a batch are measured.
struct Plan<'a> {
    in_order: Vec<&'a Run>,
    /// For each stream of the survey.
    apart: Vec<Option<OwnRun<'a>>>,
}

impl CaptureAnalysis<'_> {
    pub(super) fn add_batch(&mut self, batch: &Batch, most_threads: usize) {
        let Plan { in_order, mut apart } = self.plan(batch);
        batch.visit_in_order(&in_order, |datagram| self.measure(datagram));

        let states = self.survey.streams.chunks_mut(STREAMS_A_JOB).zip(self.watched.chunks_mut(STREAMS_A_JOB));
        let jobs = states.zip(apart.chunks_mut(STREAMS_A_JOB)).collect();
        let threads = (batch.len() / DATAGRAMS_A_THREAD).clamp(1, most_threads);
        threads::share(&mut vec![self.context; threads], jobs, |context, ((streams, watched), runs)| {
            for (at, own) in runs.iter_mut().enumerate() {
                if let Some(own) = own {
                    prefetch(&streams[at]);
                    prefetch(&watched[at]);
                    own.measure(batch, &mut streams[at], &mut watched[at], context);
                }
            }
        });

        for (stream, own) in self.survey.streams.iter().zip(apart) {
            if let Some(own) = own {
                self.survey.flows[stream.flow].count(own.counts);
            }
        }
        self.has_met_cut |= !batch.is_whole();
    }

    fn plan<'a>(&self, batch: &'a Batch) -> Plan<'a> {
        let streams: Vec<Option<usize>> = batch.runs.iter().map(|run| self.independent_stream(run)).collect();

        let mut entangled_hosts = HashSet::new();
        let mut entangled_ssrcs = HashSet::new();
        for (run, stream) in batch.runs.iter().zip(&streams) {
            if let (Some(ssrc), None) = (run.ssrc, stream) {
                entangled_hosts.insert(run.destination.ip());
                entangled_ssrcs.insert(Some(ssrc));
            }
        }

        let mut plan = Plan { in_order: Vec::new(), apart: vec![None; self.watched.len()] };
        for (run, stream) in batch.runs.iter().zip(streams) {
            let is_entangled = entangled_hosts.contains(&run.destination.ip()) || entangled_ssrcs.contains(&run.ssrc);
            match stream {
                Some(index) if !is_entangled => plan.apart[index] = Some(OwnRun { run, counts: RtpCounts::default() }),
                _ => plan.in_order.push(run),
            }
        }
        plan
    }

    /// The index of the run's stream, if that is known and looks at no other.
    fn independent_stream(&self, run: &Run) -> Option<usize> {
        let index = self.survey.stream_of(&StreamKey::new(&run.source, &run.destination, run.ssrc?))?;
        let stream = &self.survey.streams[index];
        let may_be_fec = stream.packets < PACKETS_TO_FIND_MEDIA || self.watched[index].fec.is_some();
        (stream.stands_alone() && !may_be_fec).then_some(index)
    }
}

impl OwnRun<'_> {
    fn measure(&mut self, batch: &Batch, stream: &mut Stream, watched: &mut Watched, context: &Context) {
        batch.visit_run(self.run, |datagram| {
            let Some(packet) = Packet::parse(datagram) else { return };
            let order = stream.add(&packet, datagram.time, &mut self.counts);
            watched.probe.add(datagram, &packet, order, None, Known { stream: stream.observed(), context });
        });
    }
}
