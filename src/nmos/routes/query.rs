//! The IS-04 Query API of a gateway's WAN face: basic queries and paging (APIs: Query Parameters).

use super::filter::Filter;
use super::reply::{answer, id_in, with_header};
use super::{Call, Site, subscriptions};
use crate::nmos::catalog::Kind;
use crate::nmos::node::NODE_VERSIONS;
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::{Nanos, format_time, parse_time};
use axum::http::Method;
use axum::response::Response;
use serde_json::Value;
use std::sync::Arc;

const USUAL_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

/// A resource or a subscription, with the times that it can be paged by.
pub struct Listed {
    pub created: Nanos,
    pub updated: Nanos,
    pub json: Value,
}

/// The `paging.` parameters of a request.
struct Paging {
    limit: usize,
    is_by_creation: bool,
    since: Option<Nanos>,
    until: Option<Nanos>,
}

/// Those after `since`, up to and with `until`, the oldest first.
struct Page {
    since: Nanos,
    until: Nanos,
    items: Vec<Listed>,
}

fn bad(name: &str) -> Refusal {
    refusal!(400, "paging.{name} is not valid")
}

impl Paging {
    fn of(query: &[(String, String)]) -> Outcome<Paging> {
        let given = |name: &str| {
            let pair = query.iter().find(|(key, _)| key.strip_prefix("paging.") == Some(name));
            pair.map(|(_, value)| value.as_str())
        };
        let time = |name| given(name).map(|text| parse_time(text).map_err(|_| bad(name))).transpose();

        let limit = given("limit").map_or(Ok(USUAL_PAGE), str::parse).map_err(|_| bad("limit"))?;
        let is_by_creation = match given("order") {
            Some("create") => true,
            Some("update") | None => false,
            Some(_) => return Err(bad("order")),
        };
        Ok(Paging { limit: limit.min(LARGEST_PAGE), is_by_creation, since: time("since")?, until: time("until")? })
    }

    fn time_of(&self, item: &Listed) -> Nanos {
        if self.is_by_creation { item.created } else { item.updated }
    }

    fn select(&self, mut items: Vec<Listed>, filter: &Filter) -> Outcome<Page> {
        items.sort_by_key(|item| self.time_of(item));
        let mut since = self.since.unwrap_or(0);
        let mut until = self.until.unwrap_or(items.last().map_or(0, |last| self.time_of(last)).max(since));
        if since > until {
            return Err(bad("since"));
        }
        items.retain(|item| (since + 1..=until).contains(&self.time_of(item)) && filter.passes(&item.json));

        // Of too many, a request that gave `since` gets the oldest, and any other the newest.
        if items.len() > self.limit && self.since.is_some() {
            items.truncate(self.limit);
            until = items.last().map_or(since, |last| self.time_of(last));
        } else if items.len() > self.limit {
            let left_out = items.len() - self.limit;
            since = if self.limit == 0 { until } else { self.time_of(&items[left_out - 1]) };
            items.drain(..left_out);
        }
        Ok(Page { since, until, items })
    }
}

fn show_page(site: &Site, call: &Call, all: Vec<Listed>) -> Outcome<Response> {
    call.must_be(Method::GET)?;
    let paging = Paging::of(&call.query)?;
    let Page { since, until, items } = paging.select(all, &Filter::new(&call.query)?)?;

    let kept = call.query.iter().filter(|(key, _)| !key.starts_with("paging.") || key == "paging.order");
    let encode = |pair| form_urlencoded::Serializer::new(String::new()).extend_pairs([pair]).finish() + "&";
    let base = format!("{}{}?{}", site.face().url, call.head.uri.path(), kept.map(encode).collect::<String>());
    let link = |cursor: &str, time, relation: &str| {
        format!("<{base}paging.{cursor}={}&paging.limit={}>; rel=\"{relation}\"", format_time(time), paging.limit)
    };

    let headers = [
        ("x-paging-limit", paging.limit.to_string()),
        ("x-paging-since", format_time(since)),
        ("x-paging-until", format_time(until)),
        ("link", format!("{}, {}", link("since", until, "next"), link("until", since, "prev"))),
    ];
    let newest_first: Vec<Value> = items.into_iter().rev().map(|item| item.json).collect();
    Ok(headers.iter().fold(answer(200, &newest_first), |response, (name, value)| with_header(response, name, value)))
}

pub async fn route(site: &Arc<Site>, call: &mut Call, path: &[&str]) -> Outcome<Response> {
    let [version, path @ ..] = path else { return call.lists(NODE_VERSIONS) };
    if !NODE_VERSIONS.contains(version) {
        return Err(Refusal::not_found());
    }

    let catalog = &site.face().catalog;
    match (path, path.first().and_then(|word| Kind::of_plural(word))) {
        ([], _) => call.lists(["nodes", "devices", "sources", "flows", "senders", "receivers", "subscriptions"]),
        (["subscriptions"], _) if call.method != Method::POST => {
            show_page(site, call, site.subscriptions.list(&call.viewer, version))
        }
        (["subscriptions", rest @ ..], _) => subscriptions::route(site, call, version, rest).await,
        ([_], Some(kind)) => {
            let all = catalog.list(kind, &call.viewer).into_iter();
            let listed =
                all.map(|one| Listed { created: one.created, updated: one.updated, json: one.in_version(version) });
            show_page(site, call, listed.collect())
        }
        ([_, id], Some(kind)) => {
            let resource = catalog.get(kind, id_in(id)?, &call.viewer).ok_or_else(Refusal::not_found)?;
            call.shows(resource.in_version(version))
        }
        _ => Err(Refusal::not_found()),
    }
}
