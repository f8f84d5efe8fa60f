//! Lets mDNS names count in any letter case (RFC 6762 section 16).
//!
//! Why it is here: mdns-sd matches service types letter for letter, so it would miss a registry that advertises
//! `_NMOS-Register._tcp`, and not answer a peer that asks so. The crate can't be handed a message. So a message about
//! NMOS that has capitals is repeated in lower case, with no hops to live, and the crate hears it as any other. This
//! file can go once the crate ignores case itself.

use crate::nmos::host::Nic;
use hickory_resolver::proto::op::{Message, MessageType};
use hickory_resolver::proto::rr::{Name, RData, Record};
use mdns_sd::MDNS_PORT;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xFB);
/// What is sent to the group stays in the host.
const REPEAT_HOPS: u32 = 0;
/// Section 11.
const ANSWER_HOPS: u32 = 255;
/// Section 17.
const LARGEST_MESSAGE: usize = 9000;
const MOST_OPEN_QUESTIONS: usize = 32;
const ANSWER_TIME: Duration = Duration::from_millis(600);

/// Call it once the crate has its sockets.
pub fn start(nic: &Nic) -> io::Result<()> {
    let link = Link { nic: nic.clone() };
    let group = link.open(link.group())?;
    let direct = link.open(link.anywhere())?;

    tokio::spawn(Arc::new(Repeater { link, direct }).run(group));
    Ok(())
}

/// Whether it names a service that matters here, with a capital in it.
fn is_missed(name: &Name) -> bool {
    let is_service = |label: &[u8]| {
        let label = label.to_ascii_lowercase();
        label.starts_with(b"_nmos-") || label == b"_dns-sd"
    };
    name.iter().any(is_service) && name.iter().flatten().any(u8::is_ascii_uppercase)
}

fn is_query(message: &Message) -> bool {
    message.metadata.message_type == MessageType::Query
}

fn has_missed_name(message: &Message) -> bool {
    if is_query(message) {
        return message.queries.iter().any(|query| is_missed(&query.name));
    }
    let points_to_missed = |record: &Record| matches!(&record.data, RData::PTR(instance) if is_missed(&instance.0));
    message.all_sections().any(|record| is_missed(&record.name) || points_to_missed(record))
}

fn sections(message: &mut Message) -> [&mut Vec<Record>; 3] {
    [&mut message.answers, &mut message.authorities, &mut message.additionals]
}

/// Records of other types than DNS-SD's are left out: their data may point to names in the old message.
fn encode(mut message: Message) -> Option<Vec<u8>> {
    for records in sections(&mut message) {
        records.retain(|record| {
            matches!(record.data, RData::PTR(_) | RData::SRV(_) | RData::TXT(_) | RData::A(_) | RData::AAAA(_))
        });
    }
    message.to_vec().ok()
}

fn in_lower_case(mut message: Message) -> Option<Vec<u8>> {
    for query in &mut message.queries {
        query.name = query.name.to_lowercase();
    }
    for record in sections(&mut message).into_iter().flatten() {
        record.name = record.name.to_lowercase();
        if let RData::PTR(instance) = &mut record.data {
            instance.0 = instance.0.to_lowercase();
        }
    }
    encode(message)
}

/// The next datagram that is a DNS message, and its sender.
async fn receive(socket: &UdpSocket) -> (Message, SocketAddr) {
    let mut bytes = vec![0; LARGEST_MESSAGE];
    loop {
        let Ok((length, from)) = socket.recv_from(&mut bytes).await else {
            tokio::time::sleep(ANSWER_TIME).await;
            continue;
        };
        if let Ok(message) = Message::from_vec(&bytes[..length]) {
            return (message, from);
        }
    }
}

/// The node's interface, in the family of its address.
struct Link {
    nic: Nic,
}

impl Link {
    fn scoped(&self, address: IpAddr, port: u16) -> SocketAddr {
        match address {
            IpAddr::V4(address) => (address, port).into(),
            IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, self.nic.interface.index).into(),
        }
    }

    fn group(&self) -> SocketAddr {
        self.scoped(if self.nic.address.is_ipv4() { GROUP_V4.into() } else { GROUP_V6.into() }, MDNS_PORT)
    }

    fn anywhere(&self) -> SocketAddr {
        match self.nic.address {
            IpAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, MDNS_PORT).into(),
            IpAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, MDNS_PORT).into(),
        }
    }

    /// Only a socket that is bound to the group hears the group.
    fn open(&self, at: SocketAddr) -> io::Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(at), Type::DGRAM, None)?;
        socket.set_reuse_address(at.port() == MDNS_PORT)?;
        if at.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&at.into())?;

        match self.nic.address {
            IpAddr::V4(own) => {
                socket.set_multicast_if_v4(&own)?;
                socket.set_multicast_ttl_v4(REPEAT_HOPS)?;
                socket.set_ttl_v4(ANSWER_HOPS)?;
                socket.set_multicast_all_v4(false)?;
                if at.ip().is_multicast() {
                    socket.join_multicast_v4(&GROUP_V4, &own)?;
                }
            }
            IpAddr::V6(_) => {
                socket.set_multicast_if_v6(self.nic.interface.index)?;
                socket.set_multicast_hops_v6(REPEAT_HOPS)?;
                socket.set_unicast_hops_v6(ANSWER_HOPS)?;
                socket.set_multicast_all_v6(false)?;
                if at.ip().is_multicast() {
                    socket.join_multicast_v6(&GROUP_V6, self.nic.interface.index)?;
                }
            }
        }

        socket.set_nonblocking(true)?;
        UdpSocket::from_std(socket.into())
    }
}

/// How a message came.
#[derive(Clone, Copy, PartialEq)]
enum Delivery {
    ToGroup,
    Direct,
}

struct Repeater {
    link: Link,
    /// Bound as the crate's socket is, but later, so it gets the unicast that would have gone there (section 5.5).
    /// At the node's own address it would take that of other programs too.
    direct: UdpSocket,
}

impl Repeater {
    async fn run(self: Arc<Self>, group: UdpSocket) {
        let mut open_questions = JoinSet::new();
        loop {
            let ((message, from), delivery) = tokio::select! {
                heard = receive(&group) => (heard, Delivery::ToGroup),
                heard = receive(&self.direct) => (heard, Delivery::Direct),
            };
            let is_wanted = match delivery {
                Delivery::ToGroup => has_missed_name(&message),
                // The crate never saw it, whatever its case.
                Delivery::Direct => is_query(&message) && self.link.nic.is_on_link(from.ip()),
            };
            if !is_wanted {
                continue;
            }

            while open_questions.try_join_next().is_some() {}
            if from.port() == MDNS_PORT {
                self.repeat(message).await;
            } else if is_query(&message) && open_questions.len() < MOST_OPEN_QUESTIONS {
                let asking = self.clone().ask_for(from, message, delivery);
                open_questions.spawn(tokio::time::timeout(ANSWER_TIME, asking));
            }
        }
    }

    async fn repeat(&self, message: Message) {
        if let Some(bytes) = in_lower_case(message) {
            // mDNS bears loss: its messages come again.
            let _ = self.direct.send_to(&bytes, self.link.group()).await;
        }
    }

    /// Section 6.7: a plain DNS client gets its answers by unicast, with its question as it wrote it.
    async fn ask_for(self: Arc<Self>, client: SocketAddr, question: Message, delivery: Delivery) -> Option<()> {
        let as_written = question.queries.clone();
        let socket = self.link.open(self.link.scoped(self.link.nic.address, 0)).ok()?;
        socket.send_to(&in_lower_case(question)?, self.link.group()).await.ok()?;

        loop {
            let (mut answer, _) = receive(&socket).await;
            answer.queries = as_written.clone();
            self.direct.send_to(&encode(answer)?, client).await.ok()?;
            // A client that has asked one host waits for one answer.
            if delivery == Delivery::Direct {
                return Some(());
            }
        }
    }
}
