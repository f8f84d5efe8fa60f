//! Every container and link layer gives the same pictures.

mod offload;
mod sets;
mod tunnels;

use crate::support::*;
use crate::wire::*;

fn packets() -> Vec<Udp> {
    Sender::new(1).video(START, &pictures(4))
}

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

fn ipv6(next_header: u8, body: &[u8]) -> Vec<u8> {
    let header = [0x60, 0, 0, 0, (body.len() >> 8) as u8, body.len() as u8, next_header, 64];
    [&header[..], &(0x2001_0DB8u128 << 96 | 1).to_be_bytes(), &(0xFF3Eu128 << 112 | 1).to_be_bytes(), body].concat()
}

#[test]
fn link_layers() {
    type Wrap = fn(&Udp) -> Vec<u8>;
    let layers: [(&str, u32, Wrap); 10] = [
        ("Ethernet with a check sequence", 1, |udp| [udp.frame(), vec![0xAA; 4]].concat()),
        ("VLAN", 1, |udp| udp.ethernet(&[&[0x81, 0, 0, 5, 8, 0], &udp.ipv4()[..]].concat())),
        ("QinQ", 1, |udp| udp.ethernet(&[&[0x88, 0xA8, 0, 5, 0x81, 0, 0, 6, 8, 0], &udp.ipv4()[..]].concat())),
        ("cooked v1 on loopback", 113, |udp| {
            [&[0, 0, 3, 4, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0, 8, 0], &udp.ipv4()[..]].concat()
        }),
        ("cooked v2", 276, |udp| {
            [&[8, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 6, 1, 2, 3, 4, 5, 6, 0, 0], &udp.ipv4()[..]].concat()
        }),
        ("raw IPv4", 101, Udp::ipv4),
        ("raw IPv6", 101, |udp| ipv6(17, &udp.datagram())),
        ("BSD loopback", 0, |udp| [&[2, 0, 0, 0], &udp.ipv4()[..]].concat()),
        ("BSD loopback, IPv6", 0, |udp| [&[30, 0, 0, 0], &ipv6(17, &udp.datagram())[..]].concat()),
        ("IPv6 with hop-by-hop options", 1, |udp| {
            udp.ethernet(
                &[&[0x86, 0xDD], &ipv6(0, &[&[17, 0, 1, 4, 0, 0, 0, 0], &udp.datagram()[..]].concat())[..]].concat(),
            )
        }),
    ];
    for (name, link, wrap) in layers {
        gives_the_pictures(pcap_of(link, packets().iter().map(|udp| (udp.time, wrap(udp)))), name);
    }
}

#[test]
fn fragments_in_any_order() {
    let v4 = |udp: &Udp| {
        let whole = udp.datagram();
        [
            udp.ipv4_fragment(6, &whole[48..]),
            udp.ipv4_fragment(0x2000, &whole[..24]),
            udp.ipv4_fragment(0x2003, &whole[24..48]),
        ]
        .to_vec()
    };
    let v6 = |udp: &Udp| {
        let piece = |place: u8, body: &[u8]| {
            ipv6(44, &[&[17, 0, 0, place, 0, 0, udp.payload[2], udp.payload[3]], body].concat())
        };
        [piece(1, &udp.datagram()[..32]), piece(32, &udp.datagram()[32..])].to_vec()
    };
    for (name, split) in [("IPv4", &v4 as &dyn Fn(&Udp) -> Vec<Vec<u8>>), ("IPv6", &v6)] {
        let frames = packets().into_iter().flat_map(|udp| split(&udp).into_iter().map(move |piece| (udp.time, piece)));
        gives_the_pictures(pcap_of(101, frames), name);
    }
}

#[test]
fn big_endian_microseconds_with_a_snapshot_length_that_lies() {
    let mut bytes = [0xA1B2_C3D4, 0x0002_0004, 0, 0, 20, 1].map(u32::to_be_bytes).concat();
    for udp in packets() {
        let length = udp.frame().len() as u32;
        bytes.extend(
            [(udp.time / SECOND) as u32, (udp.time % SECOND / 1000) as u32, length, length]
                .map(u32::to_be_bytes)
                .concat(),
        );
        bytes.extend(udp.frame());
    }
    gives_the_pictures(bytes, "big-endian");
}

#[test]
fn pcapng_with_two_sections_and_two_interfaces_each() {
    let mut bytes = Vec::new();
    for (half, big) in packets().chunks(32).zip([false, true]) {
        let word = |value: u32| if big { value.to_be_bytes() } else { value.to_le_bytes() };
        let pair = |a: u32, b: u32| word(if big { a << 16 | b } else { b << 16 | a });
        let mut block = |kind: u32, mut body: Vec<u8>| {
            body.resize(body.len().next_multiple_of(4), 0);
            bytes.extend(
                [&word(kind)[..], &word(body.len() as u32 + 12), &body, &word(body.len() as u32 + 12)].concat(),
            );
        };
        block(0x0A0D_0D0A, [word(0x1A2B_3C4D), pair(1, 0), [0xFF; 4], [0xFF; 4]].concat());
        // Ethernet in microseconds with a name that is not UTF-8, then raw IP in nanoseconds.
        block(1, [pair(1, 0), word(0), pair(2, 2), [0xE9, 0xFF, 0, 0], pair(0, 0)].concat());
        block(1, [pair(101, 0), word(0), pair(9, 1), [9, 0, 0, 0], pair(0, 0)].concat());
        block(0x0BAD, vec![1; 8]);
        for (index, udp) in half.iter().enumerate() {
            let (ticks, frame) = if index % 2 == 0 { (udp.time / 1000, udp.frame()) } else { (udp.time, udp.ipv4()) };
            let head = [index as u32 % 2, (ticks >> 32) as u32, ticks as u32, frame.len() as u32, frame.len() as u32];
            block(6, [head.map(word).concat(), frame].concat());
        }
    }
    gives_the_pictures(bytes, "pcapng");
}

#[test]
fn cut_packets_are_inspected_and_ingest_says_why_it_has_no_pictures() {
    let folder = Folder::new();
    folder.write("in", pcap_of(1, packets().iter().map(|udp| (udp.time, udp.frame()[..70].to_vec()))));
    let stream = &folder.json("gccg-inspect --json in")["streams"][0];
    assert_eq!((&stream["width"], &stream["height"], &stream["rate"]), (&32.into(), &8.into(), &"50".into()));
    folder.fails("gccg-ingest in", "snapshot length");
}
