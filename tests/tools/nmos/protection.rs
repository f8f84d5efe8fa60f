//! The media between two gateways: its protection, its way through NAT, and its format.

use super::gateway::{CAMERA, booking, pair};
use super::harness::*;
use crate::network::{BARS, in_namespace, ports};
use crate::support::*;
use serde_json::json;
use std::net::UdpSocket;
use std::sync::{Arc, Mutex};

const WAN_RECEIVER: &str = "wan/receivers/facility2:camera1";
const PROTECTED: &str = "media = \"protected\"\n";

fn start_booked(folder: &Folder, config: &str) -> Node {
    let node = Node::start(folder, config, "");
    assert!(node.call("PUT", "/bookings/facility2/a", &booking(-1, 999, json!({"id": "camera1"}))).0 < 300);
    node
}

/// A WAN between 127.0.0.2 and 127.0.0.1, which spoils some of what it carries, and keeps a copy of all.
fn bad_wan(port: u16) -> Arc<Mutex<Vec<Vec<u8>>>> {
    let socket = UdpSocket::bind(("127.0.0.2", port)).unwrap();
    socket2::SockRef::from(&socket).set_recv_buffer_size(8 << 20).unwrap();
    let carried = Arc::<Mutex<Vec<Vec<u8>>>>::default();
    let copy = Arc::downgrade(&carried);

    std::thread::spawn(move || {
        let (mut bytes, mut random, mut pulse_source) = ([0; 2048], Random(1), None);
        while let (Ok((length, source)), Some(copy)) = (socket.recv_from(&mut bytes), copy.upgrade()) {
            let datagram = &mut bytes[..length];
            copy.lock().unwrap().push(datagram.to_vec());
            if datagram[0] == 0x40 {
                pulse_source = Some(source);
            }
            let to = if source.port() == port { pulse_source.unwrap() } else { ([127, 0, 0, 1], port).into() };
            let times = match random.below(100) {
                0 | 1 => 0,
                2 => 2,
                3 => {
                    datagram[length / 2] ^= 1;
                    1
                }
                _ => 1,
            };
            (0..times).for_each(|_| drop(socket.send_to(datagram, to)));
        }
    });
    carried
}

#[test]
fn protected_media_arrives_whole_over_a_wan_that_drops_repeats_and_changes_packets() {
    let folder = Folder::new();
    let (wan, [offering, consuming]) = pair(&folder);
    let carried = bad_wan(wan + 2);
    let offering = start_booked(&folder, &offering.replace("[\"127.0.0.1\"]", "['127.0.0.2']"));
    let consuming = consuming.replace(PROTECTED, &format!("{PROTECTED}media_address = '127.0.0.2'\n"));
    let mut consuming = start_booked(&folder, &consuming.replace("[gateway.peer]", "[gateway.peer]\nbuffer = '600ms'"));

    offering.connect("senders/clip", &offering, CAMERA[0]);
    consuming.connect(CAMERA[2], &consuming, "receivers/monitor");
    consuming.await_whole("receivers/monitor", 40);
    let received = consuming.status(WAN_RECEIVER);
    assert!(received["lost"] == 0 && received["protected"] == true, "{received}");
    assert!(received["retransmitted"].as_u64() > Some(10) && received["ignored"].as_u64() > Some(3), "{received}");
    assert!(offering.status(CAMERA[1])["retransmitted"].as_u64() > Some(10));
    consuming.terminate();
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");

    let picture = &elements(&folder.read("clip.gccg"))[0].essences[0].payload;
    let shows_picture = |datagram: &Vec<u8>| datagram.windows(20).any(|bytes| bytes == &picture[..20]);
    assert!(!carried.lock().unwrap().iter().take(500).any(shows_picture));
}

#[test]
fn configurations_with_no_media_key_send_plain_rtp_and_a_mismatch_is_named() {
    let folder = Folder::new();
    let (wan, [offering, protected]) = pair(&folder);
    let offering = start_booked(&folder, &offering.replace(PROTECTED, ""));
    offering.connect("senders/clip", &offering, CAMERA[0]);

    let consuming = start_booked(&folder, &protected);
    consuming.connect(CAMERA[2], &consuming, "receivers/monitor");
    consuming.await_status(WAN_RECEIVER, |status| status["cause"].to_string().contains("sends plain media"));
    assert_eq!(offering.status(CAMERA[1])["active"], false);
    drop(consuming);

    let consuming = start_booked(&folder, &protected.replace(PROTECTED, ""));
    consuming.await_whole("receivers/monitor", 5);
    drop(consuming);
    let (socket, mut packet) = (UdpSocket::bind(("127.0.0.1", wan + 2)).unwrap(), [0; 2048]);
    socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    socket.recv(&mut packet).unwrap();
    assert_eq!([packet[0], packet[1] & 0x7F], [0x80, 96]);
}

#[test]
fn a_consumer_that_connects_before_the_source_gets_its_format_and_its_picture() {
    let folder = Folder::new();
    let [offering, mut consuming] = pair(&folder).1.map(|config| start_booked(&folder, &config));
    let mut screen = Node::start(&folder, "[[receiver]]\nname = 'r'\nfile = 'screen.gccg'", "");

    consuming.connect(CAMERA[2], &screen, "receivers/r");
    let early = consuming.transport_file(CAMERA[2]);
    assert!(!early.to_string().contains("width="), "{early}");
    offering.connect("senders/clip", &offering, CAMERA[0]);
    screen.await_whole("receivers/r", 20);
    screen.terminate();
    assert_pictures_of(&folder, "screen.gccg", "clip.gccg");

    // A receiver of the gateway itself is given the true SDP.
    offering.activate(CAMERA[0], json!({"master_enable": false}));
    until("no source", || !consuming.transport_file(CAMERA[2]).to_string().contains("width="));
    consuming.connect(CAMERA[2], &consuming, "receivers/monitor");
    offering.activate(CAMERA[0], json!({"master_enable": true}));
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
    let place = json!([{"destination_ip": "127.0.0.1", "destination_port": ports()}]);
    node.activate("senders/s", json!({"master_enable": true, "transport_params": place}));

    let mut file = node.transport_file("senders/s");
    file["data"] = file["data"].as_str().unwrap().replace("width=160; height=90", "width=320; height=180").into();
    node.activate("receivers/r", json!({"master_enable": true, "transport_file": file}));
    node.await_status("receivers/r", |status| status["cause"].to_string().contains("not what the transport file says"));
    node.await_whole("receivers/r", 5);
}

#[test]
fn a_tcp_sender_gives_its_public_address() {
    for (keys, public) in [
        ("advertise = '203.0.113.9'", "203.0.113.9"),
        ("advertise = '203.0.113.9'\nmedia_address = '203.0.113.10'", "203.0.113.10"),
        ("advertise = '203.0.113.9'\ninterfaces = ['127.0.0.2']", "127.0.0.2"),
        ("interfaces = ['127.0.0.2']\nmedia_address = 'localhost'", "127.0.0.1"),
    ] {
        let folder = Folder::new();
        let sender = "[[sender]]\nname = 's'\npattern = 'tone'\ntransport = 'tcp'";
        let node = Node::start(&folder, &format!("{keys}\n{sender}"), "");
        assert_eq!(node.show("senders/s", "transportfile")["transportParameters"]["source_ip"], public, "{keys}");
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables, curl and jq"]
fn both_gateways_work_behind_nat_by_address_and_by_name_on_a_lossy_wan() {
    let folder = Folder::new();
    folder.ok(&format!("{BARS} --frames 25 -o clip.gccg"));
    in_namespace(&folder, &format!("source '{}'", project().join("tests/tools/nmos/behind_nat.sh").display()));
    assert_pictures_of(&folder, "seen.gccg", "clip.gccg");
}
