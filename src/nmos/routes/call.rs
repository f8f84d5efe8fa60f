//! A request whose token has been checked, and whose body has been read.

use super::access::QUERY_KEY;
use super::reply::answer;
use crate::nmos::catalog::Viewer;
use crate::nmos::refusal::{Outcome, refusal};
use crate::nmos::web::{MAX_BODY_BYTES, server};
use axum::body::{Body, Bytes};
use axum::http::{Method, request::Parts};
use axum::response::Response;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

pub struct Call {
    pub head: Parts,
    /// GET for HEAD too.
    pub method: Method,
    /// Without the token.
    pub query: Vec<(String, String)>,
    pub body: Bytes,
    pub viewer: Viewer,
    /// The `exp` of its token.
    pub expiry: Option<u64>,
}

pub fn only_reads(head: &Parts) -> bool {
    [Method::GET, Method::HEAD].contains(&head.method)
}

pub async fn read_body(body: Body) -> Outcome<Bytes> {
    match tokio::time::timeout(server::PATIENCE, axum::body::to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(_)) => Err(refusal!(413, "the body is cut, or over the limit of 1 MiB")),
        Err(_) => Err(refusal!(408, "the body didn't come in time")),
    }
}

impl Call {
    pub async fn new(head: Parts, body: Body, viewer: Viewer, claims: &Value) -> Outcome<Call> {
        let query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes()).into_owned();
        let query = query.filter(|(key, _)| key != QUERY_KEY).collect();
        Ok(Call {
            method: if only_reads(&head) { Method::GET } else { head.method.clone() },
            head,
            query,
            body: read_body(body).await?,
            viewer,
            expiry: claims["exp"].as_f64().map(|time| time as u64),
        })
    }

    pub fn json(&self) -> Outcome<Value> {
        serde_json::from_slice(&self.body).map_err(|cause| refusal!(400, "the body is not valid JSON: {cause}"))
    }

    /// `what` names the type in a refusal.
    pub fn typed<T: DeserializeOwned>(&self, what: &str) -> Outcome<T> {
        serde_json::from_value(self.json()?).map_err(|cause| refusal!(400, "the body is not {what}: {cause}"))
    }

    pub fn must_be(&self, method: Method) -> Outcome<()> {
        if self.method == method { Ok(()) } else { Err(refusal!(405, "this path doesn't take {}", self.method)) }
    }

    /// The answer of a path that can only be read.
    pub fn shows(&self, json: impl Serialize) -> Outcome<Response> {
        self.must_be(Method::GET)?;
        Ok(answer(200, &json))
    }

    pub fn lists<T: std::fmt::Display>(&self, children: impl IntoIterator<Item = T>) -> Outcome<Response> {
        self.shows(Vec::from_iter(children.into_iter().map(|child| format!("{child}/"))))
    }
}
