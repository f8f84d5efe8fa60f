//! Writes elements as records.

use super::fields;
use super::loans::Loans;
use super::record::{self, ELEMENT_RECORD, MAX_FIELDS_BYTES, MAX_PAYLOAD_BYTES, Preamble, padded, padding};
use crate::element::Element;
use crate::error::{Error, Result, unsupported};
use crate::essence::MAX_ESSENCES;
use crate::payload::Payload;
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
        self.write_lending(element, &Loans::default())
    }

    /// Like [`Writer::write`], but leaves out the payloads that `loans` has.
    pub(crate) fn write_lending(&mut self, element: &Element, loans: &Loans) -> Result<()> {
        self.pending.clear();
        write_header(element, loans, &mut self.pending).map_err(|error| error.at(&self.name))?;

        for payload in inline_payloads(element, loans) {
            if payload.len() < GATHERED_BYTES {
                self.pending.extend_from_slice(payload);
            } else {
                self.send_pending()?;
                self.sink.write_all(payload).map_err(|cause| Error::io(&self.name, cause))?;
            }
            self.pending.extend_from_slice(padding(payload.len()));
        }
        self.send_pending()
    }

    /// Writes the end record, by which a reader knows that the stream was not cut.
    pub fn finish(mut self) -> Result<W> {
        self.pending.clear();
        record::write_end(&mut self.pending);
        self.send_pending()?;
        self.sink.flush().map_err(|cause| Error::io(&self.name, cause))?;
        Ok(self.sink)
    }

    fn send_pending(&mut self) -> Result<()> {
        self.sink.write_all(&self.pending).map_err(|cause| Error::io(&self.name, cause))?;
        self.pending.clear();
        Ok(())
    }
}

/// The payloads that travel in an element's record.
pub fn inline_payloads<'a>(element: &'a Element, loans: &'a Loans) -> impl Iterator<Item = &'a Payload> {
    let essences = element.essences.iter().enumerate();
    essences.filter(|(index, _)| !loans.covers(*index)).map(|(_, essence)| &essence.payload)
}

/// Appends all that comes before an element's payloads.
pub fn write_header(element: &Element, loans: &Loans, out: &mut Vec<u8>) -> Result<()> {
    if element.essences.len() > MAX_ESSENCES {
        return Err(unsupported!("{} essences are over the limit of {MAX_ESSENCES}", element.essences.len()));
    }
    loans.write(out);

    let start = out.len();
    let inline_bytes = inline_payloads(element, loans).map(|payload| padded(payload.len())).sum();
    record::start_record(ELEMENT_RECORD, inline_bytes, out, |out| fields::write(element, loans, out));

    // Lent payloads count too: what passes through a pipe must also fit in a file.
    let all_bytes: usize = element.essences.iter().map(|essence| padded(essence.payload.len())).sum();
    if all_bytes > MAX_PAYLOAD_BYTES || out.len() - start > MAX_FIELDS_BYTES {
        return Err(unsupported!("an element is over the limits of 512 MiB, or 1 MiB of header"));
    }

    // The reader's own checks say what a header may hold.
    fields::parse(&out[start + Preamble::BYTES..])?;
    Ok(())
}
