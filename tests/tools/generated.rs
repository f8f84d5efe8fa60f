//! Files that are made from the code must be current. `GCCG_UPDATE=1 cargo test generated` rewrites them.

use crate::support::*;
use clap_complete::Shell;

#[track_caller]
pub fn is_current(name: &str, bytes: &[u8]) {
    let path = project().join(name);
    if std::env::var_os("GCCG_UPDATE").is_some() {
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
    }

    let is_current = std::fs::read(path).is_ok_and(|stored| stored == bytes);
    assert!(is_current, "{name} is out of date: run GCCG_UPDATE=1 cargo test generated");
}

#[test]
fn manual_pages_and_completions() {
    for mut command in gccg::cli::commands() {
        let name = command.get_name().to_string();
        let mut page = Vec::new();
        clap_mangen::Man::new(command.clone()).render(&mut page).unwrap();
        is_current(&format!("man/{name}.1"), &page);

        for (shell, file) in [
            (Shell::Bash, format!("bash/{name}")),
            (Shell::Zsh, format!("zsh/_{name}")),
            (Shell::Fish, format!("fish/{name}.fish")),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            is_current(&format!("completions/{file}"), &script);
        }
    }
}

#[test]
fn fixtures_are_what_their_script_makes() {
    let folder = Folder::new();
    folder.ok("bash $FIXTURES/make.sh .");
    is_current("fixtures/studio.pcap", &folder.read("studio.pcap"));
}

#[test]
fn the_table_of_findings() {
    is_current("docs/findings.md", &Folder::new().bytes("gccg-inspect --codes"));
}
