//! Sends each datagram at its time. Those that are due together go in one call.

use super::rist::RistSender;
use super::settings::Settings;
use crate::error::{Error, Result};
use crate::io::clock;
use crate::time::{MICROSECOND, Nanos, SECOND};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

/// A datagram may leave this early, which saves a sleep and a call for each.
const QUANTUM: Nanos = 120 * MICROSECOND;
/// The kernel's limits for one segmented send.
const MOST_SEGMENTS: usize = 64;
const MOST_BYTES: usize = 65_000;

/// A leg, and its destination.
type Way = (usize, SocketAddr);

struct Path {
    way: Way,
    socket: UdpSocket,
    rist: Option<RistSender>,
    /// Datagrams of `size` bytes, back to back.
    pending: Vec<u8>,
    size: usize,
    can_segment: bool,
}

impl Path {
    /// Gives how many datagrams could not be sent.
    fn flush(&mut self) -> u64 {
        let (size, mut failed) = (self.size.max(1), 0);
        // "Refused" is news of an earlier datagram, to a port where nobody listens yet; this one is not sent.
        let is_refusal = |sent: &io::Result<usize>| {
            sent.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::ConnectionRefused)
        };
        let twice =
            |send: &dyn Fn() -> io::Result<usize>| Some(send()).filter(|sent| !is_refusal(sent)).unwrap_or_else(send);
        let together = || {
            let (parts, control) = ([IoSlice::new(&self.pending)], [ControlMessage::UdpGsoSegments(&(size as u16))]);
            Ok(sendmsg::<()>(self.socket.as_raw_fd(), &parts, &control, MsgFlags::empty(), None)?)
        };
        let is_batch = self.can_segment && self.pending.len() > size;
        if !is_batch || twice(&together).is_err() {
            failed =
                self.pending.chunks(size).filter(|datagram| twice(&|| self.socket.send(datagram)).is_err()).count();
            self.can_segment &= !is_batch || failed > 0;
        }
        self.pending.clear();
        failed as u64
    }
}

pub struct UdpSender {
    settings: Settings,
    paths: Vec<Path>,
    next_tries: std::collections::HashMap<Way, Nanos>,
    /// Datagrams that are due before this go with no sleep.
    free_until: Nanos,
    pub sent: u64,
    /// As while a link is down: the other leg, and the time after, still count.
    pub failed: u64,
    /// How long after their time batches left.
    pub lateness: hdrhistogram::Histogram<u64>,
}

impl UdpSender {
    pub fn new(settings: Settings) -> Result<UdpSender> {
        let lateness =
            hdrhistogram::Histogram::new(2).map_err(|cause| Error::io("the sender", io::Error::other(cause)))?;
        Ok(UdpSender {
            settings,
            paths: Vec::new(),
            next_tries: Default::default(),
            free_until: 0,
            sent: 0,
            failed: 0,
            lateness,
        })
    }

    /// The address that datagrams to `destination` come from.
    pub fn source_of(&self, leg: usize, destination: SocketAddr) -> Result<IpAddr> {
        let source = self.settings.connect(leg, destination).and_then(|socket| socket.local_addr());
        source.map(|source| source.ip()).map_err(|cause| Error::io(destination.to_string(), cause))
    }

    fn open(&mut self, way @ (leg, destination): Way) -> io::Result<usize> {
        let socket = self.settings.connect(leg, destination)?;
        let rist = self
            .settings
            .rist_buffer
            .map(|buffer| RistSender::open(&socket, leg, &self.settings, buffer))
            .transpose()?;
        self.paths.push(Path { way, socket, rist, pending: Vec::new(), size: 0, can_segment: true });
        Ok(self.paths.len() - 1)
    }

    /// One leg of two may have no route for a time, which must not stop the other.
    fn open_if_due(&mut self, way: Way) -> Result<Option<usize>> {
        if self.next_tries.get(&way) > Some(&clock::now()) {
            return Ok(None);
        }
        match self.open(way) {
            Err(cause) if !self.settings.has_two_legs => Err(Error::io(way.1.to_string(), cause)),
            opened => {
                self.next_tries.insert(way, clock::now() + SECOND);
                Ok(opened.ok())
            }
        }
    }

    pub fn send(&mut self, time: Nanos, leg: usize, destination: SocketAddr, parts: &[&[u8]]) -> Result<()> {
        if time > self.free_until {
            self.flush();
            clock::sleep_until(time);
            let now = clock::now();
            // The histogram grows by itself, so recording can't fail.
            let _ = self.lateness.record((now - time) as u64);
            self.free_until = now + QUANTUM;
        }
        let known = self.paths.iter().position(|path| path.way == (leg, destination));
        let Some(index) = known.map_or_else(|| self.open_if_due((leg, destination)), |index| Ok(Some(index)))? else {
            (self.sent, self.failed) = (self.sent + 1, self.failed + 1);
            return Ok(());
        };
        let (path, size) = (&mut self.paths[index], parts.iter().map(|part| part.len()).sum());
        if size != path.size || path.pending.len() + size > MOST_BYTES.min(size * MOST_SEGMENTS) {
            (self.failed, path.size) = (self.failed + path.flush(), size);
        }
        parts.iter().for_each(|part| path.pending.extend_from_slice(part));
        path.rist.iter().for_each(|rist| rist.remember(&path.pending[path.pending.len() - size..]));
        self.sent += 1;
        Ok(())
    }

    pub fn flush(&mut self) {
        self.failed += self.paths.iter_mut().map(Path::flush).sum::<u64>();
    }

    /// A RIST sender stays for one buffer's time, to send the last packets again. Gives how many it sent again in all.
    pub fn finish(&mut self) -> u64 {
        self.flush();
        clock::sleep_until(clock::now() + self.settings.rist_buffer.unwrap_or(0));
        self.paths.iter().filter_map(|path| path.rist.as_ref()).map(RistSender::resent).sum()
    }
}
