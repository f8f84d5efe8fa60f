//! NUT, the container in which pictures, sound and access units go to FFmpeg and come back. It has exact timestamps
//! in any time base, and neither end has to hold a frame back. (The NUT Open Container Format, version 3.)
//!
//! ```text
//! file:    "nut/multimedia container\0" | main header | a header for each stream | (sync point | frame | other)...
//! packet:  start code (8) | length (v) | checksum, if over 4096 (4) | content | checksum (4)
//! frame:   frame code (1) | the fields that the code's flags name | bytes
//! v:       seven bits a byte, most significant first; the top bit is set in all but the last
//! ```

mod reader;
pub mod tags;
mod writer;

pub use reader::Reader;
pub use writer::{Purpose, Writer};

use crate::essence::Payload;
use crate::time::Rate;

const FILE_ID: &[u8] = b"nut/multimedia container\0";
const VERSION: u64 = 3;

/// Every start code begins with this byte, so no frame code may be it.
const START_CODE_BYTE: u8 = b'N';
const MAIN_HEADER: u64 = 0x4E4D_7A56_1F5F_04AD;
const STREAM_HEADER: u64 = 0x4E53_1140_5BF2_F9DB;
const SYNC_POINT: u64 = 0x4E4B_E4AD_EECA_4569;

/// A longer packet has a checksum of its start code and length, and a longer frame elides none of its bytes.
const SHORT_BYTES: u64 = 4096;
const CHECKSUM_BYTES: u64 = 4;

const VIDEO_CLASS: u64 = 0;
const AUDIO_CLASS: u64 = 1;

/// The flags of a frame.
mod flag {
    pub const KEY: u64 = 1;
    pub const CODED_PTS: u64 = 8;
    pub const STREAM_ID: u64 = 16;
    pub const SIZE_MSB: u64 = 32;
    pub const CHECKSUM: u64 = 64;
    pub const RESERVED: u64 = 128;
    pub const HEADER_INDEX: u64 = 1024;
    pub const MATCH_TIME: u64 = 2048;
    /// The frame changes its code's flags.
    pub const CODED: u64 = 4096;
    pub const INVALID: u64 = 8192;
}

/// Four bytes that name a codec, or a pixel or sample format.
pub type Tag = [u8; 4];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    /// `pixel_aspect` is width and height, or zeros where it is not known.
    Video {
        width: u32,
        height: u32,
        pixel_aspect: [u32; 2],
    },
    Audio {
        sample_rate: u32,
        channels: u16,
    },
}

impl Content {
    /// NUT wants numbers, but a decoder of compressed sound goes by the frames' own headers.
    pub const SOUND_THAT_DESCRIBES_ITSELF: Content = Content::Audio { sample_rate: 48_000, channels: 2 };
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    pub tag: Tag,
    pub content: Content,
    /// Ticks a second of the frames' timestamps.
    pub clock: Rate,
    /// How many pictures a decoder holds back to put them in order.
    pub reorder_depth: u32,
    /// What the codec needs before its first frame.
    pub codec_setup: Vec<u8>,
}

impl Stream {
    pub fn new(tag: Tag, content: Content, clock: Rate) -> Stream {
        Stream { tag, content, clock, reorder_depth: 0, codec_setup: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub stream: usize,
    /// In ticks of the stream's clock. NUT has no negative times.
    pub pts: i64,
    pub is_key: bool,
    pub bytes: Payload,
}

/// CRC-32 with the polynomial of MPEG, starting from zero.
fn checksum(bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0x04C1_1DB7;
    let mut remainder = 0u32;
    for &byte in bytes {
        remainder ^= u32::from(byte) << 24;
        for _ in 0..8 {
            let overflows = remainder >> 31 == 1;
            remainder <<= 1;
            if overflows {
                remainder ^= POLYNOMIAL;
            }
        }
    }
    remainder
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file_of(streams: &[Stream], frames: &[Frame]) -> Vec<u8> {
        let (mut writer, mut file) = Writer::new(streams, Purpose::File);
        for frame in frames {
            file.extend(writer.frame_head(frame));
            file.extend_from_slice(&frame.bytes);
        }
        file
    }

    fn example() -> (Vec<Stream>, Vec<Frame>) {
        let picture = Content::Video { width: 720, height: 576, pixel_aspect: [16, 11] };
        let video = Stream { reorder_depth: 2, ..Stream::new(*b"H264", picture, Rate::KHZ_90) };
        let sound = Content::Audio { sample_rate: 48_000, channels: 6 };
        let audio = Stream { codec_setup: vec![7; 5000], ..Stream::new(tags::PCM, sound, Rate::hz(48_000)) };
        let frames = vec![
            Frame { stream: 0, pts: 1 << 40, is_key: true, bytes: Payload::from(&[1; 70_000][..]) },
            Frame { stream: 1, pts: 0, is_key: true, bytes: Payload::from(&b"NNNN"[..]) },
            Frame { stream: 0, pts: 3, is_key: false, bytes: Payload::default() },
        ];
        (vec![video, audio], frames)
    }

    #[test]
    fn the_checksum_has_the_catalogued_check_value() {
        // CRC-32/CKSUM, less its final inversion.
        assert_eq!(checksum(b"123456789"), !0x765E_7680);
    }

    #[test]
    fn streams_and_times_come_back_exactly() {
        let (streams, frames) = example();
        let file = file_of(&streams, &frames);

        let mut reader = Reader::open(&file[..]).unwrap().unwrap();
        assert_eq!(reader.streams(), streams);
        let read: Vec<Frame> = std::iter::from_fn(|| reader.next_frame().unwrap()).collect();
        assert_eq!(read, frames);
    }

    #[test]
    fn a_cut_frame_is_an_error() {
        let (streams, frames) = example();
        let file = file_of(&streams, &frames[..1]);

        let mut reader = Reader::open(&file[..file.len() - 1]).unwrap().unwrap();
        assert!(reader.next_frame().is_err());
    }
}
