//! Finds the Source and the Flow that each receiver gets, which are the `parents` of what is made of it (IS-04).

use super::discovery::{Discovery, QUERY, Service};
use crate::error::Result;
use crate::nmos::auth::token::TokenSource;
use crate::nmos::catalog::{Kind, Viewer};
use crate::nmos::config::Url;
use crate::nmos::node::{Connection, NODE_VERSIONS, Node, Side, Upstream};
use crate::nmos::web::client::{Answer, Client, Redirects, jittered};
use hyper::Method;
use serde_json::Value;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until};
use uuid::Uuid;

/// A Sender may change its Flow at any time.
const BETWEEN_ROUNDS: Duration = Duration::from_secs(30);
/// Activations come in bursts, and each look holds the node's lock.
const BURST_TIME: Duration = Duration::from_millis(100);

pub struct Ancestry {
    pub node: Arc<Node>,
    pub discovery: Arc<Discovery>,
    /// The Query API of the configuration.
    pub fixed: Option<Url>,
    pub client: Client,
    pub tokens: Option<TokenSource>,
}

fn id_in(resource: &Value, key: &str) -> Option<Uuid> {
    resource[key].as_str()?.parse().ok()
}

impl Ancestry {
    /// Asks about a connection when it is made, and about all in each round. What was found stands while no Query
    /// API answers.
    pub async fn follow(mut self) {
        let mut activations = self.node.activations.subscribe();
        let mut asked = BTreeSet::new();
        let mut next_round = Instant::now();

        loop {
            if Instant::now() >= next_round {
                asked.clear();
                next_round = Instant::now() + jittered(BETWEEN_ROUNDS);
            }

            let connections = self.node.feeding_connections();
            let new: Vec<_> = connections.difference(&asked).copied().collect();
            let mut apis = if new.is_empty() { Vec::new() } else { self.query_apis().await };
            for Connection { receiver, sender } in new {
                if let Some(upstream) = self.upstream(&mut apis, sender).await {
                    self.node.set_upstream(receiver, upstream);
                }
            }
            asked = connections;

            tokio::select! {
                _ = activations.changed() => {}
                () = sleep_until(next_round) => {}
            }
            sleep(BURST_TIME).await;
        }
    }

    async fn query_apis(&self) -> Vec<Service> {
        match &self.fixed {
            Some(url) => vec![Service::at(url)],
            // BCP-003-02 leaves it to a facility whether a node may have a token for queries.
            None if self.node.face(Side::Inside).needs_token => Vec::new(),
            None => self.discovery.browse(QUERY, &NODE_VERSIONS).await,
        }
    }

    async fn upstream(&mut self, apis: &mut Vec<Service>, sender: Uuid) -> Option<Upstream> {
        let flow = id_in(&self.resource(apis, Kind::Sender, sender).await?, "flow_id")?;
        let source = id_in(&self.resource(apis, Kind::Flow, flow).await?, "source_id")?;
        Some(Upstream { sender, source, flow })
    }

    /// The node's own, or else from the first of `apis` that answers. One that doesn't is taken off the list.
    async fn resource(&mut self, apis: &mut Vec<Service>, kind: Kind, id: Uuid) -> Option<Value> {
        if let Some(own) = self.node.face(Side::Inside).catalog.get(kind, id, &Viewer::Anyone) {
            return Some(own.json.clone());
        }

        while let Some(api) = apis.first() {
            if let Ok(answer) = self.look_up(api, kind, id).await
                && matches!(answer.status, 200 | 404)
            {
                return Some(answer.json());
            }
            apis.remove(0);
        }
        None
    }

    /// A Query API hides the resources of older nodes unless it is asked to downgrade, which it need not support.
    async fn look_up(&mut self, api: &Service, kind: Kind, id: Uuid) -> Result<Answer> {
        let path = format!("/{}s/{id}", kind.name());
        let answer = self.get(api, &format!("{path}?query.downgrade=v1.0")).await?;
        if answer.status == 501 { self.get(api, &path).await } else { Ok(answer) }
    }

    async fn get(&mut self, api: &Service, path: &str) -> Result<Answer> {
        let client = Client { redirects: Redirects::All, ..self.client.at(api.address) };
        let url = api.api("query").join(path);
        match &mut self.tokens {
            Some(tokens) => tokens.send(&client, Method::GET, &url, None).await,
            None => client.get(&url).await,
        }
    }
}
