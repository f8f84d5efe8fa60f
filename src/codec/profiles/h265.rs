//! H.265's profiles, tiers and levels (annex A), in the parameters of RFC 7798.
//!
//! ```text
//! interop-constraints: | source flags (4) | at most 12, 10, 8 bits | at most 4:2:2, 4:2:0, monochrome | intra |
//!                      | one picture | lower bit rate | at most 14 bits | zeros (34) |
//! ```

use super::{ProfileLevel, level_name, number};
use crate::error::{Result, unsupported};
use crate::essence::Parameters;

const FLAGS_SHIFT: u32 = 36;
const LOWER_BIT_RATE: u64 = 1 << 35;
const AT_MOST_14_BITS: u64 = 1 << 34;
// Among a profile's flags.
const DEPTH_FLAGS: u8 = 0b1110_0000;
const CHROMA_FLAGS: u8 = 0b0001_1100;
const INTRA: u8 = 0b0000_0010;

// general_profile_idc.
const MAIN: u64 = 1;
const RANGE_EXTENSIONS: u8 = 4;
const HIGH_THROUGHPUT: [u8; 2] = [5, 11];

pub(super) struct Profile {
    pub name: &'static str,
    idc: u8,
    /// The eight constraint flags after the source flags that it needs.
    flags: u8,
}

const fn profile(name: &'static str, idc: u8, flags: u8) -> Profile {
    Profile { name, idc, flags }
}

pub(super) const PROFILES: [Profile; 36] = [
    profile("Main", 1, 0),
    profile("Main10", 2, 0),
    profile("Main10StillPicture", 2, 0b0000_0001),
    profile("MainStillPicture", 3, 0),
    profile("Monochrome", 4, 0b1111_1100),
    profile("Monochrome10", 4, 0b1101_1100),
    profile("Monochrome12", 4, 0b1001_1100),
    profile("Monochrome16", 4, 0b0001_1100),
    profile("Main12", 4, 0b1001_1000),
    profile("Main10-422", 4, 0b1101_0000),
    profile("Main12-422", 4, 0b1001_0000),
    profile("Main-444", 4, 0b1110_0000),
    profile("Main10-444", 4, 0b1100_0000),
    profile("Main12-444", 4, 0b1000_0000),
    profile("MainIntra", 4, 0b1111_1010),
    profile("Main10Intra", 4, 0b1101_1010),
    profile("Main12Intra", 4, 0b1001_1010),
    profile("Main10Intra-422", 4, 0b1101_0010),
    profile("Main12Intra-422", 4, 0b1001_0010),
    profile("MainIntra-444", 4, 0b1110_0010),
    profile("Main10Intra-444", 4, 0b1100_0010),
    profile("Main12Intra-444", 4, 0b1000_0010),
    profile("Main16Intra-444", 4, 0b0000_0010),
    profile("MainStillPicture-444", 4, 0b1110_0011),
    profile("Main16StillPicture-444", 4, 0b0000_0011),
    profile("HighThroughput-444", 5, 0b1110_0000),
    profile("HighThroughput10-444", 5, 0b1100_0000),
    profile("HighThroughput14-444", 5, 0),
    profile("HighThroughput16Intra-444", 5, 0b0000_0010),
    profile("ScreenExtendedMain", 9, 0b1111_1000),
    profile("ScreenExtendedMain10", 9, 0b1101_1000),
    profile("ScreenExtendedMain-444", 9, 0b1110_0000),
    profile("ScreenExtendedMain10-444", 9, 0b1100_0000),
    profile("ScreenExtendedHighThroughput-444", 11, 0b1110_0000),
    profile("ScreenExtendedHighThroughput10-444", 11, 0b1100_0000),
    profile("ScreenExtendedHighThroughput14-444", 11, 0),
];

pub(super) const TIERS: [&str; 2] = ["Main", "High"];
/// general_level_idc, which is 30 times the level, and MaxBR in each tier.
pub(super) const LEVELS: [(u8, [u64; 2]); 14] = [
    (30, [128; 2]),
    (60, [1500; 2]),
    (63, [3000; 2]),
    (90, [6000; 2]),
    (93, [10_000; 2]),
    (120, [12_000, 30_000]),
    (123, [20_000, 50_000]),
    (150, [25_000, 100_000]),
    (153, [40_000, 160_000]),
    (156, [60_000, 240_000]),
    (180, [60_000, 240_000]),
    (183, [120_000, 480_000]),
    (186, [240_000, 800_000]),
    (255, [0; 2]),
];
const LEVEL_1: u8 = 30;
const LEVEL_3_1: u64 = 93;
/// MaxCPB, which at the other levels is a second of MaxBR.
const LEVEL_1_BUFFER: u64 = 350;

impl Profile {
    fn is_intra(&self) -> bool {
        self.flags & INTRA != 0
    }

    /// CpbVclFactor: in thousandths, its bits a pixel over those of 8-bit 4:2:0.
    fn format_factor(&self, deepest: u64) -> u64 {
        // Each flag that is set takes the limit one step down.
        let depth = match (self.flags & DEPTH_FLAGS).count_ones() {
            0 => deepest,
            1 => 12,
            2 => 10,
            _ => 8,
        };
        // Twice the samples a pixel of 4:4:4, 4:2:2, 4:2:0 and monochrome.
        let half_samples = match (self.flags & CHROMA_FLAGS).count_ones() {
            0 => 6,
            1 => 4,
            2 => 3,
            _ => 2,
        };

        let is_like_main = self.idc < RANGE_EXTENSIONS || (half_samples == 3 && depth <= 10);
        if is_like_main { 1000 } else { (half_samples * depth * 1000 + 12) / 24 }
    }

    /// CpbVclFactor times HbrFactor.
    fn rate_factor(&self, has_lower_bit_rate: bool) -> u64 {
        let doubled = if has_lower_bit_rate { 1 } else { 2 };
        if self.idc < RANGE_EXTENSIONS {
            1000
        } else if !HIGH_THROUGHPUT.contains(&self.idc) {
            self.format_factor(16) * doubled
        } else if self.is_intra() {
            self.format_factor(16) * 12 * doubled
        } else {
            self.format_factor(14) * 6
        }
    }
}

pub(super) fn tier_and_level_name(tier: &str, level_idc: u8) -> String {
    format!("{tier}-{}", level_name(level_idc / 3))
}

pub(super) fn from_parameters(parameters: &Parameters) -> Result<ProfileLevel> {
    let idc = number(parameters, "profile-id", 10, 1..=2)?.unwrap_or(MAIN) as u8;
    let level_idc = number(parameters, "level-id", 10, 1..=3)?.unwrap_or(LEVEL_3_1);
    let tier = number(parameters, "tier-flag", 2, 1..=1)?.unwrap_or(0) as usize;
    let constraints = number(parameters, "interop-constraints", 16, 12..=12)?.unwrap_or(0);

    // Encoders may set more flags than a profile needs: the tightest profile that they satisfy is theirs.
    let flags = (constraints >> FLAGS_SHIFT) as u8;
    let satisfied = PROFILES.iter().filter(|profile| profile.idc == idc && flags & profile.flags == profile.flags);
    let profile = satisfied.max_by_key(|profile| (profile.flags.count_ones(), profile.flags));
    let level = LEVELS.into_iter().find(|&(own, _)| u64::from(own) == level_idc);
    let Some((profile, (level_idc, rates))) = profile.zip(level) else {
        return Err(unsupported!(
            "profile-id {idc} with those interop-constraints and level-id {level_idc} has no name in BCP-006-03"
        ));
    };

    let buffer = if level_idc == LEVEL_1 { LEVEL_1_BUFFER } else { rates[tier] };
    Ok(ProfileLevel {
        profile: profile.name,
        level: tier_and_level_name(TIERS[tier], level_idc),
        max_bit_rate: rates[tier] * profile.rate_factor(constraints & LOWER_BIT_RATE != 0) / 1000,
        // The buffer grows with the format, and not with HbrFactor.
        buffer: buffer * profile.format_factor(16) / 1000,
    })
}

/// `None` if either name is unknown.
pub(super) fn set_parameters(profile: &str, level: &str, parameters: &mut Parameters) -> Option<()> {
    let profile = PROFILES.iter().find(|known| known.name == profile)?;
    let tier = TIERS.iter().position(|tier| level.starts_with(tier))?;
    let (level_idc, _) = LEVELS.into_iter().find(|&(idc, _)| tier_and_level_name(TIERS[tier], idc) == level)?;

    let mut constraints = u64::from(profile.flags) << FLAGS_SHIFT;
    if profile.idc >= RANGE_EXTENSIONS {
        constraints |= LOWER_BIT_RATE;
    }
    if profile.idc > RANGE_EXTENSIONS && !profile.is_intra() {
        constraints |= AT_MOST_14_BITS;
    }

    parameters.set("profile-id", profile.idc);
    parameters.set("tier-flag", tier);
    parameters.set("level-id", level_idc);
    parameters.set("profile-compatibility-indicator", format!("{:08X}", 1u32 << (31 - profile.idc)));
    parameters.set("interop-constraints", format!("{constraints:012X}"));
    Some(())
}
