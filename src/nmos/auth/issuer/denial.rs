//! Requests and errors, as OAuth has them (RFC 6749 3.1 and 5.2).

use serde_json::{Value, json};
use std::collections::HashMap;

/// An error code, and why.
#[derive(Clone, Copy)]
pub struct Denial(pub &'static str, pub &'static str);

impl Denial {
    pub fn status(self) -> u16 {
        match self.0 {
            "invalid_client" => 401,
            "access_denied" => 403,
            "server_error" => 500,
            _ => 400,
        }
    }

    pub fn json(self) -> Value {
        json!({"error": self.0, "error_description": self.1})
    }

    pub fn unless(self, is_well: bool) -> Result<(), Denial> {
        is_well.then_some(()).ok_or(self)
    }
}

/// The parameters of a query or of a body. One that is empty is not there.
pub struct Form {
    values: HashMap<String, String>,
    has_repeats: bool,
}

impl Form {
    pub fn read(bytes: &[u8]) -> Form {
        let pairs: Vec<_> = form_urlencoded::parse(bytes).into_owned().filter(|(_, value)| !value.is_empty()).collect();
        let (count, values) = (pairs.len(), HashMap::from_iter(pairs));
        Form { has_repeats: values.len() < count, values }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn need(&self, name: &str) -> Result<&str, Denial> {
        self.get(name)
            .filter(|_| !self.has_repeats)
            .ok_or(Denial("invalid_request", "a parameter is missing, or is there twice"))
    }
}

/// Those that are `asked` for, which must all be `allowed`; by default, all of those.
pub fn scopes(asked: Option<&str>, allowed: &[String]) -> Result<Vec<String>, Denial> {
    let Some(asked) = asked else { return Ok(allowed.into()) };
    let is_allowed = asked.split_whitespace().all(|scope| allowed.iter().any(|own| own == scope));
    Denial("invalid_scope", "a scope is not allowed").unless(is_allowed)?;
    Ok(allowed.iter().filter(|own| asked.split_whitespace().any(|scope| scope == *own)).cloned().collect())
}
