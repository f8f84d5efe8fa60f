//! YUV4MPEG2: a header line, then `FRAME` and a planar picture for each frame.

use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::{Layout, Parameters, Sampling, Scan, VideoFormat};
use crate::io::input::Input;
use crate::text::excerpt;
use crate::time::Rate;
use std::io::{BufRead, Read};

const MAX_LINE: u64 = 4096;

fn read_line(input: &mut Input) -> Result<String> {
    let mut line = Vec::new();
    input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line).map_err(|cause| Error::io(&input.name, cause))?;
    Ok(String::from_utf8_lossy(&line).into())
}

fn colour_space(name: &str) -> Option<(Sampling, u8, bool)> {
    let (sampling, rest) = match name.strip_prefix("mono") {
        Some(depth) => (Sampling::Key, depth),
        None => (name.get(..3)?.parse().ok()?, &name[3..]),
    };
    match rest {
        "" | "jpeg" | "mpeg2" | "paldv" | "alpha" => Some((sampling, 8, rest == "alpha")),
        _ => Some((sampling, rest.trim_start_matches('p').parse().ok()?, false)),
    }
}

pub fn read_header(input: &mut Input) -> Result<(VideoFormat, Parameters)> {
    let line = read_line(input)?;
    let name = &input.name;
    if !line.ends_with('\n') {
        return Err(invalid!("{name}: the Y4M header is cut"));
    }
    let (mut format, mut parameters) =
        (VideoFormat::new(0, 0, Rate::hz(25), Sampling::Yuv420, 8), Parameters::default());
    for word in line.split_whitespace().skip(1) {
        let bad = || unsupported!("{name}: '{}' in the Y4M header is not a value that gccg can carry", excerpt(word));
        match word.split_at_checked(1).unwrap_or_default() {
            ("W", width) => format.width = width.parse().map_err(|_| bad())?,
            ("H", height) => format.height = height.parse().map_err(|_| bad())?,
            ("F", rate) => format.rate = rate.parse().map_err(|_| bad())?,
            ("I", "t") => format.scan = Scan::Interlaced,
            ("I", "b") => format.scan = Scan::BottomFirst,
            ("C", space) => (format.sampling, format.depth, format.alpha) = colour_space(space).ok_or_else(bad)?,
            ("A", ratio) if !["0:0", "1:1"].contains(&ratio) => parameters.set("PAR", ratio),
            ("X", "COLORRANGE=FULL") => parameters.set("RANGE", "FULL"),
            _ => {}
        }
    }
    format.check().map_err(|error| error.at(name))?;
    Ok((format.with_layout(Layout::Planar), parameters))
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
    let alpha = format.alpha && (sampling, format.depth) == (Sampling::Yuv444, 8);
    VideoFormat { sampling, alpha, layout: Layout::Planar, ..*format }
}

pub fn header(format: &VideoFormat, parameters: &Parameters) -> String {
    let VideoFormat { width, height, rate, .. } = *format;
    let scan = match format.scan {
        Scan::Interlaced => 't',
        Scan::BottomFirst => 'b',
        _ => 'p',
    };
    let ratio = format.sampling.name().replace("YCbCr-", "").replace(':', "");
    let space = match (format.sampling, format.depth) {
        _ if format.alpha => "444alpha".into(),
        (Sampling::Key, 8) => "mono".into(),
        (Sampling::Key, depth) => format!("mono{depth}"),
        (Sampling::Yuv420, 8) => "420mpeg2".into(),
        (_, 8) => ratio,
        (_, depth) => format!("{ratio}p{depth}"),
    };
    let is_ratio =
        |text: &&str| text.split_once(':').is_some_and(|(a, b)| a.parse::<u32>().is_ok() && b.parse::<u32>().is_ok());
    let aspect = parameters.get("PAR").filter(is_ratio).unwrap_or("1:1");
    let range = if crate::pixel::planes::is_full_range(parameters) { " XCOLORRANGE=FULL" } else { "" };
    format!(
        "YUV4MPEG2 W{width} H{height} F{}:{} I{scan} A{aspect} C{space}{range}\n",
        rate.numerator(),
        rate.denominator()
    )
}
