//! The subscriptions of the Query API (IS-04, Behaviour: Querying). Each belongs to the consumer that made it.

use super::filter::Filter;
use super::query::Listed;
use super::reply::{answer, empty, id_in, with_header};
use super::{Call, Site, websocket};
use crate::descriptions::json::text;
use crate::io::{clock, lock};
use crate::nmos::catalog::{Kind, Viewer};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::{Nanos, SECOND};
use axum::http::Method;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use uuid::Uuid;

/// Of each consumer.
const MOST_SUBSCRIPTIONS: usize = 64;
const LARGEST_REQUEST: usize = 16 << 10;
/// One that is not persistent ends when it has had no socket for this long.
const UNUSED_FOR: Nanos = 30 * SECOND;

/// What a client asks for.
#[derive(PartialEq, Deserialize, Serialize)]
pub struct Request {
    pub max_update_rate_ms: u64,
    persist: bool,
    resource_path: String,
    params: Map<String, Value>,
}

pub struct Subscription {
    pub id: Uuid,
    pub viewer: Viewer,
    pub version: String,
    pub kind: Kind,
    pub filter: Filter,
    pub request: Request,
    ws_href: String,
    created: Nanos,
    last_used: AtomicI64,
}

/// A subscription as the Query API shows it.
#[derive(Serialize)]
struct Shown<'a> {
    #[serde(flatten)]
    request: &'a Request,
    id: String,
    ws_href: &'a str,
    secure: bool,
    /// IS-04 v1.3 added it.
    #[serde(skip_serializing_if = "Option::is_none")]
    authorization: Option<bool>,
}

impl Subscription {
    pub fn touch(&self) {
        self.last_used.store(clock::now(), Relaxed);
    }

    fn path(&self) -> String {
        format!("/x-nmos/query/{}/subscriptions/{}", self.version, self.id)
    }

    fn json(&self) -> Value {
        json!(Shown {
            request: &self.request,
            id: self.id.to_string(),
            ws_href: &self.ws_href,
            secure: true,
            authorization: if self.version == "v1.2" { None } else { Some(true) },
        })
    }
}

/// A socket holds a reference to its subscription, and that counts them.
#[derive(Default)]
pub struct Subscriptions(Mutex<Vec<Arc<Subscription>>>);

impl Subscriptions {
    fn current(&self) -> MutexGuard<'_, Vec<Arc<Subscription>>> {
        let mut all = lock(&self.0);
        all.retain(|one| {
            let has_sockets = Arc::strong_count(one) > 1;
            one.request.persist || has_sockets || clock::now() - one.last_used.load(Relaxed) < UNUSED_FOR
        });
        all
    }

    pub fn find(&self, id: Uuid) -> Option<Arc<Subscription>> {
        self.current().iter().find(|one| one.id == id).cloned()
    }

    pub fn resource_path(&self, id: &str) -> Option<String> {
        self.find(id_in(id).ok()?).map(|one| format!("{}s", one.kind.name()))
    }

    pub(super) fn list(&self, viewer: &Viewer, version: &str) -> Vec<Listed> {
        let all = self.current();
        let own = all.iter().filter(|one| one.viewer == *viewer && one.version == version);
        own.map(|one| Listed { created: one.created, updated: one.created, json: one.json() }).collect()
    }
}

fn read_request(call: &Call) -> Outcome<(Request, Kind)> {
    let body = call.json()?;
    let request = if body.is_object() { Request::deserialize(&body).ok() } else { None };
    let kind = request.as_ref().and_then(|request| Kind::of_plural(request.resource_path.strip_prefix('/')?));
    let (Some(request), Some(kind)) = (request, kind) else {
        return Err(refusal!(400, "a subscription needs resource_path, params, persist and max_update_rate_ms"));
    };

    if body["secure"] == false || body["authorization"] == false || call.body.len() > LARGEST_REQUEST {
        return Err(refusal!(400, "a subscription is secure and authorized, and at most 16 KiB"));
    }
    Ok((request, kind))
}

/// A request like an earlier one gets that subscription.
fn create(site: &Site, call: &Call, version: &str) -> Outcome<Response> {
    let (request, kind) = read_request(call)?;
    if call.viewer == Viewer::Consumer(None) {
        return Err(refusal!(403, "this client is not a consumer's"));
    }
    let terms = request.params.iter().map(|(key, value)| (key.clone(), text(value).unwrap_or("null".into())));
    let filter = Filter::new(&Vec::from_iter(terms))?;
    let granted = |status, subscription: &Subscription| {
        subscription.touch();
        Ok(with_header(answer(status, &subscription.json()), "location", &subscription.path()))
    };

    let mut all = site.subscriptions.current();
    let own = || all.iter().filter(|one| one.viewer == call.viewer);
    if let Some(same) = own().find(|one| one.request == request && one.version == version) {
        return granted(200, same);
    }
    if own().count() >= MOST_SUBSCRIPTIONS {
        return Err(refusal!(429, "a consumer has at most {MOST_SUBSCRIPTIONS} subscriptions"));
    }

    let id = Uuid::new_v4();
    let new = Arc::new(Subscription {
        id,
        viewer: call.viewer.clone(),
        version: version.into(),
        kind,
        filter,
        request,
        ws_href: format!("wss://{}/x-nmos/query/{version}/subscriptions/{id}/ws", site.face().url.authority()),
        // No two times are the same, so that they can serve as paging cursors.
        created: clock::now().max(all.last().map_or(0, |last| last.created + 1)),
        last_used: AtomicI64::new(0),
    });
    all.push(new.clone());
    granted(201, &new)
}

fn delete(site: &Site, subscription: &Subscription) -> Outcome<Response> {
    if !subscription.request.persist {
        return Err(refusal!(403, "only a persistent subscription can be deleted"));
    }
    site.subscriptions.current().retain(|one| one.id != subscription.id);
    // This wakes its sockets, which then close.
    site.face().catalog.changes.send_modify(|_| {});
    Ok(empty(204))
}

pub async fn route(site: &Arc<Site>, call: &mut Call, version: &str, path: &[&str]) -> Outcome<Response> {
    let [id, rest @ ..] = path else { return create(site, call, version) };
    let subscription = site.subscriptions.find(id_in(id)?).ok_or_else(Refusal::not_found)?;
    if subscription.viewer != call.viewer {
        return Err(refusal!(403, "it is another consumer's subscription"));
    }

    match rest {
        ["ws"] => websocket::connect(site.clone(), call, subscription).await,
        [] if subscription.version != version => {
            let refusal = refusal!(409, "it is of another version of the API");
            Ok(with_header(answer(refusal.status, &refusal.body()), "location", &subscription.path()))
        }
        [] if call.method == Method::DELETE => delete(site, &subscription),
        [] => call.shows(subscription.json()),
        _ => Err(Refusal::not_found()),
    }
}
