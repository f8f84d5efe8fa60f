//! A sender's job: from its feed to the network.

use super::feed::Feed;
use super::guard::Guard;
use super::job::{Described, Event, Helper, Reporter, go_on, wait_until_ready};
use super::meter::Output;
use crate::descriptions::Media;
use crate::element::Element;
use crate::error::Result;
use crate::io::link::{Address, LinkOutput};
use crate::io::network::{Sender, Totals};
use crate::io::udp::Settings;
use crate::nmos::config::{FeedKind, PortConfig};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::live_clock::hand_over;
use crate::pipeline::playout::{self, Carrier, Descriptions, Form, Plan, Target, Watcher};
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::{Linearizer, Steering};
use crate::steps::send::{self, ParameterSets, RtpTime};
use crate::user_notes::Notes;
use std::net::SocketAddr;
use std::sync::Arc;

/// Where an RTP sender's packets go on each leg, and how they leave.
#[derive(Clone)]
pub struct Paths {
    pub destinations: Vec<SocketAddr>,
    pub settings: Settings,
}

impl From<Totals> for Output {
    fn from(totals: Totals) -> Output {
        Output {
            datagrams: totals.datagrams,
            dropped: totals.failed,
            dropped_by_leg: totals.failed_by_leg,
            retransmitted: totals.resent,
            is_unanswered: totals.is_unanswered,
            ..Output::default()
        }
    }
}

impl Described {
    /// Of a GCCG transport.
    pub(super) fn of_multiplex(element: &Element) -> Described {
        let essences = element.essences.iter();
        let media = essences.filter_map(|one| Media::of_essence(&one.format, &one.parameters, element.gmid));
        Described {
            media: media.collect(),
            rate: Some(element.rate),
            gmid: Some(element.gmid),
            latency: element.accumulated,
        }
    }

    /// Of RTP. The node puts in the addresses.
    pub(super) fn of_packets(element: &Element, descriptions: Descriptions) -> Described {
        let mut media: Vec<Media> = descriptions.into_iter().flat_map(|file| file.description.media).collect();
        media.iter_mut().for_each(|media| media.legs.clear());
        Described { media, rate: Some(element.rate), ..Described::default() }
    }
}

pub(super) fn plan(config: &PortConfig, destinations: &[SocketAddr]) -> Plan {
    // Receivers refuse timestamps that are far from now, as those of stored content and of a distant encoder are.
    let rtp_time = match config.feed() {
        FeedKind::File(_) | FeedKind::Command(_) | FeedKind::Url => RtpTime::Drain,
        FeedKind::Pattern | FeedKind::Receivers => RtpTime::Cot,
    };
    Plan {
        form: if config.is_transport_stream() { Form::TsInRtp } else { Form::St2110 },
        rtp: send::Options {
            destinations: destinations.iter().copied().take(1).collect(),
            second_destinations: destinations.iter().copied().skip(1).collect(),
            two_legs: destinations.len() > 1,
            rtp_time,
            parameter_sets: config.parameter_sets.unwrap_or(ParameterSets::Both),
            ..Default::default()
        },
        ts_rate: config.ts_rate.map(|rate| rate.bits()),
        wide: config.is_wide(),
        ..Plan::default()
    }
}

pub(super) fn inputs(config: &PortConfig, elements: impl Iterator<Item = Element> + Send + 'static) -> FlowInputs {
    let flow = FlowInput::new(config.name.clone(), elements.map(Ok));
    FlowInputs::of(vec![(config.name.clone(), || Ok(flow))], config.margin())
}

/// Checks what a sender is about to send, and tells the node of it.
struct Overseer<'a> {
    guard: Guard<'a>,
    reporter: &'a Reporter,
    described: Described,
}

impl<'a> Overseer<'a> {
    fn new(config: &'a PortConfig, reporter: &'a Reporter) -> Overseer<'a> {
        // The answer to an activation waits a little for a command, so that the SDP fetched next is the true one.
        if config.command.is_none() {
            reporter.has_started();
        }
        Overseer { guard: Guard::of_sender(config), reporter, described: Described::default() }
    }

    fn record(&mut self, element: &Element, described: Described, output: Output) {
        if described != self.described && !described.media.is_empty() {
            self.described = described.clone();
            (self.reporter.on_event)(Event::Described(described));
        }
        self.reporter.has_started();

        let mut meter = self.reporter.meter();
        meter.count(element);
        meter.error = None;
        meter.output = output;
        if !element.concealed {
            meter.link_warning = None;
        }
    }
}

impl Watcher for Overseer<'_> {
    fn tell(&mut self, notes: &mut Notes) {
        self.reporter.tell(notes);
    }

    fn admit(&mut self, element: &Element) -> Result<()> {
        go_on()?;
        self.guard.check(element).map_err(|error| self.reporter.violation(error))
    }

    fn sent(&mut self, element: &Element, carrier: &dyn Carrier) -> Result<()> {
        let output = Output { frames_not_wide: carrier.frames_not_wide(), ..carrier.totals().into() };
        self.record(element, Described::of_packets(element, carrier.descriptions()), output);
        Ok(())
    }
}

pub fn to_rtp(feed: &Feed, paths: &Paths, steering: &Arc<Steering>, reporter: &Arc<Reporter>) -> Result<()> {
    let config = &feed.config;
    let sender = Sender::over(None, paths.settings.clone(), reporter.teller())?;
    let mut overseer = Overseer::new(config, reporter);

    let (feeding, elements) = Helper::producing(feed.producer(reporter));
    let linearizer = Linearizer::steered(steering.clone(), LatePolicy::Repeat);
    let plan = plan(config, &paths.destinations);
    let played =
        playout::play(inputs(config, elements), linearizer, &plan, Target::Network(sender.into()), &mut overseer);

    // A feed that has failed leaves the playout with nothing, which is not the cause to give.
    let failure = feeding.outcome().unwrap_or(Ok(()));
    failure.and(played).and(feeding.finish())
}

pub fn to_link(feed: &Feed, address: &Address, reporter: &Arc<Reporter>) -> Result<()> {
    let link = LinkOutput::open(address.clone())?;
    let mut overseer = Overseer::new(&feed.config, reporter);

    feed.producer(reporter)(&mut |mut element| {
        overseer.admit(&element)?;
        wait_until_ready(&element);
        go_on()?;
        hand_over(&mut element);

        let output = Output { receivers: Some(link.fanout().receivers()), ..Output::default() };
        overseer.record(&element, Described::of_multiplex(&element), output);
        link.write(&element)
    })
}
