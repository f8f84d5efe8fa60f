//! The bodies that gccg posts to a Registration API and to a Query API.

use super::Empty;
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
pub struct RegistrationRequest<'a> {
    pub r#type: &'static str,
    /// A resource of any kind, as the catalog has it in the registry's version.
    pub data: &'a Value,
}

#[derive(Serialize)]
pub struct SubscriptionRequest {
    pub resource_path: &'static str,
    pub params: Empty,
    pub persist: bool,
    pub max_update_rate_ms: u64,
    pub secure: bool,
}
