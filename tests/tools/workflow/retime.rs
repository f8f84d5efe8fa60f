//! gccg-retime moves a flow to another timebase or rate, or conforms it to a T99.

use super::*;

#[test]
fn retiming_with_no_drift_changes_no_content_and_production_timestamps_pass_every_tool() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 32x18 --rate 59.94 --frames 20 --timecode 10:00:00:00 -o a.gccg");
    for essence in ["--video", "--audio", "--anc"] {
        folder.same(&format!("gccg-retime a.gccg | gccg-unpack {essence}"), &format!("gccg-unpack a.gccg {essence}"));
    }

    let chain = [
        "gccg-retime a.gccg --keep --production 'kick off=7:0'",
        "gccg-pack --stripes 2",
        "gccg-step --via y4m -- cat",
        "gccg-impair",
        "gccg-align",
        "gccg-switch -",
        "gccg-retime",
        "gccg-retime --restamp",
        "gccg-linearize",
    ];
    let output = folder.elements(&chain.join(" | "));
    assert_eq!(output.len(), 20);
    assert_eq!(output[0].production[0].label, "kick off");
    assert_eq!(output[0].production[0].time, 7 * SECOND);

    let six_frames = 100_100_000;
    assert!((output[6].production[0].time - (7 * SECOND + six_frames)).abs() < 2);
}

/// A frame at 25 Hz of AM824 stereo: the sync words of ST 337, then data that tells the frame.
fn data_burst(frame: u8) -> Vec<u8> {
    let sync_words = vec![0x10, 0x96, 0xF8, 0x72, 0, 0xA5, 0x4E, 0x1F];
    let data = [0x10, 1, 2, frame, 0, 3, 4, frame].repeat(1919);
    [sync_words, data].concat()
}

fn payloads(element: &Element) -> Vec<&[u8]> {
    element.essences.iter().map(|essence| &essence.payload[..]).collect()
}

#[test]
fn anc_and_audio_that_holds_data_follow_their_frames_through_a_repeat() {
    let folder = Folder::new();
    folder.write("data", (0..100).flat_map(data_burst).collect::<Vec<u8>>());
    let pack = format!("{BARS} --rate 25 --audio data --audio-format am824 --timecode 10:00:00:00");
    let input = folder.elements(&format!("{pack} | tee a.gccg"));

    let output = folder.elements("gccg-impair a.gccg --drift -10000ppm | gccg-retime");
    assert_eq!(output.len(), 101);

    let mut shown: Vec<_> = output.iter().map(payloads).collect();
    shown.dedup();
    assert!(shown == Vec::from_iter(input.iter().map(payloads)));
}

#[test]
fn conformance_conceals_what_misses_the_stated_t99() {
    const T99: i64 = 10 * MS;
    let folder = two_flows();
    let input = folder.elements("gccg-impair a.gccg --delay 1ms..19ms --seed 1 | tee slow.gccg");
    let late = indices(&input, |element| element.ready - element.lat > T99);
    assert!(!late.is_empty());

    let output = folder.elements("gccg-retime slow.gccg --keep --t99 10ms");
    assert_eq!(indices(&output, |element| element.concealed), late);
    for (after, before) in output.iter().zip(&input) {
        assert_eq!(after.ready, before.ready.min(before.lat + T99));
    }
}

#[test]
fn retime_leaves_sound_in_its_place_around_a_long_gap() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern tone --frames 160");
    flow.drain(5..155);
    folder.write("flow", stream_of(&flow));

    folder.same("gccg-retime flow | gccg-unpack --format s24le", "gccg-unpack flow --format s24le");
}

#[test]
fn retime_to_a_slow_rate_shows_the_frame_at_each_slot() {
    let folder = Folder::new();
    for channels in [0, 2] {
        let bars = format!("gccg-pack --pattern bars --size 160x90 --channels {channels} --frames 200");
        let every_fiftieth: Vec<_> = pictures_of(&folder.elements(&bars)).into_iter().step_by(50).collect();

        let retimed = folder.elements(&format!("{bars} | gccg-retime --rate 1"));
        assert_eq!(pictures_of(&retimed), every_fiftieth);
    }
}
