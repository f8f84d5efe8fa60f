//! Packet captures: pcap and pcapng in, pcap out.

mod container;
mod fragments;
mod link;
mod writer;

pub use writer::CaptureWriter;

use super::input::Input;
use crate::datagram::{Datagram, Source, Visitor};
use crate::error::{Error, Result, invalid};
use container::{Container, Frame, Step};
use fragments::Fragments;
use std::net::SocketAddr;
use std::ops::ControlFlow;

/// What a reader has passed so far.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub packets: u64,
    /// The first link type that can't be read.
    pub unknown_link: Option<u32>,
}

#[derive(Clone)]
struct Position {
    container: Container,
    fragments: Fragments,
    totals: Totals,
}

pub struct CaptureReader {
    pub input: Input,
    position: Position,
}

impl CaptureReader {
    pub fn new(mut input: Input) -> Result<CaptureReader> {
        let container = Container::open(&mut input).map_err(|error| error.at(&input.name))?;
        Ok(CaptureReader {
            input,
            position: Position { container, fragments: Fragments::default(), totals: Totals::default() },
        })
    }

    pub fn totals(&self) -> &Totals {
        &self.position.totals
    }

    fn at_packet(&self, error: Error) -> Error {
        error.at(format!("{}: packet {} (byte {})", self.input.name, self.totals().packets + 1, self.input.offset()))
    }

    /// Visits every frame with its packet number, and the destination of the datagram that it holds or completes.
    pub fn read_frames(&mut self, visit: &mut impl FnMut(u64, &Frame, Option<SocketAddr>) -> Result<()>) -> Result<()> {
        let destination = std::cell::Cell::new(None);
        let mut note = |datagram: &Datagram| {
            destination.set(Some(datagram.destination));
            ControlFlow::Continue(())
        };
        let more = self.visit_records(&mut note, |number, frame| visit(number, frame, destination.take()))?;
        self.check_stop(more).map(drop)
    }

    fn check_stop(&mut self, more: Option<bool>) -> Result<bool> {
        if more != Some(true) {
            self.input.check_end()?;
        }
        more.ok_or_else(|| self.at_packet(invalid!("the capture is cut inside this packet")))
    }

    /// Like [`Source::read`], but `Ok(None)` where the data stops inside a record.
    fn visit_records(
        &mut self,
        visit: &mut Visitor,
        mut after: impl FnMut(u64, &Frame) -> Result<()>,
    ) -> Result<Option<bool>> {
        let mut wanted = 1;
        loop {
            let Position { container, fragments, totals } = &mut self.position;
            let bytes = self.input.peek(wanted);
            if bytes.len() < wanted {
                return Ok(bytes.is_empty().then_some(false));
            }
            let (length, frame) = match container.step(bytes) {
                Ok(Step::Record { length, frame }) => (length, frame),
                Ok(Step::Needs(length)) => {
                    wanted = length;
                    continue;
                }
                Err(error) => return Err(self.at_packet(error)),
            };
            if let Some(frame) = frame {
                match link::visit_frame(&frame, totals.packets + 1, fragments, visit) {
                    Ok(Some(flow)) if flow.is_break() => return Ok(Some(true)),
                    Ok(_) => {}
                    Err(link::UnknownLink) => totals.unknown_link = totals.unknown_link.or(Some(frame.link_type)),
                }
                totals.packets += 1;
                after(totals.packets, &frame)?;
            }
            self.input.advance(length);
            wanted = 1;
        }
    }
}

impl Source for CaptureReader {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        let more = self.visit_records(visit, |_, _| Ok(()))?;
        self.check_stop(more)
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let (mark, position) = (self.input.mark(), self.position.clone());
        // Damage ahead is reported when reading gets there.
        let _ = self.visit_records(visit, |_, _| Ok(()));
        self.position = position;
        self.input.rewind(mark)
    }
}
