//! The node's own routes, on the inside face: to see how it is doing, and to steer it.

use super::reply::{answer, empty};
use super::{Call, Site, metrics, page};
use crate::nmos::config::{Role, Span, Text};
use crate::nmos::gateway::Bookings;
use crate::nmos::health::Health;
use crate::nmos::node::{Node, Side};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::{Nanos, format_duration};
use axum::http::Method;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub fn route(site: &Site, call: &Call, path: &[&str]) -> Outcome<Response> {
    let node = &site.node;
    match (path, &site.bookings) {
        ([], _) => Ok(page::show(&node.status())),
        (["status"], _) => call.shows(node.status()),
        (["health"], _) => {
            call.must_be(Method::GET)?;
            let summary = node.status().summary;
            Ok(answer(if summary.health == Health::Unhealthy { 503 } else { 200 }, &summary))
        }
        (["metrics"], _) => {
            call.must_be(Method::GET)?;
            metrics::show(node.status())
        }
        ([role, port, "margin"], _) => margin(node, call, role, port),
        (["bookings"], Some(bookings)) => call.shows(bookings.all()),
        (["bookings", consumer, id], Some(bookings)) => booking(bookings, call, consumer, id),
        _ => Err(Refusal::not_found()),
    }
}

fn booking(bookings: &Bookings, call: &Call, consumer: &str, id: &str) -> Outcome<Response> {
    match call.method {
        Method::PUT => {
            let put = bookings.put(consumer, id, call.json()?)?;
            Ok(answer(if put.is_new { 201 } else { 200 }, &put.booking))
        }
        Method::DELETE => bookings.delete(consumer, id).map(|()| empty(204)),
        _ => call.shows(bookings.find(consumer, id)?),
    }
}

/// It may have both keys, so that what a GET gave can be put back.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewMargin {
    margin: Option<Text<Span>>,
    margin_ns: Option<Nanos>,
}

#[derive(Serialize)]
struct Margin {
    margin: String,
    margin_ns: Nanos,
}

impl NewMargin {
    fn nanos(&self) -> Outcome<Nanos> {
        match (self.margin.map(|span| span.nanos()), self.margin_ns) {
            (Some(nanos), None) | (None, Some(nanos)) => Ok(nanos),
            (Some(rounded), Some(nanos)) if format_duration(rounded) == format_duration(nanos) => Ok(nanos),
            _ => Err(refusal!(400, "the body must give one margin, as in {{\"margin\": \"40ms\"}}")),
        }
    }
}

/// A port of the inside face, by its id or by its name as a path segment has it.
fn find_port(node: &Node, role: Role, segment: &str) -> Uuid {
    // A form's decoding differs from a path's only in these.
    let as_form = segment.replace('+', "%2B").replace('=', "%3D").replace('&', "%26");
    let name = form_urlencoded::parse(as_form.as_bytes()).next().map(|(name, _)| name).unwrap_or_default();
    segment.parse().unwrap_or_else(|_| node.face(Side::Inside).id_of(role.name(), &name))
}

/// The management API of TR-11 7.6.
fn margin(node: &Node, call: &Call, role: &str, port: &str) -> Outcome<Response> {
    let role = Role::of_plural(role).ok_or_else(Refusal::not_found)?;
    let id = find_port(node, role, port);
    let port_margin = node.state().ports.get(&id).filter(|port| port.role == role).map(|port| port.margin());
    let Some(mut margin_ns) = port_margin.ok_or_else(Refusal::not_found)? else {
        return Err(refusal!(409, "it has no margin: only RTP senders, and receivers with a url, hold elements back"));
    };

    if [Method::PUT, Method::PATCH].contains(&call.method) {
        margin_ns = call.typed::<NewMargin>("a margin such as {\"margin\": \"40ms\"}")?.nanos()?;
        node.set_margin(id, margin_ns)?;
    } else {
        call.must_be(Method::GET)?;
    }
    Ok(answer(200, &Margin { margin: format_duration(margin_ns), margin_ns }))
}
