//! The node's configuration file: its mistakes, its odd values, and the manual's examples.

use super::harness::*;
use crate::support::*;
use serde_json::{Value, json};

#[test]
fn a_mistake_is_named_with_its_line() {
    let folder = Folder::new();
    for (config, words) in [
        ("\nlabl = 'x'", "line 2: unknown field `labl`"),
        ("label = 'x", "line 1"),
        ("[[sender]]\nname = 'a'\nrate = 'fast'", "line 3"),
        ("\n\n[[sender]]\nname = 'a'", "line 3: sender \"a\": it needs one of"),
        ("[[sender]]\nname = 'a'\nfrom = ['b']", "no receiver is named \"b\""),
        ("[[sender]]\nname = 'a'\nfile = 'none.gccg'", "line 1: sender \"a\""),
        ("[[receiver]]\nname = 'a'\n[[receiver]]\nname = 'a'", "line 3: receiver \"a\": that name is taken"),
        ("[[receiver]]\nname = 'a'\npattern = 'bars'", "pattern is not a key of a receiver"),
        ("\ninterfaces = ['nowhere0']", "line 2: this host has no interface nowhere0"),
        ("[auth]\nsigning_key = 'k'", "[auth] needs [tls]"),
        (
            "[tls]\ncertificate = 'c'\nkey = 'k'\nhttps_only = true\n[discovery]\nquery = 'http://127.0.0.1:1'",
            "http://127.0.0.1:1: https_only",
        ),
        (
            "[gateway]
            listen = '127.0.0.1:1'
            tls = {certificate = 'c', key = 'k', https_only = true}
            auth = {signing_key = 'k'}",
            "line 1: https_only is for [tls]",
        ),
        ("[auth]\ndiscover = true", "discover needs ca"),
        ("[auth]\nsigning_key = 'k'\n[[auth.client]]\nid = 'a'", "client \"a\": it needs secret_sha256"),
        ("\n[syslog]\nfingerprints = ['E1:2D']", "line 2: a fingerprint is"),
        (
            "[[booking]]
            consumer = 'a'
            id = 'b'
            start = 2027-06-01T17:00Z
            end = 2027-06-01T18:00Z
            elements = []",
            "needs a [gateway]",
        ),
        ("[gateway]\nlisten = '127.0.0.1:0'", "missing field `tls`"),
    ] {
        folder.write("bad.toml", config);
        folder.fails("gccg-nmos-node --listen 127.0.0.1:0 --config bad.toml", words);
    }
}

#[test]
fn a_label_stays_text_in_the_page_and_the_sdp() {
    let label = r#""<script>x</script>\r\na=evil""#;
    let config = format!("label = {label}\n[[sender]]\nname = 'a'\nlabel = {label}\npattern = 'tone'");
    let node = Node::start(&Folder::new(), &config, "");

    let page = node.get("/");
    let page = page.as_str().unwrap();
    assert_eq!(page.matches("&lt;script&gt;").count(), 3, "{page}");
    assert!(!page.contains("<script>"), "{page}");

    let sdp = node.show("senders/a", "transportfile");
    assert!(!sdp.as_str().unwrap().contains("\na=evil"));

    let idle = json!({"registry": null, "senders": [{"active": false, "elements": 0}]});
    assert_contains(&node.get("/status"), &idle, "status");
}

#[test]
fn the_manuals_configurations_are_sound() {
    let page = std::fs::read_to_string(project().join("docs/nmos.md")).unwrap();
    let blocks = page.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap());

    let mut nodes_with_ports = 0;
    for config in blocks.filter(|block| block.starts_with("[[")) {
        let folder = Folder::new();
        let status = Node::start(&folder, config, "").get("/status");
        if status["senders"][0].is_object() || status["receivers"][0].is_object() {
            nodes_with_ports += 1;
        }
    }
    assert!(nodes_with_ports >= 2);
}

#[test]
fn a_strict_node_refuses_an_sdp_with_an_unknown_line() {
    let ports = "[[sender]]\nname = 's'\npattern = 'tone'\n[[receiver]]\nname = 'r'\nformat = 'audio'";
    for (is_strict, status) in [(false, 200), (true, 400)] {
        let node = Node::start(&Folder::new(), &format!("strict_sdp = {is_strict}\n{ports}"), "");
        let stage = |file: &Value| node.patch("receivers/r", json!({"transport_file": file})).status;

        let mut file = node.transport_file("senders/s");
        assert_eq!(stage(&file), 200);

        file["data"] = json!(format!("{}y=1\r\n", text(&file, "data")));
        assert_eq!(stage(&file), status);

        file["data"] = json!(text(&file, "data").replace('\n', ""));
        assert_eq!(stage(&file), status, "with bare CRs");
    }
}

#[test]
fn a_guessed_encoding_is_stated() {
    let folder = Folder::new();
    let latin_1 = b"Zo\xEB".as_slice();
    let utf_8 = "Zoë".as_bytes();

    for (name, is_guess) in [(latin_1, true), (utf_8, false)] {
        folder.write("node.toml", [b"\n[[sender]]\nname = '", name, b"'"].concat());
        let run = folder.fails("gccg-nmos-node --config node.toml", "sender \"Zoë\"");
        assert_eq!(run.stderr.contains("line 3 is not UTF-8"), is_guess, "{}", run.stderr);
    }
}
