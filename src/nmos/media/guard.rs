//! A port's capabilities (BCP-004-01, BCP-006-01, BCP-006-02), held against a transport file and against the stream.

use crate::codec::tracker::Tracker;
use crate::descriptions::{Media, coded, receiver};
use crate::element::Element;
use crate::error::{Result, invalid};
use crate::essence::{Format, Parameters};
use crate::nmos::config::{PortConfig, Transport};
use crate::steps::send_coded::ParameterSets;
use serde_json::{Value, json};

const MEDIA_TYPE: &str = "urn:x-nmos:cap:format:media_type";

fn transport_modes(config: &PortConfig) -> &'static [&'static str] {
    match config.parameter_sets {
        Some(ParameterSets::InBand) => &["in_band"],
        Some(ParameterSets::OutOfBand) => &["out_of_band"],
        _ => &["in_band", "out_of_band", "in_and_out_of_band"],
    }
}

/// What gccg can carry of one media type.
fn own_set(config: &PortConfig, media_type: &str) -> Value {
    let (side, any) = (json!({"minimum": 1, "maximum": 16384}), json!({}));
    let mut constraints = vec![("format:media_type", json!({"enum": [media_type]}))];
    let picture = [("format:frame_width", side.clone()), ("format:frame_height", side)];
    match media_type {
        "video/raw" => constraints
            .extend(picture.into_iter().chain([("format:component_depth", json!({"enum": [8, 10, 12, 16]}))])),
        "video/jxsv" => {
            // It is never decoded, so any profile will do.
            constraints.extend(
                picture
                    .into_iter()
                    .chain(["format:profile", "format:level", "format:sublevel"].map(|name| (name, any.clone()))),
            );
            constraints.push((
                "transport:packet_transmission_mode",
                json!({"enum": ["codestream", "slice_sequential", "slice_out_of_order"]}),
            ));
        }
        "video/H264" | "video/H265" => constraints.extend(picture.into_iter().chain([
            ("transport:parameter_sets_flow_mode", json!({"enum": config.flow_mode.admitted()})),
            ("transport:parameter_sets_transport_mode", json!({"enum": transport_modes(config)})),
        ])),
        audio if audio.starts_with("audio/") => {
            constraints.push(("format:channel_count", json!({"minimum": 1, "maximum": 256})))
        }
        _ => {}
    }
    constraints.into_iter().map(|(name, value)| (format!("urn:x-nmos:cap:{name}"), value)).collect()
}

/// A receiver's `caps`: each configured set, for each media type that it doesn't rule out.
pub fn capabilities(config: &PortConfig) -> Value {
    let (types, unconstrained) = (config.media_types(), [serde_json::Map::new()]);
    let mut sets = Vec::new();
    for given in if config.constraint_sets.is_empty() { &unconstrained[..] } else { &config.constraint_sets } {
        let named = given.get(MEDIA_TYPE).and_then(|constraint| constraint["enum"].as_array());
        let is_named =
            |name: &&&str| config.transport != Transport::Rtp || named.is_none_or(|names| names.contains(&json!(name)));
        for media_type in types.iter().filter(is_named) {
            let mut set = own_set(config, media_type);
            given.iter().filter(|(name, _)| *name != MEDIA_TYPE).for_each(|(name, value)| set[name] = value.clone());
            sets.push(set);
        }
    }
    json!({"media_types": types, "constraint_sets": sets})
}

fn check_flow_mode(config: &PortConfig, tracker: &Tracker) -> Result<()> {
    let (admitted, seen) = (config.flow_mode.admitted(), tracker.flow_mode());
    match tracker.sequences.is_empty() || admitted.contains(&seen) {
        true => Ok(()),
        false => Err(invalid!(
            "the stream's parameter sets are {seen}, and the flow mode is {}",
            admitted[admitted.len() - 1]
        )),
    }
}

fn check_capabilities(config: &PortConfig, media: &Media) -> Result<()> {
    let caps = match config.transport {
        Transport::Rtp => {
            json!({"format": config.format().urn(), "caps": capabilities(config)})
        }
        _ if config.constraint_sets.is_empty() => return Ok(()),
        _ => json!(config.constraint_sets),
    };
    // The flow mode is judged apart, by the sets that are known.
    let mut media = media.clone();
    media.seen.flow_mode = Some("strict");
    let objections = receiver::objections(&caps, &media)?;
    // The sets for other media types have nothing to tell.
    let set_of = |line: &'_ String| line.split(": ").next().map(String::from);
    let foreign: Vec<_> = objections.iter().filter(|line| line.contains(MEDIA_TYPE)).map(set_of).collect();
    let telling: Vec<_> =
        objections.iter().filter(|line| !foreign.contains(&set_of(line))).map(String::as_str).collect();
    match objections.first() {
        None => Ok(()),
        Some(first) => Err(invalid!(
            "the stream is outside the receiver's capabilities: {}",
            if telling.is_empty() { first.clone() } else { telling.join("; ") }
        )),
    }
}

/// What a transport file declares.
pub fn check_declared(config: &PortConfig, media: &Media) -> Result<()> {
    check_flow_mode(config, &media.tracker())?;
    let sets = coded::parameter_sets(&media.parameters);
    // Any sequence parameter set may become the active one.
    for (codec, set) in media.codec().into_iter().flat_map(|codec| sets.iter().map(move |set| (codec, set))).skip(1) {
        if codec.kind(set) == crate::codec::NalKind::Sps {
            let mut alone = media.clone();
            coded::set_parameter_sets(
                codec,
                std::slice::from_ref(set),
                media.parameter_sets_transport_mode() != "out_of_band",
                &mut alone.parameters,
            );
            check_capabilities(config, &alone)?;
        }
    }
    check_capabilities(config, media)
}

struct Watched {
    tracker: Tracker,
    /// What was last found good.
    checked: Option<(Format, Parameters)>,
}

/// Follows a stream in band.
pub struct Guard<'a> {
    config: &'a PortConfig,
    /// The transport file of a receiver; a sender is held only to its flow mode.
    declared: Option<&'a [Media]>,
    essences: Vec<Watched>,
}

impl<'a> Guard<'a> {
    pub fn new(config: &'a PortConfig, declared: Option<&'a [Media]>) -> Guard<'a> {
        Guard { config, declared, essences: Vec::new() }
    }

    pub fn check(&mut self, element: &Element) -> Result<()> {
        let is_rtp = self.config.transport == Transport::Rtp;
        for (index, essence) in element.essences.iter().enumerate() {
            let stated = self.declared.and_then(<[Media]>::first).filter(|_| is_rtp);
            if index == self.essences.len() {
                let tracker = stated
                    .filter(|media| media.codec().is_some())
                    .map_or(Tracker::new(essence.format.media_type()), Media::tracker);
                self.essences.push(Watched { tracker, checked: None });
            }
            let Watched { tracker, checked } = &mut self.essences[index];
            if tracker.codec().is_some() {
                let known = tracker.sets();
                for (_, bytes) in essence.unit_payloads() {
                    tracker.observe(bytes, 0, element.rate);
                }
                check_flow_mode(self.config, tracker)?;
                if is_rtp
                    && self.declared.is_some()
                    && self.config.parameter_sets == Some(ParameterSets::OutOfBand)
                    && known != tracker.sets()
                {
                    return Err(invalid!(
                        "a new parameter set came in band, and the receiver takes them only out of band"
                    ));
                }
            }
            let is_checked = checked
                .as_ref()
                .is_some_and(|(format, parameters)| *format == essence.format && *parameters == essence.parameters);
            // The essences of a transport stream are not what its receiver's capabilities describe.
            if !is_checked && self.declared.is_some() && self.config.media_types() != ["video/MP2T"] {
                if let Some(mut media) = Media::of_essence(&essence.format, &essence.parameters, element.gmid) {
                    media.parameters.0.retain(|(name, _)| !name.starts_with("sprop-"));
                    let of_transport = stated
                        .iter()
                        .flat_map(|media| &media.parameters.0)
                        .filter(|(name, _)| crate::descriptions::coded::is_of_packets(name));
                    of_transport.for_each(|(name, value)| media.parameters.set(name, value));
                    check_capabilities(self.config, &media)?;
                }
                *checked = Some((essence.format.clone(), essence.parameters.clone()));
            }
        }
        Ok(())
    }
}
