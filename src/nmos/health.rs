//! How a part of the node is doing, why, and since when.
//!
//! The four states are those of AMWA BCP-008: Inactive, Healthy, PartiallyHealthy and Unhealthy.

use super::log::Log;
use crate::io::clock;
use crate::time::{Nanos, format_time};
use serde::{Serialize, Serializer};

/// In rising order of concern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    /// It is not in use.
    #[default]
    Inactive,
    Healthy,
    /// It does its job, but has lost its redundancy or some of its data.
    Degraded,
    /// It doesn't do its job.
    Unhealthy,
}

impl Health {
    pub const ALL: [Health; 4] = [Health::Inactive, Health::Healthy, Health::Degraded, Health::Unhealthy];

    pub fn name(self) -> &'static str {
        match self {
            Health::Inactive => "inactive",
            Health::Healthy => "healthy",
            Health::Degraded => "degraded",
            Health::Unhealthy => "unhealthy",
        }
    }

    pub fn needs_attention(self) -> bool {
        self >= Health::Degraded
    }

    /// A cause holds no count and no time: each new text is a change, and is logged.
    pub fn because(self, cause: impl Into<String>) -> Verdict {
        Verdict { health: self, cause: Some(cause.into()) }
    }
}

/// A state with its cause.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Verdict {
    pub health: Health,
    pub cause: Option<String>,
}

impl Verdict {
    pub const INACTIVE: Verdict = Verdict { health: Health::Inactive, cause: None };
    pub const HEALTHY: Verdict = Verdict { health: Health::Healthy, cause: None };

    /// Of two that are equally bad, this one.
    pub fn or_worse(self, other: Verdict) -> Verdict {
        if other.health > self.health { other } else { self }
    }

    /// Writes the log line of a change.
    pub fn announce(&self, subject: &str, log: &Log) {
        let line = match &self.cause {
            Some(cause) => format!("{subject}: {}: {cause}", self.health.name()),
            None => format!("{subject}: {}", self.health.name()),
        };
        if self.health.needs_attention() {
            log.warn(line);
        } else {
            log.info(line);
        }
    }
}

/// A verdict, and since when its state has held.
#[derive(Clone, Debug, Serialize)]
pub struct Condition {
    #[serde(flatten)]
    pub verdict: Verdict,
    #[serde(serialize_with = "as_tai")]
    pub since: Nanos,
}

fn as_tai<S: Serializer>(time: &Nanos, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&format_time(*time))
}

impl Default for Condition {
    fn default() -> Condition {
        Condition { verdict: Verdict::INACTIVE, since: clock::now() }
    }
}

impl Condition {
    pub fn health(&self) -> Health {
        self.verdict.health
    }

    /// Tells whether the state or the cause has changed.
    pub fn update(&mut self, verdict: Verdict, now: Nanos) -> bool {
        if verdict == self.verdict {
            return false;
        }
        if verdict.health != self.verdict.health {
            self.since = now;
        }
        self.verdict = verdict;
        true
    }

    /// Updates it, and logs a change.
    pub fn report(&mut self, verdict: Verdict, subject: &str, log: &Log) {
        if self.update(verdict, clock::now()) {
            self.verdict.announce(subject, log);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_cause_is_a_change_but_only_a_new_state_moves_the_time() {
        let mut condition = Condition::default();
        assert!(condition.update(Health::Unhealthy.because("one"), 10));
        assert!(!condition.update(Health::Unhealthy.because("one"), 20));
        assert!(condition.update(Health::Unhealthy.because("another"), 30));
        assert_eq!(condition.since, 10);

        assert!(condition.update(Verdict::HEALTHY, 40));
        assert_eq!(condition.since, 40);
    }
}
