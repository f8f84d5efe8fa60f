//! The parts of IEEE 1588 messages that name a timebase and tell its time (IEEE 1588-2008 section 13).
//!
//! ```text
//! byte  0: | transport (4) | message type (4) | reserved (4) | version (4) | length (16) | domain (8) | reserved (8) |
//!       6: | flags (16) | correction (64) | reserved (32) | source port (80) | sequence (16) | control (8) |
//!      33: | log2 of the interval (8) | seconds (48) | nanoseconds (32) |
//!      53: | grandmaster (64) |     in an Announce
//! ```

use crate::datagram::Datagram;
use crate::element::Gmid;
use crate::time::{Nanos, SECOND};
use byteorder::{BE, ByteOrder};

const SYNC: u8 = 0x0;
const FOLLOW_UP: u8 = 0x8;
const ANNOUNCE: u8 = 0xB;

const HEADER_BYTES: usize = 34;
const TIMESTAMP_BYTES: std::ops::Range<usize> = 34..44;
const GRANDMASTER_AT: usize = 53;
/// In the first byte of the flags: the time of a Sync comes in a Follow_Up.
const TWO_STEP: u8 = 0x02;

/// The PTP version, if this is PTP.
#[inline]
pub fn version(datagram: &Datagram) -> Option<u8> {
    // Port 0 stands for PTP straight over Ethernet.
    let on_ptp_port = matches!(datagram.destination.port(), 0 | 319 | 320);
    datagram.payload.get(1).map(|byte| byte & 0xF).filter(|version| on_ptp_port && matches!(version, 1 | 2))
}

/// A version 2 message.
pub struct Message<'a>(&'a [u8]);

impl<'a> Message<'a> {
    #[inline]
    pub fn parse(datagram: &Datagram<'a>) -> Option<Message<'a>> {
        (version(datagram) == Some(2) && datagram.payload.len() >= HEADER_BYTES).then_some(Message(datagram.payload))
    }

    pub fn message_type(&self) -> u8 {
        self.0[0] & 0xF
    }

    pub fn domain(&self) -> u8 {
        self.0[4]
    }

    /// The time between messages of this type, as the sender states it.
    pub fn interval_seconds(&self) -> f64 {
        2f64.powi((self.0[33] as i8).into())
    }

    /// The grandmaster that an Announce names.
    pub fn grandmaster(&self) -> Option<Gmid> {
        if self.message_type() != ANNOUNCE {
            return None;
        }
        self.0.get(GRANDMASTER_AT..)?.first_chunk().copied().map(Gmid)
    }

    /// When a Sync left the master: from the Sync itself, or from the Follow_Up of a two-step clock.
    pub fn master_time(&self) -> Option<Nanos> {
        let has_time = match self.message_type() {
            SYNC => self.0[6] & TWO_STEP == 0,
            FOLLOW_UP => true,
            _ => false,
        };
        if !has_time {
            return None;
        }

        let time = self.0.get(TIMESTAMP_BYTES)?;
        let seconds = u32::try_from(BE::read_u48(time)).ok()?;
        Some(seconds as Nanos * SECOND + BE::read_u32(&time[6..]) as Nanos)
    }
}
