//! Packet captures.

use super::ingest::ingest;
use super::input;
use crate::datagram::Source;
use crate::descriptions::Stated;
use crate::inspect::capture::{CaptureAnalysis, Origin, Settings};
use crate::inspect::report::Report;
use crate::io::capture::CaptureReader;
use crate::io::network::captured::Unwrapped;
use crate::rtp::probe::Context;
use crate::user_notes::Notes;
use std::hint::black_box;
use std::ops::ControlFlow;

/// Containers, link layers, tunnels, fragments, offload, PTP, RTP and its payloads, and every form of the report.
pub fn capture(bytes: &[u8]) {
    let Ok(mut reader) = CaptureReader::new(input(bytes)) else { return };
    let flags = Stated::default();
    let settings = Settings { wants_page: true, ..Settings::default() };
    let mut analysis = CaptureAnalysis::new(Context { media: &[], flags: &flags }, settings);

    let mut source = Unwrapped::new(&mut reader, None);
    analysis.take_in(|intake| {
        drop(source.read(&mut |datagram| {
            intake.add(datagram);
            ControlFlow::Continue(())
        }));
    });

    let origin = Origin { totals: source.inner().totals(), links: &source.links() };
    black_box(analysis.report(origin));
    let (report, _) = analysis.finish(origin);
    black_box((report.to_json(), report.to_text(true), report.to_page("input")));
    black_box(report.description("input", &mut Notes::default()));

    ingest(bytes);
}
