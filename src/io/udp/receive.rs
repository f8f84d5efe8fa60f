//! Receives on a thread of its own, in batches, with the kernel's timestamps.

use super::batch::{Batch, Counts};
use super::rist::RistReceiver;
use super::{Interface, socket_for, std_address};
use crate::datagram::{Datagram, Source, Visitor};
use crate::error::{Error, Result};
use crate::io::{clock, stop};
use crate::time::{Nanos, SECOND, tai_minus_utc};
use crate::ts::datagrams::is_bare_stretch;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use socket2::InterfaceIndexOrAddress;
use std::collections::{BTreeSet, VecDeque};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

const SLOTS: usize = 32;
const SLOT_BYTES: usize = 1 << 16;
const SOCKET_BYTES: usize = 128 << 20;
/// Datagrams that wait for the reader, or for the end of its look ahead. More are dropped, as overruns.
const MOST_QUEUED_BYTES: usize = 1 << 30;
const SPARE_BATCHES: usize = 16;
/// A pause that lets a batch gather. The kernel's timestamps keep it out of the timing.
const GATHERING: Duration = Duration::from_micros(250);
/// A look ahead ends when nothing has come for this long.
const QUIET: Nanos = SECOND / 2;

/// The kernel's usual `igmp_max_msf`.
const MOST_JOINED_SOURCES: usize = 10;

/// Where to listen.
#[derive(Clone)]
pub struct Listen {
    pub address: SocketAddr,
    /// Of a group: the senders to take, if not all, and those to leave out.
    pub sources: Vec<IpAddr>,
    pub excluded: Vec<IpAddr>,
    pub interface: Interface,
}

impl Listen {
    fn open(&self) -> io::Result<UdpSocket> {
        let (socket, group) = (socket_for(self.address)?, self.address.ip());
        socket.set_reuse_address(group.is_multicast())?;
        // Only root may pass net.core.rmem_max.
        if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BYTES).is_err() {
            socket.set_recv_buffer_size(SOCKET_BYTES)?;
        }
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        // An older kernel just gives datagrams one by one, or doesn't count those that it drops.
        let _ = (setsockopt(&socket, sockopt::UdpGroSegment, &true), setsockopt(&socket, sockopt::RxqOvfl, &1));
        let mut address = self.address;
        // A group of link scope can be bound only on an interface.
        if let SocketAddr::V6(address) = &mut address
            && group.is_multicast()
            && address.scope_id() == 0
        {
            address.set_scope_id(self.interface.index);
        }
        socket.bind(&address.into())?;
        match group {
            IpAddr::V4(group) if group.is_multicast() => {
                socket.set_multicast_all_v4(false)?;
                let mut sources = BTreeSet::from_iter(&self.sources);
                // Where the kernel can't filter, `takes` still does.
                if sources.len() > MOST_JOINED_SOURCES || self.interface.is_unnumbered() {
                    sources.clear();
                }
                if sources.is_empty() {
                    socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(self.interface.index))?;
                }
                for source in sources {
                    let IpAddr::V4(source) = source else { continue };
                    socket.join_ssm_v4(source, &group, &self.interface.address)?;
                }
            }
            IpAddr::V6(group) if group.is_multicast() => {
                // Else it gets the group from every interface that any socket has joined it on. Before Linux 5.7 only root may.
                drop(
                    std::num::NonZero::new(self.interface.index)
                        .map(|index| socket.bind_device_by_index_v6(Some(index))),
                );
                socket.join_multicast_v6(&group, self.interface.index)?
            }
            _ => {}
        }
        Ok(socket.into())
    }

    /// For unicast, an SDP's source is often a stand-in.
    fn takes(&self, source: IpAddr) -> bool {
        let is_included = self.sources.is_empty() || self.sources.contains(&source);
        !self.address.ip().is_multicast() || (is_included && !self.excluded.contains(&source))
    }
}

struct Port {
    listen: Listen,
    socket: UdpSocket,
    dropped: u32,
    /// The last sender of a transport stream with no RTP, whose datagrams may start with any byte.
    bare_sender: Option<SocketAddr>,
}

impl Port {
    fn receive(&mut self, slots: &mut [u8], batch: &mut Batch, counts: &Counts) -> io::Result<usize> {
        // The kernel shortens the room for control messages in the headers that it fills, so each call gets new ones.
        let mut headers =
            MultiHeaders::<SockaddrStorage>::preallocate(SLOTS, Some(nix::cmsg_space!(TimeSpec, u32, u32)));
        let mut buffers: Vec<_> = slots.chunks_mut(SLOT_BYTES).map(|slot| [IoSliceMut::new(slot)]).collect();
        let messages = match recvmmsg(self.socket.as_raw_fd(), &mut headers, &mut buffers, MsgFlags::MSG_DONTWAIT, None)
        {
            Err(nix::Error::EAGAIN | nix::Error::EINTR) => return Ok(0),
            messages => messages?.collect::<Vec<_>>(),
        };
        batch.bytes.reserve(messages.iter().map(|message| message.bytes).sum());
        for message in &messages {
            let (mut time, mut size) = (None, SLOT_BYTES);
            for control in message.cmsgs().into_iter().flatten() {
                match control {
                    ControlMessageOwned::ScmTimestampns(at) => time = Some(Duration::from(at).as_nanos() as Nanos),
                    ControlMessageOwned::UdpGroSegments(segment) => size = segment.max(1) as usize,
                    ControlMessageOwned::RxqOvfl(total) => {
                        counts
                            .overruns
                            .fetch_add(total.wrapping_sub(std::mem::replace(&mut self.dropped, total)).into(), Relaxed);
                    }
                    _ => {}
                }
            }
            let Some(source) = message.address.as_ref().and_then(std_address) else { continue };
            let time = time.map_or_else(clock::now, |unix| unix + tai_minus_utc(unix));
            let is_asked_for = self.listen.takes(source.ip());
            for payload in message.iovs().next().unwrap_or_default().chunks(size) {
                let is_rtp = payload.len() >= 12 && payload[0] >> 6 == 2;
                if is_asked_for && !is_rtp && is_bare_stretch(payload, 0) {
                    self.bare_sender = Some(source);
                }
                match is_asked_for && (is_rtp || self.bare_sender == Some(source)) {
                    true => batch.push(time, source, self.listen.address, payload),
                    false => drop(counts.ignored.fetch_add(1, Relaxed)),
                }
            }
        }
        Ok(messages.len())
    }
}

fn receive_all(
    mut ports: Vec<Port>,
    mut rist: Option<RistReceiver>,
    counts: Arc<Counts>,
    out: &Sender<io::Result<Batch>>,
) -> io::Result<()> {
    let (mut slots, mut was_full) = (vec![0; SLOTS * SLOT_BYTES], false);
    while !counts.is_closed.load(Relaxed) {
        if !was_full {
            std::thread::sleep(GATHERING);
            let mut waits: Vec<_> =
                ports.iter().map(|port| PollFd::new(port.socket.as_fd(), PollFlags::POLLIN)).collect();
            // Whatever ended the wait, the sockets say for themselves what they hold.
            let _ = poll(&mut waits, if rist.is_some() { 5u8 } else { 25 });
        }
        let mut batch = counts.spare.lock().ok().and_then(|mut spare| spare.pop()).unwrap_or_default();
        was_full = false;
        for port in &mut ports {
            was_full |= port.receive(&mut slots, &mut batch, &counts)? == SLOTS;
        }
        batch.datagrams.sort_by_key(|(time, ..)| *time);
        counts.datagrams.fetch_add(batch.datagrams.len() as u64, Relaxed);
        if let Some(rist) = &mut rist {
            batch = rist.exchange(&batch, &counts);
        }
        if counts.queued_bytes.load(Relaxed) > MOST_QUEUED_BYTES {
            counts.overruns.fetch_add(batch.datagrams.len() as u64, Relaxed);
        } else if !batch.datagrams.is_empty() {
            counts.queued_bytes.fetch_add(batch.size(), Relaxed);
            drop(out.send(Ok(batch)));
        }
    }
    Ok(())
}

/// When a live input ends, beside a signal.
#[derive(Clone, Copy)]
pub struct Ending {
    pub after_silence: Option<Nanos>,
    /// From the first datagram.
    pub after_time: Option<Nanos>,
}

impl Ending {
    pub const NEVER: Ending = Ending { after_silence: None, after_time: None };
}

pub struct UdpSource {
    thread: Option<std::thread::JoinHandle<()>>,
    name: String,
    pub counts: Arc<Counts>,
    incoming: Receiver<io::Result<Batch>>,
    queue: VecDeque<Batch>,
    /// Of the first batch, and of all before.
    read: (usize, u64),
    ending: Ending,
    first_heard: Option<Nanos>,
    last_heard: Nanos,
    /// Once a signal has come, what arrived before it is still read.
    stopped_at: Option<Nanos>,
}

impl UdpSource {
    /// With `rist_buffer`, the first address takes RIST.
    pub fn open(name: &str, listens: Vec<Listen>, rist_buffer: Option<Nanos>, ending: Ending) -> Result<UdpSource> {
        stop::catch_signals();
        let open = |listen: Listen| match listen.open() {
            Ok(socket) => Ok(Port { listen, socket, dropped: 0, bare_sender: None }),
            Err(cause) => Err(Error::io(format!("{name}: listening on {}", listen.address), cause)),
        };
        let ports = listens.into_iter().map(open).collect::<Result<Vec<Port>>>()?;
        let rist = rist_buffer.zip(ports.first()).map(|(buffer, port)| RistReceiver::open(port.listen.address, buffer));
        let rist = rist.transpose().map_err(|cause| Error::io(format!("{name}: its RTCP port"), cause))?;
        let (counts, (sender, incoming)) = (Arc::<Counts>::default(), channel());
        counts.delay.store(rist_buffer.unwrap_or(0), Relaxed);
        let shared = counts.clone();
        let thread = Some(std::thread::spawn(move || {
            receive_all(ports, rist, shared, &sender).unwrap_or_else(|cause| drop(sender.send(Err(cause))))
        }));
        let (name, queue, last_heard) = (name.into(), VecDeque::new(), clock::now());
        Ok(UdpSource {
            thread,
            name,
            counts,
            incoming,
            queue,
            read: (0, 0),
            ending,
            first_heard: None,
            last_heard,
            stopped_at: None,
        })
    }

    /// Queues one more batch, unless the input has ended or has been silent for `silence`.
    fn wait(&mut self, silence: Option<Nanos>) -> Result<bool> {
        loop {
            self.stopped_at = self.stopped_at.or(stop::is_requested().then(clock::now));
            let by_time = self.first_heard.zip(self.ending.after_time).map(|(first, time)| first + time);
            let end = self.stopped_at.into_iter().chain(by_time).min().unwrap_or(Nanos::MAX);
            match self.incoming.recv_timeout(stop::PATIENCE) {
                Ok(batch) => {
                    let batch = batch.map_err(|cause| Error::io(&self.name, cause))?;
                    let time = batch.datagrams[0].0;
                    (self.first_heard, self.last_heard) = (self.first_heard.or(Some(time)), clock::now());
                    if time > end {
                        return Ok(false);
                    }
                    self.queue.push_back(batch);
                    return Ok(true);
                }
                Err(RecvTimeoutError::Timeout)
                    if clock::now() < end && silence.is_none_or(|most| clock::now() - self.last_heard < most) => {}
                Err(_) => return Ok(false),
            }
        }
    }

    fn release_first(&mut self) {
        let mut batch = self.queue.pop_front().unwrap_or_default();
        self.read = (0, self.read.1 + batch.datagrams.len() as u64);
        self.counts.queued_bytes.fetch_sub(batch.size(), Relaxed);
        if let Some(mut spare) = self.counts.spare.lock().ok().filter(|spare| spare.len() < SPARE_BATCHES) {
            batch.bytes.clear();
            batch.datagrams.clear();
            spare.push(batch);
        }
    }

    /// In place of [`Source::read`], for a reader that sends on what came together.
    pub fn each_batch(&mut self, visit: &mut dyn FnMut(&Batch) -> Result<()>) -> Result<()> {
        while self.wait(self.ending.after_silence)? {
            visit(&self.queue[0])?;
            self.release_first();
        }
        Ok(())
    }

    /// The index of the datagram at which `visit` broke.
    fn visit_batch(batch: &Batch, from: usize, before: u64, visit: &mut Visitor) -> Option<usize> {
        (from..batch.datagrams.len()).find(|&index| {
            let ((time, source, destination, range), number) =
                (batch.datagrams[index].clone(), before + index as u64 + 1);
            let payload = &batch.bytes[range];
            visit(&Datagram {
                number,
                time,
                source,
                destination,
                source_mac: None,
                destination_mac: None,
                payload,
                missing: 0,
            })
            .is_break()
        })
    }
}

impl Drop for UdpSource {
    /// Frees its ports, for whoever listens next.
    fn drop(&mut self) {
        self.counts.is_closed.store(true, Relaxed);
        self.thread.take().map(std::thread::JoinHandle::join);
        crate::io::lock(&self.counts.spare).clear();
    }
}

impl Source for UdpSource {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        while !self.queue.is_empty() || self.wait(self.ending.after_silence)? {
            if let Some(index) = Self::visit_batch(&self.queue[0], self.read.0, self.read.1, visit) {
                self.read.0 = index;
                return Ok(true);
            }
            self.release_first();
        }
        Ok(false)
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let (mut at, (mut from, mut before)) = (0, self.read);
        while (at < self.queue.len() || self.wait(Some(QUIET))?)
            && Self::visit_batch(&self.queue[at], from, before, visit).is_none()
        {
            (from, before, at) = (0, before + self.queue[at].datagrams.len() as u64, at + 1);
        }
        Ok(())
    }
}
