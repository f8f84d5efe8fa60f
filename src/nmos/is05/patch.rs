//! The body of a PATCH that gccg sends. One that it gets is read key by key, in `node/staging.rs`.

use super::{Leg, Mode, Peer, TransportFile};
use serde::Serialize;
use serde_json::Value;

/// What is `None` is left out, and so stays as it is.
#[derive(Serialize)]
pub struct Patch {
    pub master_enable: bool,
    /// An id may be another node's word, which is passed on for the port to judge.
    #[serde(flatten)]
    pub peer: Option<Peer<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transport_file: Option<TransportFile>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transport_params: Option<PatchLegs>,
    pub activation: AskedActivation,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum PatchLegs {
    Rtp(Vec<Leg>),
    /// Of a transport whose keys only its nodes know, such as MQTT.
    Foreign(Vec<Value>),
}

#[derive(Serialize)]
pub struct AskedActivation {
    mode: Mode,
}

impl Patch {
    /// Turns a port on or off at once.
    pub fn at_once(master_enable: bool) -> Patch {
        let activation = AskedActivation { mode: Mode::Immediate };
        Patch { master_enable, peer: None, transport_file: None, transport_params: None, activation }
    }

    pub fn disconnect_sender() -> Patch {
        Patch { peer: Some(Peer::ReceiverId(Value::Null)), ..Patch::at_once(false) }
    }

    pub fn disconnect_receiver() -> Patch {
        Patch { peer: Some(Peer::SenderId(Value::Null)), ..Patch::at_once(false) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nmos::is05::Parameter;

    #[test]
    fn a_patch_has_only_the_keys_that_it_changes() {
        let text = |patch| serde_json::to_string(&patch).unwrap();
        let at_once = r#""activation":{"mode":"activate_immediate"}"#;
        assert_eq!(text(Patch::at_once(true)), format!(r#"{{"master_enable":true,{at_once}}}"#));

        let leg = Leg::turned_off().with(Parameter::DestinationPort, 5004).with(Parameter::RtpEnabled, true);
        let patch = Patch { transport_params: Some(PatchLegs::Rtp(vec![leg])), ..Patch::disconnect_sender() };
        let legs = r#""transport_params":[{"rtp_enabled":true,"destination_port":5004}]"#;
        assert_eq!(text(patch), format!(r#"{{"master_enable":false,"receiver_id":null,{legs},{at_once}}}"#));
    }
}
