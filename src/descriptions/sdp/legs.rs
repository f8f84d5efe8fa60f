//! Reads where a media section's packets go and come from: `c=`, source filters (RFC 4570), and the duplicates of
//! ST 2022-7 (RFC 7104).

use super::lines::{Section, Session};
use super::{MOST_LEGS, MOST_PAYLOAD_TYPE, USUAL_TTL};
use crate::descriptions::{Leg, Media};
use crate::error::{Result, invalid};
use crate::rtp::media::source_filter::{FilterMode, filtered_sources};
use crate::text::excerpt;
use crate::user_notes::Notes;
use std::net::IpAddr;

/// The address of a `c=` line: `ADDRESS/TTL/COUNT` for IPv4, and `ADDRESS/COUNT` for IPv6.
pub struct Connection<'a> {
    /// Empty if there is no such line.
    pub host: &'a str,
    ttl: Option<&'a str>,
    /// Of consecutive groups, for a layered encoding.
    pub count: Option<&'a str>,
}

impl<'a> Connection<'a> {
    pub fn of(session: &'a Session, section: &'a Section) -> Connection<'a> {
        let address = session.connection(section).and_then(|line| line.value.split(' ').nth(2));
        let mut fields = address.unwrap_or_default().split('/');

        let host = fields.next().unwrap_or_default();
        let ttl = if host.contains(':') { None } else { fields.next() };
        Connection { host, ttl, count: fields.next() }
    }

    fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok().filter(|address: &IpAddr| !address.is_unspecified())
    }

    /// Only an IPv4 group has one.
    fn ttl(&self) -> Option<u8> {
        match self.address()? {
            IpAddr::V4(group) if group.is_multicast() => {
                Some(self.ttl.and_then(|ttl| ttl.parse().ok()).unwrap_or(USUAL_TTL))
            }
            _ => None,
        }
    }
}

/// The legs of one media section. `port` and `payload_type` are as its `m=` has them.
pub fn read(session: &Session, section: &Section, port: &str, payload_type: &str) -> Result<Vec<Leg>> {
    let first_port = port.split('/').next().and_then(|port| port.parse().ok());
    let port = first_port.ok_or_else(|| invalid!("'{}' is not a port", excerpt(port)))?;
    let number = payload_type.parse().ok().filter(|number| *number <= MOST_PAYLOAD_TYPE);
    let payload_type = number.ok_or_else(|| invalid!("'{}' is not a payload type", excerpt(payload_type)))?;

    let connection = Connection::of(session, section);
    let sources = |mode| {
        let filters = session.inherited(section, "source-filter").map(|(_, filter)| filter);
        filtered_sources(filters, mode, connection.address())
    };
    let leg = Leg {
        address: connection.address(),
        port,
        ttl: connection.ttl(),
        sources: sources(FilterMode::Include),
        excluded: sources(FilterMode::Exclude),
        is_inactive: section.direction().or(session.head.direction()) == Some("inactive"),
        payload_type,
        ssrc: section.attribute("ssrc").and_then(|ssrc| ssrc.split(' ').next()?.parse().ok()),
        mid: section.attribute("mid").map(|mid| mid.trim_end_matches(';').into()),
        ..Leg::default()
    };
    Ok(copies_by_ssrc(section, leg))
}

/// `a=ssrc-group:DUP` has copies go to one destination, told apart by their SSRC (RFC 7104 section 4.1).
fn copies_by_ssrc(section: &Section, leg: Leg) -> Vec<Leg> {
    let group = section.attribute("ssrc-group").unwrap_or_default().to_ascii_uppercase();
    let listed = group.strip_prefix("DUP").unwrap_or_default().split(' ');
    let ssrcs: Vec<u32> = listed.filter_map(|ssrc| ssrc.parse().ok()).take(MOST_LEGS).collect();
    if ssrcs.is_empty() {
        return vec![leg];
    }

    let has_a_source_each = leg.sources.len() == ssrcs.len();
    let copy = |(index, &ssrc): (usize, &u32)| {
        let sources = if has_a_source_each { vec![leg.sources[index]] } else { leg.sources.clone() };
        Leg { ssrc: Some(ssrc), sources, ..leg.clone() }
    };
    ssrcs.iter().enumerate().map(copy).collect()
}

/// Makes the sections of each `a=group:DUP` the legs of one essence (RFC 7104 section 4.2).
pub fn join_duplicates(head: &Section, media: &mut Vec<Media>, notes: &mut Notes) {
    for (_, group) in head.attributes("group") {
        let words: Vec<&str> = group.split(' ').collect();
        if let [semantics, primary, others @ ..] = &words[..]
            && semantics.eq_ignore_ascii_case("DUP")
        {
            for other in others {
                join_pair(primary, other, media, notes);
            }
        }
    }
}

fn position_of(mid: &str, media: &[Media]) -> Option<usize> {
    media.iter().position(|one| one.legs[0].mid.as_deref().is_some_and(|own| own.eq_ignore_ascii_case(mid)))
}

fn join_pair(primary_mid: &str, twin_mid: &str, media: &mut Vec<Media>, notes: &mut Notes) {
    let (Some(primary_at), Some(twin_at)) = (position_of(primary_mid, media), position_of(twin_mid, media)) else {
        return;
    };
    // Its own twin is no second leg.
    let Ok([primary, twin]) = media.get_disjoint_mut([primary_at, twin_at]) else { return };
    if primary.encoding != twin.encoding || primary.stated().ok() != twin.stated().ok() {
        let place = &twin.place;
        notes.warn(format!("{place}: its format differs from its DUP twin's, so it stays an essence of its own"));
        return;
    }

    let has_own_clocks = !twin.reference_clocks.is_empty() && twin.reference_clocks != primary.reference_clocks;
    let has_own_attributes = twin.attributes != primary.attributes;
    for leg in std::mem::take(&mut twin.legs) {
        primary.legs.push(Leg {
            reference_clocks: has_own_clocks.then(|| twin.reference_clocks.clone()),
            attributes: has_own_attributes.then(|| twin.attributes.clone()),
            ..leg
        });
    }
    media.remove(twin_at);
}

#[cfg(test)]
mod tests {
    use crate::descriptions::{self, Leg, gccg};
    use crate::user_notes::Notes;

    const TWO_LEGS: &str = "v=0
        a=group:DUP red blue
        a=source-filter: excl IN IP4 * 192.0.2.9
        m=audio 5004 RTP/AVP 97
        c=IN IP4 239.1.1.1/32
        a=source-filter: incl IN IP4 239.1.1.1 192.0.2.1 192.0.2.2
        a=source-filter: incl IN IP4 239.1.1.1 192.0.2.3
        a=source-filter: incl IN IP4 239.9.9.9 192.0.2.4
        a=rtpmap:97 L24/48000/2
        a=mid:red
        m=audio 5004 RTP/AVP 97
        c=IN IP4 239.2.1.1/32
        a=rtpmap:97 L24/48000/2
        a=inactive
        a=mid:blue";

    fn admitted_hosts(leg: &Leg) -> Vec<u8> {
        [1, 2, 3, 4, 9].into_iter().filter(|&host| leg.admits([192, 0, 2, host].into())).collect()
    }

    #[test]
    fn each_leg_has_its_own_filters_and_direction_in_sdp_and_in_json() {
        let notes = &mut Notes::default();
        let of_sdp = descriptions::read(TWO_LEGS, "test", notes).unwrap();
        let of_json = gccg::read(&gccg::write(&of_sdp, notes), "test").unwrap();

        for description in [of_sdp, of_json] {
            let [red, blue] = &description.media[0].legs[..] else { panic!("not two legs") };
            assert_eq!(admitted_hosts(red), [1, 2, 3]);
            assert_eq!(admitted_hosts(blue), [1, 2, 3, 4]);
            assert!(!red.is_inactive && blue.is_inactive);
        }
    }
}
