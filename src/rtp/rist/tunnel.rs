//! The tunnel of RIST Main Profile (TR-06-2 sections 5 and 7): GRE in UDP (RFC 8086), with a shared key or none.
//!
//! ```text
//! |C|0|K|S| 0 (5) |H| RIST version (3) | 0 (3) | protocol (16) | checksum (32), if C | nonce (32), if K | sequence (32), if S |
//!
//! protocol 0x88B6   | source port (16) | destination port (16) | RTP or RTCP
//! protocol 0x88B5   | MAC address (48) | capabilities (16) | JSON                          a keep-alive
//! protocol 0xCCE0   | 0 (16) | 0 for the first of those, 0x8000 for the second (16) | ...  RIST version 2
//! ```
//!
//! With K, all that follows the sequence number is encrypted by AES in counter mode. The key is PBKDF2-HMAC-SHA256 of
//! the passphrase, salted with the nonce, and H makes it 256 bits long. Nothing is authenticated, so a wrong key is
//! known only by the nonsense that it gives.

use super::counter_mode::CounterMode;
use super::rtcp::Compound;
use super::{flow_of, media_header, null_packets};
use crate::time::{MILLISECOND, Nanos};
use crate::ts::datagrams::is_whole_packets;
use std::num::NonZero;

const HAS_CHECKSUM: u8 = 0x80;
const HAS_NONCE: u8 = 0x20;
const HAS_SEQUENCE: u8 = 0x10;
const LONG_KEY: u8 = 0x40;
/// libRIST before 0.2.8 refuses version 2, and every later one takes this.
const VERSION_SENT: u8 = 1;

const PORTS_AND_PACKET: u16 = 0x88B6;
const KEEP_ALIVE: u16 = 0x88B5;
const VSF: u16 = 0xCCE0;
const WHOLE_IP_PACKET: u16 = 0x0800;
const SIGN_IN: u16 = 0x888E;

/// libRIST's tools greet each caller with a short IP packet. One that carries a transport packet is longer than this.
const MOST_GREETING_BYTES: usize = 200;

/// The ports inside the tunnel that libRIST uses unless it is told otherwise.
const SENDER_PORT: u16 = 1971;
const RECEIVER_PORT: u16 = 1968;
/// Bonding, ST 2022-7 and null packet deletion; and the reduced overhead of protocol 0x88B6.
const CAPABILITIES: [u8; 2] = [0x25, 0x20];

const KEY_ROUNDS: NonZero<u32> = NonZero::new(1024).unwrap();
/// About a minute at 200 Mb/s.
const USUAL_KEY_ROTATION: u32 = 1 << 20;
const MOST_KEYS: usize = 8;
/// Making a key takes half a millisecond, so strangers get only so many: one in this time, after a first few.
const KEY_INTERVAL: Nanos = 10 * MILLISECOND;

/// The part of a tunnel's datagram that is never encrypted.
#[derive(Clone, Copy)]
pub struct Envelope<'a> {
    version: u8,
    protocol: u16,
    has_long_key: bool,
    nonce: Option<u32>,
    pub sequence: Option<u32>,
    body: &'a [u8],
}

impl Envelope<'_> {
    /// `None` for anything but RIST's GRE. The first byte of RTP or of a transport packet never passes.
    pub fn parse(datagram: &[u8]) -> Option<Envelope<'_>> {
        let (&[flags, more_flags, high, low], mut body) = datagram.split_first_chunk()?;
        let protocol = u16::from_be_bytes([high, low]);
        let is_known = matches!(protocol, PORTS_AND_PACKET | KEEP_ALIVE | VSF | WHOLE_IP_PACKET | SIGN_IN);
        // With a checksum the first byte is one that RTP has too, and no known sender of RIST uses one.
        if !is_known || flags & HAS_CHECKSUM != 0 || flags & !(HAS_NONCE | HAS_SEQUENCE) != 0 || more_flags & 0x87 != 0
        {
            return None;
        }

        let mut word_if = |flag: u8| {
            if flags & flag == 0 {
                return Some(None);
            }
            let (word, rest) = body.split_first_chunk()?;
            body = rest;
            Some(Some(u32::from_be_bytes(*word)))
        };
        let nonce = word_if(HAS_NONCE)?;
        let sequence = word_if(HAS_SEQUENCE)?;
        let version = more_flags >> 3 & 7;
        Some(Envelope { version, protocol, has_long_key: more_flags & LONG_KEY != 0, nonce, sequence, body })
    }

    /// `None` in the clear.
    pub fn key_bits(&self) -> Option<u16> {
        self.nonce.map(|_| if self.has_long_key { 256 } else { 128 })
    }

    /// Whether the protocol is one of RIST's own, and not one that any GRE tunnel might carry.
    pub fn is_surely_rist(&self) -> bool {
        matches!(self.protocol, PORTS_AND_PACKET | KEEP_ALIVE | VSF)
    }
}

fn derive_key(passphrase: &str, nonce: u32, bits: u16) -> CounterMode {
    let mut key = vec![0; usize::from(bits / 8)];
    let algorithm = ring::pbkdf2::PBKDF2_HMAC_SHA256;
    ring::pbkdf2::derive(algorithm, KEY_ROUNDS, &nonce.to_be_bytes(), passphrase.as_bytes(), &mut key);
    CounterMode::new(&key).expect("RIST's keys have 128 or 256 bits")
}

/// The 2020 text, which is version 0, puts the sequence number last, so that packets share their key stream.
fn first_counter(version: u8, sequence: u32) -> u128 {
    if version == 0 { sequence.into() } else { u128::from(sequence) << 96 }
}

/// The passphrase, and how a sender makes keys of it.
#[derive(Clone)]
pub struct SharedKey {
    pub passphrase: String,
    pub bits: u16,
    /// Packets for each key.
    pub rotation: Option<u32>,
}

struct SendingKey {
    nonce: u32,
    cipher: CounterMode,
    packets_left: u32,
}

/// Which end of the media's way a tunnel's writer is.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Sender,
    Receiver,
}

/// Puts packets into the tunnel.
pub struct Sealer {
    end: End,
    shared: Option<SharedKey>,
    key: Option<SendingKey>,
    sequence: u32,
    random: fn() -> u32,
}

impl Sealer {
    /// The sequence starts anywhere, so that two runs that draw one nonce still don't share a key stream.
    pub fn new(end: End, shared: Option<SharedKey>, random: fn() -> u32) -> Sealer {
        Sealer { end, shared, key: None, sequence: random(), random }
    }

    /// `into` becomes the datagram for an RTP or RTCP packet.
    pub fn seal(&mut self, packet: &[u8], into: &mut Vec<u8>) {
        let odd_for_rtcp = u16::from(super::rtcp::is_rtcp(packet));
        let receiver_port = RECEIVER_PORT + odd_for_rtcp;
        let (from, to) = match self.end {
            End::Sender => (SENDER_PORT, receiver_port),
            End::Receiver => (receiver_port, SENDER_PORT),
        };
        self.write(PORTS_AND_PACKET, &[&from.to_be_bytes(), &to.to_be_bytes(), packet], into);
    }

    /// `identity` stands for a MAC address, which is nothing that the internet need know.
    pub fn keep_alive(&mut self, identity: u32, into: &mut Vec<u8>) {
        const LOCALLY_ADMINISTERED: [u8; 2] = [0x02, 0];
        self.write(KEEP_ALIVE, &[&LOCALLY_ADMINISTERED, &identity.to_be_bytes(), &CAPABILITIES], into);
    }

    fn rotate_key_if_due(&mut self) {
        let Some(shared) = &self.shared else { return };
        if self.key.as_ref().is_none_or(|key| key.packets_left == 0) {
            // A nonce of 0 means no encryption to libRIST.
            let nonce = (self.random)().max(1);
            let cipher = derive_key(&shared.passphrase, nonce, shared.bits);
            self.key = Some(SendingKey { nonce, cipher, packets_left: shared.rotation.unwrap_or(USUAL_KEY_ROTATION) });
        }
    }

    fn write(&mut self, protocol: u16, parts: &[&[u8]], into: &mut Vec<u8>) {
        self.rotate_key_if_due();
        self.sequence = self.sequence.wrapping_add(1);

        into.clear();
        into.extend([HAS_SEQUENCE, VERSION_SENT << 3]);
        into.extend(protocol.to_be_bytes());
        if let Some(key) = &self.key {
            into[0] |= HAS_NONCE;
            into.extend(key.nonce.to_be_bytes());
        }
        if self.shared.as_ref().is_some_and(|shared| shared.bits == 256) {
            into[1] |= LONG_KEY;
        }
        into.extend(self.sequence.to_be_bytes());

        let body_start = into.len();
        for part in parts {
            into.extend_from_slice(part);
        }
        if let Some(key) = &mut self.key {
            key.cipher.apply(first_counter(VERSION_SENT, self.sequence), &mut into[body_start..]);
            key.packets_left = key.packets_left.saturating_sub(1);
        }
    }
}

/// Why a datagram gave no packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unopened {
    /// A keep-alive, a greeting, or a packet under a key that can't be judged yet.
    Nothing,
    NeedsPassphrase,
    WrongPassphrase,
    InTheClear,
    /// Whole IP packets, or a sign-in by name and password.
    Unsupported,
}

#[derive(Clone)]
struct ReceivingKey {
    nonce: u32,
    bits: u16,
    cipher: CounterMode,
    /// It has given a packet that can't be chance.
    is_proven: bool,
}

/// Takes packets out of the tunnel.
#[derive(Clone)]
pub struct Opener {
    shared: Option<SharedKey>,
    /// The one that was last of use is last.
    keys: Vec<ReceivingKey>,
    /// When the keys that were made for strangers will have been paid for.
    keys_paid_until: Nanos,
    /// The SSRC of the last packet that was opened, by which a new key is known to be right.
    known_flow: Option<u32>,
    plain: Vec<u8>,
}

/// The RTP or RTCP packet in a datagram's body.
fn inner_packet(protocol: u16, body: &[u8]) -> Option<&[u8]> {
    match (protocol, body) {
        (PORTS_AND_PACKET, [_, _, _, _, packet @ ..]) | (VSF, [0, 0, 0, 0, _, _, _, _, packet @ ..]) => Some(packet),
        _ => None,
    }
}

impl Opener {
    pub fn new(shared: Option<SharedKey>) -> Opener {
        Opener { shared, keys: Vec::new(), keys_paid_until: Nanos::MIN, known_flow: None, plain: Vec::new() }
    }

    /// The RTP or RTCP packet inside. `is_from_peer` exempts a datagram from the limit on new keys.
    pub fn open<'a>(
        &'a mut self,
        envelope: Envelope<'a>,
        is_from_peer: bool,
        now: Nanos,
    ) -> Result<&'a [u8], Unopened> {
        match (envelope.protocol, envelope.nonce, &self.shared) {
            (WHOLE_IP_PACKET, ..) if envelope.body.len() <= MOST_GREETING_BYTES => Err(Unopened::Nothing),
            (WHOLE_IP_PACKET | SIGN_IN, ..) => Err(Unopened::Unsupported),
            (KEEP_ALIVE, ..) => Err(Unopened::Nothing),
            (_, None, None) => inner_packet(envelope.protocol, envelope.body).ok_or(Unopened::Nothing),
            (_, None, Some(_)) => Err(Unopened::InTheClear),
            (_, Some(_), None) => Err(Unopened::NeedsPassphrase),
            (_, Some(nonce), Some(_)) => {
                let key = self.find_key(nonce, &envelope, is_from_peer, now).ok_or(Unopened::Nothing)?;
                self.decrypt(key, &envelope)
            }
        }
    }

    /// Its index in `keys`.
    fn find_key(&mut self, nonce: u32, envelope: &Envelope, is_from_peer: bool, now: Nanos) -> Option<usize> {
        let shared = self.shared.as_ref()?;
        // Version 0 has no H bit.
        let bits = if envelope.version == 0 { shared.bits } else { envelope.key_bits()? };
        if let Some(known) = self.keys.iter().rposition(|key| key.nonce == nonce && key.bits == bits) {
            return Some(known);
        }

        if !is_from_peer {
            if self.keys_paid_until > now + MOST_KEYS as Nanos * KEY_INTERVAL {
                return None;
            }
            self.keys_paid_until = self.keys_paid_until.max(now) + KEY_INTERVAL;
        }
        if self.keys.len() == MOST_KEYS {
            let least_useful = self.keys.iter().position(|key| !key.is_proven).unwrap_or(0);
            self.keys.remove(least_useful);
        }
        self.keys.push(ReceivingKey {
            nonce,
            bits,
            cipher: derive_key(&shared.passphrase, nonce, bits),
            is_proven: false,
        });
        Some(self.keys.len() - 1)
    }

    fn decrypt(&mut self, key: usize, envelope: &Envelope) -> Result<&[u8], Unopened> {
        let key = &mut self.keys[key];
        envelope.body.clone_into(&mut self.plain);
        key.cipher.apply(first_counter(envelope.version, envelope.sequence.unwrap_or(0)), &mut self.plain);

        let Some(packet) = inner_packet(envelope.protocol, &self.plain) else {
            let is_message_of_version_2 = self.plain.starts_with(&[0, 0, 0x80]);
            return Err(if is_message_of_version_2 { Unopened::Nothing } else { Unopened::WrongPassphrase });
        };
        let Some(header) = media_header(packet) else {
            Compound::parse(packet).ok_or(if key.is_proven { Unopened::Nothing } else { Unopened::WrongPassphrase })?;
            key.is_proven = true;
            return Ok(packet);
        };

        // One in four wrong keys gives something that starts like RTP.
        let flow = Some(flow_of(header.ssrc));
        key.is_proven = key.is_proven
            || flow == self.known_flow
            || null_packets::is_marked(packet)
            || is_many_packets(&packet[12..]);
        if !key.is_proven {
            return Err(Unopened::Nothing);
        }
        self.known_flow = flow;
        Ok(packet)
    }
}

/// Whether a payload has more transport packets than chance would give sync bytes for.
fn is_many_packets(payload: &[u8]) -> bool {
    payload.len() >= 4 * crate::ts::PACKET && is_whole_packets(payload, 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::rist::rtcp::receiver_report;
    use std::sync::atomic::{AtomicU32, Ordering};

    fn shared(passphrase: &str, bits: u16) -> Option<SharedKey> {
        Some(SharedKey { passphrase: passphrase.into(), bits, rotation: Some(2) })
    }

    fn counter() -> u32 {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        NEXT.fetch_add(1, Ordering::Relaxed)
    }

    fn through(sealer: &mut Sealer, opener: &mut Opener, packet: &[u8]) -> Result<Vec<u8>, Unopened> {
        let mut datagram = Vec::new();
        sealer.seal(packet, &mut datagram);
        opener.open(Envelope::parse(&datagram).unwrap(), true, 0).map(<[u8]>::to_vec)
    }

    #[test]
    fn the_header_is_the_one_that_librist_writes() {
        for (key, start) in [(None, [0x10, 0x08]), (shared("a", 128), [0x30, 0x08]), (shared("a", 256), [0x30, 0x48])] {
            let mut datagram = Vec::new();
            Sealer::new(End::Sender, key, counter).seal(&[0x80; 12], &mut datagram);
            assert_eq!(datagram[..4], [start[0], start[1], 0x88, 0xB6]);
        }
    }

    #[test]
    fn packets_pass_while_the_key_rotates() {
        let mut sealer = Sealer::new(End::Sender, shared("right", 256), counter);
        let mut opener = Opener::new(shared("right", 128));
        let media = [0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 2, 42];
        assert!(through(&mut sealer, &mut opener, &receiver_report(2, None)).is_ok());
        for _ in 0..2 * MOST_KEYS + 3 {
            assert_eq!(through(&mut sealer, &mut opener, &media), Ok(media.to_vec()));
        }
    }

    #[test]
    fn the_greeting_of_librist_is_not_taken_for_full_datagram_mode() {
        let trouble = |payload: &[u8]| {
            let datagram = [&[0, 0, 0x08, 0x00][..], &[0x45; 20], payload].concat();
            Opener::new(None).open(Envelope::parse(&datagram).unwrap(), true, 0).err()
        };
        assert_eq!(trouble(b"auth,127.0.0.1:14126,127.0.0.1:7000"), Some(Unopened::Nothing));
        assert_eq!(trouble(&[0; 8 + 12 + 188]), Some(Unopened::Unsupported));
    }

    #[test]
    fn each_mismatch_of_keys_has_its_name() {
        for (theirs, ours, trouble) in [
            (shared("wrong", 128), shared("right", 128), Unopened::WrongPassphrase),
            (shared("right", 128), None, Unopened::NeedsPassphrase),
            (None, shared("right", 128), Unopened::InTheClear),
        ] {
            let mut sealer = Sealer::new(End::Sender, theirs, counter);
            let mut opener = Opener::new(ours);
            let outcomes: Vec<_> =
                (0..8).map(|_| through(&mut sealer, &mut opener, &receiver_report(2, None))).collect();
            assert!(outcomes.contains(&Err(trouble)) && outcomes.iter().all(Result::is_err), "{outcomes:?}");
        }
    }
}
