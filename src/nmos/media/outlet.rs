//! Where a receiver's elements go, beside the senders that it feeds: its file, its command or its link.

use super::job::{Helper, Reporter};
use super::process::Process;
use super::recording::{self, Past};
use super::{Bus, link};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::nmos::config::PortConfig;
use crate::steps::linearize::Steering;
use crate::stream::Writer;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

pub enum Outlet {
    None,
    Stream(Box<StreamOutlet>),
    /// The link plays out on a thread of its own.
    Link {
        bus: Bus,
        playout: Helper,
    },
}

/// An element stream, in a file or to a command.
pub struct StreamOutlet {
    writer: Writer<File>,
    process: Option<Process>,
    follows_a_gap: bool,
    is_empty: bool,
}

impl Outlet {
    pub fn open(config: &Arc<PortConfig>, steering: &Arc<Steering>, reporter: &Arc<Reporter>) -> Result<Outlet> {
        if let Some(words) = &config.command {
            let (process, pipe) = Process::reading(words, &config.folder)?;
            let writer = Writer::new(pipe, "its command");
            let outlet = StreamOutlet { writer, process: Some(process), follows_a_gap: false, is_empty: true };
            return Ok(Outlet::Stream(outlet.into()));
        }
        if let Some(path) = &config.file {
            return Outlet::record(path, reporter);
        }
        if config.url.is_some() {
            let bus = Bus::default();
            let playout = link::give(config.clone(), bus.subscribe(), steering.clone(), reporter.clone());
            return Ok(Outlet::Link { bus, playout });
        }
        Ok(Outlet::None)
    }

    fn record(path: &Path, reporter: &Reporter) -> Result<Outlet> {
        let name = path.display().to_string();
        let (file, past) = recording::open(path)?;
        if let Past::Unfinished { bytes_cut_off } = past {
            let removed = match bytes_cut_off {
                0 => String::new(),
                bytes => format!(", without the {bytes} bytes of its last, incomplete element"),
            };
            reporter
                .log
                .warn(format!("{}: {name} was not finished; it goes on after a flagged gap{removed}", reporter.name));
        }

        let writer = Writer::new(file, name);
        let outlet = StreamOutlet { writer, process: None, follows_a_gap: past != Past::Whole, is_empty: true };
        Ok(Outlet::Stream(outlet.into()))
    }

    pub fn write(&mut self, mut element: Element) -> Result<()> {
        match self {
            Outlet::None => Ok(()),
            Outlet::Stream(stream) => {
                element.discontinuity |= std::mem::take(&mut stream.follows_a_gap);
                stream.is_empty = false;
                stream.writer.write(&element)
            }
            Outlet::Link { bus, playout } => {
                bus.publish(&element);
                match playout.outcome() {
                    Some(outcome) => outcome.and(Err(invalid!("its link has ended"))),
                    None => Ok(()),
                }
            }
        }
    }

    /// `taken` is how receiving ended. A command's failure explains a broken pipe, so it comes before that.
    pub fn finish(self, taken: Result<()>) -> Result<()> {
        match self {
            Outlet::None => taken,
            Outlet::Stream(stream) => {
                let StreamOutlet { writer, process, is_empty, .. } = *stream;
                let finished = if is_empty {
                    drop(writer);
                    Ok(())
                } else {
                    writer.finish().map(drop)
                };
                process.map_or(Ok(()), Process::finish).and(taken).and(finished)
            }
            Outlet::Link { bus, playout } => {
                drop(bus);
                taken.and(playout.finish())
            }
        }
    }
}
