//! mDNS names ignore case (RFC 6762 section 16), but mdns-sd matches services letter for letter. So a message
//! about them that has capitals is repeated in lower case, to this host alone.

use crate::io::udp::socket_for;
use crate::nmos::host::Nic;
use hickory_resolver::proto::op::{Message, MessageType};
use hickory_resolver::proto::rr::{Name, RData, Record};
use mdns_sd::MDNS_PORT;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xFB);
/// Section 17.
const LARGEST_MESSAGE: usize = 9000;
const MOST_OPEN_QUESTIONS: usize = 32;
const ANSWER_TIME: Duration = Duration::from_millis(600);

fn is_missed(name: &Name) -> bool {
    let is_service = |label: &[u8]| {
        let label = label.to_ascii_lowercase();
        label.starts_with(b"_nmos-") || label == b"_dns-sd"
    };
    name.iter().any(is_service) && name.iter().flatten().any(u8::is_ascii_uppercase)
}

fn has_missed_name(message: &Message) -> bool {
    match message.metadata.message_type {
        MessageType::Query => message.queries.iter().any(|query| is_missed(&query.name)),
        MessageType::Response => message.all_sections().any(|record| {
            is_missed(&record.name) || matches!(&record.data, RData::PTR(instance) if is_missed(&instance.0))
        }),
    }
}

fn sections(message: &mut Message) -> [&mut Vec<Record>; 3] {
    [&mut message.answers, &mut message.authorities, &mut message.additionals]
}

/// Other types are left out: their data may point to names in the old message.
fn encode(mut message: Message) -> Option<Vec<u8>> {
    for records in sections(&mut message) {
        records.retain(|record| {
            matches!(record.data, RData::PTR(_) | RData::SRV(_) | RData::TXT(_) | RData::A(_) | RData::AAAA(_))
        });
    }
    message.to_vec().ok()
}

fn in_lower_case(mut message: Message) -> Option<Vec<u8>> {
    message.queries.iter_mut().for_each(|query| query.name = query.name.to_lowercase());
    for record in sections(&mut message).into_iter().flatten() {
        record.name = record.name.to_lowercase();
        if let RData::PTR(instance) = &mut record.data {
            instance.0 = instance.0.to_lowercase();
        }
    }
    encode(message)
}

async fn receive(socket: &UdpSocket) -> (Message, SocketAddr) {
    let mut bytes = vec![0; LARGEST_MESSAGE];
    loop {
        match socket.recv_from(&mut bytes).await {
            Ok((length, from)) => {
                if let Ok(message) = Message::from_vec(&bytes[..length]) {
                    return (message, from);
                }
            }
            Err(_) => tokio::time::sleep(ANSWER_TIME).await,
        }
    }
}

struct Link {
    nic: Nic,
}

impl Link {
    fn place(&self, address: IpAddr, port: u16) -> SocketAddr {
        match address {
            IpAddr::V4(address) => (address, port).into(),
            IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, self.nic.interface.index).into(),
        }
    }

    fn group(&self) -> SocketAddr {
        self.place(if self.nic.address.is_ipv4() { GROUP_V4.into() } else { GROUP_V6.into() }, MDNS_PORT)
    }

    /// What it sends to the group has no hops to live, so it stays in the host. Section 11 gives answers 255.
    fn open(&self, at: SocketAddr) -> io::Result<UdpSocket> {
        let socket = socket_for(at)?;
        socket.set_reuse_address(at.port() == MDNS_PORT)?;
        if at.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&at.into())?;
        match self.nic.address {
            IpAddr::V4(own) => {
                socket.set_multicast_if_v4(&own).and(socket.set_multicast_ttl_v4(0)).and(socket.set_ttl_v4(255))?;
                socket.set_multicast_all_v4(false)?;
                if at.ip().is_multicast() {
                    socket.join_multicast_v4(&GROUP_V4, &own)?;
                }
            }
            IpAddr::V6(_) => {
                socket.set_multicast_if_v6(self.nic.interface.index).and(socket.set_multicast_hops_v6(0))?;
                socket.set_unicast_hops_v6(255).and(socket.set_multicast_all_v6(false))?;
                if at.ip().is_multicast() {
                    socket.join_multicast_v6(&GROUP_V6, self.nic.interface.index)?;
                }
            }
        }
        socket.set_nonblocking(true)?;
        UdpSocket::from_std(socket.into())
    }
}

struct Repeater {
    link: Link,
    /// Bound as the crate's socket is, but later, so it gets the unicast that would have gone there (section 5.5).
    /// At the node's own address it would take that of other programs too.
    direct: UdpSocket,
}

impl Repeater {
    /// Section 6.7: a plain DNS client gets its answers by unicast, with its question as it wrote it.
    async fn ask_for(self: Arc<Self>, client: SocketAddr, question: Message, most_answers: usize) -> Option<()> {
        let (socket, queries) =
            (self.link.open(self.link.place(self.link.nic.address, 0)).ok()?, question.queries.clone());
        socket.send_to(&in_lower_case(question)?, self.link.group()).await.ok()?;
        for _ in 0..most_answers {
            let (mut answer, _) = receive(&socket).await;
            answer.queries = queries.clone();
            self.direct.send_to(&encode(answer)?, client).await.ok()?;
        }
        Some(())
    }

    async fn run(self: Arc<Self>, group: UdpSocket) {
        let mut asking = JoinSet::new();
        loop {
            let ((message, from), is_direct) = tokio::select! {
                heard = receive(&group) => (heard, false),
                heard = receive(&self.direct) => (heard, true),
            };
            let is_query = message.metadata.message_type == MessageType::Query;
            let is_wanted = match is_direct {
                true => is_query && self.link.nic.is_on_link(from.ip()),
                false => has_missed_name(&message),
            };
            if !is_wanted {
                continue;
            }
            while asking.try_join_next().is_some() {}
            if from.port() == MDNS_PORT {
                let Some(bytes) = in_lower_case(message) else { continue };
                drop(self.direct.send_to(&bytes, self.link.group()).await);
            } else if is_query && asking.len() < MOST_OPEN_QUESTIONS {
                let most_answers = if is_direct { 1 } else { usize::MAX };
                asking.spawn(tokio::time::timeout(ANSWER_TIME, self.clone().ask_for(from, message, most_answers)));
            }
        }
    }
}

/// Call it once the crate has its sockets.
pub fn start(nic: &Nic) -> io::Result<()> {
    let link = Link { nic: nic.clone() };
    let anywhere: IpAddr =
        if nic.address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (group, direct) = (link.open(link.group())?, link.open((anywhere, MDNS_PORT).into())?);
    tokio::spawn(Arc::new(Repeater { link, direct }).run(group));
    Ok(())
}
