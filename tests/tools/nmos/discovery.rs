//! What a node learns from real programs in a network namespace: its registry from dnsmasq, its neighbour from lldpd,
//! and its grandmaster from linuxptp.

use crate::network::in_namespace;
use crate::support::*;
use serde_json::json;

const UNICAST_ONLY: &str = "[discovery]\nmode = 'unicast'\ndns = '127.0.0.1:53'\ndomain = 'plant.test'";

/// `registry PORT` answers everything with 201, and adds its port and the request's first line to `requests`.
/// `status FILTER` tells whether a filter of jq holds for the node's `/status`.
const FUNCTIONS: &str = r#"
    printf 'HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n' > created
    registry() {
        exec socat TCP-LISTEN:$1,fork,reuseaddr \
            SYSTEM:"read -r line; echo $1 \$line >> requests; cat created; cat > /dev/null"
    }
    status() { curl -sf http://${HOST:-127.0.0.1}:8080/status | jq -e "$1" > /dev/null; }
"#;

/// Gives what the script prints.
fn run(folder: &Folder, script: &str) -> String {
    let output = in_namespace(folder, &format!("{FUNCTIONS}{script}")).stdout;
    String::from_utf8(output).unwrap()
}

/// The lines with which dnsmasq advertises a registry.
fn advert(port: u16, text: &str) -> String {
    let name = format!("r{port}._nmos-register._tcp.plant.test");
    format!(
        "ptr-record=_nmos-register._tcp.plant.test,{name}\n\
        srv-host={name},registry.plant.test,{port}\n\
        txt-record={name},api_auth=false,{text}\n"
    )
}

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq"]
fn dnsmasq_leads_it_to_the_best_registry_and_then_to_the_next() {
    let folder = Folder::new();
    // The host has an address that can't be reached, and the best registry has a spare at 9005.
    let zone = "no-resolv\n\
        no-hosts\n\
        pid-file\n\
        host-record=registry.plant.test,127.0.0.1\n\
        host-record=registry.plant.test,10.1.0.5\n\
        srv-host=r9002._nmos-register._tcp.plant.test,registry.plant.test,9005,7\n";
    let adverts = [
        advert(9001, "api_proto=http,api_ver=v1.3,pri=20"),
        advert(9002, "api_proto=http,\"api_ver=v1.2,v1.3\",pri=10"),
        advert(9003, "api_proto=http,api_ver=v2.0,pri=0"),
        advert(9004, "api_proto=https,api_ver=v1.3,pri=0"),
    ];
    folder.write("dnsmasq.conf", format!("{zone}{}", adverts.concat()));
    folder.write("resolv.conf", "nameserver 127.0.0.1\nsearch plant.test\n");

    let script = r#"
        mount --bind resolv.conf /etc/resolv.conf
        dnsmasq -k -C dnsmasq.conf &
        registry 9001 &
        registry 9003 &
        registry 9004 &
        registry 9005 & spare=$!
        registry 9002 & best=$!

        gccg-nmos-node &
        retry status '.registry // "" | test(":9002/")'
        kill $best
        retry status '.registry // "" | test(":9005/")'
        kill $spare
        retry status '.registry // "" | test(":9001/")'

        status '(.senders | length) == 4 and (.receivers | length) == 4 and all(.senders[]; .active | not)'
        cut -c1-4 requests | uniq
    "#;
    assert_eq!(run(&folder, script), "9002\n9005\n9001\n");
}

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq, and takes a minute"]
fn on_a_remembered_registry_dns_is_asked_again_after_a_minute() {
    let folder = Folder::new();
    folder.write("node.toml", UNICAST_ONLY);

    let script = r#"
        registry 9001 &
        dnsmasq -d -C /dev/null --no-resolv --no-hosts --local=/plant.test/ --log-queries 2> queries &
        node() { exec gccg-nmos-node --config node.toml --state-dir state "$@"; }
        questions() { grep -c 'query.PTR. _nmos-register' queries; }

        node --registry http://127.0.0.1:9001 &
        retry status .registry
        kill $!; wait $!

        # DNS names no registry, so this run takes the last one.
        node &
        retry status .registry
        before=$(questions)
        start=$SECONDS
        while [ $(questions) = $before ] && ((SECONDS - start < 100)); do sleep 1; done
        echo $((SECONDS - start))
    "#;
    let waited: u32 = run(&folder, script).trim().parse().unwrap();
    assert!((45..100).contains(&waited), "{waited} s");
}

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq"]
fn a_failover_follows_what_dns_says_now_or_else_what_it_said() {
    let folder = Folder::new();
    folder.write("node.toml", UNICAST_ONLY);

    let script = r#"
        for n in 1 2 3 4; do
            registry 900$n & registries[n]=$!
        done
        # Starts a server that names the registries with these numbers.
        dns() {
            for n in "$@"; do
                name=r$n._nmos-register._tcp.plant.test
                echo ptr-record=${name#*.},$name
                echo srv-host=$name,host.plant.test,900$n
                echo txt-record=$name,api_ver=v1.3,pri=$n
            done > records
            rm -f dns.log
            dnsmasq -d -C records --no-resolv --no-hosts --host-record=host.plant.test,127.0.0.1 2> dns.log & server=$!
            await dns.log started
        }

        dns 1 2
        gccg-nmos-node --config node.toml 2> log &
        await log 'registered with.*9001'

        # The second registry still runs, but is no longer named.
        kill $server; wait $server
        dns 1 3 4
        kill ${registries[1]}
        await log 'registered with.*9003'

        # With DNS gone, its last answer holds.
        kill $server ${registries[3]}
        await log 'registered with.*9004'
        cut -d' ' -f1 requests | uniq
    "#;
    assert_eq!(run(&folder, script), "9001\n9003\n9004\n");
}

#[test]
#[ignore = "needs root, dnsmasq and socat"]
fn it_says_where_it_looked_and_warns_of_a_registry_for_development() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\ndns = '127.0.0.1:53'\ndomain = 'plant.test'");

    let script = r#"
        registry 9001 &
        name=r._nmos-register._tcp.plant.test
        dns() {
            exec dnsmasq -k -C /dev/null --no-resolv --no-hosts --pid-file --local=/plant.test/ \
                --host-record=host.plant.test,127.0.0.1 --ptr-record=${name#r.},$name \
                --srv-host=$name,host.plant.test,9001 --txt-record=$name,api_ver=v1.3,$1
        }

        gccg-nmos-node --config node.toml 2> log &
        await log 'asked mDNS'

        dns api_proto=https & server=$!
        await log 'passed over'
        kill $server; wait $server

        dns pri=100 &
        await log 'registered with'
        cat log
    "#;
    let log = run(&folder, script);

    let asked = "none found: asked DNS at 127.0.0.1 for _nmos-register._tcp.plant.test";
    for words in [
        format!("registry: degraded: {asked}; asked mDNS on lo for _nmos-register._tcp.local"),
        format!("{asked}; passed over host.plant.test:9001, which has api_proto=https"),
        "warning: the registry http://127.0.0.1:9001 has pri=100".into(),
    ] {
        assert!(log.contains(&words), "{words}\n{log}");
    }
}

#[test]
#[ignore = "needs root and socat"]
fn a_registry_that_dies_is_missed_before_the_next_heartbeat() {
    let folder = Folder::new();
    let system_resource = json!({"id": "x", "is04": {"heartbeat_interval": 1000}});
    folder.write("system", format!("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{system_resource}"));
    folder.write("node.toml", "[discovery]\nmode = 'off'\nsystem = 'http://127.0.0.1:9000'");

    let script = "
        socat TCP-LISTEN:9000,fork,reuseaddr SYSTEM:'read -r line; cat system' &
        registry 9001 & server=$!
        gccg-nmos-node --config node.toml --registry http://127.0.0.1:9001 2> log &
        await log 'read the System resource'
        await log 'registered with'

        # A connection with no request shows that the node is watching the registry.
        retry grep -qx '9001 *' requests
        kill $server
        await log 'registry: unhealthy.*refused'
    ";
    run(&folder, script);
}

#[test]
#[ignore = "needs root, lldpd, linuxptp, curl and jq"]
fn lldpd_and_linuxptp_give_the_neighbour_and_the_grandmaster() {
    let folder = Folder::new();
    let ptp_config = "[global]\n\
        free_running 1\n\
        time_stamping software\n\
        domainNumber 127\n\
        logAnnounceInterval -2\n\
        logSyncInterval -3\n";
    folder.write("ptp.conf", ptp_config);
    folder.write("lldp.conf", "configure lldp tx-interval 1\n");

    let script = "
        mount -t tmpfs none /run
        mkdir /run/lldpd
        cp lldp.conf /run

        ip netns add switch
        ip link add media type veth peer name port1 address 02:00:00:00:00:07 netns switch
        ip addr add 10.0.0.2/24 dev media
        ip link set media up
        ip -n switch addr add 10.0.0.1/24 dev port1
        ip -n switch link set port1 up

        # The switch is the grandmaster too.
        ip netns exec switch lldpd -d -u /run/switch.socket -O /run/lldp.conf 2>/dev/null &
        ip netns exec switch ptp4l -q -f ptp.conf -i port1 --priority1 1 --uds_address /run/switch.ptp &
        lldpd -d -O /run/lldp.conf 2>/dev/null &
        ptp4l -q -f ptp.conf -i media -s &

        HOST=10.0.0.2
        get() { curl -s $HOST:8080/$1; }
        has_neighbour() { get x-nmos/node/v1.3/self | grep -q attached_network_device; }
        gccg-nmos-node --listen $HOST:8080 &
        retry status .grandmaster
        retry has_neighbour

        get x-nmos/node/v1.3/self
        get x-nmos/connection/v1.1/single/senders/$(get status | jq -r .senders[0].id)/transportfile > sdp
    ";
    let resource = run(&folder, script);

    let wanted = json!({
        "clocks": [{"ref_type": "ptp", "gmid": "02-00-00-ff-fe-00-00-07"}],
        "interfaces": [{"name": "media", "attached_network_device": {"port_id": "02-00-00-00-00-07"}}],
    });
    assert_contains(&serde_json::from_str(&resource).unwrap(), &wanted, "node");
    assert!(!resource.contains("\"chassis_id\":null"));
    assert!(folder.text("cat sdp").contains("a=ts-refclk:ptp=IEEE1588-2008:02-00-00-FF-FE-00-00-07:127"));
}
