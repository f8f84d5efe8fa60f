//! Opus as FFmpeg's decoder wants it, from Opus as a transport stream carries it.
//!
//! A packet may hold several streams, each of one channel or a coupled pair, and doesn't say how many. A transport
//! stream has that in a descriptor, and FFmpeg takes it as the identification header of RFC 7845 5.1.

use crate::bits::BitReader;
use crate::error::{Result, unsupported};
use crate::essence::Parameters;
use crate::ts::placement::Placement;
use crate::ts::psi;

pub const MEDIA_TYPE: &str = "audio/opus";
pub const SAMPLE_RATE: u32 = 48_000;

const EXTENSION_DESCRIPTOR: u8 = 0x7F;
const OPUS_EXTENSION: u8 = 0x80;

/// Values of `channel_config_code`. Those from 1 to 8 are the usual layouts of so many channels.
const COUPLED_DUAL_MONO: u8 = 0x00;
const UNCOUPLED_DUAL_MONO: u8 = 0x80;
const SPELLED_OUT: u8 = 0x81;
const UNCOUPLED: u8 = 0x80;

/// Channel mapping families.
const MONO_OR_STEREO: u8 = 0;
const SURROUND: u8 = 1;
const UNNAMED: u8 = 255;
/// In a mapping, a channel that no stream feeds.
const SILENT: u8 = 255;

/// How the channels are spread over the streams of a packet.
#[derive(Debug, PartialEq)]
pub struct Channels {
    family: u8,
    streams: u8,
    coupled_streams: u8,
    /// For each channel, which of the decoded ones it is.
    mapping: Vec<u8>,
}

impl Channels {
    /// Stereo, unless the essence has a descriptor that says otherwise.
    pub fn of(parameters: &Parameters) -> Result<Channels> {
        let descriptors = Placement::read(parameters).map(|placement| placement.descriptors).unwrap_or_default();
        for (tag, body) in psi::descriptors(&descriptors) {
            if let (EXTENSION_DESCRIPTOR, [OPUS_EXTENSION, code, rest @ ..]) = (tag, body) {
                return Channels::described(*code, rest)
                    .ok_or_else(|| unsupported!("the Opus channel configuration {code:#04x} is reserved or damaged"));
            }
        }
        Ok(Channels::in_one_stream(2))
    }

    fn described(code: u8, rest: &[u8]) -> Option<Channels> {
        let surround = |streams: u8, mapping: &[u8]| Channels {
            family: SURROUND,
            streams,
            coupled_streams: mapping.len() as u8 - streams,
            mapping: mapping.to_vec(),
        };
        Some(match code {
            COUPLED_DUAL_MONO => Channels::in_one_stream(2),
            1 | 2 => Channels::in_one_stream(code),
            3 => surround(2, &[0, 2, 1]),
            4 => surround(2, &[0, 1, 2, 3]),
            5 => surround(3, &[0, 4, 1, 2, 3]),
            6 => surround(4, &[0, 4, 1, 2, 3, 5]),
            7 => surround(4, &[0, 4, 1, 2, 3, 5, 6]),
            8 => surround(5, &[0, 6, 1, 2, 3, 4, 5, 7]),
            UNCOUPLED_DUAL_MONO => Channels::uncoupled(UNNAMED, 2),
            SPELLED_OUT => Channels::spelled_out(rest)?,
            0x82..=0x88 => Channels::uncoupled(SURROUND, code - UNCOUPLED),
            _ => return None,
        })
    }

    fn in_one_stream(count: u8) -> Channels {
        Channels { family: MONO_OR_STEREO, streams: 1, coupled_streams: count - 1, mapping: (0..count).collect() }
    }

    fn uncoupled(family: u8, count: u8) -> Channels {
        Channels { family, streams: count, coupled_streams: 0, mapping: (0..count).collect() }
    }

    /// Each field after the family is just wide enough for the values that it can have.
    ///
    /// ```text
    /// | channels (8) | family (8) | streams less one | coupled streams | a decoded channel for each channel | ...
    /// ```
    fn spelled_out(bytes: &[u8]) -> Option<Channels> {
        let [count @ 1..=255, family, table @ ..] = bytes else { return None };
        if *family == MONO_OR_STEREO {
            return if *count <= 2 { Some(Channels::in_one_stream(*count)) } else { None };
        }

        let mut bits = BitReader::new(table);
        let mut read_one_of = |values: u32| bits.read(values.next_power_of_two().ilog2() as usize);
        let streams = read_one_of(u32::from(*count))? + 1;
        let coupled_streams = read_one_of(streams + 1)?;
        let decoded = streams + coupled_streams;
        if coupled_streams > streams || decoded > u32::from(SILENT) {
            return None;
        }

        let mut mapping = Vec::new();
        for _ in 0..*count {
            let source = read_one_of(decoded + 1)?;
            mapping.push(if source < decoded { source as u8 } else { SILENT });
        }
        Some(Channels { family: *family, streams: streams as u8, coupled_streams: coupled_streams as u8, mapping })
    }

    pub fn count(&self) -> u16 {
        self.mapping.len() as u16
    }

    /// ```text
    /// | "OpusHead" | version | channels | samples to skip (16) | rate (32) | gain (16) | family |
    /// | streams | coupled streams | mapping, unless the family is 0 |
    /// ```
    pub fn identification_header(&self) -> Vec<u8> {
        const VERSION: u8 = 1;
        const NO_SKIP: [u8; 2] = [0, 0];
        const NO_GAIN: [u8; 2] = [0, 0];

        let mut header = b"OpusHead".to_vec();
        header.extend([VERSION, self.mapping.len() as u8]);
        header.extend(NO_SKIP);
        header.extend(SAMPLE_RATE.to_le_bytes());
        header.extend(NO_GAIN);
        header.push(self.family);
        if self.family != MONO_OR_STEREO {
            header.extend([self.streams, self.coupled_streams]);
            header.extend(&self.mapping);
        }
        header
    }
}

/// The packet of a unit, without the header that belongs to the transport stream:
///
/// ```text
/// | 0x3FF (11) | trims start | trims end | extended | reserved (2) | size: 0xFF ... last (8 each) | ... | packet
/// ```
pub fn packet_of(unit: &[u8]) -> &[u8] {
    let [0x7F, 0xE0..=0xFF, size_bytes @ ..] = unit else { return unit };
    let Some(last) = size_bytes.iter().position(|&byte| byte != 0xFF) else { return unit };
    let size: usize = size_bytes[..=last].iter().map(|&byte| usize::from(byte)).sum();
    &unit[unit.len().saturating_sub(size)..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spelled_out_table_is_read_in_fields_of_the_least_width() {
        // Three channels: two streams (01), one of them coupled (01), and the sources 2, 0 and none (10 00 11).
        let channels = Channels::described(SPELLED_OUT, &[3, UNNAMED, 0b0101_1000, 0b1100_0000]);

        let mapping = vec![2, 0, SILENT];
        assert_eq!(channels, Some(Channels { family: UNNAMED, streams: 2, coupled_streams: 1, mapping }));
    }

    #[test]
    fn a_reserved_code_and_a_cut_table_are_refused() {
        assert_eq!(Channels::described(0x09, &[]), None);
        assert_eq!(Channels::described(SPELLED_OUT, &[8, SURROUND, 0xFF]), None);
    }
}
