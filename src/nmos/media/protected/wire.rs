//! The datagrams of protected media. Each is a header, which is authenticated, and a text under AES-256-GCM.
//!
//! ```text
//!  0                   1                   2                   3
//!  0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1
//! +-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//! |0 0|               low 30 bits of the number                   |  media
//! +-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//! :        a whole RTP packet, encrypted; a tag of 16 bytes       :
//!
//! +-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//! | 0x40 or 0x41  |                                               |  pulse or report
//! +-+-+-+-+-+-+-+-+              number (56 bits)                 +
//! |                                                               |
//! +-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+-+
//! :       words of 64 bits, encrypted; a tag of 16 bytes          :
//! ```
//!
//! The nonce is four zero bytes and the whole number. No datagram starts with the bits 10, so none passes for RTP.
//! Media grows by 20 bytes, with which the largest standard packet of ST 2110-10 just fits an MTU of 1500.

use super::keys::Session;
use crate::time::Nanos;
use ring::aead::{Aad, LessSafeKey, NONCE_LEN, Nonce};
use std::ops::Range;
use std::sync::Arc;

const MEDIA_HEADER_BYTES: usize = 4;
const CONTROL_HEADER_BYTES: usize = 8;
const TAG_BYTES: usize = 16;
pub const OVERHEAD_BYTES: usize = MEDIA_HEADER_BYTES + TAG_BYTES;

const MEDIA_NUMBERS: u64 = 1 << 30;
/// Numbers have 56 bits, so sums of them can't overflow.
const ALL_NUMBERS: u64 = 1 << 56;
/// A key seals this many datagrams, which is well within what AES-GCM is good for (RFC 8446 section 5.5).
const EPOCH_NUMBERS: u64 = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Media = 0x00,
    Pulse = 0x40,
    Report = 0x41,
}

/// An authentic datagram.
pub struct Opened<'a> {
    pub kind: Kind,
    pub number: u64,
    pub text: &'a [u8],
}

struct EpochKey {
    kind: Kind,
    epoch: u64,
    key: LessSafeKey,
}

/// Seals and opens datagrams, on one thread.
pub struct Cipher {
    session: Arc<Session>,
    /// The latest are last.
    keys: Vec<EpochKey>,
}

fn nonce(number: u64) -> Nonce {
    let mut bytes = [0; NONCE_LEN];
    bytes[NONCE_LEN - size_of::<u64>()..].copy_from_slice(&number.to_be_bytes());
    Nonce::assume_unique_for_key(bytes)
}

/// The number with these low bits that is nearest to `expected`.
fn extend(low_bits: u32, expected: u64) -> u64 {
    let ahead = u64::from(low_bits).wrapping_sub(expected) % MEDIA_NUMBERS;
    let later = expected + ahead;
    if ahead > MEDIA_NUMBERS / 2 { later.checked_sub(MEDIA_NUMBERS).unwrap_or(later) } else { later }
}

impl Cipher {
    /// Of each kind, two epochs.
    const KEPT_KEYS: usize = 6;

    pub fn new(session: &Arc<Session>) -> Cipher {
        Cipher { session: session.clone(), keys: Vec::new() }
    }

    fn key(&mut self, kind: Kind, number: u64) -> Option<&LessSafeKey> {
        let epoch = number / EPOCH_NUMBERS;
        if let Some(index) = self.keys.iter().rposition(|known| known.kind == kind && known.epoch == epoch) {
            return Some(&self.keys[index].key);
        }
        if self.keys.len() == Cipher::KEPT_KEYS {
            self.keys.remove(0);
        }
        self.keys.push(EpochKey { kind, epoch, key: self.session.key(kind as u8, epoch)? });
        self.keys.last().map(|made| &made.key)
    }

    /// The caller must give each number once.
    pub fn seal_media(&mut self, number: u64, packet: &[u8]) -> Option<Vec<u8>> {
        let header = ((number % MEDIA_NUMBERS) as u32).to_be_bytes();
        self.seal(Kind::Media, number, &header, packet)
    }

    pub fn seal_control(&mut self, kind: Kind, text: &[u8]) -> Option<Vec<u8>> {
        let number = self.session.take_control_number();
        let mut header = number.to_be_bytes();
        header[0] = kind as u8;
        self.seal(kind, number, &header, text)
    }

    fn seal(&mut self, kind: Kind, number: u64, header: &[u8], text: &[u8]) -> Option<Vec<u8>> {
        let mut datagram = Vec::with_capacity(header.len() + text.len() + TAG_BYTES);
        datagram.extend_from_slice(header);
        datagram.extend_from_slice(text);

        let key = self.key(kind, number)?;
        let tag = key.seal_in_place_separate_tag(nonce(number), Aad::from(header), &mut datagram[header.len()..]);
        datagram.extend_from_slice(tag.ok()?.as_ref());
        Some(datagram)
    }

    /// Decrypts in place. `expected` is about the number that the next media packet should have.
    pub fn open<'a>(&mut self, datagram: &'a mut [u8], expected: u64) -> Option<Opened<'a>> {
        let start = *datagram.first_chunk::<CONTROL_HEADER_BYTES>()?;
        let kind = match start[0] {
            first if first < Kind::Pulse as u8 => Kind::Media,
            first if first == Kind::Pulse as u8 => Kind::Pulse,
            first if first == Kind::Report as u8 => Kind::Report,
            _ => return None,
        };
        let (header_bytes, number) = match kind {
            Kind::Media => (MEDIA_HEADER_BYTES, extend(u32::from_be_bytes(*start.first_chunk()?), expected)),
            Kind::Pulse | Kind::Report => (CONTROL_HEADER_BYTES, u64::from_be_bytes(start) % ALL_NUMBERS),
        };

        let (header, sealed) = datagram.split_at_mut(header_bytes);
        let text = self.key(kind, number)?.open_in_place(nonce(number), Aad::from(header), sealed).ok()?;
        Some(Opened { kind, number, text })
    }
}

fn words(text: &[u8]) -> impl Iterator<Item = u64> {
    text.as_chunks().0.iter().map(|word| u64::from_be_bytes(*word))
}

/// From the sender, on each leg. It shows the loss of the last packets before a pause, and where to send reports.
#[derive(Debug, PartialEq)]
pub struct Pulse {
    /// The number after that of the last packet sent.
    pub next_media: u64,
    /// The time in the last report, plus the time since it came; or 0. It gives the consumer the round trip.
    pub echo: Nanos,
}

impl Pulse {
    pub fn to_bytes(&self) -> Vec<u8> {
        [self.next_media.to_be_bytes(), self.echo.to_be_bytes()].concat()
    }

    pub fn parse(text: &[u8]) -> Option<Pulse> {
        let mut words = words(text);
        Some(Pulse { next_media: words.next()? % ALL_NUMBERS, echo: words.next()? as Nanos })
    }
}

/// From the consumer, on each leg: its time, its count of media, and the start and the end of each range that it lacks.
#[derive(Debug, PartialEq)]
pub struct Report {
    pub time: Nanos,
    /// The media datagrams that have come on this leg.
    pub arrived: u64,
    pub missing: Vec<Range<u64>>,
}

impl Report {
    /// So many fit any path's MTU.
    pub const MOST_RANGES: usize = 64;

    pub fn to_bytes(&self) -> Vec<u8> {
        let ranges = self.missing.iter().flat_map(|range| [range.start, range.end]);
        [self.time as u64, self.arrived].into_iter().chain(ranges).flat_map(u64::to_be_bytes).collect()
    }

    pub fn parse(text: &[u8]) -> Option<Report> {
        let mut words = words(text);
        let time = words.next()? as Nanos;
        let arrived = words.next()?;
        let ranges = std::iter::from_fn(|| Some(words.next()? % ALL_NUMBERS..words.next()? % ALL_NUMBERS));
        Some(Report { time, arrived, missing: ranges.take(Report::MOST_RANGES).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ciphers() -> (Cipher, Cipher) {
        let (offering, consuming) = Session::pair().unwrap();
        assert_eq!(offering.id, consuming.id);
        (Cipher::new(&offering), Cipher::new(&consuming))
    }

    #[test]
    fn a_packet_opens_across_the_wrap_of_its_number_and_a_change_of_key() {
        let (mut sender, mut receiver) = ciphers();
        for number in [0, EPOCH_NUMBERS - 1, EPOCH_NUMBERS, MEDIA_NUMBERS - 1, MEDIA_NUMBERS, 5 * MEDIA_NUMBERS + 7] {
            for expected in [number.saturating_sub(1000), number + 1000] {
                let mut datagram = sender.seal_media(number, b"a picture's line").unwrap();
                assert_eq!(datagram.len(), 16 + OVERHEAD_BYTES);
                assert!(!datagram.windows(7).any(|bytes| bytes == b"picture"));

                let opened = receiver.open(&mut datagram, expected).unwrap();
                assert_eq!((opened.kind, opened.number, opened.text), (Kind::Media, number, &b"a picture's line"[..]));
            }
        }
    }

    #[test]
    fn no_bit_can_be_changed_and_no_other_flows_key_fits() {
        let (mut sender, mut receiver) = ciphers();
        let pulse = Pulse { next_media: 9, echo: 1 }.to_bytes();
        for datagram in [sender.seal_media(3, &[0x80; 20]).unwrap(), sender.seal_control(Kind::Pulse, &pulse).unwrap()]
        {
            assert!(receiver.open(&mut datagram.clone(), 0).is_some());
            assert!(ciphers().1.open(&mut datagram.clone(), 0).is_none());

            for bit in 0..8 * datagram.len() {
                let mut changed = datagram.clone();
                changed[bit / 8] ^= 1 << (bit % 8);
                assert!(receiver.open(&mut changed, 0).is_none(), "bit {bit}");
                assert!(receiver.open(&mut datagram[..bit / 8].to_vec(), 0).is_none());
            }
        }
    }

    #[test]
    fn a_report_is_taken_once() {
        let (mut offering, mut consuming) = ciphers();
        let report = Report { time: 5, arrived: 7, missing: vec![1..3, 8..9] };
        let mut datagram = consuming.seal_control(Kind::Report, &report.to_bytes()).unwrap();

        let opened = offering.open(&mut datagram, 0).unwrap();
        assert_eq!(Report::parse(opened.text), Some(report));
        assert!(offering.session.is_fresh(0, opened.number));
        assert!(!offering.session.is_fresh(0, opened.number));
    }
}
