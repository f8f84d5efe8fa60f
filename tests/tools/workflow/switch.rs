//! gccg-switch changes the content of a flow, and leaves its timing alone.

use super::*;
use crate::peers::FFMPEG;
use gccg::element::Latency;

#[test]
fn a_planned_switch_changes_only_the_content() {
    let folder = two_flows();
    let a = pictures_of(&folder.elements("cat a.gccg"));
    let b = pictures_of(&folder.elements("cat b.gccg"));

    // Switches by frame, by time and by timecode.
    folder.write("schedule", "\u{FEFF}# back to the first\r\n11:00:00:08 = 0\r\n");
    let inputs = "a.gccg <(gccg-impair b.gccg --delay 1ms..9ms)";
    let plan = "--at 3=1 --at 1000:100000000=0 --at 9=1 --schedule schedule";
    let output = folder.elements(&format!("gccg-switch {inputs} --budget 10ms {plan}"));
    assert!(pictures_of(&output) == [&a[..3], &b[3..5], &a[5..9], &b[9..16], &a[16..]].concat());

    for element in &output {
        assert_eq!(element.accumulated, Latency { tmin: 0, t99: 10 * MS });
        assert!(!element.discontinuity && !element.concealed);
    }
    folder.write("out.gccg", stream_of(&output));
    folder.ok("gccg-inspect --check out.gccg");
}

#[test]
fn a_switch_outside_the_budget_or_the_timebase_is_refused_or_flagged() {
    let folder = two_flows();
    let first = pictures_of(&folder.elements("cat a.gccg"));
    let slower = "gccg-step b.gccg --t99 11ms";
    let foreign = "gccg-pack b.gccg --gmid 0102030405060708";

    for (other, cause) in [(slower, "--budget of 10ms"), (foreign, "timebase")] {
        let script = format!("gccg-switch a.gccg <({other}) --at 5=1");
        let refused = folder.fails(&format!("{script} --budget 10ms"), "refused");
        refused.assert_says(cause);
        assert!(pictures_of(&elements(&refused.stdout)) == first);

        for flags in ["--budget 10ms --force", ""] {
            let output = folder.elements(&format!("{script} {flags}"));
            assert_eq!(output.len(), 20);
            assert_eq!(indices(&output, |element| element.discontinuity), [5]);
        }
    }

    let output = folder.elements(&format!("gccg-switch a.gccg <({slower}) --at 5=1"));
    assert_eq!(output[5].accumulated.t99, 11 * MS);
}

#[test]
fn commands_on_the_control_fifo_switch_a_live_flow() {
    // The second input is told from the first by its 8-bit pictures.
    let script = "mkfifo control second
        (echo nonsense; echo 1) >control &
        gccg-pack --pattern bars --size 32x18 --channels 0 --realtime --frames 60 |
            tee >(gccg-pack --stripes 1 --pixel-format yuv422p >second) |
            gccg-switch - second --control control";
    let output = two_flows().elements(script);

    assert_eq!(output.last().unwrap().essences[0].payload.len(), 32 * 18 * 2);
    assert!(output.iter().all(|element| element.live && element.ready >= element.lat));
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_switch_to_compressed_video_waits_for_a_keyframe() {
    let folder = Folder::new();
    let coding = "-frames:v 40 -c:v libx264 -pix_fmt yuv420p -bf 0 -g 20 -sc_threshold 0 -f h264 -";
    let clip = |source: &str, name: &str| {
        folder.ok(&format!("{FFMPEG} -f lavfi -i {source}=size=64x36 {coding} | gccg-pack --video - -o {name}"));
        pictures_of(&elements(&folder.read(name)))
    };
    let a = clip("testsrc", "a.gccg");
    let b = clip("testsrc2", "b.gccg");

    let output = folder.elements("gccg-switch a.gccg b.gccg --at 7=1");
    assert!(pictures_of(&output) == [&a[..20], &b[20..]].concat());
}
