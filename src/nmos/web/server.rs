//! Accepts connections, within limits on their number and on the time that a client may take.

use super::Stream;
use crate::io::lock;
use axum::{Extension, Router};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

const MOST_CONNECTIONS: usize = 512;
const MOST_OF_ONE_ADDRESS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
const AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);
/// For a handshake, for a request's head or body, and for an answer to be taken.
pub const PATIENCE: Duration = Duration::from_secs(15);

/// The client's address, which every request has among its extensions.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

/// The number of open connections from each address.
type Open = Arc<Mutex<HashMap<IpAddr, usize>>>;

/// One connection's place within the limits, which is free again when this is dropped.
struct Place {
    open: Open,
    address: IpAddr,
}

impl Place {
    fn take(open: &Open, address: IpAddr) -> Option<Place> {
        let mut counts = lock(open);
        let own = counts.get(&address).copied().unwrap_or(0);
        if own >= MOST_OF_ONE_ADDRESS || counts.values().sum::<usize>() >= MOST_CONNECTIONS {
            return None;
        }

        counts.insert(address, own + 1);
        Some(Place { open: open.clone(), address })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut counts = lock(&self.open);
        if let Some(own @ 2..) = counts.remove(&self.address) {
            counts.insert(self.address, own - 1);
        }
    }
}

pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) {
    let open = Open::default();
    loop {
        let Ok((socket, peer)) = listener.accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(AFTER_FAILED_ACCEPT).await;
            continue;
        };
        let Some(place) = Place::take(&open, peer.ip()) else { continue };

        let conversation = converse(socket, tls.clone(), router.clone().layer(Extension(Peer(peer))));
        tokio::spawn(async move {
            // A connection that fails is the client's own affair.
            let _ = conversation.await;
            drop(place);
        });
    }
}

async fn converse(socket: TcpStream, tls: Option<TlsAcceptor>, router: Router) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(PATIENCE))?;
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => Box::new(tokio::time::timeout(PATIENCE, tls.accept(socket)).await??),
        None => Box::new(socket),
    };

    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEAD_BYTES);
    // socat and nc close their side once the request is out, and some devices know headers in one case only.
    http.half_close(true).title_case_headers(true);

    let connection = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    connection.with_upgrades().await.map_err(std::io::Error::other)
}
