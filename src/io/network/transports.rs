//! All that a URL's scheme stands for. The table of transports is in `io/mod.rs`.

use super::{Counts, Inlet, Origin, Outlet, Teller};
use crate::error::{Result, invalid};
use crate::io::udp::{Listen, Settings};
use crate::io::url::{LinkOptions, Url};
use crate::io::{TRANSPORTS, udp};
use crate::time::Nanos;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

pub struct Transport {
    /// What stands before `://`.
    pub scheme: &'static str,
    /// Lost packets are sent again, and a passphrase can be used.
    pub is_wan_link: bool,
    /// A transport stream gets an RTP header.
    pub has_rtp: bool,
    /// `--ttl`, `--dscp` and `--interface` apply.
    pub takes_socket_flags: bool,
    /// A URL with no host listens, as in other tools of its kind.
    pub listens_with_no_host: bool,
    /// How long before its time the outlet may be given a datagram, which saves a sleep and a call for each.
    pub quantum: Nanos,

    /// Takes one `key=value` of a URL, and tells whether there is such an option.
    pub set_option: fn(options: &mut LinkOptions, key: &str, value: &str) -> Result<bool>,
    /// What to say of an option that there isn't.
    pub known_options: &'static str,
    /// Finds what is wrong with a URL before any socket is opened.
    pub check: fn(&Url) -> Result<()>,

    pub open_inlet: fn(&Url, Receiving) -> Result<Box<dyn Inlet>>,
    pub open_outlet: fn(&Url, Sending) -> Result<Box<dyn Outlet>>,
}

/// What an inlet is opened with, beside its URL.
pub struct Receiving<'a> {
    /// What messages call the input.
    pub name: &'a str,
    pub listens: Vec<Listen>,
    /// Where RTCP sender reports may come, for a transport that has no RTCP of its own.
    pub reports: Vec<Listen>,
    pub counts: &'a Arc<Counts>,
    pub teller: Teller,
}

/// What an outlet is opened with, beside its URL.
pub struct Sending<'a> {
    pub settings: &'a Settings,
    pub leg: usize,
    pub address: SocketAddr,
    pub teller: Teller,
}

impl Transport {
    pub fn named(scheme: &str) -> Result<&'static Transport> {
        let found = TRANSPORTS.iter().copied().find(|transport| transport.scheme.eq_ignore_ascii_case(scheme));
        found.ok_or_else(|| {
            let known: Vec<String> = TRANSPORTS.iter().map(|transport| format!("{}://", transport.scheme)).collect();
            invalid!("gccg knows {} and shm://", known.join(", "))
        })
    }
}

impl PartialEq for Transport {
    fn eq(&self, other: &Transport) -> bool {
        self.scheme == other.scheme
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.scheme)
    }
}

pub fn check_url(url: &Url) -> Result<()> {
    let checked = (url.transport.check)(url);
    checked.and(url.options.check_key()).map_err(|error| error.at(url))
}

pub(super) fn open_inlet(name: &str, origin: Origin, counts: &Arc<Counts>, teller: Teller) -> Result<Box<dyn Inlet>> {
    let reports = origin.report_listens();
    let receiving = Receiving { name, listens: origin.listens, reports, counts, teller };
    let Some(url) = origin.url else { return udp::open_inlet(receiving) };
    check_url(&url)?;
    (url.transport.open_inlet)(&url, receiving)
}

/// With no URL, it is plain UDP.
pub(super) fn open_outlet(url: Option<&Url>, sending: Sending) -> Result<Box<dyn Outlet>> {
    match url {
        Some(url) => (url.transport.open_outlet)(url, sending),
        None => udp::open_outlet(sending),
    }
}
