//! Getting an SRT connection, by calling or by being called, and keeping strangers off it.

use super::options_of;
use crate::error::{Error, Result, invalid};
use crate::io::network::Teller;
use crate::io::url::Url;
use crate::time::{MICROSECOND, Nanos, format_duration};
use rsrt::{SrtError, SrtListener, SrtOptions, SrtSocket};
use std::net::SocketAddr;
use std::time::Duration;

const PAUSE_BETWEEN_CALLS: Duration = Duration::from_millis(250);
/// SRT_REJ_UNSECURE: only one end has a passphrase.
const REFUSED_AS_INSECURE: u32 = 1011;

pub struct Endpoint {
    address: SocketAddr,
    /// `None` for a caller.
    listener: Option<SrtListener>,
    options: SrtOptions,
    has_connected: bool,
    teller: Teller,
}

/// The latency that the two ends have agreed on.
pub fn latency_of(socket: &SrtSocket) -> Nanos {
    socket.stats().rcv_latency_us as Nanos * MICROSECOND
}

impl Endpoint {
    pub async fn open(url: &Url, address: SocketAddr, teller: Teller) -> Result<Endpoint> {
        let options = options_of(url);
        let listener = if url.listens {
            let listener = SrtListener::bind(address, options.clone()).await.map_err(|error| match error {
                SrtError::Io(cause) => Error::io(format!("{url}: listening on {address}"), cause),
                other => invalid!("{url}: {other}"),
            })?;
            teller.info(format!("listening on {address}"));
            Some(listener)
        } else {
            teller.info(format!("calling {address}"));
            None
        };
        Ok(Endpoint { address, listener, options, has_connected: false, teller })
    }

    /// Waits for the next connection, for ever. Only a first call that can never succeed is an error.
    pub async fn connect(&mut self) -> Result<SrtSocket> {
        let socket = if self.listener.is_some() { self.accept().await? } else { self.call().await? };
        self.has_connected = true;

        let encryption = if self.options.passphrase.is_some() { "encrypted" } else { "not encrypted" };
        let latency = format_duration(latency_of(&socket));
        self.teller.info(format!("SRT is connected to {}: {encryption}, latency {latency}", socket.peer_addr()));
        Ok(socket)
    }

    /// The next caller, if this is a listener.
    async fn next_caller(&mut self) -> Result<SrtSocket> {
        let Some(listener) = &mut self.listener else { return std::future::pending().await };
        let (socket, _) = listener.accept().await.map_err(|error| invalid!("{}: {error}", self.address))?;
        Ok(socket)
    }

    async fn accept(&mut self) -> Result<SrtSocket> {
        loop {
            let socket = self.next_caller().await?;
            if self.options.streamid.is_none() || socket.streamid() == self.options.streamid {
                return Ok(socket);
            }
            self.teller.obstacle(format!("SRT from {} is refused: it has another stream id", socket.peer_addr().ip()));
        }
    }

    /// To be run beside a connection. Dropping a caller's socket hangs up on it.
    pub async fn turn_others_away(&mut self) -> Error {
        loop {
            match self.next_caller().await {
                Ok(other) => {
                    let host = *other.peer_addr().ip();
                    self.teller.warn(format!("SRT from {host} is refused, as another peer is connected"));
                }
                Err(error) => return error,
            }
        }
    }

    async fn call(&mut self) -> Result<SrtSocket> {
        if self.has_connected {
            tokio::time::sleep(PAUSE_BETWEEN_CALLS).await;
        }
        loop {
            let error = match SrtSocket::connect(self.address, self.options.clone()).await {
                Ok(socket) => return Ok(socket),
                Err(error) => error,
            };
            match self.refusal(&error) {
                Some(refusal) if !self.has_connected => return Err(invalid!("{refusal}")),
                Some(refusal) => self.teller.obstacle(refusal),
                None => self.teller.obstacle(format!("no SRT connection to {} so far: {error}", self.address)),
            }
            tokio::time::sleep(PAUSE_BETWEEN_CALLS).await;
        }
    }

    /// Words for an error that calling again won't mend.
    fn refusal(&self, error: &SrtError) -> Option<String> {
        let cause = match error {
            SrtError::WrongPassphrase => "wrong passphrase",
            SrtError::EncryptionUnsupported | SrtError::Rejected(REFUSED_AS_INSECURE) => {
                match self.options.passphrase {
                    Some(_) => "it has no passphrase, or this is the wrong passphrase",
                    None => "it needs a passphrase; see --passphrase-file",
                }
            }
            SrtError::InvalidKmParameters(_) => "kmrefreshrate= is out of range",
            _ => return None,
        };
        Some(format!("the SRT call to {} is refused: {cause}", self.address))
    }

    /// Says how a connection ended. `None` is the peer hanging up.
    pub fn report_end(&self, socket: &SrtSocket, error: Option<SrtError>) {
        let peer = socket.peer_addr();
        let next = if self.listener.is_some() { "listening for another call" } else { "calling again" };
        match error {
            None | Some(SrtError::Closed(rsrt::CloseReason::Shutdown)) => {
                self.teller.info(format!("{peer} hung up; {next}"))
            }
            Some(error) => self.teller.warn(format!("the SRT link to {peer} broke ({error}); {next}")),
        }
    }
}
