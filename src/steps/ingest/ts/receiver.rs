//! A transport stream in datagrams: plain UDP, or RTP with ST 2022-7 legs, RIST retransmissions and ST 2022-1 FEC.

use super::TsIngest;
use crate::datagram::Datagram;
use crate::detect::survey::Stream;
use crate::element::{Element, Gmid};
use crate::error::Result;
use crate::rtp::fec::Recovery;
use crate::rtp::sequencer::{RETRANSMISSION_HOLD, Sequencer, Settings};
use crate::rtp::{Header, Packet};
use crate::steps::ingest::Options;
use crate::steps::ingest::timeline::Timing;
use crate::time::{MILLISECOND, Nanos, Rate};
use crate::ts::datagrams::{Rejoiner, is_bare_stretch, packets};
use crate::ts::{NULL_PID, PACKET};
use crate::user_notes::{Notes, count};
use std::net::SocketAddr;

pub struct TsReceiver {
    ingest: TsIngest,
    destinations: Vec<SocketAddr>,
    to_tai: Nanos,
    /// `None` for plain UDP.
    rtp: Option<(Sequencer, Recovery)>,
    rejoiner: Rejoiner,
    /// The last datagram of plain UDP, and its sender.
    last_bare: Vec<u8>,
    bare_sender: Option<SocketAddr>,
    doubled: u64,
    rebuilt: u64,
    /// How much longer a live flow waits for a missing packet, so that its FEC can come.
    fec_wait: Option<Nanos>,
}

impl TsReceiver {
    /// `legs` is empty for plain UDP to `destination`.
    pub fn new(options: Options, destination: SocketAddr, legs: &[&Stream], gmid: Gmid, to_tai: Nanos) -> TsReceiver {
        let rtp = (!legs.is_empty()).then(|| {
            let timing = Timing::measure(legs, None, 0);
            let (clock, spread, hold) = (Rate::KHZ_90, 100 * MILLISECOND, RETRANSMISSION_HOLD);
            let settings = Settings {
                clock,
                packets_a_tick: timing.packets_a_tick,
                spread,
                monotonic: false,
                hold,
                patience: if options.is_live { timing.skew + crate::steps::ingest::LIVE_PATIENCE } else { hold },
                hold_bytes: 40 << 20,
            };
            (Sequencer::new(settings, timing.first, timing.first_arrival + to_tai), Recovery::new())
        });
        let mut destinations: Vec<SocketAddr> =
            [destination].into_iter().chain(legs.iter().map(|leg| leg.destination)).collect();
        destinations.dedup();
        let fec_wait = options.is_live.then_some(0);
        let (ingest, rejoiner) = (TsIngest::new(options, Some(gmid)), Rejoiner::default());
        TsReceiver {
            ingest,
            destinations,
            to_tai,
            rtp,
            rejoiner,
            last_bare: Vec::new(),
            bare_sender: None,
            doubled: 0,
            rebuilt: 0,
            fec_wait,
        }
    }

    pub fn notes(&mut self) -> &mut Notes {
        &mut self.ingest.notes
    }

    fn advertising(fec_wait: Option<Nanos>, sink: &mut dyn FnMut(Element)) -> impl FnMut(Element) {
        move |mut element| {
            element.raise_t99(fec_wait.unwrap_or(0));
            sink(element)
        }
    }

    pub fn push(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> Result<()> {
        let (to, now) = (datagram.destination, datagram.time + self.to_tai);
        let sink = &mut Self::advertising(self.fec_wait, sink);
        let leg = self.destinations.iter().position(|destination| *destination == to);
        let Some((sequencer, recovery)) = &mut self.rtp else {
            return leg.map_or(Ok(()), |_| self.push_bare(datagram, now, sink));
        };
        let is_fec =
            |media: &SocketAddr| media.ip() == to.ip() && matches!(to.port().wrapping_sub(media.port()), 2 | 4);
        match (Packet::parse(datagram).filter(|packet| packet.missing == 0), leg) {
            (Some(packet), Some(leg)) => {
                recovery.add_media(packet.header, packet.payload);
                // A retransmission has the next SSRC, and is a leg of its own.
                self.admit(1 + 2 * leg + packet.header.ssrc as usize % 2, packet.header, packet.payload, now, sink)?
            }
            (Some(packet), None) if self.destinations.iter().any(is_fec) => {
                recovery.add_fec(packet.payload);
                if let Some(wait) = &mut self.fec_wait {
                    // A column's FEC packet may come a whole matrix after the column's end.
                    let Settings { clock, packets_a_tick, hold, patience, .. } = &mut sequencer.settings;
                    let ticks = (2.0 * recovery.widest as f64 / *packets_a_tick).min(clock.index_at(*hold) as f64);
                    let needed = clock.time_of(ticks as i64);
                    *patience += needed - std::mem::replace(wait, needed);
                }
            }
            _ => return Ok(()),
        }
        while let Some((header, payload)) = self
            .rtp
            .as_mut()
            .filter(|(sequencer, _)| sequencer.is_holding())
            .and_then(|(_, recovery)| recovery.recover())
        {
            let discarded = |own: &Self| own.rtp.as_ref().map(|(sequencer, _)| sequencer.counts.discarded);
            let before = discarded(self);
            self.admit(0, header, &payload, now, sink)?;
            self.rebuilt += (discarded(self) == before) as u64;
        }
        Ok(())
    }

    fn push_bare(&mut self, datagram: &Datagram, now: Nanos, sink: &mut dyn FnMut(Element)) -> Result<()> {
        let Datagram { payload, source, missing, .. } = *datagram;
        if self.bare_sender != Some(source) && !is_bare_stretch(payload, missing) {
            return Ok(());
        }
        self.bare_sender = Some(source);
        // A mirror port gives each datagram twice. Those of null packets are alike anyway.
        if self.last_bare == payload && payload.len() > PACKET {
            self.doubled += (payload[1..3] != NULL_PID.to_be_bytes()) as u64;
            return Ok(());
        }
        payload.clone_into(&mut self.last_bare);
        packets(self.rejoiner.push(payload)).try_for_each(|packet| self.ingest.push(packet, now, sink))
    }

    fn admit(
        &mut self,
        leg: usize,
        header: Header,
        payload: &[u8],
        now: Nanos,
        sink: &mut dyn FnMut(Element),
    ) -> Result<()> {
        if self.rtp.as_mut().and_then(|(sequencer, _)| sequencer.admit(leg, header, payload, now)).is_some() {
            packets(payload).try_for_each(|packet| self.ingest.push(packet, now, sink))?;
        }
        self.release(now, sink)
    }

    fn release(&mut self, now: Nanos, sink: &mut dyn FnMut(Element)) -> Result<()> {
        while let Some(received) = self.rtp.as_mut().and_then(|(sequencer, _)| sequencer.release(now)) {
            packets(received.payload).try_for_each(|packet| self.ingest.push(packet, received.arrival, sink))?;
        }
        Ok(())
    }

    pub fn finish(mut self, sink: &mut dyn FnMut(Element), stopped: bool) -> (Notes, Result<()>) {
        let sink = &mut Self::advertising(self.fec_wait, sink);
        let released = if stopped { Ok(()) } else { self.release(Nanos::MAX, sink) };
        if let Some((sequencer, _)) = &self.rtp {
            sequencer.counts.report(&self.destinations[0].to_string(), &mut self.ingest.notes);
            if self.rebuilt > 0 {
                self.ingest.notes.info(format!(
                    "{}: {} rebuilt by FEC",
                    self.destinations[0],
                    count(self.rebuilt, "packet")
                ));
            }
        }
        if self.doubled > 0 {
            let doubled = count(self.doubled, "duplicate datagram");
            self.ingest.notes.info(format!("{}: {doubled} dropped", self.destinations[0]));
        }
        let (notes, outcome) = self.ingest.finish(sink, stopped);
        (notes, released.and(outcome))
    }
}
