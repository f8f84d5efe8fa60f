//! Datagrams on real sockets.

mod batch;
pub mod receive;
pub mod rist;
pub mod send;
mod settings;

pub use batch::Counts;
pub use settings::{Settings, USUAL_DSCP, USUAL_TTL};

use crate::error::{Result, invalid};
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// The network interface for multicast. The default leaves the choice to the routing table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interface {
    pub index: u32,
    address: Ipv4Addr,
}

impl Default for Interface {
    fn default() -> Interface {
        Interface { index: 0, address: Ipv4Addr::UNSPECIFIED }
    }
}

impl Interface {
    /// By its name, or by an address of it.
    pub fn find(text: &str) -> Result<Interface> {
        let all: Vec<_> = nix::ifaddrs::getifaddrs().into_iter().flatten().collect();
        let address_of =
            |one: &nix::ifaddrs::InterfaceAddress| one.address.as_ref().and_then(std_address).map(|own| own.ip());
        let by_address = all.iter().find(|one| text.parse().ok().is_some_and(|asked| address_of(one) == Some(asked)));
        let name = by_address.map_or(text, |one| &one.interface_name);
        let index = nix::net::if_::if_nametoindex(name)
            .map_err(|_| invalid!("--interface {text}: this host has no such interface"))?;
        let mut own =
            by_address.into_iter().chain(all.iter().filter(|one| one.interface_name == name)).filter_map(address_of);
        let address = own.find_map(|own| if let IpAddr::V4(own) = own { Some(own) } else { None });
        Ok(Interface { index, address: address.unwrap_or(Ipv4Addr::UNSPECIFIED) })
    }

    /// As a capture port often is. Only its index can then name it.
    fn is_unnumbered(&self) -> bool {
        self.index != 0 && self.address.is_unspecified()
    }

    /// The first of several is for the first ST 2022-7 leg, and the last for the others.
    pub fn of_leg(all: &[Interface], leg: usize) -> Interface {
        all.get(leg).or(all.last()).copied().unwrap_or_default()
    }
}

pub fn std_address(address: &nix::sys::socket::SockaddrStorage) -> Option<SocketAddr> {
    address.as_sockaddr_in().map(|v4| (*v4).into()).or(address.as_sockaddr_in6().map(|v6| (*v6).into()))
}

pub fn socket_for(address: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::DGRAM, None)
}
