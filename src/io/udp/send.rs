//! The sending end of plain UDP. Datagrams of one size that are due together go in one call (UDP GSO).

use super::Settings;
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::network::{Losses, Outlet, Teller};
use crate::time::{Nanos, SECOND};
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg, setsockopt, sockopt};
use std::io::IoSlice;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

/// The kernel's limits for one segmented send.
const MOST_SEGMENTS: usize = 64;
const MOST_BYTES: usize = 65_000;

/// How datagrams are handed to the kernel.
#[derive(Clone, Copy, PartialEq)]
enum Handing {
    Batches,
    /// The kernel or the path can't segment.
    OneByOne,
    /// At once, and with a launch time if the socket takes one. Only an `fq` queue on the interface acts on it.
    Timed {
        has_launch_time: bool,
    },
}

/// The clock of launch times. `Instant` reads it too, but doesn't show its value.
fn monotonic_now() -> Nanos {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in the structure.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut now) };
    now.tv_sec * SECOND + now.tv_nsec
}

pub struct UdpOutlet {
    socket: UdpSocket,
    /// For a socket that is not connected.
    peer: Option<SockaddrStorage>,
    handing: Handing,
    /// Datagrams of `size` bytes, back to back.
    pending: Vec<u8>,
    size: usize,
    largest_size: usize,
    failed: u64,
    teller: Teller,
}

impl UdpOutlet {
    pub fn open(settings: &Settings, leg: usize, destination: SocketAddr, teller: Teller) -> Result<UdpOutlet> {
        let socket = settings.connect(leg, destination).map_err(|cause| Error::io(destination.to_string(), cause))?;
        let mut outlet = UdpOutlet::on(socket, teller);
        if settings.is_timed {
            let launch_clock = libc::sock_txtime { clockid: libc::CLOCK_MONOTONIC, flags: 0 };
            let has_launch_time = setsockopt(&outlet.socket, sockopt::TxTime, &launch_clock).is_ok();
            outlet.handing = Handing::Timed { has_launch_time };
        }
        Ok(outlet)
    }

    pub fn on(socket: UdpSocket, teller: Teller) -> UdpOutlet {
        let handing = Handing::Batches;
        UdpOutlet { socket, peer: None, handing, pending: Vec::new(), size: 0, largest_size: 0, failed: 0, teller }
    }

    /// Where a socket that is not connected sends from now on.
    pub fn aim_at(&mut self, peer: SocketAddr) {
        self.peer = Some(peer.into());
    }

    /// Tells whether the kernel took it.
    fn transmit(&self, bytes: &[u8], control: &[ControlMessage]) -> bool {
        let send =
            || sendmsg(self.socket.as_raw_fd(), &[IoSlice::new(bytes)], control, MsgFlags::empty(), self.peer.as_ref());
        match send() {
            // "Refused" is news of an earlier datagram, to a port where nobody listens yet; this one was not sent.
            Err(nix::Error::ECONNREFUSED) => send().is_ok(),
            outcome => outcome.is_ok(),
        }
    }

    fn transmit_at(&mut self, time: Nanos) {
        let launch = (monotonic_now() + (time - clock::now()).max(0)) as u64;
        self.failed += u64::from(!self.transmit(&self.pending, &[ControlMessage::TxTime(&launch)]));
        self.pending.clear();
    }

    /// Fragments are slow, are lost whole, and are refused by most ST 2110 receivers.
    fn warn_if_fragmented(&self, size: usize) {
        const IPV4_AND_UDP_HEADERS: usize = 28;
        const IPV6_AND_UDP_HEADERS: usize = 48;
        let Ok(peer) = self.socket.peer_addr() else { return };
        let (mtu, packet) = match peer {
            SocketAddr::V4(_) => (rustix::net::sockopt::ip_mtu(&self.socket), size + IPV4_AND_UDP_HEADERS),
            SocketAddr::V6(_) => (rustix::net::sockopt::ipv6_mtu(&self.socket), size + IPV6_AND_UDP_HEADERS),
        };
        if let Ok(mtu) = mtu
            && packet > mtu as usize
        {
            self.teller.warn(format!(
                "the MTU on the way to {peer} is {mtu} bytes, so larger packets go in fragments, which many receivers \
                 drop; raise it to 1500"
            ));
        }
    }
}

impl Outlet for UdpOutlet {
    fn send(&mut self, time: Nanos, parts: &[&[u8]]) {
        let size = parts.iter().map(|part| part.len()).sum();
        if size > self.size || self.pending.len() + size > MOST_BYTES.min(self.size * MOST_SEGMENTS) {
            self.flush();
        }
        if self.pending.is_empty() {
            self.size = size;
        }
        if size > self.largest_size {
            self.largest_size = size;
            self.warn_if_fragmented(size);
        }

        for part in parts {
            self.pending.extend_from_slice(part);
        }
        match self.handing {
            Handing::Timed { has_launch_time: true } => self.transmit_at(time),
            Handing::Timed { has_launch_time: false } => self.flush(),
            // Only the last of a batch may be shorter than the others.
            Handing::Batches | Handing::OneByOne if size < self.size => self.flush(),
            Handing::Batches | Handing::OneByOne => {}
        }
    }

    fn flush(&mut self) {
        let size = self.size.max(1);
        let is_batch = self.handing == Handing::Batches && self.pending.len() > size;
        if !is_batch || !self.transmit(&self.pending, &[ControlMessage::UdpGsoSegments(&(size as u16))]) {
            let failed = self.pending.chunks(size).filter(|datagram| !self.transmit(datagram, &[])).count();
            self.failed += failed as u64;
            if is_batch && failed == 0 {
                self.handing = Handing::OneByOne;
            }
        }
        self.pending.clear();
    }

    fn losses(&self) -> Losses {
        Losses { failed: self.failed, resent: 0 }
    }
}
