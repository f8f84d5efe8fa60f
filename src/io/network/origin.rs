//! Where a live input comes from: the addresses of a URL or of an SDP file.

use crate::descriptions::Media;
use crate::error::{Result, invalid};
use crate::io::udp::{Interface, Listen};
use crate::io::url::Url;
use std::net::SocketAddr;

#[derive(Clone)]
pub struct Origin {
    /// `None` is plain UDP.
    pub url: Option<Url>,
    /// For a link that calls, these are the far ends.
    pub listens: Vec<Listen>,
}

impl Origin {
    pub fn sockets(listens: Vec<Listen>) -> Origin {
        Origin { url: None, listens }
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
        Origin { url: Some(url), ..origin }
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
        Ok(origin)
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
