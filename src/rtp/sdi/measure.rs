//! ST 2022-6: SDI in RTP. Every frame takes the same number of packets, and the marker is on its last.

use super::Header;
use crate::measure::Measured;
use crate::measure::chart::Chart;
use crate::measure::finding::Findings;
use crate::measure::json::SpreadJson;
use crate::measure::series::{Series, Spread};
use crate::rtp::StreamKind;
use crate::rtp::faults::MARKER;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::sequence::Order;
use crate::rtp::{Packet, steps_between};
use crate::time::{Nanos, Rate, format_duration};
use crate::user_notes::count;
use serde::Serialize;

#[derive(Serialize)]
struct FiguresJson {
    st2022_6: SdiJson,
}

#[derive(Clone, Serialize)]
struct SdiJson {
    /// Frames whose start and end are both in the capture.
    frames: u64,
    /// Those of them that lack a packet.
    damaged_frames: u64,
    packets_per_frame: Option<u64>,
    /// From one packet to the next.
    packet_spacing_ns: Option<SpreadJson>,
}

/// The frame that is coming in.
struct Frame {
    /// The sequence number of the marker before it.
    after: u16,
    packets: u64,
    /// No marker came before it, so `after` is only the number before its first packet.
    may_lack_start: bool,
}

#[derive(Default)]
pub struct SdiProbe {
    findings: Findings,
    frame: Option<Frame>,
    frames: u64,
    damaged_frames: u64,
    /// Of the first frame that had no gap.
    packets_a_frame: Option<u64>,
    last_arrival: Option<Nanos>,
    spacing: Spread,
    spacing_series: Series,
}

impl SdiProbe {
    fn end_frame(&mut self, frame: Frame, marker: &Packet, number: u64) {
        let numbers = steps_between(frame.after, marker.header.sequence).max(0) as u64;
        let stated = Header::parse(marker.payload).and_then(|header| header.packets_a_frame());
        if frame.may_lack_start && stated != Some(numbers) {
            return;
        }

        if frame.packets < numbers {
            // A lost marker joins frames.
            let frames = self.packets_a_frame.map_or(1, |usual| (numbers / usual).max(1));
            self.frames += frames;
            self.damaged_frames += (numbers - frame.packets).div_ceil(self.packets_a_frame.unwrap_or(numbers));
            return;
        }

        self.frames += 1;
        let usual = *self.packets_a_frame.get_or_insert(frame.packets);
        if numbers != usual {
            self.findings.add(MARKER, number, || format!("a frame of {numbers} packets, after frames of {usual}"));
        }
    }
}

impl FormatProbe for SdiProbe {
    fn add(&mut self, packet: &Packet, at: Arrival, _: Known) {
        if let Some(last) = self.last_arrival.replace(at.time)
            && at.order == Order::Next
        {
            let spacing = (at.time - last) as f64;
            self.spacing.add(spacing);
            if let Some(x) = at.chart_time {
                self.spacing_series.add(x, spacing / 1e3);
            }
        }

        if at.order == Order::Restart {
            self.frame = None;
        }
        let sequence = packet.header.sequence;
        let frame =
            self.frame.get_or_insert(Frame { after: sequence.wrapping_sub(1), packets: 0, may_lack_start: true });
        if steps_between(frame.after, sequence) > 0 {
            frame.packets += 1;
        }
        if packet.header.marker {
            let ended = std::mem::replace(frame, Frame { after: sequence, packets: 0, may_lack_start: false });
            self.end_frame(ended, packet, at.number);
        }
    }

    fn clock(&self) -> Rate {
        StreamKind::Sdi.clock()
    }

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        if facts.kind != StreamKind::Sdi {
            return;
        }
        measured.findings.append(self.findings.clone());

        let frames = count(self.frames, "frame");
        let line = match self.packets_a_frame {
            Some(packets) => format!("{frames} of {packets} packets, {} damaged", self.damaged_frames),
            None if self.frames > 0 => format!("{frames}, all damaged"),
            None => "the capture holds no whole frame".into(),
        };
        measured.line("ST 2022-6", line);

        let spacing = if facts.is_offloaded { None } else { self.spacing.to_json() };
        if let Some(spacing) = spacing {
            let [least, mean, most] = [spacing.min, spacing.mean, spacing.max].map(format_duration);
            measured.line("Spacing", format!("{least} to {most} between packets, mean {mean}"));
            measured.chart(Chart::over_time("Time between packets", "µs", self.spacing_series.clone()));
        }

        let st2022_6 = SdiJson {
            frames: self.frames,
            damaged_frames: self.damaged_frames,
            packets_per_frame: self.packets_a_frame,
            packet_spacing_ns: spacing,
        };
        measured.set_figures(&FiguresJson { st2022_6 });
    }
}
