//! The IS-05 Connection API: one for RTP, and one for the GCCG transports.

use super::reply::{answer, document, id_in, with_header};
use super::{Call, Site};
use crate::nmos::config::{Role, Transport};
use crate::nmos::node::{CONNECTION_VERSIONS, Port, parameters, transport_file};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use axum::http::Method;
use axum::response::Response;
use serde_json::{Value, json};
use uuid::Uuid;

/// The ports under one path that the caller may see.
struct Collection<'a> {
    site: &'a Site,
    call: &'a Call,
    is_rtp: bool,
    role: Role,
}

impl Collection<'_> {
    fn holds(&self, port: &Port) -> bool {
        (port.side, port.role, port.config.transport == Transport::Rtp) == (self.site.side, self.role, self.is_rtp)
    }

    fn check(&self, id: Uuid) -> Outcome<()> {
        match self.site.node.state().ports.get(&id).filter(|port| self.holds(port)) {
            Some(port) if self.call.viewer.sees(port.owner()) => Ok(()),
            Some(_) => Err(refusal!(403, "it is not one of this client's bookings")),
            None => Err(Refusal::not_found()),
        }
    }

    async fn bulk(&self) -> Outcome<Response> {
        self.call.must_be(Method::POST)?;
        let body = self.call.json()?;
        let entry = |entry: &Value| {
            Some((
                entry["id"].as_str()?.parse::<Uuid>().ok()?,
                entry.get("params").filter(|params| params.is_object())?.clone(),
            ))
        };
        let entries = body.as_array().and_then(|entries| entries.iter().map(entry).collect::<Option<Vec<_>>>());
        let entries = entries.ok_or_else(|| refusal!(400, "the body must list objects with an id and params"))?;
        let (node, now) = (&self.site.node, crate::io::clock::now());
        let apply = |(id, patch)| (id, self.check(id).and_then(|()| node.apply(id, &patch, now)));
        let applied: Vec<_> = entries.into_iter().map(apply).collect();
        let results = applied.into_iter().map(async |(id, applied)| {
            let outcome = async { node.settle(applied?).await }.await;
            let mut result = outcome.map_or_else(|refusal| refusal.json(), |(status, _)| json!({"code": status}));
            result["id"] = json!(id.to_string());
            result
        });
        Ok(answer(200, &futures_util::future::join_all(results).await.into()))
    }

    async fn single(&self, version: &str, id: Uuid, path: &[&str]) -> Outcome<Response> {
        let (call, node, face) = (self.call, &self.site.node, self.site.face());
        self.check(id)?;
        if path == ["staged"] && call.method == Method::PATCH {
            return node.patch(id, &call.json()?).await.map(|(status, staged)| answer(status, &staged));
        }
        let state = node.state();
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;
        let (has_file, has_type) = (self.role == Role::Sender, version != "v1.0");
        match path {
            [] => call.lists(
                ["constraints", "staged", "active"]
                    .into_iter()
                    .chain(has_file.then_some("transportfile"))
                    .chain(has_type.then_some("transporttype")),
            ),
            ["constraints"] => call.shows(parameters::constraints(port, face)),
            ["staged"] => call.shows(port.staged.clone()),
            ["active"] => call.shows(port.active.clone()),
            ["transporttype"] if has_type => call.shows(json!(port.config.transport.urn())),
            ["transportfile"] if has_file => {
                call.must_be(Method::GET)?;
                let file = transport_file::write(port, face, state.surroundings.grandmaster)
                    .ok_or_else(|| refusal!(404, "the sender has no source yet"))?;
                Ok(with_header(document(200, port.config.transport.file_type(), file), "cache-control", "no-cache"))
            }
            _ => Err(Refusal::not_found()),
        }
    }
}

pub(super) async fn route(site: &Site, call: &Call, is_rtp: bool, path: &[&str]) -> Outcome<Response> {
    // IS-05 v1.0 knows only RTP.
    let versions = &CONNECTION_VERSIONS[!is_rtp as usize..];
    let [version, path @ ..] = path else { return call.lists(versions) };
    let role = [Role::Sender, Role::Receiver]
        .into_iter()
        .find(|role| path.get(1).and_then(|word| word.strip_suffix('s')) == Some(role.name()));
    match (path, role.map(|role| Collection { site, call, is_rtp, role })) {
        _ if !versions.contains(version) => Err(Refusal::not_found()),
        ([], _) => call.lists(["bulk", "single"]),
        (["bulk" | "single"], _) => call.lists(["senders", "receivers"]),
        (["bulk", _], Some(collection)) => collection.bulk().await,
        (["single", _], Some(collection)) => {
            let state = site.node.state();
            call.lists(
                state
                    .ports
                    .values()
                    .filter(|port| collection.holds(port) && call.viewer.sees(port.owner()))
                    .map(|port| port.id),
            )
        }
        (["single", _, id, rest @ ..], Some(collection)) => collection.single(version, id_in(id)?, rest).await,
        _ => Err(Refusal::not_found()),
    }
}
