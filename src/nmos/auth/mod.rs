//! Access tokens (BCP-003-02, IS-10): checking them, getting them and granting them.

mod enrolment;
pub mod gate;
pub mod issuer;
pub mod jwt;
pub mod server;
pub mod token;

pub use enrolment::{Enrolment, OWN_KEYS_PATH};
