//! gccg-impair plants the faults that it lists, and gccg-inspect finds them.

use super::*;
use crate::wire::read_pcap;
use serde_json::json;

#[test]
fn impaired_elements_are_repeatable_listed_and_found_by_inspect() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern reference --frames 2000 -o a.gccg");

    faults_follow_the_seed_and_are_listed(&folder);
    inspect_finds_each_impairment(&folder);
    inspect_finds_one_wrong_time(&folder);
}

fn faults_follow_the_seed_and_are_listed(folder: &Folder) {
    let seeded = |seed: u32| format!("gccg-impair a.gccg --delay 5ms..20ms --drop 2% --log list --seed {seed}");
    folder.same(&seeded(1), &seeded(1));
    assert!(folder.bytes(&seeded(1)) != folder.bytes(&seeded(2)));

    let kept = folder.elements(&seeded(1)).len();
    let dropped = folder.text("cat list").matches("drop").count();
    assert_eq!(kept + dropped, 2000);
    assert!((20..70).contains(&dropped));
}

fn inspect_finds_each_impairment(folder: &Folder) {
    let check = |flags: &str| format!("gccg-impair a.gccg {flags} | gccg-inspect --check");
    let within_the_rules = "--delay 5ms..20ms --tail 0.01%:30ms --drift 50ppm --jump 9:1s --flag-jumps";
    folder.ok(&check(within_the_rules));

    for (flags, code) in [
        ("--delay 5ms..20ms --t99 19ms", "t99-broken"),
        ("--drift -60ppm", "drift"),
        ("--jump 9:1ms", "discontinuity-unflagged"),
        ("--drop 1%", "discontinuity-unflagged"),
    ] {
        let run = folder.run(&check(flags));
        let report = run.text();
        assert_eq!(run.code, 1, "{flags}: {report}");
        assert!(report.contains(&format!("error [{code}]")), "{flags}: {report}");
    }
}

fn inspect_finds_one_wrong_time(folder: &Folder) {
    for (lat_shift, ready_shift, code) in [(0, -1, "before-lat"), (50_000, 50_000, "lat-uneven")] {
        let mut flow = folder.elements("cat a.gccg");
        flow[7].lat += lat_shift;
        flow[7].ready += ready_shift;
        folder.write("bad.gccg", stream_of(&flow));

        let report = folder.json("gccg-inspect --json bad.gccg");
        assert_contains(&report["findings"], &json!([{"code": code, "element": 7}]), code);
    }
}

#[test]
fn impaired_captures_have_the_faults_that_were_listed() {
    const HARMED: &str = "239.100.0.1:5004";
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 100 | gccg-linearize --legs 2 -o legs.pcap"));
    folder.same("gccg-impair legs.pcap", "cat legs.pcap");

    let faults = "--drop 1% --burst 5 --duplicate 1% --reorder 1% --delay 0ms..2ms";
    let impair = format!("gccg-impair legs.pcap --select {HARMED} {faults} --log list");
    folder.ok(&format!("{impair} | gccg-impair --skew 300ms -o bad.pcap"));
    assert!(read_pcap(&folder.read("bad.pcap")).is_sorted_by_key(|packet| packet.time));

    let list = folder.text("cat list");
    let listed = |fault: &str| list.matches(fault).count();
    assert!(listed("drop") > 100);

    let report = folder.json("gccg-inspect --json bad.pcap");
    let harmed = report["streams"].as_array().unwrap().iter().find(|stream| stream["dst"] == HARMED).unwrap();
    assert_eq!(harmed["lost"], listed("drop"));
    assert_eq!(harmed["duplicates"], listed("duplicate"));
    assert_eq!(harmed["reordered"], listed("reorder"));

    // The other leg makes up for all of it.
    folder.ok("gccg-ingest bad.pcap").assert_says("legs 300ms apart");
    folder.same("gccg-ingest bad.pcap | gccg-unpack", "gccg-ingest legs.pcap | gccg-unpack");
}
