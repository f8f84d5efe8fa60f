//! H.264 and H.265 profiles and levels, between SDP's numbers and the names of BCP-006-02 and BCP-006-03.

use super::{Capacity, NalCodec, Sequence};
use crate::error::{Result, invalid, unsupported};
use crate::essence::Parameters;
use crate::text::excerpt;

/// Name, profile_idc, the constraint flags that it needs, and its factor on a level's bit rate. The first match wins.
const H264_PROFILES: [(&str, u8, u8, u64); 18] = [
    ("BaselineConstrained", 66, 0x40, 1000),
    ("BaselineConstrained", 77, 0x80, 1000),
    ("BaselineConstrained", 88, 0xC0, 1000),
    ("Baseline", 66, 0, 1000),
    ("Baseline", 88, 0x80, 1000),
    ("Main", 77, 0, 1000),
    ("Extended", 88, 0, 1000),
    ("HighConstrained", 100, 0x0C, 1250),
    ("HighProgressive", 100, 0x08, 1250),
    ("High", 100, 0, 1250),
    ("High10Intra", 110, 0x10, 3000),
    ("High10Progressive", 110, 0x08, 3000),
    ("High10", 110, 0, 3000),
    ("HighIntra-422", 122, 0x10, 4000),
    ("High-422", 122, 0, 4000),
    ("HighIntra-444", 244, 0x10, 4000),
    ("HighPredictive-444", 244, 0, 4000),
    ("CAVLCIntra-444", 44, 0, 4000),
];

/// level_idc, with 9 for level 1b, and MaxBR.
const H264_LEVELS: [(u8, u64); 20] = [
    (10, 64),
    (9, 128),
    (11, 192),
    (12, 384),
    (13, 768),
    (20, 2000),
    (21, 4000),
    (22, 4000),
    (30, 10_000),
    (31, 14_000),
    (32, 20_000),
    (40, 20_000),
    (41, 50_000),
    (42, 50_000),
    (50, 135_000),
    (51, 240_000),
    (52, 240_000),
    (60, 240_000),
    (61, 480_000),
    (62, 800_000),
];

/// Name, general_profile_idc, and its constraint flags in the order of the bitstream: at most 12, 10 and 8 bits; at
/// most 4:2:2, 4:2:0 and monochrome; intra; one picture.
const H265_PROFILES: [(&str, u8, u8); 36] = [
    ("Main", 1, 0),
    ("Main10", 2, 0),
    ("Main10StillPicture", 2, 0b0000_0001),
    ("MainStillPicture", 3, 0),
    ("Monochrome", 4, 0b1111_1100),
    ("Monochrome10", 4, 0b1101_1100),
    ("Monochrome12", 4, 0b1001_1100),
    ("Monochrome16", 4, 0b0001_1100),
    ("Main12", 4, 0b1001_1000),
    ("Main10-422", 4, 0b1101_0000),
    ("Main12-422", 4, 0b1001_0000),
    ("Main-444", 4, 0b1110_0000),
    ("Main10-444", 4, 0b1100_0000),
    ("Main12-444", 4, 0b1000_0000),
    ("MainIntra", 4, 0b1111_1010),
    ("Main10Intra", 4, 0b1101_1010),
    ("Main12Intra", 4, 0b1001_1010),
    ("Main10Intra-422", 4, 0b1101_0010),
    ("Main12Intra-422", 4, 0b1001_0010),
    ("MainIntra-444", 4, 0b1110_0010),
    ("Main10Intra-444", 4, 0b1100_0010),
    ("Main12Intra-444", 4, 0b1000_0010),
    ("Main16Intra-444", 4, 0b0000_0010),
    ("MainStillPicture-444", 4, 0b1110_0011),
    ("Main16StillPicture-444", 4, 0b0000_0011),
    ("HighThroughput-444", 5, 0b1110_0000),
    ("HighThroughput10-444", 5, 0b1100_0000),
    ("HighThroughput14-444", 5, 0),
    ("HighThroughput16Intra-444", 5, 0b0000_0010),
    ("ScreenExtendedMain", 9, 0b1111_1000),
    ("ScreenExtendedMain10", 9, 0b1101_1000),
    ("ScreenExtendedMain-444", 9, 0b1110_0000),
    ("ScreenExtendedMain10-444", 9, 0b1100_0000),
    ("ScreenExtendedHighThroughput-444", 11, 0b1110_0000),
    ("ScreenExtendedHighThroughput10-444", 11, 0b1100_0000),
    ("ScreenExtendedHighThroughput14-444", 11, 0),
];

/// general_level_idc, and MaxBR in the Main and High tiers.
const H265_LEVELS: [(u8, [u64; 2]); 14] = [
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

#[derive(Debug, PartialEq)]
pub struct ProfileLevel {
    pub profile: &'static str,
    pub level: String,
    /// The most kilobits a second that the level allows; 0 for no limit.
    pub max_bit_rate: u64,
    /// The kilobits of its coded picture buffer.
    buffer: u64,
}

/// MaxCPB, which at most levels is a second of MaxBR.
fn max_buffer(codec: NalCodec, level_idc: u8, max_bit_rate: u64) -> u64 {
    match (codec, level_idc) {
        (NalCodec::H264, 10) => 175,
        (NalCodec::H264, 9) | (NalCodec::H265, 30) => 350,
        (NalCodec::H264, 11) => 500,
        (NalCodec::H264, 12) => 1000,
        (NalCodec::H264, 13) => 2000,
        (NalCodec::H264, 40..=42) => max_bit_rate * 5 / 4,
        _ => max_bit_rate,
    }
}

/// By the level's limits for NAL units. H.222.0 drains a transport buffer a fifth faster than a stated HRD.
pub fn capacity(codec: NalCodec, sequence: &Sequence) -> Option<Capacity> {
    let level = from_parameters(codec, &sequence.parameters).ok().filter(|level| level.max_bit_rate > 0)?;
    let factor = if codec == NalCodec::H264 { 1200 } else { 1100 };
    let stated = sequence.bit_rate.map_or(u64::MAX, |(bits, _)| bits + bits / 5);
    Some(Capacity { bytes: (level.buffer * factor / 8) as usize, bit_rate: stated.min(level.max_bit_rate * factor) })
}

fn level_name(tenths: u32) -> String {
    if tenths == 9 { "1b".into() } else { format!("{}.{}", tenths / 10, tenths % 10).trim_end_matches(".0").into() }
}

/// The later name for one of the draft of BCP-006-02.
pub fn current_name(codec: NalCodec, name: &str) -> String {
    match (codec, name) {
        (_, "ConstrainedBaseline") => "BaselineConstrained".into(),
        (_, "ConstrainedHigh") => "HighConstrained".into(),
        (_, "Main444") => "Main-444".into(),
        (NalCodec::H265, _) if name.starts_with(|c: char| c.is_ascii_digit()) => format!("Main-{name}"),
        _ => name.replace("StillPicture", "Still").replace("Still", "StillPicture"),
    }
}

/// CpbVclFactor times HbrFactor: in thousandths, a profile's bits a pixel over those of 8-bit 4:2:0.
fn h265_factor(idc: u8, needed: u8, lower_bit_rate: u64) -> u64 {
    let (is_intra, is_high_throughput) = (needed & 2 != 0, matches!(idc, 5 | 11));
    let deepest = if is_high_throughput && !is_intra { 14 } else { 16 };
    let depth = [deepest, 12, 10, 8][(needed >> 5).count_ones() as usize];
    let half_samples = [6, 4, 3, 2][(needed >> 2 & 7).count_ones() as usize];
    let of_format = if half_samples == 3 && depth <= 10 { 1000 } else { (half_samples * depth * 1000 + 12) / 24 };
    match (idc, is_high_throughput, is_intra) {
        (..=3, ..) => 1000,
        (_, true, true) => of_format * (24 - 12 * lower_bit_rate),
        (_, true, false) => of_format * 6,
        _ => of_format * (2 - lower_bit_rate),
    }
}

/// Reads the format parameters of RFC 6184 or RFC 7798, with their defaults.
pub fn from_parameters(codec: NalCodec, parameters: &Parameters) -> Result<ProfileLevel> {
    let number = |name: &str, default: u64, radix: u32, digits: std::ops::RangeInclusive<usize>| {
        let Some(text) = parameters.get(name) else { return Ok(default) };
        u64::from_str_radix(text, radix)
            .ok()
            .filter(|_| digits.contains(&text.len()))
            .ok_or_else(|| invalid!("{name}={} is malformed", excerpt(text)))
    };
    if codec == NalCodec::H264 {
        let [.., idc, flags, level] = number("profile-level-id", 0x42_000A, 16, 6..=6)?.to_be_bytes();
        let level = if level == 11 && flags & 0x10 != 0 && matches!(idc, 66 | 77 | 88) { 9 } else { level };
        let profile = H264_PROFILES.iter().find(|(_, own, needed, _)| *own == idc && flags & needed == *needed);
        let (&(profile, .., factor), &(_, rate)) = profile
            .zip(H264_LEVELS.iter().find(|(own, _)| *own == level))
            .ok_or_else(|| unsupported!("profile_idc {idc} with level_idc {level} has no name in BCP-006-02"))?;
        let [max_bit_rate, buffer] = [rate, max_buffer(codec, level, rate)].map(|kilobits| kilobits * factor / 1000);
        return Ok(ProfileLevel { profile, level: level_name(level.into()), max_bit_rate, buffer });
    }
    let (idc, level) = (number("profile-id", 1, 10, 1..=2)? as u8, number("level-id", 93, 10, 1..=3)?);
    let (tier, constraints) =
        (number("tier-flag", 0, 2, 1..=1)? as usize, number("interop-constraints", 0, 16, 12..=12)?);
    let flags = (constraints >> 36) as u8;
    // Encoders may set more flags than a profile needs: the tightest profile that they satisfy is theirs.
    let satisfied = H265_PROFILES.iter().filter(|(_, own, needed)| *own == idc && flags & needed == *needed);
    let profile = satisfied.max_by_key(|(_, _, needed)| (needed.count_ones(), *needed));
    let (&(profile, _, needed), (_, rates)) =
        profile.zip(H265_LEVELS.iter().find(|(own, _)| *own as u64 == level)).ok_or_else(|| {
            unsupported!(
                "profile-id {idc} with those interop-constraints and level-id {level} has no name in BCP-006-03"
            )
        })?;
    Ok(ProfileLevel {
        profile,
        // The buffer grows with the format, and not with HbrFactor.
        buffer: max_buffer(codec, level as u8, rates[tier]) * h265_factor(if idc > 3 { 4 } else { idc }, needed, 1)
            / 1000,
        level: format!("{}-{}", ["Main", "High"][tier], level_name(level as u32 / 3)),
        max_bit_rate: rates[tier] * h265_factor(idc, needed, constraints >> 35 & 1) / 1000,
    })
}

/// The inverse of [`from_parameters`], for the draft's names too.
pub fn set_parameters(codec: NalCodec, profile: &str, level: &str, parameters: &mut Parameters) -> Result<()> {
    let unknown = || unsupported!("profile {} at level {} is not in BCP-006-02", excerpt(profile), excerpt(level));
    let (profile, level) = (current_name(codec, profile), current_name(codec, level));
    if codec == NalCodec::H264 {
        let &(_, idc, flags, _) = H264_PROFILES.iter().find(|(name, ..)| *name == profile).ok_or_else(unknown)?;
        let (level, _) =
            H264_LEVELS.into_iter().find(|(idc, _)| level_name((*idc).into()) == level).ok_or_else(unknown)?;
        let (flags, level) =
            if level == 9 && matches!(idc, 66 | 77 | 88) { (flags | 0x10, 11) } else { (flags, level) };
        parameters.set("profile-level-id", format!("{idc:02X}{flags:02X}{level:02X}"));
        return Ok(());
    }
    let &(_, idc, flags) = H265_PROFILES.iter().find(|(name, ..)| *name == profile).ok_or_else(unknown)?;
    let (tier, level) =
        level.split_once('-').filter(|(tier, _)| ["Main", "High"].contains(tier)).ok_or_else(unknown)?;
    let (level, _) =
        H265_LEVELS.into_iter().find(|(idc, _)| level_name(*idc as u32 / 3) == level).ok_or_else(unknown)?;
    let (lower_bit_rate, at_most_14_bits) = (idc >= 4, idc >= 5 && flags & 2 == 0);
    let constraints = (flags as u64) << 36 | (lower_bit_rate as u64) << 35 | (at_most_14_bits as u64) << 34;
    parameters.set("profile-id", idc);
    parameters.set("tier-flag", (tier == "High") as u8);
    parameters.set("level-id", level);
    parameters.set("profile-compatibility-indicator", format!("{:08X}", 1u32 << (31 - idc)));
    parameters.set("interop-constraints", format!("{constraints:012X}"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_profile_and_level_goes_both_ways() {
        let h264 = H264_PROFILES
            .iter()
            .flat_map(|p| H264_LEVELS.map(|(idc, _)| (NalCodec::H264, p.0, level_name(idc.into()))));
        let tiers = |idc: u8| ["Main", "High"].map(|tier| format!("{tier}-{}", level_name(idc as u32 / 3)));
        let h265 = H265_PROFILES.iter().flat_map(|p| {
            H265_LEVELS.iter().flat_map(|(idc, _)| tiers(*idc)).map(|level| (NalCodec::H265, p.0, level))
        });
        for (codec, profile, level) in h264.chain(h265) {
            let mut parameters = Parameters::default();
            set_parameters(codec, profile, &level, &mut parameters).unwrap();
            let found = from_parameters(codec, &parameters).unwrap();
            assert_eq!((found.profile, found.level), (profile, level));
        }
    }

    #[test]
    fn level_1b_and_the_equivalences_of_rfc_6184() {
        for (id, profile, level) in [
            ("42f00b", "BaselineConstrained", "1b"),
            ("42000b", "Baseline", "1.1"),
            ("640009", "High", "1b"),
            ("6e100b", "High10Intra", "1.1"),
            ("4d801f", "BaselineConstrained", "3.1"),
            ("4d401f", "Main", "3.1"),
            ("7a1029", "HighIntra-422", "4.1"),
        ] {
            let found =
                from_parameters(NalCodec::H264, &Parameters(vec![("profile-level-id".into(), id.into())])).unwrap();
            assert_eq!((found.profile, found.level.as_str()), (profile, level), "{id}");
        }
        assert_eq!(current_name(NalCodec::H265, "Main16Still-444"), "Main16StillPicture-444");
        assert_eq!(current_name(NalCodec::H265, "3.1"), "Main-3.1");
    }

    #[test]
    fn an_h265_profile_scales_its_levels_bit_rate() {
        for (profile, kilobits) in
            [("Main10", 20_000), ("Monochrome", 13_340), ("Main10-422", 33_340), ("Main12-444", 60_000)]
        {
            let mut parameters = Parameters::default();
            set_parameters(NalCodec::H265, profile, "Main-4.1", &mut parameters).unwrap();
            assert_eq!(from_parameters(NalCodec::H265, &parameters).unwrap().max_bit_rate, kilobits, "{profile}");
        }
    }
}
