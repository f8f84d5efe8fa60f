//! The media between two gateways: its protection, its way through NAT, and its format.

use super::harness::*;
use crate::network::{BARS, in_namespace, ports};
use crate::support::*;
use serde_json::json;
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const PROTECTED: &str = "media = \"protected\"\n";

/// The first byte of an offering gateway's pulse. The consumer's reports go to where the pulses come from.
const PULSE: u8 = 0x40;

fn start_booked(folder: &Folder, config: &str) -> Node {
    let node = Node::start(folder, config, "");
    let current = booking(-1, 999, json!({"id": "camera1"}));
    assert!(node.call("PUT", "/bookings/facility2/a", &current).status < 300);
    node
}

/// Drops 2% of datagrams, repeats 1% and changes 1%. Gives the number of copies to send.
fn spoil(datagram: &mut [u8], random: &mut Random) -> usize {
    match random.below(100) {
        0 | 1 => 0,
        2 => 2,
        3 => {
            datagram[datagram.len() / 2] ^= 1;
            1
        }
        _ => 1,
    }
}

/// A WAN between 127.0.0.2 and 127.0.0.1, which spoils some of what it carries, and keeps a copy of all.
fn bad_wan(port: u16) -> Arc<Mutex<Vec<Vec<u8>>>> {
    let socket = UdpSocket::bind(("127.0.0.2", port)).unwrap();
    socket2::SockRef::from(&socket).set_recv_buffer_size(8 << 20).unwrap();
    let consumer = SocketAddr::from(([127, 0, 0, 1], port));

    let carried = Arc::<Mutex<Vec<Vec<u8>>>>::default();
    let while_wanted = Arc::downgrade(&carried);
    std::thread::spawn(move || {
        let mut buffer = [0; 2048];
        let mut random = Random(1);
        let mut pulse_source = None;

        while let Ok((length, source)) = socket.recv_from(&mut buffer) {
            let Some(carried) = while_wanted.upgrade() else { return };
            let datagram = &mut buffer[..length];
            carried.lock().unwrap().push(datagram.to_vec());

            if datagram[0] == PULSE {
                pulse_source = Some(source);
            }
            let is_from_consumer = source.port() == port;
            let destination = if is_from_consumer { pulse_source.unwrap() } else { consumer };
            for _ in 0..spoil(datagram, &mut random) {
                let _ = socket.send_to(datagram, destination);
            }
        }
    });
    carried
}

#[test]
fn protected_media_arrives_whole_over_a_wan_that_drops_repeats_and_changes_packets() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);
    let carried = bad_wan(pair.media_port);

    // The consumer asks for its media at the bad WAN's address, and is allowed that.
    let offering_config = pair.offering.replace("[\"127.0.0.1\"]", "['127.0.0.2']");
    let consuming_config = pair
        .consuming
        .replace(PROTECTED, &format!("{PROTECTED}media_address = '127.0.0.2'\n"))
        .replace("[gateway.peer]", "[gateway.peer]\nbuffer = '600ms'");
    let offering = start_booked(&folder, &offering_config);
    let mut consuming = start_booked(&folder, &consuming_config);

    offering.connect("senders/clip", &offering, CAMERA_IN);
    consuming.connect(CAMERA_OUT, &consuming, "receivers/monitor");
    consuming.await_whole("receivers/monitor", 40);

    let received = consuming.status(WAN_RECEIVER);
    assert_eq!(received["lost"], 0, "{received}");
    assert_eq!(received["protected"], true, "{received}");
    assert!(received["retransmitted"].as_u64() > Some(10), "{received}");
    assert!(received["ignored"].as_u64() > Some(3), "{received}");
    assert!(offering.status(WAN_SENDER)["retransmitted"].as_u64() > Some(10));
    consuming.terminate();
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");

    let clip = elements(&folder.read("clip.gccg"));
    let first_pixels = &clip[0].essences[0].payload[..20];
    let shows_picture = |datagram: &Vec<u8>| memchr::memmem::find(datagram, first_pixels).is_some();
    assert!(!carried.lock().unwrap().iter().take(500).any(shows_picture));
}

#[test]
fn configurations_with_no_media_key_send_plain_rtp_and_a_mismatch_is_named() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);
    let offering = start_booked(&folder, &pair.offering.replace(PROTECTED, ""));
    offering.connect("senders/clip", &offering, CAMERA_IN);

    let protected = start_booked(&folder, &pair.consuming);
    protected.connect(CAMERA_OUT, &protected, "receivers/monitor");
    protected.await_status(WAN_RECEIVER, |status| status["cause"].to_string().contains("sends plain media"));
    assert_eq!(offering.status(WAN_SENDER)["active"], false);
    drop(protected);

    let plain = start_booked(&folder, &pair.consuming.replace(PROTECTED, ""));
    plain.await_whole("receivers/monitor", 5);
    drop(plain);

    // The consumer was killed, so the media still comes to its port.
    let socket = UdpSocket::bind(("127.0.0.1", pair.media_port)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let mut packet = [0; 2048];
    socket.recv(&mut packet).unwrap();
    assert_eq!(packet[0], 0x80, "RTP version 2");
    assert_eq!(packet[1] & 0x7F, 96, "the payload type");
}

#[test]
fn a_consumer_that_connects_before_the_source_gets_its_format_and_its_picture() {
    let folder = Folder::new();
    let pair = Pair::write(&folder);
    let offering = start_booked(&folder, &pair.offering);
    let mut consuming = start_booked(&folder, &pair.consuming);
    let mut screen = Node::start(&folder, "[[receiver]]\nname = 'r'\nfile = 'screen.gccg'", "");

    // A receiver of another node takes the format from the packets.
    consuming.connect(CAMERA_OUT, &screen, "receivers/r");
    let early = consuming.transport_file(CAMERA_OUT);
    assert!(!early.to_string().contains("width="), "{early}");
    offering.connect("senders/clip", &offering, CAMERA_IN);
    screen.await_whole("receivers/r", 20);
    screen.terminate();
    assert_pictures_of(&folder, "screen.gccg", "clip.gccg");

    // A receiver of the gateway itself is given the true SDP.
    offering.activate(CAMERA_IN, json!({"master_enable": false}));
    until("no source", || !consuming.transport_file(CAMERA_OUT).to_string().contains("width="));
    consuming.connect(CAMERA_OUT, &consuming, "receivers/monitor");
    offering.activate(CAMERA_IN, json!({"master_enable": true}));
    consuming.await_whole("receivers/monitor", 20);
    assert!(consuming.show("receivers/monitor", "active").to_string().contains("width=160"));
    consuming.terminate();
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
}

#[test]
fn a_receiver_whose_sdp_is_out_of_date_says_so_and_takes_the_stream_as_it_comes() {
    let folder = Folder::new();
    let config = format!("[[sender]]\nname = 's'\npattern = 'bars'\n{PATTERN}\n[[receiver]]\nname = 'r'");
    let node = Node::start(&folder, &config, "");
    node.activate("senders/s", sending_to(ports()));

    let mut file = node.transport_file("senders/s");
    file["data"] = text(&file, "data").replace("width=160; height=90", "width=320; height=180").into();
    node.activate("receivers/r", json!({"master_enable": true, "transport_file": file}));
    node.await_status("receivers/r", |status| status["cause"].to_string().contains("not what the transport file says"));
    node.await_whole("receivers/r", 5);
}

#[test]
fn a_tcp_sender_gives_its_public_address() {
    let sender = "[[sender]]\nname = 's'\npattern = 'tone'\ntransport = 'tcp'";
    for (keys, public) in [
        ("advertise = '203.0.113.9'", "203.0.113.9"),
        ("advertise = '203.0.113.9'\nmedia_address = '203.0.113.10'", "203.0.113.10"),
        ("advertise = '203.0.113.9'\ninterfaces = ['127.0.0.2']", "127.0.0.2"),
        ("interfaces = ['127.0.0.2']\nmedia_address = 'localhost'", "127.0.0.1"),
    ] {
        let folder = Folder::new();
        let node = Node::start(&folder, &format!("{keys}\n{sender}"), "");
        assert_eq!(node.show("senders/s", "transportfile")["transportParameters"]["source_ip"], public, "{keys}");
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables, curl and jq"]
fn both_gateways_work_behind_nat_by_address_and_by_name_on_a_lossy_wan() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));

    let script = project().join("tests/tools/nmos/behind_nat.sh");
    in_namespace(&folder, &format!("source '{}'", script.display()));
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
}
