//! The node in its facility: finding the registry and the System API, and being found (IS-04, IS-09, TR-1001-1).

pub mod advert;
pub mod ancestry;
pub mod discovery;
pub mod issuers;
mod mdns;
mod mdns_case;
mod mdns_origin;
pub mod registration;
pub mod syslog;
pub mod system;
