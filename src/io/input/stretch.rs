//! A large stretch of an input, such as a picture, that is converted straight from the page cache.

use super::bus_errors::page_bytes;
use super::mapped::Window;
use super::origin::Origin;
use super::{Input, shrank};
use crate::error::{Error, Result};
use crate::payload::{Buffer, Payload};
use std::sync::Arc;

/// Fewer bytes are copied in less time than they are mapped.
const MAPPED_FROM: usize = 1 << 20;

/// The file may be cut while its bytes are mapped, so they can be had only through [`Stretch::convert`].
pub struct Stretch {
    bytes: Payload,
    mapping: Option<Mapping>,
}

struct Mapping {
    /// The stretch, and on to the first byte of the next page.
    window: Arc<Window>,
    input_name: String,
}

impl Stretch {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// What `convert` makes of the bytes, in memory of its own. They may be unaligned.
    pub fn convert(self, convert: impl FnOnce(Payload) -> Result<Payload>) -> Result<Payload> {
        let mut converted = convert(self.bytes)?;
        let Some(Mapping { window, input_name }) = self.mapping else { return Ok(converted) };

        let mapped: &[u8] = (*window).as_ref();
        if mapped.as_ptr_range().contains(&converted.as_ptr()) {
            converted = converted.copied();
        }
        if !window.reaches(mapped.len() - 1) {
            return Err(Error::io(input_name, shrank()));
        }
        Ok(converted)
    }
}

impl Input {
    /// The next `count` bytes, or fewer at the end of the input.
    pub fn take_stretch(&mut self, count: usize) -> Result<Stretch> {
        if let Some(window) = self.map_stretch(count) {
            let bytes = Payload::foreign(window.clone(), count);
            return Ok(Stretch { bytes, mapping: Some(Mapping { window, input_name: self.name.clone() }) });
        }

        let mut buffer = Buffer::try_dirty(count).map_err(|cause| Error::io(&self.name, cause))?;
        let read = self.fill(&mut buffer)?;
        let bytes = if read == count { buffer.freeze() } else { buffer[..read].into() };
        Ok(Stretch { bytes, mapping: None })
    }

    /// `None` if it took nothing.
    fn map_stretch(&mut self, count: usize) -> Option<Arc<Window>> {
        let Origin::File(plain) = &mut self.origin else { return None };
        let position = plain.first + self.offset;
        let probe = (position + count as u64).next_multiple_of(page_bytes() as u64);
        if count < MAPPED_FROM || probe >= plain.len || self.mapping.is_some() || self.failure.is_some() {
            return None;
        }

        let window = Window::open(&plain.file, position, (probe + 1 - position) as usize)?;
        window.map_pages(0..count);
        plain.seek(self.offset + count as u64).ok()?;
        self.offset += count as u64;
        self.start = self.end;
        Some(window.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    const COUNT: usize = MAPPED_FROM + 100;

    fn three_stretches() -> (tempfile::NamedTempFile, Input) {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        (1..=3).for_each(|byte| file.write_all(&vec![byte; COUNT]).unwrap());
        let input = Input::open(Some(file.path())).unwrap();
        (file, input)
    }

    #[test]
    fn what_comes_of_a_stretch_outlives_its_file() {
        let (file, mut input) = three_stretches();
        let stretches = [(); 4].map(|()| input.take_stretch(COUNT).unwrap());
        assert!(stretches[1].mapping.is_some() && stretches[3].len() == 0);

        let payloads = stretches.map(|stretch| stretch.convert(Ok).unwrap());
        file.as_file().set_len(0).unwrap();
        assert!((1..=3).zip(payloads).all(|(byte, payload)| *payload == *vec![byte; COUNT]));
    }

    #[test]
    fn a_cut_in_a_stretch_is_an_error_even_in_its_last_page() {
        for cut in [0, COUNT as u64 - 1] {
            let (file, mut input) = three_stretches();
            let stretch = input.take_stretch(COUNT).unwrap();
            file.as_file().set_len(cut).unwrap();
            assert!(stretch.convert(Ok).unwrap_err().to_string().contains("shrank"), "cut at {cut}");
        }
    }
}
