//! Registration, discovery, and what the host tells.

use super::harness::*;
use crate::network::{in_namespace, ports};
use crate::support::*;
use serde_json::{Value, json};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

/// A registry whose heartbeats get the status that is set.
fn registry() -> (Mock, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(200));
    let shared = status.clone();
    let answer = move |request: &str| match shared.load(Relaxed) {
        404 if request.contains("/health/") => shared.swap(200, Relaxed),
        status if status == 500 || request.contains("/health/") => status,
        _ => 201,
    };
    (Mock::start(move |request| (answer(request), Value::Null)), status)
}

#[test]
fn it_registers_fails_over_registers_again_and_leaves() {
    let folder = Folder::new();
    let syslog = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let global = json!({"id": "x", "is04": {"heartbeat_interval": 1}, "ptp": {"domain_number": 7}, "syslog": {"hostname": "127.0.0.1", "port": syslog.local_addr().unwrap().port()}});
    let system = Mock::start(move |_| (200, global.clone()));
    let (first, first_status) = registry();
    let (second, second_status) = registry();
    let config =
        format!("[[sender]]\nname = 's'\npattern = 'tone'\n[discovery]\nsystem = 'http://127.0.0.1:{}'", system.port);
    let flags = format!(
        "--state-dir state --registry http://127.0.0.1:{} --registry http://127.0.0.1:{}/x-nmos/registration/v1.2",
        first.port, second.port
    );
    let mut node = Node::start(&folder, &config, &flags);
    until("heartbeats", || first.count("/health/") >= 2);
    let kinds: Vec<_> = first
        .requests()
        .iter()
        .filter_map(|request| Some(request.split_once("/resource {\"type\":\"")?.1.split('"').next()?.to_string()))
        .collect();
    assert_eq!(kinds, ["node", "device", "source", "flow", "sender"]);
    assert_contains(
        &node.get("/status"),
        &json!({"heartbeat_interval": 1, "ptp_domain": 7, "registry": format!("http://127.0.0.1:{}/x-nmos/registration/v1.3", first.port)}),
        "status",
    );
    node.activate("senders/s", json!({}));
    until("an update", || first.count("\"type\":\"sender\"") == 2);

    first_status.store(500, Relaxed);
    until("failover", || second.count("/health/") >= 1);
    assert_eq!(second.count("/resource"), 0);
    second_status.store(404, Relaxed);
    until("registering again", || second.count("v1.2/resource") == 5);
    assert_eq!(second.count("authorization"), 0);
    let mut message = [0; 512];
    syslog.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    assert!(
        syslog.recv(&mut message).is_ok()
            && String::from_utf8_lossy(&message).contains(&format!(" gccg-nmos-node {} - - ", node.process.id()))
    );

    node.terminate();
    assert!(second.count("DELETE") == 5 && second.requests().last().unwrap().contains("/resource/nodes/"));
    let remembering = Node::start(&folder, &config, "--state-dir state");
    until("the last registry", || remembering.has_said("registered with"));
    assert_eq!(second.count("\"type\":\"node\""), 2);
    drop(remembering);

    let moved =
        Node::start(&folder, &format!("unit = 'SN-7'\ninterfaces = ['127.0.0.2']\n{config}"), "--state-dir state");
    moved.activate("senders/s", json!({"master_enable": true, "transport_params": [{"destination_ip": "127.0.0.1", "destination_port": ports()}]}));
    moved.await_more("senders/s", "elements", 50);
    assert_eq!(second.count("\"type\":\"node\""), 2, "at a new address the registry is forgotten");
    assert!(moved.get("/x-nmos/node/v1.3/self")["description"].to_string().contains("SN-7"));
}

#[test]
fn a_node_that_ends_while_it_registers_still_leaves() {
    let (asked, is_asked) = std::sync::mpsc::channel();
    let registry = Mock::start(move |request| {
        if request.starts_with("POST") {
            asked.send(()).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(700));
        }
        (201, Value::Null)
    });
    let mut node = Node::start(&Folder::new(), "", &format!("--registry http://127.0.0.1:{}", registry.port));
    is_asked.recv().unwrap();
    node.terminate();
    assert_eq!(registry.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}

/// Answers every POST with 201, and prints its port and path.
const REGISTRY: &str = r#"
    registry() { exec socat TCP-LISTEN:$1,fork,reuseaddr SYSTEM:"read -r line; echo $1 \$line >> requests; cat created; cat > /dev/null"; }
    printf 'HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n' > created
    status() { curl -sf http://${HOST:-127.0.0.1}:8080/status | jq -e "$1" > /dev/null; }
"#;

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq"]
fn dnsmasq_leads_it_to_the_best_registry_and_then_to_the_next() {
    let folder = Folder::new();
    let record = |(port, text): (u16, &str)| {
        let name = format!("r{port}._nmos-register._tcp.plant.test");
        format!(
            "ptr-record=_nmos-register._tcp.plant.test,{name}\nsrv-host={name},registry.plant.test,{port}\ntxt-record={name},api_auth=false,{text}\n"
        )
    };
    let adverts = [
        (9001, "api_proto=http,api_ver=v1.3,pri=20"),
        (9002, "api_proto=http,\"api_ver=v1.2,v1.3\",pri=10"),
        (9003, "api_proto=http,api_ver=v2.0,pri=0"),
        (9004, "api_proto=https,api_ver=v1.3,pri=0"),
    ];
    folder.write(
        "dnsmasq.conf",
        format!(
            "no-resolv\nno-hosts\npid-file\nhost-record=registry.plant.test,127.0.0.1\nhost-record=registry.plant.test,10.1.0.5\n\
            srv-host=r9002._nmos-register._tcp.plant.test,registry.plant.test,9005,7\n{}",
            adverts.map(record).concat()
        ),
    );
    folder.write("resolv.conf", "nameserver 127.0.0.1\nsearch plant.test\n");
    let run = in_namespace(&folder, &format!("{REGISTRY} mount --bind resolv.conf /etc/resolv.conf
        dnsmasq -k -C dnsmasq.conf & registry 9001 & registry 9003 & registry 9004 & registry 9005 & spare=$!; registry 9002 & best=$!
        gccg-nmos-node & retry status '.registry // \"\" | test(\":9002/\")'; kill $best
        retry status '.registry // \"\" | test(\":9005/\")'; kill $spare; retry status '.registry // \"\" | test(\":9001/\")'
        status '(.senders | length) == 4 and (.receivers | length) == 4 and all(.senders[]; .active | not)'
        cut -c1-4 requests | uniq"));
    assert_eq!(run.stdout, b"9002\n9005\n9001\n");
}

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq, and takes a minute"]
fn on_a_remembered_registry_dns_is_asked_again_after_a_minute() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\nmode = 'unicast'\ndns = '127.0.0.1:53'\ndomain = 'plant.test'");
    let run = in_namespace(
        &folder,
        &format!(
            "{REGISTRY} registry 9001 &
        dnsmasq -d -C /dev/null --no-resolv --no-hosts --local=/plant.test/ --log-queries 2> queries &
        node() {{ exec gccg-nmos-node --config node.toml --state-dir state \"$@\"; }}
        asked() {{ grep -c 'query.PTR. _nmos-register' queries; }}
        node --registry http://127.0.0.1:9001 & retry status .registry; kill $!; wait $!
        node & retry status .registry; first=$(asked) start=$SECONDS
        while [ $(asked) = $first ] && ((SECONDS - start < 100)); do sleep 1; done; echo $((SECONDS - start))"
        ),
    );
    let waited: u32 = String::from_utf8_lossy(&run.stdout).trim().parse().unwrap();
    assert!((45..100).contains(&waited), "{waited} s");
}

#[test]
#[ignore = "needs root, dnsmasq, socat, curl and jq"]
fn a_failover_follows_what_dns_says_now_or_else_what_it_said() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\nmode = 'unicast'\ndns = '127.0.0.1:53'\ndomain = 'plant.test'");
    let run = in_namespace(&folder, &format!("{REGISTRY} for port in 1 2 3 4; do registry 900$port & pids[port]=$!; done
        dns() {{ for port in \"$@\"; do name=r$port._nmos-register._tcp.plant.test
                printf '%s\\n' ptr-record=${{name#*.}},$name srv-host=$name,host.plant.test,900$port txt-record=$name,api_ver=v1.3,pri=$port
            done > records; rm -f dns.log
            dnsmasq -d -C records --no-resolv --no-hosts --host-record=host.plant.test,127.0.0.1 2> dns.log & server=$!; await dns.log started; }}
        dns 1 2; gccg-nmos-node --config node.toml 2> log & await log 'registered with.*9001'
        kill $server; wait $server; dns 1 3 4; kill ${{pids[1]}}; await log 'registered with.*9003'
        kill $server ${{pids[3]}}; await log 'registered with.*9004'; cut -d' ' -f1 requests | uniq"));
    assert_eq!(run.stdout, b"9001\n9003\n9004\n");
}

#[test]
#[ignore = "needs root, lldpd, linuxptp, curl and jq"]
fn lldpd_and_linuxptp_give_the_neighbour_and_the_grandmaster() {
    let folder = Folder::new();
    folder.write("ptp.conf", "[global]\nfree_running 1\ntime_stamping software\ndomainNumber 127\nlogAnnounceInterval -2\nlogSyncInterval -3\n");
    folder.write("lldp.conf", "configure lldp tx-interval 1\n");
    let run = in_namespace(&folder, &format!("{REGISTRY} mount -t tmpfs none /run; mkdir /run/lldpd; cp lldp.conf /run; ip netns add switch
        ip link add media type veth peer name port1 address 02:00:00:00:00:07 netns switch
        ip addr add 10.0.0.2/24 dev media; ip link set media up; ip -n switch addr add 10.0.0.1/24 dev port1; ip -n switch link set port1 up
        ip netns exec switch lldpd -d -u /run/switch.socket -O /run/lldp.conf 2>/dev/null &
        ip netns exec switch ptp4l -q -f ptp.conf -i port1 --priority1 1 --uds_address /run/switch.ptp &
        lldpd -d -O /run/lldp.conf 2>/dev/null & ptp4l -q -f ptp.conf -i media -s &
        HOST=10.0.0.2; gccg-nmos-node --listen $HOST:8080 & retry status .grandmaster
        self() {{ curl -s $HOST:8080/x-nmos/node/v1.3/self; }}; retry eval 'self | grep -q attached_network_device'; self
        curl -s $HOST:8080/x-nmos/connection/v1.1/single/senders/$(curl -s $HOST:8080/status | jq -r .senders[0].id)/transportfile > sdp"));
    let wanted = json!({"clocks": [{"ref_type": "ptp", "gmid": "02-00-00-ff-fe-00-00-07"}], "interfaces": [{"name": "media", "attached_network_device": {"port_id": "02-00-00-00-00-07"}}]});
    assert_contains(&serde_json::from_slice(&run.stdout).unwrap(), &wanted, "node");
    assert!(!String::from_utf8_lossy(&run.stdout).contains("\"chassis_id\":null"));
    assert!(folder.text("cat sdp").contains("a=ts-refclk:ptp=IEEE1588-2008:02-00-00-FF-FE-00-00-07:127"));
}

#[test]
fn a_registry_that_calls_the_node_a_bad_request_is_not_asked_again() {
    let refusing = Mock::start(|_| (400, Value::Null));
    let failing = Mock::start(|_| (500, Value::Null));
    let flags = format!("--registry http://127.0.0.1:{} --registry http://127.0.0.1:{}", refusing.port, failing.port);
    let _node = Node::start(&Folder::new(), "", &flags);
    until("three rounds", || failing.count("POST") >= 3);
    assert_eq!(refusing.count("POST"), 1);
}

#[test]
fn the_system_resource_is_read_through_a_redirect() {
    let system = Mock::start(|request| match request.contains("/global/") {
        true => (200, json!({"id": "x", "ptp": {"domain_number": 9}})),
        false => (301, json!("/x-nmos/system/v1.0/global/")),
    });
    let node = Node::start(&Folder::new(), &format!("[discovery]\nsystem = 'http://127.0.0.1:{}'", system.port), "");
    until("the domain", || node.get("/status")["ptp_domain"] == 9);
}

#[test]
fn what_is_made_of_a_receiver_names_its_source_and_flow_as_parents() {
    let [sender, flow, source] = [1, 2, 3].map(|n| format!("0000000{n}-0000-4000-8000-000000000000"));
    let resource = json!({"flow_id": flow, "source_id": source});
    let path = format!("/x-nmos/query/v1.3/senders/{sender} ");
    let query = Mock::start(
        move |request| if request.contains("downgrade") { (501, json!({})) } else { (200, resource.clone()) },
    );
    let config = format!(
        "[[sender]]\nname = 'tone'\npattern = 'tone'\n[[sender]]\nname = 'mux'\ntransport = 'tcp'\nfrom = ['near', 'far']\n\
         [[receiver]]\nname = 'near'\nformat = 'audio'\n[[receiver]]\nname = 'far'\n[discovery]\nquery = 'http://127.0.0.1:{}'",
        query.port
    );
    let node = Node::start(&Folder::new(), &config, "");
    let parents = || {
        let own = node.flow("senders/mux");
        [
            node.get(&format!("/x-nmos/node/v1.3/sources/{}", own["source_id"].as_str().unwrap()))["parents"].clone(),
            own["parents"].clone(),
        ]
    };
    node.connect("senders/tone", &node, "receivers/near");
    node.activate(
        "receivers/far",
        json!({"master_enable": true, "sender_id": sender, "transport_params": [{"destination_port": ports()}]}),
    );
    let tone = node.flow("senders/tone");
    until("both parents", || parents() == [json!([source, tone["source_id"]]), json!([flow, tone["id"]])]);
    assert!(query.count(&path) == 1 && tone["parents"] == json!([]));
    node.activate("receivers/near", json!({"master_enable": false}));
    assert_eq!(parents(), [json!([source]), json!([flow])]);
}

#[test]
fn two_signals_at_once_are_one_request_to_leave() {
    let registry = Mock::start(|request| {
        if request.starts_with("DELETE") {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        (201, Value::Null)
    });
    let mut node = Node::start(&Folder::new(), "", &format!("--registry http://127.0.0.1:{}", registry.port));
    until("registration", || registry.count("\"type\":\"device\"") == 1);
    rustix::process::kill_process(rustix::process::Pid::from_child(&node.process), rustix::process::Signal::INT)
        .unwrap();
    node.terminate();
    assert_eq!(registry.count("/resource/nodes/"), 1);
}

#[test]
fn a_registrys_redirect_is_followed_with_the_same_method_and_body() {
    let (real, _) = registry();
    let real_port = real.port;
    let moved = Mock::start(move |request| {
        let path = request.split(' ').nth(1).unwrap();
        (307, json!(format!("http://127.0.0.1:{real_port}{path}")))
    });

    let mut node = Node::start(&Folder::new(), "", &format!("--registry http://127.0.0.1:{}", moved.port));
    until("registration", || node.has_said("registered with"));
    node.terminate();
    assert_eq!(real.count("POST /x-nmos/registration/v1.3/resource {\"type\":\"node\""), 1);
    assert_eq!(real.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}

#[test]
fn registries_that_keep_failing_are_reported_once() {
    let circling = Mock::start(|_| (308, json!("/again")));
    let failing = Mock::start(|_| (500, json!({"error": "no disk"})));
    let flags = format!("--registry http://127.0.0.1:{} --registry http://127.0.0.1:{}", circling.port, failing.port);
    let node = Node::start(&Folder::new(), "", &flags);
    until("three rounds", || failing.count("POST") >= 3);

    let log = node.log.lock().unwrap().clone();
    let reports: Vec<&str> = log.lines().filter(|line| line.contains("registry: unhealthy")).collect();
    let [report] = reports[..] else { panic!("{log}") };
    assert!(report.contains("its redirect to /again is not followed") && report.contains("no disk"), "{report}");
    assert_eq!(log.matches("trying the next").count(), 1, "{log}");
}

#[test]
#[ignore = "needs root, dnsmasq and socat"]
fn it_says_where_it_looked_and_warns_of_a_registry_for_development() {
    let folder = Folder::new();
    folder.write("node.toml", "[discovery]\ndns = '127.0.0.1:53'\ndomain = 'plant.test'");
    let script = format!(
        "{REGISTRY} registry 9001 & name=r._nmos-register._tcp.plant.test
        dns() {{ exec dnsmasq -k -C /dev/null --no-resolv --no-hosts --pid-file --local=/plant.test/ \\
            --host-record=host.plant.test,127.0.0.1 --ptr-record=${{name#r.}},$name \\
            --srv-host=$name,host.plant.test,9001 --txt-record=$name,api_ver=v1.3,$1; }}
        gccg-nmos-node --config node.toml 2> log & await log 'asked mDNS'
        dns api_proto=https & server=$!; await log 'passed over'; kill $server; wait $server
        dns pri=100 & await log 'registered with'; cat log"
    );

    let log = String::from_utf8(in_namespace(&folder, &script).stdout).unwrap();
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
    let global = json!({"id": "x", "is04": {"heartbeat_interval": 1000}});
    folder.write("system", format!("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{global}"));
    folder.write("node.toml", "[discovery]\nmode = 'off'\nsystem = 'http://127.0.0.1:9000'");
    let script = format!(
        "{REGISTRY} socat TCP-LISTEN:9000,fork,reuseaddr SYSTEM:'read -r line; cat system' &
        registry 9001 & server=$!
        gccg-nmos-node --config node.toml --registry http://127.0.0.1:9001 2> log &
        await log 'read the System resource'; await log 'registered with'
        retry grep -qx '9001 *' requests; kill $server; await log 'registry: unhealthy.*refused'"
    );
    in_namespace(&folder, &script);
}
