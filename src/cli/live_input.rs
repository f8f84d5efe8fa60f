//! `gccg-ingest` from the network.

use super::Console;
use super::options::{Statistics, Strictness, read_text};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::io::input::{Content, Input};
use crate::io::udp::Interface;
use crate::io::udp::receive::{Ending, Listen};
use crate::io::url::{Scheme, Url};
use crate::pipeline::from_network::Joined;
use crate::steps::ingest::{Options, Sink};
use crate::time::{Nanos, SECOND, parse_duration};
use crate::user_notes::Notes;
use serde_json::json;
use std::net::{IpAddr, SocketAddr};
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
    #[command(flatten)]
    statistics: Statistics,
}

/// Only a plain file is looked into: what is read from a pipe can't be put back.
fn is_sdp(path: &Path) -> bool {
    let is_small = std::fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() < 1 << 20);
    is_small
        && Input::open(Some(path)).and_then(|mut input| input.content()).is_ok_and(|content| content == Content::Other)
        && read_text(path).is_ok_and(|(_, text)| crate::descriptions::sdp::is_sdp(&text))
}

impl LiveInput {
    /// Starts to listen, if `input` is a URL or an SDP file.
    pub fn join(
        &self,
        console: &Console,
        input: &Path,
        strictness: Strictness,
        options: &mut Options,
        duration: Option<Nanos>,
    ) -> Result<Option<Joined>> {
        let interfaces = self.interface.iter().map(|name| Interface::find(name)).collect::<Result<Vec<_>>>()?;
        let (name, url, mut listens) = (input.display().to_string(), Url::parse(Some(input))?, Vec::new());
        let mut listen = |address: SocketAddr, sources: Vec<IpAddr>, excluded, leg| {
            // Legs may share a group, and differ in their senders or their interfaces.
            let interface = Interface::of_leg(&interfaces, leg);
            let covers = |known: &Listen| {
                let is_alike = known.interface == interface && (known.sources.is_empty() || known.sources == sources);
                known.address == address && (is_alike || !address.ip().is_multicast())
            };
            if !listens.iter().any(covers) {
                listens.push(Listen { address, sources, excluded, interface });
            }
        };
        match url {
            Some(Url { scheme: Scheme::Tcp, .. }) => return Ok(None),
            Some(Url { address, source, .. }) => {
                listen(address, source.into_iter().collect(), Vec::new(), 0);
                let others = std::mem::take(&mut options.select).into_iter().filter(|other| *other != address);
                others.for_each(|address| listen(address, Vec::new(), Vec::new(), 1));
            }
            None if is_sdp(input) => {
                let mut notes = Notes::default();
                options.media.splice(0..0, strictness.read(&read_text(input)?.1, &name, &mut notes)?.media);
                console.report(&mut notes);
                let legs =
                    options.media.iter().flat_map(|media| media.legs.iter().enumerate().map(move |leg| (media, leg)));
                for (media, (index, leg)) in legs {
                    let address = leg.destination().filter(|address| address.port() > 0);
                    listen(
                        address.ok_or_else(|| invalid!("{name}: a stream has no address to listen on"))?,
                        leg.sources.clone(),
                        media.excluded_sources(leg),
                        index,
                    );
                }
            }
            None => return Ok(None),
        }
        let rist_buffer = url.filter(|url| url.scheme == Scheme::Rist).map(|_| self.buffer);
        let waited = rist_buffer.unwrap_or(0);
        // The last picture is whole only when the next begins, which it may never do.
        let after_time = duration.map(|duration| duration + SECOND + waited);
        let ending = Ending { after_silence: self.timeout.map(|timeout| timeout + waited), after_time };
        let addresses: Vec<String> = listens.iter().map(|listen| listen.address.to_string()).collect();
        let joined = Joined::open(name, listens, rist_buffer, ending, options)?;
        console.info(&format!("listening on {}", addresses.join(", ")));
        Ok(Some(joined))
    }

    pub fn ingest(&self, console: &Console, joined: Joined, options: Options, sink: &mut Sink) -> Result<()> {
        let (counts, mut elements, mut concealed) = (joined.counts(), 0u64, 0u64);
        let mut take = |element: Element| {
            (elements, concealed) = (elements + 1, concealed + element.concealed as u64);
            self.statistics.print_if_due(console, || {
                json!({
                    "elements": elements, "concealed": concealed,
                    "datagrams": counts.datagrams.load(Relaxed), "ignored": counts.ignored.load(Relaxed),
                    "overruns": counts.overruns.load(Relaxed), "recovered": counts.recovered.load(Relaxed),
                    "t99_ns": element.accumulated.t99,
                })
            });
            sink(element)
        };
        joined.ingest(options, &mut take, &mut |notes| console.report(notes))
    }
}
