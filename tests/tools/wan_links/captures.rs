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
        let link = carry(&folder, lossy(), &receive, &format!("-o {scheme}://127.0.0.1:$NEAR --passphrase-file key"));
        folder.write("link.pcap", link.capture());

        folder.ok("gccg-ingest link.pcap --passphrase-file key -o captured.gccg 2>captured.log; echo another-passphrase >wrong");
        assert_same_sound(&folder, "captured.gccg", "sent.gccg");
        assert_says(&folder, "captured.log", "lost, and all recovered");
        folder.fails("gccg-ingest link.pcap", "--passphrase-file");
        folder.fails("gccg-ingest link.pcap --passphrase-file wrong", "wrong passphrase");
    });
}

#[test]
#[ignore = "needs srt-tools and rist-tools"]
fn captures_of_other_programs_are_decrypted_across_changes_of_key() {
    let srt = format!("passphrase={PASSPHRASE}&pbkeylen=24&kmrefreshrate=200&kmpreannounce=60&latency=500");
    let rist = format!("secret={PASSPHRASE}&aes-type=256&key-rotation=200");
    let cases = [
        (format!("srt-live-transmit -q udp://127.0.0.1:$P \"srt://127.0.0.1:$NEAR?{srt}\""), "srt", "connected"),
        (
            format!("ristsender -v -1 -n -i udp://127.0.0.1:$P -o \"rist://127.0.0.1:$NEAR?{rist}\""),
            "rist",
            "listening",
        ),
    ];
    all_at_once(&cases, |(peer, scheme, ready)| {
        let (folder, near) = (Folder::new(), ports());
        let link = BadLink::new(near, near + 2, lossy());
        on_loopback(
            &folder,
            &format!(
                "NEAR={near}; echo {PASSPHRASE} >key; {TONE} --frames 75 -o sent.gccg
                gccg-ingest {scheme}://@:{} --passphrase-file key -o /dev/null 2>in.log & await in.log listening
                {peer} >peer.log 2>&1 & bound $P; await in.log {ready}; gccg-linearize sent.gccg --to ts -o udp://:$P",
                near + 2
            ),
        );
        folder.write("link.pcap", link.capture());
        let flow = folder.elements("gccg-ingest link.pcap --passphrase-file key 2>captured.log");
        assert!(indices(&flow, |element| !element.concealed).len() >= 50);
        assert_says(&folder, "captured.log", "decrypted");
    });
}
