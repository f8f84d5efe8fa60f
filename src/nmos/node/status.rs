//! The JSON of `/status` and `/health`, which the page and the metrics are made from. Scripts rely on these keys.

use super::Node;
use super::diagnosis::{Domains, Leg};
use super::face::Side;
use super::port::Port;
use crate::io::{clock, lock};
use crate::nmos::config::Role;
use crate::nmos::health::{Condition, Health};
use crate::time::{Nanos, SECOND};
use serde::Serialize;
use serde_json::Value;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A latency that was measured longer ago is not shown.
const FRESH_FOR: Nanos = SECOND;

#[derive(Serialize)]
pub struct Status {
    pub id: String,
    pub label: String,
    pub unit: String,
    #[serde(flatten)]
    pub summary: Summary,

    /// The Registration API in use.
    pub registry: Option<String>,
    pub registration: Condition,
    pub system_id: Value,
    pub heartbeat_interval: u64,
    pub ptp_domain: u8,
    pub grandmaster: Option<String>,
    pub clock: Condition,
    pub configuration: Condition,
    pub peers: Vec<Part>,

    pub senders: Vec<PortStatus>,
    pub receivers: Vec<PortStatus>,
}

/// The body of `/health`.
#[derive(Serialize)]
pub struct Summary {
    /// The worst of all parts. A node with nothing to do is healthy.
    pub health: Health,
    /// The first of `problems` in one line.
    pub cause: Option<String>,
    /// The worst come first.
    pub problems: Vec<Part>,
}

#[derive(Clone, Serialize)]
pub struct Part {
    pub name: String,
    #[serde(flatten)]
    pub condition: Condition,
}

#[derive(Serialize)]
pub struct PortStatus {
    pub id: String,
    pub name: String,
    pub label: String,
    pub face: &'static str,
    pub format: &'static str,
    pub transport: &'static str,
    pub active: bool,
    /// Whether its media is encrypted and authenticated on the WAN.
    pub protected: bool,
    /// Of the legs that are turned on.
    pub addresses: Vec<String>,

    #[serde(flatten)]
    pub condition: Condition,
    pub domains: Domains,
    pub legs: Vec<LegStatus>,

    pub elements: u64,
    pub concealed: u64,
    pub late: u64,
    pub datagrams: u64,
    pub dropped: u64,
    pub ignored: u64,
    pub overruns: u64,
    pub lost: u64,
    /// Sent again by a sender, or brought to a receiver by being sent again.
    pub retransmitted: u64,
    pub frames_not_wide: u64,

    /// Measured on the last element, and advertised by it.
    pub latency_ns: Option<Nanos>,
    pub tmin_ns: Option<Nanos>,
    pub t99_ns: Option<Nanos>,
    pub margin_ns: Option<Nanos>,
    /// Why it doesn't work, with its name in front.
    pub error: Option<String>,
}

#[derive(Serialize)]
pub struct LegStatus {
    pub address: String,
    pub interface: Option<String>,
    #[serde(flatten)]
    pub condition: Condition,
    pub datagrams: u64,
    pub lost: u64,
}

impl LegStatus {
    fn of(leg: &Leg) -> LegStatus {
        LegStatus {
            address: leg.plan.address.clone(),
            interface: leg.plan.interface.clone(),
            condition: leg.condition.clone(),
            datagrams: leg.datagrams,
            lost: leg.lost,
        }
    }
}

impl PortStatus {
    fn of(port: &Port, now: Nanos) -> PortStatus {
        let meter = lock(&port.meter);
        let intake = meter.intake().unwrap_or_default();
        let is_sender = port.role == Role::Sender;
        // A gateway's two ports share a meter, and each shows its own side.
        let output = if is_sender || port.booked.is_none() { meter.output } else { Default::default() };
        let own_intake = if is_sender && port.booked.is_some() { Default::default() } else { intake };

        let latest = meter.latest.filter(|latest| port.watch.is_working() && now - latest.time < FRESH_FOR);
        let condition = port.watch.overall.clone();
        let failure = if condition.health() == Health::Unhealthy { &condition.verdict.cause } else { &port.fault };
        let legs = &port.watch.legs;

        PortStatus {
            id: port.id.to_string(),
            name: port.config.name.clone(),
            label: port.config.label().into(),
            face: port.side.name(),
            format: port.config.format().name(),
            transport: port.config.transport.urn(),
            active: port.is_enabled(),
            protected: port.is_protected(),
            addresses: legs.iter().filter(|leg| leg.plan.is_enabled).map(|leg| leg.plan.address.clone()).collect(),
            error: failure.as_ref().map(|cause| format!("{}: {cause}", port.name())),
            condition,
            domains: port.watch.domains.clone(),
            legs: legs.iter().map(LegStatus::of).collect(),
            elements: meter.elements,
            concealed: meter.concealed,
            late: meter.late + port.steering.late.load(Relaxed),
            datagrams: if is_sender { output.datagrams } else { intake.datagrams },
            dropped: output.dropped,
            ignored: intake.ignored,
            overruns: intake.overruns,
            lost: own_intake.lost,
            retransmitted: output.retransmitted + own_intake.recovered,
            frames_not_wide: output.frames_not_wide,
            latency_ns: latest.map(|latest| latest.measured),
            tmin_ns: latest.map(|latest| latest.advertised.tmin),
            t99_ns: latest.map(|latest| latest.advertised.t99),
            margin_ns: port.margin(),
        }
    }
}

impl Summary {
    fn of(parts: impl Iterator<Item = Part>) -> Summary {
        let mut problems: Vec<Part> = parts.filter(|part| part.condition.health().needs_attention()).collect();
        problems.sort_by_key(|part| std::cmp::Reverse(part.condition.health()));

        let worst = problems.first();
        let line = |part: &Part| format!("{}: {}", part.name, part.condition.verdict.cause.as_deref().unwrap_or(""));
        Summary {
            health: worst.map_or(Health::Healthy, |part| part.condition.health()),
            cause: worst.map(line),
            problems,
        }
    }
}

/// A port that the node itself has made inactive is a problem until somebody sees to it.
fn as_part(port: &Port) -> Part {
    let mut condition = port.watch.overall.clone();
    if port.fault.is_some() {
        condition.verdict.health = condition.health().max(Health::Degraded);
    }
    Part { name: port.name(), condition }
}

impl Node {
    pub fn status(self: &Arc<Self>) -> Status {
        let system = self.system.borrow().clone();
        let registry = self.registry.borrow().as_ref().map(ToString::to_string);
        let state = &mut *self.state();
        self.examine(state);

        let now = clock::now();
        let mut ports: Vec<&Port> = state.ports.values().collect();
        ports.sort_by_key(|port| (port.side, port.slot));
        let of_role =
            |role| ports.iter().filter(|port| port.role == role).map(|port| PortStatus::of(port, now)).collect();

        let conditions = &state.conditions;
        let part = |name: &str, condition: &Condition| Part { name: name.into(), condition: condition.clone() };
        let peers: Vec<Part> = conditions.peers.iter().map(|(name, peer)| part(name, &peer.condition)).collect();
        let own_parts = [
            part("clock", &conditions.clock),
            part("registry", &conditions.registration),
            part("configuration", &conditions.configuration),
        ];
        let parts = peers.iter().cloned().chain(own_parts).chain(ports.iter().map(|port| as_part(port)));

        Status {
            id: self.face(Side::Inside).id.to_string(),
            label: state.label.clone(),
            unit: self.unit.clone(),
            summary: Summary::of(parts),
            registry,
            registration: conditions.registration.clone(),
            system_id: system.json["id"].clone(),
            heartbeat_interval: system.heartbeat_seconds(),
            ptp_domain: system.ptp_domain(),
            grandmaster: state.surroundings.grandmaster.map(|master| master.gmid.to_string()),
            clock: conditions.clock.clone(),
            configuration: conditions.configuration.clone(),
            peers,
            senders: of_role(Role::Sender),
            receivers: of_role(Role::Receiver),
        }
    }
}
