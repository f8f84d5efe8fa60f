//! The profiles and levels of TR-11 section 9: which of them a flow fits, and which limits it breaks.

use super::{Description, Stated};
use crate::essence::{Kind, Sampling, Scan, Size};

const MAX_ANC_WORDS: u64 = 1748;
const SAMPLE_RATE: u32 = 48_000;

/// The most that a flow of one level may have.
pub struct Level {
    /// As the connection schema spells it.
    pub name: &'static str,
    /// Its number and its name in TR-11, in lower case.
    other_names: [&'static str; 2],
    size: Size,
    frame_rate: Option<u32>,
    depth: u8,
    bits_a_pixel: u32,
    /// In bits a second.
    pixel_rate: u64,
    channels: u32,
    allows_interlace: bool,
    /// A flow of that level fits this one too.
    alternative: Option<&'static Level>,
}

/// The deepest samples and the most bits a pixel.
struct Pixels {
    depth: u8,
    bits: u32,
}

const TEN_BIT_422: Pixels = Pixels { depth: 10, bits: 20 };
const TWELVE_BIT_444: Pixels = Pixels { depth: 12, bits: 36 };

const fn level(
    name: &'static str,
    other_names: [&'static str; 2],
    size: Size,
    frame_rate: u32,
    pixels: Pixels,
) -> Level {
    Level {
        name,
        other_names,
        size,
        frame_rate: Some(frame_rate),
        depth: pixels.depth,
        bits_a_pixel: pixels.bits,
        pixel_rate: size.width as u64 * size.height as u64 * frame_rate as u64 * pixels.bits as u64,
        channels: 16,
        allows_interlace: true,
        alternative: None,
    }
}

const HDA: Level = level("Level 1 HDA", ["1a", "hda"], Size::new(1920, 1080), 30, TEN_BIT_422);
const HDB: Level =
    Level { allows_interlace: false, ..level("Level 1 HDB", ["1b", "hdb"], Size::new(1280, 720), 60, TEN_BIT_422) };
pub const HIGHEST: Level = level("Level 4 UHD", ["4", "uhd2"], Size::new(7680, 4320), 60, TEN_BIT_422);

const LEVELS: [Level; 10] = [
    // Its pixel rate is that of 576 rows at 25 frames.
    Level { pixel_rate: 207_360_000, ..level("Level 0", ["0", "sd"], Size::new(720, 576), 30, TEN_BIT_422) },
    HDA,
    HDB,
    Level { name: "Level 1 HD", other_names: ["1", "hd"], alternative: Some(&HDB), ..HDA },
    level("Level 2 1080p", ["2", "1080p"], Size::new(1920, 1080), 60, TEN_BIT_422),
    level("Level 2+ 1080p", ["2+", "1080p+"], Size::new(1920, 1080), 60, TWELVE_BIT_444),
    level("Level 3 UHD", ["3", "uhd"], Size::new(3840, 2160), 60, TEN_BIT_422),
    level("Level 3+ UHD", ["3+", "uhd+"], Size::new(3840, 2160), 60, TWELVE_BIT_444),
    // Any frame rate, within the pixel rate of 24 frames.
    Level {
        frame_rate: None,
        channels: 32,
        ..level("Level 3C UHD", ["3c", "uhd+dci"], Size::new(4096, 2160), 24, TWELVE_BIT_444)
    },
    HIGHEST,
];

struct Profile {
    name: &'static str,
    channels: u32,
    /// Each sampling with its depth.
    pictures: [(Sampling, u8); 3],
}

const PROFILES: [Profile; 2] = [
    Profile {
        name: "Main",
        channels: 16,
        pictures: [(Sampling::Yuv422, 10), (Sampling::Yuv422, 8), (Sampling::Yuv420, 8)],
    },
    Profile {
        name: "DCI",
        channels: 32,
        pictures: [(Sampling::Yuv422, 10), (Sampling::Yuv444, 12), (Sampling::Rgb, 12)],
    },
];

/// Reads the schema's name, TR-11's (`HDA`, `1080p+`), or the number (`2+`).
pub fn parse(text: &str) -> Result<&'static Level, String> {
    let plain = |name: &str| name.to_ascii_lowercase().replace([' ', '-'], "").replace("level", "");
    let asked = plain(text);

    let found = LEVELS.iter().find(|level| plain(level.name) == asked || level.other_names.contains(&asked.as_str()));
    found.ok_or_else(|| format!("'{text}' is not SD, HDA, HDB, HD, 1080p, 1080p+, UHD, UHD+, UHD+DCI or UHD2"))
}

/// What each video essence states, with its index in the flow.
fn pictures(description: &Description) -> impl Iterator<Item = (usize, Stated)> {
    let videos = description.media.iter().enumerate().filter(|(_, media)| media.kind() == Kind::Video);
    videos.map(|(index, media)| (index, media.stated().unwrap_or_default()))
}

fn bits_a_pixel(sampling: Sampling, depth: u8) -> u32 {
    let luma = u32::from(depth);
    if sampling == Sampling::Key {
        return luma;
    }
    let (across, down) = sampling.chroma_step();
    luma + 2 * luma / (across * down) as u32
}

/// The limits on sound and ANC, which belong to the profile.
fn broken_by_sound_and_anc(description: &Description, most_channels: u32) -> Vec<String> {
    let mut broken = Vec::new();
    let mut channels = 0;
    for audio in description.media.iter().filter_map(|media| media.audio()) {
        channels += u32::from(audio.channels);
        if audio.rate != SAMPLE_RATE {
            broken.push(format!("sample rate {} Hz is not {SAMPLE_RATE}", audio.rate));
        }
    }
    if channels > most_channels {
        broken.push(format!("{channels} audio channels is over {most_channels}"));
    }

    let words: u64 = description.media.iter().map(|media| media.seen.anc_words).sum();
    if words > MAX_ANC_WORDS {
        broken.push(format!("{words} ANC words a frame is over {MAX_ANC_WORDS}"));
    }
    broken
}

impl Level {
    /// The limits that the flow breaks; none if it fits.
    pub fn broken_by(&self, description: &Description) -> Vec<String> {
        if self.alternative.is_some_and(|other| other.broken_by(description).is_empty()) {
            return Vec::new();
        }

        let mut broken = Vec::new();
        for (index, video) in pictures(description) {
            broken.extend(self.broken_by_picture(&video).iter().map(|limit| format!("essence {index}: {limit}")));
        }
        broken.extend(broken_by_sound_and_anc(description, self.channels));
        broken
    }

    fn broken_by_picture(&self, video: &Stated) -> Vec<String> {
        let (Some(Size { width, height }), Some(sampling), Some(depth)) = (video.size, video.sampling, video.depth)
        else {
            return vec!["its size, sampling or depth is not stated".into()];
        };
        let bits = bits_a_pixel(sampling, depth);
        let mut broken = Vec::new();

        if width > self.size.width || height > self.size.height {
            broken.push(format!("size {width}x{height} is over {}", self.size));
        }
        if depth > self.depth {
            broken.push(format!("depth {depth} is over {} bits", self.depth));
        }
        if bits > self.bits_a_pixel {
            broken.push(format!("{bits} bits a pixel is over {}", self.bits_a_pixel));
        }
        if !self.allows_interlace && video.scan.is_some_and(|scan| scan != Scan::Progressive) {
            broken.push("interlace is not supported".into());
        }

        let Some(rate) = video.rate else {
            broken.push("its frame rate is not stated (see --rate)".into());
            return broken;
        };
        if let Some(most) = self.frame_rate
            && rate.as_f64() > f64::from(most)
        {
            broken.push(format!("frame rate {rate} is over {most}"));
        }

        let bits_a_frame = u128::from(width) * u128::from(height) * u128::from(bits);
        let pixel_rate = (bits_a_frame * u128::from(rate.numerator())).div_ceil(rate.denominator().into());
        if pixel_rate > self.pixel_rate.into() {
            broken.push(format!("pixel rate {pixel_rate} is over {} bits a second", self.pixel_rate));
        }
        broken
    }
}

impl Profile {
    fn fits(&self, description: &Description) -> bool {
        let is_allowed =
            |video: Stated| video.sampling.zip(video.depth).is_some_and(|one| self.pictures.contains(&one));
        broken_by_sound_and_anc(description, self.channels).is_empty()
            && pictures(description).all(|(_, video)| is_allowed(video))
    }
}

/// The lowest first.
pub fn fitting_levels(description: &Description) -> Vec<&'static str> {
    LEVELS.iter().filter(|level| level.broken_by(description).is_empty()).map(|level| level.name).collect()
}

pub fn fitting_profiles(description: &Description) -> Vec<&'static str> {
    PROFILES.iter().filter(|profile| profile.fits(description)).map(|profile| profile.name).collect()
}
