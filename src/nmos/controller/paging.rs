//! Reads a whole list from a Query API, page by page (IS-04, APIs: Query Parameters).
//!
//! It starts at the oldest page and follows `rel="next"`, so a resource that changes meanwhile comes again and is
//! never missed.

use super::requests::Requests;
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::web::client::Answer;
use serde_json::Value;
use std::collections::HashSet;

/// A registry hides the resources of older nodes unless it is asked for them.
const DOWNGRADE: &str = "query.downgrade=v1.0";
const FIRST_PAGE: &str = "paging.since=0:0&paging.limit=1000";
/// Of one list, in all its pages.
const MAX_BYTES: usize = 128 << 20;
const MOST_PAGES: usize = 10_000;

/// The resources in an answer. Any status but success is an error.
pub fn list_in(requests: &Requests, answer: Answer) -> Result<Vec<Value>> {
    let url = answer.url.clone();
    match requests.json_of(answer)? {
        Value::Array(resources) => Ok(resources),
        _ => Err(invalid!("{url}: its answer is not a list")),
    }
}

fn with_query(list: &Url, query: &str) -> Url {
    if query.is_empty() { list.clone() } else { list.join(&format!("?{query}")) }
}

/// Downgrading and paging are both optional, and a registry refuses a request for what it lacks. Gives the answer,
/// and whether the registry downgrades.
async fn first_page(requests: &Requests, list: &Url) -> Result<(Answer, bool)> {
    for query in [&format!("{DOWNGRADE}&{FIRST_PAGE}"), FIRST_PAGE, DOWNGRADE] {
        let answer = requests.get(&with_query(list, query)).await?;
        if !matches!(answer.status, 400 | 501) {
            return Ok((answer, query.starts_with(DOWNGRADE)));
        }
    }
    Ok((requests.get(list).await?, false))
}

/// The query of the link to the next page, in a header such as `<http://host/path?query>; rel="next", <...>`.
fn next_in_links(links: &str) -> Option<&str> {
    let is_next = |parameters: &str| parameters.split([';', ',']).any(|one| one.trim().replace('"', "") == "rel=next");
    let mut all = links.split('<').filter_map(|link| link.split_once('>'));

    let (target, _) = all.find(|(_, parameters)| is_next(parameters))?;
    target.split_once('?').map(|(_, query)| query)
}

/// Only the query of a link is taken. Behind a proxy or NAT, a registry names a host that we can't reach.
fn next_query(answer: &Answer, downgrades: bool) -> Option<String> {
    let mut headers = answer.headers.get_all("link").iter().filter_map(|links| links.to_str().ok());
    let query = match headers.find_map(next_in_links) {
        Some(query) => query.to_string(),
        None => format!("paging.since={}", answer.header("x-paging-until")?),
    };
    Some(if downgrades && !query.contains("query.downgrade=") { format!("{DOWNGRADE}&{query}") } else { query })
}

/// A resource that changed meanwhile is there twice, with the newer one later.
pub async fn read_all(requests: &Requests, list: &Url) -> Result<Vec<Value>> {
    let (mut answer, downgrades) = first_page(requests, list).await?;
    let mut resources = Vec::new();
    let mut asked = HashSet::new();
    let mut bytes = 0;

    loop {
        bytes += answer.text.len();
        let next = next_query(&answer, downgrades);
        let page = list_in(requests, answer)?;
        let is_last = page.is_empty();
        resources.extend(page);

        let Some(query) = next else { return Ok(resources) };
        if is_last || !asked.insert(query.clone()) {
            return Ok(resources);
        }
        if asked.len() >= MOST_PAGES || bytes > MAX_BYTES {
            return Err(invalid!("{list}: the list goes on beyond {MOST_PAGES} pages or {} MiB", MAX_BYTES >> 20));
        }
        answer = requests.get(&with_query(list, &query)).await?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_link_is_found_among_others_with_or_without_quotes() {
        let links =
            r#"<http://a/x?until=1>; rel="prev",<http://a/x/?label=a,b&since=2>; rel="next", <?y>; rel="first""#;
        assert_eq!(next_in_links(links), Some("label=a,b&since=2"));
        assert_eq!(next_in_links("</x?since=3>;rel=next"), Some("since=3"));
        assert_eq!(next_in_links(r#"</x?since=3>; rel="prev""#), None);
    }
}
