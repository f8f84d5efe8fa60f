//! RTCP sender reports (RFC 3550 section 6.4.1), which tie a stream's timestamps to its sender's wall clock.
//!
//! ```text
//! |V=2|P| RC (5) | PT=200 | length (16) | SSRC (32) | NTP seconds (32) | NTP fraction (32) | RTP timestamp (32) | ...
//! ```

use crate::time::{Nanos, SECOND};
use byteorder::{BE, ByteOrder};

const PACKET_TYPE: u8 = 200;
/// With the counts of packets and bytes.
const SHORTEST: usize = 28;
/// From 1900 to 1970.
const NTP_EPOCH_SECONDS: i64 = 2_208_988_800;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SenderReport {
    pub ssrc: u32,
    /// Since 1970, on the sender's clock.
    pub ntp_time: Nanos,
    /// The same instant in the stream.
    pub timestamp: u32,
}

impl SenderReport {
    /// A compound packet starts with its report.
    pub fn parse(payload: &[u8]) -> Option<SenderReport> {
        let report: &[u8; SHORTEST] = payload.first_chunk()?;
        let stated_length = 4 * (1 + usize::from(BE::read_u16(&report[2..])));
        if report[0] >> 6 != 2 || report[1] != PACKET_TYPE || !(SHORTEST..=payload.len()).contains(&stated_length) {
            return None;
        }

        let seconds = i64::from(BE::read_u32(&report[8..]));
        let fraction = i64::from(BE::read_u32(&report[12..]));
        // The IPMX Info Block follows the reception reports, and starts with the tag "X1".
        let extension = SHORTEST + 24 * usize::from(report[0] & 0x1F);
        let is_ipmx = payload[..stated_length].get(extension..extension + 2) == Some(b"X1");
        let ntp_time = if is_ipmx {
            seconds * SECOND + fraction
        } else {
            (seconds - NTP_EPOCH_SECONDS) * SECOND + ((fraction * SECOND) >> 32)
        };
        Some(SenderReport { ssrc: BE::read_u32(&report[4..]), ntp_time, timestamp: BE::read_u32(&report[16..]) })
    }
}
