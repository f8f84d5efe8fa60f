//! Packets that are lost, repeated, out of order or late, and senders that restart.

use super::{AUDIO, STEREO_PACKET, VIDEO, capture, stereo};
use crate::support::*;
use crate::wire::*;

#[test]
fn reordered_and_duplicated_packets_change_nothing() {
    let frames = pictures(20);
    let sound = sines(19_200, 2, 3);
    let video = Sender::new(1).video(START, &frames);
    let audio = stereo(&mut Sender::new(2), START, &sound);

    let mut packets = [video, audio].concat();
    let duplicates: Vec<Udp> = packets.iter().step_by(7).cloned().collect();
    packets.extend(duplicates);
    let mut random = Random(1);
    for packet in &mut packets {
        packet.time += random.below(30 * MS as u64) as i64;
    }

    let folder = capture(&packets);
    assert_same(&folder.bytes(VIDEO), &frames.concat(), "video");
    assert_same(&folder.bytes(AUDIO), &sound, "audio");

    let elements = folder.elements("gccg-ingest in.pcap");
    assert_eq!(elements.len(), 20);
    assert!(elements.iter().all(|element| !element.concealed && !element.discontinuity));

    let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
    assert_eq!(stream["lost"], 0);
    assert!(stream["duplicates"].as_u64().unwrap() > 40);
    assert!(stream["reordered"].as_u64().unwrap() > 40);
}

#[test]
fn timestamps_wrap() {
    const WRAP: i128 = 1 << 32;
    const PERIOD: i64 = 20 * MS;
    let ticks_at_wrap = (video_ticks(START) / WRAP + 1) * WRAP;
    let time_of_wrap = (ticks_at_wrap * SECOND as i128 / 90_000) as i64;
    let frame_at_wrap = time_of_wrap / PERIOD * PERIOD;

    let packets = Sender::new(1).video(frame_at_wrap - 5 * PERIOD, &pictures(10));
    assert!(packets[0].timestamp() > packets[150].timestamp());

    let elements = capture(&packets).elements("gccg-ingest in.pcap");
    let cots: Vec<i64> = elements.iter().map(|element| element.cot).collect();
    let expected: Vec<i64> = (-5..5).map(|frame| frame_at_wrap + frame * PERIOD).collect();
    assert_eq!(cots, expected);
}

#[test]
fn loss_is_concealed_and_flagged_and_nothing_moves() {
    let frames = pictures(8);
    let sound = sines(7680, 2, 3);

    // All of picture 5 is lost, one packet of picture 2, and a millisecond of the sound of element 6.
    let mut video = Sender::new(1).video(START, &frames);
    video.drain(5 * PACKETS_A_PICTURE..6 * PACKETS_A_PICTURE);
    video.remove(2 * PACKETS_A_PICTURE + 3);
    let mut audio = stereo(&mut Sender::new(2), START, &sound);
    audio.remove(130);
    let folder = capture(&[video, audio].concat());

    let mut expected = frames.clone();
    let hole = 3 * VIDEO_PACKET_BYTES..4 * VIDEO_PACKET_BYTES;
    expected[2][hole.clone()].copy_from_slice(&frames[1][hole]);
    expected[5] = frames[4].clone();
    assert_same(&folder.bytes(VIDEO), &expected.concat(), "video");

    let mut expected = sound;
    expected[130 * STEREO_PACKET..131 * STEREO_PACKET].fill(0);
    assert_same(&folder.bytes(AUDIO), &expected, "audio");

    assert_eq!(indices(&folder.elements("gccg-ingest in.pcap"), |element| element.concealed), [2, 5, 6]);
    folder.ok("gccg-ingest in.pcap | gccg-linearize -o out.pcap").assert_says(" 0 late");
}

#[test]
fn incomplete_pictures_at_the_ends_are_dropped_and_no_sample_is() {
    let frames = pictures(6);
    let sound = sines(9000, 2, 3);
    let video = Sender::new(1).video(START, &frames);
    let audio = stereo(&mut Sender::new(2), START - 33 * MS, &sound);
    let folder = capture(&[&video[5..90], &audio].concat());

    let run = folder.ok(VIDEO);
    assert_same(&run.stdout, &frames[1..5].concat(), "video");
    run.assert_says("2 incomplete pictures dropped");

    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    let again = "gccg-ingest in.pcap | gccg-linearize --to st2110 | gccg-ingest | gccg-unpack --format s24be";
    assert_same(&folder.bytes(again), &sound, "again");
}

#[test]
fn a_sender_that_restarts_stays_one_essence() {
    let frames = pictures(12);
    let first = Sender::new(1);
    for (restarted, pause) in [
        (Sender { ssrc: 9, sequence: 3, timestamp_offset: 0x5000_0000, ..first }, 0),
        (first.clone(), 3),
        (Sender { sequence: 20_000, timestamp_offset: 0xA000_0000, ..first }, 50),
        (Sender { ssrc: 9, sequence: 40_000, ..first }, 2),
    ] {
        let before = first.clone().video(START, &frames[..6]);
        let after = restarted.clone().video(START + (6 + pause) * 20 * MS, &frames[6..]);
        let elements = capture(&[before, after].concat()).elements("gccg-ingest in.pcap");
        assert!(elements.iter().all(|element| element.essences.len() == 1), "pause {pause}");

        let real = elements.iter().filter(|element| !element.concealed);
        let real: Vec<Vec<u8>> = real.map(|element| element.essences[0].payload.to_vec()).collect();
        assert!(real == frames, "pause {pause}");

        assert_eq!(indices(&elements, |element| element.discontinuity), [6 + pause as usize]);
        assert!(elements.windows(2).all(|pair| pair[1].lat - pair[0].lat == 20 * MS));
    }
}

#[test]
fn an_audio_sender_that_restarts_loses_no_sample() {
    let sound = sines(9600, 2, 3);
    let (first_half, second_half) = sound.split_at(100 * STEREO_PACKET);
    let mut restarted = Sender { ssrc: 5, sequence: 9, timestamp_offset: 123_456_789, group: 1 };

    let before = stereo(&mut Sender::new(1), START, first_half);
    let after = stereo(&mut restarted, START + 100 * MS, second_half);
    assert_same(&capture(&[before, after].concat()).bytes(AUDIO), &sound, "audio");
}

/// The streams as they come over leg 0 or 1. Each leg loses another one of every four bursts, and leg 1 is 450 ms late.
fn lossy_leg(streams: &[Vec<Udp>], leg: u8) -> Vec<Udp> {
    const BURST: usize = 25;
    let mut packets = Vec::new();
    for stream in streams {
        for (index, udp) in stream.iter().enumerate() {
            let is_lost = index / BURST % 4 == 1 + leg as usize;
            if !is_lost {
                packets.push(Udp { source: 1 + leg, group: udp.group + 10 * leg, ..udp.clone() });
            }
        }
    }
    delayed(packets, leg as i64 * 450 * MS)
}

#[test]
fn legs_450_ms_apart_merge_through_alternating_bursts_of_loss() {
    let frames = pictures(60);
    let sound = sines(57_600, 2, 3);
    let streams = [Sender::new(1).video(START, &frames), stereo(&mut Sender::new(2), START, &sound)];
    let folder = capture(&[lossy_leg(&streams, 0), lossy_leg(&streams, 1)].concat());

    assert_same(&folder.bytes(VIDEO), &frames.concat(), "video");
    assert_same(&folder.bytes(AUDIO), &sound, "audio");

    let merged = folder.elements("gccg-ingest in.pcap");
    let latency = merged[0].accumulated;
    assert!((450 * MS..500 * MS).contains(&latency.t99));
    for element in &merged {
        assert_eq!(element.essences.len(), 2);
        assert!(!element.concealed);
        assert_eq!(element.accumulated, latency);
    }

    let apart = folder.elements("gccg-ingest in.pcap --no-merge");
    assert_eq!(apart[0].essences.len(), 4);
    let one_leg = folder.elements("gccg-ingest in.pcap --select 239.0.0.1:5000");
    assert!(one_leg.iter().any(|element| element.concealed));
}

#[test]
fn a_stream_that_starts_late_joins_the_multiplex() {
    let frames = pictures(300);
    let sound = sines(24_000, 2, 3);
    let video = Sender::new(1).video(START, &frames);
    let audio = stereo(&mut Sender::new(2), START + 4007 * MS, &sound);

    let folder = capture(&[video, audio].concat());
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    assert_same(&folder.bytes(VIDEO), &frames.concat(), "video");
}
