//! What `list` prints: the senders and receivers, as tables or as JSON.

use super::inventory::{Inventory, Port, text};
use crate::descriptions::json::list;
use crate::descriptions::nmos;
use crate::nmos::config::Role;
use crate::text::table;
use serde::Serialize;
use serde_json::{Value, json};
use std::fmt;

#[derive(Serialize)]
pub struct Listing {
    senders: Vec<SenderRow>,
    receivers: Vec<ReceiverRow>,
}

/// What senders and receivers both have.
#[derive(Serialize)]
struct Common {
    id: String,
    label: String,
    /// The labels of its Node and its Device.
    node: String,
    device: String,
    /// `video`, `audio`, `data` or `mux`.
    format: String,
    /// Its URN.
    transport: String,
    active: Option<bool>,
}

#[derive(Serialize)]
struct SenderRow {
    #[serde(flatten)]
    common: Common,
    media_type: Option<String>,
    /// Its Flow, in a few words.
    summary: String,
}

#[derive(Serialize)]
struct ReceiverRow {
    #[serde(flatten)]
    common: Common,
    media_types: Vec<String>,
    sender_id: Option<String>,
    /// That sender's label, if it is known.
    sender: Option<String>,
}

/// What follows the last colon of a URN.
pub fn last_word(urn: &str) -> &str {
    urn.rsplit(':').next().unwrap_or_default()
}

pub fn state_word(is_active: Option<bool>) -> &'static str {
    match is_active {
        Some(true) => "active",
        Some(false) => "idle",
        None => "-",
    }
}

impl Common {
    /// `holder` is the resource that has the format.
    fn of(inventory: &Inventory, port: &Port, holder: &Value) -> Common {
        Common {
            id: port.id().into(),
            label: port.label().into(),
            node: inventory.node_label(port).into(),
            device: inventory.device_label(port).into(),
            format: last_word(text(holder, "format")).into(),
            transport: port.transport().into(),
            active: port.is_active(),
        }
    }

    fn has(&self, words: &str) -> bool {
        let words = words.to_lowercase();
        [&self.label, &self.node, &self.device].iter().any(|label| label.to_lowercase().contains(&words))
    }

    fn cells(&self, format: &str, state: &str) -> Vec<String> {
        let transport = last_word(&self.transport);
        [&self.label, &self.node, format, transport, state, &self.id].map(String::from).into()
    }
}

/// The picture or the sound, where gccg knows the encoding.
fn summary(flow: &Value, source: &Value) -> Option<String> {
    let description = nmos::read(&json!({"flows": [flow], "sources": [source]}), "").ok()?;
    let media = description.media.first()?;
    match media.audio() {
        Some(audio) => Some(audio.to_string()),
        None if media.encoding == "raw" => Some(media.picture()?.to_string()),
        None => Some(format!("{} {}", media.encoding, media.picture()?)),
    }
}

impl SenderRow {
    fn of(inventory: &Inventory, sender: &Port) -> SenderRow {
        let flow = inventory.flow_of(sender);
        let media_type = flow["media_type"].as_str().map(String::from);
        let summary = summary(flow, inventory.source_of(sender)).or(media_type.clone());
        SenderRow { common: Common::of(inventory, sender, flow), media_type, summary: summary.unwrap_or("-".into()) }
    }

    fn cells(&self) -> Vec<String> {
        self.common.cells(&self.summary, state_word(self.common.active))
    }
}

impl ReceiverRow {
    fn of(inventory: &Inventory, receiver: &Port) -> ReceiverRow {
        let media_types = list(&receiver.json["caps"], "media_types").iter().filter_map(Value::as_str);
        let sender = receiver.peer_id().and_then(|id| inventory.port(Role::Sender, id));
        ReceiverRow {
            common: Common::of(inventory, receiver, &receiver.json),
            media_types: media_types.map(String::from).collect(),
            sender_id: receiver.peer_id().map(String::from),
            sender: sender.map(|sender| sender.label().into()),
        }
    }

    fn cells(&self) -> Vec<String> {
        let state = match self.sender.as_ref().or(self.sender_id.as_ref()) {
            Some(sender) if self.common.active != Some(false) => format!("from {sender}"),
            _ => state_word(self.common.active).into(),
        };
        self.common.cells(&self.common.format, &state)
    }
}

impl Listing {
    pub fn of(inventory: &Inventory, senders: &[&Port], receivers: &[&Port], words: &str) -> Listing {
        let senders = senders.iter().map(|port| SenderRow::of(inventory, port));
        let receivers = receivers.iter().map(|port| ReceiverRow::of(inventory, port));
        Listing {
            senders: senders.filter(|row| row.common.has(words)).collect(),
            receivers: receivers.filter(|row| row.common.has(words)).collect(),
        }
    }
}

fn table_of(role: Role, rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return format!("No {}s.\n", role.name());
    }
    let head = [&role.name().to_uppercase(), "NODE", "FORMAT", "TRANSPORT", "STATE", "ID"].map(String::from);
    table(&[vec![head.into()], rows].concat())
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let senders = table_of(Role::Sender, self.senders.iter().map(SenderRow::cells).collect());
        let receivers = table_of(Role::Receiver, self.receivers.iter().map(ReceiverRow::cells).collect());
        write!(f, "{senders}\n{receivers}")
    }
}
