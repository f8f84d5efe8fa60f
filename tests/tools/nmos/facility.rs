//! A node with a facility's servers at known URLs: registries, the System API and the Query API.

use super::harness::*;
use crate::network::ports;
use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone, Copy)]
enum Condition {
    Working,
    /// It answers everything with 500.
    Failing,
    /// It answers the next heartbeat with 404, and then works again.
    Forgetful,
}

struct Registry {
    server: Mock,
    condition: Arc<Mutex<Condition>>,
}

impl Registry {
    fn start() -> Registry {
        let condition = Arc::new(Mutex::new(Condition::Working));
        let shared = condition.clone();
        let server = Mock::start(move |request| {
            let mut condition = shared.lock().unwrap();
            let is_heartbeat = request.contains("/health/");
            let status = match *condition {
                Condition::Failing => 500,
                Condition::Forgetful if is_heartbeat => {
                    *condition = Condition::Working;
                    404
                }
                _ if is_heartbeat => 200,
                _ => 201,
            };
            reply(status, Value::Null)
        });
        Registry { server, condition }
    }

    fn set(&self, condition: Condition) {
        *self.condition.lock().unwrap() = condition;
    }

    fn heartbeats(&self) -> usize {
        self.server.count("/health/")
    }

    /// The type of each resource that was posted, in order.
    fn registered_types(&self) -> Vec<String> {
        let type_in = |request: &String| {
            let (_, rest) = request.split_once("/resource {\"type\":\"")?;
            rest.split('"').next().map(String::from)
        };
        self.server.requests().iter().filter_map(type_in).collect()
    }
}

/// How often a resource of this type was posted.
fn registrations(registry: &Mock, resource_type: &str) -> usize {
    registry.count(&format!("\"type\":\"{resource_type}\""))
}

fn start_with_registries(registries: &[&Mock]) -> Node {
    let flags: Vec<String> = registries.iter().map(|registry| format!("--registry {}", registry.url())).collect();
    Node::start(&Folder::new(), "", &flags.join(" "))
}

#[test]
fn it_registers_fails_over_registers_again_and_leaves() {
    let folder = Folder::new();
    let syslog = UdpSocket::bind("127.0.0.1:0").unwrap();
    let system_resource = json!({
        "id": "x",
        "is04": {"heartbeat_interval": 1},
        "ptp": {"domain_number": 7},
        "syslog": {"hostname": "127.0.0.1", "port": syslog.local_addr().unwrap().port()},
    });
    let system = Mock::always(200, system_resource);
    let first = Registry::start();
    let second = Registry::start();

    let config = format!("[[sender]]\nname = 's'\npattern = 'tone'\n[discovery]\nsystem = '{}'", system.url());
    let second_url = second.server.url() + "/x-nmos/registration/v1.2";
    let flags = format!("--state-dir state --registry {} --registry {second_url}", first.server.url());
    let mut node = Node::start(&folder, &config, &flags);

    it_registers_parents_first_and_then_each_change(&node, &first);
    it_fails_over_with_a_heartbeat_and_registers_only_if_unknown(&first, &second);
    its_messages_reach_syslog(&node, &syslog);

    node.terminate();
    assert_eq!(second.server.count("DELETE"), 5);
    assert!(second.server.requests().last().unwrap().contains("/resource/nodes/"));

    the_last_registry_is_remembered_until_the_node_moves(&folder, &config, &second.server);
}

fn it_registers_parents_first_and_then_each_change(node: &Node, registry: &Registry) {
    until("heartbeats", || registry.heartbeats() >= 2);
    assert_eq!(registry.registered_types(), ["node", "device", "source", "flow", "sender"]);

    let url = registry.server.url() + "/x-nmos/registration/v1.3";
    let wanted = json!({"heartbeat_interval": 1, "ptp_domain": 7, "registry": url});
    assert_contains(&node.get("/status"), &wanted, "status");

    node.activate("senders/s", json!({}));
    until("an update", || registrations(&registry.server, "sender") == 2);
}

fn it_fails_over_with_a_heartbeat_and_registers_only_if_unknown(first: &Registry, second: &Registry) {
    first.set(Condition::Failing);
    until("failover", || second.heartbeats() >= 1);
    assert_eq!(second.server.count("/resource"), 0);

    second.set(Condition::Forgetful);
    until("registering again", || second.server.count("v1.2/resource") == 5);
    assert_eq!(second.server.count("authorization"), 0, "v1.2 has no such key");
}

fn its_messages_reach_syslog(node: &Node, syslog: &UdpSocket) {
    let mut message = [0; 512];
    syslog.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    syslog.recv(&mut message).unwrap();

    let program_and_process = format!(" gccg-nmos-node {} - - ", node.process.id());
    assert!(String::from_utf8_lossy(&message).contains(&program_and_process));
}

fn the_last_registry_is_remembered_until_the_node_moves(folder: &Folder, config: &str, registry: &Mock) {
    let remembering = Node::start(folder, config, "--state-dir state");
    until("the last registry", || remembering.has_said("registered with"));
    assert_eq!(registrations(registry, "node"), 2);
    drop(remembering);

    let elsewhere = format!("unit = 'SN-7'\ninterfaces = ['127.0.0.2']\n{config}");
    let moved = Node::start(folder, &elsewhere, "--state-dir state");
    // The media gives it time in which to register.
    moved.activate("senders/s", sending_to(ports()));
    moved.await_more("senders/s", "elements", 50);
    assert_eq!(registrations(registry, "node"), 2, "at a new address the registry is forgotten");
    assert!(moved.get("/x-nmos/node/v1.3/self")["description"].to_string().contains("SN-7"));
}

#[test]
fn a_node_that_ends_while_it_registers_still_leaves() {
    let (report_post, posts) = std::sync::mpsc::channel();
    let registry = Mock::start(move |request| {
        if request.starts_with("POST") {
            report_post.send(()).unwrap();
            std::thread::sleep(Duration::from_millis(700));
        }
        reply(201, Value::Null)
    });
    let mut node = start_with_registries(&[&registry]);

    posts.recv().unwrap();
    node.terminate();
    assert_eq!(registry.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}

#[test]
fn two_signals_at_once_are_one_request_to_leave() {
    let registry = Mock::start(|request| {
        if request.starts_with("DELETE") {
            std::thread::sleep(Duration::from_millis(100));
        }
        reply(201, Value::Null)
    });
    let mut node = start_with_registries(&[&registry]);
    until("registration", || registrations(&registry, "device") == 1);

    node.signal(Signal::INT);
    node.terminate();
    assert_eq!(registry.count("/resource/nodes/"), 1);
}

#[test]
fn a_registry_that_calls_the_node_a_bad_request_is_not_asked_again() {
    let refusing = Mock::always(400, Value::Null);
    let failing = Mock::always(500, Value::Null);
    let _node = start_with_registries(&[&refusing, &failing]);

    until("three rounds", || failing.count("POST") >= 3);
    assert_eq!(refusing.count("POST"), 1);
}

#[test]
fn a_registrys_redirect_is_followed_with_the_same_method_and_body() {
    let real = Registry::start().server;
    let real_url = real.url();
    let moved = Mock::start(move |request| {
        let path = request.split(' ').nth(1).unwrap();
        reply(307, json!(format!("{real_url}{path}")))
    });

    let mut node = start_with_registries(&[&moved]);
    until("registration", || node.has_said("registered with"));
    node.terminate();
    assert_eq!(real.count("POST /x-nmos/registration/v1.3/resource {\"type\":\"node\""), 1);
    assert_eq!(real.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}

#[test]
fn registries_that_keep_failing_are_reported_once() {
    let circling = Mock::always(308, json!("/again"));
    let failing = Mock::always(500, json!({"error": "no disk"}));
    let node = start_with_registries(&[&circling, &failing]);
    until("three rounds", || failing.count("POST") >= 3);

    let log = node.said();
    let reports: Vec<&str> = log.lines().filter(|line| line.contains("registry: unhealthy")).collect();
    let [report] = reports[..] else { panic!("{log}") };
    assert!(report.contains("its redirect to /again is not followed"), "{report}");
    assert!(report.contains("no disk"), "{report}");
    assert_eq!(log.matches("trying the next").count(), 1, "{log}");
}

#[test]
fn the_system_resource_is_read_through_a_redirect() {
    let system = Mock::start(|request| {
        if request.contains("/global/") {
            reply(200, json!({"id": "x", "ptp": {"domain_number": 9}}))
        } else {
            reply(301, json!("/x-nmos/system/v1.0/global/"))
        }
    });
    let node = Node::start(&Folder::new(), &format!("[discovery]\nsystem = '{}'", system.url()), "");
    until("the domain", || node.get("/status")["ptp_domain"] == 9);
}

// The resources of another node, which only the Query API knows.
const FAR_SENDER: &str = "00000001-0000-4000-8000-000000000000";
const FAR_FLOW: &str = "00000002-0000-4000-8000-000000000000";
const FAR_SOURCE: &str = "00000003-0000-4000-8000-000000000000";

const MULTIPLEX_OF_TWO: &str = "
    [[sender]]
    name = 'tone'
    pattern = 'tone'

    [[sender]]
    name = 'mux'
    transport = 'tcp'
    from = ['near', 'far']

    [[receiver]]
    name = 'near'
    format = 'audio'

    [[receiver]]
    name = 'far'
";

#[derive(Debug, PartialEq)]
struct Parents {
    sources: Value,
    flows: Value,
}

fn parents_of(node: &Node, sender: &str) -> Parents {
    let flow = node.flow(sender);
    let source = node.resource_by_id("sources", text(&flow, "source_id"));
    Parents { sources: source["parents"].clone(), flows: flow["parents"].clone() }
}

#[test]
fn what_is_made_of_a_receiver_names_its_source_and_flow_as_parents() {
    let query = Mock::start(|request| {
        if request.contains("downgrade") {
            reply(501, json!({}))
        } else {
            reply(200, json!({"flow_id": FAR_FLOW, "source_id": FAR_SOURCE}))
        }
    });
    let config = format!("{MULTIPLEX_OF_TWO}[discovery]\nquery = '{}'", query.url());
    let node = Node::start(&Folder::new(), &config, "");

    node.connect("senders/tone", &node, "receivers/near");
    let mut from_afar = receiving_at(ports());
    from_afar["sender_id"] = json!(FAR_SENDER);
    node.activate("receivers/far", from_afar);

    let tone = node.flow("senders/tone");
    let both = Parents { sources: json!([FAR_SOURCE, tone["source_id"]]), flows: json!([FAR_FLOW, tone["id"]]) };
    until("both parents", || parents_of(&node, "senders/mux") == both);
    assert_eq!(query.count(&format!("/x-nmos/query/v1.3/senders/{FAR_SENDER} ")), 1);
    assert_eq!(tone["parents"], json!([]));

    node.activate("receivers/near", json!({"master_enable": false}));
    assert_eq!(parents_of(&node, "senders/mux"), Parents { sources: json!([FAR_SOURCE]), flows: json!([FAR_FLOW]) });
}
