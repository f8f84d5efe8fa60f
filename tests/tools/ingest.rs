//! gccg-ingest on streams with known content and planted faults.

mod streams;

use crate::support::*;
use crate::wire::*;

const VIDEO: &str = "gccg-ingest in.pcap | gccg-unpack --format pgroup";
const AUDIO: &str = "gccg-ingest in.pcap | gccg-unpack --format s24be";

pub fn capture(packets: &[Udp]) -> Folder {
    let folder = Folder::new();
    folder.write("in.pcap", pcap(packets));
    folder
}

fn stereo(sender: &mut Sender, start: i64, sound: &[u8]) -> Vec<Udp> {
    sender.audio(start, 48_000, 6, 48, sound)
}

#[test]
fn reordered_and_duplicated_packets_change_nothing() {
    let (frames, sound, mut random) = (pictures(20), sines(19_200, 2, 3), Random(1));
    let mut packets = [Sender::new(1).video(START, &frames), stereo(&mut Sender::new(2), START, &sound)].concat();
    packets.extend(packets.clone().into_iter().step_by(7));
    packets.iter_mut().for_each(|packet| packet.time += random.below(30 * MS as u64) as i64);
    let folder = capture(&packets);
    assert_same(&folder.bytes(VIDEO), &frames.concat(), "video");
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    let elements = folder.elements("gccg-ingest in.pcap");
    assert!(elements.len() == 20 && elements.iter().all(|element| !element.concealed && !element.discontinuity));
    let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
    assert!(stream["lost"] == 0 && stream["duplicates"].as_u64() > Some(40) && stream["reordered"].as_u64() > Some(40));
}

#[test]
fn timestamps_wrap() {
    let wrap =
        (START as i128 * 9 / 100_000 / (1 << 32) + 1) * (1 << 32) * 100_000 / 9 / (20 * MS as i128) * 20 * MS as i128;
    let packets = Sender::new(1).video(wrap as i64 - 100 * MS, &pictures(10));
    assert!(packets[0].timestamp() > packets[150].timestamp());
    let elements = capture(&packets).elements("gccg-ingest in.pcap");
    assert!(elements.iter().map(|element| element.cot).eq((-5..5).map(|frame| wrap as i64 + frame * 20 * MS)));
}

#[test]
fn loss_is_concealed_and_flagged_and_nothing_moves() {
    let (frames, sound) = (pictures(8), sines(7680, 2, 3));
    let (mut video, mut audio) = (Sender::new(1).video(START, &frames), stereo(&mut Sender::new(2), START, &sound));
    video.drain(80..96);
    video.remove(35);
    audio.remove(130);
    let folder = capture(&[video, audio].concat());
    let mut expected = frames.clone();
    expected[2][120..160].copy_from_slice(&frames[1][120..160]);
    expected[5] = frames[4].clone();
    assert_same(&folder.bytes(VIDEO), &expected.concat(), "video");
    let mut expected = sound;
    expected[130 * 288..131 * 288].fill(0);
    assert_same(&folder.bytes(AUDIO), &expected, "audio");
    assert_eq!(indices(&folder.elements("gccg-ingest in.pcap"), |element| element.concealed), [2, 5, 6]);
    assert!(folder.ok("gccg-ingest in.pcap | gccg-linearize -o out.pcap").stderr.contains(" 0 late"));
}

#[test]
fn incomplete_pictures_at_the_ends_are_dropped_and_no_sample_is() {
    let (frames, sound) = (pictures(6), sines(9000, 2, 3));
    let video = Sender::new(1).video(START, &frames);
    let folder = capture(&[&video[5..90], &stereo(&mut Sender::new(2), START - 33 * MS, &sound)].concat());
    let run = folder.ok(VIDEO);
    assert_same(&run.stdout, &frames[1..5].concat(), "video");
    assert!(run.stderr.contains("2 incomplete pictures dropped"), "{}", run.stderr);
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    assert_same(
        &folder.bytes("gccg-ingest in.pcap | gccg-linearize --to st2110 | gccg-ingest | gccg-unpack --format s24be"),
        &sound,
        "again",
    );
}

#[test]
fn audio_follows_the_800_801_cadence() {
    let folder = Folder::new();
    let elements = folder.elements(
        "gccg-pack --pattern bars --size 64x36 --rate 59.94 --frames 10 | gccg-linearize --to st2110 | gccg-ingest",
    );
    let counts: Vec<usize> = elements.iter().map(|element| element.essences[1].payload.len() / 8).collect();
    assert!(
        counts.iter().all(|count| (800..=801).contains(count))
            && counts.windows(5).all(|five| five.iter().sum::<usize>() == 4004)
    );
    assert_eq!(counts.len(), 10);
}

#[test]
fn a_sender_that_restarts_stays_one_essence() {
    let frames = pictures(12);
    for (ssrc, sequence, timestamp_offset, pause) in
        [(9, 3, 0x5000_0000, 0), (0x1001, 65_500, 0, 3), (0x1001, 20_000, 0xA000_0000, 50), (9, 40_000, 0, 2)]
    {
        let mut packets = Sender::new(1).video(START, &frames[..6]);
        packets.extend(
            Sender { ssrc, sequence, timestamp_offset, group: 1 }.video(START + (6 + pause) * 20 * MS, &frames[6..]),
        );
        let elements = capture(&packets).elements("gccg-ingest in.pcap");
        assert!(elements.iter().all(|element| element.essences.len() == 1), "pause {pause}");
        let real =
            elements.iter().filter(|element| !element.concealed).map(|element| element.essences[0].payload.to_vec());
        assert!(real.eq(frames.clone()), "pause {pause}");
        assert_eq!(indices(&elements, |element| element.discontinuity), [6 + pause as usize]);
        assert!(elements.windows(2).all(|pair| pair[1].lat - pair[0].lat == 20 * MS));
    }
}

#[test]
fn an_audio_sender_that_restarts_loses_no_sample() {
    let sound = sines(9600, 2, 3);
    let mut packets = stereo(&mut Sender::new(1), START, &sound[..28_800]);
    packets.extend(stereo(
        &mut Sender { ssrc: 5, sequence: 9, timestamp_offset: 123_456_789, group: 1 },
        START + 100 * MS,
        &sound[28_800..],
    ));
    assert_same(&capture(&packets).bytes(AUDIO), &sound, "audio");
}

#[test]
fn a_format_that_changes_is_followed() {
    let mut sender = Sender::new(1);
    let tall: Vec<Vec<u8>> = pictures(40).chunks(2).map(|pair| pair.concat()).collect();
    let packets = [sender.video(START, &pictures(20)), sender.video(START + 400 * MS, &tall)].concat();
    let elements = capture(&packets).elements("gccg-ingest in.pcap");
    let changes = indices(&elements, |element| element.discontinuity);
    assert!(changes.len() == 1 && (20..=21).contains(&changes[0]), "{changes:?}");
    assert_eq!(elements.last().unwrap().essences[0].payload[..], tall[19][..]);
    assert!(elements.len() >= 39);
}

#[test]
fn legs_450_ms_apart_merge_through_alternating_bursts_of_loss() {
    let (frames, sound) = (pictures(60), sines(57_600, 2, 3));
    let whole = [Sender::new(1).video(START, &frames), stereo(&mut Sender::new(2), START, &sound)];
    let leg = |leg: u8| {
        let kept = whole.iter().flat_map(move |packets| {
            packets.chunks(25).enumerate().filter(move |(burst, _)| burst % 4 != 1 + leg as usize)
        });
        kept.flat_map(|(_, burst)| burst).map(move |udp| Udp {
            time: udp.time + leg as i64 * 450 * MS,
            source: 1 + leg,
            group: udp.group + 10 * leg,
            ..udp.clone()
        })
    };
    let folder = capture(&leg(0).chain(leg(1)).collect::<Vec<_>>());
    assert_same(&folder.bytes(VIDEO), &frames.concat(), "video");
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    let elements = folder.elements("gccg-ingest in.pcap");
    assert!(elements.iter().all(|element| element.essences.len() == 2
        && !element.concealed
        && element.accumulated == elements[0].accumulated));
    assert!((450 * MS..500 * MS).contains(&elements[0].accumulated.t99));
    assert_eq!(folder.elements("gccg-ingest in.pcap --no-merge")[0].essences.len(), 4);
    assert!(folder.elements("gccg-ingest in.pcap --select 239.0.0.1:5000").iter().any(|element| element.concealed));
}

#[test]
fn silent_streams_of_one_device_are_not_legs() {
    let silence = |group| stereo(&mut Sender { group, ..Sender::new(1) }, START, &[0; 28_800]);
    assert_eq!(capture(&[silence(1), silence(2)].concat()).elements("gccg-ingest in.pcap")[0].essences.len(), 2);
}

#[test]
fn a_stream_that_starts_late_joins_the_multiplex() {
    let sound = sines(24_000, 2, 3);
    let folder = capture(
        &[Sender::new(1).video(START, &pictures(300)), stereo(&mut Sender::new(2), START + 4007 * MS, &sound)].concat(),
    );
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
    assert_same(&folder.bytes(VIDEO), &pictures(300).concat(), "video");
}

#[test]
fn audio_layouts_are_told_apart() {
    for (rate, channels, width, samples) in [
        (48_000, 2, 3, 48),
        (48_000, 3, 2, 48),
        (48_000, 64, 3, 6),
        (48_000, 6, 2, 12),
        (96_000, 8, 3, 12),
        (44_100, 2, 2, 48),
        (44_100, 1, 3, 441),
        (48_000, 1, 3, 192),
    ] {
        let sound = sines(9001, channels, width);
        let folder = capture(&Sender { timestamp_offset: 1 << 30, ..Sender::new(1) }.audio(
            START,
            rate,
            channels * width,
            samples,
            &sound,
        ));
        let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
        assert_eq!([&stream["rate"], &stream["channels"], &stream["depth"]], [rate, channels as i64, width as i64 * 8]);
        assert_same(
            &folder.bytes(&format!("gccg-ingest in.pcap | gccg-unpack --format s{}be", width * 8)),
            &sound,
            "audio",
        );
    }
}

#[test]
fn am824_keeps_its_status_bits() {
    let label = |at: usize| [0x10, 0][at % 2] | ((at.is_multiple_of(384)) as u8) << 5 | (at % 7) as u8;
    let subframes: Vec<u8> =
        sines(4800, 6, 3).chunks(3).enumerate().flat_map(|(at, sample)| [&[label(at)], sample].concat()).collect();
    let folder = capture(&Sender::new(1).audio(START, 48_000, 24, 48, &subframes));
    assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["kind"], "st2110-31");
    assert_same(
        &folder.bytes("gccg-ingest in.pcap | gccg-linearize --to st2110 | gccg-ingest | gccg-unpack --format am824"),
        &subframes,
        "AM824",
    );
    assert_same(&folder.bytes(AUDIO), &sines(4800, 6, 3), "PCM");
}

#[test]
fn audio_that_fits_several_layouts_or_none_says_so() {
    let folder = capture(&stereo(&mut Sender::new(1), START, &Random(3).bytes(28_800)));
    assert!(folder.ok("gccg-ingest in.pcap").stderr.contains("L16 48000 Hz 3 ch fits its packets as well"));
    assert!(folder.text("gccg-ingest in.pcap --channels 3 | gccg-inspect").contains("L16 48000 Hz 3 ch"));
    folder.write("a.sdp", "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/32\na=rtpmap:96 L16/48000/3\n");
    assert!(folder.text("gccg-ingest in.pcap --sdp a.sdp | gccg-inspect").contains("L16 48000 Hz 3 ch"));
    folder.fails("gccg-ingest in.pcap --channels 4", "the stated layout doesn't fit");
    capture(&Sender::new(1).audio(START, 48_000, 5, 48, &Random(3).bytes(24_000)))
        .fails("gccg-ingest in.pcap", "5 bytes a sample period");
}

#[test]
fn anc_packets_of_several_lengths_in_one_rtp_packet_are_all_read() {
    let mut sender = Sender::new(1);
    let three: [(u8, u8, &[u8]); 3] = [(0x41, 5, &[1; 8]), (0x85, 1, &[2; 6]), (0x61, 1, &[3; 4])];
    let packets: Vec<Udp> = (0..6)
        .map(|field| sender.anc(START + field * 20 * MS, 2 + field as u8 % 2, &three[..3 * (field < 4) as usize]))
        .collect();
    let folder = capture(&packets);
    let lines = folder.text("gccg-ingest in.pcap | gccg-unpack --anc");
    assert_eq!(lines.lines().count(), 12);
    assert!(lines.lines().nth(10).unwrap().starts_with(r#"{"frame":1,"field":2,"line":9,"horizontal_offset":0,"chroma":false,"stream":null,"did":133,"sdid":1,"data":"020202020202"}"#));
    let sent = read_pcap(&folder.bytes("gccg-ingest in.pcap | gccg-linearize --to st2110"));
    let essence = |udp: &Udp| (udp.timestamp(), udp.payload[14..].to_vec());
    assert!(sent.iter().map(essence).eq(packets.iter().map(essence)));
}

#[test]
fn one_group_with_two_ports_is_two_streams() {
    let audio = stereo(&mut Sender::new(1), START, &sines(4800, 2, 3)).into_iter().map(|udp| Udp { port: 5002, ..udp });
    let folder = capture(&Sender::new(1).video(START, &pictures(5)).into_iter().chain(audio).collect::<Vec<_>>());
    assert_eq!(folder.elements("gccg-ingest in.pcap")[0].essences.len(), 2);
    assert_eq!(folder.elements("gccg-ingest in.pcap --select 239.0.0.1:5002")[0].essences.len(), 1);
    assert_eq!(folder.elements("gccg-ingest in.pcap --duration 60ms").len(), 3);
    folder.fails("gccg-ingest in.pcap --select 239.0.0.9:5002", "239.0.0.9:5002");
}

#[test]
fn every_video_format_is_recognised_and_survives() {
    let folder = Folder::new();
    for family in ["yuv422p", "yuv444p", "yuv420p", "gbrp", "gray"] {
        for (depth, scan, packing) in [
            ("", "progressive", "block"),
            ("10le", "interlaced", "general"),
            ("12le", "psf", "block"),
            ("16le", "progressive", "general"),
        ] {
            let packing = if depth == "16le" { "general" } else { packing };
            folder.ok(&format!("gccg-pack --pattern bars --channels 0 --size 720x48 --rate 29.97 --frames 3 --scan {scan} --pixel-format {family}{depth} -o a.gccg"));
            folder.ok(&format!("gccg-linearize a.gccg --packing {packing} -o a.pcap --sdp-out ."));
            let sent = folder.elements("cat a.gccg");
            for flags in ["", "--sdp 0-video.sdp"] {
                let back = folder.elements(&format!("gccg-ingest a.pcap {flags}"));
                assert_eq!(back[0].essences[0].format, sent[0].essences[0].format, "{family}{depth} {flags}");
                let content = |element: &gccg::element::Element| (element.cot, element.essences[0].payload.clone());
                assert!(back.iter().map(content).eq(sent.iter().map(content)), "{family}{depth} {flags}");
            }
        }
    }
}

#[test]
fn an_sdp_that_contradicts_the_packets_is_named() {
    let folder = capture(&Sender::new(1).video(START, &pictures(4)));
    folder.write("v.sdp", "v=0\nm=video 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1\na=rtpmap:96 raw/90000\na=fmtp:96 width=1920;height=1080;depth=10;sampling=YCbCr-4:2:2\n");
    folder.fails("gccg-ingest in.pcap --sdp v.sdp", "v.sdp: line 2");
}

#[test]
fn two_runs_give_the_same_bytes() {
    let pipeline = "gccg-ingest $FIXTURES/studio.pcap | tee a.gccg | gccg-linearize --to st2110 --legs 2; cat a.gccg";
    Folder::new().same(pipeline, pipeline);
}
