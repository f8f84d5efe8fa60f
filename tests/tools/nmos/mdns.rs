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
        tried() {{ send 1 10.0.0.2 5353; send 2 224.0.0.251 5354; send 3 224.0.0.251 5353; grep -q 'registry: unhealthy: http' log; }}
        retry tried; grep -o -m1 '10.0.0.1:.' log"));
    assert_eq!(run.stdout, b"10.0.0.1:3\n");
}

#[test]
#[ignore = "needs root and socat"]
fn a_registry_is_found_in_any_case_and_the_repeat_stays_in_the_host() {
    let folder = Folder::new();
    for port in 1..=3 {
        folder.write(
            &port.to_string(),
            response(&[
                ("_NMOS-Register._TCP.Local", 12, name(&format!("Reg{port}._nmos-REGISTER._tcp.local"))),
                (
                    &format!("REG{port}._Nmos-register._tcp.local"),
                    33,
                    [&[0, 0, 0, 0, 0, port], &name("Far.local")[..]].concat(),
                ),
                (
                    &format!("rEg{port}._nmos-register._tcp.LOCAL"),
                    16,
                    [b"\x0Capi_ver=v1.3\x05pri=", &[b'0' + port][..]].concat(),
                ),
                ("FAR.local", 1, vec![10, 0, 0, 1]),
            ]),
        );
    }
    let run = in_namespace(&folder, &format!("{LINK} gccg-nmos-node --listen 10.0.0.2:8080 2>log & await log listening
        ip netns exec far socat -u UDP4-RECV:5353,reuseaddr,ip-add-membership=224.0.0.251:10.0.0.1 - > heard &
        tried() {{ send 1 10.0.0.2 5353; send 2 224.0.0.251 5354; send 3 224.0.0.251 5353; grep -q 'registry: unhealthy: http' log; }}
        await heard api_ver; retry tried; grep -o -m1 '10.0.0.1:.' log; grep -a -c pri=3 heard >/dev/null"));
    assert_eq!(run.stdout, b"10.0.0.1:3\n");
    let count = |words: &[u8]| memchr::memmem::find_iter(&folder.read("heard"), words).count();
    assert_eq!(count(b"pri=3"), count(b"rEg3"));
}

#[test]
#[ignore = "needs root, socat and dig"]
fn a_question_is_answered_in_any_case_on_the_link_alone() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\nmode = 'off'\nmdns_advert = true");
    let question = [&[0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0][..], &name("_NMOS-Node._TCP.local"), &[0, 12, 0, 1]].concat();
    folder.write("question", question);
    in_namespace(&folder, &format!("{LINK} ip addr add fd00::2/64 dev near nodad; far ip addr add fd00::1/64 dev wire nodad
        far ip addr add 10.9.0.1/24 dev wire; ip route add default dev near
        ask() {{ far dig +noedns +tries=1 +timeout=1 -p 5353 \"$@\" PTR | grep 'PTR.gccg-'; }}
        node() {{ gccg-nmos-node --config node.toml --listen $2:8080 2>log & retry ask @$1 _nmos-node._tcp.local; ask @$1 _NMOS-Node._TCP.Local; }}
        node fd00::2 [fd00::2]; kill $!; wait $!; node 10.0.0.2 10.0.0.2
        far dig +noedns +tries=1 -p 5353 @10.0.0.2 $(printf '_nmos-node._tcp.local PTR %.0s' $(seq 80)) > answer; test $(grep -c 'PTR.gccg-' answer) = 80
        if ask -b 10.9.0.1 @10.0.0.2 _nmos-node._tcp.local; then exit 1; fi
        far socat -t 1 - UDP4-DATAGRAM:224.0.0.251:5353,ip-multicast-if=10.0.0.1 < question > answer; grep -aq _NMOS-Node answer; grep -aq api_ver answer
        far socat -t 2 - UDP4-DATAGRAM:224.0.0.251:5353,bind=:5353,ip-add-membership=224.0.0.251:10.0.0.1,ip-multicast-if=10.0.0.1 < question > answer
        grep -aq api_ver answer"));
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

#[test]
#[ignore = "needs root, dnsmasq and dig"]
fn a_dns_server_on_the_port_of_mdns_keeps_its_questions() {
    in_namespace(
        &Folder::new(),
        "dnsmasq -d -C /dev/null --no-resolv --no-hosts -p 5353 --listen-address=127.0.0.1 --bind-interfaces \
            --address=/plant.test/10.1.2.3 2>dns.log & await dns.log started
        : > none; mount --bind none /etc/resolv.conf; gccg-nmos-node 2>log & await log listening
        dig +short +tries=1 -p 5353 @127.0.0.1 plant.test | grep -qx 10.1.2.3",
    );
}

#[test]
#[ignore = "needs root"]
fn a_tls_name_that_mdns_cannot_carry_gets_a_warning_if_an_advert_was_asked_for() {
    let folder = Folder::new();
    folder.write("node.toml", "[tls]\ncertificate = 'offering.pem'\nkey = 'offering.key'\nca = 'ca.pem'\n[discovery]\nmode = 'off'\nmdns_advert = true");
    in_namespace(
        &folder,
        "gccg-nmos-node gateway init . --wan 127.0.0.1:1
        gccg-nmos-node --config node.toml 2>log & await log 'mdns_advert: no advert is sent'",
    );
}
