//! The offering gateway's APIs, as the consuming gateway calls them (TR-09-2 section 6).

use crate::descriptions::json::list;
use crate::error::{Result, invalid};
use crate::nmos::auth::token::TokenSource;
use crate::nmos::config::Url;
use crate::nmos::is04::{Empty, SubscriptionRequest, Tag};
use crate::nmos::media::protected;
use crate::nmos::web::Stream;
use crate::nmos::web::client::{Answer, Client, in_time};
use hyper::Method;
use serde_json::{Value, json};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use uuid::Uuid;

const QUERY: &str = "/x-nmos/query/v1.3";
const CONNECTION_CONTROL: &str = "urn:x-nmos:control:sr-ctrl/v1.";
const MOST_PAGES: usize = 16;
const BETWEEN_UPDATES_MS: u64 = 20;

pub type Socket = WebSocketStream<Box<dyn Stream>>;

/// An entry of a booking-list without its label: `consumer:booking:element`.
pub fn without_label(entry: &str) -> String {
    entry.splitn(4, ':').take(3).collect::<Vec<_>>().join(":")
}

fn tag_values(sender: &Value, tag: Tag) -> impl Iterator<Item = &str> {
    list(&sender["tags"], tag.urn()).iter().filter_map(Value::as_str)
}

/// One of its Senders.
pub struct Remote {
    /// It may be of another maker, so it is read key by key.
    pub json: Value,
    pub entries: Vec<String>,
}

impl Remote {
    fn new(json: Value) -> Remote {
        let entries = tag_values(&json, Tag::BookingList).map(without_label).collect();
        Remote { json, entries }
    }

    pub fn has_current_booking(&self, key: &str) -> bool {
        tag_values(&self.json, Tag::CurrentBooking).any(|current| current == key)
    }

    pub fn is_protected(&self) -> bool {
        tag_values(&self.json, Tag::MediaProtection).any(|suite| suite == protected::SUITE)
    }

    fn id(&self, key: &str) -> Result<Uuid> {
        self.json[key].as_str().and_then(|id| id.parse().ok()).ok_or_else(|| invalid!("a Sender has no {key}"))
    }
}

pub struct Offerer {
    pub url: Url,
    pub client: Client,
    pub tokens: TokenSource,
}

impl Offerer {
    /// The token goes only to the address that was configured, whatever name the other gateway has for itself.
    fn at_its_address(&self, href: &Value) -> Result<Url> {
        let url = href.as_str().and_then(Url::exact).ok_or_else(|| invalid!("it gave a URL that is not valid"))?;
        let port = if url.host == self.url.host { url.port } else { self.url.port };
        Ok(Url { path: url.path, port, ..self.url.clone() })
    }

    /// An error is one of the link or of the token. Any other refusal is an answer.
    pub async fn call(&mut self, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        let answer = self.tokens.send(&self.client, method, url, body).await?;
        if answer.status == 401 { answer.ok() } else { Ok(answer) }
    }

    pub async fn get(&mut self, url: &Url) -> Result<Value> {
        Ok(self.call(Method::GET, url, None).await?.ok()?.json())
    }

    async fn query(&mut self, path: &str) -> Result<Answer> {
        self.call(Method::GET, &self.url.join(QUERY).join(path), None).await
    }

    /// A socket that tells of every change to its Senders.
    pub async fn subscribe(&mut self) -> Result<Socket> {
        let asked = SubscriptionRequest {
            resource_path: "/senders",
            params: Empty {},
            persist: false,
            max_update_rate_ms: BETWEEN_UPDATES_MS,
            secure: true,
        };
        let subscriptions = self.url.join(QUERY).join("/subscriptions");
        let subscription = self.call(Method::POST, &subscriptions, Some(json!(asked))).await?.ok()?.json();
        let url = self.at_its_address(&subscription["ws_href"])?;

        let failed = |cause: &dyn std::fmt::Display| invalid!("its WebSocket: {cause}");
        let address = format!("wss://{}{}", url.authority(), url.path);
        let mut request = address.into_client_request().map_err(|cause| failed(&cause))?;
        let bearer = self.tokens.bearer().await?.parse().map_err(|cause| failed(&cause))?;
        request.headers_mut().insert("authorization", bearer);

        in_time(&url, async {
            let stream = self.client.connect(&url).await?;
            let (socket, _) = tokio_tungstenite::client_async(request, stream).await.map_err(|cause| failed(&cause))?;
            Ok(socket)
        })
        .await
    }

    pub async fn senders(&mut self) -> Result<Vec<Remote>> {
        let mut all = Vec::new();
        let mut since = "0:0".to_string();
        for _ in 0..MOST_PAGES {
            let paged = format!("/senders?paging.order=create&paging.since={since}&paging.limit=1000");
            let mut answer = self.query(&paged).await?;
            // Paging is optional.
            if answer.status == 501 {
                answer = self.query("/senders").await?;
            }
            let answer = answer.ok()?;

            let page = answer.json().as_array().cloned().unwrap_or_default();
            let header = |name: &str| answer.headers.get(name).and_then(|value| value.to_str().ok());
            let is_full = header("x-paging-limit").and_then(|limit| limit.parse().ok()) == Some(page.len());
            all.extend(page.into_iter().map(Remote::new));
            match header("x-paging-until") {
                Some(until) if is_full => since = until.into(),
                _ => break,
            }
        }
        Ok(all)
    }

    /// Where a Sender's IS-05 resources are, by its Device.
    pub async fn controls(&mut self, remote: &Remote) -> Result<Url> {
        let device = self.query(&format!("/devices/{}", remote.id("device_id")?)).await?.ok()?.json();
        let is_connection_api =
            |control: &&Value| control["type"].as_str().is_some_and(|urn| urn.starts_with(CONNECTION_CONTROL));
        let controls = list(&device, "controls").iter().filter(is_connection_api);
        let newest = controls.max_by_key(|control| control["type"].as_str());

        let newest = newest.ok_or_else(|| invalid!("its Device names no Connection API"))?;
        Ok(self.at_its_address(&newest["href"])?.join(&format!("/single/senders/{}", remote.id("id")?)))
    }

    /// Where a gccg gateway agrees the keys of a Sender.
    pub fn key_url(&self, remote: &Remote) -> Result<Url> {
        Ok(self.url.join(&format!("/gccg/x-nmos/connection/v1.1/single/senders/{}/key", remote.id("id")?)))
    }
}
