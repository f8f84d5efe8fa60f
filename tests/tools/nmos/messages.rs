//! Where the node's messages go, and that no reader of them can hold it up.

use super::harness::*;
use crate::network::{on_loopback, ports};
use crate::support::*;
use serde_json::json;

#[test]
#[ignore = "needs socat, curl, jq and OpenSSL"]
fn syslog_over_tls_knows_both_ends_and_outlasts_an_idle_close() {
    let (folder, port) = (Folder::new(), ports());
    let global = json!({"id": "x", "syslogv2": {"hostname": "127.0.0.1", "port": port}});
    let system = Mock::start(move |_| (200, global.clone()));
    on_loopback(&folder, &format!("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout server.key -out server.pem 2>/dev/null
        printf '[discovery]\\nmode = \"off\"\\n[syslog]\\ncertificate = \"client.pem\"\\nkey = \"client.key\"' > node.toml
        gccg-nmos-node --config node.toml --listen 127.0.0.1:$P 2>log & await log listening; kill $!; wait $!
        grep -q $(openssl x509 -in client.pem -noout -fingerprint -sha256 | cut -d= -f2) log
        socat -d -d -T 0.2 -u OPENSSL-LISTEN:{port},bind=127.0.0.1,fork,reuseaddr,cert=server.pem,key=server.key,cafile=client.pem OPEN:lines,creat,append 2>socat.log &
        await socat.log listening
        node() {{ printf '%s\\n' '[[receiver]]' 'name = \"zoë\"' '[discovery]' 'mode = \"off\"' 'system = \"http://127.0.0.1:{}\"' '[syslog]' \\
                'certificate = \"client.pem\"' 'key = \"client.key\"' \"fingerprints = ['sha-1:$(openssl x509 -in $1.pem -noout -fingerprint -sha1 | cut -d= -f2)']\" > node.toml
            gccg-nmos-node --config node.toml --listen 127.0.0.1:$P 2>log & }}
        node client; await log 'is not in the configuration'; kill $!; wait $!; test ! -s lines
        node server; await lines 'read the System'; await socat.log 'inactivity timeout'; retry grep -q 'exiting with status 0' socat.log
        curl -sf -X PATCH -d '{}' 127.0.0.1:$P/x-nmos/connection/v1.1/single/receivers/$(curl -s 127.0.0.1:$P/status | jq -r .receivers[0].id)/staged
        await lines zoë", system.port, now(json!({"master_enable": true, "transport_params": [{"destination_port": port}]}))));
    let mut rest = &folder.text("cat lines")[..];
    while let Some((length, framed)) = rest.split_once(" <") {
        let line;
        (line, rest) = framed.split_at(length.parse::<usize>().unwrap() - 1);
        let fields: Vec<&str> = line.splitn(8, ' ').collect();
        assert!(
            fields[1].len() == 27 && fields[1].ends_with('Z') && fields[7].starts_with('\u{FEFF}') != line.is_ascii(),
            "{line}"
        );
    }
    assert_eq!(rest, "");
}

#[test]
#[ignore = "needs socat and OpenSSL"]
fn syslog_reaches_a_server_with_only_the_cbc_suite_if_asked_and_still_checks_it() {
    let (folder, port) = (Folder::new(), ports());
    let global = json!({"id": "x", "syslogv2": {"hostname": "localhost", "port": port}});
    let system = Mock::start(move |_| (200, global.clone()));
    on_loopback(&folder, &format!("for name in server client; do
            openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=$name -keyout $name.key -out $name.pem 2>/dev/null; done
        socat -d -d -u OPENSSL-LISTEN:{port},bind=127.0.0.1,fork,reuseaddr,cert=server.pem,key=server.key,cafile=client.pem,max-version=TLS1.2,cipher=AES128-SHA \
            OPEN:lines,creat,append 2>socat.log & await socat.log listening
        node() {{ printf '%s\\n' '[discovery]' 'mode = \"off\"' 'system = \"http://127.0.0.1:{}\"' '[syslog]' \"cbc_suite = $1\" 'certificate = \"client.pem\"' \
                'key = \"client.key\"' \"fingerprints = ['sha-1:$(openssl x509 -in $2.pem -noout -fingerprint -sha1 | cut -d= -f2)']\" > node.toml
            rm -f log; gccg-nmos-node --config node.toml --listen 127.0.0.1:$P 2>log & }}
        node false server; await log 'syslog at.*HandshakeFailure'; kill $!; wait $!
        node true client; await log 'is not in the configuration'; kill $!; wait $!; test ! -s lines
        node true server; await lines 'read the System'; grep -q 'using AES128-SHA' socat.log
        program=$(pgrep -P $! openssl | tail -1); kill $!; wait $!; retry test ! -e /proc/$program/fd/0", system.port));
}

#[test]
fn a_syslog_server_that_hangs_takes_nothing_from_the_other() {
    let (hung, plain) =
        (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let at = |address: std::net::SocketAddr| json!({"hostname": "127.0.0.1", "port": address.port()});
    let global =
        json!({"id": "x", "syslog": at(plain.local_addr().unwrap()), "syslogv2": at(hung.local_addr().unwrap())});
    let system = Mock::start(move |_| (200, global.clone()));
    let config = format!(
        "[[receiver]]\nname = 'r'\n[syslog]\nfingerprints = ['sha-1{}']\n[discovery]\nsystem = 'http://127.0.0.1:{}'",
        ":00".repeat(20),
        system.port
    );
    let mut node = Node::start(&Folder::new(), &config, "");
    until("the System resource", || node.has_said("read the System"));
    // Each would wait 3 s behind the server that hangs, which is twice the time that `until` gives them all.
    let (port, mut changes, mut line) = (ports(), 0, [0; 999]);
    (0..20).for_each(|n| {
        node.activate(
            "receivers/r",
            json!({"master_enable": n % 2 == 0, "transport_params": [{"destination_port": port}]}),
        )
    });
    plain.set_nonblocking(true).unwrap();
    until("every message", || {
        changes += plain.recv(&mut line).is_ok_and(|length| line[..length].ends_with(b"active")) as u32;
        changes == 20
    });
    node.terminate();
}

#[test]
fn a_node_whose_standard_error_is_full_still_answers_and_leaves() {
    let (folder, port, registry) = (Folder::new(), ports(), Mock::start(|_| (201, json!({}))));
    folder.write("node.toml", "[[receiver]]\nname = 'r'\n[discovery]\nmode = 'off'");
    let (_unread, mut pipe) = std::io::pipe().unwrap();
    let room = rustix::pipe::fcntl_getpipe_size(&pipe).unwrap();
    std::io::Write::write_all(&mut pipe, &vec![0; room]).unwrap();
    let flags = format!("--config node.toml --listen 127.0.0.1:{port} --registry http://127.0.0.1:{}", registry.port);
    let process = folder.command(&format!("exec gccg-nmos-node {flags}")).stderr(pipe).spawn().unwrap();
    let mut node = Node { process, port, log: Default::default(), config_file: "node.toml".into() };
    until("registration", || registry.count("\"type\":\"receiver\"") == 1);
    node.activate("receivers/r", json!({}));
    node.terminate();
    assert_eq!(registry.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}
