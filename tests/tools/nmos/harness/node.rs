//! Runs a node on loopback, with discovery off, and calls its APIs.
//!
//! A test names a port as `senders/NAME` or `receivers/NAME`, with `wan/` in front for a gateway's WAN face.

use super::{Answer, json_or_string, leg_to, now, text, try_http, until};
use crate::network::ports;
use crate::support::*;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStderr, Stdio};
use std::sync::{Arc, Mutex};

const LISTENING: &str = "node: listening on";

pub struct Node {
    pub process: Child,
    /// Of its HTTP.
    pub port: u16,
    pub log: Arc<Mutex<String>>,
    pub config_file: String,
}

fn with_discovery_off(config: &str) -> String {
    let table = if config.contains("[discovery]") { "" } else { "[discovery]\n" };
    format!("{config}\n{table}mode = 'off'")
}

/// A log that grows as the node writes.
fn follow(stderr: ChildStderr) -> Arc<Mutex<String>> {
    let log = Arc::<Mutex<String>>::default();
    let shared = log.clone();
    std::thread::spawn(move || {
        for line in BufReader::new(stderr).lines().map_while(Result::ok) {
            *shared.lock().unwrap() += &format!("{line}\n");
        }
    });
    log
}

/// `senders` or `receivers`.
fn list_of(port: &str) -> &str {
    port.split('/').next().unwrap()
}

/// The process.
impl Node {
    /// `config` may end with keys of the `discovery` table.
    pub fn start(folder: &Folder, config: &str, flags: &str) -> Node {
        let config_file = format!("node-{}.toml", ports());
        folder.write(&config_file, with_discovery_off(config));

        let command = format!("exec gccg-nmos-node --listen 127.0.0.1:0 --config {config_file} {flags}");
        let mut process = folder.command(&command).stderr(Stdio::piped()).spawn().unwrap();
        let log = follow(process.stderr.take().unwrap());
        let mut node = Node { process, port: 0, log, config_file };

        until("listening", || node.has_said(LISTENING) || node.has_said("error:"));
        let said = node.said();
        let line = said.lines().find(|line| line.contains(LISTENING)).expect("it didn't start");
        node.port = line.rsplit(':').next().unwrap().parse().unwrap();
        node
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Gives the health of the configuration after it.
    pub fn reload(&self, folder: &Folder, config: &str) -> Value {
        let verdicts = || self.said().matches("configuration: ").count();
        let before = verdicts();

        folder.write(&self.config_file, with_discovery_off(config));
        self.signal(Signal::HUP);
        until("a reload", || verdicts() > before);
        self.get("/status")["configuration"].clone()
    }

    /// Ends it cleanly. A node that is dropped is killed.
    pub fn terminate(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.process.wait().unwrap().success());
    }

    /// Its standard error so far.
    pub fn said(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn has_said(&self, words: &str) -> bool {
        self.log.lock().unwrap().contains(words)
    }
}

/// Requests.
impl Node {
    /// A null `body` is not sent.
    pub fn call(&self, method: &str, path: &str, body: &Value) -> Answer {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let answer = try_http(self.port, method, path, &body).unwrap();
        Answer { status: answer.status, body: json_or_string(&answer.body) }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let Answer { status, body } = self.call("GET", path, &Value::Null);
        assert_eq!(status, 200, "{path}: {body}");
        body
    }

    /// What `/status` says of a port; null if there is none.
    pub fn status(&self, port: &str) -> Value {
        let face = if port.starts_with("wan/") { "wan" } else { "inside" };
        let (list, name) = port.trim_start_matches("wan/").split_once('/').unwrap();

        let status = self.get("/status");
        let ports = status[list].as_array().unwrap();
        let found = ports.iter().find(|port| port["name"] == name && port["face"] == face);
        found.cloned().unwrap_or_default()
    }

    /// An IS-04 resource, from a list such as `flows`.
    pub fn resource_by_id(&self, list: &str, id: &str) -> Value {
        self.get(&format!("/x-nmos/node/v1.3/{list}/{id}"))
    }

    /// A port's IS-04 Sender or Receiver.
    pub fn resource(&self, port: &str) -> Value {
        self.resource_by_id(list_of(port), text(&self.status(port), "id"))
    }

    pub fn flow(&self, sender: &str) -> Value {
        self.resource_by_id("flows", text(&self.resource(sender), "flow_id"))
    }

    /// The path of an IS-05 leaf, such as `staged`. It is found as a controller finds it, by the Device.
    pub fn path(&self, port: &str, leaf: &str) -> String {
        let resource = self.resource(port);
        let device = self.resource_by_id("devices", text(&resource, "device_id"));
        let control = device["controls"].as_array().unwrap().last().unwrap();

        // What follows `http://HOST/`.
        let api = text(control, "href").splitn(4, '/').last().unwrap();
        format!("/{api}single/{}/{}/{leaf}", list_of(port), text(&resource, "id"))
    }

    /// An IS-05 leaf, such as `active`.
    pub fn show(&self, port: &str, leaf: &str) -> Value {
        self.get(&self.path(port, leaf))
    }

    /// The first leg's `destination_port` in force.
    pub fn active_destination_port(&self, port: &str) -> Value {
        self.show(port, "active")["transport_params"][0]["destination_port"].clone()
    }

    pub fn patch(&self, port: &str, patch: Value) -> Answer {
        self.call("PATCH", &self.path(port, "staged"), &patch)
    }

    #[track_caller]
    pub fn activate(&self, port: &str, patch: Value) {
        let Answer { status, body } = self.patch(port, now(patch));
        assert_eq!(status, 200, "{port}: {body}");
    }

    /// A sender's file, as a receiver's PATCH takes it.
    pub fn transport_file(&self, sender: &str) -> Value {
        let file = self.show(sender, "transportfile");
        if file.is_string() {
            json!({"type": "application/sdp", "data": file})
        } else {
            json!({"type": "application/x-vsf-gccg", "data": file.to_string()})
        }
    }

    /// By IS-05 calls alone; RTP goes to free ports of loopback.
    pub fn connect(&self, sender: &str, other: &Node, receiver: &str) {
        let first_port = ports();
        let staged = self.show(sender, "staged");
        let legs = staged["transport_params"].as_array().unwrap();
        let is_rtp = legs[0].get("destination_ip").is_some();

        let mut patch = json!({"master_enable": true});
        if is_rtp {
            patch["transport_params"] = (0..legs.len() as u16).map(|leg| leg_to(first_port + 2 * leg)).collect();
        }
        self.activate(sender, patch);

        let patch = json!({
            "master_enable": true,
            "sender_id": self.status(sender)["id"],
            "transport_file": self.transport_file(sender),
        });
        other.activate(receiver, patch);
    }
}

/// Waits.
impl Node {
    /// Waits until a counter of a port's status has risen by `more`.
    #[track_caller]
    pub fn await_more(&self, port: &str, counter: &str, more: u64) {
        let count = || self.status(port)[counter].as_u64().unwrap();
        let start = count();
        until(&format!("{counter} of {port}"), || count() >= start + more);
    }

    /// Gives the first status of a port that is as wanted.
    #[track_caller]
    pub fn await_status(&self, port: &str, is_as_wanted: impl Fn(&Value) -> bool) -> Value {
        let mut status = Value::Null;
        until(&format!("the status of {port}"), || {
            status = self.status(port);
            is_as_wanted(&status)
        });
        status
    }

    #[track_caller]
    pub fn await_health(&self, port: &str, health: &str) -> Value {
        self.await_status(port, |status| status["health"] == health)
    }

    /// Waits until it has had so many elements that are not concealed.
    #[track_caller]
    pub fn await_whole(&self, port: &str, elements: u64) {
        let count = |status: &Value, key: &str| status[key].as_u64().unwrap();
        self.await_status(port, |status| count(status, "elements") - count(status, "concealed") >= elements);
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();

        if std::thread::panicking() {
            eprintln!("{}", self.said());
        } else {
            assert!(!self.has_said("panicked"));
        }
    }
}
