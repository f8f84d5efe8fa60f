//! What becomes of outputs, and of the files around them, when something goes wrong.

use crate::support::*;

#[test]
fn a_failed_run_leaves_an_existing_output_as_it_was() {
    let folder = Folder::new();
    folder.write("out", "precious");
    folder.ok("cp $FIXTURES/studio.pcap in.pcap; head -c 100000 in.pcap >cut.pcap; ln -s in.pcap link.pcap");

    folder.fails("gccg-ingest /dev/null -o out", "empty");
    folder.fails("gccg-ingest cut.pcap -o out", "is cut").assert_says("out.partial");
    assert_eq!(folder.read("out"), b"precious");
    assert!(!folder.elements("cat out.partial").is_empty());

    folder.fails("gccg-ingest in.pcap -o link.pcap", "also the input");
    folder.fails("gccg-ingest in.pcap >>in.pcap", "also the input");
    folder.same("cat in.pcap", "cat $FIXTURES/studio.pcap");
    assert_eq!(folder.text("ls -A"), "cut.pcap\nin.pcap\nlink.pcap\nout\nout.partial\n");
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let folder = Folder::new();
    let endless = "gccg-pack --pattern bars --size 640x360 --frames 1000000";
    assert_eq!(folder.ok(&format!("{endless} | gccg-linearize | gccg-unpack | head -c 10")).stderr, "");

    if std::path::Path::new("/dev/full").exists() {
        folder.fails("gccg-pack --pattern tone -o /dev/full", "No space left");
        let step = "gccg-step --via y4m -- sh -c 'cat || exit 3'";
        folder.fails(&format!("gccg-pack --pattern bars --size 640x360 | {step} >/dev/full"), "No space left");
        folder.fails("gccg-pack --help >/dev/full", "standard output: No space left");
    }
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_leaves_the_older_file_whole() {
    let folder = Folder::new();
    let script = "mkdir disk; mount -t tmpfs -o size=1M none disk
        echo precious >disk/out
        trap 'cat disk/out' EXIT
        gccg-pack --pattern bars -o disk/out";
    folder.write("script", script);

    assert_eq!(folder.fails("unshare --mount bash -e script", "No space left").stdout, b"precious\n");
}

#[test]
fn a_replaced_output_keeps_its_mode() {
    let script = "umask 022; touch out; chmod 664 out; gccg-pack --pattern tone --frames 1 -o out; stat -c %a out";
    assert_eq!(Folder::new().text(script), "664\n");
}

#[test]
fn a_configuration_or_a_made_up_name_is_not_written_over_an_input() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 16x8 --channels 0 --frames 3 >p1.png");
    folder.ok("gccg-sdp2json p1.png --to cdi -o x.cdi");
    folder.ok("gccg-unpack p1.png --format cdi -o v.cdi");

    folder.fails("gccg-pack --video v.cdi --cdi x.cdi -o x.cdi", "also the input");
    folder.fails("gccg-unpack p1.png -o p%d.png", "also the input");
    assert_eq!(elements(&folder.read("p1.png")).len(), 3);
}

#[test]
fn a_receivers_caps_and_an_earlier_partial_output_are_inputs_too() {
    let folder = Folder::new();
    let caps = r#"{"media_types": ["video/raw"]}"#;
    folder.write("caps.json", caps);
    folder.fails("gccg-sdp2json $FIXTURES/studio.pcap --receiver caps.json -o caps.json", "also the input");
    assert_eq!(folder.text("cat caps.json"), caps);

    folder.ok("gccg-sdp2json --to sdp $FIXTURES/studio.pcap -o a.sdp");
    folder.fails("gccg-sdp2json <a.sdp -o a.sdp", "standard input: the");

    folder.ok("echo old >out; head -c 300000 $FIXTURES/studio.pcap | tee cut.pcap >out.partial");
    folder.fails("gccg-ingest out.partial -o out", "is in out.partial.partial");
    folder.same("cat out.partial", "cat cut.pcap");
    assert!(folder.elements("cat out.partial.partial").len() > 3);
}

#[test]
fn two_outputs_do_not_share_a_file() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap -o flow; mkdir sdp");
    for (script, words) in [
        ("gccg-impair flow --log same >same", "--log names the output's own file"),
        ("gccg-inspect flow --html same >same", "--html names the output's own file"),
        ("gccg-impair flow --log - | cat", "can't both go to standard output"),
        ("gccg-impair flow --log /dev/stdout | cat", "can't both go to standard output"),
        ("gccg-linearize flow -o a.pcap --sdp-out a.pcap", "-o and --sdp-out name one file"),
        ("gccg-linearize flow -o sdp/0-video.sdp --sdp-out sdp", "-o and --sdp-out name one file"),
    ] {
        folder.fails(script, words);
    }
    assert!(folder.text("gccg-inspect flow --html - >page; cat page").contains("</html>"));
}

#[test]
fn a_closed_pipe_on_one_output_leaves_the_other_whole() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap in.pcap; gccg-ingest in.pcap -o flow");

    // Descriptor 3 is a pipe whose reader has gone. `wait` fails if it has gone even sooner.
    let closed = "exec 3> >(:); wait $! || true";
    for script in [
        "gccg-impair in.pcap --duplicate 90% --log - -o out",
        "gccg-inspect flow --elements --html out",
        "gccg-inspect flow --html out",
        "gccg-inspect in.pcap --html - -o out",
    ] {
        let with_closed_pipe = format!("echo old >out; {closed}; {script} >&3; cat out");
        folder.same(&with_closed_pipe, &format!("{script} >/dev/null; cat out"));
    }

    for (script, file) in [
        ("gccg-impair in.pcap --duplicate 90% --log out", "out"),
        ("gccg-linearize -q flow --sdp-out .", "0-video.sdp"),
        ("gccg-pack --pattern tone --realtime | gccg-inspect --elements --html out", "out"),
    ] {
        let run = folder.ok(&format!("echo old >{file}; {closed}; {script} >&3; cat {file}"));
        assert!(run.stdout.len() > 20, "{script}");
        assert_eq!(run.stderr, "", "{script}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_gateway_pair_that_does_not_fit_the_disk_leaves_nothing() {
    let script = "mkdir disk; mount -t tmpfs -o size=16K none disk; trap \"ls -A disk\" EXIT
        gccg-nmos-node gateway init disk --wan 127.0.0.1:1";
    let run = Folder::new().fails(&format!("unshare --mount bash -ec '{script}'"), "No space left");
    assert_eq!(run.stdout, b"");
}

#[test]
fn a_signal_leaves_no_temporary_file_and_the_older_output_as_it_was() {
    for (signal, number) in [("INT", 2), ("TERM", 15), ("HUP", 1)] {
        let folder = Folder::new();
        folder.write("out", "precious");

        // Without job control a shell starts background jobs with SIGINT ignored.
        let script = format!(
            "trap : INT; set -m; mkfifo in
            gccg-step in -o out &
            exec 3>in
            gccg-pack --pattern tone --frames 3 >&3
            until test -s .gccg-*; do sleep 0.02; done

            kill -{signal} $!; wait $! || echo $?
            ls -A; cat out"
        );
        let status = 128 + number;
        assert_eq!(folder.text(&script), format!("{status}\nin\nout\nprecious"));
    }
}

#[test]
fn a_signal_that_is_ignored_stays_ignored() {
    let script = "mkfifo in
        (trap '' HUP; exec gccg-step in -o out) &
        exec 3>in
        gccg-pack --pattern tone --frames 3 >&3
        until test -s .gccg-*; do sleep 0.02; done

        kill -HUP $!; exec 3>&-; wait $!
        cat out";
    assert_eq!(Folder::new().elements(script).len(), 3);
}
