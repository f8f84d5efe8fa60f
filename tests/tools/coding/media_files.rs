//! Ordinary media files in and out.

use super::*;
use serde_json::json;

fn raw(file: &str, kind: &str) -> String {
    let form = if kind == "v" { "rawvideo -pix_fmt yuv422p10le" } else { "s24le" };
    format!("ffmpeg -v error -i {file} -map 0:{kind}:0 -f {form} -")
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_clip_gives_its_pictures_sound_and_timecode_and_gets_them_back() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {TEST_CARD}:r=50:d=0.4 -f lavfi -i anoisesrc=d=0.4:r=48000 -ac 6 -c:a pcm_s24le -c:v prores_ks \
            -vf setparams=field_mode=tff:color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc -flags +ildct \
            -timecode 10:00:01:48 -metadata:s:a language=fra clip.mov"
    ));
    let packed = folder.elements("gccg-pack clip.mov | tee a.gccg");
    assert_eq!(packed.len(), 20);
    let [video, audio, _] = &packed[0].essences[..] else { panic!("not three essences") };
    assert_eq!(video.format.to_string(), "160x96 interlaced 50 fps YCbCr-4:2:2 10-bit");
    assert_eq!(video.parameters.get("TCS"), Some("PQ"));
    assert_eq!(audio.parameters.get("channel-order"), Some("SMPTE2110.(51)"));

    let labels = folder.text("gccg-unpack a.gccg --anc | grep -o '10:00:..:..' | head -n 3");
    assert_eq!(labels, "10:00:01:24\n10:00:01:24\n10:00:02:00\n");

    for (name, container) in [("b.nut", "nut"), ("b.mkv", "matroska"), ("b.mov", "mov")] {
        folder.ok(&format!("gccg-unpack a.gccg -o {name}"));
        let found = folder.json(&format!("ffprobe -v error -show_format -of json {name}"));
        assert!(found["format"]["format_name"].as_str().unwrap().starts_with(container), "{found}");
        folder.same(&raw(name, "v"), &raw("clip.mov", "v"));
        folder.same(&raw(name, "a"), &raw("clip.mov", "a"));
    }
    let expected = json!({"field_order": "tt", "color_transfer": "smpte2084"});
    assert_contains(&probe(&folder, "b.mkv", "v"), &expected, "Matroska");
    assert_eq!(probe(&folder, "b.mov", "v")["tags"]["timecode"], "10:00:01:48");
    assert_eq!(probe(&folder, "b.mov", "a")["tags"]["language"], "fra");
    folder.same(&format!("gccg-unpack a.gccg --format nut | {}", raw("-", "a")), &raw("clip.mov", "a"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn sound_that_starts_late_in_a_file_stays_in_sync() {
    let folder = Folder::new();
    for name in ["a.mkv", "a.ts"] {
        folder.ok(&format!(
            "{FFMPEG} {TEST_CARD}:r=25:d=1 -itsoffset 0.4 -f lavfi -i 'aevalsrc=0.8*cos(2000*PI*t)*gte(t\\,0.1):s=48000:d=0.3' \
                -c:v mpeg2video -c:a ac3 {name}"
        ));
        let packed = folder.elements(&format!("gccg-pack {name} --start 0"));
        assert_eq!(packed.len(), 25, "{name}");
        assert!((onsets(&packed, 1)[0] - 500 * MS).abs() <= MS, "{name}: {:?}", onsets(&packed, 1));
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn compressed_essence_is_copied_and_numbered_pictures_are_packed() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 96x64 --frames 12 | tee a.gccg | gccg-encode --audio aac -o coded.gccg");
    for name in ["a.mp4", "a.mkv", "a.nut"] {
        folder.ok(&format!("gccg-unpack coded.gccg -o {name}; gccg-unpack coded.gccg -o a.h264"));
        assert_eq!(probe(&folder, name, "a")["codec_name"], "aac");
        folder.same(
            &format!("{} | cat", raw(name, "v").replace("-map", "-fps_mode passthrough -map")),
            &raw("a.h264", "v"),
        );
    }

    folder.ok("gccg-unpack a.gccg --skip 7 -o f%04d.png");
    let packed = folder.elements("gccg-pack f%04d.png --rate 25");
    assert_eq!((packed.len(), packed[0].rate.numerator()), (5, 25));
    assert_eq!(packed[2].essences[0].payload, folder.elements("gccg-pack f0009.png")[0].essences[0].payload);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_channel_mask_and_chroma_siting_are_kept() {
    let folder = Folder::new();
    for layout in ["5.1(side)", "7.1", "quad"] {
        folder.ok(&format!(
            "{FFMPEG} -f lavfi -i 'anullsrc=cl={layout}:r=48000:d=0.1' a.wav; gccg-pack a.wav | gccg-unpack -o b.wav"
        ));
        assert_eq!(probe(&folder, "b.wav", "a")["channel_layout"], layout);
    }
    for place in ["center", "left", "topleft"] {
        folder.ok(&format!(
            "{FFMPEG} {TEST_CARD} -frames 1 -chroma_sample_location {place} a.y4m; gccg-pack a.y4m | gccg-unpack -o b.y4m"
        ));
        assert_eq!(probe(&folder, "b.y4m", "v")["chroma_location"], place);
    }
}

#[test]
fn no_output_belies_its_name() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 64x36 --frames 3 -o a.gccg; gccg-linearize a.gccg -o a.pcapng");
    assert_eq!(folder.read("a.pcapng")[..4], [0x0A, 0x0D, 0x0D, 0x0A]);

    for (command, name) in [
        ("pack a.gccg", "b.mkv"),
        ("step a.gccg", "b.pcap"),
        ("linearize a.gccg", "b.mov"),
        ("unpack a.gccg", "b.mxf"),
        ("unpack a.gccg", "b.h264"),
        ("unpack a.gccg --format y4m", "b.mkv"),
        ("unpack a.gccg --format s24le", "b.wav"),
    ] {
        folder.fails(&format!("gccg-{command} -o {name}"), name);
        assert!(!folder.path(name).exists(), "{command}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_nut_file_of_our_own_is_packed_again() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 96x64 --frames 5 | tee a.gccg | gccg-unpack -o a.nut");
    folder.ok("gccg-pack a.nut -o b.gccg");
    folder.same("gccg-unpack b.gccg --format yuv", "gccg-unpack a.gccg --format yuv");
}

#[test]
#[ignore = "needs FFmpeg"]
fn sound_stays_on_its_picture_when_the_pictures_start_between_grains() {
    let folder = Folder::new();
    // The codec's priming starts the file 10 or 21 ms before the first picture, which goes to grain 0 or 1.
    for (codec, expected) in [("mp2", 400 * MS), ("aac", 440 * MS)] {
        folder.ok(&format!(
            "{FFMPEG} {TEST_CARD}:r=25:d=1 -f lavfi -i 'aevalsrc=0.8*cos(2000*PI*t)*gte(t\\,0.4):s=48000:d=0.6' \
                -c:v mpeg2video -c:a {codec} a.ts"
        ));
        let found = onsets(&folder.elements("gccg-pack a.ts --start 0"), 1);
        assert!((found[0] - expected).abs() <= MS, "{codec}: {found:?}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn uncompressed_pictures_stay_in_sync_with_aac_in_a_file() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 96x64 --rate 25 --frames 10 | gccg-encode --video copy --audio aac |
        gccg-unpack -o a.nut");
    let start_of = |kind: &str| {
        let script = format!("ffprobe -v quiet -select_streams {kind} -show_entries packet=pts_time -of json a.nut");
        folder.json(&script)["packets"][0]["pts_time"].as_str().unwrap().parse::<f64>().unwrap()
    };
    let priming = 1024.0 / 48_000.0;
    assert!((start_of("v") - start_of("a") - priming).abs() < 0.001);
}

#[test]
#[ignore = "needs FFmpeg"]
fn quicktime_keeps_german_and_warns_of_full_range() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 96x64 --frames 3");
    for element in &mut flow {
        element.essences[0].parameters.set("RANGE", "FULL");
        element.essences[1].parameters.set("language", "deu");
    }
    folder.write("a.gccg", stream_of(&flow));

    assert!(folder.ok("gccg-unpack a.gccg -o a.mov").stderr.contains("full range"));
    assert_eq!(probe(&folder, "a.mov", "a")["tags"]["language"], "ger");
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_language_that_quicktime_loses_is_warned_of() {
    let folder = Folder::new();
    let mut flow = folder.elements("gccg-pack --pattern bars --size 96x64 --frames 3");
    for (language, is_lost) in [("hrv", true), ("sqi", false), ("eng", false)] {
        for element in &mut flow {
            element.essences[1].parameters.set("language", language);
        }
        folder.write("a.gccg", stream_of(&flow));

        assert_eq!(folder.ok("gccg-unpack a.gccg -o a.mov").stderr.contains("language"), is_lost, "{language}");
        assert_eq!(probe(&folder, "a.mov", "a")["tags"]["language"].is_null(), is_lost, "{language}");
    }
}
