//! Seven transport packets to an RTP packet (ST 2022-2), on each leg, with ST 2022-1 FEC if that is asked for.

use super::send::{SdpFile, Wire};
use crate::datagram::Route;
use crate::descriptions::{Description, Leg, Media};
use crate::element::Gmid;
use crate::error::{Result, unsupported};
use crate::rtp::fec::{FecPacket, Matrix, Protector};
use crate::rtp::media::media_clock::reference_clock;
use crate::rtp::mp2t::PAYLOAD_TYPE;
use crate::rtp::{Header, rist, video_timestamp};
use crate::time::Nanos;
use crate::ts::PACKET;
use std::net::SocketAddr;

const PAYLOAD_BYTES: usize = 7 * PACKET;
/// Of IPv4, UDP and RTP.
const HEADER_BYTES: u64 = 40;
const SSRC: u32 = u32::from_be_bytes(*b"gccf");

pub struct TsInRtp {
    legs: Vec<Leg>,
    routes: Vec<Route>,
    fec: Option<Protector>,
    pub ssrc_salt: u32,
    sequence: u16,
    /// Of the last transport packet in `payload`.
    time: Nanos,
    payload: Vec<u8>,
}

impl TsInRtp {
    /// Takes a destination for each leg.
    pub fn new(destinations: Vec<SocketAddr>, fec: Option<Matrix>) -> TsInRtp {
        let leg_to = |(leg, destination)| Leg::to(destination, leg, PAYLOAD_TYPE);
        let legs: Vec<Leg> = destinations.into_iter().enumerate().map(leg_to).collect();
        TsInRtp {
            routes: Leg::routes(&legs),
            legs,
            fec: fec.map(Protector::new),
            ssrc_salt: 0,
            sequence: 0,
            time: Nanos::MIN,
            payload: Vec::new(),
        }
    }

    pub fn push(&mut self, time: Nanos, packet: &[u8; PACKET], wire: &mut Wire) -> Result<()> {
        self.time = self.time.max(time);
        self.payload.extend_from_slice(packet);
        if self.payload.len() == PAYLOAD_BYTES {
            self.send_payload(wire)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, wire: &mut Wire) -> Result<()> {
        if !self.payload.is_empty() {
            self.send_payload(wire)?;
        }
        let last_columns = self.fec.as_mut().map(Protector::finish).unwrap_or_default();
        self.send_fec(&last_columns, wire)
    }

    fn ssrc(&self) -> u32 {
        match self.fec {
            // FEC doesn't protect the SSRC, and decoders give the packets that they rebuild this one.
            Some(_) => 0,
            None => rist::flow_of(SSRC ^ self.ssrc_salt),
        }
    }

    fn send_payload(&mut self, wire: &mut Wire) -> Result<()> {
        let header = Header {
            payload_type: PAYLOAD_TYPE,
            sequence: self.sequence,
            timestamp: video_timestamp(self.time),
            ssrc: self.ssrc(),
            marker: false,
        };
        for route in &self.routes {
            wire(self.time, route, &[&header.to_bytes(), &self.payload])?;
        }
        if let Some(fec) = &mut self.fec {
            let packets = fec.push(header, &self.payload);
            self.send_fec(&packets, wire)?;
        }

        self.sequence = self.sequence.wrapping_add(1);
        self.payload.clear();
        Ok(())
    }

    fn send_fec(&self, packets: &[FecPacket], wire: &mut Wire) -> Result<()> {
        for packet in packets {
            for mut route in self.routes.iter().copied() {
                let Some(port) = route.destination.port().checked_add(packet.direction.port_offset()) else {
                    return Err(unsupported!("--fec needs the ports 2 and 4 above {}", route.destination));
                };
                route.destination.set_port(port);
                wire(self.time, &route, &[&packet.header.to_bytes(), &packet.payload])?;
            }
        }
        Ok(())
    }

    /// Empty until the multiplex has its rate.
    pub fn descriptions(&self, gmid: Gmid, bit_rate: u64) -> Vec<SdpFile> {
        if bit_rate == 0 {
            return Vec::new();
        }

        let payload_bytes = PAYLOAD_BYTES as u64;
        let kilobits = (bit_rate * (payload_bytes + HEADER_BYTES)).div_ceil(payload_bytes * 1000);
        let mut media = Media {
            encoding: "MP2T",
            clock_rate: 90_000,
            bandwidth: Some(kilobits),
            reference_clocks: vec![reference_clock(gmid)],
            legs: self.legs.clone(),
            ..Media::default()
        };
        media.declare_sender(false, "");
        let description = Description { name: "gccg transport stream".into(), latency: None, media: vec![media] };
        vec![SdpFile { name: "0-ts.sdp".into(), description }]
    }
}
