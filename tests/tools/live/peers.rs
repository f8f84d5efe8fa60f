//! Live streams to and from GStreamer, FFmpeg and libRIST.

use crate::network::*;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wan_links::bad_link::{BadLink, Faults};
use std::net::UdpSocket;

#[test]
#[ignore = "needs root, FFmpeg and GStreamer"]
fn peers_receive_what_we_send_and_we_receive_theirs() {
    raw_video_to_and_from_gstreamer();
    a_transport_stream_to_and_from_ffmpeg();
}

fn raw_video_to_and_from_gstreamer() {
    let folder = Folder::new();
    let raw = "videotestsrc num-buffers=30 pattern=ball ! video/x-raw,format=UYVP,width=320,height=240,framerate=25/1";
    let caps = "application/x-rtp,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,\
        depth=(string)10,width=(string)320,height=(string)240";

    let script = format!(
        "gccg-ingest udp://127.0.0.1:$P --timeout 2s -o raw.gccg 2>log &
        await log listening
        gst-launch-1.0 -q {raw} ! tee name=t ! queue ! filesink location=sent \
            t. ! queue ! rtpvrawpay ! udpsink host=127.0.0.1 port=$P
        wait $!

        gccg-unpack raw.gccg | gccg-pack -o again.gccg
        timeout 20 gst-launch-1.0 -q udpsrc port=$P buffer-size=4000000 num-buffers=14400 caps='{caps}' \
            ! rtpvrawdepay ! filesink location=received &
        bound $P
        gccg-linearize again.gccg -o rtp://127.0.0.1:$P
        wait $!"
    );
    in_namespace(&folder, &script);

    folder.same("gccg-unpack raw.gccg --format pgroup", "cat sent");
    folder.same("cat received", "cat sent");
}

fn a_transport_stream_to_and_from_ffmpeg() {
    let folder = Folder::new();
    // With no pkt_size, FFmpeg's datagrams end in the middle of packets.
    let script = format!(
        "{FFMPEG} {SOURCE} -c:v libx264 -preset veryfast -c:a mp2 in.ts
        gccg-ingest udp://127.0.0.1:$P --timeout 2s -o ts.gccg 2>log2 & whole=$!
        await log2 listening
        gccg-ingest udp://127.0.0.1:$((P+2)) --timeout 2s -o cut.gccg 2>log3 &
        await log3 listening

        {FFMPEG} -re -i in.ts -c copy -f mpegts \"udp://127.0.0.1:$P?pkt_size=1316\" \
            -c copy -f mpegts udp://127.0.0.1:$((P+2))
        wait $!; wait $whole

        {FFMPEG} -i \"udp://127.0.0.1:$P?timeout=3000000\" -c copy out.ts &
        bound $P
        gccg-ingest in.ts | gccg-linearize -o udp://127.0.0.1:$P
        wait $!"
    );
    in_namespace(&folder, &script);

    for flow in ["ts.gccg", "cut.gccg"] {
        folder.ok(&format!("gccg-unpack {flow} --video > es"));
        folder.same(&frames("es"), &frames("in.ts"));
    }
    folder.same(&frames("out.ts"), &frames("in.ts"));
}

#[test]
#[ignore = "needs FFmpeg and rist-tools"]
fn rist_delivers_everything_at_a_tenth_loss_to_and_from_librist() {
    let folder = Folder::new();
    let source = "-f lavfi -i testsrc2=size=320x240:rate=25:duration=6";
    folder.ok(&format!("{FFMPEG} {source} -c:v libx264 -preset veryfast -g 25 -bf 0 -b:v 1M in.ts"));

    // libRIST drops what comes while it sets a session up, and a last packet that is lost is never missed.
    let all = folder.text(&frames("in.ts"));
    let middle = all.lines().skip(50).take(90).collect::<Vec<_>>().join("\n");

    let from_librist = "gccg-ingest rist://@127.0.0.1:$TO --timeout 2s -o a.gccg 2>log & ingest=$!
        ristsender -p 0 -v -1 -i udp://127.0.0.1:$P -o rist://127.0.0.1:$FROM >/dev/null 2>&1 &
        bound $P
        gccg-ingest in.ts | gccg-linearize -o udp://127.0.0.1:$P
        wait $ingest
        grep recovered log";

    let to_librist = "gccg-ingest udp://127.0.0.1:$P --timeout 4s -o a.gccg & ingest=$!
        ristreceiver -p 0 -v -1 -i rist://@127.0.0.1:$TO -o udp://127.0.0.1:$P >/dev/null 2>&1 &
        bound $TO
        gccg-ingest in.ts | gccg-linearize -o rist://127.0.0.1:$FROM 2>log
        wait $ingest
        grep again log";

    for script in [from_librist, to_librist] {
        let from = ports();
        let to = from + 2;
        let _link = BadLink::new(from, to, Faults { percent_lost: 10, ..Faults::default() });
        on_loopback(&folder, &format!("FROM={from} TO={to}; {script}"));

        folder.ok("gccg-unpack a.gccg > es");
        assert!(folder.text(&frames("es")).contains(&middle), "{script}");
    }
}

/// Passes datagrams from one port to another, but for those whose count is in `lost`.
fn relay(from: u16, to: u16, lost: &'static [usize]) {
    let socket = UdpSocket::bind(("127.0.0.1", from)).unwrap();
    std::thread::spawn(move || {
        let mut bytes = [0; 2048];
        for count in 0.. {
            let size = socket.recv(&mut bytes).unwrap();
            if !lost.contains(&count) {
                socket.send_to(&bytes[..size], ("127.0.0.1", to)).unwrap();
            }
        }
    });
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpegs_fec_repairs_a_live_transport_stream() {
    let from = ports();
    let to = ports();
    let columns = to + 2;
    let rows = to + 4;
    // Two in a row, which only the columns can mend.
    relay(from, to, &[200, 201, 300]);
    relay(from + 2, columns, &[]);
    relay(from + 4, rows, &[]);

    let folder = Folder::new();
    let source = "-f lavfi -i testsrc2=size=320x240:rate=25:duration=4";
    folder.ok(&format!("{FFMPEG} {source} -c:v mpeg2video -b:v 2M -minrate 2M -maxrate 2M -bufsize 400k in.ts"));
    let script = format!(
        "gccg-ingest rtp://127.0.0.1:{to} --select 127.0.0.1:{columns} --select 127.0.0.1:{rows} \
            --timeout 2s -o a.gccg 2>log &
        await log listening
        {FFMPEG} -re -i in.ts -c copy -f rtp_mpegts -fec prompeg=l=5:d=5 rtp://127.0.0.1:{from}
        wait $!"
    );
    on_loopback(&folder, &script);

    let log = folder.text("cat log");
    assert!(log.contains("3 packets rebuilt by FEC"), "{log}");
    assert!(!log.contains("lost"), "{log}");
}
