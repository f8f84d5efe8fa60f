//! Cutting elementary streams into units, whatever the borders of their PES packets.

use super::*;
use crate::essence::anc::AncPacket;
use crate::ts::kinds::{aac, jpegxs, mpeg_audio, st2038, video};

/// Cuts `units` into PES packets of `size` bytes. Every `stamp_every`th of those in which a unit starts has its times.
fn repacked(units: &[(Vec<u8>, Timestamps)], size: usize, stamp_every: usize) -> Vec<Pes> {
    let stream: Vec<u8> = units.iter().flat_map(|(bytes, _)| bytes.clone()).collect();
    let mut all: Vec<Pes> = stream
        .chunks(size)
        .map(|bytes| Pes { stream_id: Some(0xE0), bytes: bytes.to_vec(), ..Pes::default() })
        .collect();

    let mut at = 0;
    for (bytes, times) in units {
        // An MPEG-2 picture counts from its own start code, which may follow a sequence header.
        let picture_at = bytes.windows(4).position(|code| code == [0, 0, 1, 0]).unwrap_or(0);
        all[(at + picture_at) / size].times.get_or_insert(*times);
        at += bytes.len();
    }
    for (index, pes) in all.iter_mut().filter(|pes| pes.times.is_some()).enumerate() {
        if index % stamp_every != 0 {
            pes.times = None;
        }
    }
    all
}

fn read(declared: &'static StreamKind, all: Vec<Pes>) -> (UnitReader, Vec<(Vec<u8>, Timestamps)>) {
    let mut reader = UnitReader::new(declared);
    let mut units = Vec::new();
    all.into_iter().for_each(|pes| reader.push(pes, &mut units));
    reader.finish(&mut units);
    (reader, units.iter().map(|unit| (unit.payload().to_vec(), unit.times.unwrap())).collect())
}

/// Groups of I P B B at 25 frames a second.
fn mpeg_2_pictures() -> Vec<(Vec<u8>, Timestamps)> {
    let picture = |index: i64| {
        let reference = [0, 3, 1, 2][index as usize % 4];
        let mut bytes = Vec::new();
        if reference == 0 {
            bytes.extend([0, 0, 1, 0xB3, 0x2D, 0x02, 0x40, 0x23, 0xFF, 0xFF, 0xE0, 0x18, 0, 0, 1, 0xB8, 0, 8, 0, 0x40]);
        }
        bytes.extend([0, 0, 1, 0, 0, reference << 6 | 0x0F, 0xFF, 0xF8, 0, 0, 1, 1]);
        bytes.extend(vec![0x55; 40 + index as usize]);
        (bytes, Timestamps { pts: 3600 * (index / 4 * 4 + i64::from(reference) + 1), dts: 3600 * index })
    };
    (0..24).map(picture).collect()
}

/// ADTS at 48 kHz.
fn aac_frames() -> Vec<(Vec<u8>, Timestamps)> {
    let frame = |index: i64| {
        let length = 50 + index as u8;
        let mut bytes = vec![0xFF, 0xF1, 0x4C, 0x80, length >> 3, length << 5 | 0x1F, 0xFC];
        bytes.resize(length.into(), 0x21);
        (bytes, Timestamps::at(1920 * index))
    };
    (0..30).map(frame).collect()
}

#[test]
fn pictures_and_their_times_do_not_depend_on_pes_borders() {
    let pictures = mpeg_2_pictures();
    for size in (1..130).chain([400, 5000]) {
        for stamp_every in [1, 3] {
            assert_eq!(
                read(&video::MPEG_2, repacked(&pictures, size, stamp_every)).1,
                pictures,
                "{size} {stamp_every}"
            );
        }
    }
}

#[test]
fn sound_frames_and_their_times_do_not_depend_on_pes_borders() {
    let frames = aac_frames();
    for size in (1..130).chain([400, 5000]) {
        for stamp_every in [1, 3] {
            assert_eq!(read(&aac::ADTS, repacked(&frames, size, stamp_every)).1, frames, "{size} {stamp_every}");
        }
    }
}

#[test]
fn the_payload_is_believed_over_the_stream_type() {
    let (reader, frames) = read(&mpeg_audio::MPEG_AUDIO, repacked(&aac_frames(), 400, 1));
    assert!(reader.is_misdeclared() && reader.kind == &aac::ADTS && frames == aac_frames());
}

#[test]
fn sound_after_a_loss_is_counted_back_from_the_next_timestamp() {
    let frames = aac_frames();
    let mut all = repacked(&frames, 200, 3);
    all.remove(1);
    all[1].after_loss = true;

    let (reader, found) = read(&aac::ADTS, all);
    assert_eq!(found, [&frames[..3], &frames[8..]].concat());
    assert_eq!(reader.stray_bytes(), 0);
}

#[test]
fn st_302_frames_and_their_times_do_not_depend_on_pes_borders() {
    // 48 samples of 16-bit stereo.
    let frame = |index: i64| ([&[0, 240, 0, 0][..], &[0x55; 240]].concat(), Timestamps::at(90 * index));
    let frames: Vec<_> = (0..30).map(frame).collect();
    for size in [7, 100, 244, 488, 1000] {
        for stamp_every in [1, 3] {
            assert_eq!(read(&st302::ST_302, repacked(&frames, size, stamp_every)).1, frames, "{size} {stamp_every}");
        }
    }
}

/// In ST 2038's form, with DID 0x41, SDID 5 and eight words of zero.
fn anc_packet(line: u16) -> Vec<u8> {
    let words = [&[0x241, 0x205, 0x108][..], &[0x200; 8], &[0x14E]].concat();
    st2038::encode(&[AncPacket { chroma: false, line, horizontal_offset: 0, words, has_stream: false, stream: 0 }])
}

/// The line of each ANC packet with the PTS that holds for it, and the count of stray bytes.
fn read_anc(all: Vec<Pes>) -> (Vec<(u16, i64)>, u64) {
    let mut reader = UnitReader::new(&st2038::ST_2038);
    let mut units = Vec::new();
    all.into_iter().for_each(|pes| reader.push(pes, &mut units));

    let mut found = Vec::new();
    let mut pts = -1;
    for unit in units {
        pts = unit.times.map_or(pts, |times| times.pts);
        for packet in st2038::decode(unit.payload()) {
            assert!(packet.checksum_ok());
            found.push((packet.line, pts));
        }
    }
    (found, reader.stray_bytes())
}

#[test]
fn anc_packets_do_not_depend_on_pes_borders() {
    let packets: Vec<_> = (1..30).map(|line| (anc_packet(line), Timestamps::at(line.into()))).collect();
    for size in 1..100 {
        let (found, stray_bytes) = read_anc(repacked(&packets, size, 1));
        assert!(found.iter().map(|&(line, _)| line).eq(1..30) && stray_bytes == 0, "{size}");

        // Only the first packet that starts in a PES packet can have a time of its own.
        if size <= packets[0].0.len() {
            assert!(found.iter().all(|&(line, pts)| pts == i64::from(line)), "{size}");
        }
    }
}

#[test]
fn stuffing_and_a_cut_packet_cost_no_other_anc_packet() {
    let payloads = [
        [anc_packet(9), vec![0xFF; 3], anc_packet(10), vec![0; 20]].concat(),
        [anc_packet(11), anc_packet(12)[..8].to_vec()].concat(),
        [anc_packet(13), vec![0; 2]].concat(),
        anc_packet(14),
    ];
    let pes = |(bytes, pts)| Pes { stream_id: Some(0xBD), times: Some(Timestamps::at(pts)), bytes, ..Pes::default() };

    let (found, stray_bytes) = read_anc(payloads.into_iter().zip(0..).map(pes).collect());
    assert_eq!(found, [(9, 0), (10, 0), (11, 1), (13, 2), (14, 3)]);
    assert!(stray_bytes > 0);
}

/// A `jxes` box, and the codestreams of two fields. Their headers have no more than their length and size.
fn jpeg_xs_frame(index: i64) -> (Vec<u8>, Timestamps) {
    const TOP_FIELD_FIRST: u8 = 0x40;
    let mut jxes = [0; 30];
    jxes[..8].copy_from_slice(b"\0\0\0\x1Ejxes");
    jxes[12] = TOP_FIELD_FIRST;

    let mut field = vec![0xFF, 0x10, 0xFF, 0x50, 0, 2, 0xFF, 0x12, 0, 26, 0, 0, 0, 90, 0, 0, 0, 0, 0, 64, 0, 32];
    field.resize(34, 0);
    field.extend([0xFF, 0x13, 0, 8, 10, 0x11, 10, 0x21, 10, 0x21, 0xFF, 0x20, 0, 4, 0, 0]);
    field.resize(88, index as u8);
    field.extend([0xFF, 0x11]);
    ([&jxes[..], &field, &field].concat(), Timestamps::at(3600 * index))
}

#[test]
fn jpeg_xs_frames_and_their_times_do_not_depend_on_pes_borders() {
    let frames: Vec<_> = (0..12).map(jpeg_xs_frame).collect();
    for size in (1..220).chain([500]) {
        let mut all = repacked(&frames, size, 1);
        for at in 1..all.len() {
            all[at - 1].following = all[at].payload().first_chunk().copied();
        }
        assert_eq!(read(&jpegxs::JPEG_XS, all).1, frames, "{size}");
    }
}
