//! The receiving end of plain UDP.

use super::reverse_path::{self, ReversePathWatch};
use super::{Listen, Ports};
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::network::{Batch, Counts, Inlet, MediaFilter, Teller};
use std::net::SocketAddr;
use std::time::Duration;

const GATHERING: Duration = Duration::from_micros(250);
const WAIT_MILLISECONDS: u8 = 25;
const SENDER_REPORT: u8 = 200;
const MOST_HELD_REPORTS: usize = 64;

struct Port {
    listen: Listen,
    filter: MediaFilter,
    has_heard: bool,
}

/// A sender report waits for the next media, so that it can't keep a silent input from timing out.
struct HeldReport {
    source: SocketAddr,
    destination: SocketAddr,
    payload: Vec<u8>,
}

pub struct UdpInlet {
    name: String,
    sockets: Ports,
    ports: Vec<Port>,
    /// Their sockets follow those of `ports`.
    report_ports: Vec<Listen>,
    held_reports: Vec<HeldReport>,
    reverse_path: ReversePathWatch,
    teller: Teller,
}

impl UdpInlet {
    /// `reports` are the ports of RTCP. One that can't be opened is done without.
    pub fn open(name: &str, listens: Vec<Listen>, reports: Vec<Listen>, teller: Teller) -> Result<UdpInlet> {
        let open = |listen: &Listen| {
            listen.open().map_err(|cause| Error::io(format!("{name}: listening on {}", listen.address), cause))
        };
        let mut sockets: Vec<_> = listens.iter().map(open).collect::<Result<_>>()?;

        let mut report_ports = Vec::new();
        for listen in reports {
            match listen.open() {
                Ok(socket) => {
                    sockets.push(socket);
                    report_ports.push(listen);
                }
                Err(cause) => teller.info(format!("no RTCP sender reports from {}: {cause}", listen.address)),
            }
        }

        let ports = listens.into_iter().map(|listen| Port { listen, filter: MediaFilter::default(), has_heard: false });
        let inlet = UdpInlet {
            name: name.into(),
            sockets: Ports::new(sockets, GATHERING),
            ports: ports.collect(),
            report_ports,
            held_reports: Vec::new(),
            reverse_path: Default::default(),
            teller,
        };
        inlet.teller.info(format!("listening on {}", inlet.addresses()));
        Ok(inlet)
    }

    fn addresses(&self) -> String {
        let addresses: Vec<String> = self.ports.iter().map(|port| port.listen.address.to_string()).collect();
        addresses.join(", ")
    }

    fn release_reports(&mut self, batch: &mut Batch) {
        if self.held_reports.is_empty() {
            return;
        }
        let Some((time, ..)) = batch.iter().next() else { return };
        for report in self.held_reports.drain(..) {
            batch.push(time, report.source, report.destination, &report.payload);
        }
        batch.sort_by_time();
    }

    fn explain_silence(&mut self) {
        if let Some(silent) = self.ports.iter().find(|port| !port.has_heard && port.listen.address.is_ipv4())
            && self.reverse_path.is_dropping(clock::now())
        {
            self.teller.obstacle(format!("{} is silent, and {}", silent.listen.address, reverse_path::ADVICE));
        }
    }
}

impl Inlet for UdpInlet {
    fn receive(&mut self, batch: &mut Batch, counts: &Counts) -> Result<()> {
        let received = self.sockets.receive(WAIT_MILLISECONDS, counts, |arrival| {
            let Some(port) = self.ports.get_mut(arrival.port) else {
                let listen = &self.report_ports[arrival.port - self.ports.len()];
                let is_wanted = arrival.payload.get(1) == Some(&SENDER_REPORT) && listen.takes(arrival.source.ip());
                if is_wanted && self.held_reports.len() < MOST_HELD_REPORTS {
                    let payload = arrival.payload.to_vec();
                    self.held_reports.push(HeldReport { source: arrival.source, destination: listen.address, payload });
                }
                return;
            };

            port.has_heard = true;
            if port.listen.takes(arrival.source.ip()) && port.filter.passes(arrival.source, arrival.payload) {
                counts.show_to_tap(arrival.port, arrival.payload);
                batch.push(arrival.time, arrival.source, port.listen.address, arrival.payload);
            } else {
                counts.ignore_one();
            }
        });
        received.map_err(|cause| Error::io(&self.name, cause))?;

        if self.ports.len() > 1 {
            batch.sort_by_time();
        }
        self.release_reports(batch);
        self.explain_silence();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::net::UdpSocket;

    #[test]
    fn a_sender_report_comes_with_the_next_media() {
        let any_port = || vec![Listen::on("127.0.0.1:0".parse().unwrap())];
        let mut inlet = UdpInlet::open("test", any_port(), any_port(), Teller::default()).unwrap();
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut batch = Batch::default();
        let mut send = |port: usize, packet_type: u8| {
            let address = inlet.sockets.socket(port).local_addr().unwrap();
            sender.send_to(&[0x80, packet_type].repeat(14), address).unwrap();
            inlet.receive(&mut batch, &Counts::default()).unwrap();
            batch.len()
        };

        assert_eq!(send(1, SENDER_REPORT), 0);
        assert_eq!(send(0, 96), 2);
    }
}
