//! The time from one process letting a UHD60 picture go to another holding it, beside the least that the host allows.

use gccg::api::{Receiver, now};
use gccg::time::Nanos;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

const FRAMES: usize = 3600;
const PACK: &str = "gccg-pack -q --pattern bars --size 3840x2160 --rate 60 --channels 0 --realtime";
const TCP_PORT: u16 = 15004;

fn print_row(name: &str, mut waits: Vec<Nanos>) {
    waits.sort_unstable();
    let milliseconds_at = |share: f64| waits[(waits.len() as f64 * share) as usize] as f64 / 1e6;
    let [median, usual, most] = [0.5, 0.99, 0.999].map(milliseconds_at);
    println!("| {name} | {} of {FRAMES} | {median:.2} ms | {usual:.2} ms | {most:.2} ms |", waits.len());
}

/// The sender writes to `url`, which is what `parameters` describe.
fn over_link(folder: &Path, url: &str, parameters: &str) -> Vec<Nanos> {
    let mut receiver = Receiver::create(&format!(r#"{{"transportParameters": {{{parameters}}}}}"#)).unwrap();
    let mut sender = crate::command(folder, &format!("{PACK} --frames {FRAMES} -o {url}")).spawn().unwrap();

    let elements = std::iter::from_fn(|| receiver.receive(Duration::from_secs(10)).unwrap());
    let waits = elements.map(|element| now() - element.ready).collect();
    assert!(sender.wait().unwrap().success());
    waits
}

/// A timestamp and nothing else, from one thread to another.
fn over_bare_socket() -> Vec<Nanos> {
    let (mut near, mut far) = UnixStream::pair().unwrap();
    std::thread::spawn(move || {
        for _ in 0..FRAMES {
            std::thread::sleep(Duration::from_secs(1) / 60);
            near.write_all(&now().to_le_bytes()).unwrap();
        }
    });

    let mut waits = Vec::new();
    let mut sent = [0; size_of::<Nanos>()];
    while far.read_exact(&mut sent).is_ok() {
        waits.push(now() - Nanos::from_le_bytes(sent));
    }
    waits
}

pub fn run(folder: &Path) {
    println!("| link | pictures | median | 99% | 99.9% |\n|---|---|---|---|---|");

    let name = format!("bench-{}", std::process::id());
    let shared = format!(r#""transport": "urn:x-gccg:transport:shm", "name": "{name}""#);
    print_row("shm", over_link(folder, &format!("shm://{name}"), &shared));

    print_row("8 bytes on a bare socket", over_bare_socket());

    let tcp = format!(r#""source_ip": "127.0.0.1", "source_port": {TCP_PORT}"#);
    print_row("tcp", over_link(folder, &format!("tcp://@127.0.0.1:{TCP_PORT}"), &tcp));
}
