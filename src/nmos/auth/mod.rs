//! Access tokens (BCP-003-02, IS-10). A node can have each of OAuth's three parts:
//!
//! - `gate` checks the tokens of requests, as a resource server;
//! - `token` and `enrolment` get tokens for the node's own requests, as a client;
//! - `issuer` grants tokens, as an authorization server.

mod enrolment;
pub mod gate;
pub mod issuer;
pub mod jwt;
pub mod server;
pub mod token;

pub use enrolment::{Application, Enrolment, OWN_KEYS_PATH};
