//! A PES packet (H.222.0 2.4.3.6) or a section that waits to be sent.
//!
//! ```text
//! | 0x000001 | stream id | length of the rest (16) | 0x84 | has PTS, has DTS, 0 (6) | header length | PTS | DTS | payload |
//! timestamp: | prefix (4) | bits 32 to 30 | 1 | bits 29 to 15 | 1 | bits 14 to 0 | 1 |
//! ```

use super::Window;
use super::decoder::Intake;
use crate::ts::origin::Mark;
use crate::ts::{PAYLOAD, Timestamps};
use std::collections::VecDeque;

/// The payload starts with an access unit.
const ALIGNED: u8 = 0x84;
const HAS_PTS: u8 = 0b10;
const HAS_BOTH: u8 = 0b11;
const DTS_PREFIX: u8 = 0b01;
const FIXED_BYTES: usize = 6;
/// Streams whose PES packets have nothing between the length and the payload.
const BARE_STREAMS: [u8; 7] = [0xBC, 0xBF, 0xF0, 0xF1, 0xF2, 0xF8, 0xFF];

pub struct PesHeader {
    pub stream_id: u8,
    pub times: Option<Timestamps>,
    /// It is stuffed to at least this length.
    pub least_bytes: usize,
}

fn timestamp(prefix: u8, ticks: i64) -> [u8; 5] {
    let top = prefix << 4 | (ticks >> 29) as u8 & 0xE | 1;
    [top, (ticks >> 22) as u8, (ticks >> 14) as u8 | 1, (ticks >> 7) as u8, (ticks << 1) as u8 | 1]
}

impl PesHeader {
    /// What stands between the length and the payload.
    fn optional_part(&self) -> Vec<u8> {
        if BARE_STREAMS.contains(&self.stream_id) {
            return Vec::new();
        }
        let (flags, stamps) = match self.times {
            None => (0, Vec::new()),
            Some(Timestamps { pts, dts }) if pts == dts => (HAS_PTS, timestamp(HAS_PTS, pts).to_vec()),
            Some(Timestamps { pts, dts }) => {
                (HAS_BOTH, [timestamp(HAS_BOTH, pts), timestamp(DTS_PREFIX, dts)].concat())
            }
        };

        let mut bytes = [&[ALIGNED, flags << 6, 0], &stamps[..]].concat();
        bytes.resize(bytes.len().max(self.least_bytes.saturating_sub(FIXED_BYTES)), 0xFF);
        bytes[2] = bytes.len() as u8 - 3;
        bytes
    }
}

pub struct Outgoing {
    pub window: Window,
    pub is_key: bool,
    pub(super) bytes: Vec<u8>,
    /// The descriptors of adaptation fields: the last goes with the first bytes, and each other in a packet before.
    pub(super) fields: VecDeque<Vec<u8>>,
    /// What all of it takes of transport packets' payloads.
    pub(super) length: usize,
    pub(super) intake: Option<Intake>,
}

impl Outgoing {
    fn new(bytes: Vec<u8>, window: Window) -> Outgoing {
        Outgoing { window, is_key: false, length: bytes.len(), bytes, fields: VecDeque::new(), intake: None }
    }

    pub fn pes(header: &PesHeader, payload: &[&[u8]], window: Window) -> Outgoing {
        let optional_part = header.optional_part();
        let length = optional_part.len() + payload.iter().map(|part| part.len()).sum::<usize>();

        let mut bytes = Vec::with_capacity(FIXED_BYTES + length);
        bytes.extend([0, 0, 1, header.stream_id]);
        bytes.extend(u16::try_from(length).unwrap_or(0).to_be_bytes());
        bytes.extend(optional_part);
        payload.iter().for_each(|part| bytes.extend_from_slice(part));
        Outgoing::new(bytes, window)
    }

    /// A section starts behind a pointer field, and stuffing fills its last packet.
    pub fn section(section: &[u8], window: Window) -> Outgoing {
        let mut bytes = [&[0], section].concat();
        bytes.resize(bytes.len().next_multiple_of(PAYLOAD), 0xFF);
        Outgoing::new(bytes, window)
    }

    /// Sends `mark` with it, and fills in the mark's length.
    pub fn set_mark(&mut self, mark: Mark) {
        self.fields = Mark { pes_bytes: self.bytes.len(), ..mark }.fields().into();
        let at_the_start = self.fields.back().map_or(0, |descriptors| 4 + descriptors.len());
        self.length = self.bytes.len() + at_the_start + (self.fields.len() - 1) * PAYLOAD;
    }

    pub fn length(&self) -> usize {
        self.length
    }
}
