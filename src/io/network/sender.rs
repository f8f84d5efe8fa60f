//! A live output: each datagram goes at its time, through the [`Outlet`] for its destination.

use super::pacer::{PLANT_QUANTUM, Pacer};
use super::transports::{Sending, check_url, open_outlet};
use super::{Outlet, Teller};
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::udp::Settings;
use crate::io::url::Url;
use crate::rtp::pacing::WideShaper;
use crate::time::{Nanos, SECOND};
use std::net::{IpAddr, SocketAddr};

const REOPENING_INTERVAL: Nanos = SECOND;

/// One destination on one leg.
struct Way {
    leg: usize,
    destination: SocketAddr,
    /// One leg of two may have no route for a time, which must not stop the other.
    outlet: Option<Box<dyn Outlet>>,
    next_try: Nanos,
    /// Datagrams that came while there was no outlet.
    unsent: u64,
    shaper: Option<WideShaper>,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub datagrams: u64,
    /// As while a link is down: the other leg, and the time after, still count.
    pub failed: u64,
    pub failed_by_leg: [u64; 2],
    pub resent: u64,
    /// Some link's far end is silent just now.
    pub is_unanswered: bool,
}

pub struct Sender {
    url: Option<Url>,
    settings: Settings,
    teller: Teller,
    ways: Vec<Way>,
    pacer: Pacer,
    /// The number of datagrams so far.
    pub sent: u64,
    /// As of the last flush.
    pub failed: u64,
}

impl Sender {
    /// Plain UDP.
    pub fn new(settings: Settings) -> Result<Sender> {
        Sender::over(None, settings, Teller::default())
    }

    /// Each destination gets a link of its own, of the URL's kind and with its options.
    pub fn over(url: Option<Url>, settings: Settings, teller: Teller) -> Result<Sender> {
        url.iter().try_for_each(check_url)?;
        let quantum = url.as_ref().map_or(PLANT_QUANTUM, |url| url.transport.quantum);
        Ok(Sender { url, settings, teller, ways: Vec::new(), pacer: Pacer::new(quantum), sent: 0, failed: 0 })
    }

    pub fn url(&self) -> Option<&Url> {
        self.url.as_ref()
    }

    pub fn ttl(&self) -> u8 {
        self.settings.ttl
    }

    /// The address that datagrams to `destination` come from.
    pub fn source_of(&self, leg: usize, destination: SocketAddr) -> Result<IpAddr> {
        let source = self.settings.connect(leg, destination).and_then(|socket| socket.local_addr());
        source.map(|source| source.ip()).map_err(|cause| Error::io(destination.to_string(), cause))
    }

    /// Opens the way to a destination before its first datagram would, so that a link has time to connect.
    pub fn prepare(&mut self, leg: usize, destination: SocketAddr) -> Result<()> {
        self.way_to(leg, destination).map(drop)
    }

    /// From now on, a destination's datagrams keep to the model of an ST 2110-21 wide sender.
    pub fn shape_as_wide(&mut self, leg: usize, destination: SocketAddr) -> Result<()> {
        self.settings.is_timed = true;
        let index = self.way_to(leg, destination)?;
        self.ways[index].shaper = Some(WideShaper::default());
        Ok(())
    }

    /// The most that a wide stream's packet has left after its time, since this was last asked.
    pub fn take_wide_lateness(&mut self) -> Nanos {
        self.ways.iter_mut().filter_map(|way| way.shaper.as_mut()).map(WideShaper::take_lateness).max().unwrap_or(0)
    }

    /// The index of a way, which is opened if it is new, or if it is time to try again.
    fn way_to(&mut self, leg: usize, destination: SocketAddr) -> Result<usize> {
        let known = self.ways.iter().position(|way| way.leg == leg && way.destination == destination);
        let index = known.unwrap_or_else(|| {
            self.ways.push(Way { leg, destination, outlet: None, next_try: 0, unsent: 0, shaper: None });
            self.ways.len() - 1
        });

        let way = &mut self.ways[index];
        if way.outlet.is_none() && clock::now() >= way.next_try {
            let sending = Sending { settings: &self.settings, leg, address: destination, teller: self.teller.clone() };
            match open_outlet(self.url.as_ref(), sending) {
                Ok(outlet) => way.outlet = Some(outlet),
                Err(Error::Io { .. }) if self.settings.has_two_legs => way.next_try = clock::now() + REOPENING_INTERVAL,
                Err(error) => return Err(error),
            }
        }
        Ok(index)
    }

    /// Whether every stream has someone to send to, on one leg at least.
    pub fn is_connected(&mut self) -> Result<bool> {
        let mut is_leg_whole = [true; 2];
        for way in &mut self.ways {
            if let Some(outlet) = &mut way.outlet {
                is_leg_whole[way.leg.min(1)] &= outlet.is_connected()?;
            }
        }
        Ok(is_leg_whole[0] || (self.settings.has_two_legs && is_leg_whole[1]))
    }

    pub fn send(&mut self, time: Nanos, leg: usize, destination: SocketAddr, parts: &[&[u8]]) -> Result<()> {
        let index = self.way_to(leg, destination)?;
        if let Some(shaper) = &mut self.ways[index].shaper {
            if let Some(release) = shaper.hold_until(time, clock::now()) {
                self.flush();
                self.pacer.wait_exactly(release);
            }
        } else if self.pacer.must_wait(time) {
            self.flush();
            self.pacer.wait(time);
        }

        let way = &mut self.ways[index];
        match &mut way.outlet {
            Some(outlet) => outlet.send(time, parts),
            None => way.unsent += 1,
        }
        if let Some(shaper) = &mut way.shaper {
            shaper.has_left(clock::now());
        }
        self.sent += 1;
        Ok(())
    }

    pub fn flush(&mut self) {
        for outlet in self.ways.iter_mut().filter_map(|way| way.outlet.as_mut()) {
            outlet.flush();
        }
        self.failed = self.totals().failed;
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals { datagrams: self.sent, ..Totals::default() };
        for way in &self.ways {
            let losses = way.outlet.as_ref().map(|outlet| outlet.losses()).unwrap_or_default();
            totals.failed += losses.failed + way.unsent;
            totals.failed_by_leg[way.leg.min(1)] += losses.failed + way.unsent;
            totals.resent += losses.resent;
            totals.is_unanswered |= way.outlet.as_ref().is_some_and(|outlet| outlet.is_unanswered());
        }
        totals
    }

    /// How long after their time this part of the batches had left.
    pub fn lateness(&self, part: f64) -> Nanos {
        self.pacer.lateness(part)
    }

    /// What kept a link from connecting, if it is known.
    pub fn obstacle(&self) -> Option<String> {
        self.teller.last_obstacle()
    }

    /// Stays for as long as a receiver may still ask for the last datagrams.
    pub fn finish(&mut self) {
        self.flush();
        let outlets = self.ways.iter_mut().filter_map(|way| way.outlet.as_mut());
        let longest = outlets.map(|outlet| outlet.end()).max().unwrap_or(0);
        clock::sleep_until(clock::now() + longest);
    }
}
