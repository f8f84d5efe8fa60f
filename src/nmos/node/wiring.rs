//! Starts and stops the media that the active settings call for.

use super::face::Side;
use super::port::Port;
use super::transport_file::{awaits_its_source, own_timebase};
use super::{Node, State, admission, parameters};
use crate::descriptions::{Leg, Media};
use crate::io::clock;
use crate::io::udp::Listen;
use crate::nmos::config::{Format, Role};
use crate::nmos::health::{Health, Verdict};
use crate::nmos::is05::{Activation, Mode};
use crate::nmos::media::feed::{Feed, Feeder};
use crate::nmos::media::limit::Allowance;
use crate::nmos::media::protected::Session;
use crate::nmos::media::receive::{Origin, Receiving};
use crate::nmos::media::relay::{Crossing, Relay};
use crate::nmos::media::{Event, Job, Reporter, Work, send};
use crate::time::{Rate, format_time};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use uuid::Uuid;

/// A port's job, or why it has none.
type Duty = Result<Work, Verdict>;

fn no_address() -> Verdict {
    Health::Inactive.because("no leg is turned on and has an address")
}

fn not_relayed() -> Verdict {
    Health::Inactive.because("it takes packets only while its sender passes them on")
}

/// The transport parameters win over the addresses in the file.
fn readdressed(media: &Media, listens: &[Listen]) -> Media {
    let payload_type = media.legs.first().map_or(media.default_payload_type(), |leg| leg.payload_type);
    let leg = |listen: &Listen| Leg { sources: Vec::new(), ..Leg::to(listen.address, 0, payload_type) };
    Media { legs: listens.iter().map(leg).collect(), ..media.clone() }
}

/// Of a gateway's two ports, one is on the WAN.
fn crossing(receiver: &Port, sender: &Port) -> Result<Crossing, Verdict> {
    let wan = if sender.side == Side::Wan { sender } else { receiver };
    match (&wan.session, wan.role) {
        _ if !wan.is_protected() => Ok(Crossing::Plain),
        (Some(session), Role::Sender) => Ok(Crossing::Sealing(session.clone())),
        (Some(session), Role::Receiver) => Ok(Crossing::Opening(session.clone())),
        (None, Role::Sender) => Err(Health::Unhealthy
            .because("the consumer has agreed no key; another maker's gateway needs media = \"plain\" for it")),
        (None, Role::Receiver) => Err(Health::Unhealthy.because("no key is agreed with the offering gateway")),
    }
}

impl State {
    /// Sound that joins pictures in a multiplex must be cut to their grain.
    fn grain_of(&self, receiver: &Port) -> Option<Rate> {
        if receiver.config.format() != Format::Audio {
            return None;
        }
        self.fed_by(receiver.id).find_map(|sender| {
            let mut media = self.active_feeders(sender).flat_map(|feeder| &feeder.declared);
            media.find_map(|media| media.stated().ok()?.rate).or(sender.config.rate.map(|rate| *rate))
        })
    }
}

impl Node {
    fn relaying(&self, state: &State, sender: &Port) -> Duty {
        if !sender.is_open_at(clock::now()) {
            return Err(Health::Inactive.because("its booking has not started"));
        }
        let Some(receiver) = state.active_feeders(sender).next() else {
            return Err(Health::Unhealthy.because("no source is connected"));
        };
        let listens = parameters::listens(receiver, self.face(receiver.side));
        let paths = parameters::paths(sender, self.face(sender.side));
        if listens.is_empty() || paths.destinations.is_empty() {
            return Err(no_address());
        }

        let allowance = match (&self.wan_limit, admission::demand(sender, &sender.active, &receiver.declared)) {
            (Some(link), Some(share)) if sender.side == Side::Wan => Some(Allowance::new(share, link.clone())),
            _ => None,
        };
        let relay = Relay { listens, paths, crossing: crossing(receiver, sender)?, allowance };
        Ok(Box::new(move |reporter| relay.run(reporter)))
    }

    fn sending(&self, state: &State, port: &Port) -> Duty {
        let feeder = |receiver: &Port| Feeder { name: receiver.name(), bus: receiver.bus.clone() };
        let feeders: Vec<Feeder> = state.active_feeders(port).map(feeder).collect();
        if feeders.is_empty() && !port.feeders.is_empty() {
            return Err(Health::Unhealthy.because("none of the receivers that feed it is active"));
        }
        let face = self.face(port.side);
        let gmid = own_timebase(face, state.surroundings.grandmaster);
        let feed = Feed { config: port.config.clone(), gmid, feeders };

        if !port.config.is_rtp() {
            let address = parameters::link_address(port).ok_or_else(no_address)?;
            return Ok(Box::new(move |reporter| send::to_link(&feed, &address, reporter)));
        }
        let paths = parameters::paths(port, face);
        if paths.destinations.is_empty() {
            return Err(no_address());
        }
        let steering = port.steering.clone();
        Ok(Box::new(move |reporter| send::to_rtp(&feed, &paths, &steering, reporter)))
    }

    fn receiving(&self, port: &Port, grain: Option<Rate>) -> Duty {
        let mut declared = port.declared.clone();
        let origin = if port.config.is_rtp() {
            let legs = parameters::listens(port, self.face(port.side));
            if legs.is_empty() {
                return Err(no_address());
            }
            declared.retain(|media| !port.ignores_file && !awaits_its_source(media));
            declared = declared.iter().map(|media| readdressed(media, &legs)).collect();
            Origin::Rtp { legs, grain }
        } else {
            Origin::Link(parameters::link_address(port).ok_or_else(no_address)?)
        };

        let receiving = Receiving {
            config: port.config.clone(),
            origin,
            declared,
            bus: port.bus.clone(),
            steering: port.steering.clone(),
        };
        Ok(Box::new(move |reporter| receiving.run(reporter)))
    }

    fn duty(&self, state: &State, port: &Port, grain: Option<Rate>) -> Duty {
        if !port.is_enabled() || state.is_closing {
            return Err(Verdict::INACTIVE);
        }
        match (port.role, &port.booked) {
            (Role::Sender, None) => self.sending(state, port),
            (Role::Receiver, None) => self.receiving(port, grain),
            (Role::Sender, Some(_)) => self.relaying(state, port),
            // Its sender's relay does the receiving.
            (Role::Receiver, Some(_)) => Err(not_relayed()),
        }
    }

    /// Ends a port's job, and starts the one that its settings now call for.
    pub(super) fn restart(self: &Arc<Self>, state: &mut State, id: Uuid) {
        let Some(port) = state.ports.get(&id) else { return };
        let grain = state.grain_of(port);
        let duty = self.duty(state, port, grain);
        let legs = parameters::leg_plans(port, self.face(port.side));

        let Some(port) = state.ports.get_mut(&id) else { return };
        port.run += 1;
        port.grain = grain;
        port.watch.plan_legs(legs);
        port.watch.begin(duty.as_ref().err().cloned(), clock::now());
        if duty.is_ok() {
            port.meter = Arc::default();
            port.steering.late.store(0, Relaxed);
        }

        let is_working = duty.is_ok();
        self.replace_job(port, duty.ok());
        if port.role == Role::Sender && port.booked.is_some() {
            share_relay(state, id, is_working);
        }
    }

    fn replace_job(self: &Arc<Self>, port: &mut Port, work: Option<Work>) {
        let before = port.job.take().filter(|job| !job.has_ended());
        if work.is_none() && before.is_none() {
            return;
        }

        let node = self.clone();
        let Port { id, run, .. } = *port;
        let reporter = Reporter {
            name: port.name(),
            log: self.log.clone(),
            meter: port.meter.clone(),
            on_event: Box::new(move |event| node.on_event(id, run, event)),
            started: Default::default(),
        };
        match Job::start(before, work, reporter) {
            Ok(job) => port.job = Some(job),
            Err(cause) => port.watch.begin(Some(Health::Unhealthy.because(cause.to_string())), clock::now()),
        }
    }

    /// Puts a port's new active settings to work, and with them all that depends on it. Gives the ports that it touched.
    pub(super) fn rewire(self: &Arc<Self>, state: &mut State, id: Uuid) -> Vec<Uuid> {
        let senders: Vec<Uuid> = state.fed_by(id).map(|sender| sender.id).collect();
        for sender in &senders {
            let expected = self.expected(state, &state.ports[sender]);
            if let (Some(expected), Some(port)) = (expected, state.ports.get_mut(sender)) {
                port.described = expected;
            }
        }

        // The other receivers of those senders may now have another grain to cut their sound to.
        let siblings = state.fed_by(id).flat_map(|sender| state.active_feeders(sender));
        let recut = siblings.filter(|other| other.id != id && other.grain != state.grain_of(other));
        let mut touched = vec![id];
        touched.extend(recut.map(|other| other.id));
        touched.extend(&senders);

        for &other in &touched {
            self.restart(state, other);
            if let Some(port) = state.ports.get(&other) {
                self.publish_port(state, port, other == id || senders.contains(&other));
            }
            self.update_own_receivers(state, other);
        }
        self.activations.send_replace(());
        touched
    }

    /// Makes a port inactive, for a reason of the node's own.
    pub fn disable(self: &Arc<Self>, state: &mut State, id: Uuid, cause: &str) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        let now = clock::now();
        port.active.master_enable = false;
        port.active.activation = Activation::new(Mode::Immediate, Some(format_time(now)), now);
        if port.timer.is_none() {
            port.staged.master_enable = false;
        }

        self.set_fault(state, id, Some(format!("made inactive: {cause}")));
        self.rewire(state, id);
    }

    /// It is in the order of things, so it is no fault of the port.
    pub fn end_booking(self: &Arc<Self>, state: &mut State, id: Uuid) {
        self.disable(state, id, "its booking has ended");
        self.set_fault(state, id, None);
    }

    /// Gives a port on the WAN new keys, and its relay with it.
    pub fn set_session(self: &Arc<Self>, id: Uuid, session: Arc<Session>) {
        let state = &mut *self.state();
        let Some(port) = state.ports.get_mut(&id) else { return };
        port.session = Some(session);

        let relay = state.fed_by(id).next().map_or(id, |sender| sender.id);
        self.restart(state, relay);
    }

    fn on_event(self: &Arc<Self>, id: Uuid, run: u64, event: Event) {
        let mut state = self.state();
        let Some(port) = state.ports.get_mut(&id).filter(|port| port.run == run) else { return };
        match event {
            Event::Described(described) => {
                let is_news = port.described != described;
                port.described = described;
                self.publish_port(&state, &state.ports[&id], is_news);
            }
            Event::Misfit(cause) if port.can_do_without_its_file() => {
                self.log.warn(format!("{}: {cause}", port.name()));
                port.ignores_file = true;
                self.restart(&mut state, id);
            }
            // The job's own error tells of it.
            Event::Misfit(_) => {}
            Event::Violation(cause) => {
                self.disable(&mut state, id, &cause);
                drop(state);
                self.save_or_warn(id);
            }
        }
    }
}

/// A gateway's receiver has no job of its own, so it is judged by the counts of its sender's relay.
fn share_relay(state: &mut State, sender: Uuid, is_relaying: bool) {
    let Port { meter, feeders, .. } = &state.ports[&sender];
    let meter = meter.clone();
    let Some(receiver) = feeders.first().copied().and_then(|id| state.ports.get_mut(&id)) else { return };
    if receiver.is_enabled() {
        receiver.meter = meter;
        receiver.watch.begin((!is_relaying).then(not_relayed), clock::now());
    }
}
