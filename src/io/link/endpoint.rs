//! Where a link is, and the making of one.

use super::{Interest, RETRY};
use crate::error::{Result, invalid};
use crate::io::url::{Scheme, Url};
use nix::sys::socket::{getsockopt, sockopt};
use rustix::event::PollFlags;
use socket2::{SockAddr, Socket, Type};
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

const LONGEST_CONNECT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Tcp {
        place: SocketAddr,
        listens: bool,
    },
    /// The sender listens.
    Shm(String),
}

impl Address {
    /// `None` for a file, or for another kind of URL.
    pub fn parse(path: Option<&Path>) -> Result<Option<Address>> {
        if let Some(name) = path.and_then(Path::to_str).and_then(|text| text.strip_prefix("shm://")) {
            return Address::shm(name).map(Some);
        }
        let url = Url::parse(path)?.filter(|url| url.scheme == Scheme::Tcp);
        Ok(url.map(|url| Address::Tcp { place: url.address, listens: url.listens }))
    }

    pub fn shm(name: &str) -> Result<Address> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        match is_plain && (1..=64).contains(&name.len()) {
            true => Ok(Address::Shm(name.into())),
            false => Err(invalid!("shm://{name}: a name is 1 to 64 letters, digits, dots, dashes and underscores")),
        }
    }

    fn socket_address(&self) -> io::Result<SockAddr> {
        match self {
            Address::Tcp { place, .. } => Ok((*place).into()),
            // An abstract name goes away with its program, however that ends.
            Address::Shm(name) => SockAddr::unix(format!("\0gccg/{}/{name}", rustix::process::geteuid().as_raw())),
        }
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Address::Tcp { place, listens } => write!(f, "tcp://{}{place}", if *listens { "@" } else { "" }),
            Address::Shm(name) => write!(f, "shm://{name}"),
        }
    }
}

pub struct Endpoint {
    pub address: Address,
    listener: Option<Arc<Socket>>,
    connecting: Option<Socket>,
    last_try: Option<Instant>,
    /// Why the last attempt to connect failed.
    pub failure: Option<io::Error>,
}

impl Endpoint {
    /// A port of 0 becomes the one that the system chose.
    pub fn open(mut address: Address, is_sender: bool) -> io::Result<Endpoint> {
        let mut listener = None;
        if let (Address::Tcp { listens: true, .. }, _) | (Address::Shm(_), true) = (&address, is_sender) {
            let own = address.socket_address()?;
            let socket = Socket::new(own.domain(), Type::STREAM.nonblocking(), None)?;
            socket.set_reuse_address(true).and_then(|()| socket.bind(&own)).and_then(|()| socket.listen(64))?;
            if let Some(place) = socket.local_addr()?.as_socket() {
                address = Address::Tcp { place, listens: true };
            }
            listener = Some(socket.into());
        }
        Ok(Endpoint { address, listener, connecting: None, last_try: None, failure: None })
    }

    pub fn listens(&self) -> bool {
        self.listener.is_some()
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.address, Address::Shm(_))
    }

    pub fn interest(&self) -> Option<Interest> {
        self.listener.clone().map(|listener| (listener, PollFlags::IN))
    }

    fn connect(&mut self) -> io::Result<Option<Socket>> {
        if self.connecting.is_none() && self.last_try.is_none_or(|last| last.elapsed() >= RETRY) {
            self.last_try = Some(Instant::now());
            let far = self.address.socket_address()?;
            let socket = Socket::new(far.domain(), Type::STREAM.nonblocking(), None)?;
            match socket.connect(&far) {
                Err(cause) if cause.raw_os_error() != Some(nix::libc::EINPROGRESS) => return Err(cause),
                _ => self.connecting = Some(socket),
            }
        }
        let Some(socket) = self.connecting.take() else { return Ok(None) };
        socket.take_error()?.map_or(Ok(()), Err)?;
        match socket.peer_addr() {
            // TCP connects a socket to itself if the system happens to give it the port that it calls.
            Ok(far) if !self.is_shared() && far == socket.local_addr()? => {}
            Ok(_) => return Ok(Some(socket)),
            Err(_) if self.last_try.is_some_and(|last| last.elapsed() < LONGEST_CONNECT) => {
                self.connecting = Some(socket)
            }
            Err(_) => return Err(io::ErrorKind::TimedOut.into()),
        }
        Ok(None)
    }

    fn prepare(&self, socket: Socket) -> io::Result<Socket> {
        socket.set_nonblocking(true)?;
        if !self.is_shared() {
            // A host that loses power says nothing, and would keep its link for ever.
            let second = Duration::from_secs(1);
            socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(second).with_interval(second))?;
            socket.set_tcp_nodelay(true)?;
        } else if getsockopt(&socket, sockopt::PeerCredentials)?.uid() != rustix::process::geteuid().as_raw() {
            // Not rustix's call, which can't hold the process id 0 of a peer in another container.
            return Err(io::Error::other("the other end belongs to another user"));
        }
        Ok(socket)
    }

    /// A new link, if one can be had now.
    pub fn link(&mut self) -> Option<Arc<Socket>> {
        let linked = match &self.listener {
            Some(listener) => Ok(listener.accept().ok().map(|(socket, _)| socket)),
            None => self.connect(),
        };
        let prepared = linked.transpose()?.and_then(|socket| self.prepare(socket));
        prepared.map_err(|cause| self.failure = Some(cause)).ok().map(Arc::new)
    }
}
