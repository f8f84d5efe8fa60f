//! IS-04 v1.3 Sources, Flows and Senders, with the attributes of BCP-006-01 (JPEG XS) and BCP-006-02 (H.264, H.265).

mod attributes;
mod read;
mod write;

pub use attributes::{Attributes, attributes, capabilities, is_assumed};
pub use read::read;
pub use write::write;

use super::Media;
use crate::essence::Kind;

/// The `format` of its Source, its Flow and the Receivers that take it.
pub fn format_urn(media: &Media) -> String {
    let format = match media.kind() {
        _ if media.is_transport_stream() => "mux",
        Kind::Video => "video",
        Kind::Audio => "audio",
        Kind::Data => "data",
    };
    format!("urn:x-nmos:format:{format}")
}

/// Such as `video/raw`.
pub fn media_type(media: &Media) -> String {
    format!("{}/{}", media.top_level_type(), media.encoding)
}
