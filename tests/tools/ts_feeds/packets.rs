//! Takes a transport stream apart and puts it together again, with none of gccg's code.

use crate::wire::{be16, ts};

pub const VIDEO: u16 = ts::FIRST_PID;
pub const SOUND: u16 = ts::FIRST_PID + 1;
pub const PMT: u16 = 4096;

// The PES header (H.222.0 2.4.3.6).
const START_CODE: [u8; 3] = [0, 0, 1];
const STREAM_ID_AT: usize = 3;
const PES_MARKER_BITS: u8 = 0x80;
const PES_FLAGS_AT: usize = 7;
const HAS_PTS: u8 = 0x80;
const HAS_DTS: u8 = 0x40;
const PTS_PREFIX: u8 = 0b0011;
const DTS_PREFIX: u8 = 0b0001;

/// The table id, and the 16 bits that end with the length of the rest.
const SECTION_HEADER: usize = 3;
const SECTION_LENGTH_MASK: u16 = 0x0FFF;
const CRC_BYTES: usize = 4;

#[derive(Clone, Copy)]
pub struct Times {
    pub pts: i64,
    pub dts: i64,
}

/// A PES packet, or a section with its pointer field.
#[derive(Clone, Default)]
pub struct Unit {
    pub pid: u16,
    pub pcr: Option<i64>,
    /// `None` for a section.
    pub stream_id: Option<u8>,
    pub times: Option<Times>,
    pub payload: Vec<u8>,
}

pub fn read(stream: &[u8]) -> Vec<Unit> {
    let mut units: Vec<Unit> = Vec::new();
    for packet in stream.chunks(ts::PACKET) {
        let pid = ts::pid(packet);
        if !ts::has_payload(packet) || pid == ts::NULL_PID {
            continue;
        }
        if ts::starts_unit(packet) {
            units.push(Unit { pid, pcr: ts::pcr_base(packet), ..Unit::default() });
        }
        if let Some(unit) = units.iter_mut().rfind(|unit| unit.pid == pid) {
            unit.payload.extend(ts::payload(packet));
        }
    }

    for unit in &mut units {
        if unit.payload.starts_with(&START_CODE) {
            unit.take_pes_header();
        }
    }
    units
}

impl Unit {
    fn take_pes_header(&mut self) {
        let length = ts::pes_header_length(&self.payload);
        let header: Vec<u8> = self.payload.drain(..length).collect();
        self.stream_id = Some(header[STREAM_ID_AT]);

        let flags = header[PES_FLAGS_AT];
        if flags & HAS_PTS == 0 {
            return;
        }
        let stamps = &header[ts::PES_FIXED_HEADER..];
        let pts = ts::read_timestamp(stamps);
        let dts = if flags & HAS_DTS != 0 { ts::read_timestamp(&stamps[ts::TIMESTAMP_BYTES..]) } else { pts };
        self.times = Some(Times { pts, dts });
    }

    /// A length of more than 16 bits wraps, as some multiplexers let it.
    fn bytes(&self) -> Vec<u8> {
        let Some(stream_id) = self.stream_id else { return self.payload.clone() };

        let mut flags = 0;
        let mut stamps = Vec::new();
        if let Some(Times { pts, dts }) = self.times {
            flags = HAS_PTS | HAS_DTS;
            stamps.extend(ts::write_timestamp(PTS_PREFIX, pts));
            stamps.extend(ts::write_timestamp(DTS_PREFIX, dts));
        }
        let mut counted = vec![PES_MARKER_BITS, flags, stamps.len() as u8];
        counted.extend(stamps);
        counted.extend(&self.payload);

        let mut bytes = START_CODE.to_vec();
        bytes.push(stream_id);
        bytes.extend((counted.len() as u16).to_be_bytes());
        bytes.extend(counted);
        bytes
    }

    /// Gives the section its length and its checksum.
    pub fn section(pid: u16, mut bytes: Vec<u8>) -> Unit {
        let flags = be16(&bytes, 1) & !SECTION_LENGTH_MASK;
        let length = (bytes.len() - SECTION_HEADER + CRC_BYTES) as u16;
        bytes[1..SECTION_HEADER].copy_from_slice(&(flags | length).to_be_bytes());
        bytes.extend(crc(&bytes).to_be_bytes());

        let pointer_field = vec![0];
        Unit { pid, payload: [pointer_field, bytes].concat(), ..Unit::default() }
    }

    /// Of a section: all before its checksum, which must be right.
    pub fn section_bytes(&self) -> Vec<u8> {
        let section = &self.payload[1..];
        let length = SECTION_HEADER + (be16(section, 1) & SECTION_LENGTH_MASK) as usize;
        assert_eq!(crc(&section[..length]), 0);
        section[..length - CRC_BYTES].to_vec()
    }
}

/// H.222.0 annex A.
fn crc(bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0x04C1_1DB7;
    let mut crc = u32::MAX;
    for &byte in bytes {
        crc ^= u32::from(byte) << 24;
        for _ in 0..8 {
            crc = if crc >> 31 == 1 { crc << 1 ^ POLYNOMIAL } else { crc << 1 };
        }
    }
    crc
}

/// An adaptation field of `size` bytes in all, which may be none.
fn adaptation_field(pcr: Option<i64>, size: usize) -> Vec<u8> {
    const RESERVED_BITS: i64 = 0x7E00;
    const STUFFING: u8 = 0xFF;
    if size == 0 {
        return Vec::new();
    }

    let mut field = vec![size as u8 - 1];
    match pcr {
        Some(base) => {
            let bits = base << ts::BITS_AFTER_PCR_BASE | RESERVED_BITS;
            field.push(ts::HAS_PCR);
            field.extend(&bits.to_be_bytes()[2..]);
        }
        None => field.push(0),
    }
    field.resize(size, STUFFING);
    field
}

pub fn write(units: &[Unit]) -> Vec<u8> {
    const ROOM: usize = ts::PACKET - ts::HEADER;
    const FIELD_WITH_PCR: usize = 8;
    let mut stream = Vec::new();
    let mut counters = [0u8; ts::NULL_PID as usize + 1];

    for unit in units {
        let bytes = unit.bytes();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let is_first = rest.len() == bytes.len();
            let pcr = if is_first { unit.pcr } else { None };
            let room = if pcr.is_some() { ROOM - FIELD_WITH_PCR } else { ROOM };
            let payload = rest.split_off(..rest.len().min(room)).unwrap();
            let field = adaptation_field(pcr, ROOM - payload.len());

            let counter = &mut counters[unit.pid as usize];
            let [pid_high, pid_low] = unit.pid.to_be_bytes();
            let mut header = [ts::SYNC_BYTE, pid_high, pid_low, ts::HAS_PAYLOAD | *counter];
            *counter = (*counter + 1) % 16;
            if is_first {
                header[1] |= ts::UNIT_START;
            }
            if !field.is_empty() {
                header[3] |= ts::HAS_FIELD;
            }

            stream.extend(header);
            stream.extend(field);
            stream.extend(payload);
        }
    }
    stream
}

/// Changes each PMT section.
pub fn edit_pmt(units: &mut [Unit], edit: impl Fn(&mut Vec<u8>)) {
    for unit in units.iter_mut().filter(|unit| unit.pid == PMT) {
        let mut section = unit.section_bytes();
        edit(&mut section);
        *unit = Unit::section(PMT, section);
    }
}
