//! What is checked of JPEG XS in RTP. Detection has seen all that it takes.

use crate::measure::Measured;
use crate::measure::finding::codes;
use crate::rtp::probe::{Arrival, Facts, FormatProbe, Known};
use crate::rtp::{Packet, StreamKind};

codes! {
    FRAME_COUNTER = Warning "jpegxs-frame-counter" "The frame counter steps every field, against RFC 9134; a strict receiver can't pair the fields.";
}

pub struct JpegXsProbe;

impl FormatProbe for JpegXsProbe {
    fn add(&mut self, _: &Packet, _: Arrival, _: Known) {}

    fn report(&self, facts: &Facts, measured: &mut Measured) {
        let stream = facts.stream;
        if facts.kind == StreamKind::JpegXs && stream.evidence.jpegxs.counts_each_field {
            measured.findings.add(FRAME_COUNTER, stream.first_number, || "fields are paired by their I bits".into());
        }
    }
}
