//! A large file that is cut while a tool has it mapped.

use crate::support::*;

#[test]
fn a_capture_that_is_cut_while_it_is_read_gives_whole_elements_and_an_error() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 640x360 --channels 0 --frames 30 | gccg-linearize -o whole.pcap");
    let whole = folder.elements("gccg-ingest whole.pcap");

    for size in [0, 12_000_001] {
        // The full pipe holds the tool still, a few elements in.
        let cutter = format!("dd bs=1 count=1 status=none; truncate -s {size} in.pcap; cat");
        let run = folder.fails(&format!("cp whole.pcap in.pcap; gccg-ingest in.pcap | {{ {cutter}; }}"), "shrank");

        let read = elements(&run.stdout);
        assert!((1..whole.len()).contains(&read.len()), "{} elements", read.len());
        assert!(read.iter().zip(&whole).all(|(read, whole)| read.concealed || read.essences == whole.essences));
    }
}
