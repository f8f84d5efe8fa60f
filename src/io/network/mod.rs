//! Live datagrams, in and out, whatever carries them.
//!
//! A transport is an [`Inlet`] and an [`Outlet`], and a [`Transport`] in the table of `transports.rs`. Around them, and
//! the same for all, a [`LiveSource`] receives on a thread of its own, and a [`Sender`] sends each datagram at
//! its time.

mod batch;
pub mod captured;
mod counts;
mod origin;
mod pacer;
mod sender;
mod source;
mod teller;
mod transports;

pub use batch::{Batch, MediaFilter};
pub use counts::Counts;
pub use origin::Origin;
pub use pacer::{PLANT_QUANTUM, WAN_QUANTUM};
pub use sender::{Sender, Totals};
pub use source::{Ending, LiveSource};
pub use teller::Teller;
pub use transports::{Receiving, Sending, Transport, check_url};

use crate::error::Result;
use crate::time::Nanos;

/// The receiving end of a transport.
pub trait Inlet: Send {
    /// Adds the RTP packets or stretches of transport stream that are ready, each with the time at which it reached
    /// this host. With none it waits, but for no longer than a few hundredths of a second.
    fn receive(&mut self, batch: &mut Batch, counts: &Counts) -> Result<()>;
}

/// The sending end of a transport, to one destination.
pub trait Outlet: Send {
    /// Takes a datagram in parts, and its time, which is now or a moment away. It may keep it until `flush`.
    fn send(&mut self, time: Nanos, parts: &[&[u8]]);

    fn flush(&mut self);

    fn losses(&self) -> Losses;

    /// Whether there is someone to send to. An error says that there never will be.
    fn is_connected(&mut self) -> Result<bool> {
        Ok(true)
    }

    /// Whether the far end should be acknowledging datagrams, and has not for a second or so.
    fn is_unanswered(&self) -> bool {
        false
    }

    /// Called after the last datagram. Tells how long the outlet must stay open for that to arrive.
    fn end(&mut self) -> Nanos {
        0
    }
}

/// What went wrong at an [`Outlet`], in datagrams.
#[derive(Clone, Copy, Default)]
pub struct Losses {
    /// The system refused them, or nobody was connected.
    pub failed: u64,
    pub resent: u64,
}

/// For identifiers and nonces.
pub fn random() -> u32 {
    uuid::Uuid::new_v4().as_fields().0
}
