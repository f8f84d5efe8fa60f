//! A transmitter's buffers. They are shared memory, so a picture goes over `shm://` from where it was drawn.

use super::pack::Submission;
use super::types::{GccgBuffer, Handle, Opaque, SEGMENTS};
use crate::element::Element;
use crate::error::{Error, Result, invalid, unsupported};
use crate::payload::{Buffer, Payload};
use crate::shared_memory::Segment;
use crate::stream::MAX_PAYLOAD_BYTES;
use serde_json::Value;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

const MOST_BUFFERS: u32 = 128;

/// A place in the pool, which is taken while any clone of it lives.
pub type Ticket = Arc<()>;

/// A segment that waits for the others of its frame.
pub struct Chunk {
    pub submission: Submission,
    pub user: Opaque,
}

/// A buffer that the application has been given, whole or in segments, and has not sent all of.
pub struct Requested {
    memory: Arc<Buffer>,
    shared: Arc<Segment>,
    /// One for each segment, until it is sent.
    ranges: Vec<Option<Range<usize>>>,
    pub ticket: Ticket,
    /// What the first segment to be sent said of the frame's time.
    pub timing: Option<Element>,
    pub chunks: Vec<Chunk>,
}

impl Requested {
    /// What the application has put in one of its buffers. `None` unless that is unsent, and hasn't grown.
    pub fn submission(&self, buffer: &GccgBuffer, json: Value) -> Option<Submission> {
        let index = index_of(buffer);
        let room = self.ranges.get(index)?.as_ref()?;
        let length = buffer.bytes as usize;
        if length > room.len() {
            return None;
        }

        Some(Submission {
            bytes: Payload::lent(self.shared.clone(), room.start..room.start + length, self.memory.clone(), None),
            json,
            origination: buffer.origination_timestamp.time(),
            segment: if self.ranges.len() == SEGMENTS { Some(index as u16) } else { None },
            is_untrimmed: length == room.len(),
        })
    }
}

/// A buffer's handle is the number of its request, times eight, and the index of its segment.
fn request_of(buffer: &GccgBuffer) -> u32 {
    buffer.buffer_handle / SEGMENTS as u32
}

fn index_of(buffer: &GccgBuffer) -> usize {
    buffer.buffer_handle as usize % SEGMENTS
}

pub fn not_requested() -> Error {
    invalid!("the buffer is not one that was requested, or has grown")
}

pub struct Pool {
    pub buffer_bytes: usize,
    tickets: Vec<Ticket>,
    requested: HashMap<u32, Requested>,
    last_request: u32,
}

impl Pool {
    pub fn new(buffer_bytes: u64, count: u32) -> Result<Pool> {
        if !(1..=MAX_PAYLOAD_BYTES as u64).contains(&buffer_bytes) || !(1..=MOST_BUFFERS).contains(&count) {
            return Err(invalid!("a pool has 1 to {MOST_BUFFERS} buffers of at most 512 MiB"));
        }
        let tickets = (0..count).map(|_| Ticket::default()).collect();
        Ok(Pool { buffer_bytes: buffer_bytes as usize, tickets, requested: HashMap::new(), last_request: 0 })
    }

    /// Fills `buffers` with consecutive parts of one buffer, of these `sizes`.
    pub fn request(&mut self, handle: Handle, buffers: &mut [GccgBuffer], sizes: &[usize]) -> Result<()> {
        let Some(ticket) = self.tickets.iter().find(|ticket| Arc::strong_count(ticket) == 1) else {
            return Err(unsupported!("every buffer of the pool is in use"));
        };
        let memory = Buffer::shared(self.buffer_bytes).map_err(|cause| Error::io("shared memory", cause))?;
        let shared = memory.segment().ok_or_else(|| unsupported!("there is no shared memory"))?.clone();
        self.last_request = self.last_request % (u32::MAX / SEGMENTS as u32) + 1;

        let is_segment = buffers.len() == SEGMENTS;
        let mut ranges = Vec::new();
        let mut start = 0;
        for ((index, buffer), &size) in (0..).zip(buffers).zip(sizes) {
            *buffer = GccgBuffer {
                buffer: shared.start().wrapping_add(start).cast(),
                bytes: size as u32,
                is_segment: is_segment.into(),
                segment_index: index,
                connection_handle: handle,
                buffer_handle: self.last_request * SEGMENTS as u32 + index,
                ..GccgBuffer::EMPTY
            };
            ranges.push(Some(start..start + size));
            start += size;
        }

        let requested = Requested {
            memory: memory.into(),
            shared,
            ranges,
            ticket: ticket.clone(),
            timing: None,
            chunks: Vec::new(),
        };
        self.requested.insert(self.last_request, requested);
        Ok(())
    }

    pub fn find(&mut self, buffer: &GccgBuffer) -> Result<&mut Requested> {
        self.requested.get_mut(&request_of(buffer)).ok_or_else(not_requested)
    }

    /// From now on the buffer is not the application's.
    pub fn note_sent(&mut self, buffer: &GccgBuffer) {
        let Ok(requested) = self.find(buffer) else { return };
        requested.ranges[index_of(buffer)] = None;
        if requested.ranges.iter().all(Option::is_none) {
            self.requested.remove(&request_of(buffer));
        }
    }
}
