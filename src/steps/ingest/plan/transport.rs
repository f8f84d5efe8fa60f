//! Chooses a transport stream, where the input has nothing else that is wanted.

use crate::datagram::{mac_of, sender_mac};
use crate::detect::StreamKind;
use crate::detect::identify::Identified;
use crate::detect::survey::{Flow, Stream, Survey};
use crate::element::Gmid;
use crate::steps::ingest::ts::TsReceiver;
use crate::steps::ingest::{Ingest, TransportStream};
use crate::user_notes::Notes;

impl Ingest {
    /// The first that is wanted: in RTP with its legs, or else straight in UDP.
    pub(super) fn choose_transport_stream(
        &self,
        survey: &Survey,
        identified: &[Identified],
        notes: &mut Notes,
    ) -> Option<TransportStream> {
        let options = &self.options;
        let is_wanted = |one: &&Identified| {
            options.takes_destination(survey.streams[one.stream].destination) && !one.is_filtered_out
        };
        let wanted: Vec<&Identified> = identified.iter().filter(is_wanted).collect();
        let names_contents = !options.pids.is_empty() || !options.programs.is_empty();
        if !names_contents && wanted.iter().any(|one| one.carried.is_ok()) {
            return None;
        }

        let in_rtp = wanted.iter().filter(|one| one.kind == StreamKind::TransportStream);
        let in_rtp: Vec<&Stream> = in_rtp.map(|one| &survey.streams[one.stream]).collect();
        let bare = survey
            .flows
            .iter()
            .filter(|flow| flow.is_transport_stream() && options.takes_destination(flow.destination));
        let flows: Vec<&Flow> = in_rtp.iter().map(|stream| &survey.flows[stream.flow]).chain(bare).collect();
        let flow = *flows.first()?;

        // A live study ends before legs can have shown a packet in common, so there the SSRC has to do.
        let is_leg = |stream: &&Stream| {
            stream.destination == flow.destination
                || stream.is_twin_of(in_rtp[0])
                || (options.is_live && stream.ssrc == in_rtp[0].ssrc && stream.runs_beside(in_rtp[0]))
        };
        let legs: Vec<&Stream> = in_rtp.iter().copied().filter(is_leg).collect();
        for other in flows.iter().map(|other| other.destination) {
            if other != flow.destination && legs.iter().all(|leg| leg.destination != other) {
                notes.warn(format!(
                    "left out {other} (mp2t): each transport stream is a flow of its own; take it with --select {other}"
                ));
            }
        }

        let gmid = self.ptp.grandmaster.unwrap_or(Gmid::from_mac(sender_mac(flow.source_mac, flow.source)));
        let is_written_by_gccg = flow.source_mac == Some(mac_of(flow.source.ip()));
        let to_tai = self.to_tai(None, is_written_by_gccg, self.last_study);
        Some(TransportStream {
            receiver: TsReceiver::new(options.clone(), flow.destination, &legs, gmid, to_tai),
            destination: flow.destination,
            recent: if options.is_live { legs.first().map(|leg| leg.sequence.first.header) } else { None },
        })
    }
}
