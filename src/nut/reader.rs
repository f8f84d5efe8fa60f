//! Reads the NUT that FFmpeg writes into a pipe; `mod.rs` shows its layout. A pipe damages nothing, so checksums are
//! passed over.

use super::{
    AUDIO_CLASS, CHECKSUM_BYTES, Content, FILE_ID, Frame, MAIN_HEADER, SHORT_BYTES, START_CODE_BYTE, STREAM_HEADER,
    SYNC_POINT, Stream, VERSION, VIDEO_CLASS, flag,
};
use crate::payload::Buffer;
use crate::stream::MAX_PAYLOAD_BYTES;
use crate::time::Rate;
use byteorder::{BE, ReadBytesExt};
use std::io::{self, BufRead, Read};

const FRAME_CODES: usize = 256;
const MOST_STREAMS: u64 = 256;
const MOST_PACKET_BYTES: u64 = 1 << 20;
const MOST_PTS_SHIFT: u64 = 16;
/// Far from overflow in any time base.
const MOST_TICKS: u64 = 1 << 56;

fn malformed(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("not NUT that gccg reads: {what}"))
}

/// The forms that NUT's fields have.
trait ReadFields: Read + Sized {
    fn number(&mut self) -> io::Result<u64> {
        let mut value = 0;
        for _ in 0..u64::BITS.div_ceil(7) {
            let byte = self.read_u8()?;
            value = value << 7 | u64::from(byte & 0x7F);
            if byte & 0x80 == 0 {
                return Ok(value);
            }
        }
        Err(malformed("a number has no end"))
    }

    fn number_up_to(&mut self, most: impl Into<u64>) -> io::Result<u64> {
        let value = self.number()?;
        if value > most.into() {
            return Err(malformed("a number is too large"));
        }
        Ok(value)
    }

    fn word(&mut self) -> io::Result<u32> {
        Ok(self.number_up_to(u32::MAX)? as u32)
    }

    /// 0, 1, -1, 2, -2 and so on.
    fn signed_number(&mut self) -> io::Result<i64> {
        let value = self.number()?;
        let size = (value.div_ceil(2) % MOST_TICKS) as i64;
        Ok(if value % 2 == 1 { size } else { -size })
    }

    fn counted_bytes(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.number_up_to(MOST_PACKET_BYTES)? as usize];
        self.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

impl<R: Read> ReadFields for R {}

/// What a frame has unless its own header says otherwise.
#[derive(Clone, Copy, Default)]
struct FrameCode {
    flags: u64,
    stream: u64,
    pts_step: i64,
    size_multiplier: u64,
    size: u64,
    reserved_fields: u64,
    elided_header: u64,
}

struct Timing {
    pts_shift: u64,
    last_pts: i64,
}

pub struct Reader<R> {
    input: R,
    stream_count: usize,
    clocks: Vec<Rate>,
    frame_codes: Vec<FrameCode>,
    /// Bytes that many frames start with, and that such frames leave out.
    elided_headers: Vec<Vec<u8>>,
    streams: Vec<Stream>,
    timings: Vec<Timing>,
}

impl<R: BufRead> Reader<R> {
    /// Reads the headers. `None` if the input is empty.
    pub fn open(mut input: R) -> io::Result<Option<Reader<R>>> {
        if input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut id = [0; FILE_ID.len()];
        input.read_exact(&mut id)?;
        if id != FILE_ID {
            return Err(malformed("it starts otherwise"));
        }

        let mut reader = Reader {
            input,
            stream_count: 0,
            clocks: Vec::new(),
            frame_codes: Vec::new(),
            elided_headers: vec![Vec::new()],
            streams: Vec::new(),
            timings: Vec::new(),
        };
        while !reader.has_headers() {
            reader.read_packet()?;
        }
        Ok(Some(reader))
    }

    pub fn streams(&self) -> &[Stream] {
        &self.streams
    }

    /// `None` at the end.
    pub fn next_frame(&mut self) -> io::Result<Option<Frame>> {
        loop {
            match self.input.fill_buf()?.first() {
                None => return Ok(None),
                Some(&START_CODE_BYTE) => self.read_packet()?,
                Some(_) => return self.read_frame().map(Some),
            }
        }
    }

    fn has_headers(&self) -> bool {
        !self.streams.is_empty() && self.streams.len() == self.stream_count
    }

    fn read_packet(&mut self) -> io::Result<()> {
        let start_code = self.input.read_u64::<BE>()?;
        let length = self.input.number()?;
        if length > SHORT_BYTES {
            self.input.read_u32::<BE>()?;
        }

        // The headers come again now and then in a long file, and the index at its end can be large.
        let is_wanted = match start_code {
            MAIN_HEADER | STREAM_HEADER => !self.has_headers(),
            SYNC_POINT => true,
            _ => false,
        };
        if !is_wanted {
            io::copy(&mut self.input.by_ref().take(length), &mut io::sink())?;
            return Ok(());
        }

        if !(CHECKSUM_BYTES..MOST_PACKET_BYTES).contains(&length) {
            return Err(malformed("a header has an impossible length"));
        }
        let mut packet = vec![0; length as usize];
        self.input.read_exact(&mut packet)?;
        let fields = &packet[..(length - CHECKSUM_BYTES) as usize];
        match start_code {
            MAIN_HEADER => self.read_main_header(fields),
            STREAM_HEADER => self.read_stream_header(fields),
            _ => self.read_sync_point(fields),
        }
    }

    fn read_main_header(&mut self, mut fields: &[u8]) -> io::Result<()> {
        if fields.number()? != VERSION || self.stream_count > 0 {
            return Err(malformed("it is not one file of version 3"));
        }
        self.stream_count = fields.number_up_to(MOST_STREAMS)? as usize;
        fields.number()?; // the most bytes between start codes

        for _ in 0..fields.number_up_to(MOST_STREAMS)? {
            let seconds = fields.number()?;
            let ticks = fields.number()?;
            self.clocks.push(Rate::new(ticks, seconds).ok_or_else(|| malformed("a time base is zero"))?);
        }

        self.frame_codes = read_frame_codes(&mut fields)?;
        if !fields.is_empty() {
            for _ in 0..fields.number_up_to(u8::MAX)? {
                self.elided_headers.push(fields.counted_bytes()?);
            }
        }
        Ok(())
    }

    fn read_stream_header(&mut self, mut fields: &[u8]) -> io::Result<()> {
        if fields.number()? != self.streams.len() as u64 {
            return Err(malformed("the streams are out of order"));
        }
        let class = fields.number()?;
        let mut tag = [0; 4];
        tag.iter_mut().zip(fields.counted_bytes()?).for_each(|(kept, byte)| *kept = byte);
        let clock = self.clocks.get(fields.number()? as usize).ok_or_else(|| malformed("a time base is missing"))?;
        let pts_shift = fields.number_up_to(MOST_PTS_SHIFT)?;
        fields.number()?; // the longest step of a timestamp that needs no checksum
        let reorder_depth = fields.number_up_to(u8::MAX)? as u32;
        fields.number()?; // flags
        let codec_setup = fields.counted_bytes()?;

        let content = match class {
            VIDEO_CLASS => Content::Video {
                width: fields.word()?,
                height: fields.word()?,
                pixel_aspect: [fields.word()?, fields.word()?],
            },
            AUDIO_CLASS => {
                let sample_rate = fields.word()?;
                fields.number()?; // the rate's denominator
                Content::Audio { sample_rate, channels: fields.number_up_to(u16::MAX)? as u16 }
            }
            _ => return Err(malformed("a stream is neither video nor audio")),
        };
        self.streams.push(Stream { tag, content, clock: *clock, reorder_depth, codec_setup });
        self.timings.push(Timing { pts_shift, last_pts: 0 });
        Ok(())
    }

    /// Its one time, in any of the time bases, is what every stream's next timestamp counts from.
    fn read_sync_point(&mut self, mut fields: &[u8]) -> io::Result<()> {
        let coded = fields.number_up_to(MOST_TICKS)?;
        let bases = self.clocks.len() as u64;
        let ticks = coded.checked_div(bases).ok_or_else(|| malformed("a time base is missing"))?;
        let from = self.clocks[(coded % bases) as usize];

        for (stream, timing) in self.streams.iter().zip(&mut self.timings) {
            let times = u128::from(from.denominator()) * u128::from(stream.clock.numerator());
            let over = u128::from(from.numerator()) * u128::from(stream.clock.denominator());
            timing.last_pts = (u128::from(ticks) * times / over).min(MOST_TICKS.into()) as i64;
        }
        Ok(())
    }

    fn read_frame(&mut self) -> io::Result<Frame> {
        let input = &mut self.input;
        let mut code = self.frame_codes[usize::from(input.read_u8()?)];
        if code.flags & flag::INVALID != 0 {
            return Err(malformed("a frame code is not in use"));
        }
        if code.flags & flag::CODED != 0 {
            code.flags ^= input.number()?;
        }
        let has = |flag: u64| code.flags & flag != 0;

        let stream = if has(flag::STREAM_ID) { input.number()? } else { code.stream } as usize;
        let timing = self.timings.get_mut(stream).ok_or_else(|| malformed("a frame has no stream"))?;
        let pts = if has(flag::CODED_PTS) {
            timing.whole_pts(input.number_up_to(MOST_TICKS)?)
        } else {
            timing.last_pts.saturating_add(code.pts_step)
        };
        timing.last_pts = pts.clamp(0, MOST_TICKS as i64);

        let multiples = if has(flag::SIZE_MSB) { input.number()? } else { 0 };
        let size = multiples.saturating_mul(code.size_multiplier).saturating_add(code.size);
        if has(flag::MATCH_TIME) {
            input.signed_number()?;
        }
        let elided_header = if has(flag::HEADER_INDEX) { input.number()? } else { code.elided_header };
        let reserved_fields = if has(flag::RESERVED) { input.number()? } else { code.reserved_fields };
        for _ in 0..reserved_fields {
            input.number()?;
        }
        if has(flag::CHECKSUM) {
            input.read_u32::<BE>()?;
        }

        let bytes = self.read_frame_bytes(size, elided_header)?.freeze();
        Ok(Frame { stream, pts, is_key: has(flag::KEY), bytes })
    }

    fn read_frame_bytes(&mut self, size: u64, elided_header: u64) -> io::Result<Buffer> {
        let elided = self.elided_headers.get(if size > SHORT_BYTES { 0 } else { elided_header as usize });
        let elided = elided.ok_or_else(|| malformed("an elided header is missing"))?;
        if !(elided.len() as u64..=MAX_PAYLOAD_BYTES as u64).contains(&size) {
            return Err(malformed("a frame has an impossible size"));
        }

        let mut bytes = Buffer::dirty(size as usize);
        let (start, rest) = bytes.split_at_mut(elided.len());
        start.copy_from_slice(elided);
        self.input.read_exact(rest)?;
        Ok(bytes)
    }
}

impl Timing {
    /// A small coded timestamp is the low bits of the one nearest to the last.
    fn whole_pts(&self, coded: u64) -> i64 {
        let span = 1i64 << self.pts_shift;
        let coded = coded as i64;
        if coded >= span {
            return coded - span;
        }
        let lowest = self.last_pts - (span - 1) / 2;
        lowest + (coded - lowest).rem_euclid(span)
    }
}

/// The table comes in runs of codes that differ only in size. A run states the first few of its fields, and keeps
/// some of the others from the run before.
fn read_frame_codes(fields: &mut &[u8]) -> io::Result<Vec<FrameCode>> {
    let mut codes = Vec::with_capacity(FRAME_CODES);
    let mut run = FrameCode { size_multiplier: 1, ..FrameCode::default() };
    while codes.len() < FRAME_CODES {
        run = FrameCode { flags: fields.number()?, size: 0, reserved_fields: 0, ..run };
        let mut stated_length = None;
        for field in 0..fields.number()? {
            match field {
                0 => run.pts_step = fields.signed_number()?,
                1 => run.size_multiplier = fields.number()?,
                2 => run.stream = fields.number()?,
                3 => run.size = fields.word()?.into(),
                4 => run.reserved_fields = fields.number()?,
                5 => stated_length = Some(fields.number()?),
                7 => run.elided_header = fields.number()?,
                _ => _ = fields.number()?,
            }
        }

        let length = stated_length.unwrap_or(run.size_multiplier.saturating_sub(run.size));
        if !(1..=FRAME_CODES as u64).contains(&length) {
            return Err(malformed("a run of frame codes has an impossible length"));
        }
        for step in 0..length {
            if codes.len() == usize::from(START_CODE_BYTE) {
                codes.push(FrameCode { flags: flag::INVALID, ..FrameCode::default() });
            }
            codes.push(FrameCode { size: run.size + step, ..run });
        }
    }
    Ok(codes)
}
