//! Accepts connections, within limits.

use super::Stream;
use crate::io::lock;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

const MOST_CONNECTIONS: usize = 512;
const MOST_OF_ONE_ADDRESS: usize = 256;
/// For a handshake, for a request's head or body, and for an answer to be taken.
pub const PATIENCE: Duration = Duration::from_secs(15);

async fn converse(socket: TcpStream, tls: Option<TlsAcceptor>, router: axum::Router) -> Option<()> {
    socket.set_nodelay(true).and(socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(PATIENCE))).ok()?;
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => Box::new(tokio::time::timeout(PATIENCE, tls.accept(socket)).await.ok()?.ok()?),
        None => Box::new(socket),
    };
    let mut http = hyper::server::conn::http1::Builder::new();
    http.half_close(true)
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(64 << 10)
        .title_case_headers(true);
    http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades().await.ok()
}

pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: axum::Router) {
    let open = Arc::new(Mutex::new(HashMap::<IpAddr, usize>::new()));
    loop {
        let Ok((socket, peer)) = listener.accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let mut counts = lock(&open);
        if counts.values().sum::<usize>() < MOST_CONNECTIONS && counts.get(&peer.ip()) < Some(&MOST_OF_ONE_ADDRESS) {
            *counts.entry(peer.ip()).or_default() += 1;
            let (open, conversation) = (open.clone(), converse(socket, tls.clone(), router.clone()));
            tokio::spawn(async move {
                conversation.await;
                lock(&open).retain(|address, count| {
                    *count -= (*address == peer.ip()) as usize;
                    *count > 0
                });
            });
        }
    }
}
