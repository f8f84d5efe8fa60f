//! From transport stream to transport stream, every stream keeps its place.

use super::packets::{self, Unit, VIDEO, edit_pmt};
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::SOURCE;
use crate::wire::{Udp, pcap, read_pcap};

const SPLICES: u16 = 500;
/// PID, stream type, descriptors and stream id.
const DATA: [(u16, u8, &[u8], u8); 4] = [
    (501, 0x06, b"\x59\x08deu\x10\0\x02\0\x02", 0xBD),
    (502, 0x06, b"\x56\x05eng\x09\x00", 0xBD),
    (503, 0x15, b"\x26\x09\x01\x00\xFFKLVA\0\x0F", 0xFC),
    (504, 0x99, b"\x80\x02hi", 0xBD),
];

/// A time_signal for `pts`, a part of which is in its pts_adjustment.
fn splice(pts: i64) -> Unit {
    let head = [0xFC, 0x30, 0, 0, 0, 0, 0, 0x03, 0xE8, 0, 0xFF, 0xF0, 5, 6];
    Unit::section(SPLICES, [&head[..], &(0xFE << 32 | (pts - 1000)).to_be_bytes()[3..], &[0, 0]].concat())
}

fn splice_time(unit: &Unit) -> i64 {
    let number = |bytes: &[u8]| bytes.iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte));
    let section = unit.section_bytes();
    (number(&section[4..9]) + number(&section[14..19])) % (1 << 33)
}

fn of_pid(stream: &[Unit], pid: u16) -> Vec<&Unit> {
    stream.iter().filter(|unit| unit.pid == pid).collect()
}

/// With every tenth picture, a PES packet on each data PID, and a splice for the fifth picture after it.
fn with_data(stream: Vec<Unit>) -> Vec<Unit> {
    let pictures: Vec<i64> = of_pid(&stream, VIDEO).iter().map(|unit| unit.times.unwrap().0).collect();
    let mut all = Vec::new();
    for unit in stream {
        let index = pictures.iter().position(|&pts| unit.pid == VIDEO && unit.times.unwrap().0 == pts);
        all.push(unit);
        let Some(index) = index.filter(|index| index % 10 == 1) else { continue };
        all.push(splice(pictures[index + 5]));
        for (pid, _, _, stream_id) in DATA {
            let times = (pid != 503).then_some((pictures[index], pictures[index]));
            all.push(Unit { pid, pcr: None, stream_id: Some(stream_id), times, payload: vec![index as u8; 139] });
        }
    }

    edit_pmt(&mut all, |section| {
        for (pid, stream_type, descriptors, _) in [(SPLICES, 0x86, &[][..], 0)].into_iter().chain(DATA) {
            section.extend([stream_type, 0xE0 | (pid >> 8) as u8, pid as u8, 0xF0, descriptors.len() as u8]);
            section.extend(descriptors);
        }
    });
    all
}

#[test]
#[ignore = "needs FFmpeg"]
fn data_streams_come_out_again_and_splices_stay_on_their_pictures() {
    let folder = Folder::new();
    let coding = "-c:v libx264 -preset veryfast -bf 2 -c:a mp2 -f mpegts -";
    let before = with_data(packets::read(&folder.bytes(&format!("{FFMPEG} {SOURCE} {coding}"))));
    folder.write("in.ts", packets::write(&before));

    for options in ["", "--cot-offset 95441.9001s"] {
        let run = folder.ok(&format!("gccg-ingest in.ts {options} | gccg-linearize --to ts"));
        assert!(!run.stderr.contains("warning"), "{}", run.stderr);
        let after = packets::read(&run.stdout);
        for table in [0, 0x11, packets::PMT] {
            let [before, after] = [&before, &after].map(|stream| of_pid(stream, table)[0].section_bytes());
            assert_eq!(before, after, "PID {table}");
        }

        // Each time is told by the picture that has it.
        let picture_at =
            |stream: &[Unit], pts: i64| of_pid(stream, VIDEO).iter().position(|unit| unit.times.unwrap().0 == pts);
        let spliced = |stream: &[Unit]| -> Vec<_> {
            of_pid(stream, SPLICES).iter().map(|unit| picture_at(stream, splice_time(unit))).collect()
        };
        assert_eq!(spliced(&after), [6, 16, 26, 36, 46].map(Some), "{options}");
        for (pid, ..) in DATA {
            let data = |stream: &[Unit]| -> Vec<_> {
                let picture = |unit: &Unit| unit.times.map(|(pts, _)| picture_at(stream, pts));
                of_pid(stream, pid).iter().map(|unit| (unit.stream_id, picture(unit), unit.payload.clone())).collect()
            };
            assert_eq!(data(&after), data(&before), "PID {pid} {options}");
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn programs_pids_languages_and_names_are_kept() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {SOURCE} -map 0 -map 1 -map 1 -map 1 -c:v mpeg2video -c:a:0 libopus -c:a:1 dca -c:a:2 ac3 -strict -2 \
         -mpegts_flags system_b -streamid 0:700 -streamid 1:90 -streamid 2:801 -streamid 3:802 -mpegts_pmt_start_pid 60 \
         -metadata:s:a:0 language=fra -metadata:s:a:2 language=eng -disposition:a:2 visual_impaired \
         -program title=News:program_num=7:st=0:st=1 -program title=Radio:program_num=9:st=2:st=3 in.ts
         gccg-ingest in.ts | gccg-linearize -o out.ts"
    ));
    let entries =
        "program=program_num,pmt_pid,pcr_pid:program_tags:stream=id,codec_name,channels:stream_tags:stream_disposition";
    let listed = |name: &str| format!("ffprobe -v error -show_entries {entries} {name}");
    folder.same(&listed("out.ts"), &listed("in.ts"));
    assert!(folder.text(&listed("out.ts")).contains("service_name=Radio"));

    let sound = |name: &str| format!("{FFMPEG} -i {name} -map a -f streamhash -");
    folder.same(&sound("out.ts"), &sound("in.ts"));
    assert_eq!(folder.json("gccg-inspect --json out.ts")["findings"], serde_json::json!([]));
}

#[test]
fn null_packets_that_rist_deleted_come_back() {
    let folder = Folder::new();
    let mut datagrams = read_pcap(&folder.bytes(
        "gccg-pack --pattern tone --frames 20 | tee a.gccg | gccg-linearize --to ts --ts-rate 20M --dest 239.0.0.1:5000",
    ));
    for Udp { payload, .. } in &mut datagrams {
        let all = payload.split_off(12);
        let is_null = |packet: &[u8]| packets::pid_of(packet) == 0x1FFF;
        let deleted =
            all.chunks(188).enumerate().fold(0, |bits, (at, packet)| bits | u8::from(is_null(packet)) << (6 - at));
        payload[0] |= 0x10;
        payload.extend([b'R', b'I', 0, 1, 0x80, deleted, 0, 0]);
        payload.extend(all.chunks(188).filter(|packet| !is_null(packet)).flatten());
    }
    assert!(datagrams.iter().any(|datagram| datagram.payload.len() == 20));
    folder.write("in.pcap", pcap(&datagrams));
    folder.same("gccg-ingest in.pcap | gccg-unpack", "gccg-unpack a.gccg");
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_keeps_its_colour() {
    let folder = Folder::new();
    let path = crate::corpus::truth("pcap/125mbps").remove(0).0;
    let mut before = packets::read(&folder.bytes(&format!("gccg-ingest {path} | gccg-linearize --to ts")));
    // BT.2020 with the transfer of BT.709, which SDP has no name of its own for.
    for unit in before.iter_mut().filter(|unit| unit.stream_id.is_some()) {
        unit.payload[22..25].copy_from_slice(&[9, 1, 9]);
    }
    folder.write("in.ts", packets::write(&before));

    let stream = folder.bytes("gccg-ingest in.ts | gccg-linearize --to ts");
    let units = packets::read(&stream);
    let jxes = &units.iter().find(|unit| unit.stream_id.is_some()).unwrap().payload;
    assert_eq!((&jxes[4..8], &jxes[22..25]), (&b"jxes"[..], &[9, 1, 9][..]));
    assert!(units[1].section_bytes().windows(4).any(|model_and_colour| model_and_colour == [2, 9, 1, 9]));
}
