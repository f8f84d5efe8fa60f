//! The order of the modules, and what the tools' flags have in common.

use crate::support::*;
use std::path::Path;

struct Module {
    /// Counts the blank lines above its declaration.
    group: usize,
    /// What code that uses it has in it, such as `crate::time::`.
    path: String,
    source: String,
}

impl Module {
    fn uses(&self, other: &Module) -> bool {
        self.path != other.path && self.source.contains(&other.path)
    }
}

/// All the code of a module, which may be a file, a folder or both.
fn source_of(module: &Path) -> String {
    let mut source = String::new();
    if let Ok(entries) = std::fs::read_dir(module) {
        for entry in entries {
            source += &source_of(&entry.unwrap().path());
        }
    }
    source + &std::fs::read_to_string(module.with_extension("rs")).unwrap_or_default()
}

fn declared_name(line: &str) -> Option<&str> {
    line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')
}

/// The modules that the file `list` declares, whose paths start with `root`.
fn modules_in(list: &Path, root: &str) -> Vec<Module> {
    let mut modules = Vec::new();
    let mut group = 0;
    for line in std::fs::read_to_string(list).unwrap().lines() {
        if line.is_empty() {
            group += 1;
        }
        if let Some(name) = declared_name(line) {
            modules.push(Module {
                group,
                path: format!("{root}{name}::"),
                source: source_of(&list.with_file_name(name)),
            });
        }
    }
    modules
}

#[test]
fn modules_depend_only_on_later_groups_or_one_way_within_their_own() {
    for (list, root) in [("src/lib.rs", "crate::"), ("src/nmos/mod.rs", "crate::nmos::")] {
        let modules = modules_in(&project().join(list), root);
        assert!(modules.len() > 10);

        for user in &modules {
            for used in modules.iter().filter(|other| user.uses(other)) {
                let is_later = used.group > user.group;
                let is_one_way_in_group = used.group == user.group && !used.uses(user);
                assert!(is_later || is_one_way_in_group, "{} uses {}", user.path, used.path);
            }
        }
    }
}

#[test]
fn a_value_is_written_the_same_way_for_every_flag() {
    let folder = Folder::new();
    let tone = "gccg-pack --pattern tone --frames 2";
    folder.same(&format!("{tone} --start 2023-11-14T22:13:20Z"), &format!("{tone} --start 1700000037:0"));

    let sent = |flags: &str| format!("{tone} | gccg-linearize {flags}");
    folder.same(&sent("--to ST2110 --dest :5004"), &sent("--to st2110 --dest 127.0.0.1:5004"));
    folder.fails(&sent("--dest 239.1.1:5004"), "not an address");

    for tool in ["step", "impair", "sdp2json"] {
        folder.fails(&format!("{tone} -o a.gccg; gccg-{tool} a.gccg --tmin 5ms --t99 1ms"), "less than --tmin");
    }
}
