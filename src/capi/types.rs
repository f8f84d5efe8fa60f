//! The structures of `include/gccg_transport_api.h`.

use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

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
