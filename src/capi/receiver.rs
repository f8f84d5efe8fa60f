//! The receiving end of a C connection. Serving it never blocks, and leaves the callback to be made with no lock held.

use super::error::Failure;
use super::types::{Callback, GccgBuffer, Handle, Opaque, RxCallback, RxCbData, Status, Timestamp};
use super::unpack::{Delivery, Unpacker};
use crate::api::Connection;
use crate::element::Element;
use crate::error::{Error, Result, invalid};
use crate::io::link::{Address, Arrival, Interest, LinkInput};
use crate::payload::Payload;
use memmap2::MmapMut;
use std::collections::HashMap;
use std::ffi::CString;
use std::ptr::null;

/// Received buffers that an application may keep; the link is not read while it has them all.
const MOST_HELD: usize = 64;

/// What an application has been given and has not freed.
struct Held {
    buffer: Box<GccgBuffer>,
    _bytes: Payload,
    _view: Option<MmapMut>,
    _json: CString,
}

// SAFETY: the buffer's pointers are into the other fields, which are `Send` and don't move what they own.
unsafe impl Send for Held {}

/// Where a [`Held`] buffer and its JSON are.
struct Addresses {
    buffer: Opaque,
    json: Opaque,
}

/// The VSF's header lets an application write to what it receives, which must not reach the sender or its other
/// receivers. `None` if the bytes are this process's own.
fn private_view(bytes: &Payload) -> Result<Option<MmapMut>> {
    match bytes.place() {
        Some(place) if !bytes.is_empty() => {
            let view = place.segment.private_view(place.start..place.start + bytes.len());
            view.map(Some).map_err(|cause| Error::io("shared memory", cause))
        }
        _ => Ok(None),
    }
}

pub struct Receiver {
    link: LinkInput,
    unpacker: Unpacker,
    largest_payload: u64,
    held: HashMap<u32, Held>,
    last_buffer_handle: u32,
    callback: RxCallback,
    user: Opaque,
}

impl Receiver {
    pub fn open(connection: &Connection, largest_payload: u64, callback: RxCallback, user: Opaque) -> Result<Receiver> {
        Ok(Receiver {
            unpacker: Unpacker::new(connection)?,
            link: LinkInput::open(connection.address.clone())?,
            largest_payload,
            held: HashMap::new(),
            last_buffer_handle: 0,
            callback,
            user,
        })
    }

    pub fn address(&self) -> &Address {
        self.link.address()
    }

    pub fn interests(&self) -> Vec<Interest> {
        if self.held.len() < MOST_HELD { self.link.interests() } else { Vec::new() }
    }

    pub fn free(&mut self, buffer_handle: u32) -> Result<()> {
        match self.held.remove(&buffer_handle) {
            Some(_) => Ok(()),
            None => Err(invalid!("the buffer is not one that was received, or is freed twice")),
        }
    }

    pub fn serve(&mut self, handle: Handle) -> Option<Callback> {
        if self.held.len() >= MOST_HELD {
            return None;
        }
        let outcome = match self.link.poll() {
            Ok(Arrival::Element(element)) => self.hold(handle, element),
            Ok(Arrival::Nothing | Arrival::End | Arrival::Broken) => return None,
            Err(error) => Err(Failure::new(Status::Error, error.to_string())),
        };

        let callback = self.callback;
        let user = self.user;
        Some(Box::new(move || {
            let mut data = RxCbData {
                status_code: Status::Ok,
                payload_json_str: null(),
                buffer: null(),
                user_cb_param_ptr: user.pointer(),
            };
            match outcome {
                Ok(addresses) => {
                    data.buffer = addresses.buffer.pointer();
                    data.payload_json_str = addresses.json.pointer();
                }
                Err(failure) => data.status_code = failure.report(),
            }
            callback(&data);
        }))
    }

    fn hold(&mut self, handle: Handle, element: Element) -> Result<Addresses, Failure> {
        let Delivery { bytes, json, cot, segment } = self.unpacker.unpack(element);
        if bytes.len() as u64 > self.largest_payload {
            let text = format!("a payload of {} bytes is larger than the receive buffer", bytes.len());
            return Err(Failure::new(Status::BufferTooSmall, text));
        }

        let mut view = private_view(&bytes)?;
        let json = CString::new(json.to_string()).unwrap_or_default();
        self.last_buffer_handle = self.last_buffer_handle.wrapping_add(1);

        let buffer = Box::new(GccgBuffer {
            buffer: view.as_mut().map_or(bytes.as_ptr().cast_mut(), |view| view.as_mut_ptr()).cast(),
            bytes: bytes.len() as u32,
            is_segment: segment.is_some().into(),
            segment_index: segment.unwrap_or(0).into(),
            origination_timestamp: Timestamp::of(cot),
            connection_handle: handle,
            buffer_handle: self.last_buffer_handle,
            payload_json_str: json.as_ptr().cast_mut(),
        });

        let held = Held { buffer, _bytes: bytes, _view: view, _json: json };
        let buffer = &*self.held.entry(self.last_buffer_handle).insert_entry(held).into_mut().buffer;
        Ok(Addresses { buffer: Opaque::of(buffer), json: Opaque::of(buffer.payload_json_str) })
    }
}
