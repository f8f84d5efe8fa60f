//! The verdict on each leg and each domain of a port, and the words for it.

use super::{Carriage, LegPlan, LegTrends, MISFIT, Reading, Trend, Trends, Watch, starting};
use crate::nmos::config::Role;
use crate::nmos::health::{Health, Verdict};
use crate::time::{MILLISECOND, Nanos};

/// With no packet for this long, a leg is dead.
pub const SILENCE: Nanos = 1000 * MILLISECOND;
/// Longer, so that when packets stop, that is the cause given, and not the lack of elements that follows.
const NO_ELEMENTS: Nanos = 1300 * MILLISECOND;
/// How long after an activation the first packet may come.
const FIRST_PACKET: Nanos = 1500 * MILLISECOND;
/// And the first element after that: a receiver looks at a stream before it passes it on.
pub const FIRST_ELEMENT: Nanos = 1700 * MILLISECOND;

impl Watch {
    /// For a count that should be rising and is not.
    fn stalled(&self, trend: Trend, now: Nanos, cause: String) -> Verdict {
        if trend.rose_at.is_none() && now - self.started < FIRST_PACKET {
            return starting();
        }
        Health::Unhealthy.because(cause)
    }

    pub(super) fn judge_leg(&self, plan: &LegPlan, reading: &Reading) -> Verdict {
        let Some(socket) = plan.socket else { return Verdict::INACTIVE };
        if let Some(name) = plan.interface.as_ref().filter(|name| reading.interfaces_down.contains(*name)) {
            return Health::Unhealthy.because(format!("the interface {name} is down"));
        }
        let trends = self.trends.legs[socket];
        match (reading.carriage, reading.role) {
            (Carriage::Link, Role::Sender) if reading.output.receivers == Some(0) => {
                Health::Healthy.because("no receiver is connected")
            }
            (Carriage::Link, Role::Sender) => Verdict::HEALTHY,
            (Carriage::Link, Role::Receiver) => self.judge_link_input(plan, reading.now),
            (_, Role::Receiver) => self.judge_arriving(plan, trends, reading.now),
            (_, Role::Sender) => self.judge_leaving(plan, trends, reading),
        }
    }

    fn judge_link_input(&self, plan: &LegPlan, now: Nanos) -> Verdict {
        let Trends { whole, concealed, .. } = self.trends;
        if whole.rose_within(SILENCE, now) || concealed.rose_within(SILENCE, now) {
            return Verdict::HEALTHY;
        }
        self.stalled(whole, now, format!("nothing comes from {}", plan.address))
    }

    fn judge_arriving(&self, plan: &LegPlan, trends: LegTrends, now: Nanos) -> Verdict {
        let address = &plan.address;
        if !trends.datagrams.rose_within(SILENCE, now) {
            let cause = if self.trends.ignored.is_recent(now) {
                format!("what comes to {address} is not its stream")
            } else {
                format!("no packets come to {address}")
            };
            return self.stalled(trends.datagrams, now, cause);
        }
        if trends.lost.is_recent(now) {
            return Health::Degraded.because(format!("packets are lost on the way to {address}"));
        }
        Verdict::HEALTHY
    }

    fn judge_leaving(&self, plan: &LegPlan, trends: LegTrends, reading: &Reading) -> Verdict {
        let address = &plan.address;
        let now = reading.now;
        if trends.lost.is_recent(now) {
            let health = if trends.datagrams.rose_within(SILENCE, now) { Health::Degraded } else { Health::Unhealthy };
            return health.because(format!("the network doesn't take packets for {address}"));
        }

        // Reports are counted as packets leave.
        let is_sending = self.trends.sent.rose_within(SILENCE / 2, now);
        if reading.output.feedback_by_leg.is_some() && is_sending && !trends.reports.rose_within(SILENCE, now) {
            let cause = format!("the consumer doesn't answer at {address}; see its media_address and its firewall");
            return self.stalled(trends.reports, now, cause);
        }
        if trends.is_sent_in_vain() && self.trends.sent.rose_within(NO_ELEMENTS, now) {
            let cause = format!("the consumer gets no media at {address}; see its firewall and the path's MTU");
            return Health::Unhealthy.because(cause);
        }
        Verdict::HEALTHY
    }

    pub(super) fn judge_link(&self, reading: &Reading) -> Verdict {
        let used = self.legs.iter().filter(|leg| leg.plan.socket.is_some());
        let interfaces: Vec<&String> = used.filter_map(|leg| leg.plan.interface.as_ref()).collect();
        let down: Vec<_> = interfaces.iter().filter(|name| reading.interfaces_down.contains(**name)).collect();
        match down.first() {
            None if interfaces.is_empty() => Verdict::INACTIVE,
            None => Verdict::HEALTHY,
            Some(name) => {
                let health = if down.len() == interfaces.len() { Health::Unhealthy } else { Health::Degraded };
                health.because(format!("the interface {name} is down"))
            }
        }
    }

    pub(super) fn judge_connection(&self, legs: &[Verdict], reading: &Reading) -> Verdict {
        let now = reading.now;
        if let Some(error) = reading.error {
            return Health::Unhealthy.because(error);
        }
        let used = || legs.iter().filter(|leg| leg.health != Health::Inactive);
        let worst = used().cloned().fold(Verdict::INACTIVE, Verdict::or_worse);
        if used().all(|leg| leg.health == Health::Unhealthy) {
            let causes: Vec<&str> = used().filter_map(|leg| leg.cause.as_deref()).collect();
            return Health::Unhealthy.because(causes.join(", and "));
        }

        // A gateway's sender shares its receiver's counts, and is not to blame for them.
        let takes_packets = reading.role == Role::Receiver || reading.carriage != Carriage::Relay;
        if takes_packets && self.trends.overruns.is_recent(now) {
            return Health::Degraded.because("this host drops packets; raise net.core.rmem_max, or lighten its load");
        }
        if takes_packets && self.trends.lost.is_recent(now) {
            return Health::Degraded.because("packets are missing from the stream");
        }
        if worst.health.needs_attention() {
            return Verdict { health: Health::Degraded, ..worst };
        }

        match reading.role {
            Role::Sender if self.trends.dropped.is_recent(now) => {
                Health::Degraded.because("packets are dropped, as they are over the gateway's bandwidth")
            }
            Role::Sender if self.trends.not_wide.is_recent(now) => {
                Health::Degraded.because("frames leave outside the model of a wide sender")
            }
            Role::Receiver if self.trends.dropped.is_recent(now) && reading.carriage != Carriage::Relay => {
                Health::Degraded.because(reading.link_warning.unwrap_or("nobody takes what it gives to its url"))
            }
            Role::Receiver if reading.output.is_unanswered => {
                Health::Degraded.because(reading.link_warning.unwrap_or("the far end of its url doesn't answer"))
            }
            _ => worst,
        }
    }

    pub(super) fn judge_stream(&self, connection: &Verdict, reading: &Reading) -> Verdict {
        let now = reading.now;
        let Trends { whole, concealed, late, sent, .. } = self.trends;
        match (reading.carriage, reading.role) {
            (Carriage::Relay, Role::Receiver) => return Verdict::INACTIVE,
            (Carriage::Relay, Role::Sender) if sent.rose_within(NO_ELEMENTS, now) => return Verdict::HEALTHY,
            (Carriage::Relay, Role::Sender) => return self.stalled(sent, now, "its source gives no packets".into()),
            _ => {}
        }

        if !whole.rose_within(NO_ELEMENTS, now) {
            return self.judge_stopped_stream(connection, reading);
        }
        if reading.role == Role::Sender && late.is_recent(now) {
            return Health::Degraded.because("elements are late, and concealed; raise margin");
        }
        if concealed.is_recent(now) {
            return Health::Degraded.because("elements are concealed");
        }
        if reading.ignores_file {
            return Health::Degraded.because("the stream is not what the transport file says; it is taken as it comes");
        }
        Verdict::HEALTHY
    }

    fn judge_stopped_stream(&self, connection: &Verdict, reading: &Reading) -> Verdict {
        let now = reading.now;
        if connection.health == Health::Unhealthy {
            return connection.clone();
        }
        let has_begun = self.trends.whole.rose_at.is_some();
        match reading.role {
            Role::Receiver if now - self.connected < FIRST_ELEMENT => starting(),
            Role::Receiver if reading.carriage == Carriage::Rtp => Health::Unhealthy.because(MISFIT),
            Role::Receiver => Health::Unhealthy.because("every element that comes is concealed"),
            Role::Sender if !has_begun && now - self.started < FIRST_ELEMENT + reading.margin => starting(),
            Role::Sender if self.trends.late.is_recent(now) => {
                Health::Unhealthy.because("every element is late, and concealed; raise margin")
            }
            Role::Sender => Health::Unhealthy.because(reading.link_warning.unwrap_or("its feed gives nothing")),
        }
    }
}
