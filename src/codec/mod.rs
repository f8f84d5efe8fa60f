//! The headers of compressed video: enough to describe and time it, never to decode it.
//!
//! [`tracker::Tracker`] follows a stream of any codec. This file has what H.264 and H.265 share.

pub mod annexb;
pub mod colour;
pub mod h264;
pub mod h265;
pub mod jpegxs;
pub mod mpeg2;
pub mod order;
pub mod profiles;
mod sei;
pub mod tracker;
mod vui;

use crate::bits::BitReader;
use crate::essence::{Parameters, Sampling, Scan, Size, VideoFormat};
use crate::time::Rate;

/// Follows two zeros in a NAL unit, so that they can't be taken for a start code.
const EMULATION_PREVENTION: u8 = 3;
const MAX_SPS_BYTES: usize = 1 << 16;
const MAX_CROP: u32 = 1 << 14;
/// The `chroma_format_idc` of 4:4:4.
const FULL_CHROMA: u32 = 3;

/// ```text
/// H.264 (7.3.1):   | 0 | reference (2) | type (5) |
/// H.265 (7.3.1.2): | 0 | type (6) | layer (6) | temporal id + 1 (3) |
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NalCodec {
    H264,
    H265,
}

/// What a NAL unit is, as far as carrying it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NalKind {
    Vps,
    Sps,
    Pps,
    Delimiter,
    Sei,
    KeySlice,
    Slice,
    Other,
}

impl NalKind {
    pub fn is_slice(self) -> bool {
        matches!(self, NalKind::KeySlice | NalKind::Slice)
    }
}

impl NalCodec {
    pub fn media_type(self) -> &'static str {
        match self {
            NalCodec::H264 => "video/H264",
            NalCodec::H265 => "video/H265",
        }
    }

    /// Takes a media type, or SDP's name for one.
    pub fn of_encoding(encoding: &str) -> Option<NalCodec> {
        match encoding.trim_start_matches("video/") {
            "H264" => Some(NalCodec::H264),
            "H265" => Some(NalCodec::H265),
            _ => None,
        }
    }

    /// An access unit delimiter that allows every kind of slice, behind its start code.
    pub fn delimiter(self) -> &'static [u8] {
        match self {
            NalCodec::H264 => &[0, 0, 0, 1, 0x09, 0xF0],
            NalCodec::H265 => &[0, 0, 0, 1, 0x46, 0x01, 0x50],
        }
    }

    pub fn header_bytes(self) -> usize {
        match self {
            NalCodec::H264 => 1,
            NalCodec::H265 => 2,
        }
    }

    pub fn nal_type(self, first_byte: u8) -> u8 {
        match self {
            NalCodec::H264 => first_byte & 0x1F,
            NalCodec::H265 => first_byte >> 1 & 0x3F,
        }
    }

    /// Table 7-1 of each.
    pub fn kind(self, nal: &[u8]) -> NalKind {
        use NalCodec::{H264, H265};

        let Some(&first_byte) = nal.first() else { return NalKind::Other };
        match (self, self.nal_type(first_byte)) {
            (H265, 32) => NalKind::Vps,
            (H264, 7) | (H265, 33) => NalKind::Sps,
            (H264, 8) | (H265, 34) => NalKind::Pps,
            (H264, 9) | (H265, 35) => NalKind::Delimiter,
            (H264, 6) | (H265, 39) => NalKind::Sei,
            (H264, 5) | (H265, 16..=21) => NalKind::KeySlice,
            (H264, 1 | 2) | (H265, 0..=9) => NalKind::Slice,
            _ => NalKind::Other,
        }
    }

    /// The first `most` bytes after the NAL header, with emulation prevention taken out.
    pub fn body(self, nal: &[u8], most: usize) -> Vec<u8> {
        let mut body = Vec::with_capacity(most.min(nal.len()));
        let mut zeros = 0;
        for &byte in nal.iter().skip(self.header_bytes()) {
            if body.len() == most {
                break;
            }
            if zeros < 2 || byte != EMULATION_PREVENTION {
                body.push(byte);
            }
            zeros = if byte == 0 { zeros + 1 } else { 0 };
        }
        body
    }

    pub fn parse_sps(self, nal: &[u8]) -> Option<Sequence> {
        let body = self.body(nal, MAX_SPS_BYTES);
        match self {
            NalCodec::H264 => h264::parse_sps(&body),
            NalCodec::H265 => h265::parse_sps(&body),
        }
    }
}

/// The least that a decoder of a stream holds of it before decoding, and how fast it takes transport packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Capacity {
    pub bytes: usize,
    pub bit_rate: u64,
}

/// A sequence parameter set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sequence {
    pub id: u32,
    pub size: Size,
    /// `chroma_format_idc`.
    pub chroma_format: u32,
    pub depth: u8,
    pub interlaced: bool,
    pub rate: Option<Rate>,
    /// Profile, level, colorimetry and the like, under their names in SDP.
    pub parameters: Parameters,
    pub bit_rate: Option<HrdRate>,
    /// From the HRD: the size of its coded picture buffer.
    pub buffer_bits: u64,
    pub is_rgb: bool,
    pub slices: SliceSyntax,
}

/// The rate at which the hypothetical reference decoder (HRD) is fed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HrdRate {
    pub bits_a_second: u64,
    pub is_constant: bool,
}

/// What it takes to read picture order from slice headers, and timecode from SEI.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SliceSyntax {
    pub separate_planes: bool,
    pub frame_number_bits: usize,
    /// `None` where pictures are shown in decode order.
    pub order_bits: Option<usize>,
    /// Of the delays at the start of H.264's picture timing SEI; `None` if it has no timecode after them.
    pub delay_bits: Option<usize>,
}

/// The powers of two in which an HRD counts (E.2.2 of H.264, E.3.3 of H.265).
#[derive(Clone, Copy)]
struct HrdScale {
    rate: u32,
    size: u32,
}

impl HrdScale {
    fn read(bits: &mut BitReader) -> Option<HrdScale> {
        Some(HrdScale { rate: 6 + bits.read(4)?, size: 4 + bits.read(4)? })
    }
}

impl Sequence {
    pub fn sampling(&self) -> Sampling {
        match self.chroma_format {
            _ if self.is_rgb => Sampling::Rgb,
            0 => Sampling::Key,
            1 => Sampling::Yuv420,
            2 => Sampling::Yuv422,
            _ => Sampling::Yuv444,
        }
    }

    pub fn scan(&self) -> Scan {
        if self.interlaced { Scan::Interlaced } else { Scan::Progressive }
    }

    pub fn picture(&self, rate: Rate) -> VideoFormat {
        let Size { width, height } = self.size;
        VideoFormat { scan: self.scan(), ..VideoFormat::new(width, height, rate, self.sampling(), self.depth) }
    }

    fn fields(&self) -> u32 {
        if self.interlaced { 2 } else { 1 }
    }

    fn read_chroma_format(&mut self, bits: &mut BitReader) -> Option<()> {
        self.chroma_format = bits.golomb_up_to(FULL_CHROMA)?;
        self.slices.separate_planes = self.chroma_format == FULL_CHROMA && bits.flag()?;
        Some(())
    }

    /// Takes the cropping window off the size. It counts in chroma samples, and in rows of each field.
    fn crop(&mut self, bits: &mut BitReader) -> Option<()> {
        if !bits.flag()? {
            return Some(());
        }
        let (across, down) = self.sampling().chroma_step();
        let columns = (bits.golomb_up_to(MAX_CROP)? + bits.golomb_up_to(MAX_CROP)?) * across as u32;
        let rows = (bits.golomb_up_to(MAX_CROP)? + bits.golomb_up_to(MAX_CROP)?) * down as u32 * self.fields();
        let Size { width, height } = self.size;
        self.size = Size { width: width.checked_sub(columns)?, height: height.checked_sub(rows)? };
        Some(())
    }

    /// One buffer of an HRD, with `skipped` numbers before its constant rate flag. The first buffer is the one kept.
    fn read_hrd_buffer(&mut self, bits: &mut BitReader, scale: HrdScale, skipped: u32) -> Option<()> {
        let bits_a_second = (u64::from(bits.golomb()?) + 1) << scale.rate;
        let buffer_bits = (u64::from(bits.golomb()?) + 1) << scale.size;
        bits.skip_golombs(skipped)?;
        let is_constant = bits.flag()?;

        if self.bit_rate.is_none() {
            self.bit_rate = Some(HrdRate { bits_a_second, is_constant });
            self.buffer_bits = buffer_bits;
        }
        Some(())
    }

    /// `ticks_a_frame` of the VUI's clock make one frame.
    fn read_rate(&mut self, bits: &mut BitReader, ticks_a_frame: u32) -> Option<()> {
        let units_a_tick = u64::from(bits.read(32)?);
        let units_a_second = u64::from(bits.read(32)?);
        self.rate =
            Rate::new(units_a_second, units_a_tick * u64::from(ticks_a_frame)).filter(|rate| rate.is_grain_rate());
        Some(())
    }
}
