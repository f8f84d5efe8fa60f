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
        let wait = if found.is_empty() { WHILE_MISSING } else { ONCE_KNOWN };
        let found = found.into_iter().map(|one| Server { url: one.url, address: one.address, is_named: true });
        let all: Vec<Server> = configured.iter().cloned().chain(found.take(MOST_FOUND)).collect();
        if all.len() > configured.len() {
            // A new order is kept, but is no news.
            servers.send_if_modified(|known| {
                let is_same = all.len() == known.len() && all.iter().all(|server| known.contains(server));
                *known = all;
                !is_same
            });
        }
        tokio::time::sleep(jittered(wait)).await;
    }
}
