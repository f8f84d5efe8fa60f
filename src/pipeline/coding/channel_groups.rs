//! Divides sound into the groups that one AAC stream can hold: mono, a pair, or 5.1.
//!
//! Eight channels are seldom 7.1 in a plant. Coded as if they were, the fourth would lose all but its bass.

use crate::descriptions::channels;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Essence, Format, MAX_ESSENCES, audio};

const SURROUND_CHANNELS: u16 = 6;

#[derive(Debug, PartialEq)]
struct Group {
    first: u16,
    channels: u16,
    /// Its symbol in ST 2110-30, if it has one.
    name: Option<String>,
}

/// The groups of the `channel-order`, with any that AAC lacks and all channels beyond them in pairs.
fn groups(total: u16, order: Option<&str>) -> Vec<Group> {
    let mut stated = order.and_then(channels::groups).unwrap_or_default().into_iter();
    let mut groups = Vec::new();
    let mut first = 0;
    while first < total {
        let next = stated.next().filter(|group| group.channels <= total - first);
        let end = next.as_ref().map_or(total, |group| first + group.channels);

        let named = match next.as_ref().map(|group| group.name.as_str()) {
            Some("51" | "71") => Some(("51", SURROUND_CHANNELS)),
            Some(name) if end - first <= 2 => Some((name, end - first)),
            _ => None,
        };
        if let Some((name, channels)) = named {
            groups.push(Group { first, channels, name: Some(name.into()) });
            first += channels;
        }
        while first < end {
            let channels = (end - first).min(2);
            groups.push(Group { first, channels, name: None });
            first += channels;
        }
    }
    groups
}

fn extract(whole: &Essence, format: &AudioFormat, group: &Group) -> Essence {
    let frames = whole.payload.chunks_exact(format.frame_bytes());
    let words = frames.flat_map(|frame| audio::words(frame).skip(group.first.into()).take(group.channels.into()));
    let payload = audio::payload_of(whole.sample_count() * usize::from(group.channels), words);

    let mut part = Essence {
        format: Format::Audio(AudioFormat { channels: group.channels, ..*format }),
        payload,
        ..whole.clone()
    };
    part.parameters.take("channel-order");
    if let Some(name) = &group.name {
        part.parameters.set("channel-order", format!("SMPTE2110.({name})"));
    }
    if group.first > 0 {
        // Only the first can have the PID that the sound came on.
        part.parameters.0.retain(|(name, _)| !name.starts_with("mp2t-"));
    }
    part
}

/// Leaves the first group at `index`, and adds the others after the last essence so that no number changes. Gives
/// the words for the user, if there was anything to divide.
pub fn divide(element: &mut Element, index: usize) -> Result<Option<String>> {
    let whole = element.essences[index].clone();
    let Format::Audio(format) = &whole.format else { return Ok(None) };
    let groups = groups(format.channels, whole.parameters.get("channel-order"));
    if groups.len() == 1 {
        return Ok(None);
    }
    if element.essences.len() + groups.len() - 1 > MAX_ESSENCES {
        return Err(unsupported!("essence {index}: in pairs its sound would make over {MAX_ESSENCES} essences"));
    }

    let mut places = Vec::new();
    for group in &groups {
        let part = extract(&whole, format, group);
        let place = if group.first == 0 { index } else { element.essences.len() };
        match element.essences.get_mut(place) {
            Some(original) => *original = part,
            None => element.essences.push(part),
        }

        let last = group.first + group.channels;
        let span = if group.channels == 1 { last.to_string() } else { format!("{}-{last}", group.first + 1) };
        places.push(format!("{span} as essence {place}"));
    }
    Ok(Some(format!("an AAC stream holds mono, a pair or 5.1, so the channels go on apart: {}", places.join(", "))))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(total: u16, order: Option<&str>) -> Vec<u16> {
        groups(total, order).iter().map(|group| group.channels).collect()
    }

    #[test]
    fn only_sound_that_says_it_is_surround_is_coded_as_surround() {
        assert_eq!(sizes(2, None), [2]);
        assert_eq!(sizes(6, None), [2, 2, 2]);
        assert_eq!(sizes(6, Some("SMPTE2110.(51)")), [6]);
        assert_eq!(sizes(8, Some("SMPTE2110.(71)")), [6, 2]);
        assert_eq!(sizes(12, Some("SMPTE2110.(M,ST,51)")), [1, 2, 6, 2, 1]);
        assert_eq!(sizes(4, Some("SMPTE2110.(51)")), [2, 2]);
    }
}
