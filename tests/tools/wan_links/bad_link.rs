//! A relay on loopback that loses and reorders datagrams in both directions, is cut for a time, and keeps a capture.

use crate::support::*;
use crate::wire::pcap_of;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// No datagram of a protocol's own is this long.
const MEDIA_BYTES: usize = 300;
const ETHERNET: u32 = 1;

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

pub struct BadLink {
    state: Arc<Mutex<State>>,
    is_closed: Arc<AtomicBool>,
}

/// One direction of one port.
struct Lane {
    faults: Faults,
    state: Arc<Mutex<State>>,
    random: Random,
    began: Instant,
    /// As the capture shows them.
    from: ([u8; 4], u16),
    to: ([u8; 4], u16),
}

impl Lane {
    fn loses(&mut self, datagram: &[u8]) -> bool {
        let mut state = self.state.lock().unwrap();
        let mut is_lost = self.random.below(100) < self.faults.percent_lost;
        if datagram.len() > MEDIA_BYTES {
            state.first_media.get_or_insert_with(Instant::now);
            is_lost |= self.faults.lost.as_ref().is_some_and(|lost| lost.contains(&state.media_datagrams));
            state.media_datagrams += 1;
        }
        if self.faults.loses_once.is_some_and(|is_wanted| is_wanted(datagram))
            && !state.lost_once.contains(&datagram.to_vec())
        {
            state.lost_once.push(datagram.to_vec());
            is_lost = true;
        }
        is_lost
            || self
                .faults
                .cut
                .as_ref()
                .zip(state.first_media)
                .is_some_and(|(cut, first)| cut.contains(&first.elapsed()))
    }

    fn record(&self, datagram: &[u8]) {
        let headers = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(self.from.0, self.to.0, 64);
        let mut frame = Vec::new();
        headers.udp(self.from.1, self.to.1).write(&mut frame, datagram).unwrap();
        let mut state = self.state.lock().unwrap();
        state.frames.push((START + self.began.elapsed().as_nanos() as i64, frame));
    }

    /// `heard` learns who sends, and `send` passes a datagram on.
    fn run(mut self, socket: &UdpSocket, is_closed: &AtomicBool, heard: impl Fn(SocketAddr), send: impl Fn(&[u8])) {
        socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        let mut bytes = [0; 2048];
        let mut overtaken: Option<Vec<u8>> = None;
        while !is_closed.load(Ordering::Relaxed) {
            let mut going = Vec::from_iter(overtaken.take());
            if let Ok((size, source)) = socket.recv_from(&mut bytes) {
                heard(source);
                let datagram = bytes[..size].to_vec();
                match (self.loses(&datagram), self.random.below(100) < self.faults.percent_reordered) {
                    (true, _) => {}
                    (false, true) => overtaken = Some(datagram),
                    (false, false) => going.insert(0, datagram),
                }
            }
            for datagram in going {
                self.record(&datagram);
                send(&datagram);
            }
        }
    }
}

impl BadLink {
    /// Whoever calls `near` or the port after it reaches `far` or the port after that.
    pub fn new(near: u16, far: u16, faults: Faults) -> BadLink {
        let link = BadLink { state: Arc::default(), is_closed: Arc::default() };
        let began = Instant::now();
        for offset in [0, 1] {
            let sockets = Arc::new([near + offset, 0].map(|port| UdpSocket::bind(("127.0.0.1", port)).unwrap()));
            let caller = Arc::new(Mutex::new(None));
            let ends = [([192, 0, 2, 1], 4000 + offset), ([192, 0, 2, 2], 5000 + offset)];
            for side in [0, 1] {
                let random = Random(u64::from(offset) * 2 + side as u64 + 1);
                let (from, to) = (ends[side], ends[1 - side]);
                let lane = Lane { faults: faults.clone(), state: link.state.clone(), random, began, from, to };
                let (sockets, caller, is_closed) = (sockets.clone(), caller.clone(), link.is_closed.clone());
                let heard = {
                    let caller = caller.clone();
                    move |source| {
                        if side == 0 {
                            *caller.lock().unwrap() = Some(source);
                        }
                    }
                };
                std::thread::spawn(move || {
                    lane.run(&sockets[side], &is_closed, heard, |datagram| {
                        let listener = SocketAddr::from(([127, 0, 0, 1], far + offset));
                        if let Some(destination) = if side == 0 { Some(listener) } else { *caller.lock().unwrap() } {
                            let _ = sockets[1 - side].send_to(datagram, destination);
                        }
                    })
                });
            }
        }
        link
    }

    /// What got through, between 192.0.2.1:4000, which calls, and 192.0.2.2:5000.
    pub fn capture(&self) -> Vec<u8> {
        pcap_of(ETHERNET, self.state.lock().unwrap().frames.clone())
    }
}

impl Drop for BadLink {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
    }
}
