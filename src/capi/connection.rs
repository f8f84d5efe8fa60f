//! The state of a C connection. Serving one never blocks, and leaves the callbacks to be made with no lock held.

use super::SEGMENTS;
use super::buffer::{Packer, unpack};
use super::error::set_error;
use super::types::*;
use crate::api::{self, Connection};
use crate::element::Element;
use crate::error::{Error, Result, invalid, unsupported};
use crate::io::link::{Arrival, Fanout, Interest, LinkInput};
use crate::payload::{Buffer, Payload};
use crate::time::{Nanos, SECOND};
use serde_json::Value;
use std::collections::{HashMap, VecDeque};
use std::ffi::CString;
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Instant;

/// Received buffers that an application may keep; the link is not read while it has them all.
const MOST_HELD: usize = 64;

pub type Callback = Box<dyn FnOnce() + Send>;

/// A buffer of the pool, or a segment of one.
struct Slot {
    memory: Arc<Buffer>,
    range: Range<usize>,
    segment: Option<u16>,
    /// Shared by the segments of one buffer.
    ticket: Arc<()>,
}

struct Pending {
    element: Element,
    deadline: Option<Instant>,
    user: usize,
    is_written: bool,
    follows_gap: bool,
    _ticket: Arc<()>,
}

/// Why a payload was not transmitted.
type Failure = (Status, Error);

fn timed_out() -> Failure {
    (Status::TimeoutExpired, unsupported!("no receiver took the payload in time"))
}

impl Pending {
    fn has_expired(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

pub struct Tx {
    pub fanout: Fanout,
    packer: Packer,
    size: usize,
    segment_sizes: [usize; SEGMENTS],
    tickets: Vec<Arc<()>>,
    slots: HashMap<u32, Slot>,
    next_slot: u32,
    pending: VecDeque<Pending>,
    /// The last payload expired behind others.
    has_gap: bool,
    done: Vec<(Option<Failure>, usize)>,
    callback: Option<TxCallback>,
}

impl Tx {
    pub fn new(connection: &Connection, size: usize, count: u32, callback: Option<TxCallback>) -> Result<Tx> {
        if !(1..=crate::stream::MAX_PAYLOAD_BYTES).contains(&size) || !(1..=128).contains(&count) {
            return Err(invalid!("a pool has 1 to 128 buffers of at most 512 MiB"));
        }
        let packer = Packer::new(connection)?;
        Ok(Tx {
            segment_sizes: packer.segment_sizes(size),
            packer,
            fanout: Fanout::open(connection.address.clone())?,
            size,
            tickets: (0..count).map(|_| Arc::new(())).collect(),
            slots: HashMap::new(),
            next_slot: 0,
            pending: VecDeque::new(),
            has_gap: false,
            done: Vec::new(),
            callback,
        })
    }

    /// Fills `buffers` with one buffer of the pool, or with its segments.
    pub fn request(&mut self, handle: Handle, buffers: &mut [GccgBuffer]) -> Result<()> {
        let ticket = self.tickets.iter().find(|ticket| Arc::strong_count(ticket) == 1);
        let ticket = ticket.ok_or_else(|| unsupported!("every buffer of the pool is in use"))?;
        let is_segment = buffers.len() == SEGMENTS;
        let sizes = if is_segment { &self.segment_sizes[..] } else { &[self.size] };
        let memory = Arc::new(Buffer::shared(sizes.iter().sum()).map_err(|cause| Error::io("shared memory", cause))?);
        let (start, mut end) = (memory.segment().map_or(null_mut(), |segment| segment.start()), 0);
        for (index, (buffer, &share)) in buffers.iter_mut().zip(sizes).enumerate() {
            (self.next_slot, end) = (self.next_slot.wrapping_add(1), end + share);
            let (range, segment) = (end - share..end, is_segment.then_some(index as u16));
            *buffer = GccgBuffer {
                buffer: start.wrapping_add(range.start).cast(),
                bytes: share as u32,
                is_segment: is_segment.into(),
                segment_index: index as u32,
                connection_handle: handle,
                buffer_handle: self.next_slot,
                ..GccgBuffer::EMPTY
            };
            self.slots.insert(self.next_slot, Slot { memory: memory.clone(), range, segment, ticket: ticket.clone() });
        }
        Ok(())
    }

    /// A payload that is refused keeps its buffer.
    pub fn send(&mut self, buffer: &GccgBuffer, json: &Value, user: usize, deadline: Option<Instant>) -> Result<()> {
        let slot = self.slots.get(&buffer.buffer_handle).filter(|slot| buffer.bytes as usize <= slot.range.len());
        let (slot, segment) = slot
            .and_then(|slot| Some((slot, slot.memory.segment()?.clone())))
            .ok_or_else(|| invalid!("the buffer is not one that was requested, or has grown"))?;
        let bytes = Payload::lent(
            segment,
            slot.range.start..slot.range.start + buffer.bytes as usize,
            slot.memory.clone(),
            None,
        );
        let Timestamp { seconds, nanoseconds } = buffer.origination_timestamp;
        let origination = Some(seconds as Nanos * SECOND + nanoseconds as Nanos).filter(|&time| time > 0);
        let unsent = self.slots.values().filter(|other| Arc::ptr_eq(&other.memory, &slot.memory)).count();
        let segment = slot.segment.map(|index| (index, unsent == SEGMENTS));
        let element = self.packer.pack(&bytes, json, origination, segment, api::now())?;
        let follows_gap = std::mem::take(&mut self.has_gap);
        self.pending.push_back(Pending {
            element,
            deadline,
            user,
            is_written: false,
            follows_gap,
            _ticket: slot.ticket.clone(),
        });
        self.slots.remove(&buffer.buffer_handle);
        self.advance();
        Ok(())
    }

    /// A payload has been transmitted when some receiver has been given all of it.
    fn advance(&mut self) {
        self.fanout.serve();
        while let Some(first) = self.pending.front_mut() {
            let failure = match (first.is_written, self.fanout.has_idle_receiver()) {
                (false, true) => {
                    first.is_written = true;
                    first.element.discontinuity |= first.follows_gap;
                    api::depart(&mut first.element);
                    let Err(error) = self.fanout.push(&first.element) else { continue };
                    Some((set_error(&error), error))
                }
                (true, true) => None,
                (true, false) if self.fanout.receivers() == 0 => {
                    Some((Status::Error, unsupported!("the receiver went away")))
                }
                _ if first.has_expired() => Some(timed_out()),
                _ => break,
            };
            if !first.is_written {
                self.fanout.skip();
            }
            self.done.push((failure, first.user));
            self.pending.pop_front();
        }
        while let Some(at) = (1..self.pending.len()).find(|&at| self.pending[at].has_expired()) {
            self.done.extend(self.pending.remove(at).map(|expired| (Some(timed_out()), expired.user)));
            *self.pending.get_mut(at).map_or(&mut self.has_gap, |next| &mut next.follows_gap) = true;
        }
    }

    fn serve(&mut self, handle: usize) -> Vec<Callback> {
        self.advance();
        let call = |(failure, user): (Option<Failure>, usize)| {
            let callback = self.callback?;
            Some(Box::new(move || {
                failure.iter().for_each(|(_, error)| _ = set_error(error));
                let status_code = failure.map_or(Status::Ok, |(status, _)| status);
                callback(&TxCbData {
                    status_code,
                    connection_handle: handle as Handle,
                    user_cb_param_ptr: user as Handle,
                })
            }) as Callback)
        };
        self.done.drain(..).filter_map(call).collect()
    }

    /// Sends what still can be sent.
    pub fn finish(&mut self) {
        // Every element is live, so a receiver that takes nothing is dropped in the end.
        while !self.pending.is_empty() && self.fanout.receivers() > 0 {
            crate::io::link::wait(&self.fanout.interests(), crate::io::link::RETRY);
            self.advance();
        }
        self.fanout.finish();
    }
}

/// What an application has been given and has not freed.
struct Held {
    buffer: Box<GccgBuffer>,
    _bytes: Payload,
    _json: CString,
}

// SAFETY: the buffer's pointers are into the other two fields, which are `Send` and don't change.
unsafe impl Send for Held {}

pub struct Rx {
    pub link: LinkInput,
    size: u64,
    held: HashMap<u32, Held>,
    next_slot: u32,
    callback: RxCallback,
    user: usize,
}

impl Rx {
    pub fn new(connection: &Connection, size: u64, callback: RxCallback, user: usize) -> Result<Rx> {
        Ok(Rx {
            link: LinkInput::open(connection.address.clone())?,
            size,
            held: HashMap::new(),
            next_slot: 0,
            callback,
            user,
        })
    }

    pub fn free(&mut self, slot: u32) -> Result<()> {
        self.held
            .remove(&slot)
            .map(drop)
            .ok_or_else(|| invalid!("the buffer is not one that was received, or is freed twice"))
    }

    /// Gives the addresses of the buffer and of its JSON.
    fn hold(&mut self, handle: usize, element: &Element) -> Result<(usize, usize), Status> {
        let (bytes, json) = unpack(element);
        if bytes.len() as u64 > self.size {
            set_error(&invalid!("a payload of {} bytes is larger than the receive buffer", bytes.len()));
            return Err(Status::BufferTooSmall);
        }
        let stamp = |part: &str| json["timing"]["COT"][part].as_u64().unwrap_or(0) as u32;
        let origination_timestamp = Timestamp { seconds: stamp("seconds"), nanoseconds: stamp("nano_seconds") };
        let (json, is_segment) =
            (CString::new(json.to_string()).unwrap_or_default(), element.stripe.count as usize == SEGMENTS);
        self.next_slot = self.next_slot.wrapping_add(1);
        let buffer = Box::new(GccgBuffer {
            buffer: bytes.as_ptr().cast_mut().cast(),
            bytes: bytes.len() as u32,
            is_segment: is_segment.into(),
            segment_index: if is_segment { element.stripe.index.into() } else { 0 },
            origination_timestamp,
            connection_handle: handle as Handle,
            buffer_handle: self.next_slot,
            payload_json_str: json.as_ptr().cast_mut(),
        });
        let held = self.held.entry(self.next_slot).insert_entry(Held { buffer, _bytes: bytes, _json: json });
        Ok((&raw const *held.get().buffer as usize, held.get().buffer.payload_json_str as usize))
    }

    fn serve(&mut self, handle: usize) -> Option<Callback> {
        let held = match (self.held.len() < MOST_HELD).then(|| self.link.poll())? {
            Ok(Arrival::Element(element)) => self.hold(handle, &element),
            Ok(_) => return None,
            Err(error) => {
                set_error(&error);
                Err(Status::Error)
            }
        };
        let (callback, user) = (self.callback, self.user);
        Some(Box::new(move || {
            let (buffer, payload_json_str) = held.map_or((null(), null()), |(buffer, json)| (buffer as _, json as _));
            let status_code = held.err().unwrap_or(Status::Ok);
            callback(&RxCbData { status_code, payload_json_str, buffer, user_cb_param_ptr: user as Handle })
        }))
    }
}

pub enum End {
    Tx(Box<Tx>),
    Rx(Box<Rx>),
}

impl End {
    pub fn serve(&mut self, handle: usize) -> Vec<Callback> {
        match self {
            End::Tx(tx) => tx.serve(handle),
            End::Rx(rx) => rx.serve(handle).into_iter().collect(),
        }
    }

    pub fn interests(&self) -> Vec<Interest> {
        match self {
            End::Tx(tx) => tx.fanout.interests(),
            End::Rx(rx) if rx.held.len() < MOST_HELD => rx.link.interests(),
            End::Rx(_) => Vec::new(),
        }
    }
}
