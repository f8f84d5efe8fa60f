//! Finds the sender or receiver that a user means. It never takes a near name for the name: it only suggests it.

use super::inventory::{Inventory, Port};
use crate::error::{Error, Result, invalid};
use crate::nmos::config::Role;
use crate::text::excerpt;

/// The start of an id stands for it if it has at least this many characters.
const SHORTEST_ID_START: usize = 6;
/// From 0 to 1. At this, half of the letters are right.
const LEAST_SIMILARITY: f64 = 0.5;
const MOST_SUGGESTIONS: usize = 3;
/// Of the ports that share a name, in a message.
const MOST_NAMED: usize = 6;

/// `name` is an id, a label, `NODE/LABEL`, `DEVICE/LABEL`, or the start of an id. Case counts only where it tells
/// two apart.
pub fn find<'a>(inventory: &'a Inventory, role: Role, name: &str) -> Result<&'a Port> {
    match matches(inventory, role, name)[..] {
        [port] => Ok(port),
        [] => Err(not_found(inventory, role, name)),
        ref several => Err(ambiguous(inventory, role, name, several)),
    }
}

fn folded(text: &str) -> String {
    text.trim().to_lowercase()
}

fn names_of(inventory: &Inventory, port: &Port) -> [String; 3] {
    let label = port.label();
    [
        label.into(),
        format!("{}/{label}", inventory.node_label(port)),
        format!("{}/{label}", inventory.device_label(port)),
    ]
}

/// The ports that fit by the first rule that any port fits.
fn matches<'a>(inventory: &'a Inventory, role: Role, name: &str) -> Vec<&'a Port> {
    let wanted = folded(name);
    let rules: [&dyn Fn(&Port) -> bool; 4] = [
        &|port| folded(port.id()) == wanted,
        &|port| names_of(inventory, port).iter().any(|own| own == name),
        &|port| names_of(inventory, port).iter().any(|own| folded(own) == wanted),
        &|port| wanted.len() >= SHORTEST_ID_START && folded(port.id()).starts_with(&wanted),
    ];

    // An empty name is most likely a shell variable that was not set.
    let ports = if wanted.is_empty() { Vec::new() } else { inventory.ports(role) };
    let fitting = |rule: &&dyn Fn(&Port) -> bool| ports.iter().copied().filter(|port| rule(port)).collect::<Vec<_>>();
    rules.iter().map(fitting).find(|found| !found.is_empty()).unwrap_or_default()
}

fn ambiguous(inventory: &Inventory, role: Role, name: &str, ports: &[&Port]) -> Error {
    let describe = |port: &&Port| format!("{} on '{}'", port.id(), excerpt(inventory.node_label(port)));
    let mut named: Vec<String> = ports.iter().take(MOST_NAMED).map(describe).collect();
    if ports.len() > MOST_NAMED {
        named.push("and more".into());
    }

    let sharing = format!("{} {}s are called '{}'", ports.len(), role.name(), excerpt(name));
    invalid!("{sharing}: {}; give the id, or NODE/LABEL", named.join(", "))
}

fn not_found(inventory: &Inventory, role: Role, name: &str) -> Error {
    let missing = format!("there is no {} '{}'", role.name(), excerpt(name));
    if !matches(inventory, role.other(), name).is_empty() {
        return invalid!("{missing}; that is a {}", role.other().name());
    }

    let near: Vec<String> =
        suggestions(inventory, role, name).iter().map(|one| format!("'{}'", excerpt(one))).collect();
    if near.is_empty() {
        invalid!("{missing}; gccg-nmos-ctl list shows them all")
    } else {
        invalid!("{missing}; did you mean {}?", near.join(" or "))
    }
}

fn similarity(typed: &str, name: &str) -> f64 {
    // Cut, since the work grows with the product of the lengths.
    let by_letters = strsim::normalized_damerau_levenshtein(&excerpt(typed), &excerpt(name));
    let is_part = !typed.is_empty() && name.contains(typed);
    if is_part { by_letters.max(LEAST_SIMILARITY) } else { by_letters }
}

/// The names that are nearest, if any is near.
fn suggestions(inventory: &Inventory, role: Role, name: &str) -> Vec<String> {
    let typed = folded(name);
    let mut best = LEAST_SIMILARITY;
    let mut nearest: Vec<String> = Vec::new();

    for port in inventory.ports(role) {
        for own in names_of(inventory, port).into_iter().chain([port.id().into()]) {
            let score = similarity(&typed, &folded(&own));
            if score > best {
                best = score;
                nearest.clear();
            }
            // `NODE/LABEL` has every part of the label in it too.
            let is_new = nearest.iter().all(|known| !folded(&own).ends_with(&folded(known)));
            if score == best && is_new && nearest.len() < MOST_SUGGESTIONS {
                nearest.push(own);
            }
        }
    }
    nearest
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn found(name: &str) -> String {
        let mut inventory = Inventory::default();
        inventory.add_nodes(vec![json!({"id": "n1", "label": "Studio A"}), json!({"id": "n2", "label": "Van"})], None);
        inventory.add_others(vec![json!({"id": "d1", "node_id": "n1"}), json!({"id": "d2", "node_id": "n2"})]);
        let port = |id: &str, label: &str, device: &str| json!({"id": id, "label": label, "device_id": device});
        let senders = vec![
            port("aaaaaa-1", "Camera 1", "d1"),
            port("aaaaaa-2", "Camera 2", "d1"),
            port("bbbbbb-1", "Camera 2", "d2"),
            port("cccccc-1", "Replay server", "d2"),
            port("dddddd-1", "", "d2"),
        ];
        inventory.add_ports(senders, vec![port("eeeeee-1", "Monitor", "d1")]);

        find(&inventory, Role::Sender, name).map_or_else(|error| error.to_string(), |port| port.id().into())
    }

    #[test]
    fn a_port_is_found_by_label_node_or_id() {
        for (name, id) in
            [("camera 1", "aaaaaa-1"), ("Van/Camera 2", "bbbbbb-1"), ("AAAAAA-2", "aaaaaa-2"), ("cccccc", "cccccc-1")]
        {
            assert_eq!(found(name), id);
        }
    }

    #[test]
    fn a_name_that_fits_none_or_several_is_refused_with_help() {
        for (name, words) in [
            ("Camera 2", "2 senders are called 'Camera 2': aaaaaa-2 on 'Studio A', bbbbbb-1 on 'Van'"),
            ("aaaaaa", "2 senders"),
            ("Camrea 1", "did you mean 'Camera 1'?"),
            ("Camera 3", "did you mean 'Camera 1' or 'Camera 2'?"),
            ("replay", "did you mean 'Replay server'?"),
            ("Monitor", "that is a receiver"),
            ("Xylophone", "list shows them all"),
            ("", "there is no sender ''"),
        ] {
            assert!(found(name).contains(words), "{name}: {}", found(name));
        }
    }
}
