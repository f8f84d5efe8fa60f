//! `/metrics`: the node's status for Prometheus.
//!
//! A state is four series, one for each value of the label `health`, of which one is 1 and the others are 0.

use super::reply::document;
use crate::nmos::health::{Condition, Health};
use crate::nmos::node::status::{LegStatus, PortStatus, Status};
use crate::nmos::refusal::{Outcome, refusal};
use crate::text::one_line;
use crate::time::{Nanos, SECOND, tai_minus_utc};
use axum::response::Response;
use prometheus_client::encoding::prometheus_text::{self, CONTENT_TYPE};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;
use std::sync::atomic::AtomicU64;

type Labels = Vec<(&'static str, String)>;

/// One metric of a port: its name, its help, and how to read it.
struct PortMetric<T>(&'static str, &'static str, fn(&PortStatus) -> T);

const PORT_COUNTS: [PortMetric<u64>; 10] = [
    PortMetric("elements", "Elements sent or received", |port| port.elements),
    PortMetric("concealed_elements", "Elements that stand in for lost or late data", |port| port.concealed),
    PortMetric("late_elements", "Elements that came after their T99, and a sender's margin", |port| port.late),
    PortMetric("datagrams", "Datagrams sent or received, on all legs", |port| port.datagrams),
    PortMetric("lost_packets", "Packets that no leg and no retransmission brought", |port| port.lost),
    PortMetric("retransmitted_packets", "Packets sent again, or recovered by that", |port| port.retransmitted),
    PortMetric("dropped_datagrams", "Datagrams not taken by the network, or over the bandwidth", |port| port.dropped),
    PortMetric("ignored_datagrams", "Datagrams that were not of the stream, or not authentic", |port| port.ignored),
    PortMetric("overrun_datagrams", "Datagrams dropped on this host for want of room", |port| port.overruns),
    PortMetric("frames_not_wide", "Frames outside the model of an ST 2110-21 wide sender", |port| port.frames_not_wide),
];

const PORT_TIMES: [PortMetric<Option<Nanos>>; 4] = [
    PortMetric("latency", "The measured latency of the last element", |port| port.latency_ns),
    PortMetric("advertised_tmin", "The least latency that the last element advertised", |port| port.tmin_ns),
    PortMetric("advertised_t99", "The T99 that the last element advertised", |port| port.t99_ns),
    PortMetric("margin", "What is added to T99 before an element is sent", |port| port.margin_ns),
];

fn with(labels: &Labels, name: &'static str, value: &str) -> Labels {
    let mut labels = labels.clone();
    labels.push((name, one_line(value)));
    labels
}

fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / SECOND as f64
}

struct Metrics(Registry);

impl Metrics {
    fn counter(&mut self, name: &str, help: &str, values: impl Iterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Counter>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    fn gauge(&mut self, name: &str, help: &str, values: impl Iterator<Item = (Labels, f64)>) {
        let family = Family::<Labels, Gauge<f64, AtomicU64>>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).set(value);
        }
        self.0.register(name, help, family);
    }

    fn health(&mut self, name: &str, subject: &str, states: impl Iterator<Item = (Labels, Health)>) {
        let series = states.flat_map(|(labels, state)| {
            Health::ALL.map(|health| (with(&labels, "health", health.name()), f64::from(health == state)))
        });
        self.gauge(&format!("{name}_health"), &format!("1 for the state that {subject} is in"), series);
    }

    fn conditions(&mut self, name: &str, subject: &str, conditions: Vec<(Labels, &Condition)>) {
        self.health(name, subject, conditions.iter().map(|(labels, one)| (labels.clone(), one.health())));

        let unix_time = |tai: Nanos| seconds(tai - tai_minus_utc(tai));
        let times = conditions.into_iter().map(|(labels, one)| (labels, unix_time(one.since)));
        self.gauge(
            &format!("{name}_health_since_seconds"),
            &format!("The Unix time at which {subject} came into its state"),
            times,
        );
    }

    fn add_node(&mut self, status: &Status) {
        self.health("node", "the worst part of the node", [(Labels::new(), status.summary.health)].into_iter());
        self.conditions("registry", "registration", vec![(Labels::new(), &status.registration)]);
        self.conditions("clock", "the clock", vec![(Labels::new(), &status.clock)]);
        self.conditions("configuration", "the configuration", vec![(Labels::new(), &status.configuration)]);

        let peers = status.peers.iter().map(|peer| (vec![("peer", one_line(&peer.name))], &peer.condition));
        self.conditions("peer", "the gateway at the other end", peers.collect());
    }

    fn add_ports(&mut self, ports: &[(Labels, &PortStatus)]) {
        let each = || ports.iter().cloned();
        self.gauge(
            "port_active",
            "1 if its master_enable is set",
            each().map(|(labels, port)| (labels, port.active.into())),
        );
        self.conditions("port", "a port", each().map(|(labels, port)| (labels, &port.condition)).collect());

        // These would make many series of an idle node's ports, and tell nothing.
        let domains = each().filter(|(_, port)| port.active).flat_map(|(labels, port)| {
            port.domains.named().map(|(name, condition)| (with(&labels, "domain", name), condition.health()))
        });
        self.health("port_domain", "a BCP-008 domain of an active port", domains);

        for PortMetric(name, help, read) in PORT_COUNTS {
            self.counter(&format!("port_{name}"), help, each().map(|(labels, port)| (labels, read(port))));
        }
        for PortMetric(name, help, read) in PORT_TIMES {
            let times = each().filter_map(|(labels, port)| Some((labels, seconds(read(port)?))));
            self.gauge(&format!("port_{name}_seconds"), help, times);
        }
    }

    fn add_legs(&mut self, ports: &[(Labels, &PortStatus)]) {
        let mut legs: Vec<(Labels, &LegStatus)> = Vec::new();
        for (labels, port) in ports {
            let numbered = port.legs.iter().zip(1..);
            legs.extend(numbered.map(|(leg, number): (_, u8)| (with(labels, "leg", &number.to_string()), leg)));
        }

        let each = || legs.iter().cloned();
        self.conditions("leg", "a leg", each().map(|(labels, leg)| (labels, &leg.condition)).collect());
        self.counter("leg_datagrams", "Datagrams on one leg", each().map(|(labels, leg)| (labels, leg.datagrams)));
        self.counter("leg_lost_packets", "Packets that one leg lacked", each().map(|(labels, leg)| (labels, leg.lost)));
    }
}

pub fn show(status: Status) -> Outcome<Response> {
    let mut ports = Vec::new();
    for (role, of_role) in [("sender", &status.senders), ("receiver", &status.receivers)] {
        let labels =
            |port: &PortStatus| vec![("role", role.into()), ("name", one_line(&port.name)), ("face", port.face.into())];
        ports.extend(of_role.iter().map(|port| (labels(port), port)));
    }

    let mut metrics = Metrics(Registry::with_prefix("gccg"));
    metrics.add_node(&status);
    metrics.add_ports(&ports);
    metrics.add_legs(&ports);

    let mut text = String::new();
    prometheus_text::encode(&mut text, &metrics.0).map_err(|_| refusal!(500, "the metrics could not be written"))?;
    Ok(document(200, CONTENT_TYPE, text))
}
