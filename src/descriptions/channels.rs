//! The channel order convention of ST 2110-30 section 6.2.2.

/// Each group's symbol and its channels' symbols in IS-04, or just their number where IS-04 has none.
const GROUPS: [(&str, &[&str], u16); 9] = [
    ("M", &["M1"], 1),
    ("DM", &["M1", "M2"], 2),
    ("ST", &["L", "R"], 2),
    ("LtRt", &["Lt", "Rt"], 2),
    ("51", &["L", "R", "C", "LFE", "Ls", "Rs"], 6),
    ("71", &["L", "R", "C", "LFE", "Lss", "Rss", "Lrs", "Rrs"], 8),
    ("222", &[], 24),
    ("SGRP", &[], 4),
    ("AES3", &[], 2),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub name: String,
    pub symbols: &'static [&'static str],
    pub channels: u16,
}

/// The groups of `SMPTE2110.(ST,51)`; `None` for another convention or an unknown group.
pub fn groups(order: &str) -> Option<Vec<Group>> {
    let group = |name: &str| match GROUPS.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name)) {
        Some(&(name, symbols, channels)) => Some(Group { name: name.into(), symbols, channels }),
        None => {
            let channels = name
                .strip_prefix('U')
                .filter(|count| count.len() == 2)?
                .parse()
                .ok()
                .filter(|n| (1..=64).contains(n))?;
            Some(Group { name: name.into(), symbols: &[], channels })
        }
    };
    order.strip_prefix("SMPTE2110.(")?.strip_suffix(')')?.split(',').map(|name| group(name.trim())).collect()
}

/// The order for channels with these IS-04 symbols, if any of them has a place in a group.
pub fn order_of(mut symbols: &[&str]) -> Option<String> {
    let (mut names, mut undefined) = (Vec::new(), 0);
    while !symbols.is_empty() {
        let known = GROUPS.iter().rev().find(|(_, own, _)| !own.is_empty() && symbols.starts_with(own));
        if let Some((name, ..)) = known {
            names.extend(
                (undefined > 0)
                    .then(|| format!("U{:02}", std::mem::take(&mut undefined)))
                    .into_iter()
                    .chain([name.to_string()]),
            );
        } else {
            undefined += 1;
        }
        symbols = &symbols[known.map_or(1, |(_, own, _)| own.len())..];
    }
    (!names.is_empty()).then(|| format!("SMPTE2110.({})", names.join(",")))
}
