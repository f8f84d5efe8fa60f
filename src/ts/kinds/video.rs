//! Video whose parts stand behind start codes: H.264, H.265 and MPEG-2 (H.222.0 2.14, 2.17 and 2.4.2).

use super::{Content, LONG_ADVANCE, StreamKind, VIDEO_STREAM};
use crate::codec::tracker::MPEG_2_VIDEO;
use crate::codec::{NalCodec, NalKind, annexb, mpeg2};
use crate::ts::units::{Part, PictureSyntax, StartCodes};

const VIDEO: StreamKind = StreamKind { stream_id: VIDEO_STREAM, advance: LONG_ADVANCE, ..StreamKind::PLAIN };

pub static H264: StreamKind = StreamKind {
    name: "H.264",
    media_type: "video/H264",
    content: Content::Pictures(&PictureSyntax::StartCodes(StartCodes {
        part_of: |nal| nal_part(NalCodec::H264, nal),
        has_zero_byte: true,
    })),
    is_declared_by: |declared| declared.stream_type == 0x1B,
    is_shown_by: |payload| recognise(payload) == Some(NalCodec::H264),
    stream_type: 0x1B,
    ..VIDEO
};

pub static H265: StreamKind = StreamKind {
    name: "H.265",
    media_type: "video/H265",
    content: Content::Pictures(&PictureSyntax::StartCodes(StartCodes {
        part_of: |nal| nal_part(NalCodec::H265, nal),
        has_zero_byte: true,
    })),
    is_declared_by: |declared| declared.stream_type == 0x24 || declared.is_private_as(b"HEVC"),
    is_shown_by: |payload| recognise(payload) == Some(NalCodec::H265),
    stream_type: 0x24,
    descriptors: b"\x05\x04HEVC",
    ..VIDEO
};

pub static MPEG_2: StreamKind = StreamKind {
    name: "MPEG-2 video",
    media_type: MPEG_2_VIDEO,
    content: Content::Pictures(&PictureSyntax::StartCodes(StartCodes { part_of: mpeg_2_part, has_zero_byte: false })),
    is_declared_by: |declared| matches!(declared.stream_type, 0x01 | 0x02),
    is_shown_by: |payload| mpeg2::is_picture(from_first_start_code(payload)),
    stream_type: 0x02,
    ..VIDEO
};

/// A PES packet may start in the middle of a picture.
fn from_first_start_code(payload: &[u8]) -> &[u8] {
    annexb::next_start(payload).map_or(&[], |end| &payload[end - 3..])
}

fn recognise(payload: &[u8]) -> Option<NalCodec> {
    annexb::recognise(from_first_start_code(payload))
}

/// 7.4.1.2.3 of H.264, and 7.4.2.4.4 of H.265.
fn nal_part(codec: NalCodec, nal: &[u8]) -> Part {
    let [first, second, ..] = *nal else { return Part::Other };
    let is_of_higher_layer = codec == NalCodec::H265 && (first & 1 != 0 || second >> 3 != 0);
    // Both codecs start the header of a picture's first slice with a 1.
    let is_first_slice = nal.get(codec.header_bytes()).is_some_and(|byte| byte & 0x80 != 0);

    match codec.kind(nal) {
        _ if is_of_higher_layer => Part::Other,
        NalKind::Other => Part::Other,
        NalKind::KeySlice | NalKind::Slice if is_first_slice => Part::Picture,
        NalKind::KeySlice | NalKind::Slice => Part::Other,
        _ => Part::Prefix,
    }
}

fn mpeg_2_part(unit: &[u8]) -> Part {
    match unit.first() {
        Some(&mpeg2::PICTURE) => Part::Picture,
        Some(&(mpeg2::SEQUENCE | mpeg2::GROUP)) => Part::Prefix,
        _ => Part::Other,
    }
}
