//! Reads the System resource (IS-09, TR-1001-1 annex A).

use super::discovery::{Discovery, ONCE_KNOWN, SYSTEM, Service, WHILE_MISSING};
use crate::nmos::config::Url;
use crate::nmos::node::{Node, System};
use crate::nmos::web::client::Client;
use serde_json::{Value, json};
use std::sync::Arc;

pub struct SystemReader {
    pub node: Arc<Node>,
    pub discovery: Arc<Discovery>,
    pub fixed: Option<Url>,
    pub client: Client,
    pub failure: Option<String>,
}

impl SystemReader {
    /// Whether some System API answered.
    pub async fn read(&mut self) -> bool {
        let found = match &self.fixed {
            Some(url) => vec![Service { url: url.root(), address: None, versions: Vec::new() }],
            None => self.discovery.browse(SYSTEM, &["v1.0"]).await,
        };
        for Service { url, address, .. } in found {
            let answer = Client { address, ..self.client.clone() }.get(&url.join("/x-nmos/system/v1.0/global")).await;
            match answer.and_then(|answer| answer.ok()).map(|answer| answer.json()) {
                // It is stored one level deeper, and serde_json reads only so many.
                Ok(json) if json["id"].is_string() && serde_json::from_str::<Value>(&format!("[{json}]")).is_ok() => {
                    let (node, system) = (&self.node, System { json, is_fresh: true });
                    if *node.system.borrow() != system {
                        let stored = node.store.write("system", || Some(json!({"resource": system.json})));
                        stored.unwrap_or_else(|error| node.log.warn(error.to_string()));
                        node.system.send_replace(system);
                        node.log.info(format!("read the System resource from {url}"));
                    }
                    return true;
                }
                Ok(_) => {
                    self.node.log.warn_once(&mut self.failure, format!("{url}: its answer is not a System resource"))
                }
                Err(error) => self.node.log.warn_once(&mut self.failure, format!("System API {error}")),
            }
        }
        false
    }

    pub async fn follow(mut self) {
        let mut is_known = self.node.system.borrow().is_fresh || self.read().await;
        loop {
            tokio::time::sleep(if is_known { ONCE_KNOWN } else { WHILE_MISSING }).await;
            is_known = self.read().await;
        }
    }
}
