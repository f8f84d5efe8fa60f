//! Origin time: an element's COT, GMID, flags and Production Timestamps, in the adaptation field of the packet that
//! starts a PES packet. docs/origin-time.md is the specification.
//!
//! ```text
//! TEMI timeline (H.222.0 U.3.6), with only a PTP timestamp: when this PES packet is presented, at the origin
//!   | 0x04 | length | 0x10 | discontinuity | reserved (7) | timeline id | seconds (48) | nanoseconds (32) |
//! element (user private)
//!   | 0xC7 | length | "GCCG" | 1 | concealed | last | reserved (6) | discontinuities (8) | GMID (64) |
//!   | presentation less COT (64) | rate numerator (32) | denominator (32) | PES length (32) |
//!   | production length (16) | production CRC (32) | CRC of both descriptors' bodies (32) |
//! production (user private), as many as it takes, before the element descriptor
//!   | 0xC7 | length | "GCCG" | 2 | a part of: | time less COT (64) | label length (8) | label | ... |
//! ```

use super::adaptation::FIELD_OVERHEAD;
use super::{PAYLOAD, psi};
use crate::element::{Gmid, ProductionTimestamp};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND, TIME_RANGE};
use byteorder::{BE, ReadBytesExt};

const TIMELINE_TAG: u8 = 0x04;
const ONLY_PTP: u8 = 0x10;
const DISCONTINUITY: u8 = 0x80;
/// A timeline from 0x80 up needs no location descriptor.
const TIMELINE_ID: u8 = 0xC7;

const PRIVATE_TAG: u8 = 0xC7;
const ELEMENT: &[u8] = b"GCCG\x01";
const PRODUCTION: &[u8] = b"GCCG\x02";
const CONCEALED: u8 = 0x80;
const LAST: u8 = 0x40;

/// Twice the longest grain.
const LONGEST_OFFSET: Nanos = 120 * SECOND;
const MAX_PRODUCTION_BYTES: usize = 4096;
/// Of a packet that has nothing else.
const PRODUCTION_A_PACKET: usize = PAYLOAD - FIELD_OVERHEAD - 2 - PRODUCTION.len();
/// Of the packet that starts the PES packet, which must also hold the PES header and the first bytes after it.
const PRODUCTION_AT_THE_START: usize = 72;

/// What an element had when it went into the transport stream.
#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub cot: Nanos,
    pub gmid: Gmid,
    pub rate: Rate,
    pub discontinuity: bool,
    /// How many elements had that flag so far, modulo 256. It tells of one that was lost.
    pub discontinuities: u8,
    pub concealed: bool,
    /// `None` if the packets with them were lost.
    pub production: Option<Vec<ProductionTimestamp>>,
}

/// Ties a PES packet to the element that it came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Mark {
    pub origin: Origin,
    /// The PES packet's presentation time less the COT.
    pub offset: Nanos,
    /// The element has no more PES packets on this PID.
    pub is_last: bool,
    /// With its header. A large PES packet can't state this, and a receiver would have to wait for the next.
    pub pes_bytes: usize,
}

/// Whether all of these can be carried.
pub fn has_room_for(production: &[ProductionTimestamp]) -> bool {
    let size = |stamp: &ProductionTimestamp| 9 + stamp.label.len();
    production.iter().all(|stamp| stamp.label.len() <= u8::MAX.into())
        && production.iter().map(size).sum::<usize>() <= MAX_PRODUCTION_BYTES
}

impl Mark {
    /// The descriptors for each of several adaptation fields. The last is that of the packet that starts the PES packet.
    pub fn fields(&self) -> Vec<Vec<u8>> {
        let production = self.production_bytes();
        let (early, at_the_start) = production.split_at(production.len().saturating_sub(PRODUCTION_AT_THE_START));
        let descriptor = |part: &[u8]| psi::descriptor(PRIVATE_TAG, &[PRODUCTION, part].concat());

        let timeline = self.timeline_body();
        let mut last = psi::descriptor(TIMELINE_TAG, &timeline);
        if !at_the_start.is_empty() {
            last.extend(descriptor(at_the_start));
        }
        last.extend(self.element_descriptor(&timeline, &production));
        early.chunks(PRODUCTION_A_PACKET).map(descriptor).chain([last]).collect()
    }

    fn production_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for stamp in self.origin.production.iter().filter(|all| has_room_for(all)).flatten() {
            bytes.extend((stamp.time - self.origin.cot).to_be_bytes());
            bytes.push(stamp.label.len() as u8);
            bytes.extend(stamp.label.as_bytes());
        }
        bytes
    }

    fn timeline_body(&self) -> Vec<u8> {
        let time = self.origin.cot + self.offset;
        let flags = if self.origin.discontinuity { 0xFF } else { !DISCONTINUITY };

        let mut body = vec![ONLY_PTP, flags, TIMELINE_ID];
        body.extend(&time.div_euclid(SECOND).to_be_bytes()[2..]);
        body.extend((time.rem_euclid(SECOND) as u32).to_be_bytes());
        body
    }

    fn element_descriptor(&self, timeline: &[u8], production: &[u8]) -> Vec<u8> {
        let origin = &self.origin;
        let flags = if origin.concealed { CONCEALED } else { 0 } | if self.is_last { LAST } else { 0 };

        let mut body = [ELEMENT, &[flags, origin.discontinuities], &origin.gmid.0].concat();
        body.extend(self.offset.to_be_bytes());
        body.extend(origin.rate.numerator().to_be_bytes());
        body.extend(origin.rate.denominator().to_be_bytes());
        body.extend((self.pes_bytes as u32).to_be_bytes());
        body.extend((production.len() as u16).to_be_bytes());
        body.extend(crc32fast::hash(production).to_be_bytes());
        body.extend(checksum(timeline, &body));
        psi::descriptor(PRIVATE_TAG, &body)
    }
}

/// Reads the marks of one PID.
#[derive(Default)]
pub struct MarkReader {
    production: Vec<u8>,
}

impl MarkReader {
    /// Takes the descriptors of each adaptation field in turn.
    pub fn read(&mut self, descriptors: &[u8]) -> Option<Mark> {
        let mut timeline = None;
        for (tag, body) in psi::descriptors(descriptors) {
            match (tag, body) {
                (TIMELINE_TAG, [ONLY_PTP, _, TIMELINE_ID, ..]) => timeline = Some(body),
                (PRIVATE_TAG, _) if body.starts_with(PRODUCTION) => {
                    self.production.extend(&body[PRODUCTION.len()..]);
                    self.production.drain(..self.production.len().saturating_sub(MAX_PRODUCTION_BYTES));
                }
                (PRIVATE_TAG, _) if body.starts_with(ELEMENT) => {
                    let production = std::mem::take(&mut self.production);
                    return read_mark(timeline?, body, &production);
                }
                _ => {}
            }
        }
        None
    }
}

/// Nothing else in a transport packet would show that a time is damaged.
fn checksum(timeline: &[u8], element: &[u8]) -> [u8; 4] {
    crc32fast::hash(&[timeline, element].concat()).to_be_bytes()
}

fn read_mark(timeline: &[u8], element: &[u8], production: &[u8]) -> Option<Mark> {
    let (element, stated_checksum) = element.split_last_chunk()?;
    if checksum(timeline, element) != *stated_checksum {
        return None;
    }
    let mut body = element.strip_prefix(ELEMENT)?;

    let mut ptp = timeline.get(3..)?;
    let seconds = ptp.read_i48::<BE>().ok()?;
    let presented = seconds.checked_mul(SECOND)?.checked_add(ptp.read_u32::<BE>().ok()?.into())?;

    let flags = body.read_u8().ok()?;
    let discontinuities = body.read_u8().ok()?;
    let gmid = Gmid(body.read_u64::<BE>().ok()?.to_be_bytes());
    let offset = body.read_i64::<BE>().ok().filter(|offset| (-LONGEST_OFFSET..LONGEST_OFFSET).contains(offset))?;
    let rate = Rate::new(body.read_u32::<BE>().ok()?.into(), body.read_u32::<BE>().ok()?.into())?;
    let pes_bytes = body.read_u32::<BE>().ok()? as usize;
    let production_bytes = body.read_u16::<BE>().ok()?.into();
    let production_checksum = body.read_u32::<BE>().ok()?;

    let cot = presented.checked_sub(offset).filter(|cot| TIME_RANGE.contains(cot))?;
    if !rate.is_grain_rate() {
        return None;
    }
    // What is before them is left over from a PES packet whose start was lost.
    let production = &production[production.len().saturating_sub(production_bytes)..];
    let production =
        if crc32fast::hash(production) == production_checksum { read_production(production, cot) } else { None };

    let discontinuity = timeline[1] & DISCONTINUITY != 0;
    let concealed = flags & CONCEALED != 0;
    let origin = Origin { cot, gmid, rate, discontinuity, discontinuities, concealed, production };
    Some(Mark { origin, offset, is_last: flags & LAST != 0, pes_bytes })
}

fn read_production(mut bytes: &[u8], cot: Nanos) -> Option<Vec<ProductionTimestamp>> {
    let mut all = Vec::new();
    while !bytes.is_empty() {
        let time = cot.checked_add(bytes.read_i64::<BE>().ok()?).filter(|time| TIME_RANGE.contains(time))?;
        let length = bytes.read_u8().ok()?;
        let label = bytes.split_off(..length.into())?;
        all.push(ProductionTimestamp { label: str::from_utf8(label).ok()?.into(), time });
    }
    Some(all)
}

/// Whether a capture that was taken for UTC, and so moved on by `to_tai`, was in TAI already. It was if that move
/// explains nearly all of the `latency` since the origin.
pub fn shows_capture_is_in_tai(latency: Nanos, to_tai: Nanos) -> bool {
    to_tai > 0 && (to_tai - 900 * MILLISECOND..2 * to_tai).contains(&latency)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mark(cot: Nanos, labels: usize) -> Mark {
        let stamp = |n: usize| ProductionTimestamp { label: format!("camera {n}"), time: 17 + n as Nanos };
        let origin = Origin {
            cot,
            gmid: Gmid([1, 2, 3, 4, 5, 6, 7, 8]),
            rate: Rate::hz(60).scaled(1000, 1001),
            discontinuity: true,
            discontinuities: 200,
            concealed: false,
            production: Some((0..labels).map(stamp).collect()),
        };
        Mark { origin, offset: -5, is_last: true, pes_bytes: 70_000 }
    }

    fn read(fields: &[Vec<u8>]) -> Mark {
        let mut reader = MarkReader::default();
        fields.iter().find_map(|field| reader.read(field)).unwrap()
    }

    #[test]
    fn the_timeline_descriptor_has_ptp_seconds_and_nanoseconds() {
        let fields = mark(0x6553_F100 * SECOND + 12, 0).fields();
        assert_eq!(fields[0][..15], [4, 13, 0x10, 0xFF, 0xC7, 0, 0, 0x65, 0x53, 0xF1, 0, 0, 0, 0, 7]);
    }

    #[test]
    fn a_mark_comes_back_whole_from_fields_that_fit_a_packet() {
        for mark in [mark(1_700_000_000 * SECOND + 1, 0), mark(-3 * SECOND / 2, 2), mark(0, 100)] {
            let fields = mark.fields();
            assert!(fields.iter().all(|field| field.len() + FIELD_OVERHEAD <= PAYLOAD));
            assert_eq!(read(&fields), mark);
        }
    }

    #[test]
    fn a_damaged_mark_is_not_believed() {
        let field = mark(SECOND, 0).fields().remove(0);
        for at in 0..field.len() {
            let mut damaged = field.clone();
            damaged[at] ^= 1;
            assert_eq!(MarkReader::default().read(&damaged), None, "{at}");
        }
    }

    #[test]
    fn production_timestamps_that_lack_a_part_are_unknown() {
        let found = read(&mark(SECOND, 100).fields()[1..]);
        assert_eq!((found.origin.cot, found.origin.production), (SECOND, None));
    }
}
