//! Every container and link layer gives the same pictures.

mod offload;
mod sets;
mod tunnels;

use crate::support::*;
use crate::wire::*;
use serde_json::json;
use std::net::Ipv6Addr;

fn packets() -> Vec<Udp> {
    Sender::new(1).video(START, &pictures(4))
}

/// The capture gives the pictures of [`packets`], from a file or a pipe, and compressed or not.
#[track_caller]
fn gives_the_pictures(capture: Vec<u8>, what: &str) {
    let folder = Folder::new();
    folder.write("in", capture);

    for source in [
        "gccg-ingest in",
        "cat in | gccg-ingest",
        "gzip <in >in.gz; gccg-ingest in.gz",
        "gzip <in | gccg-ingest -",
        "(head -c 99 in | gzip; tail -c +100 in | gzip; head -c 999 /dev/zero) | gccg-ingest -",
    ] {
        let found = folder.bytes(&format!("{source} | gccg-unpack --format pgroup"));
        assert_same(&found, &pictures(4).concat(), &format!("{what}: {source}"));
    }
    assert_eq!(folder.elements("gccg-ingest in")[0].lat, START + 500_000, "{what}");
}

/// A capture of [`packets`], each in the frame that `wrap` makes of it.
fn wrapped(link: u32, wrap: impl Fn(&Udp) -> Vec<u8>) -> Vec<u8> {
    pcap_of(link, packets().iter().map(|udp| (udp.time, wrap(udp))))
}

/// A capture of raw IP, with each of [`packets`] in the fragments that `split` makes of it.
fn fragmented(split: impl Fn(&Udp) -> Vec<Vec<u8>>) -> Vec<u8> {
    let mut frames = Vec::new();
    for udp in packets() {
        for fragment in split(&udp) {
            frames.push((udp.time, fragment));
        }
    }
    pcap_of(LINK_RAW_IP, frames)
}

/// From 2001:db8::1 to ff3e::1.
fn ipv6(next_header: u8, body: &[u8]) -> Vec<u8> {
    const VERSION_6: [u8; 4] = [0x60, 0, 0, 0];
    const HOP_LIMIT: u8 = 64;

    let mut packet = VERSION_6.to_vec();
    packet.extend((body.len() as u16).to_be_bytes());
    packet.extend([next_header, HOP_LIMIT]);
    packet.extend(Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 1).octets());
    packet.extend(Ipv6Addr::new(0xFF3E, 0, 0, 0, 0, 0, 0, 1).octets());
    packet.extend(body);
    packet
}

#[test]
fn ethernet_with_a_check_sequence_tags_or_ipv6_options() {
    let with_check_sequence = |udp: &Udp| [udp.frame(), vec![0xAA; 4]].concat();
    gives_the_pictures(wrapped(LINK_ETHERNET, with_check_sequence), "Ethernet with a check sequence");

    let vlan: &[u8] = &[0x81, 0x00, 0, 5];
    let vlan_in_vlan: &[u8] = &[0x88, 0xA8, 0, 5, 0x81, 0x00, 0, 6];
    for (name, tags) in [("VLAN", vlan), ("QinQ", vlan_in_vlan)] {
        let tagged = |udp: &Udp| udp.ethernet(&[tags, &ETHERTYPE_IPV4, &udp.ipv4()].concat());
        gives_the_pictures(wrapped(LINK_ETHERNET, tagged), name);
    }

    let with_options = |udp: &Udp| {
        let only_padding = vec![PROTOCOL_UDP, 0, 1, 4, 0, 0, 0, 0];
        let packet = ipv6(PROTOCOL_HOP_BY_HOP, &[only_padding, udp.datagram()].concat());
        udp.ethernet(&[&ETHERTYPE_IPV6, &packet[..]].concat())
    };
    gives_the_pictures(wrapped(LINK_ETHERNET, with_options), "IPv6 with hop-by-hop options");
}

#[test]
fn link_layers_other_than_ethernet() {
    let before_ipv4: [(&str, u32, &[u8]); 4] = [
        ("cooked v1 on loopback", LINK_COOKED_V1, &[0, 0, 3, 4, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 8, 0]),
        ("cooked v2", LINK_COOKED_V2, &[8, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 6, 1, 2, 3, 4, 5, 6, 0, 0]),
        ("raw IPv4", LINK_RAW_IP, &[]),
        ("BSD loopback", LINK_BSD_LOOPBACK, &[2, 0, 0, 0]),
    ];
    for (name, link, header) in before_ipv4 {
        gives_the_pictures(wrapped(link, |udp| [header, &udp.ipv4()].concat()), name);
    }

    let before_ipv6: [(&str, u32, &[u8]); 2] =
        [("raw IPv6", LINK_RAW_IP, &[]), ("BSD loopback, IPv6", LINK_BSD_LOOPBACK, &[30, 0, 0, 0])];
    for (name, link, header) in before_ipv6 {
        gives_the_pictures(wrapped(link, |udp| [header, &ipv6(PROTOCOL_UDP, &udp.datagram())].concat()), name);
    }
}

fn ipv4_fragments(udp: &Udp) -> Vec<Vec<u8>> {
    let whole = udp.datagram();
    let first = udp.ipv4_fragment(MORE_FRAGMENTS, &whole[..24]);
    let second = udp.ipv4_fragment(MORE_FRAGMENTS | (24 / 8), &whole[24..48]);
    let last = udp.ipv4_fragment(48 / 8, &whole[48..]);
    vec![last, first, second]
}

fn ipv6_fragments(udp: &Udp) -> Vec<Vec<u8>> {
    const MORE: u8 = 1;
    let fragment = |offset_and_flag: u8, body: &[u8]| {
        let identification = u32::from(udp.sequence()).to_be_bytes();
        ipv6(PROTOCOL_FRAGMENT, &[&[PROTOCOL_UDP, 0, 0, offset_and_flag], &identification, body].concat())
    };

    let whole = udp.datagram();
    vec![fragment(MORE, &whole[..32]), fragment(32, &whole[32..])]
}

#[test]
fn fragments_in_any_order() {
    gives_the_pictures(fragmented(ipv4_fragments), "IPv4");
    gives_the_pictures(fragmented(ipv6_fragments), "IPv6");
}

#[test]
fn big_endian_microseconds_with_a_snapshot_length_that_lies() {
    const MICROSECOND_MAGIC: u32 = 0xA1B2_C3D4;
    const VERSION_2_4: u32 = 0x0002_0004;
    const SNAPSHOT_LENGTH: u32 = 20;
    let mut bytes =
        [MICROSECOND_MAGIC, VERSION_2_4, 0, 0, SNAPSHOT_LENGTH, LINK_ETHERNET].map(u32::to_be_bytes).concat();

    for udp in packets() {
        let seconds = (udp.time / SECOND) as u32;
        let microseconds = (udp.time % SECOND / 1000) as u32;
        let length = udp.frame().len() as u32;
        bytes.extend([seconds, microseconds, length, length].map(u32::to_be_bytes).concat());
        bytes.extend(udp.frame());
    }
    gives_the_pictures(bytes, "big-endian");
}

/// Writes the parts of a pcapng section in its byte order.
struct Pcapng {
    is_big_endian: bool,
}

impl Pcapng {
    fn word(&self, value: u32) -> [u8; 4] {
        if self.is_big_endian { value.to_be_bytes() } else { value.to_le_bytes() }
    }

    /// Two numbers of 16 bits.
    fn pair(&self, first: u32, second: u32) -> [u8; 4] {
        self.word(if self.is_big_endian { first << 16 | second } else { second << 16 | first })
    }

    fn block(&self, kind: u32, mut body: Vec<u8>) -> Vec<u8> {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = self.word(body.len() as u32 + 12);
        [&self.word(kind)[..], &length, &body, &length].concat()
    }

    /// An interface with one option, whose value has `length` bytes.
    fn interface(&self, link: u32, option: u32, length: u32, value: [u8; 4]) -> Vec<u8> {
        const INTERFACE: u32 = 1;
        let no_snapshot_length = self.word(0);
        let end_of_options = self.pair(0, 0);
        let body = [self.pair(link, 0), no_snapshot_length, self.pair(option, length), value, end_of_options];
        self.block(INTERFACE, body.concat())
    }

    fn packet(&self, interface: u32, ticks: i64, frame: Vec<u8>) -> Vec<u8> {
        const ENHANCED_PACKET: u32 = 6;
        let length = frame.len() as u32;
        let header = [interface, (ticks >> 32) as u32, ticks as u32, length, length].map(|value| self.word(value));
        self.block(ENHANCED_PACKET, [header.concat(), frame].concat())
    }

    /// The packets come in turn from Ethernet, in microseconds, and from raw IP, in nanoseconds.
    fn section(&self, packets: &[Udp]) -> Vec<u8> {
        const NAME: u32 = 2;
        const RESOLUTION: u32 = 9;
        const CUSTOM: u32 = 0x0BAD;
        let version = self.pair(1, 0);
        let unknown_length = [0xFF; 8];
        let header = [&self.word(PCAPNG_BYTE_ORDER)[..], &version, &unknown_length].concat();

        let not_utf8 = [0xE9, 0xFF, 0, 0];
        let mut blocks = vec![
            self.block(PCAPNG_SECTION, header),
            self.interface(LINK_ETHERNET, NAME, 2, not_utf8),
            self.interface(LINK_RAW_IP, RESOLUTION, 1, [9, 0, 0, 0]),
            self.block(CUSTOM, vec![1; 8]),
        ];

        for (index, udp) in packets.iter().enumerate() {
            if index % 2 == 0 {
                blocks.push(self.packet(0, udp.time / 1000, udp.frame()));
            } else {
                blocks.push(self.packet(1, udp.time, udp.ipv4()));
            }
        }
        blocks.concat()
    }
}

#[test]
fn pcapng_with_two_sections_and_two_interfaces_each() {
    let packets = packets();
    let (first_half, second_half) = packets.split_at(2 * PACKETS_A_PICTURE);

    let little = Pcapng { is_big_endian: false }.section(first_half);
    let big = Pcapng { is_big_endian: true }.section(second_half);
    gives_the_pictures([little, big].concat(), "pcapng");
}

#[test]
fn cut_packets_are_inspected_and_ingest_says_why_it_has_no_pictures() {
    let folder = Folder::new();
    folder.write("in", wrapped(LINK_ETHERNET, |udp| udp.frame()[..70].to_vec()));

    let stream = &folder.json("gccg-inspect --json in")["streams"][0];
    assert_contains(stream, &json!({"width": 32, "height": 8, "rate": "50"}), "cut");
    folder.fails("gccg-ingest in", "snapshot length");
}
