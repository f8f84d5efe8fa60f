//! H.265 sequence parameter sets (Rec. ITU-T H.265, 7.3.2.2 and annex E).

use super::{Sequence, vui};
use crate::bits::BitReader;
use crate::time::Rate;

pub fn parse_sps(body: &[u8]) -> Option<Sequence> {
    let bits = &mut BitReader::new(body);
    let (sub_layers, mut sequence) = (bits.read(8)? >> 1 & 7, Sequence::default());
    read_profile(bits, sub_layers, &mut sequence)?;
    (sequence.id, sequence.chroma_format) = (bits.golomb_up_to(15)?, bits.golomb_up_to(3)?);
    sequence.slices.separate_planes = sequence.chroma_format == 3 && bits.flag()?;
    sequence.size = (bits.golomb_up_to(1 << 15)?, bits.golomb_up_to(1 << 15)?);
    sequence.crop(bits, 1)?;
    sequence.depth = 8 + bits.golomb_up_to(8)? as u8;
    bits.golomb()?;
    let order_bits = 4 + bits.golomb_up_to(12)? as usize;
    sequence.slices.order_bits = Some(order_bits);
    // Cameras cut the rest short, and what comes before the cut still holds.
    if skip_to_vui(bits, sub_layers, order_bits) == Some(true) {
        read_vui(bits, &mut sequence);
    }
    Some(sequence)
}

fn read_profile(bits: &mut BitReader, sub_layers: u32, sequence: &mut Sequence) -> Option<()> {
    let (space, tier, profile, compatibility) = (bits.read(2)?, bits.read(1)?, bits.read(5)?, bits.read(32)?);
    let constraints = (bits.read(24)? as u64) << 24 | bits.read(24)? as u64;
    let parameters = &mut sequence.parameters;
    parameters.set("profile-space", space);
    parameters.set("profile-id", profile);
    parameters.set("tier-flag", tier);
    parameters.set("level-id", bits.read(8)?);
    parameters.set("profile-compatibility-indicator", format!("{compatibility:08X}"));
    parameters.set("interop-constraints", format!("{constraints:012X}"));
    let present = if sub_layers > 0 { bits.read(16)? } else { 0 };
    (0..sub_layers)
        .map(|layer| present >> (14 - 2 * layer))
        .try_for_each(|flags| bits.skip((88 * (flags >> 1 & 1) + 8 * (flags & 1)) as usize))
}

fn skip_to_vui(bits: &mut BitReader, sub_layers: u32, order_bits: usize) -> Option<bool> {
    let layers = if bits.flag()? { sub_layers + 1 } else { 1 };
    bits.skip_golombs(3 * layers + 6)?;
    if bits.flag()? && bits.flag()? {
        for (size, lists) in [6, 6, 6, 2].into_iter().enumerate() {
            for _ in 0..lists {
                let is_explicit = bits.flag()?;
                bits.skip_golombs(if is_explicit { [16, 64, 65, 65][size] } else { 1 })?;
            }
        }
    }
    bits.skip(2)?;
    if bits.flag()? {
        bits.skip(8)?;
        bits.skip_golombs(2)?;
        bits.skip(1)?;
    }
    let mut pictures = 0;
    for set in 0..bits.golomb_up_to(64)? {
        pictures = if set > 0 && bits.flag()? {
            bits.skip(1)?;
            bits.golomb()?;
            (0..=pictures).try_fold(0, |kept, _| Some(kept + (bits.flag()? || bits.flag()?) as u32))?
        } else {
            let count = bits.golomb_up_to(16)? + bits.golomb_up_to(16)?;
            (0..count).try_for_each(|_| bits.golomb().and_then(|_| bits.skip(1)))?;
            count
        };
    }
    if bits.flag()? {
        let long_term = bits.golomb_up_to(32)? as usize;
        bits.skip(long_term * (order_bits + 1))?;
    }
    bits.skip(2)?;
    bits.flag()
}

fn read_vui(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    vui::read_start(bits, sequence)?;
    // Each picture is then one field.
    sequence.interlaced = bits.read(3)? & 2 != 0;
    let fields = 1 + sequence.interlaced as u32;
    sequence.size.1 *= fields;
    if bits.flag()? {
        bits.skip_golombs(4)?;
    }
    bits.flag().filter(|&has_timing| has_timing)?;
    let (tick, scale) = (bits.read(32)?, bits.read(32)?);
    sequence.rate = Rate::new(scale.into(), tick as u64 * fields as u64).filter(|rate| rate.is_grain_rate());
    if bits.flag()? {
        bits.golomb()?;
    }
    (bits.flag()? && bits.read(2)? != 0).then_some(())?;
    let has_sub_pictures = bits.flag()?;
    bits.skip(19 * has_sub_pictures as usize)?;
    let (scale, size_scale) = (bits.read(4)?, bits.read(4)?);
    bits.skip(15 + 4 * has_sub_pictures as usize)?;
    let is_fixed = bits.flag()? || bits.flag()?;
    let is_low_delay = if is_fixed { bits.golomb().map(|_| false)? } else { bits.flag()? };
    bits.skip_golombs(!is_low_delay as u32)?;
    let rate = bits.golomb()? as u64 + 1;
    sequence.buffer_bits = (bits.golomb()? as u64 + 1) << (4 + size_scale);
    bits.skip_golombs(2 * has_sub_pictures as u32)?;
    sequence.bit_rate = Some((rate << (6 + scale), bits.flag()?));
    Some(())
}
