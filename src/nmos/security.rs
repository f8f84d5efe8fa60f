//! Sets up what the `tls` and `auth` tables of one face ask for.

use super::auth::gate::Gate;
use super::auth::issuer::Issuer;
use super::auth::jwt::SigningKey;
use super::auth::server::Server;
use super::auth::token::{Identity, TokenSource};
use super::auth::{Application, Enrolment};
use super::config::{AuthConfig, Config, Peer, TlsConfig};
use super::node::{Node, Side};
use super::web::{client::Client, tls};
use crate::error::Result;
use jsonwebtoken::Algorithm;
use std::sync::Arc;
use tokio::sync::watch;

pub struct Security<'a> {
    config: &'a Config,
    pub tls: Option<&'a TlsConfig>,
    pub auth: Option<&'a AuthConfig>,
    /// It trusts the face's authority.
    pub client: Client,
    /// The outside authorization servers.
    pub servers: watch::Sender<Vec<Server>>,
    /// The `client_key`.
    pub own_key: Option<Arc<SigningKey>>,
}

impl<'a> Security<'a> {
    pub fn new(config: &'a Config, side: Side) -> Result<Security<'a>> {
        let (tls, auth) = match config.gateway() {
            Some(wan) if side == Side::Wan => (Some(&wan.tls), Some(&wan.auth)),
            _ => (config.tls.as_ref(), config.auth.as_ref()),
        };
        let auth = auth.map(toml::Spanned::get_ref);
        let client = Client::new(tls::connector(config, tls)?);

        let issuers = auth.iter().flat_map(|auth| &auth.issuers);
        let servers = watch::Sender::new(issuers.map(|url| Server::named(url)).collect());
        let own_key = match auth.and_then(|auth| auth.client_key.as_ref()) {
            Some(path) => Some(Arc::new(SigningKey::read(&config.path(path), Algorithm::RS256)?)),
            None => None,
        };
        Ok(Security { config, tls, auth, client, servers, own_key })
    }

    /// What checks the tokens of requests; `None` if the face takes none.
    pub fn gate(&self, node: &Node, side: Side) -> Result<Option<Gate>> {
        let Some(auth) = self.auth else { return Ok(None) };
        let issuer = self.built_in_issuer(auth, node, side)?;

        let url = &node.face(side).url;
        let gate =
            Gate::new(issuer, self.servers.subscribe(), url, &auth.audience, self.client.clone(), node.log.clone());
        Ok(Some(gate))
    }

    fn built_in_issuer(&self, auth: &AuthConfig, node: &Node, side: Side) -> Result<Option<Issuer>> {
        let Some(path) = &auth.signing_key else { return Ok(None) };
        let key = SigningKey::read(&self.config.path(path), Algorithm::RS512)?;

        let url = node.face(side).url.clone();
        let file = format!("{}-clients", side.name());
        Issuer::new(url, key, auth, node.store.clone(), file, self.client.clone(), node.log.clone()).map(Some)
    }

    /// For the facility's registry; `None` if the node has no credentials, and asks for none.
    pub fn own_tokens(&self, node: &Node) -> Result<Option<TokenSource>> {
        let Some(auth) = self.auth else { return Ok(None) };
        let scope = if self.config.discovery.query.is_some() { "registration query" } else { "registration" };

        let identity = match (&auth.client_id, &auth.secret_file, &self.own_key) {
            (Some(id), Some(secret_file), _) => Identity::with_secret(id, &self.config.path(secret_file))?,
            (Some(id), None, Some(key)) => Identity::with_key(id, key.clone()),
            _ if auth.register => Identity::Enrolled(Box::new(self.enrolment(auth, node, scope)?)),
            _ => return Ok(None),
        };
        Ok(Some(TokenSource::new(&self.client, self.servers.subscribe(), identity, scope)))
    }

    fn enrolment(&self, auth: &AuthConfig, node: &Node, scope: &'static str) -> Result<Enrolment> {
        let face = node.face(Side::Inside);
        let application = Application {
            name: format!("gccg-nmos-node {}", face.id),
            url: face.url.clone(),
            scope,
            key: self.own_key.clone(),
            initial_token: auth.initial_token_file.as_ref().map(|file| self.config.path(file)),
        };
        Enrolment::new(application, node.store.clone(), node.log.clone())
    }

    /// For the offering gateway, which is its own issuer unless another is named.
    pub fn peer_tokens(&self, peer: &Peer) -> Result<TokenSource> {
        let server = match &peer.issuer {
            Some(issuer) => Server::named(issuer.get_ref()),
            None => Server { url: peer.url.get_ref().root(), address: None, is_named: false },
        };
        let (_, servers) = watch::channel(vec![server]);

        let identity = Identity::with_secret(&peer.client_id, &self.config.path(&peer.secret_file))?;
        Ok(TokenSource::new(&self.client, servers, identity, "query connection"))
    }
}
