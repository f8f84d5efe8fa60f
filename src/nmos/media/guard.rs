//! Holds a running stream to its port's flow mode and capabilities (BCP-006-02), whatever its transport file said.

use super::capabilities::{check_flow_mode, check_media};
use crate::codec::tracker::Tracker;
use crate::descriptions::Media;
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::{Essence, Format, Parameters};
use crate::nmos::config::{PortConfig, Role};
use crate::rtp::media::coded;
use crate::steps::send::ParameterSets;

/// One essence of the stream.
struct Watched {
    tracker: Tracker,
    checked: Option<Checked>,
}

/// What was last found to be within the capabilities.
struct Checked {
    format: Format,
    parameters: Parameters,
}

pub struct Guard<'a> {
    config: &'a PortConfig,
    role: Role,
    /// The SDP of an RTP receiver.
    stated: Option<&'a Media>,
    essences: Vec<Watched>,
}

impl<'a> Guard<'a> {
    /// A sender is held only to its flow mode.
    pub fn of_sender(config: &'a PortConfig) -> Guard<'a> {
        Guard { config, role: Role::Sender, stated: None, essences: Vec::new() }
    }

    pub fn of_receiver(config: &'a PortConfig, declared: &'a [Media]) -> Guard<'a> {
        let stated = if config.is_rtp() { declared.first() } else { None };
        Guard { config, role: Role::Receiver, stated, essences: Vec::new() }
    }

    pub fn check(&mut self, element: &Element) -> Result<()> {
        for (index, essence) in element.essences.iter().enumerate() {
            if index == self.essences.len() {
                let tracker = match self.stated {
                    Some(media) if media.codec().is_some() => media.tracker(),
                    _ => Tracker::new(essence.format.media_type()),
                };
                self.essences.push(Watched { tracker, checked: None });
            }

            self.check_parameter_sets(index, essence, element)?;
            // The essences of a transport stream are not what its receiver's capabilities describe.
            if self.role == Role::Receiver && !self.config.is_transport_stream() {
                self.check_format(index, essence, element)?;
            }
        }
        Ok(())
    }

    fn check_parameter_sets(&mut self, index: usize, essence: &Essence, element: &Element) -> Result<()> {
        let tracker = &mut self.essences[index].tracker;
        if tracker.codec().is_none() {
            return Ok(());
        }
        let known = tracker.sets();
        for (_, bytes) in essence.unit_payloads() {
            tracker.observe(bytes, 0, element.rate);
        }
        check_flow_mode(self.config, tracker)?;

        let takes_none_in_band = self.role == Role::Receiver
            && self.config.is_rtp()
            && self.config.parameter_sets == Some(ParameterSets::OutOfBand);
        if takes_none_in_band && known != tracker.sets() {
            return Err(invalid!("a new parameter set came in band, and the receiver takes them only out of band"));
        }
        Ok(())
    }

    fn check_format(&mut self, index: usize, essence: &Essence, element: &Element) -> Result<()> {
        let checked = &mut self.essences[index].checked;
        if let Some(Checked { format, parameters }) = checked
            && *format == essence.format
            && *parameters == essence.parameters
        {
            return Ok(());
        }

        if let Some(mut media) = Media::of_essence(&essence.format, &essence.parameters, element.gmid) {
            media.parameters.retain(|name, _| !name.starts_with("sprop-"));
            // Only the SDP says how the essence is put in packets.
            for (name, value) in self.stated.iter().flat_map(|stated| stated.parameters.iter()) {
                if coded::is_of_packets(name) {
                    media.parameters.set(name, value);
                }
            }
            check_media(self.config, &media)?;
        }
        *checked = Some(Checked { format: essence.format.clone(), parameters: essence.parameters.clone() });
        Ok(())
    }
}
