//! Transport streams and the bitstreams in them.

use super::ingest::ingest;
use super::input;
use crate::codec::tracker::{MPEG_2_VIDEO, Tracker};
use crate::codec::{NalCodec, jpegxs};
use crate::essence::SampleType;
use crate::measure::Measured;
use crate::rtp;
use crate::time::Rate;
use crate::ts::demux::Pes;
use crate::ts::framing::Framing;
use crate::ts::kinds::{self, st302, st2038};
use crate::ts::measure::TsProbe;
use crate::ts::origin::MarkReader;
use crate::ts::units::UnitReader;
use crate::ts::{Timestamps, psi};
use std::ops::ControlFlow;

pub fn transport(bytes: &[u8]) {
    let mut probe = TsProbe::new(false);
    let mut number = 0;
    let framing = Framing::read(&mut input(bytes), &mut |packet| {
        number += 1;
        probe.add(packet, number);
        ControlFlow::Continue(())
    });
    probe.add_framing(&framing);
    probe.finish(&mut Measured::default());

    ingest(bytes);
}

/// What lies behind checksums and detection, where a search from outside seldom gets.
pub fn payloads(bytes: &[u8]) {
    let parts: Vec<&[u8]> = bytes.split(|&byte| byte == 0xEE).collect();
    video_headers(&parts);
    access_units(&parts);
    tables(&parts);
    sound_and_ancillary_data(&parts);
    error_correction(&parts);
}

fn video_headers(parts: &[&[u8]]) {
    for media_type in [NalCodec::H264.media_type(), NalCodec::H265.media_type(), jpegxs::MEDIA_TYPE, MPEG_2_VIDEO] {
        let mut tracker = Tracker::new(media_type);
        for part in parts {
            tracker.observe(part, 0, Rate::hz(25));
            tracker.with_sets(part);
        }
    }
    for part in parts {
        kinds::jpegxs::codestreams(part).count();
        kinds::jpegxs::damaged_codestreams(part);
        jpegxs::Header::parse(part).map(|header| header.slices(part));
    }
}

/// Each part is a PES packet of each kind of stream. Its length says whether it has timestamps, and what was lost.
fn access_units(parts: &[&[u8]]) {
    for kind in kinds::ALL.iter().filter(|kind| kind.is_continuous()) {
        let mut reader = UnitReader::new(kind);
        let mut units = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            let pes = Pes {
                stream_id: Some(kind.stream_id),
                times: part.len().is_multiple_of(2).then(|| Timestamps::at(3600 * index as i64)),
                after_loss: part.len().is_multiple_of(7),
                is_damaged: part.len().is_multiple_of(5),
                bytes: part.to_vec(),
                ..Pes::default()
            };
            reader.push(pes, &mut units);
        }
        reader.finish(&mut units);
    }
}

fn tables(parts: &[&[u8]]) {
    let mut marks = MarkReader::default();
    for part in parts {
        let mut program = psi::Program { service: part.to_vec(), ..psi::Program::default() };
        psi::read_pat(part);
        psi::read_pmt(part, &mut program);
        psi::read_sdt(part).map(|(_, services)| services.count());
        program.service_name();
        marks.read(part);
    }
}

fn sound_and_ancillary_data(parts: &[&[u8]]) {
    let mut captions = crate::captions::Captions::default();
    for part in parts {
        for (format, frame) in st302::frames(part) {
            st302::decode(&format, frame, SampleType::Am824);
        }
        st2038::decode(part).for_each(|packet| captions.add(&packet, &mut |_, _| {}));
    }
}

fn error_correction(parts: &[&[u8]]) {
    let mut recovery = rtp::fec::Recovery::new();
    for (index, part) in parts.iter().enumerate() {
        recovery.add_media(rtp::Header { sequence: (2 * index) as u16, ..Default::default() }, part);
        recovery.add_fec(part);
        recovery.recover();
    }
}
