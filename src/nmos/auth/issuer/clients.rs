//! The server's clients: those of the configuration, and those that have registered, which are kept on disk.

use crate::error::{Result, invalid};
use crate::io::lock;
use crate::nmos::config::ClientConfig;
use crate::nmos::store::Store;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// The scope of a token that may register clients.
pub const SPONSORING: &str = "clients";

pub const CREDENTIALS_GRANT: &str = "client_credentials";
pub const CODE_GRANT: &str = "authorization_code";
pub const REFRESH_GRANT: &str = "refresh_token";
pub const GRANTS: [&str; 3] = [CREDENTIALS_GRANT, CODE_GRANT, REFRESH_GRANT];

// How a client proves itself at the token endpoint.
pub const BY_SECRET_IN_HEADER: &str = "client_secret_basic";
pub const BY_SECRET_IN_BODY: &str = "client_secret_post";
pub const BY_KEY: &str = "private_key_jwt";
pub const BY_ITS_WORD: &str = "none";
pub const METHODS: [&str; 4] = [BY_SECRET_IN_HEADER, BY_SECRET_IN_BODY, BY_KEY, BY_ITS_WORD];

const MOST_OF_A_SPONSOR: usize = 1024;

/// A client. The state folder has it with these keys.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Known {
    pub id: String,
    pub name: String,
    /// The configured client whose token registered it.
    pub sponsor: Option<String>,
    pub secret_sha256: Option<String>,
    pub jwks_uri: Option<String>,
    /// Its key set, as text.
    pub jwks: Option<String>,
    pub redirect_uris: Vec<String>,
    pub scopes: Vec<String>,
    pub grants: Vec<String>,
}

impl Known {
    /// Whether it has no way to prove itself, as an application in a browser has none.
    pub fn is_public(&self) -> bool {
        self.secret_sha256.is_none() && self.jwks_uri.is_none() && self.jwks.is_none()
    }

    pub fn may_use(&self, grant: &str) -> bool {
        self.grants.iter().any(|own| own == grant)
    }

    /// A configured client may use whatever it has the means for.
    fn of(config: &ClientConfig) -> Known {
        let ClientConfig { id, secret_sha256, jwks_uri, redirect_uris, scopes } = config.clone();
        let mut known =
            Known { name: id.clone(), id, secret_sha256, jwks_uri, redirect_uris, scopes, ..Known::default() };

        if !known.is_public() {
            known.grants.push(CREDENTIALS_GRANT.into());
        }
        if !known.redirect_uris.is_empty() {
            known.grants.extend([CODE_GRANT.into(), REFRESH_GRANT.into()]);
        }
        known
    }
}

/// The file in the state folder.
#[derive(Serialize)]
struct StoredClients<'a> {
    clients: &'a BTreeMap<String, Known>,
}

pub struct Clients {
    configured: Vec<Known>,
    /// By their ids.
    registered: Mutex<BTreeMap<String, Known>>,
    store: Arc<Store>,
    file: String,
}

impl Clients {
    pub fn open(configured: &[ClientConfig], store: Arc<Store>, file: String) -> Result<Clients> {
        let stored: Option<_> = serde_json::from_value(store.read(&file)?["clients"].clone())
            .map_err(|_| invalid!("{file}.json in the state folder is damaged; remove it to start without it"))?;
        let configured = configured.iter().map(Known::of).collect();
        Ok(Clients { configured, registered: Mutex::new(stored.unwrap_or_default()), store, file })
    }

    /// The configured client with that id, if it may register others.
    pub fn sponsor(&self, id: &str) -> Option<&Known> {
        self.configured.iter().find(|one| one.id == id && one.scopes.iter().any(|scope| scope == SPONSORING))
    }

    /// Those with that id, which the configuration may give twice while a secret changes.
    pub fn find(&self, id: &str) -> impl Iterator<Item = Known> {
        let configured = self.configured.iter().filter(move |one| one.id == id).cloned();
        configured.chain(self.find_registered(id))
    }

    /// It has no right that its sponsor has lost.
    fn find_registered(&self, id: &str) -> Option<Known> {
        let mut known = lock(&self.registered).get(id)?.clone();
        let sponsor = self.sponsor(known.sponsor.as_ref()?)?;
        known.scopes.retain(|scope| sponsor.scopes.contains(scope));
        Some(known)
    }

    pub fn has_room(&self, sponsor: &str) -> bool {
        let registered = lock(&self.registered);
        registered.values().filter(|one| one.sponsor.as_deref() == Some(sponsor)).count() < MOST_OF_A_SPONSOR
    }

    /// Nothing changes unless it is on disk.
    pub fn add(&self, known: Known) -> Result<()> {
        let id = known.id.clone();
        lock(&self.registered).insert(id.clone(), known);

        let saved = self.save();
        if saved.is_err() {
            lock(&self.registered).remove(&id);
        }
        saved
    }

    /// Nothing changes unless it is on disk.
    pub fn remove(&self, id: &str) -> Result<()> {
        let removed = lock(&self.registered).remove_entry(id);

        let saved = self.save();
        if saved.is_err() {
            lock(&self.registered).extend(removed);
        }
        saved
    }

    fn save(&self) -> Result<()> {
        self.store.write(&self.file, || Some(json!(StoredClients { clients: &lock(&self.registered) })))
    }
}
