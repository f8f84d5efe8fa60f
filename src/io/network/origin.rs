//! Where a live input comes from: the addresses of a URL or of an SDP file.

use crate::descriptions::Media;
use crate::error::{Result, invalid};
use crate::io::udp::{Interface, Listen, RTP};
use crate::io::url::Url;
use std::net::SocketAddr;

#[derive(Clone)]
pub struct Origin {
    /// `None` is plain UDP.
    pub url: Option<Url>,
    /// For a link that calls, these are the far ends.
    pub listens: Vec<Listen>,
    /// It may have several RTP streams, which RTCP sender reports keep in sync.
    pub wants_reports: bool,
}

impl Origin {
    pub fn sockets(listens: Vec<Listen>) -> Origin {
        Origin { url: None, listens, wants_reports: false }
    }

    /// `others` are further essences, second legs or FEC ports, on the same transport.
    pub fn of_url(url: Url, others: &[SocketAddr], interfaces: &[Interface]) -> Origin {
        let mut origin = Origin::sockets(vec![Listen {
            address: url.address,
            sources: url.sources.clone(),
            excluded: url.options.excluded.clone(),
            interface: Interface::of_leg(interfaces, 0),
        }]);
        for &address in others.iter().filter(|other| **other != url.address) {
            let excluded = url.options.excluded.clone();
            origin.add(Listen { address, sources: Vec::new(), excluded, interface: Interface::of_leg(interfaces, 1) });
        }
        let wants_reports = *url.transport == RTP && origin.listens.len() > 1;
        Origin { url: Some(url), wants_reports, ..origin }
    }

    /// Every leg of every stream.
    pub fn of_media(media: &[Media], interfaces: &[Interface]) -> Result<Origin> {
        let mut origin = Origin::sockets(Vec::new());
        for (index, leg) in media.iter().flat_map(|media| media.legs.iter().enumerate()) {
            let Some(address) = leg.destination().filter(|address| address.port() > 0) else {
                return Err(invalid!("a stream has no address to listen on"));
            };
            let interface = Interface::of_leg(interfaces, index);
            origin.add(Listen { address, sources: leg.sources.clone(), excluded: leg.excluded.clone(), interface });
        }
        Ok(Origin { wants_reports: media.len() > 1, ..origin })
    }

    /// Where RTCP comes: one port above each even one (RFC 3550 section 11), unless that is listened on already.
    pub(super) fn report_listens(&self) -> Vec<Listen> {
        if !self.wants_reports {
            return Vec::new();
        }
        let above = |listen: &Listen| {
            let mut above = listen.clone();
            above.address.set_port(listen.address.port() | 1);
            above
        };
        let is_free = |above: &Listen| self.listens.iter().all(|listen| listen.address != above.address);
        self.listens.iter().map(above).filter(is_free).collect()
    }

    /// Streams that share an address share a socket, or each datagram would come twice. Legs that share a group may
    /// still differ in their interfaces.
    fn add(&mut self, listen: Listen) {
        let is_shared = |known: &&mut Listen| {
            known.address == listen.address
                && (known.interface == listen.interface || !listen.address.ip().is_multicast())
        };
        match self.listens.iter_mut().find(is_shared) {
            Some(known) => known.widen(&listen),
            None => self.listens.push(listen),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_are_listened_for_above_each_even_port() {
        let on = |port: u16| Listen::on(SocketAddr::from(([127, 0, 0, 1], port)));
        let origin = Origin::sockets([5004, 5006, 5007, 5009].map(on).into());
        assert!(origin.report_listens().is_empty());

        let listens = Origin { wants_reports: true, ..origin }.report_listens();
        assert_eq!(listens.iter().map(|listen| listen.address.port()).collect::<Vec<_>>(), [5005]);
    }
}
