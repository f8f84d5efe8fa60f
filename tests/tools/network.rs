//! Scripts that use sockets: on loopback, or in a network namespace of their own.

use crate::support::*;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicU16, Ordering};

/// `await FILE WORDS` waits for a tool to say something; `bound PORT` for a UDP socket.
pub const PRELUDE: &str = r#"
    trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
    trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
    retry() { for _ in $(seq 1000); do "$@" && return; sleep 0.02; done; return 1; }
    await() { retry grep -qs "$2" "$1"; }
    bound() { retry grep -qi ":$(printf %04x "$1") " /proc/net/udp; }
"#;
pub const BARS: &str = "gccg-pack --pattern bars --size 160x90 --rate 50 --timecode 01:00:00:00";

/// The first of eight free ports, below those that the kernel hands out.
pub fn ports() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    const COUNT: u16 = 8;
    // Test runs on one machine start in different ranges.
    let range_start = 20_000 + std::process::id() as u16 % 24 * 512;
    let is_free = |port: u16| UdpSocket::bind(("127.0.0.1", port)).is_ok();

    for _ in 0..99 {
        let first = range_start + NEXT.fetch_add(COUNT, Ordering::Relaxed);
        if (first..first + COUNT).all(is_free) {
            return first;
        }
    }
    panic!("no {COUNT} free ports from {range_start} on");
}

pub fn on_loopback(folder: &Folder, script: &str) -> Run {
    folder.ok(&format!("{PRELUDE} P={}; {script}", ports()))
}

pub fn in_namespace(folder: &Folder, script: &str) -> Run {
    folder.write("script", format!("{PRELUDE} ip link set lo up; P=5004; {script}"));
    folder.ok("unshare --net --mount bash -Eeo pipefail script")
}

/// A name for `shm://` that no other test has.
pub fn shared_name() -> String {
    format!("test-{}-{}", std::process::id(), ports())
}
