//! What gccg-ingest takes for one stream, and for which format.

use super::{AUDIO, capture, stereo};
use crate::peers::{FFMPEG, gstreamer_sends};
use crate::support::*;
use crate::wire::*;

fn essences(folder: &Folder, flags: &str) -> usize {
    folder.elements(&format!("gccg-ingest in.pcap {flags}"))[0].essences.len()
}

fn first_stream(packets: &[Udp]) -> serde_json::Value {
    capture(packets).json("gccg-inspect --json in.pcap")["streams"][0].clone()
}

fn unlocked(group: u8, timestamp_offset: u32) -> Sender {
    Sender { timestamp_offset, ..Sender::new(group) }
}

#[test]
fn a_stream_may_change_its_source_port_at_any_time() {
    let sound = sines(48 * 5000, 2, 3);
    let frames = stereo(&mut Sender::new(1), START, &sound).into_iter().enumerate().map(|(index, udp)| {
        let mut frame = udp.frame();
        frame[35] = (index % 8 + index / 4000 * 8) as u8;
        (udp.time, frame)
    });
    let folder = Folder::new();
    folder.write("in.pcap", pcap_of(1, frames));
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
}

#[test]
fn two_senders_to_one_address_are_named_and_chosen_by_flag_or_filter() {
    let sounds = [sines(4800, 2, 3), sines(4801, 2, 3)[6..].to_vec()];
    let other = stereo(&mut Sender { ssrc: 77, sequence: 9, ..Sender::new(1) }, START, &sounds[1]);
    let other = other.into_iter().map(|udp| Udp { source: 9, ..udp });
    let folder = capture(&stereo(&mut Sender::new(1), START, &sounds[0]).into_iter().chain(other).collect::<Vec<_>>());

    assert!(folder.ok("gccg-ingest in.pcap").stderr.contains("--select 10.0.0.9@239.0.0.1:5000"));
    assert_eq!(essences(&folder, ""), 2);

    for (name, filter) in [("incl", "10.0.0.8 10.0.0.9"), ("excl", "10.0.0.1")] {
        let media = "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/32\na=rtpmap:96 L24/48000/2\n";
        folder.write(name, format!("{media}a=source-filter: {name} IN IP4 239.0.0.1 {filter}\n"));
    }
    for flags in ["--select 10.0.0.9@239.0.0.1:5000", "--sdp incl", "--sdp excl"] {
        assert_eq!(essences(&folder, flags), 1, "{flags}");
        let taken = folder.bytes(&format!("gccg-ingest in.pcap {flags} | gccg-unpack --format s24be"));
        assert_same(&taken, &sounds[1], flags);
    }
}

#[test]
fn streams_with_neighbouring_ssrcs_are_two_essences() {
    for sequence in [100, 7000, 60_000] {
        let sound =
            |ssrc, sequence| stereo(&mut Sender { ssrc, sequence, ..Sender::new(1) }, START, &sines(4800, 2, 3));
        assert_eq!(essences(&capture(&[sound(0x30, 100), sound(0x31, sequence)].concat()), ""), 2, "{sequence}");
    }
}

#[test]
fn every_sample_rate_is_found_from_arrival_times() {
    for rate in [16_000, 22_050, 24_000, 32_000, 64_000, 88_200, 176_400, 192_000] {
        let packets = unlocked(1, 1 << 30).audio(START, rate, 3, 48, &sines(4800, 1, 3));
        assert_eq!(first_stream(&packets)["rate"], rate);
    }
}

#[test]
fn a_legal_first_byte_is_not_enough_to_be_called_h264_or_h265() {
    let mut random = Random(4);
    for header in [[0x41, 0x00], [0x02, 0x01]] {
        let mut sender = Sender::new(1);
        let packet = |index: i64| {
            let payload = [&header[..], &[0], &random.bytes(50)[..]].concat();
            sender.packet(START + index * 20 * MS, index as i128 * 1800, true, &payload)
        };
        assert_eq!(first_stream(&(0..50).map(packet).collect::<Vec<_>>())["kind"], "other");
    }
}

#[test]
fn sender_reports_put_sound_that_comes_late_back_on_its_picture() {
    const NTP_EPOCH: i64 = 2_208_988_800;
    let report = |first: &Udp| {
        let seconds = (START / SECOND + NTP_EPOCH) as u32;
        let words = [seconds, 0, first.timestamp(), 0, 0].map(u32::to_be_bytes).concat();
        let payload = [&[0x80, 200, 0, 6][..], &first.payload[8..12], &words[..]].concat();
        Udp { port: 5001, payload, ..first.clone() }
    };
    let video = unlocked(1, 0x3000_0000).video(START, &pictures(25));
    let sound = stereo(&mut unlocked(2, 0x7000_0000), START, &sines(24_000, 2, 3));
    let sound: Vec<Udp> = sound.into_iter().map(|udp| Udp { time: udp.time + 200 * MS, ..udp }).collect();
    let reports = [report(&video[0]), report(&sound[0])];

    let first_with_sound = |packets: &[Udp]| {
        let elements = capture(packets).elements("gccg-ingest in.pcap");
        indices(&elements, |element| !element.essences[1].payload.is_empty())[0]
    };
    assert_eq!(first_with_sound(&[&video[..], &sound[..]].concat()), 10);
    assert_eq!(first_with_sound(&[&video[..], &sound[..], &reports[..]].concat()), 0);
}

#[test]
fn our_own_capture_keeps_its_origin_time_whatever_the_latency() {
    let folder = Folder::new();
    let through = "gccg-pack --pattern tone --frames 5 --start 1700000000 | gccg-linearize --to st2110 --margin 3s";
    let first = &folder.elements(&format!("{through} | gccg-ingest"))[0];
    assert_eq!(first.cot, 1_700_000_000 * SECOND);
    assert!((3 * SECOND..4 * SECOND).contains(&(first.lat - first.cot)));
}

#[test]
#[ignore = "needs GStreamer"]
fn gstreamers_rgba_is_not_taken_for_16_bit_422() {
    let folder = Folder::new();
    let source = "videotestsrc num-buffers=3 ! video/x-raw,format=RGBA,width=640,height=16,framerate=25/1";
    let pipeline = format!("{source} ! tee name=t ! queue ! filesink location=rgba t. ! queue ! rtpvrawpay");
    gstreamer_sends(&folder, &pipeline, 90_000);

    let run = folder.ok("gccg-ingest in.pcap");
    assert!(run.stderr.contains("RGBA"), "{}", run.stderr);
    let sent = folder.read("rgba");
    let pixels = sent[..640 * 16 * 4].chunks(4);
    let colour = pixels.clone().flat_map(|pixel| &pixel[..3]);
    let expected: Vec<u8> = colour.chain(pixels.map(|pixel| &pixel[3])).copied().collect();
    assert_same(&elements(&run.stdout)[0].essences[0].payload, &expected, "RGBA");
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpegs_420_comes_back_identical() {
    let folder = Folder::new();
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = socket.local_addr().unwrap().port();
    let source = format!("{FFMPEG} -f lavfi -i testsrc2=size=128x32:rate=25:duration=0.16");
    let rtp = format!("-c:v rawvideo -f rtp -rtpflags skip_rtcp 'rtp://127.0.0.1:{port}?pkt_size=700'");
    folder.ok(&format!("{source} -f rawvideo sent; {source} {rtp} > sdp"));

    socket.set_nonblocking(true).unwrap();
    let mut packets = Vec::new();
    let mut bytes = [0; 2048];
    while let Ok(length) = socket.recv(&mut bytes) {
        let time = START + packets.len() as i64 * 4 * MS;
        packets.push(Udp { time, source: 1, group: 1, port, payload: bytes[..length].to_vec() });
    }
    folder.write("in.pcap", pcap(&packets));
    for flags in ["", "--sampling YCbCr-4:2:0 --depth 8 --size 128x32"] {
        folder.same(&format!("gccg-ingest in.pcap {flags} | gccg-unpack | {FFMPEG} -i - -f rawvideo -"), "cat sent");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_keeps_its_colour_box_through_rtp() {
    let folder = Folder::new();
    let original = corpus().join("pcap/125mbps-JPEGXS.pcap");
    folder.ok(&format!("gccg-ingest {} | gccg-linearize -o out.pcap --sdp-out .", original.display()));

    let colour_box = |capture: &[u8]| {
        let at = capture.windows(4).position(|name| name == b"colr").unwrap();
        capture[at..at + 14].to_vec()
    };
    assert_eq!(colour_box(&folder.read("out.pcap")), colour_box(&std::fs::read(original).unwrap()));
    assert!(folder.text("cat 0-video.sdp").contains("colorimetry=BT2020"));
}
