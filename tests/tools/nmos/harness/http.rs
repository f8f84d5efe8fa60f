//! Both ends of plain HTTP on loopback. They are written by hand, so that a test can send what no library would.

use serde_json::{Value, json};
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub struct Answer<Body = Value> {
    pub status: u16,
    pub body: Body,
}

pub fn reply(status: u16, body: Value) -> Answer {
    Answer { status, body }
}

/// The status of an answer that starts as `HTTP/1.1 200 OK` does.
pub fn status_in(head: &str) -> u16 {
    head["HTTP/1.1 ".len().."HTTP/1.1 200".len()].parse().unwrap()
}

/// A body that is not JSON, such as an SDP, becomes one string.
pub fn json_or_string(body: &str) -> Value {
    serde_json::from_str(body).unwrap_or(json!(body))
}

pub fn try_http(port: u16, method: &str, path: &str, body: &str) -> std::io::Result<Answer<String>> {
    let mut socket = TcpStream::connect(("127.0.0.1", port))?;
    let headers = format!("Host: x\r\nConnection: close\r\nContent-Length: {}", body.len());
    let request = format!("{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n{body}");
    // A server that refuses a body may close before it is all written.
    let _ = socket.write_all(request.as_bytes());
    // As socat and nc do.
    let _ = socket.shutdown(Shutdown::Write);

    let mut answer = Vec::new();
    let _ = socket.read_to_end(&mut answer);
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").ok_or(ErrorKind::UnexpectedEof)?;
    Ok(Answer { status: status_in(head), body: body.into() })
}

/// A server that records requests as `METHOD path body`. An answer that is a string is also its Location.
pub struct Mock {
    pub port: u16,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub fn start(answer_to: impl Fn(&str) -> Answer + Send + 'static) -> Mock {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Mock { port: listener.local_addr().unwrap().port(), requests: Arc::default() };

        let requests = mock.requests.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let Some(request) = read_request(&socket) else { continue };
                let answer = answer_to(&request);
                requests.lock().unwrap().push(request);
                let _ = write_answer(&socket, answer);
            }
        });
        mock
    }

    /// A server with one answer to everything.
    pub fn always(status: u16, body: Value) -> Mock {
        Mock::start(move |_| reply(status, body.clone()))
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }

    /// How many requests so far had these words.
    pub fn count(&self, words: &str) -> usize {
        self.requests().iter().filter(|request| request.contains(words)).count()
    }
}

fn read_request(socket: &TcpStream) -> Option<String> {
    let mut reader = BufReader::new(socket);
    let head: Vec<String> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();

    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body).ok()?;

    let method_and_path = head.first()?.trim_end_matches("HTTP/1.1");
    Some(format!("{method_and_path}{}", String::from_utf8_lossy(&body)))
}

fn write_answer(mut socket: &TcpStream, Answer { status, body }: Answer) -> std::io::Result<()> {
    let location = match body.as_str() {
        Some(path) => format!("Location: {path}\r\n"),
        None => String::new(),
    };
    write!(socket, "HTTP/1.1 {status} X\r\n{location}Connection: close\r\n\r\n{body}")
}
