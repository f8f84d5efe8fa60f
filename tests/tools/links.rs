//! Element streams over `tcp://` and `shm://`.

use crate::network::*;
use crate::support::*;
use crate::wire::record;
use gccg::element::Element;
use std::io::Write;

#[test]
fn a_recorded_flow_crosses_tcp_whichever_end_listens() {
    let folder = Folder::new();
    let pack = format!("{BARS} --frames 99");
    let script = format!(
        "{pack} -o a.gccg
        {pack} -o tcp://@127.0.0.1:$P & gccg-step tcp://127.0.0.1:$P -o b.gccg; wait $!
        gccg-step tcp://@:$((P+1)) -o c.gccg & {pack} -o tcp://127.0.0.1:$((P+1)); wait $!"
    );
    on_loopback(&folder, &script);

    folder.same("cat b.gccg", "gccg-step a.gccg");
    folder.same("cat c.gccg", "gccg-step a.gccg");
    folder.fails(&format!("gccg-unpack a.gccg -o tcp://@:{}", ports()), "only an element stream");
}

#[test]
fn a_middle_step_that_is_killed_and_restarted_leaves_a_flagged_gap_and_an_even_output() {
    let folder = Folder::new();
    let script = format!(
        "stuck() {{ retry eval 'exec 3<>/dev/tcp/127.0.0.1/$P'; exec sleep 60; }}
        middle() {{ exec gccg-step tcp://127.0.0.1:$P -o tcp://127.0.0.1:$((P+1)); }}
        grown() {{ [ $(stat -c %s out.gccg) -gt $1 ]; }}

        {BARS} --realtime -o tcp://@127.0.0.1:$P &
        stuck >/dev/null 2>&1 &
        gccg-linearize tcp://@127.0.0.1:$((P+1)) --margin 300ms > out.gccg & last=$!

        middle & retry grown 500000
        kill -KILL $!; retry grown $(($(stat -c %s out.gccg) + 1000000))
        middle & retry grown $(($(stat -c %s out.gccg) + 4000000))
        kill -TERM $last; wait $last; kill $(jobs -p) 2>/dev/null || true"
    );
    on_loopback(&folder, &script);

    let flow = elements(&folder.read("out.gccg"));
    let concealed = indices(&flow, |element| element.concealed);
    let whole = indices(&flow, |element| !element.concealed);
    assert!(!concealed.is_empty());
    assert!(whole[0] < concealed[0], "{concealed:?}");
    assert!(whole[whole.len() - 1] > concealed[0], "{concealed:?}");
    assert!(flow.windows(2).all(|pair| pair[1].ready - pair[0].ready == 20 * MS));
}

#[test]
fn a_recorded_flow_crosses_shared_memory_unchanged() {
    let folder = Folder::new();
    let name = shared_name();
    let bars = "gccg-pack --pattern bars --size 640x360 --frames 60";
    let script = format!(
        "{bars} -o shm://{name} &
        gccg-step shm://{name} -o shm://{name}.2 &
        gccg-step shm://{name}.2 -o b.gccg; wait"
    );
    on_loopback(&folder, &script);

    folder.same("cat b.gccg", &format!("export GCCG_PIPES=copy; {bars} | gccg-step | gccg-step"));
    folder.fails("gccg-step shm://a/b", "a name is");
}

#[test]
fn a_stopped_receiver_gets_a_flagged_gap_and_holds_up_nobody() {
    let shared = format!("shm://{}", shared_name());
    for (to, from) in [(&shared[..], &shared[..]), ("tcp://@:$P", "tcp://127.0.0.1:$P")] {
        let folder = Folder::new();
        // `more FILE N` waits for N more pictures in FILE.
        let script = format!(
            "more() {{ local size=$(($(stat -c %s $1) + $2 * 580000)); retry eval '[ $(stat -c %s '$1') -gt $size ]'; }}

            gccg-pack --pattern bars --size 640x360 --rate 50 --realtime -o {to} & source=$!
            gccg-step {from} > slow.gccg & slow=$!
            gccg-step {from} > fast.gccg & fast=$!

            retry test -s slow.gccg
            kill -STOP $slow; more fast.gccg 120
            kill -CONT $slow; more slow.gccg 80
            kill -INT $source; wait $source $slow $fast"
        );
        on_loopback(&folder, &script);
        let slow = elements(&folder.read("slow.gccg"));
        let fast = elements(&folder.read("fast.gccg"));

        let gaps: Vec<_> = slow.windows(2).filter(|pair| pair[1].cot - pair[0].cot > 20 * MS).collect();
        assert!(!gaps.is_empty(), "{to}");
        assert!(gaps.iter().all(|pair| pair[1].discontinuity), "{to}");

        let first_gap = gaps[0][0].cot + 1..gaps[0][1].cot;
        assert!(fast.iter().any(|element| first_gap.contains(&element.cot)), "{to}");

        // The sender didn't reuse a buffer that was still lent.
        for element in &slow {
            let mut twins = fast.iter().filter(|twin| twin.cot == element.cot);
            assert!(twins.all(|twin| twin.essences == element.essences), "{to}");
        }
    }
}

fn concealed_lats(flow: &[Element]) -> Vec<i64> {
    flow.iter().filter(|element| element.concealed).map(|element| element.lat).collect()
}

#[test]
fn a_recording_of_a_live_run_replays_to_the_same_late_decisions() {
    let folder = Folder::new();
    let impair = "gccg-impair --delay 0ms..120ms --t99 40ms --seed 3";
    folder.ok(&format!("{BARS} --realtime --frames 60 | {impair} | tee run.gccg | gccg-linearize -o live.gccg"));
    let live = elements(&folder.read("live.gccg"));
    let replayed = folder.elements("gccg-linearize run.gccg");

    // A busy host can make more late on the way to the last step than their stamps say.
    let stamped = concealed_lats(&replayed);
    let seen = concealed_lats(&live);
    assert!((6..replayed.len()).contains(&stamped.len()), "{stamped:?}");
    assert!(stamped.iter().all(|lat| seen.contains(lat) || *lat < live[0].lat), "{stamped:?} {seen:?}");
}

#[test]
#[ignore = "needs root"]
fn shared_memory_crosses_between_containers() {
    let folder = Folder::new();
    let name = shared_name();
    let bars = "gccg-pack --pattern bars --size 640x360 --frames 5";
    let apart = "timeout 30 unshare --pid --fork --kill-child";

    let script = format!("{apart} {bars} -o shm://{name} & {apart} gccg-unpack shm://{name} -o out.y4m; wait $!");
    on_loopback(&folder, &script);
    folder.same("cat out.y4m", &format!("{bars} | gccg-unpack --video"));
}

#[test]
fn a_caller_that_says_nothing_keeps_no_sender_out_and_a_sender_with_no_receiver_says_so() {
    let folder = Folder::new();
    let script = format!(
        "call() {{ exec 3>/dev/tcp/127.0.0.1/$P; }}

        gccg-step tcp://@127.0.0.1:$P -o out.gccg &
        retry call 2>/dev/null; printf GCCG >&3
        {BARS} --frames 9 -o tcp://127.0.0.1:$P; wait $!
        {BARS} --frames 2 --realtime -o tcp://127.0.0.1:$((P+1))"
    );
    let run = on_loopback(&folder, &script);

    assert_eq!(elements(&folder.read("out.gccg")).len(), 9);
    run.assert_says("no receiver took any element");
}

#[test]
fn a_link_that_claims_a_huge_record_gets_a_refusal_and_no_memory() {
    // An end record whose sound preamble claims 512 MiB of payloads.
    let mut claim = stream_of(&[]);
    claim[record::PAYLOAD_BYTES].copy_from_slice(&(512u64 << 20).to_le_bytes());
    let checksum = crc32fast::hash(&claim[..record::PREAMBLE_CHECKSUM.start]);
    claim[record::PREAMBLE_CHECKSUM].copy_from_slice(&checksum.to_le_bytes());

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || listener.incoming().flatten().try_for_each(|mut link| link.write_all(&claim)));

    Folder::new().fails(&format!("ulimit -v 400000; gccg-step tcp://127.0.0.1:{port}"), "inside its first element");
}
