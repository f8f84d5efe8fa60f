//! What holds for every step, and for steps in a row.

use super::*;
use gccg::element::Latency;

const MICROSECOND: i64 = 1000;

struct Workflow {
    script: String,
    worst_path: Latency,
}

/// A random tree of steps, fed from a.gccg.
fn random_workflow(random: &mut Random, depth: u32) -> Workflow {
    if depth == 0 {
        return Workflow { script: "cat a.gccg".into(), worst_path: Latency::default() };
    }
    let Workflow { script, mut worst_path } = random_workflow(random, depth - 1);

    let tmin = random.below(20_000) as i64;
    let t99 = tmin + random.below(60_000) as i64;
    let declared = format!("--tmin {tmin}us --t99 {t99}us");
    let impair = format!("gccg-impair --delay {tmin}us..{t99}us --seed {t99}");

    let script = match random.below(4) {
        0 => format!("{script} | gccg-step {declared}"),
        1 => format!("{script} | {impair}"),
        2 => {
            // An element that is overtaken comes a frame later.
            worst_path.t99 += 20 * MS;
            format!("{script} | {impair} --reorder 20% --t99 {}us", t99 + 20_000)
        }
        _ => {
            let other = random_workflow(random, depth - 1);
            worst_path = worst_path.worst(other.worst_path);
            format!("gccg-align <({script}) <({}) --essence 0:0 --essence 1:1 {declared}", other.script)
        }
    };

    worst_path.tmin += tmin * MICROSECOND;
    worst_path.t99 += t99 * MICROSECOND;
    Workflow { script, worst_path }
}

#[test]
fn random_workflows_advertise_their_worst_path_and_linearize_evenly_with_nothing_concealed() {
    let folder = Folder::new();
    let source = folder.elements(&format!("{BARS} --frames 60 | tee a.gccg"));

    let mut random = Random(4);
    for _ in 0..40 {
        let Workflow { script, worst_path } = random_workflow(&mut random, 4);
        for element in folder.elements(&format!("{script} | tee out.gccg")) {
            assert_eq!(element.accumulated, worst_path, "{script}");
            let latency = element.ready - element.lat;
            assert!((worst_path.tmin..=worst_path.t99).contains(&latency), "{script}");
        }

        let drained = folder.elements("gccg-linearize out.gccg");
        assert!(pictures_of(&drained) == pictures_of(&source), "{script}");
        for (drained, source) in drained.iter().zip(&source) {
            assert_eq!(drained.ready, source.lat + worst_path.t99, "{script}");
            assert!(!drained.concealed, "{script}");
        }
    }
}

#[test]
fn a_live_input_that_stalls_is_concealed_at_an_even_cadence() {
    let tone = "gccg-pack --pattern tone --channels 1 --realtime --frames 25";
    let stall = "(head -c 20000; sleep 1; cat)";
    let output = Folder::new().elements(&format!("{tone} | {stall} | gccg-linearize --margin 100ms"));

    assert!(output.len() > 30);
    assert!(output.iter().any(|element| element.concealed));
    assert!(output.windows(2).all(|pair| pair[1].ready - pair[0].ready == 20 * MS));
}

#[test]
fn joining_stripes_advertises_the_wait_for_the_last() {
    let folder = two_flows();
    for step in ["gccg-pack --stripes 1", "gccg-step --via y4m -- cat", "gccg-retime"] {
        let joined = format!("gccg-pack a.gccg --stripes 4 | {step}");
        folder.ok(&format!("{joined} | gccg-inspect --check"));
        folder.same(&format!("{joined} | gccg-linearize | gccg-unpack --video"), "gccg-unpack a.gccg --video");
    }
    folder.fails("gccg-pack a.gccg --stripes 4 | gccg-align a.gccg -", "--stripes");
}

#[test]
fn switch_and_align_keep_their_length_through_jumps() {
    let folder = two_flows();
    let twice = folder.elements("cat a.gccg a.gccg > aa; gccg-switch aa aa --budget 10ms --at 30=1");
    assert_eq!(twice.len(), 40);
    assert_none_concealed(&twice);

    let out_of_order = folder.elements("gccg-switch a.gccg a.gccg --at 10=1 --at 5=0");
    assert_eq!(out_of_order.len(), 20);
    assert_none_concealed(&out_of_order);

    folder.ok(&format!("{BARS} --frames 100 -o long.gccg"));
    let aligned = folder.elements("gccg-impair long.gccg --jump 50:3600s --flag-jumps | gccg-align - long.gccg");
    assert_eq!(aligned.len(), 100);
    assert!(aligned.windows(2).all(|pair| pair[1].lat - pair[0].lat == 20 * MS));
    assert_eq!(indices(&aligned, |element| element.concealed), Vec::from_iter(50..100));
}

#[test]
fn a_check_or_a_flag_never_passes_by_doing_nothing() {
    let folder = two_flows();

    // The check goes on when nobody reads what it prints.
    let script = "gccg-impair a.gccg --delay 9ms --t99 1ms -o late.gccg
        mkfifo closed
        true < closed &
        exec 3> closed; wait
        gccg-inspect late.gccg --check --elements >&3 || echo $?";
    assert_eq!(folder.text(script), "1\n");

    folder.fails("gccg-inspect a.gccg --sdp none.sdp", "--sdp");
    folder.fails("gccg-impair $FIXTURES/studio.pcap --select 127.0.0.1:1 --drop 50% -o out.pcap", "nothing goes there");

    folder.fails("gccg-impair a.gccg --log same -o ./same", "name one file");
    folder.fails("gccg-inspect a.gccg --html same -o same", "name one file");
    folder.fails("echo 5=0 > schedule; gccg-switch a.gccg --schedule schedule -o schedule", "also the input");
}
