//! The host's network interfaces, as `--interface` names them.

use crate::error::{Result, invalid};
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::sys::socket::SockaddrStorage;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// The network interface for multicast. The default leaves the choice to the routing table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interface {
    pub index: u32,
    pub(super) address: Ipv4Addr,
}

impl Default for Interface {
    fn default() -> Interface {
        Interface { index: 0, address: Ipv4Addr::UNSPECIFIED }
    }
}

fn address_of(entry: &InterfaceAddress) -> Option<IpAddr> {
    Some(std_address(entry.address.as_ref()?)?.ip())
}

impl Interface {
    /// By its name, or by an address of it.
    pub fn find(text: &str) -> Result<Interface> {
        let all: Vec<InterfaceAddress> = getifaddrs().into_iter().flatten().collect();
        let by_address = text.parse().ok().and_then(|asked| all.iter().find(|entry| address_of(entry) == Some(asked)));
        let name = by_address.map_or(text, |entry| &entry.interface_name);
        let index = nix::net::if_::if_nametoindex(name)
            .map_err(|_| invalid!("--interface {text}: this host has no such interface"))?;

        let mut entries = by_address.into_iter().chain(all.iter().filter(|entry| entry.interface_name == name));
        let address = entries.find_map(|entry| match address_of(entry)? {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(_) => None,
        });
        Ok(Interface { index, address: address.unwrap_or(Ipv4Addr::UNSPECIFIED) })
    }

    pub fn find_all(names: &[String]) -> Result<Vec<Interface>> {
        names.iter().map(|name| Interface::find(name)).collect()
    }

    /// As a capture port often is. Only its index can then name it.
    pub(super) fn is_unnumbered(&self) -> bool {
        self.index != 0 && self.address.is_unspecified()
    }

    /// The first of several is for the first ST 2022-7 leg, and the last for the others.
    pub fn of_leg(all: &[Interface], leg: usize) -> Interface {
        all.get(leg).or(all.last()).copied().unwrap_or_default()
    }
}

pub fn std_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    match address.as_sockaddr_in() {
        Some(v4) => Some((*v4).into()),
        None => address.as_sockaddr_in6().map(|v6| (*v6).into()),
    }
}
