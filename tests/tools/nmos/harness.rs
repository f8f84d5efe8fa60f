//! Runs a node on loopback, with discovery off.

use crate::network::ports;
use crate::support::*;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub const PATTERN: &str = "size = '160x90'\nmargin = '300ms'";

/// Waits, for up to half a minute.
#[track_caller]
pub fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    for _ in 0..1500 {
        if is_so() {
            return;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("never: {what}");
}

/// The status and the body.
pub fn try_http(port: u16, method: &str, path: &str, body: &str) -> std::io::Result<(u16, String)> {
    let mut socket = TcpStream::connect(("127.0.0.1", port))?;
    let headers = format!("Host: x\r\nConnection: close\r\nContent-Length: {}", body.len());
    // A server that refuses a body may close before it is all written.
    drop(socket.write_all(format!("{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n{body}").as_bytes()));
    // As socat and nc do.
    drop(socket.shutdown(std::net::Shutdown::Write));

    let mut answer = Vec::new();
    drop(socket.read_to_end(&mut answer));
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").ok_or(std::io::ErrorKind::UnexpectedEof)?;
    Ok((head[9..12].parse().unwrap(), body.into()))
}

pub fn now(mut patch: Value) -> Value {
    patch["activation"] = json!({"mode": "activate_immediate"});
    patch
}

pub struct Node {
    pub process: Child,
    pub port: u16,
    pub log: Arc<Mutex<String>>,
    pub config_file: String,
}

fn with_discovery_off(config: &str) -> String {
    let table = if config.contains("[discovery]") { "" } else { "[discovery]\n" };
    format!("{config}\n{table}mode = 'off'")
}

impl Node {
    /// `config` may end with keys of the `discovery` table.
    pub fn start(folder: &Folder, config: &str, flags: &str) -> Node {
        let config_file = format!("node-{}.toml", ports());
        folder.write(&config_file, with_discovery_off(config));
        let command = format!("exec gccg-nmos-node --listen 127.0.0.1:0 --config {config_file} {flags}");
        let mut process = folder.command(&command).stderr(Stdio::piped()).spawn().unwrap();

        let lines = BufReader::new(process.stderr.take().unwrap()).lines();
        let log = Arc::<Mutex<String>>::default();
        let copy = log.clone();
        std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *copy.lock().unwrap() += &format!("{line}\n"))
        });

        let mut node = Node { process, port: 0, log, config_file };
        until("listening", || node.has_said("node: listening on") || node.has_said("error:"));
        let said = node.log.lock().unwrap().clone();
        let line = said.lines().find(|line| line.contains("node: listening on")).expect("it didn't start");
        node.port = line.rsplit(':').next().unwrap().parse().unwrap();
        node
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Gives the health of the configuration after it.
    pub fn reload(&self, folder: &Folder, config: &str) -> Value {
        let answers = || self.log.lock().unwrap().matches("configuration: ").count();
        let before = answers();
        folder.write(&self.config_file, with_discovery_off(config));
        self.signal(Signal::HUP);
        until("a reload", || answers() > before);
        self.get("/status")["configuration"].clone()
    }

    pub fn has_said(&self, words: &str) -> bool {
        self.log.lock().unwrap().contains(words)
    }

    pub fn call(&self, method: &str, path: &str, body: &Value) -> (u16, Value) {
        let (status, text) =
            try_http(self.port, method, path, &if body.is_null() { String::new() } else { body.to_string() }).unwrap();
        (status, serde_json::from_str(&text).unwrap_or(json!(text)))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let (status, json) = self.call("GET", path, &Value::Null);
        assert_eq!(status, 200, "{path}: {json}");
        json
    }

    /// The status of `senders/NAME` or `receivers/NAME`, or of `wan/...`; null if there is none.
    pub fn status(&self, port: &str) -> Value {
        let (face, port) = port.strip_prefix("wan/").map_or(("inside", port), |port| ("wan", port));
        let (kind, name) = port.split_once('/').unwrap();
        self.get("/status")[kind]
            .as_array()
            .unwrap()
            .iter()
            .find(|port| port["name"] == name && port["face"] == face)
            .cloned()
            .unwrap_or_default()
    }

    pub fn resource(&self, port: &str) -> Value {
        self.get(&format!(
            "/x-nmos/node/v1.3/{}/{}",
            port.split('/').next().unwrap(),
            self.status(port)["id"].as_str().unwrap()
        ))
    }

    pub fn flow(&self, sender: &str) -> Value {
        self.get(&format!("/x-nmos/node/v1.3/flows/{}", self.resource(sender)["flow_id"].as_str().unwrap()))
    }

    /// Finds the Connection API as a controller does, by the Device.
    pub fn path(&self, port: &str, leaf: &str) -> String {
        let resource = self.resource(port);
        let device = self.get(&format!("/x-nmos/node/v1.3/devices/{}", resource["device_id"].as_str().unwrap()));
        let href = device["controls"].as_array().unwrap().last().unwrap()["href"].as_str().unwrap();
        format!(
            "/{}single/{}/{}/{leaf}",
            href.splitn(4, '/').last().unwrap(),
            port.split('/').next().unwrap(),
            resource["id"].as_str().unwrap()
        )
    }

    pub fn show(&self, port: &str, leaf: &str) -> Value {
        self.get(&self.path(port, leaf))
    }

    pub fn patch(&self, port: &str, patch: Value) -> (u16, Value) {
        self.call("PATCH", &self.path(port, "staged"), &patch)
    }

    #[track_caller]
    pub fn activate(&self, port: &str, patch: Value) {
        let (status, answer) = self.patch(port, now(patch));
        assert_eq!(status, 200, "{port}: {answer}");
    }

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
        let (mut patch, first) = (json!({"master_enable": true}), ports());
        let legs = self.show(sender, "staged")["transport_params"].as_array().unwrap().clone();
        if legs[0].get("destination_ip").is_some() {
            patch["transport_params"] = (0..legs.len() as u16)
                .map(|leg| json!({"destination_ip": "127.0.0.1", "destination_port": first + 2 * leg}))
                .collect();
        }
        self.activate(sender, patch);
        other.activate(receiver, json!({"master_enable": true, "sender_id": self.status(sender)["id"], "transport_file": self.transport_file(sender)}));
    }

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

    pub fn terminate(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.process.wait().unwrap().success());
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        drop((self.process.kill(), self.process.wait()));
        if std::thread::panicking() {
            eprintln!("{}", self.log.lock().unwrap());
        }
        assert!(std::thread::panicking() || !self.has_said("panicked"));
    }
}

/// A server that records requests as `METHOD path body`. An answer that is a string is also its Location.
pub struct Mock {
    pub port: u16,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub fn start(answer: impl Fn(&str) -> (u16, Value) + Send + 'static) -> Mock {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Mock { port: listener.local_addr().unwrap().port(), requests: Arc::default() };
        let requests = mock.requests.clone();
        let serve = move |socket: TcpStream| {
            let mut reader = BufReader::new(&socket);
            let head: Vec<String> =
                (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let mut body =
                vec![0; head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok()).unwrap_or(0)];
            reader.read_exact(&mut body).ok()?;
            let request = format!("{}{}", head.first()?.trim_end_matches("HTTP/1.1"), String::from_utf8_lossy(&body));
            let (status, json) = answer(&request);
            requests.lock().unwrap().push(request);
            let location = json.as_str().map_or(String::new(), |path| format!("Location: {path}\r\n"));
            write!(&socket, "HTTP/1.1 {status} X\r\n{location}Connection: close\r\n\r\n{json}").ok()
        };
        std::thread::spawn(move || listener.incoming().flatten().filter_map(serve).count());
        mock
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }

    pub fn count(&self, words: &str) -> usize {
        self.requests().iter().filter(|request| request.contains(words)).count()
    }
}

/// Of the elements in `recording` that are not concealed there are some, and each has a picture of `original`.
#[track_caller]
pub fn assert_pictures_of(folder: &Folder, recording: &str, original: &str) {
    let (received, sent) = (elements(&folder.read(recording)), elements(&folder.read(original)));
    let whole: Vec<_> =
        received.iter().filter(|element| !element.concealed && !element.essences[0].payload.is_empty()).collect();
    let places: Vec<_> = whole
        .iter()
        .map(|element| sent.iter().position(|one| one.essences[0].payload == element.essences[0].payload))
        .collect();
    assert!(
        places.len() >= 10 && places.iter().all(Option::is_some) && places.iter().any(|place| *place != places[0]),
        "{recording}: {places:?}"
    );
}
