//! HTTP in both directions, with TLS (BCP-003-01) and tokens (BCP-003-02, IS-10).

pub mod client;
pub mod gate;
pub mod issuer;
pub mod server;
pub mod tls;
pub mod token;

/// Where a face serves the revocation list of its authority.
pub const CRL_PATH: &str = "/ca.crl";
pub const MAX_BODY_BYTES: usize = 1 << 20;

/// A connection, plain or under TLS.
pub trait Stream: tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin {}

impl<T: tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin> Stream for T {}
