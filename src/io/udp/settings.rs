//! How a sender's sockets are set up.

use super::{Interface, socket_for};
use crate::time::Nanos;
use std::io;
use std::net::{SocketAddr, UdpSocket};

pub const USUAL_TTL: u8 = 32;
/// AF41.
pub const USUAL_DSCP: u8 = 34;

#[derive(Clone, Default)]
pub struct Settings {
    pub ttl: u8,
    pub dscp: u8,
    /// Of each leg.
    pub interfaces: Vec<Interface>,
    pub has_two_legs: bool,
    /// Of each leg; none leaves the choice to the system.
    pub sources: Vec<SocketAddr>,
    pub rist_buffer: Option<Nanos>,
}

impl Settings {
    pub fn connect(&self, leg: usize, destination: SocketAddr) -> io::Result<UdpSocket> {
        let interface = Interface::of_leg(&self.interfaces, leg);
        let (socket, class) = (socket_for(destination)?, (self.dscp as u32) << 2);
        if destination.is_ipv4() {
            socket.set_multicast_if_v4(&interface.address)?;
            if interface.is_unnumbered() && destination.ip().is_multicast() {
                socket.bind_device_by_index_v4(std::num::NonZero::new(interface.index))?;
            }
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
