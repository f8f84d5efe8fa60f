//! `a | b` lends pictures, and keeps a pipe's manners while it does.

use crate::network::{on_loopback, shared_name};
use crate::support::*;
use gccg::api::Receiver;
use std::time::Duration;

/// Each picture is more than a pipe holds.
const PICTURE_BYTES: u64 = 1024 * 576 * 5 / 2;
const PACK: &str = "gccg-pack --pattern bars --size 1024x576";

/// A folder with twenty different pictures and their sound in `flow`.
fn with_flow() -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("{PACK} --frames 20 -o flow"));
    folder
}

/// How many pictures `reader` gets from `writer` as bytes, by the kernel's count of what it has read.
fn pictures_copied(folder: &Folder, writer: &str, reader: &str) -> u64 {
    let counts = folder.text(&format!("{writer} | {{ {reader} >out; cat /proc/$BASHPID/io; }}"));
    let read: u64 = counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap();
    read / PICTURE_BYTES
}

#[test]
fn two_tools_lend_unless_either_is_told_to_copy_or_another_program_is_between() {
    let folder = with_flow();
    let expected = folder.bytes("gccg-step flow -o once; gccg-step once");

    // The first picture may be written before the reader has started.
    for (writer, reader, copied) in [
        ("gccg-step flow", "gccg-step", 0..=1),
        ("gccg-step flow", "gccg-step /dev/stdin", 0..=1),
        ("GCCG_PIPES=copy gccg-step flow", "gccg-step", 20..=20),
        ("gccg-step flow", "GCCG_PIPES=copy gccg-step", 20..=20),
        ("gccg-step flow | tee kept", "gccg-step", 20..=20),
        ("(ulimit -f 100; gccg-step flow)", "gccg-step", 20..=20),
    ] {
        let found = pictures_copied(&folder, writer, reader);
        assert!(copied.contains(&found), "{writer} | {reader}: {found} copied");
        assert_same(&folder.read("out"), &expected, &format!("{writer} | {reader}"));
    }

    folder.same("cat kept", "cat once");
    folder.fails("GCCG_PIPES=coppy gccg-step flow | cat", "must be copy or lend");
}

#[test]
fn every_kind_of_reader_gives_the_same_bytes_as_with_copies() {
    let folder = with_flow();
    for script in [
        "gccg-step flow | gccg-linearize --to st2110",
        "gccg-step flow | gccg-inspect --elements",
        "gccg-step flow | gccg-step -- gccg-step | gccg-unpack --format pgroup",
        "rm -f a b; mkfifo a b; gccg-step flow -o a & gccg-step flow >b & gccg-align a b",
        "gccg-step flow | (ulimit -n 20; gccg-step) | gccg-step",
        // It keeps more pictures than it may borrow.
        "gccg-step flow | gccg-impair --delay 0s..5s --t99 5s --seed 1 | gccg-step",
    ] {
        folder.same(script, &format!("export GCCG_PIPES=copy; {script}"));
    }
}

#[test]
fn writers_may_follow_one_another_and_plain_bytes_may_come_between() {
    let folder = with_flow();
    let lends = format!("{PACK} --frames 3");

    for before in [
        format!("{lends}; GCCG_PIPES=copy {lends}; cat flow; {lends}"),
        "echo not a stream".to_string(),
        // The reader is left waiting for the rest of a picture.
        "head -c 2000000 flow".to_string(),
    ] {
        let script = format!("{{ {before}; gccg-step flow; }} | gccg-step");
        let lent = folder.run(&script);
        let copied = folder.run(&format!("export GCCG_PIPES=copy; {script}"));

        assert_same(&lent.stdout, &copied.stdout, &script);
        assert_eq!(lent.code, copied.code, "{script}\n{}", lent.stderr);
        assert!(elements(&lent.stdout).len() >= 20, "{script}\n{}", lent.stderr);
    }
}

#[test]
fn a_closed_reader_ends_the_chain_quietly() {
    let endless = format!("{PACK} --frames 10000000");
    let run = Folder::new().ok(&format!("{endless} | gccg-step | gccg-step | head -c 5000000"));
    assert_eq!(run.stderr, "");
}

#[test]
fn a_reader_that_takes_over_a_pipe_gets_the_rest_whole() {
    let folder = with_flow();
    for second in ["gccg-step", "cat | gccg-step"] {
        let first = "gccg-unpack --frames 2 --format pgroup >/dev/null";
        let rest = elements(&folder.run(&format!("gccg-step flow | {{ {first}; {second}; }}")).stdout);

        let flow = elements(&folder.read("flow"));
        assert!(rest.len() >= 10, "{second}: {} elements", rest.len());
        assert!(rest.iter().rev().zip(flow.iter().rev()).all(|(got, sent)| got.essences == sent.essences));
    }
}

#[test]
fn a_reader_that_stands_still_holds_up_a_long_chain_with_bounded_memory() {
    let chain = "| gccg-step ".repeat(24);
    // The source's processor time stands still only when every pipe is full.
    let script = format!(
        r#"ticks() {{ cut -d ' ' -f 14,15 $source/stat; }}
        is_still() {{ local before=$(ticks); sleep 0.3; [ "$before" = "$(ticks)" ]; }}

        exec 3< <({{ echo $BASHPID >pid; exec {PACK} --frames 10000000; }} {chain})
        head -c 6000000 <&3 >/dev/null
        source=/proc/$(cat pid)

        for _ in $(seq 100); do is_still && exec grep -oP 'VmHWM:\s*\K\d+' $source/status; done; false"#
    );
    let kilobytes: u64 = Folder::new().text(&script).trim().parse().unwrap();
    assert!(kilobytes * 1024 < 40 * PICTURE_BYTES, "{kilobytes} kB");
}

#[test]
fn a_writer_that_is_killed_leaves_whole_pictures_and_a_cut_stream() {
    let folder = with_flow();
    let killer = "head -c 3000000; kill -KILL $(cat pid); cat";
    let script = format!("gccg-step flow | {{ echo $BASHPID >pid; exec gccg-step; }} | gccg-step | {{ {killer}; }}");
    let run = folder.fails(&script, "the stream is cut");

    let flow = elements(&folder.read("flow"));
    let read = elements(&run.stdout);
    assert!(read.len() >= 3);
    assert!(read.iter().zip(&flow).all(|(got, sent)| got.essences == sent.essences));
}

#[test]
fn a_killed_step_tears_no_picture_that_a_later_one_holds() {
    let folder = Folder::new();
    let name = shared_name();
    let parameters = format!(r#"{{"transport": "urn:x-gccg:transport:shm", "name": "{name}.3"}}"#);
    let mut receiver = Receiver::create(&format!(r#"{{"transportParameters": {parameters}}}"#)).unwrap();

    // The source and the first step outlive the second, and go on using their buffers.
    let script = format!(
        "gccg-pack --pattern bars --size 640x360 --rate 50 --realtime -o shm://{name}.1 &
        gccg-step shm://{name}.1 -o shm://{name}.2 &
        gccg-step shm://{name}.2 -o shm://{name}.3 &
        retry test -e held; kill -KILL $!
        gccg-unpack shm://{name}.2 --frames 40 --format pgroup >/dev/null"
    );
    std::thread::scope(|threads| {
        let tools = threads.spawn(|| on_loopback(&folder, &script));
        let held: Vec<_> = (0..4).map(|_| receiver.receive(Duration::from_secs(60)).unwrap().unwrap()).collect();
        let copies: Vec<_> = held.iter().map(|element| element.essences[0].payload.to_vec()).collect();

        folder.write("held", "");
        tools.join().unwrap();
        assert!(copies[0] != copies[1], "the pictures must differ for a tear to show");
        assert!(held.iter().zip(&copies).all(|(element, copy)| *element.essences[0].payload == **copy));
    });
}

#[test]
#[ignore = "needs root and setpriv"]
fn tools_of_two_users_copy() {
    let folder = with_flow();
    folder.ok("cp $(command -v gccg-step) step; chmod a+rx . step");

    let other_user = "setpriv --reuid 65534 --regid 65534 --clear-groups ./step";
    assert_eq!(pictures_copied(&folder, "gccg-step flow", other_user), 20);
    folder.same("cat out", "gccg-step flow | gccg-step");
}
