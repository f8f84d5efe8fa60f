//! The status page: the node's health in one line, what is wrong, and then every part.

use super::reply;
use crate::io::clock;
use crate::nmos::health::{Condition, Health};
use crate::nmos::node::status::{PortStatus, Status};
use crate::text::one_line;
use crate::time::{Nanos, SECOND, format_duration};
use crate::user_notes::count;
use axum::response::Response;
use maud::{Markup, html};

/// More are in the tables below.
const MOST_PROBLEMS_LISTED: usize = 8;

pub fn show(status: &Status) -> Response {
    let label = one_line(&status.label);
    let head = html! {
        meta http-equiv="refresh" content="2";
        title { (status.summary.health.name()) " · " (label) }
    };
    let body = html! {
        h1 { (label) }
        (banner(status))
        (parts(status))
        (ports("Senders", &status.senders))
        (ports("Receivers", &status.receivers))
        p.quiet {
            "Unit " (status.unit) " · System " (status.system_id.as_str().unwrap_or("none")) " · "
            a href="/status" { "JSON" } " · " a href="/metrics" { "Metrics" } " · " a href="/x-nmos/" { "NMOS APIs" }
        }
    };
    reply::page(200, head, body)
}

/// How long a state has held, in its largest unit.
fn age(since: Nanos) -> String {
    match (clock::now() - since) / SECOND {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

fn badge(health: Health) -> Markup {
    html! { span.badge.(health.name()) { (health.name()) } }
}

/// Its shape tells the state as well as its colour does.
fn mark(health: Health) -> Markup {
    let symbol = match health {
        Health::Inactive => "–",
        Health::Healthy => "✓",
        Health::Degraded => "!",
        Health::Unhealthy => "✗",
    };
    html! { span.mark.(health.name()) title=(health.name()) { (symbol) } }
}

fn cause(condition: &Condition) -> Markup {
    html! {
        @if let Some(cause) = &condition.verdict.cause { (one_line(cause)) " " }
        @if condition.health() != Health::Inactive { span.quiet { "for " (age(condition.since).replace(' ', "\u{A0}")) } }
    }
}

fn banner(status: &Status) -> Markup {
    let problems = &status.summary.problems;
    let active = status.senders.iter().chain(&status.receivers).filter(|port| port.active).count();
    html! {
        div.banner.(status.summary.health.name()) {
            @if problems.is_empty() {
                strong { "All is well" }
            } @else {
                strong { (count(problems.len() as u64, "problem")) }
            }
            " · " (count(active as u64, "port")) " active"
            ul {
                @for problem in problems.iter().take(MOST_PROBLEMS_LISTED) {
                    li { (mark(problem.condition.health())) b { (one_line(&problem.name)) } ": " (cause(&problem.condition)) }
                }
            }
        }
    }
}

fn parts(status: &Status) -> Markup {
    let row = |name: &str, condition: &Condition| {
        html! { tr { th { (name) } td { (badge(condition.health())) } td { (cause(condition)) } } }
    };
    html! {
        h2 { "Node" }
        table.parts {
            (row("Registry", &status.registration))
            (row("Clock", &status.clock))
            (row("Configuration", &status.configuration))
            @for peer in &status.peers { (row(&format!("Peer {}", peer.name), &peer.condition)) }
        }
    }
}

fn ports(title: &str, ports: &[PortStatus]) -> Markup {
    let numbers =
        ["Elements", "Concealed", "Late", "Datagrams", "Lost", "Resent", "Dropped", "Overruns", "Latency", "T99"];
    html! {
        @if !ports.is_empty() {
            h2 { (title) }
            table {
                tr {
                    th { "Name" } th.state { "Health" } th { "Cause" } th { "Legs" }
                    @for heading in numbers { th.number { (heading) } }
                }
                @for port in ports { (port_row(port)) }
            }
        }
    }
}

fn port_row(port: &PortStatus) -> Markup {
    let PortStatus { elements, concealed, late, datagrams, lost, retransmitted, dropped, overruns, .. } = *port;
    html! {
        tr {
            td {
                (one_line(&port.label))
                span.line.quiet {
                    (port.format)
                    @if port.face == "wan" { ", WAN" }
                    @if port.protected { ", protected" }
                }
            }
            td { (badge(port.condition.health())) }
            td.cause { (cause(&port.condition)) }
            td { @for leg in &port.legs { span.line { (mark(leg.condition.health())) (leg.address) } } }
            @for count in [elements, concealed, late, datagrams, lost, retransmitted, dropped, overruns] {
                td.number.quiet[count == 0] { (count) }
            }
            @for time in [port.latency_ns, port.t99_ns] {
                td.number { (time.map(format_duration).unwrap_or_default()) }
            }
        }
    }
}
