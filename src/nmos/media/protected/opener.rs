//! The receiving end of protected media: one thread that takes datagrams, reports, and passes packets on in time.

use super::buffer::Buffer;
use super::keys::Session;
use super::wire::{Cipher, Kind, Pulse, Report};
use crate::error::{Error, Result};
use crate::io::udp::{socket_for, std_address};
use crate::io::{clock, lock, stop};
use crate::nmos::media::meter::Intake;
use crate::time::{MILLISECOND, Nanos};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

const SOCKET_BYTES: usize = 64 << 20;
const LARGEST_READ: usize = 1 << 16;
/// So that a flood can't keep packets from leaving.
const MOST_READS_AT_ONCE: usize = 1024;
/// A pause that lets a batch gather.
const GATHERING: Duration = Duration::from_micros(300);
const LONGEST_SLEEP: Nanos = 5 * MILLISECOND;

const BETWEEN_REQUESTS: Nanos = 4 * MILLISECOND;
/// With nothing to ask for, a report only shows how the leg works.
const BETWEEN_REPORTS: Nanos = 100 * MILLISECOND;
/// Added to the round trip before a request is repeated.
const ANSWER_TIME: Nanos = 15 * MILLISECOND;

/// Takes the packets that leave together, and their time.
type PacketSink<'a> = dyn FnMut(Nanos, &[Vec<u8>]) -> Result<()> + 'a;

/// What one read gave: one datagram, or several of one size that the kernel has joined.
struct Received {
    length: usize,
    datagram_bytes: usize,
    source: Option<SocketAddr>,
}

struct Leg {
    socket: UdpSocket,
    /// Where its last pulse came from.
    sender: Option<SocketAddr>,
    last_heard: Nanos,
    next_media: Option<u64>,
}

impl Leg {
    fn bind(address: SocketAddr) -> io::Result<Leg> {
        let socket = socket_for(address)?;
        // Only root may pass net.core.rmem_max.
        if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BYTES).is_err() {
            socket.set_recv_buffer_size(SOCKET_BYTES)?;
        }
        // An older kernel just gives datagrams one by one.
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        Ok(Leg { socket: socket.into(), sender: None, last_heard: 0, next_media: None })
    }

    fn receive(&self, bytes: &mut [u8], control: &mut [u8]) -> Option<Received> {
        let mut parts = [IoSliceMut::new(bytes)];
        let socket = self.socket.as_raw_fd();
        let message = recvmsg::<SockaddrStorage>(socket, &mut parts, Some(control), MsgFlags::empty()).ok()?;

        let segment = message.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::UdpGroSegments(bytes @ 1..) => Some(bytes as usize),
            _ => None,
        });
        let source = message.address.as_ref().and_then(std_address);
        Some(Received { length: message.bytes, datagram_bytes: segment.unwrap_or(LARGEST_READ), source })
    }
}

pub struct Opener {
    session: Arc<Session>,
    cipher: Cipher,
    legs: Vec<Leg>,
    buffer: Buffer,
    round_trip: Nanos,
    next_request: Nanos,
    next_report: Nanos,
    counts: Intake,
    /// A copy of `counts` for other threads.
    shown: Arc<Mutex<Intake>>,
}

impl Opener {
    pub fn listen(session: &Arc<Session>, addresses: &[SocketAddr]) -> Result<Opener> {
        let bind = |&address| Leg::bind(address).map_err(|cause| Error::io(format!("listening on {address}"), cause));
        Ok(Opener {
            session: session.clone(),
            cipher: Cipher::new(session),
            legs: addresses.iter().map(bind).collect::<Result<_>>()?,
            buffer: Buffer::new(session.buffer, session.next_media.load(Relaxed)),
            round_trip: 0,
            next_request: 0,
            next_report: 0,
            counts: Intake::default(),
            shown: Arc::default(),
        })
    }

    pub fn intake(&self) -> impl Fn() -> Intake + Send + use<> {
        let shown = self.shown.clone();
        move || *lock(&shown)
    }

    /// Runs until the job is stopped.
    pub fn run(mut self, sink: &mut PacketSink) -> Result<()> {
        let mut bytes = vec![0; LARGEST_READ];
        let mut control = nix::cmsg_space!(u32);

        while !stop::is_requested() {
            self.wait();
            for leg in 0..self.legs.len() {
                self.drain(leg, &mut bytes, &mut control);
            }

            let now = clock::now();
            self.report(now);
            let packets = self.buffer.take_due(now);
            self.session.next_media.store(self.buffer.first(), Relaxed);
            if !packets.is_empty() {
                sink(now, &packets)?;
            }

            let Buffer { lost, recovered, overruns, .. } = self.buffer;
            *lock(&self.shown) = Intake { lost, recovered, overruns, ..self.counts };
        }
        Ok(())
    }

    /// Until a datagram comes or a packet is due.
    fn wait(&self) {
        std::thread::sleep(GATHERING);
        let time_left = self.buffer.next_due().map_or(LONGEST_SLEEP, |due| due - clock::now());
        let mut waits: Vec<_> =
            self.legs.iter().map(|leg| PollFd::new(leg.socket.as_fd(), PollFlags::POLLIN)).collect();
        let _ = poll(&mut waits, (time_left.clamp(0, LONGEST_SLEEP) / MILLISECOND) as u8);
    }

    fn drain(&mut self, leg: usize, bytes: &mut [u8], control: &mut [u8]) {
        for _ in 0..MOST_READS_AT_ONCE {
            let Some(received) = self.legs[leg].receive(bytes, control) else { return };
            let now = clock::now();
            for datagram in bytes[..received.length].chunks_mut(received.datagram_bytes) {
                self.take(leg, datagram, received.source, now);
            }
        }
    }

    fn take(&mut self, leg: usize, datagram: &mut [u8], source: Option<SocketAddr>, now: Nanos) {
        match self.cipher.open(datagram, self.buffer.end()) {
            Some(opened) if opened.kind == Kind::Media => {
                self.count_media(leg, opened.number);
                self.buffer.insert(opened.number, opened.text, now);
            }
            Some(opened) if opened.kind == Kind::Pulse => {
                // Only a pulse that is no replay may say where reports go.
                if self.session.is_fresh(leg, opened.number)
                    && let Some(pulse) = Pulse::parse(opened.text)
                {
                    self.legs[leg].sender = source;
                    self.legs[leg].last_heard = now;
                    self.take_pulse(&pulse, now);
                }
            }
            _ => self.counts.ignored += 1,
        }
    }

    /// A leg's loss is what its first transmissions lack.
    fn count_media(&mut self, leg: usize, number: u64) {
        let expected = self.legs[leg].next_media.unwrap_or(number);
        self.legs[leg].next_media = Some(expected.max(number + 1));
        self.counts.legs[leg].lost += number.saturating_sub(expected);
        self.counts.legs[leg].datagrams += 1;
        self.counts.datagrams += 1;
    }

    fn take_pulse(&mut self, pulse: &Pulse, now: Nanos) {
        self.buffer.expect_up_to(pulse.next_media, now);

        let round_trip = now.saturating_sub(pulse.echo);
        if (0..self.session.buffer).contains(&round_trip) {
            self.round_trip += (round_trip - self.round_trip) / 8;
        }
    }

    fn report(&mut self, now: Nanos) {
        if now >= self.next_request {
            self.next_request = now + BETWEEN_REQUESTS;
            let missing = self.buffer.requests(now, self.round_trip + ANSWER_TIME);
            let liveliest = (0..self.legs.len()).max_by_key(|&leg| self.legs[leg].last_heard).unwrap_or(0);
            for ranges in missing.chunks(Report::MOST_RANGES) {
                self.send_report(liveliest, ranges, now);
            }
        }
        if now >= self.next_report {
            self.next_report = now + BETWEEN_REPORTS;
            for leg in 0..self.legs.len() {
                self.send_report(leg, &[], now);
            }
        }
    }

    fn send_report(&mut self, leg: usize, missing: &[Range<u64>], time: Nanos) {
        let Leg { socket, sender: Some(sender), .. } = &self.legs[leg] else { return };
        let report = Report { time, arrived: self.counts.legs[leg].datagrams, missing: missing.to_vec() };
        if let Some(datagram) = self.cipher.seal_control(Kind::Report, &report.to_bytes()) {
            // A request that is lost is made again.
            drop(socket.send_to(&datagram, sender));
        }
    }
}
