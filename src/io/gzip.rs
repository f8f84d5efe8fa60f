//! Reads what gzip reads: several members, and zeros after them, as a tape or a block device pads a file.

use flate2::bufread::GzDecoder;
use std::io::{BufRead, Read, Result};

pub struct Members<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Members<R> {
    pub fn new(packed: R) -> Members<R> {
        Members(Some(GzDecoder::new(packed)))
    }
}

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, into: &mut [u8]) -> Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !into.is_empty()) {
            if let count @ 1.. = member.read(into)? {
                return Ok(count);
            }
            let rest = member.get_mut().fill_buf()?;
            match (rest.is_empty(), rest.iter().take_while(|&&byte| byte == 0).count()) {
                (true, _) => self.0 = None,
                (_, 0) => self.0 = self.0.take().map(|member| GzDecoder::new(member.into_inner())),
                (_, zeros) => member.get_mut().consume(zeros),
            }
        }
        Ok(0)
    }
}
