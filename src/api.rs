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
use crate::io::clock;
use crate::io::link::{self, Address, Arrival, LinkInput, LinkOutput, Side, parameters};
use crate::pipeline::live_clock::{HANDOVER, departure};
use crate::time::{MILLISECOND, Nanos};
use serde::Serialize;
use serde_json::Value;
use std::time::{Duration, Instant};

const MAX_JSON_BYTES: usize = 1 << 20;
const BYTE_ORDER_MARK: char = '\u{feff}';

/// The time on the Local Timebase: TAI, which never goes back.
pub fn now() -> Nanos {
    clock::now()
}

/// The payload JSON that describes an element.
pub fn payload_json(element: &Element) -> String {
    gccg::payload(element).to_string()
}

/// Reads the JSON object that an application gives.
pub(crate) fn parse(text: &str) -> Result<Value> {
    if text.len() > MAX_JSON_BYTES {
        return Err(invalid!("the JSON is over the limit of 1 MiB"));
    }
    match json::parse(text.trim_start_matches(BYTE_ORDER_MARK)).transpose()? {
        Some(object @ Value::Object(_)) => Ok(object),
        _ => Err(invalid!("expected a JSON object")),
    }
}

/// What the answer to a connection has in place of the application's own keys (`ret_connection_schema.json`).
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Answer<'a> {
    gccg_version: &'static str,
    timing: AnswerTiming<'a>,
    transport_parameters: Value,
}

/// In milliseconds.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AnswerTiming<'a> {
    #[serde(rename = "GMID", skip_serializing_if = "Value::is_null")]
    gmid: &'a Value,
    t_min: Nanos,
    t_max: Nanos,
    #[serde(flatten)]
    accumulated: Value,
}

/// A connection as an application describes it.
pub(crate) struct Connection {
    pub json: Value,
    pub address: Address,
    pub accumulated: Latency,
    side: Side,
}

impl Connection {
    pub fn read(text: &str, side: Side) -> Result<Connection> {
        let json = parse(text)?;
        let accumulated = gccg::read_latency(get(&json, "timing"), Latency::default())?;
        let address = parameters::read(get(&json, "transportParameters"), side == Side::Sender)
            .map_err(|error| error.at("transportParameters"))?;
        Ok(Connection { json, address, accumulated, side })
    }

    /// The same connection, with the address that it got and its own latency.
    pub fn answer(&self, address: &Address) -> String {
        let own = match self.side {
            Side::Sender => HANDOVER,
            Side::Receiver => Latency::default(),
        };
        let accumulated = Latency { tmin: self.accumulated.tmin + own.tmin, t99: self.accumulated.t99 + own.t99 };

        let answer = Answer {
            gccg_version: gccg::VERSION,
            timing: AnswerTiming {
                gmid: get(get(&self.json, "timing"), "GMID"),
                t_min: own.tmin / MILLISECOND,
                t_max: own.t99 / MILLISECOND,
                accumulated: gccg::latency_json(accumulated),
            },
            transport_parameters: parameters::write(address, self.side == Side::Sender),
        };

        let mut json = self.json.clone();
        merge(&mut json, serde_json::to_value(answer).unwrap_or_default());
        json.to_string()
    }
}

/// The time from which a live element may leave: no path is faster than its Tmin (TR-11 7.3). It is never past.
pub(crate) fn earliest_departure(element: &Element) -> Nanos {
    let ready = now().max(element.lat + element.accumulated.tmin);
    departure(&Element { ready, ..element.timing() })
}

/// Stamps a live element as it leaves.
pub(crate) fn depart(element: &mut Element) {
    element.advertise(HANDOVER);
    element.ready = now().max(element.lat + element.accumulated.tmin);
}

/// The sending end of a connection. Dropping it ends the flow, once its receivers have all that was sent.
pub struct Transmitter {
    link: LinkOutput,
    connection: String,
}

impl Transmitter {
    /// Listens or starts to connect, as the `transportParameters` of the connection JSON say.
    pub fn create(connection_json: &str) -> Result<Transmitter> {
        let connection = Connection::read(connection_json, Side::Sender)?;
        let link = LinkOutput::open(connection.address.clone())?;
        let connection = connection.answer(link.fanout().address());
        Ok(Transmitter { link, connection })
    }

    /// The connection JSON with the transport parameters in use and the egress latency. A receiver can be made of it.
    pub fn connection(&self) -> &str {
        &self.connection
    }

    /// Sends an element as soon as some receiver has taken the one before; `false` if none has within `timeout`.
    /// A receiver that is far behind the fastest gets a flagged gap.
    ///
    /// A live element first waits for its LAT and its accumulated Tmin, so that none arrives before its time. It is
    /// stamped with the time at which it leaves, and with the egress latency.
    pub fn send(&self, element: &Element, timeout: Duration) -> Result<bool> {
        let mut element = element.clone();
        if element.live {
            std::thread::sleep(clock::until(earliest_departure(&element)));
            depart(&mut element);
        }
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
        let connection = Connection::read(connection_json, Side::Receiver)?;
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
        clock::wake_promptly();
        let started = Instant::now();

        loop {
            let arrival = self.link.poll()?;
            self.has_ended = matches!(arrival, Arrival::End);
            if let Arrival::Element(element) = arrival {
                return Ok(Some(element));
            }

            let left = timeout.saturating_sub(started.elapsed());
            if self.has_ended || left.is_zero() {
                return Ok(None);
            }
            link::wait(&self.link.interests(), left);
        }
    }

    /// Whether the last call to [`Receiver::receive`] met the end of a flow.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }
}
