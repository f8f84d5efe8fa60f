//! gccg-ingest on streams with known content and planted faults.

mod faults;
mod formats;
mod streams;

use crate::support::*;
use crate::wire::*;

const VIDEO: &str = "gccg-ingest in.pcap | gccg-unpack --format pgroup";
const AUDIO: &str = "gccg-ingest in.pcap | gccg-unpack --format s24be";

/// The packets of [`stereo`] hold 1 ms each, in this many bytes.
const STEREO_PACKET: usize = 48 * 2 * 3;

/// A folder with the packets in in.pcap.
pub fn capture(packets: &[Udp]) -> Folder {
    let folder = Folder::new();
    folder.write("in.pcap", pcap(packets));
    folder
}

/// L24 at 48 kHz.
fn stereo(sender: &mut Sender, start: i64, sound: &[u8]) -> Vec<Udp> {
    sender.audio(start, 48_000, 6, 48, sound)
}

#[test]
fn two_runs_give_the_same_bytes() {
    let pipeline = "gccg-ingest $FIXTURES/studio.pcap | tee a.gccg | gccg-linearize --to st2110 --legs 2; cat a.gccg";
    Folder::new().same(pipeline, pipeline);
}
