//! The RTCP packets of RIST (TR-06-1 5.2 and 5.3, RFC 3550 section 6, RFC 4585 6.2.1).
//!
//! ```text
//! every packet     |V=2|P| count (5) | type (8) | length in words, less one (16) | SSRC (32) |
//! sender report    type 200           | NTP time (64) | RTP time (32) | packets (32) | bytes (32) |
//! receiver report  type 201, count 1  | media SSRC | lost (8 + 24) | highest | jitter | last report | delay since it |
//! name             type 202, count 1  | 1 | length (8) | text | zeros |
//! bitmask request  type 205, count 1  | media SSRC | sequence (16) | the next 16, a bit each (16) | ...
//! range request    type 204, count 0  | "RIST"     | sequence (16) | how many more (16)           | ...
//! echo             type 204, count 2 to ask and 3 to answer | "RIST" | time (64) | delay (32) |
//! ```
//!
//! A range request and an echo have the media's SSRC where the others have their sender's.

use crate::time::{Nanos, SECOND, tai_minus_utc};
use byteorder::{BE, ByteOrder};

const SENDER_REPORT: u8 = 200;
const RECEIVER_REPORT: u8 = 201;
const SOURCE_DESCRIPTION: u8 = 202;
const APPLICATION: u8 = 204;
const TRANSPORT_FEEDBACK: u8 = 205;

const BITMASK_REQUEST: u8 = 1;
const RANGE_REQUEST: u8 = 0;
const ECHO_REQUEST: u8 = 2;
const ECHO_RESPONSE: u8 = 3;

const APPLICATION_NAME: &[u8; 4] = b"RIST";
const CNAME: &[u8; 8] = b"\x01\x04gccg\0\0";
/// TR-06-1 5.3.2.2.
const MOST_RANGES: usize = 16;
/// One datagram can name millions of packets; no more than this are taken from it.
const MOST_REQUESTED: usize = 8192;
const NTP_TO_UNIX_SECONDS: i128 = 2_208_988_800;

pub fn is_rtcp(bytes: &[u8]) -> bool {
    matches!(bytes, [0x80..=0xBF, 192..=223, _, _, _, _, _, _, ..])
}

/// Seconds since 1900, with 32 bits of fraction.
pub fn ntp_time(tai: Nanos) -> u64 {
    let unix = i128::from(tai - tai_minus_utc(tai));
    ((unix << 32) / i128::from(SECOND) + (NTP_TO_UNIX_SECONDS << 32)) as u64
}

fn write_packet(compound: &mut Vec<u8>, kind: u8, count: u8, ssrc: u32, body: &[u8]) {
    let words = 1 + body.len() as u16 / 4;
    compound.extend([0x80 | count, kind]);
    compound.extend(words.to_be_bytes());
    compound.extend(ssrc.to_be_bytes());
    compound.extend(body);
}

fn words_to_bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// What a sender says of itself. Both times are of the same instant.
#[derive(Clone, Copy, Default)]
pub struct SenderReport {
    pub ssrc: u32,
    pub ntp_time: u64,
    pub rtp_time: u32,
    pub packets: u32,
    pub bytes: u32,
}

impl SenderReport {
    /// The report and the sender's name.
    pub fn to_bytes(self) -> Vec<u8> {
        let body = [(self.ntp_time >> 32) as u32, self.ntp_time as u32, self.rtp_time, self.packets, self.bytes];
        let mut compound = Vec::new();
        write_packet(&mut compound, SENDER_REPORT, 0, self.ssrc, &words_to_bytes(&body));
        write_packet(&mut compound, SOURCE_DESCRIPTION, 1, self.ssrc, CNAME);
        compound
    }
}

/// What a receiver says of one flow.
#[derive(Clone, Copy, Default)]
pub struct Reception {
    pub ssrc: u32,
    pub lost: u32,
    pub highest_sequence: u32,
    /// The NTP time of the last sender report, and how long ago that came. The sender learns the round trip from them.
    pub last_report: u64,
    pub since_last_report: Nanos,
}

/// A report and the receiver's name. `own_ssrc` must not be the sender's, which would take it for a collision.
pub fn receiver_report(own_ssrc: u32, reception: Option<Reception>) -> Vec<u8> {
    const MOST_LOST: u32 = 0x7F_FFFF;
    let mut compound = Vec::new();
    match reception {
        None => write_packet(&mut compound, RECEIVER_REPORT, 0, own_ssrc, &[]),
        Some(flow) => {
            let last_report = (flow.last_report >> 16) as u32;
            let delay = ((i128::from(flow.since_last_report) << 16) / i128::from(SECOND)) as u32;
            let block = [flow.ssrc, flow.lost.min(MOST_LOST), flow.highest_sequence, 0, last_report, delay];
            write_packet(&mut compound, RECEIVER_REPORT, 1, own_ssrc, &words_to_bytes(&block));
        }
    }
    write_packet(&mut compound, SOURCE_DESCRIPTION, 1, own_ssrc, CNAME);
    compound
}

/// One word of a request: a sequence number, and a bitmask or a count of those after it.
struct Entry {
    first: u16,
    more: u16,
}

fn as_bitmasks(missing: &[u16]) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    for &sequence in missing {
        match entries.last_mut() {
            Some(last) if (1..=16).contains(&sequence.wrapping_sub(last.first)) => {
                last.more |= 1 << (sequence.wrapping_sub(last.first) - 1);
            }
            _ => entries.push(Entry { first: sequence, more: 0 }),
        }
    }
    entries
}

fn as_ranges(missing: &[u16]) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    for &sequence in missing {
        match entries.last_mut() {
            Some(last) if sequence.wrapping_sub(last.first) == last.more + 1 => last.more += 1,
            _ => entries.push(Entry { first: sequence, more: 0 }),
        }
    }
    entries
}

/// Adds a request for `missing`, which rise, in the shorter of the two forms.
pub fn add_request(compound: &mut Vec<u8>, own_ssrc: u32, media_ssrc: u32, missing: &[u16]) {
    if missing.is_empty() {
        return;
    }
    let body = |first_word: [u8; 4], entries: &[Entry]| {
        let words = entries.iter().flat_map(|entry| [entry.first, entry.more]);
        first_word.into_iter().chain(words.flat_map(u16::to_be_bytes)).collect::<Vec<u8>>()
    };

    let bitmasks = as_bitmasks(missing);
    let ranges = as_ranges(missing);
    if ranges.len() < bitmasks.len() && ranges.len() <= MOST_RANGES {
        write_packet(compound, APPLICATION, RANGE_REQUEST, media_ssrc, &body(*APPLICATION_NAME, &ranges));
    } else {
        write_packet(
            compound,
            TRANSPORT_FEEDBACK,
            BITMASK_REQUEST,
            own_ssrc,
            &body(media_ssrc.to_be_bytes(), &bitmasks),
        );
    }
}

/// A peer's question, whose answer tells it the round trip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Echo {
    ssrc: u32,
    time: u64,
}

impl Echo {
    pub fn add_answer(self, compound: &mut Vec<u8>) {
        const NO_DELAY: [u8; 4] = [0; 4];
        let body = [&APPLICATION_NAME[..], &self.time.to_be_bytes(), &NO_DELAY].concat();
        write_packet(compound, APPLICATION, ECHO_RESPONSE, self.ssrc, &body);
    }
}

/// What a receiver report says of the last sender report: LSR and DLSR of RFC 3550 6.4.1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LastReport {
    /// The middle 32 bits of its NTP time.
    pub id: u32,
    /// How long ago it came.
    pub delay: Nanos,
}

/// What a compound packet says, as far as RIST cares.
#[derive(Debug, Default, PartialEq)]
pub struct Compound {
    /// Of its first packet.
    pub ssrc: u32,
    /// The NTP time of a sender report.
    pub report_time: Option<u64>,
    pub last_report: Option<LastReport>,
    pub requested: Vec<u16>,
    pub echo: Option<Echo>,
}

impl Compound {
    /// `None` unless the bytes are whole RTCP packets.
    pub fn parse(mut bytes: &[u8]) -> Option<Compound> {
        if !is_rtcp(bytes) {
            return None;
        }
        let mut compound = Compound { ssrc: BE::read_u32(&bytes[4..]), ..Compound::default() };
        while !bytes.is_empty() {
            let &[first @ 0x80..=0xBF, kind, high, low] = bytes.first_chunk()? else { return None };
            let length = 4 + 4 * usize::from(u16::from_be_bytes([high, low]));
            let packet = bytes.split_off(..length)?;
            if packet.len() >= 16 {
                compound.take(kind, first & 0x1F, packet);
            }
        }
        Some(compound)
    }

    fn take(&mut self, kind: u8, count: u8, packet: &[u8]) {
        let is_rist = packet[8..12] == *APPLICATION_NAME;
        let entries = packet[12..].chunks_exact(4);
        let entries = entries.map(|word| Entry { first: BE::read_u16(word), more: BE::read_u16(&word[2..]) });
        let room = MOST_REQUESTED - self.requested.len();

        match (kind, count) {
            (SENDER_REPORT, _) => self.report_time = Some(BE::read_u64(&packet[8..])),
            (RECEIVER_REPORT, 1..) if packet.len() >= 32 => {
                let delay = (Nanos::from(BE::read_u32(&packet[28..])) * SECOND) >> 16;
                self.last_report = Some(LastReport { id: BE::read_u32(&packet[24..]), delay });
            }

            (TRANSPORT_FEEDBACK, BITMASK_REQUEST) => {
                let named = |Entry { first, more }| {
                    let steps = (0..=16).filter(move |&step| step == 0 || more >> (step - 1) & 1 == 1);
                    steps.map(move |step| first.wrapping_add(step))
                };
                self.requested.extend(entries.flat_map(named).take(room));
            }
            (APPLICATION, RANGE_REQUEST) if is_rist => {
                let named = |Entry { first, more }| (0..=more).map(move |step| first.wrapping_add(step));
                self.requested.extend(entries.flat_map(named).take(room));
            }

            (APPLICATION, ECHO_REQUEST) if is_rist && packet.len() >= 20 => {
                self.echo = Some(Echo { ssrc: BE::read_u32(&packet[4..]), time: BE::read_u64(&packet[12..]) });
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(missing: &[u16]) -> Vec<u8> {
        let mut compound = receiver_report(7, None);
        add_request(&mut compound, 7, 2, missing);
        compound
    }

    #[test]
    fn requests_take_the_shorter_form_and_read_back() {
        let scattered = vec![65_530, 65_535, 3, 40];
        let burst: Vec<u16> = (100..160).collect();
        let many: Vec<u16> = (0..16).map(|index| index * 100).chain(2000..2040).collect();

        assert!(
            request(&scattered).ends_with(&[0x81, 205, 0, 4, 0, 0, 0, 7, 0, 0, 0, 2, 255, 250, 1, 0x10, 0, 40, 0, 0])
        );
        assert!(request(&burst).ends_with(b"\x80\xCC\0\x03\0\0\0\x02RIST\0\x64\0\x3B"));
        assert_eq!(request(&many)[25], 205, "17 ranges are too many");
        for missing in [scattered, burst, many] {
            assert_eq!(Compound::parse(&request(&missing)).unwrap().requested, missing);
        }
    }

    #[test]
    fn an_echo_is_answered_with_its_own_time() {
        let mut compound = receiver_report(7, None);
        compound.extend(b"\x82\xCC\0\x05\0\0\0\x02RIST12345678\0\0\0\0");
        let mut answer = Vec::new();
        Compound::parse(&compound).unwrap().echo.unwrap().add_answer(&mut answer);
        assert_eq!(answer, b"\x83\xCC\0\x05\0\0\0\x02RIST12345678\0\0\0\0");
    }

    #[test]
    fn a_cut_packet_is_not_rtcp() {
        let whole = request(&[1]);
        assert_eq!(Compound::parse(&whole[..whole.len() - 1]), None);
    }
}
