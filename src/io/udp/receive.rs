//! The receiving end of plain UDP.

use super::reverse_path::{self, ReversePathWatch};
use super::{Listen, Ports};
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::network::{Batch, Counts, Inlet, MediaFilter, Teller};
use std::time::Duration;

const GATHERING: Duration = Duration::from_micros(250);
const WAIT_MILLISECONDS: u8 = 25;

struct Port {
    listen: Listen,
    filter: MediaFilter,
    has_heard: bool,
}

pub struct UdpInlet {
    name: String,
    sockets: Ports,
    ports: Vec<Port>,
    reverse_path: ReversePathWatch,
    teller: Teller,
}

impl UdpInlet {
    pub fn open(name: &str, listens: Vec<Listen>, teller: Teller) -> Result<UdpInlet> {
        let open = |listen: &Listen| {
            listen.open().map_err(|cause| Error::io(format!("{name}: listening on {}", listen.address), cause))
        };
        let sockets = Ports::new(listens.iter().map(open).collect::<Result<_>>()?, GATHERING);
        let ports = listens.into_iter().map(|listen| Port { listen, filter: MediaFilter::default(), has_heard: false });
        let inlet =
            UdpInlet { name: name.into(), sockets, ports: ports.collect(), reverse_path: Default::default(), teller };
        inlet.teller.info(format!("listening on {}", inlet.addresses()));
        Ok(inlet)
    }

    fn addresses(&self) -> String {
        let addresses: Vec<String> = self.ports.iter().map(|port| port.listen.address.to_string()).collect();
        addresses.join(", ")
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
            let port = &mut self.ports[arrival.port];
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
        self.explain_silence();
        Ok(())
    }
}
