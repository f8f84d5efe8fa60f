//! Whether a receiver can take a sender, by their transports (IS-04) and the receiver's capabilities (BCP-004-01).
//!
//! A Flow and an SDP each say things that the other doesn't, so both are checked.

use super::inventory::{Inventory, Port, text};
use super::listing::last_word;
use crate::descriptions::{nmos, receiver, sdp};
use crate::user_notes::Notes;

pub const RTP: &str = "urn:x-nmos:transport:rtp";

/// A transport URN such as `urn:x-nmos:transport:rtp.mcast/v1.0`.
pub struct Transport<'a> {
    pub base: &'a str,
    /// Such as `mcast`. With none, it is any.
    pub subclass: Option<&'a str>,
}

impl<'a> Transport<'a> {
    pub fn of(port: &'a Port) -> Transport<'a> {
        let urn = port.transport().split('/').next().unwrap_or_default();
        // A vendor's name may have a dot too, so only the last part counts.
        match last_word(urn).split_once('.') {
            Some((_, subclass)) => Transport { base: &urn[..urn.len() - subclass.len() - 1], subclass: Some(subclass) },
            None => Transport { base: urn, subclass: None },
        }
    }

    fn fits(&self, other: &Transport) -> bool {
        let is_either_open = self.subclass.is_none() || other.subclass.is_none();
        self.base == other.base && (is_either_open || self.subclass == other.subclass)
    }
}

/// What the IS-04 resources have against the connection.
pub fn objections_to_resources(inventory: &Inventory, sender: &Port, receiver: &Port) -> Vec<String> {
    let mut objections = Vec::new();
    if !Transport::of(sender).fits(&Transport::of(receiver)) {
        objections.push(format!("transport: it takes {}, not {}", receiver.transport(), sender.transport()));
    }

    let flow = inventory.flow_of(sender);
    objections.extend(receiver::objections_to_flow(&receiver.json, flow, inventory.source_of(sender)));
    objections
}

/// What the receiver has against a transport file. Nothing, for one that is not an SDP of an encoding that gccg knows.
pub fn objections_to_file(file: &str, receiver: &Port) -> Vec<String> {
    let Ok(description) = sdp::read(file, "SDP", &mut Notes::default()) else { return Vec::new() };

    // Of an SDP with several essences, a receiver takes the first of its own format.
    let own = description.media.iter().find(|media| nmos::format_urn(media) == text(&receiver.json, "format"));
    let Some(media) = own.or(description.media.first()) else { return Vec::new() };
    receiver::objections(&receiver.json, media).unwrap_or_default()
}
