//! Notices when Linux drops packets before any socket sees them, because it has no route back to their sender.
//!
//! That is `rp_filter`. It is the usual reason why tcpdump sees a stream on a media network and a program doesn't.

use crate::time::{MILLISECOND, Nanos};

const INTERVAL: Nanos = 250 * MILLISECOND;
/// The count is of the whole host, so a stray packet or two says nothing of our stream.
const FEWEST_DROPPED: u64 = 5;

pub const ADVICE: &str = "the kernel is dropping packets whose sender it has no route back to; add that route, or set \
                          net.ipv4.conf.all.rp_filter and the interface's own rp_filter to 0";

/// The file has pairs of lines: names, then their values.
fn parse_dropped(statistics: &str) -> Option<u64> {
    let mut lines = statistics.lines().filter(|line| line.starts_with("TcpExt:"));
    let mut columns = lines.next()?.split(' ').zip(lines.next()?.split(' '));
    columns.find(|(name, _)| *name == "IPReversePathFilter")?.1.parse().ok()
}

#[derive(Default)]
pub struct ReversePathWatch {
    next_look: Nanos,
    /// The count at the last look.
    dropped: Option<u64>,
}

impl ReversePathWatch {
    /// To be asked while a port is silent.
    pub fn is_dropping(&mut self, now: Nanos) -> bool {
        if now < self.next_look {
            return false;
        }
        self.next_look = now + INTERVAL;
        let dropped = std::fs::read_to_string("/proc/net/netstat").ok().and_then(|text| parse_dropped(&text));
        let before = std::mem::replace(&mut self.dropped, dropped);
        before.zip(dropped).is_some_and(|(before, now)| now >= before + FEWEST_DROPPED)
    }
}
