//! The consuming gateway as a client of the offering one. It keeps no history: each round compares what is wanted
//! inside with what the other gateway says, so a cut link or a restart needs nothing of its own.

use super::{BOOKING_LIST, CURRENT_BOOKING};
use crate::descriptions::json::{list, merge};
use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use crate::nmos::auth::token::TokenSource;
use crate::nmos::config::Url;
use crate::nmos::node::{Node, Side, is_enabled, parameters};
use crate::nmos::web::Stream;
use crate::nmos::web::client::{Answer, Client, in_time, jittered};
use futures_util::{SinkExt, StreamExt};
use hyper::Method;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use uuid::Uuid;

const QUERY: &str = "/x-nmos/query/v1.3";
const BETWEEN_TRIES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// A round with no news finds a link that is cut, and tries again what was refused.
const BETWEEN_ROUNDS: Duration = Duration::from_secs(3);
const MOST_PAGES: usize = 16;

/// A virtual sender inside, with its receiver on the WAN.
struct Element {
    sender: Uuid,
    receiver: Uuid,
    /// `consumer:booking:element` of each of its bookings.
    entries: Vec<String>,
    current: Vec<Value>,
    is_wanted: bool,
    /// The receiver's active settings.
    active: Value,
}

pub struct Consumer {
    pub node: Arc<Node>,
    pub peer: Url,
    pub client: Client,
    pub tokens: TokenSource,
}

/// The entries of a booking-list without their labels.
fn entries(tags: &Value) -> Vec<String> {
    let triplet = |entry: &str| entry.splitn(4, ':').take(3).collect::<Vec<_>>().join(":");
    list(tags, BOOKING_LIST).iter().filter_map(Value::as_str).map(triplet).collect()
}

fn now_with(more: Value) -> Value {
    let mut patch = json!({"activation": {"mode": "activate_immediate"}});
    merge(&mut patch, more);
    patch
}

impl Consumer {
    /// The token goes only to the address that was configured, whatever name the other gateway has for itself.
    fn at_peer(&self, href: &Value) -> Result<Url> {
        let url = href.as_str().and_then(Url::exact).ok_or_else(|| invalid!("it gave a URL that is not valid"))?;
        let port = if url.host == self.peer.host { url.port } else { self.peer.port };
        Ok(Url { path: url.path, port, ..self.peer.clone() })
    }

    async fn call(&mut self, method: Method, url: &Url, body: Option<Value>) -> Result<Answer> {
        let answer = self.tokens.send(&self.client, method, url, body).await?;
        if answer.status == 401 { answer.ok() } else { Ok(answer) }
    }

    async fn get(&mut self, url: &Url) -> Result<Value> {
        Ok(self.call(Method::GET, url, None).await?.ok()?.json())
    }

    async fn subscribe(&mut self) -> Result<WebSocketStream<Box<dyn Stream>>> {
        let asked = json!({"resource_path": "/senders", "params": {}, "persist": false, "max_update_rate_ms": 20, "secure": true});
        let subscription =
            self.call(Method::POST, &self.peer.join(QUERY).join("/subscriptions"), Some(asked)).await?.ok()?.json();
        let (url, failed) = (self.at_peer(&subscription["ws_href"])?, |cause: &dyn std::fmt::Display| {
            invalid!("its WebSocket: {cause}")
        });
        let mut request =
            format!("wss://{}{}", url.authority(), url.path).into_client_request().map_err(|cause| failed(&cause))?;
        request
            .headers_mut()
            .insert("authorization", self.tokens.bearer().await?.parse().map_err(|cause| failed(&cause))?);
        in_time(&url, async {
            Ok(tokio_tungstenite::client_async(request, self.client.connect(&url).await?)
                .await
                .map_err(|cause| failed(&cause))?
                .0)
        })
        .await
    }

    async fn senders(&mut self) -> Result<Vec<Value>> {
        let (mut all, mut since) = (Vec::new(), "0:0".to_string());
        for _ in 0..MOST_PAGES {
            let paged = format!("{QUERY}/senders?paging.order=create&paging.since={since}&paging.limit=1000");
            let mut answer = self.call(Method::GET, &self.peer.join(&paged), None).await?;
            // Paging is optional.
            if answer.status == 501 {
                answer = self.call(Method::GET, &self.peer.join(&format!("{QUERY}/senders")), None).await?;
            }
            let answer = answer.ok()?;
            let page = answer.json().as_array().cloned().unwrap_or_default();
            let header = |name: &str| answer.headers.get(name).and_then(|value| value.to_str().ok());
            let is_full = header("x-paging-limit").and_then(|limit| limit.parse().ok()) == Some(page.len());
            all.extend(page);
            let Some(until) = header("x-paging-until").filter(|_| is_full) else { break };
            since = until.into();
        }
        Ok(all)
    }

    fn elements(&self) -> Vec<Element> {
        let state = self.node.state();
        let element = |port: &crate::nmos::node::Port| {
            let (tags, receiver) = (&port.booked.as_ref()?.tags, state.ports.get(port.feeders.first()?)?);
            let (current, is_wanted) =
                (list(tags, CURRENT_BOOKING).to_vec(), port.is_enabled() && port.is_open_at(clock::now()));
            Some(Element {
                sender: port.id,
                receiver: receiver.id,
                entries: entries(tags),
                current,
                is_wanted,
                active: receiver.active.clone(),
            })
        };
        state.ports.values().filter(|port| port.side == Side::Inside).filter_map(element).collect()
    }

    /// Where the remote sender's IS-05 resources are, by its Device.
    async fn controls(&mut self, remote: &Value) -> Result<Url> {
        let id = |key: &str| {
            remote[key].as_str().and_then(|id| id.parse::<Uuid>().ok()).ok_or_else(|| invalid!("a Sender has no {key}"))
        };
        let device = self.get(&self.peer.join(&format!("{QUERY}/devices/{}", id("device_id")?))).await?;
        let control = list(&device, "controls").iter().filter(|control| {
            control["type"].as_str().is_some_and(|urn| urn.starts_with("urn:x-nmos:control:sr-ctrl/v1."))
        });
        let control = control
            .max_by_key(|control| control["type"].as_str())
            .ok_or_else(|| invalid!("its Device names no Connection API"))?;
        Ok(self.at_peer(&control["href"])?.join(&format!("/single/senders/{}", id("id")?)))
    }

    /// Sets the WAN receiver, unless it is so already. The addresses are its own, whatever the file says.
    async fn set_receiver(
        &self,
        element: &Element,
        is_on: bool,
        sender: &Value,
        file: Option<&str>,
    ) -> Result<(), String> {
        let wanted = json!({"master_enable": is_on, "sender_id": if is_on { sender } else { &Value::Null }, "transport_file": {"data": file, "type": "application/sdp"}});
        if ["master_enable", "sender_id"].iter().all(|key| element.active[key] == wanted[key])
            && element.active["transport_file"]["data"].as_str() == file
        {
            return Ok(());
        }
        let leg = json!({"interface_ip": "auto", "destination_port": "auto", "multicast_ip": null, "source_ip": null, "rtp_enabled": true});
        let mut patch = now_with(wanted);
        patch["transport_params"] = vec![leg; list(&element.active, "transport_params").len()].into();
        self.node.patch(element.receiver, &patch).await.map(drop).map_err(|refusal| refusal.message)
    }

    /// The outer error is the link's; the inner one is this element's alone.
    async fn connect(&mut self, element: &Element, remote: &Value) -> Result<Result<(), String>> {
        let is_on =
            element.is_wanted && list(&remote["tags"], CURRENT_BOOKING).iter().any(|key| element.current.contains(key));
        let controls = self.controls(remote).await?;
        let file =
            self.call(Method::GET, &controls.join("/transportfile"), None).await?.ok().ok().map(|file| file.text);
        let set = self.set_receiver(element, is_on, &remote["id"], file.as_deref()).await;
        let (active, is_on) = (self.get(&controls.join("/active")).await?, is_on && set.is_ok());
        let own = self
            .node
            .state()
            .ports
            .get(&element.receiver)
            .map(|port| port.active["transport_params"].clone())
            .unwrap_or_default();
        let leg = |index: usize| match own.get(index) {
            Some(leg) => {
                json!({"destination_ip": leg["interface_ip"], "destination_port": leg["destination_port"], "rtp_enabled": true})
            }
            None => json!({"rtp_enabled": false}),
        };
        let legs: Vec<Value> = (0..list(&active, "transport_params").len()).map(leg).collect();
        let aims = |settings: &Value| {
            parameters::enabled_legs(settings).map(|(_, leg)| parameters::destination(leg)).collect::<Vec<_>>()
        };
        let wanted = if is_on {
            json!({"master_enable": true, "receiver_id": element.receiver.to_string(), "transport_params": legs})
        } else {
            json!({"master_enable": false, "receiver_id": null})
        };
        let differs = is_enabled(&active) != is_on || (is_on && aims(&active) != aims(&wanted));
        if differs
            && let Err(error) = self.call(Method::PATCH, &controls.join("/staged"), Some(now_with(wanted))).await?.ok()
        {
            return Ok(Err(format!("the offering gateway refused: {error}")));
        }
        let lacks = [
            (element.is_wanted && !is_on, "the offering gateway's booking has not started"),
            (is_on && file.is_none(), "the offering facility has connected no source"),
        ];
        Ok(set.and(lacks.into_iter().find(|(applies, _)| *applies).map_or(Ok(()), |(_, lack)| Err(lack.into()))))
    }

    /// `settled` has what each element was last made to agree with.
    async fn round(&mut self, settled: &mut HashMap<Uuid, Value>) -> Result<()> {
        let remotes: Vec<_> =
            self.senders().await?.into_iter().map(|remote| (entries(&remote["tags"]), remote)).collect();
        let before = std::mem::take(settled);
        for element in self.elements() {
            let remote = element
                .entries
                .iter()
                .find_map(|entry| remotes.iter().find(|(entries, _)| entries.contains(entry)))
                .map(|(_, remote)| remote);
            let facts = json!([
                remote.map(|remote| [&remote["id"], &remote["version"]]),
                element.is_wanted,
                element.current,
                is_enabled(&element.active)
            ]);
            let outcome = match remote {
                _ if before.get(&element.sender) == Some(&facts) => Ok(()),
                Some(remote) => self.connect(&element, remote).await?,
                None => {
                    let lack =
                        if element.is_wanted { Err("the offering gateway has no such booking".into()) } else { Ok(()) };
                    self.set_receiver(&element, false, &Value::Null, None).await.and(lack)
                }
            };
            let Some((name, meter)) =
                self.node.state().ports.get(&element.receiver).map(|port| (port.name(), port.meter.clone()))
            else {
                continue;
            };
            match outcome {
                Ok(()) => drop((settled.insert(element.sender, facts), lock(&meter).error.take())),
                Err(cause) => self.node.log.warn_once(&mut lock(&meter).error, format!("{name}: {cause}")),
            }
        }
        self.end_strays(&remotes).await
    }

    /// Ends flows to this gateway whose booking is gone here, and not there.
    async fn end_strays(&mut self, remotes: &[(Vec<String>, Value)]) -> Result<()> {
        for (entries, remote) in remotes {
            let own = |entry: &String| {
                Some(
                    self.node
                        .face(Side::Wan)
                        .id_of("receiver", &format!("{}:{}", entry.split(':').next()?, entry.rsplit(':').next()?)),
                )
            };
            let receiver =
                entries.first().and_then(own).filter(|id| remote["subscription"]["receiver_id"] == id.to_string());
            if receiver.is_some()
                && !self.elements().iter().any(|element| element.entries.iter().any(|entry| entries.contains(entry)))
            {
                let staged = self.controls(remote).await?.join("/staged");
                self.call(Method::PATCH, &staged, Some(now_with(json!({"master_enable": false, "receiver_id": null}))))
                    .await?;
            }
        }
        Ok(())
    }

    async fn follow(&mut self, socket: &mut WebSocketStream<Box<dyn Stream>>) -> Result<()> {
        let (mut activations, mut settled) = (self.node.activations.subscribe(), HashMap::new());
        loop {
            self.round(&mut settled).await?;
            tokio::select! {
                _ = activations.changed() => {}
                _ = tokio::time::sleep(BETWEEN_ROUNDS) => {}
                // It closes the socket when the token expires.
                message = socket.next() => if !matches!(message, Some(Ok(message)) if !message.is_close()) { return Ok(()) },
            }
        }
    }

    pub async fn run(mut self) {
        let (mut failure, mut wait) = (Some(String::new()), BETWEEN_TRIES[0]);
        loop {
            let followed = async {
                let mut socket = self.subscribe().await?;
                if failure.take().is_some() {
                    self.node.log.info(format!("following the offering gateway at {}", self.peer));
                }
                let outcome = self.follow(&mut socket).await;
                // After a Close from the other end, closing fails, and flushing answers it.
                drop(
                    tokio::time::timeout(BETWEEN_TRIES[0], async { (socket.close(None).await, socket.flush().await) })
                        .await,
                );
                wait = BETWEEN_TRIES[0];
                outcome
            };
            if let Err(error) = followed.await {
                self.node.log.warn_once(&mut failure, format!("the offering gateway: {error}"));
            }
            tokio::time::sleep(jittered(wait)).await;
            wait = (wait * 2).min(BETWEEN_TRIES[1]);
        }
    }
}
