//! What a gateway asks of an activation: a booking, an allowed destination, and room on the WAN.

use super::face::Side;
use super::port::{Port, is_enabled};
use super::{State, parameters};
use crate::descriptions::Media;
use crate::nmos::config::Role;
use crate::nmos::refusal::{Outcome, refusal};
use crate::time::Nanos;
use serde_json::Value;

/// IPv4, UDP and RTP.
const HEADER_BYTES: f64 = 40.0;
const ANC_BITS: u64 = 2_000_000;

/// Bits a second of one leg, in IP packets.
fn bit_rate(media: &Media) -> Option<u64> {
    let with_headers = |payload: f64| payload * (1.0 + (HEADER_BYTES + 8.0) / 1200.0);
    let worked_out = match (media.encoding, media.picture(), media.audio()) {
        ("raw", Some(picture), _) => {
            Some(with_headers(picture.payload_bytes() as f64 * 8.0 * picture.rate.as_f64()) as u64)
        }
        (_, _, Some(audio)) => {
            let (width, packets) = (
                if media.encoding == "AM824" { 32 } else { audio.depth },
                1e9 / media.ptime.unwrap_or(1_000_000).max(1000) as f64,
            );
            Some((audio.rate as f64 * audio.channels as f64 * width as f64 + packets * HEADER_BYTES * 8.0) as u64)
        }
        ("smpte291", ..) => Some(ANC_BITS),
        _ => None,
    };
    let of_level = || Some(with_headers(media.profile_level(media.codec()?).ok()?.max_bit_rate as f64 * 1000.0) as u64);
    worked_out.max(media.bandwidth.map(|kilobits| kilobits.min(1 << 40) * 1000)).or_else(of_level)
}

/// What a WAN sender with these settings takes of the link, given what its receiver is set to.
pub fn demand(sender: &Port, settings: &Value, declared: &[Media]) -> Option<u64> {
    let one = sender.booked.as_ref()?.bit_rate.or_else(|| bit_rate(declared.first()?))?;
    Some(one * parameters::enabled_legs(settings).count() as u64)
}

fn megabits(bits: u64) -> String {
    format!("{:.1} Mb/s", bits as f64 / 1e6)
}

impl State {
    /// `active` and `declared` are what `port` would have from `time` on.
    pub(super) fn admit(
        &self,
        port: &Port,
        active: &Value,
        declared: &[Media],
        time: Nanos,
        bandwidth: Option<u64>,
    ) -> Outcome<()> {
        let Some(booked) = port.booked.as_ref().filter(|_| is_enabled(active)) else { return Ok(()) };
        if (port.side, port.role) == (Side::Wan, Role::Sender) {
            if !port.is_open_at(time) {
                return Err(refusal!(403, "it is not booked at the time of the activation"));
            }
            let mut destinations = parameters::enabled_legs(active).filter_map(|(_, leg)| parameters::destination(leg));
            if let Some(to) =
                destinations.find(|to| !booked.destinations.iter().any(|allowed| allowed.contains(to.ip())))
            {
                return Err(refusal!(
                    403,
                    "{} is not one of the destinations that are set for {}",
                    to.ip(),
                    booked.consumer
                ));
            }
        }
        let Some(bandwidth) = bandwidth else { return Ok(()) };
        let (mut asked, mut used) = (0, 0);
        for sender in self.ports.values().filter(|sender| (sender.side, sender.role) == (Side::Wan, Role::Sender)) {
            let Some(receiver) = sender.feeders.first().and_then(|id| self.ports.get(id)) else { continue };
            let settings = if sender.id == port.id { active } else { &sender.active };
            let (source, media) =
                if receiver.id == port.id { (active, declared) } else { (&receiver.active, &receiver.declared[..]) };
            let is_ours = [sender.id, receiver.id].contains(&port.id);
            match demand(sender, settings, media) {
                _ if !is_enabled(settings) => {}
                Some(bits) => *(if is_ours { &mut asked } else { &mut used }) += bits,
                None if is_ours && is_enabled(source) => {
                    return Err(refusal!(
                        409,
                        "the stream's bit rate is not known: its SDP needs b=AS, or its booking a bit_rate"
                    ));
                }
                None => {}
            }
        }
        if asked > 0 && asked + used > bandwidth {
            return Err(refusal!(
                409,
                "it needs {} of the WAN's {}, and {} are in use",
                megabits(asked),
                megabits(bandwidth),
                megabits(used)
            ));
        }
        Ok(())
    }
}
