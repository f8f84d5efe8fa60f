//! The header and the adaptation field of a transport packet (H.222.0 2.4.3.2 and 2.4.3.4).
//!
//! ```text
//! | 0x47 | error | start | priority | PID (13) | scrambling (2) | has field | has payload | counter (4) |
//! | field length (8) | discontinuity | random access | priority | PCR | OPCR | splice | private | extension |
//! | PCR (48) | OPCR (48) | splice countdown (8) | private length (8), data | extension | stuffing |
//!
//! extension: | length (8) | LTW | rate | seamless | no descriptors | reserved (4) | LTW (16) | rate (24) |
//!            | seamless splice (40) | descriptors |
//! ```

use super::{CLOCK_WRAP, PACKET, PAYLOAD, PCR_TICKS_A_TICK, SYNC};

const STARTS_UNIT: u16 = 0x4000;
const HAS_FIELD: u8 = 0x20;
pub const HAS_PAYLOAD: u8 = 0x10;

const RANDOM_ACCESS: u8 = 0x40;
const HAS_PCR: u8 = 0x10;
const HAS_ORIGINAL_PCR: u8 = 0x08;
const HAS_SPLICE_COUNTDOWN: u8 = 0x04;
const HAS_PRIVATE_DATA: u8 = 0x02;
const HAS_EXTENSION: u8 = 0x01;
const PCR_BYTES: usize = 6;

/// The flag and the length of each part of the extension that comes before its descriptors.
const EXTENSION_PARTS: [(u8, usize); 3] = [(0x80, 2), (0x40, 3), (0x20, 5)];
const NO_DESCRIPTORS: u8 = 0x10;
const ONLY_DESCRIPTORS: u8 = 0x0F;

/// What a field with a PCR takes of a packet, beside its descriptors.
pub const FIELD_OVERHEAD: usize = 2 + PCR_BYTES + 2;

/// The end of an adaptation field, which mpeg2ts-reader doesn't read.
#[derive(Default)]
pub struct FieldTail<'a> {
    pub descriptors: &'a [u8],
    /// The field is longer than it has to be, as in the last packet of a PES packet.
    pub has_stuffing: bool,
}

fn length_of_parts(flags: u8, parts: &[(u8, usize)]) -> usize {
    parts.iter().filter(|(flag, _)| flags & flag != 0).map(|(_, length)| length).sum()
}

fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&length, rest) = bytes.split_first()?;
    rest.split_at_checked(length.into())
}

impl FieldTail<'_> {
    /// `None` if the packet has no field, or a malformed one.
    pub fn of(packet: &[u8; PACKET]) -> Option<FieldTail<'_>> {
        if packet[3] & HAS_FIELD == 0 {
            return None;
        }
        let (field, _payload) = split_counted(&packet[4..])?;
        let Some((&flags, rest)) = field.split_first().filter(|(flags, _)| **flags != 0) else {
            return Some(FieldTail { descriptors: &[], has_stuffing: true });
        };

        let fixed_parts = [(HAS_PCR, PCR_BYTES), (HAS_ORIGINAL_PCR, PCR_BYTES), (HAS_SPLICE_COUNTDOWN, 1)];
        let mut rest = rest.get(length_of_parts(flags, &fixed_parts)..)?;
        if flags & HAS_PRIVATE_DATA != 0 {
            (_, rest) = split_counted(rest)?;
        }

        let mut descriptors = &[][..];
        if flags & HAS_EXTENSION != 0 {
            let extension;
            (extension, rest) = split_counted(rest)?;
            let (&flags, parts) = extension.split_first()?;
            if flags & NO_DESCRIPTORS == 0 {
                descriptors = parts.get(length_of_parts(flags, &EXTENSION_PARTS)..)?;
            }
        }
        Some(FieldTail { descriptors, has_stuffing: !rest.is_empty() })
    }
}

/// All of a packet that comes before its payload.
#[derive(Default)]
pub struct PacketHead<'a> {
    pub pid: u16,
    pub counter: u8,
    pub starts_unit: bool,
    pub is_random_access: bool,
    /// At 27 MHz.
    pub pcr: Option<i128>,
    pub descriptors: &'a [u8],
}

impl PacketHead<'_> {
    #[inline(always)]
    fn flags(&self) -> u8 {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        flag(self.is_random_access, RANDOM_ACCESS)
            | flag(self.pcr.is_some(), HAS_PCR)
            | flag(!self.descriptors.is_empty(), HAS_EXTENSION)
    }

    /// The bytes of payload that fit behind it.
    #[inline(always)]
    pub fn room(&self) -> usize {
        match self.flags() {
            0 => PAYLOAD,
            flags => {
                let parts = [(HAS_PCR, PCR_BYTES), (HAS_EXTENSION, 2 + self.descriptors.len())];
                PAYLOAD - 2 - length_of_parts(flags, &parts)
            }
        }
    }

    /// `payload` fits in [`PacketHead::room`]; the field is stuffed up to it.
    pub fn write(&self, payload: &[u8]) -> [u8; PACKET] {
        let mut packet = [0; PACKET];
        self.write_to(&mut packet, payload);
        packet
    }

    /// Like [`PacketHead::write`], over an earlier packet.
    #[inline(always)]
    pub fn write_to(&self, packet: &mut [u8; PACKET], payload: &[u8]) {
        let start_and_pid = if self.starts_unit { STARTS_UNIT | self.pid } else { self.pid };
        packet[0] = SYNC;
        packet[1..3].copy_from_slice(&start_and_pid.to_be_bytes());
        packet[3] = if payload.is_empty() { self.counter } else { HAS_PAYLOAD | self.counter };

        if let Some(full) = payload.first_chunk::<PAYLOAD>() {
            // Halves are copied in line, where the whole would be a call.
            let (first, second) = full.split_at(PAYLOAD / 2);
            packet[PACKET - PAYLOAD..][..first.len()].copy_from_slice(first);
            packet[PACKET - second.len()..].copy_from_slice(second);
            return;
        }

        packet[4..].fill(0xFF);
        packet[3] |= HAS_FIELD;
        packet[4] = (PAYLOAD - 1 - payload.len()) as u8;
        // A field of length 0 has no flags: the payload then takes their place.
        packet[5] = self.flags();
        self.write_flagged_parts(&mut packet[6..]);
        packet[PACKET - payload.len()..].copy_from_slice(payload);
    }

    fn write_flagged_parts(&self, mut rest: &mut [u8]) {
        if let Some(ticks) = self.pcr {
            // | base (33) | reserved (6) | extension (9) |
            let base = ticks.div_euclid(PCR_TICKS_A_TICK.into()).rem_euclid(CLOCK_WRAP.into()) as u64;
            let extension = ticks.rem_euclid(PCR_TICKS_A_TICK.into()) as u64;
            rest[..PCR_BYTES].copy_from_slice(&(base << 15 | 0x7E00 | extension).to_be_bytes()[2..]);
            rest = &mut rest[PCR_BYTES..];
        }
        if !self.descriptors.is_empty() {
            rest[0] = 1 + self.descriptors.len() as u8;
            rest[1] = ONLY_DESCRIPTORS;
            rest[2..][..self.descriptors.len()].copy_from_slice(self.descriptors);
        }
    }
}
