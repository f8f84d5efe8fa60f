//! Each finding on a capture with that one fault, beside its clean twin.

use crate::corpus::truth;
use crate::support::*;
use crate::wire::*;
use serde_json::{Value, json};

pub fn codes(report: &Value) -> Vec<&str> {
    let mut codes: Vec<&str> =
        report["findings"].as_array().unwrap().iter().map(|one| one["code"].as_str().unwrap()).collect();
    codes.dedup();
    codes
}

fn inspect(packets: &[Udp]) -> Value {
    let folder = Folder::new();
    folder.write("a.pcap", pcap(packets));
    folder.json("gccg-inspect --json a.pcap")
}

type Fault<'a> = (&'a str, &'a dyn Fn(&mut Vec<Udp>));

#[track_caller]
fn each_fault_gives_its_code(clean: &[Udp], faults: &[Fault]) {
    assert_eq!(inspect(clean)["findings"], json!([]));
    for (code, plant) in faults {
        let mut packets = clean.to_vec();
        plant(&mut packets);
        let report = inspect(&packets);
        assert_eq!(codes(&report), [*code], "{}", report["findings"]);
    }
}

fn sound(group: u8) -> Vec<Udp> {
    Sender::new(group).audio(START, 48_000, 6, 48, &sines(48 * 700, 2, 3))
}

fn add_to(packet: &mut Udp, at: usize, step: u32) {
    let word = u32::from_be_bytes(packet.payload[at..at + 4].try_into().unwrap());
    packet.payload[at..at + 4].copy_from_slice(&word.wrapping_add(step).to_be_bytes());
}

#[test]
fn faults_of_rtp_and_audio() {
    each_fault_gives_its_code(
        &sound(1),
        &[
            ("rtp-loss", &|all| drop(all.drain(100..103))),
            ("rtp-duplicate", &|all| all.push(all[100].clone())),
            ("rtp-reordered", &|all| all[100].time += 2 * MS),
            ("rtp-restart", &|all| {
                all[300..].iter_mut().for_each(|one| {
                    [(0, 20_000), (4, 1 << 30)].into_iter().for_each(|(at, step)| {
                        add_to(one, at, step);
                        one.payload[1] = 96;
                    })
                })
            }),
            ("rtp-payload-type-changed", &|all| all[100].payload[1] = 97),
            ("rtp-timestamp", &|all| all[300..].iter_mut().for_each(|one| add_to(one, 4, 5))),
            ("rtp-timestamp-ahead", &|all| all.iter_mut().for_each(|one| one.time -= 9 * MS)),
            ("rtp-ssrc-changed", &|all| all[300..].iter_mut().for_each(|one| add_to(one, 8, 77))),
            ("multicast-group-shared", &|all| {
                all.extend(sound(2).into_iter().map(|one| Udp { group: 1, port: 5002, ..one }))
            }),
            ("audio-ts-df", &|all| all[300..].iter_mut().for_each(|one| one.time += 18 * MS)),
            ("audio-level", &|all| *all = Sender::new(1).audio(START, 48_000, 6, 192, &sines(192 * 99, 2, 3))),
            ("audio-silence", &|all| {
                all.iter_mut().for_each(|one| one.payload[12..].chunks_mut(6).for_each(|frame| frame[3..].fill(0)))
            }),
            ("audio-clipping", &|all| {
                all[300].payload[12..30].chunks_mut(6).for_each(|frame| frame[..3].copy_from_slice(&[127, 255, 255]))
            }),
        ],
    );
    let folder = Folder::new();
    let frames = sound(1).into_iter().map(|one| (one.time, [&[1, 0, 0x5E, 9, 9, 9], &one.frame()[6..]].concat()));
    folder.write("a.pcap", pcap_of(1, frames));
    assert_eq!(codes(&folder.json("gccg-inspect --json a.pcap")), ["multicast-mac"]);
}

#[test]
fn ts_df_levels_and_bursts_by_hand() {
    let square = |sample: usize| if sample % 96 < 48 { [0x40, 0, 0, 0x20, 0, 0] } else { [0xC0, 0, 0, 0xE0, 0, 0] };
    let mut packets = Sender::new(1).audio(START, 48_000, 6, 48, &(0..48 * 200).flat_map(square).collect::<Vec<u8>>());
    // One packet 300 µs late and one 50 µs early lie 350 µs apart.
    packets[50].time += 300_000;
    packets[90].time -= 50_000;
    [150..153, 120..121].into_iter().for_each(|burst| drop(packets.drain(burst)));
    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));
    let report = folder.json("gccg-inspect --json a.pcap --channels 2 --audio-encoding L24");
    let levels = json!([{"peak_dbfs": -6.0, "rms_dbfs": -6.0}, {"peak_dbfs": -12.0, "rms_dbfs": -12.0}]);
    let expected = json!({"ts_df_ns": 350_000, "level": "A", "loss_bursts": 2, "longest_burst": 3, "channel_levels": levels,
        "latency_ns": {"min": 1_050_000, "max": 1_400_000}, "needs": {"tmin_ns": MS, "t99_ns": 1_350_000, "margin_ns": 350_000}});
    assert_contains(&report["streams"][0], &expected, "audio");
    assert_eq!(report["findings"][0]["packet"], 121);
}

#[test]
fn faults_of_two_legs() {
    let second = sound(1).into_iter().map(|one| Udp { time: one.time + 2 * MS, source: 2, group: 2, ..one });
    let clean: Vec<Udp> = sound(1).into_iter().chain(second).collect();
    each_fault_gives_its_code(
        &clean,
        &[
            ("leg-loss", &|all| [900..910, 100..120].into_iter().for_each(|burst| drop(all.drain(burst)))),
            ("legs-differ", &|all| all[1201].payload[20] ^= 1),
            ("leg-skew", &|all| all[700..].iter_mut().for_each(|one| one.time += 460 * MS)),
        ],
    );
    let mut packets = clean;
    [810..830, 100..115].into_iter().for_each(|burst| drop(packets.drain(burst)));
    let report = inspect(&packets);
    let merged = json!({"lost": 5, "recovered": 10, "class": "A", "skew_ns": {"min": 2 * MS, "max": 2 * MS}});
    assert_contains(&report["streams"], &json!([{"lost": 15, "merged": merged}, {"lost": 20}]), "legs");
    assert_eq!(codes(&report), ["rtp-loss", "leg-loss"]);
}

/// 720p50 in 2160 packets a frame, as `gccg-linearize` sends it.
fn video(flags: &str) -> Vec<Udp> {
    let pack = format!(
        "gccg-pack --pattern bars --size 1280x720 --rate 50 --channels 0 --frames 3 --start {}",
        START / SECOND
    );
    read_pcap(&Folder::new().bytes(&format!("{pack} | gccg-linearize --to st2110 {flags}")))
}

#[test]
fn faults_of_video() {
    let clean = video("");
    assert_eq!(clean.len(), 3 * 2160);
    let bunch = |all: &mut Vec<Udp>, size: usize| {
        all.chunks_mut(size)
            .for_each(|burst| (1..burst.len()).for_each(|at| burst[at].time = burst[0].time + at as i64))
    };
    each_fault_gives_its_code(
        &clean,
        &[
            ("rtp-marker", &|all| all[2159].payload[1] &= 0x7F),
            ("rtp-marker", &|all| all[3000].payload[1] |= 0x80),
            ("rtp-timestamp", &|all| all[4320..].iter_mut().for_each(|one| add_to(one, 4, 20))),
            ("rtp-oversize", &|all| {
                all[100].payload[0] |= 0x10;
                all[100].payload.splice(12..12, [0, 0, 0, 100].into_iter().chain([0; 400]));
            }),
            ("st2110-21-cinst", &|all| bunch(all, 40)),
            ("st2110-21-offset", &|all| all.iter_mut().for_each(|one| one.time += 300_000)),
            ("st2110-21-unjudged", &|all| all.iter_mut().for_each(|one| one.time += 1000 * SECOND)),
            ("st2110-21-unjudged", &|all| all.iter_mut().for_each(|one| one.time -= one.time % 100_000)),
        ],
    );

    // Packets are read every 8.889 µs and sent two reads early; a burst of ten puts nine more in each bucket.
    let shaping = |packets: &[Udp]| inspect(packets)["streams"][0]["st2110_21"].clone();
    let limits = json!({"cmax_narrow": 4, "cmax_wide": 16, "vrx_full_narrow": 8, "vrx_full_wide": 720});
    assert_contains(&shaping(&clean), &limits, "limits");
    assert_contains(
        &shaping(&clean),
        &json!({"verdict": "narrow", "schedule": "gapped", "cinst": 0, "vrx": 2}),
        "gapped",
    );
    assert_contains(
        &shaping(&video("--pacing linear")),
        &json!({"verdict": "narrow linear", "schedule": "linear"}),
        "linear",
    );
    let mut bursts = clean.clone();
    bunch(&mut bursts, 10);
    assert_contains(&shaping(&bursts), &json!({"verdict": "wide", "cinst": 9, "vrx": 11}), "bursts");
    let mut as_utc = clean.clone();
    as_utc.iter_mut().for_each(|one| one.time -= 37 * SECOND);
    assert_eq!(shaping(&as_utc), shaping(&clean));

    let folder = Folder::new();
    folder.write("clean.pcap", pcap(&clean));
    folder.write(
        "late.pcap",
        pcap(&clean.iter().map(|one| Udp { time: one.time + MS, ..one.clone() }).collect::<Vec<_>>()),
    );
    folder.ok("gccg-sdp2json clean.pcap --to sdp | sed s/2110TPW/2110TPN/ > a.sdp; gccg-inspect clean.pcap --sdp a.sdp --fail-on info");
    assert_eq!(codes(&folder.json("gccg-inspect --json late.pcap --sdp a.sdp")), ["st2110-21-vrx", "sdp-mismatch"]);
    folder.ok("sed -i 's/TP=/TROFF=1750; TP=/' a.sdp; gccg-inspect late.pcap --sdp a.sdp --fail-on info");
}

fn timecode(frame: i64) -> Vec<u8> {
    let digits = [frame % 25 % 10, frame % 25 / 10, frame / 25 % 10, frame / 250, 0, 0, 0, 0];
    digits.iter().flat_map(|digit| [(*digit as u8) << 4, 0]).collect()
}

#[test]
fn faults_and_meaning_of_anc() {
    let splice: &[u8] =
        &[8, 255, 255, 0, 30, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 0, 14, 1, 0, 0, 0, 7, 0, 0, 15, 160, 1, 44, 0, 0, 1];
    let stream = |skip: i64, did: u8| {
        let mut sender = Sender::new(1);
        let packet = |frame: i64| {
            let time = timecode(frame + skip * (frame > 50) as i64);
            sender.anc(
                START + frame * 40 * MS,
                0,
                &[(0x60, 0x60, &time), (did, 0x05, &[0x4C, 0, 0, 0, 0, 0, 0, 0]), (0x41, 0x07, splice)],
            )
        };
        (0..100).map(packet).collect::<Vec<Udp>>()
    };
    each_fault_gives_its_code(
        &stream(0, 0x41),
        &[
            ("anc-parity", &|all| all[70].payload[24] ^= 0x80),
            ("anc-checksum", &|all| all[70].payload[30] ^= 0x10),
            ("anc-field", &|all| all[70].payload[17] = 0x40),
            ("anc-malformed", &|all| all[70].payload[16] = 4),
            ("rtp-marker", &|all| all[70].payload[1] &= 0x7F),
            ("anc-unknown-type", &|all| *all = stream(0, 0x31)),
            ("timecode-jump", &|all| *all = stream(30, 0x41)),
        ],
    );
    let expected = json!({
        "timecode": {"first": "00:00:00:00", "last": "00:00:03:24"},
        "afd": ["1001 (4:3) in a 16:9 frame"],
        "scte104": ["splice start, event 7, pre-roll 4000ms, break 30s"],
    });
    assert_contains(&inspect(&stream(0, 0x41))["streams"][0], &expected, "anc");
}

#[test]
fn faults_of_ptp() {
    let clean: Vec<Udp> = (0..10).map(|second| announce(START + second * SECOND, 1)).collect();
    let sync = |error: i64| {
        let mut sync = announce(START + error, 0);
        sync.payload[0] = 0;
        sync.payload[36..40].copy_from_slice(&((START / SECOND) as u32).to_be_bytes());
        sync
    };
    each_fault_gives_its_code(
        &[&clean[..], &[sync(5000)]].concat(),
        &[
            ("ptp-grandmaster-changed", &|all| all[9].payload[60] = 2),
            ("ptp-domains", &|all| all[9].payload[4] = 0),
            ("ptp-announce-gap", &|all| drop(all.drain(3..7))),
            ("ptp-capture-clock", &|all| all[10] = sync(3 * MS)),
        ],
    );
    let expected = json!([{"domain": 127, "grandmasters": ["08-00-11-FF-FE-00-00-01"], "messages": {"announce": {"per_second": 1.0}}}]);
    assert_contains(&inspect(&clean)["ptp"], &expected, "ptp");
}

#[test]
fn an_sdp_is_held_against_the_packets_and_check_sets_the_exit_code() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap a.pcap; gccg-sdp2json a.pcap --to sdp > true.sdp; gccg-inspect a.pcap --sdp true.sdp --check");
    for (edit, code, words) in [
        ("s/depth=10/depth=8/", "sdp-mismatch", "sampling"),
        ("s/height=[0-9]*/height=1080/", "sdp-mismatch", "size"),
        ("s/exactframerate=[0-9/]*/exactframerate=25/", "sdp-mismatch", "rate"),
        ("s,L24/48000/2,L24/48000/4,", "sdp-mismatch", "layout"),
        ("s/ptime:1/ptime:0.125/", "sdp-mismatch", "packet time"),
        ("s/192.0.2.1/192.0.2.9/", "sdp-mismatch", "source"),
        ("s/\\b96\\b/99/", "sdp-mismatch", "payload type"),
        (
            "$ a m=audio 6000 RTP/AVP 97\\nc=IN IP4 239.9.9.9/32\\na=rtpmap:97 L24/48000/2",
            "sdp-stream-absent",
            "239.9.9.9:6000",
        ),
    ] {
        let inspect = format!("sed '{edit}' true.sdp > a.sdp; gccg-inspect a.pcap --sdp a.sdp");
        let findings = folder.json(&format!("{inspect} --json"))["findings"].clone();
        let is_named = |one: &Value| one["code"] == code && one["message"].as_str().unwrap().contains(words);
        assert!(findings.as_array().unwrap().iter().any(is_named), "{edit}: {findings}");
        assert_eq!(folder.run(&format!("{inspect} --check")).code, 1);
    }
    let mut packets = sound(1);
    packets.push(packets[9].clone());
    folder.write("a.pcap", pcap(&packets));
    let flags = ["--check", "--fail-on warning", "--fail-on warning --allow rtp-duplicate", "--allow nonsense"];
    assert_eq!(flags.map(|flags| folder.run(&format!("gccg-inspect a.pcap {flags}")).code), [0, 1, 0, 2]);
}

#[test]
#[ignore = "needs the corpus"]
fn real_anc_is_judged_and_its_captions_read() {
    let folder = Folder::new();
    for (path, truth) in truth("pcap/").into_iter().filter(|(_, truth)| truth["streams"][0]["kind"] == "st2110-40") {
        let report = folder.json(&format!("gccg-inspect --json {path}"));
        let errors = report["findings"].as_array().unwrap().iter().filter(|one| one["severity"] == "error");
        let is_broken = ["wrong", "invalid"].iter().any(|word| path.contains(word)) || truth["streams"][0]["lost"] != 0;
        assert_eq!(errors.count() > 0, is_broken, "{path}: {}", report["findings"]);
    }
    let srt = |name: &str, flags: &str| folder.text(&format!("gccg-ingest {} | gccg-unpack {flags}", truth(name)[0].0));
    assert!(srt("pcap/ST2110-40-OP47", "--format srt").contains("\nThis is a one row subtitle\n"));
    let words = |service: &str| {
        let text = srt("pcap/ST2110-40-Closed", &format!("--captions {service}"));
        text.split_whitespace()
            .filter(|word| word.chars().all(char::is_alphabetic))
            .rev()
            .take(40)
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(words("cea608"), words("cea708"));
}
