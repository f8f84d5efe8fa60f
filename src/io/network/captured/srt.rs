//! Follows one SRT connection through a capture.

use super::reorder::{Kept, Numbered, Released, Reorder};
use super::srt_keys::{KeyMessage, Keys};
use super::srt_packet::{Data, Handshake, Packet, SEQUENCE_BITS};
use super::{Encryption, LinkFigures};
use crate::datagram::Datagram;
use crate::io::url::Passphrase;
use crate::time::{MILLISECOND, Nanos, SECOND};
use crate::ts::datagrams::{is_bare_stretch, is_whole_packets};

/// How long a lost packet is waited for, where the capture lacks the handshake.
const USUAL_WAIT: Nanos = 2 * SECOND;
/// What a receiver reports until it has measured the round trip.
const UNMEASURED_ROUND_TRIP: Nanos = 100 * MILLISECOND;

#[derive(Clone)]
struct Direction {
    reorder: Reorder,
    socket: Option<u32>,
    /// The SSRC of the last payload that started like RTP. One in four of any data does, but not twice alike.
    last_ssrc: Option<[u8; 4]>,
}

#[derive(Clone)]
pub struct SrtReader {
    passphrase: Option<Passphrase>,
    keys: Keys,
    /// It is repeated and echoed, and unwrapping it is slow.
    last_key_message: Vec<u8>,
    is_passphrase_wrong: bool,
    first_sequence: Option<u32>,
    directions: [Direction; 2],
}

impl Direction {
    fn new() -> Direction {
        Direction { reorder: Reorder::new(SEQUENCE_BITS), socket: None, last_ssrc: None }
    }

    /// Whether a payload is something that an ingest or an inspection can go on with.
    fn carries(&mut self, payload: &[u8], missing: usize, figures: &mut LinkFigures) -> bool {
        if figures.is_carried {
            return true;
        }
        if let [0x80..=0xBF, _, _, _, _, _, _, _, a, b, c, d, inside @ ..] = payload {
            let ssrc = Some([*a, *b, *c, *d]);
            figures.is_transport_stream = is_whole_packets(inside, missing);
            figures.is_carried = std::mem::replace(&mut self.last_ssrc, ssrc) == ssrc;
        } else {
            figures.is_transport_stream = is_bare_stretch(payload, missing);
        }
        figures.is_carried |= figures.is_transport_stream;
        figures.is_carried
    }
}

impl SrtReader {
    pub fn new(passphrase: Option<Passphrase>) -> SrtReader {
        SrtReader {
            passphrase,
            keys: Keys::default(),
            last_key_message: Vec::new(),
            is_passphrase_wrong: false,
            first_sequence: None,
            directions: [Direction::new(), Direction::new()],
        }
    }

    pub fn push(
        &mut self,
        direction: usize,
        datagram: &Datagram,
        both: &mut [LinkFigures; 2],
        released: &mut Released,
    ) {
        match Packet::parse(datagram.payload) {
            Packet::Data(data) => self.take_data(direction, datagram, data, &mut both[direction], released),
            Packet::Handshake(handshake) => self.take_handshake(handshake, both),
            Packet::Keys(message) => self.take_keys(message, both),
            Packet::Ack { round_trip } if round_trip != UNMEASURED_ROUND_TRIP => {
                both[1 - direction].round_trip_ns = Some(round_trip);
            }
            Packet::Ack { .. } | Packet::Other => {}
        }
        self.release(datagram.time, both, released);
    }

    pub fn release(&mut self, now: Nanos, both: &mut [LinkFigures; 2], released: &mut Released) {
        for (direction, figures) in self.directions.iter_mut().zip(both) {
            // A capture at the sender sees a retransmission that would come too late, and it is still of use here.
            let wait = figures.latency_ns.map_or(USUAL_WAIT, |latency| latency + SECOND / 2);
            direction.reorder.release(now.saturating_sub(wait), figures, released);
        }
    }

    fn take_handshake(&mut self, handshake: Handshake, both: &mut [LinkFigures; 2]) {
        self.first_sequence = Some(handshake.first_sequence);
        if let Some(message) = handshake.keys {
            self.take_keys(message, both);
        }
        for figures in both {
            figures.latency_ns = figures.latency_ns.max(handshake.latency);
            if handshake.stream_id.is_some() {
                figures.stream_id.clone_from(&handshake.stream_id);
            }
        }
    }

    fn take_keys(&mut self, bytes: &[u8], both: &mut [LinkFigures; 2]) {
        if bytes == self.last_key_message {
            return;
        }
        let Some(message) = KeyMessage::parse(bytes) else { return };

        bytes.clone_into(&mut self.last_key_message);
        if let Some(passphrase) = &self.passphrase {
            self.is_passphrase_wrong = !self.keys.learn(&message, passphrase);
        }
        for figures in both {
            figures.key_bits = Some(message.key_bits());
            if self.passphrase.is_none() || self.is_passphrase_wrong {
                figures.note_encryption(self.why_undecrypted());
            }
        }
    }

    fn why_undecrypted(&self) -> Encryption {
        match self.passphrase {
            None => Encryption::NoPassphrase,
            Some(_) if self.is_passphrase_wrong => Encryption::WrongPassphrase,
            Some(_) => Encryption::NoKeyExchange,
        }
    }

    /// The payload in the clear.
    fn open(&self, datagram: &Datagram, data: &Data, figures: &mut LinkFigures) -> Option<Kept> {
        let mut kept = Kept::inside(datagram, data.payload);
        if data.key == 0 {
            return Some(kept);
        }
        if !self.keys.decrypt(data.key, data.sequence, &mut kept.payload) {
            figures.note_encryption(self.why_undecrypted());
            return None;
        }
        figures.note_encryption(Encryption::Decrypted);
        Some(kept)
    }

    fn take_data(
        &mut self,
        index: usize,
        datagram: &Datagram,
        data: Data,
        figures: &mut LinkFigures,
        released: &mut Released,
    ) {
        figures.has_media = true;
        let content = self.open(datagram, &data, figures);

        let direction = &mut self.directions[index];
        if direction.socket.replace(data.socket) != Some(data.socket) {
            direction.reorder.release(Nanos::MAX, figures, released);
            direction.reorder = Reorder::new(SEQUENCE_BITS);
            if let Some(first) = self.first_sequence.take() {
                direction.reorder.expect(first);
            }
        }

        let content = content.filter(|kept| direction.carries(&kept.payload, datagram.missing, figures));
        let packet = Numbered {
            sequence: data.sequence,
            time: datagram.time,
            is_retransmission: data.is_retransmission,
            content,
        };
        direction.reorder.push(packet, figures, released);
    }
}
