//! The start of a live flow, with a source that knows how far ingest has had to wait.

use super::*;
use crate::datagram::Visitor;
use crate::essence::{Essence, Kind};
use crate::time::{Rate, SECOND};

const START: Nanos = 1_700_000_000 * SECOND;
const FRAME: Nanos = 20 * MILLISECOND;
const VIDEO_PORT: u16 = 5004;
const SOUND_PORT: u16 = 5006;
const SDP: &str = "v=0
c=IN IP4 239.0.0.1
m=video 5004 RTP/AVP 96
a=rtpmap:96 raw/90000
a=fmtp:96 width=4; height=4; sampling=YCbCr-4:2:2; depth=8; exactframerate=50
m=audio 5006 RTP/AVP 96
a=rtpmap:96 L24/48000/1
";

struct Sent {
    time: Nanos,
    port: u16,
    bytes: Vec<u8>,
}

fn rtp(time: Nanos, port: u16, header: Header, payload: &[u8]) -> Sent {
    let header = Header { payload_type: 96, ssrc: port.into(), ..header };
    Sent { time, port, bytes: [&header.to_bytes()[..], payload].concat() }
}

/// Eight packets a frame.
fn video(packets: std::ops::Range<i64>) -> impl Iterator<Item = Sent> {
    packets.map(|number| {
        let place = (number % 8) as u8;
        let timestamp = Rate::KHZ_90.index_at(START + number / 8 * FRAME) as u32;
        let header = Header { sequence: number as u16, timestamp, marker: place == 7, ..Header::default() };
        let payload = [0, 0, 0, 4, 0, place / 2, 0, place % 2 * 2, 128, 16, 128, 16];
        rtp(START + MILLISECOND + number * FRAME / 8, VIDEO_PORT, header, &payload)
    })
}

/// One packet a millisecond.
fn sound(packets: std::ops::Range<i64>) -> impl Iterator<Item = Sent> {
    packets.map(|number| {
        let timestamp = Rate::hz(48_000).index_at(START + number * MILLISECOND) as u32;
        let header = Header { sequence: number as u16, timestamp, ..Header::default() };
        rtp(START + (number + 1) * MILLISECOND, SOUND_PORT, header, &[1; 144])
    })
}

struct Network<'a> {
    packets: Vec<Sent>,
    read: usize,
    /// The time of the latest packet that has been waited for.
    now: &'a Cell<Nanos>,
}

impl Network<'_> {
    /// Gives the index at which the visitor broke.
    fn visit(&self, visit: &mut Visitor) -> Option<usize> {
        (self.read..self.packets.len()).find(|&index| {
            let Sent { time, port, ref bytes } = self.packets[index];
            self.now.set(self.now.get().max(time));
            let datagram = Datagram {
                backing: None,
                number: index as u64 + 1,
                time,
                source: SocketAddr::from(([192, 0, 2, 1], port)),
                destination: SocketAddr::from(([239, 0, 0, 1], port)),
                source_mac: None,
                destination_mac: None,
                payload: bytes,
                missing: 0,
            };
            visit(&datagram).is_break()
        })
    }
}

impl Source for Network<'_> {
    fn read(&mut self, visit: &mut Visitor) -> Result<bool> {
        self.read = self.visit(visit).unwrap_or(self.packets.len());
        Ok(self.read < self.packets.len())
    }

    fn look_ahead(&mut self, visit: &mut Visitor) -> Result<()> {
        self.visit(visit);
        Ok(())
    }
}

/// Ingests live, and checks that every element is whole and leaves within its T99.
fn ingest_on_time(packets: impl Iterator<Item = Sent>, has_sdp: bool) -> Vec<Element> {
    let mut options = Options { is_live: true, capture_clock: Some(CaptureClock::Tai), ..Options::default() };
    if has_sdp {
        options.media = crate::descriptions::read(SDP, "test", &mut Notes::default()).unwrap().media;
    }
    let now = Cell::new(0);
    let mut network = Network { packets: packets.collect(), read: 0, now: &now };
    network.packets.sort_by_key(|packet| packet.time);

    let mut elements = Vec::new();
    let mut take = |element: Element| {
        assert!(now.get() <= element.deadline(), "element {} is late", elements.len());
        assert!(!element.concealed, "element {} is concealed", elements.len());
        assert!(element.accumulated.t99 < 2 * FRAME);
        elements.push(element);
        ControlFlow::Continue(())
    };
    Ingest::new(options).run(&mut network, &mut take, &mut |_| {}).unwrap();
    elements
}

#[test]
fn the_first_whole_frame_leaves_as_it_arrives() {
    assert_eq!(ingest_on_time(video(0..400).chain(sound(0..1000)), true).len(), 50);

    for has_sdp in [true, false] {
        let joined_midway = ingest_on_time(video(3..400).chain(sound(8..1000)), has_sdp);
        assert_eq!((joined_midway.len(), joined_midway[0].cot), (49, START + FRAME));
    }
}

#[test]
fn a_late_stream_joins_without_making_the_others_late() {
    for has_sdp in [true, false] {
        let elements = ingest_on_time(video(3..800).chain(sound(1005..2000)), has_sdp);
        assert_eq!(elements.len(), 99);
        assert!(elements[53..].iter().all(|element| element.essences[1].sample_count() == 960));
    }

    let elements = ingest_on_time(video(400..800).chain(sound(0..2000)), true);
    assert!(elements.iter().all(|element| element.essences[0].sample_count() == 960));
    assert!(elements[52..].iter().all(|element| element.essences[1].payload.len() == 32));
}

#[test]
fn a_run_that_is_stopped_waits_for_no_further_packet() {
    let options = Options { is_live: true, capture_clock: Some(CaptureClock::Tai), ..Options::default() };
    let now = Cell::new(0);
    let mut network = Network { packets: video(0..400).collect(), read: 0, now: &now };

    let mut stopped_at = None;
    let mut stop_halfway = |element: Element| {
        if element.cot < START + 25 * FRAME {
            return ControlFlow::Continue(());
        }
        stopped_at = Some(now.get());
        ControlFlow::Break(())
    };
    Ingest::new(options).run(&mut network, &mut stop_halfway, &mut |_| {}).unwrap();

    assert_eq!(stopped_at, Some(now.get()));
}

/// Of the stream on `port`, for the instant `START`.
fn sender_report(time: Nanos, port: u16, clock: Rate) -> Sent {
    const NTP_EPOCH: i64 = 2_208_988_800;
    let words = [0x80C8_0006, port.into(), (START / SECOND + NTP_EPOCH) as u32, 0, clock.index_at(START) as u32, 0, 0];
    Sent { time, port: port + 1, bytes: words.map(u32::to_be_bytes).concat() }
}

/// Ingests 3 s from a sender with no PTP, and gives how many elements its sound ends after its pictures.
fn lag_of_sound(sound_delay: Nanos, report_time: Option<Nanos>) -> i64 {
    let mut packets: Vec<Sent> = video(0..1200).collect();
    packets.extend(sound(0..3000).map(|sent| Sent { time: sent.time + sound_delay, ..sent }));
    if let Some(time) = report_time {
        packets.push(sender_report(START + time, VIDEO_PORT, Rate::KHZ_90));
        packets.push(sender_report(START + time, SOUND_PORT, Rate::hz(48_000)));
    }
    packets.sort_by_key(|packet| packet.time);
    packets.iter_mut().for_each(|packet| packet.time += 1000 * SECOND);

    let mut options = Options { is_live: true, capture_clock: Some(CaptureClock::Tai), ..Options::default() };
    options.media = crate::descriptions::read(SDP, "test", &mut Notes::default()).unwrap().media;
    let mut network = Network { packets, read: 0, now: &Cell::new(0) };
    let mut elements = Vec::new();
    let mut take = |element: Element| {
        elements.push(element);
        ControlFlow::Continue(())
    };
    let mut messages = String::new();
    Ingest::new(options).run(&mut network, &mut take, &mut |notes| messages += &format!("{:?}", notes.take())).unwrap();
    assert!(!messages.contains("didn't fit"), "{messages}");

    let last_with = |kind: Kind| {
        let is_there = |essence: &Essence| essence.format.kind() == kind && !essence.payload.is_empty();
        elements.iter().rposition(|element| element.essences.iter().any(is_there)).unwrap() as i64
    };
    last_with(Kind::Audio) - last_with(Kind::Video)
}

#[test]
fn sender_reports_give_lip_sync_whenever_they_come() {
    for delay in [200 * MILLISECOND, 200 * MILLISECOND + MILLISECOND / 2, -200 * MILLISECOND] {
        assert!(lag_of_sound(delay, None).abs() >= 9);
        for report_time in [-SECOND, SECOND] {
            assert!(lag_of_sound(delay, Some(report_time)).abs() <= 1, "{delay} {report_time}");
        }
    }
}
