//! A receiver's job: from the network to its file, command or link, and to the senders that it feeds.

use super::coding::{Producer, coded};
use super::guard::Guard;
use super::job::{Event, Reporter, go_on, ingest_into, wait_until_ready};
use super::outlet::Outlet;
use super::{Bus, arrivals};
use crate::descriptions::{Media, Stated};
use crate::element::Element;
use crate::error::Result;
use crate::io::clock;
use crate::io::link::{Address, LinkInput};
use crate::io::network::{self, Ending, LiveSource, Teller};
use crate::io::udp::Listen;
use crate::nmos::config::PortConfig;
use crate::pipeline::from_network::{Joined, stamper};
use crate::steps::ingest::Options;
use crate::steps::linearize::Steering;
use crate::steps::ports::Sink;
use crate::time::{Nanos, Rate, SECOND};
use std::sync::Arc;

/// A link is called only once elements come, and may then refuse. The last try's error outlasts the margin by this.
const LINK_TRIAL: Nanos = SECOND;

#[derive(Clone)]
pub enum Origin {
    Rtp {
        legs: Vec<Listen>,
        /// The rate that sound is cut to.
        grain: Option<Rate>,
    },
    Link(Address),
}

#[derive(Clone)]
pub struct Receiving {
    pub config: Arc<PortConfig>,
    pub origin: Origin,
    /// The essences of its transport file. With none, the format is worked out from the packets.
    pub declared: Vec<Media>,
    pub bus: Arc<Bus>,
    pub steering: Arc<Steering>,
}

pub(super) fn listen(legs: &[Listen]) -> Result<LiveSource> {
    LiveSource::start("RTP", network::Origin::sockets(legs.to_vec()), Ending::NEVER, Teller::default())
}

/// Gives the elements of a live input, each stamped with the time at which it is handed on.
///
/// A transport stream brings an element long before its LAT. Such a one keeps its `ready`, for the taker to wait for.
pub(super) fn ingest(joined: Joined, options: Options, reporter: &Reporter, sink: &mut Sink) -> Result<()> {
    let mut stamp = stamper(false);
    let stamped = &mut |mut element: Element| {
        let due = element.ready;
        stamp(&mut element);
        element.ready = element.ready.max(due);
        sink(element)
    };
    ingest_into(stamped, |take| joined.ingest(options, take, &mut |notes| reporter.tell(notes)))
}

impl Receiving {
    pub fn run(&self, reporter: &Arc<Reporter>) -> Result<()> {
        let mut outlet = Outlet::open(&self.config, &self.steering, reporter)?;
        let trial = if self.config.url.is_some() { self.config.margin() + LINK_TRIAL } else { 0 };
        let mut first_element = None;

        let taken = self.producer(reporter)(&mut |element| {
            let now = clock::now();
            if now - *first_element.get_or_insert(now) >= trial {
                reporter.meter().error = None;
            }
            reporter.meter().count_received(&element);
            self.bus.publish(&element);
            outlet.write(element)
        });
        outlet.finish(taken)
    }

    /// Gives the elements that are within the port's capabilities, decoded or encoded if it asks for that.
    fn producer(&self, reporter: &Arc<Reporter>) -> Producer {
        let receiving = self.clone();
        let own_reporter = reporter.clone();
        let source: Producer = Box::new(move |sink| {
            let mut guard = Guard::of_receiver(&receiving.config, &receiving.declared);
            receiving.take(&own_reporter, &mut |element| {
                guard.check(&element).map_err(|error| own_reporter.violation(error))?;
                sink(element)
            })
        });

        let reporter = reporter.clone();
        coded(self.config.coding(), source, move |notes| reporter.tell(notes))
    }

    fn take(&self, reporter: &Reporter, sink: &mut Sink) -> Result<()> {
        match &self.origin {
            Origin::Rtp { legs, grain } => self.take_rtp(legs, *grain, reporter, sink),
            Origin::Link(address) => {
                let mut link = LinkInput::open(address.clone())?;
                link.is_persistent = true;
                reporter.has_started();
                link.try_for_each(|element| go_on().and_then(|()| sink(element?)))
            }
        }
    }

    fn take_rtp(&self, legs: &[Listen], grain: Option<Rate>, reporter: &Reporter, sink: &mut Sink) -> Result<()> {
        let stated = Stated { rate: grain, ..Stated::default() };
        let mut options = Options { media: self.declared.clone(), stated, ..Options::default() };
        let source = listen(legs)?;
        let joined = Joined::of("RTP".into(), source, &mut options);

        arrivals::watch(joined.counts(), legs.len(), reporter);
        reporter.has_started();
        let outcome = ingest(joined, options, reporter, &mut |element| {
            wait_until_ready(&element);
            sink(element)
        });

        // Ingest names the place of a description that it finds fault with.
        if let Err(cause) = outcome.as_ref().map_err(ToString::to_string)
            && self.declared.iter().any(|media| cause.contains(&media.place))
        {
            (reporter.on_event)(Event::Misfit(cause));
        }
        outcome
    }
}
