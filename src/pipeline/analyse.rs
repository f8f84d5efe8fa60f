//! Reads a capture into its report.

use super::console::Console;
use crate::datagram::Source;
use crate::error::{Result, invalid, unsupported};
use crate::inspect::capture::CaptureAnalysis;
use crate::inspect::capture_report::CaptureReport;
use crate::inspect::probe::Context;
use crate::io::capture::CaptureReader;
use crate::io::input::Input;
use crate::user_notes::count;
use std::ops::ControlFlow;

/// The report on all that was whole, and whether that was all.
pub fn analyse_capture(
    console: &Console,
    mut input: Input,
    context: Context,
    wants_thumbnails: bool,
) -> Result<(CaptureReport, Result<()>)> {
    let name = input.name.clone();
    input.read_ahead();
    let (mut capture, mut analysis) = (CaptureReader::new(input)?, CaptureAnalysis::new(context, wants_thumbnails));
    let outcome = capture.read(&mut |datagram| {
        analysis.add(datagram);
        if datagram.number.is_multiple_of(1 << 16) {
            console.progress(|| count(datagram.number, "packet"));
        }
        ControlFlow::Continue(())
    });
    console.end_progress();
    let report = analysis.finish();
    match (capture.totals().packets, capture.totals().unknown_link) {
        (0, _) => return outcome.and(Err(invalid!("{name}: the capture holds no packets"))),
        (_, Some(link)) if report.survey.flows.is_empty() => {
            return Err(unsupported!("{name}: link type {link} is not one that gccg reads"));
        }
        _ => {}
    }
    Ok((report, outcome.map(drop)))
}
