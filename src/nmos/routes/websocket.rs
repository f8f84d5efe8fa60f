//! The WebSocket of a subscription: a grain for each change to its resources (IS-04, Behaviour: Querying; RFC 6455).
//!
//! The answers to its pings also tell the node that the consumer's gateway is alive.

use super::reply::{answer, with_header};
use super::subscriptions::Subscription;
use super::{Call, Site};
use crate::descriptions::json::Ratio;
use crate::io::clock;
use crate::nmos::catalog::{Resource, Viewer};
use crate::nmos::refusal::{Outcome, refusal};
use crate::nmos::web::server::PATIENCE;
use crate::time::format_time;
use axum::extract::FromRequestParts;
use axum::extract::ws::{CloseCode, CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_tungstenite::tungstenite;
use uuid::Uuid;

/// Of each subscription.
const MOST_SOCKETS: usize = 8;
const KEY_BYTES: usize = 16;
/// A client has nothing to say but Ping, Pong and Close.
const LARGEST_MESSAGE: usize = 4096;
const BETWEEN_PINGS: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

type Snapshot = BTreeMap<Uuid, Arc<Resource>>;

/// What happened to one resource. A new one has no `pre`, and one that is gone no `post`.
#[derive(Serialize)]
struct Change {
    path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pre: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    post: Option<Value>,
}

/// One message of the socket.
#[derive(Serialize)]
struct DataGrain<'a> {
    grain_type: &'a str,
    source_id: String,
    flow_id: String,
    origin_timestamp: &'a str,
    sync_timestamp: &'a str,
    creation_timestamp: &'a str,
    rate: Ratio,
    duration: Ratio,
    grain: Event,
}

#[derive(Serialize)]
struct Event {
    r#type: &'static str,
    topic: String,
    data: Vec<Change>,
}

struct Feed {
    site: Arc<Site>,
    subscription: Arc<Subscription>,
    /// The `exp` of the token that opened it.
    expiry: u64,
    known: Snapshot,
}

impl Feed {
    fn snapshot(&self) -> Snapshot {
        let Subscription { kind, viewer, filter, .. } = &*self.subscription;
        let all = self.site.face().catalog.list(*kind, viewer).into_iter();
        all.filter(|resource| filter.passes(&resource.json)).map(|resource| (resource.id, resource)).collect()
    }

    fn change(&self, id: &Uuid, before: &Snapshot) -> Change {
        let shown = |snapshot: &Snapshot| snapshot.get(id).map(|one| one.in_version(&self.subscription.version));
        Change { path: id.to_string(), pre: shown(before), post: shown(&self.known) }
    }

    /// It tells of every resource, as if that had changed to what it is.
    fn first_grain(&mut self) -> Option<Message> {
        self.known = self.snapshot();
        self.grain(self.known.keys().map(|id| self.change(id, &self.known)).collect())
    }

    fn next_grain(&mut self) -> Option<Message> {
        let now = self.snapshot();
        let before = std::mem::replace(&mut self.known, now);

        let is_news = |id: &&Uuid| before.get(id).map(|one| one.updated) != Some(self.known[id].updated);
        let gone = before.keys().filter(|id| !self.known.contains_key(id));
        self.grain(self.known.keys().filter(is_news).chain(gone).map(|id| self.change(id, &before)).collect())
    }

    fn grain(&self, changes: Vec<Change>) -> Option<Message> {
        if changes.is_empty() {
            return None;
        }

        let now = format_time(clock::now());
        let topic = format!("/{}s/", self.subscription.kind.name());
        let message = json!(DataGrain {
            grain_type: "event",
            source_id: self.site.face().id.to_string(),
            flow_id: self.subscription.id.to_string(),
            origin_timestamp: &now,
            sync_timestamp: &now,
            creation_timestamp: &now,
            rate: Ratio::ZERO,
            duration: Ratio::ZERO,
            grain: Event { r#type: "urn:x-nmos:format:data.event", topic, data: changes },
        });
        Some(Message::text(message.to_string()))
    }

    fn note_life(&self) {
        if let Viewer::Consumer(Some(consumer)) = &self.subscription.viewer {
            self.site.node.hear_from_consumer(consumer);
        }
    }

    /// Ends, with the code to close by, when the subscription is deleted or the token expires.
    async fn run(&mut self, socket: &mut WebSocket) -> CloseCode {
        let pause = Duration::from_millis(self.subscription.request.max_update_rate_ms).min(LONGEST_PAUSE);
        let mut changes = self.site.face().catalog.changes.subscribe();
        let mut message = self.first_grain();
        let mut next_grain = Instant::now();
        self.note_life();

        loop {
            if let Some(message) = message {
                if matches!(message, Message::Text(_)) {
                    next_grain = Instant::now() + pause;
                }
                if !matches!(timeout(PATIENCE, socket.send(message)).await, Ok(Ok(()))) {
                    return close_code::AWAY;
                }
            }

            message = tokio::select! {
                _ = async { sleep_until(next_grain).await; changes.changed().await } => self.next_grain(),
                _ = sleep(BETWEEN_PINGS) => Some(Message::Ping(Default::default())),
                received = socket.recv() => match received {
                    Some(Ok(_)) => {
                        self.note_life();
                        None
                    }
                    Some(Err(error)) => return code_of(error),
                    None => return close_code::NORMAL,
                },
            };

            if self.site.subscriptions.find(self.subscription.id).is_none() {
                return close_code::NORMAL;
            }
            if jsonwebtoken::get_current_timestamp() >= self.expiry {
                return close_code::POLICY;
            }
        }
    }
}

fn code_of(error: axum::Error) -> CloseCode {
    match error.into_inner().downcast_ref() {
        Some(tungstenite::Error::Capacity(_)) => close_code::SIZE,
        Some(tungstenite::Error::Utf8(_)) => close_code::INVALID,
        _ => close_code::PROTOCOL,
    }
}

pub async fn connect(site: Arc<Site>, call: &mut Call, subscription: Arc<Subscription>) -> Outcome<Response> {
    let key = call.head.headers.get("sec-websocket-key").and_then(|key| STANDARD.decode(key).ok());
    let upgrade = match WebSocketUpgrade::from_request_parts(&mut call.head, &()).await {
        Ok(upgrade) if key.is_some_and(|key| key.len() == KEY_BYTES) => upgrade,
        _ => {
            let refusal = refusal!(400, "this path takes a WebSocket");
            return Ok(with_header(answer(refusal.status, &refusal.body()), "sec-websocket-version", "13"));
        }
    };
    // The list of subscriptions holds one reference, and each socket another.
    if Arc::strong_count(&subscription) > MOST_SOCKETS + 1 {
        return Err(refusal!(429, "a subscription has at most {MOST_SOCKETS} sockets"));
    }

    let mut feed = Feed { site, subscription, expiry: call.expiry.unwrap_or(0), known: Snapshot::new() };
    let upgrade = upgrade.max_message_size(LARGEST_MESSAGE).max_frame_size(LARGEST_MESSAGE);
    Ok(upgrade.on_upgrade(async move |mut socket| {
        let code = feed.run(&mut socket).await;
        feed.subscription.touch();
        drop(timeout(PATIENCE, socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() })))).await);
    }))
}
