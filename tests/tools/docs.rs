//! Runs every `console` block of the README and `docs/`: each `$` line must print the lines under it.

use crate::network::in_namespace;
use crate::support::*;
use std::path::{Path, PathBuf};

fn paths_in(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The text of each fenced block in this language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fence = format!("```{language}");
    page.split(fence.as_str()).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

/// Gives the number of commands that it ran.
fn run_examples(page: &Path) -> usize {
    let text = std::fs::read_to_string(page).unwrap();
    let folder = Folder::new();
    folder.ok("ln -s $FIXTURES fixtures");

    let mut commands = 0;
    for block in blocks(&text, "console") {
        for example in block.split("\n$ ").skip(1) {
            let (command, expected) = example.split_once('\n').unwrap_or((example, ""));
            assert_eq!(folder.text(command).trim_end(), expected.trim_end(), "{}: {command}", page.display());
            commands += 1;
        }
    }
    commands
}

#[test]
fn examples_print_what_they_show() {
    let mut pages = paths_in(&project().join("docs"));
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.push(project().join("README.md"));

    let commands: usize = pages.iter().map(|page| run_examples(page)).sum();
    assert!(commands >= 15);
}

/// The text of the file, or of every file below the folder.
fn text_in(path: &Path) -> String {
    if path.is_dir() {
        return paths_in(path).iter().map(|inner| text_in(inner)).collect();
    }
    std::fs::read_to_string(path).unwrap_or_default()
}

/// How the names of the tests in the "Shown by" columns start. The page cuts each short with an ellipsis.
fn tests_named_in(page: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for table in page.split("| Shown by |").skip(1) {
        let rows = table.lines().skip(2).take_while(|line| !line.is_empty());
        for row in rows {
            let last_cell = row.rsplit('|').nth(1).unwrap();
            let quoted = last_cell.split('`').skip(1).step_by(2);
            names.extend(quoted.filter_map(|name| name.strip_suffix('…')));
        }
    }
    names
}

#[test]
fn the_tests_that_the_conformance_page_names_exist() {
    let page = std::fs::read_to_string(project().join("docs/conformance.md")).unwrap();
    let names = tests_named_in(&page);
    assert!(names.len() > 50);

    let code = text_in(&project().join("src")) + &text_in(&project().join("tests"));
    for name in names {
        assert!(code.contains(&format!("fn {name}")), "{name}");
    }
}

#[test]
#[ignore = "needs root, iproute2, curl and jq"]
fn the_gateway_walk_through_brings_a_picture() {
    let page = std::fs::read_to_string(project().join("docs/gateway.md")).unwrap();
    let [start_nodes, connect, ..] = blocks(&page, "sh")[..] else { panic!("too few blocks") };

    let is_playing = r#".receivers[0] | .name == "monitor" and .elements > .concealed + 20"#;
    let script = format!(
        "ln -s $FIXTURES/../examples .
        {start_nodes}
        retry curl -s 127.0.0.1:8080 -o page
        retry curl -s 127.0.0.1:8081 -o page
        {connect}
        has_pictures() {{ curl -s 127.0.0.1:8081/status | jq -e '{is_playing}'; }}
        retry has_pictures"
    );
    assert!(in_namespace(&Folder::new(), &script).stdout.ends_with(b"true\n"));
}
