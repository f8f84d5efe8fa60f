//! Packets in tunnels are the same packets.

use super::{ipv6, packets};
use crate::support::*;
use crate::wire::*;
use serde_json::json;

fn ethernet(ether_type: u16, body: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2][..], &ether_type.to_be_bytes(), body].concat()
}

/// An IPv4 packet between two tunnel ends.
fn ipv4(protocol: u8, id: u16, flags_and_offset: u16, body: &[u8]) -> Vec<u8> {
    let words = [0x4500, body.len() as u16 + 20, id, flags_and_offset, 0x4000 | u16::from(protocol), 0];
    [words.map(u16::to_be_bytes).as_flattened(), &[198, 51, 100, 1, 198, 51, 100, 2], body].concat()
}

fn in_ip(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    ethernet(0x0800, &ipv4(protocol, 0, 0, &parts.concat()))
}

fn udp(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [[49_152, port, body.len() as u16 + 8, 0].map(u16::to_be_bytes).as_flattened(), &body].concat()
}

const VXLAN: &[u8] = &[8, 0, 0, 0, 0, 0, 42, 0];
const LABEL: &[u8] = &[0, 1, 0x00, 64];
const LAST_LABEL: &[u8] = &[0, 2, 0x01, 64];

fn vxlan(port: u16, frame: &[u8]) -> Vec<u8> {
    in_ip(17, &[&udp(port, &[VXLAN, frame])])
}

fn erspan_2(frame: &[u8]) -> Vec<u8> {
    in_ip(47, &[&[0x10, 0, 0x88, 0xBE, 0, 0, 0, 1], &[0x10, 0, 0, 1, 0, 0, 0, 0], frame])
}

fn arista(udp: &Udp, version: u16, time: &[u8]) -> Vec<u8> {
    udp.ethernet(&[&[0xD2, 0x8B, 0, 1][..], &version.to_be_bytes(), time, &[8, 0], &udp.ipv4()].concat())
}

struct Case {
    /// As the report names them, the outermost first.
    tunnels: &'static [&'static str],
    wrap: fn(&Udp) -> Vec<u8>,
}

fn cases() -> Vec<Case> {
    let case = |tunnels, wrap| Case { tunnels, wrap };
    vec![
        case(&["VXLAN"], |one| vxlan(4789, &one.frame())),
        case(&["VXLAN"], |one| vxlan(8472, &one.frame())),
        case(&["VXLAN"], |one| ethernet(0x86DD, &ipv6(17, &udp(4789, &[VXLAN, &one.frame()])))),
        case(&["VXLAN"], |one| in_ip(17, &[&udp(4790, &[&[0x0C, 0, 0, 1, 0, 0, 42, 0], &one.ipv4()])])),
        case(&["GENEVE"], |one| in_ip(17, &[&udp(6081, &[&[0, 0, 0x65, 0x58, 0, 0, 42, 0], &one.frame()])])),
        // As a cloud's load balancer sends it: with an option, and no Ethernet header.
        case(&["GENEVE"], |one| {
            in_ip(17, &[&udp(6081, &[&[2, 0, 8, 0, 0, 0, 0, 0], &[1, 8, 3, 1, 9, 9, 9, 9], &one.ipv4()])])
        }),
        case(&["GRE"], |one| in_ip(47, &[&[0, 0, 8, 0], &one.ipv4()])),
        case(&["GRE"], |one| in_ip(47, &[&[0xB0, 0, 0x65, 0x58], &[0; 12], &one.frame()])),
        case(&["GRE"], |one| in_ip(17, &[&udp(4754, &[&[0, 0, 8, 0], &one.ipv4()])])),
        case(&["ERSPAN I"], |one| in_ip(47, &[&[0, 0, 0x88, 0xBE], &one.frame()])),
        case(&["ERSPAN II"], |one| erspan_2(&one.frame())),
        case(&["ERSPAN III"], |one| in_ip(47, &[&[0x10, 0, 0x22, 0xEB, 0, 0, 0, 1], &[0x20], &[0; 11], &one.frame()])),
        case(&["ERSPAN III"], |one| in_ip(47, &[&[0, 0, 0x22, 0xEB], &[0x20], &[0; 10], &[1], &[12; 8], &one.frame()])),
        case(&["MPLS"], |one| ethernet(0x8847, &[LABEL, LAST_LABEL, &one.ipv4()].concat())),
        case(&["MPLS"], |one| ethernet(0x8847, &[LAST_LABEL, &[0; 4], &one.frame()].concat())),
        case(&["MPLS"], |one| in_ip(17, &[&udp(6635, &[LAST_LABEL, &one.ipv4()])])),
        case(&["IP-in-IP"], |one| in_ip(4, &[&one.ipv4()])),
        case(&["GRE", "MPLS"], |one| in_ip(47, &[&[0, 0, 0x88, 0x47], LAST_LABEL, &one.ipv4()])),
        case(&["ERSPAN II", "VXLAN"], |one| erspan_2(&vxlan(4789, &one.frame()))),
        case(&[], |one| arista(one, 0x0010, &[1; 8])),
        case(&[], |one| arista(one, 0x0120, &[1; 6])),
    ]
}

fn write_wrapped(folder: &Folder, wrap: impl Fn(&Udp) -> Vec<u8>) {
    folder.write("in.pcap", pcap_of(1, packets().iter().map(|one| (one.time, wrap(one)))));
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
        assert_eq!((named, &report), (json!(case.tunnels), &plain), "case {index}");
    }

    write_wrapped(&folder, |one| erspan_2(&vxlan(4789, &one.frame())));
    assert!(folder.text("gccg-inspect in.pcap").contains("VXLAN in ERSPAN II"));
    folder.same("gccg-ingest in.pcap", "gccg-ingest plain.pcap");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_same_datagram_in_each_case() {
    let first = &packets()[0];
    let folder = Folder::new();
    folder.write("in.pcap", pcap_of(1, cases().iter().map(|case| (first.time, (case.wrap)(first)))));

    let ports = folder.text("tshark -r in.pcap -d udp.port==8472,vxlan -T fields -E occurrence=l -e udp.dstport");
    assert_eq!(ports, "5000\n".repeat(cases().len()));
}

#[test]
fn a_tunnel_may_be_fragmented() {
    let pieces = |one: &Udp| {
        let gre = [&[0, 0, 8, 0], &one.ipv4()[..]].concat();
        [ipv4(47, one.sequence(), 5, &gre[40..]), ipv4(47, one.sequence(), 0x2000, &gre[..40])]
            .map(|piece| (one.time, piece))
    };
    super::gives_the_pictures(pcap_of(101, packets().iter().flat_map(pieces)), "fragmented GRE");
}

#[test]
fn tunnels_are_opened_eight_deep_and_a_ninth_is_named() {
    let folder = Folder::new();
    let nested = |depth: usize| move |one: &Udp| (0..depth).fold(one.frame(), |frame, _| vxlan(4789, &frame));

    write_wrapped(&folder, nested(8));
    assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["kind"], "st2110-20");
    write_wrapped(&folder, nested(9));
    assert!(folder.text("gccg-inspect in.pcap").contains("64 packets of tunnels more than 8 deep"));
}
