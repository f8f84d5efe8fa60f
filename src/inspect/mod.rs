//! Measurements and reports. Nothing here reads a file, a socket or a clock.
//!
//! ```text
//! capture, probe        the streams of a capture or a live feed
//! transport_stream      a transport stream file
//! flow_*                an element stream
//! finding, measured     what all three give
//! report, watch, html   the forms in which that is shown; `json` has the keys
//! ```

pub mod capture;
mod chart;
pub mod finding;
pub mod flow_plots;
pub mod flow_report;
pub mod flow_timing;
mod html;
pub mod json;
mod measured;
pub mod probe;
pub mod report;
mod series;
pub mod strip;
pub mod transport_stream;
pub mod watch;

use finding::Code;

/// Every finding's code, under a heading. A file that defines its first code gets a line here.
const CODES: &[(&str, &[&Code])] = &[
    ("Captures", capture::ALL),
    ("Streams side by side", capture::relations::ALL),
    ("RTP", probe::rtp::ALL),
    ("Loss, ST 2022-7 and RIST", probe::legs::ALL),
    ("Forward error correction", probe::fec::ALL),
    ("SRT and RIST Main Profile", capture::links::ALL),
    ("ST 2110-21", probe::shaping::ALL),
    ("Audio", probe::audio::ALL),
    ("Ancillary data", probe::anc::ALL),
    ("PTP", probe::ptp::ALL),
    ("Transport streams", probe::ts::ALL),
    ("With an SDP", capture::declared::ALL),
    ("Element streams", flow_timing::ALL),
];

pub fn code_named(name: &str) -> Option<&'static Code> {
    CODES.iter().flat_map(|(_, codes)| *codes).find(|code| code.name == name).copied()
}

/// The manual's page of findings, in Markdown.
pub fn codes_page() -> String {
    let mut page = String::from(
        "# Findings\n\n\
         Look up here a code that `gccg-inspect` has printed. `--check` fails on an error, and `--allow CODE` excuses one.\n\
         A code keeps its meaning from release to release. `gccg-inspect --codes` prints this page.\n",
    );
    for (heading, codes) in CODES {
        page += &format!("\n## {heading}\n\n| Code | Severity | Meaning |\n|---|---|---|\n");
        for code in *codes {
            page += &format!("| `{}` | {} | {} |\n", code.name, code.severity.name(), code.meaning);
        }
    }
    page
}
