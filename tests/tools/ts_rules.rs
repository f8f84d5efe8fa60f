//! Single rules of H.222.0, in what is written and what is read.

use crate::corpus::jpeg_xs_capture;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wire::ts;

/// The size of every transport buffer in the T-STD (H.222.0 2.4.2).
const TRANSPORT_BUFFER: i64 = 512;

/// The most bytes that were ever in each buffer of a decoder.
#[derive(Debug)]
struct Load {
    decoder: usize,
    transport: i64,
}

/// A PES packet that has come, in whole or in part, and is not decoded yet.
struct Waiting {
    decode_time: i64,
    bytes: usize,
}

/// The load on the decoder of `pid`, in a stream of `rate` bits a second. Its transport buffer empties at `leak_rate`.
fn decoder_load(stream: &[u8], pid: u16, rate: i64, leak_rate: i64) -> Load {
    assert_keys_have_a_pcr(stream);
    Load { decoder: most_waiting(stream, pid, rate), transport: most_in_transport(stream, pid, rate, leak_rate) }
}

fn assert_keys_have_a_pcr(stream: &[u8]) {
    for packet in stream.chunks(ts::PACKET).filter(|packet| ts::pid(packet) == ts::FIRST_PID) {
        let flags = ts::field_flags(packet);
        if flags & ts::RANDOM_ACCESS != 0 {
            assert!(flags & ts::HAS_PCR != 0, "a key with no PCR");
        }
    }
}

fn most_waiting(stream: &[u8], pid: u16, rate: i64) -> usize {
    let packets: Vec<&[u8]> = stream.chunks(ts::PACKET).collect();
    let first_pcr_at = packets.iter().position(|packet| ts::has_pcr(packet)).unwrap();
    let first_pcr = ts::pcr_base(packets[first_pcr_at]).unwrap();

    let mut waiting = Vec::new();
    let mut most = 0;
    for (at, packet) in packets.into_iter().enumerate() {
        if ts::pid(packet) != pid || !ts::has_payload(packet) {
            continue;
        }

        let payload = ts::payload(packet);
        if ts::starts_unit(packet) {
            // The header ends with the DTS, or with the PTS where there is no DTS.
            let last_timestamp = &payload[ts::pes_header_length(payload) - ts::TIMESTAMP_BYTES..];
            waiting.push(Waiting { decode_time: ts::read_timestamp(last_timestamp), bytes: 0 });
        }
        waiting.last_mut().unwrap().bytes += payload.len();

        let bits_since_pcr = (at as i64 - first_pcr_at as i64) * ts::PACKET as i64 * 8;
        let now = first_pcr + bits_since_pcr * ts::CLOCK / rate;
        waiting.retain(|pes| pes.decode_time > now + 1);
        most = most.max(waiting.iter().map(|pes| pes.bytes).sum());
    }
    most
}

/// How many packets after the one before each packet of `pid` comes.
fn gaps(stream: &[u8], pid: u16) -> Vec<i64> {
    let own = stream.chunks(ts::PACKET).enumerate().filter(|(_, packet)| ts::pid(packet) == pid);
    let places: Vec<i64> = own.map(|(at, _)| at as i64).collect();
    places.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

fn most_in_transport(stream: &[u8], pid: u16, rate: i64, leak_rate: i64) -> i64 {
    // The level is in bytes times `rate`, so that it stays whole.
    let packet = ts::PACKET as i64 * rate;
    let mut level = packet;

    let mut levels = Vec::new();
    for gap in gaps(stream, pid) {
        let leaked = gap * ts::PACKET as i64 * leak_rate;
        level = (level - leaked).max(0) + packet;
        levels.push(level / rate);
    }
    levels.into_iter().max().unwrap()
}

#[test]
fn st_302_sound_fits_its_decoders_buffer() {
    let tone = "gccg-pack --pattern tone --channels 8 --rate 25 --frames 50";
    let stream = Folder::new().bytes(&format!("{tone} | gccg-linearize --to ts --ts-rate 20M"));

    let load = decoder_load(&stream, ts::FIRST_PID, 20_000_000, 12_902_400);
    assert!((53_760..=65_024).contains(&load.decoder), "{load:?}");
    assert!(load.transport <= TRANSPORT_BUFFER, "{load:?}");
}

#[test]
fn ancillary_data_fits_its_decoders_buffers() {
    let data = "5a".repeat(250);
    let mut packets = String::new();
    for frame in 0..20 {
        for line in 9..9 + 24 {
            packets += &format!(r#"{{"frame":{frame},"line":{line},"did":80,"sdid":1,"data":"{data}"}}"#);
            packets.push('\n');
        }
    }
    let folder = Folder::new();
    folder.write("a.jsonl", packets);

    let stream = folder.bytes("gccg-pack --anc a.jsonl --rate 25 | gccg-linearize --to ts --ts-rate 20M");
    let load = decoder_load(&stream, ts::FIRST_PID, 20_000_000, 3_000_000);
    assert!((8000..=13_053).contains(&load.decoder), "{load:?}");
    assert!(load.transport <= TRANSPORT_BUFFER, "{load:?}");
}

/// A command that codes noisy pictures, which take all the bits that they are given, into in.ts.
fn code_noise(coding: &str) -> String {
    format!("{FFMPEG} {SOURCE} -an -vf noise=alls=40:allf=t -c:v {coding} in.ts")
}

#[test]
#[ignore = "needs FFmpeg"]
fn pictures_fit_their_decoders_buffers() {
    let folder = Folder::new();
    let h265 = "libx265 -preset ultrafast -b:v 1M \
        -x265-params log-level=none:level-idc=2:vbv-maxrate=1000:vbv-bufsize=400";

    for (coding, room, leak_rate) in [
        ("mpeg2video -b:v 6M -minrate 6M -maxrate 6M -bufsize 917504", 114_688, 18_000_000),
        ("mpeg2video -b:v 15M -minrate 15M -maxrate 15M -bufsize 1835008", 229_376, 18_000_000),
        ("libx264 -preset ultrafast -level 2 -b:v 1500k -maxrate 1500k -bufsize 500k", 300_000, 2_400_000),
        ("libx264 -preset ultrafast -level 3 -b:v 2M -maxrate 2M -bufsize 600k -nal-hrd vbr", 1_500_000, 2_400_000),
        (h265, 206_250, 1_650_000),
    ] {
        let code = code_noise(coding);
        let run = folder.ok(&format!("{code}; gccg-ingest in.ts | gccg-linearize --to ts --ts-rate 30M"));
        assert!(!run.stderr.contains("warning"), "{coding}: {}", run.stderr);

        let load = decoder_load(&run.stdout, ts::FIRST_PID, 30_000_000, leak_rate);
        assert!(load.decoder <= room, "{coding}: {load:?}");
        assert!(load.transport <= TRANSPORT_BUFFER, "{coding}: {load:?}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn pictures_too_big_for_their_level_get_a_warning() {
    let folder = Folder::new();
    let code = code_noise("libx264 -preset ultrafast -level 1.3 -qp 5");

    let run = folder.ok(&format!("{code}; gccg-ingest in.ts | gccg-linearize -o out.ts"));
    assert_eq!(run.stderr.matches("may overflow").count(), 1);
    folder.same(&frames("out.ts"), &frames("in.ts"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn compressed_sound_fits_its_decoders_buffers() {
    const SOUND: u16 = ts::FIRST_PID + 1;
    let folder = Folder::new();
    for (coding, room) in [("mp2 -b:a 256k", 3584), ("ac3 -b:a 384k", 5696)] {
        folder.ok(&format!("{FFMPEG} {SOURCE} -c:v mpeg2video -c:a {coding} -pes_payload_size 0 in.ts"));
        let stream = folder.bytes("gccg-ingest in.ts | gccg-linearize --to ts --ts-rate 20M");

        let load = decoder_load(&stream, SOUND, 20_000_000, 2_000_000);
        assert!(load.decoder <= room, "{coding}: {load:?}");
        assert!(load.transport <= TRANSPORT_BUFFER, "{coding}: {load:?}");

        let least_gap = gaps(&stream, SOUND).into_iter().min().unwrap();
        assert!(least_gap >= 10, "{coding}: {least_gap} packets apart");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_pid_that_held_the_pmt_may_come_to_hold_the_video() {
    let folder = Folder::new();
    let code = format!("{FFMPEG} {SOURCE} -an -c:v libx264 -preset veryfast -bf 0");
    folder.ok(&format!("{code} -mpegts_pmt_start_pid 0x100 -mpegts_start_pid 0x200 a.ts"));
    folder.ok(&format!("{code} -tables_version 1 -output_ts_offset 2 b.ts"));

    folder.ok("cat a.ts b.ts | gccg-ingest --select program:1 > both.gccg");
    let flow = elements(&folder.read("both.gccg"));
    let with_picture = indices(&flow, |element| element.essences.iter().any(|essence| !essence.payload.is_empty()));
    assert_eq!(with_picture.len(), 100);
}

#[test]
fn an_m2ts_timestamp_is_not_taken_for_the_sync_byte() {
    let folder = Folder::new();
    let stream = folder.bytes("gccg-pack --pattern tone --frames 20 | gccg-linearize --to ts | tee in.ts");

    let timestamp = [0, ts::SYNC_BYTE, 0, 0];
    let m2ts: Vec<u8> = stream.chunks(ts::PACKET).flat_map(|packet| [&timestamp, packet].concat()).collect();
    folder.write("in.m2ts", m2ts);

    folder.same("gccg-ingest in.m2ts | gccg-unpack", "gccg-ingest in.ts | gccg-unpack");
}

#[test]
#[ignore = "needs FFmpeg"]
fn h265_fields_are_packed_two_to_a_frame() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} -f lavfi -i testsrc2=size=320x120:rate=50:duration=1 -c:v libx265 -preset ultrafast \
        -x265-params log-level=none:interlace=tff in.h265"
    ));
    let flow = folder.elements("gccg-pack in.h265");
    assert_eq!(flow.len(), 25);

    let mut shown = Vec::new();
    for element in &flow {
        for unit in &element.essences[0].units {
            shown.push(element.cot + unit.offset - flow[0].cot);
        }
    }
    shown.sort_unstable();
    let field_times: Vec<i64> = (0..50).map(|field| field * 20 * MS).collect();
    assert_eq!(shown, field_times);

    folder.ok("gccg-pack in.h265 | gccg-linearize -o out.ts");
    folder.same(&frames("out.ts"), &frames("in.h265"));
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_keeps_its_field_order() {
    let folder = Folder::new();
    let path = jpeg_xs_capture();
    folder.ok(&format!("gccg-ingest {path} | gccg-unpack > a.jxs; cat a.jxs a.jxs > b.jxs"));

    let flow = folder.elements("gccg-pack b.jxs --rate 25 --scan bottom-first | gccg-linearize --to ts | gccg-ingest");
    assert!(format!("{:?}", flow[0].essences[0].format).contains("BottomFirst"));
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_fits_a_buffer_of_50_ms() {
    let folder = Folder::new();
    let flow = folder.elements(&format!("gccg-ingest {}", jpeg_xs_capture()));
    let frame = flow[0].essences[0].payload.to_vec();
    folder.write("a.jxs", frame.repeat(8));
    let stream = folder.bytes("gccg-pack a.jxs --rate 50 | gccg-linearize --to ts --ts-rate 300M");

    let bit_rate = (frame.len() * 8 * 50).next_multiple_of(1_000_000);
    let leak_rate = bit_rate as i64 * 12 / 10;
    let bytes_in_50_ms = bit_rate / 8 / 20;

    let load = decoder_load(&stream, ts::FIRST_PID, 300_000_000, leak_rate);
    assert!(load.decoder <= bytes_in_50_ms, "{load:?}");
    assert!(load.transport <= TRANSPORT_BUFFER, "{load:?}");
}
