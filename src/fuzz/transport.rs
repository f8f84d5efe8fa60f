//! Transport streams and the bitstreams in them.

use super::ingest::ingest;
use super::input;
use crate::codec::tracker::{MPEG_2_VIDEO, Tracker};
use crate::codec::{NalCodec, jpegxs};
use crate::inspect::probe::{Measured, ts::TsProbe};
use crate::io::ts_file::Framing;
use crate::time::Rate;
use crate::{rtp, ts};
use std::ops::ControlFlow;

pub fn transport(bytes: &[u8]) {
    let (mut probe, mut numbers) = (TsProbe::new(false), 1..);
    let framing = Framing::read(&mut input(bytes), &mut |packet| {
        probe.add(packet, numbers.next().unwrap_or(0));
        ControlFlow::Continue(())
    });
    probe.add_framing(&framing);
    probe.finish(&mut Measured::default());
    ingest(bytes);
}

/// What lies behind checksums and detection, where a search from outside seldom gets.
pub fn payloads(bytes: &[u8]) {
    let parts = || bytes.split(|&byte| byte == 0xEE);
    for media_type in [NalCodec::H264.media_type(), NalCodec::H265.media_type(), jpegxs::MEDIA_TYPE, MPEG_2_VIDEO] {
        let mut tracker = Tracker::new(media_type);
        parts().for_each(|part| drop((tracker.observe(part, 0, Rate::hz(25)), tracker.with_sets(part))));
    }
    let (mut captions, mut recovery) = (crate::captions::Captions::default(), rtp::fec::Recovery::new());
    for (sequence, part) in parts().enumerate() {
        ts::psi::read_pat(part);
        ts::psi::read_pmt(part, &mut Default::default());
        ts::st302::format(part).map(|format| ts::st302::decode(&format, part, &mut Vec::new()));
        ts::st2038::decode(part).for_each(|packet| captions.add(&packet, &mut |_, _| {}));
        ts::jpegxs::codestreams(part).count();
        jpegxs::Header::parse(part).map(|header| header.slices(part));
        recovery.add_media(rtp::Header { sequence: sequence as u16 * 2, ..Default::default() }, part);
        recovery.add_fec(part);
        recovery.recover();
    }
}
