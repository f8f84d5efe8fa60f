//! Starts the mDNS responder of the crate mdns-sd, with the two things of RFC 6762 that it lacks: `mdns_origin`
//! checks where a response comes from, and `mdns_case` lets names count in any letter case.

use super::{mdns_case, mdns_origin};
use crate::nmos::host::Nic;
use crate::nmos::log::Log;
use mdns_sd::{DaemonEvent, IfKind, Receiver, ServiceDaemon};

/// Only on the interface where the node can be reached: one on loopback tells no network of itself.
pub fn start_for_node(nic: &Nic, log: &Log) -> mdns_sd::Result<ServiceDaemon> {
    let daemon = ServiceDaemon::new()?;
    if let Err(cause) = mdns_origin::filter_sockets() {
        log.warn(format!("mDNS takes responses from any host: {cause}"));
    }
    if let Err(cause) = mdns_case::start(nic) {
        log.warn(format!("mDNS finds services only in lower case: {cause}"));
    }

    daemon.disable_interface(IfKind::All)?;
    daemon.enable_interface(IfKind::Name(nic.name.clone()))?;
    daemon.disable_interface(if nic.address.is_ipv4() { IfKind::IPv6 } else { IfKind::IPv4 })?;

    tokio::spawn(warn_of_conflicts(daemon.monitor()?, log.clone()));
    Ok(daemon)
}

/// On every interface, for a look of a second or two.
pub fn start_for_controller() -> std::io::Result<ServiceDaemon> {
    let daemon = ServiceDaemon::new().map_err(std::io::Error::other)?;
    mdns_origin::filter_sockets()?;
    Ok(daemon)
}

async fn warn_of_conflicts(events: Receiver<DaemonEvent>, log: Log) {
    let mut last_warning = None;
    while let Ok(event) = events.recv_async().await {
        if let DaemonEvent::NameChange(change) = event {
            let text =
                format!("mDNS: another host has the name {}, so this one took {}", change.original, change.new_name);
            log.warn_once(&mut last_warning, text);
        }
    }
}
