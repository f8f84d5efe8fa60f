//! What a node takes and says by mDNS, in a network namespace. Messages are laid out as in RFC 1035 section 4.1.

use crate::network::in_namespace;
use crate::support::*;

/// Two hosts on one link: this one at 10.0.0.2, and `far` at 10.0.0.1. Neither has a DNS server.
const LINK: &str = r#"
    mount -t tmpfs none /run
    : > none
    mount --bind none /etc/resolv.conf

    ip netns add far
    far() { ip netns exec far "$@"; }
    ip link add near type veth peer name wire netns far
    ip addr add 10.0.0.2/24 dev near
    ip link set near up
    far ip addr add 10.0.0.1/24 dev wire
    far ip link set wire up

    # Keeps what `far` hears of mDNS in the file `heard`.
    overhear() {
        ip netns exec far socat -u UDP4-RECV:5353,reuseaddr,ip-add-membership=224.0.0.251:10.0.0.1 - > heard &
    }

    # FILE DESTINATION SOURCE_PORT
    send() { far socat -u FILE:$1 UDP4-DATAGRAM:$2:5353,bind=:$3,reuseaddr,ip-multicast-if=10.0.0.1; }
    # Only the third advert comes as mDNS must: to the group, and from port 5353.
    tries_a_registry() {
        send 1 10.0.0.2 5353
        send 2 224.0.0.251 5354
        send 3 224.0.0.251 5353
        grep -q 'registry: unhealthy: http' log
    }
"#;

const TYPE_A: u16 = 1;
const TYPE_PTR: u16 = 12;
const TYPE_TXT: u16 = 16;
const TYPE_SRV: u16 = 33;
const CLASS_IN: u16 = 1;
const AUTHORITATIVE_RESPONSE: u16 = 0x8400;
const TTL_SECONDS: u32 = 120;

const FAR_ADDRESS: [u8; 4] = [10, 0, 0, 1];

fn on_a_link(folder: &Folder, script: &str) -> Run {
    in_namespace(folder, &format!("{LINK}{script}"))
}

fn words(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

/// Text after its length.
fn counted(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

fn name(text: &str) -> Vec<u8> {
    let mut bytes: Vec<u8> = text.split('.').flat_map(counted).collect();
    bytes.push(0);
    bytes
}

fn header(flags: u16, questions: u16, answers: u16) -> Vec<u8> {
    words(&[0, flags, questions, answers, 0, 0])
}

fn record(owner: &str, record_type: u16, data: &[u8]) -> Vec<u8> {
    let mut bytes = name(owner);
    bytes.extend(words(&[record_type, CLASS_IN]));
    bytes.extend(TTL_SECONDS.to_be_bytes());
    bytes.extend(words(&[data.len() as u16]));
    bytes.extend(data);
    bytes
}

/// The data of an SRV record, with a priority and a weight of 0.
fn service_at(host: &str, port: u16) -> Vec<u8> {
    [words(&[0, 0, port]), name(host)].concat()
}

/// The data of a registry's TXT record.
fn registry_text(priority: u16) -> Vec<u8> {
    [counted("api_ver=v1.3"), counted(&format!("pri={priority}"))].concat()
}

fn response(records: &[Vec<u8>]) -> Vec<u8> {
    [header(AUTHORITATIVE_RESPONSE, 0, records.len() as u16), records.concat()].concat()
}

#[test]
#[ignore = "needs root and socat"]
fn a_response_counts_only_from_the_links_own_mdns() {
    let folder = Folder::new();
    // Each advert's number is also its port and its priority, so the node would prefer the first two.
    for number in 1..=3 {
        let instance = format!("r{number}._nmos-register._tcp.local");
        let advert = response(&[
            record("_nmos-register._tcp.local", TYPE_PTR, &name(&instance)),
            record(&instance, TYPE_SRV, &service_at("far.local", number)),
            record(&instance, TYPE_TXT, &registry_text(number)),
            record("far.local", TYPE_A, &FAR_ADDRESS),
        ]);
        folder.write(&number.to_string(), advert);
    }

    let script = "
        gccg-nmos-node --listen 10.0.0.2:8080 2>log &
        await log listening
        retry tries_a_registry
        grep -o -m1 '10.0.0.1:.' log
    ";
    assert_eq!(on_a_link(&folder, script).stdout, b"10.0.0.1:3\n");
}

#[test]
#[ignore = "needs root and socat"]
fn a_registry_is_found_in_any_case_and_the_repeat_stays_in_the_host() {
    let folder = Folder::new();
    for number in 1..=3 {
        let advert = response(&[
            record("_NMOS-Register._TCP.Local", TYPE_PTR, &name(&format!("Reg{number}._nmos-REGISTER._tcp.local"))),
            record(&format!("REG{number}._Nmos-register._tcp.local"), TYPE_SRV, &service_at("Far.local", number)),
            record(&format!("rEg{number}._nmos-register._tcp.LOCAL"), TYPE_TXT, &registry_text(number)),
            record("FAR.local", TYPE_A, &FAR_ADDRESS),
        ]);
        folder.write(&number.to_string(), advert);
    }

    let script = "
        gccg-nmos-node --listen 10.0.0.2:8080 2>log &
        await log listening
        overhear
        await heard api_ver

        retry tries_a_registry
        grep -o -m1 '10.0.0.1:.' log
        grep -a -c pri=3 heard >/dev/null
    ";
    assert_eq!(on_a_link(&folder, script).stdout, b"10.0.0.1:3\n");

    // Every copy on the link has its capitals, so none is the node's repeat in lower case.
    let times_heard = |bytes: &[u8]| memchr::memmem::find_iter(&folder.read("heard"), bytes).count();
    assert_eq!(times_heard(b"pri=3"), times_heard(b"rEg3"));
}

#[test]
#[ignore = "needs root, socat and dig"]
fn a_question_is_answered_in_any_case_on_the_link_alone() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\nmode = 'off'\nmdns_advert = true");
    let question = [header(0, 1, 0), name("_NMOS-Node._TCP.local"), words(&[TYPE_PTR, CLASS_IN])];
    folder.write("question", question.concat());

    let script = r#"
        ip addr add fd00::2/64 dev near nodad
        far ip addr add fd00::1/64 dev wire nodad
        far ip addr add 10.9.0.1/24 dev wire
        ip route add default dev near

        ask() { far dig +noedns +tries=1 +timeout=1 -p 5353 "$@" PTR | grep 'PTR.gccg-'; }
        # ADDRESS, as dig takes it and as a URL has it
        start_and_ask() {
            gccg-nmos-node --config node.toml --listen $2:8080 2>log &
            retry ask @$1 _nmos-node._tcp.local
            ask @$1 _NMOS-Node._TCP.Local
        }
        start_and_ask fd00::2 [fd00::2]
        kill $!; wait $!
        start_and_ask 10.0.0.2 10.0.0.2

        # Many questions in a row are all answered.
        far dig +noedns +tries=1 -p 5353 @10.0.0.2 $(printf '_nmos-node._tcp.local PTR %.0s' $(seq 80)) > answer
        test $(grep -c 'PTR.gccg-' answer) = 80

        # One from another subnet is not.
        if ask -b 10.9.0.1 @10.0.0.2 _nmos-node._tcp.local; then exit 1; fi

        # A question to the group from any port is answered to that port, with the name as it was asked.
        group=UDP4-DATAGRAM:224.0.0.251:5353
        far socat -t 1 - $group,ip-multicast-if=10.0.0.1 < question > answer
        grep -aq _NMOS-Node answer
        grep -aq api_ver answer

        # One from port 5353 is answered too.
        far socat -t 2 - $group,bind=:5353,ip-add-membership=224.0.0.251:10.0.0.1,ip-multicast-if=10.0.0.1 \
            < question > answer
        grep -aq api_ver answer
    "#;
    on_a_link(&folder, script);
}

#[test]
#[ignore = "needs root and socat"]
fn a_node_with_a_fixed_registry_advertises_and_gives_up_a_name_that_is_taken() {
    let folder = Folder::new();
    folder.write("node.toml", "unit = 'twin'\n[discovery]\nregistries = ['http://127.0.0.1:1']");

    let script = "
        far ip link set lo up
        overhear
        gccg-nmos-node --config node.toml --listen 10.0.0.2:8080 2>first &
        await heard api_ver=v1.2,v1.3

        ip netns exec far gccg-nmos-node --config node.toml --listen 10.0.0.1:8080 2>second &
        await second 'another host has the name'
    ";
    on_a_link(&folder, script);
}

#[test]
#[ignore = "needs root, dnsmasq and dig"]
fn a_dns_server_on_the_port_of_mdns_keeps_its_questions() {
    let script = "
        dnsmasq -d -C /dev/null --no-resolv --no-hosts -p 5353 --listen-address=127.0.0.1 --bind-interfaces \
            --address=/plant.test/10.1.2.3 2>dns.log &
        await dns.log started

        : > none
        mount --bind none /etc/resolv.conf
        gccg-nmos-node 2>log &
        await log listening

        dig +short +tries=1 -p 5353 @127.0.0.1 plant.test | grep -qx 10.1.2.3
    ";
    in_namespace(&Folder::new(), script);
}

#[test]
#[ignore = "needs root"]
fn a_tls_name_that_mdns_cannot_carry_gets_a_warning_if_an_advert_was_asked_for() {
    let folder = Folder::new();
    let config = "
        [tls]
        certificate = 'offering.pem'
        key = 'offering.key'
        ca = 'ca.pem'
        [discovery]
        mode = 'off'
        mdns_advert = true
    ";
    folder.write("node.toml", config);

    let script = "
        gccg-nmos-node gateway init . --wan 127.0.0.1:1
        gccg-nmos-node --config node.toml 2>log &
        await log 'mdns_advert: no advert is sent'
    ";
    in_namespace(&folder, script);
}
