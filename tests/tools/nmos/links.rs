//! The health of a receiver that passes its stream on over SRT or RIST.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use rustix::process::Signal;
use serde_json::json;

/// A node whose sender `s` takes what comes to `url`.
fn far_end(folder: &Folder, url: &str) -> Node {
    let node = Node::start(folder, &format!("[[sender]]\nname = 's'\ntransport = 'tcp'\nurl = '{url}'"), "");
    node.activate("senders/s", json!({"master_enable": true}));
    node
}

/// A node whose receiver `r` gives a tone to `url`.
fn near_end(folder: &Folder, url: &str) -> Node {
    let tone = "[[sender]]\nname = 's'\npattern = 'tone'\nmargin = '300ms'";
    let receiver = format!("[[receiver]]\nname = 'r'\nformat = 'audio'\nmargin = '300ms'\nurl = '{url}'");
    let node = Node::start(folder, &format!("{tone}\n{receiver}"), "-v");
    node.connect("senders/s", &node, "receivers/r");
    node
}

fn a_silent_far_end_shows(scheme: &str) {
    let folder = Folder::new();
    let port = ports();
    let far = far_end(&folder, &format!("{scheme}://@127.0.0.1:{port}"));
    let near = near_end(&folder, &format!("{scheme}://127.0.0.1:{port}"));
    far.await_whole("senders/s", 1);
    near.await_health("receivers/r", "healthy");

    far.signal(Signal::STOP);
    let status = near.await_status("receivers/r", |status| status["cause"].to_string().contains("answer"));
    far.signal(Signal::CONT);
    assert_eq!(status["health"], "degraded", "{status}");
    near.await_health("receivers/r", "healthy");
}

#[test]
fn a_rist_receiver_that_falls_silent_shows() {
    a_silent_far_end_shows("rist");
}

#[test]
fn an_srt_receiver_that_falls_silent_shows_before_the_link_breaks() {
    a_silent_far_end_shows("srt");
}

#[test]
fn a_refused_call_stays_the_cause_while_it_is_tried_again() {
    let folder = Folder::new();
    let port = ports();
    let _far = far_end(&folder, &format!("srt://@127.0.0.1:{port}?passphrase=the-right-one"));
    let near = near_end(&folder, &format!("srt://127.0.0.1:{port}?passphrase=the-wrong-one"));
    let refused = near.await_status("receivers/r", |status| status["cause"].to_string().contains("wrong passphrase"));

    let calls = || near.said().matches("once more: calling").count();
    let calls_before = calls();
    until("two more calls", || {
        assert_eq!(near.status("receivers/r")["cause"], refused["cause"]);
        calls() >= calls_before + 2
    });
    assert_eq!(near.said().matches("receiver r: calling").count(), 1, "{}", near.said());
    assert_eq!(near.said().matches("wrong passphrase").count(), 1, "{}", near.said());
}

#[test]
fn a_warning_that_becomes_the_cause_is_one_line() {
    let folder = Folder::new();
    let port = ports();
    let far = far_end(&folder, &format!("srt://@127.0.0.1:{port}?passphrase=the-right-one"));
    far.await_health("senders/s", "unhealthy");

    let _near = near_end(&folder, &format!("srt://127.0.0.1:{port}?passphrase=the-wrong-one"));
    until("the change", || far.has_said("unhealthy: SRT from 127.0.0.1 is refused"));
    assert_eq!(far.said().matches("wrong passphrase").count(), 1, "{}", far.said());
}
