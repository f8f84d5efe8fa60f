//! Multicast joins, in network namespaces.

use crate::network::*;
use crate::support::*;

/// Two networks, 10.1.0.1 on `leg1` and 10.2.0.1 on `leg2`, and a tone to send.
const LEGS: &str = "for leg in 1 2; do
        ip link add leg$leg type veth peer name far$leg
        ip addr add 10.$leg.0.1/24 dev leg$leg
        ip link set leg$leg up; ip link set far$leg up
    done
    gccg-pack --pattern tone --frames 60 -o a.gccg";

fn assert_whole(folder: &Folder, recordings: &[&str]) {
    for recording in recordings {
        folder.same(&format!("gccg-unpack {recording} --format s24be"), "gccg-unpack a.gccg --format s24be");
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn two_legs_may_share_a_group_and_a_port() {
    let folder = Folder::new();
    let script = format!(
        "{LEGS}
        send='-o rtp://239.1.0.1:5004 --dest2 239.1.0.1:5004 --interface leg1 --interface leg2'
        gccg-pack --pattern tone --frames 1 | gccg-linearize $send --sdp-out sdp

        gccg-ingest sdp/0-audio.sdp --interface leg1 --interface leg2 --timeout 2s -o both.gccg 2>log & both=$!
        gccg-ingest udp://10.2.0.1@239.1.0.1:5004 --interface leg2 --timeout 2s -o second.gccg 2>log2 &
        await log listening; await log2 listening

        gccg-linearize a.gccg $send
        wait $!; wait $both; grep '2400 datagrams' log"
    );
    in_namespace(&folder, &script);
    assert_whole(&folder, &["both.gccg", "second.gccg"]);
}

fn sdp_with_filter(mode: &str, sources: &str) -> String {
    let filter = format!("a=source-filter: {mode} IN IP4 239.1.0.1 {sources}");
    format!("v=0\nm=audio 5004 RTP/AVP 97\nc=IN IP4 239.1.0.1/1\n{filter}\na=rtpmap:97 L24/48000/2\n")
}

#[test]
#[ignore = "needs root and iproute2"]
fn source_filters_may_repeat_be_many_or_exclude_and_an_interface_needs_no_address() {
    let folder = Folder::new();
    let others: String = (2..14).map(|host| format!(" 10.9.0.{host}")).collect();
    folder.write("twice.sdp", sdp_with_filter("incl", "10.1.0.1 10.1.0.1"));
    folder.write("many.sdp", sdp_with_filter("incl", &format!("10.1.0.1{others}")));
    folder.write("without.sdp", sdp_with_filter("excl", "10.1.0.1"));

    let script = format!(
        "{LEGS}
        sysctl -q net.ipv4.conf.far1.accept_local=1 net.ipv4.conf.{{all,far1}}.rp_filter=0
        join() {{
            gccg-ingest $1.sdp --interface $2 --timeout 3s -o $1-$2.gccg 2>$1-$2 & jobs+=($!)
            await $1-$2 listening
        }}

        join without leg1
        jobs=(); join twice leg1; join many leg1; join twice far1

        gccg-linearize a.gccg -o rtp://239.1.0.1:5004 --interface leg1
        for job in ${{jobs[@]}}; do wait $job; done
        await without-leg1 'no RTP'"
    );
    in_namespace(&folder, &script);
    assert_whole(&folder, &["twice-leg1.gccg", "many-leg1.gccg", "twice-far1.gccg"]);
}
