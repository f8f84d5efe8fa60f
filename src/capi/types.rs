//! The structures of `include/gccg_transport_api.h`, which have the layouts of the VSF's header.

use crate::time::{Nanos, SECOND};
use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

/// Of a frame that is sent in parts.
pub const SEGMENTS: usize = 8;

pub type Handle = *mut c_void;
pub type TxCallback = extern "C" fn(*const TxCbData);
pub type RxCallback = extern "C" fn(*const RxCbData);

#[repr(C)]
#[derive(Clone, Copy)]
pub enum Status {
    Ok,
    TimeoutExpired,
    InvalidParameter,
    BufferTooSmall,
    Error,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Timestamp {
    pub seconds: u32,
    pub nanoseconds: u32,
}

impl Timestamp {
    /// A time before the epoch gets 0 seconds.
    pub fn of(time: Nanos) -> Timestamp {
        Timestamp { seconds: time.div_euclid(SECOND).max(0) as u32, nanoseconds: time.rem_euclid(SECOND) as u32 }
    }

    /// `None` if the application has left it at zero.
    pub fn time(self) -> Option<Nanos> {
        let time = Nanos::from(self.seconds) * SECOND + Nanos::from(self.nanoseconds);
        if time > 0 { Some(time) } else { None }
    }
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct GccgBuffer {
    pub buffer: *mut c_void,
    pub bytes: u32,
    pub is_segment: u32,
    pub segment_index: u32,
    pub origination_timestamp: Timestamp,
    pub connection_handle: Handle,
    pub buffer_handle: u32,
    pub payload_json_str: *mut c_char,
}

impl GccgBuffer {
    pub const EMPTY: GccgBuffer = GccgBuffer {
        buffer: null_mut(),
        bytes: 0,
        is_segment: 0,
        segment_index: 0,
        origination_timestamp: Timestamp { seconds: 0, nanoseconds: 0 },
        connection_handle: null_mut(),
        buffer_handle: 0,
        payload_json_str: null_mut(),
    };
}

#[repr(C)]
pub struct TxCbData {
    pub status_code: Status,
    pub connection_handle: Handle,
    pub user_cb_param_ptr: *mut c_void,
}

#[repr(C)]
pub struct RxCbData {
    pub status_code: Status,
    pub payload_json_str: *const c_char,
    pub buffer: *const GccgBuffer,
    pub user_cb_param_ptr: *mut c_void,
}

/// A pointer that the library only keeps and gives back, on any thread.
#[derive(Clone, Copy)]
pub struct Opaque(usize);

impl Opaque {
    pub fn of<T>(pointer: *const T) -> Opaque {
        Opaque(pointer.expose_provenance())
    }

    pub fn pointer<T>(self) -> *mut T {
        std::ptr::with_exposed_provenance_mut(self.0)
    }
}

/// A call into the application, to be made with no lock held.
pub type Callback = Box<dyn FnOnce() + Send>;
