//! Our JSON against the schemas of the GCCG API, with the corpus's SDP files as input.

use crate::support::*;

fn schema(name: &str) -> jsonschema::Validator {
    let text = std::fs::read_to_string(corpus().join("../specs/gccg-api").join(name)).unwrap();
    // The payload schema puts its references under "type".
    let mended = text.replace("\"type\": \"#/", "\"$ref\": \"#/");
    jsonschema::validator_for(&serde_json::from_str(&mended).unwrap()).unwrap()
}

/// The check agrees with SDPoker on SDPoker's own files, and can read all others.
fn assert_verdict(folder: &Folder, path: &str) {
    let check = folder.run(&format!("gccg-sdp2json --check {path}"));
    if path.ends_with("sdpoker_invalid_aes67-mcast.sdp") {
        // SDPoker fails it for its missing source filter, which ST 2110-10 only recommends.
        check.assert_code(0);
        assert!(check.text().contains("has no source-filter"));
    } else if path.contains("sdpoker_") {
        let expected = if path.contains("invalid") { 1 } else { 0 };
        assert_eq!(check.code, expected, "{path}");
    } else {
        assert!(check.code < 2, "{path}");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_corpus_sdp_converts_validly_or_is_refused_for_a_named_cause() {
    let folder = Folder::new();
    let schema = schema("connection_schema.json");
    let mut converted = 0;

    for entry in std::fs::read_dir(corpus().join("sdp")).unwrap() {
        let path = entry.unwrap().path().display().to_string();
        assert_verdict(&folder, &path);

        let convert = format!("gccg-sdp2json {path}");
        let run = folder.run(&convert);
        if run.code != 0 {
            run.assert_code(2);
            run.assert_says("line ");
            run.assert_says("gccg carries");
            continue;
        }

        let is_said_to_be_invalid = run.stderr.contains("outside the GCCG connection schema");
        assert_eq!(schema.is_valid(&run.json()), !is_said_to_be_invalid, "{path}");
        folder.same(&format!("{convert} | gccg-sdp2json --to sdp | gccg-sdp2json"), &convert);
        converted += 1;
    }
    assert!(converted >= 30, "only {converted}");
}

#[test]
#[ignore = "needs the corpus"]
fn payload_json_is_valid_for_the_forms_that_its_schema_has() {
    let pack = "gccg-pack --pattern bars --size 64x36 --frames 2 --layout planar --pixel-format yuva422p16le \
        --stripes 2 --timecode 00:00:00:00";
    let lines = Folder::new().text(&format!("{pack} | gccg-inspect --payload-json"));
    assert_eq!(lines.lines().count(), 4);

    let schema = schema("payload_schema.json");
    for line in lines.lines() {
        schema.validate(&serde_json::from_str(line).unwrap()).unwrap();
    }
}
