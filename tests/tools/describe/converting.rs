//! Descriptions from one form to another, and back.

use super::{VIDEO, section, studio};
use crate::support::*;
use serde_json::json;

#[test]
fn files_become_one_multiplex_in_their_order() {
    let run = studio().ok("gccg-sdp2json a.sdp v.sdp d.sdp --tmin 1.9ms --t99 40.1ms");

    let audio = json!({
        "type": "audio",
        "encodingName": "pcm",
        "audioAttributes": {"totalChannels": 8, "channelOrder": "SMPTE2110.(51,ST)", "depth": 24},
    });
    let video = json!({
        "type": "video",
        "videoAttributes": {"width": 1920, "exactframerate": "30000/1001", "interlace": true},
        "transportParameters": {"legs": [{"destination_ip": "239.1.1.1"}, {"source_ip": ["198.51.100.1"]}]},
    });
    let data = json!({"type": "ancillary-data", "encodingName": "smpte291"});
    let expected = json!({
        "timing": {"GMID": "39-A7-94-FF-FE-07-CB-D0", "tMinAccumulated": 1, "t99Accumulated": 41},
        "level": [
            "Level 1 HDA", "Level 1 HD", "Level 2 1080p", "Level 2+ 1080p",
            "Level 3 UHD", "Level 3+ UHD", "Level 3C UHD", "Level 4 UHD",
        ],
        "mediaFlow": {"mediaElement": [audio, video, data]},
    });

    assert_contains(&run.json(), &expected, "");
    run.assert_says("channelOrder SMPTE2110.(51,ST) is true, but outside");
}

/// The words of every line but the origin, which is made anew.
fn sorted_words(sdp: &str) -> Vec<&str> {
    let lines = sdp.lines().filter(|line| !line.starts_with("o="));
    let mut words: Vec<&str> = lines.flat_map(|line| line.split([' ', ';'])).collect();
    words.sort();
    words
}

#[test]
fn sdp_comes_back_from_json_with_every_line() {
    let back = studio().text("gccg-sdp2json v.sdp | gccg-sdp2json --to sdp");
    assert_eq!(sorted_words(&back), sorted_words(VIDEO));
}

/// Video and audio, each in a format picked at random.
fn random_description(random: &mut Random) -> String {
    let mut pick = |choices: &[&'static str]| choices[random.below(choices.len() as u64) as usize];

    let parameters = [
        pick(&["sampling=YCbCr-4:2:2", "sampling=RGB", "sampling=YCbCr-4:4:4"]),
        pick(&["width=1280; height=720", "width=720; height=486", "width=7680; height=4320"]),
        pick(&["exactframerate=50", "exactframerate=24000/1001"]),
        pick(&["depth=8", "depth=10", "depth=12"]),
        pick(&["colorimetry=BT709; TCS=SDR", "colorimetry=BT2020; TCS=HLG"]),
        pick(&["", "interlace", "interlace; segmented"]),
    ];
    let video = format!("a=rtpmap:97 raw/90000\na=fmtp:97 {}", parameters.join(";"));

    let channels = pick(&[
        "2\na=fmtp:97 channel-order=SMPTE2110.(LtRt)",
        "1\na=fmtp:97 channel-order=SMPTE2110.(M)",
        "8\na=fmtp:97 channel-order=SMPTE2110.(71)",
    ]);
    let rate = pick(&["48000", "96000"]);
    let audio = format!("a=rtpmap:97 L24/{rate}/{channels}");

    section("video", &video) + &section("audio", &audio)
}

#[test]
fn random_descriptions_survive_every_form() {
    let folder = Folder::new();
    let mut random = Random(3);
    for _ in 0..40 {
        folder.write("in.sdp", random_description(&mut random));
        folder.same("gccg-sdp2json in.sdp | gccg-sdp2json --to sdp | gccg-sdp2json", "gccg-sdp2json in.sdp");

        for form in ["nmos", "cdi", "cdi --cdi-profile 01.00"] {
            let converted = format!("gccg-sdp2json in.sdp --to {form}");
            folder.same(&format!("{converted} | gccg-sdp2json --to cdi"), "gccg-sdp2json in.sdp --to cdi");
            folder.ok(&format!("{converted} | gccg-sdp2json --to sdp | gccg-sdp2json --check"));
        }
    }
}

/// The text as editors, terminals and mail programs leave it.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let with_mark = format!("\u{FEFF}{text}");
    let utf16_little = with_mark.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let utf16_big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let latin_1 = text.chars().map(|letter| letter as u8).collect();
    let pasted = format!("RTSP/1.0 200 OK\r\nContent-Type: application/sdp\r\n\r\n{text}");

    vec![
        utf16_little,
        utf16_big,
        latin_1,
        with_mark.into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " \r\n\r\n\t ").into(),
        pasted.into(),
    ]
}

/// [`VIDEO`] with other spaces and capitals.
fn as_typed() -> Vec<Vec<u8>> {
    let other_case = VIDEO
        .replace("raw/", "RAW/")
        .replace("width", "Width")
        .replace("a=fmtp", "A=FMTP")
        .replace("YCbCr", "ycbcr")
        .replace("BT709", "bt709");

    vec![
        VIDEO.replace("; ", ";\n   ").into(),
        VIDEO.replace("; ", ";").into(),
        VIDEO.replace(' ', "  ").into(),
        VIDEO.replace("700", "700; ").into(),
        other_case.into(),
    ]
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let folder = studio();
    let json = folder.text("gccg-sdp2json v.sdp");
    let variants = [as_saved(VIDEO), as_typed(), as_saved(&json)].concat();

    for (index, variant) in variants.iter().enumerate() {
        folder.write(&format!("variant-{index}"), variant);
        folder.same(&format!("gccg-sdp2json variant-{index}"), "gccg-sdp2json v.sdp");
    }
}

#[test]
fn ambiguous_foreign_and_oversize_inputs_are_named() {
    let folder = studio();
    folder.write("twice.sdp", VIDEO.replacen("depth=10", "depth=10; depth=8", 1));
    folder.fails("gccg-sdp2json twice.sdp", "twice.sdp: line 10: depth is given as both 10 and 8");

    folder.write("opus.sdp", section("audio", "a=rtpmap:97 opus/48000/2"));
    folder.fails("gccg-sdp2json opus.sdp", "line 5: opus/48000/2 is not an encoding");
    folder.write(
        "bgr.sdp",
        section("video", "a=rtpmap:97 raw/90000\na=fmtp:97 sampling=BGR; width=64; height=48; depth=8"),
    );
    folder.fails("gccg-sdp2json bgr.sdp", "sampling=BGR is not a value that gccg can carry");
    folder.ok("cat v.sdp opus.sdp | gccg-sdp2json").assert_says("section skipped");

    folder.fails("printf '{\\n\"mediaFlow\": ,}' | gccg-sdp2json", "line 2: not valid JSON");
    folder.fails("head -c 1048577 /dev/zero >big; gccg-sdp2json big", "over the limit of 1 MiB");
}

#[test]
fn text_from_an_input_cannot_add_a_line_or_a_parameter() {
    let folder = studio();
    let mut json = folder.json("gccg-sdp2json a.sdp");
    json["label"] = json!("x\r\nm=video 1 RTP/AVP 33");
    json["mediaFlow"]["mediaElement"][0]["audioAttributes"]["language"] = json!("en; evil=1\na=evil");
    folder.write("in.json", json.to_string());

    let sdp = folder.text("gccg-sdp2json in.json --to sdp");
    let plain = folder.text("gccg-sdp2json a.sdp --to sdp");
    assert_eq!(sdp.lines().count(), plain.lines().count());
    assert!(!sdp.contains("; evil"));
}

#[test]
fn a_capture_and_an_element_stream_yield_an_sdp_that_passes_and_fits() {
    let folder = Folder::new();
    for source in ["cat $FIXTURES/studio.pcap", "gccg-ingest $FIXTURES/studio.pcap"] {
        folder.ok(&format!("{source} | gccg-sdp2json -o all.sdp"));
        assert_eq!(folder.text("gccg-sdp2json --check all.sdp"), "0 errors, 0 warnings\n");

        let run = folder.ok("gccg-ingest $FIXTURES/studio.pcap --sdp all.sdp");
        assert_eq!(run.stderr.matches("(from the SDP)").count(), 3);
    }
}

#[test]
fn an_excluding_source_filter_is_kept_from_the_section_or_the_session() {
    let folder = Folder::new();
    let filter = "a=source-filter: excl IN IP4 239.1.1.1 192.0.2.1";
    let section = "m=audio 5004 RTP/AVP 97\nc=IN IP4 239.1.1.1/32\na=rtpmap:97 L24/48000/2";
    for body in [format!("{filter}\n{section}"), format!("{section}\n{filter}")] {
        folder.write("in.sdp", format!("v=0\ns=-\nt=0 0\n{body}\n"));
        assert_eq!(folder.text("gccg-sdp2json in.sdp --to sdp").matches(filter).count(), 1, "{body}");
    }
}
