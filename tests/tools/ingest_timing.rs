//! TR-11 7.7: where COT, LAT and the GMID come from.

use crate::ingest::capture;
use crate::support::*;
use crate::wire::*;

fn unlocked(group: u8) -> Sender {
    Sender { timestamp_offset: 0x3456_789A * group as u32, ..Sender::new(group) }
}

#[test]
fn locked_timestamps_give_cot_on_a_tai_or_a_utc_capture_clock() {
    for behind in [0, 37 * SECOND] {
        let packets: Vec<Udp> = Sender::new(1)
            .video(START, &pictures(3))
            .into_iter()
            .map(|udp| Udp { time: udp.time - behind, ..udp })
            .collect();
        let folder = capture(&packets);
        let first = &folder.elements("gccg-ingest in.pcap")[0];
        assert_eq!((first.cot, first.lat), (START, START + 500_000));
        assert_eq!(folder.elements("gccg-ingest in.pcap --cot-offset -40ms")[0].cot, START - 40 * MS);
        assert_eq!(folder.elements("gccg-ingest in.pcap --cot estimate")[0].cot, START + 500_000);
    }
}

#[test]
fn unlocked_timestamps_give_cot_from_arrivals_unless_the_sdp_has_their_offset() {
    let folder = capture(&unlocked(1).video(START, &pictures(3)));
    assert_eq!(folder.elements("gccg-ingest in.pcap")[1].cot, START + 37 * SECOND + 20_500_000);
    assert_eq!(folder.elements("gccg-ingest in.pcap --capture-clock tai")[1].cot, START + 20_500_000);
    folder.write(
        "v.sdp",
        format!(
            "m=video 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1\na=rtpmap:96 raw/90000\na=mediaclk:direct={} rate=90000\n",
            0x3456_789A
        ),
    );
    assert_eq!(folder.elements("gccg-ingest in.pcap --sdp v.sdp")[1].cot, START + 20 * MS);
}

#[test]
fn timecode_gives_cot_and_its_jump_is_a_discontinuity() {
    let folder = Folder::new();
    let part = |timecode: &str, start: u32| {
        format!("gccg-pack --pattern tone --rate 25 --frames 25 --timecode {timecode} --start {start}")
    };
    folder.ok(&format!(
        "({}; {}) | gccg-linearize -o in.pcap",
        part("10:00:00:05", 1_700_000_000),
        part("11:00:00:00", 1_700_000_001)
    ));
    let elements = folder.elements("gccg-ingest in.pcap --cot timecode");
    let time_of_day = |index: usize| elements[index].cot % (86_400 * SECOND);
    assert_eq!([0, 24, 25].map(time_of_day), [36_000_200 * MS, 36_001_160 * MS, 39_600 * SECOND]);
    assert_eq!(indices(&elements, |element| element.discontinuity), [25]);
    capture(&unlocked(1).video(START, &pictures(3))).fails("gccg-ingest in.pcap --cot timecode", "no ATC timecode");
}

#[test]
fn gmid_comes_from_the_sdp_else_ptp_else_the_mac() {
    let mut packets = Sender::new(1).video(START, &pictures(60));
    let gmid = |packets: &[Udp], flags: &str| {
        let folder = capture(packets);
        folder.write("v.sdp", "m=video 5000 RTP/AVP 96\na=rtpmap:96 raw/90000\na=ts-refclk:ptp=IEEE1588-2008:39-a7-94-ff-fe-07-cb-d0:37\n");
        folder.elements(&format!("gccg-ingest in.pcap {flags}"))[0].gmid.to_string()
    };
    assert_eq!(gmid(&packets, ""), "00-11-22-FF-FE-33-44-01");
    packets.push(announce(START + SECOND, 7));
    assert_eq!(gmid(&packets, ""), "08-00-11-FF-FE-00-00-07");
    assert_eq!(gmid(&packets, "--sdp v.sdp"), "39-A7-94-FF-FE-07-CB-D0");
}

/// Runs a sender's clock `ppm` slow, with up to 2 ms of jitter.
fn drift(packets: Vec<Udp>, ppm: i64, random: &mut Random) -> Vec<Udp> {
    let late = |udp: Udp| Udp {
        time: udp.time + (udp.time - START) / 1000 * ppm / 1000 + random.below(2 * MS as u64) as i64,
        ..udp
    };
    packets.into_iter().map(late).collect()
}

#[test]
fn an_hour_at_50_ppm_with_2_ms_of_jitter_keeps_lat_even_and_the_buffer_level() {
    for ppm in [50, -50] {
        let packets = drift(unlocked(1).video(START, &vec![vec![0x80; 80]; 180_000]), ppm, &mut Random(5));
        let elements = capture(&packets).elements("gccg-ingest in.pcap");
        assert_eq!(elements.len(), 180_000);
        for (index, pair) in elements.windows(2).enumerate() {
            assert_eq!(pair[1].cot - pair[0].cot, 20 * MS);
            let unevenness = pair[1].lat - pair[0].lat - (20 * MS + 20 * ppm);
            assert!(index < 1000 || unevenness.abs() < 500, "{unevenness} ns at {index}");
        }
        assert!(elements.iter().all(|element| element.accumulated == elements[0].accumulated
            && !element.discontinuity
            && !element.concealed));
        let latency = elements[0].accumulated;
        assert!(elements.iter().all(|element| (latency.tmin..=latency.t99).contains(&(element.ready - element.lat))));
        let buffered = |from: usize| {
            elements[from..from + 3000].iter().map(|element| element.lat + latency.t99 - element.ready).sum::<i64>()
                / 3000
        };
        assert!((buffered(3000) - buffered(177_000)).abs() < 100_000);
    }
}

#[test]
fn audio_on_a_clock_of_its_own_stays_with_the_pictures_and_loses_no_sample() {
    let (sound, mut random) = (sines(48_000 * 300, 1, 2), Random(9));
    let video = drift(unlocked(1).video(START, &vec![vec![0x80; 80]; 15_000]), -50, &mut random);
    let folder = capture(&[video, drift(unlocked(2).audio(START, 48_000, 2, 480, &sound), 50, &mut random)].concat());
    folder.ok("gccg-ingest in.pcap -o a.gccg");
    assert_same(&folder.bytes("gccg-unpack a.gccg --format s16be"), &sound, "audio");
    // The clocks part by 30 ms, which must not add up in the latency.
    let elements = folder.elements("cat a.gccg");
    assert!(elements[14_990].accumulated.t99 < elements[0].accumulated.t99 + 15 * MS);
    assert!(elements[10..14_990].iter().all(|element| (958..=962).contains(&(element.essences[1].payload.len() / 4))));
}
