//! HTTP in both directions, with TLS (BCP-003-01). Nothing here knows an NMOS API.

pub mod client;
mod fingerprint;
pub mod openssl;
pub mod server;
pub mod tls;

/// Where a face serves the revocation list of its authority.
pub const CRL_PATH: &str = "/ca.crl";
/// Of a request that the node takes.
pub const MAX_BODY_BYTES: usize = 1 << 20;

/// A connection, plain or under TLS.
pub trait Stream: tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin {}

impl<T: tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin> Stream for T {}
