//! FFmpeg's names for pixel formats and channel layouts, and the filters that convert and label pictures.

use super::Arguments;
use super::colour::Colour;
use crate::essence::{Sampling, Scan, VideoFormat};
use crate::nut::tags;
use crate::time::Rate;

/// Groups of ST 2110-30 section 6.2.2, and FFmpeg's layouts of the same channels.
const LAYOUTS: [(&str, &str); 5] =
    [("M", "mono"), ("ST", "stereo"), ("51", "5.1"), ("51", "5.1(side)"), ("71", LAYOUT_7_1)];
/// It has the rear pair before the side pair, and ST 2110-30 after.
pub const LAYOUT_7_1: &str = "7.1";

/// Puts the last two pairs of eight channels in each other's place: from ST 2110-30's 7.1 to FFmpeg's, or back.
pub const SWAP_7_1: &str = "channelmap=0|1|2|3|6|7|4|5:7.1";

/// The name of a planar format.
pub fn pixel_format(format: &VideoFormat) -> String {
    let alpha = if format.alpha { "a" } else { "" };
    let family = match format.sampling {
        Sampling::Yuv420 => format!("yuv{alpha}420p"),
        Sampling::Yuv422 => format!("yuv{alpha}422p"),
        Sampling::Yuv444 => format!("yuv{alpha}444p"),
        Sampling::Rgb => format!("gbr{alpha}p"),
        Sampling::Key => "gray".into(),
    };
    if format.depth == 8 { family } else { format!("{family}{}le", format.depth) }
}

/// A filter that passes every format that an element can hold, and turns any other into the nearest of those.
pub fn filter_to_any_planar() -> String {
    let any_size = VideoFormat::new(2, 2, Rate::hz(1), Sampling::Yuv422, 8);
    let names: Vec<String> = tags::pixel_formats(any_size).iter().map(pixel_format).collect();
    // Left out, these would have their full range squeezed.
    format!("format={}|yuvj420p|yuvj422p|yuvj444p", names.join("|"))
}

pub fn is_ycbcr(format: &VideoFormat) -> bool {
    !matches!(format.sampling, Sampling::Rgb | Sampling::Key)
}

/// A filter that changes the sampling or depth of YCbCr, field by field where there are fields, and not its range.
pub fn filter_to(wanted: &VideoFormat, colour: &Colour) -> String {
    let by_fields = u8::from(matches!(wanted.scan, Scan::Interlaced | Scan::BottomFirst));
    let range = &colour.range;
    format!("scale=interl={by_fields}:in_range={range}:out_range={range},format={}", pixel_format(wanted))
}

/// A filter that tells FFmpeg what NUT couldn't.
pub fn filter_to_label(scan: Scan, colour: &Colour) -> String {
    let fields = match scan {
        Scan::Interlaced => "tff",
        Scan::BottomFirst => "bff",
        Scan::Progressive | Scan::Psf => "prog",
    };
    let Colour { range, matrix, primaries, transfer } = colour;
    format!(
        "setparams=field_mode={fields}:range={range}:colorspace={matrix}:color_primaries={primaries}:color_trc={transfer}"
    )
}

/// Before version 7, FFmpeg's encoders and containers take colour from these options, and not from the pictures.
pub fn add_colour_options(arguments: &mut Arguments, stream: &str, colour: &Colour) {
    let matrix = if colour.matrix == "gbr" { "rgb" } else { &colour.matrix };
    arguments.option(&format!("-color_range:{stream}"), &colour.range);
    arguments.option(&format!("-colorspace:{stream}"), matrix);
    arguments.option(&format!("-color_primaries:{stream}"), &colour.primaries);
    arguments.option(&format!("-color_trc:{stream}"), &colour.transfer);
}

/// The `channel-order` of a layout. For 7.1 the caller swaps the last two pairs.
pub fn channel_order(layout: &str) -> Option<String> {
    let (group, _) = LAYOUTS.iter().find(|(_, name)| *name == layout)?;
    Some(format!("SMPTE2110.({group})"))
}

/// A filter that names the channels of sound with this `channel-order`, if FFmpeg has a layout for it.
pub fn filter_to_name_channels(order: &str, channels: u16) -> Option<&'static str> {
    match (order, channels) {
        ("SMPTE2110.(51)", 6) => Some("channelmap=0|1|2|3|4|5:5.1"),
        ("SMPTE2110.(71)", 8) => Some(SWAP_7_1),
        _ => None,
    }
}
