//! Reads the System resource (IS-09, TR-1001-1 annex A): the heartbeat interval, the PTP domain and syslog servers.

use super::discovery::{Discovery, ONCE_KNOWN, SYSTEM, Service, WHILE_MISSING};
use crate::nmos::config::Url;
use crate::nmos::node::{Node, System};
use crate::nmos::web::client::Client;
use serde::Serialize;
use serde_json::{Value, json};
use std::sync::Arc;

pub struct SystemReader {
    pub node: Arc<Node>,
    pub discovery: Arc<Discovery>,
    /// The System API of the configuration.
    pub fixed: Option<Url>,
    pub client: Client,
    /// The last warning, which is not repeated.
    pub failure: Option<String>,
}

/// The file in the state folder.
#[derive(Serialize)]
struct StoredSystem<'a> {
    /// As the System API gave it.
    resource: &'a Value,
}

fn is_system_resource(json: &Value) -> bool {
    // It is stored one level deeper, and serde_json reads only so many.
    let can_be_read_back = serde_json::from_str::<Value>(&format!("[{json}]")).is_ok();
    json["id"].is_string() && can_be_read_back
}

impl SystemReader {
    pub async fn follow(mut self) {
        let mut is_known = self.node.system.borrow().is_fresh || self.read().await;
        loop {
            tokio::time::sleep(if is_known { ONCE_KNOWN } else { WHILE_MISSING }).await;
            is_known = self.read().await;
        }
    }

    /// Tells whether some System API answered.
    pub async fn read(&mut self) -> bool {
        let apis = match &self.fixed {
            Some(url) => vec![Service::at(&url.root())],
            None => self.discovery.browse(SYSTEM, &["v1.0"]).await,
        };

        for api in apis {
            match self.fetch(&api).await {
                Ok(json) => {
                    self.adopt(json, &api.url);
                    return true;
                }
                Err(warning) => self.node.log.warn_once(&mut self.failure, warning),
            }
        }
        false
    }

    async fn fetch(&self, api: &Service) -> Result<Value, String> {
        let answer = self.client.at(api.address).get(&api.url.join("/x-nmos/system/v1.0/global")).await;
        let json = answer.and_then(|answer| answer.ok()).map_err(|error| format!("System API {error}"))?.json();
        if is_system_resource(&json) {
            Ok(json)
        } else {
            Err(format!("{}: its answer is not a System resource", api.url))
        }
    }

    fn adopt(&self, json: Value, from: &Url) {
        let node = &self.node;
        let system = System { json, is_fresh: true };
        if *node.system.borrow() == system {
            return;
        }

        if let Err(error) = node.store.write("system", || Some(json!(StoredSystem { resource: &system.json }))) {
            node.log.warn(error.to_string());
        }
        node.system.send_replace(system);
        node.log.info(format!("read the System resource from {from}"));
    }
}
