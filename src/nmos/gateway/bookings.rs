//! The bookings, and the virtual senders and receivers that follow from them (TR-09-2 section 6).

use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use crate::nmos::config::{
    BookedElement, Booking, Config, Destination, GatewayConfig, MOST_PORTS, PortConfig, Protection, Role,
};
use crate::nmos::is04::{Tag, Tags};
use crate::nmos::media::foresight;
use crate::nmos::node::{Booked, Node, Port, Side, State, sleep_until};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::Nanos;
use serde::Serialize;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};
use uuid::Uuid;

const MOST_BOOKINGS: usize = 4096;
/// Each takes two ports.
const MOST_ELEMENTS: usize = MOST_PORTS / 2;

/// One booking of an element.
struct Use<'a> {
    booking: &'a Booking,
    element: &'a BookedElement,
}

/// The bookings that have not ended of each element, by the name of its ports, the earliest first.
type Plan<'a> = BTreeMap<String, Vec<Use<'a>>>;

fn plan(bookings: &[Booking], now: Nanos) -> Plan<'_> {
    let mut plan = Plan::new();
    for booking in bookings.iter().filter(|booking| now < booking.window().end) {
        for element in &booking.elements {
            plan.entry(booking.port_name(element)).or_default().push(Use { booking, element });
        }
    }
    plan.values_mut().for_each(|uses| uses.sort_by_key(|one| one.booking.window().start));
    plan
}

/// The file in the state folder.
#[derive(Serialize)]
struct StoredBookings<'a> {
    changes: &'a BTreeMap<String, Option<Booking>>,
}

/// Bookings by their keys.
#[derive(Clone, Default)]
struct Ledger {
    configured: BTreeMap<String, Booking>,
    /// What the route has done, which wins. `None` is a configured booking that was deleted.
    changes: BTreeMap<String, Option<Booking>>,
}

impl Ledger {
    fn all(&self) -> Vec<Booking> {
        let unchanged = self.configured.iter().filter(|(key, _)| !self.changes.contains_key(*key));
        unchanged.map(|(_, booking)| booking).chain(self.changes.values().flatten()).cloned().collect()
    }
}

/// What holds for all of one consumer's bookings.
#[derive(Clone)]
struct Terms {
    destinations: Vec<Destination>,
    protection: Protection,
}

enum Part {
    /// With the terms of each consumer.
    Offering(HashMap<String, Terms>),
    Consuming(Protection),
}

impl Part {
    fn of(gateway: &GatewayConfig) -> Part {
        if gateway.peer.is_some() {
            return Part::Consuming(gateway.media);
        }
        let consumers = gateway.consumer.iter().map(|consumer| {
            let destinations = consumer.destinations.iter().map(|destination| destination.0.clone()).collect();
            (consumer.id.clone(), Terms { destinations, protection: consumer.media.unwrap_or(gateway.media) })
        });
        Part::Offering(consumers.collect())
    }

    fn terms(&self, consumer: &str) -> Option<Terms> {
        match self {
            Part::Offering(consumers) => consumers.get(consumer).cloned(),
            Part::Consuming(protection) => Some(Terms { destinations: Vec::new(), protection: *protection }),
        }
    }

    fn side_of(&self, role: Role) -> Side {
        match (self, role) {
            (Part::Offering(_), Role::Sender) | (Part::Consuming(_), Role::Receiver) => Side::Wan,
            _ => Side::Inside,
        }
    }
}

pub struct Bookings {
    node: Arc<Node>,
    part: Part,
    ledger: Mutex<Ledger>,
    is_changed: tokio::sync::Notify,
}

/// What a PUT has done.
pub struct Put {
    pub booking: Booking,
    pub is_new: bool,
}

impl Bookings {
    pub fn open(node: Arc<Node>, config: &Config, gateway: &GatewayConfig) -> Result<Arc<Bookings>> {
        let stored = node.store.read("bookings")?["changes"].take();
        let changes: Option<_> =
            serde_json::from_value(stored).map_err(|cause| invalid!("bookings.json in the state folder: {cause}"))?;
        let ledger = Ledger { changes: changes.unwrap_or_default(), ..Ledger::default() };

        let bookings =
            Bookings { node, part: Part::of(gateway), ledger: ledger.into(), is_changed: Default::default() };
        bookings.configure(config)?;
        Ok(bookings.into())
    }

    /// Takes up the bookings of a configuration, if all are sound.
    pub fn configure(&self, config: &Config) -> Result<()> {
        let mut alone = Ledger::default();
        for entry in &config.booking {
            let booking = entry.get_ref();
            let place = config.place(entry);
            self.check(booking, &alone.all()).map_err(|refusal| invalid!("{place}: {}", refusal.message))?;
            if alone.configured.insert(booking.key(), booking.clone()).is_some() {
                return Err(invalid!("{place}: that consumer has another booking with that id"));
            }
        }

        self.ledger().configured = alone.configured;
        self.apply();
        self.is_changed.notify_one();
        Ok(())
    }

    /// Its holder may be waiting for the disk, which must not take up a worker of the runtime.
    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        tokio::task::block_in_place(|| lock(&self.ledger))
    }

    pub fn all(&self) -> Vec<Booking> {
        self.ledger().all()
    }

    pub fn find(&self, consumer: &str, id: &str) -> Outcome<Booking> {
        let is_it = |booking: &Booking| booking.consumer == consumer && booking.id == id;
        self.all().into_iter().find(is_it).ok_or_else(Refusal::not_found)
    }

    fn check(&self, booking: &Booking, known: &[Booking]) -> Outcome<()> {
        booking.check()?;
        if self.part.terms(&booking.consumer).is_none() {
            return Err(refusal!(400, "no [[gateway.consumer]] has the id {}", booking.consumer));
        }
        let others = plan(known, clock::now());
        if known.len() >= MOST_BOOKINGS || others.len() + booking.elements.len() > MOST_ELEMENTS {
            return Err(refusal!(409, "over the limit of {MOST_BOOKINGS} bookings or {MOST_ELEMENTS} elements"));
        }

        for element in &booking.elements {
            let uses = others.get(&booking.port_name(element)).into_iter().flatten();
            for other in uses.filter(|other| other.booking.id != booking.id) {
                if other.booking.overlaps(booking) || !other.element.is_shaped_like(element) {
                    let clash = format!("booking {} has element {}", other.booking.id, element.id);
                    return Err(refusal!(409, "{clash} at the same time, or with another format or legs"));
                }
            }
        }
        Ok(())
    }

    /// Nothing changes unless it is on disk.
    fn change(&self, key: String, booking: Option<Booking>) -> Outcome<()> {
        let mut ledger = self.ledger();
        if let Some(booking) = &booking {
            self.check(booking, &ledger.all())?;
        }

        let mut changes = ledger.changes.clone();
        changes.insert(key, booking);
        let has_not_ended = |booking: &Booking| clock::now() < booking.window().end;
        changes
            .retain(|key, booking| ledger.configured.contains_key(key) || booking.as_ref().is_some_and(has_not_ended));
        self.node.store.write("bookings", || Some(json!(StoredBookings { changes: &changes })))?;
        ledger.changes = changes;
        drop(ledger);

        self.apply();
        self.is_changed.notify_one();
        Ok(())
    }

    pub fn put(&self, consumer: &str, id: &str, mut body: Value) -> Outcome<Put> {
        if !body.is_object() {
            return Err(refusal!(400, "a booking is a JSON object"));
        }
        // The path wins over the body.
        body["consumer"] = consumer.into();
        body["id"] = id.into();
        let booking: Booking = serde_json::from_value(body).map_err(|cause| refusal!(400, "not a booking: {cause}"))?;
        if booking.window().end <= clock::now() {
            return Err(refusal!(400, "its end has passed"));
        }

        let is_new = self.find(consumer, id).is_err();
        self.change(booking.key(), Some(booking.clone()))?;
        Ok(Put { booking, is_new })
    }

    pub fn delete(&self, consumer: &str, id: &str) -> Outcome<()> {
        self.change(self.find(consumer, id)?.key(), None)
    }

    fn booked(&self, uses: &[Use], now: Nanos) -> Booked {
        let Use { booking, element } = uses[0];
        let entries: Vec<String> = uses.iter().map(|one| one.booking.entry(one.element)).collect();
        let current = Vec::from_iter(booking.window().contains(&now).then(|| booking.key()));

        // A stored booking may be of a consumer that the configuration no longer has. It can be sent nothing.
        let terms = self.part.terms(&booking.consumer);
        let Terms { destinations, protection } =
            terms.unwrap_or(Terms { destinations: Vec::new(), protection: Protection::Plain });
        Booked {
            consumer: booking.consumer.clone(),
            tags: Tags::from([(Tag::BookingList, entries), (Tag::CurrentBooking, current)]),
            windows: uses.iter().map(|one| one.booking.window()).collect(),
            destinations,
            bit_rate: element.bit_rate.map(|rate| rate.bits()),
            protection,
        }
    }

    /// Makes or updates one of the two ports of an element, and gives its id.
    fn place(&self, state: &mut State, role: Role, name: &str, element: &BookedElement, booked: Booked) -> Uuid {
        let face = self.node.face(self.part.side_of(role));
        let id = face.id_of(role.name(), name);
        let config = PortConfig {
            name: name.into(),
            label: Some(element.label.clone().unwrap_or(element.id.clone())),
            format: Some(element.format),
            legs: Some(if face.side == Side::Wan { element.wan_legs } else { element.legs }),
            ..PortConfig::default()
        };

        if state.ports.get(&id).is_some_and(|known| known.config.plays_like(&config)) {
            self.node.rebook(state, id, config, booked);
            return id;
        }

        let mut port = Port { booked: Some(booked), ..Port::new(face, role, config) };
        if role == Role::Sender {
            let other_face = self.node.face(self.part.side_of(Role::Receiver));
            port.feeders = vec![other_face.id_of(Role::Receiver.name(), name)];
            port.described = foresight::stand_in(&port.config);
        }
        self.node.remove(state, id);
        self.node.add(state, port);
        id
    }

    /// Brings the virtual resources in line with the bookings and the time. Gives the next time at which they change.
    fn apply(&self) -> Nanos {
        let node = &self.node;
        let ledger = self.ledger();
        let bookings = ledger.all();
        let now = clock::now();
        let mut state = node.state();

        let mut wanted = BTreeSet::new();
        for (name, uses) in plan(&bookings, now) {
            for role in [Role::Receiver, Role::Sender] {
                wanted.insert(self.place(&mut state, role, &name, uses[0].element, self.booked(&uses, now)));
            }
        }

        let ids_of = |state: &State, is_one: &dyn Fn(&Port) -> bool| -> Vec<Uuid> {
            state.ports.values().filter(|port| is_one(port)).map(|port| port.id).collect()
        };
        let gone = ids_of(&state, &|port| port.booked.is_some() && !wanted.contains(&port.id));
        gone.iter().for_each(|&id| node.remove(&mut state, id));
        let ended = ids_of(&state, &|port| has_outlived_its_booking(port, now));
        ended.iter().for_each(|&id| node.end_booking(&mut state, id));

        node.publish(&state);
        node.activations.send_replace(());
        drop(state);
        gone.into_iter().chain(ended).for_each(|id| node.save_or_warn(id));

        let edges = bookings.iter().flat_map(|booking| [booking.window().start, booking.window().end]);
        edges.filter(|&edge| edge > now).min().unwrap_or(Nanos::MAX)
    }

    pub async fn follow_the_clock(self: Arc<Self>) {
        loop {
            let next = self.apply();
            tokio::select! { _ = sleep_until(next) => {}, _ = self.is_changed.notified() => {} }
        }
    }
}

/// A later booking of the same element doesn't carry a flow over.
fn has_outlived_its_booking(port: &Port, now: Nanos) -> bool {
    let activated = port.active.activation.time().unwrap_or(now);
    port.is_wan_sender() && port.is_enabled() && !port.is_open_at(activated)
}
