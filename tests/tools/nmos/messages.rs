//! Where the node's messages go, and that no reader of them can hold it up.

use super::harness::*;
use crate::network::{on_loopback, ports};
use crate::support::*;
use serde_json::json;
use std::io::Write;
use std::net::{TcpListener, UdpSocket};

/// Runs a script about syslog over TLS. The System API at `$system` names the server `host:$syslog_port`.
fn run_with_syslog_at(folder: &Folder, host: &str, port: u16, script: &str) {
    let system = Mock::always(200, json!({"id": "x", "syslogv2": {"hostname": host, "port": port}})).url();
    let prelude = r#"
        # DIGEST NAME
        fingerprint() { openssl x509 -in $2.pem -noout -fingerprint -$1 | cut -d= -f2; }
        start_node() { gccg-nmos-node --config node.toml --listen 127.0.0.1:$P 2>log & }
        stop_node() { kill $!; wait $!; }
        certificates=cert=server.pem,key=server.key,cafile=client.pem
        server=OPENSSL-LISTEN:$syslog_port,bind=127.0.0.1,fork,reuseaddr,$certificates
    "#;
    on_loopback(folder, &format!("system={system}; syslog_port={port}{prelude}{script}"));
}

#[test]
#[ignore = "needs socat, curl, jq and OpenSSL"]
fn syslog_over_tls_knows_both_ends_and_outlasts_an_idle_close() {
    let folder = Folder::new();
    let port = ports();
    folder.write("patch", now(receiving_at(port)).to_string());

    let script = r#"
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x \
            -keyout server.key -out server.pem 2>/dev/null

        # The node makes its own certificate, and logs the fingerprint.
        printf '[discovery]\nmode = "off"\n[syslog]\ncertificate = "client.pem"\nkey = "client.key"' > node.toml
        start_node
        await log listening
        stop_node
        grep -q $(fingerprint sha256 client) log

        socat -d -d -T 0.2 -u $server OPEN:lines,creat,append 2>socat.log &
        await socat.log listening
        start_node_that_trusts() {
            printf '%s\n' '[[receiver]]' 'name = "zoë"' \
                '[discovery]' 'mode = "off"' "system = \"$system\"" \
                '[syslog]' 'certificate = "client.pem"' 'key = "client.key"' \
                "fingerprints = ['sha-1:$(fingerprint sha1 $1)']" > node.toml
            start_node
        }

        # A server with another fingerprint is told nothing.
        start_node_that_trusts client
        await log 'is not in the configuration'
        stop_node
        test ! -s lines

        # The right one closes the idle connection, and still gets the next message.
        start_node_that_trusts server
        await lines 'read the System'
        await socat.log 'inactivity timeout'
        retry grep -q 'exiting with status 0' socat.log
        receiver=$(curl -s 127.0.0.1:$P/status | jq -r .receivers[0].id)
        curl -sf -X PATCH -d @patch 127.0.0.1:$P/x-nmos/connection/v1.1/single/receivers/$receiver/staged
        await lines zoë
    "#;
    run_with_syslog_at(&folder, "127.0.0.1", port, script);
    assert_framed_messages(&folder.text("cat lines"));
}

/// RFC 5425 frames each message as `LENGTH <PRIORITY>...`, with nothing between them.
fn assert_framed_messages(mut rest: &str) {
    const BYTE_ORDER_MARK: char = '\u{FEFF}';

    while let Some((length, after_bracket)) = rest.split_once(" <") {
        let length: usize = length.parse().unwrap();
        let (message, next) = after_bracket.split_at(length - "<".len());
        rest = next;

        let fields: Vec<&str> = message.splitn(8, ' ').collect();
        let [_priority, time, _host, _program, _process, _id, _data, words] = fields[..] else { panic!("{message}") };
        assert_eq!(time.len(), "2027-01-01T00:00:00.000000Z".len(), "{message}");
        assert!(time.ends_with('Z'), "{message}");
        assert_eq!(words.starts_with(BYTE_ORDER_MARK), !message.is_ascii(), "{message}");
    }
    assert_eq!(rest, "");
}

#[test]
#[ignore = "needs socat and OpenSSL"]
fn syslog_reaches_a_server_with_only_the_cbc_suite_if_asked_and_still_checks_it() {
    let script = r#"
        for name in server client; do
            openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=$name -keyout $name.key -out $name.pem 2>/dev/null
        done
        socat -d -d -u $server,max-version=TLS1.2,cipher=AES128-SHA OPEN:lines,creat,append 2>socat.log &
        await socat.log listening

        # CBC_SUITE TRUSTED_CERTIFICATE
        start_node_with() {
            printf '%s\n' '[discovery]' 'mode = "off"' "system = \"$system\"" \
                '[syslog]' "cbc_suite = $1" 'certificate = "client.pem"' 'key = "client.key"' \
                "fingerprints = ['sha-1:$(fingerprint sha1 $2)']" > node.toml
            rm -f log
            start_node
        }

        start_node_with false server
        await log 'syslog at.*HandshakeFailure'
        stop_node

        start_node_with true client
        await log 'is not in the configuration'
        stop_node
        test ! -s lines

        start_node_with true server
        await lines 'read the System'
        grep -q 'using AES128-SHA' socat.log

        # The openssl that carries the link ends with the node.
        program=$(pgrep -P $! openssl | tail -1)
        stop_node
        retry test ! -e /proc/$program/fd/0
    "#;
    run_with_syslog_at(&Folder::new(), "localhost", ports(), script);
}

#[test]
fn a_syslog_server_that_hangs_takes_nothing_from_the_other() {
    // Each would wait 3 s behind the server that hangs, which is twice the time that `until` gives them all.
    const CHANGES: u32 = 20;

    let hung = TcpListener::bind("127.0.0.1:0").unwrap();
    let plain = UdpSocket::bind("127.0.0.1:0").unwrap();
    let system_resource = json!({
        "id": "x",
        "syslog": {"hostname": "127.0.0.1", "port": plain.local_addr().unwrap().port()},
        "syslogv2": {"hostname": "127.0.0.1", "port": hung.local_addr().unwrap().port()},
    });
    let system = Mock::always(200, system_resource).url();
    let zeros = ":00".repeat(20);
    let config = format!(
        "[[receiver]]
        name = 'r'
        [syslog]
        fingerprints = ['sha-1{zeros}']
        [discovery]
        system = '{system}'"
    );
    let mut node = Node::start(&Folder::new(), &config, "");
    until("the System resource", || node.has_said("read the System"));

    let legs = json!([{"destination_port": ports()}]);
    for change in 0..CHANGES {
        node.activate("receivers/r", json!({"master_enable": change % 2 == 0, "transport_params": legs}));
    }

    plain.set_nonblocking(true).unwrap();
    let mut message = [0; 999];
    let mut reported = 0;
    until("every message", || {
        if plain.recv(&mut message).is_ok_and(|length| message[..length].ends_with(b"active")) {
            reported += 1;
        }
        reported == CHANGES
    });
    node.terminate();
}

#[test]
fn a_node_whose_standard_error_is_full_still_answers_and_leaves() {
    let folder = Folder::new();
    let port = ports();
    let registry = Mock::always(201, json!({}));
    folder.write("node.toml", "[[receiver]]\nname = 'r'\n[discovery]\nmode = 'off'");

    let (_unread, mut full_pipe) = std::io::pipe().unwrap();
    let room = rustix::pipe::fcntl_getpipe_size(&full_pipe).unwrap();
    full_pipe.write_all(&vec![0; room]).unwrap();

    let flags = format!("--config node.toml --listen 127.0.0.1:{port} --registry {}", registry.url());
    let process = folder.command(&format!("exec gccg-nmos-node {flags}")).stderr(full_pipe).spawn().unwrap();
    let mut node = Node { process, port, log: Default::default(), config_file: "node.toml".into() };
    until("registration", || registry.count("\"type\":\"receiver\"") == 1);

    node.activate("receivers/r", json!({}));
    node.terminate();
    assert_eq!(registry.count("DELETE /x-nmos/registration/v1.3/resource/nodes/"), 1);
}
