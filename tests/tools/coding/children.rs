//! What happens when FFmpeg is missing, fails or is left behind, and when a step gets the wrong essence.

use super::*;
use crate::network::on_loopback;

const BARS: &str = "gccg-pack --pattern bars --size 96x64";

#[test]
fn a_missing_ffmpeg_and_one_that_dies_are_errors() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 5 -o a.gccg"));
    folder.fails("GCCG_FFMPEG=./none gccg-encode a.gccg", "./none was not found; install FFmpeg");
    folder.fails("GCCG_FFMPEG=./none gccg-unpack a.gccg -o a.mkv", "install FFmpeg");
    assert!(!folder.path("a.mkv").exists());

    folder.ok("printf '#!/bin/sh\necho out of spoons >&2; exit 3' >dying; chmod +x dying");
    folder.fails("GCCG_FFMPEG=./dying gccg-encode a.gccg", "./dying failed (exit status: 3): out of spoons");
    folder.fails("GCCG_FFMPEG=true gccg-encode a.gccg", "essence 0");
}

#[test]
fn no_child_outlives_its_tool() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{BARS} --frames 5 -o a.gccg; printf '#!/bin/sh\necho $$ >pid; exec sleep 60' >idle; chmod +x idle"
    ));
    on_loopback(
        &folder,
        "GCCG_FFMPEG=./idle gccg-encode a.gccg -o b.gccg & tool=$!
        retry test -s pid; kill -KILL $tool
        is_gone() { ! grep -qs '^State:.[^Z]' /proc/$(cat pid)/status; }
        retry is_gone",
    );
}

#[test]
fn the_wrong_kind_of_essence_names_the_step_that_helps() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 3 -o raw.gccg"));
    let run = folder.ok("gccg-decode raw.gccg; gccg-linearize raw.gccg -o a.ts");
    assert_eq!(run.stderr.lines().filter(|line| line.contains("gccg-encode")).count(), 2, "{}", run.stderr);
    folder.fails("gccg-decode raw.gccg --essence 0", "gccg-encode");
    folder.fails("gccg-encode raw.gccg --essence 1", "--audio aac");
    folder.fails("gccg-unpack raw.gccg -o a.mp4", "gccg-encode");

    if cfg!(feature = "jpegxs") {
        folder.ok("gccg-encode raw.gccg --video jpegxs -o coded.gccg");
        for tool in ["unpack -o a.y4m", "unpack -o a.nut", "step --via y4m -- cat", "encode --essence 0"] {
            folder.fails(&format!("gccg-{tool} <coded.gccg"), "gccg-decode");
        }
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_missing_encoder_and_a_killed_ffmpeg_are_exit_2() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 20 -o a.gccg"));
    folder.fails("gccg-encode a.gccg --encoder h264_none", "has no encoder h264_none; install");
    folder.fails("gccg-encode a.gccg -- -no-such-option 1", "no-such-option");
    folder.fails("gccg-encode a.gccg -- -vf framestep=2", "frame rate");

    let run = on_loopback(
        &folder,
        &format!(
            "printf '#!/bin/sh\necho $$ >pid; exec ffmpeg \"$@\"' >noted; chmod +x noted
            GCCG_FFMPEG=./noted gccg-encode <({BARS} --realtime) >b.gccg & tool=$!
            retry test -s b.gccg; kill -KILL $(cat pid)
            wait $tool || echo $?"
        ),
    );
    assert_eq!(run.stdout, b"2\n");
    assert!(run.stderr.contains("failed (signal: 9"), "{}", run.stderr);
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_live_step_that_breaks_its_t99_says_so_and_raises_it() {
    let folder = Folder::new();
    folder.ok("printf '#!/bin/sh\nsleep 0.2; exec ffmpeg \"$@\"' >slow; chmod +x slow");
    let run = folder.ok(&format!("{BARS} --realtime --frames 20 | GCCG_FFMPEG=./slow gccg-encode --t99 5ms"));
    assert!(run.stderr.contains("broke its T99 of 15ms, which is raised to"), "{}", run.stderr);

    let first = &elements(&run.stdout)[0];
    assert!(first.own.t99 > 200 * MS && first.ready <= first.lat + first.accumulated.t99);
}

#[test]
#[ignore = "needs FFmpeg"]
fn the_default_t99_of_a_live_step_covers_a_slow_start() {
    let folder = Folder::new();
    folder.ok("printf '#!/bin/sh\nsleep 0.4; exec ffmpeg \"$@\"' >slow; chmod +x slow");
    let run = folder.ok(&format!("{BARS} --realtime --frames 2 | GCCG_FFMPEG=./slow gccg-encode"));

    run.assert_says("so this step's T99 is");
    run.assert_never_says("broke its T99");
    assert!(elements(&run.stdout).iter().all(|element| element.own.t99 > 400 * MS));
}
