//! A live input: an [`Inlet`] on a thread of its own, and a queue from it to the reader.

use super::transports::open_inlet;
use super::{Batch, Counts, Inlet, Origin, Teller};
use crate::datagram::{Source, Visitor};
use crate::error::{Error, Result, invalid};
use crate::io::{clock, lock, stop};
use crate::threads;
use crate::time::{Nanos, SECOND};
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

/// Datagrams that wait for the reader, or for the end of its look ahead. More are dropped, as overruns.
const MOST_QUEUED_BYTES: usize = 1 << 30;
const SPARE_BATCHES: usize = 16;
/// A look ahead ends when nothing has come for this long.
const QUIET: Nanos = SECOND / 2;

/// When a live input ends, beside a signal. A link's delay is added to both.
#[derive(Clone, Copy)]
pub struct Ending {
    pub after_silence: Option<Nanos>,
    /// From the first datagram.
    pub after_time: Option<Nanos>,
}

impl Ending {
    pub const NEVER: Ending = Ending { after_silence: None, after_time: None };
}

/// What the thread and the reader both touch.
#[derive(Default)]
struct Shared {
    queued_bytes: AtomicUsize,
    is_closed: AtomicBool,
    /// Batches to use again: fresh memory costs a page fault for every few datagrams.
    spare: Mutex<Vec<Batch>>,
}

fn receive_all(
    inlet: &mut dyn Inlet,
    counts: &Counts,
    shared: &Shared,
    out: &mpsc::Sender<Result<Batch>>,
) -> Result<()> {
    let mut batch = Batch::default();
    while !shared.is_closed.load(Relaxed) {
        inlet.receive(&mut batch, counts)?;
        if batch.is_empty() {
            continue;
        }
        counts.datagrams.fetch_add(batch.len() as u64, Relaxed);

        if shared.queued_bytes.load(Relaxed) > MOST_QUEUED_BYTES {
            counts.overruns.fetch_add(batch.len() as u64, Relaxed);
            batch.clear();
        } else {
            shared.queued_bytes.fetch_add(batch.size(), Relaxed);
            let next = lock(&shared.spare).pop().unwrap_or_default();
            // A reader that has gone has closed the source too.
            let _ = out.send(Ok(std::mem::replace(&mut batch, next)));
        }
    }
    Ok(())
}

/// A place in the queue.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// Within its batch.
    index: usize,
    /// Datagrams in all the batches before that.
    before: u64,
}

impl Cursor {
    /// Visits the rest of a batch. Tells whether the visitor broke, and then stays at that datagram.
    fn visit(&mut self, batch: &Batch, visit: &mut Visitor) -> bool {
        while self.index < batch.len() {
            if visit(&batch.datagram(self.index, self.before + self.index as u64 + 1)).is_break() {
                return true;
            }
            self.index += 1;
        }
        *self = Cursor { index: 0, before: self.before + batch.len() as u64 };
        false
    }
}

enum Waited {
    Batch,
    Deadline,
    End,
}

pub struct LiveSource {
    /// It holds no passphrase.
    pub name: String,
    pub counts: Arc<Counts>,
    teller: Teller,
    thread: Option<JoinHandle<()>>,
    shared: Arc<Shared>,
    incoming: mpsc::Receiver<Result<Batch>>,
    queue: VecDeque<Batch>,
    cursor: Cursor,
    ending: Ending,
    first_heard: Option<Nanos>,
    last_heard: Nanos,
    /// Once a signal has come, what arrived before it is still read.
    stopped_at: Option<Nanos>,
}

impl LiveSource {
    pub fn start(name: &str, origin: Origin, ending: Ending, teller: Teller) -> Result<LiveSource> {
        stop::catch_signals();
        let counts = Arc::default();
        let inlet = open_inlet(name, origin, &counts, teller.clone())?;
        LiveSource::run(name, inlet, counts, ending, teller)
    }

    /// For a transport that has no URL.
    pub fn run(
        name: &str,
        mut inlet: Box<dyn Inlet>,
        counts: Arc<Counts>,
        ending: Ending,
        teller: Teller,
    ) -> Result<LiveSource> {
        let shared = Arc::<Shared>::default();
        let (out, incoming) = mpsc::channel();
        let receive = {
            let counts = counts.clone();
            let shared = shared.clone();
            move || {
                if let Err(error) = receive_all(&mut *inlet, &counts, &shared, &out) {
                    let _ = out.send(Err(error));
                }
            }
        };

        Ok(LiveSource {
            name: name.into(),
            counts,
            teller,
            thread: Some(threads::start(receive)?),
            shared,
            incoming,
            queue: VecDeque::new(),
            cursor: Cursor::default(),
            ending,
            first_heard: None,
            last_heard: clock::now(),
            stopped_at: None,
        })
    }

    /// The time of the last datagram that is wanted.
    fn end_time(&mut self) -> Nanos {
        if self.stopped_at.is_none() && stop::is_requested() {
            self.stopped_at = Some(clock::now());
        }
        let by_time =
            self.first_heard.zip(self.ending.after_time).map(|(first, time)| first + time + self.counts.delay());
        self.stopped_at.into_iter().chain(by_time).min().unwrap_or(Nanos::MAX)
    }

    /// Queues one more batch, unless the input has ended or has been silent for `silence`.
    fn wait(&mut self, silence: Option<Nanos>, deadline: Nanos) -> Result<Waited> {
        loop {
            let end = self.end_time();
            match self.incoming.recv_timeout(stop::PATIENCE.min(clock::until(deadline))) {
                Ok(batch) => return Ok(self.take(batch?, end)),
                Err(RecvTimeoutError::Disconnected) => return Ok(Waited::End),
                Err(RecvTimeoutError::Timeout) => {}
            }

            let now = clock::now();
            if now >= end || silence.is_some_and(|longest| now - self.last_heard >= longest) {
                return Ok(Waited::End);
            }
            if now >= deadline {
                return Ok(Waited::Deadline);
            }
        }
    }

    fn take(&mut self, batch: Batch, end: Nanos) -> Waited {
        let time = batch.datagram(0, 0).time;
        self.first_heard.get_or_insert(time);
        self.last_heard = clock::now();
        if time > end {
            return Waited::End;
        }
        self.queue.push_back(batch);
        Waited::Batch
    }

    /// Makes sure of a batch in the queue. An input that ends with nothing fails if the link knows why.
    fn fill(&mut self, deadline: Nanos) -> Result<Waited> {
        if !self.queue.is_empty() {
            return Ok(Waited::Batch);
        }
        let silence = self.ending.after_silence.map(|silence| silence + self.counts.delay());
        match (self.wait(silence, deadline)?, self.first_heard) {
            (Waited::End, None) => self.why_nothing_came().map_or(Ok(Waited::End), Err),
            (waited, _) => Ok(waited),
        }
    }

    fn why_nothing_came(&self) -> Option<Error> {
        self.teller.last_obstacle().map(|obstacle| invalid!("no RTP or transport stream came: {obstacle}"))
    }

    fn release_first(&mut self) {
        let Some(mut batch) = self.queue.pop_front() else { return };
        self.shared.queued_bytes.fetch_sub(batch.size(), Relaxed);
        let mut spare = lock(&self.shared.spare);
        if spare.len() < SPARE_BATCHES {
            batch.clear();
            spare.push(batch);
        }
    }

    /// In place of [`Source::read`], for a reader that sends on what came together.
    pub fn each_batch(&mut self, visit: &mut dyn FnMut(&Batch) -> Result<()>) -> Result<()> {
        while let Waited::Batch = self.fill(Nanos::MAX)? {
            visit(&self.queue[0])?;
            self.release_first();
        }
        Ok(())
    }

    /// Like [`Source::read`], but it also returns `true` at a time on the clock, even if nothing comes.
    pub fn read_until(&mut self, deadline: Nanos, visit: &mut Visitor) -> Result<bool> {
        loop {
            match self.fill(deadline)? {
                Waited::End => return Ok(false),
                Waited::Deadline => return Ok(true),
                Waited::Batch if self.cursor.visit(&self.queue[0], visit) => return Ok(true),
                Waited::Batch => self.release_first(),
            }
            if clock::now() >= deadline {
                return Ok(true);
            }
        }
    }
}

impl Source for LiveSource {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        self.read_until(Nanos::MAX, visit)
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let mut cursor = self.cursor;
        for position in 0.. {
            let has_batch = position < self.queue.len() || matches!(self.wait(Some(QUIET), Nanos::MAX)?, Waited::Batch);
            if !has_batch || cursor.visit(&self.queue[position], visit) {
                break;
            }
        }
        Ok(())
    }
}

impl Drop for LiveSource {
    /// Frees its ports, for whoever listens next.
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
