//! Checks an SDP against RFC 8866 and ST 2110, strictly: what the reader forgives, a receiver may not.
//!
//! A broken "shall" is an error, and a broken "should" a warning. Each problem names its clause and a fix.

mod addresses;
mod clocks;
mod duplication;
mod formats;
mod grammar;
mod parameters;
mod problem;

pub use problem::{Problem, Severity};

use super::lines;
use problem::Problems;

/// Of sessions, of a session's sections and of its groups. It bounds the work on a file that is no real SDP.
const MOST_CHECKED: usize = 512;

/// The problems in the order of their lines.
pub fn lint(bytes: &[u8]) -> Vec<Problem> {
    let text = crate::text::decode(bytes);
    let mut problems = Problems::default();

    grammar::check_text(bytes, &text, &mut problems);
    for session in lines::sessions(&text).iter().take(MOST_CHECKED) {
        grammar::check_session(session, &mut problems);
        for section in session.media.iter().take(MOST_CHECKED) {
            addresses::check(session, section, &mut problems);
            clocks::check(section, &mut problems);
            formats::check(section, &mut problems);
        }
        duplication::check(session, &mut problems);
    }
    problems.into_sorted()
}
