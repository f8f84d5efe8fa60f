//! Runs every `console` block of the README and `docs/`: each `$` line must print the lines under it.

use crate::support::*;

fn run_examples(page: &std::path::Path) -> usize {
    let (folder, text, mut commands) = (Folder::new(), std::fs::read_to_string(page).unwrap(), 0);
    folder.ok("ln -s $FIXTURES fixtures");
    for block in text.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap()) {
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
    let pages = std::fs::read_dir(project().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages
        .chain([project().join("README.md")])
        .filter(|page| page.extension().is_some_and(|extension| extension == "md"));
    assert!(pages.map(|page| run_examples(&page)).sum::<usize>() >= 15);
}
