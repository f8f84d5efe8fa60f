//! The Registration API with one registry: resources, heartbeats and leaving (IS-04, Behaviour: Registration).

use super::{Key, Refused, Registration, Unanswered, report_registered};
use crate::error::Result;
use crate::nmos::catalog::{Kind, Resource, Viewer};
use crate::nmos::facility::discovery::Service;
use crate::nmos::health::Health;
use crate::nmos::is04::RegistrationRequest;
use crate::nmos::node::{NODE_VERSIONS, Node, Side};
use crate::nmos::web::client::Answer;
use hyper::Method;
use serde_json::{Value, json};
use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// For removing resources one by one.
const LEAVING_TIME: Duration = Duration::from_secs(1);
/// Together under 2 s. A knock has time for TCP's first repeat, which comes after 1 s.
const BETWEEN_KNOCKS: Duration = Duration::from_millis(800);
const ANSWER_TIME: Duration = Duration::from_millis(1100);

/// How the registry differs from the node.
struct Differences {
    /// What it lacks, parents first.
    changed: VecDeque<Arc<Resource>>,
    /// What it should lose, children last.
    gone: Vec<Key>,
}

/// Any status but success as an error that names the registry.
fn require_success(answer: Answer, registry: &Service) -> Result<Answer> {
    answer.ok().map_err(|error| error.at(&registry.url))
}

/// Connects to a registry between its heartbeats, which are seconds apart: an operator should know sooner.
struct Knocker {
    host: String,
    port: u16,
}

impl Knocker {
    fn new(registry: &Service) -> Knocker {
        let host = registry.address.map_or(registry.url.host.clone(), |address| address.to_string());
        Knocker { host, port: registry.url.port }
    }

    async fn knock(&mut self) -> Knock {
        let connecting = TcpStream::connect((self.host.as_str(), self.port));
        let Ok(answer) = timeout(ANSWER_TIME, connecting).await else { return Knock::Unanswered };
        let Ok(socket) = answer else { return Knock::Refused };

        // The next knock needs no DNS.
        if let Ok(address) = socket.peer_addr() {
            self.host = address.ip().to_string();
        }
        Knock::Taken
    }
}

enum Knock {
    Taken,
    Refused,
    Unanswered,
}

/// Reports the registry as silent until `beat` is answered.
async fn await_silent(node: &Node, registry: &Service, beat: impl Future<Output = Result<()>>) -> Result<()> {
    node.report_registry(Health::Degraded.because(format!("{} doesn't answer", registry.url)));
    beat.await?;
    report_registered(node, registry);
    Ok(())
}

impl Registration {
    /// Keeps a registry up to date. Ends with its failure, or at `until`.
    pub(super) async fn stay_with(&mut self, registry: &Service, until: Option<Instant>) -> Result<()> {
        let mut changes = self.node.face(Side::Inside).catalog.changes.subscribe();
        let mut system = self.node.system.subscribe();
        // Registries may share their data, so a new one gets a heartbeat first, at once.
        if !self.sent.is_empty() && self.current.as_ref() != Some(registry) {
            self.beat(registry).await?;
        }

        // One request a turn, so that a heartbeat never waits behind many resources.
        let mut differences = self.differences();
        let mut knocker = Knocker::new(registry);
        while until.is_none_or(|until| Instant::now() < until) {
            let next_beat = self.last_beat + Duration::from_secs(system.borrow_and_update().heartbeat_seconds());
            if !self.sent.is_empty() && Instant::now() >= next_beat {
                self.beat_and_watch(registry).await?;
                differences = self.differences();
            } else if let Some(resource) = differences.changed.pop_front() {
                self.register(registry, &resource).await?;
            } else if let Some(key) = differences.gone.pop() {
                self.delete(registry, key).await?;
            } else {
                tokio::select! {
                    _ = changes.changed() => {}
                    _ = system.changed() => {}
                    () = sleep_until(next_beat) => {}
                    () = sleep(BETWEEN_KNOCKS) => {
                        self.knock(&mut knocker, registry).await?;
                        // Nothing differs, unless the registry has forgotten the node.
                        if !self.sent.is_empty() {
                            continue;
                        }
                    }
                }
                differences = self.differences();
            }
        }
        Ok(())
    }

    /// Lost packets are no failure, so a heartbeat decides after a knock that is not taken.
    async fn knock(&mut self, knocker: &mut Knocker, registry: &Service) -> Result<()> {
        match knocker.knock().await {
            Knock::Taken => Ok(()),
            Knock::Refused => self.beat(registry).await,
            Knock::Unanswered => {
                let node = self.node.clone();
                await_silent(&node, registry, self.beat(registry)).await
            }
        }
    }

    /// A silent host takes seconds to fail a heartbeat, and is reported meanwhile.
    async fn beat_and_watch(&mut self, registry: &Service) -> Result<()> {
        let node = self.node.clone();
        let mut beat = pin!(self.beat(registry));
        match timeout(ANSWER_TIME, &mut beat).await {
            Ok(outcome) => outcome,
            Err(_) => await_silent(&node, registry, beat).await,
        }
    }

    /// Removes the node's resources, children first. Removing the node takes whatever there is no time for.
    pub async fn leave(&mut self) {
        if let Some(Unanswered { registry, key }) = self.unanswered.take() {
            self.current = Some(registry);
            self.sent.entry(key).or_default();
        }
        let Some(registry) = self.current.take() else { return };

        let deadline = Instant::now() + LEAVING_TIME;
        let children_first: Vec<Key> = self.sent.keys().rev().copied().collect();
        for (kind, id) in children_first {
            if kind != Kind::Node && Instant::now() >= deadline {
                continue;
            }
            if self.delete(&registry, (kind, id)).await.is_err() {
                return;
            }
        }
    }

    fn differences(&self) -> Differences {
        let catalog = &self.node.face(Side::Inside).catalog;
        let all = Kind::ALL.into_iter().flat_map(|kind| catalog.list(kind, &Viewer::Anyone));

        let is_changed =
            |resource: &Arc<Resource>| self.sent.get(&(resource.kind, resource.id)) != Some(&resource.updated);
        let is_gone = |&(kind, id): &Key| catalog.get(kind, id, &Viewer::Anyone).is_none();
        Differences {
            changed: all.filter(is_changed).collect(),
            gone: self.sent.keys().copied().filter(is_gone).collect(),
        }
    }

    async fn register(&mut self, registry: &Service, resource: &Resource) -> Result<()> {
        if self.sent.is_empty() {
            self.register_node(registry, resource).await?;
        } else if let Err(error) = self.post(registry, resource).await?.ok() {
            self.node.log.warn(format!("the registry refused {} {}: {error}", resource.kind.name(), resource.id));
        }

        self.sent.insert((resource.kind, resource.id), resource.updated);
        self.settle_on(registry);
        Ok(())
    }

    /// The first resource, which a registry should take as new.
    async fn register_node(&mut self, registry: &Service, node: &Resource) -> Result<()> {
        let mut answer = self.post(registry, node).await?;

        // The registry still has an earlier run, perhaps with resources that are gone.
        let version_of_earlier_run = match answer.status {
            200 => Some(registry.version()),
            409 => NODE_VERSIONS.into_iter().find(|other| *other != registry.version()),
            _ => None,
        };
        if let Some(version) = version_of_earlier_run {
            let holder = Service { versions: vec![version.into()], ..registry.clone() };
            self.delete(&holder, (node.kind, node.id)).await?;
            answer = self.post(registry, node).await?;
        }

        if answer.status == 400 {
            self.refused.push(Refused { by: registry.url.clone(), version: node.updated, time: Instant::now() });
        }
        require_success(answer, registry)?;
        self.last_beat = Instant::now();
        Ok(())
    }

    async fn beat(&mut self, registry: &Service) -> Result<()> {
        self.last_beat = Instant::now();
        let path = format!("/health/nodes/{}", self.node.face(Side::Inside).id);
        let answer = self.call(registry, Method::POST, &path, None).await?;

        // It doesn't know the node, or has it in another version: everything is registered anew.
        if matches!(answer.status, 404 | 409) {
            self.sent.clear();
            return Ok(());
        }
        require_success(answer, registry)?;
        self.settle_on(registry);
        Ok(())
    }

    async fn post(&mut self, registry: &Service, resource: &Resource) -> Result<Answer> {
        let body =
            json!(RegistrationRequest { r#type: resource.kind.name(), data: &resource.in_version(registry.version()) });

        // If the node ends meanwhile, this call is dropped, and `leave` finds the note.
        self.unanswered = Some(Unanswered { registry: registry.clone(), key: (resource.kind, resource.id) });
        let answer = self.call(registry, Method::POST, "/resource", Some(body)).await;
        self.unanswered = None;
        answer
    }

    async fn delete(&mut self, registry: &Service, (kind, id): Key) -> Result<()> {
        self.call(registry, Method::DELETE, &format!("/resource/{}s/{id}", kind.name()), None).await?;
        self.sent.remove(&(kind, id));
        Ok(())
    }

    /// A fault of the server is an error, which leads to the next registry. A refusal is an answer.
    async fn call(&mut self, registry: &Service, method: Method, path: &str, body: Option<Value>) -> Result<Answer> {
        let client = self.client.at(registry.address);
        let url = registry.api("registration").join(path);
        let answer = match &mut self.tokens {
            Some(tokens) => tokens.send(&client, method, &url, body).await?,
            None => client.send_json(method, &url, body).await?,
        };

        // The node may have been given its rights since it got the token.
        if answer.status == 403
            && let Some(tokens) = &mut self.tokens
        {
            tokens.forget();
        }
        match answer.status {
            300..=399 | 401 | 403 | 500.. => require_success(answer, registry),
            _ => Ok(answer),
        }
    }
}
