//! Every route of a face. A path may end with a slash or not, and every error has the NMOS body.
//!
//! A request first meets what takes no token, then `access`, and as a [`Call`] the API that its path names.

mod access;
mod authorization;
mod call;
mod connection;
mod filter;
mod management;
mod metrics;
mod node;
mod page;
mod protocol;
mod query;
mod reply;
mod subscriptions;
mod websocket;

use super::auth::{OWN_KEYS_PATH, gate::Gate, issuer::Issuer};
use super::gateway::Bookings;
use super::node::{Face, Node, Side};
use super::refusal::{Outcome, Refusal, refusal};
use super::web::CRL_PATH;
use super::web::client::Client;
use access::Tokens;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{Method, header, request::Parts};
use axum::response::Response;
use call::{Call, only_reads};
use connection::Api;
use reply::{answer, document, empty, with_header};
use serde_json::Value;
use std::collections::HashMap;
use std::sync::Arc;

const COMMON_HEADERS: [(&str, &str); 5] = [
    ("access-control-allow-origin", "*"),
    ("access-control-allow-methods", "GET, HEAD, OPTIONS, POST, PUT, PATCH, DELETE"),
    ("access-control-allow-headers", "Content-Type, Accept, Authorization"),
    ("access-control-expose-headers", "Link, Location, X-Paging-Limit, X-Paging-Since, X-Paging-Until"),
    ("x-content-type-options", "nosniff"),
];

/// What the routes of one face work with.
pub struct Site {
    pub node: Arc<Node>,
    pub side: Side,
    pub gate: Option<Arc<Gate>>,
    pub client: Client,
    /// In DER.
    pub revocations: Option<Vec<u8>>,
    /// The public half of its `client_key`.
    pub own_keys: Option<Value>,
    /// The consumer of each client id.
    pub consumers: HashMap<String, String>,
    pub bookings: Option<Arc<Bookings>>,
    pub subscriptions: subscriptions::Subscriptions,
}

impl Site {
    pub fn router(self) -> axum::Router {
        axum::Router::new().fallback(respond).with_state(Arc::new(self))
    }

    fn face(&self) -> &Face {
        self.node.face(self.side)
    }

    fn issuer(&self) -> Option<&Issuer> {
        self.gate.as_ref()?.issuer.as_ref()
    }

    /// What takes no token.
    fn public(&self, head: &Parts, path: &[&str]) -> Option<Response> {
        if head.method == Method::OPTIONS {
            return Some(empty(200));
        }
        if !only_reads(head) {
            return None;
        }
        match (path, head.uri.path().trim_end_matches('/')) {
            (["x-nmos"], _) if self.side == Side::Wan => Some(answer(200, &["connection/", "node/", "query/"])),
            (["x-nmos"], _) => Some(answer(200, &["connection/", "node/"])),
            (_, OWN_KEYS_PATH) => self.own_keys.as_ref().map(|keys| answer(200, keys)),
            (_, CRL_PATH) => self.revocations.clone().map(|list| document(200, "application/pkix-crl", list)),
            _ => None,
        }
    }

    async fn route(self: &Arc<Self>, head: Parts, body: Body) -> Outcome<Response> {
        protocol::check(&head)?;
        let uri = head.uri.clone();
        let path: Vec<&str> = uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        if let Some(response) = self.public(&head, &path) {
            return Ok(response);
        }
        if let Some(issuer) = self.issuer()
            && authorization::is_own(uri.path().trim_end_matches('/'))
        {
            return authorization::route(self, issuer, &head, body).await;
        }

        let claims = self.claims(&head, &path).await;
        // IS-10: anyone may read the root. Only the status page that is there takes a token.
        if path.is_empty() && only_reads(&head) && (claims.is_err() || self.side == Side::Wan) {
            return Ok(answer(200, &["x-nmos/"]));
        }
        let claims = claims?;
        let mut call = Call::new(head, body, self.viewer(&claims), &claims).await?;

        match (&path[..], self.side) {
            (["x-nmos"] | [], _) if call.method != Method::GET => Err(refusal!(405, "this path takes only GET")),
            (["x-nmos", "node", rest @ ..], _) => node::route(self, &call, rest).await,
            (["x-nmos", "connection", rest @ ..], _) => connection::route(self, &call, Api::Rtp, rest).await,

            (["x-nmos", "query", rest @ ..], Side::Wan) => query::route(self, &mut call, rest).await,
            (["gccg", "x-nmos", "connection", "v1.1", "single", "senders", id, "key"], Side::Wan) => {
                connection::key(self, &call, id)
            }
            (_, Side::Wan) => Err(Refusal::not_found()),

            (["gccg"], _) => call.lists(["x-nmos"]),
            (["gccg", "x-nmos"], _) => call.lists(["connection"]),
            (["gccg", "x-nmos", "connection", rest @ ..], _) => connection::route(self, &call, Api::Gccg, rest).await,
            (own, _) => management::route(self, &call, own),
        }
    }
}

/// With the headers that HTTP and RFC 6750 ask of each status.
fn refuse(refusal: &Refusal, path: &str, tokens: &Tokens) -> Response {
    let response = answer(refusal.status, &refusal.body());
    match refusal.status {
        401 if tokens.is_empty() => with_header(response, "www-authenticate", "Bearer realm=gccg"),
        401 => with_header(response, "www-authenticate", "Bearer error=invalid_token"),
        403 => with_header(response, "www-authenticate", "Bearer error=insufficient_scope"),
        405 => with_header(response, "allow", protocol::allowed(path)),
        _ => response,
    }
}

async fn respond(State(site): State<Arc<Site>>, request: Request) -> Response {
    let is_tls = site.face().url.is_tls;
    let (head, body) = request.into_parts();
    let tokens = Tokens::of(&head);
    let uri = head.uri.clone();

    // A task of its own, so that a client that hangs up can't leave an activation half done.
    let routed = tokio::spawn(async move { site.route(head, body).await }).await;
    let outcome = routed.unwrap_or_else(|_| Err(refusal!(500, "the request failed")));
    let mut response = outcome.unwrap_or_else(|refusal| refuse(&refusal, uri.path(), &tokens));

    for (name, value) in COMMON_HEADERS {
        response = with_header(response, name, value);
    }
    if is_tls {
        response = with_header(response, "strict-transport-security", "max-age=31536000");
    }
    if tokens.in_query.is_some() && !response.headers().contains_key(header::CACHE_CONTROL) {
        response = with_header(response, "cache-control", "private");
    }
    response
}
