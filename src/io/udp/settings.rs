//! How a sender's sockets are set up.

use super::{Interface, socket_for};
use socket2::Socket;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::num::NonZero;

pub const USUAL_TTL: u8 = 32;
/// AF41.
pub const USUAL_DSCP: u8 = 34;
const SOCKET_BYTES: usize = 4 << 20;

#[derive(Clone, Default)]
pub struct Settings {
    pub ttl: u8,
    pub dscp: u8,
    /// Of each leg.
    pub interfaces: Vec<Interface>,
    pub has_two_legs: bool,
    /// Of each leg; none leaves the choice to the system.
    pub sources: Vec<SocketAddr>,
    /// Each datagram goes to the kernel alone and with its time, where the default is batches.
    pub is_timed: bool,
}

impl Settings {
    pub fn connect(&self, leg: usize, destination: SocketAddr) -> io::Result<UdpSocket> {
        let socket = self.socket(leg, destination)?;
        if let Some(&source) = self.sources.get(leg) {
            socket.set_reuse_address(true)?;
            socket.bind(&source.into())?;
        }
        socket.connect(&destination.into())?;
        Ok(socket.into())
    }

    /// For a sender that is called.
    pub fn bind(&self, leg: usize, address: SocketAddr) -> io::Result<UdpSocket> {
        let socket = self.socket(leg, address)?;
        socket.bind(&address.into())?;
        Ok(socket.into())
    }

    fn socket(&self, leg: usize, address: SocketAddr) -> io::Result<Socket> {
        let socket = socket_for(address)?;
        let interface = Interface::of_leg(&self.interfaces, leg);
        let ttl = u32::from(self.ttl);
        // The two bits below the DSCP are for ECN.
        let class = u32::from(self.dscp) << 2;

        if address.is_ipv4() {
            socket.set_multicast_if_v4(&interface.address)?;
            if interface.is_unnumbered() && address.ip().is_multicast() {
                socket.bind_device_by_index_v4(NonZero::new(interface.index))?;
            }
            socket.set_multicast_ttl_v4(ttl)?;
            socket.set_ttl_v4(ttl)?;
            socket.set_tos_v4(class)?;
        } else {
            socket.set_multicast_if_v6(interface.index)?;
            socket.set_multicast_hops_v6(ttl)?;
            socket.set_unicast_hops_v6(ttl)?;
            socket.set_tclass_v6(class)?;
        }
        socket.set_send_buffer_size(SOCKET_BYTES)?;
        Ok(socket)
    }
}
