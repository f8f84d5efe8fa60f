//! Copies the node's messages to the syslog servers of the System resource (RFC 5424, 5425 and 5426).

use crate::error::{Error, Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::host::hostname;
use crate::nmos::log::Message;
use crate::nmos::node::Node;
use crate::nmos::web::Stream;
use crate::nmos::web::client::{Client, PATIENCE, in_time};
use crate::nmos::web::tls::SyslogConnector;
use crate::text::one_line;
use futures_util::FutureExt;
use std::io;
use std::sync::Arc;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;
use tokio::sync::broadcast::{Receiver, error::RecvError};
use tokio::sync::watch;
use tokio::time::timeout;

const DAEMON_FACILITY: u8 = 3;
const SEVERITIES: u8 = 8;

/// A server's key in the System resource, and its port where that states none.
struct Protocol {
    key: &'static str,
    usual_port: u16,
}

const OVER_UDP: Protocol = Protocol { key: "syslog", usual_port: 514 };
const OVER_TLS: Protocol = Protocol { key: "syslogv2", usual_port: 6514 };

/// Starts copying. A server that is away misses messages. Gives what ends the copying, after the last of them.
pub fn forward(node: &Arc<Node>, connector: SyslogConnector) -> impl Future<Output = ()> + use<> {
    let ending = watch::Sender::new(false);
    let outbox = || Outbox { node: node.clone(), messages: node.log.copies.subscribe(), is_ending: ending.subscribe() };
    let over_udp = tokio::spawn(outbox().send_datagrams());
    let over_tls = tokio::spawn(outbox().send_over_tls(connector));

    async move {
        ending.send_replace(true);
        let _ = tokio::join!(over_udp, over_tls);
    }
}

/// RFC 5424 section 6:
///
/// ```text
/// <PRIORITY>1 TIME HOST PROGRAM PROCESS MESSAGE-ID STRUCTURED-DATA TEXT
/// <30>1 2026-01-02T03:04:05.000006Z edge-1 gccg-nmos-node 812 - - listening on http://192.0.2.1:8080
/// ```
fn format_line(message: Message) -> String {
    let priority = DAEMON_FACILITY * SEVERITIES + message.severity;
    let time = time::OffsetDateTime::from(message.time);
    let (hour, minute, second, micros) = time.to_hms_micro();
    let time = format!("{}T{hour:02}:{minute:02}:{second:02}.{micros:06}Z", time.date());

    let host = hostname();
    let is_printable = !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_graphic());
    let host = if is_printable { &host } else { "-" };

    let text = one_line(&message.text);
    let utf8_mark = if text.is_ascii() { "" } else { "\u{FEFF}" };
    format!("<{priority}>1 {time} {host} gccg-nmos-node {} - - {utf8_mark}{text}", std::process::id())
}

/// Each server has its own, so that one that hangs doesn't starve the other.
struct Outbox {
    node: Arc<Node>,
    messages: Receiver<Message>,
    is_ending: watch::Receiver<bool>,
}

impl Outbox {
    /// `None` when the node ends, and no message waits.
    async fn next_message(&mut self) -> Option<Message> {
        let received = tokio::select! {
            biased;
            received = self.messages.recv() => received,
            _ = self.is_ending.wait_for(|is_ending| *is_ending) => return None,
        };
        match received {
            Ok(message) => Some(message),
            Err(RecvError::Lagged(lost)) => Some(Message::new(Message::WARNING, format!("{lost} messages were lost"))),
            Err(RecvError::Closed) => None,
        }
    }

    /// The one that the System resource names now.
    fn server(&self, protocol: &Protocol) -> Option<Url> {
        let json = &self.node.system.borrow().json[protocol.key];
        let port = match json["port"].as_u64() {
            Some(port) => port.try_into().ok()?,
            None => protocol.usual_port,
        };
        Some(Url { is_tls: true, host: json["hostname"].as_str()?.into(), port, path: String::new() })
    }

    async fn send_datagrams(mut self) {
        while let Some(message) = self.next_message().await {
            if let Some(server) = self.server(&OVER_UDP) {
                let _ = timeout(PATIENCE, send_datagram(&server, &format_line(message))).await;
            }
        }
    }

    async fn send_over_tls(mut self, connector: SyslogConnector) {
        let mut link: Option<Link> = None;
        let mut warned_of = None;

        while let Some(message) = self.next_message().await {
            let Some(server) = self.server(&OVER_TLS) else { continue };
            if let Some(stale) = link.take_if(|link| link.server != server || link.is_closed()) {
                stale.close().await;
            }

            let send = async {
                let mut open = match link.take() {
                    Some(open) => open,
                    None => Link::open(&connector, &server).await?,
                };
                open.write(&format_line(message)).await.map_err(|cause| invalid!("{cause}"))?;
                Ok(open)
            };
            match in_time(&server, send).await {
                Ok(open) => link = Some(open),
                Err(error) => self.warn_once(&mut warned_of, server, &error),
            }
        }

        if let Some(link) = link {
            link.close().await;
        }
    }

    /// Once for each server, or the warning's own failure would bring the next.
    fn warn_once(&self, warned_of: &mut Option<Url>, server: Url, error: &Error) {
        if warned_of.as_ref() != Some(&server) {
            self.node.log.warn(format!("syslog at {}", error.to_string().trim_start_matches("https://")));
            *warned_of = Some(server);
        }
    }
}

async fn send_datagram(server: &Url, line: &str) -> io::Result<()> {
    let mut addresses = tokio::net::lookup_host((server.host.as_str(), server.port)).await?;
    let Some(to) = addresses.next() else { return Ok(()) };

    let socket = UdpSocket::bind(if to.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
    socket.send_to(line.as_bytes(), to).await?;
    Ok(())
}

/// A connection under TLS.
struct Link {
    server: Url,
    stream: Box<dyn Stream>,
    /// The `openssl` that carries it, if one does.
    program: Option<tokio::process::Child>,
}

impl Link {
    async fn open(connector: &SyslogConnector, server: &Url) -> Result<Link> {
        match connector {
            SyslogConnector::Own(tls) => {
                let stream = Client::new(tls.clone()).connect(server).await?;
                Ok(Link { server: server.clone(), stream, program: None })
            }
            SyslogConnector::OpenSsl(openssl) => {
                let (stream, program) = openssl.connect(server).await?;
                Ok(Link { server: server.clone(), stream: Box::new(stream), program: Some(program) })
            }
        }
    }

    /// A server says nothing, but to close a link that is idle.
    fn is_closed(&mut self) -> bool {
        self.stream.read(&mut [0]).now_or_never().is_some()
    }

    /// RFC 5425 4.3: each line follows its length.
    async fn write(&mut self, line: &str) -> io::Result<()> {
        self.stream.write_all(format!("{} {line}", line.len()).as_bytes()).await?;
        self.stream.flush().await
    }

    async fn close(mut self) {
        let _ = timeout(PATIENCE, self.stream.shutdown()).await;
        if let Some(program) = &mut self.program {
            let _ = timeout(PATIENCE, program.wait()).await;
        }
    }
}
