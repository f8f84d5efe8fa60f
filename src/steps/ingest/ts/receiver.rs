//! A transport stream in datagrams: plain UDP, or RTP (ST 2022-2) with ST 2022-7 legs, RIST's retransmissions and
//! deleted null packets, and ST 2022-1 FEC.

use super::TsIngest;
use crate::datagram::Datagram;
use crate::detect::survey::Stream;
use crate::element::{Element, Gmid};
use crate::error::Result;
use crate::rtp::fec::Recovery;
use crate::rtp::rist::null_packets;
use crate::rtp::sequencer::{RETRANSMISSION_HOLD, Sequencer, Settings};
use crate::rtp::{Header, Packet};
use crate::steps::ingest::timeline::Timing;
use crate::steps::ingest::{CotSource, LIVE_PATIENCE, Options};
use crate::time::{MILLISECOND, Nanos, Rate};
use crate::ts::datagrams::{Rejoiner, is_bare_stretch, packets};
use crate::ts::demux::NewsDemux;
use crate::ts::origin::shows_capture_is_in_tai;
use crate::ts::{NULL_PID, PACKET};
use crate::user_notes::{Notes, count};
use std::net::SocketAddr;

/// The FEC of columns and of rows comes this many ports above the media.
const FEC_PORT_STEPS: [u16; 2] = [2, 4];
/// To the sequencer, the packets that FEC rebuilds are a leg of their own.
const FEC_LEG: usize = 0;

/// Takes a payload of whole transport packets, and its arrival.
type Onward<'a> = dyn FnMut(&[u8], Nanos) -> Result<()> + 'a;

#[derive(Default)]
struct PlainUdp {
    rejoiner: Rejoiner,
    sender: Option<SocketAddr>,
    last_payload: Vec<u8>,
    duplicates: u64,
}

impl PlainUdp {
    fn push(&mut self, datagram: &Datagram, now: Nanos, onward: &mut Onward) -> Result<()> {
        let Datagram { payload, source, missing, .. } = *datagram;
        if self.sender != Some(source) && !is_bare_stretch(payload, missing) {
            return Ok(());
        }
        self.sender = Some(source);

        // A mirror port gives each datagram twice. Those of null packets are alike anyway.
        if self.last_payload == payload && payload.len() > PACKET {
            self.duplicates += u64::from(payload[1..3] != NULL_PID.to_be_bytes());
            return Ok(());
        }
        payload.clone_into(&mut self.last_payload);
        onward(self.rejoiner.push(payload), now)
    }
}

struct InRtp {
    sequencer: Sequencer,
    recovery: Recovery,
    rebuilt: u64,
    /// How much longer a live flow waits for a missing packet, so that its FEC can come.
    fec_wait: Option<Nanos>,
    /// The last packet that had null packets put back.
    restored: Vec<u8>,
}

impl InRtp {
    fn new(legs: &[&Stream], to_tai: Nanos, is_live: bool) -> InRtp {
        let timing = Timing::measure(legs, None, 0);
        let settings = Settings {
            clock: Rate::KHZ_90,
            packets_a_tick: timing.packets_a_tick,
            spread: 100 * MILLISECOND,
            monotonic: false,
            hold: RETRANSMISSION_HOLD,
            patience: if is_live { timing.skew + LIVE_PATIENCE } else { RETRANSMISSION_HOLD },
            hold_bytes: 40 << 20,
        };
        InRtp {
            sequencer: Sequencer::new(settings, timing.first, timing.first_arrival + to_tai),
            recovery: Recovery::new(),
            rebuilt: 0,
            fec_wait: is_live.then_some(0),
            restored: Vec::new(),
        }
    }

    fn push_media(&mut self, datagram: &Datagram, leg: usize, now: Nanos, onward: &mut Onward) -> Result<()> {
        let mut restored = std::mem::take(&mut self.restored);
        let payload = if null_packets::restore(datagram.payload, &mut restored) { &restored } else { datagram.payload };
        let datagram = Datagram { payload, ..*datagram };

        if let Some(packet) = Packet::parse(&datagram).filter(|packet| packet.missing == 0) {
            self.recovery.add_media(packet.header, packet.payload);
            // A retransmission has the next SSRC, and is a leg of its own.
            let leg = FEC_LEG + 1 + 2 * leg + packet.header.ssrc as usize % 2;
            self.admit(leg, packet.header, packet.payload, now, onward)?;
        }
        self.restored = restored;
        self.rebuild(now, onward)
    }

    fn push_fec(&mut self, datagram: &Datagram, now: Nanos, onward: &mut Onward) -> Result<()> {
        let Some(packet) = Packet::parse(datagram).filter(|packet| packet.missing == 0) else { return Ok(()) };
        self.recovery.add_fec(packet.payload);

        if let Some(wait) = &mut self.fec_wait {
            // A column's FEC packet may come a whole matrix after the column's end.
            let settings = &mut self.sequencer.settings;
            if settings.packets_a_tick > 0.0 {
                let ticks = 2.0 * f64::from(self.recovery.widest) / settings.packets_a_tick;
                let needed = settings.clock.time_of((ticks as i64).min(settings.clock.index_at(settings.hold)));
                settings.patience += needed - *wait;
                *wait = needed;
            }
        }
        self.rebuild(now, onward)
    }

    fn rebuild(&mut self, now: Nanos, onward: &mut Onward) -> Result<()> {
        while self.sequencer.is_holding()
            && let Some(rebuilt) = self.recovery.recover()
        {
            let discarded_before = self.sequencer.counts.discarded;
            self.admit(FEC_LEG, rebuilt.header, &rebuilt.payload, now, onward)?;
            self.rebuilt += u64::from(self.sequencer.counts.discarded == discarded_before);
        }
        Ok(())
    }

    fn admit(&mut self, leg: usize, header: Header, payload: &[u8], now: Nanos, onward: &mut Onward) -> Result<()> {
        if self.sequencer.admit(leg, header, payload, now).is_some() {
            onward(payload, now)?;
        }
        self.release(now, onward)
    }

    fn release(&mut self, now: Nanos, onward: &mut Onward) -> Result<()> {
        while let Some(received) = self.sequencer.release(now) {
            onward(received.payload, received.arrival)?;
        }
        Ok(())
    }
}

enum Carriage {
    Plain(PlainUdp),
    Rtp(Box<InRtp>),
}

/// What each element needs for having come in datagrams.
struct Amendments {
    /// Added to T99.
    fec_wait: Nanos,
    /// What was added to arrival times on the guess that they are UTC, until the first element has tested that.
    guessed_leap: Option<Nanos>,
    cot_offset: Nanos,
    /// Taken off local times again.
    wrong_leap: Nanos,
}

impl Amendments {
    fn apply(&mut self, mut element: Element) -> Element {
        if let Some(leap) = self.guessed_leap.take()
            && shows_capture_is_in_tai(element.lat - (element.cot - self.cot_offset), leap)
        {
            self.wrong_leap = leap;
        }
        element.lat -= self.wrong_leap;
        element.ready -= self.wrong_leap;
        element.raise_t99(self.fec_wait);
        element
    }
}

pub struct TsReceiver {
    demux: NewsDemux,
    ingest: TsIngest,
    /// Of each leg.
    destinations: Vec<SocketAddr>,
    to_tai: Nanos,
    carriage: Carriage,
    amendments: Amendments,
}

fn ingest_all(
    demux: &mut NewsDemux,
    ingest: &mut TsIngest,
    payload: &[u8],
    arrival: Nanos,
    sink: &mut dyn FnMut(Element),
) -> Result<()> {
    for packet in packets(payload) {
        if let Some(news) = demux.push(packet, arrival) {
            ingest.push(news, sink)?;
        }
    }
    Ok(())
}

impl TsReceiver {
    /// `legs` is empty for plain UDP to `destination`.
    pub fn new(options: Options, destination: SocketAddr, legs: &[&Stream], gmid: Gmid, to_tai: Nanos) -> TsReceiver {
        let carriage = if legs.is_empty() {
            Carriage::Plain(PlainUdp::default())
        } else {
            Carriage::Rtp(Box::new(InRtp::new(legs, to_tai, options.is_live)))
        };
        let is_guessed = options.capture_clock.is_none() && options.cot != CotSource::Timecode;
        let amendments = Amendments {
            fec_wait: 0,
            guessed_leap: is_guessed.then_some(to_tai),
            cot_offset: options.cot_offset,
            wrong_leap: 0,
        };
        let demux = NewsDemux::new(&options.pids);
        let ingest = TsIngest::new(options, Some(gmid));
        let mut receiver = TsReceiver { demux, ingest, destinations: vec![destination], to_tai, carriage, amendments };
        legs.iter().for_each(|leg| receiver.add_leg(leg.destination));
        receiver
    }

    /// Takes what goes to `destination` too, as an ST 2022-7 leg.
    pub fn add_leg(&mut self, destination: SocketAddr) {
        if !self.destinations.contains(&destination) {
            self.destinations.push(destination);
        }
    }

    pub fn notes(&mut self) -> &mut Notes {
        &mut self.ingest.notes
    }

    pub fn push(&mut self, datagram: &Datagram, sink: &mut dyn FnMut(Element)) -> Result<()> {
        if let Carriage::Rtp(rtp) = &self.carriage {
            self.amendments.fec_wait = rtp.fec_wait.unwrap_or(0);
        }
        let sink = &mut |element| sink(self.amendments.apply(element));
        let onward =
            &mut |payload: &[u8], arrival| ingest_all(&mut self.demux, &mut self.ingest, payload, arrival, sink);
        let now = datagram.time + self.to_tai;

        let to = datagram.destination;
        let leg = self.destinations.iter().position(|destination| *destination == to);
        let is_fec_of = |media: &SocketAddr| {
            media.ip() == to.ip() && FEC_PORT_STEPS.contains(&to.port().wrapping_sub(media.port()))
        };
        match (&mut self.carriage, leg) {
            (Carriage::Plain(plain), Some(_)) => plain.push(datagram, now, onward),
            (Carriage::Rtp(rtp), Some(leg)) => rtp.push_media(datagram, leg, now, onward),
            (Carriage::Rtp(rtp), None) if self.destinations.iter().any(is_fec_of) => {
                rtp.push_fec(datagram, now, onward)
            }
            (_, None) => Ok(()),
        }
    }

    pub fn finish(mut self, sink: &mut dyn FnMut(Element), stopped: bool) -> (Notes, Result<()>) {
        let mut amended = |element| sink(self.amendments.apply(element));
        let mut released = Ok(());
        if let Carriage::Rtp(rtp) = &mut self.carriage
            && !stopped
        {
            let onward = &mut |payload: &[u8], arrival| {
                ingest_all(&mut self.demux, &mut self.ingest, payload, arrival, &mut amended)
            };
            released = rtp.release(Nanos::MAX, onward);
        }

        self.carriage.report(&self.destinations[0].to_string(), &mut self.ingest.notes);
        let last = if stopped { None } else { Some(self.demux.finish(false)) };
        let (mut notes, outcome) = self.ingest.finish(last, &mut amended);
        if self.amendments.wrong_leap != 0 {
            notes.info("the origin time shows that the capture's clock is TAI (--capture-clock)");
        }
        (notes, released.and(outcome))
    }
}

impl Carriage {
    fn report(&self, name: &str, notes: &mut Notes) {
        match self {
            Carriage::Plain(plain) if plain.duplicates > 0 => {
                notes.info(format!("{name}: {} dropped", count(plain.duplicates, "duplicate datagram")));
            }
            Carriage::Plain(_) => {}
            Carriage::Rtp(rtp) => {
                rtp.sequencer.counts.report(name, notes);
                if rtp.rebuilt > 0 {
                    notes.info(format!("{name}: {} rebuilt by FEC", count(rtp.rebuilt, "packet")));
                }
            }
        }
    }
}
