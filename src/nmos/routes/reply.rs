//! Makes responses.

use crate::nmos::refusal::{Outcome, Refusal};
use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde::Serialize;

const STYLE: &str = include_str!("page.css");
/// A page can run nothing, and fetch nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

pub fn with_header(mut response: Response, name: &'static str, value: &str) -> Response {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(HeaderName::from_static(name), value);
    }
    response
}

pub fn empty(status: u16) -> Response {
    let mut response = Response::default();
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    response
}

pub fn document(status: u16, content_type: &str, body: impl Into<Body>) -> Response {
    with_header(empty(status).map(|_| body.into()), "content-type", content_type)
}

pub fn answer(status: u16, json: &impl Serialize) -> Response {
    match serde_json::to_string(json) {
        Ok(text) => document(status, "application/json", text),
        Err(_) => empty(500),
    }
}

/// `head` has at least the title.
pub fn page(status: u16, head: Markup, body: Markup) -> Response {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width";
                style { (PreEscaped(STYLE)) }
                (head)
            }
            body { (body) }
        }
    };
    with_header(document(status, "text/html; charset=utf-8", page.into_string()), "content-security-policy", POLICY)
}

/// One that can't be framed either, so that nobody is tricked into sending its form.
pub fn form_page(status: u16, head: Markup, body: Markup) -> Response {
    with_header(page(status, head, body), "content-security-policy", &format!("{POLICY}; frame-ancestors 'none'"))
}

pub fn id_in(segment: &str) -> Outcome<uuid::Uuid> {
    segment.parse().map_err(|_| Refusal::not_found())
}
