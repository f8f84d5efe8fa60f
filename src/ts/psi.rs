//! The tables that say what a transport stream holds: the PAT and PMT (H.222.0 2.4.4) and DVB's SDT (EN 300 468 5.2.3).
//!
//! ```text
//! section: | table id (8) | flags (4) | length (12) | id (16) | reserved (2) | version (5) | current (1) |
//!          | number (8) | last number (8) | body | CRC (32) |
//! PAT:     | program (16) | PMT PID (3 + 13) | ...
//! PMT:     | PCR PID (3 + 13) | length (4 + 12) | descriptors | then for each stream:
//!          | stream type (8) | PID (3 + 13) | length (4 + 12) | descriptors |
//! SDT:     | network (16) | reserved (8) | then for each service:
//!          | program (16) | EIT flags (8) | status (4) | length (12) | descriptors |
//! ```

use super::kinds::{self, Declaration, StreamKind};
use byteorder::{BE, ByteOrder};
use mpeg2ts_reader::descriptor::{Descriptor, DescriptorError};
use mpeg2ts_reader::mpegts_crc;
use mpeg2ts_reader::psi::pat::{PatSection, ProgramDescriptor};
use mpeg2ts_reader::psi::pmt::{PmtSection, StreamInfo};

pub const PAT_PID: u16 = 0;
pub const SDT_PID: u16 = 0x11;
pub const PAT_TABLE_ID: u8 = 0;
pub const PMT_TABLE_ID: u8 = 2;
pub const SDT_TABLE_ID: u8 = 0x42;

pub const REGISTRATION_TAG: u8 = 0x05;
pub const LANGUAGE_TAG: u8 = 0x0A;

const HEADER_BYTES: usize = 8;
pub const CRC_BYTES: usize = 4;
/// Of the body of a PAT, PMT or SDT section.
pub const MAX_BODY_BYTES: usize = 1024 - HEADER_BYTES - CRC_BYTES;
const LENGTH_MASK: u16 = 0xFFF;
/// The reserved bits before a PID, and before a length.
const BEFORE_PID: u16 = 0xE000;
const BEFORE_LENGTH: u16 = 0xF000;

/// One stream of a program.
#[derive(Clone, Debug, PartialEq)]
pub struct Elementary {
    pub pid: u16,
    pub stream_type: u8,
    pub descriptors: Vec<u8>,
    /// As the PMT has it; the payload may show another.
    pub kind: &'static StreamKind,
}

impl Elementary {
    pub fn language(&self) -> Option<String> {
        let (_, body) = descriptors(&self.descriptors).find(|(tag, _)| *tag == LANGUAGE_TAG)?;
        let code = body.get(..3).filter(|code| code.iter().all(u8::is_ascii_alphabetic))?;
        Some(String::from_utf8_lossy(code).into())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    pub number: u16,
    pub pmt_pid: u16,
    /// `None` until its PMT is seen.
    pub pcr_pid: Option<u16>,
    pub descriptors: Vec<u8>,
    /// The descriptors of its entry in the SDT, which hold its name.
    pub service: Vec<u8>,
    pub streams: Vec<Elementary>,
}

/// A stream that a new PMT has on another PID.
pub struct Move {
    pub from: u16,
    pub to: u16,
}

impl Program {
    pub fn stream(&self, pid: u16) -> Option<&Elementary> {
        self.streams.iter().find(|stream| stream.pid == pid)
    }

    /// Pairs each PID that `next` drops with a new one of the same kind.
    pub fn moves_to(&self, next: &Program) -> Vec<Move> {
        let mut added: Vec<&Elementary> = next.streams.iter().filter(|new| self.stream(new.pid).is_none()).collect();
        let mut moves = Vec::new();
        for old in self.streams.iter().filter(|old| next.stream(old.pid).is_none()) {
            if let Some(at) = added.iter().position(|new| new.kind == old.kind) {
                moves.push(Move { from: old.pid, to: added.remove(at).pid });
            }
        }
        moves
    }

    /// From DVB's service descriptor: | 0x48 | length | type | provider length | provider | name length | name |
    pub fn service_name(&self) -> Option<String> {
        let (_, body) = descriptors(&self.service).find(|(tag, _)| *tag == 0x48)?;
        let (&length, rest) = body.get(2 + *body.get(1)? as usize..)?.split_first()?;
        // Control codes at the start choose a character table.
        let name = String::from_utf8_lossy(rest.get(..length.into())?);
        Some(name.chars().filter(|letter| !letter.is_control()).collect())
    }
}

/// What names a transport stream among others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Identity {
    pub stream: u16,
    pub network: u16,
}

impl Default for Identity {
    /// DVB leaves the networks from 0xFF00 up to private use.
    fn default() -> Identity {
        Identity { stream: 1, network: 0xFF01 }
    }
}

/// The tag and the body of each descriptor in a loop.
pub fn descriptors(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> + Clone {
    std::iter::from_fn(move || {
        let (&[tag, length], rest) = bytes.split_first_chunk()?;
        let body;
        (body, bytes) = rest.split_at_checked(length.into())?;
        Some((tag, body))
    })
}

/// `body` has at most 255 bytes.
pub fn descriptor(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag, body.len() as u8], body].concat()
}

/// A descriptor as it stands in its loop.
struct Raw<'a>(&'a [u8]);

impl<'a> Descriptor<'a> for Raw<'a> {
    fn from_bytes(bytes: &'a [u8]) -> Result<Raw<'a>, DescriptorError> {
        Ok(Raw(bytes))
    }
}

fn sound_descriptors<'a>(all: impl Iterator<Item = Result<Raw<'a>, DescriptorError>>) -> Vec<u8> {
    all.map_while(Result::ok).flat_map(|Raw(bytes)| bytes).copied().collect()
}

/// The length of the section that `bytes` start with, once they are enough to tell.
pub fn section_length(bytes: &[u8]) -> Option<usize> {
    Some(3 + (BE::read_u16(bytes.get(1..3)?) & LENGTH_MASK) as usize)
}

pub fn is_sound(section: &[u8]) -> bool {
    mpegts_crc::sum32(section) == 0
}

/// Appends a section's checksum.
pub fn seal(section: &mut Vec<u8>) {
    section.extend(mpegts_crc::sum32(section).to_be_bytes());
}

pub struct Section<'a> {
    pub table_id: u8,
    /// Of the transport stream, or in a PMT of the program.
    pub id: u16,
    pub version: u8,
    pub number: u8,
    pub last_number: u8,
    pub body: &'a [u8],
}

impl Section<'_> {
    /// `None` for one that is too short, or not current yet.
    pub fn parse(bytes: &[u8]) -> Option<Section<'_>> {
        let (&[table_id, _, _, high, low, version, number, last_number], rest) = bytes.split_first_chunk()?;
        if version & 1 == 0 {
            return None;
        }
        let body = &rest[..rest.len().checked_sub(CRC_BYTES)?];
        let id = u16::from_be_bytes([high, low]);
        Some(Section { table_id, id, version: version >> 1 & 0x1F, number, last_number, body })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let flags = if self.table_id == SDT_TABLE_ID { 0xF000 } else { 0xB000 };
        let length = (HEADER_BYTES - 3 + self.body.len() + CRC_BYTES) as u16;

        let mut bytes = vec![self.table_id];
        bytes.extend((flags | length).to_be_bytes());
        bytes.extend(self.id.to_be_bytes());
        bytes.extend([0xC1 | (self.version & 0x1F) << 1, self.number, self.last_number]);
        bytes.extend(self.body);
        seal(&mut bytes);
        bytes
    }
}

pub fn read_pat(body: &[u8]) -> Vec<Program> {
    let program = |entry| match entry {
        ProgramDescriptor::Program { program_number, pid } => {
            Some(Program { number: program_number, pmt_pid: pid.into(), ..Program::default() })
        }
        ProgramDescriptor::Network { .. } => None,
    };
    PatSection::new(body).programs().filter_map(program).collect()
}

pub fn pat_entry(program: &Program) -> Vec<u8> {
    [program.number.to_be_bytes(), (BEFORE_PID | program.pmt_pid).to_be_bytes()].concat()
}

/// Leaves `program` as it is if the PMT is malformed.
pub fn read_pmt(body: &[u8], program: &mut Program) {
    let Ok(section) = PmtSection::from_bytes(body) else { return };
    let program_descriptors = sound_descriptors(section.descriptors());
    let elementary = |stream: StreamInfo| {
        let stream_type = stream.stream_type().into();
        let descriptors = sound_descriptors(stream.descriptors());
        let declaration =
            Declaration { stream_type, descriptors: &descriptors, program_descriptors: &program_descriptors };
        Elementary {
            pid: stream.elementary_pid().into(),
            stream_type,
            kind: kinds::declared(&declaration),
            descriptors,
        }
    };

    program.streams = section.streams().map(elementary).collect();
    program.pcr_pid = Some(section.pcr_pid().into());
    program.descriptors = program_descriptors;
}

pub fn pmt_body(program: &Program) -> Vec<u8> {
    let entry = |pid: u16, descriptors: &[u8]| {
        let length = BEFORE_LENGTH | descriptors.len() as u16;
        [&(BEFORE_PID | pid).to_be_bytes(), &length.to_be_bytes(), descriptors].concat()
    };

    let mut body = entry(program.pcr_pid.unwrap_or(super::NULL_PID), &program.descriptors);
    for stream in &program.streams {
        body.push(stream.stream_type);
        body.extend(entry(stream.pid, &stream.descriptors));
    }
    body
}

/// The network, and each program's number and descriptors.
pub fn read_sdt(body: &[u8]) -> Option<(u16, impl Iterator<Item = (u16, &[u8])>)> {
    let (header, mut rest) = body.split_at_checked(3)?;
    let services = std::iter::from_fn(move || {
        let entry = rest.split_off(..5)?;
        let length = BE::read_u16(&entry[3..]) & LENGTH_MASK;
        Some((BE::read_u16(entry), rest.split_off(..length.into())?))
    });
    Some((BE::read_u16(header), services))
}

/// The body of a section with one service, which is running, not scrambled and has no EIT.
pub fn sdt_body(network: u16, program: &Program) -> Vec<u8> {
    const NO_EIT: u8 = 0xFC;
    const RUNNING: u16 = 0x8000;
    let status_and_length = (RUNNING | program.service.len() as u16).to_be_bytes();
    [
        &network.to_be_bytes()[..],
        &[0xFF],
        &program.number.to_be_bytes(),
        &[NO_EIT],
        &status_and_length,
        &program.service,
    ]
    .concat()
}
