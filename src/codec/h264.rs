//! H.264 sequence parameter sets (Rec. ITU-T H.264, 7.3.2.1.1 and annex E).
//!
//! ```text
//! | profile (8) | constraints (8) | level (8) | id | high profiles: chroma, depth, scaling lists | frame number bits |
//! | picture order | references | size in macroblocks | frames only | cropping | VUI: ..., timing, HRD |
//! ```

use super::{FULL_CHROMA, HrdScale, Sequence, vui};
use crate::bits::BitReader;

/// Those whose sequences state their chroma format and depth.
const HIGH_PROFILES: [u32; 13] = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const MACROBLOCK: u32 = 16;
const MAX_MACROBLOCKS: u32 = 1024;

pub fn parse_sps(body: &[u8]) -> Option<Sequence> {
    let bits = &mut BitReader::new(body);
    let profile_level = bits.read(24)?;
    let mut sequence = Sequence { id: bits.golomb_up_to(31)?, chroma_format: 1, depth: 8, ..Sequence::default() };
    sequence.parameters.set("profile-level-id", format!("{profile_level:06X}"));
    if HIGH_PROFILES.contains(&(profile_level >> 16)) {
        read_sample_format(bits, &mut sequence)?;
    }

    sequence.slices.frame_number_bits = 4 + bits.golomb_up_to(12)? as usize;
    read_picture_order(bits, &mut sequence)?;
    bits.golomb()?; // max_num_ref_frames
    bits.skip(1)?; // gaps_in_frame_num_value_allowed_flag
    read_size(bits, &mut sequence)?;

    if bits.flag()? {
        // Cameras cut the VUI short, and what comes before the cut still holds.
        read_vui(bits, &mut sequence);
    }
    Some(sequence)
}

fn read_sample_format(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    sequence.read_chroma_format(bits)?;
    sequence.depth = 8 + bits.golomb_up_to(6)? as u8;
    bits.golomb()?; // bit_depth_chroma_minus8
    bits.skip(1)?; // qpprime_y_zero_transform_bypass_flag

    if bits.flag()? {
        let lists = if sequence.chroma_format == FULL_CHROMA { 12 } else { 8 };
        for list in 0..lists {
            skip_scaling_list(bits, if list < 6 { 4 * 4 } else { 8 * 8 })?;
        }
    }
    Some(())
}

/// 7.3.2.1.1.1: a scale of 0 ends the list.
fn skip_scaling_list(bits: &mut BitReader, size: usize) -> Option<()> {
    let mut scale = if bits.flag()? { 8 } else { 0 };
    for _ in 0..size {
        if scale != 0 {
            scale = (scale + bits.signed_golomb()?).rem_euclid(256);
        }
    }
    Some(())
}

fn read_picture_order(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    match bits.golomb_up_to(2)? {
        0 => sequence.slices.order_bits = Some(4 + bits.golomb_up_to(12)? as usize),
        1 => {
            bits.skip(1)?; // delta_pic_order_always_zero_flag
            bits.skip_golombs(2)?; // the offsets of a non-reference picture and of a bottom field
            let cycle = bits.golomb_up_to(255)?;
            bits.skip_golombs(cycle)?;
        }
        _ => {}
    }
    Some(())
}

fn read_size(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    sequence.size.width = MACROBLOCK * (bits.golomb_up_to(MAX_MACROBLOCKS - 1)? + 1);
    let field_height = MACROBLOCK * (bits.golomb_up_to(MAX_MACROBLOCKS - 1)? + 1);
    sequence.interlaced = !bits.flag()?;
    sequence.size.height = field_height * sequence.fields();
    if sequence.interlaced {
        bits.skip(1)?; // mb_adaptive_frame_field_flag
    }
    bits.skip(1)?; // direct_8x8_inference_flag
    sequence.crop(bits)
}

/// E.1.1.
fn read_vui(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    vui::read_start(bits, sequence)?;
    if bits.flag()? {
        // The clock counts fields.
        sequence.read_rate(bits, 2)?;
        bits.skip(1)?; // fixed_frame_rate_flag
    }

    let mut delay_bits = 0;
    for _nal_then_vcl in 0..2 {
        if bits.flag()? {
            delay_bits = read_hrd(bits, sequence)?;
        }
    }
    if delay_bits > 0 {
        bits.skip(1)?; // low_delay_hrd_flag
    }

    let has_picture_structure = bits.flag()?;
    sequence.slices.delay_bits = has_picture_structure.then_some(delay_bits);
    Some(())
}

/// E.1.2. Gives the bits of the two delays in each picture timing SEI.
fn read_hrd(bits: &mut BitReader, sequence: &mut Sequence) -> Option<usize> {
    let buffers = bits.golomb_up_to(31)? + 1;
    let scale = HrdScale::read(bits)?;
    for _ in 0..buffers {
        sequence.read_hrd_buffer(bits, scale, 0)?;
    }

    bits.skip(5)?; // initial_cpb_removal_delay_length_minus1
    let delay_bits = (bits.read(5)? + 1) + (bits.read(5)? + 1);
    bits.skip(5)?; // time_offset_length
    Some(delay_bits as usize)
}
