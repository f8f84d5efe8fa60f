//! The thread of an active port, and its way to tell the node how it goes.

use super::meter::Meter;
use super::wording::in_own_words;
use crate::descriptions::Media;
use crate::element::{Element, Gmid, Latency};
use crate::error::{Error, Result, unsupported};
use crate::io::network::Teller;
use crate::io::stop::{self, Stop};
use crate::io::{clock, lock};
use crate::nmos::log::Log;
use crate::pipeline::live_clock::departure;
use crate::steps::ports::Sink;
use crate::time::Rate;
use crate::user_notes::{Note, Notes};
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use tokio::sync::watch;

const BETWEEN_TRIES: Duration = Duration::from_secs(1);
/// How long a job waits for a thread of its own to end. One that is stuck in a named pipe never does.
const LONGEST_JOIN: Duration = Duration::from_millis(500);

/// What a sender puts out.
#[derive(Clone, Default, PartialEq)]
pub struct Described {
    pub media: Vec<Media>,
    pub rate: Option<Rate>,
    pub gmid: Option<Gmid>,
    pub latency: Latency,
}

pub enum Event {
    Described(Described),
    /// The stream broke the port's own rules, so the port must become inactive.
    Violation(String),
    /// The packets can't be what the receiver's SDP says.
    Misfit(String),
}

pub struct Reporter {
    pub name: String,
    pub log: Log,
    pub meter: Arc<Mutex<Meter>>,
    pub on_event: Box<dyn Fn(Event) + Send + Sync>,
    pub started: watch::Sender<bool>,
}

impl Reporter {
    /// Lets the activation's answer go.
    pub(super) fn has_started(&self) {
        self.started.send_replace(true);
    }

    pub(super) fn meter(&self) -> MutexGuard<'_, Meter> {
        lock(&self.meter)
    }

    pub(super) fn tell(&self, notes: &mut Notes) {
        for note in notes.take() {
            match note {
                Note::Info(text) => self.log.detail(format!("{}: {}", self.name, in_own_words(&text))),
                Note::Warning(text) => self.log.warn(format!("{}: {}", self.name, in_own_words(&text))),
            }
        }
    }

    /// Takes the news of a link, which comes from a thread of the link's own.
    pub(super) fn teller(self: &Arc<Self>) -> Teller {
        let reporter = self.clone();
        Teller::new(move |note| match note {
            Note::Info(text) => reporter.tell_link_news(in_own_words(&text)),
            Note::Warning(text) => reporter.meter().warn_of_link(in_own_words(&text)),
        })
    }

    fn tell_link_news(&self, text: String) {
        let mut meter = self.meter();
        meter.link_warning = None;
        for warning in std::mem::take(&mut meter.unlogged_warnings) {
            self.log.warn(format!("{}: {warning}", self.name));
        }

        if meter.is_link_news(&text) {
            self.log.info(format!("{}: {text}", self.name));
        } else {
            self.log.detail(format!("{}: once more: {text}", self.name));
        }
    }

    /// Ends the job for good.
    pub(super) fn violation(&self, error: Error) -> Error {
        (self.on_event)(Event::Violation(error.to_string()));
        error
    }
}

/// One try at a port's media. It returns when it is stopped, when it fails, or when its feed ends.
pub type Work = Box<dyn Fn(&Arc<Reporter>) -> Result<()> + Send>;

pub struct Job {
    stop: Stop,
    thread: JoinHandle<()>,
    /// True once the job before has ended, and this one has its sockets.
    pub started: watch::Receiver<bool>,
}

impl Job {
    /// Stops `before`, and then does `work`, again and again, until it is stopped itself.
    pub fn start(before: Option<Job>, work: Option<Work>, reporter: Reporter) -> std::io::Result<Job> {
        let stop = Stop::default();
        let started = reporter.started.subscribe();
        let before = before.map(Job::stop);

        let own_stop = stop.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            own_stop.adopt();
            // The new job may need the sockets of the old one.
            if let Some(before) = before {
                drop(before.join());
            }
            let reporter = Arc::new(reporter);
            if let Some(work) = work {
                keep_trying(&work, &reporter);
            }
            reporter.has_started();
        })?;
        Ok(Job { stop, thread, started })
    }

    pub fn stop(self) -> JoinHandle<()> {
        self.stop.request();
        self.thread
    }

    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }
}

fn keep_trying(work: &Work, reporter: &Arc<Reporter>) {
    while !stop::is_requested() {
        if let Err(error) = work(reporter)
            && !stop::is_requested()
        {
            reporter.meter().error = Some(in_own_words(&error.to_string()));
        }
        reporter.has_started();

        let ended = Instant::now();
        while ended.elapsed() < BETWEEN_TRIES && !stop::is_requested() {
            std::thread::sleep(stop::PATIENCE);
        }
    }
}

/// Ends a sink's loop once the job is stopped.
pub(super) fn go_on() -> Result<()> {
    if stop::is_requested() { Err(unsupported!("stopped")) } else { Ok(()) }
}

/// Holds a live element until it may leave, or until the job is stopped.
pub(super) fn wait_until_ready(element: &Element) {
    let ready = departure(element);
    while clock::now() < ready && !stop::is_requested() {
        std::thread::sleep(clock::until(ready).min(stop::PATIENCE));
    }
}

/// Runs an ingest, whose sink can only break, into a sink that can fail.
pub(super) fn ingest_into(
    sink: &mut Sink,
    ingest: impl FnOnce(&mut dyn FnMut(Element) -> ControlFlow<()>) -> Result<()>,
) -> Result<()> {
    let mut taken = Ok(());
    let outcome = ingest(&mut |element| {
        taken = sink(element);
        if taken.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    taken.and(outcome)
}

/// A second thread of a job.
pub(super) struct Helper(Receiver<Result<()>>);

impl Helper {
    pub fn start(work: impl FnOnce() -> Result<()> + Send + 'static) -> Helper {
        let (report, outcome) = mpsc::channel();
        let refusal = report.clone();
        if let Err(error) = stop::spawn(move || drop(report.send(work()))) {
            let _ = refusal.send(Err(error));
        }
        Helper(outcome)
    }

    /// Starts one that gives elements to a sink, for a step that takes them from an iterator.
    pub fn producing(
        produce: impl FnOnce(&mut Sink) -> Result<()> + Send + 'static,
    ) -> (Helper, mpsc::IntoIter<Element>) {
        let (queue, elements) = mpsc::sync_channel(0);
        let helper = Helper::start(move || {
            produce(&mut |element| queue.send(element).map_err(|_| unsupported!("the next step has ended")))
        });
        (helper, elements.into_iter())
    }

    /// How it has ended, if it has.
    pub fn outcome(&self) -> Option<Result<()>> {
        self.0.try_recv().ok()
    }

    pub fn finish(self) -> Result<()> {
        self.0.recv_timeout(LONGEST_JOIN).unwrap_or(Ok(()))
    }
}
