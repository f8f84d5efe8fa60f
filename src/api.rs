//! The GCCG API of TR-11 section 8: connections that JSON describes, which carry [`Element`]s over TCP or shared
//! memory to other programs, the command-line tools among them. `docs/api.md` has the JSON.
//!
//! ```
//! use gccg::api::{Receiver, Transmitter, now};
//! use gccg::{element::Element, time::Rate};
//! use std::time::Duration;
//!
//! let transmitter = Transmitter::create(r#"{"transportParameters": {"transport": "urn:x-gccg:transport:tcp"}}"#)?;
//! let mut receiver = Receiver::create(transmitter.connection())?;
//! let receiving = std::thread::spawn(move || receiver.receive(Duration::from_secs(60)));
//!
//! let sent = Element::new(Rate::hz(50), now());
//! assert!(transmitter.send(&sent, Duration::from_secs(60))?);
//! assert_eq!(receiving.join().unwrap()?, Some(sent));
//! # Ok::<(), gccg::Error>(())
//! ```

use crate::descriptions::json::{get, merge};
use crate::descriptions::{gccg, json};
use crate::element::{Element, Latency};
use crate::error::{Result, invalid};
use crate::io::link::{self, Address, Arrival, LinkInput, LinkOutput, parameters};
use crate::pipeline::live_clock::HANDOVER;
use crate::time::{MILLISECOND, Nanos};
use serde_json::{Value, json};
use std::time::{Duration, Instant};

const MAX_JSON_BYTES: usize = 1 << 20;

/// The time on the Local Timebase: TAI, which never goes back.
pub fn now() -> Nanos {
    crate::io::clock::now()
}

/// The payload JSON that describes an element.
pub fn payload_json(element: &Element) -> String {
    gccg::payload(element).to_string()
}

pub(crate) fn parse(text: &str) -> Result<Value> {
    if text.len() > MAX_JSON_BYTES {
        return Err(invalid!("the JSON is over the limit of 1 MiB"));
    }
    let parsed = json::parse(text.trim_start_matches('\u{feff}')).transpose()?;
    parsed.filter(Value::is_object).ok_or_else(|| invalid!("expected a JSON object"))
}

/// A connection as an application describes it.
pub(crate) struct Connection {
    pub json: Value,
    pub address: Address,
    pub accumulated: Latency,
    is_sender: bool,
}

impl Connection {
    pub fn read(text: &str, is_sender: bool) -> Result<Connection> {
        let json = parse(text)?;
        let address = parameters::read(get(&json, "transportParameters"), is_sender);
        let accumulated = gccg::read_latency(get(&json, "timing"), Latency::default())?;
        Ok(Connection {
            address: address.map_err(|error| error.at("transportParameters"))?,
            accumulated,
            json,
            is_sender,
        })
    }

    /// The same connection, with the address that it got and its own latency.
    pub fn answer(&self, address: &Address) -> String {
        let own = if self.is_sender { HANDOVER } else { Latency::default() };
        let mut timing = json::present(json!({"GMID": get(get(&self.json, "timing"), "GMID")}));
        merge(&mut timing, json!({"tMin": own.tmin / MILLISECOND, "tMax": own.t99 / MILLISECOND}));
        let Latency { tmin, t99 } = self.accumulated;
        merge(&mut timing, gccg::latency_json(Latency { tmin: tmin + own.tmin, t99: t99 + own.t99 }));
        let (parameters, mut answer) = (parameters::write(address, self.is_sender), self.json.clone());
        merge(&mut answer, json!({"gccgVersion": gccg::VERSION, "timing": timing, "transportParameters": parameters}));
        answer.to_string()
    }
}

/// Stamps a live element as it leaves.
pub(crate) fn depart(element: &mut Element) {
    if element.live {
        element.advertise(HANDOVER);
        element.ready = now().max(element.lat + element.accumulated.tmin);
    }
}

/// The sending end of a connection. Dropping it ends the flow, once its receivers have all that was sent.
pub struct Transmitter {
    link: LinkOutput,
    connection: String,
}

impl Transmitter {
    /// Listens or starts to connect, as the `transportParameters` of the connection JSON say.
    pub fn create(connection_json: &str) -> Result<Transmitter> {
        let connection = Connection::read(connection_json, true)?;
        let link = LinkOutput::open(connection.address.clone())?;
        let connection = connection.answer(link.fanout().address());
        Ok(Transmitter { link, connection })
    }

    /// The connection JSON with the transport parameters in use and the egress latency. A receiver can be made of it.
    pub fn connection(&self) -> &str {
        &self.connection
    }

    /// Sends an element as soon as some receiver has taken the one before; `false` if none has within `timeout`.
    /// A receiver that is far behind the fastest gets a flagged gap. A live element is stamped with the time at which
    /// it leaves, and with the egress latency.
    pub fn send(&self, element: &Element, timeout: Duration) -> Result<bool> {
        let mut element = element.clone();
        depart(&mut element);
        self.link.offer(&element, timeout)
    }
}

/// The receiving end of a connection. It outlasts its senders: the first element of a new one is a discontinuity.
pub struct Receiver {
    link: LinkInput,
    connection: String,
    has_ended: bool,
}

impl Receiver {
    /// Takes the same connection JSON as the transmitter. Only the `transportParameters` matter, since every element
    /// describes itself.
    pub fn create(connection_json: &str) -> Result<Receiver> {
        let connection = Connection::read(connection_json, false)?;
        let link = LinkInput::open(connection.address.clone())?;
        Ok(Receiver { connection: connection.answer(link.address()), link, has_ended: false })
    }

    /// The connection JSON with the transport parameters in use.
    pub fn connection(&self) -> &str {
        &self.connection
    }

    /// The next element; `None` if none comes within `timeout`, or if the sender finishes.
    ///
    /// The calling thread gets the scheduler's shortest time slice, so that it wakes ahead of threads that compute.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Element>> {
        crate::io::clock::wake_promptly();
        let started = Instant::now();
        loop {
            let (arrival, left) = (self.link.poll()?, timeout.saturating_sub(started.elapsed()));
            self.has_ended = matches!(arrival, Arrival::End);
            match arrival {
                Arrival::Element(element) => return Ok(Some(element)),
                _ if self.has_ended || left.is_zero() => return Ok(None),
                _ => link::wait(&self.link.interests(), left),
            }
        }
    }

    /// Whether the last call to [`Receiver::receive`] met the end of a flow.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }
}
