//! Each format of video, audio and ANC is recognised, and comes through unchanged.

use super::{AUDIO, STEREO_PACKET, capture, stereo};
use crate::support::*;
use crate::wire::*;
use gccg::element::Element;

#[test]
fn audio_follows_the_800_801_cadence() {
    const STEREO_SAMPLE: usize = 8;
    let bars = "gccg-pack --pattern bars --size 64x36 --rate 59.94 --frames 10";
    let elements = Folder::new().elements(&format!("{bars} | gccg-linearize --to st2110 | gccg-ingest"));

    let counts: Vec<usize> = elements.iter().map(|element| element.essences[1].payload.len() / STEREO_SAMPLE).collect();
    assert_eq!(counts.len(), 10);
    assert!(counts.iter().all(|count| (800..=801).contains(count)));
    assert!(counts.windows(5).all(|five| five.iter().sum::<usize>() == 4004));
}

#[test]
fn a_format_that_changes_is_followed() {
    let tall: Vec<Vec<u8>> = pictures(40).chunks(2).map(|pair| pair.concat()).collect();
    let mut sender = Sender::new(1);
    let before = sender.video(START, &pictures(20));
    let after = sender.video(START + 400 * MS, &tall);

    let elements = capture(&[before, after].concat()).elements("gccg-ingest in.pcap");
    let changes = indices(&elements, |element| element.discontinuity);
    assert!(matches!(changes[..], [20] | [21]), "{changes:?}");
    assert_eq!(elements.last().unwrap().essences[0].payload[..], tall[19][..]);
    assert!(elements.len() >= 39);
}

#[test]
fn audio_layouts_are_told_apart() {
    for (rate, channels, sample_bytes, samples_a_packet) in [
        (48_000, 2, 3, 48),
        (48_000, 3, 2, 48),
        (48_000, 64, 3, 6),
        (48_000, 6, 2, 12),
        (96_000, 8, 3, 12),
        (44_100, 2, 2, 48),
        (44_100, 1, 3, 441),
        (48_000, 1, 3, 192),
    ] {
        let sound = sines(9001, channels, sample_bytes);
        let mut sender = Sender { timestamp_offset: 1 << 30, ..Sender::new(1) };
        let folder = capture(&sender.audio(START, rate, channels * sample_bytes, samples_a_packet, &sound));

        let depth = sample_bytes * 8;
        let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
        assert_eq!(stream["rate"], rate);
        assert_eq!(stream["channels"], channels);
        assert_eq!(stream["depth"], depth);

        let unpacked = folder.bytes(&format!("gccg-ingest in.pcap | gccg-unpack --format s{depth}be"));
        assert_same(&unpacked, &sound, "audio");
    }
}

/// Gives each 24-bit sample the byte that goes before it in ST 2110-31.
fn am824(sound: &[u8]) -> Vec<u8> {
    const BLOCK_START: u8 = 0x20;
    const FRAME_START: u8 = 0x10;
    const SUBFRAMES_A_BLOCK: usize = 384;

    let mut subframes = Vec::new();
    for (index, sample) in sound.chunks(3).enumerate() {
        // The status, user and validity bits keep changing.
        let mut label = (index % 7) as u8;
        if index.is_multiple_of(2) {
            label |= FRAME_START;
        }
        if index.is_multiple_of(SUBFRAMES_A_BLOCK) {
            label |= BLOCK_START;
        }
        subframes.push(label);
        subframes.extend(sample);
    }
    subframes
}

#[test]
fn am824_keeps_its_status_bits() {
    let sound = sines(4800, 6, 3);
    let subframes = am824(&sound);
    let folder = capture(&Sender::new(1).audio(START, 48_000, 24, 48, &subframes));
    assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["kind"], "st2110-31");

    let again = "gccg-ingest in.pcap | gccg-linearize --to st2110 | gccg-ingest | gccg-unpack --format am824";
    assert_same(&folder.bytes(again), &subframes, "AM824");
    assert_same(&folder.bytes(AUDIO), &sound, "PCM");
}

#[test]
fn audio_that_fits_several_layouts_says_so() {
    let noise = Random(3).bytes(100 * STEREO_PACKET);
    let folder = capture(&stereo(&mut Sender::new(1), START, &noise));
    folder.ok("gccg-ingest in.pcap").assert_says("L16 48000 Hz 3 ch fits its packets as well");

    folder.write("a.sdp", "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/32\na=rtpmap:96 L16/48000/3\n");
    for flags in ["--channels 3", "--sdp a.sdp"] {
        assert!(folder.text(&format!("gccg-ingest in.pcap {flags} | gccg-inspect")).contains("L16 48000 Hz 3 ch"));
    }
    folder.fails("gccg-ingest in.pcap --channels 4", "the stated layout doesn't fit");
}

#[test]
fn audio_that_fits_no_layout_says_so() {
    let packets = Sender::new(1).audio(START, 48_000, 5, 48, &Random(3).bytes(24_000));
    capture(&packets).fails("gccg-ingest in.pcap", "5 bytes a sample period");
}

#[test]
fn anc_packets_of_several_lengths_in_one_rtp_packet_are_all_read() {
    const EXTENDED_SEQUENCE: usize = 2;
    let three: [(u8, u8, &[u8]); 3] = [(0x41, 5, &[1; 8]), (0x85, 1, &[2; 6]), (0x61, 1, &[3; 4])];
    let mut sender = Sender::new(1);
    let mut packets = Vec::new();
    for field in 0..6 {
        let anc = if field < 4 { &three[..] } else { &[] };
        packets.push(sender.anc(START + field * 20 * MS, ANC_FIRST_FIELD + field as u8 % 2, anc));
    }
    let folder = capture(&packets);

    let lines = folder.text("gccg-ingest in.pcap | gccg-unpack --anc");
    assert_eq!(lines.lines().count(), 12);
    let eleventh = concat!(
        r#"{"frame":1,"field":2,"line":9,"horizontal_offset":0,"chroma":false,"stream":null,"#,
        r#""did":133,"sdid":1,"data":"020202020202"}"#,
    );
    assert!(lines.lines().nth(10).unwrap().starts_with(eleventh));

    let sent = read_pcap(&folder.bytes("gccg-ingest in.pcap | gccg-linearize --to st2110"));
    assert_eq!(sent.len(), packets.len());
    for (sent, original) in sent.iter().zip(&packets) {
        assert_eq!(sent.timestamp(), original.timestamp());
        assert_eq!(sent.rtp_payload()[EXTENDED_SEQUENCE..], original.rtp_payload()[EXTENDED_SEQUENCE..]);
    }
}

#[test]
fn every_video_format_is_recognised_and_survives() {
    let folder = Folder::new();
    let bars = "gccg-pack --pattern bars --channels 0 --size 720x48 --rate 29.97 --frames 3";
    for family in ["yuv422p", "yuv444p", "yuv420p", "gbrp", "gray"] {
        for (depth, scan, packing) in [
            ("", "progressive", "block"),
            ("10le", "interlaced", "general"),
            ("12le", "psf", "block"),
            ("16le", "progressive", "general"),
        ] {
            folder.ok(&format!("{bars} --scan {scan} --pixel-format {family}{depth} -o a.gccg"));
            folder.ok(&format!("gccg-linearize a.gccg --packing {packing} -o a.pcap --sdp-out ."));
            let sent = folder.elements("cat a.gccg");

            for flags in ["", "--sdp 0-video.sdp"] {
                let back = folder.elements(&format!("gccg-ingest a.pcap {flags}"));
                assert_same_video(&back, &sent, &format!("{family}{depth} {flags}"));
            }
        }
    }
}

fn assert_same_video(back: &[Element], sent: &[Element], context: &str) {
    assert_eq!(back[0].essences[0].format, sent[0].essences[0].format, "{context}");
    assert_eq!(back.len(), sent.len(), "{context}");
    for (back, sent) in back.iter().zip(sent) {
        assert_eq!(back.cot, sent.cot, "{context}");
        assert!(back.essences[0].payload == sent.essences[0].payload, "{context}");
    }
}

#[test]
fn an_sdp_that_contradicts_the_packets_is_named() {
    let folder = capture(&Sender::new(1).video(START, &pictures(4)));
    let media = "v=0\nm=video 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1\na=rtpmap:96 raw/90000\n";
    folder.write("v.sdp", format!("{media}a=fmtp:96 width=1920;height=1080;depth=10;sampling=YCbCr-4:2:2\n"));

    folder.fails("gccg-ingest in.pcap --sdp v.sdp", "v.sdp: line 2");
}
