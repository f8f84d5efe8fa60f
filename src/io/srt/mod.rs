//! SRT in live mode, as caller or listener. The crate `rsrt` speaks the protocol, and only this folder knows it.
//!
//! Each end runs its connection as a task, which makes a new one whenever the last has ended.

mod endpoint;
mod receive;
mod refusals;
mod send;

use crate::error::{Error, Result, invalid, unsupported};
use crate::io::network::Transport;
use crate::io::url::{LinkOptions, Url, one_of};
use crate::time::{Nanos, SECOND};
use receive::SrtInlet;
use rsrt::{KeyLength, SrtOptions};
use send::SrtOutlet;
use std::ops::RangeInclusive;
use std::time::Duration;
use tokio::runtime::Runtime;

const PASSPHRASE_BYTES: RangeInclusive<usize> = 10..=80;
/// The handshake counts milliseconds in 16 bits.
const LONGEST_LATENCY: Nanos = 65 * SECOND;
/// The latency's worth of packets must fit: this is 3 s at 200 Mb/s.
const BUFFER_PACKETS: usize = 1 << 16;
const SOCKET_BYTES: usize = 16 << 20;
const LONGEST_STREAM_ID: usize = 512;

pub static SRT: Transport = Transport {
    scheme: "srt",
    is_wan_link: true,
    has_rtp: false,
    takes_socket_flags: false,
    listens_with_no_host: true,
    quantum: send::HELD_AHEAD,
    set_option,
    known_options: "SRT takes mode, latency, passphrase, pbkeylen, kmrefreshrate and streamid",
    check,
    open_inlet: |url, from| Ok(Box::new(SrtInlet::open(url, &from.listens, from.counts, from.teller)?)),
    open_outlet: |url, to| Ok(Box::new(SrtOutlet::open(url, to.address, to.teller)?)),
};

fn set_option(options: &mut LinkOptions, key: &str, value: &str) -> Result<bool> {
    match key {
        "latency" | "rcvlatency" | "peerlatency" => options.set_buffer(key, value)?,
        "kmrefreshrate" => options.set_key_rotation(key, value)?,
        "pbkeylen" => options.key_bits = Some(one_of(key, value, &[("16", 128), ("24", 192), ("32", 256)])?),
        "streamid" => options.stream_id = Some(stream_id(value)?),
        "transtype" => one_of(key, value, &[("live", ())])?,
        _ => return options.set_common(key, value),
    }
    Ok(true)
}

fn stream_id(value: &str) -> Result<String> {
    // The decoder is one for forms, in which a plus is a space and an equals sign ends the name.
    let escaped = value.replace('+', "%2B").replace('=', "%3D");
    let decoded: String = form_urlencoded::parse(escaped.as_bytes()).map(|(text, _)| text).collect();
    if decoded.len() > LONGEST_STREAM_ID {
        return Err(invalid!("streamid= has at most {LONGEST_STREAM_ID} bytes"));
    }
    Ok(decoded)
}

fn check(url: &Url) -> Result<()> {
    if !url.sources.is_empty() {
        return Err(invalid!("nothing stands before the @ of an SRT listener; passphrase= keeps strangers out"));
    }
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
