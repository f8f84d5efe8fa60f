//! The request and the answer of `/bulk`.

use crate::nmos::refusal::ErrorBody;
use serde::Serialize;
use serde_json::Value;
use uuid::Uuid;

pub struct BulkEntry<'a> {
    pub id: Uuid,
    /// The body of a PATCH, which its port has yet to check.
    pub params: &'a Value,
}

impl BulkEntry<'_> {
    /// `None` unless every entry is sound.
    pub fn read_all(body: &Value) -> Option<Vec<BulkEntry<'_>>> {
        let entries = body.as_array()?.iter().map(|entry| {
            let params = entry.get("params").filter(|params| params.is_object())?;
            Some(BulkEntry { id: entry["id"].as_str()?.parse().ok()?, params })
        });
        entries.collect()
    }
}

/// What has become of one entry.
#[derive(Serialize)]
#[serde(untagged)]
pub enum BulkResult {
    Done {
        code: u16,
        id: String,
    },
    Refused {
        #[serde(flatten)]
        error: ErrorBody,
        id: String,
    },
}
