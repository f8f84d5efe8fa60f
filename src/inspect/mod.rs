//! Measurements and reports. Nothing here reads a file, a socket or a clock.
//!
//! ```text
//! capture, probe        the streams of a capture or a live feed
//! transport_stream      a transport stream file
//! flow_*                an element stream
//! report, watch, html   the forms in which their measurements are shown; `json` has the keys
//! ```

pub mod capture;
pub mod flow_plots;
pub mod flow_report;
pub mod flow_timing;
mod html;
pub mod json;
pub mod probe;
pub mod report;
pub mod strip;
pub mod transport_stream;
pub mod watch;

use crate::measure::finding::{Chapter, Code};
use crate::rtp::{self, FORMATS};

/// The codes that belong to no one payload format. A file that defines its first code gets a line here.
const GENERAL_CODES: [Chapter; 9] = [
    Chapter { heading: "Captures", codes: capture::ALL },
    Chapter { heading: "Streams side by side", codes: capture::relations::ALL },
    Chapter { heading: "RTP", codes: rtp::faults::ALL },
    Chapter { heading: "Loss, ST 2022-7 and RIST", codes: probe::legs::ALL },
    Chapter { heading: "Forward error correction", codes: probe::fec::ALL },
    Chapter { heading: "SRT and RIST Main Profile", codes: capture::links::ALL },
    Chapter { heading: "PTP", codes: probe::ptp::ALL },
    Chapter { heading: "With an SDP", codes: capture::declared::ALL },
    Chapter { heading: "Element streams", codes: flow_timing::ALL },
];

fn chapters() -> impl Iterator<Item = Chapter> {
    GENERAL_CODES.into_iter().chain(FORMATS.iter().filter_map(|format| format.codes()))
}

pub fn code_named(name: &str) -> Option<&'static Code> {
    chapters().flat_map(|chapter| chapter.codes).find(|code| code.name == name).copied()
}

/// The manual's page of findings, in Markdown.
pub fn codes_page() -> String {
    let mut page = String::from(
        "# Findings\n\n\
         Look up here a code that `gccg-inspect` has printed. `--check` fails on an error, and `--allow CODE` excuses one.\n\
         A code keeps its meaning from release to release. `gccg-inspect --codes` prints this page.\n",
    );
    for Chapter { heading, codes } in chapters() {
        page += &format!("\n## {heading}\n\n| Code | Severity | Meaning |\n|---|---|---|\n");
        for code in codes {
            page += &format!("| `{}` | {} | {} |\n", code.name, code.severity.name(), code.meaning);
        }
    }
    page
}
