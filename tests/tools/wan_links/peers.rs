//! Every direction and role against other programs, over a link with 5% loss, reordering and a cut of 2 s.

use super::bad_link::{BadLink, Faults};
use super::*;
use crate::network::*;
use crate::peers::FFMPEG;
use std::ops::Range;
use std::time::Duration;

/// Of the 200 pictures: a stretch before the cut and one after it. Peers drop what comes while they connect.
const UNHARMED: [Range<usize>; 2] = [30..55, 165..190];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    SendsAndCalls,
    SendsAndListens,
    ReceivesAndCalls,
    ReceivesAndListens,
}
use Role::*;

/// The peer calls `$NEAR` or listens on `$FAR`. It takes its stream from the port `$FEED`, or gives it to that port.
#[derive(Debug)]
struct Case {
    role: Role,
    peer: String,
    /// Ours, less the address.
    scheme: &'static str,
    options: String,
}

impl Case {
    /// FFmpeg multiplexes what it receives anew, so the plain UDP that ingest gets from it shows no loss.
    fn hides_loss(&self) -> bool {
        matches!(self.role, ReceivesAndCalls | ReceivesAndListens) && self.peer.starts_with(FFMPEG)
    }

    fn script(&self) -> String {
        let Case { role, peer, scheme, options } = self;
        let peer = format!("{peer} >peer.log 2>&1 & peer=$!");
        let ours = match role {
            SendsAndCalls | ReceivesAndCalls => format!("\"{scheme}://@127.0.0.1:$FAR?{options}\""),
            SendsAndListens | ReceivesAndListens => format!("\"{scheme}://127.0.0.1:$NEAR?{options}\""),
        };

        let feed = "bound $FEED; gccg-linearize -q sent.gccg -o udp://:$FEED";
        let send = format!("timeout 60 gccg-linearize sent.gccg -o {ours} 2>out.log");
        let input = match role {
            SendsAndCalls | SendsAndListens => ours.as_str(),
            ReceivesAndCalls | ReceivesAndListens => "udp://:$FEED",
        };
        let receive =
            format!("gccg-ingest {input} -o received.gccg 2>in.log & ingest=$!; await in.log 'listening\\|calling'");

        // Whoever listens starts first.
        let steps = match role {
            SendsAndCalls => format!("{receive}; {peer}; {feed}"),
            SendsAndListens => format!("{peer}; {receive}; {feed}"),
            ReceivesAndCalls => format!("{receive}; {send} & sender=$!; bound $FAR; {peer}; wait $sender"),
            ReceivesAndListens => format!("{receive}; {peer}; bound $FAR; {send}"),
        };

        // FFmpeg's RIST outlives SIGTERM. During the sleep, what is still in a buffer comes out.
        format!(
            "trap 'kill -KILL $(jobs -p) 2>/dev/null || true' EXIT
            {steps}
            sleep 1.5
            kill -INT $ingest; wait $ingest || true"
        )
    }
}

fn pictures(flow: &[u8]) -> Vec<Vec<u8>> {
    let all = elements(flow);
    let payloads = all.iter().map(|element| &element.essences[0].payload);
    // Parameter sets may be added in front, and the end of a picture is as good a mark of it.
    payloads.map(|bytes| bytes[bytes.len().saturating_sub(600)..].to_vec()).collect()
}

/// The cut is the longest run of `missing` pictures. An element in it, or the first whole one after it, has a flag.
fn assert_cut_is_flagged(case: &Case, flow: &[u8], sent: &[Vec<u8>], missing: &[usize], logs: &str) {
    let context = format!("{case:?}\n{logs}");
    let is_in_mid_flow = |run: &&[usize]| (UNHARMED[0].end..UNHARMED[1].start).contains(&run[0]);
    let runs = missing.chunk_by(|one, next| one + 1 == *next).filter(is_in_mid_flow);
    let cut = runs.max_by_key(|run| run.len()).unwrap_or_else(|| panic!("the cut left no gap: {context}"));

    let received = pictures(flow);
    let place_of = |index: usize| received.iter().position(|picture| *picture == sent[index]).unwrap();
    let last_before = place_of(cut[0] - 1);
    let first_after = place_of(cut[cut.len() - 1] + 1);

    let across = &elements(flow)[last_before + 1..=first_after];
    let is_flagged = across.iter().any(|element| element.discontinuity || element.concealed);
    assert!(is_flagged, "the gap of {cut:?} has no flag: {context}");
}

fn run_all(cases: &[Case]) {
    let source = Folder::new();
    let flow = source.bytes(&format!(
        "{FFMPEG} -f lavfi -i testsrc2=size=160x120:rate=25:duration=8 -c:v libx264 -preset veryfast -g 10 -bf 0 \
         -b:v 300k -minrate 300k -maxrate 300k -bufsize 60k -f mpegts - | gccg-ingest"
    ));
    let sent = pictures(&flow);

    all_at_once(cases, |case| {
        let folder = Folder::new();
        folder.write("sent.gccg", &flow);

        let near = ports();
        let far = near + 2;
        let feed = near + 4;
        let cut = Some(Duration::from_secs(3)..Duration::from_secs(5));
        let faults = Faults { percent_lost: 5, percent_reordered: 5, cut, ..Faults::default() };
        let _link = BadLink::new(near, far, faults);

        let run = folder.run(&format!("{PRELUDE} NEAR={near} FAR={far} FEED={feed}; {}", case.script()));
        let logs = folder.text("tail -n 12 *.log");
        assert_eq!(run.code, 0, "{case:?}\n{}\n{logs}", run.stderr);
        assert!(folder.path("received.gccg").exists(), "{case:?}\n{}\n{logs}", run.stderr);

        let received_flow = folder.read("received.gccg");
        let received = pictures(&received_flow);
        let missing: Vec<usize> = (0..sent.len()).filter(|&index| !received.contains(&sent[index])).collect();
        for stretch in UNHARMED {
            assert!(!missing.iter().any(|index| stretch.contains(index)), "{case:?} lacks {missing:?}\n{logs}");
        }
        if !case.hides_loss() {
            assert_cut_is_flagged(case, &received_flow, &sent, &missing, &logs);
        }
    });
}

/// FFmpeg between two URLs.
fn ffmpeg(input: &str, output: &str) -> String {
    format!("{FFMPEG} -analyzeduration 200000 -f mpegts -i \"{input}\" -c copy -flush_packets 1 -f mpegts \"{output}\"")
}

const FROM_FEED: &str = "udp://127.0.0.1:$FEED";
const TO_FEED: &str = "udp://127.0.0.1:$FEED?pkt_size=1316";
const GSTREAMER_FROM_FEED: &str = "gst-launch-1.0 -q udpsrc address=127.0.0.1 port=$FEED";
const GSTREAMER_TO_FEED: &str = "udpsink host=127.0.0.1 port=$FEED sync=false";

#[test]
#[ignore = "needs srt-tools, FFmpeg and GStreamer"]
fn srt_works_with_three_peers_in_every_role() {
    let mut cases = Vec::new();
    for (role, key_bytes) in
        [(SendsAndCalls, 16), (SendsAndListens, 32), (ReceivesAndCalls, 24), (ReceivesAndListens, 32)]
    {
        let options = format!("passphrase={PASSPHRASE}&pbkeylen={key_bytes}&streamid=cam1");
        let url = match role {
            SendsAndCalls | ReceivesAndCalls => format!("srt://127.0.0.1:$NEAR?mode=caller&{options}"),
            SendsAndListens | ReceivesAndListens => format!("srt://127.0.0.1:$FAR?mode=listener&{options}"),
        };

        let peers = match role {
            SendsAndCalls | SendsAndListens => [
                format!("srt-live-transmit -q {FROM_FEED} \"{url}&kmrefreshrate=100&kmpreannounce=40\""),
                ffmpeg(FROM_FEED, &url),
                format!("{GSTREAMER_FROM_FEED} ! srtsink sync=false uri=\"{url}\""),
            ],
            ReceivesAndCalls | ReceivesAndListens => [
                format!("srt-live-transmit -q \"{url}\" {FROM_FEED}"),
                ffmpeg(&url, TO_FEED),
                format!("gst-launch-1.0 -q srtsrc uri=\"{url}\" ! {GSTREAMER_TO_FEED}"),
            ],
        };
        cases.extend(peers.map(|peer| Case { role, peer, scheme: "srt", options: options.clone() }));
    }
    run_all(&cases);
}

#[test]
#[ignore = "needs rist-tools, FFmpeg and GStreamer"]
fn rist_works_with_three_peers_in_every_role() {
    let case = |role, peer: String, options: &str| Case { role, peer, scheme: "rist", options: options.into() };
    let keyed = |bits: u16| format!("secret={PASSPHRASE}&aes-type={bits}");
    let rotating = |bits: u16| format!("{}&key-rotation=100", keyed(bits));

    let call = "rist://127.0.0.1:$NEAR";
    let listen = "rist://@127.0.0.1:$FAR";
    let sender = format!("ristsender -v 4 -S 0 -i {FROM_FEED}");
    let receiver = format!("ristreceiver -v 4 -S 0 -o {FROM_FEED}");

    let gstreamer_sender = format!(
        "{GSTREAMER_FROM_FEED} caps=video/mpegts,systemstream=true,packetsize=188 ! rtpmp2tpay \
         ! ristsink address=127.0.0.1 port=$NEAR"
    );
    let gstreamer_receiver = format!(
        "gst-launch-1.0 -q ristsrc address=127.0.0.1 port=$FAR \
         ! application/x-rtp,media=video,clock-rate=90000,encoding-name=MP2T ! rtpmp2tdepay ! {GSTREAMER_TO_FEED}"
    );

    run_all(&[
        case(SendsAndCalls, format!("{sender} -p 0 -n -o {call}"), ""),
        case(SendsAndCalls, format!("{sender} -n -o \"{call}?{}\"", rotating(256)), &keyed(256)),
        case(SendsAndListens, format!("{sender} -o \"{listen}?{}\"", keyed(128)), &keyed(128)),
        case(ReceivesAndListens, format!("{receiver} -p 0 -i {listen}"), ""),
        case(ReceivesAndListens, format!("{receiver} -i \"{listen}?{}\"", keyed(128)), &rotating(128)),
        case(ReceivesAndCalls, format!("{receiver} -i \"{call}?{}\"", keyed(256)), &keyed(256)),
        case(SendsAndCalls, ffmpeg(FROM_FEED, call), ""),
        case(SendsAndListens, ffmpeg(FROM_FEED, listen), "profile=main"),
        case(ReceivesAndListens, ffmpeg(listen, TO_FEED), "profile=main"),
        case(ReceivesAndCalls, ffmpeg(call, TO_FEED), ""),
        case(SendsAndCalls, gstreamer_sender, ""),
        case(ReceivesAndListens, gstreamer_receiver, ""),
    ]);
}
