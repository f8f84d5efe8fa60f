//! The names under which callers of [`super::send`] know the choices for compressed video.

pub use crate::rtp::send::{Packetization, ParameterSets};

use crate::essence::{CodedFormat, Format};

pub struct CodedSender;

impl CodedSender {
    /// `None` for a media type that has no RTP form here.
    pub fn new(media_type: &str, _: Option<Packetization>, _: ParameterSets) -> Option<CodedSender> {
        super::send::has_rtp_form(&Format::Coded(CodedFormat::new(media_type, None))).then_some(CodedSender)
    }
}
