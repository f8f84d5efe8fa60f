//! Seven transport packets to an RTP packet (ST 2022-2), on each leg.

use super::send::Wire;
use crate::datagram::Route;
use crate::descriptions::{Description, Leg, Media, media_clock::reference_clock};
use crate::element::Gmid;
use crate::error::Result;
use crate::rtp::{Header, video_timestamp};
use crate::time::Nanos;
use crate::ts::PACKET;
use std::net::SocketAddr;

pub struct TsInRtp {
    legs: Vec<Leg>,
    routes: Vec<Route>,
    pub ssrc_salt: u32,
    sequence: u16,
    time: Nanos,
    payload: Vec<u8>,
}

impl TsInRtp {
    pub fn new(destinations: Vec<SocketAddr>) -> TsInRtp {
        let legs: Vec<Leg> =
            destinations.into_iter().enumerate().map(|(leg, destination)| Leg::to(destination, leg, 33)).collect();
        TsInRtp { routes: Leg::routes(&legs), legs, ssrc_salt: 0, sequence: 0, time: Nanos::MIN, payload: Vec::new() }
    }

    pub fn push(&mut self, time: Nanos, packet: &[u8; PACKET], wire: &mut Wire) -> Result<()> {
        self.time = self.time.max(time);
        self.payload.extend_from_slice(packet);
        if self.payload.len() == 7 * PACKET { self.flush(wire) } else { Ok(()) }
    }

    pub fn flush(&mut self, wire: &mut Wire) -> Result<()> {
        for route in self.routes.iter().filter(|_| !self.payload.is_empty()) {
            let header = Header {
                payload_type: 33,
                sequence: self.sequence,
                timestamp: video_timestamp(self.time),
                ssrc: (0x6763_6366 ^ self.ssrc_salt) & !1,
                marker: false,
            };
            wire(self.time, route, &[&header.to_bytes(), &self.payload])?;
        }
        self.sequence = self.sequence.wrapping_add(1);
        self.payload.clear();
        Ok(())
    }

    /// A file name and a description, once the multiplex has its rate.
    pub fn descriptions(&self, gmid: Gmid, bit_rate: u64) -> Vec<(String, Description)> {
        if bit_rate == 0 {
            return Vec::new();
        }
        let bandwidth = Some((bit_rate * (7 * PACKET as u64 + 40)).div_ceil(7 * PACKET as u64 * 1000));
        let mut media = Media {
            encoding: "MP2T",
            clock_rate: 90_000,
            bandwidth,
            reference_clocks: vec![reference_clock(gmid)],
            legs: self.legs.clone(),
            ..Media::default()
        };
        media.declare_sender(false, "");
        let description = Description { name: "gccg transport stream".into(), latency: None, media: vec![media] };
        vec![("0-ts.sdp".into(), description)]
    }
}
