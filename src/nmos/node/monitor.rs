//! Keeps the health of every part of the node up to date, and logs one line for each change.

use super::diagnosis::{Carriage, News, Reading, is_starting};
use super::port::Port;
use super::{Node, State};
use crate::io::{clock, lock};
use crate::nmos::config::Config;
use crate::nmos::health::{Condition, Health, Verdict};
use crate::nmos::host::interfaces_down;
use crate::time::{MILLISECOND, Nanos};
use std::cell::LazyCell;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use uuid::Uuid;

const BETWEEN_LOOKS: Duration = Duration::from_millis(150);
/// Three pings of a WebSocket.
const PEER_SILENCE: Nanos = 1500 * MILLISECOND;
const OFFERING_GATEWAY: &str = "the offering gateway";

/// The gateway at the other end of the WAN.
#[derive(Default)]
pub struct Peer {
    pub condition: Condition,
    /// Of a consumer: when its WebSocket last showed life.
    last_heard: Option<Nanos>,
}

/// The health of all but the ports.
#[derive(Default)]
pub struct Conditions {
    pub registration: Condition,
    pub clock: Condition,
    pub configuration: Condition,
    /// By the consumer's id, or by the URL of the offering gateway.
    pub peers: BTreeMap<String, Peer>,
}

impl Conditions {
    pub fn new(config: &Config) -> Conditions {
        let mut conditions = Conditions::default();
        conditions.configuration.update(Verdict::HEALTHY, clock::now());

        let Some(gateway) = config.gateway() else { return conditions };
        let names = match &gateway.peer {
            Some(peer) => vec![peer.url.get_ref().root().to_string()],
            None => gateway.consumer.iter().map(|consumer| consumer.id.clone()).collect(),
        };
        conditions.peers.extend(names.into_iter().map(|name| (name, Peer::default())));
        conditions
    }
}

impl Node {
    /// Records how registration goes, and logs a change.
    pub fn report_registry(&self, verdict: Verdict) {
        self.state().conditions.registration.report(verdict, "registry", &self.log);
    }

    pub fn report_configuration(&self, verdict: Verdict) {
        let condition = &mut self.state().conditions.configuration;
        // Each reload is answered in the log, even if it ends as the last did.
        verdict.announce("configuration", &self.log);
        condition.update(verdict, clock::now());
    }

    /// Of a consuming gateway, which has one peer.
    pub fn report_offering_gateway(&self, verdict: Verdict) {
        if let Some(peer) = self.state().conditions.peers.values_mut().next() {
            peer.condition.report(verdict, OFFERING_GATEWAY, &self.log);
        }
    }

    pub fn hear_from_consumer(&self, consumer: &str) {
        if let Some(peer) = self.state().conditions.peers.get_mut(consumer) {
            peer.last_heard = Some(clock::now());
        }
    }

    /// Records why the node has stopped a port or can't do with it what is asked, and logs a new reason.
    pub fn set_fault(&self, state: &mut State, id: Uuid, fault: Option<String>) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        if fault != port.fault
            && let Some(cause) = &fault
        {
            self.log.warn(format!("{}: {cause}", port.name()));
        }
        port.fault = fault;
    }

    pub(super) fn judge_clock(&self, state: &mut State) {
        let clock = &mut state.conditions.clock;
        let verdict = match state.surroundings.grandmaster {
            Some(master) => Health::Healthy.because(format!("it follows {} in domain {}", master.gmid, master.domain)),
            None if state.surroundings.has_ptp => {
                let domain = self.system.borrow().ptp_domain();
                Health::Unhealthy.because(format!("ptp4l follows no grandmaster in domain {domain}"))
            }
            None if clock.health() == Health::Inactive => {
                // Many hosts have no PTP, so this is not news.
                clock.verdict = Health::Inactive.because("no ptp4l runs, so the clock is the host's own");
                return;
            }
            None => Health::Unhealthy.because("ptp4l has stopped"),
        };
        clock.report(verdict, "clock", &self.log);
    }

    pub async fn keep_watch(self: Arc<Self>) {
        loop {
            tokio::time::sleep(BETWEEN_LOOKS).await;
            self.examine(&mut self.state());
        }
    }

    /// Brings the health of the ports and of the consumers up to date.
    pub(super) fn examine(self: &Arc<Self>, state: &mut State) {
        if state.is_closing {
            return;
        }
        let now = clock::now();
        let down = LazyCell::new(interfaces_down);

        let mut misled = Vec::new();
        for port in state.ports.values_mut().filter(|port| !port.watch.is_at_rest() || port.fault.is_some()) {
            let warnings = std::mem::take(&mut lock(&port.meter).unlogged_warnings);
            let news = judge(port, &down, &state.conditions.clock.verdict, now);
            self.log_link_warnings(port, &warnings);
            self.announce(port, &news);
            if port.can_do_without_its_file() && port.watch.suspects_the_file(now) {
                port.ignores_file = true;
                misled.push(port.id);
            }
        }
        misled.into_iter().for_each(|id| self.restart(state, id));
        self.judge_consumers(state, now);
    }

    /// One that has become the port's cause is in the line for that change.
    fn log_link_warnings(&self, port: &Port, warnings: &[String]) {
        let cause = port.watch.overall.verdict.cause.as_ref();
        for warning in warnings.iter().filter(|warning| Some(*warning) != cause) {
            self.log.warn(format!("{}: {warning}", port.name()));
        }
    }

    fn announce(&self, port: &Port, news: &News) {
        // An activation and a fault have a line of their own.
        let is_worth_a_line = |verdict: &Verdict| {
            let is_told = verdict.cause.is_some() && verdict.cause == port.fault;
            *verdict != Verdict::INACTIVE && !is_starting(verdict) && !is_told
        };
        let overall = &port.watch.overall.verdict;
        if news.of_port || is_starting(overall) {
            if news.of_port && is_worth_a_line(overall) {
                overall.announce(&port.name(), &self.log);
            }
            return;
        }

        if port.watch.legs.len() < 2 {
            return;
        }
        // The port was worse already, so its line didn't tell of this.
        for &index in &news.of_legs {
            let verdict = &port.watch.legs[index].condition.verdict;
            if is_worth_a_line(verdict) {
                verdict.announce(&format!("{}, leg {}", port.name(), index + 1), &self.log);
            }
        }
    }

    fn judge_consumers(&self, state: &mut State, now: Nanos) {
        for (consumer, peer) in &mut state.conditions.peers {
            let Some(last_heard) = peer.last_heard else { continue };
            let is_booked = |port: &Port| port.owner() == Some(consumer) && port.is_open_at(now);

            let verdict = if now - last_heard <= PEER_SILENCE {
                Verdict::HEALTHY
            } else if state.ports.values().any(is_booked) {
                Health::Unhealthy.because("its gateway has stopped answering")
            } else {
                Health::Inactive.because("its gateway is not connected, and it has no booking now")
            };
            peer.condition.report(verdict, &format!("consumer {consumer}"), &self.log);
        }
    }
}

fn judge(port: &mut Port, interfaces_down: &HashSet<String>, clock: &Verdict, now: Nanos) -> News {
    let carriage = match &port.booked {
        Some(_) => Carriage::Relay,
        None if port.config.is_rtp() => Carriage::Rtp,
        None => Carriage::Link,
    };

    let meter = lock(&port.meter);
    let reading = Reading {
        now,
        role: port.role,
        carriage,
        margin: port.margin().unwrap_or(0),
        ignores_file: port.ignores_file,
        elements: meter.elements,
        concealed: meter.concealed,
        late: port.steering.late.load(Relaxed),
        intake: meter.intake().unwrap_or_default(),
        output: meter.output,
        error: meter.error.as_deref(),
        fault: port.fault.as_deref(),
        link_warning: meter.link_warning.as_deref(),
        interfaces_down,
        clock,
    };
    port.watch.judge(&reading)
}
