//! An element as the C interface has it: one buffer with the essences back to back, and JSON that describes them.

use super::SEGMENTS;
use crate::api::Connection;
use crate::descriptions::gccg;
use crate::descriptions::json::{get, list, merge, parsed};
use crate::element::{Element, Gmid, Latency, Stripe};
use crate::error::{Result, invalid};
use crate::essence::*;
use crate::steps::stripes;
use crate::time::{Nanos, Rate, SECOND};
use serde_json::{Value, json};

/// The connection's description of an essence, with what a payload's says in place of it.
fn overlay(connection: &Value, payload: &Value) -> Value {
    let mut json = connection.clone();
    for (key, value) in payload.as_object().into_iter().flatten() {
        match json.get_mut(key).filter(|known| known.is_object() && key != "transportParameters") {
            Some(known) => merge(known, value.clone()),
            None => merge(&mut json, json!({key: value})),
        }
    }
    if let Some(video) = json.get_mut("videoAttributes").filter(|video| video.is_object()) {
        if let (Some(across), Some(down)) = (video["PAR"].get("numerator"), video["PAR"].get("denominator")) {
            video["PAR"] = json!(format!("{across}:{down}"));
        }
        if let Some(ratio) =
            get(video, "sampling").as_str().and_then(|name| name.strip_prefix("YCbCrA")?.strip_suffix(":4"))
        {
            let sampling = format!("YCbCr{ratio}");
            merge(video, json!({"sampling": sampling, "alphaIncluded": true}));
        }
    }
    json
}

/// An essence with nothing in it yet. Ancillary data gets its rate later.
fn describe(json: &Value) -> Result<Essence> {
    let (media, audio) = (gccg::read_element(json, None)?, get(json, "audioAttributes"));
    let format = match (media.kind(), media.audio(), media.picture()) {
        (_, Some(format), _) => {
            let is_float = get(audio, "packaging") == "float32";
            let depth =
                parsed(audio, "originalDepth")?.filter(|depth| (1..=32).contains(depth)).unwrap_or(format.depth);
            Format::Audio(AudioFormat {
                depth,
                sample_type: if is_float { SampleType::Float } else { format.sample_type },
                ..format
            })
        }
        (Kind::Data, ..) => {
            Format::Anc(AncFormat::new(Rate::hz(50), get(get(json, "ancillaryDataAttributes"), "interlace") == true))
        }
        (_, _, picture) if media.encoding != "raw" => {
            Format::Coded(CodedFormat { media_type: format!("video/{}", media.encoding), picture })
        }
        (_, _, Some(picture)) if get(json, "encodingName") == "planar" => {
            Format::Video(picture.with_layout(Layout::Planar))
        }
        (_, _, Some(picture)) => Format::Video(picture),
        _ => return Err(invalid!("raw video needs width, height, exactframerate, sampling and depth")),
    };
    let (parameters, region) = (media.essence_parameters(), media.partial_frame()?);
    let essence = Essence { parameters, region, ..Essence::new(format, Payload::default()) };
    essence.check(0).map(|()| essence)
}

fn timestamp(timing: &Value, key: &str) -> Result<Option<Nanos>> {
    let [seconds, nanoseconds] = ["seconds", "nano_seconds"].map(|part| parsed::<u32>(get(timing, key), part));
    let nanoseconds = nanoseconds?.unwrap_or(0) as Nanos;
    Ok(seconds?.map(|seconds| seconds as Nanos * SECOND + nanoseconds))
}

/// Reads the blocks of one frame's ancillary data, and gives their length.
fn read_anc(bytes: &[u8], format: &mut AncFormat, units: &mut Vec<Unit>, packets: &mut Vec<u8>) -> Result<usize> {
    let mut at = 0;
    while let Some((count, field)) =
        anc::block_header(&bytes[at..]).filter(|_| units.last().is_none_or(|unit| unit.field == 1))
    {
        let found: Vec<&[u8]> = anc::split(&bytes[at + 4..]).take(count).collect();
        if found.len() < count || (!units.is_empty() && field != 2) {
            return Err(invalid!("its ANC packets are cut, or its fields are out of order"));
        }
        format.interlaced |= field > 0;
        let (block, offset) = (found.concat(), if field == 2 { format.unit_rate().period() } else { 0 });
        units.push(Unit { length: block.len() as u32, field, offset, ..Unit::default() });
        at += 4 + block.len();
        packets.extend(block);
    }
    Ok(at)
}

/// Makes elements of what an application sends.
pub struct Packer {
    declared: Vec<Value>,
    gmid: Gmid,
    accumulated: Latency,
    /// The COT of the first frame, and the frames since.
    count: Option<(Nanos, i64)>,
    /// LAT less COT.
    offset: Option<Nanos>,
    trackers: Vec<crate::codec::tracker::Tracker>,
}

impl Packer {
    pub fn new(connection: &Connection) -> Result<Packer> {
        gccg::read(&connection.json, "the connection")?;
        let declared = list(get(&connection.json, "mediaFlow"), "mediaElement").to_vec();
        let gmid = parsed(get(&connection.json, "timing"), "GMID")?.unwrap_or(Gmid::LOCAL);
        Ok(Packer {
            declared,
            gmid,
            accumulated: connection.accumulated,
            count: None,
            offset: None,
            trackers: Vec::new(),
        })
    }

    /// The room for each segment of a payload of `size` bytes: an eighth, or more where its stripes need it.
    pub fn segment_sizes(&self, size: usize) -> [usize; SEGMENTS] {
        let videos =
            self.declared.iter().filter_map(|json| match describe(&overlay(json, &Value::Null)).ok()?.format {
                Format::Video(video) => Some(video),
                _ => None,
            });
        let videos: Vec<VideoFormat> = videos.collect();
        let Some(spare) = size.checked_sub(videos.iter().map(VideoFormat::payload_bytes).sum()) else {
            return [size / SEGMENTS; SEGMENTS];
        };
        std::array::from_fn(|index| {
            let stripe = Stripe { index: index as u16, count: SEGMENTS as u16 };
            let parts = videos.iter().filter_map(|video| video.of_region(stripes::region(video, stripe).ok()?).ok());
            // Sound and ancillary data go with the first.
            let others = if index == 0 && (1..self.declared.len()).contains(&videos.len()) { spare } else { 0 };
            (parts.map(|part| part.payload_bytes()).sum::<usize>() + others).max(size / SEGMENTS)
        })
    }

    /// The description of every essence, and the indices of those in the buffer, in its order.
    fn listed(&self, payload: &Value) -> Result<(Vec<Value>, Vec<usize>)> {
        let Some(stated) = get(get(payload, "mediaFlow"), "mediaElement").as_array() else {
            return Ok((
                self.declared.iter().map(|json| overlay(json, &Value::Null)).collect(),
                (0..self.declared.len()).collect(),
            ));
        };
        let (mut all, mut order) = (self.declared.clone(), Vec::new());
        for json in stated.iter().take(MAX_ESSENCES) {
            let is_next = |index: &usize| !order.contains(index) && get(&all[*index], "type") == get(json, "type");
            let named = parsed(get(json, "transportParameters"), "essence")?;
            let index = named.or_else(|| (0..all.len()).find(is_next)).unwrap_or(all.len()).min(all.len());
            all.resize(all.len().max(index + 1), json!({}));
            all[index] = overlay(&all[index], json);
            order.push(index);
        }
        Ok((all, order))
    }

    fn stamp(
        &mut self,
        timing: &Value,
        origination: Option<Nanos>,
        rate: Rate,
        (stripe, starts_frame): (Stripe, bool),
        now: Nanos,
    ) -> Result<Element> {
        let next = |(first, frames): (Nanos, i64)| (first, frames + starts_frame as i64);
        let (first, frames) = *self.count.insert(self.count.map_or((now, 0), next));
        let mut element = Element { stripe, live: true, ..Element::new(rate, 0) };
        let delay = element.cadence().time_of(stripe.index.into());
        element.cot = timestamp(timing, "COT")?.or(origination).unwrap_or(first + rate.time_of(frames)) + delay;
        // LAT keeps step with COT, until that jumps.
        let kept = self.offset.filter(|offset| (element.cot + offset - now).abs() < 10 * SECOND);
        let stated = timestamp(timing, "LAT")?.map(|lat| lat + delay - element.cot);
        element.discontinuity =
            get(timing, "discontinuity") == true || (self.offset.is_some() && stated.or(kept).is_none());
        element.lat = element.cot + *self.offset.insert(stated.or(kept).unwrap_or(now - element.cot));
        element.concealed = get(timing, "concealed") == true;
        element.gmid = parsed(timing, "GMID")?.unwrap_or(self.gmid);
        element.accumulated = gccg::read_latency(timing, self.accumulated)?;
        element.accumulated.t99 = element.accumulated.t99.max(element.accumulated.tmin);
        Ok(element)
    }

    /// What the payload's JSON says wins over the connection's. A segment is its index, and whether it is the first of
    /// its frame to be sent.
    pub fn pack(
        &mut self,
        bytes: &Payload,
        payload: &Value,
        origination: Option<Nanos>,
        segment: Option<(u16, bool)>,
        now: Nanos,
    ) -> Result<Element> {
        let (all, order) = self.listed(payload)?;
        let place = |index: usize| move |error: crate::Error| error.at(format!("essence {index}"));
        let described = all.iter().enumerate().map(|(index, json)| describe(json).map_err(place(index)));
        let mut essences = described.collect::<Result<Vec<Essence>>>()?;
        let stated = parsed::<Rate>(get(payload, "timing"), "grainRate")?;
        let rate =
            stated.or(essences.iter().find_map(|essence| Some(essence.format.picture()?.rate))).unwrap_or(Rate::hz(50));
        let stripe = segment
            .map_or((Stripe::WHOLE, true), |(index, is_first)| (Stripe { index, count: SEGMENTS as u16 }, is_first));
        let (mut element, mut end) = (self.stamp(get(payload, "timing"), origination, rate, stripe, now)?, 0);
        for essence in &mut essences {
            if let Format::Anc(format) = &mut essence.format {
                format.rate = rate;
            }
        }
        self.trackers.resize_with(essences.len(), Default::default);
        for &index in &order {
            let (json, essence) = (&all[index], &mut essences[index]);
            let start =
                parsed::<u32>(get(json, "transportParameters"), "offset")?.map_or(end, |offset| offset as usize);
            if start < bytes.len() {
                let is_last = order.last() == Some(&index);
                end = fill(essence, json, bytes, start, is_last, &element).map_err(place(index))?;
            }
            if let Format::Coded(coded) = &essence.format {
                self.trackers[index].media_type.clone_from(&coded.media_type);
                self.trackers[index].apply(essence, rate);
            }
        }
        element.essences = essences;
        Ok(element)
    }
}

/// Gives an essence its bytes from `start`, and tells where they end.
fn fill(
    essence: &mut Essence,
    json: &Value,
    bytes: &Payload,
    start: usize,
    is_last: bool,
    element: &Element,
) -> Result<usize> {
    let stated = parsed::<u32>(get(json, "transportParameters"), "bytes")?.map(|length| length as usize);
    let rest = &bytes[start..bytes.len().min(start + stated.unwrap_or(bytes.len()))];
    let length = match &mut essence.format {
        Format::Video(video) => {
            if essence.region.is_none() && element.stripe != Stripe::WHOLE {
                essence.region = Some(stripes::region(video, element.stripe)?);
            }
            video.covered(essence.region)?.payload_bytes()
        }
        Format::Audio(audio) => {
            let (clock, grain) = (audio.clock(), element.rate.index_at(element.cot));
            let cadence = clock.index_at(element.rate.time_of(grain + 1)) - clock.index_at(element.rate.time_of(grain));
            let unstated =
                if is_last || stated.is_some() { rest.len() / audio.frame_bytes() } else { cadence as usize };
            parsed::<u32>(get(json, "audioAttributes"), "sampleCount")?.map_or(unstated, |count| count as usize)
                * audio.frame_bytes()
        }
        Format::Anc(format) => {
            let mut packets = Vec::new();
            let length = read_anc(rest, format, &mut essence.units, &mut packets)?;
            essence.payload = packets[..].into();
            return Ok(start + length);
        }
        Format::Coded(_) => {
            essence.units = vec![Unit { length: rest.len() as u32, ..Unit::default() }];
            rest.len()
        }
    };
    if length > rest.len() {
        return Err(invalid!("it needs {length} bytes, and the buffer has {} left", rest.len()));
    }
    essence.payload = bytes.part(start..start + length);
    Ok(start + length)
}

fn anc_blocks(essence: &Essence) -> Payload {
    let blocks: Vec<u8> = essence.unit_payloads().flat_map(|(unit, packets)| anc::block(unit.field, packets)).collect();
    blocks[..].into()
}

/// The buffer and the JSON that an application receives. One essence alone is not copied.
pub fn unpack(element: &Element) -> (Payload, Value) {
    // The eight segments of a frame have one timestamp.
    let is_segment = element.stripe.count as usize == SEGMENTS;
    let delay = if is_segment { element.cadence().time_of(element.stripe.index.into()) } else { 0 };
    let mut json = gccg::payload(&Element { cot: element.cot - delay, lat: element.lat - delay, ..element.clone() });
    let (mut parts, mut end) = (Vec::new(), 0usize);
    let flags = json!({"grainRate": element.rate.to_string(), "discontinuity": element.discontinuity, "concealed": element.concealed});
    merge(&mut json["timing"], flags);
    for (index, essence) in element.essences.iter().enumerate().filter(|(_, essence)| !essence.is_absent()) {
        let bytes = if let Format::Anc(_) = essence.format { anc_blocks(essence) } else { essence.payload.clone() };
        let start = end.next_multiple_of(4);
        end = start + bytes.len();
        json["mediaFlow"]["mediaElement"][parts.len()]["transportParameters"] =
            json!({"essence": index, "offset": start, "bytes": bytes.len()});
        parts.push((start, bytes));
    }
    if let [(_, only)] = &parts[..] {
        return (only.clone(), json);
    }
    let mut buffer = crate::payload::Buffer::dirty(end);
    parts.iter().for_each(|(start, bytes)| buffer[*start..][..bytes.len()].copy_from_slice(bytes));
    (buffer.freeze(), json)
}
