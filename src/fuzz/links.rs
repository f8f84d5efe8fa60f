//! The packets of the links that cross a WAN.
//!
//! The input is a row of datagrams: each has a byte for its direction and its time, a byte for its length, and then
//! its bytes.

use crate::datagram::{Datagram, Source, Visitor};
use crate::error::Result;
use crate::io::network::captured::Unwrapped;
use crate::io::url::Passphrase;
use crate::rtp::rist::rtcp::{self, Compound};
use crate::rtp::rist::{Buffer, History, null_packets};
use crate::time::{MILLISECOND, Nanos};
use std::net::SocketAddr;
use std::ops::ControlFlow;

/// Each may call for a key to be made, which is slow.
const MOST_DATAGRAMS: usize = 64;

fn datagrams(mut bytes: &[u8]) -> Vec<Datagram<'_>> {
    let ends: [SocketAddr; 2] = [([192, 0, 2, 1], 4000).into(), ([192, 0, 2, 2], 5000).into()];
    let mut all = Vec::new();
    let mut time = 0;
    while let [control, length, rest @ ..] = bytes
        && all.len() < MOST_DATAGRAMS
    {
        let payload;
        (payload, bytes) = rest.split_at(rest.len().min(usize::from(*length)));
        let from = usize::from(control & 1);
        time += Nanos::from(control >> 1).pow(2) * MILLISECOND;
        all.push(Datagram::whole(all.len() as u64 + 1, time, ends[from], ends[1 - from], payload));
    }
    all
}

/// A capture that can be read once.
struct Capture<'a>(Vec<Datagram<'a>>);

impl Source for Capture<'_> {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        Ok(self.0.drain(..).any(|datagram| visit(&datagram).is_break()))
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let _ = self.0.iter().try_for_each(visit);
        Ok(())
    }
}

/// What the two ends of a live RIST link do with a packet.
fn both_ends(datagrams: &[Datagram]) {
    let mut buffer = Buffer::new(20 * MILLISECOND);
    let mut history = History::new(40 * MILLISECOND);
    for &Datagram { payload, time, .. } in datagrams {
        null_packets::restore(payload, &mut Vec::new());
        null_packets::delete(payload, &mut Vec::new());

        history.remember(payload, time);
        for sequence in Compound::parse(payload).unwrap_or_default().requested {
            history.again(sequence, time);
        }

        buffer.push(payload, time);
        rtcp::add_request(&mut Vec::new(), 1, buffer.ssrc, &buffer.requests(time));
        while buffer.pop(time).is_some() {}
    }
}

/// RIST of both profiles, and SRT in a capture.
pub fn rist(bytes: &[u8]) {
    let datagrams = datagrams(bytes);
    both_ends(&datagrams);

    let passphrase = if bytes.len().is_multiple_of(4) { Passphrase::new("a passphrase").ok() } else { None };
    let mut capture = Capture(datagrams);
    let mut unwrapped = Unwrapped::new(&mut capture, passphrase);
    let _ = unwrapped.read(&mut |_| ControlFlow::Continue(()));
    unwrapped.report(&mut Default::default());
}
