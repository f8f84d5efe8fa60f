//! Requests to other servers, each on a connection of its own.

use super::Stream;
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use axum::body::Body;
use hyper::{Method, Request, header};
use serde_json::Value;
use std::net::IpAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const MAX_ANSWER_BYTES: usize = 16 << 20;
const MOST_REDIRECTS: usize = 2;
/// Shorter than a heartbeat, so that a registry that hangs is left in time.
pub const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Client {
    pub tls: Option<TlsConnector>,
    /// Where to connect, for a host that discovery has resolved.
    pub address: Option<IpAddr>,
    /// An Authorization header.
    pub credentials: Option<String>,
}

pub struct Answer {
    pub status: u16,
    pub headers: hyper::HeaderMap,
    pub text: String,
}

impl Answer {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_default()
    }

    /// The path that it leads to, unless that is on another server.
    fn redirect_within(&self, asked: &Url) -> Option<String> {
        let location = self.headers.get(header::LOCATION).filter(|_| matches!(self.status, 301 | 302 | 307 | 308))?;
        let (location, uri) = location.to_str().ok().and_then(|text| Some((text, text.parse::<hyper::Uri>().ok()?)))?;
        let is_within = location.starts_with('/') || location.parse::<Url>().ok()?.root() == asked.root();
        is_within.then_some(uri.path_and_query()?.to_string())
    }

    /// Any status but success as an error, in the server's own words.
    pub fn ok(self) -> Result<Answer> {
        if (200..300).contains(&self.status) {
            return Ok(self);
        }
        let json = self.json();
        let words =
            Vec::from_iter(["error", "error_description"].iter().filter_map(|key| json[key].as_str())).join(": ");
        let words =
            if words.is_empty() { "no reason given".into() } else { words.chars().take(300).collect::<String>() };
        Err(invalid!("status {}: {words}", self.status))
    }
}

fn failure(cause: impl std::fmt::Display) -> crate::Error {
    invalid!("{cause}")
}

/// Up to a sixth longer, so that a facility's nodes don't all ask at once.
pub fn jittered(wait: Duration) -> Duration {
    wait + wait * uuid::Uuid::new_v4().as_bytes()[0].into() / 1536
}

pub async fn in_time<T>(url: &Url, work: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = tokio::time::timeout(PATIENCE, work).await.unwrap_or_else(|_| Err(invalid!("no answer in time")));
    outcome.map_err(|error| error.at(url.root()))
}

impl Client {
    pub fn new(tls: Option<TlsConnector>) -> Client {
        Client { tls, address: None, credentials: None }
    }

    pub async fn connect(&self, url: &Url) -> Result<Box<dyn Stream>> {
        let host = self.address.map_or(url.host.clone(), |address| address.to_string());
        let socket = TcpStream::connect((host, url.port)).await.map_err(failure)?;
        socket.set_nodelay(true).map_err(failure)?;
        match (url.is_tls, &self.tls) {
            (true, Some(tls)) => {
                Ok(Box::new(tls.connect(url.host.clone().try_into().map_err(failure)?, socket).await.map_err(failure)?))
            }
            (true, None) => Err(invalid!("no certificate authority is known; set ca under [tls]")),
            (false, _) if self.credentials.is_some() => Err(invalid!("credentials are sent only over https")),
            (false, _) => Ok(Box::new(socket)),
        }
    }

    /// `body` is a content type and a text.
    pub async fn send(&self, method: Method, url: &Url, body: Option<(&str, String)>) -> Result<Answer> {
        let path = if url.path.is_empty() { "/" } else { &url.path };
        let mut request = Request::builder().method(&method).uri(path).header(header::HOST, url.authority());
        let length = (method != Method::GET).then(|| body.as_ref().map_or(0, |(_, text)| text.len()).to_string());
        let headers = [
            (header::AUTHORIZATION, self.credentials.as_deref()),
            (header::CONTENT_TYPE, body.as_ref().map(|(kind, _)| *kind)),
            (header::CONTENT_LENGTH, length.as_deref()),
        ];
        for (name, value) in headers.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            request = request.header(name, value);
        }
        let request = request.body(Body::from(body.map(|(_, text)| text).unwrap_or_default())).map_err(failure)?;
        in_time(url, async {
            let io = hyper_util::rt::TokioIo::new(self.connect(url).await?);
            let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
                .title_case_headers(true)
                .handshake(io)
                .await
                .map_err(failure)?;
            let exchange = async {
                let (head, body) = sender.send_request(request).await.map_err(failure)?.into_parts();
                let bytes = axum::body::to_bytes(Body::new(body), MAX_ANSWER_BYTES).await.map_err(failure)?;
                Ok(Answer {
                    status: head.status.as_u16(),
                    headers: head.headers,
                    text: String::from_utf8_lossy(&bytes).into(),
                })
            };
            // The connection may close with the answer still to be read.
            let drive = async {
                drop(connection.await);
                std::future::pending().await
            };
            tokio::select! { answer = exchange => answer, never = drive => never }
        })
        .await
    }

    pub async fn send_json(&self, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        self.send(method, url, body.map(|json| ("application/json", json.to_string()))).await
    }

    /// Follows redirects within the server, such as those that add a last slash.
    pub async fn get(&self, url: &Url) -> Result<Answer> {
        let mut answer = self.send(Method::GET, url, None).await?;
        for _ in 0..MOST_REDIRECTS {
            let Some(path) = answer.redirect_within(url) else { break };
            answer = self.send(Method::GET, &Url { path, ..url.clone() }, None).await?;
        }
        Ok(answer)
    }
}
