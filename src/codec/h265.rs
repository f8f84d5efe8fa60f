//! H.265 sequence parameter sets (Rec. ITU-T H.265, 7.3.2.2 and annex E).
//!
//! ```text
//! | VPS (4) | sub-layers less one (3) | nested | profile, tier, level | id | chroma | size | cropping | depth |
//! | picture order bits | coding tools and reference picture sets | VUI: ..., fields, timing, HRD |
//! ```

use super::{HrdScale, Sequence, vui};
use crate::bits::BitReader;

const MAX_SIZE: u32 = 1 << 15;
const SUB_LAYER_PROFILE_BITS: usize = 88;
const SUB_LAYER_LEVEL_BITS: usize = 8;
/// For each size of block: how many scaling lists there are, and the numbers in each.
const SCALING_LISTS: [(usize, u32); 4] = [(6, 16), (6, 64), (6, 65), (2, 65)];

pub fn parse_sps(body: &[u8]) -> Option<Sequence> {
    let bits = &mut BitReader::new(body);
    let mut sequence = Sequence::default();
    bits.skip(4)?; // sps_video_parameter_set_id
    let higher_sub_layers = bits.read(3)?;
    bits.skip(1)?; // sps_temporal_id_nesting_flag
    read_profile(bits, &mut sequence)?;
    skip_sub_layer_profiles(bits, higher_sub_layers)?;

    sequence.id = bits.golomb_up_to(15)?;
    sequence.read_chroma_format(bits)?;
    sequence.size.width = bits.golomb_up_to(MAX_SIZE)?;
    sequence.size.height = bits.golomb_up_to(MAX_SIZE)?;
    sequence.crop(bits)?;
    sequence.depth = 8 + bits.golomb_up_to(8)? as u8;
    bits.golomb()?; // bit_depth_chroma_minus8
    let order_bits = 4 + bits.golomb_up_to(12)? as usize;
    sequence.slices.order_bits = Some(order_bits);

    // Cameras cut the rest short, and what comes before the cut still holds.
    if skip_to_vui(bits, higher_sub_layers, order_bits).is_some() && bits.flag() == Some(true) {
        read_vui(bits, &mut sequence);
    }
    Some(sequence)
}

/// 7.3.3, under the names of RFC 7798.
fn read_profile(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    let space = bits.read(2)?;
    let tier = bits.read(1)?;
    let profile = bits.read(5)?;
    let compatibility = bits.read(32)?;
    let constraints = u64::from(bits.read(24)?) << 24 | u64::from(bits.read(24)?);
    let level = bits.read(8)?;

    let parameters = &mut sequence.parameters;
    parameters.set("profile-space", space);
    parameters.set("profile-id", profile);
    parameters.set("tier-flag", tier);
    parameters.set("level-id", level);
    parameters.set("profile-compatibility-indicator", format!("{compatibility:08X}"));
    parameters.set("interop-constraints", format!("{constraints:012X}"));
    Some(())
}

/// Two flags for each of eight sub-layers come first, and then what they announce.
fn skip_sub_layer_profiles(bits: &mut BitReader, count: u32) -> Option<()> {
    if count == 0 {
        return Some(());
    }
    let mut announced = 0;
    for _ in 0..count {
        announced += bits.read(1)? as usize * SUB_LAYER_PROFILE_BITS;
        announced += bits.read(1)? as usize * SUB_LAYER_LEVEL_BITS;
    }
    bits.skip(2 * (8 - count as usize) + announced)
}

fn skip_to_vui(bits: &mut BitReader, higher_sub_layers: u32, order_bits: usize) -> Option<()> {
    let described_layers = if bits.flag()? { higher_sub_layers + 1 } else { 1 };
    bits.skip_golombs(3 * described_layers)?; // buffering, reordering and latency
    bits.skip_golombs(6)?; // the sizes of blocks and the depths of transforms
    if bits.flag()? && bits.flag()? {
        skip_scaling_lists(bits)?;
    }
    bits.skip(2)?; // amp_enabled_flag, sample_adaptive_offset_enabled_flag

    let has_pcm = bits.flag()?;
    if has_pcm {
        bits.skip(8)?;
        bits.skip_golombs(2)?;
        bits.skip(1)?;
    }

    skip_short_term_sets(bits)?;
    if bits.flag()? {
        let long_term_pictures = bits.golomb_up_to(32)? as usize;
        bits.skip(long_term_pictures * (order_bits + 1))?;
    }
    bits.skip(2) // sps_temporal_mvp_enabled_flag, strong_intra_smoothing_enabled_flag
}

/// 7.3.4: each list is spelled out, or names another.
fn skip_scaling_lists(bits: &mut BitReader) -> Option<()> {
    for (lists, numbers) in SCALING_LISTS {
        for _ in 0..lists {
            let is_spelled_out = bits.flag()?;
            bits.skip_golombs(if is_spelled_out { numbers } else { 1 })?;
        }
    }
    Some(())
}

/// 7.3.7: each set of reference pictures is spelled out, or says which it keeps of the one before.
fn skip_short_term_sets(bits: &mut BitReader) -> Option<()> {
    let mut pictures = 0;
    for set in 0..bits.golomb_up_to(64)? {
        if set > 0 && bits.flag()? {
            bits.skip(1)?; // delta_rps_sign
            bits.golomb()?; // abs_delta_rps_minus1
            let mut kept = 0;
            for _ in 0..=pictures {
                kept += u32::from(bits.flag()? || bits.flag()?);
            }
            pictures = kept;
        } else {
            pictures = bits.golomb_up_to(16)? + bits.golomb_up_to(16)?;
            for _ in 0..pictures {
                bits.golomb()?;
                bits.skip(1)?;
            }
        }
    }
    Some(())
}

/// E.2.1.
fn read_vui(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    vui::read_start(bits, sequence)?;
    bits.skip(1)?; // neutral_chroma_indication_flag
    // Each picture is then one field.
    sequence.interlaced = bits.flag()?;
    sequence.size.height *= sequence.fields();
    bits.skip(1)?; // frame_field_info_present_flag
    if bits.flag()? {
        bits.skip_golombs(4)?; // the default display window
    }

    let has_timing = bits.flag()?;
    if has_timing {
        sequence.read_rate(bits, sequence.fields())?;
        if bits.flag()? {
            bits.golomb()?; // vui_num_ticks_poc_diff_one_minus1
        }
        if bits.flag()? {
            read_hrd(bits, sequence)?;
        }
    }
    Some(())
}

/// E.2.2, up to the first buffer of the lowest sub-layer.
fn read_hrd(bits: &mut BitReader, sequence: &mut Sequence) -> Option<()> {
    let has_nal_or_vcl_hrd = bits.read(2)? != 0;
    if !has_nal_or_vcl_hrd {
        return Some(());
    }
    let has_sub_pictures = bits.flag()?;
    if has_sub_pictures {
        bits.skip(19)?;
    }
    let scale = HrdScale::read(bits)?;
    if has_sub_pictures {
        bits.skip(4)?; // cpb_size_du_scale
    }
    bits.skip(15)?; // the lengths of three delays

    let has_fixed_rate = bits.flag()? || bits.flag()?;
    if has_fixed_rate {
        bits.golomb()?; // elemental_duration_in_tc_minus1
    }
    let is_low_delay = !has_fixed_rate && bits.flag()?;
    if !is_low_delay {
        bits.golomb()?; // cpb_cnt_minus1
    }
    sequence.read_hrd_buffer(bits, scale, if has_sub_pictures { 2 } else { 0 })
}
