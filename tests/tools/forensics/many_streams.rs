//! Captures with so many streams that they are measured in batches, on several threads.

use super::{add_to, codes, delay, shift_sequence};
use crate::support::*;
use crate::wire::*;

const PLAIN_STREAMS: u8 = 200;

/// 400 ms of stereo, with an even SSRC.
fn stream(group: u8) -> Vec<Udp> {
    let mut sender = Sender { ssrc: 0x1000 + 2 * u32::from(group), ..Sender::new(group) };
    sender.audio(START, 48_000, 6, 48, &sines(48 * 400, 2, 3))
}

fn lossy(group: u8) -> Vec<Udp> {
    let mut packets = stream(group);
    packets.drain(300..305);
    packets
}

/// RIST, at a rate at which a batch holds hundreds of packets. Compared with a stream that was so far behind, the
/// retransmissions would seem to have numbers of their own.
fn resending(group: u8) -> Vec<Udp> {
    let mut sender = Sender { ssrc: 0x8000, ..Sender::new(group) };
    let packets = sender.audio(START, 48_000, 6, 6, &sines(48 * 400, 2, 3));
    let (mut resent, came): (Vec<Udp>, Vec<Udp>) = packets.into_iter().partition(|one| one.sequence() % 300 == 150);

    add_to(&mut resent, RTP_SSRC_AT, 1);
    delay(&mut resent, 2 * MS);
    [came, resent].concat()
}

/// Streams whose packets can't be measured without those of another, and some with faults of their own.
fn troubled_streams() -> Vec<Vec<Udp>> {
    let late_leg = stream(201).into_iter().skip(250).map(|one| Udp { source: 2, group: 202, ..one }).collect();

    let mut restarted = stream(204);
    shift_sequence(&mut restarted[200..], 20_000);
    add_to(&mut restarted[200..], RTP_SSRC_AT, 0x10_0000);

    let mut reordered = stream(205);
    reordered[310].time += 3 * MS;

    vec![lossy(201), late_leg, resending(203), restarted, reordered, lossy(206)]
}

/// A transport stream that has lost two packets, and its FEC.
fn protected_stream(folder: &Folder) -> Vec<Udp> {
    let tone = format!("gccg-pack --pattern tone --frames 20 --start {}:0", START / SECOND);
    folder.ok(&format!("{tone} | gccg-linearize --fec 5x5 --dest 239.0.0.210:5000 -o fec.pcap"));

    let mut packets = read_pcap(&folder.bytes("cat fec.pcap"));
    let late = START - packets[0].time;
    delay(&mut packets, late);
    packets.retain(|one| one.port != 5000 || ![40, 61].contains(&one.sequence()));
    packets
}

#[test]
fn many_streams_get_the_report_that_their_packets_give_one_by_one() {
    let folder = Folder::new();
    let mut streams: Vec<Vec<Udp>> = (1..=PLAIN_STREAMS).map(stream).collect();
    streams.extend(troubled_streams());
    streams.push(protected_stream(&folder));
    folder.write("all.pcap", pcap(&streams.concat()));
    folder.write("a.pcap", pcap(&streams[..100].concat()));
    folder.write("b.pcap", pcap(&streams[100..].concat()));

    let report = folder.json("gccg-inspect --json all.pcap");
    for code in ["rtp-loss", "leg-loss", "rist-recovered", "rtp-ssrc-changed", "rtp-reordered", "fec-recoverable"] {
        assert!(codes(&report).contains(&code), "{code} is not in {:?}", codes(&report));
    }

    // Mapped, copied from a pipe, merged from two files, and with pauses for updates. With no threads there are no batches.
    for way in ["all.pcap --json", "--json <(cat all.pcap)", "a.pcap b.pcap --json", "all.pcap --watch"] {
        folder.same(&format!("gccg-inspect {way}"), &format!("{NO_THREADS} gccg-inspect {way}"));
    }
}
