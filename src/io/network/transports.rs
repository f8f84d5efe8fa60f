//! Which transport each URL scheme means.

use super::{Counts, Inlet, Origin, Outlet, Teller};
use crate::error::{Result, unsupported};
use crate::io::udp::{self, Settings};
use crate::io::url::{Scheme, Url};
use crate::io::{rist, srt};
use std::net::SocketAddr;
use std::sync::Arc;

const NOT_DATAGRAMS: &str = "tcp:// carries element streams, not datagrams";

/// Finds what is wrong with a URL before any socket is opened.
pub fn check_url(url: &Url) -> Result<()> {
    let checked = match url.scheme {
        Scheme::Udp | Scheme::Rtp | Scheme::Tcp => Ok(()),
        Scheme::Rist => rist::check(url),
        Scheme::Srt => srt::check(url),
    };
    checked.and(url.options.check_key()).map_err(|error| error.at(url))
}

pub(super) fn open_inlet(name: &str, origin: Origin, counts: &Arc<Counts>, teller: Teller) -> Result<Box<dyn Inlet>> {
    let reports = origin.report_listens();
    let Origin { url: Some(url), listens, .. } = origin else {
        return Ok(Box::new(udp::UdpInlet::open(name, origin.listens, reports, teller)?));
    };
    check_url(&url)?;
    Ok(match url.scheme {
        Scheme::Udp | Scheme::Rtp => Box::new(udp::UdpInlet::open(name, listens, reports, teller)?),
        Scheme::Rist => Box::new(rist::RistInlet::open(&url, listens, counts, teller)?),
        Scheme::Srt => Box::new(srt::SrtInlet::open(&url, &listens, counts, teller)?),
        Scheme::Tcp => return Err(unsupported!("{url}: {NOT_DATAGRAMS}")),
    })
}

/// With no URL, it is plain UDP.
pub(super) fn open_outlet(
    url: Option<&Url>,
    settings: &Settings,
    leg: usize,
    address: SocketAddr,
    teller: Teller,
) -> Result<Box<dyn Outlet>> {
    let Some(url) = url else { return Ok(Box::new(udp::UdpOutlet::open(settings, leg, address, teller)?)) };
    Ok(match url.scheme {
        Scheme::Udp | Scheme::Rtp => Box::new(udp::UdpOutlet::open(settings, leg, address, teller)?),
        Scheme::Rist => Box::new(rist::RistOutlet::open(url, settings, leg, address, teller)?),
        Scheme::Srt => Box::new(srt::SrtOutlet::open(url, address, teller)?),
        Scheme::Tcp => return Err(unsupported!("{url}: {NOT_DATAGRAMS}")),
    })
}
