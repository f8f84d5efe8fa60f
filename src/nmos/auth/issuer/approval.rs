//! The authorization endpoint, where a user signs in and lets a client act for them (RFC 6749 4.1.1).

use super::clients::{CODE_GRANT, Known};
use super::consents::{Challenge, Terms};
use super::denial::{Code, Denial};
use super::form::Form;
use super::proof::is_secret;
use super::{Caller, Issuer};
use crate::nmos::config::{Url, UserConfig, is_redirect_uri};
use crate::text::excerpt;

/// The rate limit holds for each address, and a guesser may have many. So a secret must still be too long to guess.
pub const SHORTEST_SECRET: usize = 20;

/// What the user's browser gets.
pub enum Approval {
    /// The sign-in page.
    Ask { client: String, scopes: Vec<String>, redirect_uri: String, has_failed: bool },
    /// Back to the client, with a code or an error.
    Redirect(String),
}

/// What a client asks for.
struct Request {
    scopes: Vec<String>,
    challenge: Option<Challenge>,
}

impl Request {
    fn read(query: &Form, client: &Known) -> Result<Request, Denial> {
        if query.need("response_type")? != "code" {
            return Err(Code::UnsupportedResponseType.because("only code is supported"));
        }
        if !client.may_use(CODE_GRANT) {
            return Err(Code::UnauthorizedClient.because("the client has no code grant"));
        }

        let request = Request { scopes: query.scopes(&client.scopes)?, challenge: Challenge::read(query)? };
        if request.challenge.is_none() && client.is_public() {
            return Err(Code::InvalidRequest.because("a public client needs a code_challenge"));
        }
        Ok(request)
    }
}

enum Decision {
    Code(String),
    /// The form, for these scopes.
    Ask(Vec<String>),
}

/// RFC 8252 7.3: an application listens on any port of loopback.
fn is_same_uri(registered: &str, given: &str) -> bool {
    let without_port = |uri: &str| {
        if !uri.starts_with("http://") {
            return None;
        }
        let url = Url::exact(uri)?;
        Some((url.host, url.path))
    };
    let differs_only_in_port = without_port(given).is_some() && without_port(given) == without_port(registered);
    registered == given || (differs_only_in_port && is_redirect_uri(given))
}

fn redirect_uri<'a>(query: &'a Form, client: &'a Known) -> Result<&'a str, Denial> {
    match (query.get("redirect_uri"), &client.redirect_uris[..]) {
        (Some(given), own) if own.iter().any(|uri| is_same_uri(uri, given)) => Ok(given),
        (None, [only]) => Ok(only),
        _ => Err(Code::InvalidRequest.because("redirect_uri is not one of the client's")),
    }
}

impl Issuer {
    /// `answer` is the form that the user sent. An error goes back to the client only by a URI that is known to be its
    /// own.
    pub fn authorize(&self, caller: &Caller, query: &[u8], answer: Option<&[u8]>) -> Result<Approval, Denial> {
        let query = Form::read(query);
        let answer = answer.map(Form::read);
        let client = self.clients.find(query.need("client_id")?).next();
        let client = client.ok_or(Code::InvalidRequest.because("there is no such client"))?;
        let uri = redirect_uri(&query, &client)?;

        let mut parameters = match self.decide(caller, &client, &query, answer.as_ref()) {
            Ok(Decision::Code(code)) => vec![("code", code)],
            Ok(Decision::Ask(scopes)) => {
                let has_failed = answer.is_some();
                return Ok(Approval::Ask { client: client.name.clone(), scopes, redirect_uri: uri.into(), has_failed });
            }
            // It is the user who must wait, not the client.
            Err(denial) if denial.retry_after.is_some() => return Err(denial),
            Err(denial) => denial.parameters(),
        };
        parameters.extend(query.get("state").map(|state| ("state", state.to_string())));

        let separator = if uri.contains('?') { '&' } else { '?' };
        let added = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        Ok(Approval::Redirect(format!("{uri}{separator}{added}")))
    }

    fn decide(&self, caller: &Caller, client: &Known, query: &Form, answer: Option<&Form>) -> Result<Decision, Denial> {
        let Request { scopes, challenge } = Request::read(query, client)?;
        let Some(answer) = answer else { return Ok(Decision::Ask(scopes)) };
        if answer.get("refuse").is_some() {
            return Err(Code::AccessDenied.because("the user refused"));
        }
        let Some(user) = self.sign_in(caller, answer)? else { return Ok(Decision::Ask(scopes)) };

        let scopes = rights_of(user, client, scopes).inspect_err(|denial| {
            self.log
                .record(format!("refused {} at {} the client {}: {}", user.id, caller.address, client.id, denial.why));
        })?;
        let code = self.new_secret()?;
        self.log.record(format!("{} let {} have: {}", user.id, client.id, scopes.join(" ")));

        let redirect_uri = query.get("redirect_uri").map(String::from);
        let terms = Terms { client: client.id.clone(), user: user.id.clone(), scopes, redirect_uri, challenge };
        self.consents.add(terms, &code);
        Ok(Decision::Code(code))
    }

    /// `None` if the name or the secret is wrong.
    fn sign_in(&self, caller: &Caller, answer: &Form) -> Result<Option<&UserConfig>, Denial> {
        let name = answer.get("user").unwrap_or_default();
        let secret = answer.get("secret").unwrap_or_default();
        let account = format!("user {}", excerpt(name));
        self.throttle.admit(caller.address, &account)?;

        let named: Vec<&UserConfig> = self.users.iter().filter(|user| user.id == name).collect();
        let is_own = |user: &&UserConfig| secret.len() >= SHORTEST_SECRET && is_secret(secret, &user.secret_sha256);
        let user = named.iter().copied().find(is_own);
        if user.is_none() {
            self.note_failure(caller, &account, !named.is_empty());
        }
        Ok(user)
    }
}

/// Of the scopes that a client asks for, those that the user can give it.
fn rights_of(user: &UserConfig, client: &Known, mut scopes: Vec<String>) -> Result<Vec<String>, Denial> {
    let configured_client = client.sponsor.as_ref().unwrap_or(&client.id);
    if user.clients.as_ref().is_some_and(|own| !own.contains(configured_client)) {
        return Err(Code::AccessDenied.because("the user may not use this client"));
    }

    scopes.retain(|scope| user.scopes.contains(scope));
    if scopes.is_empty() {
        return Err(Code::AccessDenied.because("the user has none of those scopes"));
    }
    Ok(scopes)
}
