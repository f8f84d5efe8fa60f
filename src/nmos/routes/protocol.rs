//! What HTTP asks of a server, and hyper leaves to it (RFC 7230, RFC 7231).

use crate::nmos::refusal::{Outcome, refusal};
use axum::http::{Method, Version, header, request::Parts};

pub fn check(head: &Parts) -> Outcome<()> {
    let hosts = head.headers.get_all(header::HOST).iter().count();
    if hosts > 1 || (hosts == 0 && head.version == Version::HTTP_11) {
        return Err(refusal!(400, "a request has one Host header"));
    }
    if head.method == Method::PUT && head.headers.contains_key(header::CONTENT_RANGE) {
        return Err(refusal!(400, "a PUT can't be partial"));
    }
    Ok(())
}

/// The Allow header of a path that has refused a method.
pub fn allowed(path: &str) -> &'static str {
    match Vec::from_iter(path.split('/').filter(|segment| !segment.is_empty()))[..] {
        ["bookings", _, _] => "GET, HEAD, PUT, DELETE, OPTIONS",
        [_, _, "margin"] => "GET, HEAD, PUT, PATCH, OPTIONS",
        [.., "bulk", _] | ["auth", "token" | "revoke" | "register"] => "POST, OPTIONS",
        ["auth", "register", _] => "DELETE, OPTIONS",
        [.., "subscriptions" | "key"] | ["auth", "authorize"] => "GET, HEAD, POST, OPTIONS",
        [.., "subscriptions", _] => "GET, HEAD, DELETE, OPTIONS",
        [.., "staged"] => "GET, HEAD, PATCH, OPTIONS",
        [.., "target"] => "PUT, OPTIONS",
        _ => "GET, HEAD, OPTIONS",
    }
}
