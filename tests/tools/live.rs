//! The tools on sockets: on loopback, or in a network namespace that the test makes.

use crate::network::*;
use crate::peers::FFMPEG;
use crate::support::*;
use crate::transport_stream::{SOURCE, frames};
use crate::wan_links::bad_link::{BadLink, Faults};
use std::net::UdpSocket;
use std::time::{Duration, Instant};

#[test]
fn st_2110_crosses_loopback_whole_and_a_signal_ends_the_recording_cleanly() {
    let folder = Folder::new();
    on_loopback(&folder, &format!("{BARS} --frames 40 -o a.gccg
        gccg-ingest rtp://127.0.0.1:$P --select 127.0.0.1:$((P+2)) --select 127.0.0.1:$((P+4)) --stats 1s -o b.gccg 2>log & await log listening
        for junk in x 'some garbage, long enough'; do echo $junk > /dev/udp/127.0.0.1/$P; done
        gccg-linearize a.gccg -o rtp://127.0.0.1:$P --sdp-out sdp
        kill -INT $!; wait $!"));
    for essence in ["--video --format pgroup", "--audio --format s24be", "--anc"] {
        folder.same(&format!("gccg-unpack b.gccg {essence}"), &format!("gccg-unpack a.gccg {essence}"));
    }

    let log = folder.text("cat log");
    let sdp = folder.text("cat sdp/0-video.sdp");
    assert!(log.contains("received, 2 ignored") && log.contains("\"overruns\":0"), "{log}");
    assert!(sdp.contains("c=IN IP4 127.0.0.1") && !sdp.contains("TP="), "{sdp}");
    assert!(elements(&folder.read("b.gccg")).iter().all(|element| element.live));
}

#[test]
fn a_silent_port_and_a_bad_url_are_errors() {
    let folder = Folder::new();
    let silent = format!("gccg-ingest udp://127.0.0.1:{} --timeout 100ms", ports());
    folder.fails(&silent, "no RTP or transport stream came");

    for (url, words) in
        [("ftp://127.0.0.1:1", "gccg knows"), ("udp://127.0.0.1", "port"), ("rist://@127.0.0.1:5001", "even")]
    {
        folder.fails(&format!("gccg-ingest {url}"), words);
    }
}

#[test]
#[ignore = "needs root, FFmpeg and GStreamer"]
fn peers_receive_what_we_send_and_we_receive_theirs() {
    let folder = Folder::new();
    let raw = "videotestsrc num-buffers=30 pattern=ball ! video/x-raw,format=UYVP,width=320,height=240,framerate=25/1";
    let caps = "application/x-rtp,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,depth=(string)10,width=(string)320,height=(string)240";
    in_namespace(&folder, &format!("gccg-ingest udp://127.0.0.1:$P --timeout 2s -o raw.gccg 2>log & await log listening
        gst-launch-1.0 -q {raw} ! tee name=t ! queue ! filesink location=sent t. ! queue ! rtpvrawpay ! udpsink host=127.0.0.1 port=$P; wait $!

        gccg-unpack raw.gccg | gccg-pack -o again.gccg
        timeout 20 gst-launch-1.0 -q udpsrc port=$P buffer-size=4000000 num-buffers=14400 caps='{caps}' ! rtpvrawdepay ! filesink location=received & bound $P
        gccg-linearize again.gccg -o rtp://127.0.0.1:$P; wait $!"));
    folder.same("gccg-unpack raw.gccg --format pgroup", "cat sent");
    folder.same("cat received", "cat sent");

    in_namespace(&folder, &format!("{FFMPEG} {SOURCE} -c:v libx264 -preset veryfast -c:a mp2 in.ts
        gccg-ingest udp://127.0.0.1:$P --timeout 2s -o ts.gccg 2>log2 & whole=$!; await log2 listening
        gccg-ingest udp://127.0.0.1:$((P+2)) --timeout 2s -o cut.gccg 2>log3 & await log3 listening
        {FFMPEG} -re -i in.ts -c copy -f mpegts \"udp://127.0.0.1:$P?pkt_size=1316\" -c copy -f mpegts udp://127.0.0.1:$((P+2)); wait $!; wait $whole

        {FFMPEG} -i \"udp://127.0.0.1:$P?timeout=3000000\" -c copy out.ts & bound $P
        gccg-ingest in.ts | gccg-linearize -o udp://127.0.0.1:$P; wait $!"));
    for flow in ["ts.gccg", "cut.gccg"] {
        folder.same(&format!("gccg-unpack {flow} --video > es; {}", frames("es")), &frames("in.ts"));
    }
    folder.same(&frames("out.ts"), &frames("in.ts"));
}

#[test]
#[ignore = "needs root and iproute2"]
fn cutting_one_multicast_leg_loses_nothing() {
    let folder = Folder::new();
    let run = in_namespace(&folder, &format!("for leg in 1 2; do
            ip link add leg$leg type veth peer name far$leg; ip addr add 10.$leg.0.1/24 dev leg$leg; ip link set leg$leg up; ip link set far$leg up
        done
        {BARS} --frames 150 -o a.gccg
        send='-o rtp://239.1.0.1:5004 --dest2 239.2.0.1:5004 --interface leg1 --interface 10.2.0.1'
        {BARS} --frames 1 | gccg-linearize $send --sdp-out sdp
        gccg-ingest sdp/0-video.sdp --sdp sdp/1-audio.sdp --interface leg1 --interface leg2 --timeout 2s -o b.gccg 2>log & ingest=$!
        await log listening; grep -c . /proc/net/mcfilter
        gccg-linearize a.gccg $send & await log 'essence 0'; ip link set leg1 down; wait $!; wait $ingest"));
    assert!(run.stdout.starts_with(b"3\n") && run.stderr.contains("didn't take"), "{}", run.stderr);
    for essence in ["--video --format pgroup", "--audio --format s24be"] {
        folder.same(&format!("gccg-unpack b.gccg {essence}"), &format!("gccg-unpack a.gccg {essence}"));
    }
}

#[test]
#[ignore = "needs FFmpeg and rist-tools"]
fn rist_delivers_everything_at_a_tenth_loss_to_and_from_librist() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} -f lavfi -i testsrc2=size=320x240:rate=25:duration=6 -c:v libx264 -preset veryfast -g 25 -bf 0 -b:v 1M in.ts"));
    let all = folder.text(&frames("in.ts"));
    // libRIST drops what comes while it sets a session up, and a last packet that is lost is never missed.
    let middle = all.lines().skip(50).take(90).collect::<Vec<_>>().join("\n");

    let receive = "gccg-ingest rist://@127.0.0.1:$TO --timeout 2s -o a.gccg 2>log";
    let send = "gccg-ingest in.ts | gccg-linearize -o";
    for script in [
        format!("{receive} & ingest=$!; ristsender -p 0 -v -1 -i udp://127.0.0.1:$P -o rist://127.0.0.1:$FROM >/dev/null 2>&1 &
            bound $P; {send} udp://127.0.0.1:$P; wait $ingest; grep recovered log"),
        format!("gccg-ingest udp://127.0.0.1:$P --timeout 4s -o a.gccg & ingest=$!
            ristreceiver -p 0 -v -1 -i rist://@127.0.0.1:$TO -o udp://127.0.0.1:$P >/dev/null 2>&1 &
            bound $TO; {send} rist://127.0.0.1:$FROM 2>log; wait $ingest; grep again log"),
    ] {
        let from = ports();
        let _link = BadLink::new(from, from + 2, Faults { percent_lost: 10, ..Faults::default() });
        on_loopback(&folder, &format!("FROM={from} TO={}; {script}", from + 2));
        assert!(folder.text(&format!("gccg-unpack a.gccg > es; {}", frames("es"))).contains(&middle), "{script}");
    }
}

#[test]
fn a_signal_ends_a_live_tool_whose_pipe_is_silent() {
    let folder = Folder::new();
    on_loopback(
        &folder,
        &format!(
            "{BARS} --frames 5 --realtime -o live.gccg; mkfifo pipe; exec 3<>pipe
        gccg-inspect --elements < pipe > lines & cat live.gccg >&3; await lines '\"index\":4'; kill -TERM $!; wait $!"
        ),
    );
    assert_eq!(folder.text("cat lines").lines().count(), 5);
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpegs_fec_repairs_a_live_transport_stream() {
    let folder = Folder::new();
    let (from, to) = (ports(), ports());
    for offset in [0, 2, 4] {
        let socket = UdpSocket::bind(("127.0.0.1", from + offset)).unwrap();
        std::thread::spawn(move || {
            let mut bytes = [0; 2048];
            for count in 0.. {
                let size = socket.recv(&mut bytes).unwrap();
                // Two in a row, which only the columns can mend.
                if offset > 0 || ![200, 201, 300].contains(&count) {
                    socket.send_to(&bytes[..size], ("127.0.0.1", to + offset)).unwrap();
                }
            }
        });
    }

    folder.ok(&format!("{FFMPEG} -f lavfi -i testsrc2=size=320x240:rate=25:duration=4 -c:v mpeg2video -b:v 2M -minrate 2M -maxrate 2M -bufsize 400k in.ts"));
    on_loopback(&folder, &format!("gccg-ingest rtp://127.0.0.1:{to} --select 127.0.0.1:{} --select 127.0.0.1:{} --timeout 2s -o a.gccg 2>log &
        await log listening; {FFMPEG} -re -i in.ts -c copy -f rtp_mpegts -fec prompeg=l=5:d=5 rtp://127.0.0.1:{from}; wait $!", to + 2, to + 4));
    let log = folder.text("cat log");
    assert!(log.contains("3 packets rebuilt by FEC") && !log.contains("lost"), "{log}");
}

#[test]
fn a_sender_that_returns_has_a_new_ssrc_and_is_taken_up_again() {
    let folder = Folder::new();
    for form in ["st2110", "ts"] {
        on_loopback(
            &folder,
            &format!(
                "gccg-pack --pattern tone --frames 100 -o a.gccg
            gccg-ingest rtp://127.0.0.1:$P -o b.gccg 2>{form} & await {form} listening
            for run in 1 2; do gccg-linearize a.gccg --to {form} -o rtp://127.0.0.1:$P; done; kill -INT $!; wait $!"
            ),
        );
        let flow = elements(&folder.read("b.gccg"));
        let whole = indices(&flow, |element| !element.concealed && !element.essences[0].payload.is_empty()).len();
        assert!(
            whole >= 195 && flow[0].essences.len() == 1,
            "{form}: {whole}\n{}",
            folder.text(&format!("cat {form}"))
        );
    }
}

#[test]
fn a_signal_to_a_step_and_its_command_ends_both_cleanly_with_the_total() {
    let folder = Folder::new();
    on_loopback(&folder, &format!("{BARS} --realtime -o tcp://@127.0.0.1:$P & set -m
        gccg-step tcp://127.0.0.1:$P -o out.gccg -- tee seen 2>log & has_frames() {{ test $(stat -c %s seen) -gt 400000; }}
        retry has_frames 2>/dev/null; kill -TERM -- -$!; wait $!"));
    assert!(!elements(&folder.read("out.gccg")).is_empty() && folder.text("cat log").contains("stopped after"));
}

#[test]
fn sound_that_comes_in_bursts_is_waited_for() {
    let (folder, port) = (Folder::new(), ports());
    let mut packets =
        crate::wire::read_pcap(&folder.bytes(&format!("{BARS} --frames 100 | gccg-linearize --to st2110")));
    let start = packets[0].time;
    for sound in packets.iter_mut().filter(|packet| packet.port == 5006) {
        sound.time += 100 * MS - (sound.time - start) % (100 * MS);
    }
    packets.sort_by_key(|packet| packet.time);

    let script =
        format!("exec gccg-ingest -q rtp://127.0.0.1:{port} --select 127.0.0.1:{} --timeout 2s -o a.gccg", port + 2);
    let mut ingest = folder.command(&script).spawn().unwrap();
    on_loopback(&folder, &format!("bound {}", port + 2));

    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let began = Instant::now();
    for packet in packets.iter().filter(|packet| packet.port < 5008) {
        std::thread::sleep(Duration::from_nanos((packet.time - start) as u64).saturating_sub(began.elapsed()));
        socket.send_to(&packet.payload, ("127.0.0.1", port + packet.port - 5004)).unwrap();
    }
    assert!(ingest.wait().unwrap().success());
    assert!(indices(&elements(&folder.read("a.gccg")), |element| element.concealed).len() < 20);
}

#[test]
#[ignore = "needs util-linux's script"]
fn a_terminal_gets_a_status_line_and_a_pipe_does_not() {
    let folder = Folder::new();
    let tone = "gccg-pack --pattern tone --realtime --frames 75 -o a.gccg";
    let shown = folder.text(&format!("TERM=xterm script -qec 'stty rows 24 cols 80; {tone}' /dev/null </dev/null"));
    assert!(shown.contains("gccg-pack: ") && shown.contains(" elements") && shown.contains("\x1b[2K"), "{shown:?}");
    assert_eq!(folder.ok(tone).stderr, "");
}

#[test]
fn an_sdp_file_may_come_through_a_pipe() {
    let folder = Folder::new();
    on_loopback(
        &folder,
        "gccg-pack --pattern tone --frames 10 -o a.gccg; gccg-linearize a.gccg --dest :$P --sdp-out . -o a.pcap
        send() { await $1 listening; gccg-linearize a.gccg -o rtp://:$P; kill -INT $!; wait $!; }
        gccg-ingest <(sleep 0.1; cat 0-audio.sdp) -o named.gccg 2>named & send named
        cat 0-audio.sdp | gccg-ingest -o standard.gccg 2>standard & send standard
        gccg-ingest <(cat a.pcap) -o capture.gccg",
    );
    for flow in ["named", "standard", "capture"] {
        folder.same(&format!("gccg-unpack {flow}.gccg"), "gccg-unpack a.gccg");
    }
}
