//! A UDP datagram with its time, whether it came from a capture or a socket, and what gives and routes datagrams.

use crate::error::Result;
use crate::time::Nanos;
use hashbrown::HashTable;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// Wireshark's packet number.
    pub number: u64,
    /// On the capture's clock.
    pub time: Nanos,
    /// Port 0 marks PTP carried straight over Ethernet.
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub source_mac: Option<Mac>,
    pub destination_mac: Option<Mac>,
    pub payload: &'a [u8],
    /// Bytes of the payload that the capture cut off.
    pub missing: usize,
    /// Whoever needs the payload later can keep this in place of a copy, if the payload lies in it.
    pub backing: Option<&'a Arc<dyn Backing>>,
}

/// A part of a file that stays in memory for as long as it is held.
pub trait Backing: Debug + Send + Sync {
    fn bytes(&self) -> &[u8];

    /// Whether the file still has all of it. If not, some of what was read may have been zeros.
    fn is_whole(&self) -> bool;
}

impl<'a> Datagram<'a> {
    /// One that has no Ethernet header, and that nothing has cut.
    #[inline]
    pub fn whole(number: u64, time: Nanos, source: SocketAddr, destination: SocketAddr, payload: &'a [u8]) -> Self {
        Datagram {
            number,
            time,
            source,
            destination,
            source_mac: None,
            destination_mac: None,
            payload,
            missing: 0,
            backing: None,
        }
    }
}

/// An Ethernet address in one word. Six loose bytes would stall the processor each time that a datagram is moved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mac(NonZeroU64);

impl Mac {
    /// A bit above the address, which leaves zero to `None`.
    const PRESENT: NonZeroU64 = NonZeroU64::new(1 << 48).unwrap();

    /// The one that `bytes` start with.
    #[inline(always)]
    pub fn read(bytes: &[u8]) -> Option<Mac> {
        let &[a, b, c, d, e, f] = bytes.first_chunk()?;
        Some(Mac(Mac::PRESENT | u64::from_le_bytes([a, b, c, d, e, f, 0, 0])))
    }

    pub fn octets(self) -> [u8; 6] {
        let [octets @ .., _, _] = self.0.get().to_le_bytes();
        octets
    }
}

/// Breaking leaves the datagram unread.
pub type Visitor<'a> = dyn FnMut(&Datagram) -> ControlFlow<()> + 'a;

/// A capture or a live input, as its reader sees it.
pub trait Source {
    /// Visits datagrams until the visitor breaks (`true`) or there are no more (`false`).
    fn read(&mut self, visit: &mut Visitor) -> Result<bool>;

    /// Like `read`, but what is visited will be read again.
    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()>;
}

/// Hashes a key in a few cycles: the standard hasher would take longer than all else that is done with a packet.
///
/// Each map has a random seed, so that no capture can be made to collide.
#[derive(Clone, Copy)]
struct FoldHasher(u64);

impl Hasher for FoldHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(8) {
            let mut word = [0; 8];
            word[..part.len()].copy_from_slice(part);
            self.write_u64(u64::from_ne_bytes(word));
        }
    }

    #[inline(always)]
    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word) * 0x9E37_79B9_7F4A_7C15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

impl FoldHasher {
    #[inline(always)]
    fn hash(mut self, key: &impl Hash) -> u64 {
        key.hash(&mut self);
        self.finish()
    }
}

/// A map for per-packet look-ups. Unlike a `HashMap`, it compares keys in line, while they are still in registers.
pub struct FlowMap<K, V> {
    entries: HashTable<(K, V)>,
    seed: FoldHasher,
}

impl<K: Copy + Eq + Hash, V: Copy> FlowMap<K, V> {
    pub fn new() -> Self {
        FlowMap { entries: HashTable::new(), seed: FoldHasher(RandomState::new().hash_one(0)) }
    }

    #[inline(always)]
    pub fn get(&self, key: &K) -> Option<V> {
        self.entries.find(self.seed.hash(key), |(known, _)| known == key).map(|&(_, value)| value)
    }

    pub fn insert(&mut self, key: K, value: V) {
        let seed = self.seed;
        let entry = self.entries.entry(seed.hash(&key), |(known, _)| *known == key, |(known, _)| seed.hash(known));
        entry.insert((key, value));
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&K, V) -> bool) {
        self.entries.retain(|(key, value)| keep(key, *value));
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}

/// The Ethernet address of a multicast group (RFC 1112, RFC 2464), or a locally administered one for a host.
pub fn mac_of(address: IpAddr) -> [u8; 6] {
    let [.., a, b, c, d] = match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
        IpAddr::V6(v6) => v6.octets(),
    };
    match address {
        IpAddr::V4(_) if address.is_multicast() => [0x01, 0x00, 0x5E, b & 0x7F, c, d],
        IpAddr::V6(_) if address.is_multicast() => [0x33, 0x33, a, b, c, d],
        _ => [0x02, 0x00, a, b, c, d],
    }
}

/// Made up from the IP address where the capture has no Ethernet header.
pub fn sender_mac(captured: Option<[u8; 6]>, source: SocketAddr) -> [u8; 6] {
    captured.filter(|mac| *mac != [0; 6]).unwrap_or(mac_of(source.ip()))
}

/// The way that one leg's packets take.
#[derive(Clone, Copy)]
pub struct Route {
    /// Two legs may share a destination.
    pub leg: usize,
    pub source: SocketAddr,
    pub destination: SocketAddr,
}
