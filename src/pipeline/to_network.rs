//! Puts a linearized flow on the clock and on the network.

use super::live_clock::Playout;
use crate::datagram::Route;
use crate::descriptions::Description;
use crate::element::{Element, Gmid};
use crate::error::{Result, unsupported};
use crate::io::clock;
use crate::io::udp::send::UdpSender;
use crate::steps::send::Sender;
use crate::steps::send_ts::TsSender;
use crate::steps::send_ts_rtp::TsInRtp;
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::user_notes::{Notes, count};

/// Lets the multiplexer have the next element before it runs out of packets.
const TS_SLACK: Nanos = 50 * MILLISECOND;

pub enum Form {
    St2110(Sender),
    /// A bare transport stream goes with no RTP header.
    Ts {
        mux: Box<TsSender>,
        rtp: TsInRtp,
        is_bare: bool,
    },
}

pub struct OnAir {
    form: Form,
    pub socket: UdpSender,
    playout: Playout,
    /// Added to every packet's time. A multiplex starts only when its rate is known, and keeps that delay.
    delay: Option<Nanos>,
    gmid: Option<Gmid>,
    skipped: u64,
}

impl OnAir {
    pub fn new(mut form: Form, socket: UdpSender) -> OnAir {
        // RFC 3550 section 8: a random SSRC tells a receiver that a sender has started anew. Captures stay repeatable.
        *match &mut form {
            Form::St2110(sender) => &mut sender.ssrc_salt,
            Form::Ts { rtp, .. } => &mut rtp.ssrc_salt,
        } = uuid::Uuid::new_v4().as_fields().0;
        let delay = matches!(form, Form::St2110(_)).then_some(0);
        OnAir { form, socket, playout: Playout::default(), delay, gmid: None, skipped: 0 }
    }

    /// Sends a whole grain, or with none, all that is left.
    fn send(&mut self, element: Option<&Element>, notes: &mut Notes) -> Result<()> {
        let skipped_parts = matches!(self.form, Form::Ts { is_bare: true, .. }) as usize;
        let mut wire = |time: Nanos, route: &Route, parts: &[&[u8]]| {
            let delay = *self.delay.get_or_insert_with(|| (clock::now() - time).max(0) + TS_SLACK);
            self.socket.send(time + delay, route.leg, route.destination, &parts[skipped_parts..])
        };
        let outcome = match (&mut self.form, element) {
            (Form::St2110(sender), Some(element)) => sender.push(element, &mut wire, notes),
            (Form::St2110(sender), None) => sender.finish(&mut wire),
            (Form::Ts { mux, rtp, .. }, Some(element)) => {
                mux.push(element, &mut |time, packet| rtp.push(time, packet, &mut wire), notes)
            }
            (Form::Ts { mux, rtp, .. }, None) => {
                mux.finish(&mut |time, packet| rtp.push(time, packet, &mut wire), notes).and(rtp.flush(&mut wire))
            }
        };
        self.socket.flush();
        outcome
    }

    /// A recorded flow starts now. A live one starts at its first element whose time has not passed.
    pub fn push(&mut self, mut element: Element, notes: &mut Notes) -> Result<()> {
        self.playout.make_live(&mut element);
        let wait = element.ready - clock::now();
        if wait > 60 * SECOND {
            return Err(unsupported!("an element is due in {}; the hosts' clocks disagree", format_duration(wait)));
        }
        if self.gmid.is_none() && wait < -20 * MILLISECOND {
            self.skipped += 1;
            return Ok(());
        }
        self.gmid = Some(element.gmid);
        self.send(Some(&element), notes)
    }

    /// A file name and a description for each stream, with no sender type: a program that sleeps between packets
    /// can't promise one.
    pub fn descriptions(&self) -> Vec<(String, Description)> {
        let mut all = match (&self.form, self.gmid) {
            (Form::St2110(sender), _) => sender.descriptions(),
            (Form::Ts { mux, rtp, is_bare: false }, Some(gmid)) => rtp.descriptions(gmid, mux.rate()),
            _ => Vec::new(),
        };
        all.iter_mut().flat_map(|(_, one)| &mut one.media).for_each(|media| drop(media.parameters.take("TP")));
        all
    }

    pub fn finish(mut self, notes: &mut Notes) -> Result<()> {
        if self.gmid.is_some() {
            self.send(None, notes)?;
        } else if self.skipped > 0 {
            return Err(unsupported!(
                "every element's time had passed; a stored live flow plays again through gccg-retime"
            ));
        }
        if self.skipped > 0 {
            notes.info(format!("skipped {} whose time had passed at the start", count(self.skipped, "element")));
        }
        let (resent, UdpSender { sent, failed, lateness, .. }) = (self.socket.finish(), &self.socket);
        let [median, usual, most] =
            [0.5, 0.99, 0.999].map(|part| format_duration(lateness.value_at_quantile(part) as Nanos));
        let again = if resent > 0 { format!(", {resent} of them again") } else { String::new() };
        notes.info(format!(
            "{} sent{again}; drain error: median {median}, 99% within {usual}, 99.9% within {most}",
            count(*sent, "datagram")
        ));
        match failed {
            0 => {}
            _ if failed == sent => return Err(unsupported!("the network took none of the datagrams")),
            _ => notes.warn(format!("the network didn't take {}", count(*failed, "datagram"))),
        }
        Ok(())
    }
}
