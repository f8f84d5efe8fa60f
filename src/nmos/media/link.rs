//! A port's `url`: an SRT, RIST, RTP or UDP link that a sender takes its feed from, or that a receiver gives its own to.
//!
//! IS-05 has no say in it. It is open while its port is active.

use super::job::{Helper, Reporter, go_on};
use super::wording::in_own_words;
use super::{arrivals, receive, send};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::io::network::{Ending, LiveSource, Origin, Sender, check_url};
use crate::io::udp::{Settings, USUAL_DSCP};
use crate::io::url::{Passphrase, Url};
use crate::nmos::config::PortConfig;
use crate::pipeline::from_network::Joined;
use crate::pipeline::playout::{self, Carrier, Plan, Target, Watcher};
use crate::steps::conceal::LatePolicy;
use crate::steps::ingest::Options;
use crate::steps::linearize::{Linearizer, Steering};
use crate::steps::ports::{Inputs, Sink};
use crate::user_notes::Notes;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

/// Looks the host up, and reads the passphrase.
fn open_url(text: &str, config: &PortConfig) -> Result<Url> {
    let parsed = Url::parse(Some(Path::new(text)))?.filter(|url| !url.is_tcp());
    let mut url = parsed.ok_or_else(|| invalid!("a url starts with srt://, rist://, rtp:// or udp://"))?;

    let passphrase = config.passphrase_file.as_deref().map(Passphrase::read).transpose()?;
    if passphrase.is_some() && !url.is_wan_link() {
        return Err(invalid!("passphrase_file is for srt:// and rist://"));
    }
    url.options.add_flags(config.buffer.map(|buffer| buffer.nanos()), passphrase)?;
    check_url(&url)?;
    Ok(url)
}

fn url_of(config: &PortConfig) -> Result<Url> {
    open_url(config.url.as_deref().unwrap_or_default(), config)
}

/// Whether a port's link could be opened. A host that DNS doesn't know just now is no reason for a node not to start.
pub fn check(config: &PortConfig) -> Result<()> {
    let Some(text) = &config.url else { return Ok(()) };
    let Err(error) = open_url(text, config) else { return Ok(()) };

    let host = url::Url::parse(text).ok().and_then(|url| url.host_str().map(String::from));
    let is_sound_but_for =
        |host: &String| open_url(&text.replacen(host, &Ipv4Addr::LOCALHOST.to_string(), 1), config).is_ok();
    match host {
        Some(name) if name.contains(char::is_alphabetic) && is_sound_but_for(&name) => Ok(()),
        _ => Err(invalid!("{}", in_own_words(&error.to_string()))),
    }
}

/// Gives the elements that come over a sender's link.
pub(super) fn take(config: &PortConfig, reporter: &Arc<Reporter>, sink: &mut Sink) -> Result<()> {
    let url = url_of(config)?;
    let name = url.to_string();
    // A link that repairs its losses has gaps on the wire that are none in the stream.
    let counted_legs = if url.is_wan_link() { 0 } else { 1 };

    let source = LiveSource::start(&name, Origin::of_url(url, &[], &[]), Ending::NEVER, reporter.teller())?;
    let mut options = Options::default();
    let joined = Joined::of(name, source, &mut options);
    arrivals::watch(joined.counts(), counted_legs, reporter);
    receive::ingest(joined, options, reporter, sink)
}

/// Counts what goes out over a receiver's link.
struct Counter<'a>(&'a Reporter);

impl Watcher for Counter<'_> {
    fn tell(&mut self, notes: &mut Notes) {
        self.0.tell(notes);
    }

    fn admit(&mut self, _: &Element) -> Result<()> {
        go_on()
    }

    fn sent(&mut self, _: &Element, carrier: &dyn Carrier) -> Result<()> {
        self.0.meter().output = carrier.totals().into();
        Ok(())
    }
}

/// Plays a receiver's elements out over its link.
pub(super) fn give(
    config: Arc<PortConfig>,
    elements: impl Iterator<Item = Element> + Send + 'static,
    steering: Arc<Steering>,
    reporter: Arc<Reporter>,
) -> Helper {
    Helper::start(move || {
        let url = url_of(&config)?;
        let mut inputs = send::inputs(&config, elements);
        let Some(first) = inputs.peek(0, None) else { return inputs.finish() };
        let mut plan = Plan { ts_rate: config.ts_rate.map(|rate| rate.bits()), ..Plan::default() };
        plan.aim_at(&url, None, first)?;

        let settings = Settings { ttl: config.ttl(), dscp: USUAL_DSCP, ..Settings::default() };
        let sender = Sender::over(Some(url), settings, reporter.teller())?;
        let linearizer = Linearizer::steered(steering, LatePolicy::Repeat);
        playout::play(inputs, linearizer, &plan, Target::Network(sender.into()), &mut Counter(&reporter))
    })
}
