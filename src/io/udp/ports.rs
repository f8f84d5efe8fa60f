//! Reads several sockets in batches, with the kernel's timestamps, and splits what it has merged (UDP GRO).

use super::std_address;
use crate::io::clock;
use crate::io::network::Counts;
use crate::time::{Nanos, tai_minus_utc};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, RecvMsg, SockaddrStorage, recvmmsg};
use nix::sys::time::TimeSpec;
use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Messages for each call, and the room for one.
const SLOTS: usize = 32;
const SLOT_BYTES: usize = 1 << 16;

#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    /// The index of the socket.
    pub port: usize,
    pub time: Nanos,
    pub source: SocketAddr,
    pub payload: &'a [u8],
}

/// What the kernel says beside a message.
struct Ancillary {
    time: Nanos,
    /// The size of the datagrams that were merged into it.
    segment_bytes: usize,
    /// How many the socket has dropped in its life.
    dropped: Option<u32>,
}

impl Ancillary {
    fn of(message: &RecvMsg<SockaddrStorage>) -> Ancillary {
        let mut unix_time = None;
        let mut segment_bytes = SLOT_BYTES;
        let mut dropped = None;
        for control in message.cmsgs().into_iter().flatten() {
            match control {
                ControlMessageOwned::ScmTimestampns(at) => unix_time = Some(Duration::from(at).as_nanos() as Nanos),
                ControlMessageOwned::UdpGroSegments(bytes) => segment_bytes = bytes.max(1) as usize,
                ControlMessageOwned::RxqOvfl(total) => dropped = Some(total),
                _ => {}
            }
        }
        let time = unix_time.map_or_else(clock::now, |unix| unix + tai_minus_utc(unix));
        Ancillary { time, segment_bytes, dropped }
    }
}

pub struct Ports {
    sockets: Vec<UdpSocket>,
    dropped: Vec<u32>,
    slots: Vec<u8>,
    /// A pause that lets a batch gather. The kernel's timestamps keep it out of the timing.
    gathering: Duration,
    /// The last call left something in a socket.
    is_behind: bool,
}

impl Ports {
    pub fn new(sockets: Vec<UdpSocket>, gathering: Duration) -> Ports {
        Ports {
            dropped: vec![0; sockets.len()],
            sockets,
            slots: vec![0; SLOTS * SLOT_BYTES],
            gathering,
            is_behind: false,
        }
    }

    pub fn socket(&self, port: usize) -> &UdpSocket {
        &self.sockets[port]
    }

    /// Visits what has come, after waiting for it up to `milliseconds`.
    pub fn receive(&mut self, milliseconds: u8, counts: &Counts, mut visit: impl FnMut(Arrival)) -> io::Result<()> {
        if !self.is_behind {
            std::thread::sleep(self.gathering);
            let mut waits: Vec<_> =
                self.sockets.iter().map(|one| PollFd::new(one.as_fd(), PollFlags::POLLIN)).collect();
            // Whatever ended the wait, the sockets say for themselves what they hold.
            let _ = poll(&mut waits, milliseconds);
        }

        self.is_behind = false;
        for port in 0..self.sockets.len() {
            self.is_behind |= self.read(port, counts, &mut visit)? == SLOTS;
        }
        Ok(())
    }

    /// Gives the number of messages.
    fn read(&mut self, port: usize, counts: &Counts, visit: &mut impl FnMut(Arrival)) -> io::Result<usize> {
        // The kernel shortens the room for control messages in the headers that it fills, so each call gets new ones.
        let mut headers = MultiHeaders::preallocate(SLOTS, Some(nix::cmsg_space!(TimeSpec, u32, u32)));
        let mut buffers: Vec<_> = self.slots.chunks_mut(SLOT_BYTES).map(|slot| [IoSliceMut::new(slot)]).collect();
        let socket = self.sockets[port].as_raw_fd();
        let messages = match recvmmsg(socket, &mut headers, &mut buffers, MsgFlags::MSG_DONTWAIT, None) {
            Err(nix::Error::EAGAIN | nix::Error::EINTR) => return Ok(0),
            messages => messages?,
        };

        let mut number = 0;
        for message in messages {
            number += 1;
            let Ancillary { time, segment_bytes, dropped } = Ancillary::of(&message);
            if let Some(total) = dropped {
                let before = std::mem::replace(&mut self.dropped[port], total);
                counts.overruns.fetch_add(total.wrapping_sub(before).into(), Relaxed);
            }

            let Some(source) = message.address.as_ref().and_then(std_address) else { continue };
            for payload in message.iovs().next().unwrap_or_default().chunks(segment_bytes) {
                visit(Arrival { port, time, source, payload });
            }
        }
        Ok(number)
    }
}
