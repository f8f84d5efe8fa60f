//! Slows down the guessing of secrets (RFC 6749 sections 2.3.1 and 10.10).
//!
//! Failures count against the address that they come from, both for the account that was tried and for all accounts
//! together. They never count against an account alone: a stranger could then lock its owner out.

use super::denial::Denial;
use crate::io::lock;
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// So many failures may come at once, and so many in each further minute.
const FAILURES_FOR_AN_ACCOUNT: u32 = 10;
const FAILURES_FOR_ALL_ACCOUNTS: u32 = 60;
const PERIOD: Duration = Duration::from_secs(60);
const MOST_COUNTERS: usize = 4096;

/// What failures are counted against.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Counter {
    network: IpAddr,
    /// `None` for all together.
    account: Option<String>,
}

impl Counter {
    fn both(address: IpAddr, account: &str) -> [Counter; 2] {
        // One host can use every address of its IPv6 subnet.
        let network = match address {
            IpAddr::V4(_) => address,
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        };
        [Counter { network, account: Some(account.into()) }, Counter { network, account: None }]
    }

    /// The time that it takes for one failure to be forgiven.
    fn cost(&self) -> Duration {
        PERIOD / if self.account.is_some() { FAILURES_FOR_AN_ACCOUNT } else { FAILURES_FOR_ALL_ACCOUNTS }
    }
}

/// For each counter, the time at which all its failures are forgiven. A caller may try while one more failure would
/// put that no more than a period ahead.
#[derive(Default)]
pub struct Throttle(Mutex<HashMap<Counter, Instant>>);

impl Throttle {
    /// Call it before the secret is looked at, so that a caller who must wait learns nothing.
    pub fn admit(&self, address: IpAddr, account: &str) -> Result<(), Denial> {
        match self.wait_at(Instant::now(), address, account) {
            Some(wait) => Err(Denial::too_many_failures(wait)),
            None => Ok(()),
        }
    }

    /// Gives how long the caller must now wait, if at all.
    pub fn count_failure(&self, address: IpAddr, account: &str) -> Option<Duration> {
        let now = Instant::now();
        self.count_failure_at(now, address, account);
        self.wait_at(now, address, account)
    }

    fn wait_at(&self, now: Instant, address: IpAddr, account: &str) -> Option<Duration> {
        let forgiven_at = lock(&self.0);
        let wait = |counter: &Counter| {
            let debt = forgiven_at.get(counter)?.saturating_duration_since(now);
            Some((debt + counter.cost()).saturating_sub(PERIOD))
        };
        Counter::both(address, account).iter().filter_map(wait).max().filter(|wait| !wait.is_zero())
    }

    fn count_failure_at(&self, now: Instant, address: IpAddr, account: &str) {
        let mut forgiven_at = lock(&self.0);
        for counter in Counter::both(address, account) {
            let cost = counter.cost();
            let time = forgiven_at.entry(counter).or_insert(now);
            *time = (*time).max(now) + cost;
        }

        // Those that are nearest to being forgiven matter least.
        while forgiven_at.len() > MOST_COUNTERS
            && let Some(least) = forgiven_at.iter().min_by_key(|(_, time)| **time).map(|(counter, _)| counter.clone())
        {
            forgiven_at.remove(&least);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn ten_failures_bring_a_wait_for_that_account_from_that_address_alone() {
        let throttle = Throttle::default();
        let now = Instant::now();
        let guesser = address("192.0.2.1");
        for _ in 0..10 {
            assert_eq!(throttle.wait_at(now, guesser, "ada"), None);
            throttle.count_failure_at(now, guesser, "ada");
        }

        assert_eq!(throttle.wait_at(now, guesser, "ada"), Some(Duration::from_secs(6)));
        assert_eq!(throttle.wait_at(now + Duration::from_secs(6), guesser, "ada"), None);
        assert_eq!(throttle.wait_at(now, guesser, "bob"), None);
        assert_eq!(throttle.wait_at(now, address("192.0.2.2"), "ada"), None);
    }

    #[test]
    fn neither_new_names_nor_new_addresses_in_one_subnet_give_more_tries() {
        let throttle = Throttle::default();
        let now = Instant::now();
        for index in 0..60 {
            throttle.count_failure_at(now, address(&format!("2001:db8::{index}")), &format!("user {index}"));
        }

        assert_eq!(throttle.wait_at(now, address("2001:db8::ffff"), "ada"), Some(Duration::from_secs(1)));
        assert_eq!(throttle.wait_at(now, address("2001:db8:0:1::1"), "ada"), None);
    }

    #[test]
    fn many_addresses_take_bounded_memory_and_free_no_guesser() {
        let throttle = Throttle::default();
        let now = Instant::now();
        let guesser = address("192.0.2.1");
        for _ in 0..10 {
            throttle.count_failure_at(now, guesser, "ada");
        }
        for index in 0..MOST_COUNTERS as u32 / 2 + 20 {
            throttle.count_failure_at(now, std::net::Ipv4Addr::from_bits(index).into(), "ada");
        }

        assert_eq!(lock(&throttle.0).len(), MOST_COUNTERS);
        assert!(throttle.wait_at(now, guesser, "ada").is_some());
    }
}
