//! The IS-04 Node API.

use super::reply::{answer, id_in};
use super::{Call, Site};
use crate::descriptions::sdp::is_sdp;
use crate::nmos::catalog::Kind;
use crate::nmos::config::Url;
use crate::nmos::is05::{Patch, Peer, TransportFile};
use crate::nmos::node::{NODE_VERSIONS, Side};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use axum::http::Method;
use axum::response::Response;
use serde_json::{Value, json};
use uuid::Uuid;

pub async fn route(site: &Site, call: &Call, path: &[&str]) -> Outcome<Response> {
    let [version, path @ ..] = path else { return call.lists(NODE_VERSIONS) };
    if !NODE_VERSIONS.contains(version) {
        return Err(Refusal::not_found());
    }
    let face = site.face();
    let find = |kind, id| face.catalog.get(kind, id, &call.viewer).ok_or_else(Refusal::not_found);

    let kind = path.first().and_then(|word| Kind::of_plural(word)).filter(|&kind| kind != Kind::Node);
    match (path, kind) {
        ([], _) => call.lists(["self", "devices", "sources", "flows", "senders", "receivers"]),
        (["self"], _) => call.shows(find(Kind::Node, face.id)?.in_version(version)),
        ([_], Some(kind)) => {
            let all = face.catalog.list(kind, &call.viewer);
            call.shows(Vec::from_iter(all.iter().map(|resource| resource.in_version(version))))
        }
        ([_, id], Some(kind)) => call.shows(find(kind, id_in(id)?)?.in_version(version)),
        ([_, id, "target"], Some(Kind::Receiver)) => target(site, call, find(Kind::Receiver, id_in(id)?)?.id).await,
        _ => Err(Refusal::not_found()),
    }
}

/// The way to connect a receiver that IS-04 had before IS-05. An empty object disconnects it.
async fn target(site: &Site, call: &Call, id: Uuid) -> Outcome<Response> {
    call.must_be(Method::PUT)?;
    if site.side == Side::Wan {
        return Err(refusal!(501, "use the Connection API"));
    }

    let sender = call.json()?;
    let is_empty = sender.as_object().is_some_and(|keys| keys.is_empty());
    let patch = if is_empty { Patch::disconnect_receiver() } else { connection(site, id, &sender).await? };

    site.node.unstage(id);
    site.node.patch(id, &json!(patch)).await?;
    Ok(answer(202, &sender))
}

/// `sender` is another node's resource.
async fn connection(site: &Site, receiver: Uuid, sender: &Value) -> Outcome<Patch> {
    let text = fetch_transport_file(site, sender).await?;
    let file_type = site.node.state().ports.get(&receiver).map(|port| port.config.transport.file_type());
    Ok(Patch {
        peer: Some(Peer::SenderId(sender["id"].clone())),
        transport_file: Some(TransportFile { data: Some(text), r#type: file_type.map(String::from) }),
        ..Patch::at_once(true)
    })
}

async fn fetch_transport_file(site: &Site, sender: &Value) -> Outcome<String> {
    let url = sender["manifest_href"].as_str().and_then(|url| url.parse::<Url>().ok());
    let url = url.ok_or_else(|| refusal!(400, "the body must be a Sender with a manifest_href, or {{}}"))?;
    if site.face().url.is_tls && !url.is_tls {
        return Err(refusal!(400, "a node with TLS fetches only an https manifest_href"));
    }

    // What another server says is not passed on: the caller may not be allowed to ask it.
    match site.client.get(&url).await.and_then(|answer| answer.ok()) {
        Ok(file) if is_sdp(&file.text) || file.json()["mediaFlow"].is_object() => Ok(file.text),
        _ => Err(refusal!(400, "manifest_href gives no transport file")),
    }
}
