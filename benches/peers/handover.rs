//! The time from one process letting a UHD60 picture go to another holding it.

use gccg::api::{Receiver, now};
use std::path::Path;
use std::time::Duration;

const FRAMES: usize = 3600;

pub fn run(folder: &Path) {
    println!("| link | pictures | median | 99% | 99.9% |\n|---|---|---|---|---|");
    let name = format!("bench-{}", std::process::id());
    for (url, parameters) in [
        (format!("shm://{name}"), format!(r#""transport": "urn:x-gccg:transport:shm", "name": "{name}""#)),
        ("tcp://@127.0.0.1:15004".into(), r#""source_ip": "127.0.0.1", "source_port": 15004"#.into()),
    ] {
        let mut receiver = Receiver::create(&format!(r#"{{"transportParameters": {{{parameters}}}}}"#)).unwrap();
        let pack = "gccg-pack -q --pattern bars --size 3840x2160 --rate 60 --channels 0 --realtime";
        let mut sender = crate::command(folder, &format!("{pack} --frames {FRAMES} -o {url}")).spawn().unwrap();
        let elements = std::iter::from_fn(|| receiver.receive(Duration::from_secs(10)).unwrap());
        let mut waits: Vec<i64> = elements.map(|element| now() - element.ready).collect();
        assert!(sender.wait().unwrap().success());
        waits.sort_unstable();
        let [median, usual, most] =
            [0.5, 0.99, 0.999].map(|part| waits[(waits.len() as f64 * part) as usize] as f64 / 1e6);
        println!("| {} | {} of {FRAMES} | {median:.2} ms | {usual:.2} ms | {most:.2} ms |", &url[..3], waits.len());
    }
}
