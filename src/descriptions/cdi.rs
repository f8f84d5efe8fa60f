//! The configuration strings of the AWS CDI baseline profiles, 01.00 and 02.00: one line for each stream.
//!
//! ```text
//! video  cdi_profile_version=02.00; sampling=YCbCr-4:2:2; depth=10; width=1920; height=1080; exactframerate=50; ...
//! audio  cdi_profile_version=02.00; order=SMPTE2110.(ST); rate=48kHz;
//! ANC    cdi_profile_version=02.00;
//! ```

use super::sdp::{add_parameter, format_parameters, lines};
use super::{Description, Media, channels, gccg};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Kind, MAX_ESSENCES, Parameters, Sampling};
use crate::pixel::planes::usual_colorimetry;
use crate::rtp::media::VIDEO_CLOCK_RATE;
use crate::text::excerpt;
use crate::user_notes::Notes;

const VERSION_KEY: &str = "cdi_profile_version";
const REQUIRED_OF_VIDEO: [&str; 5] = ["sampling", "width", "height", "exactframerate", "depth"];
/// What follows `sampling`, in the order that it is written.
const VIDEO_PARAMETERS: [&str; 12] = [
    "depth",
    "width",
    "height",
    "exactframerate",
    "colorimetry",
    "interlace",
    "segmented",
    "TCS",
    "RANGE",
    "PAR",
    "alpha_included",
    "partial_frame",
];

/// The two spell some values differently.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    One,
    Two,
}

impl Profile {
    fn version(self) -> &'static str {
        match self {
            Profile::One => "01.00",
            Profile::Two => "02.00",
        }
    }

    fn sampling(self, sampling: Sampling) -> String {
        match self {
            Profile::One => sampling.name().replace(['-', ':'], ""),
            Profile::Two => sampling.name().into(),
        }
    }

    fn range(self, range: &str) -> &str {
        match (self, range) {
            (Profile::One, "NARROW") => "Narrow",
            (Profile::One, "FULL") => "Full",
            _ => range,
        }
    }

    fn channel_order(self, group: &str) -> String {
        match self {
            Profile::One => group.into(),
            Profile::Two => format!("SMPTE2110.({group})"),
        }
    }
}

fn has_version(text: &str) -> bool {
    text.to_ascii_lowercase().contains(VERSION_KEY)
}

pub fn is_config(text: &str) -> bool {
    let is_sdp = text.lines().any(|line| matches!(lines::split(line), Some(('m', _))));
    has_version(text) && !is_sdp
}

/// One stream's string, and the line on which it starts.
struct Found {
    line: usize,
    config: String,
}

fn find_configs(text: &str) -> Vec<Found> {
    let mut found: Vec<Found> = Vec::new();
    // A string that is not in quotes may be folded over several lines.
    let mut may_go_on = false;

    for (index, line) in text.lines().enumerate() {
        let is_other_text = line.contains("://") || line.trim_start().starts_with('#');
        if let Some(config) = line.split('"').find(|part| has_version(part)) {
            found.push(Found { line: index + 1, config: config.into() });
            may_go_on = !line.contains('"');
        } else if let Some(last) = found.last_mut()
            && may_go_on
            && !is_other_text
        {
            last.config.extend([" ", line]);
        } else {
            may_go_on = false;
        }
    }
    found
}

/// Reads bare strings, or those in quotes among the other members of a `CdiAvmConfig`. `name` is the file's.
pub fn read(text: &str, name: &str) -> Result<Description> {
    let configs = find_configs(text);
    if configs.len() > MAX_ESSENCES {
        return Err(unsupported!("{name}: more than {MAX_ESSENCES} streams"));
    }

    let mut description = Description::default();
    for Found { line, config } in configs {
        let place = format!("{name}: line {line}");
        let media = read_config(&config).map_err(|error| error.at(&place))?;
        description.media.push(Media { place, ..media });
    }
    Ok(description)
}

fn read_config(config: &str) -> Result<Media> {
    let mut parameters = Parameters::default();
    for (name, value) in lines::parameters(config) {
        add_parameter(&mut parameters, &name, &value)?;
    }
    let version = parameters.take(VERSION_KEY).unwrap_or_default();
    if !version.starts_with("01.") && !version.starts_with("02.") {
        return Err(unsupported!("{VERSION_KEY}={} is not 01.00 or 02.00", excerpt(&version)));
    }

    // Nothing names the kind of a stream: its parameters tell.
    let media = if let Some(order) = parameters.take("order") {
        read_audio(&order.to_ascii_uppercase(), parameters)?
    } else if parameters.is_empty() {
        Media { encoding: "smpte291", clock_rate: VIDEO_CLOCK_RATE, ..Media::default() }
    } else if let Some(missing) = REQUIRED_OF_VIDEO.iter().find(|name| parameters.get(name).is_none()) {
        return Err(invalid!("video needs {missing}, and audio needs order"));
    } else {
        Media { encoding: "raw", clock_rate: VIDEO_CLOCK_RATE, parameters, ..Media::default() }
    };
    media.check()?;
    Ok(media)
}

fn read_audio(order: &str, mut parameters: Parameters) -> Result<Media> {
    let groups = channels::groups(order).or_else(|| channels::groups(&format!("SMPTE2110.({order})")));
    let Some([group]) = groups.as_deref() else {
        return Err(invalid!("order={} is not one channel group", excerpt(order)));
    };
    // The SDK writes 48kHz where its text says 48000.
    let clock_rate = match parameters.take("rate").unwrap_or_default().to_ascii_lowercase().as_str() {
        "48khz" | "48000" => 48_000,
        "96khz" | "96000" => 96_000,
        _ => return Err(invalid!("audio needs rate=48kHz or rate=96kHz")),
    };

    parameters.set("channel-order", format!("SMPTE2110.({})", group.name));
    Ok(Media { encoding: "L24", clock_rate, channels: Some(group.channels), parameters, ..Media::default() })
}

/// An essence that the profile lacks is left out, with a warning.
pub fn write(description: &Description, profile: Profile, notes: &mut Notes) -> Result<String> {
    let mut text = String::new();
    let mut skipped = Vec::new();
    for media in &description.media {
        match streams_of(media, profile, notes) {
            Ok(streams) => text.extend(streams.into_iter().map(|stream| line_of(stream, profile))),
            Err(error) => skipped.push(error.at(&media.place).to_string()),
        }
    }

    if text.is_empty() {
        return Err(unsupported!("{}", skipped.join("; ")));
    }
    for reason in skipped {
        notes.warn(format!("{reason}; left out"));
    }
    Ok(text)
}

fn line_of(mut stream: Parameters, profile: Profile) -> String {
    stream.0.insert(0, (VERSION_KEY.into(), profile.version().into()));
    format!("{};\n", format_parameters(&stream))
}

fn streams_of(media: &Media, profile: Profile, notes: &mut Notes) -> Result<Vec<Parameters>> {
    match (media.kind(), media.encoding) {
        (Kind::Audio, _) => audio_streams(media, profile, notes),
        (Kind::Data, _) => Ok(vec![Parameters::default()]),
        (Kind::Video, "raw") => Ok(vec![video_stream(media, profile, notes)?]),
        (Kind::Video, other) => Err(unsupported!("CDI baseline has no {other}")),
    }
}

fn video_stream(media: &Media, profile: Profile, notes: &mut Notes) -> Result<Parameters> {
    let stated = media.stated()?;
    let (Some(sampling @ (Sampling::Yuv422 | Sampling::Yuv444 | Sampling::Rgb)), Some(8 | 10 | 12)) =
        (stated.sampling, stated.depth)
    else {
        return Err(unsupported!("CDI baseline video is 4:2:2, 4:4:4 or RGB, at 8, 10 or 12 bits"));
    };
    if let Some(other) = media.essence_parameters().get("sampling") {
        return Err(unsupported!("CDI baseline video is YCbCr or RGB, not {other}"));
    }
    if stated.size.is_none() || stated.rate.is_none() {
        return Err(unsupported!(
            "CDI needs the picture size and frame rate, which are not stated; see --size and --rate"
        ));
    }

    let mut stream = Parameters::default();
    stream.set("sampling", profile.sampling(sampling));
    for name in VIDEO_PARAMETERS {
        let value = media.parameters.get(name);
        // The SDK's lists of values are those of the GCCG schema.
        if let Some(value) = value
            && !gccg::is_allowed(name, value)
        {
            notes.warn(format!("{}: CDI has no {name}={}", media.place, excerpt(value)));
        }

        match (name, value) {
            ("colorimetry", None | Some("UNSPECIFIED")) => stream.set(name, usual_colorimetry(stated.size)),
            (_, None | Some("UNSPECIFIED")) => {}
            ("RANGE", Some(range)) => stream.set(name, profile.range(range)),
            (_, Some(value)) => stream.set(name, value),
        }
    }
    Ok(stream)
}

/// A stream for each channel group, as CDI has it.
fn audio_streams(media: &Media, profile: Profile, notes: &mut Notes) -> Result<Vec<Parameters>> {
    let audio = media.audio().filter(|audio| audio.encoding() != "AM824" && matches!(audio.rate, 48_000 | 96_000));
    let audio = audio.ok_or_else(|| unsupported!("CDI baseline audio is linear PCM at 48 or 96 kHz"))?;

    let stream = |group: &String| {
        let mut stream = Parameters::default();
        stream.set("order", profile.channel_order(group));
        stream.set("rate", format!("{}kHz", audio.rate / 1000));
        if let Some(language) = media.parameters.get("language") {
            stream.set("language", language);
        }
        stream
    };
    Ok(channel_groups(media, audio.channels, notes).iter().map(stream).collect())
}

/// Channels that are in no group that CDI has are taken as stereo pairs, and an odd one as mono.
fn channel_groups(media: &Media, channel_count: u16, notes: &mut Notes) -> Vec<String> {
    let in_pairs = |channels: u16| {
        let pairs = std::iter::repeat_n("ST", usize::from(channels / 2));
        pairs.chain(std::iter::repeat_n("M", usize::from(channels % 2))).map(String::from)
    };
    let mut groups = media.parameters.get("channel-order").and_then(channels::groups).unwrap_or_default();
    if channels::count(&groups) > channel_count.into() {
        groups.clear();
    }

    let ungrouped = channel_count - channels::count(&groups) as u16;
    let mut is_guessed = ungrouped > 0;
    let mut names = Vec::new();
    for group in groups {
        if group.name.starts_with('U') || group.name == "AES3" {
            names.extend(in_pairs(group.channels));
            is_guessed = true;
        } else {
            names.push(group.name);
        }
    }
    names.extend(in_pairs(ungrouped));

    if is_guessed {
        let order = names.join(",");
        notes.warn(format!("{}: not every channel is in a group that CDI has; taking it as {order}", media.place));
    }
    names
}
