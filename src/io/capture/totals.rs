//! What a capture held beside its datagrams, and how those datagrams were carried.

use super::tunnel::{MAX_DEPTH, Tunnels};
use crate::datagram::Datagram;
use crate::user_notes::{Notes, count};
use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};

const MAX_ROUTES: usize = 1 << 16;
const MAX_KINDS: usize = 64;
/// Of the kinds of other packets, so many are named in a message.
const KINDS_NAMED: usize = 6;

/// What a packet was, if it gave no datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Other {
    LinkType(u32),
    /// An IEEE 802.3 frame, which has a length in place of an EtherType.
    LinkControl,
    EtherType(u16),
    IpProtocol(u8),
    /// A piece of an IP packet that is not whole yet.
    Fragment,
    TooDeep,
    /// Cut or damaged inside its headers.
    Unreadable,
}

impl fmt::Display for Other {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = match *self {
            Other::LinkControl => "IEEE 802.3 (such as spanning tree)",
            Other::EtherType(0x0806) => "ARP",
            Other::EtherType(0x22F0) => "AVB",
            Other::EtherType(0x8809) => "LACP",
            Other::EtherType(0x8863 | 0x8864) => "PPPoE",
            Other::EtherType(0x88CC) => "LLDP",
            Other::EtherType(0x88E5) => "MACsec (encrypted)",
            Other::IpProtocol(1) => "ICMP",
            Other::IpProtocol(2) => "IGMP",
            Other::IpProtocol(6) => "TCP",
            Other::IpProtocol(47) => "GRE of an unknown kind",
            Other::IpProtocol(50) => "IPsec (encrypted)",
            Other::IpProtocol(58) => "ICMPv6",
            Other::IpProtocol(89) => "OSPF",
            Other::IpProtocol(103) => "PIM",
            Other::IpProtocol(132) => "SCTP",
            Other::Fragment => "IP fragments",
            Other::Unreadable => "cut or damaged headers",
            Other::TooDeep => return write!(out, "tunnels more than {MAX_DEPTH} deep"),
            Other::LinkType(number) => return write!(out, "link type {number}"),
            Other::EtherType(number) => return write!(out, "EtherType 0x{number:04X}"),
            Other::IpProtocol(number) => return write!(out, "IP protocol {number}"),
        };
        out.write_str(name)
    }
}

/// How the datagrams from one host to one destination lay in the capture, if not plainly.
#[derive(Clone, Copy, Debug, Default)]
pub struct Carriage {
    pub tunnels: Tunnels,
    /// Captured packets that offload had made of several datagrams.
    pub merged: u64,
    /// The packet number of the first of those.
    pub first_merged: u64,
}

/// What a reader has passed so far.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub packets: u64,
    /// The first link type that can't be read.
    pub unknown_link: Option<u32>,
    others: BTreeMap<Other, u64>,
    routes: BTreeMap<(IpAddr, SocketAddr), Carriage>,
    /// The last packet that was counted. A packet is read again after a look ahead, and counts once.
    counted_up_to: u64,
}

impl Totals {
    pub(super) fn note_other(&mut self, number: u64, other: Other) {
        if let Other::LinkType(link_type) = other {
            self.unknown_link.get_or_insert(link_type);
        }
        if self.is_new(number) && (self.others.len() < MAX_KINDS || self.others.contains_key(&other)) {
            *self.others.entry(other).or_default() += 1;
        }
    }

    pub(super) fn note_tunnels(&mut self, datagram: &Datagram, tunnels: Tunnels) {
        if let Some(carriage) = self.route(datagram) {
            carriage.tunnels = tunnels;
        }
    }

    pub(super) fn note_merged(&mut self, datagram: &Datagram) {
        if self.is_new(datagram.number)
            && let Some(carriage) = self.route(datagram)
        {
            if carriage.merged == 0 {
                carriage.first_merged = datagram.number;
            }
            carriage.merged += 1;
        }
    }

    fn is_new(&mut self, number: u64) -> bool {
        let is_new = number > self.counted_up_to;
        self.counted_up_to = self.counted_up_to.max(number);
        is_new
    }

    fn route(&mut self, datagram: &Datagram) -> Option<&mut Carriage> {
        let key = (datagram.source.ip(), datagram.destination);
        if self.routes.len() < MAX_ROUTES {
            Some(self.routes.entry(key).or_default())
        } else {
            self.routes.get_mut(&key)
        }
    }

    pub fn carriage(&self, source: SocketAddr, destination: SocketAddr) -> Carriage {
        self.routes.get(&(source.ip(), destination)).copied().unwrap_or_default()
    }

    /// The packets that gave no datagram, by name, the commonest first.
    pub fn others(&self) -> Vec<(String, u64)> {
        let mut others: Vec<_> = self.others.iter().map(|(other, packets)| (other.to_string(), *packets)).collect();
        others.sort_by_key(|(_, packets)| std::cmp::Reverse(*packets));
        others
    }

    /// The same for a message, such as "200 packets of TCP, 1 packet of ARP".
    pub fn describe_others(&self) -> Option<String> {
        let others = self.others();
        let named = others.iter().take(KINDS_NAMED);
        let mut parts: Vec<_> =
            named.map(|(name, packets)| format!("{} of {name}", count(*packets, "packet"))).collect();

        let unnamed: u64 = others.iter().skip(KINDS_NAMED).map(|(_, packets)| packets).sum();
        if unnamed > 0 {
            parts.push(format!("{unnamed} of other kinds"));
        }
        if parts.is_empty() { None } else { Some(parts.join(", ")) }
    }

    pub(super) fn tell(&self, notes: &mut Notes) {
        let tunnelled = self.routes.values().filter(|carriage| !carriage.tunnels.is_empty());
        let mut tunnels: Vec<String> = tunnelled.map(|carriage| carriage.tunnels.to_string()).collect();
        tunnels.sort();
        tunnels.dedup();
        if !tunnels.is_empty() {
            notes.info(format!("packets were taken out of {}", tunnels.join(", ")));
        }

        let merged: u64 = self.routes.values().map(|carriage| carriage.merged).sum();
        if merged > 0 {
            notes.info(format!(
                "{} held several datagrams, merged by offload (GSO or GRO); they were split, and share their times",
                count(merged, "captured packet")
            ));
        }
    }
}
