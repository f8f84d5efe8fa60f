//! The parts of IEEE 1588 messages that name a timebase and tell its time.

use crate::datagram::Datagram;
use crate::element::Gmid;
use crate::time::{Nanos, SECOND};
use byteorder::{BE, ByteOrder};

const SYNC: u8 = 0x0;
const FOLLOW_UP: u8 = 0x8;
const ANNOUNCE: u8 = 0xB;

/// The PTP version, if this is PTP.
#[inline]
pub fn version(datagram: &Datagram) -> Option<u8> {
    let on_ptp_port = matches!(datagram.destination.port(), 0 | 319 | 320);
    datagram.payload.get(1).map(|byte| byte & 0xF).filter(|version| on_ptp_port && matches!(version, 1 | 2))
}

/// A version 2 message.
pub struct Message<'a>(&'a [u8]);

impl<'a> Message<'a> {
    #[inline]
    pub fn parse(datagram: &Datagram<'a>) -> Option<Message<'a>> {
        (version(datagram) == Some(2) && datagram.payload.len() >= 34).then_some(Message(datagram.payload))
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
        self.0.get(53..)?.first_chunk().copied().map(Gmid).filter(|_| self.message_type() == ANNOUNCE)
    }

    /// When a Sync left the master: from the Sync itself, or from the Follow_Up of a two-step clock.
    pub fn master_time(&self) -> Option<Nanos> {
        let two_step = self.0[6] & 0x02 != 0;
        let time =
            self.0.get(34..44).filter(|_| matches!((self.message_type(), two_step), (SYNC, false) | (FOLLOW_UP, _)))?;
        let seconds = u32::try_from(BE::read_u48(time)).ok()?;
        Some(seconds as Nanos * SECOND + BE::read_u32(&time[6..]) as Nanos)
    }
}
