//! A description held to the standards, to a level of TR-11, or to a receiver.

use super::{VIDEO, studio};
use serde_json::{Value, json};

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
        assert_eq!(run.code, 1, "{words}");

        let report = run.json();
        let findings = report["findings"].as_array().unwrap();
        let is_it = |finding: &Value| {
            finding["line"] == line
                && finding["message"].as_str().unwrap().contains(words)
                && finding["fix"] != ""
                && finding["rule"] != ""
        };
        assert!(findings.iter().any(is_it), "{words}: {findings:?}");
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
        assert_eq!(run.code, 1, "{script}: {}", run.stderr);
        for limit in limits {
            run.assert_says(limit);
        }
    }
}

#[test]
fn a_receiver_says_which_constraint_fails() {
    let folder = studio();
    let set = |rate: u32, widest: u32| {
        json!({
            "urn:x-nmos:cap:format:grain_rate": {"enum": [{"numerator": rate, "denominator": 1001}]},
            "urn:x-nmos:cap:format:frame_width": {"maximum": widest},
        })
    };
    let wide =
        json!({"caps": {"media_types": ["video/raw"], "constraint_sets": [set(60_000, 1920), set(30_000, 1920)]}});
    let narrow = json!({"constraint_sets": [set(30_000, 1280)]});
    folder.write("yes.json", wide.to_string());
    folder.write("no.json", narrow.to_string());

    assert!(folder.text("gccg-sdp2json --check v.sdp --receiver yes.json").contains("can take it"));
    for (script, words) in [
        ("v.sdp --receiver no.json", "frame_width: 1920 is above the maximum 1280"),
        ("a.sdp --receiver yes.json", "audio/L24 is not one of video/raw"),
    ] {
        let run = folder.run(&format!("gccg-sdp2json --check {script}"));
        assert_eq!(run.code, 1, "{script}");
        assert!(run.text().contains(words), "{script}");
    }

    // A stream meets the constraints that are made from it.
    let own = folder.json("gccg-sdp2json a.sdp --to nmos");
    folder.write("own.json", own["constraint_sets"].to_string());
    folder.ok("gccg-sdp2json a.sdp --receiver own.json");
}
