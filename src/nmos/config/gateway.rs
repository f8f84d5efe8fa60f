//! The `gateway` table: the WAN face, and who is at the other end of it (TR-09-2 section 6).

use super::hosts::{Destination, MediaAddresses};
use super::require;
use super::security::{AuthConfig, TlsConfig};
use super::url::Url;
use super::values::{BitRate, Span, Text};
use crate::error::Result;
use crate::time::{MILLISECOND, Nanos, SECOND};
use serde::Deserialize;
use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use toml::Spanned;

/// Time for four requests for a lost packet across a continent.
const USUAL_BUFFER: Nanos = 300 * MILLISECOND;

/// How media crosses the WAN.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protection {
    /// RTP as it is, which any maker's gateway can take.
    #[default]
    Plain,
    /// Encrypted, authenticated, and sent again when lost.
    Protected,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GatewayConfig {
    pub listen: SocketAddr,
    pub advertise: Option<String>,
    #[serde(default)]
    pub media_address: MediaAddresses,
    #[serde(default)]
    pub interfaces: Vec<Spanned<String>>,
    pub first_port: Option<NonZeroU16>,
    pub bandwidth: Option<Text<BitRate>>,
    #[serde(default)]
    pub media: Protection,
    pub tls: TlsConfig,
    pub auth: Spanned<AuthConfig>,
    #[serde(default)]
    pub consumer: Vec<Consumer>,
    /// Makes this the consuming gateway.
    pub peer: Option<Peer>,
}

/// A facility that an offering gateway sends to.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consumer {
    pub id: String,
    pub client_id: Option<String>,
    pub destinations: Vec<Text<Destination>>,
    /// In place of the gateway's.
    pub media: Option<Protection>,
}

/// The offering gateway, as the consuming one calls it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub url: Spanned<Text<Url>>,
    pub issuer: Option<Spanned<Text<Url>>>,
    pub client_id: String,
    pub secret_file: PathBuf,
    buffer: Option<Text<Span>>,
}

impl Peer {
    pub const BUFFERS: RangeInclusive<Nanos> = 20 * MILLISECOND..=2 * SECOND;

    /// How long protected media waits for a lost packet.
    pub fn buffer(&self) -> Nanos {
        self.buffer.map_or(USUAL_BUFFER, |buffer| buffer.nanos())
    }
}

impl GatewayConfig {
    pub(super) fn check(&self) -> Result<()> {
        require(!self.tls.https_only, "https_only is for [tls]: the WAN speaks only https anyway")?;

        let Some(peer) = &self.peer else { return Ok(()) };
        require(Peer::BUFFERS.contains(&peer.buffer()), "buffer is from 20ms to 2s")?;
        require(
            peer.buffer.is_none() || self.media == Protection::Protected,
            "buffer needs media = \"protected\": plain RTP is not sent again",
        )
    }
}
