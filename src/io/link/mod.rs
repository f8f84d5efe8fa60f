//! Element streams between programs: over TCP, or on one host with the pictures in shared memory.
//!
//! On `tcp://` and `shm://` nothing blocks but [`wait`], so one thread can serve many links, or a program can poll
//! them itself. [`pipe`] lends pictures in the same way beside an ordinary pipe.

mod endpoint;
mod fanout;
mod loans;
pub mod parameters;
pub mod pipe;
mod receive;
mod send;
mod subscriber;

pub use endpoint::{Address, Side};
pub use fanout::Fanout;
pub use receive::{Arrival, LinkInput};
pub use send::LinkOutput;

use super::network::Transport;
use crate::error::unsupported;
use crate::io::network::PLANT_QUANTUM;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, Socket, Type};
use std::io;
use std::sync::Arc;
use std::time::Duration;

/// How long the other end may be away, or take nothing, before it is given up.
const LONGEST_ABSENCE: Duration = Duration::from_secs(10);
/// Between attempts to connect, and so the longest that a link may go unattended.
pub const RETRY: Duration = Duration::from_millis(10);

const NOT_DATAGRAMS: &str = "tcp:// carries element streams, not datagrams";

pub static TCP: Transport = Transport {
    scheme: "tcp",
    is_wan_link: false,
    has_rtp: false,
    takes_socket_flags: true,
    listens_with_no_host: false,
    quantum: PLANT_QUANTUM,
    set_option: |_, _, _| Ok(false),
    known_options: "options are flags, not part of the address; see --help",
    check: |_| Ok(()),
    open_inlet: |url, _| Err(unsupported!("{url}: {NOT_DATAGRAMS}")),
    open_outlet: |url, _| Err(unsupported!("{url}: {NOT_DATAGRAMS}")),
};

/// A socket, and what a link waits for it to do.
pub struct Interest {
    socket: Arc<Socket>,
    flags: PollFlags,
}

impl Interest {
    fn readable(socket: &Arc<Socket>) -> Interest {
        Interest { socket: socket.clone(), flags: PollFlags::IN }
    }

    fn writable(socket: &Arc<Socket>) -> Interest {
        Interest { socket: socket.clone(), flags: PollFlags::OUT }
    }
}

/// Sleeps until one of the sockets is ready, for `longest` or [`RETRY`] at the most.
pub fn wait(interests: &[Interest], longest: Duration) {
    let mut waits: Vec<_> = interests.iter().map(|interest| PollFd::new(&interest.socket, interest.flags)).collect();
    // Whatever ended the wait, the sockets say for themselves what they can do.
    let _ = poll(&mut waits, Timespec::try_from(longest.min(RETRY)).ok().as_ref());
}

/// Ends a [`wait`] from another thread.
pub struct Bell {
    heard: Arc<Socket>,
    rung: Socket,
}

impl Bell {
    pub fn new() -> io::Result<Bell> {
        let (heard, rung) = Socket::pair(Domain::UNIX, Type::DGRAM.nonblocking(), None)?;
        Ok(Bell { heard: heard.into(), rung })
    }

    pub fn ring(&self) {
        // A bell that is full has been rung.
        let _ = self.rung.send(&[0]);
    }

    /// Like [`wait`], or until the bell rings.
    pub fn wait(&self, mut interests: Vec<Interest>, longest: Duration) {
        interests.push(Interest::readable(&self.heard));
        wait(&interests, longest);
        while rustix::io::read(&*self.heard, &mut [0]).is_ok() {}
    }
}
