//! Errors, as OAuth has them (RFC 6749 4.1.2.1 and 5.2, RFC 7009 2.2.1, RFC 7591 3.2.2).

use serde::Serialize;
use serde_json::{Value, json};
use std::time::Duration;

/// The value of `error`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    AccessDenied,
    InvalidClient,
    InvalidClientMetadata,
    InvalidGrant,
    InvalidRedirectUri,
    InvalidRequest,
    InvalidScope,
    ServerError,
    TemporarilyUnavailable,
    UnauthorizedClient,
    UnsupportedGrantType,
    UnsupportedResponseType,
    UnsupportedTokenType,
}

impl Code {
    pub const fn because(self, why: &'static str) -> Denial {
        Denial { code: self, why, retry_after: None }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Denial {
    #[serde(rename = "error")]
    pub code: Code,
    #[serde(rename = "error_description")]
    pub why: &'static str,
    /// In seconds, for the header Retry-After.
    #[serde(skip)]
    pub retry_after: Option<u64>,
}

impl Denial {
    pub fn too_many_failures(wait: Duration) -> Denial {
        let denial = Code::TemporarilyUnavailable.because("too many sign-ins have failed; wait a few seconds");
        Denial { retry_after: Some(wait.as_secs_f64().ceil() as u64), ..denial }
    }

    pub fn status(self) -> u16 {
        match self.code {
            Code::InvalidClient => 401,
            Code::AccessDenied => 403,
            Code::TemporarilyUnavailable => 429,
            Code::ServerError => 500,
            _ => 400,
        }
    }

    pub fn json(self) -> Value {
        json!(self)
    }

    /// The same as the parameters of a redirect.
    pub fn parameters(self) -> Vec<(&'static str, String)> {
        let code = json!(self.code).as_str().unwrap_or_default().to_string();
        vec![("error", code), ("error_description", self.why.into())]
    }
}
