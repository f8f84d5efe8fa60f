//! Finds the Source and the Flow that each receiver gets, which are the `parents` of what is made of it (IS-04).

use super::discovery::{Discovery, QUERY, Service};
use crate::nmos::auth::token::TokenSource;
use crate::nmos::catalog::{Kind, Viewer};
use crate::nmos::config::Url;
use crate::nmos::node::{NODE_VERSIONS, Node, Side, Upstream};
use crate::nmos::web::client::{Client, jittered};
use hyper::Method;
use serde_json::Value;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

/// A Sender may change its Flow at any time.
const BETWEEN_ROUNDS: Duration = Duration::from_secs(30);

pub struct Ancestry {
    pub node: Arc<Node>,
    pub discovery: Arc<Discovery>,
    pub fixed: Option<Url>,
    pub client: Client,
    pub tokens: Option<TokenSource>,
}

impl Ancestry {
    async fn query_apis(&self) -> Vec<Service> {
        match &self.fixed {
            Some(url) => vec![Service::at(url)],
            // BCP-003-02 leaves it to a facility whether a node may have a token for queries.
            None if self.node.face(Side::Inside).needs_token => Vec::new(),
            None => self.discovery.browse(QUERY, &NODE_VERSIONS).await,
        }
    }

    /// The node's own, or else from the first of `apis` that answers. One that doesn't is taken off the list.
    async fn resource(&mut self, apis: &mut Vec<Service>, kind: Kind, id: Uuid) -> Option<Value> {
        if let Some(own) = self.node.face(Side::Inside).catalog.get(kind, id, &Viewer::Anyone) {
            return Some(own.json.clone());
        }
        while let Some(api) = apis.first() {
            let client = Client { address: api.address, ..self.client.clone() };
            let url = |query: &str| api.api("query").join(&format!("/{}s/{id}{query}", kind.name()));
            let ask = async |tokens: &mut Option<TokenSource>, url: &Url| match tokens {
                Some(tokens) => tokens.send(&client, Method::GET, url, None).await,
                None => client.get(url).await,
            };
            let mut answer = ask(&mut self.tokens, &url("?query.downgrade=v1.0")).await;
            // Downgrading is optional.
            if answer.as_ref().is_ok_and(|answer| answer.status == 501) {
                answer = ask(&mut self.tokens, &url("")).await;
            }
            match answer {
                Ok(answer) if matches!(answer.status, 200 | 404) => return Some(answer.json()),
                _ => drop(apis.remove(0)),
            }
        }
        None
    }

    async fn upstream(&mut self, apis: &mut Vec<Service>, sender: Uuid) -> Option<Upstream> {
        let id = |json: Value, key: &str| json[key].as_str()?.parse().ok();
        let flow = id(self.resource(apis, Kind::Sender, sender).await?, "flow_id")?;
        let source = id(self.resource(apis, Kind::Flow, flow).await?, "source_id")?;
        Some(Upstream { sender, source, flow })
    }

    /// What was found stands while no Query API answers.
    pub async fn follow(mut self) {
        let (mut activations, mut asked, mut due) =
            (self.node.activations.subscribe(), BTreeSet::new(), Instant::now());
        loop {
            if Instant::now() >= due {
                (asked, due) = (BTreeSet::new(), Instant::now() + jittered(BETWEEN_ROUNDS));
            }
            let connections = self.node.feeding_connections();
            let new: Vec<_> = connections.difference(&asked).copied().collect();
            let mut apis = if new.is_empty() { Vec::new() } else { self.query_apis().await };
            for (receiver, sender) in new {
                if let Some(upstream) = self.upstream(&mut apis, sender).await {
                    self.node.set_upstream(receiver, upstream);
                }
            }
            asked = connections;
            tokio::select! { _ = activations.changed() => {}, _ = sleep_until(due) => {} }
            // Activations come in bursts, and each look holds the node's lock.
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}
