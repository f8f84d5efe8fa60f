//! YUV4MPEG2: a header line, then `FRAME` and a planar picture for each frame.
//!
//! ```text
//! YUV4MPEG2 W1920 H1080 F25:1 It A1:1 C422p10 XCOLORRANGE=FULL
//! ```

use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::{CHROMA_SITING, Layout, Parameters, Sampling, Scan, VideoFormat};
use crate::io::input::Input;
use crate::pixel::planes::is_full_range;
use crate::text::excerpt;
use crate::time::Rate;
use std::io::{BufRead, Read};

const MAX_LINE_BYTES: u64 = 4096;

/// The forms of 8-bit 4:2:0 whose chroma is not where television has it, and FFmpeg's name for its place.
const SITINGS: [(&str, &str); 3] = [("420jpeg", "center"), ("420", "center"), ("420paldv", "topleft")];
const USUAL_420: &str = "420mpeg2";

fn read_line(input: &mut Input) -> Result<String> {
    let mut line = Vec::new();
    let read = input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
    read.map_err(|cause| Error::io(&input.name, cause))?;
    Ok(String::from_utf8_lossy(&line).into())
}

/// Reads a value of `C`, such as `422p10` or `mono`.
fn read_colour_space(name: &str, format: &mut VideoFormat, parameters: &mut Parameters) -> Option<()> {
    let (sampling, rest) = match name.strip_prefix("mono") {
        Some(depth) => (Sampling::Key, depth),
        None => (name.get(..3)?.parse().ok()?, &name[3..]),
    };
    format.sampling = sampling;
    format.alpha = rest == "alpha";
    format.depth = match rest {
        "" | "jpeg" | "mpeg2" | "paldv" | "alpha" => 8,
        _ => rest.trim_start_matches('p').parse().ok()?,
    };

    if let Some((_, place)) = SITINGS.iter().find(|(known, _)| *known == name) {
        parameters.set(CHROMA_SITING, place);
    }
    Some(())
}

/// `None` if the word has a value that can't be read. Unknown words are passed over.
fn read_word(word: &str, format: &mut VideoFormat, parameters: &mut Parameters) -> Option<()> {
    match word.split_at_checked(1).unwrap_or_default() {
        ("W", width) => format.width = width.parse().ok()?,
        ("H", height) => format.height = height.parse().ok()?,
        ("F", rate) => format.rate = rate.parse().ok()?,
        ("I", "t") => format.scan = Scan::Interlaced,
        ("I", "b") => format.scan = Scan::BottomFirst,
        ("C", space) => read_colour_space(space, format, parameters)?,
        ("A", "0:0" | "1:1") => {}
        ("A", ratio) => parameters.set("PAR", ratio),
        ("X", "COLORRANGE=FULL") => parameters.set("RANGE", "FULL"),
        _ => {}
    }
    Some(())
}

pub struct Header {
    pub format: VideoFormat,
    pub parameters: Parameters,
}

pub fn read_header(input: &mut Input) -> Result<Header> {
    let line = read_line(input)?;
    let name = &input.name;
    if !line.ends_with('\n') {
        return Err(invalid!("{name}: the Y4M header is cut"));
    }

    let mut format = VideoFormat::new(0, 0, Rate::hz(25), Sampling::Yuv420, 8).with_layout(Layout::Planar);
    let mut parameters = Parameters::default();
    for word in line.split_whitespace().skip(1) {
        if read_word(word, &mut format, &mut parameters).is_none() {
            return Err(unsupported!(
                "{name}: '{}' in the Y4M header is not a value that gccg can carry",
                excerpt(word)
            ));
        }
    }

    format.check().map_err(|error| error.at(name))?;
    Ok(Header { format, parameters })
}

/// Reads the line before a picture; `false` at the end of the file.
pub fn read_frame_mark(input: &mut Input) -> Result<bool> {
    let offset = input.offset();
    match read_line(input)? {
        line if line.is_empty() => Ok(false),
        line if line.starts_with("FRAME") && line.ends_with('\n') => Ok(true),
        _ => Err(invalid!("{}: byte {offset}: expected a Y4M FRAME line; the file is cut or damaged", input.name)),
    }
}

/// The nearest format that Y4M has: it lacks RGB, and has alpha only with 8-bit 4:4:4.
pub fn nearest(format: &VideoFormat) -> VideoFormat {
    let sampling = if format.sampling == Sampling::Rgb { Sampling::Yuv444 } else { format.sampling };
    let alpha = format.alpha && sampling == Sampling::Yuv444 && format.depth == 8;
    VideoFormat { sampling, alpha, layout: Layout::Planar, ..*format }
}

fn colour_space(format: &VideoFormat, parameters: &Parameters) -> String {
    let ratio = format.sampling.name().replace("YCbCr-", "").replace(':', "");
    match (format.sampling, format.depth) {
        _ if format.alpha => "444alpha".into(),
        (Sampling::Key, 8) => "mono".into(),
        (Sampling::Key, depth) => format!("mono{depth}"),
        (Sampling::Yuv420, 8) => {
            let siting = SITINGS.iter().find(|(_, place)| parameters.get(CHROMA_SITING) == Some(place));
            siting.map_or(USUAL_420, |(name, _)| name).into()
        }
        (_, 8) => ratio,
        (_, depth) => format!("{ratio}p{depth}"),
    }
}

fn is_ratio(text: &str) -> bool {
    text.split_once(':').is_some_and(|(width, height)| width.parse::<u32>().is_ok() && height.parse::<u32>().is_ok())
}

pub fn header(format: &VideoFormat, parameters: &Parameters) -> String {
    let VideoFormat { width, height, rate, .. } = *format;
    let rate = format!("{}:{}", rate.numerator(), rate.denominator());
    let scan = match format.scan {
        Scan::Interlaced => 't',
        Scan::BottomFirst => 'b',
        Scan::Progressive | Scan::Psf => 'p',
    };
    let aspect = parameters.get("PAR").filter(|ratio| is_ratio(ratio)).unwrap_or("1:1");
    let space = colour_space(format, parameters);
    let range = if is_full_range(parameters) { " XCOLORRANGE=FULL" } else { "" };
    format!("YUV4MPEG2 W{width} H{height} F{rate} I{scan} A{aspect} C{space}{range}\n")
}
