//! Essence parameters that cross between a transport stream and a flow.
//!
//! A [`Placement`] is where a stream stood in the transport stream that it came from. It travels in the `mp2t-`
//! parameters, so that the next multiplexer can put the stream in the same place. In the other direction, parameters
//! that H.222.0 has no descriptor for travel in a private one.

use super::psi::{self, Elementary, Identity, Program};
use super::{FIRST_FREE_PID, NULL_PID};
use crate::essence::Parameters;
use crate::text::{hex, parse_hex};

const PID: &str = "mp2t-pid";
const POSITION: &str = "mp2t-position";
/// The media type that the stream type and the descriptors declare. A step that recodes an essence removes it.
const MEDIA_TYPE: &str = "mp2t-media-type";
const STREAM_TYPE: &str = "mp2t-stream-type";
const DESCRIPTORS: &str = "mp2t-descriptors";
const IDENTITY: &str = "mp2t-identity";
const PROGRAMS: &str = "mp2t-programs";
/// Of the PES packets of a data stream.
pub const STREAM_ID: &str = "mp2t-stream-id";
/// The PES packets of this data stream have no PTS.
pub const UNTIMED: &str = "mp2t-untimed";

/// Of a stream that several programs share, this many are kept.
const MOST_PROGRAMS: usize = 16;
const MAX_LOOP_BYTES: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub pid: u16,
    /// In its PMT, from 0.
    pub position: usize,
    pub media_type: Option<String>,
    pub stream_type: u8,
    pub descriptors: Vec<u8>,
    pub identity: Identity,
    /// Those that list it, with no streams.
    pub programs: Vec<Program>,
}

impl Placement {
    /// `None` if no program lists `pid`.
    pub fn of(pid: u16, programs: &[&Program], identity: Identity) -> Option<Placement> {
        let mut listing = programs.iter().filter(|program| program.stream(pid).is_some()).peekable();
        let streams = &listing.peek()?.streams;
        let position = streams.iter().position(|stream| stream.pid == pid)?;
        let Elementary { stream_type, descriptors, kind, .. } = &streams[position];

        let own = psi::descriptors(descriptors).filter(|&(tag, body)| private_text(tag, body).is_none());
        let without_streams = |program: &&Program| Program { streams: Vec::new(), ..(*program).clone() };
        Some(Placement {
            pid,
            position,
            media_type: Some(kind.media_type.into()),
            stream_type: *stream_type,
            descriptors: own.flat_map(|(tag, body)| psi::descriptor(tag, body)).collect(),
            identity,
            programs: listing.take(MOST_PROGRAMS).map(without_streams).collect(),
        })
    }

    pub fn write(&self, parameters: &mut Parameters) {
        let program_text = |program: &Program| {
            let Program { number, pmt_pid, pcr_pid, descriptors, service, .. } = program;
            format!("{number}/{pmt_pid}/{}/{}/{}", pcr_pid.unwrap_or(NULL_PID), hex(descriptors), hex(service))
        };

        parameters.set(PID, self.pid);
        parameters.set(POSITION, self.position);
        if let Some(media_type) = &self.media_type {
            parameters.set(MEDIA_TYPE, media_type);
        }
        parameters.set(STREAM_TYPE, self.stream_type);
        parameters.set(DESCRIPTORS, hex(&self.descriptors));
        parameters.set(IDENTITY, format!("{}/{}", self.identity.stream, self.identity.network));
        parameters.set(PROGRAMS, self.programs.iter().map(program_text).collect::<Vec<_>>().join(","));
    }

    /// `None` if the essence is not from a transport stream, or its parameters make no sense.
    pub fn read(parameters: &Parameters) -> Option<Placement> {
        let (stream, network) = parameters.get(IDENTITY)?.split_once('/')?;
        let programs = parameters.get(PROGRAMS)?.split(',').take(MOST_PROGRAMS).map(read_program);
        Some(Placement {
            pid: read_pid(parameters.get(PID)?)?,
            position: parameters.get(POSITION)?.parse().ok()?,
            media_type: parameters.get(MEDIA_TYPE).map(String::from),
            stream_type: parameters.get(STREAM_TYPE)?.parse().ok()?,
            descriptors: read_loop(parameters.get(DESCRIPTORS)?)?,
            identity: Identity { stream: stream.parse().ok()?, network: network.parse().ok()? },
            programs: programs.collect::<Option<_>>()?,
        })
    }
}

fn read_pid(text: &str) -> Option<u16> {
    text.parse().ok().filter(|pid| (FIRST_FREE_PID..NULL_PID).contains(pid))
}

fn read_loop(text: &str) -> Option<Vec<u8>> {
    if text.is_empty() { Some(Vec::new()) } else { parse_hex(text).filter(|bytes| bytes.len() <= MAX_LOOP_BYTES) }
}

fn read_program(text: &str) -> Option<Program> {
    let mut fields = text.split('/');
    Some(Program {
        number: fields.next()?.parse().ok().filter(|&number| number != 0)?,
        // The multiplexer chooses another in place of a reserved one.
        pmt_pid: read_pid(fields.next()?).unwrap_or(NULL_PID),
        pcr_pid: read_pid(fields.next()?),
        descriptors: read_loop(fields.next()?)?,
        service: read_loop(fields.next()?)?,
        streams: Vec::new(),
    })
}

// The private descriptor, one for each parameter: | 0xE7 | length | "GCCG" | name | "=" | value |

const PRIVATE_TAG: u8 = 0xE7;
const IDENTIFIER: &[u8] = b"GCCG";
/// The parameters of an essence that go into it as they are. A language of three letters has a descriptor of its own.
pub const CARRIED: [&str; 4] = ["channel-order", "bitrate", "language", PIXEL_ASPECT];
/// Only for JPEG XS: the other codecs state it themselves.
pub const PIXEL_ASPECT: &str = "PAR";
/// The true count of ST 302 channels, where a silent one was added or there are more than one PID holds.
pub const CHANNELS: &str = "channels";
/// On each further PID of such sound: its first PID.
pub const JOINS: &str = "joins";

/// `None` if it is too long for one.
pub fn private_descriptor(name: &str, value: &str) -> Option<Vec<u8>> {
    let body = [IDENTIFIER, name.as_bytes(), b"=", value.as_bytes()].concat();
    (body.len() <= u8::MAX.into()).then(|| psi::descriptor(PRIVATE_TAG, &body))
}

fn private_text(tag: u8, body: &[u8]) -> Option<&str> {
    if tag == PRIVATE_TAG { str::from_utf8(body.strip_prefix(IDENTIFIER)?).ok() } else { None }
}

/// The value of a parameter in a stream's descriptors.
pub fn private_value<'a>(stream: &'a Elementary, name: &str) -> Option<&'a str> {
    let value = |(tag, body)| private_text(tag, body)?.strip_prefix(name)?.strip_prefix('=');
    // It may end up in a line of an SDP file.
    let is_plain = |value: &&str| !value.contains(|letter: char| letter.is_control() || letter == ';');
    psi::descriptors(&stream.descriptors).find_map(value).filter(is_plain)
}
