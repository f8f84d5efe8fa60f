//! Where a link is, and the making of one.

use super::{Interest, RETRY};
use crate::error::{Error, Result, invalid};
use crate::io::url::Url;
use nix::sys::socket::{getsockopt, sockopt};
use socket2::{SockAddr, Socket, TcpKeepalive, Type};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

const LONGEST_CONNECT: Duration = Duration::from_secs(2);
/// A host that loses power says nothing, and would keep its link for ever.
const KEEPALIVE: Duration = Duration::from_secs(1);
const LONGEST_NAME: usize = 64;
/// Callers that wait to be accepted.
const BACKLOG: i32 = 64;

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
        let url = Url::parse(path)?.filter(Url::is_tcp);
        Ok(url.map(|url| Address::Tcp { place: url.address, listens: url.listens }))
    }

    pub fn shm(name: &str) -> Result<Address> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        if !is_plain || !(1..=LONGEST_NAME).contains(&name.len()) {
            return Err(invalid!("shm://{name}: a name is 1 to 64 letters, digits, dots, dashes and underscores"));
        }
        Ok(Address::Shm(name.into()))
    }

    fn socket_address(&self) -> io::Result<SockAddr> {
        match self {
            Address::Tcp { place, .. } => Ok((*place).into()),
            Address::Shm(name) => local_address(name),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Address::Tcp { place, listens: true } => write!(f, "tcp://@{place}"),
            Address::Tcp { place, listens: false } => write!(f, "tcp://{place}"),
            Address::Shm(name) => write!(f, "shm://{name}"),
        }
    }
}

/// This user's socket of that name. It is abstract, so it goes away with its program, however that ends.
pub fn local_address(name: &str) -> io::Result<SockAddr> {
    SockAddr::unix(format!("\0gccg/{}/{name}", rustix::process::geteuid().as_raw()))
}

/// Anyone can take or call an abstract name, so both ends ask the kernel who the other is.
pub fn check_same_user(socket: &Socket) -> io::Result<()> {
    // Not rustix's call, which can't hold the process id 0 of a peer in another container.
    if getsockopt(socket, sockopt::PeerCredentials)?.uid() != rustix::process::geteuid().as_raw() {
        return Err(io::Error::other("the other end belongs to another user"));
    }
    Ok(())
}

/// A listening socket that never blocks.
pub fn listen(address: &SockAddr) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// Which way the elements go.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Sender,
    Receiver,
}

/// Makes one link after another, by listening or by calling.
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
    pub fn open(address: Address, side: Side) -> Result<Endpoint> {
        let listens = match address {
            Address::Tcp { listens, .. } => listens,
            Address::Shm(_) => side == Side::Sender,
        };

        let mut endpoint = Endpoint { address, listener: None, connecting: None, last_try: None, failure: None };
        if listens {
            endpoint.start_listening().map_err(|cause| endpoint.error(cause))?;
        }
        Ok(endpoint)
    }

    fn start_listening(&mut self) -> io::Result<()> {
        let listener = listen(&self.address.socket_address()?)?;
        if let Some(place) = listener.local_addr()?.as_socket() {
            self.address = Address::Tcp { place, listens: true };
        }
        self.listener = Some(listener.into());
        Ok(())
    }

    pub fn error(&self, cause: io::Error) -> Error {
        Error::io(self.address.to_string(), cause)
    }

    pub fn listens(&self) -> bool {
        self.listener.is_some()
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.address, Address::Shm(_))
    }

    pub fn interest(&self) -> Option<Interest> {
        self.listener.as_ref().map(Interest::readable)
    }

    /// A new link, if one can be had now.
    pub fn link(&mut self) -> Option<Arc<Socket>> {
        let linked = match &self.listener {
            Some(listener) => Ok(listener.accept().ok()?.0),
            None => self.connect().transpose()?,
        };

        match linked.and_then(|socket| self.prepare(socket)) {
            Ok(socket) => Some(socket.into()),
            Err(cause) => {
                self.failure = Some(cause);
                None
            }
        }
    }

    /// Takes a call one step further.
    fn connect(&mut self) -> io::Result<Option<Socket>> {
        let socket = match self.connecting.take() {
            Some(socket) => socket,
            None if self.last_try.is_some_and(|last| last.elapsed() < RETRY) => return Ok(None),
            None => self.start_call()?,
        };
        if let Some(cause) = socket.take_error()? {
            return Err(cause);
        }

        match socket.peer_addr() {
            // TCP connects a socket to itself if the system happens to give it the port that it calls.
            Ok(far) if !self.is_shared() && far == socket.local_addr()? => Ok(None),
            Ok(_) => Ok(Some(socket)),
            Err(_) if self.last_try.is_some_and(|last| last.elapsed() < LONGEST_CONNECT) => {
                self.connecting = Some(socket);
                Ok(None)
            }
            Err(_) => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    fn start_call(&mut self) -> io::Result<Socket> {
        self.last_try = Some(Instant::now());
        let far = self.address.socket_address()?;
        let socket = Socket::new(far.domain(), Type::STREAM.nonblocking(), None)?;

        match socket.connect(&far) {
            Err(cause) if cause.raw_os_error() != Some(libc::EINPROGRESS) => Err(cause),
            _ => Ok(socket),
        }
    }

    fn prepare(&self, socket: Socket) -> io::Result<Socket> {
        socket.set_nonblocking(true)?;
        if self.is_shared() {
            check_same_user(&socket)?;
        } else {
            socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
            socket.set_tcp_nodelay(true)?;
        }
        Ok(socket)
    }
}
