//! The body of `/staged` and `/active`. The state folder holds the same.

use super::Leg;
use crate::descriptions::json::list;
use crate::nmos::config::Role;
use crate::time::{Nanos, format_time, parse_time};
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Clone, Serialize)]
pub struct Settings {
    #[serde(flatten)]
    pub peer: Peer,
    pub master_enable: bool,
    pub activation: Activation,
    pub transport_params: Vec<Leg>,
    /// Only a receiver has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transport_file: Option<TransportFile>,
}

/// The key that names the other end of a connection.
#[derive(Clone, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Peer<Id = Option<String>> {
    /// Of a sender.
    ReceiverId(Id),
    /// Of a receiver.
    SenderId(Id),
}

/// All null if there is none. The times are `seconds:nanoseconds`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Activation {
    pub mode: Option<Mode>,
    /// As it was spelt.
    pub requested_time: Option<String>,
    pub activation_time: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Mode {
    #[serde(rename = "activate_immediate")]
    Immediate,
    #[serde(rename = "activate_scheduled_absolute")]
    Absolute,
    #[serde(rename = "activate_scheduled_relative")]
    Relative,
}

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct TransportFile {
    pub data: Option<String>,
    pub r#type: Option<String>,
}

/// What gccg uses of another node's settings.
pub struct ForeignSettings {
    pub master_enable: Option<bool>,
    pub sender_id: Option<String>,
    /// The `data` of its `transport_file`.
    pub file: Option<String>,
    /// They may be of any transport.
    pub transport_params: Vec<Value>,
}

impl Settings {
    /// Turned off, and with no legs yet.
    pub fn idle(role: Role) -> Settings {
        Settings {
            peer: Peer::of(role, None),
            master_enable: false,
            activation: Activation::default(),
            transport_params: Vec::new(),
            transport_file: (role == Role::Receiver).then(TransportFile::default),
        }
    }

    /// The text of a receiver's transport file.
    pub fn file(&self) -> Option<&str> {
        self.transport_file.as_ref()?.data.as_deref()
    }

    /// The file keeps its type.
    pub fn replace_file(&mut self, text: &str) {
        if let Some(file) = &mut self.transport_file {
            file.data = Some(text.into());
        }
    }

    pub fn sender_id(&self) -> Option<&str> {
        match &self.peer {
            Peer::SenderId(id) => id.as_deref(),
            Peer::ReceiverId(_) => None,
        }
    }
}

impl Peer {
    /// `role` is that of the port whose settings these are.
    pub fn of(role: Role, id: Option<String>) -> Peer {
        match role {
            Role::Sender => Peer::ReceiverId(id),
            Role::Receiver => Peer::SenderId(id),
        }
    }

    pub fn id(&self) -> Option<&str> {
        let (Peer::ReceiverId(id) | Peer::SenderId(id)) = self;
        id.as_deref()
    }
}

impl Activation {
    pub fn new(mode: Mode, requested_time: Option<String>, due: Nanos) -> Activation {
        Activation { mode: Some(mode), requested_time, activation_time: Some(format_time(due)) }
    }

    /// When it took effect, or will.
    pub fn time(&self) -> Option<Nanos> {
        parse_time(self.activation_time.as_ref()?).ok()
    }
}

impl ForeignSettings {
    /// Key by key, so that one odd key doesn't cost the others.
    pub fn read(json: &Value) -> ForeignSettings {
        ForeignSettings {
            master_enable: json["master_enable"].as_bool(),
            sender_id: json["sender_id"].as_str().map(String::from),
            file: json["transport_file"]["data"].as_str().map(String::from),
            transport_params: list(json, "transport_params").to_vec(),
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.master_enable == Some(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_role_has_its_own_keys_and_shows_what_is_unset_as_null() {
        let text = |role| serde_json::to_string(&Settings::idle(role)).unwrap();
        let activation = r#""activation":{"mode":null,"requested_time":null,"activation_time":null}"#;
        let common = format!(r#""master_enable":false,{activation},"transport_params":[]"#);
        let file = r#""transport_file":{"data":null,"type":null}"#;

        assert_eq!(text(Role::Sender), format!(r#"{{"receiver_id":null,{common}}}"#));
        assert_eq!(text(Role::Receiver), format!(r#"{{"sender_id":null,{common},{file}}}"#));
    }
}
