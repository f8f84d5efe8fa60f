//! Format parameters, the `name=value; name` of `a=fmtp`, in the spellings of the standards.

use crate::error::{Result, invalid};
use crate::essence::{Parameters, Sampling};
use crate::rtp::media::parameter_name;
use crate::text::{excerpt, one_line};
use crate::time::Rate;

/// In one media section.
pub const MOST_PARAMETERS: usize = 512;

/// Adds a format parameter, with its name and its value as the standards spell them.
pub fn add_parameter(parameters: &mut Parameters, name: &str, value: &str) -> Result<()> {
    let name = parameter_name(if name.eq_ignore_ascii_case("interlaced") { "interlace" } else { name });
    let Some(value) = standard_value(&name, value) else { return Ok(()) };
    // ST 2110-20 7.3: it never stands alone.
    if name == "segmented" {
        add_parameter(parameters, "interlace", "")?;
    }

    let may_repeat = name == "DID_SDID";
    if !may_repeat && let Some(earlier) = parameters.get(&name) {
        if earlier == value {
            return Ok(());
        }
        let [name, earlier, value] = [&name, earlier, &value].map(excerpt);
        return Err(invalid!("{name} is given as both {earlier} and {value}; remove one"));
    }

    if parameters.len() == MOST_PARAMETERS {
        return Err(invalid!("more than {MOST_PARAMETERS} parameters"));
    }
    parameters.push(name, value);
    Ok(())
}

/// `None` for what the standards say by leaving the parameter out.
fn standard_value(name: &str, value: &str) -> Option<String> {
    let upper = value.to_ascii_uppercase();
    let is_off = matches!(upper.as_str(), "0" | "FALSE" | "NO" | "DISABLED");

    let standard = match name {
        "progressive" => return None,
        "interlace" | "segmented" | "alpha_included" if is_off => return None,
        "interlace" | "segmented" => String::new(),
        "alpha_included" => "enabled".into(),
        "sampling" => standard_sampling(value),
        "exactframerate" => value.parse().map_or(value.into(), |rate: Rate| rate.to_string()),
        // RFC 4175 names the editions of the recommendations, and ST 2110-20 doesn't.
        "colorimetry" => upper.replace("BT709-2", "BT709").replace("BT601-5", "BT601"),
        "TCS" | "RANGE" | "PM" | "SSN" | "TP" | "TSMODE" | "TM" | "profile-level-id" => upper,
        "depth" | "partial_frame" => value.to_ascii_lowercase(),
        "channel-order" if upper.starts_with("SMPTE2110") => upper.replace("LTRT", "LtRt"),
        _ => value.into(),
    };
    Some(standard)
}

/// A [`Sampling`] is only a structure, so the colour model is taken from the text.
fn standard_sampling(value: &str) -> String {
    let Ok(structure) = value.parse().map(Sampling::name) else { return value.into() };
    match value.to_ascii_lowercase() {
        model if model.starts_with("clycbcr") => format!("CL{structure}"),
        model if model.starts_with("ictcp") => structure.replace("YCbCr", "ICtCp"),
        model if model == "xyz" => "XYZ".into(),
        _ => structure.into(),
    }
}

/// `name=value; name`, with no last semicolon. Text that could pass for another parameter is joined up.
pub fn format_parameters(parameters: &Parameters) -> String {
    let word = |text: &str| one_line(text).replace([';', ' '], "_");
    let entry = |(name, value): (&str, &str)| {
        // An empty list of parameter sets keeps its `=` (BCP-006-02).
        let stands_alone = value.is_empty() && !name.starts_with("sprop-");
        if stands_alone { word(name) } else { format!("{}={}", word(name), word(value)) }
    };
    parameters.iter().map(entry).collect::<Vec<_>>().join("; ")
}
