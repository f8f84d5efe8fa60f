//! Playout on the clock and on the network.

use super::{Carrier, Descriptions, Form, Packets, Plan};
use crate::datagram::Route;
use crate::descriptions::Description;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::Format;
use crate::io::network::{Sender, Totals, random};
use crate::io::url::Url;
use crate::io::{clock, stop};
use crate::pipeline::live_clock::Playout;
use crate::rtp::pacing::{WIDE, wide_lead};
use crate::steps::send::{Packing, Wire, wire_essences};
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};
use std::net::SocketAddr;
use std::time::Duration;

/// The time to multiplex a grain that comes just at its T_drain.
const TS_SLACK: Nanos = 2 * MILLISECOND;
/// At the start, an uncompressed grain that is later than this is skipped.
const LATEST_UNCOMPRESSED: Nanos = 20 * MILLISECOND;
/// Skipping a keyframe would lose the pictures after it too, so a compressed flow catches up on this much instead.
const LATEST_COMPRESSED: Nanos = 500 * MILLISECOND;
/// A grain that is due later than this is on another clock.
const FURTHEST_AHEAD: Nanos = 60 * SECOND;
/// How long a recorded flow waits for an answer to its call. A listener waits for ever.
const CALLING_TIME: Nanos = 10 * SECOND;
const CONNECTION_POLL: Duration = Duration::from_millis(5);

pub struct OnAir {
    plan: Plan,
    packets: Packets,
    sender: Sender,
    playout: Playout,
    is_prepared: bool,
    /// Added to every packet's time. That of a transport stream is known with its first packet.
    delay: Option<Nanos>,
    /// How far ahead of their time a wide sender's packets go.
    lead: Nanos,
    /// T_drain of the last grain, and its time since LAT.
    drain_time: Nanos,
    drain_latency: Nanos,
    grains: u64,
    skipped: u64,
    frames_not_wide: u64,
}

fn is_too_late_to_start(element: &Element, now: Nanos) -> bool {
    let is_compressed = element.essences.iter().any(|essence| matches!(essence.format, Format::Coded(_)));
    let latest = if is_compressed { LATEST_COMPRESSED } else { LATEST_UNCOMPRESSED };
    now - element.ready > latest
}

impl OnAir {
    pub fn new(plan: &Plan, sender: Sender) -> Result<OnAir> {
        plan.check()?;
        let mut plan = plan.clone();
        // A wide sender has no use for batches, and more packets would only cost it time.
        if plan.rtp.packing == Packing::General && !plan.wide {
            plan.rtp.packing = Packing::Even;
        }

        let mut packets = Packets::new(&plan);
        // RFC 3550 section 8: a random SSRC tells a receiver that a sender has started anew.
        packets.salt_ssrcs(random());
        Ok(OnAir {
            packets,
            sender,
            playout: Playout::default(),
            is_prepared: false,
            delay: if plan.form == Form::St2110 { Some(0) } else { None },
            lead: 0,
            drain_time: 0,
            drain_latency: 0,
            grains: 0,
            skipped: 0,
            frames_not_wide: 0,
            plan,
        })
    }

    /// Opens the links, and for a recorded flow waits until they are connected.
    fn prepare(&mut self, first: &Element, notes: &mut Notes) -> Result<()> {
        if self.plan.wide {
            self.shape_video(first, notes)?;
        }
        let Some(listens) = self.sender.url().filter(|url| url.is_wan_link()).map(|url| url.listens) else {
            return Ok(());
        };
        let streams = if self.plan.form == Form::St2110 { self.plan.rtp.destinations.len() } else { 1 };
        for stream in 0..streams {
            for (leg, destination) in self.plan.legs_of(stream).into_iter().enumerate() {
                self.sender.prepare(leg, destination)?;
            }
        }

        let given_up = if listens { Nanos::MAX } else { clock::now() + CALLING_TIME };
        while !first.live && !self.sender.is_connected()? {
            if stop::is_requested() || clock::now() > given_up {
                return Err(self.nothing_was_taken());
            }
            std::thread::sleep(CONNECTION_POLL);
        }
        Ok(())
    }

    fn shape_video(&mut self, first: &Element, notes: &mut Notes) -> Result<()> {
        let mut leads = Vec::new();
        for (stream, essence) in wire_essences(first).iter().enumerate() {
            let Format::Video(video) = &essence.format else { continue };
            let legs = self.plan.legs_of(stream);
            leads.push(wide_lead(self.packet_spacing(first, legs[0])?, video.rate.period()));
            for (leg, destination) in legs.into_iter().enumerate() {
                self.sender.shape_as_wide(leg, destination)?;
            }
        }

        match leads.into_iter().min() {
            Some(lead) => {
                self.lead = lead;
                self.delay = Some(-lead);
            }
            None => notes.warn("the flow has no uncompressed video, so no sender type is claimed"),
        }
        Ok(())
    }

    /// The time between the first two packets that a grain gives for a destination, found by a dry run.
    fn packet_spacing(&self, grain: &Element, destination: SocketAddr) -> Result<Nanos> {
        let mut times = Vec::new();
        let mut note_time = |time: Nanos, route: &Route, _: &[&[u8]]| {
            if route.leg == 0 && route.destination == destination && times.len() < 2 {
                times.push(time);
            }
            Ok(())
        };
        Packets::new(&self.plan).push(grain, &mut note_time, &mut Notes::default())?;
        Ok(if let [first, second] = times[..] { second - first } else { 0 })
    }

    fn nothing_was_taken(&self) -> crate::Error {
        match (self.sender.obstacle(), self.sender.url()) {
            (Some(obstacle), _) => unsupported!("nothing was sent: {obstacle}"),
            (None, Some(url)) if url.listens && url.is_wan_link() => {
                unsupported!("nothing was sent: nobody called {url}")
            }
            (None, _) => unsupported!("the network took none of the datagrams"),
        }
    }

    /// Runs `packetize`, and sends what it gives.
    fn send(&mut self, packetize: impl FnOnce(&mut Packets, &mut Wire) -> Result<()>) -> Result<()> {
        let OnAir { packets, sender, delay, drain_time, .. } = self;
        let mut wire = |time: Nanos, route: &Route, parts: &[&[u8]]| {
            // No packet can leave before the grain that completes it is sure to be here.
            let delay = *delay.get_or_insert((*drain_time - time).max(0) + TS_SLACK);
            sender.send(time + delay, route.leg, route.destination, parts)
        };
        let outcome = packetize(packets, &mut wire);
        self.sender.flush();
        outcome
    }

    fn report_latency(&self, notes: &mut Notes) {
        let (Packets::Ts(ts), Some(delay)) = (&self.packets, self.delay) else { return };
        let added = delay + ts.mux.presentation_delay();
        notes.info(format!(
            "the transport stream presents each element {} after T_drain, which is {} after its LAT",
            format_duration(added),
            format_duration(added + self.drain_latency)
        ));
    }

    fn report_totals(&self, notes: &mut Notes) -> Result<()> {
        let Totals { datagrams, failed, resent, .. } = self.sender.totals();
        let [median, usual, most] = [0.5, 0.99, 0.999].map(|part| format_duration(self.sender.lateness(part)));
        let again = if resent > 0 { format!(", {resent} of them again") } else { String::new() };
        notes.info(format!(
            "{} sent{again}; drain error: median {median}, 99% within {usual}, 99.9% within {most}",
            count(datagrams, "datagram")
        ));

        if self.lead > 0 {
            let text = format!("{} of {} were not wide", self.frames_not_wide, count(self.grains, "frame"));
            match self.frames_not_wide {
                0 => notes.info(text),
                _ => notes.warn(format!("{text}: the sender fell over {} behind", format_duration(self.lead))),
            }
        }

        match failed {
            0 => {}
            _ if failed >= datagrams => return Err(self.nothing_was_taken()),
            _ if self.sender.url().is_some_and(Url::is_wan_link) => notes.warn(format!(
                "{} not sent, while no peer was connected or the network refused",
                count(failed, "datagram")
            )),
            _ => notes.warn(format!("the network didn't take {}", count(failed, "datagram"))),
        }
        Ok(())
    }
}

impl Carrier for OnAir {
    /// A recorded flow starts now. A live one starts at its first grain whose time has not passed.
    fn push(&mut self, element: &Element, notes: &mut Notes) -> Result<()> {
        if !std::mem::replace(&mut self.is_prepared, true) {
            self.prepare(element, notes)?;
        }
        // A live flow doesn't wait for a connection, but it ends if a call is refused for good.
        self.sender.is_connected()?;

        let mut element = element.clone();
        self.playout.make_live(&mut element);
        element.ready += self.lead;
        let wait = element.ready - clock::now();
        if wait > FURTHEST_AHEAD {
            return Err(unsupported!("an element is due in {}; the hosts' clocks disagree", format_duration(wait)));
        }
        if self.grains == 0 && is_too_late_to_start(&element, clock::now()) {
            self.skipped += 1;
            return Ok(());
        }

        self.grains += 1;
        self.drain_time = element.ready;
        self.drain_latency = element.ready - element.lat;
        let had_started = self.delay.is_some();
        self.send(|packets, wire| packets.push(&element, wire, notes))?;

        self.frames_not_wide += u64::from(self.sender.take_wide_lateness() > self.lead);
        if !had_started {
            self.report_latency(notes);
        }
        Ok(())
    }

    fn finish(&mut self, notes: &mut Notes) -> Result<()> {
        if self.grains > 0 {
            self.send(|packets, wire| packets.finish(wire, notes))?;
        } else if self.skipped > 0 {
            return Err(unsupported!(
                "every element's time had passed; a stored live flow plays again through gccg-retime"
            ));
        } else {
            return Ok(());
        }
        if self.skipped > 0 {
            notes.info(format!("skipped {} whose time had passed at the start", count(self.skipped, "element")));
        }

        self.sender.finish();
        self.sender.is_connected()?;
        self.report_totals(notes)
    }

    /// Only a wide sender claims a type: one that sends in batches can't promise any.
    fn descriptions(&self) -> Descriptions {
        let mut all = self.packets.descriptions();
        for media in all.iter_mut().flat_map(|file| &mut file.description.media) {
            if self.lead > 0 && media.encoding == "raw" {
                media.parameters.set("TP", WIDE);
            } else {
                media.parameters.take("TP");
            }
        }
        all
    }

    fn locate(&self, description: &mut Description) {
        for (index, leg) in description.media.iter_mut().flat_map(|media| media.legs.iter_mut().enumerate()) {
            leg.sources = leg.destination().and_then(|to| self.sender.source_of(index, to).ok()).into_iter().collect();
            leg.ttl = Some(self.sender.ttl());
        }
    }

    fn totals(&self) -> Totals {
        self.sender.totals()
    }

    fn drain_error(&self) -> Nanos {
        self.sender.lateness(0.999)
    }

    fn frames_not_wide(&self) -> u64 {
        self.frames_not_wide
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::{AudioFormat, CodedFormat, Essence};
    use crate::time::Rate;

    #[test]
    fn a_late_start_skips_sound_that_is_past_but_keeps_a_keyframe() {
        let is_skipped = |format: Format, lateness: Nanos| {
            let mut element = Element::new(Rate::hz(50), SECOND);
            element.essences.push(Essence::new(format, Default::default()));
            is_too_late_to_start(&element, element.ready + lateness)
        };
        let sound = Format::Audio(AudioFormat::pcm(48_000, 2, 24));
        let video = Format::Coded(CodedFormat::new("video/H264", None));

        assert!(!is_skipped(sound.clone(), 10 * MILLISECOND) && is_skipped(sound, 200 * MILLISECOND));
        assert!(!is_skipped(video.clone(), 200 * MILLISECOND) && is_skipped(video, 2 * SECOND));
    }
}
