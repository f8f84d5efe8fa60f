//! What a node is sent or configured with.

use crate::nmos::config::{Booking, Config};
use crate::nmos::{rehearse, rehearse_datagram};

/// The JSON of IS-05, of bookings and of the GCCG API, the node's TOML, and the datagrams between two gateways.
pub fn request(bytes: &[u8]) {
    let text = crate::text::decode(bytes);
    if let Ok(json) = serde_json::from_str(&text) {
        rehearse(&json);
        drop(serde_json::from_value::<Booking>(json));
    }
    drop(Config::read("input".as_ref(), text));
    rehearse_datagram(bytes);
}
