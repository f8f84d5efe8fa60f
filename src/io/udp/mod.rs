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
pub use send::UdpOutlet;
pub use settings::{Settings, USUAL_DSCP, USUAL_TTL};

use crate::error::{Result, invalid};
use crate::io::network::{Inlet, Outlet, PLANT_QUANTUM, Receiving, Sending, Transport};
use crate::io::url::{LinkOptions, parse_senders};
use receive::UdpInlet;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::SocketAddr;

pub static UDP: Transport = Transport {
    scheme: "udp",
    is_wan_link: false,
    has_rtp: false,
    takes_socket_flags: true,
    listens_with_no_host: false,
    quantum: PLANT_QUANTUM,
    set_option,
    known_options: "but for block, options are flags, not part of the address; see --help",
    check: |_| Ok(()),
    open_inlet: |_, from| open_inlet(from),
    open_outlet: |_, to| open_outlet(to),
};

pub static RTP: Transport = Transport { scheme: "rtp", has_rtp: true, ..UDP };

fn set_option(options: &mut LinkOptions, key: &str, value: &str) -> Result<bool> {
    if key != "block" {
        return Ok(false);
    }
    options.excluded = parse_senders(value).ok_or_else(|| invalid!("block= takes senders' addresses"))?;
    Ok(true)
}

pub fn open_inlet(from: Receiving) -> Result<Box<dyn Inlet>> {
    Ok(Box::new(UdpInlet::open(from.name, from.listens, from.reports, from.teller)?))
}

pub fn open_outlet(to: Sending) -> Result<Box<dyn Outlet>> {
    Ok(Box::new(UdpOutlet::open(to.settings, to.leg, to.address, to.teller)?))
}

pub fn socket_for(address: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(address), Type::DGRAM, None)
}
