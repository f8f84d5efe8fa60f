//! H.264 sequence parameter sets (Rec. ITU-T H.264, 7.3.2.1.1 and annex E).

use super::{Sequence, vui};
use crate::bits::BitReader;
use crate::time::Rate;

pub fn parse_sps(body: &[u8]) -> Option<Sequence> {
    let bits = &mut BitReader::new(body);
    let profile_level = bits.read(24)?;
    let mut sequence = Sequence { id: bits.golomb_up_to(31)?, chroma_format: 1, depth: 8, ..Sequence::default() };
    sequence.parameters.set("profile-level-id", format!("{profile_level:06X}"));
    if matches!(profile_level >> 16, 44 | 83 | 86 | 100 | 110 | 118 | 122 | 128 | 134 | 135 | 138 | 139 | 244) {
        sequence.chroma_format = bits.golomb_up_to(3)?;
        sequence.slices.separate_planes = sequence.chroma_format == 3 && bits.flag()?;
        sequence.depth = 8 + bits.golomb_up_to(6)? as u8;
        bits.golomb()?;
        bits.skip(1)?;
        if bits.flag()? {
            (0..if sequence.chroma_format == 3 { 12 } else { 8 })
                .try_for_each(|list| skip_scaling_list(bits, if list < 6 { 16 } else { 64 }))?;
        }
    }
    sequence.slices.frame_number_bits = 4 + bits.golomb_up_to(12)? as usize;
    match bits.golomb_up_to(2)? {
        0 => sequence.slices.order_bits = Some(4 + bits.golomb_up_to(12)? as usize),
        1 => {
            bits.skip(1)?;
            bits.skip_golombs(2)?;
            let cycle = bits.golomb_up_to(255)?;
            bits.skip_golombs(cycle)?;
        }
        _ => {}
    }
    bits.golomb()?;
    bits.skip(1)?;
    let (across, down) = (bits.golomb_up_to(1023)? + 1, bits.golomb_up_to(1023)? + 1);
    sequence.interlaced = !bits.flag()?;
    let fields = 1 + sequence.interlaced as u32;
    sequence.size = (across * 16, down * 16 * fields);
    bits.skip(fields as usize)?;
    sequence.crop(bits, fields)?;
    if bits.flag()? {
        // Cameras cut the VUI short, and what comes before the cut still holds.
        read_vui(bits, &mut sequence);
    }
    Some(sequence)
}

fn skip_scaling_list(bits: &mut BitReader, size: usize) -> Option<()> {
    let mut scale = if bits.flag()? { 8 } else { 0 };
    for _ in 0..size {
        if scale != 0 {
            scale = (scale + bits.signed_golomb()?).rem_euclid(256);
        }
    }
    Some(())
}

fn read_vui(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    vui::read_start(bits, sequence)?;
    if bits.flag()? {
        let (tick, scale) = (bits.read(32)?, bits.read(32)?);
        sequence.rate = Rate::new(scale.into(), 2 * tick as u64).filter(|rate| rate.is_grain_rate());
        bits.skip(1)?;
    }
    let mut delay_bits = 0;
    sequence.slices.time_offset_bits = 24;
    for _nal_then_vcl in 0..2 {
        if bits.flag()? {
            let (buffers, scale, size_scale) = (bits.golomb_up_to(31)? + 1, bits.read(4)?, bits.read(4)?);
            for _ in 0..buffers {
                let (rate, size, constant) = (bits.golomb()? as u64 + 1, bits.golomb()? as u64 + 1, bits.flag()?);
                if sequence.bit_rate.is_none() {
                    sequence.buffer_bits = size << (4 + size_scale);
                }
                sequence.bit_rate = sequence.bit_rate.or(Some((rate << (6 + scale), constant)));
            }
            bits.skip(5)?;
            delay_bits = (bits.read(5)? + bits.read(5)? + 2) as usize;
            sequence.slices.time_offset_bits = bits.read(5)? as usize;
        }
    }
    bits.skip((delay_bits > 0).into())?;
    sequence.slices.delay_bits = bits.flag()?.then_some(delay_bits);
    Some(())
}
