//! From transport stream to transport stream, every stream keeps its place.

use super::packets::{self, Times, Unit, VIDEO, edit_pmt};
use crate::corpus::jpeg_xs_capture;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::SOURCE;
use crate::wire::{RTP_EXTENSION, RTP_HEADER, Udp, pcap, read_pcap, ts};

const SPLICES: u16 = 500;
const SCTE_35: u8 = 0x86;
const PRIVATE_STREAM_1: u8 = 0xBD;
const METADATA_STREAM: u8 = 0xFC;

struct DataStream {
    pid: u16,
    stream_type: u8,
    descriptors: &'static [u8],
    stream_id: u8,
}

const SUBTITLES: DataStream = DataStream {
    pid: 501,
    stream_type: 0x06,
    descriptors: b"\x59\x08deu\x10\0\x02\0\x02",
    stream_id: PRIVATE_STREAM_1,
};
const TELETEXT: DataStream =
    DataStream { pid: 502, stream_type: 0x06, descriptors: b"\x56\x05eng\x09\x00", stream_id: PRIVATE_STREAM_1 };
/// The one that has no timestamps.
const KLV: DataStream = DataStream {
    pid: 503,
    stream_type: 0x15,
    descriptors: b"\x26\x09\x01\x00\xFFKLVA\0\x0F",
    stream_id: METADATA_STREAM,
};
const UNKNOWN: DataStream =
    DataStream { pid: 504, stream_type: 0x99, descriptors: b"\x80\x02hi", stream_id: PRIVATE_STREAM_1 };
const DATA: [DataStream; 4] = [SUBTITLES, TELETEXT, KLV, UNKNOWN];

/// A time_signal for `pts`, a part of which is in its pts_adjustment.
fn splice(pts: i64) -> Unit {
    const ADJUSTMENT: i64 = 1000;
    const TIME_SPECIFIED: i64 = 0xFE << 32;
    let five_bytes = |bits: i64| bits.to_be_bytes()[3..].to_vec();

    let mut section = vec![0xFC, 0x30, 0, 0]; // Table id, length and protocol version
    section.extend(five_bytes(ADJUSTMENT));
    section.extend([0, 0xFF, 0xF0, 5, 6]); // No key, no tier, and a command of 5 bytes and type 6
    section.extend(five_bytes(TIME_SPECIFIED | (pts - ADJUSTMENT)));
    section.extend([0, 0]); // No descriptors
    Unit::section(SPLICES, section)
}

fn splice_time(unit: &Unit) -> i64 {
    let section = unit.section_bytes();
    let adjustment = ts::big_endian(&section[4..9]);
    let time = ts::big_endian(&section[14..19]);
    (adjustment + time) % ts::CLOCK_WRAP
}

fn of_pid(stream: &[Unit], pid: u16) -> Vec<&Unit> {
    stream.iter().filter(|unit| unit.pid == pid).collect()
}

/// Which picture has this PTS. Times move on the way through, so they are compared by their pictures.
fn picture_at(stream: &[Unit], pts: i64) -> Option<usize> {
    of_pid(stream, VIDEO).iter().position(|unit| unit.times.unwrap().pts == pts)
}

fn declare(pmt: &mut Vec<u8>, pid: u16, stream_type: u8, descriptors: &[u8]) {
    // The reserved bits above the PID and the length are set.
    pmt.push(stream_type);
    pmt.extend((0xE000 | pid).to_be_bytes());
    pmt.extend((0xF000 | descriptors.len() as u16).to_be_bytes());
    pmt.extend(descriptors);
}

/// With every tenth picture, a PES packet on each data PID, and a splice for the fifth picture after it.
fn with_data(stream: &[Unit]) -> Vec<Unit> {
    let pictures: Vec<i64> = of_pid(stream, VIDEO).iter().map(|unit| unit.times.unwrap().pts).collect();

    let mut all = Vec::new();
    for unit in stream {
        all.push(unit.clone());
        if unit.pid != VIDEO {
            continue;
        }
        let pts = unit.times.unwrap().pts;
        let index = picture_at(stream, pts).unwrap();
        if index % 10 != 1 {
            continue;
        }

        all.push(splice(pictures[index + 5]));
        for DataStream { pid, stream_id, .. } in DATA {
            let times = if pid == KLV.pid { None } else { Some(Times { pts, dts: pts }) };
            all.push(Unit { pid, pcr: None, stream_id: Some(stream_id), times, payload: vec![index as u8; 139] });
        }
    }

    edit_pmt(&mut all, |pmt| {
        declare(pmt, SPLICES, SCTE_35, &[]);
        for data in DATA {
            declare(pmt, data.pid, data.stream_type, data.descriptors);
        }
    });
    all
}

/// What must stay the same of a PES packet of data.
#[derive(Debug, PartialEq)]
struct DataPacket {
    stream_id: Option<u8>,
    is_timed: bool,
    picture: Option<usize>,
    payload: Vec<u8>,
}

fn data_packets(stream: &[Unit], pid: u16) -> Vec<DataPacket> {
    let describe = |unit: &Unit| DataPacket {
        stream_id: unit.stream_id,
        is_timed: unit.times.is_some(),
        picture: unit.times.and_then(|times| picture_at(stream, times.pts)),
        payload: unit.payload.clone(),
    };
    of_pid(stream, pid).into_iter().map(describe).collect()
}

#[test]
#[ignore = "needs FFmpeg"]
fn data_streams_come_out_again_and_splices_stay_on_their_pictures() {
    let folder = Folder::new();
    let coding = "-c:v libx264 -preset veryfast -bf 2 -c:a mp2 -f mpegts -";
    let plain = packets::read(&folder.bytes(&format!("{FFMPEG} {SOURCE} {coding}")));
    let before = with_data(&plain);
    folder.write("in.ts", packets::write(&before));

    for options in ["", "--cot-offset 95441.9001s"] {
        let run = folder.ok(&format!("gccg-ingest in.ts {options} | gccg-linearize --to ts"));
        run.assert_never_says("warning");
        let after = packets::read(&run.stdout);

        for pid in [ts::PAT_PID, ts::SDT_PID, packets::PMT] {
            let table = |stream: &[Unit]| of_pid(stream, pid)[0].section_bytes();
            assert_eq!(table(&before), table(&after), "PID {pid}");
        }

        let splices = of_pid(&after, SPLICES);
        let spliced: Vec<_> = splices.iter().map(|unit| picture_at(&after, splice_time(unit))).collect();
        assert_eq!(spliced, [6, 16, 26, 36, 46].map(Some), "{options}");

        for DataStream { pid, .. } in DATA {
            assert_eq!(data_packets(&after, pid), data_packets(&before, pid), "PID {pid} {options}");
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn programs_pids_languages_and_names_are_kept() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {SOURCE} -map 0 -map 1 -map 1 -map 1 -c:v mpeg2video -c:a:0 libopus -c:a:1 dca -c:a:2 ac3 -strict -2 \
         -mpegts_flags system_b -streamid 0:700 -streamid 1:90 -streamid 2:801 -streamid 3:802 \
         -mpegts_pmt_start_pid 60 \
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

/// Takes out the null packets, and marks their places in RIST's RTP header extension (VSF TR-06-2).
fn delete_null_packets(datagram: &mut Udp) {
    const NULLS_DELETED: u8 = 0x80;
    const FIRST_PLACE: u8 = 0x40;

    let mut places = 0;
    let mut kept: Vec<u8> = Vec::new();
    for (at, packet) in datagram.rtp_payload().chunks(ts::PACKET).enumerate() {
        if ts::pid(packet) == ts::NULL_PID {
            places |= FIRST_PLACE >> at;
        } else {
            kept.extend(packet);
        }
    }

    datagram.payload.truncate(RTP_HEADER);
    datagram.payload[0] |= RTP_EXTENSION;
    datagram.payload.extend([b'R', b'I', 0, 1, NULLS_DELETED, places, 0, 0]);
    datagram.payload.extend(kept);
}

#[test]
fn null_packets_that_rist_deleted_come_back() {
    const EXTENSION_BYTES: usize = 8;
    let folder = Folder::new();
    let send = "gccg-linearize --to ts --ts-rate 20M --dest 239.0.0.1:5000";
    let mut datagrams =
        read_pcap(&folder.bytes(&format!("gccg-pack --pattern tone --frames 20 | tee a.gccg | {send}")));

    datagrams.iter_mut().for_each(delete_null_packets);
    let is_left_empty = |datagram: &Udp| datagram.rtp_payload().len() == EXTENSION_BYTES;
    assert!(datagrams.iter().any(is_left_empty));

    folder.write("in.pcap", pcap(&datagrams));
    folder.same("gccg-ingest in.pcap | gccg-unpack", "gccg-unpack a.gccg");
}

#[test]
#[ignore = "needs the corpus"]
fn jpeg_xs_keeps_its_colour() {
    // BT.2020 with the transfer of BT.709, which SDP has no name of its own for.
    const COLOUR: [u8; 3] = [9, 1, 9];
    const COLOUR_IN_HEADER: std::ops::Range<usize> = 22..25;
    const BUFFER_MODEL: u8 = 2;

    let folder = Folder::new();
    let path = jpeg_xs_capture();
    let mut before = packets::read(&folder.bytes(&format!("gccg-ingest {path} | gccg-linearize --to ts")));
    for unit in before.iter_mut().filter(|unit| unit.stream_id.is_some()) {
        unit.payload[COLOUR_IN_HEADER].copy_from_slice(&COLOUR);
    }
    folder.write("in.ts", packets::write(&before));

    let after = packets::read(&folder.bytes("gccg-ingest in.ts | gccg-linearize --to ts"));
    let header = &after.iter().find(|unit| unit.stream_id.is_some()).unwrap().payload;
    assert_eq!(&header[4..8], b"jxes");
    assert_eq!(header[COLOUR_IN_HEADER], COLOUR);

    let pmt = after[1].section_bytes();
    assert!(pmt.windows(4).any(|bytes| bytes[0] == BUFFER_MODEL && bytes[1..] == COLOUR));
}
