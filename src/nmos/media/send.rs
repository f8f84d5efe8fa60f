//! A sender's job: from its feed to the network.

use super::feed::{Feed, declared_formats, read_stored};
use super::guard::Guard;
use super::{Described, Event, Reporter, go_on};
use crate::descriptions::Media;
use crate::element::{Element, Gmid};
use crate::error::{Result, unsupported};
use crate::essence::Parameters;
use crate::io::input::Input;
use crate::io::link::{Address, LinkOutput};
use crate::io::udp::{Settings, send::UdpSender};
use crate::io::{clock, lock, stop};
use crate::nmos::config::{PortConfig, Transport};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::live_clock::{HANDOVER, Playout, departure, hand_over};
use crate::pipeline::to_network::{Form, OnAir};
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::Linearizer;
use crate::steps::send::{self, RtpTime, Sender};
use crate::steps::send_coded::ParameterSets;
use crate::steps::stripes::Joiner;
use crate::time::MILLISECOND;
use crate::user_notes::Notes;
use std::net::SocketAddr;
use std::sync::mpsc::sync_channel;

/// Elements of a file that are read to learn its formats.
const PROBED_ELEMENTS: usize = 60;

fn packetizer(config: &PortConfig, destinations: &[SocketAddr]) -> Sender {
    // Stored content has old timestamps, which receivers refuse.
    let is_stored = config.file.is_some() || config.command.is_some();
    Sender::new(send::Options {
        destinations: destinations.iter().copied().take(1).collect(),
        second_destinations: destinations.iter().copied().skip(1).collect(),
        two_legs: destinations.len() > 1,

        rtp_time: if is_stored { RtpTime::Drain } else { RtpTime::Cot },

        parameter_sets: config.parameter_sets.unwrap_or(ParameterSets::Both),
        ..Default::default()
    })
}

fn of_multiplex(element: &Element) -> Described {
    let media = element
        .essences
        .iter()
        .filter_map(|essence| Media::of_essence(&essence.format, &essence.parameters, element.gmid));
    Described {
        media: media.collect(),
        rate: Some(element.rate),
        gmid: Some(element.gmid),
        latency: element.accumulated,
    }
}

fn of_packets(element: &Element, descriptions: Vec<(String, crate::descriptions::Description)>) -> Described {
    let mut media: Vec<Media> = descriptions.into_iter().flat_map(|(_, description)| description.media).collect();
    media.iter_mut().for_each(|media| media.legs.clear());
    Described { media, rate: Some(element.rate), ..Described::default() }
}

/// What a sender will put out, as far as that can be known before it runs.
pub fn foresee(config: &PortConfig) -> Result<Described> {
    let Some(path) = &config.file else {
        let media = declared_formats(config)
            .into_iter()
            .filter_map(|format| Media::of_essence(&format, &Parameters::default(), Gmid::LOCAL));
        return Ok(Described {
            media: media.collect(),
            rate: Some(config.declared().0.rate),
            gmid: None,
            latency: HANDOVER,
        });
    };
    let (mut found, mut left, mut sender, mut joiner) =
        (None, PROBED_ELEMENTS, packetizer(config, &[]), Joiner::default());
    let mut study = |mut element: Element| {
        Feed::choose(config, &mut element)?;
        element.advertise(HANDOVER);
        found = Some(match config.transport {
            Transport::Rtp => {
                sender.push(&element, &mut |_, _, _| Ok(()), &mut Notes::default())?;
                of_packets(&element, sender.descriptions())
            }
            _ => of_multiplex(&element),
        });
        let is_coded =
            element.essences.iter().any(|essence| matches!(essence.format, crate::essence::Format::Coded(_)));
        left = if is_coded && element.essences.iter().any(|essence| essence.format.picture().is_none()) {
            left - 1
        } else {
            0
        };
        if left == 0 { Err(unsupported!("enough")) } else { Ok(()) }
    };
    let outcome = read_stored(Input::open(Some(path))?, &mut |element| joiner.push(element, &mut study));
    let usable = found.filter(|found| !found.media.is_empty());
    usable.ok_or_else(|| {
        outcome
            .err()
            .filter(|_| left > 0)
            .unwrap_or(unsupported!("{}: it has nothing that this sender can carry", path.display()))
    })
}

fn describe(reporter: &Reporter, last: &mut Described, now: Described) {
    if *last != now && !now.media.is_empty() {
        *last = now.clone();
        (reporter.on_event)(Event::Described(now));
    }
    reporter.has_started();
}

pub fn to_link(feed: &Feed, address: &Address, reporter: &Reporter) -> Result<()> {
    let (link, mut guard) = (LinkOutput::open(address.clone())?, Guard::new(&feed.config, None));
    let (mut described, mut playout) = (Described::default(), Playout::default());
    if feed.config.command.is_none() {
        reporter.has_started();
    }
    feed.play(&mut |mut element| {
        guard.check(&element).map_err(|error| reporter.violation(error))?;
        playout.make_live(&mut element);
        let ready = departure(&element);
        while clock::now() < ready {
            go_on()?;
            std::thread::sleep(clock::until(ready).min(stop::PATIENCE));
        }
        hand_over(&mut element);
        describe(reporter, &mut described, of_multiplex(&element));
        reporter.count(&element);
        link.write(&element)
    })
}

pub fn to_rtp(feed: &Feed, destinations: &[SocketAddr], settings: &Settings, reporter: &Reporter) -> Result<()> {
    let (config, (queue, queued), own) = (&feed.config, sync_channel(0), feed.clone());
    if config.command.is_none() {
        reporter.has_started();
    }
    stop::spawn(move || {
        let mut playout = Playout::default();
        let played = own.play(&mut |mut element| {
            playout.make_live(&mut element);
            queue.send(Ok(element)).map_err(|_| unsupported!("the sender has ended"))
        });
        played.err().map(|error| queue.send(Err(error)).is_ok())
    });
    let flow = FlowInput::new(config.name.clone(), queued.into_iter());
    let margin = config.margin.map_or(20 * MILLISECOND, |margin| margin.0.0);
    let mut inputs = FlowInputs::of(vec![(config.name.clone(), || Ok(flow))], margin);
    let mut on_air = OnAir::new(Form::St2110(packetizer(config, destinations)), UdpSender::new(settings.clone())?);
    let (mut guard, mut joiner, mut notes, mut described) =
        (Guard::new(config, None), Joiner::default(), Notes::default(), Described::default());
    let mut send = |element: Element| {
        go_on()?;
        guard.check(&element).map_err(|error| reporter.violation(error))?;
        on_air.push(element.clone(), &mut notes)?;
        reporter.tell(&mut notes);
        describe(reporter, &mut described, of_packets(&element, on_air.descriptions()));
        reporter.count(&element);
        let mut meter = lock(&reporter.meter);
        (meter.datagrams, meter.dropped) = (on_air.socket.sent, on_air.socket.failed);
        Ok(())
    };
    Linearizer::new(margin, LatePolicy::Repeat).run(&mut inputs, &mut |element| joiner.push(element, &mut send))?;
    inputs.finish()
}
