//! A receiver's job: from the network to its file or command, and to the senders that it feeds.

use super::guard::Guard;
use super::process::Process;
use super::{Bus, Reporter, go_on};
use crate::descriptions::{Media, Stated};
use crate::error::{Error, Result};
use crate::io::link::{Address, LinkInput};
use crate::io::lock;
use crate::io::udp::receive::{Ending, Listen};
use crate::nmos::config::PortConfig;
use crate::pipeline::from_network::{Joined, stamper};
use crate::steps::ingest::Options;
use crate::steps::ports::Sink;
use crate::stream::Writer;
use crate::time::Rate;
use std::fs::File;
use std::ops::ControlFlow;
use std::sync::Arc;

pub enum Origin {
    /// The legs, and the grain rate that sound is cut to.
    Rtp(Vec<Listen>, Option<Rate>),
    Link(Address),
}

pub struct Receiving {
    pub config: Arc<PortConfig>,
    pub origin: Origin,
    pub declared: Vec<Media>,
    pub bus: Arc<Bus>,
}

impl Receiving {
    fn take_rtp(&self, listens: &[Listen], rate: Option<Rate>, reporter: &Reporter, sink: &mut Sink) -> Result<()> {
        let mut options = Options {
            media: self.declared.clone(),
            stated: Stated { rate, ..Stated::default() },
            ..Options::default()
        };
        let joined = Joined::open("RTP".into(), listens.to_vec(), None, Ending::NEVER, &mut options)?;
        lock(&reporter.meter).received = Some(joined.counts());
        reporter.has_started();
        let (mut stamp, mut taken) = (stamper(false), Ok(()));
        let mut take = |mut element| {
            stamp(&mut element);
            taken = sink(element);
            if taken.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let outcome = joined.ingest(options, &mut take, &mut |notes| reporter.tell(notes));
        taken.and(outcome)
    }

    fn take(&self, reporter: &Reporter, sink: &mut Sink) -> Result<()> {
        match &self.origin {
            Origin::Rtp(listens, rate) => self.take_rtp(listens, *rate, reporter, sink),
            Origin::Link(address) => {
                let mut link = LinkInput::open(address.clone())?;
                link.is_persistent = true;
                reporter.has_started();
                link.try_for_each(|element| go_on().and_then(|()| sink(element?)))
            }
        }
    }

    pub fn run(&self, reporter: &Reporter) -> Result<()> {
        let (process, output) = match &*self.config {
            PortConfig { command: Some(words), folder, .. } => Process::start(words, folder, true)
                .map(|(process, pipe)| (Some(process), Some((pipe, "its command".into()))))?,
            // Streams that are joined end to end are a stream, so no activation loses an earlier one's recording.
            PortConfig { file: Some(path), .. } => {
                let (file, name) = (File::options().append(true).create(true).open(path), path.display().to_string());
                (None, Some((file.map_err(|cause| Error::io(&name, cause))?, name)))
            }
            _ => (None, None),
        };
        let (mut writer, mut is_empty) = (output.map(|(file, name)| Writer::new(file, name)), true);
        let mut guard = Guard::new(&self.config, Some(&self.declared));
        let taken = self.take(reporter, &mut |element| {
            guard.check(&element).map_err(|error| reporter.violation(error))?;
            reporter.count(&element);
            self.bus.publish(&element);
            is_empty = false;
            writer.as_mut().map_or(Ok(()), |writer| writer.write(&element))
        });
        let finished = writer.filter(|_| !is_empty).map_or(Ok(()), |writer| writer.finish().map(drop));
        process.map_or(Ok(()), Process::finish).and(taken).and(finished)
    }
}
