//! The controller with gccg's nodes: real media, TLS and tokens, and discovery.

use crate::network::{in_namespace, on_loopback};
use crate::support::*;
use serde_json::{Value, json};

const NO_DISCOVERY: &str = "[discovery]\nmode = 'off'\n";
const SECRET: &str = "a-secret-of-28-characters-ok";

/// `node NAME ADDRESS:PORT` starts the node of `NAME.toml`. `takes RECEIVER` tells whether that one is healthy.
const NODES: &str = r#"
    node() {
        gccg-nmos-node --config $1.toml --listen $2 2> $1.log &
        await $1.log listening
    }
    takes() { gccg-nmos-ctl status > table; grep -q "receiver $1 .*active  *healthy" table; }
"#;

fn saved(folder: &Folder, name: &str) -> Value {
    serde_json::from_slice(&folder.read(name)).unwrap()
}

#[test]
fn it_connects_two_nodes_with_no_registry_and_shows_their_health() {
    let folder = Folder::new();
    let sender = "[[sender]]\nname = 'tone'\nlabel = 'Tone'\npattern = 'tone'\ntransport = 'tcp'\n";
    let receiver = "[[receiver]]\nname = 'in'\nlabel = 'Recorder'\ntransport = 'tcp'\nfile = 'got.gccg'\n";
    folder.write("near.toml", format!("label = 'Near'\n{sender}{NO_DISCOVERY}"));
    folder.write("far.toml", format!("label = 'Far'\n{receiver}{NO_DISCOVERY}"));

    let script = r#"
        export GCCG_NMOS_AT="127.0.0.1:$P http://127.0.0.1:$((P + 1))/x-nmos/node/v1.2"
        node far 127.0.0.1:$((P + 1)); far=$!
        node near 127.0.0.1:$P; near=$!

        gccg-nmos-ctl connect Near/Tone Recorder
        retry takes Recorder
        retry test -s got.gccg
        gccg-nmos-ctl list --json > listing

        gccg-ingest <(gccg-nmos-ctl sdp Tone) --duration 200ms -o taken.gccg
        gccg-nmos-ctl sdp Tone > tone.json
        gccg-ingest tone.json --cot rtp -o refused.gccg 2> refusal || true

        # With its sender gone, the recorder fails the check.
        kill $near; wait $near
        GCCG_NMOS_AT=127.0.0.1:$((P + 1))
        fails_check() {
            code=0
            gccg-nmos-ctl status --check --json > status || code=$?
            [ $code = 1 ] && grep -q unhealthy status
        }
        retry fails_check

        gccg-nmos-ctl disconnect Recorder
        kill $far; wait $far
    "#;
    let said = String::from_utf8(on_loopback(&folder, &format!("{NODES}{script}")).stdout).unwrap();
    assert_eq!(said, "Started 'Tone'.\n'Recorder' now takes 'Tone'.\n'Recorder' is now idle.\n");

    assert!(!folder.elements("cat taken.gccg").is_empty());
    assert!(folder.text("cat refusal").contains("gives finished elements"));

    let listed =
        json!({"senders": [{"node": "Near", "active": true}], "receivers": [{"node": "Far", "sender": "Tone"}]});
    assert_contains(&saved(&folder, "listing"), &listed, "listing");
    let recorder = &saved(&folder, "status")["nodes"][0]["receivers"][0];
    assert_eq!(recorder["health"], "unhealthy", "{recorder}");
    assert!(recorder["cause"].is_string(), "{recorder}");
    assert!(!elements(&folder.read("got.gccg")).is_empty());
}

#[test]
fn it_gets_a_token_over_tls_and_says_which_flag_is_missing() {
    let folder = Folder::new();
    folder.ok(&format!(
        "gccg-nmos-node gateway init . --wan 127.0.0.1:1
        umask 077
        echo {SECRET} > secret
        echo no > wrong"
    ));

    let digest = crate::corpus::sha256(SECRET.as_bytes());
    let config = format!(
        "[[sender]]
        name = 'tone'
        pattern = 'tone'
        transport = 'tcp'
        {NO_DISCOVERY}
        [tls]
        certificate = 'offering.pem'
        key = 'offering.key'
        ca = 'ca.pem'

        [auth]
        signing_key = 'offering-tokens.key'

        [[auth.client]]
        id = 'shell'
        secret_sha256 = '{digest}'"
    );
    folder.write("safe.toml", config);

    let script = r#"
        node safe 127.0.0.1:$P
        ctl() { gccg-nmos-ctl --at https://127.0.0.1:$P "$@"; }
        client='--ca ca.pem --client-id shell --secret-file'

        ctl sdp tone --start $client secret | gccg-sdp2json > described
        ctl status $client secret
        ctl list || true
        ctl list --ca ca.pem || true
        ctl list --ca ca.pem --token-file wrong || true
        ctl list $client wrong || true
        ctl sdp tone $client secret --scope node || true
    "#;
    let errors = on_loopback(&folder, &format!("{NODES}{script}")).stderr;
    assert_eq!(saved(&folder, "described")["mediaFlow"]["mediaElement"][0]["type"], "audio");

    // A line for each command of the script, in order.
    let expected = [
        "started the sender 'tone'",
        "no health of",
        "--ca",
        "status 401: an access token is needed; give a token with --token-file",
        "status 401: the access token is not valid",
        "status 401: invalid_client",
        "status 403: the access token's scope doesn't cover this",
    ];
    let lines: Vec<&str> = errors.lines().filter(|line| line.starts_with("gccg-nmos-ctl")).collect();
    assert_eq!(lines.len(), expected.len(), "{errors}");
    for (line, words) in lines.iter().zip(expected) {
        assert!(line.contains(words), "{words}: {errors}");
    }
    assert!(!errors.contains(SECRET));
}

#[test]
#[ignore = "needs root and iproute2"]
fn it_finds_nodes_by_mdns_and_moves_rtp_by_multicast_and_by_unicast() {
    let folder = Folder::new();
    let tone = |name: &str| format!("[[sender]]\nname = '{name}'\npattern = 'tone'\nmargin = '300ms'\n");
    let speaker = |name: &str| format!("[[receiver]]\nname = '{name}'\nformat = 'audio'\nfile = '{name}.gccg'\n");
    let ports = [tone("wide"), tone("direct"), speaker("first"), speaker("second"), speaker("third")];
    folder.write("plant.toml", ports.concat());

    let script = "
        # A network with multicast, and no DNS.
        : > none
        mount --bind none /etc/resolv.conf
        ip link add media type veth peer name wire
        ip addr add 10.0.0.2/24 dev media
        ip link set wire up
        ip link set media up
        ip route add default dev media

        gccg-nmos-ctl list 2> nothing || true
        node plant 10.0.0.2:8080
        retry gccg-nmos-ctl -q connect wide first

        export GCCG_NMOS_AT=10.0.0.2:8080
        gccg-nmos-ctl connect wide second
        gccg-nmos-ctl connect direct third --unicast
        for name in first second third; do retry test -s $name.gccg; done

        gccg-nmos-ctl sdp direct > direct.sdp
        gccg-ingest <(gccg-nmos-ctl sdp wide) --duration 200ms -o taken.gccg
    ";
    let said = String::from_utf8(in_namespace(&folder, &format!("{NODES}{script}")).stdout).unwrap();
    assert_eq!(said.matches("Started").count(), 2, "{said}");

    let nothing = folder.text("cat nothing");
    assert!(nothing.contains("no search domain is set; asked mDNS"), "{nothing}");
    assert!(nothing.contains("--at"), "{nothing}");
    assert!(folder.text("cat direct.sdp").contains("c=IN IP4 10.0.0.2\r"));
    assert!(folder.elements("cat taken.gccg").iter().any(|element| !element.concealed));
}

#[test]
#[ignore = "needs root and dnsmasq"]
fn it_names_each_registry_of_dns_sd_that_it_cannot_read() {
    let script = "
        kind=_nmos-query._tcp.plant.test
        for port in 1 2; do
            echo ptr-record=$kind,r$port.$kind
            echo srv-host=r$port.$kind,host.plant.test,$port
            echo txt-record=r$port.$kind,api_ver=v1.3,pri=$((9 - port))
        done > records
        dnsmasq -d -C records --no-resolv --no-hosts --host-record=host.plant.test,127.0.0.1 2> dns.log &
        await dns.log started

        gccg-nmos-ctl list --dns 127.0.0.1:53 --domain plant.test 2>&1 | grep -o '127.0.0.1:[12]' || true
    ";
    assert_eq!(in_namespace(&Folder::new(), script).stdout, b"127.0.0.1:2\n127.0.0.1:1\n");
}
