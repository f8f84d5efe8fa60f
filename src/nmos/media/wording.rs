//! The steps advise the user of the tools' flags. A node has keys in their place, and for some flags nothing.

/// Each flag that a node has a counterpart of.
const COUNTERPARTS: [(&str, &str); 13] = [
    ("--margin", "margin"),
    ("--buffer", "buffer"),
    ("--passphrase-file", "passphrase_file"),
    ("--ts-rate", "ts_rate"),
    ("--bitrate", "bitrate"),
    ("--bpp", "bpp"),
    ("--keyframes", "keyframes"),
    ("--essence", "essence"),
    ("--interface", "interfaces"),
    ("--parameter-sets", "parameter_sets"),
    ("--sender-type", "sender_type"),
    ("--sdp", "the transport file"),
    ("gccg-encode", "the key encode"),
];

fn names_a_flag(text: &str) -> bool {
    text.split([' ', '(']).any(|word| word.strip_prefix("--").is_some_and(|name| name.starts_with(char::is_lowercase)))
}

fn with_keys(text: &str) -> String {
    let word = |word: &str| {
        let bare = word.trim_matches(['(', ')', ',', ';', ':', '.']);
        match COUNTERPARTS.iter().find(|(flag, _)| *flag == bare) {
            Some((flag, key)) => word.replace(flag, key),
            None => word.to_string(),
        }
    };
    text.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

/// Without remarks such as " (--cot)".
fn without_flags_in_brackets(text: &str) -> String {
    let mut parts = text.split(" (");
    let mut kept = parts.next().unwrap_or_default().to_string();
    for part in parts {
        match part.split_once(')') {
            Some((remark, rest)) if names_a_flag(remark) => kept.push_str(rest),
            _ => kept.extend([" (", part]),
        }
    }
    kept
}

/// A step's message with keys for flags, and with no advice that the node's operator can't follow.
pub fn in_own_words(text: &str) -> String {
    let text = without_flags_in_brackets(&with_keys(text));
    let mut clauses = text.split("; ");

    // The first clause says what happened, so it stays.
    let mut kept = vec![clauses.next().unwrap_or_default().replace(" --", " ")];
    kept.extend(clauses.filter(|clause| !names_a_flag(clause)).map(String::from));
    kept.join("; ").trim_start_matches("--").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_become_keys_and_advice_with_no_key_is_left_out() {
        for (of_a_tool, of_a_node) in [
            ("2 elements late; --margin 41ms would have waited", "2 elements late; margin 41ms would have waited"),
            ("9 payloads didn't fit the format; see --sdp", "9 payloads didn't fit the format; see the transport file"),
            ("one picture shows no frame rate; set it with --rate", "one picture shows no frame rate"),
            ("COT from RTP (--cot); GMID 00 (local)", "COT from RTP; GMID 00 (local)"),
            ("--select 239.1.1.1:5004: nothing goes there", "select 239.1.1.1:5004: nothing goes there"),
            ("a--b.gccg: it is cut", "a--b.gccg: it is cut"),
        ] {
            assert_eq!(in_own_words(of_a_tool), of_a_node);
        }
    }
}
