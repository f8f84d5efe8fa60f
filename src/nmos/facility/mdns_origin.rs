//! Keeps from mdns-sd the responses that RFC 6762 sections 6 and 11 have a host ignore.
//!
//! Why it is here: mdns-sd believes any response that reaches port 5353, so a host beyond the link could name a
//! registry with one unicast datagram. The crate has no hook for a check, and neither takes nor lends a socket. So its
//! sockets are found among the process's own, and the kernel is given a filter for them. This file can go once the
//! crate checks a response's origin itself.

use mdns_sd::MDNS_PORT;
use nix::libc::{self, BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, SKF_NET_OFF};
use socket2::{SockFilter, Socket, Type};
use std::fs::DirEntry;
use std::io;
use std::os::fd::{FromRawFd, RawFd};

// What the filter of a UDP socket sees:
//
//  0               2               4               6               8              10
// +---------------+---------------+---------------+---------------+---------------+-+-------------+
// |  source port  |   dest. port  |    length     |   checksum    |    DNS id     |R|   flags     |
// +---------------+---------------+---------------+---------------+---------------+-+-------------+
const SOURCE_PORT_AT: i32 = 0;
const FLAGS_AT: i32 = 10;
const IS_RESPONSE: u32 = 0x80;

/// Where the IP header has the destination, and how the link's own groups start, which no router forwards.
struct Family {
    destination_at: i32,
    group_prefix: u32,
}

const IPV4: Family = Family { destination_at: SKF_NET_OFF + 16, group_prefix: 0xE000 };
const IPV6: Family = Family { destination_at: SKF_NET_OFF + 24, group_prefix: 0xFF02 };

/// Keeps every question, and a response only if it is from port 5353 and to the link's group.
fn filter(family: &Family) -> [SockFilter; 8] {
    let load = |size: u32, offset: i32| SockFilter::new((BPF_LD | size | BPF_ABS) as u16, 0, 0, offset as u32);
    let skip_unless = |test: u32, value: u32, steps: u8| SockFilter::new((BPF_JMP | test) as u16, 0, steps, value);
    let keep = |bytes: u32| SockFilter::new(BPF_RET as u16, 0, 0, bytes);

    [
        load(BPF_B, FLAGS_AT),
        skip_unless(BPF_JSET, IS_RESPONSE, 4),
        load(BPF_H, SOURCE_PORT_AT),
        skip_unless(BPF_JEQ, MDNS_PORT.into(), 3),
        load(BPF_H, family.destination_at),
        skip_unless(BPF_JEQ, family.group_prefix, 1),
        keep(u32::MAX),
        keep(0),
    ]
}

/// A descriptor of our own for an entry of `/proc/self/fd`, if that is a socket.
fn duplicate_socket(entry: &DirEntry) -> Option<Socket> {
    let number: RawFd = entry.file_name().to_str()?.parse().ok()?;
    if !std::fs::read_link(entry.path()).ok()?.to_str()?.starts_with("socket:") {
        return None;
    }

    // SAFETY: the call touches no memory, and fails if another thread has closed the descriptor meanwhile.
    let copy = unsafe { libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 0) };
    if copy < 0 {
        return None;
    }
    // SAFETY: the descriptor is new, so nothing else owns it.
    Some(unsafe { Socket::from_raw_fd(copy) })
}

/// Call it once the crate has its sockets.
pub fn filter_sockets() -> io::Result<()> {
    let entries: Vec<DirEntry> = std::fs::read_dir("/proc/self/fd")?.flatten().collect();
    let mut has_filtered = false;

    for socket in entries.iter().filter_map(duplicate_socket) {
        if socket.r#type().is_ok_and(|kind| kind == Type::DGRAM)
            && let Some(address) = socket.local_addr()?.as_socket()
            && address.port() == MDNS_PORT
        {
            socket.attach_filter(&filter(if address.is_ipv4() { &IPV4 } else { &IPV6 }))?;
            has_filtered = true;
        }
    }
    if has_filtered { Ok(()) } else { Err(io::Error::other("its sockets can't be reached")) }
}
