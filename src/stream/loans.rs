//! The loans record, which says that payloads of the next element lie in shared memory and not in the stream.
//!
//! The memory itself comes by another way: see `io::link`.

use super::fields::PayloadClaim;
use super::record::{LOANS_RECORD, start_record};
use crate::error::{Result, invalid};
use crate::payload::{ALIGNMENT, Payload};
use crate::shared_memory::Segment;
use byteorder::{LE, ReadBytesExt};
use std::sync::Arc;

/// In an element's header, the checksum of a lent payload that nobody has summed yet.
pub const UNKNOWN_CHECKSUM: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Loan {
    pub essence: usize,
    /// Of the payload, within its segment.
    pub start: usize,
}

/// ```text
/// | count (32) | essence (32) | start (32) | ... for each loan | ticket (64) |
/// ```
#[derive(Debug, Default, PartialEq)]
pub struct Loans {
    pub list: Vec<Loan>,
    /// In a pipe, it names the message that brings the memory. On `shm://` that is this record itself.
    pub ticket: u64,
}

impl Loans {
    pub fn covers(&self, essence: usize) -> bool {
        self.list.iter().any(|loan| loan.essence == essence)
    }

    /// Appends the record, if anything is lent.
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        if self.list.is_empty() {
            return;
        }
        start_record(LOANS_RECORD, 0, out, |out| {
            out.extend((self.list.len() as u32).to_le_bytes());
            for loan in &self.list {
                out.extend((loan.essence as u32).to_le_bytes());
                out.extend((loan.start as u32).to_le_bytes());
            }
            out.extend(self.ticket.to_le_bytes());
        });
    }

    pub(super) fn parse(mut fields: &[u8]) -> Loans {
        let count = fields.read_u32::<LE>().unwrap_or(0) as usize;
        let mut list = Vec::new();
        while list.len() < count
            && let Ok(essence) = fields.read_u32::<LE>()
            && let Ok(start) = fields.read_u32::<LE>()
        {
            list.push(Loan { essence: essence as usize, start: start as usize });
        }
        Loans { list, ticket: fields.read_u64::<LE>().unwrap_or(0) }
    }
}

/// A loan whose memory has come.
pub struct Borrowed {
    pub loan: Loan,
    pub segment: Arc<Segment>,
    /// Dropping the last clone gives the loan back.
    pub receipt: Arc<dyn Send + Sync>,
}

impl Borrowed {
    pub(super) fn find(all: &[Borrowed], essence: usize) -> Option<&Borrowed> {
        all.iter().find(|borrowed| borrowed.loan.essence == essence)
    }

    /// The bytes never left memory, so they are not summed again. Their checksum goes on with them, and is compared
    /// by the next reader that gets them as bytes.
    pub(super) fn payload(&self, claim: &PayloadClaim) -> Result<Payload> {
        let range = self.loan.start..self.loan.start + claim.length;
        if range.end > self.segment.len() || !range.start.is_multiple_of(ALIGNMENT) {
            return Err(invalid!("a payload lies outside its shared memory"));
        }

        let checksum = if claim.checksum == UNKNOWN_CHECKSUM { None } else { Some(claim.checksum) };
        Ok(Payload::lent(self.segment.clone(), range, self.receipt.clone(), checksum))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_with_no_room_for_a_ticket_or_a_false_count_is_read_as_far_as_it_goes() {
        let fields = [2, 0, 0, 0, 1, 0, 0, 0, 64, 0, 0, 0, 9, 9];
        assert_eq!(Loans::parse(&fields), Loans { list: vec![Loan { essence: 1, start: 64 }], ticket: 0 });
    }
}
