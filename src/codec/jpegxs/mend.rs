//! Makes a whole codestream of one that lost bytes on its way, with slices of the picture before.
//!
//! Each slice is coded by itself (ISO/IEC 21122-1 annex A), so any decoder takes the result.

use super::{END, Header, SLICE};
use byteorder::{BE, ByteOrder};
use memchr::memmem;

/// The marker and length of a slice header. The slice's number follows in 16 bits.
const SLICE_START: [u8; 4] = [0xFF, SLICE, 0, 4];
const SLICE_HEADER_BYTES: usize = 6;
/// Coded data can look like a slice header. The search gives up after this many more than there are slices.
const MOST_FALSE_MARKERS: usize = 64;

/// Whether `bytes` are exactly one codestream, as far as its lengths and the numbers of its slices can tell.
pub fn is_whole(bytes: &[u8]) -> bool {
    let Some(header) = Header::parse(bytes) else { return false };
    if header.length > 0 {
        return header.length == bytes.len() && bytes.ends_with(&END);
    }

    let Some(mut edges) = header.slices(bytes) else { return false };
    edges.pop() == Some(bytes.len())
        && edges.iter().enumerate().all(|(number, &start)| number_of_slice(&bytes[start..]) == Some(number))
}

/// Whether the start of a codestream reaches past its header.
pub fn has_slice(start: &[u8]) -> bool {
    memmem::find(start, &SLICE_START).is_some()
}

/// `None` if the header of `damaged` is lost, or is not that of `earlier`, a whole codestream.
pub fn mend(damaged: &[u8], earlier: &[u8]) -> Option<Vec<u8>> {
    let header = Header::parse(earlier)?;
    let edges = header.slices(earlier)?;
    let head = &earlier[..header.first_slice?];

    let length = header.length_at..header.length_at + size_of::<u32>();
    let own_head = damaged.get(..head.len())?;
    if own_head[..length.start] != head[..length.start] || own_head[length.end..] != head[length.end..] {
        return None;
    }

    let mut slices: Vec<&[u8]> = edges.windows(2).map(|pair| &earlier[pair[0]..pair[1]]).collect();
    let count = slices.len();
    let body = &damaged[head.len()..];
    let mut next = 0;
    for start in memmem::find_iter(body, &SLICE_START).take(count + MOST_FALSE_MARKERS) {
        if let Some((number, slice)) = whole_slice(&body[start..], &header, count) {
            // The loss took the start of the next codestream too, and these slices are of that one.
            if number < next {
                break;
            }
            slices[number] = slice;
            next = number + 1;
        }
    }

    let mut mended = [head, &slices.concat()].concat();
    if header.length > 0 {
        let bytes = mended.len() as u32;
        BE::write_u32(&mut mended[length], bytes);
    }
    Some(mended)
}

/// The number and bytes of the slice that starts `bytes`, if it lost none: then its precincts lead exactly to the next
/// slice. The last of the `count` slices comes with the end marker.
fn whole_slice<'a>(bytes: &'a [u8], header: &Header, count: usize) -> Option<(usize, &'a [u8])> {
    let number = number_of_slice(bytes)?;
    let mut end = SLICE_HEADER_BYTES;
    while *bytes.get(end)? != 0xFF {
        end += header.precinct_bytes(&bytes[end..])?;
    }

    let rest = &bytes[end..];
    if number + 1 == count && rest.starts_with(&END) {
        Some((number, &bytes[..end + END.len()]))
    } else if number + 1 < count && number_of_slice(rest) == Some(number + 1) {
        Some((number, &bytes[..end]))
    } else {
        None
    }
}

fn number_of_slice(bytes: &[u8]) -> Option<usize> {
    let number = bytes.strip_prefix(&SLICE_START)?.first_chunk()?;
    Some(u16::from_be_bytes(*number).into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::jpegxs::START;
    use std::ops::Range;

    const HEAD_BYTES: usize = 36;

    /// A slice for each of `fills`, with one precinct that holds that many bytes of that value.
    fn codestream(fills: [u8; 3]) -> Vec<u8> {
        let picture_header = [0xFF, 0x12, 0, 26, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 2];
        let mut bytes = [&START[..], &picture_header, &[0; 12], &[0xFF, 0x13, 0, 4, 10, 0x11]].concat();
        for (number, fill) in (0..).zip(fills) {
            bytes.extend([0xFF, SLICE, 0, 4, 0, number, 0, 0, fill, 0, 0]);
            bytes.extend(vec![fill; fill.into()]);
        }
        bytes.extend(END);

        let length = bytes.len() as u32;
        BE::write_u32(&mut bytes[6..], length);
        bytes
    }

    #[test]
    fn only_the_slices_that_lost_bytes_are_taken_from_the_picture_before() {
        let earlier = codestream([10, 11, 12]);
        let without = |lost: Range<usize>| {
            let mut damaged = codestream([20, 21, 22]);
            damaged.drain(lost);
            mend(&damaged, &earlier)
        };

        assert_eq!(without(HEAD_BYTES + 45..HEAD_BYTES + 50), Some(codestream([20, 11, 22])));
        assert_eq!(without(HEAD_BYTES + 80..HEAD_BYTES + 98), Some(codestream([20, 21, 12])));
        assert_eq!(without(0..8), None);
    }
}
