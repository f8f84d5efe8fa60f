//! The C library. `include/gccg_transport_api.h` says what each pointer must be, which is all that makes these
//! functions unsafe. A handle is a number that is never used twice, so a stale one is an error and no more.

mod buffer;
mod connection;
mod error;
mod types;

use crate::api::{self, Connection};
use crate::error::{Error, Result, invalid};
use crate::io::link::{Address, Bell};
use crate::io::lock;
use connection::{End, Rx, Tx};
use error::{LAST_ERROR, set_error};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use types::*;

const SEGMENTS: usize = 8;

static CONNECTIONS: Mutex<BTreeMap<usize, Arc<Mutex<End>>>> = Mutex::new(BTreeMap::new());
static NEXT_HANDLE: AtomicUsize = AtomicUsize::new(1);
/// Set by `GccgInitialize`: what wakes the one thread, or none if the application polls.
static WORKER: OnceLock<Option<Arc<Bell>>> = OnceLock::new();
/// Held while callbacks are made, so that they come one at a time and a connection outlives its own.
static CALLING: Mutex<()> = Mutex::new(());

thread_local!(static IS_CALLING: Cell<bool> = const { Cell::new(false) });

/// Runs the body of a function, and lets the thread see what it changed.
fn run(body: impl FnOnce() -> Result<Status>) -> Status {
    let Some(worker) = WORKER.get() else {
        return set_error(&Error::Unsupported("GccgInitialize must be called first".into()));
    };
    let status = body().unwrap_or_else(|error| set_error(&error));
    worker.iter().for_each(|bell| bell.ring());
    status
}

fn find(handle: usize) -> Result<Arc<Mutex<End>>> {
    lock(&CONNECTIONS).get(&handle).cloned().ok_or_else(|| invalid!("the handle is not that of a connection"))
}

fn with_tx(handle: Handle, body: impl FnOnce(&mut Tx) -> Result<()>) -> Status {
    run(|| match &mut *lock(&*find(handle as usize)?) {
        End::Tx(tx) => body(tx).map(|()| Status::Ok),
        End::Rx(_) => Err(invalid!("the handle is that of a receiver")),
    })
}

fn required<T>(pointer: Option<T>) -> Result<T> {
    pointer.ok_or_else(|| invalid!("a pointer is null"))
}

/// Makes the callbacks that are due, and tells whether there were any.
fn serve(handle: usize) -> Result<bool> {
    if IS_CALLING.get() {
        return Ok(false);
    }
    let _calling = lock(&CALLING);
    let callbacks = lock(&*find(handle)?).serve(handle);
    let is_busy = !callbacks.is_empty();
    IS_CALLING.set(true);
    // A callback may destroy its own connection.
    callbacks.into_iter().take_while(|_| find(handle).is_ok()).for_each(|callback| callback());
    IS_CALLING.set(false);
    Ok(is_busy)
}

fn work(bell: &Bell) {
    loop {
        let handles: Vec<usize> = lock(&CONNECTIONS).keys().copied().collect();
        if handles.iter().filter(|&&handle| serve(handle).unwrap_or(false)).count() == 0 {
            let ends = handles.into_iter().filter_map(|handle| find(handle).ok());
            bell.wait(ends.flat_map(|end| lock(&end).interests()).collect(), crate::io::link::RETRY);
        }
    }
}

unsafe fn text<'a>(pointer: *const c_char) -> Result<Option<&'a str>> {
    // SAFETY: the caller gives a string that ends in a zero, or null.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_str());
    text.transpose().map_err(|_| invalid!("the JSON is not UTF-8"))
}

/// Keeps a new connection, unless its answer doesn't fit in `size` bytes at `answer`.
unsafe fn create(
    json: *const c_char,
    is_sender: bool,
    (size, answer): (c_int, *mut c_char),
    handle: Option<&mut MaybeUninit<Handle>>,
    open: impl FnOnce(&Connection) -> Result<(Address, End)>,
) -> Status {
    run(|| {
        // SAFETY: as the caller's own.
        let (connection, handle) = (Connection::read(required(unsafe { text(json) }?)?, is_sender)?, required(handle)?);
        let (address, end) = open(&connection)?;
        let text = connection.answer(&address) + "\0";
        if !answer.is_null() && text.len() > size.max(0) as usize {
            set_error(&invalid!("the returned JSON needs {} bytes", text.len()));
            return Ok(Status::BufferTooSmall);
        } else if !answer.is_null() {
            // SAFETY: the caller gives `size` bytes there.
            unsafe { answer.copy_from(text.as_ptr().cast(), text.len()) };
        }
        let number = NEXT_HANDLE.fetch_add(1, Relaxed);
        handle.write(number as Handle);
        lock(&CONNECTIONS).insert(number, Arc::new(end.into()));
        Ok(Status::Ok)
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgInitialize(maximum_thread_count: c_int, maximum_thread_priority: c_int) -> Status {
    if maximum_thread_count < -1 || !(-1..=99).contains(&maximum_thread_priority) {
        return set_error(&invalid!("the thread count or priority is out of range"));
    }
    let bell = match Bell::new() {
        Ok(bell) => Arc::new(bell),
        Err(cause) => return set_error(&Error::io("a socket", cause)),
    };
    let worker = WORKER.get_or_init(|| {
        (maximum_thread_count != 0).then(|| bell.clone()).inspect(|_| drop(std::thread::spawn(move || work(&bell))))
    });
    match worker.is_some() == (maximum_thread_count != 0) {
        true => Status::Ok,
        false => set_error(&invalid!("the library is already initialized in the other mode")),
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
    let open = |connection: &Connection| {
        let tx = Tx::new(connection, buffer_bytes.try_into().unwrap_or(0), buffer_count, callback)?;
        Ok((tx.fanout.address().clone(), End::Tx(tx.into())))
    };
    // SAFETY: as the caller's own.
    unsafe { create(json, true, (answer_bytes, answer), handle, open) }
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
    let open = |connection: &Connection| {
        let rx = Rx::new(connection, buffer_bytes, required(callback)?, user as usize)?;
        Ok((rx.link.address().clone(), End::Rx(rx.into())))
    };
    // SAFETY: as the caller's own.
    unsafe { create(json, false, (answer_bytes, answer), handle, open) }
}

#[unsafe(no_mangle)]
extern "C" fn GccgConnectionDestroy(handle: Handle) -> Status {
    run(|| {
        let end = find(handle as usize)?;
        lock(&CONNECTIONS).remove(&(handle as usize));
        drop((!IS_CALLING.get()).then(|| lock(&CALLING)));
        if let End::Tx(tx) = &mut *lock(&end) {
            tx.finish();
        }
        Ok(Status::Ok)
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgRequestTxBuffer(handle: Handle, buffer: Option<&mut MaybeUninit<[GccgBuffer; 1]>>) -> Status {
    let buffer = buffer.map(|buffer| buffer.write([GccgBuffer::EMPTY]));
    with_tx(handle, |tx| tx.request(handle, required(buffer)?))
}

#[unsafe(no_mangle)]
extern "C" fn GccgRequestTxBufferSegments(
    handle: Handle,
    segments: Option<&mut MaybeUninit<[GccgBuffer; SEGMENTS]>>,
) -> Status {
    let segments = segments.map(|segments| segments.write([GccgBuffer::EMPTY; SEGMENTS]));
    with_tx(handle, |tx| tx.request(handle, required(segments)?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgTxPayload(
    handle: Handle,
    buffer: Option<&GccgBuffer>,
    user: *mut c_void,
    timeout_microseconds: c_int,
) -> Status {
    let deadline = u64::try_from(timeout_microseconds).ok().map(|wait| Instant::now() + Duration::from_micros(wait));
    with_tx(handle, |tx| {
        let buffer = required(buffer)?;
        // SAFETY: as the caller's own.
        let json = unsafe { text(buffer.payload_json_str) }?.filter(|json| !json.is_empty());
        tx.send(buffer, &json.map(api::parse).transpose()?.unwrap_or_default(), user as usize, deadline)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GccgRxFreeBuffer(buffer: *const GccgBuffer) -> Status {
    run(|| {
        // SAFETY: the caller gives a received buffer, a copy of one, or null. It is copied, since it is to be freed.
        let buffer = *required(unsafe { buffer.as_ref() })?;
        match &mut *lock(&*find(buffer.connection_handle as usize)?) {
            End::Rx(rx) => rx.free(buffer.buffer_handle).map(|()| Status::Ok),
            End::Tx(_) => Err(invalid!("the buffer is a transmitter's")),
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn GccgEventLoopPoll(handle: Handle) -> Status {
    run(|| serve(handle as usize).map(|_| Status::Ok))
}

#[unsafe(no_mangle)]
extern "C" fn GccgLastError() -> *const c_char {
    LAST_ERROR.with_borrow(|text| text.as_ptr())
}
