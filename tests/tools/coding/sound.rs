//! Compressed sound: its sync, its grains and its channels.

use super::*;

/// 20 ms of 1 kHz at 0.3 s and at 0.8 s.
const BEEPS: &str = "-f lavfi -i 'aevalsrc=0.8*cos(2000*PI*t)*between(mod(t\\,0.5)\\,0.3\\,0.32):s=48000:d=1'";

#[track_caller]
fn assert_within_a_millisecond(found: &[i64], expected: &[i64], context: &str) {
    assert_eq!(found.len(), expected.len(), "{context}");
    assert!(
        found.iter().zip(expected).all(|(one, other)| (one - other).abs() <= MS),
        "{context}: {found:?} {expected:?}"
    );
}

#[test]
#[ignore = "needs FFmpeg"]
fn aac_stays_in_sync_and_is_cut_to_the_grain_again() {
    let folder = Folder::new();
    let original = folder.elements(&format!(
        "{FFMPEG} {BEEPS} -ac 2 -c:a pcm_s24le a.wav
        gccg-pack --pattern bars --size 96x64 --rate 59.94 --audio a.wav --frames 59 | tee a.gccg"
    ));
    assert_eq!(onsets(&original, 1).len(), 2);
    folder.same("gccg-encode a.gccg --audio aac | tee coded.gccg", "gccg-encode a.gccg --audio aac");

    let decoded = folder.elements("gccg-decode coded.gccg");
    assert_within_a_millisecond(&onsets(&decoded, 1), &onsets(&original, 1), "directly");
    for (back, first) in decoded.iter().zip(&original) {
        let shape = |essence: &Essence| (essence.offset, essence.payload.len(), essence.concealed);
        assert_eq!(shape(&back.essences[1]), shape(&first.essences[1]));
    }

    let carried = folder.elements("gccg-linearize coded.gccg -o a.ts; gccg-ingest a.ts | gccg-decode");
    assert_eq!(cots(&carried), cots(&original));
    assert_within_a_millisecond(&onsets(&carried, 1), &onsets(&original, 1), "through a transport stream");

    // FFmpeg starts the file with the priming, and so the first picture after that.
    let by_ffmpeg = folder.elements(&format!("{FFMPEG} -i a.ts -vn -c:a pcm_s24le b.wav; gccg-pack b.wav --start 0"));
    let start_of = |kind| (probe(&folder, "a.ts", kind)["start_pts"].as_i64().unwrap()) * SECOND / 90_000;
    let shift = original[0].cot + start_of("a") - start_of("v");
    let heard: Vec<i64> = onsets(&by_ffmpeg, 0).iter().map(|time| time + shift).collect();
    assert_within_a_millisecond(&heard, &onsets(&original, 1), "as FFmpeg plays it");
}

#[test]
#[ignore = "needs FFmpeg"]
fn every_kind_of_sound_that_ingest_carries_is_decoded_at_its_time() {
    let folder = Folder::new();
    for codec in [
        "aac",
        "aac -flags:a +global_header -mpegts_flags latm",
        "mp2",
        "libmp3lame",
        "ac3",
        "eac3",
        "libopus",
        "dca -strict -2",
    ] {
        folder.ok(&format!("{FFMPEG} {TEST_CARD}:r=25:d=1 {BEEPS} -ac 2 -c:v mpeg2video -c:a {codec} a.ts"));
        let decoded = folder.elements("gccg-ingest a.ts | gccg-decode");
        let first_picture = decoded.iter().find(|element| !element.essences[0].payload.is_empty()).unwrap().cot;

        // FFmpeg's encoder of DTS doesn't state its delay of 512 samples.
        let delay = if codec.starts_with("dca") { 512 * SECOND / 48_000 } else { 0 };
        let expected = [300 * MS, 800 * MS].map(|time| first_picture + time + delay);
        assert_within_a_millisecond(&onsets(&decoded, 1), &expected, codec);
        assert!(decoded.iter().all(|element| !element.concealed), "{codec}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn lost_sound_is_silence_and_what_follows_keeps_its_time() {
    let folder = Folder::new();
    let original = folder.elements(&format!("{FFMPEG} {BEEPS} -c:a pcm_s24le a.wav; gccg-pack a.wav | tee a.gccg"));
    let mut coded = folder.elements("gccg-encode a.gccg --audio aac");
    coded.drain(22..27);
    folder.write("coded.gccg", stream_of(&coded));

    let run = folder.ok("gccg-decode coded.gccg");
    let decoded = elements(&run.stdout);
    assert_eq!(cots(&decoded), cots(&original));
    assert!(decoded.iter().all(|element| element.essences[0].payload.len() == 960 * 4));
    assert!(decoded[24].essences[0].concealed && !decoded[30].concealed);
    assert!(run.stderr.contains("replaced by silence"), "{}", run.stderr);
    assert_within_a_millisecond(&onsets(&decoded, 0), &onsets(&original, 0), "after the loss");
}

/// How much of `hertz` a channel has, from 0 to 1.
fn level_at(elements: &[Element], essence: usize, channel: usize, hertz: f64) -> f64 {
    let all: Vec<f64> = elements.iter().flat_map(|element| samples(&element.essences[essence], channel)).collect();
    let angle = |index: usize| std::f64::consts::TAU * hertz * index as f64 / 48_000.0;
    let product = |wave: fn(f64) -> f64| -> f64 {
        all.iter().enumerate().map(|(index, sample)| sample * wave(angle(index))).sum()
    };
    2.0 * product(f64::sin).hypot(product(f64::cos)) / all.len() as f64
}

#[test]
#[ignore = "needs FFmpeg"]
fn channels_keep_their_order_and_language() {
    let folder = Folder::new();
    let hertz = [300.0, 500.0, 700.0, 50.0, 1100.0, 1300.0, 1500.0, 1700.0];
    let tones = hertz.map(|hertz| format!("0.5*sin(2*PI*{hertz}*t)")).join("|");
    let mut original =
        folder.elements(&format!("{FFMPEG} -f lavfi -i 'aevalsrc={tones}:s=48000:d=0.4' -f wav - | gccg-pack"));
    for element in &mut original {
        element.essences[0].parameters.set("channel-order", "SMPTE2110.(51,LtRt)");
        element.essences[0].parameters.set("language", "deu");
    }
    folder.write("a.gccg", stream_of(&original));

    let run = folder.ok("gccg-encode a.gccg --audio aac | gccg-linearize -o a.ts; gccg-ingest a.ts | gccg-decode");
    assert!(run.stderr.contains("1-6 as essence 0, 7-8 as essence 1"), "{}", run.stderr);
    assert_eq!(probe(&folder, "a.ts", "a")["channel_layout"], "5.1");

    let decoded = elements(&run.stdout);
    for (essence, order) in decoded[5].essences.iter().zip(["SMPTE2110.(51)", "SMPTE2110.(LtRt)"]) {
        assert_eq!(essence.parameters.get("channel-order"), Some(order));
        assert_eq!(essence.parameters.get("language"), Some("deu"));
    }
    for (channel, hertz) in hertz.into_iter().enumerate() {
        assert!(level_at(&decoded, channel / 6, channel % 6, hertz) > 0.4, "channel {channel}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn opus_keeps_each_of_its_channels_in_its_place() {
    let folder = Folder::new();
    let hertz = [300.0, 500.0, 700.0, 50.0, 1100.0, 1300.0];

    for (layout, channels) in [("mono", 1), ("3.0", 3), ("5.1", 6)] {
        let hertz = &hertz[..channels];
        let tones: Vec<String> = hertz.iter().map(|hertz| format!("0.5*sin(2*PI*{hertz}*t)")).collect();
        let decoded = folder.elements(&format!(
            "{FFMPEG} -f lavfi -i 'aevalsrc={}:c={layout}:s=48000:d=1' -c:a libopus a.ts
            gccg-ingest a.ts | gccg-decode",
            tones.join("|")
        ));

        let Format::Audio(format) = decoded[5].essences[0].format else { panic!("{layout} is not decoded") };
        assert_eq!(usize::from(format.channels), channels);
        for (channel, &hertz) in hertz.iter().enumerate() {
            assert!(level_at(&decoded, 0, channel, hertz) > 0.4, "{layout}, channel {channel}");
        }
    }
}
