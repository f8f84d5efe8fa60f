//! A live flow through the multiplexer and back, with made-up arrival times, and another sender's recorded streams.

use super::*;
use crate::codec::tracker::MPEG_2_VIDEO;
use crate::essence::{AncFormat, AudioFormat, CodedFormat, Essence, Format, Payload, Unit};
use crate::steps::send_ts::TsSender;
use crate::time::{MILLISECOND, Rate, SECOND};
use crate::ts::PACKET;
use crate::ts::demux::NewsDemux;

const RATE: Rate = Rate::hz(50);
const START: Nanos = 1_700_000_000 * SECOND;
const ELEMENTS: i64 = 60;

fn sound(index: i64) -> Essence {
    Essence::new(Format::Audio(AudioFormat::pcm(48_000, 2, 24)), [0, 0, 0, index as u8].repeat(2 * 960)[..].into())
}

fn no_anc(_: i64) -> Essence {
    Essence::new(Format::Anc(AncFormat::new(RATE, false)), Payload::default())
}

/// Every tenth has a sequence header.
fn picture(index: i64) -> Essence {
    let sequence = [0, 0, 1, 0xB3, 0x2D, 0x02, 0x40, 0x26, 0xFF, 0xFF, 0xE0, 0x18];
    let header = [0, 0, 1, 0, 0, 0x0F, 0xFF, 0xF8, 0, 0, 1, 1];
    let bytes = [if index % 10 == 0 { &sequence[..] } else { &[] }, &header, &[0x55; 2000]].concat();
    let mut essence = Essence::new(Format::Coded(CodedFormat::new(MPEG_2_VIDEO, None)), bytes[..].into());
    essence.units.push(Unit { length: bytes.len() as u32, ..Unit::default() });
    essence
}

/// Each packet, with its local time. Element `index` is ready at its COT.
fn send(essences: &dyn Fn(i64) -> Vec<Essence>) -> Vec<(Nanos, [u8; PACKET])> {
    let mut sender = TsSender::new(None);
    let mut packets = Vec::new();
    for index in 0..ELEMENTS {
        let element =
            Element { live: true, essences: essences(index), ..Element::new(RATE, START + RATE.time_of(index)) };
        let first = packets.len();
        let mut wire = |time, packet: &[u8; PACKET]| {
            packets.push((time, *packet));
            Ok(())
        };
        sender.push(&element, &mut wire, &mut Notes::default()).unwrap();
        // Nothing is sent before it is in hand, and nothing waits for a later element.
        assert!((0..MILLISECOND).contains(&(packets[first].0 - element.ready)), "{index}");
    }
    packets
}

/// The elements that come of `packets`, each `ready` when it came out.
fn receive(packets: &[(Nanos, [u8; PACKET])]) -> Vec<Element> {
    let mut ingest = TsIngest::new(Options { is_live: true, ..Options::default() }, Some(Gmid::default()));
    let mut elements = Vec::new();
    let mut demux = NewsDemux::new(&[]);
    for (arrival, packet) in packets {
        let Some(news) = demux.push(packet, *arrival) else { continue };
        ingest.push(news, &mut |element| elements.push(Element { ready: *arrival, ..element })).unwrap();
    }
    elements
}

fn assert_on_time(elements: &[Element], first: i64) {
    for (element, index) in elements.iter().zip(first..) {
        assert_eq!(element.cot, START + RATE.time_of(index));
        assert_eq!((element.accumulated.tmin, element.accumulated.t99), (0, 10 * MILLISECOND));
        assert!(element.ready <= element.deadline(), "{index}: {}", element.ready - element.deadline());
    }
}

#[test]
fn live_sound_and_anc_cross_in_a_grain_and_ten_milliseconds() {
    let elements = receive(&send(&|index| vec![sound(index), no_anc(index)]));
    assert_eq!(elements.len(), ELEMENTS as usize);
    assert_on_time(&elements, 0);
    for (element, index) in elements.iter().zip(0..) {
        assert!((element.lat - element.cot - 30 * MILLISECOND).abs() < MILLISECOND / 10 && !element.concealed);
        assert_eq!(element.essences[0].payload, sound(index).payload);
    }
}

#[test]
fn a_receiver_that_joins_starts_at_the_next_keyframe() {
    let packets = send(&|index| vec![picture(index), sound(index)]);
    let elements = receive(&packets[packets.partition_point(|(time, _)| *time < START + RATE.time_of(3))..]);
    assert!(elements.len() > 20 && elements[0].essences[0].units[0].key);
    assert_on_time(&elements, 10);
    assert!(elements.iter().all(|element| !element.concealed && element.essences[1].sample_count() == 960));
}

#[test]
fn a_long_wait_for_the_keyframe_leaves_its_sound_beside_it() {
    let key_at_20 = |index| picture(if index % 20 == 0 { 0 } else { 1 });
    let packets = send(&|index| vec![key_at_20(index), sound(index)]);
    let elements = receive(&packets[packets.partition_point(|(time, _)| *time < START + RATE.time_of(3))..]);
    assert!(elements.len() > 10);
    assert_on_time(&elements, 20);
    for (element, index) in elements.iter().zip(20..) {
        assert_eq!(element.essences[1].payload, sound(index).payload, "{index}");
    }
}

#[test]
fn live_sound_that_stops_does_not_make_the_pictures_late() {
    let stopping = |index| if index < 10 { sound(index) } else { sound(index).emptied() };
    let elements = receive(&send(&|index| vec![picture(index), stopping(index)]));
    assert!(elements.len() > 50);
    // It takes a PCR to show that the sound is overdue.
    assert_on_time(&elements[12..], 12);
}

const VIDEO_PID: u16 = 256;
const SOUND_PID: u16 = 257;

/// A stream with no tables and no marks, whose PES packets each fit one transport packet.
#[derive(Default)]
struct Recording {
    packets: Vec<[u8; PACKET]>,
    counters: BTreeMap<u16, u8>,
}

impl Recording {
    fn add_pes(&mut self, pid: u16, pcr: Option<i64>, pts: i64, payload: &[u8]) {
        let stream_id = if pid == VIDEO_PID { 0xE0 } else { 0xC0 };
        let header = [0, 0, 1, stream_id, 0, 8 + payload.len() as u8, 0x80, 0x80, 5];
        let stamp = 2 << 36 | (pts >> 30) << 33 | (pts >> 15 & 0x7FFF) << 17 | (pts & 0x7FFF) << 1 | 0x1_0001_0001;
        let pes = [&header[..], &stamp.to_be_bytes()[3..], payload].concat();

        let counter = self.counters.entry(pid).or_default();
        *counter = (*counter + 1) % 16;
        let [high, low] = pid.to_be_bytes();
        let mut packet = [0xFF; PACKET];
        packet[..6].copy_from_slice(&[0x47, 0x40 | high, low, 0x30 | *counter, (PACKET - 5 - pes.len()) as u8, 0]);
        if let Some(pcr) = pcr {
            packet[5] = 0x10;
            packet[6..12].copy_from_slice(&(pcr << 15 | 0x7E00).to_be_bytes()[2..]);
        }
        packet[PACKET - pes.len()..].copy_from_slice(&pes);
        self.packets.push(packet);
    }

    /// An MPEG-2 picture of a sequence that states 50 frames a second. The PCR is 100 ms behind it.
    fn add_picture(&mut self, pts: i64) {
        self.add_pes(VIDEO_PID, Some(pts - 9000), pts, &picture(0).payload[..60]);
    }

    /// 1024 samples of AAC at 48 kHz.
    fn add_sound(&mut self, pts: i64) {
        self.add_pes(SOUND_PID, None, pts, &[0xFF, 0xF1, 0x4C, 0x80, 1, 0x5F, 0xFC, 0x21, 0x21, 0x21]);
    }

    fn ingest(&self, pids: &[u16]) -> Vec<Element> {
        let mut ingest = TsIngest::new(Options { pids: pids.to_vec(), ..Options::default() }, None);
        let mut elements = Vec::new();
        let mut demux = NewsDemux::new(pids);
        for news in self.packets.iter().filter_map(|packet| demux.push(packet, 0)) {
            ingest.push(news, &mut |element| elements.push(element)).unwrap();
        }
        ingest.finish(Some(demux.finish(false)), &mut |element| elements.push(element)).1.unwrap();
        elements
    }
}

/// From the first picture to each.
fn picture_times(elements: &[Element]) -> Vec<Nanos> {
    let mut times = Vec::new();
    for element in elements {
        times.extend(element.essences[0].units.iter().map(|unit| element.cot + unit.offset));
    }
    times.iter().map(|time| time - times[0]).collect()
}

#[test]
fn sound_that_is_stamped_seconds_ahead_leaves_the_pictures_alone() {
    let mut recording = Recording::default();
    for index in 0..200 {
        recording.add_picture(90_000 + 1800 * index);
        recording.add_sound(9 * 90_000 + 1920 * index);
    }

    let expected: Vec<Nanos> = (0..200).map(|index| RATE.time_of(index)).collect();
    assert_eq!(picture_times(&recording.ingest(&[VIDEO_PID, SOUND_PID])), expected);
}

#[test]
fn a_new_frame_rate_is_followed_with_no_new_sequence_header() {
    let mut recording = Recording::default();
    let mut expected = Vec::new();
    let mut ticks = 0;
    for step in [[1800; 100], [3600; 100], [1800; 100]].concat() {
        recording.add_picture(90_000 + ticks);
        expected.push(crate::ts::time_of_ticks(ticks));
        ticks += step;
    }

    let elements = recording.ingest(&[VIDEO_PID]);
    assert_eq!(picture_times(&elements), expected);
    assert!(elements.windows(2).all(|pair| pair[0].cot < pair[1].cot));

    let changes = elements.iter().filter(|element| element.discontinuity);
    assert_eq!(changes.map(|element| element.rate).collect::<Vec<_>>(), [Rate::hz(25), RATE]);
}

#[test]
fn a_cut_link_is_flagged_though_the_continuity_counter_runs_on() {
    const COUNTER: u8 = 0x0F;
    const HAS_PAYLOAD: u8 = 0x10;
    let cut = START + RATE.time_of(20)..START + RATE.time_of(40);
    let mut packets = send(&|index| vec![picture(index), sound(index)]);
    packets.retain(|(time, _)| !cut.contains(time));

    let mut counters: BTreeMap<[u8; 2], u8> = BTreeMap::new();
    for (_, packet) in &mut packets {
        let counter = counters.entry([packet[1] & 0x1F, packet[2]]).or_default();
        if packet[3] & HAS_PAYLOAD != 0 {
            *counter = (*counter + 1) & COUNTER;
        }
        packet[3] = packet[3] & !COUNTER | *counter;
    }

    let elements = receive(&packets);
    assert!(elements[..19].iter().all(|element| !element.concealed));
    assert!(elements[19..].iter().any(|element| element.essences[0].concealed));
}
