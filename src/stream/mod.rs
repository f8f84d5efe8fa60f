//! The element stream (`.gccg`), specified in `docs/stream-format.md`.
//!
//! ```
//! use gccg::{element::Element, stream::{Reader, Writer}, time::Rate};
//!
//! let mut writer = Writer::new(Vec::new(), "memory");
//! writer.write(&Element::new(Rate::hz(50), 0))?;
//! let bytes = writer.finish()?;
//! let elements: Vec<Element> = Reader::new(&bytes[..], "memory").collect::<Result<_, _>>()?;
//! assert_eq!(elements[0].rate, Rate::hz(50));
//! # Ok::<(), gccg::Error>(())
//! ```

mod fields;
pub(crate) mod loans;
pub(crate) mod message;
mod reader;
mod record;
mod writer;

pub use reader::Reader;
pub(crate) use record::{MAGIC, MAX_PAYLOAD_BYTES};
pub use writer::Writer;

use crate::element::Element;
use record::{Preamble, padded};

/// The elements of a stream with no regard to its checksums, which a fuzzer could never get right.
pub(crate) fn unchecked_elements(mut bytes: &[u8]) -> impl Iterator<Item = Element> {
    std::iter::from_fn(move || {
        let preamble = Preamble::parse_unchecked(bytes.split_off(..Preamble::BYTES)?.first_chunk()?);
        let fields::Header { mut element, claims } = fields::parse(bytes.split_off(..preamble.fields_len())?).ok()?;

        for (essence, claim) in element.essences.iter_mut().zip(claims) {
            let payload = bytes.split_off(..padded(claim.length))?;
            essence.payload = payload[..claim.length].into();
        }
        Some(element)
    })
}
