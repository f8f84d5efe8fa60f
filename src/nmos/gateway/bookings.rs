//! The bookings, and the virtual resources that follow from them.

use super::{BOOKING_LIST, CURRENT_BOOKING};
use crate::error::{Result, invalid};
use crate::io::{clock, lock};
use crate::nmos::config::{BookedElement, Booking, Config, GatewayConfig, MOST_PORTS, Network, PortConfig, Role};
use crate::nmos::node::{Booked, Node, Port, Side, State, activation_time, sleep_until};
use crate::nmos::refusal::{Outcome, Refusal, refusal};
use crate::time::Nanos;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};
use uuid::Uuid;

const MOST_BOOKINGS: usize = 4096;

/// What the route has changed, by key. `None` is a configured booking that was deleted.
type Changes = BTreeMap<String, Option<Booking>>;
/// The bookings that have not ended of each element, by consumer and element id, the earliest first.
type Plan<'a> = BTreeMap<String, Vec<(&'a Booking, &'a BookedElement)>>;

pub struct Bookings {
    node: Arc<Node>,
    /// Where each consumer may have media sent; `None` on a consuming gateway.
    consumers: Option<HashMap<String, Vec<Network>>>,
    configured: Changes,
    changes: Mutex<Changes>,
    is_changed: tokio::sync::Notify,
}

fn plan(bookings: &[Booking], now: Nanos) -> Plan<'_> {
    let mut plan = Plan::new();
    for booking in bookings.iter().filter(|booking| now < booking.window().end) {
        for element in &booking.elements {
            plan.entry(format!("{}:{}", booking.consumer, element.id)).or_default().push((booking, element));
        }
    }
    plan.values_mut().for_each(|uses| uses.sort_by_key(|(booking, _)| booking.window().start));
    plan
}

impl Bookings {
    pub fn open(node: Arc<Node>, config: &Config, gateway: &GatewayConfig) -> Result<Arc<Bookings>> {
        let consumers = gateway
            .consumer
            .iter()
            .map(|one| (one.id.clone(), one.destinations.iter().map(|network| network.0).collect()));
        let stored = node.store.read("bookings")?["changes"].take();
        let changes = serde_json::from_value::<Option<Changes>>(stored)
            .map_err(|cause| invalid!("bookings.json in the state folder: {cause}"))?;
        let mut bookings = Bookings {
            node,
            consumers: gateway.peer.is_none().then(|| consumers.collect()),
            configured: Changes::new(),
            changes: Mutex::new(changes.unwrap_or_default()),
            is_changed: Default::default(),
        };
        for entry in &config.booking {
            let (booking, place) = (entry.get_ref(), config.place(entry));
            bookings
                .check(booking, &bookings.merged(&Changes::new()))
                .map_err(|refusal| invalid!("{place}: {}", refusal.message))?;
            if bookings.configured.insert(booking.key(), Some(booking.clone())).is_some() {
                return Err(invalid!("{place}: that consumer has another booking with that id"));
            }
        }
        bookings.apply();
        Ok(bookings.into())
    }

    fn merged(&self, changes: &Changes) -> Vec<Booking> {
        self.configured
            .iter()
            .filter(|(key, _)| !changes.contains_key(*key))
            .chain(changes)
            .filter_map(|(_, booking)| booking.clone())
            .collect()
    }

    /// Its holder may be waiting for the disk, which must not take up a worker of the runtime.
    fn changes(&self) -> MutexGuard<'_, Changes> {
        tokio::task::block_in_place(|| lock(&self.changes))
    }

    pub fn all(&self) -> Vec<Booking> {
        self.merged(&self.changes())
    }

    pub fn find(&self, consumer: &str, id: &str) -> Outcome<Booking> {
        self.all()
            .into_iter()
            .find(|booking| booking.consumer == consumer && booking.id == id)
            .ok_or_else(Refusal::not_found)
    }

    fn check(&self, booking: &Booking, known: &[Booking]) -> Outcome<()> {
        booking.check()?;
        if self.consumers.as_ref().is_some_and(|consumers| !consumers.contains_key(&booking.consumer)) {
            return Err(refusal!(400, "no [[gateway.consumer]] has the id {}", booking.consumer));
        }
        let (others, window) = (plan(known, clock::now()), booking.window());
        if known.len() >= MOST_BOOKINGS || 2 * (others.len() + booking.elements.len()) > MOST_PORTS {
            return Err(refusal!(409, "over the limit of {MOST_BOOKINGS} bookings or {} elements", MOST_PORTS / 2));
        }
        let shape = |element: &BookedElement| (element.format, element.legs, element.wan_legs);
        for element in &booking.elements {
            let uses = others.get(&format!("{}:{}", booking.consumer, element.id)).into_iter().flatten();
            for (other, same) in uses.filter(|(other, _)| other.id != booking.id) {
                if shape(same) != shape(element)
                    || (other.window().start < window.end && window.start < other.window().end)
                {
                    return Err(refusal!(
                        409,
                        "booking {} has element {} at the same time, or with another format or legs",
                        other.id,
                        element.id
                    ));
                }
            }
        }
        Ok(())
    }

    /// Nothing changes unless it is on disk.
    fn change(&self, key: String, booking: Option<Booking>) -> Outcome<()> {
        let mut current = self.changes();
        booking.iter().try_for_each(|booking| self.check(booking, &self.merged(&current)))?;
        let mut changes = current.clone();
        changes.insert(key, booking);
        changes.retain(|key, booking| {
            self.configured.contains_key(key)
                || booking.as_ref().is_some_and(|booking| clock::now() < booking.window().end)
        });
        self.node.store.write("bookings", || Some(json!({"changes": changes})))?;
        *current = changes;
        drop(current);
        self.apply();
        self.is_changed.notify_one();
        Ok(())
    }

    /// Tells whether the booking is new.
    pub fn put(&self, consumer: &str, id: &str, mut body: Value) -> Outcome<(bool, Booking)> {
        if !body.is_object() {
            return Err(refusal!(400, "a booking is a JSON object"));
        }
        crate::descriptions::json::merge(&mut body, json!({"consumer": consumer, "id": id}));
        let booking: Booking = serde_json::from_value(body).map_err(|cause| refusal!(400, "not a booking: {cause}"))?;
        if booking.window().end <= clock::now() {
            return Err(refusal!(400, "its end has passed"));
        }
        let is_new = self.find(consumer, id).is_err();
        self.change(booking.key(), Some(booking.clone())).map(|()| (is_new, booking))
    }

    pub fn delete(&self, consumer: &str, id: &str) -> Outcome<()> {
        self.change(self.find(consumer, id)?.key(), None)
    }

    /// Makes or updates the two ports of an element, and gives their ids.
    fn place(&self, state: &mut State, name: &str, uses: &[(&Booking, &BookedElement)], now: Nanos) -> [Uuid; 2] {
        let (booking, element) = uses[0];
        let current: Vec<String> = booking.window().contains(&now).then(|| booking.key()).into_iter().collect();
        let booked = Booked {
            consumer: booking.consumer.clone(),
            tags: json!({BOOKING_LIST: uses.iter().map(|(booking, element)| booking.entry(element)).collect::<Value>(), CURRENT_BOOKING: current}),
            windows: uses.iter().map(|(booking, _)| booking.window()).collect(),
            destinations: self
                .consumers
                .as_ref()
                .and_then(|consumers| consumers.get(&booking.consumer))
                .cloned()
                .unwrap_or_default(),
            bit_rate: element.bit_rate.map(|rate| rate.0.0),
        };
        let sides = if self.consumers.is_some() { [Side::Inside, Side::Wan] } else { [Side::Wan, Side::Inside] };
        let mut feeders = Vec::new();
        [(Role::Receiver, sides[0]), (Role::Sender, sides[1])].map(|(role, side)| {
            let config = PortConfig {
                name: name.into(),
                label: Some(element.label.clone().unwrap_or(element.id.clone())),
                format: Some(element.format),
                legs: Some(if side == Side::Wan { element.wan_legs } else { element.legs }),
                ..PortConfig::default()
            };
            let port = Port {
                booked: Some(booked.clone()),
                feeders: feeders.clone(),
                ..Port::new(self.node.face(side), role, config.clone())
            };
            let id = port.id;
            if state
                .ports
                .get(&id)
                .is_some_and(|known| (known.config.format, known.config.legs) == (config.format, config.legs))
            {
                self.node.rebook(state, id, config, booked.clone());
            } else {
                self.node.remove(state, id);
                self.node.add(state, port).unwrap_or_else(|error| self.node.log.warn(format!("{name}: {error}")));
            }
            feeders.push(id);
            id
        })
    }

    /// Brings the virtual resources in line with the bookings and the time. Gives the next time at which they change.
    fn apply(&self) -> Nanos {
        let (node, changes, now) = (&self.node, self.changes(), clock::now());
        let (bookings, mut state) = (self.merged(&changes), node.state());
        let wanted: BTreeSet<Uuid> =
            plan(&bookings, now).iter().flat_map(|(name, uses)| self.place(&mut state, name, uses, now)).collect();
        let gone: Vec<Uuid> = state
            .ports
            .values()
            .filter(|port| port.booked.is_some() && !wanted.contains(&port.id))
            .map(|port| port.id)
            .collect();
        gone.iter().for_each(|&id| node.remove(&mut state, id));
        // A later booking of the same element doesn't carry a flow over.
        let has_ended = |port: &&Port| {
            let since = activation_time(&port.active).unwrap_or(now);
            let goes_on = port.booked.iter().flat_map(|booked| &booked.windows).any(|window| window.contains(&since));
            (port.side, port.role) == (Side::Wan, Role::Sender) && port.is_enabled() && !goes_on
        };
        let ended: Vec<Uuid> = state.ports.values().filter(has_ended).map(|port| port.id).collect();
        ended.iter().for_each(|&id| node.disable(&mut state, id, "its booking has ended"));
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
