//! The files of a pair of gateways on loopback, and their bookings.

use crate::network::{BARS, ports};
use crate::support::*;
use serde_json::{Value, json};

// The ports that the booked element `camera1` passes, in order. The first two are the offering gateway's.
pub const CAMERA_IN: &str = "receivers/facility2:camera1";
pub const WAN_SENDER: &str = "wan/senders/facility2:camera1";
pub const WAN_RECEIVER: &str = "wan/receivers/facility2:camera1";
pub const CAMERA_OUT: &str = "senders/facility2:camera1";

pub struct Pair {
    /// Of the offering gateway's HTTPS.
    pub wan_port: u16,
    /// The first of the WAN's RTP ports.
    pub media_port: u16,
    /// A configuration whose sender `clip` plays `clip.gccg`.
    pub offering: String,
    /// A configuration whose receiver `monitor` records `seen.gccg`.
    pub consuming: String,
}

impl Pair {
    /// Writes the certificates, the secret and the clip. The configurations have no booking.
    pub fn write(folder: &Folder) -> Pair {
        let wan_port = ports();
        let media_port = wan_port + 2;
        folder.ok(&format!(
            "gccg-nmos-node gateway init . --wan 127.0.0.1:{wan_port}
            {BARS} --frames 25 -o clip.gccg"
        ));

        let config = |name: &str| {
            let before_the_booking = folder.text(&format!("sed '/^..booking/,$d' {name}.toml"));
            before_the_booking.replace("[gateway]", &format!("[gateway]\nfirst_port = {media_port}"))
        };
        let offering = config("offering") + "[[sender]]\nname = 'clip'\nfile = 'clip.gccg'\nmargin = '300ms'\n";
        let consuming = config("consuming") + "[[receiver]]\nname = 'monitor'\nfile = 'seen.gccg'\n";
        Pair { wan_port, media_port, offering, consuming }
    }
}

/// From and until so many seconds from now.
pub fn booking(start: i64, end: i64, element: Value) -> Value {
    let from_now = |seconds: i64| format!("{}:0", gccg::api::now() / SECOND + seconds);
    json!({"start": from_now(start), "end": from_now(end), "elements": [element]})
}
