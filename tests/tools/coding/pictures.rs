//! Compressed video, with FFmpeg as the judge.

use super::*;
use gccg::essence::Scan;
use serde_json::json;

/// FFmpeg's own checksums of the pictures in a file.
fn checksums(file: &str) -> String {
    format!("ffmpeg -v error -i {file} -an -fps_mode passthrough -f framemd5 - | grep -v '^#' | cut -d, -f6")
}

fn concealed(elements: &[Element]) -> Vec<usize> {
    indices(elements, |element| element.essences[0].concealed && element.concealed)
}

#[test]
#[ignore = "needs FFmpeg"]
fn every_picture_comes_back_with_its_own_cot_and_all_else_goes_round() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {TEST_CARD}:r=60000/1001 -frames 40 -pix_fmt yuv420p a.y4m
        gccg-pack --pattern tone --video a.y4m --timecode 01:00:00:00 --start 1700000000:123456789 -o a.gccg"
    ));
    let original = folder.elements("cat a.gccg");

    for flags in ["", "--video h265", "-- -preset fast -tune film -bf 3 -rc-lookahead 30"] {
        folder.same(&format!("gccg-encode a.gccg {flags} | tee coded.gccg"), &format!("gccg-encode a.gccg {flags}"));
        let decoded = folder.elements("gccg-decode coded.gccg | tee back.gccg");

        assert_eq!(cots(&decoded), cots(&original), "{flags}");
        for (back, first) in decoded.iter().zip(&original) {
            assert_eq!((back.essences[0].offset, back.concealed), (0, false), "{flags}");
            assert_eq!(back.essences[1..], first.essences[1..], "{flags}");
        }
        folder.ok("gccg-unpack back.gccg -o back.y4m");
        assert!(worst_psnr(&folder, "back.y4m", "a.y4m") > 35.0, "{flags}");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_default_plays_in_ordinary_decoders_and_fits_the_transport_streams_decoder() {
    let folder = Folder::new();
    let run = folder.ok(
        "gccg-pack --pattern bars --size 320x180 --frames 60 | gccg-encode --keyframes 500ms | gccg-linearize -o a.ts
        gccg-inspect --check a.ts",
    );
    assert!(run.stderr.contains("4:2:2 10-bit is converted to YCbCr-4:2:0 8-bit"), "{}", run.stderr);
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);

    let expected = json!({"profile": "High", "pix_fmt": "yuv420p", "has_b_frames": 0, "r_frame_rate": "50/1"});
    assert_contains(&probe(&folder, "a.ts", "v"), &expected, "stream");
    let keys =
        folder.text("ffprobe -v error -select_streams v -show_entries packet=flags -of csv a.ts | grep -o ,[K_]");
    let longest_run = keys.split('K').map(|run| run.matches('_').count()).max();
    assert_eq!(longest_run, Some(24));
}

#[test]
#[ignore = "needs FFmpeg"]
fn fields_depth_and_colour_survive() {
    let folder = Folder::new();
    let mut elements =
        folder.elements("gccg-pack --pattern bars --size 160x96 --rate 25 --frames 5 --scan bottom-first");
    let colour = [("colorimetry", "BT2100"), ("TCS", "HLG"), ("RANGE", "FULL"), ("PAR", "4:3")];
    for element in &mut elements {
        colour.iter().for_each(|(name, value)| element.essences[0].parameters.set(name, value));
    }
    folder.write("a.gccg", stream_of(&elements));

    folder.ok("gccg-encode a.gccg --pixel-format yuv422p10le | gccg-linearize -o a.ts");
    let expected = json!({
        "pix_fmt": "yuv422p10le", "color_range": "pc", "color_space": "bt2020nc",
        "color_primaries": "bt2020", "color_transfer": "arib-std-b67", "sample_aspect_ratio": "4:3"
    });
    assert_contains(&probe(&folder, "a.ts", "v"), &expected, "stream");

    let fields = folder.text("ffprobe -v error -show_entries frame=interlaced_frame,top_field_first -of csv a.ts");
    assert_eq!(fields.matches("frame,1,0").count(), 5, "{fields}");

    let back = &folder.elements("gccg-ingest a.ts | gccg-decode")[2].essences[0];
    assert_eq!(back.format, elements[0].essences[0].format);
    colour.iter().for_each(|(name, value)| assert_eq!(back.parameters.get(name), Some(*value)));

    let run = folder.ok("gccg-encode a.gccg --video h265");
    assert!(run.stderr.contains("bottom-first video is converted to whole frames"), "{}", run.stderr);
}

#[test]
#[ignore = "needs FFmpeg"]
fn other_encoders_streams_decode_as_ffmpeg_decodes_them() {
    let folder = Folder::new();
    for codec in [
        "libx264 -bf 3 -x264-params open-gop=1",
        "libx264 -bf 2 -flags +ildct+ilme -pix_fmt yuv422p10le",
        "libx265 -preset fast -x265-params log-level=error",
        "mpeg2video -bf 2 -flags +ildct+ilme",
    ] {
        folder.ok(&format!("{FFMPEG} {TEST_CARD}:r=25 -frames 30 -g 12 -c:v {codec} a.ts"));
        let decoded = folder.elements("gccg-ingest a.ts | gccg-decode | tee back.gccg");
        assert_eq!(concealed(&decoded), [0; 0], "{codec}");
        folder.same(&format!("gccg-unpack back.gccg | {}", checksums("-")), &checksums("a.ts"));
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn h265_in_fields_is_woven_into_frames() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{FFMPEG} {TEST_CARD}:r=25 -frames 6 -vf setfield=tff -pix_fmt yuv420p a.y4m
        {FFMPEG} -i a.y4m -vf separatefields -c:v libx265 -x265-params interlace=tff:lossless=1:log-level=error a.h265"
    ));

    let decoded = folder.elements("gccg-pack a.h265 | gccg-decode | tee back.gccg");
    assert!(matches!(decoded[0].essences[0].format, Format::Video(video) if video.scan == Scan::Interlaced));
    folder.same(&format!("gccg-unpack back.gccg | {}", checksums("-")), &checksums("a.y4m"));

    // RTP has no decode times, and those that ingest works out must step by fields.
    let through_rtp = folder.elements("gccg-pack a.h265 | gccg-linearize --to st2110 | gccg-ingest");
    assert_eq!(through_rtp.iter().map(|element| element.essences[0].units.len()).collect::<Vec<_>>(), [2; 6]);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_late_start_a_loss_and_damage_are_concealed_up_to_the_next_keyframe() {
    let folder = Folder::new();
    let whole = folder.elements(&format!(
        "{FFMPEG} {TEST_CARD}:r=50 -frames 50 -f yuv4mpegpipe - | gccg-pack | gccg-encode --keyframes 200ms"
    ));
    let mut damaged = whole.clone();
    let cut = &mut damaged[36].essences[0];
    cut.units[0].length /= 2;
    cut.payload = cut.payload[..cut.units[0].length as usize].into();
    damaged.remove(17);
    damaged.drain(..7);
    folder.write("damaged.gccg", stream_of(&damaged));
    folder.write("whole.gccg", stream_of(&whole));

    let run = folder.ok("gccg-decode damaged.gccg");
    let decoded = elements(&run.stdout);
    assert_eq!(cots(&decoded), cots(&whole[7..]));
    let flagged: Vec<usize> = concealed(&decoded).iter().map(|index| index + 7).collect();
    assert_eq!(flagged, [7, 8, 9, 17, 18, 19, 36, 37, 38, 39]);
    assert!(run.stderr.contains("3 pictures came before a keyframe"), "{}", run.stderr);

    let right = folder.elements("gccg-decode whole.gccg");
    for (ours, right) in decoded.iter().zip(&right[7..]) {
        assert_eq!(ours.essences[0].payload.len(), right.essences[0].payload.len());
        assert!(ours.concealed || ours.essences[0].payload == right.essences[0].payload);
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_change_of_format_and_a_jump_go_through_both_steps() {
    let folder = Folder::new();
    let original = folder.elements(
        "(gccg-pack --pattern bars --size 160x96 --frames 7 --pixel-format yuv420p
        gccg-pack --pattern bars --size 96x64 --frames 6 --pixel-format yuv420p --rate 25 --channels 1) | tee a.gccg",
    );

    let decoded = folder.elements("gccg-encode a.gccg --audio aac | gccg-decode");
    assert_eq!(cots(&decoded), cots(&original));
    for (back, first) in decoded.iter().zip(&original) {
        assert_eq!((back.discontinuity, back.concealed), (first.discontinuity, false));
        for (back, first) in back.essences.iter().zip(&first.essences) {
            assert_eq!((&back.format, back.payload.len()), (&first.format, first.payload.len()));
        }
    }
}

#[test]
#[cfg(feature = "jpegxs")]
fn jpeg_xs_goes_to_tr_08_and_tr_07_and_back_with_no_other_program() {
    let folder = Folder::new();
    for scan in ["progressive", "interlaced"] {
        let run = folder.ok(&format!(
            "export GCCG_FFMPEG=/nowhere
            gccg-pack --pattern bars --size 320x96 --frames 6 --scan {scan} --start 1700000000:0 | tee a.gccg |
                gccg-encode --video jpegxs --bpp 4 -o coded.gccg
            gccg-linearize coded.gccg -o a.pcap --sdp-out sdp; gccg-linearize coded.gccg -o a.ts"
        ));
        assert!(run.stderr.contains("High444.12") && run.stderr.contains("TR-08"), "{}", run.stderr);
        let original = folder.elements("cat a.gccg");
        let direct = folder.elements("gccg-decode coded.gccg");
        assert_eq!(direct[0].essences[0].format, original[0].essences[0].format);

        for carried in ["a.pcap", "a.ts"] {
            let back = folder.elements(&format!("gccg-ingest {carried} | GCCG_FFMPEG=/nowhere gccg-decode"));
            assert_eq!(cots(&back), cots(&original), "{scan} {carried}");
            let is_alike =
                |(back, direct): (&Element, &Element)| back.essences[0].payload == direct.essences[0].payload;
            assert!(back.iter().zip(&direct).all(is_alike), "{scan} {carried}");
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn colour_and_pixel_aspect_follow_a_feed_that_changes_them() {
    let folder = Folder::new();
    let ends_of = |codec: &str, before: &str, after: &str| {
        let part = format!("{FFMPEG} {TEST_CARD}:r=25:d=0.6 -c:v {codec}");
        folder.ok(&format!("{part} {before} a.ts; {part} {after} -output_ts_offset 0.64 b.ts; cat a.ts b.ts > c.ts"));
        let flow = folder.elements("gccg-ingest c.ts | gccg-decode");
        [3, flow.len() - 3].map(|index| flow[index].essences[0].parameters.clone())
    };

    let hdr = "-color_primaries bt2020 -colorspace bt2020nc -color_trc smpte2084 -color_range pc -aspect 16:9";
    let [before, after] = ends_of("libx264", hdr, "-color_primaries bt709 -colorspace bt709 -color_trc bt709");
    assert_eq!(before.get("TCS"), Some("PQ"));
    assert_eq!(["TCS", "RANGE", "PAR"].map(|name| after.get(name)), [None; 3]);

    let [before, after] = ends_of("mpeg2video", "-aspect 16:9", "-aspect 4:3");
    assert_eq!([before.get("PAR"), after.get("PAR")], [Some("16:15"), Some("4:5")]);
}
