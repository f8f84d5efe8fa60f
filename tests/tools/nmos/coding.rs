//! Ports that encode, decode, multiplex, or use a link.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use gccg::essence::Format;
use serde_json::{Value, json};

const SMALL_BARS: &str = "pattern = 'bars'\nsize = '256x144'\nrate = 25\nmargin = '400ms'";

/// Of the whole elements of a recording, the first essence's.
fn formats(folder: &Folder, recording: &str) -> Vec<Format> {
    let all = elements(&folder.read(recording)).into_iter();
    let whole = all.filter(|element| !element.concealed && !element.essences[0].payload.is_empty());
    whole.map(|element| element.essences[0].format.clone()).collect()
}

#[track_caller]
fn assert_decoded_bars(folder: &Folder, recording: &str) {
    let formats = formats(folder, recording);
    let is_bars = |format: &Format| matches!(format, Format::Video(video) if (video.width, video.height) == (256, 144));
    assert!(formats.len() >= 5 && formats.iter().all(is_bars), "{formats:?}");
}

/// Gives the Flow that the sender has before it runs.
fn encode_and_decode(codec: &str) -> Value {
    let folder = Folder::new();
    let sender = format!("[[sender]]\nname = 's'\n{SMALL_BARS}\nencode = '{codec}'");
    let mut node =
        Node::start(&folder, &format!("{sender}\n[[receiver]]\nname = 'r'\ndecode = true\nfile = 'r.gccg'"), "");
    let foreseen = node.flow("senders/s");

    node.connect("senders/s", &node, "receivers/r");
    node.await_whole("receivers/r", 10);
    for key in ["media_type", "profile", "level", "sublevel"] {
        assert_eq!(node.flow("senders/s")[key], foreseen[key], "{key}");
    }
    node.terminate();
    assert_decoded_bars(&folder, "r.gccg");
    foreseen
}

#[test]
#[cfg(feature = "jpegxs")]
fn jpeg_xs_is_encoded_by_a_sender_and_decoded_by_a_receiver() {
    let wanted = json!({"media_type": "video/jxsv", "profile": "High444.12", "sublevel": "Sublev3bpp"});
    let flow = encode_and_decode("jpegxs");
    assert_contains(&flow, &wanted, "flow");
    assert!(flow["level"].is_string() && flow["bit_rate"].is_u64(), "{flow}");
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_and_h265_are_encoded_by_a_sender_and_decoded_by_a_receiver() {
    for (codec, media_type) in [("h264", "video/H264"), ("h265", "video/H265")] {
        let flow = encode_and_decode(codec);
        assert!(flow["media_type"] == media_type && flow["profile"].is_string() && flow["level"].is_string(), "{flow}");
    }
}

#[test]
#[cfg(feature = "jpegxs")]
fn a_multiplex_goes_as_mp2t_over_rtp() {
    let folder = Folder::new();
    let receiver = "[[receiver]]\nname = 'r'\nformat = 'mux'\ndecode = true\nfile = 'r.gccg'";
    let mut node =
        Node::start(&folder, &format!("[[sender]]\nname = 's'\nformat = 'mux'\n{SMALL_BARS}\n{receiver}"), "");
    assert_contains(
        &node.flow("senders/s"),
        &json!({"format": "urn:x-nmos:format:mux", "media_type": "video/MP2T"}),
        "flow",
    );
    assert!(node.resource("senders/s")["bit_rate"].is_u64());
    assert!(node.show("senders/s", "transportfile").to_string().contains("a=rtpmap:33 MP2T/90000"));

    node.connect("senders/s", &node, "receivers/r");
    node.await_whole("receivers/r", 15);
    node.terminate();
    assert_decoded_bars(&folder, "r.gccg");
    assert_eq!(elements(&folder.read("r.gccg"))[0].essences.len(), 3);
}

/// A plant's ST 2110 goes up an encrypted link, and comes down as ST 2110 again.
#[test]
#[cfg(feature = "jpegxs")]
fn a_feed_crosses_an_srt_and_a_rist_link_and_the_passphrase_shows_nowhere() {
    const PASSPHRASE: &str = "correct-horse-battery";
    for (scheme, key) in [("srt", "passphrase"), ("rist", "secret")] {
        let folder = Folder::new();
        let place = format!("127.0.0.1:{}", ports());
        folder.ok(&format!("umask 077; echo {PASSPHRASE} > passphrase"));
        let up = format!(
            "[[sender]]\nname = 's'\n{SMALL_BARS}\n[[receiver]]\nname = 'r'\nencode = 'jpegxs'\nmargin = '400ms'\n\
             url = '{scheme}://{place}?{key}={PASSPHRASE}'\nbuffer = '200ms'"
        );
        let down = format!(
            "[[receiver]]\nname = 'r'\nfile = 'r.gccg'\n[[sender]]\nname = 's'\nsize = '256x144'\nrate = 25\nmargin = '400ms'\n\
             decode = true\nurl = '{scheme}://@{place}'\npassphrase_file = 'passphrase'\nbuffer = '200ms'"
        );
        let [mut down, up] = [down, up].map(|config| Node::start(&folder, &config, "-v"));
        [&down, &up].iter().for_each(|node| node.connect("senders/s", node, "receivers/r"));
        down.await_whole("receivers/r", 10);

        for node in [&up, &down] {
            let shown = ["/", "/status", "/metrics"].map(|path| node.get(path).to_string()).concat();
            assert!(!shown.contains(PASSPHRASE) && !node.has_said(PASSPHRASE) && !node.has_said(" --"), "{scheme}");
        }
        down.terminate();
        assert_decoded_bars(&folder, "r.gccg");
    }
}

#[test]
fn a_wide_sender_says_so_and_no_other_does() {
    let wide = format!("[[sender]]\nname = 'wide'\n{SMALL_BARS}\nsender_type = 'wide'");
    let node = Node::start(
        &Folder::new(),
        &format!("{wide}\n[[sender]]\nname = 'plain'\n{SMALL_BARS}\n[[receiver]]\nname = 'r'"),
        "",
    );
    node.connect("senders/wide", &node, "receivers/r");
    node.await_whole("receivers/r", 5);

    let claims = |sender: &str| node.show(sender, "transportfile").to_string().contains("TP=2110TPW");
    assert!(claims("senders/wide") && !claims("senders/plain"));
    assert_eq!(node.resource("senders/wide")["st2110_21_sender_type"], "2110TPW");
}
