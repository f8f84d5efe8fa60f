//! Puts the PES packets of one PID together (H.222.0 2.4.3.6).
//!
//! ```text
//! | 0x000001 | stream id (8) | length of the rest, or 0 (16) | flags (16) | header length (8) | PTS | DTS | ... | payload |
//! ```

use super::{Fault, Scan};
use crate::codec::jpegxs;
use crate::prefetch::prefetch_ahead;
use crate::time::Nanos;
use crate::ts::origin::Mark;
use crate::ts::{PACKET, PAYLOAD, Timestamps};
use mpeg2ts_reader::pes::{PesContents, PesHeader, PtsDts};

/// A PES packet that is still open at this size is dropped.
pub const MAX_PES_BYTES: usize = 16 << 20;
const START_CODE: [u8; 3] = [0, 0, 1];
const PRIVATE_START: [u8; 4] = [0, 0, 1, 0xBD];
const PADDING_STREAM: u8 = 0xBE;
const VIDEO_STREAMS: std::ops::RangeInclusive<u8> = 0xE0..=0xEF;
/// Up to the end of the length.
const FIXED_BYTES: usize = 6;
const STUFFING: u8 = 0xFF;
/// The most that is set aside for a PES packet before it has come.
const MOST_RESERVED: usize = 1 << 20;
const FOLLOWING_BYTES: usize = 12;

/// A PES packet, or a section of a stream.
#[derive(Debug, Default)]
pub struct Pes {
    pub pid: u16,
    /// The number of its first transport packet, from 1.
    pub packet: u64,
    pub arrival: Nanos,
    /// `None` for a section.
    pub stream_id: Option<u8>,
    pub times: Option<Timestamps>,
    pub after_loss: bool,
    /// Transport packets are missing from it, and perhaps whole PES packets after it. Only JPEG XS is given so.
    pub is_damaged: bool,
    pub mark: Option<Box<Mark>>,
    /// The first bytes of the next one's payload, where its start ended this one.
    pub following: Option<[u8; FOLLOWING_BYTES]>,
    pub bytes: Vec<u8>,
    /// Where the payload starts in `bytes`.
    pub start: usize,
    pub scan: Option<Scan>,
}

impl Pes {
    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// Makes its [`Scan`], if it is video.
    pub fn scan_ahead(&mut self) {
        if self.stream_id.is_some_and(|id| VIDEO_STREAMS.contains(&id)) {
            self.scan = Scan::of(&self.bytes, self.start);
        }
    }

    /// `None` for padding.
    fn read_header(mut self) -> Option<Result<Pes, Fault>> {
        let payload_bytes = match PesHeader::from_bytes(&self.bytes).map(|header| header.contents()) {
            Some(PesContents::Parsed(Some(contents))) => {
                self.times = match contents.pts_dts() {
                    Ok(PtsDts::PtsOnly(Ok(pts))) => Some(Timestamps::at(pts.value() as i64)),
                    Ok(PtsDts::Both { pts: Ok(pts), dts: Ok(dts) }) => {
                        Some(Timestamps { pts: pts.value() as i64, dts: dts.value() as i64 })
                    }
                    _ => None,
                };
                contents.payload().len()
            }
            Some(PesContents::Payload(_)) if self.bytes[3] == PADDING_STREAM => return None,
            Some(PesContents::Payload(payload)) => payload.len(),
            _ => return Some(Err(Fault::PesDropped)),
        };
        self.start = self.bytes.len() - payload_bytes;
        self.stream_id = Some(self.bytes[3]);
        Some(Ok(self))
    }
}

/// The whole length of a PES packet, if its header states one.
fn stated_length(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [_, _, _, _, high, low, ..] if [high, low] != [0, 0] => {
            Some(FIXED_BYTES + u16::from_be_bytes([high, low]) as usize)
        }
        _ => None,
    }
}

/// Whether `bytes` are a start code, or as much of one as they have room for.
pub fn starts_like_pes(bytes: &[u8]) -> bool {
    !bytes.is_empty() && bytes.starts_with(&START_CODE[..bytes.len().min(START_CODE.len())])
}

/// One transport packet's share of a PID.
pub struct Piece<'a> {
    pub payload: &'a [u8],
    pub starts_unit: bool,
    pub has_stuffing: bool,
    pub packet: u64,
    pub mark: Option<Box<Mark>>,
}

pub type Output<'a> = dyn FnMut(Result<Pes, Fault>) + 'a;

#[derive(Default)]
pub struct PesAssembler {
    /// PES packets may follow each other with no start flags, as some senders of ST 2038 have them.
    pub hunts: bool,
    /// The PMT says so. A picture may be too long for its length, which then wraps, so only the next start ends it.
    pub is_video: bool,
    /// The PMT says so. Its slices can be used when others are lost.
    pub is_jpeg_xs: bool,
    /// A PES packet is given as soon as it has this many bytes, and its rest is passed over.
    pub head_bytes: Option<usize>,
    pub has_lost: bool,

    /// Of the open PES packet; empty if there is none.
    bytes: Vec<u8>,
    first_packet: u64,
    is_damaged: bool,
    mark: Option<Box<Mark>>,
    /// Its length when the last transport packet with stuffing was added.
    stuffed_at: usize,
    /// While it stays shorter than this, more bytes call for no decision.
    plain_below: usize,
    usual_length: usize,
}

impl PesAssembler {
    pub fn open_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether a full payload can go through [`PesAssembler::add_plain`].
    #[inline(always)]
    pub fn takes_plain(&self) -> bool {
        self.bytes.len() + PACKET < self.plain_below
    }

    #[inline(always)]
    pub fn add_plain(&mut self, packet: &[u8; PACKET]) {
        // Halves are copied in line, where the whole would be a call.
        for half in packet[PACKET - PAYLOAD..].as_chunks::<{ PAYLOAD / 2 }>().0 {
            self.bytes.extend_from_slice(half);
        }
        prefetch_ahead(&self.bytes[self.bytes.len()..], PAYLOAD);
    }

    pub fn add(&mut self, piece: Piece, output: &mut Output) {
        let mut payload = piece.payload;
        if let Some(start) = self.find_start(&piece) {
            payload = &payload[start..];
            self.close(payload, output);
            self.open(payload, piece.packet, piece.mark);
        } else if self.bytes.is_empty() {
            return;
        }
        self.bytes.extend_from_slice(payload);
        if piece.has_stuffing {
            self.stuffed_at = self.bytes.len();
        }

        while let Some(length) = self.trusted_length().filter(|&length| length <= self.bytes.len()) {
            self.end_at(length, piece.packet, output);
        }

        let limit = self.head_bytes.unwrap_or(MAX_PES_BYTES);
        if self.bytes.len() > MAX_PES_BYTES {
            self.abandon(Fault::PesTooLong, output);
        } else if self.head_bytes.is_some() && self.bytes.len() >= limit {
            self.emit(None, output);
        } else if self.bytes.len() >= FIXED_BYTES {
            self.plain_below = self.trusted_length().unwrap_or(limit).min(limit).min(self.bytes.capacity());
        }
    }

    fn find_start(&self, piece: &Piece) -> Option<usize> {
        let is_open = !self.bytes.is_empty();
        if piece.starts_unit && starts_like_pes(piece.payload) {
            Some(0)
        } else if self.hunts && !is_open {
            memchr::memmem::find(piece.payload, &PRIVATE_START)
        } else {
            None
        }
    }

    fn open(&mut self, start: &[u8], packet: u64, mark: Option<Box<Mark>>) {
        let length = mark.as_ref().map(|mark| mark.pes_bytes).or(stated_length(start));
        // Growing would copy it, so one of unknown length gets room to spare.
        let room = length.map_or(self.usual_length + self.usual_length / 4, |length| length + PACKET);
        self.bytes = Vec::with_capacity(room.min(self.head_bytes.unwrap_or(MOST_RESERVED)));
        self.first_packet = packet;
        self.mark = mark;
    }

    /// The length at which the open PES packet ends, without waiting for the next.
    fn trusted_length(&self) -> Option<usize> {
        if let Some(mark) = self.mark.as_ref().filter(|mark| mark.pes_bytes >= FIXED_BYTES) {
            return Some(mark.pes_bytes);
        }
        let is_video = self.is_video || VIDEO_STREAMS.contains(self.bytes.get(3)?);
        if is_video { None } else { stated_length(&self.bytes) }
    }

    fn end_at(&mut self, length: usize, packet: u64, output: &mut Output) {
        let rest = self.bytes.split_off(length);
        self.emit(None, output);

        let stuffing = rest.iter().take_while(|&&byte| byte == STUFFING).count();
        if starts_like_pes(&rest[stuffing..]) {
            self.bytes = rest[stuffing..].to_vec();
            self.first_packet = packet;
        }
    }

    /// Whether the open PES packet has less than it says.
    pub fn is_short(&self) -> bool {
        let length = self.trusted_length().or(stated_length(&self.bytes));
        self.bytes.len() < length.unwrap_or(FIXED_BYTES)
    }

    /// Ends the open PES packet. `next` is the start of the one after it, if there is one.
    pub fn close(&mut self, next: &[u8], output: &mut Output) {
        if self.bytes.len() < FIXED_BYTES {
            self.take();
            return;
        }
        // The continuity counter doesn't show a loss of sixteen packets.
        self.is_damaged |= self.is_short() && self.survives_loss();
        if self.is_damaged {
            self.emit(None, output);
            return;
        }
        if self.is_short() {
            self.abandon(Fault::PesDropped, output);
            return;
        }

        if let Some(length) = stated_length(&self.bytes)
            && self.bytes[length..].iter().all(|&byte| byte == STUFFING)
        {
            self.bytes.truncate(length);
        }
        let next_payload = next.get(8).and_then(|&header| next.get(9 + header as usize..));
        self.emit(next_payload.and_then(|payload| payload.first_chunk().copied()), output);
    }

    /// Packets are missing before `piece`. The open PES packet is kept if there are signs that it was whole, or if it
    /// is JPEG XS and has its header.
    pub fn note_gap(&mut self, piece: &Piece, clock_has_jumped: bool, output: &mut Output) {
        let seems_whole = match stated_length(&self.bytes) {
            Some(length) => length == self.bytes.len(),
            None => self.stuffed_at == self.bytes.len() || clock_has_jumped,
        };
        if piece.starts_unit && seems_whole {
            self.close(piece.payload, output);
        }

        if self.survives_loss() && !clock_has_jumped {
            self.is_damaged = true;
        } else {
            self.abandon(Fault::PesDropped, output);
        }
    }

    fn survives_loss(&self) -> bool {
        self.is_jpeg_xs && self.head_bytes.is_none() && jpegxs::has_slice(&self.bytes)
    }

    pub fn abandon(&mut self, fault: Fault, output: &mut Output) {
        self.has_lost = true;
        if !self.take().bytes.is_empty() {
            output(Err(fault));
        }
    }

    /// Takes what is open, with its header not yet read.
    pub fn take(&mut self) -> Pes {
        self.plain_below = 0;
        self.stuffed_at = 0;
        if !self.bytes.is_empty() {
            self.usual_length = self.bytes.len().max(self.usual_length * 7 / 8);
        }
        let bytes = std::mem::take(&mut self.bytes);
        let is_damaged = std::mem::take(&mut self.is_damaged);
        Pes { packet: self.first_packet, mark: self.mark.take(), is_damaged, bytes, ..Pes::default() }
    }

    fn emit(&mut self, following: Option<[u8; FOLLOWING_BYTES]>, output: &mut Output) {
        match self.take().read_header() {
            Some(Ok(pes)) => output(Ok(Pes { following, after_loss: std::mem::take(&mut self.has_lost), ..pes })),
            Some(Err(fault)) => {
                self.has_lost = true;
                output(Err(fault));
            }
            None => {}
        }
    }
}
