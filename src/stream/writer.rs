use super::{ELEMENT_RECORD, END_RECORD, MAX_FIELDS_BYTES, MAX_PAYLOAD_BYTES, Preamble, VERSION, fields};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::payload::ALIGNMENT;
use std::io::Write;

/// Payloads below this go out in one write with their header.
const GATHERED_BYTES: usize = 32 << 10;

/// Writes an element stream. It needs no buffering around it.
pub struct Writer<W> {
    sink: W,
    name: String,
    pending: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// `name` stands for `sink` in errors.
    pub fn new(sink: W, name: impl Into<String>) -> Self {
        Writer { sink, name: name.into(), pending: Vec::new() }
    }

    /// Writes one element, or refuses one that a reader would refuse.
    pub fn write(&mut self, element: &Element) -> Result<()> {
        let payloads = element.essences.iter().map(|essence| &essence.payload);
        let payload_bytes = payloads.clone().map(|payload| payload.len().next_multiple_of(ALIGNMENT)).sum();
        self.start_record(ELEMENT_RECORD, payload_bytes, |out| fields::write(element, out));
        if payload_bytes > MAX_PAYLOAD_BYTES || self.pending.len() > MAX_FIELDS_BYTES {
            return Err(unsupported!("{}: an element is over the limits of 512 MiB, or 1 MiB of header", self.name));
        }
        fields::parse(&self.pending[Preamble::BYTES..]).map_err(|error| error.at(&self.name))?;
        for payload in payloads {
            if payload.len() < GATHERED_BYTES {
                self.pending.extend_from_slice(payload);
            } else {
                self.send_pending()?;
                self.sink.write_all(payload).map_err(|cause| Error::io(&self.name, cause))?;
            }
            self.pending.resize(self.pending.len() + payload.len().wrapping_neg() % ALIGNMENT, 0);
        }
        self.send_pending()
    }

    /// Writes the end record, by which a reader knows that the stream was not cut.
    pub fn finish(mut self) -> Result<W> {
        self.start_record(END_RECORD, 0, |_| {});
        self.send_pending()?;
        self.sink.flush().map_err(|cause| Error::io(&self.name, cause))?;
        Ok(self.sink)
    }

    fn start_record(&mut self, record_type: u16, payload_bytes: usize, write_fields: impl FnOnce(&mut Vec<u8>)) {
        self.pending.clear();
        self.pending.resize(Preamble::BYTES, 0);
        write_fields(&mut self.pending);
        self.pending.resize(self.pending.len().next_multiple_of(ALIGNMENT), 0);
        let (preamble, fields) = self.pending.split_at_mut(Preamble::BYTES);
        Preamble {
            version: VERSION,
            record_type,
            fields_bytes: fields.len() as u32,
            payload_bytes: payload_bytes as u64,
            fields_checksum: crc32fast::hash(fields),
        }
        .write(preamble);
    }

    fn send_pending(&mut self) -> Result<()> {
        self.sink.write_all(&self.pending).map_err(|cause| Error::io(&self.name, cause))?;
        self.pending.clear();
        Ok(())
    }
}
