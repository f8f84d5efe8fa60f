//! Judges one port by its counts, in the four domains of AMWA BCP-008-01 and BCP-008-02.
//!
//! | Domain | Asks |
//! |---|---|
//! | link | Are its interfaces up? |
//! | connection | Do packets come or go on every leg, with none lost? For a sender, BCP-008 calls it transmission |
//! | synchronization | Does the host follow its grandmaster? |
//! | stream | Are the elements whole? For a sender, BCP-008 calls it essence |
//!
//! `rules` has the causes. Nothing here reads a clock or a socket.

mod rules;

use crate::nmos::config::Role;
use crate::nmos::health::{Condition, Health, Verdict};
use crate::nmos::media::{Feedback, Intake, Output};
use crate::time::{MILLISECOND, Nanos};
use rules::{FIRST_ELEMENT, SILENCE};
use serde::Serialize;
use std::collections::HashSet;

/// A loss shows for this long, so that one after another is one change, and a page that is polled shows it.
const AFTERMATH: Nanos = 1200 * MILLISECOND;

const STARTING: &str = "starting";
const MISFIT: &str = "packets come, but make no whole element";

/// What is known of a leg from its settings.
#[derive(Clone, Default)]
pub struct LegPlan {
    pub address: String,
    pub interface: Option<String>,
    pub is_enabled: bool,
    /// Its place among the job's sockets, if it has one.
    pub socket: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Carriage {
    Rtp,
    /// A gateway's port, whose packets are not looked into.
    Relay,
    /// A GCCG transport.
    Link,
}

/// A port at one moment.
pub struct Reading<'a> {
    pub now: Nanos,
    pub role: Role,
    pub carriage: Carriage,
    /// How long after its feed a sender's first packet is due.
    pub margin: Nanos,
    pub ignores_file: bool,

    pub elements: u64,
    pub concealed: u64,
    pub late: u64,
    pub intake: Intake,
    pub output: Output,

    pub error: Option<&'a str>,
    pub fault: Option<&'a str>,
    pub link_warning: Option<&'a str>,
    pub interfaces_down: &'a HashSet<String>,
    pub clock: &'a Verdict,
}

/// When a count last rose.
#[derive(Clone, Copy, Default)]
struct Trend {
    count: u64,
    rose_at: Option<Nanos>,
}

impl Trend {
    fn follow(&mut self, count: u64, now: Nanos) {
        if count > self.count {
            self.rose_at = Some(now);
        }
        self.count = count;
    }

    fn rose_within(self, time: Nanos, now: Nanos) -> bool {
        self.rose_at.is_some_and(|rose_at| now - rose_at <= time)
    }

    fn is_recent(self, now: Nanos) -> bool {
        self.rose_within(AFTERMATH, now)
    }
}

#[derive(Default)]
struct Trends {
    whole: Trend,
    concealed: Trend,
    late: Trend,
    lost: Trend,
    ignored: Trend,
    overruns: Trend,
    sent: Trend,
    dropped: Trend,
    not_wide: Trend,
    legs: [LegTrends; 2],
}

#[derive(Clone, Copy, Default)]
struct LegTrends {
    /// Those that came, or that the network took.
    datagrams: Trend,
    lost: Trend,
    reports: Trend,
    /// Those that the far end says have come.
    arrived: Trend,
    /// Since when reports have come, with no pause, that show nothing new.
    unconfirmed_since: Nanos,
}

impl LegTrends {
    fn follow_feedback(&mut self, feedback: Feedback, now: Nanos) {
        let ends_a_pause = feedback.reports > self.reports.count && !self.reports.rose_within(SILENCE, now);
        if ends_a_pause || feedback.arrived > self.arrived.count {
            self.unconfirmed_since = now;
        }
        self.reports.follow(feedback.reports, now);
        self.arrived.follow(feedback.arrived, now);
    }

    /// Whether the far end goes on answering, and gets nothing.
    fn is_sent_in_vain(&self) -> bool {
        self.reports.rose_at.is_some_and(|last_report| last_report - self.unconfirmed_since > SILENCE)
    }
}

#[derive(Clone, Default, Serialize)]
pub struct Domains {
    pub link: Condition,
    pub connection: Condition,
    pub synchronization: Condition,
    pub stream: Condition,
}

impl Domains {
    pub fn named(&self) -> [(&'static str, &Condition); 4] {
        let Domains { link, connection, synchronization, stream } = self;
        [("link", link), ("connection", connection), ("synchronization", synchronization), ("stream", stream)]
    }
}

#[derive(Default)]
pub struct Leg {
    pub plan: LegPlan,
    pub condition: Condition,
    /// Those that came, or that the network took.
    pub datagrams: u64,
    pub lost: u64,
}

/// The health of a port, and what is remembered to judge it.
pub struct Watch {
    pub overall: Condition,
    pub domains: Domains,
    pub legs: Vec<Leg>,
    /// Why it has no job, if it has none.
    idle: Option<Verdict>,
    started: Nanos,
    /// Since when a receiver's connection has worked.
    connected: Nanos,
    trends: Trends,
}

/// What changed in one look at a port.
#[derive(Default)]
pub struct News {
    pub of_port: bool,
    pub of_legs: Vec<usize>,
}

impl Default for Watch {
    fn default() -> Watch {
        Watch {
            overall: Condition::default(),
            domains: Domains::default(),
            legs: Vec::new(),
            idle: Some(Verdict::INACTIVE),
            started: 0,
            connected: 0,
            trends: Trends::default(),
        }
    }
}

fn starting() -> Verdict {
    Health::Degraded.because(STARTING)
}

/// It passes by itself, into a state that is worth telling.
pub fn is_starting(verdict: &Verdict) -> bool {
    verdict.cause.as_deref() == Some(STARTING)
}

impl Watch {
    pub fn plan_legs(&mut self, plans: Vec<LegPlan>) {
        self.legs.resize_with(plans.len(), Leg::default);
        self.legs.iter_mut().zip(plans).for_each(|(leg, plan)| leg.plan = plan);
    }

    /// Call when a job starts, or with `idle` when there is none to start.
    pub fn begin(&mut self, idle: Option<Verdict>, now: Nanos) {
        self.idle = idle;
        self.started = now;
        self.connected = now;
        self.trends = Trends::default();
    }

    pub fn is_working(&self) -> bool {
        self.idle.is_none()
    }

    /// Whether another look could change nothing.
    pub fn is_at_rest(&self) -> bool {
        self.idle == Some(Verdict::INACTIVE) && self.overall.verdict == Verdict::INACTIVE
    }

    /// Whether a receiver's packets have come well for a while, and have still made no sense.
    pub fn suspects_the_file(&self, now: Nanos) -> bool {
        let stream = &self.domains.stream;
        let has_lost = self.trends.lost.rose_within(FIRST_ELEMENT, now) || self.trends.overruns.is_recent(now);
        stream.verdict.cause.as_deref() == Some(MISFIT) && now - stream.since > SILENCE && !has_lost
    }

    pub fn judge(&mut self, reading: &Reading) -> News {
        let now = reading.now;
        let mut legs = vec![Verdict::INACTIVE; self.legs.len()];
        let mut link = Verdict::INACTIVE;
        let mut connection = Verdict::INACTIVE;
        let mut synchronization = Verdict::INACTIVE;
        let mut stream = Verdict::INACTIVE;

        if self.is_working() {
            self.follow(reading);
            legs = self.legs.iter().map(|leg| self.judge_leg(&leg.plan, reading)).collect();
            link = self.judge_link(reading);
            connection = self.judge_connection(&legs, reading);
            if connection.health == Health::Unhealthy || is_starting(&connection) {
                self.connected = now;
            }
            synchronization = reading.clock.clone();
            stream = self.judge_stream(&connection, reading);
        }

        if let Some(idle) = &self.idle {
            stream = idle.clone();
        }

        let mut news = News::default();
        let overall = self.sum_up([&link, &connection, &stream, &synchronization], reading.fault);
        news.of_port = self.overall.update(overall, now);
        for (index, (leg, verdict)) in self.legs.iter_mut().zip(legs).enumerate() {
            if leg.condition.update(verdict, now) {
                news.of_legs.push(index);
            }
        }
        self.domains.link.update(link, now);
        self.domains.connection.update(connection, now);
        self.domains.synchronization.update(synchronization, now);
        self.domains.stream.update(stream, now);
        news
    }

    /// The worst of the domains. They come in the order in which one's fault explains the next's.
    fn sum_up(&self, domains: [&Verdict; 4], fault: Option<&str>) -> Verdict {
        let worst = match &self.idle {
            Some(idle) => idle.clone(),
            None => domains.into_iter().cloned().fold(Verdict::HEALTHY, Verdict::or_worse),
        };
        match fault {
            Some(fault) if worst.health == Health::Healthy => Health::Degraded.because(fault),
            Some(fault) => worst.health.because(fault),
            None => worst,
        }
    }

    fn follow(&mut self, reading: &Reading) {
        let Reading { now, intake, output, .. } = *reading;
        let trends = &mut self.trends;
        trends.whole.follow(reading.elements - reading.concealed, now);
        trends.concealed.follow(reading.concealed, now);
        trends.late.follow(reading.late, now);
        trends.lost.follow(intake.lost, now);
        trends.ignored.follow(intake.ignored, now);
        trends.overruns.follow(intake.overruns, now);
        trends.sent.follow(output.datagrams, now);
        trends.dropped.follow(output.dropped, now);
        trends.not_wide.follow(output.frames_not_wide, now);

        let sockets = self.legs.iter().filter(|leg| leg.plan.socket.is_some()).count() as u64;
        for leg in &mut self.legs {
            let Some(socket) = leg.plan.socket else { continue };
            match reading.role {
                Role::Receiver => {
                    leg.datagrams = intake.legs[socket].datagrams;
                    leg.lost = intake.legs[socket].lost;
                }
                Role::Sender => {
                    leg.lost = output.dropped_by_leg[socket];
                    leg.datagrams = (output.datagrams / sockets).saturating_sub(leg.lost);
                }
            }
            trends.legs[socket].datagrams.follow(leg.datagrams, now);
            trends.legs[socket].lost.follow(leg.lost, now);
            if let Some(feedback) = output.feedback_by_leg {
                trends.legs[socket].follow_feedback(feedback[socket], now);
            }
        }
    }
}

#[cfg(test)]
mod tests;
