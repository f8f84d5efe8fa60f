//! Captures of links: what gccg-ingest takes out of them, and what gccg-inspect says of them.

use super::bad_link::{BadLink, Faults};
use super::own::carry;
use super::*;
use crate::network::*;

fn lossy() -> Faults {
    Faults { percent_lost: 5, ..Faults::default() }
}

#[test]
fn a_capture_of_an_encrypted_link_gives_its_flow_with_the_passphrase() {
    all_at_once(&["srt", "rist"], |scheme| {
        let folder = Folder::new();
        let receive = format!("{scheme}://@:$FAR --passphrase-file key");
        let send = format!("-o {scheme}://127.0.0.1:$NEAR --passphrase-file key");
        let link = carry(&folder, lossy(), &receive, &send);
        folder.write("link.pcap", link.capture());

        folder.ok("gccg-ingest link.pcap --passphrase-file key -o captured.gccg 2>captured.log");
        assert_same_sound(&folder, "captured.gccg", "sent.gccg");
        assert_says(&folder, "captured.log", "lost, and all recovered");

        folder.write("wrong", "another-passphrase\n");
        folder.fails("gccg-ingest link.pcap", "--passphrase-file");
        folder.fails("gccg-ingest link.pcap --passphrase-file wrong", "wrong passphrase");
    });
}

/// A program that takes a stream from `$P` and sends it to `$NEAR`.
#[derive(Debug)]
struct Peer {
    scheme: &'static str,
    command: String,
    /// What gccg-ingest says when the stream may start.
    ready: &'static str,
}

#[test]
#[ignore = "needs srt-tools and rist-tools"]
fn captures_of_other_programs_are_decrypted_across_changes_of_key() {
    let options = format!("passphrase={PASSPHRASE}&pbkeylen=24&kmrefreshrate=200&kmpreannounce=60&latency=500");
    let command = format!("srt-live-transmit -q udp://127.0.0.1:$P \"srt://127.0.0.1:$NEAR?{options}\"");
    let srt = Peer { scheme: "srt", command, ready: "connected" };

    let options = format!("secret={PASSPHRASE}&aes-type=256&key-rotation=200");
    let command = format!("ristsender -v -1 -n -i udp://127.0.0.1:$P -o \"rist://127.0.0.1:$NEAR?{options}\"");
    let rist = Peer { scheme: "rist", command, ready: "listening" };

    all_at_once(&[srt, rist], |Peer { scheme, command, ready }| {
        let folder = Folder::new();
        let near = ports();
        let far = near + 2;
        let link = BadLink::new(near, far, lossy());

        let script = format!(
            "NEAR={near}; echo {PASSPHRASE} >key
            {TONE} --frames 75 -o sent.gccg

            gccg-ingest {scheme}://@:{far} --passphrase-file key -o /dev/null 2>in.log &
            await in.log listening
            {command} >peer.log 2>&1 &
            bound $P; await in.log {ready}

            gccg-linearize sent.gccg --to ts -o udp://:$P"
        );
        on_loopback(&folder, &script);
        folder.write("link.pcap", link.capture());

        let flow = folder.elements("gccg-ingest link.pcap --passphrase-file key 2>captured.log");
        assert!(indices(&flow, |element| !element.concealed).len() >= 50);
        assert_says(&folder, "captured.log", "decrypted");
    });
}
