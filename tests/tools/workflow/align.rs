//! gccg-align joins flows into one, whatever becomes of each.

use super::*;

#[test]
fn align_conceals_an_input_that_is_late_missing_or_over_and_holds_the_cadence() {
    let folder = two_flows();

    // The second input starts at 2, is late at 5, lacks 8 and ends before 17.
    let mut flow = folder.elements("gccg-step b.gccg --t99 10ms");
    flow[5].ready += 11 * MS;
    folder.write("troubled.gccg", stream_of(&[&flow[2..8], &flow[9..17]].concat()));

    let aligned = folder.elements("gccg-align a.gccg troubled.gccg");
    assert_eq!(indices(&aligned, |element| element.concealed), [0, 1, 5, 8, 17, 18, 19]);
    for (element, original) in aligned.iter().zip(&flow) {
        let waited = if element.concealed { 10 * MS } else { 0 };
        assert_eq!(element.cot, original.cot);
        assert_eq!(element.ready, element.lat + waited);
    }

    const SECOND_VIDEO: usize = 3;
    const SECOND_SOUND: usize = 4;
    for element in &aligned {
        assert_eq!(element.essences.len(), 6);
        assert_eq!(element.essences[SECOND_SOUND].payload.len(), 960 * 8);
        assert!(!element.essences[0].concealed);
    }
    assert_eq!(aligned[8].essences[SECOND_VIDEO].payload, flow[7].essences[0].payload);
}

#[test]
fn align_selects_reorders_and_refuses_other_timebases() {
    let folder = two_flows();
    let reordered = "gccg-align a.gccg b.gccg --essence 1:2 --essence 0:0";
    folder.same(&format!("{reordered} | gccg-unpack --essence 0"), "gccg-unpack b.gccg --anc");

    folder.ok(&format!("{BARS} --frames 30 --gmid 01-02-03-04-05-06-07-08 --rate 59.94 -o far.gccg"));
    folder.fails("gccg-align a.gccg far.gccg", "gccg-retime");
    folder.ok("gccg-retime far.gccg --timing-ref a.gccg | gccg-align a.gccg - | gccg-inspect --check");

    let twice = folder.elements("cat a.gccg a.gccg >aa; cat b.gccg b.gccg >bb; gccg-align aa bb");
    assert_eq!(indices(&twice, |element| element.discontinuity || element.concealed), [20]);
}

#[test]
fn align_does_not_deadlock_on_one_tee_even_when_a_branch_holds_everything_back() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 1280x720 --frames 40 -o a.gccg; mkfifo left right");

    let script = "tee left <a.gccg | (cat >held; cat held) >right &
        timeout 100 gccg-align left right --essence 0:0 --essence 1:1 -o out.gccg
        gccg-unpack out.gccg";
    folder.same(script, "gccg-unpack a.gccg");
    assert_none_concealed(&folder.elements("cat out.gccg"));
}

#[test]
#[ignore = "needs GNU time"]
fn a_stalled_input_does_not_grow_memory() {
    let folder = Folder::new();
    let stalled = "gccg-pack --pattern reference --frames 100 >ref; head -c 1024 ref; sleep 3; tail -c +1025 ref";
    folder.ok(&format!("/usr/bin/time -f %M -o peak gccg-align <(gccg-pack --pattern bars) <({stalled}) >/dev/null"));

    let peak_kilobytes: u64 = folder.text("cat peak").trim().parse().unwrap();
    assert!(peak_kilobytes < 110_000);
}
