//! The resources of IS-04 v1.3, but for the `id` and the `version` that the catalog adds.
//!
//! Each `of_essence` is a `Value`, since its keys differ with the format. `descriptions::nmos` makes them.

use super::capabilities::Capabilities;
use super::{Empty, Tags};
use crate::nmos::host::Neighbour;
use serde::Serialize;
use serde_json::Value;

/// What every resource has.
#[derive(Serialize)]
pub struct Core {
    pub label: String,
    pub description: String,
    pub tags: Tags,
}

#[derive(Serialize)]
pub struct NodeResource<'a> {
    #[serde(flatten)]
    pub core: Core,
    pub href: String,
    pub api: Api<'a>,
    pub caps: Empty,
    pub services: [(); 0],
    pub clocks: [Clock; 1],
    pub interfaces: Vec<Interface<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hostname: Option<String>,
}

#[derive(Serialize)]
pub struct Api<'a> {
    pub versions: [&'a str; 2],
    pub endpoints: [Endpoint<'a>; 1],
}

#[derive(Serialize)]
pub struct Endpoint<'a> {
    pub host: &'a str,
    pub port: u16,
    pub protocol: &'a str,
    pub authorization: bool,
}

#[derive(Serialize)]
#[serde(tag = "ref_type", rename_all = "lowercase")]
pub enum Clock {
    Internal { name: &'static str },
    Ptp { name: &'static str, version: &'static str, gmid: String, traceable: bool, locked: bool },
}

#[derive(PartialEq, Serialize)]
pub struct Interface<'a> {
    pub name: &'a str,
    pub chassis_id: Option<&'a String>,
    pub port_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attached_network_device: Option<&'a Neighbour>,
}

#[derive(Serialize)]
pub struct DeviceResource {
    #[serde(flatten)]
    pub core: Core,
    pub r#type: &'static str,
    pub node_id: String,
    pub senders: Vec<String>,
    pub receivers: Vec<String>,
    pub controls: Vec<Control>,
}

#[derive(Serialize)]
pub struct Control {
    pub r#type: String,
    pub href: String,
    pub authorization: bool,
}

/// What a port's own resource, its Source and its Flow all start with.
#[derive(Serialize)]
pub struct PortCore {
    #[serde(flatten)]
    pub core: Core,
    pub device_id: String,
}

/// What a Sender and a Receiver both have.
#[derive(Serialize)]
pub struct PortResource<'a> {
    #[serde(flatten)]
    pub core: PortCore,
    pub transport: &'static str,
    pub interface_bindings: Vec<&'a str>,
    pub subscription: Subscription,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Subscription {
    OfSender { receiver_id: Option<String>, active: bool },
    OfReceiver { sender_id: Option<String>, active: bool },
}

#[derive(Serialize)]
pub struct ReceiverResource<'a> {
    #[serde(flatten)]
    pub port: PortResource<'a>,
    pub format: String,
    pub caps: ReceiverCaps<'a>,
}

#[derive(Serialize)]
pub struct ReceiverCaps<'a> {
    #[serde(flatten)]
    pub capabilities: Capabilities<'a>,
    pub version: String,
}

#[derive(Serialize)]
pub struct SenderResource<'a> {
    #[serde(flatten)]
    pub port: PortResource<'a>,
    pub flow_id: String,
    pub manifest_href: String,
    #[serde(flatten)]
    pub of_essence: Value,
}

#[derive(Serialize)]
pub struct SourceResource {
    #[serde(flatten)]
    pub core: PortCore,
    pub caps: Empty,
    pub parents: Vec<String>,
    pub clock_name: Option<&'static str>,
    #[serde(flatten)]
    pub of_essence: Value,
}

#[derive(Serialize)]
pub struct FlowResource {
    #[serde(flatten)]
    pub core: PortCore,
    pub source_id: String,
    pub parents: Vec<String>,
    #[serde(flatten)]
    pub of_essence: Value,
}

/// The `of_essence` of a multiplex, which `descriptions::nmos` has no attributes for.
#[derive(Serialize)]
pub struct MuxAttributes<'a> {
    pub format: String,
    /// Only its Flow has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub media_type: Option<&'a str>,
}
