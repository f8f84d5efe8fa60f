//! Inspects datagrams: those of a capture, or of a live feed.

use super::pictures::Developer;
use super::{Form, Request, UPDATE_INTERVAL};
use crate::datagram::{Datagram, Source};
use crate::error::{Result, invalid, unsupported};
use crate::inspect::capture::clips::Clip;
use crate::inspect::capture::report::CaptureReport;
use crate::inspect::capture::{CaptureAnalysis, Intake, Origin, Settings};
use crate::inspect::watch::{Style, Watch};
use crate::io::capture::{CaptureReader, Totals};
use crate::io::clock;
use crate::io::input::Input;
use crate::io::network::LiveSource;
use crate::io::network::captured::Unwrapped;
use crate::io::output::Output;
use crate::measure::finding::Findings;
use crate::pipeline::console::Console;
use crate::rtp::probe::Context;
use crate::time::Nanos;
use crate::user_notes::count;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

/// Progress is shown after every so many packets.
const PROGRESS_PACKETS: u64 = 1 << 16;

/// An analysis under way, with what goes on beside it.
struct Job<'a> {
    analysis: CaptureAnalysis<'a>,
    developer: Option<Developer>,
    watch: Option<Watch>,
    /// The time that has been read so far.
    elapsed: Nanos,
    /// Of a capture's first datagram.
    first_time: Option<Nanos>,
}

impl<'a> Job<'a> {
    fn new(request: &Request<'a>, name: &str) -> Result<Job<'a>> {
        let wants_page = request.page.is_some();
        let settings = Settings { select: request.select, wants_page, is_check: request.is_check };
        Ok(Job {
            analysis: CaptureAnalysis::new(request.context, settings),
            developer: request.page.map(|_| Developer::start(request.context)).transpose()?,
            watch: request.watch(name),
            elapsed: 0,
            first_time: None,
        })
    }

    /// Reads on until `pause` has elapsed in the capture (`true`), or to its end (`false`).
    fn read_captured(&mut self, source: &mut impl Source, pause: Nanos, console: &Console) -> Result<bool> {
        self.analysis.take_in(|intake| {
            source.read(&mut |datagram: &Datagram| {
                let first_time = *self.first_time.get_or_insert(datagram.time);
                self.elapsed = self.elapsed.max(datagram.time - first_time);
                if self.elapsed >= pause {
                    return ControlFlow::Break(());
                }

                intake.add(datagram);
                pass_clip_on(intake, &self.developer, Developer::add);
                if datagram.number.is_multiple_of(PROGRESS_PACKETS) && self.watch.is_none() {
                    console.progress(|| count(datagram.number, "packet"));
                }
                ControlFlow::Continue(())
            })
        })
    }

    /// Reads on until the clock reaches `deadline` (`true`), or the feed ends (`false`).
    fn read_live(&mut self, source: &mut LiveSource, deadline: Nanos) -> Result<bool> {
        self.analysis.take_in(|intake| {
            source.read_until(deadline, &mut |datagram: &Datagram| {
                intake.add(datagram);
                pass_clip_on(intake, &self.developer, Developer::offer);
                ControlFlow::Continue(())
            })
        })
    }

    /// `None` unless the user is watching.
    fn update(&mut self, origin: Origin) -> Option<String> {
        let watch = self.watch.as_mut()?;
        Some(watch.of_capture(&self.analysis.report(origin), self.elapsed))
    }

    fn finish(self, origin: Origin) -> Finished {
        let (mut report, clips) = self.analysis.finish(origin);
        if let Some(developer) = self.developer {
            report.add_pictures(developer.finish(clips));
        }

        let lines = self.watch.filter(|watch| watch.style == Style::JsonLines);
        let last_update = lines.map(|mut watch| watch.of_capture(&report, self.elapsed));
        Finished { report, last_update }
    }
}

#[inline]
fn pass_clip_on(intake: &mut Intake, developer: &Option<Developer>, give: fn(&Developer, Clip)) {
    if let Some(developer) = developer
        && let Some(clip) = intake.take_clip()
    {
        give(developer, clip);
    }
}

struct Finished {
    report: CaptureReport,
    last_update: Option<String>,
}

impl Finished {
    fn write(self, name: &str, request: &Request, output: &mut Output) -> Result<Findings> {
        request.write_page(name, &self.report)?;
        match self.last_update {
            Some(line) => output.write(line.as_bytes())?,
            None => request.write_report(&self.report, output)?,
        }
        Ok(self.report.findings)
    }
}

/// The report on all of a capture that was whole, and whether that was all.
pub fn analyse_capture(console: &Console, mut input: Input, context: Context) -> Result<(CaptureReport, Result<()>)> {
    let request = Request {
        context,
        select: &[],
        passphrase: None,
        duration: None,
        is_check: false,
        form: Form::Json,
        page: None,
        inputs: &[],
    };
    input.read_ahead();
    let (finished, outcome) = read_capture(console, &mut CaptureReader::new(input)?, &request, &mut |_| Ok(()))?;
    Ok((finished.report, outcome))
}

pub fn inspect_capture(
    console: &Console,
    mut capture: CaptureReader,
    request: &Request,
    output: &mut Output,
) -> Result<Findings> {
    let name = capture.name().to_string();
    request.refuse_element_flags(&name)?;

    let mut show = |update: &str| output.write(update.as_bytes());
    let (finished, outcome) = read_capture(console, &mut capture, request, &mut show)?;
    if let Some(selector) = request.select.iter().find(|selector| !finished.report.has(selector)) {
        outcome?;
        return Err(unsupported!("{name}: --select {selector}: no stream goes there; without it, all are listed"));
    }

    let findings = finished.write(&name, request, output)?;
    outcome.map(|()| findings)
}

/// Updates and `--duration` go by the capture's own times, so a pipe from tcpdump is watched as it runs.
fn read_capture(
    console: &Console,
    capture: &mut CaptureReader,
    request: &Request,
    show: &mut dyn FnMut(&str) -> Result<()>,
) -> Result<(Finished, Result<()>)> {
    let name = capture.name().to_string();
    let mut job = Job::new(request, &name)?;
    let mut source = Unwrapped::new(capture, request.passphrase.clone());

    let end = request.duration.unwrap_or(Nanos::MAX);
    let outcome = loop {
        let next_update = (job.elapsed / UPDATE_INTERVAL + 1) * UPDATE_INTERVAL;
        let pause = if job.watch.is_some() { end.min(next_update) } else { end };

        match job.read_captured(&mut source, pause, console) {
            Ok(true) if job.elapsed < end => {
                let origin = Origin { totals: source.inner().totals(), links: &source.links() };
                show(&job.update(origin).unwrap_or_default())?;
            }
            ended => break ended.map(drop),
        }
    };
    console.end_progress();
    let outcome = match outcome {
        Ok(()) if job.analysis.has_met_cut => Err(invalid!("{name}: the file shrank while it was read")),
        other => other,
    };

    let totals = source.inner().totals();
    if totals.packets == 0 {
        outcome?;
        return Err(invalid!("{name}: the capture holds no packets"));
    }
    job.elapsed = job.elapsed.min(end);
    let finished = job.finish(Origin { totals, links: &source.links() });
    match totals.unknown_link {
        Some(link) if finished.report.entries.is_empty() => {
            Err(unsupported!("{name}: link type {link} is not one that gccg reads"))
        }
        _ => Ok((finished, outcome)),
    }
}

pub fn inspect_live(
    console: &Console,
    mut source: LiveSource,
    request: &Request,
    output: &mut Output,
) -> Result<Findings> {
    let name = source.name.clone();
    request.refuse_element_flags(&name)?;
    if request.duration.is_none() && request.watch(&name).is_none() {
        console.info("Ctrl-C ends with the report; see also --duration and --watch");
    }

    let mut job = Job::new(request, &name)?;
    let origin = Origin { totals: &Totals::default(), links: &[] };
    let start = clock::now();

    let outcome = loop {
        // The source counts `--duration` from its first datagram. A dead feed must not be waited for any longer.
        let patience = match request.duration {
            Some(duration) if source.counts.datagrams.load(Relaxed) == 0 => duration + source.counts.delay(),
            _ => Nanos::MAX,
        };
        if job.elapsed >= patience {
            break Ok(());
        }

        let next_update = (job.elapsed / UPDATE_INTERVAL + 1) * UPDATE_INTERVAL;
        let has_more = job.read_live(&mut source, start + next_update.min(patience));
        job.elapsed = clock::now() - start;

        match has_more {
            Ok(true) if job.elapsed < next_update => {}
            Ok(true) => match job.update(origin) {
                Some(update) => output.write(update.as_bytes())?,
                None => console.progress(|| count(source.counts.datagrams.load(Relaxed), "datagram")),
            },
            ended => break ended.map(drop),
        }
    };
    console.end_progress();

    tell_counts(console, &source);
    drop(source);
    let findings = job.finish(origin).write(&name, request, output)?;
    outcome.map(|()| findings)
}

/// Says what happened to datagrams before the analysis saw them.
fn tell_counts(console: &Console, source: &LiveSource) {
    let counts = &source.counts;
    let [ignored, recovered, overruns] =
        [&counts.ignored, &counts.recovered, &counts.overruns].map(|one| one.load(Relaxed));

    if ignored > 0 {
        let ignored = count(ignored, "datagram");
        console.info(&format!("{ignored} ignored: neither RTP nor a transport stream, or from another sender"));
    }
    if recovered > 0 {
        console.info(&format!("{} recovered by the link; the report is of what came out", count(recovered, "packet")));
    }
    if overruns > 0 {
        console.warn(&format!(
            "at least {} lost on this host, not in the feed; raise net.core.rmem_max",
            count(overruns, "datagram")
        ));
    }
}
