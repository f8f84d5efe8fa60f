//! From gccg-linearize to gccg-ingest, over a link that loses packets.

use super::bad_link::{BadLink, Faults};
use super::*;
use crate::network::*;
use crate::wire::{RTP_HEADER, RTP_SEQUENCE_AT, RTP_VERSION_2, be16};
use std::time::Duration;

fn lossy() -> Faults {
    Faults { percent_lost: 5, percent_reordered: 5, ..Faults::default() }
}

/// `$NEAR` reaches `$FAR` through the link. The sender is done when all has arrived, and the receiver is then stopped.
pub fn carry(folder: &Folder, faults: Faults, receive: &str, send: &str) -> BadLink {
    let near = ports();
    let far = near + 4;
    let link = BadLink::new(near, far, faults);
    folder.write("key", format!("{PASSPHRASE}\n"));

    let script = format!(
        "NEAR={near} FAR={far}
        test -e sent.gccg || {TONE} --frames 30 -o sent.gccg

        gccg-ingest {receive} -o received.gccg 2>in.log &
        await in.log 'listening\\|calling'

        timeout 60 gccg-linearize sent.gccg {send} 2>out.log || cat out.log >&2
        kill -INT $!; wait $! || cat in.log >&2"
    );
    on_loopback(folder, &script);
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

        let flow = elements(&folder.read("received.gccg"));
        assert!(flow.iter().all(|element| element.accumulated.tmin >= SECOND));
    });
}

/// Whether this is one of the last three of 2 s of sound in packets of 1 ms, and is not being sent again.
fn is_among_the_last(packet: &[u8]) -> bool {
    let is_media = matches!(packet, [RTP_VERSION_2, 96..=127, _, _, ..]);
    if !is_media || !(1997..=1999).contains(&be16(packet, RTP_SEQUENCE_AT)) {
        return false;
    }
    // RIST marks a retransmission with an odd SSRC.
    packet[RTP_HEADER - 1].is_multiple_of(2)
}

#[test]
fn rist_recovers_its_first_and_last_packets() {
    let folder = Folder::new();
    folder.ok(&format!("{TONE} --frames 50 --channels 4 -o sent.gccg"));

    let faults = Faults { lost: Some(0..3), loses_once: Some(is_among_the_last), ..Faults::default() };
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
    let folder = Folder::new();
    let near = ports();
    let far = ports();

    // Each leg has a link for the sound and one for the timecode.
    let cut = Faults { cut: Some(Duration::from_millis(500)..Duration::MAX), ..Faults::default() };
    let _first_leg = [0, 2].map(|offset| BadLink::new(near + offset, far + offset, cut.clone()));
    let _second_leg = [4, 6].map(|offset| BadLink::new(near + offset, far + offset, lossy()));

    let script = format!(
        "NEAR={near} FAR={far}
        gccg-pack -q --pattern tone --rate 25 --frames 50 --timecode 01:00:00:00 -o sent.gccg

        gccg-ingest rist://@:$FAR --select :$((FAR+2)) --select :$((FAR+4)) --select :$((FAR+6)) \
            -o received.gccg 2>in.log &
        await in.log \"listening on 127.0.0.1:$((FAR+6))\"

        gccg-linearize sent.gccg --to st2110 -o \"rist://:$NEAR?profile=main\" --dest2 :$((NEAR+4)) 2>out.log
        kill -INT $!; wait $!"
    );
    on_loopback(&folder, &script);

    assert_same_sound(&folder, "received.gccg", "sent.gccg");
    assert_eq!(elements(&folder.read("received.gccg"))[0].essences.len(), 2);
}

#[test]
fn an_srt_caller_calls_again_and_the_gap_is_flagged() {
    let folder = Folder::new();
    let script = format!(
        "gccg-ingest srt://127.0.0.1:$P --buffer 200ms -o received.gccg 2>in.log &
        {TONE} --frames 40 -o sent.gccg
        for run in 1 2; do timeout 60 gccg-linearize sent.gccg -o srt://@:$P --buffer 200ms; done
        kill -INT $!; wait $!"
    );
    on_loopback(&folder, &script);

    let flow = elements(&folder.read("received.gccg"));
    let whole = indices(&flow, |element| !element.concealed && !element.essences[0].payload.is_empty());
    assert!(whole.len() >= 76, "{}", whole.len());
    assert!(flow[1..].iter().any(|element| element.discontinuity || element.concealed));
    assert_says(&folder, "in.log", "calling again");
}
