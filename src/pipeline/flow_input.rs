//! The element stream that a job reads.

use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::input::{Content, Input};
use crate::io::read_ahead::one_ahead;
use crate::io::stop;
use crate::stream::Reader;
use crate::user_notes::count;
use std::path::Path;

/// The whole elements of a stream. Damage is passed over, and is the error of [`FlowInput::finish`].
pub struct FlowInput {
    pub name: String,
    pub is_file: bool,
    reader: Box<dyn Iterator<Item = Result<Element>> + Send>,
    first_error: Option<Error>,
    errors: u64,
}

impl FlowInput {
    pub fn new(name: String, reader: impl Iterator<Item = Result<Element>> + Send + 'static) -> FlowInput {
        FlowInput { name, is_file: false, reader: Box::new(reader), first_error: None, errors: 0 }
    }

    pub fn open(path: &Path) -> Result<FlowInput> {
        FlowInput::of(Input::open(Some(path))?)
    }

    pub fn of(mut input: Input) -> Result<FlowInput> {
        let (name, is_file) = (input.name.clone(), input.size.is_some());
        match (input.content()?, input.link.take()) {
            (_, Some(link)) => Ok(FlowInput::new(name, link)),
            // What is not known may be a stream that was joined in the middle.
            (Content::Elements | Content::Other, _) => {
                let reader = Reader::with_fill(input, name.clone(), Input::fill_at_once);
                Ok(FlowInput { is_file, ..FlowInput::new(name, reader) })
            }
            (other, _) => Err(invalid!("{name}: expected an element stream, but {}", other.describe())),
        }
    }

    /// Reads the next element on a second thread while this one is worked on.
    pub fn ahead(self) -> FlowInput {
        FlowInput { reader: Box::new(one_ahead(self.reader)), ..self }
    }

    pub fn finish(self) -> Result<()> {
        match (self.first_error, self.errors) {
            (Some(Error::Invalid(first)), 2..) => {
                Err(invalid!("{first} (and {})", count(self.errors - 1, "later fault")))
            }
            (first, _) => first.map_or(Ok(()), Err),
        }
    }
}

impl Iterator for FlowInput {
    type Item = Element;

    fn next(&mut self) -> Option<Element> {
        loop {
            match self.reader.next().filter(|_| !stop::is_requested())? {
                Ok(element) => {
                    if element.live {
                        stop::catch_signals();
                    }
                    return Some(element);
                }
                Err(error) => {
                    self.errors += 1;
                    self.first_error.get_or_insert(error);
                }
            }
        }
    }
}
