//! A gateway's job: RTP packets, unchanged, from the legs of a receiver to the legs of a sender.

use super::Reporter;
use crate::error::Result;
use crate::io::lock;
use crate::io::udp::receive::{Ending, Listen, UdpSource};
use crate::io::udp::{Settings, send::UdpSender};
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

/// How much may be sent at once, as time at the full rate: a frame may come as one burst.
const BURST: Nanos = 100 * MILLISECOND;

/// A token bucket.
pub struct Limit {
    bits_a_second: u64,
    /// When all that was let through would have left at the full rate.
    busy_until: Nanos,
}

impl Limit {
    pub fn new(bits_a_second: u64) -> Limit {
        Limit { bits_a_second: bits_a_second.max(1), busy_until: 0 }
    }

    fn admits(&mut self, now: Nanos, bytes: usize) -> bool {
        let until = self.busy_until.max(now) + (bytes as u64 * 8 * SECOND as u64).div_ceil(self.bits_a_second) as Nanos;
        let admits = until <= now + BURST;
        self.busy_until = if admits { until } else { self.busy_until };
        admits
    }
}

/// The timestamp and SSRC that each sequence number last had.
struct Seen(Vec<Option<[u8; 8]>>);

impl Seen {
    fn is_new(&mut self, packet: &[u8]) -> bool {
        let Some([_, _, high, low, identity @ ..]) = packet.first_chunk::<12>() else { return false };
        self.0[u16::from_be_bytes([*high, *low]) as usize].replace(*identity) != Some(*identity)
    }
}

pub struct Relay {
    pub listens: Vec<Listen>,
    pub destinations: Vec<SocketAddr>,
    pub settings: Settings,
    /// The most for this flow, and the limit of the whole WAN link.
    pub limits: Option<(u64, Arc<Mutex<Limit>>)>,
}

impl Relay {
    pub fn run(&self, reporter: &Reporter) -> Result<()> {
        let mut source = UdpSource::open("RTP", self.listens.clone(), None, Ending::NEVER)?;
        let (mut sender, mut policed) = (UdpSender::new(self.settings.clone())?, 0);
        let mut seen = (self.listens.len() > 1).then(|| Seen(vec![None; 1 << 16]));
        let mut limits = self.limits.as_ref().map(|(own, link)| (Limit::new(*own), link));
        let headers = if self.destinations.iter().all(SocketAddr::is_ipv4) { 28 } else { 48 };
        lock(&reporter.meter).received = Some(source.counts.clone());
        reporter.has_started();
        source.each_batch(&mut |batch| {
            for (time, _, packet) in
                batch.iter().filter(|(.., packet)| seen.as_mut().is_none_or(|seen| seen.is_new(packet)))
            {
                let bytes = (packet.len() + headers) * self.destinations.len();
                if limits.as_mut().is_none_or(|(own, link)| own.admits(time, bytes) && lock(link).admits(time, bytes)) {
                    self.destinations
                        .iter()
                        .enumerate()
                        .try_for_each(|(leg, &to)| sender.send(0, leg, to, &[packet]))?;
                } else {
                    policed += 1;
                }
            }
            sender.flush();
            let mut meter = lock(&reporter.meter);
            (meter.datagrams, meter.dropped, meter.error) = (sender.sent, sender.failed + policed, None);
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_held_to_the_rate_and_one_burst() {
        let mut limit = Limit::new(8_000_000);
        let passed = (0..100_000).filter(|&index| limit.admits(SECOND + index * 100_000, 1000)).count();
        assert!((10_095..=10_100).contains(&passed), "{passed} of 1000 bytes in 10 s");
    }
}
