//! Measurements and reports.

pub mod capture_report;
pub mod detect;
pub mod finding;
pub mod flow_report;
pub mod flow_timing;
pub mod identify;
pub mod sequence;
pub mod survey;
