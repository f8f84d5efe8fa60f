//! How the node is doing, as JSON and as a page.

use super::reply::html;
use crate::descriptions::json::{list, text};
use crate::io::lock;
use crate::io::udp::Counts;
use crate::nmos::config::Role;
use crate::nmos::node::{Node, Port, Side};
use crate::text::escape_html;
use crate::time::format_duration;
use axum::response::Response;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use uuid::Uuid;

fn addresses(port: &Port) -> Vec<String> {
    let leg = |leg: &Value| {
        let first = |keys: &[&str]| keys.iter().find_map(|key| text(&leg[key]));
        let place = [
            first(&["destination_ip", "multicast_ip", "interface_ip", "source_ip", "name"]),
            first(&["destination_port", "source_port"]),
        ];
        place.into_iter().flatten().collect::<Vec<_>>().join(":")
    };
    list(&port.active, "transport_params").iter().filter(|leg| leg["rtp_enabled"] != false).map(leg).collect()
}

fn port_json(port: &Port, relays: &HashMap<Uuid, &Port>) -> Value {
    let counts = lock(&relays.get(&port.id).unwrap_or(&port).meter).received.clone();
    let received = |count: fn(&Counts) -> &AtomicU64| counts.as_ref().map_or(0, |counts| count(counts).load(Relaxed));
    let meter = lock(&port.meter);
    json!({
        "id": port.id.to_string(), "name": port.config.name, "label": port.config.label(), "face": port.side.name(),
        "format": port.config.format().name(), "transport": port.config.transport.urn(),
        "active": port.is_enabled(), "addresses": addresses(port),
        "elements": meter.elements, "concealed": meter.concealed,
        "datagrams": if port.role == Role::Sender { meter.datagrams } else { received(|counts| &counts.datagrams) },
        "dropped": meter.dropped, "ignored": received(|counts| &counts.ignored), "overruns": received(|counts| &counts.overruns),
        "latency_ns": meter.latency.map(|(measured, _)| measured),
        "tmin_ns": meter.latency.map(|(_, advertised)| advertised.tmin), "t99_ns": meter.latency.map(|(_, advertised)| advertised.t99),
        "error": meter.error,
    })
}

pub fn json(node: &Node) -> Value {
    let (system, registry) = (node.system.borrow().clone(), node.registry.borrow().as_ref().map(ToString::to_string));
    let state = node.state();
    // A booked receiver's datagrams are taken in by its sender's relay.
    let booked = state.ports.values().filter(|port| port.booked.is_some());
    let relays = booked.flat_map(|sender| sender.feeders.iter().map(move |&receiver| (receiver, sender))).collect();
    let ports = |role| {
        let mut ports: Vec<&Port> = state.ports.values().filter(|port| port.role == role).collect();
        ports.sort_by_key(|port| (port.side.name(), port.slot));
        ports.into_iter().map(|port| port_json(port, &relays)).collect::<Value>()
    };
    json!({
        "id": node.face(Side::Inside).id.to_string(), "label": node.label, "unit": node.unit, "registry": registry,
        "system_id": system.json["id"], "heartbeat_interval": system.heartbeat_seconds(), "ptp_domain": system.ptp_domain(),
        "grandmaster": state.surroundings.grandmaster.map(|master| master.gmid.to_string()),
        "senders": ports(Role::Sender), "receivers": ports(Role::Receiver),
    })
}

fn row(port: &Value) -> String {
    let plain = |key: &str| ("", text(&port[key]).unwrap_or_default());
    let time = |key: &str| ("", port[key].as_i64().map(format_duration).unwrap_or_default());
    let name = format!("{}{}", plain("label").1, if port["face"] == "wan" { " (WAN)" } else { "" });
    let state = if port["active"] == true { ("active", "active".into()) } else { ("", "idle".into()) };
    let places = list(port, "addresses").iter().filter_map(text).collect::<Vec<_>>().join(", ");
    let counts = ["elements", "concealed", "datagrams", "dropped", "overruns"].map(plain);
    let cells = [("", name), plain("format"), state, ("", places)].into_iter().chain(counts).chain([
        time("latency_ns"),
        time("t99_ns"),
        ("error", plain("error").1),
    ]);
    format!(
        "<tr>{}\n",
        cells.map(|(class, text)| format!("<td class=\"{class}\">{}", escape_html(&text))).collect::<String>()
    )
}

pub fn page(node: &Node) -> Response {
    let status = json(node);
    let shown = |key: &str| escape_html(&text(&status[key]).unwrap_or("none".into()));
    let table = |key: &str| {
        let head = "<tr><th>Name<th>Format<th>State<th>Address<th>Elements<th>Concealed<th>Datagrams<th>Dropped<th>Overruns<th>Latency<th>T99<th>";
        format!("<table>{head}\n{}</table>", list(&status, key).iter().map(row).collect::<String>())
    };
    let [label, unit, registry, system, grandmaster] =
        ["label", "unit", "registry", "system_id", "grandmaster"].map(shown);
    let body = format!(
        "<meta http-equiv=refresh content=2><title>{label}</title>\n\
         <h1>{label}</h1><p>Unit: {unit}<br>Registry: {registry}<br>System: {system}<br>PTP grandmaster: {grandmaster}\n\
         <h2>Senders</h2>{}<h2>Receivers</h2>{}<p><a href=/status>JSON</a> · <a href=/x-nmos/>NMOS APIs</a>\n",
        table("senders"),
        table("receivers")
    );
    html(200, &body)
}
