//! Every route of a face. A path may end with a slash or not, and every error has the NMOS body.

mod authorization;
mod connection;
mod filter;
mod node;
mod protocol;
mod query;
mod reply;
mod status;
mod subscriptions;

use super::auth::{OWN_KEYS_PATH, gate::Gate, issuer::Issuer};
use super::catalog::Viewer;
use super::gateway::Bookings;
use super::node::{Face, Node, Side};
use super::refusal::{Outcome, Refusal, refusal};
use super::web::client::Client;
use super::web::{CRL_PATH, MAX_BODY_BYTES, server};
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::{Method, header, request::Parts};
use axum::response::Response;
use reply::{answer, document, empty, with_header};
use serde_json::{Value, json};
use std::collections::HashMap;
use std::sync::Arc;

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

/// A request whose token has been checked.
struct Call {
    head: Parts,
    /// GET for HEAD too.
    method: Method,
    query: Vec<(String, String)>,
    body: Bytes,
    viewer: Viewer,
    /// The `exp` of its token.
    expiry: Option<u64>,
}

impl Call {
    fn json(&self) -> Outcome<Value> {
        serde_json::from_slice(&self.body).map_err(|cause| refusal!(400, "the body is not valid JSON: {cause}"))
    }

    fn must_be(&self, method: Method) -> Outcome<()> {
        if self.method == method { Ok(()) } else { Err(refusal!(405, "this path doesn't take {}", self.method)) }
    }

    /// The answer of a path that can only be read.
    fn shows(&self, json: Value) -> Outcome<Response> {
        self.must_be(Method::GET).map(|()| answer(200, &json))
    }

    fn lists<T: std::fmt::Display>(&self, children: impl IntoIterator<Item = T>) -> Outcome<Response> {
        self.shows(children.into_iter().map(|child| format!("{child}/")).collect())
    }
}

async fn read_body(body: Body) -> Outcome<Bytes> {
    let read = tokio::time::timeout(server::PATIENCE, axum::body::to_bytes(body, MAX_BODY_BYTES)).await;
    read.map_err(|_| refusal!(408, "the body didn't come in time"))?
        .map_err(|_| refusal!(413, "the body is cut, or over the limit of 1 MiB"))
}

/// The access tokens of its header and of its query: a browser can't give a WebSocket or a page a header.
fn tokens(head: &Parts) -> [Option<String>; 2] {
    let header = head.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let mut query =
        form_urlencoded::parse(head.uri.query().filter(|_| head.method == Method::GET).unwrap_or_default().as_bytes());
    [
        header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim().into()),
        query.find(|(key, _)| key == "access_token").map(|(_, token)| token.into()),
    ]
}

impl Site {
    fn face(&self) -> &Face {
        self.node.face(self.side)
    }

    fn issuer(&self) -> Option<&Issuer> {
        self.gate.as_ref()?.issuer.as_ref()
    }

    /// What takes no token.
    fn public(&self, head: &Parts, path: &[&str]) -> Option<Response> {
        let apis = ["connection/", "node/"].into_iter().chain((self.side == Side::Wan).then_some("query/"));
        match (path, head.uri.path().trim_end_matches('/')) {
            _ if head.method == Method::OPTIONS => Some(empty(200)),
            _ if ![Method::GET, Method::HEAD].contains(&head.method) => None,
            (["x-nmos"], _) => Some(answer(200, &apis.collect())),
            (_, OWN_KEYS_PATH) => self.own_keys.as_ref().map(|keys| answer(200, keys)),
            (_, CRL_PATH) => self.revocations.clone().map(|list| document(200, "application/pkix-crl", list)),
            _ => None,
        }
    }

    /// The claims of the request's token, if that gives it the right to `rest` in `api`.
    async fn checked(&self, head: &Parts, api: &str, rest: &str) -> Outcome<Value> {
        let Some(gate) = &self.gate else { return Ok(Value::Null) };
        let token = match tokens(head) {
            [Some(one), Some(other)] if one != other => return Err(refusal!(400, "the request has two access tokens")),
            [one, other] => one.or(other),
        };
        // Never the query, which may hold the token.
        let request = format!("{} {}", head.method, head.uri.path());
        gate.check(&request, token.as_deref(), api, rest, ![Method::GET, Method::HEAD].contains(&head.method)).await
    }

    async fn claims(&self, head: &Parts, path: &[&str]) -> Outcome<Value> {
        let (api, rest) = match path {
            ["x-nmos", api, rest @ ..] | ["gccg", "x-nmos", api, rest @ ..] => {
                (*api, rest.get(1..).unwrap_or_default())
            }
            own => ("gccg", own),
        };
        // BCP-003-02: a WebSocket takes the right to read its resources, whatever its own path.
        let rest = match (api, rest) {
            ("query", ["subscriptions", id, "ws"]) => self.subscriptions.resource_path(id).unwrap_or_default(),
            _ => rest.join("/"),
        };
        self.checked(head, api, &rest).await
    }

    fn consumer_of(&self, claims: &Value) -> Option<String> {
        let sponsor = self.issuer().and_then(|issuer| issuer.sponsor_of(claims));
        let clients = [claims["client_id"].as_str().or(claims["azp"].as_str()), sponsor.as_deref()];
        clients.into_iter().find_map(|client| self.consumers.get(client?)).cloned()
    }

    async fn route(self: &Arc<Self>, head: Parts, body: Body) -> Outcome<Response> {
        protocol::check(&head)?;
        let uri = head.uri.clone();
        let path: Vec<&str> = uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        if let Some(response) = self.public(&head, &path) {
            return Ok(response);
        }
        if let Some(issuer) = self.issuer().filter(|_| authorization::is_own(uri.path().trim_end_matches('/'))) {
            return authorization::route(self, issuer, &head, body).await;
        }
        let mut query: Vec<_> =
            form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned().collect();
        let claims = self.claims(&head, &path).await;
        // IS-10: anyone may read the root. Only the status page that is there takes a token.
        if path.is_empty()
            && [Method::GET, Method::HEAD].contains(&head.method)
            && (claims.is_err() || self.side == Side::Wan)
        {
            return Ok(answer(200, &json!(["x-nmos/"])));
        }
        let claims = claims?;
        query.retain(|(key, _)| key != "access_token");
        let (is_wan, method) =
            (self.side == Side::Wan, if head.method == Method::HEAD { Method::GET } else { head.method.clone() });
        let viewer = if is_wan { Viewer::Consumer(self.consumer_of(&claims)) } else { Viewer::Anyone };
        let mut call = Call {
            head,
            method,
            query,
            body: read_body(body).await?,
            viewer,
            expiry: claims["exp"].as_f64().map(|time| time as u64),
        };
        match (&path[..], &self.bookings) {
            (["x-nmos"], _) | ([], _) if call.method != Method::GET => Err(refusal!(405, "this path takes only GET")),
            (["x-nmos", "node", rest @ ..], _) => node::route(self, &call, rest).await,
            (["x-nmos", "connection", rest @ ..], _) => connection::route(self, &call, true, rest).await,
            (["x-nmos", "query", rest @ ..], _) if is_wan => query::route(self, &mut call, rest).await,
            _ if is_wan => Err(Refusal::not_found()),
            (["gccg"], _) => call.lists(["x-nmos"]),
            (["gccg", "x-nmos"], _) => call.lists(["connection"]),
            (["gccg", "x-nmos", "connection", rest @ ..], _) => connection::route(self, &call, false, rest).await,
            ([], _) => Ok(status::page(&self.node)),
            (["status"], _) => call.shows(status::json(&self.node)),
            (["bookings"], Some(bookings)) => call.shows(json!(bookings.all())),
            (["bookings", consumer, id], Some(bookings)) => match call.method {
                Method::PUT => bookings
                    .put(consumer, id, call.json()?)
                    .map(|(is_new, booking)| answer(200 + is_new as u16, &json!(booking))),
                Method::DELETE => bookings.delete(consumer, id).map(|()| empty(204)),
                _ => call.shows(json!(bookings.find(consumer, id)?)),
            },
            _ => Err(Refusal::not_found()),
        }
    }

    pub fn router(self) -> axum::Router {
        axum::Router::new().fallback(respond).with_state(Arc::new(self))
    }
}

async fn respond(State(site): State<Arc<Site>>, request: Request) -> Response {
    let (is_tls, (head, body)) = (site.face().url.is_tls, request.into_parts());
    let [is_in_header, is_in_query] = tokens(&head).map(|token| token.is_some());
    let uri = head.uri.clone();
    // A task of its own, so that a client that hangs up can't leave an activation half done.
    let routed = tokio::spawn(async move { site.route(head, body).await }).await;
    let response = routed.unwrap_or_else(|_| Err(refusal!(500, "the request failed"))).unwrap_or_else(|refusal| {
        let response = answer(refusal.status, &refusal.json());
        match refusal.status {
            401 if !is_in_header && !is_in_query => with_header(response, "www-authenticate", "Bearer realm=gccg"),
            401 => with_header(response, "www-authenticate", "Bearer error=invalid_token"),
            405 => with_header(response, "allow", protocol::allowed(uri.path())),
            403 => with_header(response, "www-authenticate", "Bearer error=insufficient_scope"),
            _ => response,
        }
    });
    let headers = [
        ("access-control-allow-origin", "*"),
        ("access-control-allow-methods", "GET, HEAD, OPTIONS, POST, PUT, PATCH, DELETE"),
        ("access-control-allow-headers", "Content-Type, Accept, Authorization"),
        ("access-control-expose-headers", "Link, Location, X-Paging-Limit, X-Paging-Since, X-Paging-Until"),
        ("x-content-type-options", "nosniff"),
    ];
    let strict = is_tls.then_some(("strict-transport-security", "max-age=31536000"));
    let private = (is_in_query && !response.headers().contains_key(header::CACHE_CONTROL))
        .then_some(("cache-control", "private"));
    headers
        .into_iter()
        .chain(strict)
        .chain(private)
        .fold(response, |response, (name, value)| with_header(response, name, value))
}
