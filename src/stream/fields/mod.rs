//! An element's header as tagged fields (`docs/stream-format.md`, "Fields").
//!
//! ```text
//! | tag (16) | length (32) | value: that many bytes | tag (16) | ... | zeros |
//! ```
//!
//! The value of an essence is such a list again. A reader skips tags it doesn't know and bytes past those it knows.

mod parse;
mod write;

pub use parse::{Header, PayloadClaim, parse};
pub use write::write;

use crate::essence::{Layout, SampleType, Sampling, Scan};

/// The tags of an element's fields.
mod element_tag {
    pub const TIMING: u16 = 1;
    pub const STRIPE: u16 = 2;
    pub const PRODUCTION: u16 = 3;
    pub const ESSENCE: u16 = 4;
}

/// The tags inside an essence.
mod essence_tag {
    pub const MEDIA_TYPE: u16 = 1;
    pub const PAYLOAD: u16 = 2;
    pub const PICTURE: u16 = 3;
    pub const SOUND: u16 = 4;
    pub const ANCILLARY: u16 = 5;
    pub const REGION: u16 = 6;
    pub const UNIT: u16 = 7;
    pub const PARAMETER: u16 = 8;
}

/// The bits of the flags in the timing field. Every other field has a single flag, in its lowest bit.
mod timing_flag {
    pub const DISCONTINUITY: u32 = 1;
    pub const CONCEALED: u32 = 2;
    pub const LIVE: u32 = 4;
}

// A value's code is its place in these lists, so they only ever grow at the end.
const SAMPLINGS: [Sampling; 5] = [Sampling::Yuv422, Sampling::Yuv444, Sampling::Yuv420, Sampling::Rgb, Sampling::Key];
const SCANS: [Scan; 4] = [Scan::Progressive, Scan::Interlaced, Scan::Psf, Scan::BottomFirst];
const LAYOUTS: [Layout; 2] = [Layout::Pgroup, Layout::Planar];
const SAMPLE_TYPES: [SampleType; 3] = [SampleType::Pcm, SampleType::Am824, SampleType::Float];
/// A frame, a first field and a second.
const UNIT_FIELDS: [u8; 3] = [0, 1, 2];
