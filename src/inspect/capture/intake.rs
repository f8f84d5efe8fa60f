//! The way by which datagrams enter an analysis.
//!
//! While there are few streams, each datagram is measured as it comes. Once there are many, the reading thread only
//! fills a [`Batch`], while others measure the one before.

use super::batch::Batch;
use super::clips::Clip;
use super::{CaptureAnalysis, Settings};
use crate::datagram::Datagram;
use crate::threads;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::thread::Scope;

/// The state of so many streams fits the caches.
const FEW_STREAMS: usize = 128;
/// New streams are measured on one thread, so batches start small and double.
const FIRST_BATCH_DATAGRAMS: usize = 512;
const MOST_BATCH_DATAGRAMS: usize = 1 << 15;
/// More would wait for the reading.
const MOST_THREADS: usize = 4;

/// The reading thread's end of the way to the measuring one.
struct Batches {
    filling: Batch,
    most_datagrams: usize,
    full: SyncSender<Batch>,
    measured: Receiver<Batch>,
}

impl Batches {
    #[inline(never)]
    fn add(&mut self, datagram: &Datagram) {
        self.filling.push(datagram);
        if self.filling.len() == self.most_datagrams || self.filling.is_full() {
            self.send();
        }
    }

    #[cold]
    fn send(&mut self) {
        self.most_datagrams = (2 * self.most_datagrams).min(MOST_BATCH_DATAGRAMS);
        // It fails only after a panic, which the scope passes on.
        let _ = self.full.send(std::mem::replace(&mut self.filling, Batch::new()));
        if let Ok(measured) = self.measured.try_recv() {
            self.filling = measured;
            self.filling.clear();
        }
    }
}

/// Who has the analysis.
enum Holder<'scope, 'a> {
    Reader(&'scope mut CaptureAnalysis<'a>),
    OtherThread(Box<Batches>),
}

pub struct Intake<'scope, 'env, 'a> {
    scope: &'scope Scope<'scope, 'env>,
    holder: Holder<'scope, 'a>,
    settings: Settings<'a>,
    /// With more streams than this, the analysis goes to another thread.
    most_streams_here: usize,
    last_number: Option<u64>,
}

impl<'a> CaptureAnalysis<'a> {
    /// Runs `read`, and has measured all that it gave to the intake by the time that this returns.
    pub fn take_in<T>(&mut self, read: impl FnOnce(&mut Intake<'_, '_, 'a>) -> T) -> T {
        let settings = self.settings;
        // A page's timeline needs the packets in their order.
        let most_streams_here = if settings.wants_page { usize::MAX } else { FEW_STREAMS };

        let (outcome, last_number) = std::thread::scope(|scope| {
            let holder = Holder::Reader(&mut *self);
            let mut intake = Intake { scope, holder, settings, most_streams_here, last_number: None };
            let outcome = read(&mut intake);
            if let Holder::OtherThread(batches) = &mut intake.holder {
                batches.send();
            }
            (outcome, intake.last_number)
        });

        self.last_number = last_number.unwrap_or(self.last_number);
        outcome
    }
}

impl Intake<'_, '_, '_> {
    #[inline(always)]
    pub fn add(&mut self, datagram: &Datagram) {
        if !self.settings.selects(datagram) {
            return;
        }
        self.last_number = Some(datagram.number);

        match &mut self.holder {
            Holder::Reader(analysis) => {
                analysis.measure(datagram);
                if analysis.watched.len() > self.most_streams_here {
                    self.hand_over();
                }
            }
            Holder::OtherThread(batches) => batches.add(datagram),
        }
    }

    /// A clip that is ready to be decoded for its thumbnails.
    #[inline]
    pub fn take_clip(&mut self) -> Option<Clip> {
        match &mut self.holder {
            Holder::Reader(analysis) => analysis.clips.take(),
            Holder::OtherThread(_) => None,
        }
    }

    #[cold]
    fn hand_over(&mut self) {
        let (lend, lent) = channel::<&mut CaptureAnalysis>();
        let (full, to_measure) = sync_channel::<Batch>(0);
        let (give_back, measured) = channel();
        let measure = move || {
            let Ok(analysis) = lent.recv() else { return };
            let most_threads = threads::count(0).min(MOST_THREADS);
            for batch in to_measure {
                analysis.add_batch(&batch, most_threads);
                let _ = give_back.send(batch);
            }
        };

        // The analysis follows once there is a thread, so that it stays here if the system gives none.
        if threads::start_in(self.scope, measure).is_err() {
            self.most_streams_here = usize::MAX;
            return;
        }
        let batches = Batches { filling: Batch::new(), most_datagrams: FIRST_BATCH_DATAGRAMS, full, measured };
        if let Holder::Reader(analysis) = std::mem::replace(&mut self.holder, Holder::OtherThread(batches.into())) {
            let _ = lend.send(analysis);
        }
    }
}
