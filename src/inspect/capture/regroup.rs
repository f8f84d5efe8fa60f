//! Hands datagrams on in runs, one destination host or group at a time.
//!
//! With a thousand streams taking turns, each packet would find its stream's state gone from the processor's caches,
//! and waiting for memory would take longer than all the measuring. A run pays that wait once.
//!
//! All that goes to one IP address keeps its order, and so do a stream, its FEC and its retransmissions.

use crate::datagram::{Datagram, FlowMap};
use crate::detect::survey::MAX_STREAMS;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

const RUN_DATAGRAMS: usize = 16;
const RUN_BYTES: usize = 6 << 10;
/// A destination that had one of the last so many datagrams is still in the caches, and needs no run.
const RECENT_DATAGRAMS: u64 = 64;

/// A datagram without its payload.
struct Waiting {
    datagram: Datagram<'static>,
    length: usize,
}

/// What waits for one IP address.
#[derive(Default)]
struct Run {
    waiting: Vec<Waiting>,
    /// Their payloads, one after another.
    bytes: Vec<u8>,
    /// The number of the last datagram that went there.
    last_number: u64,
}

impl Run {
    fn release(&mut self, visit: &mut impl FnMut(&Datagram)) {
        let mut bytes = &self.bytes[..];
        for Waiting { datagram, length } in self.waiting.drain(..) {
            visit(&Datagram { payload: bytes.split_off(..length).unwrap_or_default(), ..datagram });
        }
        self.bytes.clear();
    }
}

pub struct Regrouper {
    runs: Vec<Run>,
    by_destination: FlowMap<SocketAddr, usize>,
    by_address: HashMap<IpAddr, usize>,
}

impl Regrouper {
    pub fn new() -> Regrouper {
        Regrouper { runs: Vec::new(), by_destination: FlowMap::new(), by_address: HashMap::new() }
    }

    /// Visits the datagram now or later, and with it any others that are due.
    #[inline]
    pub fn add(&mut self, datagram: &Datagram, visit: &mut impl FnMut(&Datagram)) {
        let Some(index) = self.by_destination.get(&datagram.destination) else {
            self.add_destination(datagram.destination, visit);
            return visit(datagram);
        };

        let run = &mut self.runs[index];
        let is_recent = datagram.number.abs_diff(run.last_number) <= RECENT_DATAGRAMS;
        run.last_number = datagram.number;

        let length = datagram.payload.len();
        let is_full = run.waiting.len() == RUN_DATAGRAMS || run.bytes.len() + length > RUN_BYTES;
        if is_recent || is_full {
            run.release(visit);
            visit(datagram);
        } else {
            run.waiting.push(Waiting { datagram: Datagram { payload: &[], ..*datagram }, length });
            run.bytes.extend_from_slice(datagram.payload);
        }
    }

    /// A new stream, which may be a late leg of another, must find the others up to date.
    #[cold]
    fn add_destination(&mut self, destination: SocketAddr, visit: &mut impl FnMut(&Datagram)) {
        if self.by_destination.len() == MAX_STREAMS {
            if let Some(&index) = self.by_address.get(&destination.ip()) {
                self.runs[index].release(visit);
            }
            return;
        }

        self.release_all(visit);
        let index = *self.by_address.entry(destination.ip()).or_insert(self.runs.len());
        if index == self.runs.len() {
            self.runs.push(Run::default());
        }
        self.by_destination.insert(destination, index);
    }

    pub fn release_all(&mut self, visit: &mut impl FnMut(&Datagram)) {
        for run in self.runs.iter_mut().filter(|run| !run.waiting.is_empty()) {
            run.release(visit);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_streams_come_in_runs_whole_and_each_address_in_its_order() {
        let mut seen: Vec<(IpAddr, u64)> = Vec::new();
        let mut visit = |datagram: &Datagram| {
            assert_eq!(datagram.payload, datagram.number.to_be_bytes());
            seen.push((datagram.destination.ip(), datagram.number));
        };

        let mut regrouper = Regrouper::new();
        for number in 0..20_000u64 {
            let port = 5000 + (number / 200 % 2) as u16 * 2;
            let destination = SocketAddr::from(([239, 0, 0, (number % 200) as u8], port));
            regrouper.add(&Datagram::whole(number, 0, destination, destination, &number.to_be_bytes()), &mut visit);
        }
        regrouper.release_all(&mut visit);

        assert!(seen.chunk_by(|one, other| one.0 == other.0).count() < 2000);
        let mut in_order = seen.clone();
        in_order.sort();
        in_order.dedup();
        seen.sort_by_key(|(address, _)| *address);
        assert!(seen == in_order && seen.len() == 20_000);
    }
}
