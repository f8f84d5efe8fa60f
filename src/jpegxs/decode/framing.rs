//! Finds the codestreams of a frame and the slices of a codestream, also when bytes are wrong or missing.

use crate::error::{Result, invalid};
use crate::jpegxs::header::{self, END_OF_CODESTREAM, Header, SLICE_HEADER_BYTES, SLICE_START, START_OF_CODESTREAM};
use crate::jpegxs::layout::Layout;
use byteorder::{BE, ByteOrder};
use memchr::memmem;

/// Every codestream starts with these two markers.
const SIGNATURE: [u8; 4] = [START_OF_CODESTREAM[0], START_OF_CODESTREAM[1], 0xFF, header::CAPABILITIES];
/// The boxes before a codestream are shorter than this. A codestream that starts later has a damaged one before it.
const MOST_BOX_BYTES: usize = 256;
/// Coded data can look like a marker by chance. A search gives up after this many more false ones than true ones.
const MOST_FALSE_MARKERS: usize = 64;

pub struct Codestream<'a> {
    pub header: Header,
    /// What follows the header.
    body: &'a [u8],
    /// It ends where its header says, so no bytes were lost from it.
    has_its_length: bool,
}

/// One item a field, of which at least one is there.
pub fn find_codestreams(frame: &[u8], fields: usize) -> Result<Vec<Option<Codestream<'_>>>> {
    let start = memmem::find(frame, &SIGNATURE)
        .ok_or_else(|| invalid!("these {} bytes hold no JPEG XS codestream", frame.len()))?;
    let bytes = &frame[start..];
    let first = Codestream::parse(bytes);

    // Only the bytes after the first codestream need searching, if its end is known.
    let first_length = first.as_ref().ok().filter(|first| first.has_its_length).map(|first| first.header.length);
    if fields == 1 {
        if first_length.is_some_and(|length| find_next(bytes, length).is_some()) {
            return Err(invalid!("a progressive JPEG XS frame holds two codestreams, as an interlaced one does"));
        }
        return Ok(vec![Some(first?)]);
    }

    match find_next(bytes, first_length.unwrap_or(SIGNATURE.len())) {
        Some((at, second)) => Ok(vec![Codestream::parse(&bytes[..at]).ok(), Some(second)]),
        None if start > MOST_BOX_BYTES => Ok(vec![None, Some(first?)]),
        None => Ok(vec![Some(first?), None]),
    }
}

fn find_next(bytes: &[u8], from: usize) -> Option<(usize, Codestream<'_>)> {
    let mut starts = memmem::find_iter(&bytes[from..], &SIGNATURE).take(MOST_FALSE_MARKERS);
    starts.find_map(|at| Some((from + at, Codestream::parse(&bytes[from + at..]).ok()?)))
}

impl<'a> Codestream<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Codestream<'a>> {
        let (header, header_bytes) = Header::parse(bytes)?;
        let stated_body = bytes.get(header_bytes..header.length).filter(|body| body.ends_with(&END_OF_CODESTREAM));
        Ok(Codestream {
            header,
            body: stated_body.unwrap_or(&bytes[header_bytes..]),
            has_its_length: stated_body.is_some(),
        })
    }

    /// The precincts of each slice, by the slice's number.
    pub fn find_slices(&self, layout: &Layout) -> Vec<Option<&'a [u8]>> {
        let finder = memmem::Finder::new(&SLICE_START);
        let mut slices = vec![None; layout.slices()];
        let mut rest = self.body;

        for _ in 0..2 * slices.len() + MOST_FALSE_MARKERS {
            let Some(start) = finder.find(rest) else { break };
            let Some(number) = rest.get(start + SLICE_START.len()..start + SLICE_HEADER_BYTES) else { break };
            let number = usize::from(BE::read_u16(number));
            rest = &rest[start + SLICE_HEADER_BYTES..];

            if slices.get(number) == Some(&None)
                && let Some(length) = self.slice_length(layout, number, rest)
            {
                slices[number] = rest.split_off(..length);
            }
        }
        slices
    }

    /// Steps over the precincts of a slice, which start at `bytes`.
    fn slice_length(&self, layout: &Layout, slice: usize, bytes: &[u8]) -> Option<usize> {
        let mut length = 0;
        for _ in 0..layout.precincts_of(slice).len() * layout.columns() {
            length += layout.precinct_header_bytes() + BE::read_u24(bytes.get(length..length + 3)?) as usize;
        }

        // A slice that lost bytes seems to end in the middle of a later one.
        let ends_at_marker = match *bytes.get(length..)? {
            [0xFF, marker, ..] => [header::SLICE, header::COMMENT, END_OF_CODESTREAM[1]].contains(&marker),
            [] | [0xFF] => true,
            _ => false,
        };
        let hides_next_slice = || memmem::find(&bytes[..length], &SLICE_START).is_some();
        if ends_at_marker || (self.has_its_length && !hides_next_slice()) { Some(length) } else { None }
    }
}
