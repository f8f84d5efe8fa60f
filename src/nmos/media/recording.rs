//! A receiver's file. Streams that are joined end to end are a stream, so each activation adds to it.
//!
//! A node that was killed leaves no end record, and perhaps half an element. A reader would take what is added next
//! for the rest of that element, so the half is cut off.

use crate::error::{Error, Result};
use crate::stream::message::{self, PREAMBLE_BYTES};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// How the file ended before this activation.
#[derive(Debug, PartialEq)]
pub enum Past {
    /// It was empty, or had an end record, after which a reader flags the join by itself.
    Whole,
    /// The next element must be flagged as a discontinuity.
    Unfinished { bytes_cut_off: u64 },
}

pub fn open(path: &Path) -> Result<(File, Past)> {
    let failed = |cause| Error::io(path.display().to_string(), cause);
    let file = File::options().append(true).create(true).open(path).map_err(failed)?;

    // A named pipe or a device has no past.
    let metadata = file.metadata().map_err(failed)?;
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok((file, Past::Whole));
    }
    let Ok(Some(sound_bytes)) = File::open(path).and_then(|earlier| unfinished_at(&earlier, metadata.len())) else {
        return Ok((file, Past::Whole));
    };
    if sound_bytes < metadata.len() {
        file.set_len(sound_bytes).map_err(failed)?;
    }
    Ok((file, Past::Unfinished { bytes_cut_off: metadata.len() - sound_bytes }))
}

/// Where the whole records of a stream end, unless the last of them is an end record.
fn unfinished_at(file: &File, size: u64) -> io::Result<Option<u64>> {
    let end_record = message::end();
    if let Some(start) = size.checked_sub(end_record.len() as u64) {
        let mut last = vec![0; end_record.len()];
        file.read_exact_at(&mut last, start)?;
        if last == end_record[..] {
            return Ok(None);
        }
    }

    let mut start = 0;
    let mut preamble = [0; PREAMBLE_BYTES];
    while start + PREAMBLE_BYTES as u64 <= size {
        file.read_exact_at(&mut preamble, start)?;
        match message::length(&preamble) {
            Ok(length) if start + length as u64 <= size => start += length as u64,
            Ok(_) => return Ok(Some(start)),
            // This is damage of another kind, or no stream at all, and is not ours to remove.
            Err(_) => return Ok(Some(size)),
        }
    }
    Ok(Some(if start == 0 { size } else { start }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::Element;
    use crate::stream::Writer;
    use crate::time::Rate;

    fn stream(elements: i64) -> Vec<u8> {
        let mut writer = Writer::new(Vec::new(), "test");
        (0..elements).for_each(|time| writer.write(&Element::new(Rate::hz(50), time)).unwrap());
        writer.finish().unwrap()
    }

    fn reopened(bytes: &[u8]) -> (Past, usize) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), bytes).unwrap();
        let (_, past) = open(file.path()).unwrap();
        (past, std::fs::read(file.path()).unwrap().len())
    }

    #[test]
    fn only_half_a_record_is_ever_cut_off() {
        let whole = stream(3);
        let two_elements = stream(2).len() - message::end().len();
        assert_eq!(reopened(&whole), (Past::Whole, whole.len()));

        for extra in [0, 5, 40] {
            let past = Past::Unfinished { bytes_cut_off: extra as u64 };
            assert_eq!(reopened(&whole[..two_elements + extra]), (past, two_elements));
        }
        for length in [9, 999] {
            assert_eq!(reopened(&vec![b'x'; length]), (Past::Unfinished { bytes_cut_off: 0 }, length));
        }
    }
}
