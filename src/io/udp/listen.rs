//! A socket that listens, and the source filter of a multicast group (RFC 3678, RFC 4570).
//!
//! The filter is given to the kernel, so that IGMPv3 or MLDv2 tells the network. It is also applied to each datagram,
//! as the kernel takes only a short list.

use super::{Interface, socket_for};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{InterfaceIndexOrAddress, SockAddr, Socket};
use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::num::NonZero;
use std::os::fd::AsRawFd;

const SOCKET_BYTES: usize = 128 << 20;
/// The kernel's usual `igmp_max_msf`.
const MOST_FILTERED_SOURCES: usize = 10;

/// Where to listen.
#[derive(Clone)]
pub struct Listen {
    pub address: SocketAddr,
    /// Of a group: the senders to take, if not all.
    pub sources: Vec<IpAddr>,
    /// The senders to leave out.
    pub excluded: Vec<IpAddr>,
    pub interface: Interface,
}

impl Listen {
    /// For any sender.
    pub fn on(address: SocketAddr) -> Listen {
        Listen { address, sources: Vec::new(), excluded: Vec::new(), interface: Interface::default() }
    }

    #[inline]
    pub fn takes(&self, source: IpAddr) -> bool {
        // For unicast, an SDP's source is often a stand-in.
        let is_included =
            self.sources.is_empty() || self.sources.contains(&source) || !self.address.ip().is_multicast();
        is_included && !self.excluded.contains(&source)
    }

    /// Takes the senders of `other` as well.
    pub fn widen(&mut self, other: &Listen) {
        let all_excluded = self.excluded.iter().chain(&other.excluded).copied();
        self.excluded = all_excluded.filter(|&source| !self.takes(source) && !other.takes(source)).collect();
        if self.sources.is_empty() || other.sources.is_empty() {
            self.sources.clear();
        } else {
            self.sources.extend(&other.sources);
        }
    }

    pub fn open(&self) -> io::Result<UdpSocket> {
        let socket = socket_for(self.address)?;
        let is_group = self.address.ip().is_multicast();
        socket.set_reuse_address(is_group)?;
        // Only root may pass net.core.rmem_max.
        if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BYTES).is_err() {
            socket.set_recv_buffer_size(SOCKET_BYTES)?;
        }
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        // An older kernel just gives datagrams one by one, or doesn't count those that it drops.
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        let _ = setsockopt(&socket, sockopt::RxqOvfl, &1);

        let mut address = self.address;
        // A group of link scope can be bound only on an interface.
        if let SocketAddr::V6(address) = &mut address
            && is_group
            && address.scope_id() == 0
        {
            address.set_scope_id(self.interface.index);
        }
        socket.bind(&address.into())?;
        if is_group {
            self.join(&socket)?;
        }
        Ok(socket.into())
    }

    fn join(&self, socket: &Socket) -> io::Result<()> {
        // Otherwise a socket gets the group from every interface that any socket has joined it on.
        if self.address.is_ipv4() {
            socket.set_multicast_all_v4(false)?;
        } else if let Some(index) = NonZero::new(self.interface.index) {
            // Before Linux 5.7 only root may.
            let _ = socket.bind_device_by_index_v6(Some(index));
        }

        let is_usable = |source: &&IpAddr| source.is_ipv4() == self.address.is_ipv4();
        let wanted: BTreeSet<&IpAddr> = self.sources.iter().filter(is_usable).filter(|one| self.takes(**one)).collect();
        if (1..=MOST_FILTERED_SOURCES).contains(&wanted.len()) {
            return wanted.iter().try_for_each(|source| self.filter(socket, libc::MCAST_JOIN_SOURCE_GROUP, **source));
        }

        match self.address.ip() {
            IpAddr::V4(group) => {
                socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(self.interface.index))?
            }
            IpAddr::V6(group) => socket.join_multicast_v6(&group, self.interface.index)?,
        }
        for source in self.excluded.iter().filter(is_usable) {
            // Where the kernel's list is full, `takes` still leaves the sender out.
            let _ = self.filter(socket, libc::MCAST_BLOCK_SOURCE, *source);
        }
        Ok(())
    }

    /// One step of RFC 3678 5.1.2, which no crate wraps for IPv6 or for an interface that has no address.
    fn filter(&self, socket: &Socket, operation: libc::c_int, source: IpAddr) -> io::Result<()> {
        let storage = |address: IpAddr| {
            let mut storage = SockAddr::from(SocketAddr::new(address, 0)).as_storage();
            // SAFETY: `sockaddr_storage` is the very type that socket2 keeps an address in.
            unsafe { *storage.view_as::<libc::sockaddr_storage>() }
        };
        let request = libc::group_source_req {
            gsr_interface: self.interface.index,
            gsr_group: storage(self.address.ip()),
            gsr_source: storage(source),
        };
        let level = if source.is_ipv4() { libc::IPPROTO_IP } else { libc::IPPROTO_IPV6 };
        let length = size_of_val(&request) as libc::socklen_t;

        // SAFETY: the call only reads the request, whose length it is given.
        let outcome =
            unsafe { libc::setsockopt(socket.as_raw_fd(), level, operation, (&raw const request).cast(), length) };
        if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(number: u8) -> IpAddr {
        [192, 0, 2, number].into()
    }

    fn group(sources: &[u8], excluded: &[u8]) -> Listen {
        Listen {
            sources: sources.iter().copied().map(host).collect(),
            excluded: excluded.iter().copied().map(host).collect(),
            ..Listen::on("239.1.1.1:5004".parse().unwrap())
        }
    }

    #[test]
    fn a_shared_socket_takes_what_either_filter_does_and_no_more() {
        let filters = [group(&[], &[]), group(&[1], &[]), group(&[1, 2], &[2]), group(&[], &[1, 3]), group(&[], &[3])];
        for first in &filters {
            for second in &filters {
                let mut both = first.clone();
                both.widen(second);
                for sender in (1..=4).map(host) {
                    assert_eq!(both.takes(sender), first.takes(sender) || second.takes(sender));
                }
            }
        }
    }
}
