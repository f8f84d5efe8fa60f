//! SDP (RFC 8866) for ST 2110: read leniently, written strictly, and checked by a linter that forgives nothing.

mod fmtp;
mod legs;
pub mod lines;
pub mod lint;
mod read;
mod write;

pub use fmtp::{add_parameter, format_parameters};
pub use read::{is_sdp, read, refuse_unknown_lines};
pub use write::{seed, write, write_version};

use crate::time::{MILLISECOND, Nanos, SECOND, parse_decimal};

/// Of one essence.
pub const MOST_LEGS: usize = 8;
/// RTP has seven bits for it.
pub const MOST_PAYLOAD_TYPE: u8 = 127;
/// Of a multicast group whose `c=` states none.
const USUAL_TTL: u8 = 64;

/// Attributes that have a field of their own in a description, or that the writer makes anew.
const MODELLED: [&str; 10] =
    ["rtpmap", "fmtp", "ptime", "framerate", "ts-refclk", "mediaclk", "source-filter", "mid", "ssrc", "ssrc-group"];

/// The value of `a=ptime`: milliseconds, up to a second.
pub fn parse_ptime(text: &str) -> Option<Nanos> {
    parse_decimal(text, MILLISECOND).filter(|nanos| (1..=SECOND).contains(nanos))
}

/// The RTCP port that RFC 8866 5.14 has an SDP state, because RTP's is odd.
fn control_port(port: u16) -> Option<u16> {
    port.checked_add(1).filter(|next| next % 2 == 0)
}
