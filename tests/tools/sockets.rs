//! What the live tools take from the kernel: its clock, its counts and its packet headers.

use crate::network::*;
use crate::support::*;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

fn listening_socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket
}

/// What the kernel tells of the next datagram.
fn next_control_messages(socket: &UdpSocket) -> Vec<ControlMessageOwned> {
    let mut control = [0; 128];
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut [], Some(&mut control), MsgFlags::empty()).unwrap();
    message.cmsgs().unwrap().collect()
}

#[test]
fn the_local_timebase_is_tai_and_never_goes_back() {
    let tai = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as i64 + 37 * SECOND;
    let before = tai();
    let times: [i64; 1000] = std::array::from_fn(|_| gccg::api::now());
    let after = tai();

    assert!(times.is_sorted());
    assert!(before <= times[0]);
    assert!(times[999] <= after);
}

#[test]
fn packets_have_the_ttl_and_dscp_that_were_asked_for() {
    for (flags, ttl, dscp) in [("", 32, 34), ("--ttl 5 --dscp 46", 5, 46)] {
        let socket = listening_socket();
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true).unwrap();
        setsockopt(&socket, sockopt::IpRecvTos, &true).unwrap();

        let to = socket.local_addr().unwrap();
        Folder::new().ok(&format!("gccg-pack --pattern tone --frames 1 | gccg-linearize -o rtp://{to} {flags}"));

        // The DSCP is the top six bits of the type of service.
        let headers = next_control_messages(&socket);
        assert_eq!(headers, [ControlMessageOwned::Ipv4Ttl(ttl), ControlMessageOwned::Ipv4Tos(dscp << 2)]);
    }
}

#[test]
fn a_socket_that_overran_is_reported() {
    let folder = Folder::new();
    let script = "gccg-ingest rtp://127.0.0.1:$P -o a.gccg 2>log &
        await log listening

        kill -STOP $!
        dd if=/dev/zero bs=60000 count=10000 status=none >/dev/udp/127.0.0.1/$P
        kill -CONT $!

        gccg-pack --pattern tone --frames 50 | gccg-linearize -o rtp://127.0.0.1:$P
        kill -INT $!; wait $!";
    on_loopback(&folder, script);

    let log = folder.text("cat log");
    assert!(log.contains("lost to socket overruns"), "{log}");
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_group_is_taken_only_from_its_own_interface() {
    let folder = Folder::new();
    let script = "for link in a b; do
            ip link add ${link}0 type veth peer name ${link}1
            for end in 0 1; do ip addr add fd00:$link::1$end/64 dev $link$end nodad; ip link set $link$end up; done
            gccg-ingest 'rtp://[ff3e::1]:5004' --interface ${link}0 -o $link.gccg 2>$link.log &
            await $link.log listening
        done

        gccg-pack --pattern tone --frames 50 | gccg-linearize -o 'rtp://[ff3e::1]:5004' --interface b1
        kill -INT $(jobs -p); wait";
    in_namespace(&folder, script);

    assert!(elements(&folder.read("b.gccg")).len() > 10);
    assert!(!folder.path("a.gccg").exists());
}

/// `near` has 192.0.2.1 to .3, in a namespace of its own, and `sender COMMAND` runs there.
const SECOND_HOST: &str = r#"
    unshare --net sleep 120 & host=$!
    has_moved() { test "$(readlink /proc/$host/ns/net)" != "$(readlink /proc/self/ns/net)"; }
    retry has_moved
    sender() { nsenter --target $host --net "$@"; }

    ip link add name far type veth peer name near netns $host
    ip link set far up
    sender ip link set near up
    for last in 1 2 3; do sender ip addr add 192.0.2.$last/24 dev near; done
"#;

#[test]
#[ignore = "needs root and iproute2"]
fn source_filters_reach_the_kernel_and_keep_senders_out() {
    let folder = Folder::new();
    let script = format!(
        r#"{SECOND_HOST} ip addr add 192.0.2.9/24 dev far
        gccg-pack -q --pattern tone --frames 10 -o a.gccg
        gccg-linearize -q a.gccg --dest 239.1.1.1:5004 --sdp-out . -o /dev/null

        ingests=
        listen() {{
            sed "s/^a=source-filter.*/a=source-filter: $2/" 0-audio.sdp >$1.sdp
            gccg-ingest $1.sdp --interface far -o $1.gccg 2>$1.log & ingests+=" $!"
            await $1.log listening
        }}
        listen incl 'incl IN IP4 239.1.1.1 192.0.2.1 192.0.2.2'
        listen excl 'excl IN IP4 239.1.1.1 192.0.2.1 192.0.2.2'
        grep -c far /proc/net/mcfilter

        gccg-ingest 'rtp://[fd00::1],[fd00::2]@[ff3e::1]:5004' --interface far 2>v6.log >/dev/null &
        await v6.log listening
        grep -c far /proc/net/mcfilter6

        for last in 1 2 3; do sender gccg-linearize -q a.gccg -o rtp://239.1.1.1:5004 --interface 192.0.2.$last; done
        kill -INT $ingests; wait $ingests"#
    );
    assert_eq!(in_namespace(&folder, &script).stdout, b"2\n2\n");

    for (log, senders) in [("incl.log", 2), ("excl.log", 1)] {
        let log = folder.text(&format!("cat {log}"));
        assert!(log.contains(&format!("{} datagrams received, 0 ignored", 200 * senders)), "{log}");
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn the_reverse_path_filter_and_a_small_mtu_are_named() {
    let folder = Folder::new();
    let script = format!(
        "{SECOND_HOST} ip addr add 198.51.100.1/24 dev far
        echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter
        sender ip link set near mtu 1000

        gccg-ingest rtp://239.1.1.1:5004 --interface far -o a.gccg 2>in.log & ingest=$!
        await in.log listening

        gccg-pack -q --pattern bars --size 1712x16 --pixel-format yuv422p10le --channels 0 --frames 40 |
            sender gccg-linearize -o rtp://239.1.1.1:5004 --interface near 2>out.log
        await in.log rp_filter
        kill -INT $ingest; wait $ingest || true"
    );
    in_namespace(&folder, &script);

    assert!(folder.text("grep error: in.log").contains("rp_filter"));
    assert_eq!(folder.text("grep -c 'MTU on the way to 239.1.1.1:5004 is 1000' out.log"), "1\n");
}

fn next_arrival(socket: &UdpSocket) -> Duration {
    match next_control_messages(socket)[..] {
        [ControlMessageOwned::ScmTimestampns(time), ..] => time.into(),
        _ => panic!("a datagram with no timestamp"),
    }
}

/// The network compatibility model of ST 2110-21: a bucket that drains a tenth faster than packets come on average.
fn assert_bursts_are_wide(arrivals: &[Duration], packets_a_second: f64) {
    const CMAX_WIDE: f64 = 16.0;
    let drain_rate = 1.1 * packets_a_second;

    let mut bucket = 0.0f64;
    for (index, pair) in arrivals.windows(2).enumerate() {
        let drained = pair[1].saturating_sub(pair[0]).as_secs_f64() * drain_rate;
        bucket = (bucket - drained).max(0.0) + 1.0;
        assert!(bucket <= CMAX_WIDE, "{bucket} at packet {index}");
    }
}

/// However the host stalls, a wide sender may be late but must never be bursty.
#[test]
fn a_wide_sender_keeps_its_bursts_small_and_alone_claims_its_type() {
    const PACKETS_A_FRAME: u32 = 720;
    let folder = Folder::new();
    let socket = listening_socket();
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();

    let to = socket.local_addr().unwrap();
    let script = format!(
        "gccg-pack --pattern bars --size 320x360 --rate 25 --channels 0 --frames 30 -o a.gccg
        gccg-linearize a.gccg -o rtp://{to} --sender-type wide --sdp-out . 2>log &
        await 0-video.sdp TP
        kill -STOP $!; sleep 0.2; kill -CONT $!
        wait $!"
    );
    let arrivals: Vec<Duration> = std::thread::scope(|scope| {
        scope.spawn(|| on_loopback(&folder, &script));
        (0..15 * PACKETS_A_FRAME).map(|_| next_arrival(&socket)).collect()
    });
    assert_bursts_are_wide(&arrivals, f64::from(25 * PACKETS_A_FRAME));

    let log = folder.text("cat log");
    assert!(log.contains("of 30 frames were not wide: the sender fell"), "{log}");
    assert!(folder.text("cat 0-video.sdp").contains("TP=2110TPW"));
}
