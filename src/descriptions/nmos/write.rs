//! Writes a description as whole IS-04 resources: a Source, a Flow and a Sender for each essence.

use super::{attributes, capabilities};
use crate::descriptions::{Description, Media, sdp};
use crate::error::{Result, unsupported};
use crate::user_notes::Notes;
use serde::Serialize;
use serde_json::{Map, Value, json};
use uuid::Uuid;

/// These resources belong to no running node, so they have no time of change.
const VERSION: &str = "0:0";

#[derive(Default, Serialize)]
struct Document {
    sources: Vec<Resource<Source>>,
    flows: Vec<Resource<Flow>>,
    senders: Vec<Resource<Sender>>,
    /// For each essence, the set of BCP-004-01 that admits just it.
    constraint_sets: Vec<Value>,
}

#[derive(Serialize)]
struct Resource<T> {
    id: String,
    version: &'static str,
    label: String,
    description: &'static str,
    tags: Map<String, Value>,
    device_id: String,
    #[serde(flatten)]
    of_kind: T,
    #[serde(flatten)]
    of_essence: Value,
}

#[derive(Serialize)]
struct Source {
    caps: Map<String, Value>,
    parents: Vec<String>,
    clock_name: Option<&'static str>,
}

#[derive(Serialize)]
struct Flow {
    source_id: String,
    parents: Vec<String>,
}

#[derive(Serialize)]
struct Sender {
    flow_id: String,
    transport: &'static str,
    manifest_href: Option<String>,
    interface_bindings: Vec<String>,
    subscription: Subscription,
    caps: SenderCaps,
}

#[derive(Default, Serialize)]
struct Subscription {
    receiver_id: Option<String>,
    active: bool,
}

#[derive(Serialize)]
struct SenderCaps {
    constraint_sets: [Value; 1],
    version: &'static str,
}

/// Names the resources of one essence.
struct Namer<'a> {
    seed: &'a str,
    index: usize,
    label: String,
}

fn derived_id(role: &str, index: usize, seed: &str) -> String {
    Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("urn:x-gccg:{role}:{index}:{seed}").as_bytes()).to_string()
}

impl Namer<'_> {
    fn id(&self, role: &str) -> String {
        derived_id(role, self.index, self.seed)
    }

    fn resource<T>(&self, role: &str, of_kind: T, of_essence: Value) -> Resource<T> {
        Resource {
            id: self.id(role),
            version: VERSION,
            label: self.label.clone(),
            description: "",
            tags: Map::new(),
            device_id: derived_id("device", 0, self.seed),
            of_kind,
            of_essence,
        }
    }
}

/// Identifiers are made from the description, so the same one always gives the same.
pub fn write(description: &Description, notes: &mut Notes) -> Result<Value> {
    let seed = sdp::seed(description);
    let name = &description.name;
    let mut document = Document::default();

    for (index, media) in description.media.iter().enumerate() {
        let label = if description.media.len() > 1 { format!("{name} {index}") } else { name.clone() };
        document.add(media, &Namer { seed: &seed, index, label }, notes)?;
    }
    Ok(json!(document))
}

impl Document {
    fn add(&mut self, media: &Media, namer: &Namer, notes: &mut Notes) -> Result<()> {
        let place = &media.place;
        let of_essence = attributes(media).map_err(|error| error.at(place))?;
        if media.encoding == "raw" && of_essence.flow["components"].is_null() {
            return Err(unsupported!(
                "{place}: a raw video Flow needs size, sampling and depth, which are not all stated"
            ));
        }
        if of_essence.flow["frame_width"] == 0 {
            notes.warn(format!("{place}: it doesn't state its picture size, so the Flow has 0x0; --size sets it"));
        }

        let clock_name = if media.reference_clocks.is_empty() { None } else { Some("clk0") };
        let source = Source { caps: Map::new(), parents: Vec::new(), clock_name };
        self.sources.push(namer.resource("source", source, of_essence.source));

        let flow = Flow { source_id: namer.id("source"), parents: Vec::new() };
        self.flows.push(namer.resource("flow", flow, of_essence.flow));

        let constraint_set = exact_constraints(media)?;
        let sender = Sender {
            flow_id: namer.id("flow"),
            transport: transport_urn(media),
            manifest_href: None,
            interface_bindings: (0..media.legs.len().max(1)).map(|leg| format!("eth{leg}")).collect(),
            subscription: Subscription::default(),
            caps: SenderCaps { constraint_sets: [constraint_set.clone()], version: VERSION },
        };
        self.senders.push(namer.resource("sender", sender, of_essence.sender));
        self.constraint_sets.push(constraint_set);
        Ok(())
    }
}

/// A constraint of BCP-004-01 that allows one value.
#[derive(Serialize)]
struct Exactly {
    r#enum: [Value; 1],
}

fn exact_constraints(media: &Media) -> Result<Value> {
    let constraint = |(name, value)| (format!("urn:x-nmos:cap:{name}"), json!(Exactly { r#enum: [value] }));
    Ok(Value::Object(capabilities(media)?.into_iter().map(constraint).collect()))
}

fn transport_urn(media: &Media) -> &'static str {
    match media.legs.first().and_then(|leg| leg.address) {
        Some(group) if group.is_multicast() => "urn:x-nmos:transport:rtp.mcast",
        Some(address) if !address.is_unspecified() => "urn:x-nmos:transport:rtp.ucast",
        _ => "urn:x-nmos:transport:rtp",
    }
}
