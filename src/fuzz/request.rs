//! What a node is sent or configured with.

/// The JSON of IS-05, of bookings and of the GCCG API, and the node's TOML.
pub fn request(bytes: &[u8]) {
    let text = crate::text::decode(bytes);
    if let Ok(json) = serde_json::from_str(&text) {
        crate::nmos::rehearse(&json);
        drop(serde_json::from_value::<crate::nmos::config::Booking>(json));
    }
    drop(crate::nmos::config::Config::read(Some(("input".as_ref(), text))));
}
