//! Failures as C sees them: a status, and the words that `GccgLastError` gives.

use super::types::Status;
use crate::error::Error;
use crate::text::one_line;
use std::cell::RefCell;
use std::ffi::{CString, c_char};

thread_local!(static LAST_ERROR: RefCell<CString> = RefCell::default());

#[derive(Clone)]
pub struct Failure {
    status: Status,
    text: String,
}

impl Failure {
    pub fn new(status: Status, text: impl Into<String>) -> Failure {
        Failure { status, text: text.into() }
    }

    /// Makes it this thread's last error.
    pub fn report(self) -> Status {
        LAST_ERROR.set(CString::new(one_line(&self.text)).unwrap_or_default());
        self.status
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        let status = if matches!(error, Error::Invalid(_)) { Status::InvalidParameter } else { Status::Error };
        Failure::new(status, error.to_string())
    }
}

/// It stays valid until this thread's next failure.
pub fn last_error() -> *const c_char {
    LAST_ERROR.with_borrow(|text| text.as_ptr())
}
