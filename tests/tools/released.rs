//! What scripts and programs were written against keeps working. `fixtures/released/` lists the flags, JSON keys and
//! C symbols of the releases. Lines may be added there, and never taken out.

use crate::network::on_loopback;
use crate::support::*;
use serde_json::Value;
use std::collections::BTreeSet;
use std::ffi::CString;
use std::os::unix::ffi::OsStringExt;

fn released(list: &str) -> String {
    std::fs::read_to_string(project().join("fixtures/released").join(list)).unwrap()
}

/// A list has commands, each behind `$ `, and under each the names that `names_in` must find in its output.
fn check_list(list: &str, names_in: fn(&[u8]) -> BTreeSet<String>) {
    let folder = Folder::new();
    let text = format!("\n{}", released(list));
    let blocks: Vec<&str> = text.split("\n$ ").skip(1).collect();
    assert!(blocks.len() > 10);

    let mut gone = Vec::new();
    for block in blocks {
        let (command, names) = block.split_once('\n').unwrap();
        let present = names_in(&on_loopback(&folder, command).stdout);
        for name in names.lines().filter(|name| !present.contains(*name)) {
            gone.push(format!("{name} of {command}"));
        }
    }
    assert!(gone.is_empty(), "no longer there: {gone:#?}");
}

/// The flags that head an entry of `--help`, and not those that its text mentions.
fn flags_in(help: &[u8]) -> BTreeSet<String> {
    let help = String::from_utf8_lossy(help);
    let headings = help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"));
    let words = headings.flat_map(|line| line.split([' ', ',']).filter(|word| !word.is_empty()).take(2));
    words.map(str::to_owned).collect()
}

fn add_paths(value: &Value, path: &str, paths: &mut BTreeSet<String>) {
    match value {
        Value::Array(items) => {
            for item in items {
                add_paths(item, &format!("{path}[]"), paths);
            }
        }
        Value::Object(keys) => {
            for (key, value) in keys {
                let path = format!("{path}.{key}");
                add_paths(value, &path, paths);
                paths.insert(path);
            }
        }
        _ => {}
    }
}

fn keys_in(json: &[u8]) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    for value in serde_json::Deserializer::from_slice(json).into_iter::<Value>() {
        add_paths(&value.unwrap(), "", &mut paths);
    }
    paths
}

#[test]
fn every_released_flag_is_still_there() {
    check_list("flags.txt", flags_in);
}

#[test]
fn every_released_json_key_is_still_there() {
    check_list("keys.txt", keys_in);
}

#[test]
fn every_released_c_symbol_is_still_there() {
    let path = std::env::current_exe().unwrap().with_file_name("libgccg.so");
    let path = CString::new(path.into_os_string().into_vec()).unwrap();
    // SAFETY: the name ends in a zero, and the library is ours, which runs nothing as it is loaded.
    let library = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
    assert!(!library.is_null(), "{path:?}");

    for symbol in released("symbols.txt").lines() {
        let name = CString::new(symbol).unwrap();
        // SAFETY: the library is open and the name ends in a zero. The address is only compared.
        let address = unsafe { libc::dlsym(library, name.as_ptr()) };
        assert!(!address.is_null(), "{symbol}");
    }
}
