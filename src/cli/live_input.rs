//! The flags of `gccg-ingest` and `gccg-inspect` for the network.

use super::Console;
use super::options::{MAX_DESCRIPTION_BYTES, Statistics, Strictness, read_text};
use crate::descriptions::{Media, json, sdp};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::io::input::{Content, Input};
use crate::io::link::{Address, parameters};
use crate::io::network::{Ending, LiveSource, Origin, Teller};
use crate::io::peek_into_pipe;
use crate::io::udp::Interface;
use crate::io::url::{Passphrase, Url, printable};
use crate::pipeline::from_network::Joined;
use crate::steps::ingest::{Options, Sink};
use crate::time::{Nanos, SECOND, parse_duration};
use crate::user_notes::{Note, Notes};
use serde_json::Value;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

const STANDARD_INPUT: &str = "/dev/fd/0";

// What both ends of a RIST or SRT link are told.
#[derive(clap::Args)]
pub struct LinkFlags {
    /// RIST's buffer or SRT's latency: how long a lost packet is waited for. The receiver adds it to Tmin and T99
    /// [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    buffer: Option<Nanos>,
    /// A file that holds the passphrase of an SRT or RIST link
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl LinkFlags {
    pub fn has_passphrase(&self) -> bool {
        self.passphrase_file.is_some()
    }

    fn passphrase(&self) -> Result<Option<Passphrase>> {
        self.passphrase_file.as_deref().map(Passphrase::read).transpose()
    }

    pub fn add_to(&self, url: &mut Url) -> Result<()> {
        if self.has_passphrase() && !url.is_wan_link() {
            return Err(unsupported!("{url} can't be encrypted; --passphrase-file is for rist:// and srt://"));
        }
        url.options.add_flags(self.buffer, self.passphrase()?)
    }
}

/// Prints a link's news as it comes.
pub fn teller_for(console: &Console) -> Teller {
    let console = console.clone();
    Teller::new(move |note| match note {
        Note::Info(text) => console.info(&text),
        Note::Warning(text) => console.warn(&text),
    })
}

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub struct LiveInput {
    /// The interface that joins multicast groups, by name or address; a second one is for second ST 2022-7 legs
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// End when nothing has come for this long [default: wait for ever]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Nanos>,
    #[command(flatten)]
    link: LinkFlags,
    #[command(flatten)]
    pub statistics: Statistics,
}

/// The counts in a line of `--stats`.
#[derive(serde::Serialize)]
struct InputCounts {
    elements: u64,
    concealed: u64,
    datagrams: u64,
    ignored: u64,
    overruns: u64,
    recovered: u64,
    t99_ns: Nanos,
}

/// Whether a pipe's text starts with `start`, or a file's whole text `fits`. It uses up nothing of the input.
fn is_description(path: &Path, start: &str, fits: impl Fn(&str) -> bool) -> bool {
    if let Some(bytes) = peek_into_pipe(path) {
        let text = crate::text::decode(&bytes);
        return text.trim_start_matches('\u{FEFF}').trim_start().starts_with(start);
    }
    let is_small = std::fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < MAX_DESCRIPTION_BYTES);
    is_small
        && Input::open(Some(path)).and_then(|mut input| input.content()).is_ok_and(|content| content == Content::Other)
        && read_text(path).is_ok_and(|file| fits(&file.text))
}

pub fn is_sdp(path: &Path) -> bool {
    is_description(path, "v=", sdp::is_sdp)
}

/// Where to take the elements, if `input` is the transport file of a `tcp` or `shm` sender.
pub fn link_in_transport_file(input: &Path) -> Result<Option<Address>> {
    const KEY: &str = "transportParameters";
    let path = if input == Path::new("-") { Path::new(STANDARD_INPUT) } else { input };
    // A transport stream that is cut in mid-packet may start with a brace too, but hardly with a line of it.
    if !is_description(path, "{\n", |text| text.contains(KEY)) {
        return Ok(None);
    }

    let file = read_text(path)?;
    let description = json::parse(&file.text).transpose().map_err(|error| error.at(&file.name))?.unwrap_or_default();
    match json::get(&description, KEY) {
        Value::Null => Err(invalid!("{}: this JSON has no {KEY}, so it is no sender's transport file", file.name)),
        given => parameters::read(given, false).map(Some).map_err(|error| error.at(&file.name)),
    }
}

impl LiveInput {
    /// For a capture of an encrypted link.
    pub fn passphrase(&self) -> Result<Option<Passphrase>> {
        self.link.passphrase()
    }

    /// Starts to listen or to call, if `input` is a URL or an SDP file.
    ///
    /// An SDP file's streams go to the front of `media`. Beside a URL, `others` are listened on too.
    pub fn open(
        &self,
        console: &Console,
        input: &Path,
        strictness: Strictness,
        media: &mut Vec<Media>,
        others: &[SocketAddr],
        duration: Option<Nanos>,
    ) -> Result<Option<LiveSource>> {
        let name = printable(input);
        let interfaces = Interface::find_all(&self.interface)?;

        let origin = match Url::parse(Some(input))? {
            Some(url) if url.is_tcp() => return Ok(None),
            Some(mut url) => {
                self.link.add_to(&mut url)?;
                Origin::of_url(url, others, &interfaces)
            }
            None if is_sdp(input) => {
                let mut notes = Notes::default();
                let description = strictness.read(&read_text(input)?.text, &name, &mut notes)?;
                media.splice(0..0, description.media);
                console.report(&mut notes);
                Origin::of_media(media, &interfaces).map_err(|error| error.at(&name))?
            }
            None => return Ok(None),
        };

        let ending = Ending { after_silence: self.timeout, after_time: duration };
        LiveSource::start(&name, origin, ending, teller_for(console)).map(Some)
    }

    /// As `open`, for an ingest.
    pub fn join(
        &self,
        console: &Console,
        input: &Path,
        strictness: Strictness,
        options: &mut Options,
        duration: Option<Nanos>,
    ) -> Result<Option<Joined>> {
        let standard_input = Path::new(STANDARD_INPUT);
        let input = if input == Path::new("-") && is_sdp(standard_input) { standard_input } else { input };

        // The last picture is whole only when the next begins, which it may never do.
        let duration = duration.map(|duration| duration + SECOND);
        let Some(source) = self.open(console, input, strictness, &mut options.media, &options.select, duration)? else {
            return Ok(None);
        };

        // Beside a URL, a selected address is one more to take, and not the only one.
        if Url::is_one(input) {
            options.select.clear();
        }
        Ok(Some(Joined::of(source.name.clone(), source, options)))
    }

    pub fn ingest(&self, console: &Console, joined: Joined, options: Options, sink: &mut Sink) -> Result<()> {
        let counts = joined.counts();
        let mut elements = 0;
        let mut concealed = 0;

        let mut take = |element: Element| {
            elements += 1;
            concealed += u64::from(element.concealed);
            self.statistics.print_if_due(console, || InputCounts {
                elements,
                concealed,
                datagrams: counts.datagrams.load(Relaxed),
                ignored: counts.ignored.load(Relaxed),
                overruns: counts.overruns.load(Relaxed),
                recovered: counts.recovered.load(Relaxed),
                t99_ns: element.accumulated.t99,
            });
            sink(element)
        };
        joined.ingest(options, &mut take, &mut |notes| console.report(notes))
    }
}
