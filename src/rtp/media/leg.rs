//! The addresses of an essence.

use crate::datagram::Route;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

const FIRST_GROUP: Ipv4Addr = Ipv4Addr::new(239, 100, 0, 1);
const FIRST_PORT: u16 = 5004;
/// A sender for each leg, from the blocks set aside for documentation (RFC 5737).
const MADE_UP_SOURCES: [Ipv4Addr; 2] = [Ipv4Addr::new(192, 0, 2, 1), Ipv4Addr::new(198, 51, 100, 1)];

/// Where a leg of an essence goes when nobody says: 239.100.0.1 and on, or for a second leg 239.101.0.1 and on.
pub fn default_destination(essence: usize, leg: usize) -> SocketAddr {
    let group = Ipv4Addr::from_bits(FIRST_GROUP.to_bits() + ((leg as u32) << 16) + essence as u32);
    // The odd ports between are RTCP's.
    let port = FIRST_PORT + 2 * essence as u16;
    (group, port).into()
}

/// One path of an essence. ST 2022-7 has two.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Leg {
    /// The destination: a multicast group, or the receiver's own address.
    pub address: Option<IpAddr>,
    pub port: u16,
    pub ttl: Option<u8>,
    /// The senders that `a=source-filter: incl` names. With none, any sender will do.
    pub sources: Vec<IpAddr>,
    /// The senders that `a=source-filter: excl` names. The line itself stays among the attributes.
    pub excluded: Vec<IpAddr>,
    /// Its section or its session says `a=inactive`: nothing is sent on it.
    pub is_inactive: bool,
    pub payload_type: u8,
    pub ssrc: Option<u32>,
    /// The name by which `a=group:DUP` lists its section.
    pub mid: Option<String>,
    /// Where they are not those of its essence.
    pub reference_clocks: Option<Vec<String>>,
    /// Where they are not those of its essence.
    pub attributes: Option<Vec<String>>,
}

impl Leg {
    /// The first or second leg of a made-up sender, from an address set aside for documentation (RFC 5737, RFC 3849).
    pub fn to(destination: SocketAddr, leg: usize, payload_type: u8) -> Leg {
        let source: IpAddr = match destination.ip() {
            loopback if loopback.is_loopback() => loopback,
            IpAddr::V4(_) => MADE_UP_SOURCES[leg].into(),
            IpAddr::V6(_) => Ipv6Addr::new(0x2001, 0xDB8, leg as u16, 0, 0, 0, 0, 1).into(),
        };
        Leg {
            address: Some(destination.ip()),
            port: destination.port(),
            sources: vec![source],
            payload_type,
            ..Leg::default()
        }
    }

    /// For a sender that uses one port for both ends.
    pub fn routes(legs: &[Leg]) -> Vec<Route> {
        let route = |(index, leg): (usize, &Leg)| {
            let source = SocketAddr::new(*leg.sources.first()?, leg.port);
            Some(Route { leg: index, source, destination: leg.destination()? })
        };
        legs.iter().enumerate().filter_map(route).collect()
    }

    /// Whether the source filters let packets from this sender in (RFC 4570 section 3).
    pub fn admits(&self, source: IpAddr) -> bool {
        let is_included = self.sources.is_empty() || self.sources.contains(&source);
        is_included && !self.excluded.contains(&source)
    }

    pub fn destination(&self) -> Option<SocketAddr> {
        self.address.map(|address| SocketAddr::new(address, self.port))
    }
}
