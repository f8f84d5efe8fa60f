//! The names of ANC packets (ST 291-1), and the meaning of AFD (ST 2016-3) and SCTE 104 (ST 2010).

use byteorder::{BE, ByteOrder};
use std::fmt;

pub const TIMECODE_DID: u8 = 0x60;
/// From this DID up, the second word is a block number.
const FIRST_TYPE_1_DID: u8 = 0x80;

/// What kind of ANC packet one is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identifier {
    pub did: u8,
    pub sdid: Option<u8>,
}

impl Identifier {
    pub const AFD: Identifier = Identifier { did: 0x41, sdid: Some(0x05) };
    pub const SCTE_104: Identifier = Identifier { did: 0x41, sdid: Some(0x07) };

    pub fn of(did: u8, second_word: u8) -> Identifier {
        Identifier { did, sdid: if did < FIRST_TYPE_1_DID { Some(second_word) } else { None } }
    }

    /// From SMPTE's register of ST 291 identifiers.
    pub fn name(self) -> Option<&'static str> {
        Some(match (self.did, self.sdid.unwrap_or(0)) {
            (0x41, 0x01) => "payload identifier (ST 352)",
            (0x41, 0x05) => "AFD and bar data (ST 2016-3)",
            (0x41, 0x06) => "pan and scan (ST 2016-4)",
            (0x41, 0x07) => "SCTE 104 (ST 2010)",
            (0x41, 0x08) => "DVB/SCTE VBI (ST 2031)",
            (0x41, 0x09) => "SDI transport stream (ST 2056)",
            (0x41, 0x0A) => "stereoscopic packing (ST 2068)",
            (0x41, 0x0B) => "lip sync fingerprints (ST 2064)",
            (0x41, 0x0C) => "HDR metadata (ST 2108-1)",
            (0x41, 0x0D) => "HDR metadata (ST 2108-2)",
            (0x43, 0x01) => "inter-station control (BT.1685)",
            (0x43, 0x02) => "OP-47 subtitles (RDD 8)",
            (0x43, 0x03) => "OP-47 multipacket (RDD 8)",
            (0x43, 0x04) => "monitoring metadata (ARIB TR-B29)",
            (0x43, 0x05) => "camera metadata (RDD 18)",
            (0x44, 0x04 | 0x14) => "KLV metadata (RP 214)",
            (0x44, 0x44) => "UMID and program identifiers (RP 223)",
            (0x45, 0x01..=0x09) => "audio metadata (ST 2020)",
            (0x46, 0x01) => "two-frame marker (ST 2051)",
            (0x60, 0x60) => "timecode (ST 12-2)",
            (0x60, 0x61) => "high frame rate timecode (ST 12-3)",
            (0x60, 0x62) => "generic time label (ST 2103)",
            (0x61, 0x01) => "CEA-708 captions (ST 334)",
            (0x61, 0x02) => "CEA-608 captions (ST 334)",
            (0x62, 0x01) => "program description (RP 207)",
            (0x62, 0x02) => "data broadcast (ST 334)",
            (0x62, 0x03) => "VBI data (RP 208)",
            (0x64, 0x64 | 0x7F) => "timecode (RP 196)",
            (0x50..=0x5F | 0xC0..=0xCF, _) => "user application",
            (0x80, _) => "marked for deletion",
            (0x84, _) => "end marker",
            (0x88, _) => "start marker",
            (0xA0..=0xA7, _) => "3G audio (ST 299-2)",
            (0xE0..=0xE3, _) => "HD audio control (ST 299-1)",
            (0xE4..=0xE7, _) => "HD audio (ST 299-1)",
            (0xEC..=0xEF | 0xF8..=0xFF, _) => "SD audio (ST 272)",
            (0xF0, _) => "camera position (ST 315)",
            (0xF4, _) => "error detection (RP 165)",
            _ => return None,
        })
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.sdid {
            Some(sdid) => write!(out, "{:02x}/{sdid:02x}", self.did),
            None => write!(out, "{:02x}", self.did),
        }
    }
}

/// The first word of an Active Format Description. AR is set in a 16:9 frame.
///
/// ```text
/// |0| code (4) |AR|0|0|
/// ```
pub fn afd(bytes: &[u8]) -> Option<String> {
    let word = bytes.first()?;
    let code = word >> 3 & 0xF;
    let frame = if word & 0b100 != 0 { "16:9" } else { "4:3" };

    let picture = match code {
        0 => "undefined",
        2 => "16:9 at the top",
        3 => "14:9 at the top",
        4 => "wider than 16:9",
        8 => "full frame",
        9 => "4:3",
        10 => "16:9",
        11 => "14:9",
        13 => "4:3, 14:9 protected",
        14 => "16:9, 14:9 protected",
        15 => "16:9, 4:3 protected",
        _ => "reserved",
    };
    Some(format!("{code:04b} ({picture}) in a {frame} frame"))
}

/// An SCTE 104 message behind ST 2010's payload descriptor. One that spans packets gives the operations of its first.
///
/// ```text
/// | descriptor (8) | a single operation (16), or 0xFFFF for several | ...
/// ```
pub fn scte_104(bytes: &[u8]) -> Option<String> {
    const CONTINUES_EARLIER_PACKET: u8 = 0x02;
    const ALIVE_REQUEST: u16 = 0x0003;
    const MULTIPLE_OPERATIONS: u16 = 0xFFFF;

    let (descriptor, message) = bytes.split_first()?;
    if descriptor & CONTINUES_EARLIER_PACKET != 0 {
        return None;
    }

    match BE::read_u16(message.get(..2)?) {
        MULTIPLE_OPERATIONS => multiple_operations(message),
        ALIVE_REQUEST => Some("alive request".into()),
        id => Some(format!("single operation 0x{id:04X}")),
    }
}

/// ```text
/// | 0xFFFF | size, version, indices (64) | time type (8) | time | count (8) | each: id (16), length (16), data
/// ```
fn multiple_operations(message: &[u8]) -> Option<String> {
    /// For no time, UTC, VITC and GPI.
    const TIME_BYTES: [usize; 4] = [0, 6, 4, 2];

    let (&time_type, rest) = message.get(10..)?.split_first()?;
    let (&count, mut rest) = rest.get(*TIME_BYTES.get(usize::from(time_type))?..)?.split_first()?;

    let mut operations = Vec::new();
    for _ in 0..count {
        let Some(head) = rest.split_off(..4) else { break };
        let Some(data) = rest.split_off(..usize::from(BE::read_u16(&head[2..]))) else { break };
        operations.push(operation(BE::read_u16(head), data));
    }
    if operations.is_empty() { None } else { Some(operations.join("; ")) }
}

fn operation(id: u16, data: &[u8]) -> String {
    match (id, data.first_chunk()) {
        (0x0101, Some(request)) => splice_request(request),
        (0x0102, _) => "splice null".into(),
        (0x0104, _) => "time signal".into(),
        (0x010B, _) => "segmentation descriptor".into(),
        _ => format!("operation 0x{id:04X}"),
    }
}

/// ```text
/// | type (8) | event (32) | program (16) | pre-roll in ms (16) | break in tenths of a second (16) | ...
/// ```
fn splice_request(data: &[u8; 11]) -> String {
    let kind = match data[0] {
        1 => "start",
        2 => "start now",
        3 => "end",
        4 => "end now",
        5 => "cancel",
        _ => "of a reserved type",
    };
    let event = BE::read_u32(&data[1..]);
    let pre_roll = BE::read_u16(&data[7..]);
    let seconds = f64::from(BE::read_u16(&data[9..])) / 10.0;

    format!("splice {kind}, event {event}, pre-roll {pre_roll}ms, break {seconds}s")
}
