//! gccg-step makes a Workflow Step of any command, or of none.

use super::*;

#[test]
fn a_command_is_a_step_and_its_failure_is_passed_on() {
    let folder = two_flows();
    for via in ["elements", "y4m", "wav"] {
        let run = folder.ok(&format!("gccg-step a.gccg --via {via} --tmin 1ms --t99 9s -- cat"));
        run.assert_says("measured minimum");
        run.assert_says("declared Tmin 1ms and T99 9s");
        assert_same(&run.stdout, &folder.bytes("gccg-step a.gccg --tmin 1ms --t99 9s"), via);

        folder.fails(&format!("gccg-step a.gccg --via {via} -- sh -c 'cat; exit 3'"), "sh failed (exit status: 3)");
        folder.fails(&format!("gccg-step a.gccg --via {via} -- false"), "false failed");
    }

    folder.fails("gccg-step a.gccg -- no-such-program", "no-such-program");
    let gives_too_few = "sh -c 'gccg-pack --frames 5 | gccg-unpack; cat >/dev/null'";
    folder.fails(&format!("gccg-step a.gccg --via y4m -- {gives_too_few}"), "nothing for element 5");

    folder.ok("gccg-step a.gccg --t99 1ms -- sh -c 'sleep 0.2; cat'").assert_says("which it missed");
}

#[test]
#[ignore = "needs FFmpeg"]
fn an_ffmpeg_filter_is_a_step() {
    let folder = two_flows();
    for (via, essence, filter) in [
        ("y4m", "--video", "-vf hflip,scale=64:36 -strict -1 -f yuv4mpegpipe"),
        ("wav", "--audio", "-af volume=0.5 -ac 1 -f wav"),
    ] {
        let command = format!("ffmpeg -v error -i - {filter} -");
        folder.ok(&format!("gccg-step a.gccg --via {via} -o out.gccg -- {command}"));

        let with_no_step = format!("gccg-unpack a.gccg {essence} | {command} | gccg-pack | gccg-unpack");
        folder.same(&format!("gccg-unpack out.gccg {essence}"), &with_no_step);
        folder.same("gccg-unpack out.gccg --anc", "gccg-unpack a.gccg --anc");
    }
}

#[test]
fn two_signals_at_once_end_a_live_recording_cleanly() {
    let folder = Folder::new();
    folder.ok(&format!(
        "{BARS} --realtime --frames 9000 | gccg-step -o live.gccg &
        until find . -name '.gccg-*' -size +8 | grep -q .; do sleep 0.02; done
        kill -TERM $!; kill -INT $!; wait $!"
    ));
    assert!(!folder.elements("cat live.gccg").is_empty());
}
