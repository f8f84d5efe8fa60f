//! Plain UDP, unicast or multicast. The other transports build on its sockets.

mod interface;
mod listen;
mod ports;
mod receive;
mod reverse_path;
mod send;
mod settings;

pub use interface::{Interface, std_address};
pub use listen::Listen;
pub use ports::{Arrival, Ports};
pub use receive::UdpInlet;
pub use send::UdpOutlet;
pub use settings::{Settings, USUAL_DSCP, USUAL_TTL};

use socket2::{Domain, Socket, Type};
use std::io;
use std::net::SocketAddr;

pub fn socket_for(address: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::DGRAM, None)
}
