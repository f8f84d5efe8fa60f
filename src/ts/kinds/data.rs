//! Streams that are carried as they come, with no look inside: subtitles, teletext, metadata and all that is unknown.

use super::{Content, LONG_ADVANCE, StreamKind, is_registered};

const VBI_TELETEXT_TAG: u8 = 0x46;
const TELETEXT_TAG: u8 = 0x56;
const SUBTITLING_TAG: u8 = 0x59;

/// EN 300 743.
pub static DVB_SUBTITLES: StreamKind = StreamKind {
    name: "DVB subtitles",
    media_type: "application/x-dvb-subtitles",
    is_declared_by: |declared| declared.is_private_with(SUBTITLING_TAG),
    descriptors: b"\x59\x08und\x10\0\x01\0\x01",
    advance: LONG_ADVANCE,
    ..StreamKind::PLAIN
};

/// EN 300 472.
pub static TELETEXT: StreamKind = StreamKind {
    name: "teletext",
    media_type: "application/x-dvb-teletext",
    is_declared_by: |declared| declared.is_private_with(TELETEXT_TAG) || declared.is_private_with(VBI_TELETEXT_TAG),
    descriptors: &[TELETEXT_TAG, 0],
    ..StreamKind::PLAIN
};

/// Teletext's PES headers are stuffed to this length, so that its lines of 46 bytes fill whole transport packets.
pub const TELETEXT_HEADER_BYTES: usize = 45;

/// ST 336 metadata, in private PES packets or in those of H.222.0 2.12.
pub static KLV: StreamKind = StreamKind {
    name: "KLV",
    media_type: "application/smpte336m",
    is_declared_by: |declared| {
        let is_metadata = declared.stream_type == 0x15 && declared.descriptors.windows(4).any(|name| name == b"KLVA");
        is_metadata || is_registered(declared.descriptors, b"KLVA")
    },
    descriptors: b"\x05\x04KLVA",
    ..StreamKind::PLAIN
};

/// Private sections, such as HbbTV's, and DSM-CC.
pub static SECTIONS: StreamKind = StreamKind {
    name: "private sections",
    media_type: "application/x-mp2t-sections",
    content: Content::Sections(None),
    is_declared_by: |declared| matches!(declared.stream_type, 0x05 | 0x0A..=0x0D),
    stream_type: 0x05,
    advance: LONG_ADVANCE,
    ..StreamKind::PLAIN
};

/// Whatever no other kind claims.
pub static PRIVATE: StreamKind = StreamKind { advance: LONG_ADVANCE, ..StreamKind::PLAIN };
