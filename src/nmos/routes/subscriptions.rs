//! WebSocket subscriptions of the Query API. Each belongs to the consumer that made it.

use super::filter::Filter;
use super::reply::{answer, empty, id_in, with_header};
use super::{Call, Site};
use crate::descriptions::json::{present, text};
use crate::io::{clock, lock};
use crate::nmos::catalog::{Kind, Resource, Viewer};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::nmos::web::server::PATIENCE;
use crate::time::{Nanos, SECOND, format_time};
use axum::extract::FromRequestParts;
use axum::extract::ws::{CloseCode, CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::http::Method;
use axum::response::Response;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_tungstenite::tungstenite;
use uuid::Uuid;

/// Of each consumer, and sockets of each.
const MOST_SUBSCRIPTIONS: usize = 64;
const MOST_SOCKETS: usize = 8;
/// One that is not persistent ends when it has had no socket for this long.
const UNUSED_FOR: Nanos = 30 * SECOND;
const BETWEEN_PINGS: Duration = Duration::from_secs(5);

struct Subscription {
    id: Uuid,
    viewer: Viewer,
    version: String,
    kind: Kind,
    filter: Filter,
    /// What was asked for, and the whole resource.
    asked: Value,
    json: Value,
    created: Nanos,
    last_used: AtomicI64,
}

/// A socket holds a reference to its subscription, and that counts them.
#[derive(Default)]
pub struct Subscriptions(Mutex<Vec<Arc<Subscription>>>);

impl Subscriptions {
    fn current(&self) -> std::sync::MutexGuard<'_, Vec<Arc<Subscription>>> {
        let mut all = lock(&self.0);
        all.retain(|one| {
            one.json["persist"] == true
                || Arc::strong_count(one) > 1
                || clock::now() - one.last_used.load(Relaxed) < UNUSED_FOR
        });
        all
    }

    pub fn resource_path(&self, id: &str) -> Option<String> {
        let id = id_in(id).ok()?;
        self.current().iter().find(|one| one.id == id).map(|one| format!("{}s", one.kind.name()))
    }

    pub fn list(&self, viewer: &Viewer, version: &str) -> Vec<(Nanos, Nanos, Value)> {
        let all = self.current();
        all.iter()
            .filter(|one| one.viewer == *viewer && one.version == version)
            .map(|one| (one.created, one.created, one.json.clone()))
            .collect()
    }
}

fn create(site: &Site, call: &Call, version: &str) -> Outcome<Response> {
    let body = call.json()?;
    let kind = body["resource_path"].as_str().and_then(|path| Kind::of_plural(path.strip_prefix('/')?));
    let (Some(kind), Some(params), Some(_), Some(_)) =
        (kind, body["params"].as_object(), body["persist"].as_bool(), body["max_update_rate_ms"].as_u64())
    else {
        return Err(refusal!(400, "a subscription needs resource_path, params, persist and max_update_rate_ms"));
    };
    if body["secure"] == false || body["authorization"] == false || call.body.len() > 16 << 10 {
        return Err(refusal!(400, "a subscription is secure and authorized, and at most 16 KiB"));
    }
    if call.viewer == Viewer::Consumer(None) {
        return Err(refusal!(403, "this client is not a consumer's"));
    }
    let filter = Filter::new(
        &params.iter().map(|(key, value)| (key.clone(), text(value).unwrap_or("null".into()))).collect::<Vec<_>>(),
    )?;
    let asked: Value = ["max_update_rate_ms", "persist", "resource_path", "params"]
        .map(|key| (key, body[key].clone()))
        .into_iter()
        .collect();
    let (mut all, id) = (site.subscriptions.current(), Uuid::new_v4());
    let own = || all.iter().filter(|one| one.viewer == call.viewer);
    let (status, subscription) = match own().find(|one| one.asked == asked && one.version == version) {
        Some(same) => (200, same.clone()),
        None if own().count() >= MOST_SUBSCRIPTIONS => {
            return Err(refusal!(429, "a consumer has at most {MOST_SUBSCRIPTIONS} subscriptions"));
        }
        None => {
            let (mut json, created) = (asked.clone(), clock::now().max(all.last().map_or(0, |last| last.created + 1)));
            let href = format!("wss://{}/x-nmos/query/{version}/subscriptions/{id}/ws", site.face().url.authority());
            crate::descriptions::json::merge(
                &mut json,
                present(
                    json!({"id": id.to_string(), "ws_href": href, "secure": true, "authorization": (version != "v1.2").then_some(true)}),
                ),
            );
            let new = Arc::new(Subscription {
                id,
                viewer: call.viewer.clone(),
                version: version.into(),
                kind,
                filter,
                asked,
                json,
                created,
                last_used: 0.into(),
            });
            all.push(new.clone());
            (201, new)
        }
    };
    subscription.last_used.store(clock::now(), Relaxed);
    Ok(with_header(
        answer(status, &subscription.json),
        "location",
        &format!("/x-nmos/query/{version}/subscriptions/{}", subscription.id),
    ))
}

type Snapshot = BTreeMap<Uuid, Arc<Resource>>;

impl Subscription {
    fn snapshot(&self, site: &Site) -> Snapshot {
        let all = site.face().catalog.list(self.kind, &self.viewer).into_iter();
        all.filter(|resource| self.filter.passes(&resource.json)).map(|resource| (resource.id, resource)).collect()
    }

    /// The first grain tells of every resource, as if it had changed to what it is.
    fn grain(&self, site: &Site, before: &Snapshot, after: &Snapshot, is_first: bool) -> Option<Message> {
        let event = |id: &Uuid| {
            let [pre, post] = [before, after].map(|snapshot| snapshot.get(id));
            let is_news = is_first || pre.map(|one| one.updated) != post.map(|one| one.updated);
            is_news.then(|| {
                let sides = [("pre", pre), ("post", post)]
                    .into_iter()
                    .filter_map(|(key, one)| Some((key, one?.in_version(&self.version))));
                [("path", json!(id.to_string()))].into_iter().chain(sides).collect::<Value>()
            })
        };
        let data: Vec<Value> =
            after.keys().chain(before.keys().filter(|id| !after.contains_key(id))).filter_map(event).collect();
        let (now, none) = (format_time(clock::now()), json!({"numerator": 0, "denominator": 1}));
        (!data.is_empty()).then(|| {
            let grain = json!({"type": "urn:x-nmos:format:data.event", "topic": format!("/{}s/", self.kind.name()), "data": data});
            let message = json!({
                "grain_type": "event", "source_id": site.face().id.to_string(), "flow_id": self.id.to_string(),
                "origin_timestamp": now, "sync_timestamp": now, "creation_timestamp": now, "rate": none, "duration": none, "grain": grain,
            });
            Message::text(message.to_string())
        })
    }

    /// Ends, with the code to close by, when the subscription is deleted or the token expires.
    async fn feed(&self, site: &Site, socket: &mut WebSocket, expiry: u64) -> CloseCode {
        let pause = Duration::from_millis(self.json["max_update_rate_ms"].as_u64().unwrap_or(0).min(60_000));
        let (mut changes, mut known) = (site.face().catalog.changes.subscribe(), self.snapshot(site));
        let (mut message, mut next_grain) = (self.grain(site, &known, &known, true), Instant::now());
        loop {
            if let Some(message) = message {
                if matches!(message, Message::Text(_)) {
                    next_grain = Instant::now() + pause;
                }
                if !matches!(timeout(PATIENCE, socket.send(message)).await, Ok(Ok(()))) {
                    return close_code::AWAY;
                }
            }
            let left = Duration::from_secs(expiry.saturating_sub(jsonwebtoken::get_current_timestamp()));
            message = tokio::select! {
                _ = async { sleep_until(next_grain).await; changes.changed().await } => {
                    let before = std::mem::replace(&mut known, self.snapshot(site));
                    self.grain(site, &before, &known, false)
                }
                _ = sleep(BETWEEN_PINGS.min(left)) => Some(Message::Ping(Default::default())),
                received = socket.recv() => match received {
                    Some(Ok(_)) => None,
                    Some(Err(error)) => return code_of(error),
                    None => return close_code::NORMAL,
                },
            };
            if !lock(&site.subscriptions.0).iter().any(|one| one.id == self.id) {
                return close_code::NORMAL;
            }
            if jsonwebtoken::get_current_timestamp() >= expiry {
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

async fn connect(site: Arc<Site>, call: &mut Call, subscription: Arc<Subscription>) -> Outcome<Response> {
    let key = call.head.headers.get("sec-websocket-key").and_then(|key| STANDARD.decode(key).ok());
    let upgrade = WebSocketUpgrade::from_request_parts(&mut call.head, &()).await;
    let Some(upgrade) = upgrade.ok().filter(|_| key.is_some_and(|key| key.len() == 16)) else {
        let refusal = answer(400, &refusal!(400, "this path takes a WebSocket").json());
        return Ok(with_header(refusal, "sec-websocket-version", "13"));
    };
    if Arc::strong_count(&subscription) > MOST_SOCKETS + 1 {
        return Err(refusal!(429, "a subscription has at most {MOST_SOCKETS} sockets"));
    }
    let expiry = call.expiry.unwrap_or(0);
    Ok(upgrade.max_message_size(4096).max_frame_size(4096).on_upgrade(async move |mut socket| {
        let code = subscription.feed(&site, &mut socket, expiry).await;
        subscription.last_used.store(clock::now(), Relaxed);
        drop(timeout(PATIENCE, socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() })))).await);
    }))
}

pub(super) async fn route(site: &Arc<Site>, call: &mut Call, version: &str, path: &[&str]) -> Outcome<Response> {
    let [id, rest @ ..] = path else { return create(site, call, version) };
    let id = id_in(id)?;
    let subscription =
        site.subscriptions.current().iter().find(|one| one.id == id).cloned().ok_or_else(Refusal::not_found)?;
    match (rest, call.method == Method::DELETE) {
        _ if subscription.viewer != call.viewer => Err(refusal!(403, "it is another consumer's subscription")),
        (["ws"], _) => connect(site.clone(), call, subscription).await,
        ([], _) if subscription.version != version => {
            let own = format!("/x-nmos/query/{}/subscriptions/{id}", subscription.version);
            Ok(with_header(answer(409, &refusal!(409, "it is of another version of the API").json()), "location", &own))
        }
        ([], true) if subscription.json["persist"] == true => {
            site.subscriptions.current().retain(|one| one.id != id);
            site.face().catalog.changes.send_modify(|_| {});
            Ok(empty(204))
        }
        ([], true) => Err(refusal!(403, "only a persistent subscription can be deleted")),
        ([], false) => call.shows(subscription.json.clone()),
        _ => Err(Refusal::not_found()),
    }
}
