//! Buffers that an application fills: their segments, their timing, and the elements that they become.

use super::*;
use crate::capi::unpack::Unpacker;
use crate::io::link::Side;
use crate::time::{MILLISECOND, SECOND};
use serde_json::json;

const NOW: Nanos = 1_700_000_000 * SECOND;
/// One sample of both channels.
const STEREO: usize = 8;

fn video(height: u32, is_interlaced: bool) -> Value {
    let attributes = json!({
        "sampling": "YCbCr-4:2:2", "depth": 8, "width": 16, "height": height,
        "exactframerate": "25", "interlace": is_interlaced,
    });
    json!({"type": "video", "encodingName": "raw", "videoAttributes": attributes})
}

fn h264(rate: &str) -> Value {
    json!({"type": "video", "encodingName": "H264", "videoAttributes": {"exactframerate": rate}})
}

fn stereo() -> Value {
    json!({"type": "audio", "encodingName": "pcm", "audioAttributes": {"totalChannels": 2}})
}

fn flow(essences: &[Value]) -> Value {
    json!({"mediaFlow": {"mediaElement": essences}})
}

fn connection(essences: &[Value]) -> Connection {
    Connection::read(&flow(essences).to_string(), Side::Sender).unwrap()
}

fn packer(essences: &[Value]) -> Packer {
    Packer::new(&connection(essences)).unwrap()
}

fn whole(bytes: &[u8]) -> Submission {
    Submission { bytes: bytes.into(), json: Value::Null, origination: None, segment: None, is_untrimmed: false }
}

fn lengths(element: &Element) -> Vec<usize> {
    element.essences.iter().map(|essence| essence.payload.len()).collect()
}

#[test]
fn segments_add_up_to_their_buffer_and_only_the_first_has_sound() {
    let sound = 1920 * STEREO;
    for essences in [[video(1080, true), stereo()], [stereo(), video(1080, false)]] {
        let mut packer = packer(&essences);
        let size = 32 * 1080 + sound + 100;
        let sizes = packer.segment_sizes(size);
        assert_eq!(sizes.iter().sum::<usize>(), size);

        // Every segment has the same JSON, and a timestamp of its own.
        let mut frame = None;
        let mut samples = Vec::new();
        for (segment, size) in (0..).zip(sizes) {
            let origination = Some(NOW + Nanos::from(segment) * MILLISECOND);
            let submission = Submission {
                json: flow(&essences),
                origination,
                segment: Some(segment),
                is_untrimmed: true,
                ..whole(&vec![0; size])
            };
            let element = packer.pack(&submission, &mut frame, NOW).unwrap();
            assert_eq!(element.cot, NOW + Nanos::from(segment) * 5 * MILLISECOND);
            samples.push(element.essences.iter().map(Essence::sample_count).sum::<usize>());
        }
        assert_eq!(samples, [1920, 0, 0, 0, 0, 0, 0, 0]);
    }
}

#[test]
fn sound_alone_is_timed_by_its_samples() {
    for counts in [[48; 5], [1024; 5], [1602, 1601, 1602, 1601, 1602], [480, 1000, 77, 4800, 480]] {
        let mut packer = packer(&[stereo(), stereo()]);
        let mut total = 0;
        for count in counts {
            let element = packer.pack(&whole(&vec![0; 2 * count * STEREO]), &mut None, NOW).unwrap();
            assert_eq!(lengths(&element), [count * STEREO; 2]);
            assert_eq!(Rate::hz(48_000).nearest_index(element.cot - NOW), total, "{counts:?}");
            total += count as i64;
        }
    }

    let error = packer(&[stereo()]).pack(&whole(&[0; 6 * STEREO]), &mut None, NOW).unwrap_err();
    assert!(error.to_string().contains("1 ms"));
}

#[test]
fn compressed_video_leaves_the_sound_its_bytes_or_asks_for_its_own_length() {
    let bytes = vec![1; 1001 + 960 * STEREO];
    let element = packer(&[h264("50"), stereo()]).pack(&whole(&bytes), &mut None, NOW).unwrap();
    assert_eq!(lengths(&element), [1001, 960 * STEREO]);

    // A receiver needs no more room than the sender did.
    let delivery = Unpacker::new(&connection(&[])).unwrap().unpack(element);
    assert!(*delivery.bytes == *bytes);

    let mut fractional = packer(&[h264("60000/1001"), stereo()]);
    assert!(fractional.pack(&whole(&bytes), &mut None, NOW).unwrap_err().to_string().contains("\"bytes\""));

    let json = flow(&[json!({"type": "video"}), json!({"type": "audio", "audioAttributes": {"sampleCount": 801}})]);
    let element = fractional.pack(&Submission { json, ..whole(&bytes) }, &mut None, NOW).unwrap();
    assert_eq!(lengths(&element), [bytes.len() - 801 * STEREO, 801 * STEREO]);
}

#[test]
fn a_refused_payload_is_not_counted_as_a_frame() {
    let mut packer = packer(&[video(8, false)]);
    assert_eq!(packer.pack(&whole(&[0; 256]), &mut None, NOW).unwrap().cot, NOW);
    assert!(packer.pack(&whole(&[0; 255]), &mut None, NOW).is_err());
    assert_eq!(packer.pack(&whole(&[0; 256]), &mut None, NOW).unwrap().cot, NOW + 40 * MILLISECOND);
}

#[test]
fn a_receiver_that_asks_for_floats_gets_them() {
    let mut wanted = stereo();
    wanted["audioAttributes"]["packaging"] = json!("float32");
    let quarter = (-1i32 << 29).to_le_bytes().repeat(96);
    let element = packer(&[stereo()]).pack(&whole(&quarter), &mut None, NOW).unwrap();

    let delivery = Unpacker::new(&connection(&[wanted])).unwrap().unpack(element);
    assert!(*delivery.bytes == *(-0.25f32).to_le_bytes().repeat(96));
    assert_eq!(delivery.json["mediaFlow"]["mediaElement"][0]["audioAttributes"]["packaging"], "float32");
}
