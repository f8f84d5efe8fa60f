//! Connects and disconnects by IS-05 (APIs: Client Side Implementation; Behaviour: RTP Transport Type).
//!
//! Any activation of a sender may restart it, and its other receivers would lose pictures. So a sender that is running
//! is only ever read.

use super::compatibility::{self, RTP, Transport};
use super::inventory::{Inventory, Port, PortName, text};
use super::requests::Requests;
use crate::descriptions::sdp;
use crate::error::{Result, invalid};
use crate::nmos::config::Url;
use crate::nmos::is05::{self, ForeignSettings, Leg, Parameter, Patch, PatchLegs, Peer};
use crate::text::one_line;
use crate::user_notes::Notes;
use serde::Serialize;
use serde_json::{Map, Value, json};
use std::fmt;
use std::net::IpAddr;

const SDP_TYPE: &str = "application/sdp";
/// Of what stands against a connection, in a message.
const MOST_OBJECTIONS: usize = 6;

#[derive(Clone, Copy)]
pub struct ConnectOptions {
    /// Connect even where the receiver's capabilities say no.
    pub force: bool,
    /// Have an idle sender send to the receiver's own address.
    pub unicast: bool,
}

#[derive(Serialize)]
pub struct TransportFile {
    pub data: String,
    #[serde(rename = "type")]
    pub media_type: String,
}

#[derive(Serialize)]
pub struct Connected {
    sender: PortName,
    receiver: PortName,
    started_sender: bool,
    /// `false` if the receiver took that very stream already.
    changed: bool,
}

#[derive(Serialize)]
pub struct Disconnected {
    receiver: PortName,
    /// `false` if it was idle already.
    changed: bool,
}

/// A port's place in a Connection API, and what was active there when it was first read.
struct Control<'a> {
    port: &'a Port,
    url: Url,
    active: ForeignSettings,
}

impl Control<'_> {
    fn is_enabled(&self) -> bool {
        self.active.is_enabled()
    }

    fn legs(&self) -> &[Value] {
        &self.active.transport_params
    }
}

/// Decides what becomes of a receiver's objections to a sender: an error, or with `--force` one warning.
struct Vetting<'a> {
    sender: &'a Port,
    receiver: &'a Port,
    is_forced: bool,
    has_warned: bool,
}

impl Vetting<'_> {
    fn check_file(&mut self, file: &TransportFile, notes: &mut Notes) -> Result<()> {
        self.settle(compatibility::objections_to_file(&file.data, self.receiver), notes)
    }

    fn settle(&mut self, objections: Vec<String>, notes: &mut Notes) -> Result<()> {
        if objections.is_empty() || self.has_warned {
            return Ok(());
        }

        let mut reasons = objections[..objections.len().min(MOST_OBJECTIONS)].join("; ");
        if objections.len() > MOST_OBJECTIONS {
            reasons += &format!("; and {} more", objections.len() - MOST_OBJECTIONS);
        }
        let message = format!("{} can't take {}: {reasons}", self.receiver.title(), self.sender.title());
        if !self.is_forced {
            return Err(invalid!("{message}; --force tries it anyway"));
        }

        notes.warn(message);
        self.has_warned = true;
        Ok(())
    }
}

pub struct Switcher<'a> {
    pub requests: &'a Requests,
    pub inventory: &'a Inventory,
    pub notes: &'a mut Notes,
}

impl Switcher<'_> {
    pub async fn connect(&mut self, sender: &Port, receiver: &Port, options: ConnectOptions) -> Result<Connected> {
        let mut vetting = Vetting { sender, receiver, is_forced: options.force, has_warned: false };
        vetting.settle(compatibility::objections_to_resources(self.inventory, sender, receiver), self.notes)?;
        let of_sender = self.control(sender).await?;
        let of_receiver = self.required_control(receiver).await?;

        let idle_sender = of_sender.as_ref().filter(|control| !control.is_enabled());
        if let Some(control) = idle_sender {
            // Some senders have an SDP while they are idle, and then need not be started in vain.
            if let Ok(Some(file)) = self.transport_file(sender, Some(control)).await {
                vetting.check_file(&file, self.notes)?;
            }
            self.start_for(control, &of_receiver, options).await?;
        } else if options.unicast {
            self.notes.warn(format!("{} is running, so --unicast has no effect", sender.title()));
        }

        let outcome = self.point_receiver(&of_receiver, of_sender.as_ref(), vetting).await;
        // A connection that fails leaves no stream on the network.
        if outcome.is_err()
            && let Some(control) = idle_sender
            && let Err(error) = self.activate(control, Patch::at_once(false)).await
        {
            self.notes.warn(format!("it was started, and is still running: {error}"));
        }

        let started_sender = idle_sender.is_some();
        Ok(Connected { sender: sender.name(), receiver: receiver.name(), started_sender, changed: outcome? })
    }

    /// The sender goes on, since others may take it.
    pub async fn disconnect(&mut self, receiver: &Port) -> Result<Disconnected> {
        let control = self.required_control(receiver).await?;
        if control.is_enabled() {
            self.activate(&control, Patch::disconnect_receiver()).await?;
        }
        Ok(Disconnected { receiver: receiver.name(), changed: control.is_enabled() })
    }

    pub async fn describe(&mut self, sender: &Port, may_start: bool) -> Result<TransportFile> {
        let control = self.control(sender).await?;
        let mut is_idle = control.as_ref().is_some_and(|control| !control.is_enabled());
        if let Some(control) = &control
            && is_idle
            && may_start
        {
            self.activate(control, Patch::at_once(true)).await?;
            self.notes.info(format!("started {}", sender.title()));
            is_idle = false;
        }

        let title = sender.title();
        match self.transport_file(sender, control.as_ref()).await? {
            Some(file) if is_idle => {
                self.notes.warn(format!("{title} is idle, so nothing will come; --start starts it"));
                Ok(file)
            }
            Some(file) => Ok(file),
            None if is_idle => Err(invalid!("{title} has no SDP while it is idle; --start starts it")),
            None => Err(invalid!("{title} has no SDP")),
        }
    }

    /// Those of `receivers` that `connect` would let take the sender. Nothing is started for it.
    pub async fn able_to_take<'p>(&mut self, sender: &Port, mut receivers: Vec<&'p Port>) -> Vec<&'p Port> {
        let inventory = self.inventory;
        receivers.retain(|receiver| compatibility::objections_to_resources(inventory, sender, receiver).is_empty());
        if receivers.is_empty() {
            return receivers;
        }

        let file = match self.control(sender).await {
            Ok(control) => self.transport_file(sender, control.as_ref()).await,
            Err(error) => Err(error),
        };
        match file {
            Ok(Some(file)) => {
                receivers.retain(|receiver| compatibility::objections_to_file(&file.data, receiver).is_empty());
            }
            Ok(None) => self.notes.info(format!("{} has no SDP, so only its Flow is checked", sender.title())),
            Err(error) => self.notes.warn(format!("{error}; only its Flow is checked")),
        }
        receivers
    }

    /// `None` if its Device has no Connection API. Of several, the first that answers is taken.
    async fn control<'p>(&self, port: &'p Port) -> Result<Option<Control<'p>>> {
        let mut faults = Vec::new();
        for url in self.inventory.connection_urls(port) {
            match self.active_at(&url).await {
                Ok(active) if active.master_enable.is_some() => return Ok(Some(Control { port, url, active })),
                Ok(_) => faults.push(format!("{url}/active: its answer is not that of IS-05")),
                Err(error) => faults.push(error.to_string()),
            }
        }
        if faults.is_empty() { Ok(None) } else { Err(invalid!("{}: {}", port.title(), faults.join("; "))) }
    }

    async fn active_at(&self, port_url: &Url) -> Result<ForeignSettings> {
        let json = self.requests.get_json(&port_url.join("/active")).await?;
        Ok(ForeignSettings::read(&json))
    }

    async fn required_control<'p>(&self, port: &'p Port) -> Result<Control<'p>> {
        let control = self.control(port).await?;
        control.ok_or_else(|| invalid!("{}: its Device has no IS-05 Connection API", port.title()))
    }

    async fn activate(&self, control: &Control<'_>, patch: Patch) -> Result<()> {
        match self.requests.patch(&control.url.join("/staged"), json!(patch)).await {
            Ok(_) => Ok(()),
            Err(error) => Err(error.at(control.port.title())),
        }
    }

    async fn start_for(&self, sender: &Control<'_>, receiver: &Control<'_>, options: ConnectOptions) -> Result<()> {
        let mut patch = Patch::at_once(true);
        let needs_unicast = [sender, receiver].iter().any(|end| Transport::of(end.port).subclass == Some("ucast"));

        if Transport::of(sender.port).base == RTP && (options.unicast || needs_unicast) {
            patch.peer = Some(Peer::ReceiverId(receiver.port.id().into()));
            patch.transport_params = Some(PatchLegs::Rtp(self.unicast_legs(sender, receiver).await?));
        }
        self.activate(sender, patch).await
    }

    /// Each leg of the sender goes to that of the receiver. One that the receiver lacks is turned off.
    async fn unicast_legs(&self, sender: &Control<'_>, receiver: &Control<'_>) -> Result<Vec<Leg>> {
        let constraints = self.requests.get_json(&receiver.url.join("/constraints")).await?;
        let is_address = |value: &&Value| {
            value.as_str().and_then(|text| text.parse::<IpAddr>().ok()).is_some_and(|address| !address.is_unspecified())
        };

        let mut legs = vec![Leg::turned_off(); sender.legs().len()];
        for (index, (leg, theirs)) in legs.iter_mut().zip(receiver.legs()).enumerate() {
            // A receiver that has never been active may still say `auto`.
            let candidates = [&theirs["interface_ip"], &constraints[index]["interface_ip"]["enum"][0]];
            let Some(address) = candidates.into_iter().find(is_address) else {
                return Err(invalid!("{} states no interface_ip to send to", receiver.port.title()));
            };

            leg.set(Parameter::RtpEnabled, true);
            leg.set(Parameter::DestinationIp, address);
            if let Some(port) = theirs["destination_port"].as_u64() {
                leg.set(Parameter::DestinationPort, port);
            }
        }
        Ok(legs)
    }

    /// Tells whether the receiver had to be changed. A sender need not have IS-05, if it runs.
    async fn point_receiver(
        &mut self,
        of_receiver: &Control<'_>,
        of_sender: Option<&Control<'_>>,
        mut vetting: Vetting<'_>,
    ) -> Result<bool> {
        let sender = vetting.sender;
        let mut patch = Patch { peer: Some(Peer::SenderId(sender.id().into())), ..Patch::at_once(true) };

        match (self.transport_file(sender, of_sender).await?, of_sender) {
            (Some(file), _) => {
                vetting.check_file(&file, self.notes)?;

                let active = &of_receiver.active;
                let has_same_sender = active.sender_id.as_deref() == Some(sender.id());
                let has_same_file = active.file.as_ref() == Some(&file.data);
                if of_receiver.is_enabled() && has_same_sender && has_same_file {
                    return Ok(false);
                }
                patch.transport_file =
                    Some(is05::TransportFile { data: Some(file.data), r#type: Some(file.media_type) });
            }
            (None, Some(control)) if Transport::of(sender).base != RTP => {
                // It may have been started since it was first read.
                let active = self.active_at(&control.url).await?;
                let legs = matching_legs(&active.transport_params, of_receiver.legs());
                patch.transport_params = Some(PatchLegs::Foreign(legs));
            }
            (None, _) => return Err(invalid!("{} has no SDP", sender.title())),
        }

        self.activate(of_receiver, patch).await?;
        Ok(true)
    }

    /// From its Connection API, or else from its `manifest_href`. `None` if it has none.
    async fn transport_file(&self, sender: &Port, control: Option<&Control<'_>>) -> Result<Option<TransportFile>> {
        let of_control = control.map(|control| control.url.join("/transportfile"));
        let of_resource = Url::exact(text(&sender.json, "manifest_href"));

        for url in of_control.into_iter().chain(of_resource) {
            let answer = self.requests.get(&url).await.map_err(|error| error.at(sender.title()))?;
            if answer.status == 404 {
                continue;
            }
            let answer = self.requests.require_success(answer).map_err(|error| error.at(sender.title()))?;
            if answer.text.trim().is_empty() {
                continue;
            }

            // Many devices call an SDP text/plain, which receivers refuse.
            let stated = answer.header("content-type").and_then(|value| value.split(';').next()).unwrap_or_default();
            let media_type = if sdp::is_sdp(&answer.text) { SDP_TYPE } else { stated.trim() }.into();
            return Ok(Some(TransportFile { data: answer.text, media_type }));
        }
        Ok(None)
    }
}

/// For a transport with no file, such as WebSocket or MQTT: what the receiver has a key for, from the sender's leg.
fn matching_legs(of_sender: &[Value], of_receiver: &[Value]) -> Vec<Value> {
    let matching = |(index, own): (usize, &Value)| {
        let mut leg = Map::new();
        for (key, value) in of_sender.get(index).and_then(Value::as_object).into_iter().flatten() {
            // In MQTT, the sender's destination is the broker, which is the receiver's source.
            let names = [key.clone(), key.replace("destination_", "source_")];
            if let Some(name) = names.into_iter().find(|name| own.get(name).is_some()) {
                leg.insert(name, value.clone());
            }
        }
        Value::Object(leg)
    };
    of_receiver.iter().enumerate().map(matching).collect()
}

impl fmt::Display for TransportFile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.data)
    }
}

impl fmt::Display for Connected {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sender = one_line(&self.sender.label);
        let receiver = one_line(&self.receiver.label);
        if self.started_sender {
            writeln!(f, "Started '{sender}'.")?;
        }
        let when = if self.changed { "now" } else { "already" };
        writeln!(f, "'{receiver}' {when} takes '{sender}'.")
    }
}

impl fmt::Display for Disconnected {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let when = if self.changed { "now" } else { "already" };
        writeln!(f, "'{}' is {when} idle.", one_line(&self.receiver.label))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receiver_with_no_file_gets_the_parameters_that_it_has_keys_for() {
        let sender = [json!({"destination_host": "broker", "broker_topic": "tally", "ext_private": 1})];
        let receiver = json!({"source_host": null, "broker_topic": null});

        let legs = matching_legs(&sender, &[receiver.clone(), receiver]);
        assert_eq!(legs, [json!({"source_host": "broker", "broker_topic": "tally"}), json!({})]);
    }
}
