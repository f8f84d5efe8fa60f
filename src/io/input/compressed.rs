//! Inputs that are compressed with gzip (RFC 1952), zstd (RFC 8878) or lz4 (its frame format).
//!
//! All three are a row of frames, each known by its first bytes, so files that were joined with `cat` read as one.
//! Memory is bounded by a frame's window: 32 KiB for gzip, 8 MiB for lz4, and 128 MiB at the most for zstd.

use super::Input;
use byteorder::{ByteOrder, LE};
use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use std::io::{self, BufRead, Read};

/// Enough to tell every kind of frame.
pub const MAGIC_BYTES: usize = 4;

/// The magic number and the length of what follows.
const SKIPPABLE_HEADER_BYTES: usize = 8;

/// An empty last block, and room for a checksum (RFC 8878 3.1.1.2).
const ZSTD_CLOSING_BLOCK: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FrameKind {
    Gzip,
    Zstd,
    Lz4,
    /// Of `lz4 -l`. It has no end mark.
    LegacyLz4,
    /// Holds no data. zstd and lz4 share it, and `pzstd` starts with one.
    Skippable,
}

impl FrameKind {
    pub fn of(start: &[u8]) -> Option<FrameKind> {
        match start {
            [0x1F, 0x8B, 0x08, ..] => Some(FrameKind::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] => Some(FrameKind::Zstd),
            [0x04, 0x22, 0x4D, 0x18, ..] => Some(FrameKind::Lz4),
            [0x02, 0x21, 0x4C, 0x18, ..] => Some(FrameKind::LegacyLz4),
            [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(FrameKind::Skippable),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            FrameKind::Gzip => "gzip",
            FrameKind::Zstd => "zstd",
            FrameKind::Lz4 | FrameKind::LegacyLz4 => "lz4",
            FrameKind::Skippable => "compressed",
        }
    }

    fn cut(self) -> io::Error {
        io::Error::other(format!("the {} data is cut", self.name()))
    }

    fn damaged(self, cause: impl std::fmt::Display) -> io::Error {
        io::Error::other(format!("the {} data is damaged: {cause}", self.name()))
    }
}

/// The compressed bytes. It notes their end, since not every decoder tells a cut from damage, or from a true end.
struct Packed {
    input: Input,
    ran_out: bool,
}

impl Read for Packed {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(into)?;
        self.ran_out |= read == 0 && !into.is_empty();
        Ok(read)
    }
}

/// zstd's decoder holds back a window of bytes until its frame ends.
struct ZstdFrame {
    decoder: FrameDecoder,
    packed: Packed,
}

impl ZstdFrame {
    fn open(mut packed: Packed) -> io::Result<ZstdFrame> {
        let mut decoder = FrameDecoder::new();
        match decoder.init(&mut packed) {
            Ok(()) => Ok(ZstdFrame { decoder, packed }),
            Err(FrameDecoderError::WindowSizeTooBig { requested, max }) => Err(io::Error::other(format!(
                "the zstd data needs {} MiB of memory, over the limit of {} MiB; pipe it in from zstd -dc --long=31",
                requested >> 20,
                max >> 20
            ))),
            Err(_) if packed.ran_out => Err(FrameKind::Zstd.cut()),
            Err(cause) => Err(FrameKind::Zstd.damaged(cause)),
        }
    }

    fn decode_block(&mut self) -> Result<(), FrameDecoderError> {
        let one_block = || BlockDecodingStrategy::UptoBlocks(1);
        let mut outcome = self.decoder.decode_blocks(&mut self.packed, one_block());
        if outcome.is_err() && self.packed.ran_out {
            // Closing a frame that was cut gives up the whole blocks that are held back.
            outcome = self.decoder.decode_blocks(&ZSTD_CLOSING_BLOCK[..], one_block());
        }
        outcome.map(drop)
    }

    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.decoder.can_collect() == 0 && !self.decoder.is_finished() {
            self.decode_block().map_err(|cause| FrameKind::Zstd.damaged(cause))?;
        }

        let read = self.decoder.read(into)?;
        if read > 0 {
            return Ok(read);
        }

        if self.packed.ran_out {
            return Err(FrameKind::Zstd.cut());
        }
        match self.decoder.get_checksum_from_data() {
            Some(stated) if Some(stated) != self.decoder.get_calculated_checksum() => {
                Err(FrameKind::Zstd.damaged("its checksum differs"))
            }
            _ => Ok(0),
        }
    }
}

enum Frame {
    Gzip(GzDecoder<Input>),
    Zstd(Box<ZstdFrame>),
    Lz4 { decoder: lz4_flex::frame::FrameDecoder<Packed>, has_end_mark: bool },
}

impl Frame {
    /// The next frame that holds data. `None` at the end of the input.
    fn open(mut input: Input) -> io::Result<Option<Frame>> {
        loop {
            // A tape or a block device pads a file with zeros.
            let start = input.fill_buf()?;
            if start.is_empty() {
                return Ok(None);
            }
            let zeros = start.iter().take_while(|&&byte| byte == 0).count();
            if zeros > 0 {
                input.advance(zeros);
                continue;
            }

            let Some(kind) = FrameKind::of(input.peek(MAGIC_BYTES)) else {
                return Err(io::Error::other("the compressed data is cut, or something else follows it"));
            };
            let frame = match kind {
                FrameKind::Skippable => {
                    skip_frame(&mut input)?;
                    continue;
                }
                FrameKind::Gzip => Frame::Gzip(GzDecoder::new(input)),
                FrameKind::Zstd => Frame::Zstd(Box::new(ZstdFrame::open(Packed { input, ran_out: false })?)),
                FrameKind::Lz4 | FrameKind::LegacyLz4 => Frame::Lz4 {
                    decoder: lz4_flex::frame::FrameDecoder::new(Packed { input, ran_out: false }),
                    has_end_mark: kind == FrameKind::Lz4,
                },
            };
            return Ok(Some(frame));
        }
    }

    /// Gives 0 at the end of a whole frame.
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Frame::Gzip(decoder) => match decoder.read(into) {
                Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Err(FrameKind::Gzip.cut()),
                outcome => outcome,
            },
            Frame::Zstd(frame) => frame.read(into),
            Frame::Lz4 { decoder, has_end_mark } => {
                let outcome = decoder.read(into);
                let ran_out = decoder.get_ref().ran_out;
                match outcome {
                    Ok(0) if ran_out && *has_end_mark => Err(FrameKind::Lz4.cut()),
                    Ok(read) => Ok(read),
                    Err(_) if ran_out => Err(FrameKind::Lz4.cut()),
                    Err(cause) => Err(FrameKind::Lz4.damaged(cause)),
                }
            }
        }
    }

    fn into_rest(self) -> Input {
        match self {
            Frame::Gzip(decoder) => decoder.into_inner(),
            Frame::Zstd(frame) => frame.packed.input,
            Frame::Lz4 { decoder, .. } => decoder.into_inner().input,
        }
    }
}

fn skip_frame(input: &mut Input) -> io::Result<()> {
    let Some(length) = input.peek(SKIPPABLE_HEADER_BYTES).get(MAGIC_BYTES..SKIPPABLE_HEADER_BYTES) else {
        return Err(FrameKind::Skippable.cut());
    };
    let length = SKIPPABLE_HEADER_BYTES as u64 + u64::from(LE::read_u32(length));

    if io::copy(&mut input.take(length), &mut io::sink())? < length {
        return Err(FrameKind::Skippable.cut());
    }
    Ok(())
}

enum State {
    BetweenFrames(Box<Input>),
    Inside(Box<Frame>),
    /// At the true end, or after a failure.
    Ended,
}

/// The bytes of all the frames of an input.
pub struct Decompressed(State);

impl Decompressed {
    pub fn new(packed: Input) -> Decompressed {
        Decompressed(State::BetweenFrames(Box::new(packed)))
    }
}

impl Read for Decompressed {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if into.is_empty() {
            return Ok(0);
        }
        loop {
            if let State::Inside(frame) = &mut self.0 {
                let read = frame.read(into)?;
                if read > 0 {
                    return Ok(read);
                }
            }
            self.0 = match std::mem::replace(&mut self.0, State::Ended) {
                State::Inside(frame) => State::BetweenFrames(Box::new(frame.into_rest())),
                State::BetweenFrames(input) => Frame::open(*input)?.map(Box::new).map_or(State::Ended, State::Inside),
                State::Ended => return Ok(0),
            };
        }
    }
}
