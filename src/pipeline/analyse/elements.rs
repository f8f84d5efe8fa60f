//! Inspects an element stream, recorded or live.

use super::{Form, Request, UPDATE_INTERVAL};
use crate::descriptions::gccg;
use crate::element::Element;
use crate::error::{Result, is_done};
use crate::inspect::flow_plots::FlowPlots;
use crate::inspect::flow_report::FlowReport;
use crate::inspect::json::{self, ElementJson};
use crate::inspect::report::{EndedFlow, Report};
use crate::inspect::watch::{Style, Watch};
use crate::io::output::Output;
use crate::io::stop;
use crate::measure::finding::Findings;
use crate::pipeline::coding::first_picture;
use crate::pipeline::flow_input::FlowInput;
use crate::time::Nanos;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

/// What reading an element stream gives next.
enum Event {
    Element(Element),
    /// Nothing came for the time between two updates.
    Silence,
    End(Result<()>),
}

enum Reader {
    Direct(Option<FlowInput>),
    /// On a thread, so that a flow that has stalled can't stall `--watch` and `--duration`.
    Timed {
        events: Receiver<Event>,
        is_live: bool,
    },
}

impl Reader {
    fn timed(mut input: FlowInput) -> Result<Reader> {
        let (out, events) = sync_channel(0);
        stop::spawn(move || {
            let is_wanted = input.by_ref().all(|element| out.send(Event::Element(element)).is_ok());
            if is_wanted {
                let _ = out.send(Event::End(input.finish()));
            }
        })?;
        // Until an element says otherwise.
        Ok(Reader::Timed { events, is_live: true })
    }

    fn next(&mut self) -> Event {
        match self {
            Reader::Direct(input) => match input.as_mut().and_then(FlowInput::next) {
                Some(element) => Event::Element(element),
                None => Event::End(input.take().map_or(Ok(()), FlowInput::finish)),
            },
            Reader::Timed { events, is_live } => loop {
                match events.recv_timeout(Duration::from_nanos(UPDATE_INTERVAL as u64)) {
                    Ok(Event::Element(element)) => {
                        *is_live = element.live;
                        return Event::Element(element);
                    }
                    Ok(end) => return end,
                    Err(RecvTimeoutError::Timeout) if *is_live => return Event::Silence,
                    // How fast a recorded flow comes says nothing of it.
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return Event::End(Ok(())),
                }
            },
        }
    }
}

struct Job<'a> {
    request: &'a Request<'a>,
    output: &'a mut Output,
    totals: FlowReport,
    plots: Option<FlowPlots>,
    watch: Option<Watch>,
    /// The time in which nothing came.
    silence: Nanos,
}

impl Job<'_> {
    fn elapsed(&self) -> Nanos {
        self.totals.duration + self.silence
    }

    /// Reads until the flow or `--duration` ends. Gives whether the flow was whole, unless writing fails.
    fn read(&mut self, mut reader: Reader) -> Result<Result<()>> {
        let mut next_update = UPDATE_INTERVAL;
        while self.request.duration.is_none_or(|duration| self.elapsed() < duration) {
            if self.elapsed() >= next_update {
                next_update = (self.elapsed() / UPDATE_INTERVAL + 1) * UPDATE_INTERVAL;
                self.update()?;
            }
            match reader.next() {
                Event::Element(element) => self.add(element)?,
                Event::Silence => self.silence += UPDATE_INTERVAL,
                Event::End(outcome) => return Ok(outcome),
            }
        }
        Ok(Ok(()))
    }

    fn add(&mut self, element: Element) -> Result<()> {
        if let Some(plots) = &mut self.plots {
            plots.add(&element);
            // The page is still wanted if the output's reader goes, but a live flow has no end to wait for.
            self.output.outlives_reader |= !element.live;
        }

        let line = match self.request.form {
            Form::Elements => Some(json::to_value(&ElementJson::of(self.totals.elements, &element))),
            Form::Payloads => Some(json::to_value(&gccg::payload(&element))),
            _ => None,
        };
        self.totals.add(element);
        match line {
            Some(line) => self.output.write(format!("{line}\n").as_bytes()),
            None => Ok(()),
        }
    }

    fn update(&mut self) -> Result<()> {
        match &self.watch {
            Some(watch) => self.output.write(watch.of_flow(&self.totals, self.elapsed()).as_bytes()),
            None => Ok(()),
        }
    }
}

pub fn inspect(input: FlowInput, request: &Request, output: &mut Output) -> Result<Findings> {
    let name = input.name.clone();
    let watch = request.watch(&name);
    let is_timed = !input.is_file && (watch.is_some() || request.duration.is_some());
    let reader = if is_timed { Reader::timed(input)? } else { Reader::Direct(Some(input)) };

    let plots = request.page.map(|_| FlowPlots::default());
    let mut job = Job { request, output, totals: FlowReport::default(), plots, watch, silence: 0 };
    let (mut written, outcome) = match job.read(reader) {
        Ok(outcome) => (Ok(()), outcome),
        Err(error) => (Err(error), Ok(())),
    };

    // A flow that ends with no element has nothing to report. One that stays silent has.
    if job.totals.elements == 0 && job.silence == 0 {
        return written.and(outcome).map(|()| Findings::default());
    }
    if request.form == Form::Watch(Style::JsonLines) {
        written = written.and_then(|()| job.update());
    }

    let report = EndedFlow::new(job.totals, job.plots, &first_picture);
    written = written.and_then(|()| request.write_report(&report, job.output));
    if is_done(&written) {
        request.write_page(&name, &report)?;
    }
    written.and(outcome).map(|()| report.findings().clone())
}
