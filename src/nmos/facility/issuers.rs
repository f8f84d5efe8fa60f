//! Finds the facility's authorization servers (IS-10, Discovery).

use super::discovery::{AUTHORIZATION, Discovery, ONCE_KNOWN, WHILE_MISSING};
use crate::nmos::auth::server::Server;
use crate::nmos::web::client::jittered;
use std::sync::Arc;
use tokio::sync::watch;

const MOST_FOUND: usize = 8;

/// Keeps them in `servers`, after the configured ones. While DNS names none, the last ones stand.
pub async fn follow(discovery: Arc<Discovery>, servers: watch::Sender<Vec<Server>>) {
    let configured = servers.borrow().clone();
    loop {
        let found = discovery.browse(AUTHORIZATION, &["v1.0"]).await;
        if found.is_empty() {
            tokio::time::sleep(jittered(WHILE_MISSING)).await;
            continue;
        }

        let mut all = configured.clone();
        for service in found.iter().take(MOST_FOUND) {
            all.push(Server { address: service.address, ..Server::named(&service.url) });
        }
        // A new order is kept, but is no news.
        servers.send_if_modified(|known| {
            let is_same = all.len() == known.len() && all.iter().all(|server| known.contains(server));
            *known = all;
            !is_same
        });
        tokio::time::sleep(jittered(ONCE_KNOWN)).await;
    }
}
