//! SRT in live mode, as caller or listener. The crate `rsrt` speaks the protocol, and only this folder knows it.
//!
//! Each end runs its connection as a task, which makes a new one whenever the last has ended.

mod endpoint;
mod receive;
mod refusals;
mod send;

pub use receive::SrtInlet;
pub use send::SrtOutlet;

use crate::error::{Error, Result, invalid, unsupported};
use crate::io::url::Url;
use crate::time::{Nanos, SECOND};
use rsrt::{KeyLength, SrtOptions};
use std::ops::RangeInclusive;
use std::time::Duration;
use tokio::runtime::Runtime;

const PASSPHRASE_BYTES: RangeInclusive<usize> = 10..=80;
/// The handshake counts milliseconds in 16 bits.
const LONGEST_LATENCY: Nanos = 65 * SECOND;
/// The latency's worth of packets must fit: this is 3 s at 200 Mb/s.
const BUFFER_PACKETS: usize = 1 << 16;
const SOCKET_BYTES: usize = 16 << 20;

pub fn check(url: &Url) -> Result<()> {
    let passphrase_bytes = url.options.passphrase.as_ref().map(|passphrase| passphrase.reveal().len());
    if passphrase_bytes.is_some_and(|bytes| !PASSPHRASE_BYTES.contains(&bytes)) {
        return Err(invalid!("an SRT passphrase has 10 to 80 characters"));
    }
    if url.options.buffer() > LONGEST_LATENCY {
        return Err(invalid!("SRT's latency is at most 65 s; see --buffer"));
    }
    if url.address.is_ipv6() || url.address.ip().is_multicast() {
        return Err(unsupported!("gccg's SRT needs a unicast IPv4 address; rist:// takes IPv6"));
    }
    Ok(())
}

fn options_of(url: &Url) -> SrtOptions {
    let asked = &url.options;
    let latency = Duration::from_nanos(asked.buffer() as u64);
    let options = SrtOptions {
        latency,
        peer_latency: latency,
        streamid: asked.stream_id.clone(),
        flow_window: BUFFER_PACKETS as u32,
        recv_buffer_pkts: BUFFER_PACKETS,
        send_buffer_pkts: BUFFER_PACKETS,
        udp_recv_buffer: Some(SOCKET_BYTES),
        km_refresh_rate: asked.key_rotation,
        pbkeylen: asked.key_bits.map(|bits| match bits {
            128 => KeyLength::Aes128,
            192 => KeyLength::Aes192,
            _ => KeyLength::Aes256,
        }),
        ..SrtOptions::default()
    };
    match &asked.passphrase {
        Some(passphrase) => options.passphrase(passphrase.reveal()),
        None => options,
    }
}

/// Its tasks run only while a thread is in `block_on`.
fn new_runtime(url: &Url) -> Result<Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| Error::io(url.to_string(), cause))
}
