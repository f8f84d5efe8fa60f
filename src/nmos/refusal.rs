//! Why a request is not carried out.

use serde_json::{Value, json};

#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    pub message: String,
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

    /// The error body of the NMOS APIs.
    pub fn json(&self) -> Value {
        json!({"code": self.status, "error": self.message, "debug": null})
    }
}

impl From<crate::Error> for Refusal {
    fn from(error: crate::Error) -> Refusal {
        refusal!(if matches!(error, crate::Error::Io { .. }) { 500 } else { 400 }, "{error}")
    }
}
