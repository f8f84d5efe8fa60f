//! The sending end of protected media.
//!
//! The relay's thread seals packets and sends them. A second thread, with a socket of its own on each leg, sends
//! pulses, reads reports, and sends again what they ask for.

use super::keys::Session;
use super::wire::{Cipher, Kind, Pulse, Report};
use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use crate::nmos::media::limit::Allowance;
use crate::nmos::media::meter::{Feedback, Output};
use crate::nmos::media::send::Paths;
use crate::threads;
use crate::time::{MILLISECOND, Nanos};
use nix::poll::{PollFd, PollFlags, poll};
use std::collections::VecDeque;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

const BETWEEN_PULSES: Nanos = 10 * MILLISECOND;
const MOST_KEPT_BYTES: usize = 1 << 30;
/// A consumer that asks for one packet more often than this gets no answer.
const MOST_REPEATS: u8 = 20;
/// So that a flood can't keep pulses from being sent.
const MOST_REPORTS_AT_ONCE: usize = 256;
const LARGEST_REPORT: usize = 2048;

struct Kept {
    time: Nanos,
    datagram: Arc<Vec<u8>>,
    repeats: u8,
}

/// What has been sent lately.
#[derive(Default)]
struct History {
    /// The number of the first that is kept.
    first: u64,
    kept: VecDeque<Kept>,
    bytes: usize,
}

impl History {
    fn end(&self) -> u64 {
        self.first + self.kept.len() as u64
    }

    fn push(&mut self, datagram: Vec<u8>, time: Nanos) {
        self.bytes += datagram.len();
        self.kept.push_back(Kept { time, datagram: datagram.into(), repeats: 0 });
    }

    fn forget_before(&mut self, time: Nanos) {
        while let Some(oldest) = self.kept.front()
            && (oldest.time < time || self.bytes > MOST_KEPT_BYTES)
        {
            self.bytes -= oldest.datagram.len();
            self.first += 1;
            self.kept.pop_front();
        }
    }

    /// Those of `numbers` that may be sent again.
    fn repeat(&mut self, numbers: Range<u64>) -> Vec<Arc<Vec<u8>>> {
        let mut datagrams = Vec::new();
        for number in numbers.start.max(self.first)..numbers.end.min(self.end()) {
            let kept = &mut self.kept[(number - self.first) as usize];
            if kept.repeats < MOST_REPEATS {
                kept.repeats += 1;
                datagrams.push(kept.datagram.clone());
            }
        }
        datagrams
    }
}

#[derive(Default)]
struct Shared {
    history: Mutex<History>,
    retransmitted: AtomicU64,
    feedback: Mutex<[Feedback; 2]>,
}

pub struct Sealer {
    session: Arc<Session>,
    cipher: Cipher,
    /// Sealed, and not yet on the wire: a pulse must not announce them.
    pending: Vec<Vec<u8>>,
    /// The second thread ends when this is dropped.
    shared: Arc<Shared>,
}

impl Sealer {
    pub fn start(session: &Arc<Session>, paths: &Paths, allowance: Option<Allowance>) -> Result<Sealer> {
        let history = History { first: session.next_media.load(Relaxed), ..History::default() };
        let shared = Arc::new(Shared { history: Mutex::new(history), ..Shared::default() });

        let mut paths = paths.clone();
        paths.settings.sources.iter_mut().for_each(|source| source.set_port(0));
        let legs = paths.destinations.iter().map(|_| Leg::default()).collect();
        let repairer = Repairer { session: session.clone(), cipher: Cipher::new(session), paths, legs, allowance };

        let watched = Arc::downgrade(&shared);
        threads::start(move || repairer.run(&watched))?;
        Ok(Sealer { session: session.clone(), cipher: Cipher::new(session), pending: Vec::new(), shared })
    }

    /// Gives the datagram to send.
    pub fn seal(&mut self, packet: &[u8]) -> Result<&[u8]> {
        let number = self.session.next_media.fetch_add(1, Relaxed);
        let datagram =
            self.cipher.seal_media(number, packet).ok_or_else(|| invalid!("a packet could not be sealed"))?;
        self.pending.push(datagram);
        Ok(&self.pending[self.pending.len() - 1])
    }

    /// Call when all that was sealed has been sent.
    pub fn mark_as_sent(&mut self, now: Nanos) {
        let mut history = lock(&self.shared.history);
        self.pending.drain(..).for_each(|datagram| history.push(datagram, now));
    }

    pub fn add_counts(&self, output: &mut Output) {
        output.retransmitted = self.shared.retransmitted.load(Relaxed);
        output.feedback_by_leg = Some(*lock(&self.shared.feedback));
    }
}

#[derive(Default)]
struct Leg {
    /// None while the leg has no route.
    socket: Option<UdpSocket>,
    /// The consumer's clock less ours, by its last report.
    clock_offset: Option<Nanos>,
}

/// The second thread.
struct Repairer {
    session: Arc<Session>,
    cipher: Cipher,
    paths: Paths,
    legs: Vec<Leg>,
    allowance: Option<Allowance>,
}

impl Repairer {
    fn run(mut self, shared: &Weak<Shared>) {
        let mut next_pulse = 0;
        while let Some(shared) = shared.upgrade() {
            let now = clock::now();
            if now >= next_pulse {
                next_pulse = now + BETWEEN_PULSES;
                self.send_pulses(&shared, now);
            }
            self.wait_for_reports();
            for leg in 0..self.legs.len() {
                self.answer_reports(&shared, leg);
            }
        }
    }

    fn send_pulses(&mut self, shared: &Shared, now: Nanos) {
        let next_media = {
            let mut history = lock(&shared.history);
            // A request is made within one buffer of the loss being seen, which itself may take as long.
            history.forget_before(now - 2 * self.session.buffer);
            history.end()
        };

        for (index, leg) in self.legs.iter_mut().enumerate() {
            if leg.socket.is_none() {
                let socket = self.paths.settings.connect(index, self.paths.destinations[index]).ok();
                leg.socket = socket.filter(|socket| socket.set_nonblocking(true).is_ok());
            }
            let pulse = Pulse { next_media, echo: leg.clock_offset.map_or(0, |offset| now.wrapping_add(offset)) };
            if let Some(socket) = &leg.socket
                && let Some(datagram) = self.cipher.seal_control(Kind::Pulse, &pulse.to_bytes())
            {
                // A leg that is down shows by its lack of reports.
                drop(socket.send(&datagram));
            }
        }
    }

    fn wait_for_reports(&self) {
        let sockets = self.legs.iter().filter_map(|leg| leg.socket.as_ref());
        let mut waits: Vec<PollFd> = sockets.map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
        // Whatever ended the wait, the sockets say for themselves what they hold.
        let _ = poll(&mut waits, (BETWEEN_PULSES / MILLISECOND) as u8);
    }

    fn answer_reports(&mut self, shared: &Shared, index: usize) {
        let Leg { socket: Some(socket), clock_offset } = &mut self.legs[index] else { return };
        let mut bytes = [0; LARGEST_REPORT];

        for _ in 0..MOST_REPORTS_AT_ONCE {
            let Ok(length) = socket.recv(&mut bytes) else { return };
            let Some(opened) = self.cipher.open(&mut bytes[..length], 0) else { continue };
            if opened.kind != Kind::Report || !self.session.is_fresh(index, opened.number) {
                continue;
            }
            let Some(report) = Report::parse(opened.text) else { continue };

            let now = clock::now();
            *clock_offset = Some(report.time.wrapping_sub(now));
            lock(&shared.feedback)[index].note(report.arrived);

            for numbers in report.missing {
                let datagrams = lock(&shared.history).repeat(numbers);
                for datagram in datagrams {
                    let is_allowed = self.allowance.as_ref().is_none_or(|limit| limit.admits(now, datagram.len()));
                    if is_allowed && socket.send(&datagram).is_ok() {
                        shared.retransmitted.fetch_add(1, Relaxed);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_consumer_gets_only_what_is_kept_and_only_so_often() {
        let mut history = History { first: 10, ..History::default() };
        (0..5).for_each(|time| history.push(vec![time as u8], time));
        history.forget_before(2);

        let repeated: Vec<u8> = history.repeat(0..u64::MAX).iter().map(|datagram| datagram[0]).collect();
        assert_eq!(repeated, [2, 3, 4]);
        assert_eq!((0..100).flat_map(|_| history.repeat(12..13)).count(), usize::from(MOST_REPEATS) - 1);
    }
}
