//! Requests to other servers, each on a connection of its own.
//!
//! An answer is bounded in time and in size. Credentials go only over TLS, and never follow a redirect to another server.

use super::Stream;
use crate::error::{Error, Result, invalid};
use crate::nmos::config::Url;
use crate::text::excerpt;
use axum::body::Body;
use hyper::{HeaderMap, Method, Request, header};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use std::net::IpAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const MAX_ANSWER_BYTES: usize = 16 << 20;
const MOST_REDIRECTS: usize = 4;
/// Of a server's own words in a message.
const MOST_REASON_CHARACTERS: usize = 300;
/// Shorter than a heartbeat, so that a registry that hangs is left in time.
pub const PATIENCE: Duration = Duration::from_secs(3);

/// Which redirects a client follows. The method and the body stay as they were.
#[derive(Clone, Copy, PartialEq)]
pub enum Redirects {
    /// Those of a GET to the same server, such as one that adds a last slash.
    OfReadsWithinServer,
    /// All but those from https to http.
    All,
}

#[derive(Clone)]
pub struct Client {
    /// `None` where no certificate authority is known.
    pub tls: Option<TlsConnector>,
    /// Where to connect, for a host that discovery has resolved.
    pub address: Option<IpAddr>,
    /// An Authorization header.
    pub credentials: Option<String>,
    pub redirects: Redirects,
    /// For each request, from connecting to the end of the answer.
    pub patience: Duration,
}

/// The body of a request.
pub struct Content {
    pub media_type: &'static str,
    pub text: String,
}

pub struct Answer {
    /// What was asked, after any redirects.
    pub url: Url,
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Answer {
    /// Null if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Where a reference in this answer leads (RFC 3986 section 5).
    pub fn resolve(&self, reference: &str) -> Option<Url> {
        let base = url::Url::parse(&self.url.to_string()).ok()?;
        let target = base.join(reference).ok()?;
        Url::exact(&target[..url::Position::AfterQuery])
    }

    fn redirect(&self) -> Option<Url> {
        match self.status {
            301 | 302 | 307 | 308 => self.resolve(self.header("location")?),
            _ => None,
        }
    }

    /// Any status but success as an error, in the server's own words.
    pub fn ok(self) -> Result<Answer> {
        match self.status {
            200..300 => Ok(self),
            status => Err(invalid!("status {status}: {}", self.reason())),
        }
    }

    /// From the error body of NMOS or of OAuth.
    fn reason(&self) -> String {
        let is_redirect = (300..400).contains(&self.status);
        if is_redirect && let Some(location) = self.header("location") {
            return format!("its redirect to {} is not followed", excerpt(location));
        }

        let json = self.json();
        let words: Vec<&str> = ["error", "error_description"].iter().filter_map(|key| json[key].as_str()).collect();
        match words.join(": ") {
            none if none.is_empty() => "no reason given".into(),
            reason => reason.chars().take(MOST_REASON_CHARACTERS).collect(),
        }
    }
}

fn failure(cause: impl std::fmt::Display) -> Error {
    invalid!("{cause}")
}

/// Up to a sixth longer, so that a facility's nodes don't all ask at once.
pub fn jittered(wait: Duration) -> Duration {
    let random_byte = uuid::Uuid::new_v4().as_bytes()[0];
    wait + wait / 6 * u32::from(random_byte) / 256
}

/// Gives `work` the usual time. An error names the server.
pub async fn in_time<T>(url: &Url, work: impl Future<Output = Result<T>>) -> Result<T> {
    within(PATIENCE, url, work).await
}

async fn within<T>(patience: Duration, url: &Url, work: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = tokio::time::timeout(patience, work).await.unwrap_or_else(|_| Err(invalid!("no answer in time")));
    outcome.map_err(|error| error.at(url.root()))
}

impl Client {
    pub fn new(tls: Option<TlsConnector>) -> Client {
        Client { tls, address: None, credentials: None, redirects: Redirects::OfReadsWithinServer, patience: PATIENCE }
    }

    /// The same client, for a host that discovery may have resolved.
    pub fn at(&self, address: Option<IpAddr>) -> Client {
        Client { address, ..self.clone() }
    }

    pub async fn connect(&self, url: &Url) -> Result<Box<dyn Stream>> {
        let host = self.address.map_or(url.host.clone(), |address| address.to_string());
        let socket = TcpStream::connect((host, url.port)).await.map_err(failure)?;
        socket.set_nodelay(true).map_err(failure)?;

        match (url.is_tls, &self.tls) {
            (true, Some(tls)) => {
                let name = url.host.clone().try_into().map_err(failure)?;
                Ok(Box::new(tls.connect(name, socket).await.map_err(failure)?))
            }
            (true, None) => Err(invalid!("no certificate authority is known; set ca under [tls]")),
            (false, _) if self.credentials.is_some() => Err(invalid!("credentials are sent only over https")),
            (false, _) => Ok(Box::new(socket)),
        }
    }

    pub async fn get(&self, url: &Url) -> Result<Answer> {
        self.send(Method::GET, url, None).await
    }

    pub async fn send_json(&self, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        let content = body.map(|json| Content { media_type: "application/json", text: json.to_string() });
        self.send(method, url, content.as_ref()).await
    }

    /// A redirect that is not followed is the answer.
    pub async fn send(&self, method: Method, url: &Url, content: Option<&Content>) -> Result<Answer> {
        let mut client = self.clone();
        let mut answer = client.send_once(&method, url, content).await?;

        for _ in 0..MOST_REDIRECTS {
            let Some(next) = answer.redirect().filter(|next| self.follows(&method, &answer.url, next)) else { break };
            if next.root() != answer.url.root() {
                client.credentials = None;
            }
            if next.host != answer.url.host {
                client.address = None;
            }
            answer = client.send_once(&method, &next, content).await?;
        }
        Ok(answer)
    }

    fn follows(&self, method: &Method, from: &Url, to: &Url) -> bool {
        match self.redirects {
            Redirects::OfReadsWithinServer => method == Method::GET && to.root() == from.root(),
            Redirects::All => to.is_tls || !from.is_tls,
        }
    }

    fn request(&self, method: &Method, url: &Url, content: Option<&Content>) -> Result<Request<Body>> {
        let path = if url.path.is_empty() { "/" } else { &url.path };
        let text = content.map(|content| content.text.clone()).unwrap_or_default();
        let mut request = Request::builder().method(method).uri(path).header(header::HOST, url.authority());

        if let Some(credentials) = &self.credentials {
            request = request.header(header::AUTHORIZATION, credentials);
        }
        if let Some(content) = content {
            request = request.header(header::CONTENT_TYPE, content.media_type);
        }
        // Some servers refuse a POST with no length, even an empty heartbeat.
        if method != Method::GET {
            request = request.header(header::CONTENT_LENGTH, text.len());
        }
        request.body(Body::from(text)).map_err(failure)
    }

    async fn send_once(&self, method: &Method, url: &Url, content: Option<&Content>) -> Result<Answer> {
        let request = self.request(method, url, content)?;
        within(self.patience, url, async { exchange(self.connect(url).await?, url, request).await }).await
    }
}

async fn exchange(stream: Box<dyn Stream>, url: &Url, request: Request<Body>) -> Result<Answer> {
    let mut http = hyper::client::conn::http1::Builder::new();
    let (mut sender, connection) =
        http.title_case_headers(true).handshake(TokioIo::new(stream)).await.map_err(failure)?;

    let ask = async {
        let (head, body) = sender.send_request(request).await.map_err(failure)?.into_parts();
        let bytes = axum::body::to_bytes(Body::new(body), MAX_ANSWER_BYTES).await.map_err(failure)?;
        let text = String::from_utf8_lossy(&bytes).into();
        Ok(Answer { url: url.clone(), status: head.status.as_u16(), headers: head.headers, text })
    };
    // The connection may close with the answer still to be read, and `ask` learns of any fault.
    let drive = async {
        let _ = connection.await;
        std::future::pending().await
    };
    tokio::select! {
        answer = ask => answer,
        never = drive => never,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_never_leaves_tls_and_by_default_not_the_server() {
        let url = |text: &str| Url::exact(text).unwrap();
        let from = url("https://a.test/x");
        let wary = Client::new(None);
        let willing = Client { redirects: Redirects::All, ..wary.clone() };

        assert!(wary.follows(&Method::GET, &from, &url("https://a.test/x/")));
        assert!(!wary.follows(&Method::POST, &from, &url("https://a.test/x/")));
        assert!(!wary.follows(&Method::GET, &from, &url("https://b.test/x")));

        assert!(willing.follows(&Method::POST, &from, &url("https://b.test/x")));
        assert!(!willing.follows(&Method::GET, &from, &url("http://a.test/x")));
    }
}
