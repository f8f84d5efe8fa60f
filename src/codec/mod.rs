//! The headers of compressed video: enough to describe and time it, never to decode it.

pub mod annexb;
mod colour;
pub mod h264;
pub mod h265;
pub mod jpegxs;
pub mod mpeg2;
pub mod order;
pub mod profiles;
mod sei;
pub mod tracker;
mod vui;

use crate::essence::{Parameters, Sampling, Scan, VideoFormat};
use crate::time::Rate;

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
        if self == NalCodec::H264 { "video/H264" } else { "video/H265" }
    }

    /// An access unit delimiter that allows every kind of slice, behind its start code.
    pub fn delimiter(self) -> &'static [u8] {
        if self == NalCodec::H264 { &[0, 0, 0, 1, 0x09, 0xF0] } else { &[0, 0, 0, 1, 0x46, 0x01, 0x50] }
    }

    pub fn of_encoding(encoding: &str) -> Option<NalCodec> {
        match encoding.trim_start_matches("video/") {
            "H264" => Some(NalCodec::H264),
            "H265" => Some(NalCodec::H265),
            _ => None,
        }
    }

    pub fn header_bytes(self) -> usize {
        if self == NalCodec::H264 { 1 } else { 2 }
    }

    pub fn nal_type(self, first_byte: u8) -> u8 {
        if self == NalCodec::H264 { first_byte & 0x1F } else { first_byte >> 1 & 0x3F }
    }

    pub fn kind(self, nal: &[u8]) -> NalKind {
        use NalCodec::*;
        match (self, nal.first().map_or(0xFF, |&first| self.nal_type(first))) {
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
        let (mut zeros, escaped) = (0, nal.get(self.header_bytes()..).unwrap_or_default());
        let is_data = |byte: &u8| {
            let is_escape = zeros >= 2 && *byte == 3;
            zeros = if *byte == 0 { zeros + 1 } else { 0 };
            !is_escape
        };
        escaped.iter().copied().filter(is_data).take(most).collect()
    }

    pub fn parse_sps(self, nal: &[u8]) -> Option<Sequence> {
        let body = self.body(nal, 1 << 16);
        if self == NalCodec::H264 { h264::parse_sps(&body) } else { h265::parse_sps(&body) }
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
    pub size: (u32, u32),
    pub chroma_format: u32,
    pub depth: u8,
    pub interlaced: bool,
    pub rate: Option<Rate>,
    /// Profile, level, colorimetry and the like, under their names in SDP.
    pub parameters: Parameters,
    /// From the HRD: bits a second, and whether they are constant.
    pub bit_rate: Option<(u64, bool)>,
    /// From the HRD: the size of its coded picture buffer.
    pub buffer_bits: u64,
    pub is_rgb: bool,
    pub slices: SliceSyntax,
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
    pub time_offset_bits: usize,
}

impl Sequence {
    pub fn sampling(&self) -> Sampling {
        if self.is_rgb {
            Sampling::Rgb
        } else {
            [Sampling::Key, Sampling::Yuv420, Sampling::Yuv422, Sampling::Yuv444][self.chroma_format as usize]
        }
    }

    pub fn scan(&self) -> Scan {
        if self.interlaced { Scan::Interlaced } else { Scan::Progressive }
    }

    pub fn picture(&self, rate: Rate) -> VideoFormat {
        VideoFormat {
            scan: self.scan(),
            ..VideoFormat::new(self.size.0, self.size.1, rate, self.sampling(), self.depth)
        }
    }

    /// Takes the cropping window, in chroma samples, off the size.
    fn crop(&mut self, bits: &mut crate::bits::BitReader, rows_a_unit: u32) -> Option<()> {
        if bits.flag()? {
            let (across, down) = self.sampling().chroma_step();
            let mut edges = || Some(bits.golomb_up_to(1 << 14)? + bits.golomb_up_to(1 << 14)?);
            let (sides, ends) = (edges()? * across as u32, edges()? * down as u32 * rows_a_unit);
            self.size = (self.size.0.checked_sub(sides)?, self.size.1.checked_sub(ends)?);
        }
        Some(())
    }
}
