//! Descriptions of flows.

use crate::descriptions::{self, cdi, gccg, levels, nmos, receiver, sdp};
use crate::user_notes::Notes;
use serde_json::json;
use std::hint::black_box;

/// SDP, GCCG JSON and CDI strings, and every form that they become.
pub fn description(bytes: &[u8]) {
    let text = crate::text::decode(bytes);
    let notes = &mut Notes::default();

    black_box(crate::text::guessed_line(bytes));
    black_box(sdp::lint::lint(bytes));
    black_box(sdp::refuse_unknown_lines(&text, "input").is_ok());
    let Ok(mut description) = descriptions::read(&text, "input", notes) else { return };

    black_box(levels::fitting_levels(&description));
    for media in &description.media {
        black_box(receiver::objections(&json!([{}]), media).is_ok());
    }

    black_box(gccg::write(&description, notes));
    black_box(nmos::write(&description, notes).is_ok());
    black_box(cdi::write(&description, cdi::Profile::Two, notes).is_ok());
    description.address_unaddressed();
    black_box(sdp::write(&description));
}
