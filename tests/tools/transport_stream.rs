//! MPEG-TS in and out, against FFmpeg and the corpus.

use crate::corpus::{jpeg_xs_capture, sha256, truth};
use crate::peers::FFMPEG;
use crate::support::*;
use crate::wire::{pcap, read_pcap, ts};
use gccg::element::Element;
use serde_json::json;

/// FFmpeg's inputs for 50 pictures, with sound.
pub const SOURCE: &str = "-f lavfi -i testsrc2=size=320x240:rate=25:duration=2 -f lavfi -i sine=r=48000:d=2 -ac 2";
const H264: &str = "-c:v libx264 -preset veryfast -g 12";

/// A command that prints the hash of each decoded picture.
pub fn frames(input: &str) -> String {
    format!("{FFMPEG} -i {input} -map v -fps_mode passthrough -f framemd5 - | grep -v '^#' | cut -d, -f6")
}

/// A command that prints the decoded sound.
fn sound(input: &str) -> String {
    format!("{FFMPEG} -i {input} -map a -f s24be -")
}

/// The seconds from the first picture to the first sound, across a wrap of the PTS too.
fn av_offset(folder: &Folder, name: &str) -> f64 {
    let streams = &folder.json(&format!("ffprobe -v error -show_streams -of json {name}"))["streams"];
    let start = |index: usize| streams[index]["start_time"].as_str().unwrap().parse::<f64>().unwrap();
    let wrap = ts::CLOCK_WRAP as f64 / ts::CLOCK as f64;
    (start(1) - start(0)).rem_euclid(wrap)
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
        let slip = av_offset(&folder, "out.ts") - av_offset(&folder, "in.ts");
        assert!(slip.abs() < 1e-4, "{coding}");

        let report = folder.json("gccg-inspect --json out.ts");
        assert_eq!(report["findings"], json!([]), "{coding}");
        let pcr = &report["pcr"][0];
        assert!(pcr["max_interval_ns"].as_i64().unwrap() <= 40 * MS, "{coding}");
        assert!(pcr["accuracy_ns"].as_i64().unwrap() <= 500, "{coding}");

        folder.ok("gccg-ingest in.ts | gccg-linearize --to ts -o out.pcap");
        folder.same("gccg-ingest out.pcap | gccg-unpack --video", "gccg-ingest out.ts | gccg-unpack --video");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn packet_sizes_programs_joins_and_damage() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {SOURCE} {H264} -bf 0 -c:a mp2 in.ts"));

    packets_of_192_and_204_bytes_are_read(&folder);
    a_join_is_one_discontinuity(&folder);
    lost_sync_costs_one_picture(&folder);
    a_program_can_be_selected(&folder);
    pids_that_move_are_followed(&folder);
}

fn coded_pictures(flow: &[Element]) -> Vec<Vec<u8>> {
    let payloads = flow.iter().map(|element| element.essences[0].payload.to_vec());
    payloads.filter(|payload| !payload.is_empty()).collect()
}

fn packets_of_192_and_204_bytes_are_read(folder: &Folder) {
    let stream = folder.read("in.ts");
    for (before, after) in [(4, 0), (0, 16)] {
        let pad = |packet: &[u8]| [&vec![0; before], packet, &vec![0; after]].concat();
        let framed: Vec<u8> = stream.chunks(ts::PACKET).flat_map(pad).collect();
        folder.write("framed.ts", framed);

        folder.same("gccg-ingest < framed.ts | gccg-unpack --video", "gccg-ingest in.ts | gccg-unpack --video");
    }
}

fn a_join_is_one_discontinuity(folder: &Folder) {
    let joined = folder.elements("cat in.ts in.ts | gccg-ingest");
    assert_eq!(indices(&joined[1..], |element| element.discontinuity).len(), 1);
}

fn lost_sync_costs_one_picture(folder: &Folder) {
    let whole = coded_pictures(&folder.elements("gccg-ingest in.ts"));
    assert_eq!(whole.len(), 50);

    // Cut 70 bytes from a packet past the middle, whose neighbours are of the same picture.
    let stream = folder.read("in.ts");
    let packets: Vec<&[u8]> = stream.chunks(ts::PACKET).collect();
    let continues_picture = |packet: &&[u8]| ts::pid(packet) == ts::FIRST_PID && !ts::starts_unit(packet);
    let is_inside_picture = |&index: &usize| packets[index - 1..=index + 1].iter().all(continues_picture);
    let at = (packets.len() / 2..packets.len()).find(is_inside_picture).unwrap() * ts::PACKET;
    folder.write("damaged.ts", [&stream[..at + 50], &stream[at + 120..]].concat());

    let run = folder.fails("gccg-ingest damaged.ts", "sync is lost 1 time");
    let left = coded_pictures(&elements(&run.stdout));
    assert_eq!(left.len(), 49, "{}", run.stderr);
    assert!(left.iter().all(|picture| whole.contains(picture)), "{}", run.stderr);
}

fn a_program_can_be_selected(folder: &Folder) {
    folder.ok(&format!("{FFMPEG} -i in.ts -map v -map a -c copy -program st=0 -program st=1 two.ts"));
    assert_eq!(folder.json("gccg-inspect --json two.ts")["programs"].as_array().unwrap().len(), 2);
    folder.same("gccg-ingest two.ts --select program:2 | gccg-unpack", "gccg-ingest in.ts | gccg-unpack --audio");
}

fn pids_that_move_are_followed(folder: &Folder) {
    let moved = "-mpegts_start_pid 0x200 -tables_version 1 -output_ts_offset 2.1 -c copy moved.ts";
    folder.ok(&format!("{FFMPEG} -i in.ts {moved}; cat in.ts moved.ts > both.ts"));
    assert_eq!(coded_pictures(&folder.elements("gccg-ingest both.ts")).len(), 100);
}

#[test]
fn a_pes_packet_that_never_ends_hits_the_limit() {
    // Video with no stated length and a PTS of 0.
    const PES_HEADER: [u8; 14] = [0, 0, 1, 0xE0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 1, 0, 1];
    let [pid_high, pid_low] = ts::FIRST_PID.to_be_bytes();

    let mut stream = Vec::new();
    for index in 0..100_000 {
        let counter = (index % 16) as u8;
        let mut packet = vec![ts::SYNC_BYTE, pid_high, pid_low, ts::HAS_PAYLOAD | counter];
        if index == 0 {
            packet[1] |= ts::UNIT_START;
            packet.extend(PES_HEADER);
        }
        packet.resize(ts::PACKET, 0x55);
        stream.extend(packet);
    }
    let folder = Folder::new();
    folder.write("endless.ts", stream);

    let run = folder.run("gccg-ingest endless.ts --select pid:256");
    run.assert_code(2);
    run.assert_says("16 MiB");
}

#[test]
fn sound_and_anc_cross_a_transport_stream_unchanged() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap --select 239.100.0.2:5006 --select 239.100.0.3:5008 -o a.gccg");
    folder.ok("gccg-linearize a.gccg -o a.ts");

    folder.same("gccg-ingest a.ts | gccg-unpack --format s24be", "gccg-unpack a.gccg --format s24be");
    let data = "--anc | grep -o '\"did\".*'";
    folder.same(&format!("gccg-ingest a.ts | gccg-unpack {data}"), &format!("gccg-unpack a.gccg {data}"));
}

/// As [`frames`], for the first three pictures of a stream that FFmpeg may complain of.
fn first_frames(input: &str) -> String {
    frames(input).replace("-v warning", "-v quiet").replace("-map v", "-map v:0 -frames:v 3")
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
            let sent = folder.json("gccg-inspect --json anc.pcap");
            assert_eq!(sent["streams"][0]["anc"].as_object(), Some(counts));
            continue;
        }

        let video = &truth["ffprobe"][0];
        let size = json!({"width": video["width"], "height": video["height"]});
        let flow = folder.json(&format!("gccg-ingest {path} | gccg-inspect --json"));
        assert_contains(&flow["essences"][0], &size, &path);

        folder.ok(&format!("gccg-ingest {path} | gccg-unpack --video > es"));
        folder.same(&first_frames("es"), &first_frames(&path));
    }
}

#[test]
#[ignore = "needs the corpus"]
fn real_jpeg_xs_goes_through_a_transport_stream_and_back() {
    const CODESTREAM_BYTES: usize = 259_204;
    let folder = Folder::new();
    let path = jpeg_xs_capture();
    folder.ok(&format!("gccg-ingest {path} -o a.gccg; gccg-linearize a.gccg -o a.ts"));

    let original = folder.bytes("gccg-unpack a.gccg");
    let hashes: Vec<String> = original.chunks(CODESTREAM_BYTES).map(sha256).collect();
    let (_, truth) = truth("pcap/125mbps").remove(0);
    let codestreams = truth["streams"][0]["codestreams"].as_array().unwrap();
    let true_hashes: Vec<&str> = codestreams.iter().map(|one| one["sha256"].as_str().unwrap()).collect();
    assert_eq!(hashes, true_hashes);

    for mode in ["codestream", "slice"] {
        folder.ok(&format!("gccg-ingest a.ts | gccg-linearize --packetization {mode} -o b.pcap"));
        assert_same(&folder.bytes("gccg-ingest b.pcap | gccg-unpack"), &original, mode);
        assert_eq!(folder.json("gccg-inspect --json b.pcap")["streams"][0]["kind"], "st2110-22");
    }

    folder.same("gccg-unpack a.gccg > a.jxs; gccg-pack a.jxs --rate 60000/1001 | gccg-unpack", "cat a.jxs");
}

#[test]
#[ignore = "needs FFmpeg and the corpus"]
fn cot_follows_timecode_sei() {
    let folder = Folder::new();
    let (path, _) = truth("ts/eyevinn").remove(0);

    let probed = &folder.json(&format!("ffprobe -v quiet -show_frames -of json {path}"))["frames"][0];
    let pts = probed["pts"].as_i64().unwrap();
    let timecode = probed["tags"]["timecode"].as_str().unwrap();
    let parts: Vec<i64> = timecode.split(':').map(|part| part.parse().unwrap()).collect();
    let [hours, minutes, seconds, frame] = parts[..] else { panic!("{timecode}") };
    let time_of_day = ((hours * 60 + minutes) * 60 + seconds) * SECOND + frame * 20 * MS;

    let flow = folder.elements(&format!("gccg-ingest {path} --cot timecode"));
    let element = flow.iter().find(|element| ts::ticks(element.lat) == pts).unwrap();
    assert_eq!(element.cot, time_of_day);
}

#[test]
fn lat_follows_the_pcr_and_not_the_jitter_of_arrivals() {
    let folder = Folder::new();
    let a_minute_of_stereo = vec![1; 48_000 * 6 * 60];
    folder.write("a.raw", a_minute_of_stereo);
    folder.ok("gccg-pack --audio a.raw --audio-format s24be --channels 2 | gccg-linearize --to ts -o a.pcap");

    // The sender's clock is 40 ppm slow, which is 800 ns an element.
    let mut packets = read_pcap(&folder.read("a.pcap"));
    let start = packets[0].time;
    let mut random = Random(3);
    for packet in &mut packets {
        let drift = (packet.time - start) / 25_000;
        let jitter = random.below(2 * MS as u64) as i64;
        packet.time += drift + jitter;
    }
    folder.write("slow.pcap", pcap(&packets));

    let flow = folder.elements("gccg-ingest slow.pcap");
    let settled = &flow[2000..];
    let excesses: Vec<i64> = settled.windows(2).map(|pair| pair[1].lat - pair[0].lat - 20 * MS).collect();
    let mean = excesses.iter().sum::<i64>() / excesses.len() as i64;
    assert!((600..1000).contains(&mean), "{mean}");
    assert!(excesses.iter().all(|excess| (excess - mean).abs() < 1000), "{mean} {excesses:?}");
}

#[test]
fn a_file_is_read_where_the_system_gives_no_second_thread() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap | gccg-encode --video jpegxs | gccg-linearize -o in.ts");

    folder.same(&format!("{NO_THREADS} gccg-ingest in.ts"), "gccg-ingest in.ts");
}
