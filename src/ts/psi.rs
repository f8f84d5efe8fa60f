//! Program tables, and what the streams in them are.

use crate::codec::{jpegxs, tracker::MPEG_2_VIDEO};
use mpeg2ts_reader::descriptor::{Descriptor, DescriptorError};
use mpeg2ts_reader::mpegts_crc;
use mpeg2ts_reader::psi::pat::{PatSection, ProgramDescriptor};
use mpeg2ts_reader::psi::pmt::PmtSection;

pub const ST_302: &str = "audio/x-smpte302m";
pub const ST_2038: &str = "video/x-smpte2038";

/// Media type, stream type, PES stream id, and the descriptors that we write.
const CARRIAGE: [(&str, u8, u8, &[u8]); 11] = [
    ("video/H264", 0x1B, 0xE0, b""),
    ("video/H265", 0x24, 0xE0, b"\x05\x04HEVC"),
    (MPEG_2_VIDEO, 0x02, 0xE0, b""),
    (jpegxs::MEDIA_TYPE, 0x32, 0xBD, b""),
    ("audio/aac", 0x0F, 0xC0, b""),
    ("audio/MP4A-LATM", 0x11, 0xC0, b""),
    ("audio/MPA", 0x03, 0xC0, b""),
    ("audio/ac3", 0x81, 0xBD, b"\x05\x04AC-3"),
    ("audio/eac3", 0x87, 0xBD, b"\x05\x04EAC3"),
    (ST_302, 0x06, 0xBD, b"\x05\x04BSSD"),
    (ST_2038, 0x06, 0xBD, b"\x05\x04VANC\xC4\x00"),
];

pub fn carriage(media_type: &str) -> Option<(u8, u8, &'static [u8])> {
    CARRIAGE
        .iter()
        .find(|(own, ..)| *own == media_type)
        .map(|&(_, stream_type, stream_id, descriptors)| (stream_type, stream_id, descriptors))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Elementary {
    pub pid: u16,
    pub stream_type: u8,
    /// Or what it is, if gccg doesn't carry it.
    pub media_type: Result<&'static str, String>,
    pub language: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    pub number: u16,
    pub pmt_pid: u16,
    /// `None` until its PMT is seen.
    pub pcr_pid: Option<u16>,
    pub streams: Vec<Elementary>,
}

impl Program {
    /// Pairs each PID that `next` drops with a new one of the same media type.
    pub fn moves_to(&self, next: &Program) -> Vec<(u16, u16)> {
        let lacks = |program: &Program, stream: &Elementary| program.streams.iter().all(|own| own.pid != stream.pid);
        let mut added: Vec<&Elementary> = next.streams.iter().filter(|stream| lacks(self, stream)).collect();
        let pair = |old: &Elementary| {
            Some((old.pid, added.remove(added.iter().position(|new| new.media_type == old.media_type)?).pid))
        };
        self.streams.iter().filter(|stream| lacks(next, stream)).filter_map(pair).collect()
    }
}

struct Raw<'a>(u8, &'a [u8]);

impl<'a> Descriptor<'a> for Raw<'a> {
    fn from_bytes(bytes: &'a [u8]) -> Result<Raw<'a>, DescriptorError> {
        Ok(Raw(bytes.first().copied().unwrap_or(0), bytes.get(2..).unwrap_or_default()))
    }
}

fn media_type(stream_type: u8, descriptors: &[Raw]) -> Result<&'static str, String> {
    let by_descriptor = |Raw(tag, body): &Raw| match (tag, body.get(..4).unwrap_or_default()) {
        (0x6A, _) | (0x05, b"AC-3") => Some(Ok("audio/ac3")),
        (0x7A, _) | (0x05, b"EAC3") => Some(Ok("audio/eac3")),
        (0x05, b"BSSD") => Some(Ok(ST_302)),
        (0x05, b"VANC") | (0xC4, _) => Some(Ok(ST_2038)),
        (0x59, _) => Some(Err("DVB subtitles".into())),
        (0x56, _) => Some(Err("teletext".into())),
        _ => None,
    };
    let listed = CARRIAGE.iter().find(|(_, own, ..)| *own == stream_type).map(|(name, ..)| *name);
    match stream_type {
        0x01 => Ok(MPEG_2_VIDEO),
        0x04 => Ok("audio/MPA"),
        0x06 => descriptors.iter().find_map(by_descriptor).unwrap_or(Err("private data".into())),
        0x86 => Err("SCTE-35".into()),
        _ => listed.ok_or_else(|| format!("stream type 0x{stream_type:02X}")),
    }
}

/// The part of a section between its header and its checksum, if it is sound and current.
pub fn body(section: &[u8]) -> Option<&[u8]> {
    section.get(8..section.len().checked_sub(4)?).filter(|_| section[5] & 1 == 1)
}

pub fn is_sound(section: &[u8]) -> bool {
    mpegts_crc::sum32(section) == 0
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

pub fn read_pmt(body: &[u8], program: &mut Program) -> Option<()> {
    let section = PmtSection::from_bytes(body).ok()?;
    let elementary = |stream: mpeg2ts_reader::psi::pmt::StreamInfo| {
        let (descriptors, stream_type): (Vec<Raw>, u8) =
            (stream.descriptors().map_while(Result::ok).collect(), stream.stream_type().into());
        let language = descriptors
            .iter()
            .find(|Raw(tag, _)| *tag == 0x0A)
            .and_then(|Raw(_, body)| body.get(..3))
            .filter(|code| code.iter().all(u8::is_ascii_alphabetic));
        let language = language.map(|code| String::from_utf8_lossy(code).into());
        Elementary {
            pid: stream.elementary_pid().into(),
            stream_type,
            media_type: media_type(stream_type, &descriptors),
            language,
        }
    };
    (program.pcr_pid, program.streams) = (Some(section.pcr_pid().into()), section.streams().map(elementary).collect());
    Some(())
}

/// A section for program or transport stream 1, behind its pointer field.
pub fn section(table_id: u8, version: u8, body: &[u8]) -> Vec<u8> {
    let [high, low] = (0xB000 | (body.len() as u16 + 9)).to_be_bytes();
    let bytes = [&[table_id, high, low, 0, 1, 0xC1 | (version & 0x1F) << 1, 0, 0], body].concat();
    [&[0], &bytes[..], &mpegts_crc::sum32(&bytes).to_be_bytes()].concat()
}
