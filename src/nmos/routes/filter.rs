//! The basic queries of IS-04 (APIs: Query Parameters).

use crate::nmos::refusal::{Outcome, refusal};
use serde_json::Value;

const MOST_PARAMETERS: usize = 32;
const DOWNGRADE: &str = "query.downgrade";

/// One `path=value` of a query.
struct Term {
    /// Keys with dots between them. A key may have dots of its own, as tag names do.
    path: String,
    wanted: String,
}

impl Term {
    /// `path` is what is left of the term's own, below `json`.
    fn is_met_by(&self, json: &Value, path: &str) -> bool {
        match json {
            Value::Array(list) => list.iter().any(|one| self.is_met_by(one, path)),
            Value::Object(keys) => keys.iter().any(|(key, value)| match path.strip_prefix(key.as_str()) {
                Some("") => self.is_met_by(value, ""),
                Some(rest) => rest.strip_prefix('.').is_some_and(|rest| self.is_met_by(value, rest)),
                None => false,
            }),
            _ if !path.is_empty() => false,
            Value::String(text) if self.path.starts_with("tags.") => text.to_lowercase() == self.wanted.to_lowercase(),
            Value::String(text) => *text == self.wanted,
            other => self.wanted.parse().is_ok_and(|wanted: Value| wanted == *other),
        }
    }
}

pub struct Filter(Vec<Term>);

impl Filter {
    pub fn new(query: &[(String, String)]) -> Outcome<Filter> {
        if query.iter().any(|(key, _)| key.starts_with("query.") && key != DOWNGRADE) {
            return Err(refusal!(501, "only basic queries are supported"));
        }
        // Every resource is there in every version, so a downgrade changes nothing.
        let is_bad_downgrade = |(key, value): &(String, String)| key == DOWNGRADE && !value.starts_with("v1.");
        if query.len() > MOST_PARAMETERS || query.iter().any(is_bad_downgrade) {
            return Err(refusal!(
                400,
                "a query has at most {MOST_PARAMETERS} parameters, and downgrades only within v1"
            ));
        }

        let terms = query.iter().filter(|(key, _)| key != DOWNGRADE && !key.starts_with("paging."));
        Ok(Filter(terms.cloned().map(|(path, wanted)| Term { path, wanted }).collect()))
    }

    pub fn passes(&self, json: &Value) -> bool {
        self.0.iter().all(|term| term.is_met_by(json, &term.path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_goes_through_lists_and_dotted_keys_and_only_tags_ignore_case() {
        let sender = serde_json::json!({"label": "Cam", "tags": {"x/v1.0": ["A"]}, "subscription": {"active": true}});
        let passes = |path: &str, wanted: &str| Filter::new(&[(path.into(), wanted.into())]).unwrap().passes(&sender);
        assert!(passes("tags.x/v1.0", "a") && passes("subscription.active", "true") && passes("label", "Cam"));
        assert!(!passes("label", "cam") && !passes("tags.x/v1", "A") && !passes("label.more", "Cam"));
    }
}
