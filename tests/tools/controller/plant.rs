//! Another vendor's plant in one server: a Query API that pages by two, and a Connection API.

use serde_json::{Value, json};
use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

const PAGE_SIZE: usize = 2;

pub const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=x\r\nt=0 0\r\nm=video 5004 RTP/AVP 96\r\n\
    c=IN IP4 233.252.0.1/32\r\na=rtpmap:96 raw/90000\r\n\
    a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=50; depth=10; TP=2110TPW\r\n";

#[derive(Debug, PartialEq)]
pub struct Patch {
    /// Of the sender or receiver that it was for.
    pub id: String,
    pub body: Value,
}

#[derive(Default)]
pub struct State {
    /// The resources of each list.
    pub lists: HashMap<&'static str, Vec<Value>>,
    /// The active settings of each port, by its id.
    pub active: HashMap<String, Value>,
    pub patches: Vec<Patch>,
    /// It answers a request for paging or downgrading with 501.
    pub is_minimal: bool,
}

pub struct Plant {
    pub url: String,
    state: Arc<Mutex<State>>,
}

struct Reply {
    status: u16,
    headers: String,
    body: String,
}

fn reply(status: u16, body: Value) -> Reply {
    Reply { status, headers: String::new(), body: body.to_string() }
}

fn port(id: &str, label: &str, more: Value) -> Value {
    let mut port = json!({"id": id, "label": label, "device_id": "device", "transport": "urn:x-nmos:transport:rtp"});
    port.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    port
}

fn receiver(id: &str, label: &str, constraint: &str, allowed: Value) -> Value {
    let set = json!({format!("urn:x-nmos:cap:{constraint}"): allowed});
    let caps = json!({"media_types": ["video/raw"], "constraint_sets": [set]});
    port(id, label, json!({"format": "urn:x-nmos:format:video", "caps": caps}))
}

fn camera(number: u8) -> Value {
    port(&format!("camera-{number}"), &format!("Camera {number}"), json!({"flow_id": "flow"}))
}

/// A Device's pointer to its Connection API.
fn control(url: &str, version: &str) -> Value {
    json!({
        "type": format!("urn:x-nmos:control:sr-ctrl/{version}"),
        "href": format!("{url}/x-nmos/connection/{version}/"),
    })
}

impl State {
    /// Camera 1 runs, and the other cameras are idle. Only a sender that runs has an SDP.
    fn new(url: &str) -> State {
        let controls = [control(url, "v1.0"), control(url, "v1.1")];
        let flow =
            json!({"id": "flow", "format": "urn:x-nmos:format:video", "media_type": "video/raw", "frame_width": 1920});
        let receivers = vec![
            receiver("monitor", "Monitor", "format:frame_width", json!({"maximum": 1920})),
            receiver("small", "Small monitor", "format:frame_width", json!({"maximum": 1280})),
            receiver("narrow", "Narrow monitor", "transport:st2110_21_sender_type", json!({"enum": ["2110TPN"]})),
            receiver("broken", "Broken monitor", "format:frame_width", json!({})),
        ];

        // The node's label would clear a terminal.
        let lists = HashMap::from([
            ("nodes", vec![json!({"id": "node", "label": "Rack\u{1b}[2J 7", "href": url})]),
            ("devices", vec![json!({"id": "device", "node_id": "node", "controls": controls})]),
            ("sources", Vec::new()),
            ("flows", vec![flow]),
            ("senders", (1..=5).map(camera).collect()),
            ("receivers", receivers),
        ]);
        let active = HashMap::from([("camera-1".into(), json!({"master_enable": true}))]);
        State { lists, active, ..State::default() }
    }

    fn answer(&mut self, method: &str, target: &str, body: Value) -> Reply {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        match path.trim_matches('/').split('/').collect::<Vec<_>>()[..] {
            ["x-nmos"] => reply(200, json!(["node/", "query/"])),
            ["x-nmos", "query"] => reply(200, json!(["v1.2/", "v1.3/", "v2.0/"])),
            ["x-nmos", "query", "v1.3", list] => self.page(list, query),
            ["x-nmos", "connection", "v1.1", "single", _, id, leaf] => self.connection(method, id, leaf, body),
            ["sdp"] => Reply { status: 200, headers: "Content-Type: text/plain\r\n".into(), body: SDP.into() },
            _ => reply(404, json!({"error": "no such path"})),
        }
    }

    /// The cursor is an index. Its links name a host that nobody can reach.
    fn page(&self, list: &str, query: &str) -> Reply {
        let all = &self.lists[list];
        if self.is_minimal {
            return if query.is_empty() { reply(200, json!(all)) } else { reply(501, json!({})) };
        }

        let cursor = query.split('&').find_map(|pair| pair.strip_prefix("paging.since=")?.strip_suffix(":0"));
        let since = match cursor {
            Some(cursor) => cursor.parse().unwrap(),
            // As in IS-04, the default is the newest page.
            None => all.len().saturating_sub(PAGE_SIZE),
        };
        let until = all.len().min(since + PAGE_SIZE);

        let link = format!("<http://inside.invalid/x-nmos/query/v1.3/{list}/?paging");
        let headers =
            format!("Link: {link}.until={since}:0>; rel=\"prev\"\r\nLink: {link}.since={until}:0>; rel=\"next\"\r\n");
        Reply { headers, ..reply(200, json!(all[since..until])) }
    }

    fn connection(&mut self, method: &str, id: &str, leaf: &str, body: Value) -> Reply {
        let active = self.active.get(id).cloned().unwrap_or(json!({"master_enable": false}));
        match (method, leaf) {
            ("GET", "active") => reply(200, active),
            ("GET", "transportfile") if active["master_enable"] == true => {
                Reply { status: 307, headers: "Location: /sdp\r\n".into(), body: String::new() }
            }
            ("PATCH", "staged") if id == "broken" => reply(500, json!({"error": "the fan has stopped"})),
            ("PATCH", "staged") => {
                self.patches.push(Patch { id: id.into(), body: body.clone() });
                self.active.insert(id.into(), body.clone());
                reply(200, body)
            }
            _ => reply(404, json!({})),
        }
    }
}

fn serve(socket: &TcpStream, state: &Mutex<State>) -> std::io::Result<()> {
    let mut reader = BufReader::new(socket);
    let head: Vec<String> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;

    let words: Vec<&str> = head.first().map_or("", String::as_str).split(' ').collect();
    let [method, target, _] = words[..] else { return Ok(()) };
    let body = serde_json::from_slice(&body).unwrap_or_default();
    let Reply { status, headers, body } = state.lock().unwrap().answer(method, target, body);
    write!(reader.get_mut(), "HTTP/1.1 {status} X\r\n{headers}Connection: close\r\n\r\n{body}")
}

impl Plant {
    pub fn start() -> Plant {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State::new(&url)));

        let shared = state.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let _ = serve(&socket, &shared);
            }
        });
        Plant { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The command line of the controller, for this plant.
    pub fn ctl(&self, arguments: &str) -> String {
        format!("gccg-nmos-ctl --at {} {arguments}", self.url)
    }

    /// Each PATCH so far, as its id and its `master_enable`.
    pub fn switched(&self) -> Vec<String> {
        self.state().patches.iter().map(|Patch { id, body }| format!("{id} {}", body["master_enable"])).collect()
    }
}
