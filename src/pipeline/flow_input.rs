//! The element stream that a job reads.

use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::input::{Elements, Input};
use crate::io::read_ahead::one_ahead;
use crate::io::stop;
use crate::user_notes::count;
use std::path::Path;

/// The whole elements of a stream. Damage is passed over, and is the error of [`FlowInput::finish`].
pub struct FlowInput {
    pub name: String,
    pub is_file: bool,
    elements: Elements,
    first_error: Option<Error>,
    later_errors: u64,
}

impl FlowInput {
    pub fn new(name: String, elements: impl Iterator<Item = Result<Element>> + Send + 'static) -> FlowInput {
        FlowInput { name, is_file: false, elements: Box::new(elements), first_error: None, later_errors: 0 }
    }

    pub fn open(path: &Path) -> Result<FlowInput> {
        FlowInput::of(Input::open_for_elements(path)?)
    }

    pub fn of(input: Input) -> Result<FlowInput> {
        let name = input.name.clone();
        let is_file = input.size.is_some();
        Ok(FlowInput { is_file, ..FlowInput::new(name, input.into_elements()?) })
    }

    /// Reads the next element on a second thread while this one is worked on.
    pub fn ahead(self) -> Result<FlowInput> {
        Ok(FlowInput { elements: Box::new(one_ahead(self.elements)?), ..self })
    }

    pub fn finish(self) -> Result<()> {
        match self.first_error {
            None => Ok(()),
            Some(Error::Invalid(first)) if self.later_errors > 0 => {
                Err(invalid!("{first} (and {})", count(self.later_errors, "later fault")))
            }
            Some(first) => Err(first),
        }
    }
}

impl Iterator for FlowInput {
    type Item = Element;

    fn next(&mut self) -> Option<Element> {
        loop {
            let item = self.elements.next()?;
            // A stream that is left in the middle seems cut, and that is no fault.
            if stop::is_requested() {
                return None;
            }

            match item {
                Ok(element) => {
                    if element.live {
                        stop::catch_signals();
                    }
                    return Some(element);
                }
                Err(_) if self.first_error.is_some() => self.later_errors += 1,
                Err(error) => self.first_error = Some(error),
            }
        }
    }
}
