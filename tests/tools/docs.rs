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

fn sources(folder: &std::path::Path) -> String {
    let read = |path: std::path::PathBuf| std::fs::read_to_string(&path).unwrap_or_else(|_| sources(&path));
    std::fs::read_dir(folder).into_iter().flatten().map(|entry| read(entry.unwrap().path())).collect()
}

#[test]
fn the_tests_that_the_conformance_page_names_exist() {
    let code = sources(&project().join("src")) + &sources(&project().join("tests"));
    let page = std::fs::read_to_string(project().join("docs/conformance.md")).unwrap();
    let evidence =
        page.split("| Shown by |").skip(1).flat_map(|table| table.lines().skip(2).take_while(|line| !line.is_empty()));
    let quoted = evidence.flat_map(|row| row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let names: Vec<&str> = quoted.filter_map(|name| name.strip_suffix('…')).collect();
    assert!(names.len() > 50);
    names.iter().for_each(|name| assert!(code.contains(&format!("fn {name}")), "{name}"));
}

#[test]
#[ignore = "needs root, iproute2, curl and jq"]
fn the_gateway_walk_through_brings_a_picture() {
    let (folder, page) = (Folder::new(), std::fs::read_to_string(project().join("docs/gateway.md")).unwrap());
    let blocks: Vec<&str> = page.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    let script = format!(
        "ln -s $FIXTURES/../examples .; {}
        retry curl -s 127.0.0.1:8080 -o page; retry curl -s 127.0.0.1:8081 -o page; {}
        has_pictures() {{ curl -s 127.0.0.1:8081/status | jq -e '.receivers[0] | .name == \"monitor\" and .elements > .concealed + 20'; }}
        retry has_pictures",
        blocks[0], blocks[1]
    );
    assert!(crate::network::in_namespace(&folder, &script).stdout.ends_with(b"true\n"));
}
