//! Several capture files as one, and the files that gccg writes.

use crate::support::*;
use crate::wire::*;
use serde_json::json;

fn sound() -> Vec<Udp> {
    Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 1200, 2, 3))
}

/// `whole`, and the same as a ring buffer that has come round, so that its names are out of order.
fn ring() -> Folder {
    let folder = Folder::new();
    folder.write("whole", pcap(&sound()));
    for (index, part) in sound().chunks(100).enumerate() {
        folder.write(&format!("ring{}", (index + 5) % 12), pcap(part));
    }
    folder
}

#[test]
fn a_ring_buffer_is_read_in_the_order_of_its_times() {
    let folder = ring();
    folder.ok("gzip ring3; : > ring12; head -c 24 whole > ring13; mv ring7 piped");
    folder.same("gccg-inspect --json ring* <(cat piped)", "gccg-inspect --json whole");
    folder.same("gccg-ingest ring* <(cat piped)", "gccg-ingest whole");
}

#[test]
fn a_cut_file_is_named_after_the_others_are_read() {
    let folder = ring();
    folder.ok("truncate -s -10 ring8");

    let run = folder.fails("gccg-inspect --json ring*", "ring8: packet 100");
    assert_contains(&run.json()["streams"], &json!([{"packets": 1199, "lost": 1}]), "cut");

    folder.fails("echo text > notes; gccg-inspect ring0 notes", "notes: only captures");
}

#[test]
fn legs_from_two_cards_are_merged() {
    let folder = Folder::new();
    let blue = delayed(other_leg(&sound()), 1000);
    folder.write("red", pcap(&sound()));
    folder.write("blue", pcap(&blue));
    folder.write("both", pcap(&[sound(), blue].concat()));

    folder.same("gccg-inspect --json blue red", "gccg-inspect --json both");
}

#[test]
#[ignore = "needs editcap"]
fn a_file_named_pcapng_is_one() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap -o flow");
    folder.ok("for name in a.pcap a.pcapng; do gccg-linearize flow -o $name; done");

    assert!(folder.read("a.pcapng").starts_with(&PCAPNG_SECTION.to_le_bytes()));
    folder.same("editcap -F nsecpcap a.pcapng - | tail -c +25", "tail -c +25 a.pcap");
    folder.same("gccg-inspect --json a.pcapng", "gccg-inspect --json a.pcap");
}
