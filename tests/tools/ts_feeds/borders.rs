//! A PES packet is not a picture, and a stream's timestamps and type may be wrong.

use super::packets::{self, SOUND, Unit, VIDEO, edit_pmt};
use super::units;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::wire::ts;
use gccg::element::Element;

const SOURCE: &str = "-f lavfi -i testsrc2=size=160x96:rate=25:duration=2 -f lavfi -i sine=r=48000:d=2 -ac 2";
const H264: &str = "-c:v libx264 -preset veryfast -g 12 -bf 3";

/// What FFmpeg makes with this coding, which is also left in clean.ts.
fn encoded(folder: &Folder, coding: &str) -> Vec<Unit> {
    packets::read(&folder.bytes(&format!("{FFMPEG} {SOURCE} {coding} -strict -2 -f mpegts - | tee clean.ts")))
}

struct Ingested {
    flow: Vec<Element>,
    said: String,
}

fn ingest(folder: &Folder, stream: &[Unit]) -> Ingested {
    folder.write("in.ts", packets::write(stream));
    let run = folder.ok("gccg-ingest in.ts");
    Ingested { flow: elements(&run.stdout), said: run.stderr }
}

/// Each PES packet starts with the last bytes of the one before.
fn unaligned(mut stream: Vec<Unit>, bytes: usize) -> Vec<Unit> {
    for pid in [VIDEO, SOUND] {
        let mut own: Vec<&mut Unit> = stream.iter_mut().filter(|unit| unit.pid == pid).collect();
        for at in 1..own.len() {
            let before = &mut own[at - 1].payload;
            let tail = before.split_off(before.len() - bytes);
            own[at].payload.splice(..0, tail);
        }
    }
    stream
}

/// Each PES packet becomes two, of which the second has no timestamps.
fn halved(stream: Vec<Unit>) -> Vec<Unit> {
    let mut halves = Vec::new();
    for mut unit in stream {
        if unit.stream_id.is_none() {
            halves.push(unit);
            continue;
        }
        let payload = unit.payload.split_off(unit.payload.len() / 2);
        let rest = Unit { payload, times: None, pcr: None, ..unit };
        halves.extend([unit, rest]);
    }
    halves
}

/// Of each five PES packets the first keeps its timestamps, and takes the bytes of the others if they are `joined`.
fn by_fives(mut stream: Vec<Unit>, are_joined: bool) -> Vec<Unit> {
    for pid in [VIDEO, SOUND] {
        let mut own: Vec<&mut Unit> = stream.iter_mut().filter(|unit| unit.pid == pid).collect();
        for (first, others) in own.chunks_mut(5).filter_map(|five| five.split_first_mut()) {
            for other in others {
                other.times = None;
                if are_joined {
                    first.payload.append(&mut other.payload);
                }
            }
        }
    }
    stream.retain(|unit| !unit.payload.is_empty());
    stream
}

/// FFmpeg's parser finds the same frames at the same times.
fn assert_frames_are_ffmpegs(folder: &Folder, flow: &[Element], coding: &str) {
    let probed = folder.json("ffprobe -v error -select_streams a -show_entries packet=pts -of json clean.ts");
    let theirs = probed["packets"].as_array().unwrap().iter().map(|packet| packet["pts"].as_i64().unwrap());
    let ours: Vec<i64> = units(flow, 1).iter().map(|frame| ts::ticks(frame.shown)).collect();
    assert_eq!(ours.len(), theirs.len(), "{coding}");

    // FFmpeg adds up durations that it has rounded.
    assert!(ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() <= 16), "{coding}");
}

/// The same pictures at the same times, and the same sound to about a sample.
fn assert_same_units(flow: &[Element], clean: &[Element], context: &str) {
    assert!(flow[0].rate == clean[0].rate, "{context}");
    assert!(units(flow, 0) == units(clean, 0), "{context}");

    let sound = units(flow, 1);
    let clean_sound = units(clean, 1);
    assert_eq!(sound.len(), clean_sound.len(), "{context}");
    for (frame, clean_frame) in sound.iter().zip(&clean_sound) {
        assert!((frame.shown - clean_frame.shown).abs() < 25_000, "{context}");
        assert!(frame.bytes == clean_frame.bytes, "{context}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn pictures_and_sound_keep_their_times_whatever_the_pes_borders() {
    let folder = Folder::new();
    for coding in [
        &format!("{H264} -c:a aac"),
        &format!("{H264} -flags +ildct+ilme -c:a aac -mpegts_flags latm"),
        "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=12 -c:a eac3",
        "-c:v mpeg2video -bf 2 -c:a mp2 -ar 44100",
        "-c:v mpeg2video -c:a ac3 -ar 44100",
        "-c:v mpeg2video -c:a libmp3lame -ar 24000",
        "-c:v mpeg2video -c:a dca",
        "-c:v mpeg2video -c:a libopus",
    ] {
        let stream = encoded(&folder, coding);
        let clean = folder.elements("gccg-ingest clean.ts");
        assert_eq!(units(&clean, 0).len(), 50, "{coding}");
        assert_frames_are_ffmpegs(&folder, &clean, coding);

        for (name, changed) in [
            ("unaligned", unaligned(stream.clone(), 5)),
            ("halved", halved(stream.clone())),
            ("sparse", by_fives(stream.clone(), false)),
            ("joined", by_fives(stream.clone(), true)),
        ] {
            let Ingested { flow, said } = ingest(&folder, &changed);
            assert!(!said.contains("warning"), "{coding} {name}: {said}");
            assert_same_units(&flow, &clean, &format!("{coding} {name}"));
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_picture_longer_than_its_pes_length_is_whole() {
    let folder = Folder::new();
    let stream = encoded(&folder, "-an -t 0.2 -vf scale=640:360,noise=alls=60 -c:v libx264 -preset ultrafast -qp 10");
    let clean = units(&folder.elements("gccg-ingest clean.ts"), 0);
    assert!(clean[0].bytes.len() > 1 << 16);

    let flow = ingest(&folder, &stream).flow;
    assert!(units(&flow, 0) == clean);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_pid_on_another_clock_harms_only_itself() {
    let folder = Folder::new();
    let mut stream = encoded(&folder, &format!("-map 0 -map 1 -map 1 {H264} -c:a mp2"));
    let clean = folder.elements("gccg-ingest clean.ts");

    let second_sound = stream.iter_mut().filter(|unit| unit.pid == SOUND + 1);
    for times in second_sound.filter_map(|unit| unit.times.as_mut()) {
        times.pts += 20_000 * ts::CLOCK;
        times.dts = times.pts;
    }

    let Ingested { flow, said } = ingest(&folder, &stream);
    assert_eq!(said.matches("warning").count(), 1, "{said}");
    assert!(said.contains("PID 258: its timestamps"), "{said}");

    assert!(units(&flow, 0) == units(&clean, 0));
    assert!(units(&flow, 1) == units(&clean, 1));
    assert!((units(&flow, 2)[0].shown - units(&clean, 2)[0].shown).abs() < MS);
    assert!(folder.run("gccg-inspect in.ts").text().contains("ts-foreign-clock"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_payload_is_believed_over_the_stream_type() {
    let folder = Folder::new();
    let mut stream = encoded(&folder, &format!("{H264} -c:a aac"));

    const VIDEO_TYPE_AT: usize = 12;
    const SOUND_TYPE_AT: usize = 17;
    const MPEG_2_VIDEO: u8 = 0x02;
    const MPEG_2_AUDIO: u8 = 0x04;
    edit_pmt(&mut stream, |section| {
        section[VIDEO_TYPE_AT] = MPEG_2_VIDEO;
        section[SOUND_TYPE_AT] = MPEG_2_AUDIO;
    });

    let said = ingest(&folder, &stream).said;
    assert!(said.contains("it holds H.264"), "{said}");
    assert!(said.contains("it holds AAC"), "{said}");

    folder.ok("gccg-ingest in.ts | gccg-linearize -o out.ts");
    let decoded = |name: &str| format!("{FFMPEG} -i {name} -f framemd5 - | grep -v '^#' | cut -d, -f1,6 | sort");
    folder.same(&decoded("out.ts"), &decoded("clean.ts"));
    assert!(folder.run("gccg-inspect in.ts").text().contains("ts-stream-type"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn joined_files_lose_nothing_and_never_step_back() {
    let folder = Folder::new();
    encoded(&folder, &format!("{H264} -c:a aac"));
    folder.ok(&format!("{FFMPEG} {SOURCE} -vf fps=50,scale=320:192 {H264} -c:a aac faster.ts"));
    let once = folder.elements("gccg-ingest clean.ts");
    let flow = folder.elements("cat clean.ts clean.ts faster.ts | gccg-ingest");

    let pictures = units(&flow, 0);
    assert_eq!(pictures.len(), 200);
    assert!(pictures.is_sorted_by(|a, b| a.decoded < b.decoded));

    // A frame of AAC lasts a little over 21 ms.
    let sound = units(&flow, 1);
    assert_eq!(sound.len(), 3 * units(&once, 1).len());
    assert!(sound.is_sorted_by(|a, b| a.shown + 21 * MS < b.shown));

    let lip_sync = |file: usize| pictures[50 * file].shown - sound[sound.len() / 3 * file].shown;
    assert!((lip_sync(1) - lip_sync(0)).abs() < MS);
    assert!((lip_sync(2) - lip_sync(0)).abs() < MS);

    for element in flow.iter().filter(|element| !element.essences[0].units.is_empty()) {
        let format = element.essences[0].format.to_string();
        let rate = if format.contains("320x192") { 50 } else { 25 };
        assert!(format.contains(&format!(" {rate} fps")), "{format}");
        assert_eq!(element.rate.numerator(), rate, "{format}");
    }
}

#[test]
fn a_scrambled_stream_is_called_that() {
    let folder = Folder::new();
    let mut stream = folder.bytes("gccg-pack --pattern tone --frames 5 | gccg-linearize --to ts");
    for packet in stream.chunks_mut(ts::PACKET) {
        if ts::pid(packet) == ts::FIRST_PID {
            packet[3] |= ts::SCRAMBLED;
        }
    }
    folder.write("in.ts", stream);

    folder.fails("gccg-ingest in.ts", "scrambled (256)");
}
