//! How a sender's sockets are set up.

use super::{Interface, socket_for};
use crate::time::Nanos;
use std::io;
use std::net::{SocketAddr, UdpSocket};

#[derive(Clone, Default)]
pub struct Settings {
    pub ttl: u8,
    pub dscp: u8,
    /// Of each leg.
    pub interfaces: Vec<Interface>,
    /// The destinations of second legs.
    pub second_legs: Vec<SocketAddr>,
    /// Of each leg; none leaves the choice to the system.
    pub sources: Vec<SocketAddr>,
    pub rist_buffer: Option<Nanos>,
}

impl Settings {
    pub fn connect(&self, destination: SocketAddr) -> io::Result<UdpSocket> {
        let leg = self.second_legs.contains(&destination) as usize;
        let interface = Interface::of_leg(&self.interfaces, leg);
        let (socket, class) = (socket_for(destination)?, (self.dscp as u32) << 2);
        if destination.is_ipv4() {
            socket.set_multicast_if_v4(&interface.address)?;
            socket
                .set_multicast_ttl_v4(self.ttl.into())
                .and(socket.set_ttl_v4(self.ttl.into()))
                .and(socket.set_tos_v4(class))?;
        } else {
            socket.set_multicast_if_v6(interface.index)?;
            socket
                .set_multicast_hops_v6(self.ttl.into())
                .and(socket.set_unicast_hops_v6(self.ttl.into()))
                .and(socket.set_tclass_v6(class))?;
        }
        socket.set_send_buffer_size(4 << 20)?;
        if let Some(&source) = self.sources.get(leg) {
            socket.set_reuse_address(true).and_then(|()| socket.bind(&source.into()))?;
        }
        socket.connect(&destination.into())?;
        Ok(socket.into())
    }
}
