//! Ports that encode, decode, multiplex, or use a link.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use gccg::essence::Format;
use serde_json::{Value, json};

const SMALL_BARS: &str = "pattern = 'bars'\nsize = '256x144'\nrate = 25\nmargin = '400ms'";

#[track_caller]
fn assert_decoded_bars(folder: &Folder, recording: &str) {
    let whole = whole_elements(folder, recording);
    let formats: Vec<&Format> = whole.iter().map(|element| &element.essences[0].format).collect();
    assert!(formats.len() >= 5, "{formats:?}");

    for format in formats {
        assert!(matches!(format, Format::Video(video) if video.width == 256 && video.height == 144), "{format:?}");
    }
}

/// Gives the Flow that the sender has before it runs.
fn encode_and_decode(codec: &str) -> Value {
    let folder = Folder::new();
    let config = format!(
        "[[sender]]
        name = 's'
        {SMALL_BARS}
        encode = '{codec}'

        [[receiver]]
        name = 'r'
        decode = true
        file = 'r.gccg'"
    );
    let mut node = Node::start(&folder, &config, "");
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
    let flow = encode_and_decode("jpegxs");
    let wanted = json!({"media_type": "video/jxsv", "profile": "High444.12", "sublevel": "Sublev3bpp"});
    assert_contains(&flow, &wanted, "flow");
    assert!(flow["level"].is_string(), "{flow}");
    assert!(flow["bit_rate"].is_u64(), "{flow}");
}

#[test]
#[ignore = "needs FFmpeg"]
fn h264_and_h265_are_encoded_by_a_sender_and_decoded_by_a_receiver() {
    for (codec, media_type) in [("h264", "video/H264"), ("h265", "video/H265")] {
        let flow = encode_and_decode(codec);
        assert_eq!(flow["media_type"], media_type);
        assert!(flow["profile"].is_string(), "{flow}");
        assert!(flow["level"].is_string(), "{flow}");
    }
}

#[test]
#[cfg(feature = "jpegxs")]
fn a_multiplex_goes_as_mp2t_over_rtp() {
    let folder = Folder::new();
    let config = format!(
        "[[sender]]
        name = 's'
        format = 'mux'
        {SMALL_BARS}

        [[receiver]]
        name = 'r'
        format = 'mux'
        decode = true
        file = 'r.gccg'"
    );
    let mut node = Node::start(&folder, &config, "");

    let wanted = json!({"format": "urn:x-nmos:format:mux", "media_type": "video/MP2T"});
    assert_contains(&node.flow("senders/s"), &wanted, "flow");
    assert!(node.resource("senders/s")["bit_rate"].is_u64());
    assert!(node.show("senders/s", "transportfile").to_string().contains("a=rtpmap:33 MP2T/90000"));

    node.connect("senders/s", &node, "receivers/r");
    node.await_whole("receivers/r", 15);
    node.terminate();
    assert_decoded_bars(&folder, "r.gccg");
    assert_eq!(elements(&folder.read("r.gccg"))[0].essences.len(), 3);
}

/// The multiplexer sends each element ahead of its PTS, which is its LAT at the receiver.
#[test]
fn what_a_transport_stream_brings_early_is_held_until_it_is_due() {
    let folder = Folder::new();
    let url = format!("udp://127.0.0.1:{}", ports());
    let config = format!(
        "[[sender]]
        name = 's'
        format = 'mux'
        pattern = 'tone'
        margin = '300ms'

        [[receiver]]
        name = 'out'
        format = 'mux'
        margin = '300ms'
        url = '{url}'

        [[sender]]
        name = 'back'
        transport = 'tcp'
        url = '{url}'"
    );
    let node = Node::start(&folder, &config, "");
    node.activate("senders/back", json!({"master_enable": true}));
    node.connect("senders/s", &node, "receivers/out");

    for port in ["receivers/out", "senders/back"] {
        for _ in 0..5 {
            node.await_more(port, "elements", 1);
            let status = node.status(port);
            assert!(status["latency_ns"].as_i64() >= status["tmin_ns"].as_i64(), "{status}");
        }
    }
}

/// A plant's ST 2110 goes up an encrypted link, and comes down as ST 2110 again.
#[test]
#[cfg(feature = "jpegxs")]
fn a_feed_crosses_an_srt_and_a_rist_link_and_the_passphrase_shows_nowhere() {
    const PASSPHRASE: &str = "correct-horse-battery";
    for (scheme, key) in [("srt", "passphrase"), ("rist", "secret")] {
        let folder = Folder::new();
        let address = format!("127.0.0.1:{}", ports());
        folder.ok(&format!("umask 077; echo {PASSPHRASE} > passphrase"));

        let up_config = format!(
            "[[sender]]
            name = 's'
            {SMALL_BARS}

            [[receiver]]
            name = 'r'
            encode = 'jpegxs'
            margin = '400ms'
            url = '{scheme}://{address}?{key}={PASSPHRASE}'
            buffer = '200ms'"
        );
        let down_config = format!(
            "[[receiver]]
            name = 'r'
            file = 'r.gccg'

            [[sender]]
            name = 's'
            size = '256x144'
            rate = 25
            margin = '400ms'
            decode = true
            url = '{scheme}://@{address}'
            passphrase_file = 'passphrase'
            buffer = '200ms'"
        );
        let mut down = Node::start(&folder, &down_config, "-v");
        let up = Node::start(&folder, &up_config, "-v");

        down.connect("senders/s", &down, "receivers/r");
        up.connect("senders/s", &up, "receivers/r");
        down.await_whole("receivers/r", 10);

        for node in [&up, &down] {
            for path in ["/", "/status", "/metrics"] {
                assert!(!node.get(path).to_string().contains(PASSPHRASE), "{scheme} {path}");
            }
            assert!(!node.has_said(PASSPHRASE), "{scheme}");
            assert!(!node.has_said(" --"), "{scheme}: it names a flag of the tools");
        }
        down.terminate();
        assert_decoded_bars(&folder, "r.gccg");
    }
}

#[test]
fn a_wide_sender_says_so_and_no_other_does() {
    let config = format!(
        "[[sender]]
        name = 'wide'
        {SMALL_BARS}
        sender_type = 'wide'

        [[sender]]
        name = 'plain'
        {SMALL_BARS}

        [[receiver]]
        name = 'r'"
    );
    let node = Node::start(&Folder::new(), &config, "");
    node.connect("senders/wide", &node, "receivers/r");
    node.await_whole("receivers/r", 5);

    let claims_wide = |sender: &str| node.show(sender, "transportfile").to_string().contains("TP=2110TPW");
    assert!(claims_wide("senders/wide"));
    assert!(!claims_wide("senders/plain"));
    assert_eq!(node.resource("senders/wide")["st2110_21_sender_type"], "2110TPW");
}
