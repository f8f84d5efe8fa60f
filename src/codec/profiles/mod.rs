//! H.264 and H.265 profiles and levels, between SDP's numbers and the names of BCP-006-02 and BCP-006-03.

mod h264;
mod h265;

use super::{Capacity, NalCodec, Sequence};
use crate::error::{Result, invalid, unsupported};
use crate::essence::Parameters;
use crate::text::excerpt;
use std::ops::RangeInclusive;

#[derive(Debug, PartialEq)]
pub struct ProfileLevel {
    pub profile: &'static str,
    pub level: String,
    /// The most kilobits a second that the level allows; 0 for no limit.
    pub max_bit_rate: u64,
    /// The kilobits of its coded picture buffer.
    buffer: u64,
}

/// Reads the format parameters of RFC 6184 or RFC 7798, with their defaults.
pub fn from_parameters(codec: NalCodec, parameters: &Parameters) -> Result<ProfileLevel> {
    match codec {
        NalCodec::H264 => h264::from_parameters(parameters),
        NalCodec::H265 => h265::from_parameters(parameters),
    }
}

/// The inverse of [`from_parameters`], for the draft's names too.
pub fn set_parameters(codec: NalCodec, profile: &str, level: &str, parameters: &mut Parameters) -> Result<()> {
    let set = match codec {
        NalCodec::H264 => h264::set_parameters,
        NalCodec::H265 => h265::set_parameters,
    };
    set(&current_name(codec, profile), &current_name(codec, level), parameters)
        .ok_or_else(|| unsupported!("profile {} at level {} is not in BCP-006-02", excerpt(profile), excerpt(level)))
}

/// By the level's limits for NAL units. H.222.0 drains a transport buffer a fifth faster than a stated HRD.
pub fn capacity(codec: NalCodec, sequence: &Sequence) -> Option<Capacity> {
    let level = from_parameters(codec, &sequence.parameters).ok().filter(|level| level.max_bit_rate > 0)?;
    let bits_a_kilobit = match codec {
        NalCodec::H264 => 1200,
        NalCodec::H265 => 1100,
    };
    let stated = sequence.bit_rate.map_or(u64::MAX, |rate| rate.bits_a_second + rate.bits_a_second / 5);
    let bit_rate = stated.min(level.max_bit_rate * bits_a_kilobit);
    Some(Capacity { bytes: (level.buffer * bits_a_kilobit / 8) as usize, bit_rate })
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

fn level_name(tenths: u8) -> String {
    match (tenths / 10, tenths % 10) {
        (0, 9) => "1b".into(),
        (whole, 0) => whole.to_string(),
        (whole, tenth) => format!("{whole}.{tenth}"),
    }
}

/// `None` if the parameter is absent.
fn number(parameters: &Parameters, name: &str, radix: u32, digits: RangeInclusive<usize>) -> Result<Option<u64>> {
    let Some(text) = parameters.get(name) else { return Ok(None) };
    match u64::from_str_radix(text, radix) {
        Ok(number) if digits.contains(&text.len()) => Ok(Some(number)),
        _ => Err(invalid!("{name}={} is malformed", excerpt(text))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_profile_and_level_goes_both_ways() {
        let h264 = h264::PROFILES
            .iter()
            .flat_map(|profile| h264::LEVELS.map(|level| (NalCodec::H264, profile.name, level_name(level.idc))));
        let tiers = |&(idc, _): &(u8, _)| h265::TIERS.map(|tier| h265::tier_and_level_name(tier, idc));
        let h265 = h265::PROFILES
            .iter()
            .flat_map(|profile| h265::LEVELS.iter().flat_map(tiers).map(|level| (NalCodec::H265, profile.name, level)));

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
