//! The parameters of an OAuth request, from its query or its body (RFC 6749 3.1 to 3.3).

use super::denial::{Code, Denial};
use std::collections::HashMap;

/// A parameter that is empty is not there.
pub struct Form {
    values: HashMap<String, String>,
    has_repeats: bool,
}

impl Form {
    pub fn read(bytes: &[u8]) -> Form {
        let mut form = Form { values: HashMap::new(), has_repeats: false };
        for (name, value) in form_urlencoded::parse(bytes).into_owned() {
            if !value.is_empty() && form.values.insert(name, value).is_some() {
                form.has_repeats = true;
            }
        }
        form
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    /// Every request needs some parameter, so this is also where one that repeats any is refused.
    pub fn need(&self, name: &str) -> Result<&str, Denial> {
        match self.get(name) {
            Some(value) if !self.has_repeats => Ok(value),
            _ => Err(Code::InvalidRequest.because("a parameter is missing, or is there twice")),
        }
    }

    /// Those that it asks for, which must all be `allowed`; by default, all of those.
    pub fn scopes(&self, allowed: &[String]) -> Result<Vec<String>, Denial> {
        let Some(asked) = self.get("scope") else { return Ok(allowed.into()) };
        let asked: Vec<String> = asked.split_whitespace().map(String::from).collect();
        if !asked.iter().all(|scope| allowed.contains(scope)) {
            return Err(Code::InvalidScope.because("a scope is not allowed"));
        }
        Ok(allowed.iter().filter(|scope| asked.contains(scope)).cloned().collect())
    }
}
