//! What gccg-ingest takes for one stream, and for which format.

use super::{AUDIO, STEREO_PACKET, capture, stereo};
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
    let packets = stereo(&mut Sender::new(1), START, &sound);

    // Eight ports in turn, and after 4 s eight others.
    const SOURCE_PORT_LOW_AT: usize = UDP_AT + 1;
    let mut frames = Vec::new();
    for (index, udp) in packets.iter().enumerate() {
        let mut frame = udp.frame();
        frame[SOURCE_PORT_LOW_AT] = (index % 8 + index / 4000 * 8) as u8;
        frames.push((udp.time, frame));
    }

    let folder = Folder::new();
    folder.write("in.pcap", pcap_of(LINK_ETHERNET, frames));
    assert_same(&folder.bytes(AUDIO), &sound, "audio");
}

#[test]
fn two_senders_to_one_address_are_named_and_chosen_by_flag_or_filter() {
    let first = stereo(&mut Sender::new(1), START, &sines(4800, 2, 3));
    let a_sample_later = &sines(4801, 2, 3)[6..];
    let mut second = stereo(&mut Sender { ssrc: 77, sequence: 9, ..Sender::new(1) }, START, a_sample_later);
    for packet in &mut second {
        packet.source = 9;
    }
    let folder = capture(&[first, second].concat());

    folder.ok("gccg-ingest in.pcap").assert_says("--select 10.0.0.9@239.0.0.1:5000");
    assert_eq!(essences(&folder, ""), 2);

    for (name, filter) in [("incl", "10.0.0.8 10.0.0.9"), ("excl", "10.0.0.1")] {
        let media = "v=0\nm=audio 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/32\na=rtpmap:96 L24/48000/2\n";
        folder.write(name, format!("{media}a=source-filter: {name} IN IP4 239.0.0.1 {filter}\n"));
    }
    for flags in ["--select 10.0.0.9@239.0.0.1:5000", "--sdp incl", "--sdp excl"] {
        assert_eq!(essences(&folder, flags), 1, "{flags}");
        let taken = folder.bytes(&format!("gccg-ingest in.pcap {flags} | gccg-unpack --format s24be"));
        assert_same(&taken, a_sample_later, flags);
    }
}

#[test]
fn streams_with_neighbouring_ssrcs_are_two_essences() {
    let sound = sines(4800, 2, 3);
    for sequence in [100, 7000, 60_000] {
        let first = stereo(&mut Sender { ssrc: 0x30, sequence: 100, ..Sender::new(1) }, START, &sound);
        let second = stereo(&mut Sender { ssrc: 0x31, sequence, ..Sender::new(1) }, START, &sound);
        assert_eq!(essences(&capture(&[first, second].concat()), ""), 2, "{sequence}");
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
    const H264_SLICE: [u8; 2] = [0x41, 0x00];
    const H265_SLICE: [u8; 2] = [0x02, 0x01];
    let mut random = Random(4);

    for header in [H264_SLICE, H265_SLICE] {
        let mut sender = Sender::new(1);
        let mut packets = Vec::new();
        for frame in 0..50 {
            let payload = [&header[..], &[0], &random.bytes(50)[..]].concat();
            let time = frame * 20 * MS;
            packets.push(sender.packet(START + time, video_ticks(time), true, &payload));
        }
        assert_eq!(first_stream(&packets)["kind"], "other");
    }
}

/// An RTCP sender report (RFC 3550 6.4.1) that puts the timestamp of `first` at `START`.
fn sender_report(first: &Udp) -> Udp {
    const SENDER_REPORT: u8 = 200;
    const NTP_EPOCH: i64 = 2_208_988_800;
    let ssrc = &first.payload[RTP_SSRC_AT..RTP_HEADER];
    let ntp_time = ((START / SECOND + NTP_EPOCH) as u64) << 32;
    let packet_and_byte_counts = [0; 8];

    let mut payload = vec![RTP_VERSION_2, SENDER_REPORT, 0, 6];
    payload.extend(ssrc);
    payload.extend(ntp_time.to_be_bytes());
    payload.extend(first.timestamp().to_be_bytes());
    payload.extend(packet_and_byte_counts);
    Udp { port: 5001, payload, ..*first }
}

#[test]
fn sender_reports_put_sound_that_comes_late_back_on_its_picture() {
    let video = unlocked(1, 0x3000_0000).video(START, &pictures(25));
    let sound = stereo(&mut unlocked(2, 0x7000_0000), START, &sines(24_000, 2, 3));
    let sound = delayed(sound, 200 * MS);
    let reports = [sender_report(&video[0]), sender_report(&sound[0])];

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
    run.assert_says("RGBA");

    // An element has all of a picture's colour, and then its alpha.
    let sent = folder.read("rgba");
    let pixels = sent[..640 * 16 * 4].chunks(4);
    let colour = pixels.clone().flat_map(|pixel| &pixel[..3]);
    let alpha = pixels.map(|pixel| &pixel[3]);
    let expected: Vec<u8> = colour.chain(alpha).copied().collect();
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
        packets.push(Udp { port, ..Udp::new(time, bytes[..length].to_vec()) });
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

#[test]
fn silent_streams_of_one_device_are_not_legs() {
    let silence = |group| stereo(&mut Sender { group, ..Sender::new(1) }, START, &[0; 100 * STEREO_PACKET]);
    let folder = capture(&[silence(1), silence(2)].concat());
    assert_eq!(essences(&folder, ""), 2);
}

#[test]
fn one_group_with_two_ports_is_two_streams() {
    let video = Sender::new(1).video(START, &pictures(5));
    let mut audio = stereo(&mut Sender::new(1), START, &sines(4800, 2, 3));
    for packet in &mut audio {
        packet.port = 5002;
    }
    let folder = capture(&[video, audio].concat());

    assert_eq!(essences(&folder, ""), 2);
    assert_eq!(essences(&folder, "--select 239.0.0.1:5002"), 1);
    assert_eq!(folder.elements("gccg-ingest in.pcap --duration 60ms").len(), 3);
    folder.fails("gccg-ingest in.pcap --select 239.0.0.9:5002", "239.0.0.9:5002");
}
