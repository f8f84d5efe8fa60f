//! From gccg-linearize to gccg-ingest, over a link that loses packets.

use super::bad_link::{BadLink, Faults};
use super::*;
use crate::network::*;
use std::time::Duration;

fn lossy() -> Faults {
    Faults { percent_lost: 5, percent_reordered: 5, ..Faults::default() }
}

/// `$NEAR` reaches `$FAR` through the link. The sender is done when all has arrived, and the receiver is then stopped.
pub fn carry(folder: &Folder, faults: Faults, receive: &str, send: &str) -> BadLink {
    let near = ports();
    let link = BadLink::new(near, near + 4, faults);
    folder.write("key", format!("{PASSPHRASE}\n"));
    on_loopback(
        folder,
        &format!(
            "NEAR={near} FAR={}; test -e sent.gccg || {TONE} --frames 30 -o sent.gccg
            gccg-ingest {receive} -o received.gccg 2>in.log & await in.log 'listening\\|calling'
            timeout 60 gccg-linearize sent.gccg {send} 2>out.log || cat out.log >&2; kill -INT $!; wait $! || cat in.log >&2",
            near + 4
        ),
    );
    link
}

#[test]
fn every_link_in_every_role_loses_nothing_at_a_twentieth_loss() {
    let cases = [
        ("rist://@:$FAR", "-o rist://:$NEAR", "RIST Simple Profile"),
        ("rist://@:$FAR", "-o \"rist://:$NEAR?profile=main&npd=1\"", "RIST Main Profile"),
        ("rist://@:$FAR --passphrase-file key", "-o rist://:$NEAR?key-rotation=150 --passphrase-file key", "encrypted"),
        ("rist://:$NEAR --passphrase-file key", "-o rist://@:$FAR?aes-type=256 --passphrase-file key", "encrypted"),
        ("srt://@:$FAR?streamid=cam1", "-o srt://127.0.0.1:$NEAR?streamid=cam1", "not encrypted, latency 1s"),
        (
            "srt://127.0.0.1:$NEAR?pbkeylen=32 --passphrase-file key",
            "-o srt://@:$FAR --passphrase-file key",
            ": encrypted",
        ),
    ];
    all_at_once(&cases, |(receive, send, words)| {
        let folder = Folder::new();
        carry(&folder, lossy(), receive, send);
        assert_same_sound(&folder, "received.gccg", "sent.gccg");
        assert_says(&folder, "in.log", words);
        assert_says(&folder, "in.log", "recovered by retransmission");
        assert_says(&folder, "out.log", "of them again");
        assert!(elements(&folder.read("received.gccg")).iter().all(|element| element.accumulated.tmin >= SECOND));
    });
}

#[test]
fn rist_recovers_its_first_and_last_packets() {
    // The last of 2 s of sound in packets of 1 ms are numbered 1997 to 1999.
    let is_among_the_last =
        |packet: &[u8]| matches!(packet, [0x80, 96..=127, 0x07, 0xCD..=0xCF, ..]) && packet[11].is_multiple_of(2);
    let folder = Folder::new();
    let faults = Faults { lost: Some(0..3), loses_once: Some(is_among_the_last), ..Faults::default() };
    folder.ok(&format!("{TONE} --frames 50 --channels 4 -o sent.gccg"));
    carry(&folder, faults, "rist://@:$FAR", "--to st2110 --ptime 1ms -o rist://:$NEAR");
    assert_same_sound(&folder, "received.gccg", "sent.gccg");
    assert_says(&folder, "in.log", "6 packets recovered");
}

#[test]
fn srt_counts_the_larger_of_the_two_latencies() {
    let folder = Folder::new();
    carry(&folder, Faults::default(), "srt://@:$FAR --buffer 100ms", "-o srt://127.0.0.1:$NEAR?latency=600");
    let tmin = elements(&folder.read("received.gccg"))[0].accumulated.tmin;
    assert!((600 * MS..1600 * MS).contains(&tmin), "{tmin}");
}

#[test]
fn bonded_links_carry_several_rtp_streams_while_one_is_cut() {
    let (folder, near, far) = (Folder::new(), ports(), ports());
    let cut = Faults { cut: Some(Duration::from_millis(500)..Duration::MAX), ..Faults::default() };
    let _links = [(0, &cut), (2, &cut), (4, &lossy()), (6, &lossy())]
        .map(|(offset, faults)| BadLink::new(near + offset, far + offset, faults.clone()));
    on_loopback(
        &folder,
        &format!(
            "F={far}; gccg-pack -q --pattern tone --rate 25 --frames 50 --timecode 01:00:00:00 -o sent.gccg
            gccg-ingest rist://@:$F --select :$((F+2)) --select :$((F+4)) --select :$((F+6)) -o received.gccg 2>in.log &
            await in.log \"listening on 127.0.0.1:$((F+6))\"
            gccg-linearize sent.gccg --to st2110 -o 'rist://:{near}?profile=main' --dest2 :{} 2>out.log; kill -INT $!; wait $!",
            near + 4
        ),
    );
    assert_same_sound(&folder, "received.gccg", "sent.gccg");
    assert_eq!(elements(&folder.read("received.gccg"))[0].essences.len(), 2);
}

#[test]
fn an_srt_caller_calls_again_and_the_gap_is_flagged() {
    let folder = Folder::new();
    on_loopback(
        &folder,
        &format!(
            "gccg-ingest srt://127.0.0.1:$P --buffer 200ms -o received.gccg 2>in.log & {TONE} --frames 40 -o sent.gccg
            for run in 1 2; do timeout 60 gccg-linearize sent.gccg -o srt://@:$P --buffer 200ms; done; kill -INT $!; wait $!"
        ),
    );
    let flow = elements(&folder.read("received.gccg"));
    let whole = indices(&flow, |element| !element.concealed && !element.essences[0].payload.is_empty());
    assert!(whole.len() >= 76, "{}", whole.len());
    assert!(flow[1..].iter().any(|element| element.discontinuity || element.concealed));
    assert_says(&folder, "in.log", "calling again");
}
