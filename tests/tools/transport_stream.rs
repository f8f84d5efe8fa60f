//! MPEG-TS in and out, against FFmpeg and the corpus.

use crate::corpus::{sha256, truth};
use crate::peers::FFMPEG;
use crate::support::*;
use serde_json::json;

pub const SOURCE: &str = "-f lavfi -i testsrc2=size=320x240:rate=25:duration=2 -f lavfi -i sine=r=48000:d=2 -ac 2";
const H264: &str = "-c:v libx264 -preset veryfast -g 12";

pub fn frames(input: &str) -> String {
    format!("{FFMPEG} -i {input} -map v -fps_mode passthrough -f framemd5 - | grep -v '^#' | cut -d, -f6")
}

fn sound(input: &str) -> String {
    format!("{FFMPEG} -i {input} -map a -f s24be -")
}

fn av_offset(folder: &Folder, name: &str) -> f64 {
    let streams = &folder.json(&format!("ffprobe -v error -show_streams -of json {name}"))["streams"];
    let start = |index: usize| streams[index]["start_time"].as_str().unwrap().parse::<f64>().unwrap();
    (start(1) - start(0)).rem_euclid((1u64 << 33) as f64 / 90e3)
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpegs_streams_decode_the_same_after_ingest_and_linearize() {
    let folder = Folder::new();
    for coding in [
        &format!("{H264} -bf 3 -c:a aac"),
        &format!("{H264} -bf 2 -flags +ildct+ilme -c:a mp2"),
        &format!("{H264} -bf 2 -c:a ac3 -output_ts_offset 95441.5"),
        &format!("{H264} -c:a s302m -sample_fmt s32 -strict -2"),
        "-c:v libx265 -preset ultrafast -x265-params log-level=none -c:a aac",
        "-c:v mpeg2video -bf 2 -c:a mp2 -mpegts_m2ts_mode 0",
    ] {
        folder.ok(&format!("{FFMPEG} {SOURCE} {coding} in.ts; gccg-ingest in.ts | gccg-linearize -o out.ts"));
        for decode in [frames, sound] {
            folder.same(&decode("out.ts"), &decode("in.ts"));
            assert_eq!(folder.ok(&decode("out.ts")).stderr, "", "{coding}");
        }
        assert!((av_offset(&folder, "out.ts") - av_offset(&folder, "in.ts")).abs() < 1e-4, "{coding}");
        let report = folder.json("gccg-inspect --json out.ts");
        assert_eq!(report["findings"], json!([]), "{coding}");
        let pcr = &report["pcr"][0];
        assert!(pcr["max_interval_ns"].as_i64().unwrap() <= 40 * MS && pcr["accuracy_ns"].as_i64().unwrap() <= 500);
        folder.ok("gccg-ingest in.ts | gccg-linearize --to ts -o out.pcap");
        folder.same("gccg-ingest out.pcap | gccg-unpack --video", "gccg-ingest out.ts | gccg-unpack --video");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn packet_sizes_programs_joins_and_damage() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} {H264} -bf 0 -c:a mp2 in.ts"));
    let (bytes, video) = (folder.read("in.ts"), |name: &str| format!("gccg-ingest {name} | gccg-unpack --video"));
    for (before, after) in [(4, 0), (0, 16)] {
        let framed = bytes.chunks(188).flat_map(|packet| [&vec![0; before], packet, &vec![0; after]].concat());
        folder.write("framed.ts", framed.collect::<Vec<u8>>());
        folder.same(&video("< framed.ts"), &video("in.ts"));
    }
    let joined = folder.elements("cat in.ts in.ts | gccg-ingest");
    assert_eq!(indices(&joined[1..], |element| element.discontinuity).len(), 1);
    let pictures = |elements: &[gccg::element::Element]| {
        let payloads = elements.iter().map(|element| element.essences[0].payload.to_vec());
        payloads.filter(|payload| !payload.is_empty()).collect::<Vec<_>>()
    };
    let whole = pictures(&folder.elements("gccg-ingest in.ts"));
    assert_eq!(whole.len(), 50);

    let is_inside_picture = |index: &usize| bytes[index * 188..][1..3] == [1, 0];
    let at =
        (bytes.len() / 376..).find(|index| (*index - 1..index + 2).all(|index| is_inside_picture(&index))).unwrap()
            * 188;
    folder.write("damaged.ts", [&bytes[..at + 50], &bytes[at + 120..]].concat());
    let run = folder.fails("gccg-ingest damaged.ts", "sync is lost 1 time");
    let left = pictures(&elements(&run.stdout));
    assert!(left.len() == 49 && left.iter().all(|picture| whole.contains(picture)), "{}", run.stderr);

    folder.ok(&format!("{FFMPEG} -i in.ts -map v -map a -c copy -program st=0 -program st=1 two.ts"));
    assert_eq!(folder.json("gccg-inspect --json two.ts")["programs"].as_array().unwrap().len(), 2);
    folder.same("gccg-ingest two.ts --select program:2 | gccg-unpack", "gccg-ingest in.ts | gccg-unpack --audio");

    let moved = "-mpegts_start_pid 0x200 -tables_version 1 -output_ts_offset 2.1 -c copy moved.ts";
    folder.ok(&format!("{FFMPEG} -i in.ts {moved}; cat in.ts moved.ts > both.ts"));
    assert_eq!(pictures(&folder.elements("gccg-ingest both.ts")).len(), 100);
}

#[test]
fn a_pes_packet_that_never_ends_hits_the_limit() {
    let packet = |index: usize| {
        let start: &[u8] = if index == 0 { &[0, 0, 1, 0xE0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 1, 0, 1] } else { &[] };
        let head = [&[0x47, 1 | ((index == 0) as u8) << 6, 0, 0x10 | index as u8 & 15], start].concat();
        head.into_iter().chain(std::iter::repeat(0x55)).take(188)
    };
    let folder = Folder::new();
    folder.write("endless.ts", (0..100_000).flat_map(packet).collect::<Vec<u8>>());
    let run = folder.run("gccg-ingest endless.ts --select pid:256");
    assert!(run.code == 2 && run.stderr.contains("16 MiB"), "{}", run.stderr);
}

#[test]
fn sound_and_anc_cross_a_transport_stream_unchanged() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap --select 239.100.0.2:5006 --select 239.100.0.3:5008 -o a.gccg
        gccg-linearize a.gccg -o a.ts");
    folder.same("gccg-ingest a.ts | gccg-unpack --format s24be", "gccg-unpack a.gccg --format s24be");
    let data = "--anc | grep -o '\"did\".*'";
    folder.same(&format!("gccg-ingest a.ts | gccg-unpack {data}"), &format!("gccg-unpack a.gccg {data}"));
}

#[test]
#[ignore = "needs the corpus"]
fn real_transport_streams_give_their_true_figures() {
    let folder = Folder::new();
    for (path, truth) in truth("ts/") {
        let report = folder.json(&format!("gccg-inspect --json {path}"));
        for key in ["packet_size", "ts_packets", "bad_sync", "trailing_bytes", "pids", "cc_errors", "programs"] {
            assert_contains(&report[key], &truth[key], &format!("{path} {key}"));
        }
        if let Some(counts) = truth["st2038"]["anc"].as_object() {
            folder.ok(&format!("gccg-ingest {path} --select pid:489 | gccg-linearize -o anc.pcap"));
            assert_eq!(folder.json("gccg-inspect --json anc.pcap")["streams"][0]["anc"].as_object(), Some(counts));
            continue;
        }
        let (video, flow) = (&truth["ffprobe"][0], folder.json(&format!("gccg-ingest {path} | gccg-inspect --json")));
        assert_contains(&flow["essences"][0], &json!({"width": video["width"], "height": video["height"]}), &path);
        let decoded =
            |input: &str| frames(input).replace("-v warning", "-v quiet").replace("-map v", "-map v:0 -frames:v 3");
        folder.same(&format!("gccg-ingest {path} | gccg-unpack --video > es; {}", decoded("es")), &decoded(&path));
    }
}

#[test]
#[ignore = "needs the corpus"]
fn real_jpeg_xs_goes_through_a_transport_stream_and_back() {
    let (folder, (path, truth)) = (Folder::new(), truth("pcap/125mbps").remove(0));
    folder.ok(&format!("gccg-ingest {path} -o a.gccg; gccg-linearize a.gccg -o a.ts"));
    let first = folder.bytes("gccg-unpack a.gccg");
    let true_hashes =
        truth["streams"][0]["codestreams"].as_array().unwrap().iter().map(|one| one["sha256"].as_str().unwrap());
    assert_eq!(first.chunks(259_204).map(sha256).collect::<Vec<_>>(), true_hashes.collect::<Vec<_>>());
    for mode in ["codestream", "slice"] {
        folder.ok(&format!("gccg-ingest a.ts | gccg-linearize --packetization {mode} -o b.pcap"));
        assert_same(&folder.bytes("gccg-ingest b.pcap | gccg-unpack"), &first, mode);
        assert_eq!(folder.json("gccg-inspect --json b.pcap")["streams"][0]["kind"], "st2110-22");
    }
    folder.same("gccg-unpack a.gccg > a.jxs; gccg-pack a.jxs --rate 60000/1001 | gccg-unpack", "cat a.jxs");
}

#[test]
#[ignore = "needs FFmpeg and the corpus"]
fn cot_follows_timecode_sei() {
    let (folder, path) = (Folder::new(), truth("ts/eyevinn").remove(0).0);
    let frame = &folder.json(&format!("ffprobe -v quiet -show_frames -of json {path}"))["frames"][0];
    let parts: Vec<i64> =
        frame["tags"]["timecode"].as_str().unwrap().split(':').map(|part| part.parse().unwrap()).collect();
    let flow = folder.elements(&format!("gccg-ingest {path} --cot timecode"));
    let element = flow.iter().find(|element| element.lat * 9 / 100_000 == frame["pts"].as_i64().unwrap()).unwrap();
    assert_eq!(element.cot, ((parts[0] * 60 + parts[1]) * 60 + parts[2]) * SECOND + parts[3] * 20 * MS);
}

#[test]
fn lat_follows_the_pcr_and_not_the_jitter_of_arrivals() {
    let (folder, mut random) = (Folder::new(), Random(3));
    folder.write("a.raw", vec![1; 48_000 * 6 * 60]);
    folder.ok("gccg-pack --audio a.raw --audio-format s24be --channels 2 | gccg-linearize --to ts -o a.pcap");
    let mut packets = crate::wire::read_pcap(&folder.read("a.pcap"));
    let start = packets[0].time;
    packets
        .iter_mut()
        .for_each(|packet| packet.time += (packet.time - start) / 25_000 + random.below(2 * MS as u64) as i64);
    folder.write("slow.pcap", crate::wire::pcap(&packets));
    let flow = folder.elements("gccg-ingest slow.pcap");
    let steps: Vec<i64> = flow[2000..].windows(2).map(|pair| pair[1].lat - pair[0].lat - 20 * MS).collect();
    let mean = steps.iter().sum::<i64>() / steps.len() as i64;
    assert!((600..1000).contains(&mean) && steps.iter().all(|step| (step - mean).abs() < 1000), "{mean} {steps:?}");
}
