//! Media between two gccg gateways: encrypted, authenticated, and sent again when it is lost.
//!
//! ```text
//!   offering gateway                                      consuming gateway
//!                       <-- public keys, over TLS -->
//!   RTP -> Sealer       --- media, each numbered --->     Opener -> Buffer -> RTP
//!          History      --- pulse: the next number ->
//!                       <-- report: what is missing -
//! ```
//!
//! `keys` agrees the keys, and `wire` has the three kinds of datagram. The consumer sends its reports to where the
//! pulses come from, so they pass any NAT or stateful firewall that the media passes.

mod buffer;
mod keys;
mod opener;
mod sealer;
mod wire;

pub use keys::{Agreement, KeyAnswer, KeyState, Session};
pub use opener::Opener;
pub use sealer::Sealer;
pub use wire::OVERHEAD_BYTES;

/// What the tag of a port on the WAN says, if its media is protected.
pub const SUITE: &str = "x25519-aes-256-gcm";

/// Reads `bytes` as each kind of datagram, and as the text inside one, for fuzzing.
pub fn rehearse(bytes: &[u8]) {
    let Ok((session, _)) = Session::pair() else { return };
    let mut cipher = wire::Cipher::new(&session);
    cipher.open(&mut bytes.to_vec(), 0);

    let mut buffer = buffer::Buffer::new(session.buffer, 0);
    for range in wire::Report::parse(bytes).into_iter().flat_map(|report| report.missing) {
        buffer.insert(range.start, &[], 0);
        buffer.expect_up_to(range.end, 0);
    }
    drop(buffer.requests(session.buffer / 2, 0));
    drop(buffer.take_due(session.buffer));
}
