//! The demultiplexer, on packets that are made here.

use super::*;
use crate::ts::adaptation::PacketHead;

const PID: u16 = 0x100;
const VIDEO: u8 = 0xE0;
const AUDIO: u8 = 0xC0;

/// A PES packet with no timestamps, whose length field has the low 16 bits of `stated`.
fn pes(stream_id: u8, payload_bytes: usize, stated: usize) -> Vec<u8> {
    let [high, low] = (stated as u16).to_be_bytes();
    let payload = (0..payload_bytes).map(|index| (index % 251) as u8);
    [0, 0, 1, stream_id, high, low, 0x80, 0, 0].into_iter().chain(payload).collect()
}

fn packets(pid: u16, all: &[Vec<u8>]) -> Vec<[u8; PACKET]> {
    let payloads = all.iter().flat_map(|bytes| bytes.chunks(PAYLOAD).enumerate());
    let write = |(number, (index, payload)): (usize, (usize, &[u8]))| {
        PacketHead { pid, counter: number as u8 & 15, starts_unit: index == 0, ..Default::default() }.write(payload)
    };
    payloads.enumerate().map(write).collect()
}

#[derive(Debug, PartialEq)]
enum Seen {
    Whole(usize),
    AfterLoss(usize),
    Fault(Fault),
}

fn seen(packets: &[[u8; PACKET]]) -> Vec<Seen> {
    let mut demux = Demux::new(&[]);
    let mut events = Vec::new();
    packets.iter().for_each(|packet| demux.push(packet, 0, &mut events));
    demux.finish(&mut events);
    assert_eq!(demux.open_bytes, 0);

    let summary = |event| match event {
        Event::Pes(pes) if pes.after_loss => Some(Seen::AfterLoss(pes.payload().len())),
        Event::Pes(pes) => Some(Seen::Whole(pes.payload().len())),
        Event::Fault { fault, .. } => Some(Seen::Fault(fault)),
        _ => None,
    };
    events.into_iter().filter_map(summary).collect()
}

#[test]
fn a_picture_whose_length_has_wrapped_is_whole() {
    let all = packets(PID, &[pes(VIDEO, 70_000, 70_003), pes(VIDEO, 500, 503)]);
    assert_eq!(seen(&all), [Seen::Whole(70_000), Seen::Whole(500)]);
}

#[test]
fn any_packet_may_come_twice() {
    let all = packets(PID, &[pes(AUDIO, 600, 603), pes(AUDIO, 20, 23)]);
    let doubled: Vec<_> = all.iter().flat_map(|packet| [*packet; 2]).collect();
    assert_eq!(seen(&doubled), [Seen::Whole(600), Seen::Whole(20)]);
}

#[test]
fn a_loss_drops_the_pes_packet_that_it_hits() {
    let mut all = packets(PID, &[pes(VIDEO, 600, 0), pes(VIDEO, 700, 0)]);
    all.remove(3);
    assert_eq!(seen(&all), [Seen::Fault(Fault::Continuity), Seen::Fault(Fault::PesDropped), Seen::AfterLoss(700)]);
}

#[test]
fn a_pes_packet_that_ended_in_stuffing_outlives_a_loss_after_it() {
    let mut all = packets(PID, &[pes(VIDEO, 600, 0), pes(VIDEO, 20, 0), pes(VIDEO, 700, 0)]);
    all.remove(4);
    assert_eq!(seen(&all), [Seen::Fault(Fault::Continuity), Seen::Whole(600), Seen::AfterLoss(700)]);
}

#[test]
fn fifteen_lost_packets_are_not_a_duplicate() {
    let mut all = packets(PID, &Vec::from_iter((1..=17).map(|size| pes(AUDIO, size, size + 3))));
    all.drain(1..16);
    assert_eq!(seen(&all), [Seen::Whole(1), Seen::Fault(Fault::Continuity), Seen::AfterLoss(17)]);
}

#[test]
fn a_pmt_of_two_packets_may_come_before_the_pat() {
    let table = |table_id, body: &[u8]| {
        let section = psi::Section { table_id, id: 7, version: 0, number: 0, last_number: 0, body };
        [vec![0], section.to_bytes()].concat()
    };
    let descriptors = psi::descriptor(0x80, &[9; 200]);
    let pmt = [&[0xE1, 0, 0xF0, 0, 0x1B, 0xE1, 0, 0xF0, 202], &descriptors[..]].concat();
    let pmt = packets(0x30, &[table(psi::PMT_TABLE_ID, &pmt)]);
    let pat = packets(PAT_PID, &[table(psi::PAT_TABLE_ID, &[0, 7, 0xE0, 0x30])]);

    let mut demux = Demux::new(&[]);
    pmt.iter().chain(&pat).for_each(|packet| demux.push(packet, 0, &mut Vec::new()));
    let stream = demux.tables.stream(PID).unwrap();
    assert_eq!((stream.kind.name, &stream.descriptors), ("H.264", &descriptors));
}

#[test]
fn pes_packets_may_follow_each_other_with_no_start_flags() {
    const PRIVATE: u8 = 0xBD;
    // These sizes put a border of transport packets at every place of a PES header.
    for size in 1..200 {
        let stream = pes(PRIVATE, size, size + 3).repeat(12);
        let mut demux = Demux::new(&[PID]);
        let mut events = Vec::new();
        for mut packet in packets(PID, &[stream]) {
            packet[1] &= !0x40;
            demux.push(&packet, 0, &mut events);
        }

        let is_whole = |event: &Event| matches!(event, Event::Pes(pes) if pes.payload().len() == size);
        assert!(events.len() == 12 && events.iter().all(is_whole), "{size}");
    }
}
