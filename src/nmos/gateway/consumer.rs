//! The consuming gateway as a controller of the offering one (TR-09-2 section 6).
//!
//! It keeps no history: each round compares what is wanted inside with what the other gateway says. So a cut link or a
//! restart needs nothing of its own.

use super::offerer::{Offerer, Remote, Socket, without_label};
use crate::error::{Error, Result};
use crate::io::clock;
use crate::nmos::auth::token::TokenSource;
use crate::nmos::config::{Peer, Role};
use crate::nmos::health::Health;
use crate::nmos::is04::Tag;
use crate::nmos::is05::{
    self, ForeignSettings, Leg, Parameter, Patch, PatchLegs, Settings, TransportFile, destinations,
};
use crate::nmos::media::protected::{Agreement, KeyAnswer, KeyState};
use crate::nmos::node::{Node, Port, Side};
use crate::nmos::web::client::{Client, jittered};
use crate::time::Nanos;
use futures_util::{SinkExt, StreamExt};
use hyper::Method;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_tungstenite::tungstenite::Message;
use uuid::Uuid;

const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(2);
/// A round with no news finds a link that is cut, and tries again what was refused.
const BETWEEN_ROUNDS: Duration = Duration::from_secs(3);
const BETWEEN_PINGS: Duration = Duration::from_millis(400);
/// With no message for this long, the other gateway is reported as gone.
const SILENCE: Duration = Duration::from_millis(1300);

/// Why one element can't be connected. An [`Error`] is of the whole link.
type Obstacle = String;

/// A virtual sender inside, with its receiver on the WAN.
struct Element {
    receiver: Uuid,
    /// `consumer:booking:element` of each of its bookings.
    entries: Vec<String>,
    current_bookings: Vec<String>,
    is_wanted: bool,
    is_protected: bool,
    key_id: Option<String>,
    /// The receiver's active settings.
    active: Settings,
}

/// All that an element's connection follows from. While it is the same, there is nothing to do.
#[derive(PartialEq)]
struct Facts {
    remote_id_and_version: Option<[Value; 2]>,
    is_wanted: bool,
    is_enabled: bool,
    current_bookings: Vec<String>,
    key_id: Option<String>,
    own_addresses: [IpAddr; 2],
}

pub struct Consumer {
    node: Arc<Node>,
    offerer: Offerer,
    buffer: Nanos,
}

impl Consumer {
    pub fn new(node: Arc<Node>, peer: &Peer, client: Client, tokens: TokenSource) -> Consumer {
        Consumer { node, offerer: Offerer { url: peer.url.get_ref().root(), client, tokens }, buffer: peer.buffer() }
    }

    pub async fn run(mut self) {
        let mut wait = FIRST_RETRY;
        loop {
            let outcome = match self.offerer.subscribe().await {
                Ok(socket) => {
                    wait = FIRST_RETRY;
                    self.follow(socket).await
                }
                Err(error) => Err(error),
            };
            if let Err(error) = outcome {
                self.node.report_offering_gateway(Health::Unhealthy.because(explained(&error)));
            }
            sleep(jittered(wait)).await;
            wait = (wait * 2).min(SLOWEST_RETRY);
        }
    }

    /// Ends well when the socket is closed, as it is when its token expires.
    async fn follow(&mut self, mut socket: Socket) -> Result<()> {
        let node = self.node.clone();
        let news = Notify::new();
        let following = format!("following it at {}", self.offerer.url);

        let outcome = tokio::select! {
            () = listen(&mut socket, &news, &node, &following) => Ok(()),
            error = self.keep_in_step(&news, &following) => Err(error),
        };
        // After a Close from the other end, closing fails, and flushing answers it.
        drop(timeout(FIRST_RETRY, async { (socket.close(None).await, socket.flush().await) }).await);
        outcome
    }

    async fn keep_in_step(&mut self, news: &Notify, following: &str) -> Error {
        let mut activations = self.node.activations.subscribe();
        let mut settled = HashMap::new();
        loop {
            if let Err(error) = self.round(&mut settled).await {
                return error;
            }
            self.node.report_offering_gateway(Health::Healthy.because(following));
            tokio::select! { _ = activations.changed() => {}, _ = news.notified() => {}, _ = sleep(BETWEEN_ROUNDS) => {} }
        }
    }

    fn elements(&self) -> Vec<Element> {
        let state = self.node.state();
        let element = |sender: &Port| {
            let tags = &sender.booked.as_ref()?.tags;
            let receiver = state.ports.get(sender.feeders.first()?)?;
            Some(Element {
                receiver: receiver.id,
                entries: tags.get(&Tag::BookingList)?.iter().map(|entry| without_label(entry)).collect(),
                current_bookings: tags.get(&Tag::CurrentBooking)?.clone(),
                is_wanted: sender.is_enabled() && sender.is_open_at(clock::now()),
                is_protected: receiver.is_protected(),
                key_id: receiver.session.as_ref().map(|session| session.id.clone()),
                active: receiver.active.clone(),
            })
        };
        state.ports.values().filter(|port| port.side == Side::Inside).filter_map(element).collect()
    }

    fn facts(&self, element: &Element, remote: Option<&Remote>) -> Facts {
        Facts {
            remote_id_and_version: remote.map(|remote| ["id", "version"].map(|key| remote.json[key].clone())),
            is_wanted: element.is_wanted,
            is_enabled: element.active.master_enable,
            current_bookings: element.current_bookings.clone(),
            key_id: element.key_id.clone(),
            own_addresses: [0, 1].map(|leg| self.node.face(Side::Wan).public_address(leg)),
        }
    }

    /// `settled` has what each element was last made to agree with, by its receiver.
    async fn round(&mut self, settled: &mut HashMap<Uuid, Facts>) -> Result<()> {
        let remotes = self.offerer.senders().await?;
        let before = std::mem::take(settled);

        for element in self.elements() {
            let with_entry = |entry| remotes.iter().find(|remote| remote.entries.contains(entry));
            let remote = element.entries.iter().find_map(with_entry);
            let facts = self.facts(&element, remote);

            let obstacle = match remote {
                _ if before.get(&element.receiver) == Some(&facts) => None,
                Some(remote) => self.connect(&element, remote).await?,
                None => {
                    let refusal = self.set_receiver(&element, None, None).await;
                    refusal.or(element.is_wanted.then(|| "the offering gateway has no such booking".into()))
                }
            };
            if obstacle.is_none() {
                settled.insert(element.receiver, facts);
            }
            self.node.set_fault(&mut self.node.state(), element.receiver, obstacle);
        }
        self.end_strays(&remotes).await
    }

    /// Brings both ends of one element to what is wanted.
    async fn connect(&mut self, element: &Element, remote: &Remote) -> Result<Option<Obstacle>> {
        let is_booked = element.current_bookings.iter().any(|key| remote.has_current_booking(key));
        let mut obstacle = match (element.is_wanted, is_booked) {
            (false, _) => None,
            (true, false) => Some("the offering gateway's booking has not started".into()),
            (true, true) => self.agree_protection(element, remote).await?,
        };
        let is_on = |obstacle: &Option<Obstacle>| element.is_wanted && obstacle.is_none();

        let controls = self.offerer.controls(remote).await?;
        let file = self.offerer.call(Method::GET, &controls.join("/transportfile"), None).await?;
        let file = file.ok().ok().map(|file| file.text);
        let sender_id = if is_on(&obstacle) { remote.json["id"].as_str() } else { None };
        obstacle = self.set_receiver(element, sender_id, file.as_deref()).await.or(obstacle);

        let active = ForeignSettings::read(&self.offerer.get(&controls.join("/active")).await?);
        let change = if is_on(&obstacle) {
            self.connection(element, &active)
        } else {
            active.is_enabled().then(Patch::disconnect_sender)
        };
        if let Some(patch) = change {
            let answer = self.offerer.call(Method::PATCH, &controls.join("/staged"), Some(json!(patch))).await?;
            if let Err(error) = answer.ok() {
                return Ok(Some(format!("the offering gateway refused: {error}")));
            }
        }

        if is_on(&obstacle) && file.is_none() {
            return Ok(Some("the offering facility has connected no source".into()));
        }
        Ok(obstacle)
    }

    /// Neither end ever falls back to plain RTP by itself.
    async fn agree_protection(&mut self, element: &Element, remote: &Remote) -> Result<Option<Obstacle>> {
        let (its, ours) = match (remote.is_protected(), element.is_protected) {
            (true, true) => return self.agree_keys(element, remote).await,
            (false, false) => return Ok(None),
            (true, false) => ("protected", "plain"),
            (false, true) => ("plain", "protected"),
        };
        Ok(Some(format!("the offering gateway sends {its} media, and this one has media = \"{ours}\" under [gateway]")))
    }

    async fn agree_keys(&mut self, element: &Element, remote: &Remote) -> Result<Option<Obstacle>> {
        let url = self.offerer.key_url(remote)?;
        let its_keys = serde_json::from_value::<KeyState>(self.offerer.get(&url).await?);
        if its_keys.is_ok_and(|its| its.key_id.is_some() && its.key_id == element.key_id) {
            return Ok(None);
        }

        let agreement = Agreement::new(self.buffer)?;
        let answer = match self.offerer.call(Method::POST, &url, Some(json!(agreement.offer()))).await?.ok() {
            Ok(answer) => serde_json::from_str::<KeyAnswer>(&answer.text),
            Err(error) => return Ok(Some(format!("the offering gateway refused a key: {error}"))),
        };
        let Some(session) = answer.ok().and_then(|answer| agreement.accept(&answer).ok()) else {
            return Ok(Some("the offering gateway's answer has no key".into()));
        };
        self.node.set_session(element.receiver, session);
        Ok(None)
    }

    /// What has the remote sender, whose `active` settings are given, send to this gateway. `None` if it does already.
    fn connection(&self, element: &Element, active: &ForeignSettings) -> Option<Patch> {
        let state = self.node.state();
        let own_legs = state.ports.get(&element.receiver).map_or(&[][..], |port| &port.active.transport_params);
        let leg = |index: usize| match own_legs.get(index) {
            Some(own) => Leg::empty()
                .with(Parameter::DestinationIp, self.node.face(Side::Wan).public_address(index))
                .with(Parameter::DestinationPort, &own[Parameter::DestinationPort])
                .with(Parameter::RtpEnabled, true),
            None => Leg::turned_off(),
        };

        let current: Vec<Leg> = active.transport_params.iter().map(Leg::of_foreign_sender).collect();
        let wanted: Vec<Leg> = (0..current.len()).map(leg).collect();
        if active.is_enabled() && destinations(&current).eq(destinations(&wanted)) {
            return None;
        }

        Some(Patch {
            peer: Some(is05::Peer::ReceiverId(element.receiver.to_string().into())),
            transport_params: Some(PatchLegs::Rtp(wanted)),
            ..Patch::at_once(true)
        })
    }

    /// Sets the WAN receiver, unless it is so already. With no `sender_id` it is off, and has the file for its format.
    async fn set_receiver(&self, element: &Element, sender_id: Option<&str>, file: Option<&str>) -> Option<Obstacle> {
        let active = &element.active;
        let is_so =
            active.master_enable == sender_id.is_some() && active.sender_id() == sender_id && active.file() == file;
        if is_so {
            return None;
        }

        // The addresses are its own, whatever the file says.
        let leg = Leg::empty()
            .with(Parameter::InterfaceIp, "auto")
            .with(Parameter::DestinationPort, "auto")
            .with(Parameter::MulticastIp, Value::Null)
            .with(Parameter::SourceIp, Value::Null)
            .with(Parameter::RtpEnabled, true);
        let patch = Patch {
            peer: Some(is05::Peer::SenderId(sender_id.into())),
            transport_file: Some(TransportFile {
                data: file.map(String::from),
                r#type: Some("application/sdp".into()),
            }),
            transport_params: Some(PatchLegs::Rtp(vec![leg; active.transport_params.len()])),
            ..Patch::at_once(sender_id.is_some())
        };
        self.node.patch(element.receiver, &json!(patch)).await.err().map(|refusal| refusal.message)
    }

    /// Whether a remote sender was last connected by this gateway.
    fn is_ours(&self, remote: &Remote) -> bool {
        let Some(entry) = remote.entries.first() else { return false };
        let [consumer, _booking, element] = entry.split(':').collect::<Vec<_>>()[..] else { return false };
        let receiver = self.node.face(Side::Wan).id_of(Role::Receiver.name(), &format!("{consumer}:{element}"));
        remote.json["subscription"]["receiver_id"] == receiver.to_string()
    }

    /// Ends flows to this gateway whose booking is gone here, and not there.
    async fn end_strays(&mut self, remotes: &[Remote]) -> Result<()> {
        let booked: Vec<String> = self.elements().into_iter().flat_map(|element| element.entries).collect();
        for remote in remotes {
            if self.is_ours(remote) && !remote.entries.iter().any(|entry| booked.contains(entry)) {
                let staged = self.offerer.controls(remote).await?.join("/staged");
                self.offerer.call(Method::PATCH, &staged, Some(json!(Patch::disconnect_sender()))).await?;
            }
        }
        Ok(())
    }
}

/// Rings `news` at each change that the socket tells of, and reports a silence. Ends when the socket does.
async fn listen(socket: &mut Socket, news: &Notify, node: &Node, following: &str) {
    let mut pings = tokio::time::interval_at(Instant::now() + BETWEEN_PINGS, BETWEEN_PINGS);
    pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut last_heard = Instant::now();
    let mut is_silent = false;

    loop {
        tokio::select! {
            // What has come is read before a silence is judged.
            biased;
            message = socket.next() => {
                match message {
                    Some(Ok(Message::Ping(_) | Message::Pong(_))) => {}
                    Some(Ok(Message::Close(_)) | Err(_)) | None => return,
                    Some(Ok(_)) => news.notify_one(),
                }
                last_heard = Instant::now();
                if std::mem::take(&mut is_silent) {
                    node.report_offering_gateway(Health::Healthy.because(following));
                }
            }
            _ = pings.tick() => {
                drop(timeout(BETWEEN_PINGS, socket.send(Message::Ping(Default::default()))).await);
                if last_heard.elapsed() > SILENCE {
                    is_silent = true;
                    node.report_offering_gateway(Health::Unhealthy.because("it has stopped answering"));
                }
            }
        }
    }
}

/// With the key to look at, where the other gateway's words don't tell an operator that.
fn explained(error: &Error) -> String {
    let text = error.to_string();
    if text.contains("invalid_client") {
        return format!("{text}; the secret is wrong: see client_id and secret_file under [gateway.peer]");
    }
    text
}
