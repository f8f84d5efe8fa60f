//! The node in its facility: finding the registry and the System API, and being found.

pub mod discovery;
pub mod registration;
pub mod syslog;
pub mod system;
