//! What a packet's stream is looked up by.
//!
//! It is made, hashed and compared for every packet, so it holds whole words and no `SocketAddr`.

use crate::datagram::Datagram;
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Endpoint {
    /// The halves of an IPv6 address. One of IPv4 is in `low`, under [`Endpoint::IPV4_MAPPED`].
    high: u64,
    low: u64,
    port: u64,
}

impl Endpoint {
    /// RFC 4291 section 2.5.5.2.
    const IPV4_MAPPED: u64 = 0xFFFF << 32;

    #[inline(always)]
    fn of(address: &SocketAddr) -> Endpoint {
        match address {
            SocketAddr::V4(v4) => {
                Endpoint { high: 0, low: Endpoint::IPV4_MAPPED | u64::from(v4.ip().to_bits()), port: v4.port().into() }
            }
            SocketAddr::V6(v6) => {
                let host = v6.ip().to_bits();
                Endpoint { high: (host >> 64) as u64, low: host as u64, port: v6.port().into() }
            }
        }
    }
}

#[derive(Clone, Copy, Eq)]
pub struct StreamKey {
    source: Endpoint,
    destination: Endpoint,
    ssrc: u64,
}

impl StreamKey {
    #[inline(always)]
    pub fn new(source: &SocketAddr, destination: &SocketAddr, ssrc: u32) -> StreamKey {
        StreamKey { source: Endpoint::of(source), destination: Endpoint::of(destination), ssrc: ssrc.into() }
    }

    #[inline(always)]
    pub fn of(datagram: &Datagram, ssrc: u32) -> StreamKey {
        StreamKey::new(&datagram.source, &datagram.destination, ssrc)
    }

    pub fn goes_to(&self, destination: &SocketAddr) -> bool {
        self.destination == Endpoint::of(destination)
    }

    /// The key that all the source ports of a stream share.
    pub fn for_any_port(self) -> StreamKey {
        self.with_port(0)
    }

    /// From another source port.
    pub fn with_port(mut self, port: u16) -> StreamKey {
        self.source.port = port.into();
        self
    }

    pub fn with_ssrc(self, ssrc: u32) -> StreamKey {
        StreamKey { ssrc: ssrc.into(), ..self }
    }
}

impl PartialEq for StreamKey {
    /// A derived one would call `memcmp`.
    #[inline(always)]
    fn eq(&self, other: &StreamKey) -> bool {
        let differences = |one: &Endpoint, other: &Endpoint| {
            (one.high ^ other.high) | (one.low ^ other.low) | (one.port ^ other.port)
        };
        differences(&self.destination, &other.destination) == 0
            && self.ssrc == other.ssrc
            && differences(&self.source, &other.source) == 0
    }
}

impl Hash for StreamKey {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let StreamKey { source, destination, ssrc } = self;
        state.write_u64(source.port << 48 | destination.port << 32 | ssrc);
        for endpoint in [source, destination] {
            if endpoint.high != 0 {
                state.write_u64(endpoint.high);
            }
            state.write_u64(endpoint.low);
        }
    }
}
