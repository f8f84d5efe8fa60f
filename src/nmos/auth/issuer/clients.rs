//! The server's clients: those of the configuration, and those that have registered (RFC 7591).

use super::denial::Denial;
use crate::error::{Result, invalid};
use crate::io::lock;
use crate::nmos::auth::jwt::{self, digest, new_secret};
use crate::nmos::config::{ClientConfig, Url, is_redirect_uri};
use crate::nmos::store::Store;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// The scope of a token that may register clients.
pub const SPONSORING: &str = "clients";
pub const CREDENTIALS_GRANT: &str = "client_credentials";
pub const CODE_GRANT: &str = "authorization_code";
pub const GRANTS: [&str; 3] = [CREDENTIALS_GRANT, CODE_GRANT, "refresh_token"];
pub const METHODS: [&str; 4] = ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"];
const MOST_OF_A_SPONSOR: usize = 1024;
const MAX_REQUEST_BYTES: usize = 8 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Known {
    pub id: String,
    pub name: String,
    /// The configured client whose token registered it.
    pub sponsor: Option<String>,
    pub secret_sha256: Option<String>,
    pub jwks_uri: Option<String>,
    /// As text.
    pub jwks: Option<String>,
    pub redirect_uris: Vec<String>,
    pub scopes: Vec<String>,
    pub grants: Vec<String>,
}

impl Known {
    pub fn is_public(&self) -> bool {
        self.secret_sha256.is_none() && self.jwks_uri.is_none() && self.jwks.is_none()
    }

    pub fn may_use(&self, grant: &str) -> bool {
        self.grants.iter().any(|own| own == grant)
    }

    /// A configured client may use whatever it has the means for.
    fn of(config: &ClientConfig) -> Known {
        let ClientConfig { id, secret_sha256, jwks_uri, redirect_uris, scopes } = config.clone();
        let known = Known { name: id.clone(), id, secret_sha256, jwks_uri, redirect_uris, scopes, ..Known::default() };
        let grants = GRANTS.into_iter().filter(|grant| {
            if *grant == CREDENTIALS_GRANT { !known.is_public() } else { !known.redirect_uris.is_empty() }
        });
        Known { grants: grants.map(String::from).collect(), ..known }
    }
}

/// What a registration request may say. The rest is ignored.
#[derive(Deserialize, Serialize)]
struct Metadata {
    client_name: String,
    scope: Option<String>,
    grant_types: Option<Vec<String>>,
    token_endpoint_auth_method: Option<String>,
    #[serde(default)]
    redirect_uris: Vec<String>,
    jwks_uri: Option<String>,
    jwks: Option<Value>,
}

/// The client that `body` asks for, with no id and no secret yet, and its metadata. It gets no scope beyond `allowed`.
pub fn requested(body: &[u8], allowed: &[&str]) -> Result<(Known, Value), Denial> {
    let wrong = |why| Denial("invalid_client_metadata", why);
    let json =
        serde_json::from_slice(body).ok().filter(|json: &Value| json.is_object() && body.len() <= MAX_REQUEST_BYTES);
    let asked = json.and_then(|json| serde_json::from_value::<Metadata>(json).ok());
    let mut asked = asked.ok_or(wrong("it is a JSON object of up to 8 KiB, with a client_name"))?;
    let method = asked.token_endpoint_auth_method.get_or_insert(METHODS[0].into()).clone();
    let grants = asked.grant_types.get_or_insert(vec![CODE_GRANT.into()]).clone();
    let (has, has_keys) = (|grant: &str| grants.iter().any(|own| own == grant), method == "private_key_jwt");
    wrong("that token_endpoint_auth_method is not supported").unless(METHODS.contains(&method.as_str()))?;
    wrong("a grant type is not supported").unless(grants.iter().all(|grant| GRANTS.contains(&grant.as_str())))?;
    wrong("a public client can't have client_credentials").unless(method != "none" || !has(CREDENTIALS_GRANT))?;
    let are_keys_good = match (&asked.jwks_uri, &asked.jwks) {
        (Some(uri), None) => uri.parse().is_ok_and(|url: Url| url.is_tls),
        (None, Some(set)) => !jwt::keys_of(set).is_empty(),
        _ => false,
    };
    wrong("private_key_jwt needs either an https jwks_uri or jwks with an RSA key")
        .unless(!has_keys || are_keys_good)?;
    let are_uris_good = asked.redirect_uris.iter().all(|uri| is_redirect_uri(uri))
        && !(has(CODE_GRANT) && asked.redirect_uris.is_empty());
    Denial("invalid_redirect_uri", "the code grant needs redirect_uris: whole, and https unless on loopback")
        .unless(are_uris_good)?;
    let is_asked =
        |scope: &&&str| asked.scope.as_ref().is_none_or(|asked| asked.split(' ').any(|word| word == **scope));
    let scopes: Vec<String> =
        allowed.iter().filter(is_asked).filter(|scope| **scope != SPONSORING).map(|scope| scope.to_string()).collect();
    wrong("the initial token has none of those scopes").unless(!scopes.is_empty())?;
    (asked.scope, asked.jwks_uri, asked.jwks) =
        (Some(scopes.join(" ")), asked.jwks_uri.filter(|_| has_keys), asked.jwks.filter(|_| has_keys));
    let mut metadata = crate::descriptions::json::present(json!(asked));
    metadata["response_types"] = has(CODE_GRANT).then_some("code").into_iter().collect();
    let Metadata { client_name: name, redirect_uris, jwks_uri, jwks, .. } = asked;
    Ok((
        Known {
            name,
            redirect_uris,
            jwks_uri,
            jwks: jwks.map(|set| set.to_string()),
            scopes,
            grants,
            ..Known::default()
        },
        metadata,
    ))
}

pub struct Clients {
    configured: Vec<Known>,
    registered: Mutex<BTreeMap<String, Known>>,
    store: Arc<Store>,
    file: String,
}

impl Clients {
    pub fn open(configured: &[ClientConfig], store: Arc<Store>, file: String) -> Result<Clients> {
        let stored: Option<_> = serde_json::from_value(store.read(&file)?["clients"].clone())
            .map_err(|_| invalid!("{file}.json in the state folder is damaged; remove it to start without it"))?;
        Ok(Clients {
            configured: configured.iter().map(Known::of).collect(),
            registered: Mutex::new(stored.unwrap_or_default()),
            store,
            file,
        })
    }

    pub fn sponsor(&self, id: &str) -> Option<&Known> {
        self.configured.iter().find(|one| one.id == id && one.scopes.iter().any(|scope| scope == SPONSORING))
    }

    /// Those with that id, which the configuration may give twice while a secret changes. A registered one has no right that
    /// its sponsor has lost.
    pub fn find(&self, id: &str) -> impl Iterator<Item = Known> {
        let registered = lock(&self.registered).get(id).cloned().and_then(|mut known| {
            let sponsor = self.sponsor(known.sponsor.as_ref()?)?;
            known.scopes.retain(|scope| sponsor.scopes.contains(scope));
            Some(known)
        });
        self.configured.iter().filter(move |one| one.id == id).cloned().chain(registered)
    }

    /// Nothing changes unless it is on disk.
    fn set(&self, id: &str, known: Option<Known>) -> Result<()> {
        let put = |known: Option<Known>| match (known, &mut *lock(&self.registered)) {
            (Some(known), all) => all.insert(id.into(), known),
            (None, all) => all.remove(id),
        };
        let before = put(known);
        self.store
            .write(&self.file, || Some(json!({"clients": *lock(&self.registered)})))
            .inspect_err(|_| drop(put(before)))
    }

    pub fn has_room(&self, sponsor: &str) -> bool {
        lock(&self.registered).values().filter(|one| one.sponsor.as_deref() == Some(sponsor)).count()
            < MOST_OF_A_SPONSOR
    }

    /// Gives `metadata` with its credentials.
    pub fn add(&self, sponsor: &str, mut known: Known, mut metadata: Value) -> Result<Value> {
        (known.id, known.sponsor) = (uuid::Uuid::new_v4().to_string(), Some(sponsor.into()));
        (metadata["client_id"], metadata["client_id_issued_at"]) =
            (json!(known.id), json!(jsonwebtoken::get_current_timestamp()));
        if METHODS[..2].iter().any(|method| metadata["token_endpoint_auth_method"] == *method) {
            let secret = new_secret()?;
            known.secret_sha256 = Some(digest(secret.as_bytes()));
            (metadata["client_secret"], metadata["client_secret_expires_at"]) = (json!(secret), json!(0));
        }
        self.set(&known.id.clone(), Some(known)).map(|()| metadata)
    }

    pub fn remove(&self, id: &str) -> Result<()> {
        self.set(id, None)
    }
}
