//! A gateway's job: RTP packets, unchanged, from the legs of a receiver to the legs of a sender (TR-09-2 section 6).
//!
//! Where the media is protected, the packets are sealed on their way out to the WAN, and opened on their way in.

use super::arrivals::{self, PacketId};
use super::job::Reporter;
use super::limit::Allowance;
use super::meter::Output;
use super::protected::{self, Session};
use super::receive;
use super::send::Paths;
use crate::error::Result;
use crate::io::clock;
use crate::io::network::Sender;
use crate::io::udp::Listen;
use crate::time::Nanos;
use std::net::SocketAddr;
use std::sync::Arc;

const IPV4_AND_UDP_BYTES: usize = 28;
const IPV6_AND_UDP_BYTES: usize = 48;

/// What the relay does beside passing packets on.
pub enum Crossing {
    Plain,
    Sealing(Arc<Session>),
    Opening(Arc<Session>),
}

pub struct Relay {
    pub listens: Vec<Listen>,
    pub paths: Paths,
    pub crossing: Crossing,
    pub allowance: Option<Allowance>,
}

/// Merges two ST 2022-7 legs, by the packet that last had each sequence number.
struct Merger(Vec<Option<PacketId>>);

impl Merger {
    fn new() -> Merger {
        Merger(vec![None; 1 << u16::BITS])
    }

    fn is_new(&mut self, packet: &[u8]) -> bool {
        PacketId::of(packet).is_some_and(|id| self.0[usize::from(id.sequence)].replace(id) != Some(id))
    }
}

/// The sending half of a relay.
struct Exit<'a> {
    relay: &'a Relay,
    socket: Sender,
    sealer: Option<protected::Sealer>,
    /// What each packet takes on the wire beside its own bytes.
    overhead: usize,
    over_the_limit: u64,
}

impl<'a> Exit<'a> {
    fn open(relay: &'a Relay) -> Result<Exit<'a>> {
        let is_ipv4 = relay.paths.destinations.iter().all(SocketAddr::is_ipv4);
        let mut overhead = if is_ipv4 { IPV4_AND_UDP_BYTES } else { IPV6_AND_UDP_BYTES };

        let mut sealer = None;
        if let Crossing::Sealing(session) = &relay.crossing {
            overhead += protected::OVERHEAD_BYTES;
            sealer = Some(protected::Sealer::start(session, &relay.paths, relay.allowance.clone())?);
        }
        let socket = Sender::new(relay.paths.settings.clone())?;
        Ok(Exit { relay, socket, sealer, overhead, over_the_limit: 0 })
    }

    fn send(&mut self, time: Nanos, packet: &[u8]) -> Result<()> {
        let destinations = &self.relay.paths.destinations;
        let bytes = (packet.len() + self.overhead) * destinations.len();
        if self.relay.allowance.as_ref().is_some_and(|allowance| !allowance.admits(time, bytes)) {
            self.over_the_limit += 1;
            return Ok(());
        }

        let datagram = match &mut self.sealer {
            Some(sealer) => sealer.seal(packet)?,
            None => packet,
        };
        for (leg, &destination) in destinations.iter().enumerate() {
            self.socket.send(0, leg, destination, &[datagram])?;
        }
        Ok(())
    }

    fn flush(&mut self, reporter: &Reporter) {
        self.socket.flush();
        let mut output = Output::from(self.socket.totals());
        output.dropped += self.over_the_limit;
        if let Some(sealer) = &mut self.sealer {
            sealer.mark_as_sent(clock::now());
            sealer.add_counts(&mut output);
        }

        let mut meter = reporter.meter();
        meter.output = output;
        meter.error = None;
    }
}

impl Relay {
    pub fn run(&self, reporter: &Reporter) -> Result<()> {
        let exit = Exit::open(self)?;
        match &self.crossing {
            Crossing::Opening(session) => self.take_protected(session, exit, reporter),
            Crossing::Plain | Crossing::Sealing(_) => self.take_plain(exit, reporter),
        }
    }

    fn take_plain(&self, mut exit: Exit, reporter: &Reporter) -> Result<()> {
        let mut source = receive::listen(&self.listens)?;
        let mut merger = (self.listens.len() > 1).then(Merger::new);
        arrivals::watch(source.counts.clone(), self.listens.len(), reporter);
        reporter.has_started();

        source.each_batch(&mut |batch| {
            for (time, _, packet) in batch.iter() {
                if merger.as_mut().is_none_or(|merger| merger.is_new(packet)) {
                    exit.send(time, packet)?;
                }
            }
            exit.flush(reporter);
            Ok(())
        })
    }

    fn take_protected(&self, session: &Arc<Session>, mut exit: Exit, reporter: &Reporter) -> Result<()> {
        let addresses: Vec<SocketAddr> = self.listens.iter().map(|listen| listen.address).collect();
        let opener = protected::Opener::listen(session, &addresses)?;
        reporter.meter().follow_intake(opener.intake());
        reporter.has_started();

        opener.run(&mut |now, packets| {
            packets.iter().try_for_each(|packet| exit.send(now, packet))?;
            exit.flush(reporter);
            Ok(())
        })
    }
}
