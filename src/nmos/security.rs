//! Sets up what the `tls` and `auth` tables of one face ask for.

use super::auth::Enrolment;
use super::auth::gate::Gate;
use super::auth::issuer::Issuer;
use super::auth::jwt::SigningKey;
use super::auth::server::Server;
use super::auth::token::{Identity, TokenSource};
use super::config::{AuthConfig, Config, TlsConfig};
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
    pub client: Client,
    /// The outside authorization servers.
    pub servers: watch::Sender<Vec<Server>>,
    pub own_key: Option<Arc<SigningKey>>,
}

impl<'a> Security<'a> {
    pub fn new(config: &'a Config, side: Side) -> Result<Security<'a>> {
        let gateway = config.gateway().filter(|_| side == Side::Wan);
        let (tls, auth) =
            gateway.map_or((config.tls.as_ref(), config.auth.as_ref()), |wan| (Some(&wan.tls), Some(&wan.auth)));
        let (auth, client) = (auth.map(toml::Spanned::get_ref), Client::new(tls::connector(config, tls)?));
        let servers =
            watch::Sender::new(auth.iter().flat_map(|auth| &auth.issuers).map(|url| Server::named(url)).collect());
        let own_key = auth
            .and_then(|auth| auth.client_key.as_ref())
            .map(|key| SigningKey::read(&config.path(key), Algorithm::RS256));
        Ok(Security { config, tls, auth, client, servers, own_key: own_key.transpose()?.map(Arc::new) })
    }

    pub fn gate(&self, node: &Node, side: Side) -> Result<Option<Gate>> {
        let (Some(auth), url) = (self.auth, &node.face(side).url) else { return Ok(None) };
        let issuer = auth.signing_key.as_ref().map(|key| {
            let key = SigningKey::read(&self.config.path(key), Algorithm::RS512)?;
            let store = (node.store.clone(), format!("{}-clients", side.name()));
            Issuer::new(url.clone(), key, auth, store, self.client.clone(), node.log.clone())
        });
        Ok(Some(Gate::new(
            issuer.transpose()?,
            self.servers.subscribe(),
            url,
            &auth.audience,
            self.client.clone(),
            node.log.clone(),
        )))
    }

    /// For the facility's registry.
    pub fn own_tokens(&self, node: &Node) -> Result<Option<TokenSource>> {
        let (Some(auth), face) = (self.auth, node.face(Side::Inside)) else { return Ok(None) };
        let scope = if self.config.discovery.query.is_some() { "registration query" } else { "registration" };
        let identity = match (&auth.client_id, &auth.secret_file, self.own_key.clone()) {
            (Some(id), Some(secret), _) => Identity::with_secret(id, &self.config.path(secret))?,
            (Some(id), _, Some(key)) => Identity::with_key(id, key),
            (_, _, key) if auth.register => {
                let (name, token) = (
                    format!("gccg-nmos-node {}", face.id),
                    auth.initial_token_file.as_ref().map(|file| self.config.path(file)),
                );
                Identity::Enrolled(Enrolment::new(
                    (&name, &face.url),
                    scope,
                    key,
                    token,
                    node.store.clone(),
                    node.log.clone(),
                )?)
            }
            _ => return Ok(None),
        };
        Ok(Some(TokenSource::new(&self.client, self.servers.subscribe(), identity, scope)))
    }

    /// For the offering gateway.
    pub fn peer_tokens(&self, peer: &super::config::Peer) -> Result<TokenSource> {
        let own = Server { is_named: false, ..Server::named(&peer.url.get_ref().root()) };
        let server = peer.issuer.as_ref().map_or(own, |issuer| Server::named(issuer.get_ref()));
        let identity = Identity::with_secret(&peer.client_id, &self.config.path(&peer.secret_file))?;
        Ok(TokenSource::new(&self.client, watch::channel(vec![server]).1, identity, "query connection"))
    }
}
