//! Element streams between programs: over TCP, or on one host with the pictures in shared memory.
//!
//! Nothing here blocks but [`wait`], so one thread can serve many links, or a program can poll them itself.

mod endpoint;
mod loans;
pub mod parameters;
mod receive;
mod send;

pub use endpoint::Address;
pub use receive::{Arrival, LinkInput};
pub use send::{Fanout, LinkOutput};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;
use std::sync::Arc;
use std::time::Duration;

/// How long the other end may be away, or take nothing, before it is given up.
const LONGEST_ABSENCE: Duration = Duration::from_secs(10);
/// Between attempts to connect, and so the longest that a link may go unattended.
pub const RETRY: Duration = Duration::from_millis(10);

/// A socket, and what a link waits for it to do.
pub type Interest = (Arc<Socket>, PollFlags);

pub fn wait(interests: &[Interest], longest: Duration) {
    let mut waits: Vec<_> = interests.iter().map(|(socket, flags)| PollFd::new(socket, *flags)).collect();
    // Whatever ended the wait, the sockets say for themselves what they can do.
    let _ = poll(&mut waits, Timespec::try_from(longest.min(RETRY)).ok().as_ref());
}

/// Ends a [`wait`] from another thread.
pub struct Bell(Arc<Socket>, Socket);

impl Bell {
    pub fn new() -> std::io::Result<Bell> {
        let (heard, rung) = Socket::pair(socket2::Domain::UNIX, socket2::Type::DGRAM.nonblocking(), None)?;
        Ok(Bell(heard.into(), rung))
    }

    pub fn ring(&self) {
        // A bell that is full has been rung.
        let _ = self.1.send(&[0]);
    }

    pub fn wait(&self, mut interests: Vec<Interest>) {
        interests.push((self.0.clone(), PollFlags::IN));
        wait(&interests, RETRY);
        while rustix::io::read(&*self.0, &mut [0]).is_ok() {}
    }
}
