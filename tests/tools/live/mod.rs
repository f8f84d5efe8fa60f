//! The tools on sockets: on loopback, or in a network namespace that the test makes.

mod peers;

use crate::network::*;
use crate::support::*;
use crate::wire::{Udp, read_pcap};
use std::net::UdpSocket;
use std::time::{Duration, Instant};

#[test]
fn st_2110_crosses_loopback_whole_and_a_signal_ends_the_recording_cleanly() {
    let folder = Folder::new();
    let script = format!(
        "{BARS} --frames 40 -o a.gccg
        gccg-ingest rtp://127.0.0.1:$P --select 127.0.0.1:$((P+2)) --select 127.0.0.1:$((P+4)) \
            --stats 1s -o b.gccg 2>log &
        await log listening

        for junk in x 'some garbage, long enough'; do echo $junk > /dev/udp/127.0.0.1/$P; done
        gccg-linearize a.gccg -o rtp://127.0.0.1:$P --sdp-out sdp
        kill -INT $!; wait $!"
    );
    on_loopback(&folder, &script);

    for essence in ["--video --format pgroup", "--audio --format s24be", "--anc"] {
        folder.same(&format!("gccg-unpack b.gccg {essence}"), &format!("gccg-unpack a.gccg {essence}"));
    }

    let log = folder.text("cat log");
    assert!(log.contains("received, 2 ignored"), "{log}");
    assert!(log.contains("\"overruns\":0"), "{log}");

    let sdp = folder.text("cat sdp/0-video.sdp");
    assert!(sdp.contains("c=IN IP4 127.0.0.1"), "{sdp}");
    assert!(!sdp.contains("TP="), "{sdp}");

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
#[ignore = "needs root and iproute2"]
fn cutting_one_multicast_leg_loses_nothing() {
    let folder = Folder::new();
    let script = format!(
        "for leg in 1 2; do
            ip link add leg$leg type veth peer name far$leg
            ip addr add 10.$leg.0.1/24 dev leg$leg
            ip link set leg$leg up; ip link set far$leg up
        done

        {BARS} --frames 150 -o a.gccg
        send='-o rtp://239.1.0.1:5004 --dest2 239.2.0.1:5004 --interface leg1 --interface 10.2.0.1'
        {BARS} --frames 1 | gccg-linearize $send --sdp-out sdp

        gccg-ingest sdp/0-video.sdp --sdp sdp/1-audio.sdp --interface leg1 --interface leg2 \
            --timeout 2s -o b.gccg 2>log & ingest=$!
        await log listening
        grep -c . /proc/net/mcfilter

        gccg-linearize a.gccg $send &
        await log 'essence 0'
        ip link set leg1 down
        wait $!; wait $ingest"
    );
    let run = in_namespace(&folder, &script);

    // The kernel's table has a heading, and a source filter for each leg.
    assert!(run.stdout.starts_with(b"3\n"), "{}", run.stderr);
    run.assert_says("didn't take");
    for essence in ["--video --format pgroup", "--audio --format s24be"] {
        folder.same(&format!("gccg-unpack b.gccg {essence}"), &format!("gccg-unpack a.gccg {essence}"));
    }
}

#[test]
fn a_signal_ends_a_live_tool_whose_pipe_is_silent() {
    let folder = Folder::new();
    let script = format!(
        "{BARS} --frames 5 --realtime -o live.gccg
        mkfifo pipe; exec 3<>pipe
        gccg-inspect --elements < pipe > lines &

        cat live.gccg >&3
        await lines '\"index\":4'
        kill -TERM $!; wait $!"
    );
    on_loopback(&folder, &script);

    assert_eq!(folder.text("cat lines").lines().count(), 5);
}

#[test]
fn a_sender_that_returns_has_a_new_ssrc_and_is_taken_up_again() {
    let folder = Folder::new();
    for form in ["st2110", "ts"] {
        let script = format!(
            "gccg-pack --pattern tone --frames 100 -o a.gccg
            gccg-ingest rtp://127.0.0.1:$P -o b.gccg 2>{form} &
            await {form} listening

            for run in 1 2; do gccg-linearize a.gccg --to {form} -o rtp://127.0.0.1:$P; done
            kill -INT $!; wait $!"
        );
        on_loopback(&folder, &script);

        let log = folder.text(&format!("cat {form}"));
        let flow = elements(&folder.read("b.gccg"));
        let whole = indices(&flow, |element| !element.concealed && !element.essences[0].payload.is_empty()).len();
        assert!(whole >= 195, "{form}: {whole}\n{log}");
        assert_eq!(flow[0].essences.len(), 1, "{form}\n{log}");
    }
}

#[test]
fn a_signal_to_a_step_and_its_command_ends_both_cleanly_with_the_total() {
    let folder = Folder::new();
    // With job control, the step and its command are a process group of their own.
    let script = format!(
        "{BARS} --realtime -o tcp://@127.0.0.1:$P &
        set -m
        gccg-step tcp://127.0.0.1:$P -o out.gccg -- tee seen 2>log &

        has_frames() {{ test $(stat -c %s seen) -gt 400000; }}
        retry has_frames 2>/dev/null
        kill -TERM -- -$!; wait $!"
    );
    on_loopback(&folder, &script);

    assert!(!elements(&folder.read("out.gccg")).is_empty());
    assert!(folder.text("cat log").contains("stopped after"));
}

const VIDEO_PORT: u16 = 5004;
const SOUND_PORT: u16 = 5006;
const ANC_PORT: u16 = 5008;

/// Sends each packet at its time after `start`, with the video moved to `port` and the sound to the next even one.
fn replay(packets: &[Udp], start: i64, port: u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let began = Instant::now();
    for packet in packets {
        let due = Duration::from_nanos((packet.time - start) as u64);
        std::thread::sleep(due.saturating_sub(began.elapsed()));
        socket.send_to(&packet.payload, ("127.0.0.1", port + packet.port - VIDEO_PORT)).unwrap();
    }
}

#[test]
fn sound_that_comes_in_bursts_is_waited_for() {
    const BURST_PERIOD: i64 = 100 * MS;
    let folder = Folder::new();
    let mut packets = read_pcap(&folder.bytes(&format!("{BARS} --frames 100 | gccg-linearize --to st2110")));
    let start = packets[0].time;

    packets.retain(|packet| packet.port < ANC_PORT);
    for sound in packets.iter_mut().filter(|packet| packet.port == SOUND_PORT) {
        sound.time += BURST_PERIOD - (sound.time - start) % BURST_PERIOD;
    }
    packets.sort_by_key(|packet| packet.time);

    let video = ports();
    let sound = video + 2;
    let script =
        format!("exec gccg-ingest -q rtp://127.0.0.1:{video} --select 127.0.0.1:{sound} --timeout 2s -o a.gccg");
    let mut ingest = folder.command(&script).spawn().unwrap();
    on_loopback(&folder, &format!("bound {sound}"));

    replay(&packets, start, video);
    assert!(ingest.wait().unwrap().success());

    let flow = elements(&folder.read("a.gccg"));
    assert!(indices(&flow, |element| element.concealed).len() < 20);
}

#[test]
#[ignore = "needs util-linux's script"]
fn a_terminal_gets_a_status_line_and_a_pipe_does_not() {
    const ERASE_LINE: &str = "\x1b[2K";
    let folder = Folder::new();
    let tone = "gccg-pack --pattern tone --realtime --frames 75 -o a.gccg";

    let shown = folder.text(&format!("TERM=xterm script -qec 'stty rows 24 cols 80; {tone}' /dev/null </dev/null"));
    for words in ["gccg-pack: ", " elements", ERASE_LINE] {
        assert!(shown.contains(words), "{shown:?}");
    }
    assert_eq!(folder.ok(tone).stderr, "");
}

#[test]
fn an_sdp_file_may_come_through_a_pipe() {
    let folder = Folder::new();
    let script = "gccg-pack --pattern tone --frames 10 -o a.gccg
        gccg-linearize a.gccg --dest :$P --sdp-out . -o a.pcap
        send() { await $1 listening; gccg-linearize a.gccg -o rtp://:$P; kill -INT $!; wait $!; }

        gccg-ingest <(sleep 0.1; cat 0-audio.sdp) -o named.gccg 2>named & send named
        cat 0-audio.sdp | gccg-ingest -o standard.gccg 2>standard & send standard
        gccg-ingest <(cat a.pcap) -o capture.gccg";
    on_loopback(&folder, script);

    for flow in ["named", "standard", "capture"] {
        folder.same(&format!("gccg-unpack {flow}.gccg"), "gccg-unpack a.gccg");
    }
}

#[test]
fn several_sdp_files_are_joined_as_one_flow() {
    let folder = Folder::new();
    let script = "gccg-pack --pattern bars --size 64x16 --rate 25 --frames 10 -o a.gccg
        both=\"--dest :$P --dest :$((P + 2))\"
        gccg-linearize a.gccg $both --sdp-out . -o a.pcap
        gccg-ingest *.sdp -o b.gccg 2>log &
        await log listening; gccg-linearize a.gccg $both -o rtp://:$P; kill -INT $!; wait $!";
    on_loopback(&folder, script);

    assert_eq!(folder.elements("cat b.gccg").last().unwrap().essences.len(), 2);
}
