//! Follows one tunnel of RIST Main Profile through a capture.

use super::reorder::{Kept, Numbered, Released, Reorder};
use super::{Encryption, LinkFigures};
use crate::datagram::Datagram;
use crate::io::url::Passphrase;
use crate::rtp::rist::rtcp::Compound;
use crate::rtp::rist::tunnel::{Envelope, Opener, SharedKey, Unopened};
use crate::rtp::rist::{flow_of, is_retransmission, media_header, null_packets};
use crate::time::{Nanos, SECOND};
use crate::ts::datagrams::is_whole_packets;

/// How long a lost packet is waited for. Nothing on the wire tells the receiver's buffer.
const WAIT: Nanos = 2 * SECOND;
const MOST_FLOWS: usize = 16;

pub fn starts_a_link(datagram: &Datagram) -> bool {
    Envelope::parse(datagram.payload).is_some_and(|envelope| envelope.is_surely_rist())
}

/// Something that went by in the capture, and awaits its answer.
#[derive(Clone, Copy)]
struct Passed<Id> {
    id: Id,
    time: Nanos,
}

/// The round trip in two halves, as the capture may have been made anywhere between the ends. Each is the least seen.
#[derive(Clone, Default)]
struct RoundTrip {
    /// The last packet that was asked for first, by its sequence number.
    request: Option<Passed<u16>>,
    to_sender: Option<Nanos>,
    /// The last sender report, by the middle 32 bits of its NTP time.
    report: Option<Passed<u32>>,
    to_receiver: Option<Nanos>,
}

fn keep_least(least: &mut Option<Nanos>, new: Nanos) {
    *least = Some(least.unwrap_or(new).min(new).max(0));
}

impl RoundTrip {
    fn take_rtcp(&mut self, compound: &Compound, now: Nanos) {
        if let Some(time) = compound.report_time {
            self.report = Some(Passed { id: (time >> 16) as u32, time: now });
        }
        if let Some(answered) = compound.last_report
            && let Some(report) = self.report
            && answered.id == report.id
        {
            keep_least(&mut self.to_receiver, now - report.time - answered.delay);
        }

        // One that is asked for again may be answered by the reply to the first request.
        if let Some(&sequence) = compound.requested.last()
            && self.request.is_none_or(|asked| !compound.requested.contains(&asked.id))
        {
            self.request = Some(Passed { id: sequence, time: now });
        }
    }

    fn take_retransmission(&mut self, sequence: u16, now: Nanos) {
        if let Some(asked) = self.request.take_if(|asked| asked.id == sequence) {
            keep_least(&mut self.to_sender, now - asked.time);
        }
    }

    /// With no loss, only the half towards the receiver is known.
    fn whole(&self) -> Option<Nanos> {
        self.to_sender.map(|half| half + self.to_receiver.unwrap_or(0)).or(self.to_receiver)
    }
}

#[derive(Clone)]
struct Flow {
    direction: usize,
    ssrc: u32,
    reorder: Reorder,
}

#[derive(Clone)]
pub struct RistReader {
    has_passphrase: bool,
    keyed: Opener,
    clear: Opener,
    flows: Vec<Flow>,
    /// The tunnel's own numbers, which show loss where nothing can be decrypted.
    undecrypted: [Reorder; 2],
    round_trip: RoundTrip,
}

impl RistReader {
    pub fn new(passphrase: Option<&Passphrase>) -> RistReader {
        let shared = passphrase.map(|passphrase| SharedKey {
            passphrase: passphrase.reveal().into(),
            bits: 128,
            rotation: None,
        });
        RistReader {
            has_passphrase: passphrase.is_some(),
            keyed: Opener::new(shared),
            clear: Opener::new(None),
            flows: Vec::new(),
            undecrypted: [Reorder::new(32), Reorder::new(32)],
            round_trip: RoundTrip::default(),
        }
    }

    pub fn push(
        &mut self,
        direction: usize,
        datagram: &Datagram,
        both: &mut [LinkFigures; 2],
        released: &mut Released,
    ) {
        let Some(envelope) = Envelope::parse(datagram.payload) else { return };
        let figures = &mut both[direction];
        figures.key_bits = figures.key_bits.or(envelope.key_bits());

        let is_encrypted = envelope.key_bits().is_some();
        let opener = if is_encrypted { &mut self.keyed } else { &mut self.clear };
        match opener.open(envelope, figures.is_carried, datagram.time).map(|packet| Kept::inside(datagram, packet)) {
            Ok(kept) => {
                if is_encrypted {
                    figures.note_encryption(Encryption::Decrypted);
                }
                self.take_packet(direction, kept, figures, released);
            }
            Err(Unopened::NeedsPassphrase) => figures.note_encryption(Encryption::NoPassphrase),
            Err(Unopened::WrongPassphrase) => figures.note_encryption(Encryption::WrongPassphrase),
            Err(_) => {}
        }

        if is_encrypted
            && !self.has_passphrase
            && let Some(sequence) = envelope.sequence
        {
            let packet = Numbered { sequence, time: datagram.time, is_retransmission: false, content: None };
            self.undecrypted[direction].push(packet, figures, released);
        }
        self.release(datagram.time, both, released);
    }

    fn take_packet(&mut self, direction: usize, mut kept: Kept, figures: &mut LinkFigures, released: &mut Released) {
        let Datagram { time, missing, .. } = kept.datagram();
        let Some(header) = media_header(&kept.payload) else {
            if let Some(compound) = Compound::parse(&kept.payload) {
                self.round_trip.take_rtcp(&compound, time);
            }
            return;
        };
        let is_retransmission = is_retransmission(header.ssrc);
        if is_retransmission {
            self.round_trip.take_retransmission(header.sequence, time);
        }

        let ssrc = flow_of(header.ssrc);
        kept.payload[8..12].copy_from_slice(&ssrc.to_be_bytes());
        let mut restored = Vec::new();
        if missing == 0 && null_packets::restore(&kept.payload, &mut restored) {
            kept.payload = restored;
        }
        figures.has_media = true;
        figures.is_carried = true;
        figures.is_transport_stream |= is_whole_packets(&kept.payload[12..], missing);
        figures.round_trip_ns = self.round_trip.whole();

        let packet = Numbered { sequence: header.sequence.into(), time, is_retransmission, content: Some(kept) };
        self.flow(direction, ssrc, figures, released).push(packet, figures, released);
    }

    /// The oldest flow makes room for a new one.
    fn flow(
        &mut self,
        direction: usize,
        ssrc: u32,
        figures: &mut LinkFigures,
        released: &mut Released,
    ) -> &mut Reorder {
        let known = self.flows.iter().position(|flow| flow.direction == direction && flow.ssrc == ssrc);
        let index = known.unwrap_or_else(|| {
            if self.flows.len() == MOST_FLOWS {
                self.flows.remove(0).reorder.release(Nanos::MAX, figures, released);
            }
            self.flows.push(Flow { direction, ssrc, reorder: Reorder::new(16) });
            self.flows.len() - 1
        });
        &mut self.flows[index].reorder
    }

    pub fn release(&mut self, now: Nanos, both: &mut [LinkFigures; 2], released: &mut Released) {
        let too_old = now.saturating_sub(WAIT);
        for flow in &mut self.flows {
            flow.reorder.release(too_old, &mut both[flow.direction], released);
        }
        for (reorder, figures) in self.undecrypted.iter_mut().zip(both) {
            // Whether a loss was made good can't be seen from outside.
            let unrecovered = figures.unrecovered;
            reorder.release(too_old, figures, released);
            figures.unrecovered = unrecovered;
        }
    }
}
