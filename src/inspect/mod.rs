//! Measurements and reports.

pub mod capture;
pub mod capture_report;
pub mod declared;
pub mod finding;
pub mod flow_plots;
pub mod flow_report;
pub mod flow_timing;
pub mod html;
pub mod probe;
pub mod series;
pub mod thumbnail;

/// Every finding's code, under a heading.
pub const CODES: [(&str, &[&finding::Code]); 10] = [
    ("Captures", capture::ALL),
    ("RTP", probe::rtp::ALL),
    ("Loss, ST 2022-7 and RIST", probe::legs::ALL),
    ("ST 2110-21", probe::shaping::ALL),
    ("Audio", probe::audio::ALL),
    ("Ancillary data", probe::anc::ALL),
    ("PTP", probe::ptp::ALL),
    ("Transport streams", probe::ts::ALL),
    ("With an SDP", declared::ALL),
    ("Element streams", flow_timing::ALL),
];
