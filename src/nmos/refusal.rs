//! Why a request is not carried out.

use serde::Serialize;
use serde_json::{Value, json};

#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    pub message: String,
}

/// The error body of the NMOS APIs.
#[derive(Serialize)]
struct ErrorBody<'a> {
    code: u16,
    error: &'a str,
    debug: Option<&'a str>,
}

pub type Outcome<T> = Result<T, Refusal>;

macro_rules! refusal {
    ($status:expr, $($text:tt)*) => { $crate::nmos::refusal::Refusal { status: $status, message: format!($($text)*) } };
}
pub(crate) use refusal;

impl Refusal {
    pub fn not_found() -> Refusal {
        refusal!(404, "there is no such resource")
    }

    pub fn json(&self) -> Value {
        json!(ErrorBody { code: self.status, error: &self.message, debug: None })
    }
}

impl From<crate::Error> for Refusal {
    fn from(error: crate::Error) -> Refusal {
        match error {
            crate::Error::Io { .. } => refusal!(500, "{error}"),
            _ => refusal!(400, "{error}"),
        }
    }
}
