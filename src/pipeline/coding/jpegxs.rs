use super::coder::Coder;
use super::settings::{DecodeSettings, EncodeSettings};
use crate::error::{Result, unsupported};
use crate::essence::VideoFormat;
pub fn encoder(_: &EncodeSettings, _: &VideoFormat) -> Result<Box<dyn Coder>> {
    Err(unsupported!("this gccg is built without the feature jpegxs"))
}
pub fn decoder(_: &DecodeSettings) -> Result<Box<dyn Coder>> {
    Err(unsupported!("this gccg is built without the feature jpegxs"))
}
