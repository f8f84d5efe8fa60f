//! RIST on sockets: Simple Profile (VSF TR-06-1) and Main Profile (TR-06-2). The packets are in `rtp::rist`.
//!
//! In Simple Profile the sender calls, with RTP to an even port and RTCP to the next. In Main Profile both go through
//! a tunnel on one port, and either end may call.

mod receive;
mod send;
mod session;

use crate::error::{Result, invalid};
use crate::io::network::Transport;
use crate::io::network::WAN_QUANTUM;
use crate::io::url::{LinkOptions, Profile, Url, one_of};
use crate::rtp::rist::tunnel::{SharedKey, Unopened};
use crate::time::{MILLISECOND, Nanos, SECOND};
use receive::RistInlet;
use send::RistOutlet;
use std::net::SocketAddr;

/// TR-06-1 asks for RTCP at least every 100 ms.
const REPORT_INTERVAL: Nanos = 50 * MILLISECOND;
/// TR-06-2 asks for one every 1 to 10 s.
const KEEP_ALIVE_INTERVAL: Nanos = SECOND;
/// A caller that hears nothing for this long says so.
const ANSWER_TIME: Nanos = 3 * SECOND;

const PROFILES: [(&str, Profile); 4] =
    [("simple", Profile::Simple), ("main", Profile::Main), ("0", Profile::Simple), ("1", Profile::Main)];

pub static RIST: Transport = Transport {
    scheme: "rist",
    is_wan_link: true,
    has_rtp: true,
    takes_socket_flags: true,
    listens_with_no_host: false,
    quantum: WAN_QUANTUM,
    set_option,
    known_options: "RIST takes profile, buffer, secret, aes-type, key-rotation and npd",
    check,
    open_inlet: |url, from| Ok(Box::new(RistInlet::open(url, from.listens, from.counts, from.teller)?)),
    open_outlet: |url, to| Ok(Box::new(RistOutlet::open(url, to.settings, to.leg, to.address, to.teller)?)),
};

fn set_option(options: &mut LinkOptions, key: &str, value: &str) -> Result<bool> {
    match key {
        "buffer" => options.set_buffer(key, value)?,
        "key-rotation" => options.set_key_rotation(key, value)?,
        "aes-type" => options.key_bits = Some(one_of(key, value, &[("128", 128), ("256", 256)])?),
        "npd" => options.deletes_null_packets = one_of(key, value, &[("0", false), ("1", true)])?,
        "profile" => options.profile = Some(one_of(key, value, &PROFILES)?),
        _ => return options.set_common(key, value),
    }
    Ok(true)
}

/// The profile that a URL asks for, by name or by what only Main Profile has.
fn stated_profile(url: &Url) -> Option<Profile> {
    match url.options.passphrase {
        Some(_) => Some(Profile::Main),
        None => url.options.profile,
    }
}

fn check(url: &Url) -> Result<()> {
    if url.options.passphrase.is_some() && url.options.profile == Some(Profile::Simple) {
        return Err(invalid!("RIST Simple Profile has no encryption; leave profile=simple out"));
    }
    check_port(url, url.address)
}

fn check_port(url: &Url, address: SocketAddr) -> Result<()> {
    if address.port() % 2 == 1 && stated_profile(url) != Some(Profile::Main) {
        return Err(invalid!("RIST takes an even port, and the next one for RTCP; with profile=main any port will do"));
    }
    Ok(())
}

fn rtcp_address(media: SocketAddr) -> SocketAddr {
    SocketAddr::new(media.ip(), media.port() | 1)
}

fn shared_key(url: &Url) -> Option<SharedKey> {
    let passphrase = url.options.passphrase.as_ref()?.reveal().into();
    Some(SharedKey { passphrase, bits: url.options.key_bits.unwrap_or(128), rotation: url.options.key_rotation })
}

/// What to tell the user of a datagram that the tunnel didn't open.
fn obstacle(unopened: Unopened, peer: SocketAddr) -> Option<String> {
    let cause = match unopened {
        Unopened::Nothing => return None,
        Unopened::NeedsPassphrase => "is encrypted; give its passphrase with --passphrase-file",
        Unopened::WrongPassphrase => "can't be decrypted: wrong passphrase",
        Unopened::InTheClear => "is refused, as it is not encrypted and this end has a passphrase",
        Unopened::Unsupported => "uses a sign-in or full-datagram mode; gccg takes a shared key and reduced overhead",
    };
    Some(format!("RIST from {} {cause}", peer.ip()))
}

fn no_answer(peer: SocketAddr) -> String {
    format!("no RIST answer from {peer}; check that it runs, with the same profile and passphrase")
}
