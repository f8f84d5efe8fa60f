//! Input that the real `gzip`, `zstd` and `lz4` have compressed.

use crate::support::*;

#[test]
#[ignore = "needs zstd and lz4"]
fn zstd_and_lz4_read_as_the_plain_file() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap in; gccg-ingest in -o flow");

    for packer in ["zstd", "zstd -19 --long=27", "zstd --no-check", "pzstd -c", "lz4", "lz4 -BD -B4 -BX", "lz4 -l"] {
        folder.same(&format!("{packer} <in >packed; gccg-ingest packed"), "cat flow");
        folder.same(&format!("{packer} <flow | gccg-step"), "gccg-step flow");
    }

    let joined = "head -c 99 in | zstd; head -c 9000 in | tail -c +100 | lz4; tail -c +9001 in | zstd";
    folder.same(&format!("({joined}; head -c 999 /dev/zero) | gccg-ingest"), "cat flow");
}

#[test]
#[ignore = "needs zstd and lz4"]
fn a_cut_or_damaged_frame_is_an_error_after_what_was_whole() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern tone --frames 200 -o flow");

    for (packer, name) in [("zstd", "zstd"), ("lz4 -B4", "lz4")] {
        folder.ok(&format!("{packer} <flow >packed"));

        // The first cuts take only the checksum, or the end mark with it.
        for missing in [2, 8, 100] {
            let script = format!("head -c -{missing} packed | gccg-step");
            let run = folder.fails(&script, &format!("the {name} data is cut"));
            assert!(elements(&run.stdout).len() > 150, "{script}");
        }

        let mut damaged = folder.read("packed");
        *damaged.last_mut().unwrap() ^= 1;
        folder.write("damaged", damaged);
        folder.fails("gccg-step damaged", &format!("the {name} data is damaged"));
    }

    folder.fails("zstd --long=30 <flow >wide; gccg-step wide", "zstd -dc --long=31");
}
