//! The senders that `a=source-filter` admits or excludes (RFC 4570 section 3).

use std::net::IpAddr;

/// In the filters of one leg.
const MOST_SOURCES: usize = 64;

#[derive(Clone, Copy)]
pub enum FilterMode {
    Include,
    Exclude,
}

/// The sources that the filters of this mode name for a destination.
///
/// ```text
/// a=source-filter: incl IN IP4 239.1.1.1 192.0.2.1 192.0.2.2
///                  mode        destination, or *   sources
/// ```
pub fn filtered_sources<'a>(
    filters: impl Iterator<Item = &'a str>,
    mode: FilterMode,
    destination: Option<IpAddr>,
) -> Vec<IpAddr> {
    let wanted_mode = match mode {
        FilterMode::Include => "incl",
        FilterMode::Exclude => "excl",
    };

    let mut found = Vec::new();
    for filter in filters {
        let words: Vec<&str> = filter.split_whitespace().collect();
        let [mode, _network, _family, filtered, sources @ ..] = &words[..] else { continue };
        if mode.eq_ignore_ascii_case(wanted_mode) && (*filtered == "*" || filtered.parse().ok() == destination) {
            found.extend(sources.iter().filter_map(|source| source.parse::<IpAddr>().ok()));
        }
    }
    found.truncate(MOST_SOURCES);
    found
}
