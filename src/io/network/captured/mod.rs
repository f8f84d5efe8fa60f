//! SRT and RIST Main Profile in a capture: a [`Source`] that gives what their receiver would have got, and their figures.
//!
//! What comes out of a link is decrypted, in order, and has its retransmissions merged in. All other datagrams pass
//! untouched.

mod figures;
mod reorder;
mod rist;
mod srt;
mod srt_keys;
mod srt_packet;

pub use figures::{Encryption, LinkFigures, Protocol};

use crate::datagram::{Datagram, Source, Visitor};
use crate::error::{Error, Result, unsupported};
use crate::io::url::Passphrase;
use crate::time::Nanos;
use crate::user_notes::Notes;
use reorder::Released;
use std::net::SocketAddr;
use std::ops::ControlFlow;

/// Further links pass as unknown datagrams.
const MOST_LINKS: usize = 256;

/// The protocol's own state of a link.
#[derive(Clone)]
enum Reader {
    Srt(Box<srt::SrtReader>),
    Rist(Box<rist::RistReader>),
}

/// All the datagrams between two ports.
#[derive(Clone)]
struct Link {
    /// One for each direction. The first is that of the first datagram.
    figures: [LinkFigures; 2],
    reader: Reader,
}

impl Link {
    fn new(first: &Datagram, protocol: Protocol, passphrase: Option<&Passphrase>) -> Link {
        let figures = |source, destination| LinkFigures::new(protocol, source, destination);
        let reader = match protocol {
            Protocol::Srt => Reader::Srt(srt::SrtReader::new(passphrase.cloned()).into()),
            Protocol::RistMain => Reader::Rist(rist::RistReader::new(passphrase).into()),
        };
        Link { figures: [figures(first.source, first.destination), figures(first.destination, first.source)], reader }
    }

    #[inline]
    fn direction_of(&self, source: SocketAddr, destination: SocketAddr) -> Option<usize> {
        self.figures.iter().position(|figures| figures.source == source && figures.destination == destination)
    }

    fn push(&mut self, direction: usize, datagram: &Datagram, released: &mut Released) {
        self.figures[direction].count(datagram);
        match &mut self.reader {
            Reader::Srt(reader) => reader.push(direction, datagram, &mut self.figures, released),
            Reader::Rist(reader) => reader.push(direction, datagram, &mut self.figures, released),
        }
    }

    fn release(&mut self, now: Nanos, released: &mut Released) {
        match &mut self.reader {
            Reader::Srt(reader) => reader.release(now, &mut self.figures, released),
            Reader::Rist(reader) => reader.release(now, &mut self.figures, released),
        }
    }

    /// The directions in which media goes. Where none is known to, the one with the most bytes.
    fn reported(&self) -> Vec<LinkFigures> {
        let with_media: Vec<LinkFigures> = self.figures.iter().filter(|figures| figures.has_media).cloned().collect();
        if with_media.is_empty() {
            return self.figures.iter().rev().max_by_key(|figures| figures.bytes).into_iter().cloned().collect();
        }
        with_media
    }
}

/// Everything that depends on how far the capture has been read, so that a look ahead can work on a copy.
#[derive(Clone)]
struct Unwrapper {
    passphrase: Option<Passphrase>,
    links: Vec<Link>,
    released: Released,
    /// The visitor broke at what a datagram released, so the source gives that datagram again.
    has_taken_next: bool,
}

impl Unwrapper {
    /// Tells whether the datagram is a link's.
    #[inline(never)]
    fn take(&mut self, datagram: &Datagram) -> bool {
        let known = self
            .links
            .iter_mut()
            .find_map(|link| Some((link.direction_of(datagram.source, datagram.destination)?, link)));
        if let Some((direction, link)) = known {
            link.push(direction, datagram, &mut self.released);
            return true;
        }

        if self.links.len() >= MOST_LINKS {
            return false;
        }
        let Some(protocol) = protocol_of(datagram) else { return false };
        let mut link = Link::new(datagram, protocol, self.passphrase.as_ref());
        link.push(0, datagram, &mut self.released);
        self.links.push(link);
        true
    }

    fn visit_released(&mut self, visit: &mut Visitor) -> ControlFlow<()> {
        while let Some(kept) = self.released.front() {
            visit(&kept.datagram())?;
            self.released.pop_front();
        }
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn pass(&mut self, datagram: &Datagram, visit: &mut Visitor) -> ControlFlow<()> {
        if std::mem::take(&mut self.has_taken_next) {
            return ControlFlow::Continue(());
        }
        // RTP of the usual payload types is the common case, and is neither protocol.
        let is_plain_rtp = matches!(datagram.payload, [0x80..=0xBF, 0x20..=0xFE, ..]);
        if is_plain_rtp || !self.take(datagram) {
            return visit(datagram);
        }
        let flow = self.visit_released(visit);
        self.has_taken_next = flow.is_break();
        flow
    }

    /// At the end of the capture, nothing that is missing can still come.
    fn finish(&mut self, visit: &mut Visitor) -> ControlFlow<()> {
        for link in &mut self.links {
            link.release(Nanos::MAX, &mut self.released);
        }
        self.visit_released(visit)
    }
}

fn protocol_of(datagram: &Datagram) -> Option<Protocol> {
    if rist::starts_a_link(datagram) {
        Some(Protocol::RistMain)
    } else if srt_packet::starts_a_link(datagram.payload, datagram.missing) {
        Some(Protocol::Srt)
    } else {
        None
    }
}

pub struct Unwrapped<'a, S: Source + ?Sized> {
    inner: &'a mut S,
    unwrapper: Unwrapper,
    /// How the inner source ended. It is told after what the links still held.
    end: Option<Result<()>>,
}

impl<'a, S: Source + ?Sized> Unwrapped<'a, S> {
    pub fn new(inner: &'a mut S, passphrase: Option<Passphrase>) -> Self {
        let unwrapper = Unwrapper { passphrase, links: Vec::new(), released: Released::new(), has_taken_next: false };
        Unwrapped { inner, unwrapper, end: None }
    }

    pub fn inner(&self) -> &S {
        self.inner
    }

    /// The links that have been read so far.
    pub fn links(&self) -> Vec<LinkFigures> {
        self.unwrapper.links.iter().flat_map(Link::reported).collect()
    }

    pub fn report(&self, notes: &mut Notes) {
        for link in self.links() {
            link.report(notes);
        }
    }

    /// Why a link gave nothing, if one did.
    pub fn refusal(&self) -> Option<Error> {
        self.links().iter().find_map(LinkFigures::obstacle).map(|obstacle| unsupported!("{obstacle}"))
    }
}

impl<S: Source + ?Sized> Source for Unwrapped<'_, S> {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        if self.unwrapper.visit_released(visit).is_break() {
            return Ok(true);
        }
        if self.end.is_none() {
            match self.inner.read(&mut |datagram| self.unwrapper.pass(datagram, visit)) {
                Ok(true) => return Ok(true),
                end => self.end = Some(end.map(drop)),
            }
        }
        if self.unwrapper.finish(visit).is_break() {
            return Ok(true);
        }
        self.end.take().unwrap_or(Ok(())).map(|()| false)
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        let mut copy = self.unwrapper.clone();
        let mut flow = copy.visit_released(visit);
        if flow.is_continue() && self.end.is_none() {
            self.inner.look_ahead(&mut |datagram| {
                flow = copy.pass(datagram, visit);
                flow
            })?;
        }
        if flow.is_continue() {
            let _ = copy.finish(visit);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    struct Capture {
        payloads: Vec<Vec<u8>>,
        next: usize,
    }

    impl Capture {
        /// The index at which the visitor broke.
        fn visit(&self, visit: &mut Visitor) -> Option<usize> {
            let source = ([192, 0, 2, 1], 4000).into();
            let destination = ([192, 0, 2, 2], 9000).into();
            (self.next..self.payloads.len()).find(|&index| {
                let time = index as Nanos * MILLISECOND;
                visit(&Datagram::whole(index as u64 + 1, time, source, destination, &self.payloads[index])).is_break()
            })
        }
    }

    impl Source for Capture {
        fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
            self.next = self.visit(visit).unwrap_or(self.payloads.len());
            Ok(self.next < self.payloads.len())
        }

        fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
            self.visit(visit);
            Ok(())
        }
    }

    /// An SRT data packet whose transport packet is filled with its own sequence number.
    fn srt_data(sequence: u8, is_again: bool) -> Vec<u8> {
        let flags = if is_again { 0xC4 } else { 0xC0 };
        let mut packet = vec![0, 0, 0, sequence, flags, 0, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 9, 0x47];
        packet.resize(16 + 188, sequence);
        packet
    }

    #[test]
    fn breaking_and_looking_ahead_lose_and_repeat_nothing() {
        let sent = [(1, false), (3, false), (4, false), (2, true), (2, true), (6, false)];
        let mut capture = Capture { payloads: sent.map(|(sequence, again)| srt_data(sequence, again)).into(), next: 0 };
        let mut unwrapped = Unwrapped::new(&mut capture, None);

        let mut read = Vec::new();
        loop {
            let mut ahead = read.clone();
            let mut note = |datagram: &Datagram| {
                ahead.push(datagram.payload[1]);
                ControlFlow::Continue(())
            };
            unwrapped.look_ahead(&mut note).unwrap();
            assert_eq!(ahead, [1, 2, 3, 4, 6]);

            let before = read.len();
            let mut take_one = |datagram: &Datagram| {
                if read.len() > before {
                    return ControlFlow::Break(());
                }
                read.push(datagram.payload[1]);
                ControlFlow::Continue(())
            };
            if !unwrapped.read(&mut take_one).unwrap() {
                break;
            }
        }
        assert_eq!(read, [1, 2, 3, 4, 6]);
        let link = &unwrapped.links()[0];
        assert_eq!([link.packets, link.lost, link.retransmitted, link.unrecovered], [6, 2, 2, 1]);
    }
}
