//! What a job counts. Every count starts from zero at an activation.

use crate::element::{Element, Latency};
use crate::io::clock;
use crate::time::{Nanos, SECOND};

/// A receiver's first elements have waited while it looked at the stream, so they are not counted as late.
const CATCHING_UP: Nanos = 2 * SECOND;

/// What came in from the network.
#[derive(Clone, Copy, Default)]
pub struct Intake {
    pub datagrams: u64,
    /// Not of the stream, not from its sender, or not authentic.
    pub ignored: u64,
    /// Dropped on this host for want of room.
    pub overruns: u64,
    /// Packets that came on no leg, and that no retransmission brought.
    pub lost: u64,
    /// Packets that a retransmission brought.
    pub recovered: u64,
    /// In the order of the job's sockets.
    pub legs: [LegIntake; 2],
}

#[derive(Clone, Copy, Default)]
pub struct LegIntake {
    pub datagrams: u64,
    pub lost: u64,
}

/// What went out to the network.
#[derive(Clone, Copy, Default)]
pub struct Output {
    pub datagrams: u64,
    /// Not sent: the network didn't take them, or they were over a gateway's bandwidth.
    pub dropped: u64,
    pub dropped_by_leg: [u64; 2],
    pub retransmitted: u64,
    /// The far end of an SRT or RIST link is silent.
    pub is_unanswered: bool,
    /// Frames that broke the model of a wide sender (ST 2110-21).
    pub frames_not_wide: u64,
    /// Where the far end reports back, as it does of protected media.
    pub feedback_by_leg: Option<[Feedback; 2]>,
    /// Those that are connected to a GCCG transport.
    pub receivers: Option<usize>,
}

/// What the far end has reported on one leg.
#[derive(Clone, Copy, Default)]
pub struct Feedback {
    pub reports: u64,
    /// The datagrams that had reached it, by the last of those.
    pub arrived: u64,
}

impl Feedback {
    pub fn note(&mut self, arrived: u64) {
        self.reports += 1;
        self.arrived = arrived;
    }
}

/// The latency of one element.
#[derive(Clone, Copy)]
pub struct Measurement {
    pub time: Nanos,
    /// From its LAT to the moment at which it was handled.
    pub measured: Nanos,
    pub advertised: Latency,
}

#[derive(Default)]
pub struct Meter {
    pub elements: u64,
    pub concealed: u64,
    /// Elements that reached a receiver after the T99 that they advertise.
    pub late: u64,
    pub latest: Option<Measurement>,
    pub output: Output,
    /// Why the last try failed. It stands until media moves again.
    pub error: Option<String>,
    /// The last warning of an SRT or RIST link, until it has better news.
    pub link_warning: Option<String>,
    /// A link's warnings wait here for the next look at the port, whose own line may tell of them.
    pub unlogged_warnings: Vec<String>,
    /// It outlives a try, so that a link that is opened again and again says nothing twice.
    last_link_note: Option<String>,
    first_element: Option<Nanos>,
    intake: Option<Box<dyn Fn() -> Intake + Send>>,
}

impl Meter {
    pub fn intake(&self) -> Option<Intake> {
        self.intake.as_ref().map(|read| read())
    }

    /// The thread that receives keeps its own counts, which `read` fetches.
    pub(super) fn follow_intake(&mut self, read: impl Fn() -> Intake + Send + 'static) {
        self.intake = Some(Box::new(read));
    }

    /// Whether `text` is not what the link said last.
    pub(super) fn is_link_news(&mut self, text: &str) -> bool {
        self.last_link_note.replace(text.into()).as_deref() != Some(text)
    }

    pub(super) fn warn_of_link(&mut self, text: String) {
        if self.is_link_news(&text) {
            self.unlogged_warnings.push(text.clone());
        }
        self.link_warning = Some(text);
    }

    pub(super) fn count(&mut self, element: &Element) {
        let now = clock::now();
        self.elements += 1;
        self.concealed += u64::from(element.concealed);
        self.latest = Some(Measurement { time: now, measured: now - element.lat, advertised: element.accumulated });
    }

    pub(super) fn count_received(&mut self, element: &Element) {
        self.count(element);

        let now = clock::now();
        let has_caught_up = now - *self.first_element.get_or_insert(now) > CATCHING_UP;
        if element.live && has_caught_up && now > element.deadline() {
            self.late += 1;
        }
    }
}
