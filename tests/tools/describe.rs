//! gccg-sdp2json, and the CDI payloads of gccg-pack and gccg-unpack.

use crate::support::*;
use serde_json::{Value, json};

pub const VIDEO: &str = "v=0
o=- 1 1 IN IP4 192.0.2.1
s=Caméra 1
t=0 0
a=group:DUP red blue
m=video 5004 RTP/AVP 96
c=IN IP4 239.1.1.1/32
a=source-filter: incl IN IP4 239.1.1.1 192.0.2.1
a=rtpmap:96 raw/90000
a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=30000/1001; depth=10; colorimetry=BT709; interlace; TCS=SDR; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPN; TROFF=700
a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37
a=mediaclk:direct=0
a=mid:red
m=video 5004 RTP/AVP 96
c=IN IP4 239.2.1.1/32
a=source-filter: incl IN IP4 239.2.1.1 198.51.100.1
a=rtpmap:96 raw/90000
a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=30000/1001; depth=10; colorimetry=BT709; interlace; TCS=SDR; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPN; TROFF=700
a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37
a=mediaclk:direct=0
a=mid:blue
";

pub fn section(kind: &str, lines: &str) -> String {
    let clocks = "a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37\na=mediaclk:direct=0";
    format!(
        "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=x\nt=0 0\nm={kind} 5006 RTP/AVP 97\nc=IN IP4 192.0.2.9\n{lines}\n{clocks}\n"
    )
}

fn studio() -> Folder {
    let folder = Folder::new();
    folder.write("v.sdp", VIDEO);
    folder.write(
        "a.sdp",
        section("audio", "a=rtpmap:97 L24/48000/8\na=fmtp:97 channel-order=SMPTE2110.(51,ST)\na=ptime:0.125"),
    );
    folder.write(
        "d.sdp",
        section(
            "video",
            "a=rtpmap:97 smpte291/90000\na=fmtp:97 DID_SDID={0x61,0x01}; DID_SDID={0x41,0x05}; exactframerate=25",
        ),
    );
    folder
}

#[test]
fn files_become_one_multiplex_in_their_order() {
    let run = studio().ok("gccg-sdp2json a.sdp v.sdp d.sdp --tmin 1.9ms --t99 40.1ms");
    let expected = json!({
        "timing": {"GMID": "39-A7-94-FF-FE-07-CB-D0", "tMinAccumulated": 1, "t99Accumulated": 41},
        "level": ["Level 1 HDA", "Level 1 HD", "Level 2 1080p", "Level 2+ 1080p", "Level 3 UHD", "Level 3+ UHD", "Level 3C UHD", "Level 4 UHD"],
        "mediaFlow": {"mediaElement": [
            {"type": "audio", "encodingName": "pcm", "audioAttributes": {"totalChannels": 8, "channelOrder": "SMPTE2110.(51,ST)", "depth": 24}},
            {"type": "video", "videoAttributes": {"width": 1920, "exactframerate": "30000/1001", "interlace": true},
             "transportParameters": {"legs": [{"destination_ip": "239.1.1.1"}, {"source_ip": ["198.51.100.1"]}]}},
            {"type": "ancillary-data", "encodingName": "smpte291"},
        ]},
    });
    assert_contains(&serde_json::from_slice(&run.stdout).unwrap(), &expected, "");
    assert!(run.stderr.contains("channelOrder SMPTE2110.(51,ST) is true, but outside"));
}

#[test]
fn sdp_comes_back_from_json_with_every_line() {
    let back = studio().text("gccg-sdp2json v.sdp | gccg-sdp2json --to sdp");
    let words = |sdp: &str| {
        let mut words: Vec<String> = sdp
            .lines()
            .filter(|line| !line.starts_with("o="))
            .flat_map(|line| line.split([' ', ';']))
            .map(String::from)
            .collect();
        words.sort();
        words
    };
    assert_eq!(words(&back), words(VIDEO));
}

#[test]
fn random_descriptions_survive_every_form() {
    let folder = Folder::new();
    let mut random = Random(3);
    for _ in 0..40 {
        let mut pick = |choices: &[&'static str]| choices[random.below(choices.len() as u64) as usize];
        let video = [
            pick(&["sampling=YCbCr-4:2:2", "sampling=RGB", "sampling=YCbCr-4:4:4"]),
            pick(&["width=1280; height=720", "width=720; height=486", "width=7680; height=4320"]),
            pick(&["exactframerate=50", "exactframerate=24000/1001"]),
            pick(&["depth=8", "depth=10", "depth=12"]),
            pick(&["colorimetry=BT709; TCS=SDR", "colorimetry=BT2020; TCS=HLG"]),
            pick(&["", "interlace", "interlace; segmented"]),
        ];
        let audio = pick(&[
            "2\na=fmtp:97 channel-order=SMPTE2110.(LtRt)",
            "1\na=fmtp:97 channel-order=SMPTE2110.(M)",
            "8\na=fmtp:97 channel-order=SMPTE2110.(71)",
        ]);
        let audio = format!("a=rtpmap:97 L24/{}/{audio}", pick(&["48000", "96000"]));
        folder.write(
            "in.sdp",
            section("video", &format!("a=rtpmap:97 raw/90000\na=fmtp:97 {}", video.join(";")))
                + &section("audio", &audio),
        );
        folder.same("gccg-sdp2json in.sdp | gccg-sdp2json --to sdp | gccg-sdp2json", "gccg-sdp2json in.sdp");
        for form in ["nmos", "cdi", "cdi --cdi-profile 01.00"] {
            folder.same(
                &format!("gccg-sdp2json in.sdp --to {form} | gccg-sdp2json --to cdi"),
                "gccg-sdp2json in.sdp --to cdi",
            );
            folder.ok(&format!("gccg-sdp2json in.sdp --to {form} | gccg-sdp2json --to sdp | gccg-sdp2json --check"));
        }
    }
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let folder = studio();
    let utf16 = |text: &str, big: bool| {
        text.encode_utf16()
            .flat_map(|unit| if big { unit.to_be_bytes() } else { unit.to_le_bytes() })
            .collect::<Vec<u8>>()
    };
    for clean in [VIDEO.to_string(), folder.text("gccg-sdp2json v.sdp")] {
        let mut variants: Vec<Vec<u8>> = vec![
            utf16(&format!("\u{FEFF}{clean}"), false),
            utf16(&clean, true),
            clean.chars().map(|c| c as u8).collect(),
        ];
        let pasted = format!("RTSP/1.0 200 OK\r\nContent-Type: application/sdp\r\n\r\n{clean}");
        variants.extend(
            [format!("\u{FEFF}{clean}"), clean.replace('\n', "\r"), clean.replace('\n', " \r\n\r\n\t "), pasted]
                .map(String::into_bytes),
        );
        if clean == VIDEO {
            let shouted = VIDEO
                .replace("raw/", "RAW/")
                .replace("width", "Width")
                .replace("a=fmtp", "A=FMTP")
                .replace("YCbCr", "ycbcr")
                .replace("BT709", "bt709");
            variants.extend(
                [
                    VIDEO.replace("; ", ";\n   "),
                    VIDEO.replace("; ", ";"),
                    VIDEO.replace(' ', "  "),
                    VIDEO.replace("700", "700; "),
                    shouted,
                ]
                .map(String::into_bytes),
            );
        }
        for (index, variant) in variants.iter().enumerate() {
            folder.write(&format!("variant-{index}"), variant);
            folder.same(&format!("gccg-sdp2json variant-{index}"), "gccg-sdp2json v.sdp");
        }
    }
}

#[test]
fn ambiguous_foreign_and_oversize_inputs_are_named() {
    let folder = studio();
    folder.write("twice.sdp", VIDEO.replacen("depth=10", "depth=10; depth=8", 1));
    folder.fails("gccg-sdp2json twice.sdp", "twice.sdp: line 10: depth is given as both 10 and 8");
    folder.write("opus.sdp", section("audio", "a=rtpmap:97 opus/48000/2"));
    folder.fails("gccg-sdp2json opus.sdp", "line 5: opus/48000/2 is not an encoding");
    assert!(folder.ok("cat v.sdp opus.sdp | gccg-sdp2json").stderr.contains("section skipped"));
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
    assert_eq!(sdp.lines().count(), folder.text("gccg-sdp2json a.sdp --to sdp").lines().count());
    assert!(!sdp.contains("; evil"));
}

#[test]
fn a_capture_and_an_element_stream_yield_an_sdp_that_passes_and_fits() {
    let folder = Folder::new();
    for source in ["cat $FIXTURES/studio.pcap", "gccg-ingest $FIXTURES/studio.pcap"] {
        folder.ok(&format!("{source} | gccg-sdp2json -o all.sdp"));
        assert_eq!(folder.text("gccg-sdp2json --check all.sdp"), "0 errors, 0 warnings\n");
        assert_eq!(
            folder.ok("gccg-ingest $FIXTURES/studio.pcap --sdp all.sdp").stderr.matches("(from the SDP)").count(),
            3
        );
    }
}

#[test]
fn the_linter_gives_line_rule_and_fix() {
    let folder = studio();
    assert_eq!(folder.text("gccg-sdp2json --check v.sdp a.sdp d.sdp"), "0 errors, 0 warnings\n");
    let audio = folder.text("cat a.sdp");
    for (clean, from, to, line, words) in [
        (VIDEO, "t=0 0\n", "", 1, "no t= line"),
        (VIDEO, "DUP red blue", "DUP red green", 5, "DUP group"),
        (VIDEO, "1.1/32", "1.1", 7, "needs a TTL"),
        (VIDEO, "IP4 239.1.1.1 192", "IP4 239.1.1.9 192", 8, "another address"),
        (VIDEO, "raw/90000", "raw/48000", 9, "clock rate"),
        (VIDEO, "30000/1001", "29.97", 10, "lowest terms"),
        (VIDEO, " PM=2110GPM;", "", 10, "PM is missing"),
        (VIDEO, "interlace", "segmented", 10, "needs interlace"),
        (VIDEO, "2110TPN", "narrow", 10, "TP=narrow"),
        (VIDEO, "D0:37", "D0", 11, "domain"),
        (VIDEO, "direct=0", "direct=5", 12, "no offset"),
        (VIDEO, "width=1920", "width=1280", 14, "differ in format"),
        (&audio, "0.125", "4", 9, "4608 bytes"),
        (&audio, "(51,ST)", "(71,ST)", 8, "more than the 8 channels"),
        (&audio, "L24/48000/8", "AM824/48000/9", 7, "odd"),
    ] {
        folder.write("bad.sdp", clean.replacen(from, to, 1));
        let run = folder.run("gccg-sdp2json --check --json bad.sdp");
        let findings = serde_json::from_slice::<Value>(&run.stdout).unwrap()["findings"].as_array().unwrap().clone();
        let is_it = |finding: &Value| {
            finding["line"] == line
                && finding["message"].as_str().unwrap().contains(words)
                && finding["fix"] != ""
                && finding["rule"] != ""
        };
        assert!(run.code == 1 && findings.iter().any(is_it), "{words}: {findings:?}");
    }
}

#[test]
fn a_level_names_the_limit_that_is_broken() {
    let folder = studio();
    folder.ok("gccg-sdp2json v.sdp --level HDA; gccg-sdp2json v.sdp --level 'Level 1 HD'");
    folder.write("deep.sdp", VIDEO.replace("depth=10", "depth=12").replace("30000/1001", "50"));
    let line = format!("{{\"frame\":0,\"did\":80,\"sdid\":1,\"data\":\"{}\"}}\n", "00".repeat(243));
    folder.write("anc", line.repeat(7));
    for (script, limits) in [
        (
            "gccg-sdp2json v.sdp --level HDB",
            &["size 1920x1080 is over 1280x720", "interlace", "pixel rate 1242917083 is over 1105920000"][..],
        ),
        ("gccg-sdp2json deep.sdp --level HDA", &["depth 12", "frame rate 50", "24 bits a pixel"]),
        ("gccg-sdp2json a.sdp a.sdp a.sdp --level UHD", &["24 audio channels is over 16"]),
        ("gccg-pack --anc anc | gccg-sdp2json --level SD", &["1750 ANC words a frame is over 1748"]),
        ("gccg-pack --anc anc --frames 1 | gccg-linearize --to st2110 | gccg-sdp2json --level SD", &["1750 ANC words"]),
    ] {
        let run = folder.run(script);
        assert!(run.code == 1 && limits.iter().all(|limit| run.stderr.contains(limit)), "{script}: {}", run.stderr);
    }
}

#[test]
fn a_receiver_says_which_constraint_fails() {
    let folder = studio();
    let set = |rate: u32, most: u32| json!({"urn:x-nmos:cap:format:grain_rate": {"enum": [{"numerator": rate, "denominator": 1001}]}, "urn:x-nmos:cap:format:frame_width": {"maximum": most}});
    folder.write(
        "yes.json",
        json!({"caps": {"media_types": ["video/raw"], "constraint_sets": [set(60_000, 1920), set(30_000, 1920)]}})
            .to_string(),
    );
    folder.write("no.json", json!({"constraint_sets": [set(30_000, 1280)]}).to_string());
    assert!(folder.text("gccg-sdp2json --check v.sdp --receiver yes.json").contains("can take it"));
    for (script, words) in [
        ("v.sdp --receiver no.json", "frame_width: 1920 is above the maximum 1280"),
        ("a.sdp --receiver yes.json", "audio/L24 is not one of video/raw"),
    ] {
        let run = folder.run(&format!("gccg-sdp2json --check {script}"));
        assert!(run.code == 1 && String::from_utf8_lossy(&run.stdout).contains(words), "{script}");
    }
    folder.write("own.json", folder.json("gccg-sdp2json a.sdp --to nmos")["constraint_sets"].to_string());
    folder.ok("gccg-sdp2json a.sdp --receiver own.json");
}

#[test]
fn nmos_resources_link_up_and_carry_the_modes_of_bcp_006() {
    let folder = studio();
    let all = folder.json("gccg-sdp2json v.sdp a.sdp d.sdp --to nmos");
    assert!((0..3).all(|at| all["flows"][at]["source_id"] == all["sources"][at]["id"]
        && all["senders"][at]["flow_id"] == all["flows"][at]["id"]));
    assert_contains(
        &all["flows"][0],
        &json!({"interlace_mode": "interlaced_tff", "components": [{"name": "Y", "width": 1920}, {"width": 960, "height": 1080, "bit_depth": 10}, {}]}),
        "",
    );
    assert!(all["sources"][1]["channels"][3]["symbol"] == "LFE" && all["flows"][2]["DID_SDID"][1]["DID"] == "0x41");
    // x264's parameter sets for 320x240 at 25 Hz.
    let sets = "sprop-parameter-sets=Z2QADazZQUH7ARAAAAMAEAAAAwMg8UKZYA==,aOvjyyLA";
    for (map, fmtp, flow, sender) in [
        (
            "H264",
            sets.to_string(),
            json!({"profile": "High", "level": "1.3", "frame_width": 320, "grain_rate": {"numerator": 25}}),
            json!({"parameter_sets_transport_mode": "out_of_band", "parameter_sets_flow_mode": "strict", "packet_transmission_mode": "single_nal_unit"}),
        ),
        (
            "H264",
            format!("{sets},; packetization-mode=2"),
            json!({}),
            json!({"parameter_sets_transport_mode": "in_and_out_of_band", "parameter_sets_flow_mode": "dynamic", "packet_transmission_mode": "interleaved_nal_units"}),
        ),
        (
            "H264",
            "sprop-parameter-sets=".into(),
            json!({"profile": "Baseline", "level": "1"}),
            json!({"parameter_sets_transport_mode": "in_band"}),
        ),
        (
            "H265",
            "sprop-sps=,".into(),
            json!({"profile": "Main", "level": "Main-3.1"}),
            json!({"parameter_sets_transport_mode": "in_and_out_of_band", "packet_transmission_mode": "non_interleaved_nal_units"}),
        ),
        (
            "jxsv",
            "packetmode=1; transmode=0; profile=High444.12; sublevel=Sublev3bpp; TP=2110TPN".into(),
            json!({"sublevel": "Sublev3bpp"}),
            json!({"packet_transmission_mode": "slice_out_of_order", "st2110_21_sender_type": "2110TPN"}),
        ),
    ] {
        folder.write("c.sdp", section("video", &format!("a=rtpmap:97 {map}/90000\na=fmtp:97 {fmtp}")));
        assert_contains(
            &folder.json("gccg-sdp2json c.sdp --to nmos"),
            &json!({"flows": [flow], "senders": [sender]}),
            &fmtp,
        );
        folder.same("gccg-sdp2json c.sdp | gccg-sdp2json --to sdp | gccg-sdp2json", "gccg-sdp2json c.sdp");
    }
}

#[test]
fn cdi_strings_have_the_spellings_of_each_profile() {
    let folder = studio();
    let video = "depth=10; width=1920; height=1080; exactframerate=30000/1001; colorimetry=BT709; interlace; TCS=SDR;";
    let expected = [
        "sampling=YCbCr-4:2:2; ".to_string() + video,
        "order=SMPTE2110.(51); rate=48kHz;".into(),
        "order=SMPTE2110.(ST); rate=48kHz;".into(),
    ];
    assert_eq!(
        folder.text("gccg-sdp2json v.sdp a.sdp d.sdp --to cdi"),
        expected.map(|rest| format!("cdi_profile_version=02.00; {rest}\n")).concat() + "cdi_profile_version=02.00;\n"
    );
    assert!(
        folder
            .text("gccg-sdp2json v.sdp a.sdp --to cdi --cdi-profile 01.00")
            .contains(&format!("YCbCr422; {video}\ncdi_profile_version=01.00; order=51;"))
    );
    folder.fails(
        &format!("echo 'cdi_profile_version=02.00; sampling=RGB; {video} partial_frame=1920x76+0+500' | gccg-sdp2json"),
        "inside the 1920x540 first field",
    );
}

#[test]
fn cdi_payloads_hold_both_fields_then_alpha_and_partial_frames() {
    let folder = Folder::new();
    // Two pixels by four rows, and every sample tells its plane and row.
    folder.write(
        "planar",
        [0x10, 0x20, 0x30, 0x40].map(|plane| [0, 0, 1, 1, 2, 2, 3, 3].map(|row| plane + row)).concat(),
    );
    folder.ok("gccg-pack --video planar --size 2x4 --pixel-format yuva444p --scan interlaced --timecode 01:00:00:00 --rate 25 -o a.gccg");
    let payload = |rows: &[u8]| {
        [
            rows.iter().flat_map(|row| [0x20 + row, 0x10 + row, 0x30 + row].repeat(2)).collect::<Vec<u8>>(),
            rows.iter().flat_map(|row| [0x40 + row; 2]).collect(),
        ]
        .concat()
    };
    assert_eq!(folder.bytes("gccg-unpack a.gccg --video --format cdi"), payload(&[0, 2, 1, 3]));
    folder.ok("gccg-pack a.gccg --partial-frame 2x1+0+1 -o b.gccg; gccg-sdp2json b.gccg --to cdi -o config");
    folder.ok("gccg-unpack b.gccg --video --format cdi -o video; gccg-unpack b.gccg --anc --format cdi -o anc");
    assert_eq!(folder.read("video"), payload(&[2, 3]));
    assert!(folder.text("cat config").contains("alpha_included=enabled; partial_frame=2x1+0+1;"));
    assert_eq!((&folder.read("anc")[..4], &folder.read("anc")[36..]), (&[0, 1, 0x80, 0][..], &[0, 0, 0xC0, 0][..]));
    let content = |script: &str| {
        folder
            .elements(script)
            .remove(0)
            .essences
            .into_iter()
            .map(|essence| (essence.format, essence.region, essence.units, essence.payload))
            .collect::<Vec<_>>()
    };
    assert_eq!(content("gccg-pack --cdi config --video video --anc anc"), content("cat b.gccg"));
    folder.write("sound", Random(1).bytes(6000));
    folder.same(
        "gccg-pack --cdi 'cdi_profile_version=01.00; order=st; rate=48kHz;' --audio sound | gccg-unpack --format cdi",
        "cat sound",
    );
}

fn schema(name: &str) -> jsonschema::Validator {
    let text = std::fs::read_to_string(corpus().join("../specs/gccg-api").join(name)).unwrap();
    // The payload schema puts its references under "type".
    jsonschema::validator_for(&serde_json::from_str(&text.replace("\"type\": \"#/", "\"$ref\": \"#/")).unwrap())
        .unwrap()
}

#[test]
#[ignore = "needs the corpus"]
fn every_corpus_sdp_converts_validly_or_is_refused_for_a_named_cause() {
    let folder = Folder::new();
    let schema = schema("connection_schema.json");
    let mut converted = 0;
    for entry in std::fs::read_dir(corpus().join("sdp")).unwrap() {
        let path = entry.unwrap().path().display().to_string();
        let run = folder.run(&format!("gccg-sdp2json {path}"));
        let check = folder.run(&format!("gccg-sdp2json --check {path}")).code;
        if path.ends_with("sdpoker_invalid_aes67-mcast.sdp") {
            // SDPoker fails it for its missing source filter, which ST 2110-10 only recommends.
            assert!(folder.text(&format!("gccg-sdp2json --check {path}")).contains("has no source-filter"));
        } else if path.contains("sdpoker_") {
            assert_eq!(check, i32::from(path.contains("invalid")), "{path}");
        } else {
            assert!(check < 2, "{path}");
        }
        if run.code != 0 {
            assert!(
                run.code == 2 && run.stderr.contains("line ") && run.stderr.contains("gccg carries"),
                "{}",
                run.stderr
            );
            continue;
        }
        assert_eq!(
            schema.is_valid(&serde_json::from_slice(&run.stdout).unwrap()),
            !run.stderr.contains("outside the GCCG connection schema"),
            "{path}"
        );
        folder.same(
            &format!("gccg-sdp2json {path} | gccg-sdp2json --to sdp | gccg-sdp2json"),
            &format!("gccg-sdp2json {path}"),
        );
        converted += 1;
    }
    assert!(converted >= 30, "only {converted}");
}

#[test]
#[ignore = "needs the corpus"]
fn payload_json_is_valid_for_the_forms_that_its_schema_has() {
    let pack = "gccg-pack --pattern bars --size 64x36 --frames 2 --layout planar --pixel-format yuva422p16le --stripes 2 --timecode 00:00:00:00";
    let lines = Folder::new().text(&format!("{pack} | gccg-inspect --payload-json"));
    assert_eq!(lines.lines().count(), 4);
    lines
        .lines()
        .for_each(|line| schema("payload_schema.json").validate(&serde_json::from_str(line).unwrap()).unwrap());
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_and_h265_values_agree_with_ffprobe() {
    let folder = Folder::new();
    for (encoder, profile, theirs) in [
        ("libx264 -pix_fmt yuv420p -profile:v baseline", "BaselineConstrained", "Constrained Baseline"),
        ("libx264 -pix_fmt yuv420p -profile:v main -flags +ildct", "Main", "Main"),
        (
            "libx264 -pix_fmt yuv420p -x264-params cqm=jvt:nal-hrd=cbr -b:v 512k -maxrate 512k -bufsize 512k",
            "High",
            "High",
        ),
        ("libx264 -pix_fmt yuv420p10le", "High10", "High 10"),
        ("libx264 -pix_fmt yuv422p10le -g 1", "HighIntra-422", "High 4:2:2 Intra"),
        ("libx264 -pix_fmt yuv444p -level 5.1", "HighPredictive-444", "High 4:4:4 Predictive"),
        ("libx265 -pix_fmt yuv420p", "Main", "Main"),
        (
            "libx265 -pix_fmt yuv420p10le -x265-params hrd=1:vbv-maxrate=512:vbv-bufsize=512:temporal-layers=1",
            "Main10",
            "Main 10",
        ),
        ("libx265 -pix_fmt yuv422p10le", "Main10-422", "Rext"),
        ("libx265 -pix_fmt yuv444p12le -x265-params keyint=1", "Main12Intra-444", "Rext"),
    ] {
        folder.ok(&format!(
            "ffmpeg -v error -y -f lavfi -i testsrc2=size=340x252:rate=30000/1001 -frames:v 3 -c:v {encoder} a.mp4"
        ));
        folder.ok("ffmpeg -v error -y -i a.mp4 -c copy -f rtp -sdp_file a.sdp file:/dev/null");
        let probe = &folder.json("ffprobe -v error -of json -show_streams a.mp4")["streams"][0];
        let pixels = probe["pix_fmt"].as_str().unwrap();
        let level = probe["level"].as_f64().unwrap();
        let expected = json!({
            "profile": profile,
            "level": if encoder.contains("264") { (level / 10.0).to_string() } else { format!("Main-{}", level / 30.0) },
            "frame_width": probe["width"],
            "frame_height": probe["height"],
            "grain_rate": {"numerator": 30_000, "denominator": 1001},
            "interlace_mode": if encoder.contains("ildct") { "interlaced_tff" } else { "progressive" },
            "components": [{"bit_depth": pixels.get(7..9).map_or(8, |depth| depth.parse().unwrap())}, {"width": if pixels.contains("444") { 340 } else { 170 }, "height": if pixels.contains("420") { 126 } else { 252 }}, {}],
        });
        let flow = &folder.json("gccg-sdp2json a.sdp --to nmos")["flows"][0];
        assert_eq!(probe["profile"], theirs);
        assert_contains(flow, &expected, encoder);
        assert!(!encoder.contains("hrd") || flow["bit_rate"] == 512, "{flow}");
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
