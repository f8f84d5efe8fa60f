//! The channel order convention of ST 2110-30 section 6.2.2, such as `SMPTE2110.(51,ST)`, and IS-04's channel symbols.

/// The most channels in one group `Unn`, whose channels have no stated meaning.
pub const MOST_UNDEFINED: u16 = 64;

struct Named {
    name: &'static str,
    channels: u16,
    /// Empty where IS-04 has none.
    symbols: &'static [&'static str],
}

const NAMED_GROUPS: [Named; 9] = [
    Named { name: "M", channels: 1, symbols: &["M1"] },
    Named { name: "DM", channels: 2, symbols: &["M1", "M2"] },
    Named { name: "ST", channels: 2, symbols: &["L", "R"] },
    Named { name: "LtRt", channels: 2, symbols: &["Lt", "Rt"] },
    Named { name: "51", channels: 6, symbols: &["L", "R", "C", "LFE", "Ls", "Rs"] },
    Named { name: "71", channels: 8, symbols: &["L", "R", "C", "LFE", "Lss", "Rss", "Lrs", "Rrs"] },
    Named { name: "222", channels: 24, symbols: &[] },
    Named { name: "SGRP", channels: 4, symbols: &[] },
    Named { name: "AES3", channels: 2, symbols: &[] },
];

/// Channels that belong together.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub name: String,
    /// Of its channels in IS-04; empty where that has none.
    pub symbols: &'static [&'static str],
    pub channels: u16,
}

fn group(name: &str) -> Option<Group> {
    if let Some(known) = NAMED_GROUPS.iter().find(|known| known.name.eq_ignore_ascii_case(name)) {
        return Some(Group { name: known.name.into(), symbols: known.symbols, channels: known.channels });
    }

    let digits = name.strip_prefix('U').filter(|digits| digits.len() == 2)?;
    let channels = digits.parse().ok().filter(|count| (1..=MOST_UNDEFINED).contains(count))?;
    Some(Group { name: name.into(), symbols: &[], channels })
}

/// The groups of `SMPTE2110.(ST,51)`; `None` for another convention or an unknown group.
pub fn groups(order: &str) -> Option<Vec<Group>> {
    let names = order.strip_prefix("SMPTE2110.(")?.strip_suffix(')')?;
    names.split(',').map(|name| group(name.trim())).collect()
}

pub fn count(groups: &[Group]) -> u32 {
    groups.iter().map(|group| u32::from(group.channels)).sum()
}

/// The order for channels with these IS-04 symbols, if any of them has a place in a group.
pub fn order_of(mut symbols: &[&str]) -> Option<String> {
    let mut names = Vec::new();
    let mut undefined = 0;

    while !symbols.is_empty() {
        // From the end, so that 5.1 is not taken for stereo and four more.
        let mut candidates = NAMED_GROUPS.iter().rev().filter(|group| !group.symbols.is_empty());
        let Some(known) = candidates.find(|group| symbols.starts_with(group.symbols)) else {
            undefined += 1;
            symbols = &symbols[1..];
            continue;
        };

        if undefined > 0 {
            names.push(format!("U{undefined:02}"));
            undefined = 0;
        }
        names.push(known.name.to_string());
        symbols = &symbols[known.symbols.len()..];
    }

    // Channels after the last group are undefined without a word.
    if names.is_empty() { None } else { Some(format!("SMPTE2110.({})", names.join(","))) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols_make_the_longest_groups_that_they_can() {
        let symbols = ["L", "R", "C", "LFE", "Ls", "Rs", "U07", "U08", "L", "R", "U11"];
        assert_eq!(order_of(&symbols).unwrap(), "SMPTE2110.(51,U02,ST)");
        assert_eq!(order_of(&["U01"]), None);
    }

    #[test]
    fn an_undefined_group_has_two_digits_up_to_64() {
        assert_eq!(count(&groups("SMPTE2110.(ltrt, U64)").unwrap()), 66);
        for order in ["SMPTE2110.(U65)", "SMPTE2110.(U1)", "DV.LRLsRs"] {
            assert_eq!(groups(order), None, "{order}");
        }
    }
}
