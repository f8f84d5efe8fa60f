//! H.264's profiles and levels (annex A), in the `profile-level-id` of RFC 6184.
//!
//! ```text
//! | profile_idc (8) | constraint flags (8) | level_idc (8) |
//! ```

use super::{ProfileLevel, level_name, number};
use crate::error::{Result, unsupported};
use crate::essence::Parameters;

pub(super) struct Profile {
    pub name: &'static str,
    idc: u8,
    /// The constraint flags that it needs.
    flags: u8,
    /// In thousandths, on a level's bit rate and buffer.
    factor: u64,
}

const fn profile(name: &'static str, idc: u8, flags: u8, factor: u64) -> Profile {
    Profile { name, idc, flags, factor }
}

/// The first match wins.
pub(super) const PROFILES: [Profile; 18] = [
    profile("BaselineConstrained", 66, 0x40, 1000),
    profile("BaselineConstrained", 77, 0x80, 1000),
    profile("BaselineConstrained", 88, 0xC0, 1000),
    profile("Baseline", 66, 0, 1000),
    profile("Baseline", 88, 0x80, 1000),
    profile("Main", 77, 0, 1000),
    profile("Extended", 88, 0, 1000),
    profile("HighConstrained", 100, 0x0C, 1250),
    profile("HighProgressive", 100, 0x08, 1250),
    profile("High", 100, 0, 1250),
    profile("High10Intra", 110, 0x10, 3000),
    profile("High10Progressive", 110, 0x08, 3000),
    profile("High10", 110, 0, 3000),
    profile("HighIntra-422", 122, 0x10, 4000),
    profile("High-422", 122, 0, 4000),
    profile("HighIntra-444", 244, 0x10, 4000),
    profile("HighPredictive-444", 244, 0, 4000),
    profile("CAVLCIntra-444", 44, 0, 4000),
];

pub(super) struct Level {
    pub idc: u8,
    /// MaxBR and MaxCPB.
    kilobits_a_second: u64,
    buffer_kilobits: u64,
}

const fn level(idc: u8, kilobits_a_second: u64, buffer_kilobits: u64) -> Level {
    Level { idc, kilobits_a_second, buffer_kilobits }
}

pub(super) const LEVELS: [Level; 20] = [
    level(10, 64, 175),
    level(9, 128, 350),
    level(11, 192, 500),
    level(12, 384, 1000),
    level(13, 768, 2000),
    level(20, 2000, 2000),
    level(21, 4000, 4000),
    level(22, 4000, 4000),
    level(30, 10_000, 10_000),
    level(31, 14_000, 14_000),
    level(32, 20_000, 20_000),
    level(40, 20_000, 25_000),
    level(41, 50_000, 62_500),
    level(42, 50_000, 62_500),
    level(50, 135_000, 135_000),
    level(51, 240_000, 240_000),
    level(52, 240_000, 240_000),
    level(60, 240_000, 240_000),
    level(61, 480_000, 480_000),
    level(62, 800_000, 800_000),
];

/// Baseline at level 1.
const DEFAULT_ID: u64 = 0x42_000A;
/// Baseline, Main and Extended write level 1b as level 1.1 with a constraint flag.
const FLAGGING_PROFILES: [u8; 3] = [66, 77, 88];
const LEVEL_1B_FLAG: u8 = 0x10;
const LEVEL_1B: u8 = 9;
const LEVEL_1_1: u8 = 11;

pub(super) fn from_parameters(parameters: &Parameters) -> Result<ProfileLevel> {
    let id = number(parameters, "profile-level-id", 16, 6..=6)?.unwrap_or(DEFAULT_ID);
    let [.., idc, flags, mut level_idc] = id.to_be_bytes();
    if level_idc == LEVEL_1_1 && flags & LEVEL_1B_FLAG != 0 && FLAGGING_PROFILES.contains(&idc) {
        level_idc = LEVEL_1B;
    }

    let profile = PROFILES.iter().find(|profile| profile.idc == idc && flags & profile.flags == profile.flags);
    let level = LEVELS.iter().find(|level| level.idc == level_idc);
    let Some((profile, level)) = profile.zip(level) else {
        return Err(unsupported!("profile_idc {idc} with level_idc {level_idc} has no name in BCP-006-02"));
    };
    Ok(ProfileLevel {
        profile: profile.name,
        level: level_name(level_idc),
        max_bit_rate: level.kilobits_a_second * profile.factor / 1000,
        buffer: level.buffer_kilobits * profile.factor / 1000,
    })
}

/// `None` if either name is unknown.
pub(super) fn set_parameters(profile: &str, level: &str, parameters: &mut Parameters) -> Option<()> {
    let Profile { idc, mut flags, .. } = *PROFILES.iter().find(|known| known.name == profile)?;
    let mut level_idc = LEVELS.iter().find(|known| level_name(known.idc) == level)?.idc;
    if level_idc == LEVEL_1B && FLAGGING_PROFILES.contains(&idc) {
        flags |= LEVEL_1B_FLAG;
        level_idc = LEVEL_1_1;
    }
    parameters.set("profile-level-id", format!("{idc:02X}{flags:02X}{level_idc:02X}"));
    Some(())
}
