//! The `caps` of a Receiver (BCP-004-01).

use crate::descriptions::json::Sparse;
use serde::Serialize;
use serde_json::{Map, Value, json};

/// Constraints by their URNs. It is open, since a configuration may name any in AMWA's register.
pub type ConstraintSet = Map<String, Value>;

/// All but their version.
#[derive(Serialize)]
pub struct Capabilities<'a> {
    pub media_types: Vec<&'a str>,
    pub constraint_sets: Vec<ConstraintSet>,
}

/// The constraints that gccg itself puts in a set. Those that are `None` are left out of it.
#[derive(Default, Serialize)]
pub struct OwnConstraints<'a> {
    #[serde(rename = "urn:x-nmos:cap:format:media_type")]
    pub media_type: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:frame_width")]
    pub frame_width: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:frame_height")]
    pub frame_height: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:component_depth")]
    pub component_depth: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:profile")]
    pub profile: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:level")]
    pub level: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:sublevel")]
    pub sublevel: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:transport:packet_transmission_mode")]
    pub packet_transmission_mode: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:transport:parameter_sets_flow_mode")]
    pub parameter_sets_flow_mode: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:transport:parameter_sets_transport_mode")]
    pub parameter_sets_transport_mode: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:transport:bit_rate")]
    pub bit_rate: Option<Constraint<'a>>,
    #[serde(rename = "urn:x-nmos:cap:format:channel_count")]
    pub channel_count: Option<Constraint<'a>>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Constraint<'a> {
    Names { r#enum: &'a [&'a str] },
    Numbers { r#enum: &'a [u32] },
    Range { minimum: u32, maximum: u32 },
    Any {},
}

impl OwnConstraints<'_> {
    pub fn to_set(&self) -> ConstraintSet {
        match json!(Sparse(self)) {
            Value::Object(set) => set,
            _ => ConstraintSet::new(),
        }
    }
}
