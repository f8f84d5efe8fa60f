//! Packets in tunnels are the same packets.

use super::{fragmented, gives_the_pictures, ipv6, packets, wrapped};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

const VXLAN_PORT: u16 = 4789;
const LINUX_VXLAN_PORT: u16 = 8472;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const GRE_PORT: u16 = 4754;
const MPLS_PORT: u16 = 6635;

// Headers of network 42.
const VXLAN: &[u8] = &[0x08, 0, 0, 0, 0, 0, 42, 0];
const VXLAN_GPE_OF_IPV4: &[u8] = &[0x0C, 0, 0, 1, 0, 0, 42, 0];
const GENEVE_OF_FRAME: &[u8] = &[0, 0, 0x65, 0x58, 0, 0, 42, 0];
/// As a cloud's load balancer sends it: with an option, and no Ethernet header.
const GENEVE_OF_IPV4: &[u8] = &[2, 0, 0x08, 0x00, 0, 0, 0, 0, 1, 8, 3, 1, 9, 9, 9, 9];

// A GRE header is its flags, the type of what it holds, and the fields that the flags name.
const GRE_PLAIN: &[u8] = &[0, 0];
const GRE_WITH_SEQUENCE: &[u8] = &[0x10, 0];
const GRE_WITH_CHECKSUM_KEY_AND_SEQUENCE: &[u8] = &[0xB0, 0];
const SEQUENCE: &[u8] = &[0, 0, 0, 1];
const TYPE_ERSPAN_1_OR_2: &[u8] = &[0x88, 0xBE];
const TYPE_ERSPAN_3: &[u8] = &[0x22, 0xEB];

const ERSPAN_2: &[u8] = &[0x10, 0, 0, 1, 0, 0, 0, 0];
const ERSPAN_3: &[u8] = &[0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const ERSPAN_3_WITH_SUBHEADER: &[u8] = &[0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 12, 12, 12, 12, 12, 12, 12, 12];

const LABEL: &[u8] = &[0, 1, 0x00, 64];
const LAST_LABEL: &[u8] = &[0, 2, 0x01, 64];
const CONTROL_WORD: &[u8] = &[0; 4];

fn ethernet(ether_type: [u8; 2], parts: &[&[u8]]) -> Vec<u8> {
    let addresses = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
    [&addresses[..], &ether_type, &parts.concat()].concat()
}

/// An IPv4 packet between two tunnel ends.
fn ipv4(protocol: u8, id: u16, flags_and_offset: u16, body: &[u8]) -> Vec<u8> {
    const VERSION_4_NO_OPTIONS: u16 = 0x4500;
    const TTL: u8 = 64;
    let length = (IPV4_HEADER + body.len()) as u16;
    let words = [VERSION_4_NO_OPTIONS, length, id, flags_and_offset, u16::from_be_bytes([TTL, protocol]), 0];
    let addresses = [198, 51, 100, 1, 198, 51, 100, 2];
    [words.map(u16::to_be_bytes).as_flattened(), &addresses, body].concat()
}

fn udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    const SOURCE_PORT: u16 = 49_152;
    let body = parts.concat();
    let header = [SOURCE_PORT, port, (UDP_HEADER + body.len()) as u16, 0];
    [header.map(u16::to_be_bytes).as_flattened(), &body].concat()
}

fn in_ip(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    ethernet(ETHERTYPE_IPV4, &[&ipv4(protocol, 0, 0, &parts.concat())])
}

fn in_udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    in_ip(PROTOCOL_UDP, &[&udp(port, parts)])
}

fn in_gre(parts: &[&[u8]]) -> Vec<u8> {
    in_ip(PROTOCOL_GRE, parts)
}

fn vxlan(frame: &[u8]) -> Vec<u8> {
    in_udp(VXLAN_PORT, &[VXLAN, frame])
}

fn erspan_2(frame: &[u8]) -> Vec<u8> {
    in_gre(&[GRE_WITH_SEQUENCE, TYPE_ERSPAN_1_OR_2, SEQUENCE, ERSPAN_2, frame])
}

/// With the header in which an Arista switch gives the time of arrival.
fn arista(udp: &Udp, version: u16, time: &[u8]) -> Vec<u8> {
    const TIMESTAMP_HEADER: &[u8] = &[0xD2, 0x8B, 0, 1];
    udp.ethernet(&[TIMESTAMP_HEADER, &version.to_be_bytes(), time, &ETHERTYPE_IPV4, &udp.ipv4()].concat())
}

struct Case {
    /// As the report names them, the outermost first.
    tunnels: &'static [&'static str],
    wrap: fn(&Udp) -> Vec<u8>,
}

fn cases() -> Vec<Case> {
    let case = |tunnels, wrap| Case { tunnels, wrap };
    let overlays = [
        case(&["VXLAN"], |one| vxlan(&one.frame())),
        case(&["VXLAN"], |one| in_udp(LINUX_VXLAN_PORT, &[VXLAN, &one.frame()])),
        case(&["VXLAN"], |one| {
            let datagram = udp(VXLAN_PORT, &[VXLAN, &one.frame()]);
            ethernet(ETHERTYPE_IPV6, &[&ipv6(PROTOCOL_UDP, &datagram)])
        }),
        case(&["VXLAN"], |one| in_udp(VXLAN_GPE_PORT, &[VXLAN_GPE_OF_IPV4, &one.ipv4()])),
        case(&["GENEVE"], |one| in_udp(GENEVE_PORT, &[GENEVE_OF_FRAME, &one.frame()])),
        case(&["GENEVE"], |one| in_udp(GENEVE_PORT, &[GENEVE_OF_IPV4, &one.ipv4()])),
    ];

    let gre = [
        case(&["GRE"], |one| in_gre(&[GRE_PLAIN, &ETHERTYPE_IPV4, &one.ipv4()])),
        case(&["GRE"], |one| in_gre(&[GRE_WITH_CHECKSUM_KEY_AND_SEQUENCE, &ETHERTYPE_BRIDGED, &[0; 12], &one.frame()])),
        case(&["GRE"], |one| in_udp(GRE_PORT, &[GRE_PLAIN, &ETHERTYPE_IPV4, &one.ipv4()])),
        case(&["ERSPAN I"], |one| in_gre(&[GRE_PLAIN, TYPE_ERSPAN_1_OR_2, &one.frame()])),
        case(&["ERSPAN II"], |one| erspan_2(&one.frame())),
        case(&["ERSPAN III"], |one| in_gre(&[GRE_WITH_SEQUENCE, TYPE_ERSPAN_3, SEQUENCE, ERSPAN_3, &one.frame()])),
        case(&["ERSPAN III"], |one| in_gre(&[GRE_PLAIN, TYPE_ERSPAN_3, ERSPAN_3_WITH_SUBHEADER, &one.frame()])),
    ];

    let others = [
        case(&["MPLS"], |one| ethernet(ETHERTYPE_MPLS, &[LABEL, LAST_LABEL, &one.ipv4()])),
        case(&["MPLS"], |one| ethernet(ETHERTYPE_MPLS, &[LAST_LABEL, CONTROL_WORD, &one.frame()])),
        case(&["MPLS"], |one| in_udp(MPLS_PORT, &[LAST_LABEL, &one.ipv4()])),
        case(&["IP-in-IP"], |one| in_ip(PROTOCOL_IPV4, &[&one.ipv4()])),
        case(&["GRE", "MPLS"], |one| in_gre(&[GRE_PLAIN, &ETHERTYPE_MPLS, LAST_LABEL, &one.ipv4()])),
        case(&["ERSPAN II", "VXLAN"], |one| erspan_2(&vxlan(&one.frame()))),
        case(&[], |one| arista(one, 0x0010, &[1; 8])),
        case(&[], |one| arista(one, 0x0120, &[1; 6])),
    ];
    overlays.into_iter().chain(gre).chain(others).collect()
}

fn write_wrapped(folder: &Folder, wrap: impl Fn(&Udp) -> Vec<u8>) {
    folder.write("in.pcap", wrapped(LINK_ETHERNET, wrap));
}

#[test]
fn each_tunnel_gives_the_plain_report_and_its_name() {
    let folder = Folder::new();
    folder.write("plain.pcap", pcap(&packets()));
    let plain = folder.json("gccg-inspect --json plain.pcap");

    for (index, case) in cases().into_iter().enumerate() {
        write_wrapped(&folder, case.wrap);
        let mut report = folder.json("gccg-inspect --json in.pcap");
        let named = report["streams"][0].as_object_mut().unwrap().remove("tunnels").unwrap_or(json!([]));
        assert_eq!(named, json!(case.tunnels), "case {index}");
        assert_eq!(report, plain, "case {index}");
    }

    write_wrapped(&folder, |one| erspan_2(&vxlan(&one.frame())));
    assert!(folder.text("gccg-inspect in.pcap").contains("VXLAN in ERSPAN II"));
    folder.same("gccg-ingest in.pcap", "gccg-ingest plain.pcap");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_same_datagram_in_each_case() {
    let first = &packets()[0];
    let folder = Folder::new();
    let frames = cases().into_iter().map(|case| (first.time, (case.wrap)(first)));
    folder.write("in.pcap", pcap_of(LINK_ETHERNET, frames));

    let ports = folder.text("tshark -r in.pcap -d udp.port==8472,vxlan -T fields -E occurrence=l -e udp.dstport");
    assert_eq!(ports, "5000\n".repeat(cases().len()));
}

#[test]
fn a_tunnel_may_be_fragmented() {
    let split = |one: &Udp| {
        let gre = [GRE_PLAIN, &ETHERTYPE_IPV4, &one.ipv4()].concat();
        let first = ipv4(PROTOCOL_GRE, one.sequence(), MORE_FRAGMENTS, &gre[..40]);
        let last = ipv4(PROTOCOL_GRE, one.sequence(), 40 / 8, &gre[40..]);
        vec![last, first]
    };
    gives_the_pictures(fragmented(split), "fragmented GRE");
}

#[test]
fn tunnels_are_opened_eight_deep_and_a_ninth_is_named() {
    let folder = Folder::new();
    let nested = |depth: usize| move |one: &Udp| (0..depth).fold(one.frame(), |frame, _| vxlan(&frame));

    write_wrapped(&folder, nested(8));
    assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["kind"], "st2110-20");

    write_wrapped(&folder, nested(9));
    assert!(folder.text("gccg-inspect in.pcap").contains("64 packets of tunnels more than 8 deep"));
}
