//! TR-11 7.7: where COT, LAT and the GMID come from.

use crate::ingest::capture;
use crate::support::*;
use crate::wire::*;

const TAI_AHEAD_OF_UTC: i64 = 37 * SECOND;
/// How long after its time the first packet of a picture comes.
const TRANSIT: i64 = MS / 2;
const OFFSET: u32 = 0x3456_789A;

/// A sender whose timestamps don't tell PTP time.
fn unlocked(group: u8) -> Sender {
    Sender { timestamp_offset: OFFSET * group as u32, ..Sender::new(group) }
}

#[test]
fn locked_timestamps_give_cot_on_a_tai_or_a_utc_capture_clock() {
    for behind in [0, TAI_AHEAD_OF_UTC] {
        let packets = Sender::new(1).video(START, &pictures(3));
        let folder = capture(&delayed(packets, -behind));

        let first = &folder.elements("gccg-ingest in.pcap")[0];
        assert_eq!(first.cot, START);
        assert_eq!(first.lat, START + TRANSIT);

        assert_eq!(folder.elements("gccg-ingest in.pcap --cot-offset -40ms")[0].cot, START - 40 * MS);
        assert_eq!(folder.elements("gccg-ingest in.pcap --cot estimate")[0].cot, START + TRANSIT);
    }
}

#[test]
fn unlocked_timestamps_give_cot_from_arrivals_unless_the_sdp_has_their_offset() {
    let folder = capture(&unlocked(1).video(START, &pictures(3)));
    let second_picture = START + 20 * MS;
    let arrival = second_picture + TRANSIT;
    assert_eq!(folder.elements("gccg-ingest in.pcap")[1].cot, arrival + TAI_AHEAD_OF_UTC);
    assert_eq!(folder.elements("gccg-ingest in.pcap --capture-clock tai")[1].cot, arrival);

    let media = "m=video 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1\na=rtpmap:96 raw/90000\n";
    folder.write("v.sdp", format!("{media}a=mediaclk:direct={OFFSET} rate=90000\n"));
    assert_eq!(folder.elements("gccg-ingest in.pcap --sdp v.sdp")[1].cot, second_picture);
}

#[test]
fn timecode_gives_cot_and_its_jump_is_a_discontinuity() {
    const HOUR: i64 = 3600 * SECOND;
    const FRAME: i64 = 40 * MS;
    let folder = Folder::new();
    let tone = "gccg-pack --pattern tone --rate 25 --frames 25";
    let before = format!("{tone} --timecode 10:00:00:05 --start 1700000000");
    let after = format!("{tone} --timecode 11:00:00:00 --start 1700000001");
    folder.ok(&format!("({before}; {after}) | gccg-linearize -o in.pcap"));

    let elements = folder.elements("gccg-ingest in.pcap --cot timecode");
    let time_of_day = |index: usize| elements[index].cot % (24 * HOUR);
    assert_eq!(time_of_day(0), 10 * HOUR + 5 * FRAME);
    assert_eq!(time_of_day(24), 10 * HOUR + 29 * FRAME);
    assert_eq!(time_of_day(25), 11 * HOUR);
    assert_eq!(indices(&elements, |element| element.discontinuity), [25]);
}

#[test]
fn cot_from_timecode_needs_a_timecode() {
    let folder = capture(&unlocked(1).video(START, &pictures(3)));
    folder.fails("gccg-ingest in.pcap --cot timecode", "no ATC timecode");
}

#[test]
fn gmid_comes_from_the_sdp_else_ptp_else_the_mac() {
    let sdp = "m=video 5000 RTP/AVP 96\na=rtpmap:96 raw/90000\n\
        a=ts-refclk:ptp=IEEE1588-2008:39-a7-94-ff-fe-07-cb-d0:37\n";
    let gmid = |packets: &[Udp], flags: &str| {
        let folder = capture(packets);
        folder.write("v.sdp", sdp);
        folder.elements(&format!("gccg-ingest in.pcap {flags}"))[0].gmid.to_string()
    };

    let mut packets = Sender::new(1).video(START, &pictures(60));
    assert_eq!(gmid(&packets, ""), "00-11-22-FF-FE-33-44-01");

    packets.push(announce(START + SECOND, 7));
    assert_eq!(gmid(&packets, ""), "08-00-11-FF-FE-00-00-07");
    assert_eq!(gmid(&packets, "--sdp v.sdp"), "39-A7-94-FF-FE-07-CB-D0");
}

/// Runs a sender's clock `ppm` slow, with up to 2 ms of jitter.
fn drift(mut packets: Vec<Udp>, ppm: i64, random: &mut Random) -> Vec<Udp> {
    for packet in &mut packets {
        let drift = (packet.time - START) / 1000 * ppm / 1000;
        let jitter = random.below(2 * MS as u64) as i64;
        packet.time += drift + jitter;
    }
    packets
}

/// Pictures of one row, so that a long capture stays small.
fn thin_pictures(count: usize) -> Vec<Vec<u8>> {
    vec![vec![0x80; 2 * VIDEO_PACKET_BYTES]; count]
}

/// How long the elements would wait, on average, to leave at LAT + T99.
fn mean_wait(elements: &[gccg::element::Element]) -> i64 {
    let total: i64 = elements.iter().map(|element| element.lat + element.accumulated.t99 - element.ready).sum();
    total / elements.len() as i64
}

#[test]
fn an_hour_at_50_ppm_with_2_ms_of_jitter_keeps_lat_even_and_the_buffer_level() {
    const MINUTE: usize = 60 * 50;
    const HOUR: usize = 60 * MINUTE;
    const SETTLING: usize = 1000;

    for ppm in [50, -50] {
        let packets = drift(unlocked(1).video(START, &thin_pictures(HOUR)), ppm, &mut Random(5));
        let elements = capture(&packets).elements("gccg-ingest in.pcap");
        assert_eq!(elements.len(), HOUR);

        let period = 20 * MS + 20 * ppm;
        for (index, pair) in elements.windows(2).enumerate() {
            assert_eq!(pair[1].cot - pair[0].cot, 20 * MS);
            if index >= SETTLING {
                let unevenness = pair[1].lat - pair[0].lat - period;
                assert!(unevenness.abs() < 500, "{unevenness} ns at {index}");
            }
        }

        let latency = elements[0].accumulated;
        for element in &elements {
            assert_eq!(element.accumulated, latency);
            assert!(!element.discontinuity && !element.concealed);
            assert!((latency.tmin..=latency.t99).contains(&(element.ready - element.lat)));
        }

        let in_second_minute = mean_wait(&elements[MINUTE..2 * MINUTE]);
        let in_last_minute = mean_wait(&elements[HOUR - MINUTE..]);
        assert!((in_second_minute - in_last_minute).abs() < 100_000);
    }
}

#[test]
fn audio_on_a_clock_of_its_own_stays_with_the_pictures_and_loses_no_sample() {
    let sound = sines(48_000 * 300, 1, 2);
    let mut random = Random(9);
    let video = drift(unlocked(1).video(START, &thin_pictures(50 * 300)), -50, &mut random);
    let audio = drift(unlocked(2).audio(START, 48_000, 2, 480, &sound), 50, &mut random);

    let folder = capture(&[video, audio].concat());
    folder.ok("gccg-ingest in.pcap -o a.gccg");
    assert_same(&folder.bytes("gccg-unpack a.gccg --format s16be"), &sound, "audio");

    // The clocks part by 30 ms, which must not add up in the latency.
    let elements = folder.elements("cat a.gccg");
    assert!(elements[14_990].accumulated.t99 < elements[0].accumulated.t99 + 15 * MS);
    for element in &elements[10..14_990] {
        let samples = element.essences[1].payload.len() / 4;
        assert!((958..=962).contains(&samples));
    }
}
