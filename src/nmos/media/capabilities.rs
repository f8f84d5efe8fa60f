//! A receiver's capabilities (BCP-004-01, BCP-006-01, BCP-006-02), and whether a description is within them.

use crate::codec::NalKind;
use crate::codec::tracker::Tracker;
use crate::descriptions::{Media, receiver};
use crate::error::{Result, invalid};
use crate::nmos::config::PortConfig;
use crate::nmos::is04::capabilities::{Capabilities, Constraint, ConstraintSet, OwnConstraints};
use crate::rtp::media::coded;
use crate::steps::send::ParameterSets;
use serde::Serialize;
use serde_json::json;

const MEDIA_TYPE: &str = "urn:x-nmos:cap:format:media_type";
const LONGEST_SIDE: u32 = 16_384;
const COMPONENT_DEPTHS: [u32; 4] = [8, 10, 12, 16];
const JPEG_XS_MODES: [&str; 3] = ["codestream", "slice_sequential", "slice_out_of_order"];
const MOST_CHANNELS: u32 = 256;

/// As much of a Receiver as tells what it takes.
#[derive(Serialize)]
struct Receiver<'a> {
    format: String,
    caps: Capabilities<'a>,
}

fn transport_modes(config: &PortConfig) -> &'static [&'static str] {
    match config.parameter_sets {
        Some(ParameterSets::InBand) => &["in_band"],
        Some(ParameterSets::OutOfBand) => &["out_of_band"],
        _ => &["in_band", "out_of_band", "in_and_out_of_band"],
    }
}

/// What gccg can carry of one media type.
fn own_set(config: &PortConfig, media_type: &str) -> ConstraintSet {
    let one_of = |names| Some(Constraint::Names { r#enum: names });
    let up_to = |maximum| Some(Constraint::Range { minimum: 1, maximum });

    let media_types = [media_type];
    let mut own = OwnConstraints { media_type: one_of(&media_types), ..OwnConstraints::default() };
    if matches!(media_type, "video/raw" | "video/jxsv" | "video/H264" | "video/H265") {
        own.frame_width = up_to(LONGEST_SIDE);
        own.frame_height = up_to(LONGEST_SIDE);
    }

    match media_type {
        "video/raw" => own.component_depth = Some(Constraint::Numbers { r#enum: &COMPONENT_DEPTHS }),
        "video/jxsv" => {
            // Any profile can be passed on. A decoder names what it can't take when it meets it.
            own.profile = Some(Constraint::Any {});
            own.level = Some(Constraint::Any {});
            own.sublevel = Some(Constraint::Any {});
            own.packet_transmission_mode = one_of(&JPEG_XS_MODES);
        }
        "video/H264" | "video/H265" => {
            own.parameter_sets_flow_mode = one_of(config.flow_mode.admitted());
            own.parameter_sets_transport_mode = one_of(transport_modes(config));
        }
        // BCP-006-04 asks for this one to be named. Any rate will do.
        "video/MP2T" => own.bit_rate = Some(Constraint::Any {}),
        audio if audio.starts_with("audio/") => own.channel_count = up_to(MOST_CHANNELS),
        _ => {}
    }
    own.to_set()
}

/// Each configured set, for each media type that it doesn't rule out.
pub fn of(config: &PortConfig) -> Capabilities<'_> {
    let media_types = config.media_types();
    let unconstrained = [ConstraintSet::new()];
    let configured = if config.constraint_sets.is_empty() { &unconstrained[..] } else { &config.constraint_sets };

    let mut constraint_sets = Vec::new();
    for given in configured {
        let named = given.get(MEDIA_TYPE).and_then(|constraint| constraint["enum"].as_array());
        for media_type in &media_types {
            if config.is_rtp() && named.is_some_and(|names| !names.iter().any(|name| name == media_type)) {
                continue;
            }
            let mut set = own_set(config, media_type);
            set.extend(given.clone().into_iter().filter(|(name, _)| name != MEDIA_TYPE));
            constraint_sets.push(set);
        }
    }
    Capabilities { media_types, constraint_sets }
}

pub(super) fn check_flow_mode(config: &PortConfig, tracker: &Tracker) -> Result<()> {
    let seen = tracker.flow_mode();
    if tracker.sequences.is_empty() || config.flow_mode.admitted().contains(&seen) {
        return Ok(());
    }
    Err(invalid!("the stream's parameter sets are {seen}, and the flow mode is {}", config.flow_mode.name()))
}

/// The objections of the sets for the stream's own media type; those for other types have nothing to tell.
fn most_telling(objections: &[String]) -> String {
    let set_of = |line: &String| line.split(": ").next().map(String::from);
    let foreign: Vec<_> = objections.iter().filter(|line| line.contains(MEDIA_TYPE)).map(set_of).collect();
    let telling: Vec<&str> =
        objections.iter().filter(|line| !foreign.contains(&set_of(line))).map(String::as_str).collect();
    if telling.is_empty() { objections[0].clone() } else { telling.join("; ") }
}

pub(super) fn check_media(config: &PortConfig, media: &Media) -> Result<()> {
    let caps = if config.is_rtp() {
        json!(Receiver { format: config.format().urn(), caps: of(config) })
    } else if config.constraint_sets.is_empty() {
        return Ok(());
    } else {
        json!(config.constraint_sets)
    };

    // The flow mode is judged apart, by the sets that are known.
    let mut media = media.clone();
    media.seen.flow_mode = Some("strict");

    let objections = receiver::objections(&caps, &media)?;
    if objections.is_empty() {
        return Ok(());
    }
    Err(invalid!("the stream is outside the receiver's capabilities: {}", most_telling(&objections)))
}

/// What a transport file declares.
pub fn check_declared(config: &PortConfig, media: &Media) -> Result<()> {
    check_flow_mode(config, &media.tracker())?;

    // Any later sequence parameter set may become the active one.
    if let Some(codec) = media.codec() {
        let is_in_band = media.parameter_sets_transport_mode() != "out_of_band";
        let sets = coded::parameter_sets(&media.parameters);
        for set in sets.iter().skip(1).filter(|set| codec.kind(set) == NalKind::Sps) {
            let mut alone = media.clone();
            coded::set_parameter_sets(codec, std::slice::from_ref(set), is_in_band, &mut alone.parameters);
            check_media(config, &alone)?;
        }
    }
    check_media(config, media)
}
