//! The profiles and levels of TR-11 section 9.

use super::{Description, Stated};
use crate::essence::{Sampling, Scan};

const MAX_ANC_WORDS: u64 = 1748;

pub struct Level {
    /// As the connection schema spells it.
    pub name: &'static str,
    size: (u32, u32),
    frame_rate: Option<u32>,
    depth: u8,
    bits_a_pixel: u32,
    pixel_rate: u64,
    channels: u32,
}

const fn level(name: &'static str, size: (u32, u32), frame_rate: u32, depth: u8, bits_a_pixel: u32) -> Level {
    let pixel_rate = size.0 as u64 * size.1 as u64 * frame_rate as u64 * bits_a_pixel as u64;
    Level { name, size, frame_rate: Some(frame_rate), depth, bits_a_pixel, pixel_rate, channels: 16 }
}

const HDA: Level = level("Level 1 HDA", (1920, 1080), 30, 10, 20);
const HDB: Level = level("Level 1 HDB", (1280, 720), 60, 10, 20);

pub const LEVELS: [Level; 10] = [
    Level { pixel_rate: 207_360_000, ..level("Level 0", (720, 576), 30, 10, 20) },
    HDA,
    HDB,
    Level { name: "Level 1 HD", ..HDA },
    level("Level 2 1080p", (1920, 1080), 60, 10, 20),
    level("Level 2+ 1080p", (1920, 1080), 60, 12, 36),
    level("Level 3 UHD", (3840, 2160), 60, 10, 20),
    level("Level 3+ UHD", (3840, 2160), 60, 12, 36),
    Level { frame_rate: None, channels: 32, ..level("Level 3C UHD", (4096, 2160), 24, 12, 36) },
    level("Level 4 UHD", (7680, 4320), 60, 10, 20),
];

/// Reads the schema's name, TR-11's (`HDA`, `1080p+`), or the number (`2+`).
pub fn parse(text: &str) -> Result<&'static Level, String> {
    const OTHER_NAMES: [[&str; 2]; 10] = [
        ["0", "sd"],
        ["1a", "hda"],
        ["1b", "hdb"],
        ["1", "hd"],
        ["2", "1080p"],
        ["2+", "1080p+"],
        ["3", "uhd"],
        ["3+", "uhd+"],
        ["3c", "uhd+dci"],
        ["4", "uhd2"],
    ];
    let plain = |name: &str| name.to_ascii_lowercase().replace([' ', '-'], "").replace("level", "");
    let found = LEVELS
        .iter()
        .zip(OTHER_NAMES)
        .find(|(level, others)| plain(level.name) == plain(text) || others.contains(&plain(text).as_str()));
    found
        .map(|(level, _)| level)
        .ok_or_else(|| format!("'{text}' is not SD, HDA, HDB, HD, 1080p, 1080p+, UHD, UHD+, UHD+DCI or UHD2"))
}

fn pictures(description: &Description) -> impl Iterator<Item = (usize, Stated)> {
    let stated = description.media.iter().map(|media| media.stated().unwrap_or_default()).enumerate();
    stated.filter(|(index, _)| description.media[*index].kind() == crate::essence::Kind::Video)
}

/// The limits on sound and ANC, which belong to the profile.
fn broken_by_other_essences(description: &Description, most_channels: u32) -> Vec<String> {
    let sounds: Vec<_> = description.media.iter().filter_map(|media| media.audio()).collect();
    let channels: u32 = sounds.iter().map(|audio| audio.channels as u32).sum();
    let words: u64 = description.media.iter().map(|media| media.seen.anc_words).sum();
    let rates = sounds
        .iter()
        .filter(|audio| audio.rate != 48_000)
        .map(|audio| format!("sample rate {} Hz is not 48000", audio.rate));
    let channels = (channels > most_channels).then(|| format!("{channels} audio channels is over {most_channels}"));
    rates
        .chain(channels)
        .chain((words > MAX_ANC_WORDS).then(|| format!("{words} ANC words a frame is over {MAX_ANC_WORDS}")))
        .collect()
}

impl Level {
    /// The limits that the flow breaks; none if it fits.
    pub fn broken_by(&self, description: &Description) -> Vec<String> {
        if self.name == "Level 1 HD" && HDB.broken_by(description).is_empty() {
            return Vec::new();
        }
        let mut broken = Vec::new();
        for (index, video) in pictures(description) {
            let mut check =
                |is_over: bool, what: String| broken.extend(is_over.then(|| format!("essence {index}: {what}")));
            let Stated { size: Some((width, height)), sampling: Some(sampling), depth: Some(depth), rate, .. } = video
            else {
                check(true, "its size, sampling or depth is not stated".into());
                continue;
            };
            let (across, down) = sampling.chroma_step();
            let bits =
                depth as u32 + if sampling == Sampling::Key { 0 } else { 2 * depth as u32 / (across * down) as u32 };
            check(
                width > self.size.0 || height > self.size.1,
                format!("size {width}x{height} is over {}x{}", self.size.0, self.size.1),
            );
            check(depth > self.depth, format!("depth {depth} is over {} bits", self.depth));
            check(bits > self.bits_a_pixel, format!("{bits} bits a pixel is over {}", self.bits_a_pixel));
            check(
                self.name == HDB.name && video.scan.is_some_and(|scan| scan != Scan::Progressive),
                "interlace is not supported".into(),
            );
            let Some(rate) = rate else {
                check(true, "its frame rate is not stated (see --rate)".into());
                continue;
            };
            let most = self.frame_rate.unwrap_or(u32::MAX);
            check(rate.as_f64() > most as f64, format!("frame rate {rate} is over {most}"));
            let pixel_rate = (width as u128 * height as u128 * bits as u128 * rate.numerator() as u128)
                .div_ceil(rate.denominator().into());
            check(
                pixel_rate > self.pixel_rate.into(),
                format!("pixel rate {pixel_rate} is over {} bits a second", self.pixel_rate),
            );
        }
        broken.extend(broken_by_other_essences(description, self.channels));
        broken
    }
}

pub fn fitting_levels(description: &Description) -> Vec<&'static str> {
    LEVELS.iter().filter(|level| level.broken_by(description).is_empty()).map(|level| level.name).collect()
}

pub fn fitting_profiles(description: &Description) -> Vec<&'static str> {
    use Sampling::*;
    let main: &[_] = &[(Yuv422, 10), (Yuv422, 8), (Yuv420, 8)];
    let fits = |(_, channels, formats): &(&str, u32, &[(Sampling, u8)])| {
        broken_by_other_essences(description, *channels).is_empty()
            && pictures(description)
                .all(|(_, video)| video.sampling.zip(video.depth).is_some_and(|format| formats.contains(&format)))
    };
    [("Main", 16, main), ("DCI", 32, &[(Yuv422, 10), (Yuv444, 12), (Rgb, 12)])]
        .into_iter()
        .filter(fits)
        .map(|(name, ..)| name)
        .collect()
}
