//! Notices a stream whose timestamps are near enough to the PCR to be believed, but that no decoder could play.
//!
//! Data must have come by its decode time, and may wait for it only so long (H.222.0 2.4.2.6, 2.14.3.1 and 2.17.2).

use super::program_clock::ProgramClock;
use crate::codec::NalCodec;
use crate::time::{MILLISECOND, Nanos, SECOND, format_duration};
use crate::ts::{ticks_between, time_of_ticks};

/// No data waits longer than this in a decoder, but for H.264 and H.265.
pub const LONGEST_LEAD: Nanos = SECOND;
const LONGEST_LEAD_OF_NAL_UNITS: Nanos = 10 * SECOND;
/// The PCR is known only where one comes, and a sound frame may lie deep in its PES packet.
const TOLERANCE: Nanos = 250 * MILLISECOND;
/// Fewer units in a row are a burst, or the edge of a jump.
const UNITS_OF_A_FAULT: u32 = 5;

#[derive(Default)]
pub struct LeadWatch {
    /// The packet of the PCR that the last unit was judged by.
    judged_by: u64,
    faults_in_a_row: u32,
    /// Decode time less PCR, where that was furthest out of bounds.
    worst: Option<Nanos>,
}

impl LeadWatch {
    /// Takes a unit that starts in transport packet `packet`. Only the first after each PCR is judged, since the
    /// PCR may be seldom or may have stopped.
    pub fn observe(&mut self, dts: i64, packet: u64, codec: Option<NalCodec>, clock: &ProgramClock) {
        let (Some(at_start), Some(at_end)) = (clock.pcr_at(packet), clock.last_pcr) else { return };
        if std::mem::replace(&mut self.judged_by, at_end.packet) == at_end.packet {
            return;
        }

        // The unit came between these two PCRs, and has the benefit of the doubt.
        let most = time_of_ticks(ticks_between(at_start.ticks(), dts));
        let least = time_of_ticks(ticks_between(at_end.ticks(), dts));
        let allowed = if codec.is_some() { LONGEST_LEAD_OF_NAL_UNITS } else { LONGEST_LEAD };
        let lead = if most < -TOLERANCE {
            most
        } else if least > allowed + TOLERANCE {
            least
        } else {
            self.faults_in_a_row = 0;
            return;
        };

        self.faults_in_a_row += 1;
        if self.faults_in_a_row >= UNITS_OF_A_FAULT && self.worst.is_none_or(|worst| lead.abs() > worst.abs()) {
            self.worst = Some(lead);
        }
    }

    pub fn warning(&self) -> Option<String> {
        let lead = self.worst?;
        let distance = format_duration(lead.abs() / MILLISECOND * MILLISECOND);
        let fault = if lead > 0 {
            "ahead of its program's PCR, longer than H.222.0 lets data wait in a decoder"
        } else {
            "behind its program's PCR, so its data comes too late for a decoder"
        };
        Some(format!("its timestamps are up to {distance} {fault}; it may be out of sync"))
    }
}

#[cfg(test)]
mod tests {
    use super::super::program_clock::Mapping;
    use super::*;
    use crate::ts::demux::Pcr;
    use crate::ts::{PCR_TICKS_A_TICK, TICKS_A_SECOND};

    /// Of 25 units a second that are stamped `seconds` ahead, with a PCR before each of the first `pcrs`.
    fn worst_lead(seconds: i64, pcrs: u64, codec: Option<NalCodec>) -> Option<Nanos> {
        let mut clock = ProgramClock::new(Mapping::through(0, 0));
        let mut watch = LeadWatch::default();
        for packet in 1..200 {
            let ticks = 3600 * packet as i64;
            if packet <= pcrs {
                let ticks_27mhz = ticks * PCR_TICKS_A_TICK;
                clock.note_pcr(Pcr { pid: 256, packet, arrival: 0, ticks_27mhz, is_discontinuity: false });
            }
            watch.observe(ticks + seconds * TICKS_A_SECOND, packet, codec, &clock);
        }
        watch.worst
    }

    #[test]
    fn a_lead_that_no_decoder_has_room_or_time_for_is_a_fault() {
        assert_eq!(worst_lead(3, 200, None), Some(3 * SECOND));
        assert_eq!(worst_lead(-1, 200, None), Some(-SECOND));
        assert_eq!(worst_lead(-1, 200, Some(NalCodec::H264)), Some(-SECOND));
    }

    #[test]
    fn a_legal_lead_and_a_pcr_that_stops_are_no_fault() {
        assert_eq!(worst_lead(1, 200, None), None);
        assert_eq!(worst_lead(3, 200, Some(NalCodec::H264)), None);
        assert_eq!(worst_lead(0, 10, None), None);
    }
}
