//! What a gateway asks of an activation: a booking, an allowed destination, and room on the WAN (TR-09-2 section 6).

use super::State;
use super::port::{Booked, Port};
use crate::descriptions::Media;
use crate::essence::AudioFormat;
use crate::nmos::is05::{Settings, destinations, enabled_legs};
use crate::nmos::refusal::{Outcome, refusal};
use crate::time::{MICROSECOND, MILLISECOND, Nanos, SECOND};

/// IPv4, UDP and RTP.
const HEADER_BYTES: f64 = 40.0;
/// A video packet has a payload header too, and at least this much of the picture.
const VIDEO_HEADER_BYTES: f64 = HEADER_BYTES + 8.0;
const VIDEO_PAYLOAD_BYTES: f64 = 1200.0;
const ANC_BITS: u64 = 2_000_000;
/// Sums of bit rates can't overflow below this.
const MOST_KILOBITS: u64 = 1 << 40;

fn video_bit_rate(payload_bits: f64) -> u64 {
    (payload_bits * (1.0 + VIDEO_HEADER_BYTES / VIDEO_PAYLOAD_BYTES)) as u64
}

fn audio_bit_rate(media: &Media, audio: AudioFormat) -> u64 {
    let sample_bits = if media.encoding == "AM824" { 32 } else { audio.depth };
    let packets = SECOND as f64 / media.ptime.unwrap_or(MILLISECOND).max(MICROSECOND) as f64;
    (audio.rate as f64 * audio.channels as f64 * sample_bits as f64 + packets * HEADER_BYTES * 8.0) as u64
}

/// Bits a second of one leg, in IP packets.
fn bit_rate(media: &Media) -> Option<u64> {
    let worked_out = match (media.encoding, media.picture(), media.audio()) {
        ("raw", Some(picture), _) => Some(video_bit_rate(picture.payload_bytes() as f64 * 8.0 * picture.rate.as_f64())),
        (_, _, Some(audio)) => Some(audio_bit_rate(media, audio)),
        ("smpte291", ..) => Some(ANC_BITS),
        _ => None,
    };
    let stated = media.bandwidth.map(|kilobits| kilobits.min(MOST_KILOBITS) * 1000);

    worked_out.max(stated).or_else(|| {
        let level = media.profile_level(media.codec()?).ok()?;
        Some(video_bit_rate(level.max_bit_rate as f64 * 1000.0))
    })
}

/// What a WAN sender with these settings takes of the link, given what its receiver is set to.
pub fn demand(sender: &Port, settings: &Settings, declared: &[Media]) -> Option<u64> {
    let of_one_leg = sender.booked.as_ref()?.bit_rate.or_else(|| bit_rate(declared.first()?))?;
    Some(of_one_leg * enabled_legs(&settings.transport_params).count() as u64)
}

fn megabits(bits: u64) -> String {
    format!("{:.1} Mb/s", bits as f64 / 1e6)
}

fn check_destinations(booked: &Booked, active: &Settings) -> Outcome<()> {
    for to in destinations(&active.transport_params) {
        if !booked.destinations.iter().any(|allowed| allowed.contains(to.ip())) {
            let consumer = &booked.consumer;
            return Err(refusal!(403, "{} is not one of the destinations that are set for {consumer}", to.ip()));
        }
    }
    Ok(())
}

impl State {
    /// `active` and `declared` are what `port` would have from `time` on.
    pub(super) fn admit(
        &self,
        port: &Port,
        active: &Settings,
        declared: &[Media],
        time: Nanos,
        bandwidth: Option<u64>,
    ) -> Outcome<()> {
        let Some(booked) = &port.booked else { return Ok(()) };
        if !active.master_enable {
            return Ok(());
        }

        if port.is_wan_sender() {
            if !port.is_open_at(time) {
                return Err(refusal!(403, "it is not booked at the time of the activation"));
            }
            check_destinations(booked, active)?;
        }
        match bandwidth {
            Some(bandwidth) => self.check_room(port, active, declared, bandwidth),
            None => Ok(()),
        }
    }

    /// `port` is either end of a flow: the receiver inside, or the sender on the WAN.
    fn check_room(&self, port: &Port, active: &Settings, declared: &[Media], bandwidth: u64) -> Outcome<()> {
        let mut asked = 0;
        let mut used = 0;
        for sender in self.ports.values().filter(|sender| sender.is_wan_sender()) {
            let Some(receiver) = self.feeders(sender).next() else { continue };
            let sending = if sender.id == port.id { active } else { &sender.active };
            let receiving = if receiver.id == port.id { active } else { &receiver.active };
            let media = if receiver.id == port.id { declared } else { &receiver.declared };
            if !sending.master_enable {
                continue;
            }

            let is_ours = sender.id == port.id || receiver.id == port.id;
            match demand(sender, sending, media) {
                Some(bits) if is_ours => asked += bits,
                Some(bits) => used += bits,
                None if is_ours && receiving.master_enable => {
                    let remedy = "its SDP needs b=AS, or its booking a bit_rate";
                    return Err(refusal!(409, "the stream's bit rate is not known: {remedy}"));
                }
                None => {}
            }
        }

        if asked > 0 && asked + used > bandwidth {
            let [asked, all, used] = [asked, bandwidth, used].map(megabits);
            return Err(refusal!(409, "it needs {asked} of the WAN's {all}, and {used} are in use"));
        }
        Ok(())
    }
}
