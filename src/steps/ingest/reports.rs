//! Lip sync by RTCP sender reports (RFC 3550 section 6.4.1), for streams that are running already.
//!
//! A camera reports only every few seconds, and a flow can't wait for that. So its sound starts where it arrives, and
//! is moved once, when there are reports of both the sound and the pictures.

use super::session::{LONGEST_DELAY, Session};
use super::track::Track;
use crate::detect::SenderReport;
use crate::detect::survey::Stream;
use crate::element::Latency;
use crate::essence::{Format, Kind};
use crate::time::{MILLISECOND, Nanos, round_up};
use std::collections::HashMap;
use std::net::IpAddr;

/// A smaller error of sync is not worth a break in the sound.
const LEAST_MOVE: Nanos = 10 * MILLISECOND;
/// Past this many senders, all are forgotten until they report again.
const MOST_SENDERS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sender {
    host: IpAddr,
    ssrc: u32,
}

impl Sender {
    pub fn of(stream: &Stream) -> Option<Sender> {
        Some(Sender { host: stream.source.ip(), ssrc: stream.ssrc? })
    }
}

/// The latest report of each sender.
#[derive(Default)]
pub struct Reports(HashMap<Sender, SenderReport>);

impl Reports {
    pub fn add(&mut self, host: IpAddr, report: SenderReport) {
        if self.0.len() == MOST_SENDERS {
            self.0.clear();
        }
        self.0.insert(Sender { host, ssrc: report.ssrc }, report);
    }

    pub fn of_stream(&self, stream: &Stream) -> Option<SenderReport> {
        self.0.get(&Sender::of(stream)?).copied()
    }

    fn of_track(&self, index: usize, track: &Track) -> Option<Reported> {
        let sender = track.sender?;
        let report = self.0.get(&sender)?;
        Some(Reported { index, sender, offset: report.ntp_time - track.time_of(report.timestamp) })
    }
}

/// A track that has a report.
struct Reported {
    index: usize,
    sender: Sender,
    /// The sender's time of day less flow time.
    offset: Nanos,
}

impl Session {
    /// Puts the sound of `host` in sync with its pictures, or else with its first sound.
    pub fn follow_reports(&mut self, host: IpAddr, reports: &Reports) {
        if self.timebase.is_locked {
            return;
        }
        let tracks = &self.mux.tracks;
        let of_host: Vec<Reported> = (0..tracks.len())
            .filter_map(|index| reports.of_track(index, &tracks[index]))
            .filter(|one| one.sender.host == host)
            .collect();
        let is_video = |one: &&Reported| tracks[one.index].format().kind() == Kind::Video;
        let Some(reference) = of_host.iter().find(is_video).or(of_host.first()) else { return };

        let t99 = self.mux.stamper.latency.t99;
        for one in of_host.iter().filter(|one| one.index != reference.index) {
            let track = &mut self.mux.tracks[one.index];
            let distance = one.offset - reference.offset;
            let is_sound = matches!(track.format(), Format::Audio(_));
            if !is_sound || track.synced_with == Some(reference.sender) || distance.abs() >= LONGEST_DELAY {
                continue;
            }

            track.synced_with = Some(reference.sender);
            if distance.abs() >= LEAST_MOVE {
                track.move_sound(distance);

                // Sound that is moved earlier comes that much later for its place.
                let added = round_up((-distance).max(0), MILLISECOND);
                self.mux.expect_latency(Latency { tmin: 0, t99: t99 + added });
                self.mux.expect_bytes(self.bytes_a_second);
            }
        }
    }
}
