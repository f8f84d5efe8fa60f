//! Descriptions of flows.

use crate::descriptions::{self, cdi, gccg, levels, nmos, receiver, sdp};
use crate::user_notes::Notes;
use std::hint::black_box;

/// SDP, GCCG JSON and CDI strings, and every form that they become.
pub fn description(bytes: &[u8]) {
    let (text, notes) = (crate::text::decode(bytes), &mut Notes::default());
    sdp::lint::lint(bytes);
    drop(black_box((crate::text::guessed_line(bytes), sdp::refuse_unknown_lines(&text, "input"))));
    let Ok(mut description) = descriptions::read(&text, "input", notes) else { return };
    black_box((gccg::write(&description, notes), levels::fitting_levels(&description)));
    drop((nmos::write(&description, notes), cdi::write(&description, cdi::Profile::Two, notes)));
    description.media.iter().for_each(|media| drop(receiver::objections(&serde_json::json!([{}]), media)));
    description.address_unaddressed();
    sdp::write(&description);
}
