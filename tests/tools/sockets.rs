//! What the live tools take from the kernel: its clock, its counts and its packet headers.

use crate::network::*;
use crate::support::*;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

#[test]
fn the_local_timebase_is_tai_and_never_goes_back() {
    let tai = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as i64 + 37 * SECOND;
    let (before, times, after) = (tai(), [(); 1000].map(|()| gccg::api::now()), tai());
    assert!(times.is_sorted() && before <= times[0] && times[999] <= after);
}

#[test]
fn packets_have_the_ttl_and_dscp_that_were_asked_for() {
    for (flags, ttl, dscp) in [("", 32, 34), ("--ttl 5 --dscp 46", 5, 46)] {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true).unwrap();
        setsockopt(&socket, sockopt::IpRecvTos, &true).unwrap();
        let to = socket.local_addr().unwrap();
        Folder::new().ok(&format!("gccg-pack --pattern tone --frames 1 | gccg-linearize -o rtp://{to} {flags}"));
        let mut control = [0; 128];
        let message = recvmsg::<()>(socket.as_raw_fd(), &mut [], Some(&mut control), MsgFlags::empty()).unwrap();
        let headers: Vec<_> = message.cmsgs().unwrap().collect();
        assert_eq!(headers, [ControlMessageOwned::Ipv4Ttl(ttl), ControlMessageOwned::Ipv4Tos(dscp << 2)]);
    }
}

#[test]
fn a_socket_that_overran_is_reported() {
    let (folder, port) = (Folder::new(), ports());
    on_loopback(
        &folder,
        &format!(
            "gccg-ingest rtp://127.0.0.1:{port} -o a.gccg 2>log & await log listening; kill -STOP $!
            dd if=/dev/zero bs=60000 count=10000 status=none >/dev/udp/127.0.0.1/{port}; kill -CONT $!
            gccg-pack --pattern tone --frames 50 | gccg-linearize -o rtp://127.0.0.1:{port}; kill -INT $!; wait $!"
        ),
    );
    let log = folder.text("cat log");
    assert!(log.contains("lost to socket overruns"), "{log}");
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_group_is_taken_only_from_its_own_interface() {
    let folder = Folder::new();
    in_namespace(&folder, "for link in a b; do ip link add ${link}0 type veth peer name ${link}1
            for end in 0 1; do ip addr add fd00:$link::1$end/64 dev $link$end nodad; ip link set $link$end up; done
            gccg-ingest 'rtp://[ff3e::1]:5004' --interface ${link}0 -o $link.gccg 2>$link.log & await $link.log listening; done
        gccg-pack --pattern tone --frames 50 | gccg-linearize -o 'rtp://[ff3e::1]:5004' --interface b1; kill -INT $(jobs -p); wait");
    assert!(elements(&folder.read("b.gccg")).len() > 10 && !folder.path("a.gccg").exists());
}
