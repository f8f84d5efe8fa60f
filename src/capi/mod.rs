//! The C library: the GCCG transport API of TR-11 section 8, with the names and layouts of the VSF's header.
//!
//! `include/gccg_transport_api.h` says what each pointer must be, which is all that makes these functions unsafe.
//! This file turns pointers into references, and nothing below it reads through one.

mod error;
mod pack;
mod pool;
mod receiver;
mod runtime;
mod transmitter;
mod types;
mod unpack;

use crate::api::{self, Connection};
use crate::error::{Result, invalid};
use crate::io::link::Side;
use crate::io::lock;
use error::Failure;
use receiver::Receiver;
use runtime::{End, run};
use serde_json::Value;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::time::Duration;
use transmitter::Transmitter;
use types::{GccgBuffer, Handle, Opaque, RxCallback, SEGMENTS, Status, TxCallback};

/// As a thread count or a priority: no limit.
const UNRESTRICTED: c_int = -1;
const HIGHEST_PRIORITY: c_int = 99;

fn required<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(|| invalid!("a pointer is null"))
}

/// # Safety
/// `pointer` is null, or a string that ends in a zero.
unsafe fn text<'a>(pointer: *const c_char) -> Result<Option<&'a str>> {
    if pointer.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller's promise.
    let text = unsafe { CStr::from_ptr(pointer) };
    text.to_str().map(Some).map_err(|_| invalid!("the JSON is not UTF-8"))
}

/// # Safety
/// `into` is null, or has room for `size` bytes.
unsafe fn write_answer(answer: &str, into: *mut c_char, size: c_int) -> Result<(), Failure> {
    if into.is_null() {
        return Ok(());
    }
    let answer = format!("{answer}\0");
    if answer.len() > usize::try_from(size).unwrap_or(0) {
        return Err(Failure::new(Status::BufferTooSmall, format!("the returned JSON needs {} bytes", answer.len())));
    }

    // SAFETY: the caller's promise, and it fits.
    unsafe { into.copy_from(answer.as_ptr().cast(), answer.len()) };
    Ok(())
}

fn with_transmitter(handle: Handle, body: impl FnOnce(&mut Transmitter) -> Result<()>) -> Status {
    run(|| match &mut *lock(&*runtime::find(handle)?) {
        End::Transmitter(transmitter) => Ok(body(transmitter)?),
        End::Receiver(_) => Err(invalid!("the handle is that of a receiver").into()),
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgInitialize(maximum_thread_count: c_int, maximum_thread_priority: c_int) -> Status {
    if maximum_thread_count < UNRESTRICTED || !(UNRESTRICTED..=HIGHEST_PRIORITY).contains(&maximum_thread_priority) {
        return Failure::new(Status::InvalidParameter, "the thread count or priority is out of range").report();
    }
    match runtime::initialize(maximum_thread_count != 0) {
        Ok(()) => Status::Ok,
        Err(error) => Failure::from(error).report(),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgTxConnectionCreate(
    json: *const c_char,
    buffer_bytes: u64,
    buffer_count: u32,
    callback: Option<TxCallback>,
    answer_bytes: c_int,
    answer: *mut c_char,
    handle: Option<&mut MaybeUninit<Handle>>,
) -> Status {
    run(|| {
        // SAFETY: as the header says.
        let connection = Connection::read(required(unsafe { text(json) }?)?, Side::Sender)?;
        let handle = required(handle)?;
        let transmitter = Transmitter::open(&connection, buffer_bytes, buffer_count, callback)?;

        // SAFETY: as the header says.
        unsafe { write_answer(&connection.answer(transmitter.address()), answer, answer_bytes) }?;
        handle.write(runtime::add(End::Transmitter(transmitter.into())));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgRxConnectionCreate(
    json: *const c_char,
    buffer_bytes: u64,
    callback: Option<RxCallback>,
    user: *mut c_void,
    answer_bytes: c_int,
    answer: *mut c_char,
    handle: Option<&mut MaybeUninit<Handle>>,
) -> Status {
    run(|| {
        // SAFETY: as the header says.
        let connection = Connection::read(required(unsafe { text(json) }?)?, Side::Receiver)?;
        let handle = required(handle)?;
        let receiver = Receiver::open(&connection, buffer_bytes, required(callback)?, Opaque::of(user))?;

        // SAFETY: as the header says.
        unsafe { write_answer(&connection.answer(receiver.address()), answer, answer_bytes) }?;
        handle.write(runtime::add(End::Receiver(receiver.into())));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgConnectionDestroy(handle: Handle) -> Status {
    run(|| Ok(runtime::destroy(handle)?))
}

#[unsafe(no_mangle)]
extern "C" fn GccgRequestTxBuffer(handle: Handle, buffer: Option<&mut MaybeUninit<[GccgBuffer; 1]>>) -> Status {
    let buffer = buffer.map(|buffer| buffer.write([GccgBuffer::EMPTY]));
    with_transmitter(handle, |transmitter| transmitter.request(handle, required(buffer)?))
}

#[unsafe(no_mangle)]
extern "C" fn GccgRequestTxBufferSegments(
    handle: Handle,
    segments: Option<&mut MaybeUninit<[GccgBuffer; SEGMENTS]>>,
) -> Status {
    let segments = segments.map(|segments| segments.write([GccgBuffer::EMPTY; SEGMENTS]));
    with_transmitter(handle, |transmitter| transmitter.request(handle, required(segments)?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgTxPayload(
    handle: Handle,
    buffer: Option<&GccgBuffer>,
    user: *mut c_void,
    timeout_microseconds: c_int,
) -> Status {
    // A negative one never expires.
    let timeout = u64::try_from(timeout_microseconds).ok().map(Duration::from_micros);

    with_transmitter(handle, |transmitter| {
        let buffer = required(buffer)?;
        // SAFETY: as the header says.
        let json = match unsafe { text(buffer.payload_json_str) }? {
            None | Some("") => Value::Null,
            Some(json) => api::parse(json)?,
        };
        transmitter.send(buffer, json, Opaque::of(user), timeout)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgRxFreeBuffer(buffer: *const GccgBuffer) -> Status {
    run(|| {
        // SAFETY: the caller gives a received buffer, a copy of one, or null. It is copied, since it is to be freed.
        let buffer = *required(unsafe { buffer.as_ref() })?;
        match &mut *lock(&*runtime::find(buffer.connection_handle)?) {
            End::Receiver(receiver) => Ok(receiver.free(buffer.buffer_handle)?),
            End::Transmitter(_) => Err(invalid!("the buffer is a transmitter's").into()),
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgEventLoopPoll(handle: Handle) -> Status {
    run(|| {
        runtime::serve(handle)?;
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgLastError() -> *const c_char {
    error::last_error()
}
