//! The IS-05 Connection API: one for RTP, and one for the GCCG transports.

use super::reply::{answer, document, id_in, with_header};
use super::{Call, Site};
use crate::io::clock;
use crate::nmos::config::Role;
use crate::nmos::is05::{BulkEntry, BulkResult};
use crate::nmos::media::protected::{Agreement, KeyState};
use crate::nmos::node::{CONNECTION_VERSIONS, Port, parameters, transport_file};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use axum::http::Method;
use axum::response::Response;
use futures_util::future::join_all;
use uuid::Uuid;

#[derive(Clone, Copy, PartialEq)]
pub enum Api {
    Rtp,
    Gccg,
}

impl Api {
    fn versions(self) -> &'static [&'static str] {
        match self {
            Api::Rtp => &CONNECTION_VERSIONS,
            // IS-05 v1.0 knows only RTP.
            Api::Gccg => &CONNECTION_VERSIONS[1..],
        }
    }
}

/// The ports under one path that the caller may see.
struct Collection<'a> {
    site: &'a Site,
    call: &'a Call,
    api: Api,
    role: Role,
}

impl Collection<'_> {
    fn holds(&self, port: &Port) -> bool {
        port.side == self.site.side && port.role == self.role && port.config.is_rtp() == (self.api == Api::Rtp)
    }

    fn check(&self, id: Uuid) -> Outcome<()> {
        match self.site.node.state().ports.get(&id).filter(|port| self.holds(port)) {
            Some(port) if self.call.viewer.sees(port.owner()) => Ok(()),
            Some(_) => Err(refusal!(403, "it is not one of this client's bookings")),
            None => Err(Refusal::not_found()),
        }
    }

    fn list(&self) -> Outcome<Response> {
        let state = self.site.node.state();
        let visible = state.ports.values().filter(|port| self.holds(port) && self.call.viewer.sees(port.owner()));
        self.call.lists(visible.map(|port| port.id))
    }

    async fn bulk(&self) -> Outcome<Response> {
        self.call.must_be(Method::POST)?;
        let body = self.call.json()?;
        let entries = BulkEntry::read_all(&body)
            .ok_or_else(|| refusal!(400, "the body must list objects with an id and params"))?;

        // All take effect, at one time, before any waits for the disk.
        let node = &self.site.node;
        let now = clock::now();
        let apply = |BulkEntry { id, params }| (id, self.check(id).and_then(|()| node.apply(id, params, now)));
        let applied: Vec<_> = entries.into_iter().map(apply).collect();

        let results = applied.into_iter().map(async |(id, applied)| {
            let id = id.to_string();
            match async { node.settle(applied?).await }.await {
                Ok(patched) => BulkResult::Done { code: patched.status, id },
                Err(refusal) => BulkResult::Refused { error: refusal.body(), id },
            }
        });
        Ok(answer(200, &join_all(results).await))
    }

    async fn single(&self, version: &str, id: Uuid, path: &[&str]) -> Outcome<Response> {
        self.check(id)?;
        if path == ["staged"] && self.call.method == Method::PATCH {
            let patched = self.site.node.patch(id, &self.call.json()?).await?;
            return Ok(answer(patched.status, &patched.staged));
        }
        self.show(version, id, path)
    }

    fn show(&self, version: &str, id: Uuid, path: &[&str]) -> Outcome<Response> {
        let call = self.call;
        let face = self.site.face();
        let state = self.site.node.state();
        let port = state.ports.get(&id).ok_or_else(Refusal::not_found)?;

        let mut leaves = vec!["constraints", "staged", "active"];
        if self.role == Role::Sender {
            leaves.push("transportfile");
        }
        if version != "v1.0" {
            leaves.push("transporttype");
        }

        match path {
            [] => call.lists(leaves),
            [leaf] if !leaves.contains(leaf) => Err(Refusal::not_found()),
            ["constraints"] => call.shows(parameters::constraints(port, face)),
            ["staged"] => call.shows(&port.staged),
            ["active"] => call.shows(&port.active),
            ["transporttype"] => call.shows(port.config.transport.urn()),
            ["transportfile"] => {
                call.must_be(Method::GET)?;
                let file = transport_file::write(port, face, state.surroundings.grandmaster);
                let file = file.ok_or_else(|| refusal!(404, "the sender has no source yet"))?;
                Ok(with_header(document(200, port.config.transport.file_type(), file), "cache-control", "no-cache"))
            }
            _ => Err(Refusal::not_found()),
        }
    }
}

pub async fn route(site: &Site, call: &Call, api: Api, path: &[&str]) -> Outcome<Response> {
    let [version, path @ ..] = path else { return call.lists(api.versions()) };
    if !api.versions().contains(version) {
        return Err(Refusal::not_found());
    }

    let role = path.get(1).and_then(|word| Role::of_plural(word));
    match (path, role.map(|role| Collection { site, call, api, role })) {
        ([], _) => call.lists(["bulk", "single"]),
        (["bulk" | "single"], _) => call.lists(["senders", "receivers"]),
        (["bulk", _], Some(collection)) => collection.bulk().await,
        (["single", _], Some(collection)) => collection.list(),
        (["single", _, id, rest @ ..], Some(collection)) => collection.single(version, id_in(id)?, rest).await,
        _ => Err(Refusal::not_found()),
    }
}

/// The keys of a WAN sender's protected media. It takes the same rights as the sender's IS-05 resources.
pub fn key(site: &Site, call: &Call, id: &str) -> Outcome<Response> {
    let id = id_in(id)?;
    Collection { site, call, api: Api::Rtp, role: Role::Sender }.check(id)?;
    let key_id = match site.node.state().ports.get(&id) {
        Some(port) if port.is_protected() => port.session.as_ref().map(|session| session.id.clone()),
        _ => return Err(refusal!(409, "its media is plain RTP")),
    };
    if call.method != Method::POST {
        return call.shows(KeyState { key_id });
    }

    let (session, own_half) = Agreement::answer(&call.typed("an offer of a key")?)?;
    site.node.set_session(id, session);
    Ok(with_header(answer(200, &own_half), "cache-control", "no-store"))
}
