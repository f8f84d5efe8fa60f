//! Reads records as elements, and finds its way again after damage (`docs/stream-format.md`, "Damage").

use super::fields::{self, Header, PayloadClaim};
use super::loans::{Borrowed, Loans};
use super::record::{
    ELEMENT_RECORD, END_RECORD, LOANS_RECORD, MAGIC, MAX_FIELDS_BYTES, MAX_PAYLOAD_BYTES, Preamble, damaged_payload,
    padded, padding,
};
use crate::checksum::Checksum;
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::payload::{Buffer, Payload, out_of_memory};
use std::io::{self, Read};

/// Small enough that the checksum reads what was just copied from the cache.
const CHUNK_BYTES: usize = 128 << 10;
/// The least that is asked of the source at a time.
const LEAST_READ: usize = 16 << 10;
/// No record is so long, so a search that has gone this far is not in an element stream.
const LONGEST_SEARCH: u64 = (MAX_PAYLOAD_BYTES + 2 * MAX_FIELDS_BYTES) as u64;

/// A faster way to fill a whole buffer and sum it, which may decline and then takes nothing.
type FillAtOnce<R> = fn(&mut R, &mut [u8]) -> Option<Checksum>;

/// Fetches the memory that a loans record announces.
pub(crate) type Collect<'a> = dyn FnMut(Loans) -> Result<Vec<Borrowed>> + 'a;

/// Reads an element stream.
///
/// Damage is an [`Error::Invalid`] item, after which reading goes on at the next whole element, flagged as a
/// discontinuity. Any other error is the last item.
pub struct Reader<R> {
    source: R,
    name: String,
    /// Read from the source and not yet used, from `start` on.
    ahead: Vec<u8>,
    start: usize,
    /// The place in the stream of the next unused byte.
    offset: u64,
    longest_payload: usize,
    state: State,
    fill_at_once: FillAtOnce<R>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Starting,
    Flowing,
    AfterEnd,
    AfterDamage,
    Finished,
}

enum Record {
    Element(Element),
    Loans(Loans),
    End,
    Unknown,
}

fn read_some(source: &mut impl Read, name: &str, into: &mut [u8]) -> Result<usize> {
    loop {
        match source.read(into) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome.map_err(|cause| Error::io(name, cause)),
        }
    }
}

/// Where a record may start in `bytes`: at a magic, or else at an end that could be the first bytes of one.
fn possible_start(bytes: &[u8]) -> usize {
    memchr::memmem::find(bytes, MAGIC).unwrap_or(bytes.len().saturating_sub(MAGIC.len() - 1))
}

impl<R: Read> Reader<R> {
    /// `name` stands for `source` in errors.
    pub fn new(source: R, name: impl Into<String>) -> Self {
        Reader::with_fill(source, name.into(), |_, _| None)
    }

    pub(crate) fn with_fill(source: R, name: String, fill_at_once: FillAtOnce<R>) -> Self {
        Reader {
            source,
            name,
            ahead: Vec::new(),
            start: 0,
            offset: 0,
            longest_payload: 0,
            state: State::Starting,
            fill_at_once,
        }
    }

    /// Like [`Iterator::next`], for a stream whose writer may lend payloads.
    pub(crate) fn next_borrowing(&mut self, collect: &mut Collect) -> Option<Result<Element>> {
        if self.state == State::Finished {
            return None;
        }
        self.read_element(collect).transpose()
    }

    fn read_element(&mut self, collect: &mut Collect) -> Result<Option<Element>> {
        // Every way out but a whole element, or damage that can be passed, ends the stream.
        let mut state = std::mem::replace(&mut self.state, State::Finished);
        let mut announced = None;

        loop {
            let start = self.offset;
            let first_bytes = self.peek(MAGIC.len())?;
            if first_bytes.is_empty() {
                return self.check_end(state).map(|()| None);
            }
            let seems_foreign = state == State::Starting && !first_bytes.starts_with(MAGIC);

            match self.read_record(announced.take(), collect) {
                Ok(Record::Element(mut element)) => {
                    element.discontinuity |= matches!(state, State::AfterEnd | State::AfterDamage);
                    self.state = State::Flowing;
                    return Ok(Some(element));
                }
                Ok(Record::Loans(loans)) => announced = Some(loans),
                Ok(Record::End) => state = State::AfterEnd,
                Ok(Record::Unknown) => {}
                Err(Error::Invalid(cause)) => return Err(self.pass_damage(start, &cause, seems_foreign)?),
                Err(error) => return Err(error.at(format!("{}: byte {start}", self.name))),
            }
        }
    }

    /// Whether the stream may end in this state.
    fn check_end(&self, state: State) -> Result<()> {
        let name = &self.name;
        match state {
            State::Starting => Err(invalid!("{name}: it is empty; expected an element stream")),
            State::Flowing => Err(invalid!("{name}: byte {}: the stream is cut: it has no end record", self.offset)),
            State::AfterEnd | State::AfterDamage | State::Finished => Ok(()),
        }
    }

    /// Moves past the damaged record at `start`, and gives the error that tells of it.
    fn pass_damage(&mut self, start: u64, cause: &str, seems_foreign: bool) -> Result<Error> {
        if self.find_preamble()? {
            self.state = State::AfterDamage;
            return Ok(invalid!("{}: byte {start}: {cause}; reading on at byte {}", self.name, self.offset));
        }
        if seems_foreign {
            return Ok(invalid!("{}: not an element stream; gccg-ingest and gccg-pack make one", self.name));
        }
        Ok(invalid!("{}: byte {start}: {cause}", self.name))
    }

    /// Moves to the next sound preamble, if there is one.
    fn find_preamble(&mut self) -> Result<bool> {
        let limit = self.offset + LONGEST_SEARCH;
        while self.offset < limit {
            let bytes = self.peek(Preamble::BYTES)?;
            if Preamble::parse(bytes).is_some() {
                return Ok(true);
            }
            if bytes.len() < Preamble::BYTES {
                break;
            }
            let next = 1 + possible_start(&bytes[1..]);
            self.consume(next);
        }
        Ok(false)
    }

    fn read_record(&mut self, announced: Option<Loans>, collect: &mut Collect) -> Result<Record> {
        let preamble = self.read_preamble()?;
        let fields = preamble.fields(self.peek(preamble.fields_len())?)?;

        let record = match preamble.record_type {
            ELEMENT_RECORD => {
                // Whatever is wrong with a header, the next one may be sound.
                let header = fields::parse(fields).map_err(|error| invalid!("{error}"))?;
                self.consume(preamble.fields_len());
                let borrowed = announced.map_or(Ok(Vec::new()), collect)?;
                return self.read_payloads(header, preamble.payloads_len(), &borrowed).map(Record::Element);
            }
            LOANS_RECORD => Record::Loans(Loans::parse(fields)),
            END_RECORD => Record::End,
            _ => Record::Unknown,
        };
        self.skip(preamble.fields_len() + preamble.payloads_len())?;
        Ok(record)
    }

    fn read_preamble(&mut self) -> Result<Preamble> {
        let bytes = self.peek(Preamble::BYTES)?;
        if bytes.len() < Preamble::BYTES {
            return Err(invalid!("the stream is cut inside a header"));
        }
        let Some(preamble) = Preamble::parse(bytes) else {
            return Err(invalid!("no sound record starts here (a damaged header, or a start in mid-stream)"));
        };

        self.consume(Preamble::BYTES);
        preamble.check()?;
        Ok(preamble)
    }

    /// `room` is what the record has for them.
    fn read_payloads(&mut self, header: Header, room: usize, borrowed: &[Borrowed]) -> Result<Element> {
        let Header { mut element, claims } = header;

        let inline = claims.iter().enumerate().filter(|(index, _)| Borrowed::find(borrowed, *index).is_none());
        let needed: usize = inline.map(|(_, claim)| padded(claim.length)).sum();
        if needed > room {
            return Err(invalid!("an element's payloads are longer than its record"));
        }
        // A writer that was killed between the two records must not lend to the next writer's element.
        if needed < room && !borrowed.is_empty() {
            return Err(invalid!("payloads were lent for another element"));
        }

        for (index, (essence, claim)) in element.essences.iter_mut().zip(&claims).enumerate() {
            essence.payload = match Borrowed::find(borrowed, index) {
                Some(borrowed) => borrowed.payload(claim)?,
                None => self.read_payload(claim)?,
            };
        }
        self.skip(room - needed)?;
        Ok(element)
    }

    fn read_payload(&mut self, claim: &PayloadClaim) -> Result<Payload> {
        // What has been read ahead.
        let mut filled = claim.length.min(self.ahead.len() - self.start);
        let mut buffer = self.buffer_towards(claim, &self.ahead[self.start..][..filled])?;
        let mut checksum = Checksum::default();
        checksum.add(&buffer[..filled]);
        self.start += filled;

        // The rest, straight from the source.
        if let Some(rest) = (self.fill_at_once)(&mut self.source, &mut buffer[filled..]) {
            checksum.append(rest);
            filled = buffer.len();
        }
        while filled < claim.length {
            if filled == buffer.len() {
                buffer = self.buffer_towards(claim, &buffer)?;
            }
            let end = buffer.len().min(filled + CHUNK_BYTES);
            let read = read_some(&mut self.source, &self.name, &mut buffer[filled..end])?;
            if read == 0 {
                self.search_again(&buffer[..filled])?;
                return Err(invalid!("the stream is cut inside an element"));
            }
            checksum.add(&buffer[filled..filled + read]);
            filled += read;
        }

        if checksum.value() != claim.checksum {
            self.search_again(&buffer)?;
            return Err(damaged_payload());
        }
        self.offset += claim.length as u64;
        self.longest_payload = self.longest_payload.max(claim.length);
        self.skip(padding(claim.length).len())?;
        Ok(buffer.freeze_with_checksum(claim.checksum))
    }

    fn buffer_towards(&self, claim: &PayloadClaim, so_far: &[u8]) -> Result<Buffer> {
        Buffer::towards(claim.length, self.longest_payload, so_far).map_err(|cause| Error::io(&self.name, cause))
    }

    /// Puts back a damaged payload: where bytes went missing, the next records are inside it.
    fn search_again(&mut self, payload: &[u8]) -> Result<()> {
        let (passed, kept) = payload.split_at(possible_start(payload));
        self.ahead.try_reserve_exact(kept.len()).map_err(|_| Error::io(&self.name, out_of_memory(kept.len())))?;

        self.ahead.splice(..self.start, kept.iter().copied());
        self.start = 0;
        self.offset += passed.len() as u64;
        Ok(())
    }

    /// At least `count` unused bytes, or fewer at the end of the stream.
    fn peek(&mut self, count: usize) -> Result<&[u8]> {
        while self.ahead.len() - self.start < count {
            self.ahead.drain(..self.start);
            self.start = 0;

            let held = self.ahead.len();
            self.ahead.resize(count.max(held + LEAST_READ), 0);
            let read = read_some(&mut self.source, &self.name, &mut self.ahead[held..])?;
            self.ahead.truncate(held + read);
            if read == 0 {
                break;
            }
        }
        Ok(&self.ahead[self.start..])
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    fn skip(&mut self, mut count: usize) -> Result<()> {
        while count > 0 {
            let step = self.peek(1)?.len().min(count);
            if step == 0 {
                return Err(invalid!("the stream is cut inside a record"));
            }
            self.consume(step);
            count -= step;
        }
        Ok(())
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Element>;

    fn next(&mut self) -> Option<Result<Element>> {
        self.next_borrowing(&mut |_| Err(invalid!("an element's payload was lent to another program")))
    }
}
