//! H.264 (RFC 6184) and H.265 (RFC 7798): NAL units alone, aggregated, or in fragments.

mod detect;

pub use detect::NalEvidence;

use super::Packet;
use super::formats::{Carried, Evidence, Known, Observed, PayloadFormat, StreamKind};
use super::sequence::Order;
use super::{MAX_PAYLOAD, MAX_UNIT_BYTES, Received, TimedPayload, UnitDepacketizer, steps_between};
use crate::codec::{NalCodec, annexb};
use crate::error::{Result, unsupported};
use std::collections::{BTreeMap, VecDeque};

/// NAL units that may wait for one with a lower decoding order number.
const INTERLEAVING_DEPTH: usize = 256;

/// What a payload holds.
pub enum Part<'a> {
    /// A unit, its decoding order number, and its timestamp less the packet's.
    Whole {
        unit: &'a [u8],
        don: Option<u16>,
        ticks: u32,
    },
    /// A first fragment: the unit's header, its number, and its first bytes.
    Start {
        header: [u8; 2],
        don: Option<u16>,
        bytes: &'a [u8],
    },
    More(&'a [u8]),
    End,
}

fn number(bytes: &mut &[u8], width: usize) -> Option<u32> {
    Some(bytes.split_off(..width)?.iter().fold(0, |number, &byte| number << 8 | byte as u32))
}

/// Calls `visit` for each part. `numbered` says that H.265 packets hold decoding order numbers.
pub fn split<'a>(codec: NalCodec, numbered: bool, payload: &'a [u8], mut visit: impl FnMut(Part<'a>)) -> Option<()> {
    let (header, mut rest) = payload.split_at_checked(codec.header_bytes())?;
    let (is_h264, nal_type) = (codec == NalCodec::H264, codec.nal_type(header[0]));
    let read_don = |rest: &mut &[u8], is_there: bool| {
        if is_there { number(rest, 2).map(|don| Some(don as u16)) } else { Some(None) }
    };
    match (is_h264, nal_type) {
        (true, 28 | 29) | (false, 49) => {
            let flags = number(&mut rest, 1)? as u8;
            let unit_header = if is_h264 {
                [header[0] & 0xE0 | flags & 0x1F, 0]
            } else {
                [header[0] & 0x81 | (flags & 0x3F) << 1, header[1]]
            };
            visit(if flags & 0x80 != 0 {
                Part::Start {
                    header: unit_header,
                    don: read_don(&mut rest, nal_type == 29 || (!is_h264 && numbered))?,
                    bytes: rest,
                }
            } else {
                Part::More(rest)
            });
            if flags & 0x40 != 0 {
                visit(Part::End);
            }
        }
        (true, 24..=27) | (false, 48) => {
            let (mut don, mut is_first) = (read_don(&mut rest, if is_h264 { nal_type > 24 } else { numbered })?, true);
            while rest.len() > 2 {
                let step = if std::mem::take(&mut is_first) {
                    0
                } else if is_h264 || !numbered {
                    1
                } else {
                    number(&mut rest, 1)? + 1
                };
                let size = number(&mut rest, 2)? as usize;
                if is_h264 && nal_type >= 26 {
                    let (distance, ticks) = (number(&mut rest, 1)?, number(&mut rest, nal_type as usize - 24)?);
                    // RFC 6184 figures 12 and 13: the size counts the unit alone.
                    visit(Part::Whole {
                        unit: rest.split_off(..size)?,
                        don: don.map(|base| base.wrapping_add(distance as u16)),
                        ticks,
                    });
                } else {
                    don = don.map(|don| don.wrapping_add(step as u16));
                    // A real sender overstates the size of the last unit, and decoders take what there is.
                    visit(Part::Whole { unit: &rest[..size.min(rest.len())], don, ticks: 0 });
                    rest.split_off(..size)?;
                }
            }
        }
        (false, ..48) if numbered => {
            visit(Part::Start { header: [header[0], header[1]], don: read_don(&mut rest, true)?, bytes: rest });
            visit(Part::End);
        }
        (true, 1..24) | (false, ..48) => visit(Part::Whole { unit: payload, don: None, ticks: 0 }),
        _ => return None,
    }
    Some(())
}

/// What a description says of how far NAL units are out of decoding order.
#[derive(Clone, Copy, Default)]
pub struct Interleaving {
    /// `sprop-max-don-diff`.
    pub distance: Option<u16>,
    /// `sprop-interleaving-depth`, which counts slices.
    pub depth: Option<u16>,
}

/// An access unit ends when the timestamp changes: real senders put the marker on an SPS.
pub struct NalDepacketizer {
    codec: NalCodec,
    interleaving: Interleaving,
    /// The unit being put together from fragments, behind a start code, and its number.
    fragments: Option<(Vec<u8>, Option<u16>)>,
    spare: Vec<u8>,
    /// By decoding order number, which units may share, and then by arrival.
    interleaved: BTreeMap<(i64, u64), TimedPayload>,
    arrived: u64,
    last_don: i64,
    partial: Option<TimedPayload>,
    has_slice: bool,
    marked: bool,
    done: VecDeque<TimedPayload>,
    misfits: u64,
}

impl NalDepacketizer {
    pub fn new(codec: NalCodec, interleaving: Interleaving) -> NalDepacketizer {
        let (spare, interleaved, done) = (Vec::new(), BTreeMap::new(), VecDeque::new());
        NalDepacketizer {
            codec,
            interleaving,
            arrived: 0,
            fragments: None,
            spare,
            interleaved,
            last_don: 0,
            partial: None,
            has_slice: false,
            marked: true,
            done,
            misfits: 0,
        }
    }

    fn take_unit(&mut self, nal: &[u8], don: Option<u16>, origin: TimedPayload) {
        let Some(don) = don else { return self.add(nal, origin) };
        self.last_don += steps_between(self.last_don as u16, don);
        self.arrived += 1;
        self.interleaved.insert((self.last_don, self.arrived), TimedPayload { bytes: nal.to_vec(), ..origin });
        self.release(false);
    }

    /// Whether no unit can still come before the first that waits (RFC 6184 7.2.2, RFC 7798 section 6).
    fn is_due(&self) -> bool {
        let (mut numbers, Interleaving { distance, depth }) = (self.interleaved.keys(), self.interleaving);
        let span = numbers.next().zip(numbers.next_back()).map_or(0, |(first, last)| last.0 - first.0);
        let slices = self.interleaved.values().filter(|unit| self.codec.kind(&unit.bytes).is_slice());
        self.interleaved.len() > INTERLEAVING_DEPTH
            || distance.is_some_and(|distance| span > distance.into())
            || depth.is_some_and(|depth| slices.count() > depth.into())
    }

    fn release(&mut self, all: bool) {
        while (all || self.is_due())
            && let Some((_, mut unit)) = self.interleaved.pop_first()
        {
            self.add(&std::mem::take(&mut unit.bytes), unit);
        }
    }

    fn add(&mut self, nal: &[u8], origin: TimedPayload) {
        if self
            .partial
            .as_ref()
            .is_some_and(|partial| self.has_slice && (partial.timestamp != origin.timestamp || origin.restart))
        {
            self.done.extend(self.partial.take());
            self.has_slice = false;
        }
        let partial = self.partial.get_or_insert_with(|| origin.clone());
        // Parameter sets that came under a timestamp of their own go with the next picture.
        (partial.timestamp, partial.last_arrival) = (origin.timestamp, partial.last_arrival.max(origin.last_arrival));
        partial.concealed |= origin.after_loss || partial.bytes.len() > MAX_UNIT_BYTES;
        if partial.bytes.len() <= MAX_UNIT_BYTES && !nal.is_empty() {
            annexb::append(&mut partial.bytes, nal);
        }
        // Some senders leave start codes, and so whole units, inside one.
        self.has_slice = self.has_slice
            || self.codec.kind(nal).is_slice()
            || annexb::leading_units(self.codec, nal).any(|(kind, _)| kind.is_slice());
    }
}

impl UnitDepacketizer for NalDepacketizer {
    fn push(&mut self, packet: Received) {
        let mut origin = TimedPayload::starting_with(&packet, 0);
        if packet.after_loss || packet.restart {
            // A unit with a fragment missing is of no use to a decoder.
            let was_open = self.fragments.take().is_some() || !self.marked;
            self.partial.iter_mut().for_each(|partial| partial.concealed |= was_open && packet.after_loss);
            self.add(&[], origin.clone());
            origin.restart = false;
        }
        let (codec, numbered) = (self.codec, self.interleaving.distance > Some(0));
        let visit = |part| match part {
            Part::Whole { unit: nal, don, ticks } => self.take_unit(
                nal,
                don,
                TimedPayload { timestamp: origin.timestamp.wrapping_add(ticks), ..origin.clone() },
            ),
            Part::Start { header, don, bytes } => {
                let mut unit = std::mem::take(&mut self.spare);
                unit.clear();
                unit.extend(header[..codec.header_bytes()].iter().chain(bytes));
                self.fragments = Some((unit, don));
            }
            Part::More(bytes) => self
                .fragments
                .iter_mut()
                .filter(|(unit, _)| unit.len() <= MAX_UNIT_BYTES)
                .for_each(|(unit, _)| unit.extend_from_slice(bytes)),
            Part::End => {
                if let Some((unit, don)) = self.fragments.take() {
                    self.take_unit(&unit, don, origin.clone());
                    self.spare = unit;
                }
            }
        };
        self.misfits += split(codec, numbered, packet.payload, visit).is_none() as u64;
        self.marked = packet.header.marker;
    }

    fn finish(&mut self) {
        self.release(true);
        self.done.extend(self.partial.take_if(|_| std::mem::take(&mut self.has_slice)));
    }

    fn pop(&mut self) -> Option<TimedPayload> {
        self.done.pop_front()
    }

    fn misfits(&self) -> u64 {
        self.misfits
    }
}

/// The payloads for these NAL units: each alone, and in fragments if `may_fragment` and it is too long.
pub fn payloads<'a>(
    codec: NalCodec,
    units: impl Iterator<Item = &'a [u8]>,
    may_fragment: bool,
) -> Result<Vec<Vec<u8>>> {
    let mut payloads = Vec::new();
    for unit in units {
        if unit.len() <= MAX_PAYLOAD {
            payloads.push(unit.to_vec());
            continue;
        }
        if !may_fragment {
            return Err(unsupported!(
                "a NAL unit of {} bytes doesn't fit one packet; use --packetization non-interleaved",
                unit.len()
            ));
        }
        let indicator =
            if codec == NalCodec::H264 { vec![unit[0] & 0xE0 | 28] } else { vec![unit[0] & 0x81 | 49 << 1, unit[1]] };
        let fragments = unit[codec.header_bytes()..].chunks(MAX_PAYLOAD - indicator.len() - 1);
        let last = fragments.len() - 1;
        let flags = |index: usize| ((index == 0) as u8) << 7 | ((index == last) as u8) << 6 | codec.nal_type(unit[0]);
        payloads.extend(fragments.enumerate().map(|(index, bytes)| [&indicator[..], &[flags(index)], bytes].concat()));
    }
    Ok(payloads)
}

/// The NAL unit types of RFC 6184 table 3 and RFC 7798 section 4.4.
const STAP_A: u8 = 24;
const MTAP_24: u8 = 27;
const FU_A: u8 = 28;
const FU_B: u8 = 29;
const H265_AGGREGATE: u8 = 48;
const H265_FRAGMENT: u8 = 49;

pub struct Nal(NalCodec);

pub const H264: Nal = Nal(NalCodec::H264);
pub const H265: Nal = Nal(NalCodec::H265);

impl Nal {
    fn evidence<'a>(&self, evidence: &'a Evidence) -> &'a NalEvidence {
        match self.0 {
            NalCodec::H264 => &evidence.coded.h264,
            NalCodec::H265 => &evidence.coded.h265,
        }
    }
}

impl PayloadFormat for Nal {
    fn kind(&self) -> StreamKind {
        match self.0 {
            NalCodec::H264 => StreamKind::H264,
            NalCodec::H265 => StreamKind::H265,
        }
    }

    fn encodings(&self) -> &'static [&'static str] {
        match self.0 {
            NalCodec::H264 => &["H264"],
            NalCodec::H265 => &["H265"],
        }
    }

    fn examine(&self, evidence: &mut Evidence, packet: &Packet, _: Order) -> bool {
        match self.0 {
            NalCodec::H264 => evidence.coded.h264.add(self.0, packet),
            NalCodec::H265 => evidence.coded.h265.add(self.0, packet),
        }
    }

    fn is_proven(&self, stream: Observed, is_elected: bool) -> bool {
        is_elected && self.evidence(stream.evidence).is_proven(stream.history)
    }

    fn is_sure(&self, stream: Observed, known: &Known) -> bool {
        self.evidence(stream.evidence).is_sure(self.0, stream.history, known)
    }

    fn identify(&self, stream: Observed, known: &Known) -> Result<Carried> {
        Ok(self.evidence(stream.evidence).identify(self.0, stream.history, known))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp::Header;

    #[test]
    fn slices_that_share_a_number_are_all_kept_and_wait_only_as_long_as_the_description_says() {
        for interleaving in
            [Interleaving { depth: Some(1), distance: None }, Interleaving { depth: None, distance: Some(0) }]
        {
            let mut depacketizer = NalDepacketizer::new(NalCodec::H264, interleaving);
            for picture in 0..3 {
                // An MTAP16 with two slices, each with its size, DOND and timestamp offset.
                let payload = &[26, 0, picture, 0, 2, 0, 0, 0, 0x41, 0xA0, 0, 2, 0, 0, 0, 0x41, 0xB0];
                let header = Header { timestamp: 3600 * picture as u32, ..Header::default() };
                depacketizer.push(Received { header, payload, arrival: 0, after_loss: false, restart: false });
            }
            assert_eq!(depacketizer.pop().unwrap().bytes, [0, 0, 0, 1, 0x41, 0xA0, 0, 0, 0, 1, 0x41, 0xB0]);
        }
    }
}
