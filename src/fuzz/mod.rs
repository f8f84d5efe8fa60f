//! Each parser as a function of any bytes, which must not panic, hang or take much memory. `fuzz/` drives them with
//! libFuzzer, and the tests with seeded changes. None opens a socket. Not a stable interface.

mod capture;
mod description;
mod elements;
mod ingest;
#[cfg(feature = "jpegxs")]
mod jpegxs;
mod links;
mod media_files;
mod request;
mod transport;

use crate::element::Element;
use crate::essence::{Essence, Format};
use crate::io::input::Input;

pub type Target = fn(&[u8]);

pub const TARGETS: &[(&str, Target)] = &[
    ("elements", elements::elements),
    ("capture", capture::capture),
    ("transport", transport::transport),
    ("payloads", transport::payloads),
    ("description", description::description),
    ("files", media_files::media_files),
    ("rist", links::rist),
    #[cfg(feature = "jpegxs")]
    ("jpegxs", jpegxs::jpegxs),
    ("request", request::request),
];

/// A few bytes may rightly call for seconds of output, which would only slow the search.
const MOST_STEPS: usize = 24;
const MOST_PIXELS: u32 = 1 << 16;

fn input(bytes: &[u8]) -> Input {
    Input::from_reader("input".into(), std::io::Cursor::new(bytes.to_vec()))
}

/// A compressed picture takes no memory by its size.
fn is_small(element: &Element) -> bool {
    let is_large =
        |essence: &Essence| matches!(essence.format, Format::Video(one) if one.width * one.height > MOST_PIXELS);
    !element.essences.iter().any(is_large)
}
