//! The node and its ports as IS-04 resources.

use super::face::{Face, Side};
use super::port::{Port, Upstream};
use super::{Node, State, transport_file};
use crate::descriptions::json::{merge, present, ratio};
use crate::descriptions::nmos;
use crate::nmos::catalog::Kind;
use crate::nmos::config::{Format, Role, Transport};
use crate::nmos::host::hostname;
use crate::nmos::media::guard;
use crate::time::format_time;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use uuid::Uuid;

pub const NODE_VERSIONS: [&str; 2] = ["v1.2", "v1.3"];
pub const CONNECTION_VERSIONS: [&str; 2] = ["v1.0", "v1.1"];
const GROUP_HINT: &str = "urn:x-nmos:tag:grouphint/v1.0";

fn kind_of(role: Role) -> Kind {
    if role == Role::Sender { Kind::Sender } else { Kind::Receiver }
}

/// A registry would refuse the whole resource for another kind of UUID.
fn fits_schema(id: &Value) -> bool {
    let id = id.as_str().and_then(|text| text.parse::<Uuid>().ok());
    id.is_some_and(|id| (1..=5).contains(&id.get_version_num()) && id.get_variant() == uuid::Variant::RFC4122)
}

fn tags(port: &Port) -> Value {
    let (config, mut tags) = (&port.config, port.booked.as_ref().map_or(json!({}), |booked| booked.tags.clone()));
    let name = config.name.replace(':', "-");
    let hint = match &config.group {
        Some(group) => format!("{group}:{name}"),
        None => format!("{} {name}:{}", port.role.name(), config.format().name()),
    };
    tags[GROUP_HINT] = json!([hint]);
    tags
}

impl Node {
    pub(super) fn publish_face(&self, state: &State, face: &Face) {
        let (Face { url, needs_token, .. }, is_inside) = (face, face.side == Side::Inside);
        let label = if is_inside { self.label.as_str() } else { "gccg gateway" };
        // The unit's own name is the facility's business.
        let unit = if is_inside { self.unit.clone() } else { face.id.to_string() };
        let common = |label: &str, instance: &str| {
            let asset = |name: &str, value: &str| (format!("urn:x-nmos:tag:asset:{name}/v1.0"), json!([value]));
            let tags: Value =
                [asset("manufacturer", "gccg"), asset("product", "gccg-nmos-node"), asset("instance-id", instance)]
                    .into_iter()
                    .collect();
            json!({"label": label, "description": format!("gccg-nmos-node, unit {unit}"), "tags": tags})
        };
        let clock = match state.surroundings.grandmaster.filter(|_| is_inside) {
            Some(master) => {
                json!({"name": "clk0", "ref_type": "ptp", "version": "IEEE1588-2008", "gmid": master.gmid.to_string().to_lowercase(), "traceable": master.is_traceable, "locked": true})
            }
            None => json!({"name": "clk0", "ref_type": "internal"}),
        };
        let interface = |nic: &crate::nmos::host::Nic| {
            let mut json = json!({"name": nic.name, "chassis_id": state.surroundings.chassis.as_ref().filter(|_| is_inside), "port_id": nic.port_id()});
            merge(
                &mut json,
                present(
                    json!({"attached_network_device": state.surroundings.neighbours.get(&nic.name).filter(|_| is_inside)}),
                ),
            );
            json
        };
        let mut interfaces: Vec<Value> = face.legs.iter().map(interface).collect();
        interfaces.dedup();
        let mut node = common(label, &unit);
        let endpoint =
            json!({"host": url.host, "port": url.port, "protocol": url.scheme(), "authorization": needs_token});
        merge(
            &mut node,
            json!({"href": format!("{url}/"), "api": {"versions": NODE_VERSIONS, "endpoints": [endpoint]}, "caps": {}, "services": [], "clocks": [clock], "interfaces": interfaces}),
        );
        merge(&mut node, present(json!({"hostname": (is_inside && !url.is_tls).then(hostname)})));
        face.catalog.put(Kind::Node, face.id, node, None, false);

        for (transport, name, versions) in
            [(Transport::Rtp, "RTP", &CONNECTION_VERSIONS[..]), (Transport::Tcp, "GCCG", &CONNECTION_VERSIONS[1..])]
        {
            let id = face.device_id(transport);
            let own = || {
                state.ports.values().filter(|port| {
                    port.side == face.side && (port.config.transport == Transport::Rtp) == (transport == Transport::Rtp)
                })
            };
            if transport == Transport::Rtp || own().next().is_some() {
                let control = |version: &&str| json!({"type": format!("urn:x-nmos:control:sr-ctrl/{version}"), "href": face.connection_api(transport, version), "authorization": needs_token});
                // On the WAN these lists would show one consumer the resources of another.
                let ids = |role| {
                    own()
                        .filter(|port| port.role == role && is_inside)
                        .map(|port| port.id.to_string())
                        .collect::<Value>()
                };
                let mut device = common(&format!("{label} {name}"), &format!("{unit} {name}"));
                device["tags"]["urn:x-nmos:tag:asset:function/v1.0"] = json!([format!("{name} senders and receivers")]);
                merge(
                    &mut device,
                    json!({"type": "urn:x-nmos:device:generic", "node_id": face.id.to_string(), "senders": ids(Role::Sender), "receivers": ids(Role::Receiver), "controls": versions.iter().map(control).collect::<Value>()}),
                );
                face.catalog.put(Kind::Device, id, device, None, false);
            }
        }
    }

    /// The attributes of a sender's Source, of its Flow and of itself.
    fn essence_attributes(&self, state: &State, port: &Port) -> [Value; 3] {
        let description = transport_file::description(port, self.face(port.side), state.surroundings.grandmaster);
        let essence = description.media.first().filter(|_| port.config.transport == Transport::Rtp);
        let mut attributes = essence.and_then(|media| nmos::attributes(media).ok()).unwrap_or_else(|| {
            let format = Format::Mux.urn();
            [
                json!({"format": format}),
                json!({"format": format, "media_type": port.config.media_types()[0]}),
                json!({}),
            ]
        });
        for json in attributes[..2].iter_mut().filter(|json| json["grain_rate"].is_null()) {
            merge(json, present(json!({"grain_rate": port.described.rate.map(ratio)})));
        }
        attributes
    }

    /// An activation or a new transport file `is_touched`: it moves the version even if the resource is the same.
    pub(super) fn publish_port(&self, state: &State, port: &Port, is_touched: bool) {
        let (face, config) = (self.face(port.side), &port.config);
        let put = |kind: Kind, id, parts: [Value; 2]| {
            let mut json = json!({"label": config.label(), "description": "", "tags": tags(port), "device_id": face.device_id(config.transport).to_string()});
            // Natural groups are of senders and receivers, and a role stands once in each.
            if let Some(tags) = json["tags"].as_object_mut().filter(|_| id != port.id) {
                tags.shift_remove(GROUP_HINT);
            }
            parts.into_iter().for_each(|part| merge(&mut json, part));
            face.catalog.put(kind, id, json, port.owner(), is_touched && id == port.id);
        };
        let is_multicast = super::parameters::enabled_legs(&port.active)
            .any(|(_, leg)| super::parameters::destination(leg).is_some_and(|to| to.ip().is_multicast()));
        // Of senders, only one that pushes to one receiver names it.
        let has_peer = port.role == Role::Receiver || (config.transport == Transport::Rtp && !is_multicast);
        let peer = port.active.get(port.role.peer_key()).filter(|id| port.is_enabled() && has_peer && fits_schema(id));
        let bindings: Vec<&str> = face.legs[..config.legs()].iter().map(|nic| nic.name.as_str()).collect();
        let mut own = json!({"transport": config.transport.urn(), "interface_bindings": bindings, "subscription": {port.role.peer_key(): peer, "active": port.is_enabled()}});
        if port.role == Role::Receiver {
            let mut caps = guard::capabilities(config);
            caps["version"] = json!(format_time(self.started));
            return put(Kind::Receiver, port.id, [own, json!({"format": config.format().urn(), "caps": caps})]);
        }
        let [source, flow, sender] = self.essence_attributes(state, port);
        let [source_id, flow_id] = ["source", "flow"].map(|kind| face.id_of(kind, &config.name));
        let parents = |own: Uuid, id: fn(Upstream) -> Uuid| {
            let feeders = port.feeders.iter().filter_map(|id| state.ports.get(id));
            let ids = feeders.filter_map(|one| one.upstream.filter(|known| Some(known.sender) == one.sender())).map(id);
            let ids: BTreeSet<Uuid> = ids.filter(|id| *id != own).collect();
            ids.into_iter().map(|id| json!(id.to_string())).filter(fits_schema).collect::<Value>()
        };
        put(
            Kind::Source,
            source_id,
            [
                json!({"caps": {}, "parents": parents(source_id, |upstream| upstream.source), "clock_name": port.feeders.is_empty().then_some("clk0")}),
                source,
            ],
        );
        put(
            Kind::Flow,
            flow_id,
            [json!({"source_id": source_id.to_string(), "parents": parents(flow_id, |upstream| upstream.flow)}), flow],
        );
        let manifest =
            format!("{}single/senders/{}/transportfile", face.connection_api(config.transport, "v1.1"), port.id);
        merge(&mut own, json!({"flow_id": flow_id.to_string(), "manifest_href": manifest}));
        put(Kind::Sender, port.id, [own, sender]);
    }

    /// Each receiver that feeds a sender, with its own Sender. A gateway's ports are a facility's edge, and have no parents.
    pub fn feeding_connections(&self) -> BTreeSet<(Uuid, Uuid)> {
        let state = self.state();
        let feeders = state.ports.values().filter(|port| port.booked.is_none()).flat_map(|port| &port.feeders);
        feeders.filter_map(|id| Some((*id, state.ports.get(id)?.sender()?))).collect()
    }

    pub fn set_upstream(&self, receiver: Uuid, upstream: Upstream) {
        let mut state = self.state();
        if state.ports.get_mut(&receiver).is_some_and(|port| port.upstream.replace(upstream) != Some(upstream)) {
            state.fed_by(receiver).for_each(|sender| self.publish_port(&state, sender, false));
        }
    }

    pub(super) fn withdraw_port(&self, port: &Port) {
        let face = self.face(port.side);
        face.catalog.remove(kind_of(port.role), port.id);
        for kind in [Kind::Flow, Kind::Source].into_iter().filter(|_| port.role == Role::Sender) {
            face.catalog.remove(kind, face.id_of(kind.name(), &port.config.name));
        }
    }
}
