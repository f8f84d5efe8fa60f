//! The frame of every record: a preamble, fields, and payloads (`docs/stream-format.md`, "Records").

use crate::error::{Error, Result, invalid, unsupported};
use crate::payload::ALIGNMENT;
use byteorder::{ByteOrder, LE};

/// The line ends and end-of-file mark show a transfer in text mode, as in PNG.
pub const MAGIC: &[u8; 8] = b"GCCG\r\n\x1a\n";
/// Raised only for a change that an older reader can't skip.
const VERSION: u16 = 1;

pub const ELEMENT_RECORD: u16 = 1;
pub const END_RECORD: u16 = 2;
/// Only between two processes that share memory.
pub const LOANS_RECORD: u16 = 3;

pub const MAX_FIELDS_BYTES: usize = 1 << 20;
pub const MAX_PAYLOAD_BYTES: usize = 512 << 20;

/// The room that a payload of this length takes in a record.
pub fn padded(length: usize) -> usize {
    length.next_multiple_of(ALIGNMENT)
}

/// The zeros that follow a payload of this length.
pub fn padding(length: usize) -> &'static [u8] {
    &[0; ALIGNMENT][..padded(length) - length]
}

pub fn damaged_payload() -> Error {
    invalid!("an element's payload is damaged (its checksum differs)")
}

/// The fixed start of every record. Numbers are little-endian.
///
/// ```text
///      0       1       2       3       4       5       6       7
///    +-------+-------+-------+-------+-------+-------+-------+-------+
///  0 |  'G'     'C'     'C'     'G'     CR      LF      SUB     LF   |
///    +---------------+---------------+-------------------------------+
///  8 |    version    |  record type  |        bytes of fields        |
///    +---------------+---------------+-------------------------------+
/// 16 |                       bytes of payloads                       |
///    +-------------------------------+-------------------------------+
/// 24 |    checksum of the fields     |   checksum of bytes 0 to 27   |
///    +-------------------------------+-------------------------------+
/// ```
pub struct Preamble {
    version: u16,
    pub record_type: u16,
    fields_bytes: u32,
    payload_bytes: u64,
    fields_checksum: u32,
}

impl Preamble {
    pub const BYTES: usize = 32;
    /// Those that its own checksum covers.
    const SUMMED_BYTES: usize = 28;

    fn write(&self, out: &mut [u8]) {
        out[..8].copy_from_slice(MAGIC);
        LE::write_u16(&mut out[8..], self.version);
        LE::write_u16(&mut out[10..], self.record_type);
        LE::write_u32(&mut out[12..], self.fields_bytes);
        LE::write_u64(&mut out[16..], self.payload_bytes);
        LE::write_u32(&mut out[24..], self.fields_checksum);

        let (summed, checksum) = out.split_at_mut(Self::SUMMED_BYTES);
        LE::write_u32(checksum, crc32fast::hash(summed));
    }

    /// `None` unless `bytes` start with a sound preamble.
    pub fn parse(bytes: &[u8]) -> Option<Preamble> {
        let bytes = bytes.first_chunk::<{ Self::BYTES }>()?;
        let (summed, checksum) = bytes.split_at(Self::SUMMED_BYTES);
        if !summed.starts_with(MAGIC) || crc32fast::hash(summed) != LE::read_u32(checksum) {
            return None;
        }
        Some(Preamble::parse_unchecked(bytes))
    }

    pub fn parse_unchecked(bytes: &[u8; Self::BYTES]) -> Preamble {
        Preamble {
            version: LE::read_u16(&bytes[8..]),
            record_type: LE::read_u16(&bytes[10..]),
            fields_bytes: LE::read_u32(&bytes[12..]),
            payload_bytes: LE::read_u64(&bytes[16..]),
            fields_checksum: LE::read_u32(&bytes[24..]),
        }
    }

    /// Whether this reader may take the record. The lengths can be trusted only after it.
    pub fn check(&self) -> Result<()> {
        if self.version != VERSION {
            return Err(unsupported!("format version {} needs a newer gccg (this one reads {VERSION})", self.version));
        }
        if self.fields_len() > MAX_FIELDS_BYTES || self.payload_bytes > MAX_PAYLOAD_BYTES as u64 {
            return Err(invalid!("a record claims more than the limits of 512 MiB, or 1 MiB of header"));
        }
        Ok(())
    }

    pub fn fields_len(&self) -> usize {
        self.fields_bytes as usize
    }

    pub fn payloads_len(&self) -> usize {
        self.payload_bytes as usize
    }

    /// The fields at the start of `bytes`, if they are whole.
    pub fn fields<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8]> {
        let Some(fields) = bytes.get(..self.fields_len()) else {
            return Err(invalid!("the stream is cut inside a header"));
        };
        if crc32fast::hash(fields) != self.fields_checksum {
            return Err(invalid!("a header is damaged (its checksum differs)"));
        }
        Ok(fields)
    }
}

/// Appends all of a record but its payloads. `out` must end on a multiple of the alignment, and does so again.
pub fn start_record(
    record_type: u16,
    payload_bytes: usize,
    out: &mut Vec<u8>,
    write_fields: impl FnOnce(&mut Vec<u8>),
) {
    let start = out.len();
    out.resize(start + Preamble::BYTES, 0);
    write_fields(out);
    out.resize(padded(out.len()), 0);

    let (room, fields) = out[start..].split_at_mut(Preamble::BYTES);
    let preamble = Preamble {
        version: VERSION,
        record_type,
        fields_bytes: fields.len() as u32,
        payload_bytes: payload_bytes as u64,
        fields_checksum: crc32fast::hash(fields),
    };
    preamble.write(room);
}

pub fn write_end(out: &mut Vec<u8>) {
    start_record(END_RECORD, 0, out, |_| {});
}
