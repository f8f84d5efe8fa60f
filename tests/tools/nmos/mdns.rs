//! What a node takes and says by mDNS, in a network namespace.

use crate::network::in_namespace;
use crate::support::*;

/// Two hosts on one link: this one, and `far`.
const LINK: &str = "mount -t tmpfs none /run; ip netns add far; : > none; mount --bind none /etc/resolv.conf
    ip link add near type veth peer name wire netns far; far() { ip netns exec far \"$@\"; }
    ip addr add 10.0.0.2/24 dev near; ip link set near up; far ip addr add 10.0.0.1/24 dev wire; far ip link set wire up
    send() { far socat -u FILE:$1 UDP4-DATAGRAM:$2:5353,bind=:$3,reuseaddr,ip-multicast-if=10.0.0.1; }\n";

fn name(text: &str) -> Vec<u8> {
    text.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat()).chain([0]).collect()
}

/// A response with these names, types and data.
fn response(records: &[(&str, u8, Vec<u8>)]) -> Vec<u8> {
    let record = |(owner, kind, data): &(&str, u8, Vec<u8>)| {
        [&name(owner), &[0, *kind, 0, 1, 0, 0, 0, 120, 0, data.len() as u8][..], data].concat()
    };
    [0, 0, 0x84, 0, 0, 0, 0, records.len() as u8, 0, 0, 0, 0]
        .into_iter()
        .chain(records.iter().flat_map(record))
        .collect()
}

#[test]
#[ignore = "needs root and socat"]
fn a_response_counts_only_from_the_links_own_mdns() {
    let folder = Folder::new();
    for port in 1..=3 {
        let instance = format!("r{port}._nmos-register._tcp.local");
        folder.write(
            &port.to_string(),
            response(&[
                ("_nmos-register._tcp.local", 12, name(&instance)),
                (&instance, 33, [&[0, 0, 0, 0, 0, port], &name("far.local")[..]].concat()),
                (&instance, 16, [b"\x0Capi_ver=v1.3\x05pri=", &[b'0' + port][..]].concat()),
                ("far.local", 1, vec![10, 0, 0, 1]),
            ]),
        );
    }
    let run = in_namespace(&folder, &format!("{LINK} gccg-nmos-node --listen 10.0.0.2:8080 2>log & await log listening
        tried() {{ send 1 10.0.0.2 5353; send 2 224.0.0.251 5354; send 3 224.0.0.251 5353; grep -q 'registry http' log; }}
        retry tried; grep -o -m1 '10.0.0.1:.' log"));
    assert_eq!(run.stdout, b"10.0.0.1:3\n");
}

#[test]
#[ignore = "needs root and socat"]
fn a_node_with_a_fixed_registry_advertises_and_gives_up_a_name_that_is_taken() {
    let folder = Folder::new();
    folder.write("node.toml", "unit = 'twin'\n[discovery]\nregistries = ['http://127.0.0.1:1']");
    in_namespace(&folder, &format!("{LINK} far ip link set lo up
        ip netns exec far socat -u UDP4-RECV:5353,reuseaddr,ip-add-membership=224.0.0.251:10.0.0.1 - > heard &
        gccg-nmos-node --config node.toml --listen 10.0.0.2:8080 2>first & await heard api_ver=v1.2,v1.3
        ip netns exec far gccg-nmos-node --config node.toml --listen 10.0.0.1:8080 2>second & await second 'another host has the name'"));
}
