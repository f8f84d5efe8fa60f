//! The receiving end of SRT.
//!
//! SRT gives each message out one latency after it was due. Its time is put back by that latency, which the
//! elements then declare in Tmin and T99, just as they do RIST's buffer.

use super::endpoint::{Endpoint, latency_of};
use super::new_runtime;
use super::refusals::RefusalLog;
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::network::{Batch, Counts, Inlet, MediaFilter, Teller};
use crate::io::udp::Listen;
use crate::io::url::Url;
use crate::time::Nanos;
use rsrt::{Bytes, SrtError, SrtSocket};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

/// A pause that lets packets gather in the socket, so that they don't each wake the thread.
const GATHERING: Duration = Duration::from_millis(1);
const WAIT: Duration = Duration::from_millis(25);
/// How many messages go by between two looks at a connection's totals.
const COUNTING_INTERVAL: u64 = 64;
/// So many messages in a row that are not media can't be the middle of a stream that is.
const MOST_STRANGE_MESSAGES: u32 = 20;

struct Message {
    /// The index of the address.
    link: usize,
    time: Nanos,
    source: SocketAddr,
    payload: Bytes,
}

/// The task for one address.
struct Receiving {
    link: usize,
    counts: Arc<Counts>,
    out: UnboundedSender<Result<Message>>,
}

impl Receiving {
    async fn run(self, mut endpoint: Endpoint) {
        tokio::select! {
            error = self.connect_again_and_again(&mut endpoint) => drop(self.out.send(Err(error))),
            () = self.out.closed() => {}
        }
    }

    async fn connect_again_and_again(&self, endpoint: &mut Endpoint) -> Error {
        loop {
            let mut socket = match endpoint.connect().await {
                Ok(socket) => socket,
                Err(error) => return error,
            };
            let end = tokio::select! {
                end = self.pass_on(&mut socket) => end,
                error = endpoint.turn_others_away() => return error,
            };
            endpoint.report_end(&socket, end.err());
        }
    }

    /// Until the connection ends.
    async fn pass_on(&self, socket: &mut SrtSocket) -> Result<(), SrtError> {
        let latency = latency_of(socket);
        self.counts.set_delay(self.counts.delay().max(latency));
        let source = socket.peer_addr().into();

        let mut recovered = 0;
        for number in 1.. {
            let received = socket.recv().await;
            if number % COUNTING_INTERVAL == 0 || !matches!(received, Ok(Some(_))) {
                let totals = socket.stats();
                let so_far =
                    totals.pkts_recv_lost.saturating_sub(totals.pkts_recv_dropped).min(totals.pkts_recv_retransmitted);
                self.counts.recovered.fetch_add(so_far.saturating_sub(recovered), Relaxed);
                recovered = recovered.max(so_far);
            }

            let Some(payload) = received? else { break };
            let _ = self.out.send(Ok(Message { link: self.link, time: clock::now() - latency, source, payload }));
        }
        Ok(())
    }
}

pub struct SrtInlet {
    runtime: Runtime,
    refusals: RefusalLog,
    messages: UnboundedReceiver<Result<Message>>,
    addresses: Vec<SocketAddr>,
    filters: Vec<MediaFilter>,
    strange_messages: u32,
    teller: Teller,
}

impl SrtInlet {
    pub fn open(url: &Url, listens: &[Listen], counts: &Arc<Counts>, teller: Teller) -> Result<SrtInlet> {
        let runtime = new_runtime(url)?;
        let (out, messages) = unbounded_channel();
        counts.set_delay(url.options.buffer());

        let addresses: Vec<SocketAddr> = listens.iter().map(|listen| listen.address).collect();
        for (link, &address) in addresses.iter().enumerate() {
            let endpoint = runtime.block_on(Endpoint::open(url, address, teller.clone()))?;
            runtime.spawn(Receiving { link, counts: counts.clone(), out: out.clone() }.run(endpoint));
        }
        let filters = addresses.iter().map(|_| MediaFilter::default()).collect();
        let refusals = RefusalLog::new(teller.clone());
        Ok(SrtInlet { runtime, refusals, messages, addresses, filters, strange_messages: 0, teller })
    }

    fn take(&mut self, message: Message, batch: &mut Batch, counts: &Counts) {
        let Message { link, time, source, payload } = message;
        if self.filters[link].passes(source, &payload) {
            counts.show_to_tap(link, &payload);
            batch.push(time, source, self.addresses[link], &payload);
            self.strange_messages = 0;
            return;
        }

        counts.ignore_one();
        self.strange_messages = self.strange_messages.saturating_add(1);
        if self.strange_messages == MOST_STRANGE_MESSAGES {
            self.teller.obstacle(format!("SRT from {} carries neither a transport stream nor RTP", source.ip()));
        }
    }
}

impl Inlet for SrtInlet {
    fn receive(&mut self, batch: &mut Batch, counts: &Counts) -> Result<()> {
        std::thread::sleep(GATHERING);
        let mut arrived = Vec::new();
        let wait = async { tokio::time::timeout(WAIT, self.messages.recv_many(&mut arrived, usize::MAX)).await };
        // A wait that times out leaves `arrived` empty.
        let _ = self.refusals.during(|| self.runtime.block_on(wait));

        for message in arrived {
            self.take(message?, batch, counts);
        }
        Ok(())
    }
}

impl Drop for SrtInlet {
    /// Hangs up, so that the sender need not wait for a timeout before it takes another receiver.
    fn drop(&mut self) {
        self.messages.close();
        self.runtime.block_on(async { tokio::time::sleep(2 * GATHERING).await });
    }
}
