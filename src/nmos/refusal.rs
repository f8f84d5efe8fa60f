//! Why a request is not carried out.

use serde::Serialize;

#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    pub message: String,
}

/// The error body of the NMOS APIs.
#[derive(Serialize)]
pub struct ErrorBody {
    code: u16,
    error: String,
    debug: Option<String>,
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

    pub fn body(&self) -> ErrorBody {
        ErrorBody { code: self.status, error: self.message.clone(), debug: None }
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
