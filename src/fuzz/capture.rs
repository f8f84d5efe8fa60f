//! Packet captures.

use super::ingest::ingest;
use super::input;
use crate::datagram::Source;
use crate::descriptions::Stated;
use crate::inspect::capture::CaptureAnalysis;
use crate::inspect::probe::Context;
use crate::io::capture::CaptureReader;
use crate::user_notes::Notes;
use std::hint::black_box;
use std::ops::ControlFlow;

/// Containers, link layers, fragments, PTP, RTP and its payloads.
pub fn capture(bytes: &[u8]) {
    let Ok(mut reader) = CaptureReader::new(input(bytes)) else { return };
    let flags = Stated::default();
    let mut analysis = CaptureAnalysis::new(Context { media: &[], flags: &flags }, false);
    drop(reader.read(&mut |datagram| {
        analysis.add(datagram);
        ControlFlow::Continue(())
    }));
    let report = analysis.finish();
    black_box((report.to_json(), report.to_text(true), report.description("input", &mut Notes::default())));
    ingest(bytes);
}
