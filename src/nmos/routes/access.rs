//! Which right a request needs, and whose resources its token lets it see (IS-10, BCP-003-02).

use super::Site;
use super::call::only_reads;
use crate::nmos::catalog::Viewer;
use crate::nmos::node::Side;
use crate::nmos::refusal::{Outcome, refusal};
use axum::http::{Method, header, request::Parts};
use serde_json::Value;

pub const QUERY_KEY: &str = "access_token";
/// The API that the node's own routes count as.
const OWN_API: &str = "gccg";

/// The access tokens of a request.
pub struct Tokens {
    in_header: Option<String>,
    /// A browser can't give a WebSocket or a page a header.
    pub in_query: Option<String>,
}

impl Tokens {
    pub fn of(head: &Parts) -> Tokens {
        let credentials =
            head.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let in_header = match credentials {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Some(token.trim().into()),
            _ => None,
        };

        let query = if head.method == Method::GET { head.uri.query().unwrap_or_default() } else { "" };
        let in_query = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == QUERY_KEY);
        Tokens { in_header, in_query: in_query.map(|(_, token)| token.into()) }
    }

    pub fn is_empty(&self) -> bool {
        self.in_header.is_none() && self.in_query.is_none()
    }

    fn only_one(self) -> Outcome<Option<String>> {
        match (self.in_header, self.in_query) {
            (Some(one), Some(other)) if one != other => Err(refusal!(400, "the request has two access tokens")),
            (one, other) => Ok(one.or(other)),
        }
    }
}

impl Site {
    /// The claims of the request's token, if that gives it the right to `rest` in `api`.
    pub(super) async fn checked(&self, head: &Parts, api: &str, rest: &str) -> Outcome<Value> {
        let Some(gate) = &self.gate else { return Ok(Value::Null) };
        let token = Tokens::of(head).only_one()?;
        // Never the query, which may hold the token.
        let request = format!("{} {}", head.method, head.uri.path());
        gate.check(&request, token.as_deref(), api, rest, !only_reads(head)).await
    }

    pub(super) async fn claims(&self, head: &Parts, path: &[&str]) -> Outcome<Value> {
        let (api, rest) = match path {
            ["x-nmos", api, versioned @ ..] | ["gccg", "x-nmos", api, versioned @ ..] => {
                (*api, versioned.get(1..).unwrap_or_default())
            }
            own => (OWN_API, own),
        };
        // BCP-003-02: a WebSocket takes the right to read its resources, whatever its own path.
        let rest = match (api, rest) {
            ("query", ["subscriptions", id, "ws"]) => self.subscriptions.resource_path(id).unwrap_or_default(),
            _ => rest.join("/"),
        };
        self.checked(head, api, &rest).await
    }

    /// A client that has registered itself is its sponsor's consumer.
    pub(super) fn viewer(&self, claims: &Value) -> Viewer {
        if self.side == Side::Inside {
            return Viewer::Anyone;
        }
        let client = claims["client_id"].as_str().or(claims["azp"].as_str());
        let sponsor = self.issuer().and_then(|issuer| issuer.sponsor_of(claims));
        let consumer = [client, sponsor.as_deref()].into_iter().find_map(|client| self.consumers.get(client?));
        Viewer::Consumer(consumer.cloned())
    }
}
