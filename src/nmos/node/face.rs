//! One side of a node: its address, its interfaces and its resources. A gateway has two.

use crate::error::Result;
use crate::nmos::catalog::Catalog;
use crate::nmos::config::{Config, Host, MediaAddresses, Transport, Url};
use crate::nmos::host::{Nic, is_own_address};
use std::net::{IpAddr, SocketAddr};
use toml::Spanned;
use uuid::Uuid;

const FIRST_PORT: u16 = 5004;
const FIRST_WAN_PORT: u16 = 20_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Inside,
    Wan,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Side::Inside => "inside",
            Side::Wan => "wan",
        }
    }
}

/// Where others reach the media of a leg.
enum PublicAddress {
    /// At the address of its interface.
    Own,
    /// Where they reach the APIs, which are on the same interface.
    Advertised(Host),
    Configured(Host),
}

pub struct Face {
    pub side: Side,
    pub id: Uuid,
    pub url: Url,
    pub needs_token: bool,
    pub strict_sdp: bool,
    /// The interface of the APIs.
    pub control: Nic,
    /// The interface of each leg.
    pub legs: [Nic; 2],
    public: [PublicAddress; 2],
    /// The port that `auto` gives its first receiver.
    pub first_port: u16,
    pub catalog: Catalog,
}

/// The keys that both the top of the file and `[gateway]` have.
struct Keys<'a> {
    advertise: Option<&'a str>,
    media_address: &'a MediaAddresses,
    interfaces: &'a [Spanned<String>],
    first_port: u16,
    is_tls: bool,
    needs_token: bool,
}

impl Keys<'_> {
    fn of(config: &Config, side: Side) -> Keys<'_> {
        match config.gateway() {
            Some(wan) if side == Side::Wan => Keys {
                advertise: wan.advertise.as_deref(),
                media_address: &wan.media_address,
                interfaces: &wan.interfaces,
                first_port: wan.first_port.map_or(FIRST_WAN_PORT, Into::into),
                is_tls: true,
                needs_token: true,
            },
            _ => Keys {
                advertise: config.advertise.as_deref(),
                media_address: &config.media_address,
                interfaces: &config.interfaces,
                first_port: FIRST_PORT,
                is_tls: config.tls.is_some(),
                needs_token: config.auth.is_some(),
            },
        }
    }

    fn control_interface(&self, bound: SocketAddr) -> Result<Nic> {
        if !bound.ip().is_unspecified() {
            return Nic::find(Some(&bound.ip().to_string()));
        }
        let advertised = self.advertise.filter(|name| name.parse::<IpAddr>().is_ok());
        Nic::find(advertised).or_else(|_| Nic::find(None))
    }
}

impl Face {
    pub fn new(config: &Config, side: Side, bound: SocketAddr, seed: Uuid) -> Result<Face> {
        let keys = Keys::of(config, side);
        let control = keys.control_interface(bound)?;
        let interface = |leg: usize| match keys.interfaces.get(leg).or(keys.interfaces.last()) {
            Some(name) => Nic::find(Some(name.get_ref())).map_err(|error| error.at(config.place(name))),
            None => Ok(control.clone()),
        };
        let legs = [interface(0)?, interface(1)?];

        let advertised = keys.advertise.and_then(|name| name.parse::<Host>().ok());
        let public = [0, 1].map(|leg| match (keys.media_address.of_leg(leg), &advertised) {
            (Some(host), _) => PublicAddress::Configured(host.clone()),
            (None, Some(host)) if legs[leg].address == control.address => PublicAddress::Advertised(host.clone()),
            _ => PublicAddress::Own,
        });

        let host = keys.advertise.map_or(control.address.to_string(), String::from);
        Ok(Face {
            side,
            id: Uuid::new_v5(&seed, side.name().as_bytes()),
            url: Url { is_tls: keys.is_tls, host, port: bound.port(), path: String::new() },
            needs_token: keys.needs_token,
            strict_sdp: config.strict_sdp,
            control,
            legs,
            public,
            first_port: keys.first_port,
            catalog: Catalog::default(),
        })
    }

    /// The address to give others for a leg's unicast media. Behind NAT it is not that of the interface.
    pub fn public_address(&self, leg: usize) -> IpAddr {
        let own = self.legs[leg].address;
        let public = match &self.public[leg] {
            PublicAddress::Own => None,
            // Another address of this host is no sign of NAT, and the leg doesn't listen there.
            PublicAddress::Advertised(host) => host.address_like(own).filter(|&address| !is_own_address(address)),
            PublicAddress::Configured(host) => host.address_like(own),
        };
        public.unwrap_or(own)
    }

    pub fn configured_hosts(&self) -> impl Iterator<Item = &Host> {
        self.public.iter().filter_map(|public| match public {
            PublicAddress::Configured(host) => Some(host),
            _ => None,
        })
    }

    pub fn advertised_host(&self) -> Option<&Host> {
        self.public.iter().find_map(|public| match public {
            PublicAddress::Advertised(host) => Some(host),
            _ => None,
        })
    }

    /// The same name always gives the same id.
    pub fn id_of(&self, kind: &str, name: &str) -> Uuid {
        Uuid::new_v5(&self.id, format!("{kind}:{name}").as_bytes())
    }

    /// IS-05's schemas have no room for a vendor's transport, so GCCG ports have a Device and an API of their own.
    pub fn device_id(&self, transport: Transport) -> Uuid {
        self.id_of("device", if transport == Transport::Rtp { "rtp" } else { "gccg" })
    }

    pub fn connection_api(&self, transport: Transport, version: &str) -> String {
        let prefix = if transport == Transport::Rtp { "" } else { "/gccg" };
        format!("{}{prefix}/x-nmos/connection/{version}/", self.url)
    }
}
