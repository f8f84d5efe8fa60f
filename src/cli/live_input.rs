//! `gccg-ingest` from the network.

use super::Console;
use super::options::read_text;
use crate::element::Element;
use crate::error::{Error, Result, invalid, unsupported};
use crate::note::{Notes, count};
use crate::ops::ingest::{CaptureClock, Ingest, Options, Sink};
use crate::time::{Nanos, SECOND, format_time, parse_duration};
use crate::transport::clock;
use crate::transport::udp::Interface;
use crate::transport::udp::receive::{Counts, Ending, Listen, UdpSource};
use crate::transport::url::{Scheme, Url};
use serde_json::json;
use std::io::Write;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub struct LiveInput {
    /// The interface that joins multicast groups, by name or address; a second one is for second ST 2022-7 legs
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// End when nothing has come for this long [default: wait for ever]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Nanos>,
    /// How long RIST waits for a retransmission; it is added to Tmin and T99
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "1s")]
    buffer: Nanos,
    /// Print a line of JSON counts on standard error this often, while elements flow
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    stats: Option<Nanos>,
}

pub struct Joined {
    name: String,
    source: UdpSource,
    rist_buffer: Nanos,
}

/// Only a plain file is looked into: what is read from a pipe can't be put back.
fn is_sdp(path: &Path) -> bool {
    let is_small = std::fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() < 1 << 20);
    is_small && read_text(path).is_ok_and(|(_, text)| text.trim_start().starts_with("v="))
}

fn report(counts: &Counts, notes: &mut Notes) {
    let [datagrams, overruns, ignored, recovered] =
        [&counts.datagrams, &counts.overruns, &counts.ignored, &counts.recovered].map(|count| count.load(Relaxed));
    notes.info(format!("{} received, {ignored} ignored", count(datagrams, "datagram")));
    if recovered > 0 {
        notes.info(format!("{} recovered by retransmission", count(recovered, "packet")));
    }
    if overruns > 0 {
        notes.warn(format!(
            "at least {} lost to socket overruns; raise net.core.rmem_max, or read faster",
            count(overruns, "datagram")
        ));
    }
}

impl LiveInput {
    /// Starts to listen, if `input` is a URL or an SDP file.
    pub fn join(
        &self,
        console: &Console,
        input: &Path,
        options: &mut Options,
        duration: Option<Nanos>,
    ) -> Result<Option<Joined>> {
        let interfaces = self.interface.iter().map(|name| Interface::find(name)).collect::<Result<Vec<_>>>()?;
        let (name, url, mut listens) = (input.display().to_string(), Url::parse(Some(input))?, Vec::new());
        let mut listen = |address, sources, leg| {
            if listens.iter().all(|known: &Listen| known.address != address) {
                listens.push(Listen { address, sources, interface: Interface::of_leg(&interfaces, leg) });
            }
        };
        match url {
            Some(Url { scheme: Scheme::Tcp, .. }) => return Ok(None),
            Some(Url { address, source, .. }) => {
                listen(address, source.into_iter().collect(), 0);
                std::mem::take(&mut options.select).into_iter().for_each(|address| listen(address, Vec::new(), 1));
            }
            None if is_sdp(input) => {
                let mut notes = Notes::default();
                options.media.splice(0..0, crate::describe::read(&read_text(input)?.1, &name, &mut notes)?.media);
                console.report(&mut notes);
                for (index, leg) in options.media.iter().flat_map(|media| media.legs.iter().enumerate()) {
                    let address = leg.destination().filter(|address| address.port() > 0);
                    listen(
                        address.ok_or_else(|| invalid!("{name}: a stream has no address to listen on"))?,
                        leg.sources.clone(),
                        index,
                    );
                }
            }
            None => return Ok(None),
        }
        (options.is_live, options.capture_clock) = (true, Some(CaptureClock::Tai));
        let rist_buffer = url.filter(|url| url.scheme == Scheme::Rist).map(|_| self.buffer);
        let waited = rist_buffer.unwrap_or(0);
        // The last picture is whole only when the next begins, which it may never do.
        let after_time = duration.map(|duration| duration + SECOND + waited);
        let ending = Ending { after_silence: self.timeout.map(|timeout| timeout + waited), after_time };
        let addresses: Vec<String> = listens.iter().map(|listen| listen.address.to_string()).collect();
        let source = UdpSource::open(&name, listens, rist_buffer, ending)?;
        console.info(&format!("listening on {}", addresses.join(", ")));
        Ok(Some(Joined { name, source, rist_buffer: waited }))
    }

    pub fn ingest(&self, console: &Console, mut joined: Joined, options: Options, sink: &mut Sink) -> Result<()> {
        let (counts, buffer) = (joined.source.counts.clone(), joined.rist_buffer);
        let (mut elements, mut concealed, mut next_stats) = (0u64, 0u64, 0);
        let mut take = |mut element: Element| {
            (element.live, element.ready) = (true, element.ready + buffer);
            for latency in [&mut element.own, &mut element.accumulated] {
                (latency.tmin, latency.t99) = (latency.tmin + buffer, latency.t99 + buffer);
            }
            (elements, concealed) = (elements + 1, concealed + element.concealed as u64);
            if let Some(interval) = self.stats.filter(|_| clock::now() >= next_stats) {
                next_stats = clock::now() + interval;
                let line = json!({
                    "time": format_time(clock::now()), "elements": elements, "concealed": concealed,
                    "datagrams": counts.datagrams.load(Relaxed), "ignored": counts.ignored.load(Relaxed),
                    "overruns": counts.overruns.load(Relaxed), "recovered": counts.recovered.load(Relaxed),
                    "t99_ns": element.accumulated.t99,
                });
                drop(std::io::stderr().write_all(format!("{line}\n").as_bytes()));
            }
            sink(element)
        };
        let outcome = Ingest::new(options).run(&mut joined.source, &mut take, &mut |notes| console.report(notes));
        let mut notes = Notes::default();
        report(&counts, &mut notes);
        console.report(&mut notes);
        outcome.map_err(|error| match error {
            Error::Unsupported(_) if counts.datagrams.load(Relaxed) == 0 => {
                unsupported!("{}: no RTP or transport stream came", joined.name)
            }
            Error::Unsupported(_) => error.at(&joined.name),
            other => other,
        })
    }
}
