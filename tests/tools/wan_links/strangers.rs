//! Wrong passphrases, second senders, and keeping passphrases out of sight.

use super::*;
use crate::network::*;

const WRONG: &str = "incorrect-donkey-staple";

#[test]
fn a_listener_names_each_wrong_passphrase_and_still_takes_the_right_one() {
    all_at_once(&["srt", "rist"], |scheme| {
        let folder = Folder::new();
        let send = format!("timeout 60 gccg-linearize --buffer 200ms -o {scheme}://127.0.0.1:$P");
        let script = format!(
            "{TONE} --frames 25 -o sent.gccg
            {TONE} --frames 10 --channels 4 -o other.gccg
            gccg-ingest {scheme}://@:$P?passphrase={PASSPHRASE} --buffer 200ms -o received.gccg 2>in.log &
            await in.log listening

            {send}?passphrase={WRONG} other.gccg 2>wrong.log || echo exit $? >>wrong.log
            {send} other.gccg 2>none.log || echo exit $? >>none.log
            {send}?passphrase={PASSPHRASE} sent.gccg --sdp-out sdp -v 2>out.log
            kill -INT $!; wait $!

            ! grep -r {PASSPHRASE} . --exclude=script"
        );
        on_loopback(&folder, &script);

        assert_same_sound(&folder, "received.gccg", "sent.gccg");
        assert_says(&folder, "in.log", "wrong passphrase");
        if *scheme == "srt" {
            assert_says(&folder, "in.log", "it has no passphrase");
            assert_says(&folder, "wrong.log", "wrong passphrase\nexit 2");
            assert_says(&folder, "none.log", "it needs a passphrase");
        } else {
            assert_says(&folder, "in.log", "not encrypted");
        }
    });
}

#[test]
fn a_second_sender_does_not_take_the_place_of_the_first() {
    all_at_once(&["srt", "rist"], |scheme| {
        let folder = Folder::new();
        let send = format!("gccg-linearize --buffer 200ms --stats 100ms -o {scheme}://127.0.0.1:$P");
        let script = format!(
            "{TONE} --frames 100 -o sent.gccg
            {TONE} --frames 10 --channels 4 -o other.gccg
            gccg-ingest {scheme}://@:$P --buffer 200ms -o received.gccg 2>in.log & ingest=$!
            await in.log listening

            {send} sent.gccg 2>out.log & first=$!
            await in.log 'connected\\|Profile'

            {send} other.gccg 2>other.log &
            await in.log refused
            kill -KILL $! 2>/dev/null || true

            wait $first
            kill -INT $ingest; wait $ingest"
        );
        on_loopback(&folder, &script);

        assert_same_sound(&folder, "received.gccg", "sent.gccg");
    });
}

#[test]
fn an_input_that_got_only_a_wrong_passphrase_fails_with_that() {
    let folder = Folder::new();
    let port = ports();
    let script = format!(
        "{PRELUDE} gccg-ingest rist://@:{port}?secret={PASSPHRASE} -o a.gccg &
        bound {port}
        {TONE} --frames 10 | gccg-linearize -q --buffer 100ms -o rist://:{port}?secret={WRONG}
        kill -INT $!; wait $!"
    );
    folder.fails(&script, "wrong passphrase");
}

#[test]
fn no_refusal_shows_the_passphrase() {
    let folder = Folder::new();
    folder.ok(&format!("{TONE} --frames 1 -o a.gccg; echo {PASSPHRASE} >key; echo short >short; : >empty"));

    let url = format!("srt://127.0.0.1:9?passphrase={PASSPHRASE}");
    for (script, words) in [
        (format!("gccg-step '{url}'"), "srt://127.0.0.1:9"),
        (format!("gccg-step a.gccg -o '{url}'"), "srt://127.0.0.1:9"),
        (format!("gccg-linearize a.gccg '{url}'"), "unexpected argument"),
        (format!("gccg-ingest '{url}&latency=200000'"), "milliseconds"),
        (format!("gccg-ingest '{url}' --passphrase-file key"), "both give"),
        (format!("gccg-ingest 'rist://@:5000?secret={PASSPHRASE}&profile=simple'"), "no encryption"),
        ("gccg-ingest srt://@:9 --passphrase-file short".into(), "10 to 80"),
        ("gccg-ingest srt://@:9 --passphrase-file empty".into(), "is empty"),
        ("gccg-linearize a.gccg -o rist://:5000?aes-type=128".into(), "no passphrase"),
        ("gccg-linearize a.gccg -o udp://:5000 --passphrase-file key".into(), "can't be encrypted"),
    ] {
        folder.fails(&script, words).assert_never_says(PASSPHRASE);
    }
}
