//! The RTCP sockets of RIST's sender and receiver.

use super::batch::{Batch, Counts};
use super::settings::Settings;
use crate::io::clock;
use crate::io::lock;
use crate::rtp::Header;
use crate::rtp::rist::{Buffer, receiver_report, requested, sender_report};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, tai_minus_utc};
use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

/// TR-06-1 asks for RTCP at least every 100 ms.
const REPORT_INTERVAL: Nanos = 50 * MILLISECOND;
/// Half the range of the sequence number.
const MOST_REMEMBERED: usize = 1 << 15;
/// However often a packet is asked for, it is sent again no more often than this.
const RESEND_INTERVAL: Nanos = 3 * MILLISECOND;
const NTP_TO_UNIX_SECONDS: i128 = 2_208_988_800;

fn rtcp_address(media: SocketAddr) -> SocketAddr {
    SocketAddr::new(media.ip(), media.port() | 1)
}

pub struct RistReceiver {
    address: SocketAddr,
    rtcp: UdpSocket,
    buffer: Buffer,
    source: Option<SocketAddr>,
    /// Where the sender's RTCP comes from, which is where ours goes.
    peer: Option<SocketAddr>,
    next_report: Nanos,
}

impl RistReceiver {
    pub fn open(address: SocketAddr, buffer: Nanos) -> io::Result<RistReceiver> {
        let rtcp = UdpSocket::bind(rtcp_address(address))?;
        rtcp.set_nonblocking(true)?;
        Ok(RistReceiver { address, rtcp, buffer: Buffer::new(buffer), source: None, peer: None, next_report: 0 })
    }

    /// Takes what has come, asks for what has not, and gives what is now in order.
    pub fn exchange(&mut self, arrived: &Batch, counts: &Counts) -> Batch {
        let (now, mut ordered, mut bytes) = (clock::now(), Batch::default(), [0; 1500]);
        for (time, source, packet) in arrived.iter() {
            self.source = Some(source);
            self.buffer.push(packet, time);
        }
        for (size, peer) in std::iter::from_fn(|| {
            self.rtcp.recv_from(&mut bytes).ok().map(|(size, peer)| (size * (bytes[0] >> 6 == 2) as usize, peer))
        })
        .take(64)
        {
            if size >= 8 && self.source.is_none_or(|source| source.ip() == peer.ip()) {
                self.peer = Some(peer);
            }
        }
        if let Some(peer) = self.peer {
            let missing = self.buffer.requests(now);
            if !missing.is_empty() || now >= self.next_report {
                // A request that is lost is made again.
                drop(self.rtcp.send_to(&receiver_report(self.buffer.ssrc, &missing), peer));
                self.next_report = now + REPORT_INTERVAL;
            }
        }
        while let Some(((time, packet), source)) = self.buffer.pop(now).zip(self.source) {
            ordered.push(time, source, self.address, &packet);
        }
        counts.recovered.store(self.buffer.recovered, Relaxed);
        ordered
    }
}

#[derive(Default)]
struct History {
    /// When each was first sent, when last, and its bytes as a retransmission.
    packets: VecDeque<(Nanos, Nanos, Vec<u8>)>,
    ssrc: u32,
    /// The last timestamp, and the packets and bytes so far.
    counts: [u32; 3],
    resent: u64,
}

fn answer_requests(media: UdpSocket, rtcp: UdpSocket, history: Weak<Mutex<History>>) {
    let (mut bytes, mut next_report) = ([0; 1500], 0);
    while let Some(shared) = history.upgrade() {
        let (asked, now) =
            (rtcp.recv(&mut bytes).map(|size| requested(&bytes[..size])).unwrap_or_default(), clock::now());
        let mut history = lock(&shared);
        for sequence in asked {
            let first = history
                .packets
                .front()
                .and_then(|(.., packet)| packet.first_chunk())
                .map_or(0, |head| Header::of(head).sequence);
            let wanted = history.packets.get_mut(sequence.wrapping_sub(first).into());
            if let Some((_, last_sent, packet)) = wanted.filter(|(_, last_sent, _)| now - *last_sent > RESEND_INTERVAL)
            {
                *last_sent = now;
                history.resent += media.send(packet).is_ok() as u64;
            }
        }
        if let Some((last_sent, ..)) = history.packets.back().filter(|_| now >= next_report) {
            // RFC 3550 6.4.1: both times are of the same instant.
            let mut counts = history.counts;
            counts[0] = counts[0].wrapping_add(Rate::KHZ_90.nearest_index(now - last_sent) as u32);
            let ntp = (((now - tai_minus_utc(now)) as i128) << 32) / SECOND as i128 + (NTP_TO_UNIX_SECONDS << 32);
            // A report that is refused, because nobody listens yet, is followed by the next.
            drop(rtcp.send(&sender_report(history.ssrc, ntp as u64, counts)));
            next_report = now + REPORT_INTERVAL;
        }
    }
}

pub struct RistSender {
    history: Arc<Mutex<History>>,
    buffer: Nanos,
    rtcp: UdpSocket,
}

impl RistSender {
    pub fn open(media: &UdpSocket, leg: usize, settings: &Settings, buffer: Nanos) -> io::Result<RistSender> {
        let (rtcp, history) = (settings.connect(leg, rtcp_address(media.peer_addr()?))?, Arc::default());
        rtcp.set_read_timeout(Some(Duration::from_millis(10)))?;
        let (media, own, shared) = (media.try_clone()?, rtcp.try_clone()?, Arc::downgrade(&history));
        std::thread::spawn(move || answer_requests(media, own, shared));
        Ok(RistSender { history, buffer, rtcp })
    }

    /// Takes an RTP packet that is about to be sent.
    pub fn remember(&self, packet: &[u8]) {
        let Some(Header { timestamp, ssrc, .. }) = packet.first_chunk().map(Header::of) else { return };
        let (mut history, now, mut again) = (lock(&self.history), clock::now(), packet.to_vec());
        if history.packets.is_empty() {
            // libRIST takes no media from a sender that has not named itself.
            drop(self.rtcp.send(&sender_report(ssrc, 0, [timestamp, 0, 0])));
        }
        let [_, packets, bytes] = history.counts;
        history.ssrc = ssrc;
        history.counts = [timestamp, packets.wrapping_add(1), bytes.wrapping_add(packet.len() as u32 - 12)];
        while history.packets.len() >= MOST_REMEMBERED
            || history.packets.front().is_some_and(|(sent, ..)| now - sent > 2 * self.buffer)
        {
            history.packets.pop_front();
        }
        again[11] |= 1;
        history.packets.push_back((now, 0, again));
    }

    pub fn resent(&self) -> u64 {
        lock(&self.history).resent
    }
}
