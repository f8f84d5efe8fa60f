//! From a captured frame down to its UDP datagrams: through tunnels, fragments and offload.

use super::container::Frame;
use super::fragments::Fragments;
use super::ip::{Fragment, IpPacket};
use super::link::{self, LinkPayload};
use super::offload::Offload;
use super::totals::{Other, Totals};
use super::tunnel::{self, Opened, Tunnels};
use crate::datagram::{Backing, Datagram, Visitor};
use crate::time::Nanos;
use etherparse::IpNumber;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;
use std::sync::Arc;

/// What the visitor said of a frame's datagrams, or what the frame was instead.
type Outcome = Result<ControlFlow<()>, Other>;

/// What is known of a packet from the layers round it.
#[derive(Clone, Copy)]
struct Envelope<'a> {
    number: u64,
    time: Nanos,
    tunnels: Tunnels,
    backing: Option<&'a Arc<dyn Backing>>,
}

#[derive(Default)]
pub struct Dissector {
    pub totals: Totals,
    fragments: Fragments,
    offload: Offload,
    /// How many datagrams of a merged packet were visited before the visitor broke.
    segments_done: usize,
}

/// A dissector's state, to go back to after a look ahead.
pub struct Progress {
    packets: u64,
    fragments: Fragments,
    offload: Offload,
    segments_done: usize,
}

impl Dissector {
    pub fn progress(&self) -> Progress {
        Progress {
            packets: self.totals.packets,
            fragments: self.fragments.clone(),
            offload: self.offload.clone(),
            segments_done: self.segments_done,
        }
    }

    pub fn rewind(&mut self, progress: Progress) {
        self.totals.packets = progress.packets;
        self.fragments = progress.fragments;
        self.offload = progress.offload;
        self.segments_done = progress.segments_done;
    }

    /// Visits the datagrams that a frame holds or completes. After a break, the same frame must be given again.
    #[inline(always)]
    pub fn frame(&mut self, frame: &Frame, visit: &mut Visitor) -> ControlFlow<()> {
        let envelope = Envelope {
            number: self.totals.packets + 1,
            time: frame.time,
            tunnels: Tunnels::default(),
            backing: frame.backing,
        };

        let outcome = match LinkPayload::of_frame(frame) {
            Ok(payload) => self.link_payload(&payload, envelope, visit),
            Err(other) => Err(other),
        };
        match outcome {
            Ok(flow) => flow?,
            Err(other) => self.totals.note_other(envelope.number, other),
        }

        self.totals.packets += 1;
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn link_payload(&mut self, link: &LinkPayload, envelope: Envelope, visit: &mut Visitor) -> Outcome {
        match link.ether_type {
            // IPv4 has an arm of its own, so that its addresses stay in registers.
            link::IPV4 => self.ip_packet(&IpPacket::v4(link.bytes).ok_or(Other::Unreadable)?, link, envelope, visit),
            link::IPV6 => self.ip_packet(&IpPacket::v6(link.bytes).ok_or(Other::Unreadable)?, link, envelope, visit),
            link::MPLS | link::MPLS_MULTICAST => {
                self.tunnel(tunnel::mpls(link.bytes).ok_or(Other::Unreadable)?, envelope, visit)
            }
            link::PTP => Ok(visit(&without_addresses(link, envelope))),
            ..link::FIRST_ETHER_TYPE => Err(Other::LinkControl),
            other => Err(Other::EtherType(other)),
        }
    }

    #[inline(always)]
    fn ip_packet(&mut self, packet: &IpPacket, link: &LinkPayload, envelope: Envelope, visit: &mut Visitor) -> Outcome {
        if let Some(fragment) = packet.fragment {
            return self.fragment(*packet, fragment, *link, envelope, visit);
        }
        if packet.protocol != IpNumber::UDP {
            let opened = tunnel::in_ip(packet).ok_or(Other::IpProtocol(packet.protocol.0))?;
            return self.tunnel(opened, envelope, visit);
        }

        let udp = packet.udp().ok_or(Other::Unreadable)?;
        if let Some(opened) = tunnel::in_udp(&udp) {
            return self.tunnel(opened, envelope, visit);
        }

        let datagram = Datagram {
            source: SocketAddr::new(packet.source, udp.source_port),
            destination: SocketAddr::new(packet.destination, udp.destination_port),
            payload: udp.payload,
            missing: udp.missing,
            ..without_addresses(link, envelope)
        };
        if !envelope.tunnels.is_empty() {
            self.totals.note_tunnels(&datagram, envelope.tunnels);
        }
        match self.offload.segment_size(&datagram) {
            Some(size) => Ok(self.segments(&datagram, size, visit)),
            None => Ok(visit(&datagram)),
        }
    }

    #[inline(never)]
    fn tunnel(&mut self, opened: Opened, envelope: Envelope, visit: &mut Visitor) -> Outcome {
        let tunnels = envelope.tunnels.and(opened.tunnel).ok_or(Other::TooDeep)?;
        self.link_payload(&opened.inner, Envelope { tunnels, ..envelope }, visit)
    }

    #[inline(never)]
    fn fragment(
        &mut self,
        piece: IpPacket,
        fragment: Fragment,
        link: LinkPayload,
        envelope: Envelope,
        visit: &mut Visitor,
    ) -> Outcome {
        let bytes = self.fragments.add(&piece, fragment, envelope.time).ok_or(Other::Fragment)?;
        let whole = IpPacket { fragment: None, bytes: &bytes, length: bytes.len(), ..piece };
        let outcome = self.ip_packet(&whole, &link, envelope, visit);

        // After a break this piece is read again, and must complete the packet again.
        if outcome != Ok(ControlFlow::Break(())) {
            self.fragments.forget(&piece, fragment);
        }
        outcome
    }

    /// Visits the datagrams that offload has merged, from the first that is still unread.
    #[inline(never)]
    fn segments(&mut self, merged: &Datagram, size: usize, visit: &mut Visitor) -> ControlFlow<()> {
        self.totals.note_merged(merged);
        let wire_length = merged.payload.len() + merged.missing;

        for (index, payload) in merged.payload.chunks(size).enumerate().skip(self.segments_done) {
            let missing = size.min(wire_length - index * size) - payload.len();
            self.segments_done = index;
            visit(&Datagram { payload, missing, ..*merged })?;
        }
        self.segments_done = 0;
        ControlFlow::Continue(())
    }
}

/// A link's payload as a datagram with no IP addresses, which is how PTP comes straight over Ethernet.
#[inline(always)]
fn without_addresses<'a>(link: &LinkPayload<'a>, envelope: Envelope<'a>) -> Datagram<'a> {
    let nowhere = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0);
    Datagram {
        number: envelope.number,
        time: envelope.time,
        source: nowhere,
        destination: nowhere,
        source_mac: link.source_mac,
        destination_mac: link.destination_mac,
        payload: link.bytes,
        missing: 0,
        backing: envelope.backing,
    }
}
