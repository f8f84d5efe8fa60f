//! SRT, RIST and FEC: between gccg tools, against peers, and in captures.

pub mod bad_link;
mod captures;
mod fec;
mod own;
mod peers;
mod strangers;

use crate::support::*;

const PASSPHRASE: &str = "correct-horse-battery";
/// A flow that needs no encoder, and crosses a transport stream bit for bit.
const TONE: &str = "gccg-pack -q --pattern tone --rate 25";

/// Runs every case at once, as they mostly wait, and names all that fail.
fn all_at_once<T: Sync + std::fmt::Debug>(cases: &[T], run: impl Fn(&T) + Sync) {
    let mut failed = Vec::new();
    std::thread::scope(|scope| {
        let threads: Vec<_> = cases.iter().map(|case| scope.spawn(|| run(case))).collect();
        for (case, thread) in cases.iter().zip(threads) {
            if thread.join().is_err() {
                failed.push(case);
            }
        }
    });
    assert!(failed.is_empty(), "{failed:#?}");
}

/// The file `log` has these words, and not the passphrase.
#[track_caller]
fn assert_says(folder: &Folder, log: &str, words: &str) {
    let text = String::from_utf8(folder.read(log)).unwrap();
    assert!(text.contains(words), "{log} lacks '{words}':\n{text}");
    assert!(!text.contains(PASSPHRASE), "{log} shows the passphrase:\n{text}");
}

/// Both flows have the same sound, from the first sample to the last.
#[track_caller]
fn assert_same_sound(folder: &Folder, received: &str, sent: &str) {
    let sound = |flow: &str| folder.bytes(&format!("gccg-unpack {flow} --audio --format s24be"));
    let logs = folder.text("tail -n 20 *.log 2>/dev/null || true");
    assert_same(&sound(received), &sound(sent), &logs);
}
