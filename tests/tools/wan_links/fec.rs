//! ST 2022-1 FEC out.

use super::*;
use crate::network::*;
use crate::wire::{Udp, pcap, read_pcap};
use std::net::UdpSocket;
use std::time::Duration;

/// With 5 columns: a whole row, which only columns can mend, and two of one column, which only rows can.
const LOST: [u16; 7] = [45, 46, 47, 48, 49, 101, 106];

const MEDIA_PORT: u16 = 5004;

/// The packets of `sent.ts` with FEC, less some of the media.
fn damaged_packets(folder: &Folder) -> Vec<Udp> {
    folder.ok(&format!("{TONE} --frames 25 -o sent.gccg; gccg-linearize sent.gccg -o sent.ts"));
    let mut packets = read_pcap(&folder.bytes("gccg-linearize sent.gccg --fec 5x4 --dest 239.0.0.1:5004"));
    packets.retain(|packet| packet.port != MEDIA_PORT || !LOST.contains(&packet.sequence()));
    packets
}

#[test]
fn ingest_repairs_from_columns_and_rows() {
    let folder = Folder::new();
    folder.write("damaged.pcap", pcap(&damaged_packets(&folder)));
    folder.ok("gccg-ingest damaged.pcap -o received.gccg 2>in.log");
    assert_same_sound(&folder, "received.gccg", "sent.gccg");
    assert_says(&folder, "in.log", "7 packets rebuilt");

    folder.fails("gccg-linearize sent.gccg --fec 5x4 -o a.ts", "--fec");
    folder.fails("gccg-linearize sent.gccg --fec 5x4 -o udp://:9", "--fec needs rtp://");
    folder.fails("gccg-linearize sent.gccg --fec 20x20 -o a.pcap", "100 packets");
}

#[test]
#[ignore = "needs GStreamer"]
fn gstreamer_repairs_from_columns_and_rows() {
    let folder = Folder::new();
    let packets = damaged_packets(&folder);

    let port = ports();
    let input = |port: u16, caps: &str| format!("udpsrc address=127.0.0.1 port={port} caps=application/x-rtp,{caps}");
    let media = input(port, "media=video,clock-rate=90000,encoding-name=MP2T,payload=33");
    let columns = input(port + 2, "payload=96");
    let rows = input(port + 4, "payload=96");
    let script = format!(
        "{PRELUDE} gst-launch-1.0 -q {media} ! rtpst2022-1-fecdec name=fec size-time=60000000000 \
            ! rtpjitterbuffer latency=2000 ! rtpmp2tdepay ! filesink buffer-mode=unbuffered location=received.ts \
            {columns} ! fec.fec_0 \
            {rows} ! fec.fec_1 &
        retry cmp -s received.ts sent.ts"
    );

    std::thread::scope(|scope| {
        scope.spawn(|| folder.ok(&script));
        on_loopback(&folder, &format!("for offset in 0 2 4; do bound $(({port} + offset)); done"));

        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        for packet in &packets {
            std::thread::sleep(Duration::from_millis(3));
            socket.send_to(&packet.payload, ("127.0.0.1", port + packet.port - MEDIA_PORT)).unwrap();
        }
    });
    assert_same(&folder.read("received.ts"), &folder.read("sent.ts"), "GStreamer's output");
}
