//! What a RIST receiver knows: its flows, the peers that send them, and what to tell those peers. It does no I/O.
//!
//! A flow is an SSRC. One that comes on two links is bonded (ST 2022-7), and goes through one buffer.

use super::REPORT_INTERVAL;
use crate::io::network::Batch;
use crate::io::url::Profile;
use crate::rtp::rist::rtcp::{Compound, Echo, Reception, add_request, receiver_report};
use crate::rtp::rist::{Buffer, TimedPacket, flow_of, is_retransmission, media_header, null_packets};
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::SocketAddr;

const MOST_FLOWS: usize = 64;
const MOST_PEERS: usize = 128;
/// A sender keeps its link until its media has stopped for this long.
const HOLDING_TIME: Nanos = 300 * MILLISECOND;
/// A silent peer gets no more reports, and a silent flow is forgotten, after this and the buffer's length.
const MEMORY: Nanos = 5 * SECOND;

/// How a packet came, and so how an answer goes.
#[derive(Clone, Copy, PartialEq)]
pub struct Carriage {
    pub link: usize,
    pub profile: Profile,
    pub peer: SocketAddr,
}

impl Carriage {
    /// In Simple Profile, RTP and RTCP come from different ports.
    fn is_same_host(&self, other: &Carriage) -> bool {
        self.link == other.link && self.peer.ip() == other.peer.ip()
    }
}

struct Flow {
    ssrc: u32,
    buffer: Buffer,
    /// The addresses that its packets are given out with, which are those of its first.
    source: SocketAddr,
    destination: SocketAddr,
    last_heard: Nanos,
}

/// The sender whose media a link last brought.
struct Holder {
    carriage: Carriage,
    last_heard: Nanos,
}

#[derive(Clone, Copy)]
struct HeardReport {
    ntp_time: u64,
    arrival: Nanos,
}

/// A source of RTCP, which is where ours goes.
struct Peer {
    carriage: Carriage,
    /// The flow that it reports on.
    ssrc: Option<u32>,
    /// `None` for one that this end calls, which is never forgotten.
    last_heard: Option<Nanos>,
    next_report: Nanos,
    last_report: Option<HeardReport>,
    echo: Option<Echo>,
}

pub struct Session {
    pub own_ssrc: u32,
    pub recovered: u64,
    buffer_length: Nanos,
    flows: Vec<Flow>,
    holders: Vec<Holder>,
    peers: Vec<Peer>,
    restored: Vec<u8>,
}

impl Session {
    pub fn new(buffer_length: Nanos, own_ssrc: u32) -> Session {
        Session {
            own_ssrc,
            recovered: 0,
            buffer_length,
            flows: Vec::new(),
            holders: Vec::new(),
            peers: Vec::new(),
            restored: Vec::new(),
        }
    }

    /// Reports go to this peer from now on, whether it answers or not.
    pub fn call(&mut self, carriage: Carriage) {
        self.peers.push(Peer::new(carriage, None));
    }

    pub fn knows(&self, address: SocketAddr) -> bool {
        self.peers.iter().any(|peer| peer.carriage.peer == address)
    }

    /// Takes an RTP or RTCP packet, unless it is neither, or is a stranger's.
    pub fn take(&mut self, carriage: Carriage, destination: SocketAddr, packet: &[u8], now: Nanos) -> bool {
        match media_header(packet) {
            Some(header) => self.take_media(carriage, destination, header.ssrc, packet, now),
            None => Compound::parse(packet).is_some_and(|compound| self.take_rtcp(carriage, compound, now)),
        }
    }

    /// The sender that is using a link.
    fn holder(&self, link: usize, now: Nanos) -> Option<Carriage> {
        let holder = self.holders.iter().find(|holder| holder.carriage.link == link)?;
        if now - holder.last_heard < HOLDING_TIME { Some(holder.carriage) } else { None }
    }

    fn flow_index(&self, ssrc: u32) -> Option<usize> {
        self.flows.iter().position(|flow| flow.ssrc == flow_of(ssrc))
    }

    fn take_media(
        &mut self,
        carriage: Carriage,
        destination: SocketAddr,
        ssrc: u32,
        packet: &[u8],
        now: Nanos,
    ) -> bool {
        let index = match self.flow_index(ssrc) {
            Some(known) => known,
            None if self.holder(carriage.link, now).is_some_and(|holder| holder != carriage) => return false,
            // Nothing is known of what it belongs to, but it is no stranger's either.
            None if is_retransmission(ssrc) => return true,
            None => self.add_flow(ssrc, carriage.peer, destination, now),
        };

        self.holders.retain(|holder| holder.carriage.link != carriage.link);
        self.holders.push(Holder { carriage, last_heard: now });

        let flow = &mut self.flows[index];
        let recovered_before = flow.buffer.recovered;
        flow.buffer.push(packet, now);
        flow.last_heard = now;
        self.recovered += flow.buffer.recovered - recovered_before;
        true
    }

    /// Gives its index. Where there are too many, it takes the place of the one that has been silent longest.
    fn add_flow(&mut self, ssrc: u32, source: SocketAddr, destination: SocketAddr, now: Nanos) -> usize {
        if self.flows.len() == MOST_FLOWS {
            self.flows.sort_by_key(|flow| flow.last_heard);
            self.flows.remove(0);
        }
        let buffer = Buffer::new(self.buffer_length);
        self.flows.push(Flow { ssrc, buffer, source, destination, last_heard: now });
        self.flows.len() - 1
    }

    fn take_rtcp(&mut self, carriage: Carriage, compound: Compound, now: Nanos) -> bool {
        let is_welcome = self.flow_index(compound.ssrc).is_some()
            || self.holder(carriage.link, now).is_none_or(|holder| holder.is_same_host(&carriage));
        let is_its = |peer: &Peer| match peer.last_heard {
            Some(_) => peer.carriage == carriage,
            // A host with several addresses may answer a call from another.
            None => peer.carriage.link == carriage.link,
        };
        let index = match self.peers.iter().position(is_its) {
            Some(known) => known,
            None if !is_welcome || self.peers.len() >= MOST_PEERS => return false,
            None => {
                self.peers.push(Peer::new(carriage, Some(now)));
                self.peers.len() - 1
            }
        };

        let peer = &mut self.peers[index];
        peer.ssrc = Some(flow_of(compound.ssrc));
        peer.last_heard = peer.last_heard.and(Some(now));
        peer.echo = compound.echo.or(peer.echo);
        if let Some(ntp_time) = compound.report_time {
            peer.last_report = Some(HeardReport { ntp_time, arrival: now });
        }
        true
    }

    /// The RTCP that is due: a report for each peer, with a request for whatever its flow lacks.
    pub fn reports(&mut self, now: Nanos) -> Vec<(Carriage, Vec<u8>)> {
        let mut reports = Vec::new();
        for flow in &mut self.flows {
            if !self.peers.iter().any(|peer| peer.sends(flow)) {
                continue;
            }
            let missing = flow.buffer.requests(now);
            let is_wanted = |peer: &&mut Peer| peer.sends(flow) && (!missing.is_empty() || peer.is_due(now));
            for peer in self.peers.iter_mut().filter(is_wanted) {
                let mut report = peer.report(self.own_ssrc, Some(flow), now);
                add_request(&mut report, self.own_ssrc, flow.ssrc, &missing);
                reports.push((peer.carriage, report));
            }
        }
        for peer in self.peers.iter_mut().filter(|peer| peer.is_due(now)) {
            reports.push((peer.carriage, peer.report(self.own_ssrc, None, now)));
        }
        reports
    }

    /// Adds the packets that are now in order, with their null packets back.
    pub fn deliver(&mut self, now: Nanos, batch: &mut Batch) {
        for flow in &mut self.flows {
            while let Some(TimedPacket { time, bytes }) = flow.buffer.pop(now) {
                let whole = if null_packets::restore(&bytes, &mut self.restored) { &self.restored } else { &bytes };
                batch.push(time, flow.source, flow.destination, whole);
            }
        }

        let forgotten = now - MEMORY - self.buffer_length;
        self.flows.retain(|flow| flow.last_heard > forgotten);
        self.peers.retain(|peer| peer.last_heard.is_none_or(|time| time > forgotten));
    }
}

impl Peer {
    fn new(carriage: Carriage, last_heard: Option<Nanos>) -> Peer {
        Peer { carriage, ssrc: None, last_heard, next_report: 0, last_report: None, echo: None }
    }

    /// A tunnel may carry more flows than its reports name.
    fn sends(&self, flow: &Flow) -> bool {
        self.ssrc == Some(flow.ssrc) || self.carriage.peer == flow.source
    }

    fn is_due(&self, now: Nanos) -> bool {
        now >= self.next_report || self.echo.is_some()
    }

    fn report(&mut self, own_ssrc: u32, flow: Option<&Flow>, now: Nanos) -> Vec<u8> {
        let heard = self.last_report.unwrap_or(HeardReport { ntp_time: 0, arrival: now });
        let reception = flow.map(|flow| Reception {
            ssrc: flow.ssrc,
            lost: flow.buffer.lost as u32,
            highest_sequence: flow.buffer.highest_sequence(),
            last_report: heard.ntp_time,
            since_last_report: now - heard.arrival,
        });

        let mut report = receiver_report(own_ssrc, reception);
        if let Some(echo) = self.echo.take() {
            echo.add_answer(&mut report);
        }
        self.next_report = now + REPORT_INTERVAL;
        report
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::Header;
    use crate::rtp::rist::rtcp::SenderReport;

    const OWN_SSRC: u32 = 77;

    fn carriage(link: usize, host: u8) -> Carriage {
        Carriage { link, profile: Profile::Main, peer: ([192, 0, 2, host], 4000).into() }
    }

    fn take_media(session: &mut Session, from: Carriage, ssrc: u32, sequence: u16, now: Nanos) -> bool {
        let packet = Header { payload_type: 33, sequence, ssrc, ..Header::default() }.to_bytes();
        session.take(from, ([192, 0, 2, 9], 5000).into(), &packet, now)
    }

    #[test]
    fn a_stranger_is_refused_only_while_a_sender_is_sending() {
        let mut session = Session::new(SECOND, OWN_SSRC);
        assert!(take_media(&mut session, carriage(0, 1), 2, 0, 0));
        assert!(!take_media(&mut session, carriage(0, 2), 4, 0, MILLISECOND));
        assert!(take_media(&mut session, carriage(0, 1), 6, 0, MILLISECOND), "a sender may change its SSRC");
        assert!(take_media(&mut session, carriage(0, 2), 4, 0, SECOND));
    }

    #[test]
    fn bonded_links_fill_each_others_gaps_and_both_are_asked_for_the_rest() {
        let mut session = Session::new(SECOND, OWN_SSRC);
        for (link, sequences) in [(0, [0, 2, 4]), (1, [0, 1, 4])] {
            let from = carriage(link, 1);
            session.take(from, from.peer, &SenderReport { ssrc: 2, ..SenderReport::default() }.to_bytes(), 0);
            for sequence in sequences {
                take_media(&mut session, from, 2, sequence, 0);
            }
        }
        let mut batch = Batch::default();
        session.deliver(10 * MILLISECOND, &mut batch);
        assert_eq!(batch.len(), 3);

        let reports = session.reports(10 * MILLISECOND);
        assert_eq!(reports.len(), 2);
        for (_, report) in reports {
            let compound = Compound::parse(&report).unwrap();
            assert_eq!((compound.ssrc, compound.requested), (OWN_SSRC, vec![3]));
        }
    }
}
