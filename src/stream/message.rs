//! Records taken whole, for links that can't block in the middle of one and that don't copy payloads.

use super::fields::{self, Header};
use super::loans::{Borrowed, Loans};
use super::record::{self, ELEMENT_RECORD, END_RECORD, LOANS_RECORD, Preamble, damaged_payload, padded, padding};
use super::writer::{inline_payloads, write_header};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::payload::Payload;

pub const PREAMBLE_BYTES: usize = Preamble::BYTES;

pub enum Message {
    Element(Element),
    Loans(Loans),
    End,
    /// Of a later gccg.
    Unknown,
}

/// The bytes of an element, in parts that share its payloads. No part is empty.
pub fn of_element(element: &Element, loans: &Loans) -> Result<Vec<Payload>> {
    let mut header = Vec::new();
    write_header(element, loans, &mut header)?;

    let mut parts = vec![Payload::from(&header[..])];
    for payload in inline_payloads(element, loans) {
        parts.push(payload.clone());
        parts.push(padding(payload.len()).into());
    }
    parts.retain(|part| !part.is_empty());
    Ok(parts)
}

pub fn end() -> Payload {
    let mut bytes = Vec::new();
    record::write_end(&mut bytes);
    bytes[..].into()
}

fn preamble(bytes: &[u8]) -> Result<Preamble> {
    let Some(preamble) = Preamble::parse(bytes) else {
        return Err(invalid!("what came is not an element stream, or is damaged"));
    };
    preamble.check()?;
    Ok(preamble)
}

/// The length of the record that starts with these bytes.
pub fn length(start: &[u8]) -> Result<usize> {
    let preamble = preamble(start)?;
    Ok(PREAMBLE_BYTES + preamble.fields_len() + preamble.payloads_len())
}

/// Reads a record of that length. `borrowed` is what the record before it announced.
pub fn parse(record: &Payload, borrowed: &[Borrowed]) -> Result<Message> {
    let preamble = preamble(record)?;
    let fields = preamble.fields(&record[PREAMBLE_BYTES..])?;

    Ok(match preamble.record_type {
        ELEMENT_RECORD => {
            let payloads_start = PREAMBLE_BYTES + fields.len();
            Message::Element(with_payloads(fields::parse(fields)?, record, payloads_start, borrowed)?)
        }
        END_RECORD => Message::End,
        LOANS_RECORD => Message::Loans(Loans::parse(fields)),
        _ => Message::Unknown,
    })
}

fn with_payloads(header: Header, record: &Payload, mut at: usize, borrowed: &[Borrowed]) -> Result<Element> {
    let Header { mut element, claims } = header;

    for (index, (essence, claim)) in element.essences.iter_mut().zip(&claims).enumerate() {
        if let Some(borrowed) = Borrowed::find(borrowed, index) {
            essence.payload = borrowed.payload(claim)?;
            continue;
        }

        if at + claim.length > record.len() {
            return Err(damaged_payload());
        }
        essence.payload = record.part(at..at + claim.length);
        if essence.payload.checksum() != claim.checksum {
            return Err(damaged_payload());
        }
        at += padded(claim.length);
    }
    Ok(element)
}
