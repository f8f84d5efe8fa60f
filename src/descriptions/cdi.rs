//! The configuration strings of the AWS CDI baseline profiles, 01.00 and 02.00: one line for each stream.

use super::sdp::{add_parameter, format_parameters, lines};
use super::{Description, Media, channels};
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Kind, MAX_ESSENCES, Parameters, Sampling};
use crate::user_notes::Notes;

const VERSION_KEY: &str = "cdi_profile_version";

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Profile {
    #[value(name = "01.00")]
    One,
    #[value(name = "02.00")]
    Two,
}

pub fn is_config(text: &str) -> bool {
    text.to_ascii_lowercase().contains(VERSION_KEY)
        && !text.lines().any(|line| lines::split(line).is_some_and(|(kind, _)| kind == 'm'))
}

fn read_line(line: &str) -> Result<Media> {
    let mut parameters = Parameters::default();
    lines::parameters(line).iter().try_for_each(|(name, value)| add_parameter(&mut parameters, name, value))?;
    let version = parameters.take(VERSION_KEY).unwrap_or_default();
    if !version.starts_with("01.") && !version.starts_with("02.") {
        return Err(unsupported!("{VERSION_KEY}={} is not 01.00 or 02.00", crate::text::excerpt(&version)));
    }
    let mut media = Media { encoding: "smpte291", clock_rate: 90_000, ..Media::default() };
    if let Some(order) = parameters.take("order") {
        let order = order.to_ascii_uppercase();
        let groups = channels::groups(&order).or_else(|| channels::groups(&format!("SMPTE2110.({order})")));
        let Some([group]) = groups.as_deref() else {
            return Err(invalid!("order={} is not one channel group", crate::text::excerpt(&order)));
        };
        media.clock_rate = match parameters.take("rate").unwrap_or_default().to_ascii_lowercase().as_str() {
            "48khz" | "48000" => 48_000,
            "96khz" | "96000" => 96_000,
            _ => return Err(invalid!("audio needs rate=48kHz or rate=96kHz")),
        };
        (media.encoding, media.channels) = ("L24", Some(group.channels));
        parameters.set("channel-order", format!("SMPTE2110.({})", group.name));
    } else if !parameters.0.is_empty() {
        media.encoding = "raw";
        let required = ["sampling", "width", "height", "exactframerate", "depth"];
        if let Some(missing) = required.iter().find(|name| parameters.get(name).is_none()) {
            return Err(invalid!("video needs {missing}, and audio needs order"));
        }
    }
    media.parameters = parameters;
    media.check().map(|()| media)
}

/// Reads bare strings, or those in quotes among the other members of a `CdiAvmConfig`.
pub fn read(text: &str, name: &str) -> Result<Description> {
    let mut configs: Vec<(usize, String)> = Vec::new();
    let mut is_open = false;
    for (index, line) in text.lines().enumerate() {
        let has_version = |part: &&str| part.to_ascii_lowercase().contains(VERSION_KEY);
        match (line.split('"').find(has_version), configs.last_mut()) {
            (Some(config), _) => {
                is_open = !line.contains('"');
                configs.push((index + 1, config.into()));
            }
            (None, Some((_, config))) if is_open && !line.contains("://") && !line.trim_start().starts_with('#') => {
                config.extend([" ", line])
            }
            _ => is_open = false,
        }
    }
    if configs.len() > MAX_ESSENCES {
        return Err(unsupported!("{name}: more than {MAX_ESSENCES} streams"));
    }
    let media = |(number, config): &(usize, String)| {
        let place = format!("{name}: line {number}");
        read_line(config).map_err(|error| error.at(&place)).map(|media| Media { place, ..media })
    };
    Ok(Description { media: configs.iter().map(media).collect::<Result<_>>()?, ..Description::default() })
}

fn video_parameters(media: &Media, profile: Profile, notes: &mut Notes) -> Result<Parameters> {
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
    let mut config = Parameters::default();
    config.set(
        "sampling",
        if profile == Profile::One { sampling.name().replace(['-', ':'], "") } else { sampling.name().into() },
    );
    let names = [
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
    for name in names {
        let value = media
            .parameters
            .get(name)
            .filter(|value| *value != "UNSPECIFIED")
            .or((name == "colorimetry").then(|| crate::pixel::planes::usual_colorimetry(stated.size)));
        // The SDK's lists are those of the GCCG schema.
        let allowed = super::gccg::ALLOWED.iter().find(|(own, _)| *own == name);
        if let Some((stated, _)) =
            media.parameters.get(name).zip(allowed).filter(|(stated, (_, all))| !all.contains(stated))
        {
            notes.warn(format!("{}: CDI has no {name}={}", media.place, crate::text::excerpt(stated)));
        }
        match (name, value, profile) {
            ("RANGE", Some("NARROW"), Profile::One) => config.set(name, "Narrow"),
            ("RANGE", Some("FULL"), Profile::One) => config.set(name, "Full"),
            (_, Some(value), _) => config.set(name, value),
            _ => {}
        }
    }
    Ok(config)
}

/// A stream for each channel group, as CDI has it.
fn audio_parameters(media: &Media, profile: Profile, notes: &mut Notes) -> Result<Vec<Parameters>> {
    let Some(audio) =
        media.audio().filter(|audio| audio.encoding() != "AM824" && [48_000, 96_000].contains(&audio.rate))
    else {
        return Err(unsupported!("CDI baseline audio is linear PCM at 48 or 96 kHz"));
    };
    let groups = media.parameters.get("channel-order").and_then(channels::groups).unwrap_or_default();
    let stated: u32 = groups.iter().map(|group| group.channels as u32).sum();
    let in_pairs =
        |channels: usize| std::iter::repeat_n("ST", channels / 2).chain(std::iter::repeat_n("M", channels % 2));
    let (mut names, mut left, mut is_guessed) = (Vec::new(), audio.channels as usize, false);
    for group in groups.iter().filter(|_| stated <= audio.channels as u32) {
        left -= group.channels as usize;
        if group.name.starts_with(['U', 'A']) {
            names.extend(in_pairs(group.channels.into()));
            is_guessed = true;
        } else {
            names.push(group.name.as_str());
        }
    }
    names.extend(in_pairs(left));
    if is_guessed || left > 0 {
        let order = names.join(",");
        notes.warn(format!("{}: not every channel is in a group that CDI has; taking it as {order}", media.place));
    }
    let config = |name: &&str| {
        let order = if profile == Profile::One { name.to_string() } else { format!("SMPTE2110.({name})") };
        let language = media.parameters.get("language").map(|language| ("language".into(), language.into()));
        Parameters(
            [("order".into(), order), ("rate".into(), format!("{}kHz", audio.rate / 1000))]
                .into_iter()
                .chain(language)
                .collect(),
        )
    };
    Ok(names.iter().map(config).collect())
}

pub fn write(description: &Description, profile: Profile, notes: &mut Notes) -> Result<String> {
    let (mut text, mut skipped) = (String::new(), Vec::new());
    for media in &description.media {
        let configs = match (media.kind(), media.encoding) {
            (Kind::Audio, _) => audio_parameters(media, profile, notes),
            (Kind::Data, _) => Ok(vec![Parameters::default()]),
            (_, "raw") => video_parameters(media, profile, notes).map(|config| vec![config]),
            (_, other) => Err(unsupported!("CDI baseline has no {other}")),
        };
        for mut config in configs.map_err(|error| skipped.push(error.at(&media.place).to_string())).unwrap_or_default()
        {
            config.0.insert(0, (VERSION_KEY.into(), if profile == Profile::One { "01.00" } else { "02.00" }.into()));
            text += &format!("{};\n", format_parameters(&config));
        }
    }
    if text.is_empty() {
        return Err(unsupported!("{}", skipped.join("; ")));
    }
    skipped.into_iter().for_each(|reason| notes.warn(format!("{reason}; left out")));
    Ok(text)
}
