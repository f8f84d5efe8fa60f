//! The node and its ports as IS-04 v1.3 resources, with the tags of BCP-002-01 and BCP-002-02.
//!
//! `is04` has their keys, and the catalog adds each one's `id` and `version`.

use super::face::{Face, Side};
use super::port::{Port, Upstream};
use super::{Node, State, transport_file};
use crate::descriptions::json::ratio;
use crate::descriptions::nmos::{self, Attributes};
use crate::nmos::catalog::Kind;
use crate::nmos::config::{Format, Role, Transport};
use crate::nmos::host::{Nic, hostname};
use crate::nmos::is04::resources::{
    Api, Clock, Control, Core, DeviceResource, Endpoint, FlowResource, Interface, MuxAttributes, NodeResource,
    PortCore, PortResource, ReceiverCaps, ReceiverResource, SenderResource, SourceResource, Subscription,
};
use crate::nmos::is04::{Empty, Tag, Tags};
use crate::nmos::is05::destinations;
use crate::nmos::media::{capabilities, protected};
use crate::time::format_time;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use uuid::Uuid;

pub const NODE_VERSIONS: [&str; 2] = ["v1.2", "v1.3"];
pub const CONNECTION_VERSIONS: [&str; 2] = ["v1.0", "v1.1"];
const CLOCK_NAME: &str = "clk0";

/// One of the node's receivers, and the Sender that it takes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Connection {
    pub receiver: Uuid,
    pub sender: Uuid,
}

/// A registry would refuse the whole resource for another kind of UUID.
fn fits_schema(id: &Uuid) -> bool {
    (1..=5).contains(&id.get_version_num()) && id.get_variant() == uuid::Variant::RFC4122
}

fn group_hint(port: &Port) -> String {
    let name = port.config.name.replace(':', "-");
    match &port.config.group {
        Some(group) => format!("{group}:{name}"),
        None => format!("{} {name}:{}", port.role.name(), port.config.format().name()),
    }
}

/// The other end of its connection. Of senders, only one that pushes to one receiver names it.
fn peer(port: &Port) -> Option<String> {
    let is_multicast = destinations(&port.active.transport_params).any(|to| to.ip().is_multicast());
    let has_one = port.role == Role::Receiver || (port.config.is_rtp() && !is_multicast);
    if !port.is_enabled() || !has_one {
        return None;
    }
    let id: Uuid = port.active.peer.id()?.parse().ok()?;
    fits_schema(&id).then(|| id.to_string())
}

/// The Sources or Flows that a sender's receivers get, by the id that `of` picks.
fn parents(state: &State, sender: &Port, own: Uuid, of: fn(Upstream) -> Uuid) -> Vec<String> {
    let current = |receiver: &Port| receiver.upstream.filter(|known| Some(known.sender) == receiver.sender());
    let ids: BTreeSet<Uuid> = state.feeders(sender).filter_map(current).map(of).collect();
    ids.iter().filter(|id| **id != own && fits_schema(id)).map(Uuid::to_string).collect()
}

impl Node {
    /// The node's or a device's. The unit's own name and label are the facility's business, so the WAN sees neither.
    fn unit_core(&self, state: &State, face: &Face, suffix: &str) -> Core {
        let (label, unit) = match face.side {
            Side::Inside => (state.label.as_str(), self.unit.clone()),
            Side::Wan => ("gccg gateway", face.id.to_string()),
        };
        Core {
            label: format!("{label}{suffix}"),
            description: format!("gccg-nmos-node, unit {unit}"),
            tags: Tags::from([
                (Tag::Manufacturer, vec!["gccg".into()]),
                (Tag::Product, vec!["gccg-nmos-node".into()]),
                (Tag::InstanceId, vec![format!("{unit}{suffix}")]),
            ]),
        }
    }

    pub(super) fn publish_face(&self, state: &State, face: &Face) {
        self.publish_node(state, face);
        self.publish_device(state, face, Transport::Rtp);
        self.publish_device(state, face, Transport::Tcp);
    }

    fn publish_node(&self, state: &State, face: &Face) {
        // Nor does the WAN see the facility's switches or its grandmaster.
        let surroundings = (face.side == Side::Inside).then_some(&state.surroundings);
        let clock = match surroundings.and_then(|known| known.grandmaster) {
            None => Clock::Internal { name: CLOCK_NAME },
            Some(master) => Clock::Ptp {
                name: CLOCK_NAME,
                version: "IEEE1588-2008",
                gmid: master.gmid.to_string().to_lowercase(),
                traceable: master.is_traceable,
                locked: true,
            },
        };
        let mut interfaces = Vec::from_iter(face.legs.iter().map(|nic: &Nic| Interface {
            name: &nic.name,
            chassis_id: surroundings.and_then(|known| known.chassis.as_ref()),
            port_id: nic.port_id(),
            attached_network_device: surroundings.and_then(|known| known.neighbours.get(&nic.name)),
        }));
        interfaces.dedup();

        let url = &face.url;
        let endpoint =
            Endpoint { host: &url.host, port: url.port, protocol: url.scheme(), authorization: face.needs_token };
        let node = NodeResource {
            core: self.unit_core(state, face, ""),
            href: format!("{url}/"),
            api: Api { versions: NODE_VERSIONS, endpoints: [endpoint] },
            caps: Empty {},
            services: [],
            clocks: [clock],
            interfaces,
            hostname: (face.side == Side::Inside && !url.is_tls).then(hostname),
        };
        face.catalog.put(Kind::Node, face.id, json!(node), None, false);
    }

    /// One device has the RTP ports, and the other those of both GCCG transports.
    fn publish_device(&self, state: &State, face: &Face, transport: Transport) {
        let is_rtp = transport == Transport::Rtp;
        let id = face.device_id(transport);
        let ports = || state.ports.values().filter(|port| port.side == face.side && port.config.is_rtp() == is_rtp);
        if !is_rtp && ports().next().is_none() {
            face.catalog.remove(Kind::Device, id);
            return;
        }

        let name = if is_rtp { "RTP" } else { "GCCG" };
        let mut core = self.unit_core(state, face, &format!(" {name}"));
        core.tags.insert(Tag::Function, vec![format!("{name} senders and receivers")]);

        // On the WAN these lists would show one consumer the resources of another.
        let ids = |role| {
            let listed = ports().filter(|port| port.role == role && face.side == Side::Inside);
            listed.map(|port| port.id.to_string()).collect()
        };
        // IS-05 v1.0 knows only RTP.
        let versions = if is_rtp { &CONNECTION_VERSIONS[..] } else { &CONNECTION_VERSIONS[1..] };
        let control = |version: &&str| Control {
            r#type: format!("urn:x-nmos:control:sr-ctrl/{version}"),
            href: face.connection_api(transport, version),
            authorization: face.needs_token,
        };

        let device = DeviceResource {
            core,
            r#type: "urn:x-nmos:device:generic",
            node_id: face.id.to_string(),
            senders: ids(Role::Sender),
            receivers: ids(Role::Receiver),
            controls: versions.iter().map(control).collect(),
        };
        face.catalog.put(Kind::Device, id, json!(device), None, false);
    }

    fn port_core(&self, port: &Port) -> PortCore {
        let tags = port.booked.as_ref().map_or(Tags::new(), |booked| booked.tags.clone());
        PortCore {
            core: Core { label: port.config.label().into(), description: String::new(), tags },
            device_id: self.face(port.side).device_id(port.config.transport).to_string(),
        }
    }

    fn port_resource(&self, port: &Port) -> PortResource<'_> {
        let mut core = self.port_core(port);
        let tags = &mut core.core.tags;
        tags.insert(Tag::GroupHint, vec![group_hint(port)]);
        if port.is_protected() {
            tags.insert(Tag::MediaProtection, vec![protected::SUITE.into()]);
        }

        let legs = &self.face(port.side).legs[..port.config.legs()];
        let active = port.is_enabled();
        PortResource {
            core,
            transport: port.config.transport.urn(),
            interface_bindings: legs.iter().map(|nic| nic.name.as_str()).collect(),
            subscription: match port.role {
                Role::Sender => Subscription::OfSender { receiver_id: peer(port), active },
                Role::Receiver => Subscription::OfReceiver { sender_id: peer(port), active },
            },
        }
    }

    /// An activation or a new transport file `is_touched`: it moves the version even if the resource is the same.
    pub(super) fn publish_port(&self, state: &State, port: &Port, is_touched: bool) {
        let face = self.face(port.side);
        let config = &port.config;

        let json = match port.role {
            Role::Receiver => {
                let caps =
                    ReceiverCaps { capabilities: capabilities::of(config), version: format_time(port.configured_at) };
                json!(ReceiverResource { port: self.port_resource(port), format: config.format().urn(), caps })
            }
            Role::Sender => {
                let Attributes { source, flow, sender } = self.attributes(state, port);
                let flow_id = self.publish_essence(state, port, source, flow);
                let api = face.connection_api(config.transport, "v1.1");
                json!(SenderResource {
                    port: self.port_resource(port),
                    flow_id: flow_id.to_string(),
                    manifest_href: format!("{api}single/senders/{}/transportfile", port.id),
                    of_essence: sender,
                })
            }
        };
        face.catalog.put(Kind::of(port.role), port.id, json, port.owner(), is_touched);
    }

    fn attributes(&self, state: &State, port: &Port) -> Attributes {
        let description = transport_file::description(port, self.face(port.side), state.surroundings.grandmaster);
        let essence = if port.config.is_rtp() { description.media.first() } else { None };
        let mut attributes = match essence.and_then(|media| nmos::attributes(media).ok()) {
            Some(attributes) => attributes,
            None => Attributes {
                source: json!(MuxAttributes { format: Format::Mux.urn(), media_type: None }),
                flow: json!(MuxAttributes {
                    format: Format::Mux.urn(),
                    media_type: Some(port.config.media_types()[0])
                }),
                sender: json!(Empty {}),
            },
        };

        for json in [&mut attributes.source, &mut attributes.flow] {
            if let Some(rate) = port.described.rate
                && json["grain_rate"].is_null()
            {
                json["grain_rate"] = ratio(rate);
            }
        }
        attributes
    }

    /// Publishes a sender's Source and Flow with these attributes, and gives the id of the Flow.
    fn publish_essence(&self, state: &State, port: &Port, of_source: Value, of_flow: Value) -> Uuid {
        let face = self.face(port.side);
        let source_id = face.id_of(Kind::Source.name(), &port.config.name);
        let flow_id = face.id_of(Kind::Flow.name(), &port.config.name);

        let source = SourceResource {
            core: self.port_core(port),
            caps: Empty {},
            parents: parents(state, port, source_id, |upstream| upstream.source),
            clock_name: port.feeders.is_empty().then_some(CLOCK_NAME),
            of_essence: of_source,
        };
        face.catalog.put(Kind::Source, source_id, json!(source), port.owner(), false);

        let flow = FlowResource {
            core: self.port_core(port),
            source_id: source_id.to_string(),
            parents: parents(state, port, flow_id, |upstream| upstream.flow),
            of_essence: of_flow,
        };
        face.catalog.put(Kind::Flow, flow_id, json!(flow), port.owner(), false);
        flow_id
    }

    pub(super) fn withdraw_port(&self, port: &Port) {
        let face = self.face(port.side);
        face.catalog.remove(Kind::of(port.role), port.id);
        if port.role == Role::Sender {
            for kind in [Kind::Flow, Kind::Source] {
                face.catalog.remove(kind, face.id_of(kind.name(), &port.config.name));
            }
        }
    }

    /// Each receiver that feeds a sender, with its own Sender. A gateway's ports are a facility's edge, and have no parents.
    pub fn feeding_connections(&self) -> BTreeSet<Connection> {
        let state = self.state();
        let senders = state.ports.values().filter(|port| port.booked.is_none());
        let feeders = senders.flat_map(|sender| state.feeders(sender));
        feeders.filter_map(|receiver| Some(Connection { receiver: receiver.id, sender: receiver.sender()? })).collect()
    }

    pub fn set_upstream(&self, receiver: Uuid, upstream: Upstream) {
        let mut state = self.state();
        let Some(port) = state.ports.get_mut(&receiver) else { return };
        if port.upstream.replace(upstream) != Some(upstream) {
            state.fed_by(receiver).for_each(|sender| self.publish_port(&state, sender, false));
        }
    }
}
