//! The media of senders and receivers. Each active one is a job on threads of its own, which knows nothing of NMOS.

mod bus;
pub mod feed;
pub mod guard;
mod process;
pub mod receive;
pub mod relay;
pub mod send;

pub use bus::Bus;

use crate::descriptions::Media;
use crate::element::{Element, Gmid, Latency};
use crate::error::Result;
use crate::io::stop::{self, Stop};
use crate::io::udp::Counts;
use crate::io::{clock, lock};
use crate::nmos::log::Log;
use crate::time::{Nanos, Rate};
use crate::user_notes::{Note, Notes};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use tokio::sync::watch;

/// After a failure, in steps of [`stop::PATIENCE`].
const PAUSE_STEPS: usize = 20;

/// What a sender puts out.
#[derive(Clone, Default, PartialEq)]
pub struct Described {
    pub media: Vec<Media>,
    pub rate: Option<Rate>,
    pub gmid: Option<Gmid>,
    pub latency: Latency,
}

#[derive(Default)]
pub struct Meter {
    pub elements: u64,
    pub concealed: u64,
    pub datagrams: u64,
    /// Not sent: the network didn't take them, or they were over a gateway's bandwidth.
    pub dropped: u64,
    pub received: Option<Arc<Counts>>,
    /// From LAT to the moment at which the last element was handled, and what its path advertised.
    pub latency: Option<(Nanos, Latency)>,
    pub error: Option<String>,
}

pub enum Event {
    Described(Described),
    /// The stream broke the port's own rules, so the port must become inactive.
    Violation(String),
}

/// A job's way to tell how it goes.
pub struct Reporter {
    pub name: String,
    pub log: Log,
    pub meter: Arc<Mutex<Meter>>,
    pub on_event: Box<dyn Fn(Event) + Send + Sync>,
    pub started: watch::Sender<bool>,
}

impl Reporter {
    /// Lets the activation's answer go.
    fn has_started(&self) {
        self.started.send_replace(true);
    }

    fn count(&self, element: &Element) {
        let mut meter = lock(&self.meter);
        (meter.elements, meter.concealed) = (meter.elements + 1, meter.concealed + element.concealed as u64);
        (meter.latency, meter.error) = (Some((clock::now() - element.lat, element.accumulated)), None);
    }

    fn tell(&self, notes: &mut Notes) {
        for note in notes.take() {
            match note {
                Note::Info(text) => self.log.detail(format!("{}: {text}", self.name)),
                Note::Warning(text) => self.log.warn(format!("{}: {text}", self.name)),
            }
        }
    }

    /// Ends the job for good.
    fn violation(&self, error: crate::Error) -> crate::Error {
        (self.on_event)(Event::Violation(error.to_string()));
        error
    }
}

pub type Work = Box<dyn Fn(&Arc<Reporter>) -> Result<()> + Send>;

/// Ends a sink's loop once the job is stopped.
fn go_on() -> Result<()> {
    if stop::is_requested() { Err(crate::error::unsupported!("stopped")) } else { Ok(()) }
}

pub struct Job {
    stop: Stop,
    thread: JoinHandle<()>,
    /// True once the job before has ended, and this one has its sockets.
    pub started: watch::Receiver<bool>,
}

impl Job {
    /// Stops `before`, and then does `work`, again and again, until it is stopped itself.
    pub fn start(before: Option<Job>, work: Option<Work>, reporter: Reporter) -> std::io::Result<Job> {
        let (stop, started, reporter) = (Stop::default(), reporter.started.subscribe(), Arc::new(reporter));
        let (own, before) = (stop.clone(), before.map(Job::stop));
        let thread = std::thread::Builder::new().spawn(move || {
            own.adopt();
            before.map(JoinHandle::join);
            while let Some(work) = work.as_ref().filter(|_| !stop::is_requested()) {
                if let Some(error) = work(&reporter).err().filter(|_| !stop::is_requested()) {
                    reporter.log.warn_once(&mut lock(&reporter.meter).error, format!("{}: {error}", reporter.name));
                }
                reporter.has_started();
                (0..PAUSE_STEPS).take_while(|_| !stop::is_requested()).for_each(|_| std::thread::sleep(stop::PATIENCE));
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
