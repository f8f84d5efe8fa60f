//! A relay on loopback that loses and reorders datagrams in both directions, is cut for a time, and keeps a capture.

use crate::support::*;
use crate::wire::{LINK_ETHERNET, pcap_of};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// No datagram of a protocol's own is this long.
const MEDIA_BYTES: usize = 300;

#[derive(Clone, Default)]
pub struct Faults {
    pub percent_lost: u64,
    pub percent_reordered: u64,
    /// Counted from the first media.
    pub cut: Option<Range<Duration>>,
    /// Media datagrams to lose in any case, by their count from the first.
    pub lost: Option<Range<u64>>,
    /// Media datagrams to lose in any case, once each, by what they hold.
    pub loses_once: Option<fn(&[u8]) -> bool>,
}

#[derive(Default)]
struct State {
    first_media: Option<Instant>,
    media_datagrams: u64,
    lost_once: Vec<Vec<u8>>,
    frames: Vec<(i64, Vec<u8>)>,
}

/// What all lanes of a link have in common.
struct Shared {
    faults: Faults,
    began: Instant,
    state: Mutex<State>,
    is_closed: AtomicBool,
}

pub struct BadLink(Arc<Shared>);

/// One of the link's two ports.
struct Port {
    /// 0 or 1.
    offset: u16,
    facing_caller: UdpSocket,
    facing_listener: UdpSocket,
    /// Known once it has sent something.
    caller: Mutex<Option<SocketAddr>>,
    listener: SocketAddr,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    ToListener,
    ToCaller,
}

/// One direction of one port.
struct Lane {
    link: Arc<Shared>,
    port: Arc<Port>,
    direction: Direction,
    random: Random,
}

impl Lane {
    fn happens(&mut self, percent: u64) -> bool {
        self.random.below(100) < percent
    }

    fn loses(&mut self, datagram: &[u8]) -> bool {
        let mut is_lost = self.happens(self.link.faults.percent_lost);
        let faults = &self.link.faults;
        let mut state = self.link.state.lock().unwrap();

        if datagram.len() > MEDIA_BYTES {
            state.first_media.get_or_insert_with(Instant::now);
            if let Some(lost) = &faults.lost {
                is_lost |= lost.contains(&state.media_datagrams);
            }
            state.media_datagrams += 1;
        }

        let is_chosen = faults.loses_once.is_some_and(|chooses| chooses(datagram));
        if is_chosen && !state.lost_once.iter().any(|earlier| earlier == datagram) {
            state.lost_once.push(datagram.to_vec());
            is_lost = true;
        }

        if let (Some(cut), Some(first_media)) = (&faults.cut, state.first_media) {
            is_lost |= cut.contains(&first_media.elapsed());
        }
        is_lost
    }

    fn record(&self, datagram: &[u8]) {
        const TTL: u8 = 64;
        let caller = ([192, 0, 2, 1], 4000 + self.port.offset);
        let listener = ([192, 0, 2, 2], 5000 + self.port.offset);
        let [(source, source_port), (destination, destination_port)] = match self.direction {
            Direction::ToListener => [caller, listener],
            Direction::ToCaller => [listener, caller],
        };

        let headers = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(source, destination, TTL);
        let mut frame = Vec::new();
        headers.udp(source_port, destination_port).write(&mut frame, datagram).unwrap();

        // The time is taken under the lock, so that the capture is in order.
        let mut state = self.link.state.lock().unwrap();
        state.frames.push((START + self.link.began.elapsed().as_nanos() as i64, frame));
    }

    fn inlet(&self) -> &UdpSocket {
        match self.direction {
            Direction::ToListener => &self.port.facing_caller,
            Direction::ToCaller => &self.port.facing_listener,
        }
    }

    fn receive(&self) -> Option<Vec<u8>> {
        let mut bytes = [0; 2048];
        let (size, source) = self.inlet().recv_from(&mut bytes).ok()?;
        if self.direction == Direction::ToListener {
            *self.port.caller.lock().unwrap() = Some(source);
        }
        Some(bytes[..size].to_vec())
    }

    fn pass_on(&self, datagram: &[u8]) {
        self.record(datagram);

        let (socket, destination) = match self.direction {
            Direction::ToListener => (&self.port.facing_listener, Some(self.port.listener)),
            Direction::ToCaller => (&self.port.facing_caller, *self.port.caller.lock().unwrap()),
        };
        if let Some(destination) = destination {
            // The other end may not be there yet, or any more.
            let _ = socket.send_to(datagram, destination);
        }
    }

    fn run(mut self) {
        self.inlet().set_read_timeout(Some(Duration::from_millis(20))).unwrap();

        // A datagram is reordered by holding it back until the next has come, or the wait for that has ended.
        let mut held: Option<Vec<u8>> = None;
        while !self.link.is_closed.load(Ordering::Relaxed) {
            let overtaken = held.take();

            if let Some(datagram) = self.receive() {
                let is_lost = self.loses(&datagram);
                let is_reordered = self.happens(self.link.faults.percent_reordered);
                match (is_lost, is_reordered) {
                    (true, _) => {}
                    (false, true) => held = Some(datagram),
                    (false, false) => self.pass_on(&datagram),
                }
            }

            if let Some(datagram) = overtaken {
                self.pass_on(&datagram);
            }
        }
    }
}

impl BadLink {
    /// Whoever calls `near` or the port after it reaches `far` or the port after that.
    pub fn new(near: u16, far: u16, faults: Faults) -> BadLink {
        let link = Arc::new(Shared { faults, began: Instant::now(), state: Mutex::default(), is_closed: false.into() });

        let mut seed = 0;
        for offset in [0, 1] {
            let port = Arc::new(Port {
                offset,
                facing_caller: UdpSocket::bind(("127.0.0.1", near + offset)).unwrap(),
                facing_listener: UdpSocket::bind("127.0.0.1:0").unwrap(),
                caller: Mutex::new(None),
                listener: SocketAddr::from(([127, 0, 0, 1], far + offset)),
            });

            for direction in [Direction::ToListener, Direction::ToCaller] {
                seed += 1;
                let lane = Lane { link: link.clone(), port: port.clone(), direction, random: Random(seed) };
                std::thread::spawn(move || lane.run());
            }
        }
        BadLink(link)
    }

    /// What got through, between 192.0.2.1:4000, which calls, and 192.0.2.2:5000.
    pub fn capture(&self) -> Vec<u8> {
        pcap_of(LINK_ETHERNET, self.0.state.lock().unwrap().frames.clone())
    }
}

impl Drop for BadLink {
    fn drop(&mut self) {
        self.0.is_closed.store(true, Ordering::Relaxed);
    }
}
