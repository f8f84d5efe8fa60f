//! What a sender will put out, as far as that can be known before it runs: an idle sender has a Flow and an SDP too.
//!
//! The start of a file or of a pattern is put through all that the running sender does, but onto no network.

use super::coding::{Producer, coded};
use super::feed::{choose, make_pattern, read_stored};
use super::job::Described;
use super::send;
use crate::descriptions::Media;
use crate::element::{Element, Gmid};
use crate::error::{Result, unsupported};
use crate::essence::{Format, Parameters};
use crate::io::input::Input;
use crate::nmos::config::{FeedKind, PortConfig};
use crate::pipeline::live_clock::HANDOVER;
use crate::pipeline::playout::Packets;
use crate::steps::ports::Sink;
use crate::steps::stripes::Joiner;
use crate::time::SECOND;
use crate::user_notes::Notes;
use std::sync::Arc;

/// The most elements of a file that are read to learn its formats.
const PROBED_ELEMENTS: usize = 60;
/// An encoder shows its profile and level with its first picture.
const ENCODED_ELEMENTS: usize = 2;

/// By the configuration alone.
pub fn stand_in(config: &PortConfig) -> Described {
    let media = if config.is_transport_stream() {
        let bandwidth = config.ts_rate.map(|rate| rate.bits().div_ceil(1000));
        vec![Media { encoding: "MP2T", clock_rate: 90_000, bandwidth, ..Media::default() }]
    } else {
        let formats = config.declared_formats();
        formats.iter().filter_map(|format| Media::of_essence(format, &Parameters::default(), Gmid::LOCAL)).collect()
    };
    Described { media, rate: Some(config.declared_video().rate), gmid: None, latency: HANDOVER }
}

pub fn foresee(config: &PortConfig) -> Result<Described> {
    let is_worth_a_trial = match config.feed() {
        FeedKind::File(_) => true,
        FeedKind::Pattern => config.encode.is_some() || config.is_transport_stream(),
        // A pattern stands in for the feed.
        FeedKind::Command(_) | FeedKind::Url | FeedKind::Receivers => config.encode.is_some(),
    };
    if !is_worth_a_trial {
        return Ok(stand_in(config));
    }

    let mut trial = Trial::new(config);
    let mut joiner = Joiner::default();
    let start = coded(config.coding(), start_of_feed(config.clone().into()), |notes| drop(notes.take()));
    let outcome = start(&mut |element| joiner.push(element, &mut |grain| trial.study(grain)));

    match (trial.finish(), outcome) {
        (Some(described), _) => Ok(described),
        (None, Err(error)) if !trial.has_seen_enough => Err(error),
        (None, _) => {
            let feed = config.file.as_ref().map_or("its feed".into(), |path| path.display().to_string());
            Err(unsupported!("{feed}: it has nothing that this sender can carry"))
        }
    }
}

fn start_of_feed(config: Arc<PortConfig>) -> Producer {
    Box::new(move |sink| {
        let mut left = if config.encode.is_some() && !config.decode { ENCODED_ELEMENTS } else { PROBED_ELEMENTS };
        let limited: &mut Sink = &mut |element| {
            // A grain in stripes counts once.
            left -= usize::from(element.stripe.index + 1 == element.stripe.count);
            sink(choose(&config, element)?)?;
            if left == 0 { Err(unsupported!("enough")) } else { Ok(()) }
        };
        let outcome = match &config.file {
            Some(path) => read_stored(Input::open(Some(path))?, limited),
            None => make_pattern(&config, SECOND, limited),
        };
        if left == 0 { Ok(()) } else { outcome }
    })
}

/// A sender with no network.
struct Trial<'a> {
    config: &'a PortConfig,
    packets: Packets,
    last: Option<Element>,
    has_seen_enough: bool,
}

impl Trial<'_> {
    fn new(config: &PortConfig) -> Trial<'_> {
        Trial { config, packets: Packets::new(&send::plan(config, &[])), last: None, has_seen_enough: false }
    }

    /// Fails when there is no more to learn.
    fn study(&mut self, mut element: Element) -> Result<()> {
        element.advertise(HANDOVER);
        if self.config.is_rtp() {
            self.packets.push(&element, &mut |_, _, _| Ok(()), &mut Notes::default())?;
        }

        self.has_seen_enough = if self.config.is_transport_stream() {
            // It is described once it has chosen its rate.
            !self.packets.descriptions().is_empty()
        } else {
            // Compressed video may start before its first parameter set.
            let formats = || element.essences.iter().map(|essence| &essence.format);
            !formats().any(|format| matches!(format, Format::Coded(_))) || formats().all(|one| one.picture().is_some())
        };
        self.last = Some(element);
        if self.has_seen_enough { Err(unsupported!("enough")) } else { Ok(()) }
    }

    fn finish(&mut self) -> Option<Described> {
        let last = self.last.as_ref()?;
        let mut described = if self.config.is_rtp() {
            drop(self.packets.finish(&mut |_, _, _| Ok(()), &mut Notes::default()));
            Described::of_packets(last, self.packets.descriptions())
        } else {
            Described::of_multiplex(last)
        };
        // A running pattern is on the node's own timebase.
        if self.config.file.is_none() {
            described.gmid = None;
        }
        if described.media.is_empty() { None } else { Some(described) }
    }
}
