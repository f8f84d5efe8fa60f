//! Starts and stops the media that the active settings call for.

use super::face::Side;
use super::port::Port;
use super::staging::IMMEDIATE;
use super::{Node, State, admission, parameters, transport_file};
use crate::descriptions::{Leg, Media};
use crate::element::Gmid;
use crate::io::{clock, lock};
use crate::nmos::config::{Role, Transport};
use crate::nmos::media::feed::Feed;
use crate::nmos::media::receive::{Origin, Receiving};
use crate::nmos::media::relay::Relay;
use crate::nmos::media::{Described, Event, Job, Reporter, Work, send};
use crate::time::{Rate, format_time};
use serde_json::json;
use std::sync::Arc;
use uuid::Uuid;

impl State {
    pub(super) fn fed_by(&self, receiver: Uuid) -> impl Iterator<Item = &Port> {
        self.ports.values().filter(move |port| port.feeders.contains(&receiver))
    }

    fn active_feeders<'a>(&'a self, sender: &'a Port) -> impl Iterator<Item = &'a Port> {
        sender.feeders.iter().filter_map(|id| self.ports.get(id)).filter(|receiver| receiver.is_enabled())
    }

    /// Sound that joins pictures in a multiplex must be cut to their grain.
    fn grain_of(&self, receiver: &Port) -> Option<Rate> {
        let mut senders =
            self.fed_by(receiver.id).filter(|_| receiver.config.format() == crate::nmos::config::Format::Audio);
        senders.find_map(|sender| {
            let mut media = self.active_feeders(sender).flat_map(|feeder| &feeder.declared);
            media.find_map(|media| media.stated().ok()?.rate).or(sender.config.rate.map(|rate| *rate))
        })
    }
}

impl Node {
    /// Only what describes the essence crosses a gateway. On the WAN a clock gets another name, always the same.
    fn relayed(&self, sender: &Port, media: &Media) -> Media {
        let legs =
            media.legs.iter().take(1).map(|leg| Leg { payload_type: leg.payload_type, ..Leg::default() }).collect();
        let mut media = Media { legs, attributes: Vec::new(), direction: None, ..media.clone() };
        if sender.side == Side::Wan {
            media.parameters.0.retain(|(name, _)| crate::descriptions::is_standard_parameter(name));
            if media.media_clock.as_deref() != Some("sender") {
                media.media_clock = Some(format!("direct={}", media.timestamp_offset()));
            }
            let alias = media.gmid().map(|gmid| *self.face(Side::Wan).id_of("clock", &gmid.to_string()).as_bytes());
            let alias = alias.map(|[a, b, c, d, e, f, ..]| Gmid::from_mac([a & 0xFC | 2, b, c, d, e, f]));
            media.reference_clocks.retain(|clock| clock == crate::descriptions::media_clock::TRACEABLE);
            media.reference_clocks.extend(alias.map(crate::descriptions::media_clock::reference_clock));
        }
        media
    }

    /// What a sender will put out, by the transport files of its receivers.
    fn expected(&self, state: &State, sender: &Port) -> Option<Described> {
        let config = &sender.config;
        let declared = sender
            .feeders
            .iter()
            .filter_map(|id| state.ports.get(id))
            .filter(|receiver| receiver.is_enabled() || receiver.side == Side::Wan);
        let all = declared.flat_map(|receiver| &receiver.declared).enumerate();
        let chosen = all.filter(|(index, media)| config.takes(*index, media.kind()));
        let pass_on = |(_, media): (usize, &Media)| match sender.booked {
            Some(_) => self.relayed(sender, media),
            None => {
                let mut media = Media {
                    legs: Vec::new(),
                    attributes: Vec::new(),
                    media_clock: None,
                    protocol: None,
                    direction: None,
                    ..media.clone()
                };
                media.parameters.0.retain(|(name, _)| !crate::descriptions::OF_TRANSPORT.contains(&name.as_str()));
                media
            }
        };
        let media: Vec<Media> =
            chosen.take(if config.transport == Transport::Rtp { 1 } else { usize::MAX }).map(pass_on).collect();
        let rate = media.iter().find_map(|media| media.stated().ok()?.rate).or(sender.described.rate);
        match media.first().map(Media::gmid) {
            Some(gmid) => Some(Described { media, rate, gmid, ..sender.described }),
            None => sender.booked.as_ref().and_then(|_| send::foresee(config).ok()),
        }
    }

    fn relay(&self, state: &State, sender: &Port) -> Option<Work> {
        let receiver = state.active_feeders(sender).next().filter(|_| sender.is_open_at(clock::now()))?;
        let (listens, (destinations, settings)) = (
            parameters::listens(receiver, self.face(receiver.side)),
            parameters::paths(sender, self.face(sender.side)),
        );
        // Small packets take more than was reckoned, so one flow is cut only when it is far over.
        let own = admission::demand(sender, &sender.active, &receiver.declared).map(|bits| 2 * bits + 1_000_000);
        let limits = own.zip(self.wan_limit.clone()).filter(|_| sender.side == Side::Wan);
        let relay = Relay { listens, destinations, settings, limits };
        (!relay.listens.is_empty() && !relay.destinations.is_empty())
            .then(|| Box::new(move |reporter: &Arc<Reporter>| relay.run(reporter)) as Work)
    }

    fn sending(&self, state: &State, port: &Port) -> Option<Work> {
        let face = self.face(port.side);
        let buses: Vec<_> =
            state.active_feeders(port).map(|receiver| (receiver.name(), receiver.bus.clone())).collect();
        (port.feeders.is_empty() || !buses.is_empty()).then_some(())?;
        let feed = Feed {
            config: port.config.clone(),
            gmid: transport_file::own_timebase(face, state.surroundings.grandmaster),
            buses,
        };
        if port.config.transport != Transport::Rtp {
            let address = parameters::link_address(port)?;
            return Some(Box::new(move |reporter| send::to_link(&feed, &address, reporter)));
        }
        let (destinations, settings) =
            Some(parameters::paths(port, face)).filter(|(destinations, _)| !destinations.is_empty())?;
        Some(Box::new(move |reporter| send::to_rtp(&feed, &destinations, &settings, reporter)))
    }

    fn receiving(&self, port: &Port, grain: Option<Rate>) -> Option<Work> {
        let mut declared = port.declared.clone();
        let origin = if port.config.transport == Transport::Rtp {
            let listens =
                Some(parameters::listens(port, self.face(port.side))).filter(|listens| !listens.is_empty())?;
            // The transport parameters win over the addresses in the file.
            for media in &mut declared {
                let payload_type = media.legs.first().map_or(media.default_payload_type(), |leg| leg.payload_type);
                media.legs = listens
                    .iter()
                    .map(|listen| Leg { sources: Vec::new(), ..Leg::to(listen.address, 0, payload_type) })
                    .collect();
            }
            Origin::Rtp(listens, grain)
        } else {
            Origin::Link(parameters::link_address(port)?)
        };
        let receiving = Receiving { config: port.config.clone(), origin, declared, bus: port.bus.clone() };
        Some(Box::new(move |reporter| receiving.run(reporter)))
    }

    /// Makes a port inactive, for a reason of the node's own.
    pub fn disable(self: &Arc<Self>, state: &mut State, id: Uuid, cause: &str) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        port.active["master_enable"] = json!(false);
        port.active["activation"] =
            json!({"mode": IMMEDIATE, "requested_time": null, "activation_time": format_time(clock::now())});
        if port.timer.is_none() {
            port.staged["master_enable"] = json!(false);
        }
        self.log.warn_once(&mut lock(&port.meter).error, format!("{}: made inactive: {cause}", port.name()));
        self.rewire(state, id);
    }

    fn on_event(self: &Arc<Self>, id: Uuid, run: u64, event: Event) {
        let mut state = self.state();
        let Some(port) = state.ports.get_mut(&id).filter(|port| port.run == run) else { return };
        match event {
            Event::Described(described) => {
                let is_news = std::mem::replace(&mut port.described, described) != port.described;
                self.publish_port(&state, &state.ports[&id], is_news);
            }
            Event::Violation(cause) => {
                self.disable(&mut state, id, &cause);
                drop(state);
                self.save_or_warn(id);
            }
        }
    }

    pub(super) fn restart(self: &Arc<Self>, state: &mut State, id: Uuid) {
        let Some(port) = state.ports.get(&id) else { return };
        let grain = state.grain_of(port);
        let work = match (port.role, &port.booked) {
            _ if !port.is_enabled() || state.is_closing => None,
            (Role::Sender, Some(_)) => self.relay(state, port),
            (Role::Sender, None) => self.sending(state, port),
            (Role::Receiver, None) => self.receiving(port, grain),
            // Its sender's relay does the receiving.
            (Role::Receiver, Some(_)) => None,
        };
        let Some(port) = state.ports.get_mut(&id) else { return };
        (port.run, port.grain) = (port.run + 1, grain);
        if work.is_some() {
            port.meter = Arc::default();
        }
        let before = port.job.take().filter(|job| !job.has_ended());
        if work.is_some() || before.is_some() {
            let (node, run) = (self.clone(), port.run);
            let on_event = Box::new(move |event| node.on_event(id, run, event));
            let reporter = Reporter {
                name: port.name(),
                log: self.log.clone(),
                meter: port.meter.clone(),
                on_event,
                started: Default::default(),
            };
            match Job::start(before, work, reporter) {
                Ok(job) => port.job = Some(job),
                Err(cause) => self.log.warn_once(&mut lock(&port.meter).error, format!("{}: {cause}", port.name())),
            }
        }
    }

    /// Puts a port's new active settings to work, and with them all that depends on it. Gives the ports that it touched.
    pub(super) fn rewire(self: &Arc<Self>, state: &mut State, id: Uuid) -> Vec<Uuid> {
        let senders: Vec<Uuid> = state.fed_by(id).map(|sender| sender.id).collect();
        let siblings = state.fed_by(id).flat_map(|sender| state.active_feeders(sender));
        let recut =
            siblings.filter(|other| other.id != id && other.grain != state.grain_of(other)).map(|other| other.id);
        let touched: Vec<Uuid> = [id].into_iter().chain(recut).chain(senders.iter().copied()).collect();
        for sender in &senders {
            if let (Some(expected), Some(port)) =
                (self.expected(state, &state.ports[sender]), state.ports.get_mut(sender))
            {
                port.described = expected;
            }
        }
        for &other in &touched {
            self.restart(state, other);
            let is_touched = other == id || senders.contains(&other);
            state.ports.get(&other).into_iter().for_each(|port| self.publish_port(state, port, is_touched));
        }
        self.activations.send_replace(());
        touched
    }
}
