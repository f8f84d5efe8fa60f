//! Every way to install gives tools that do the main job, away from the checkout.

use crate::support::*;

/// No optimization and one build folder, or the four builds would take half an hour. Only what was installed is on PATH.
const PRELUDE: &str = r#"
    project=$(dirname "$FIXTURES") here=$PWD plain=${PATH#*:}
    export CARGO_TARGET_DIR=$project/target/install CARGO_PROFILE_RELEASE_OPT_LEVEL=0 SDL_VIDEODRIVER=dummy
    ffplay() { command ffplay -v error -autoexit "$@"; }
    use_root() { export CARGO_INSTALL_ROOT=$here/$1 PATH=$here/$1/bin:$plain; }
    main_job() {
        [ "$(command -v gccg-ingest)" = "$CARGO_INSTALL_ROOT/bin/gccg-ingest" ]
        ls "$CARGO_INSTALL_ROOT/bin" | wc -l
        gccg-ingest studio.pcap | gccg-linearize -o "$1.pcap" --sdp-out "$1-sdp"
    }
    cp "$FIXTURES/studio.pcap" .
"#;

/// The README's `sh` blocks, but for the one that starts these tests.
fn readme_commands() -> String {
    let text = std::fs::read_to_string(project().join("README.md")).unwrap();
    let blocks = text.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap());
    blocks.filter(|block| !block.contains("cargo test")).collect()
}

#[test]
#[ignore = "needs git, dpkg-dev, a C compiler and FFmpeg, and takes minutes"]
fn a_checkout_a_clone_a_crate_and_a_debian_package_each_do_the_main_job() {
    let (folder, readme) = (Folder::new(), readme_commands());
    let counts = folder.text(&format!(
        r#"{PRELUDE}
        use_root path; (cd "$project"; {readme}) >&2; main_job path

        use_root deb/usr; dpkg-deb -x "$("$project/packaging/deb.sh" .)" deb; main_job deb
        cc "$project/examples/invert.c" -Ideb/usr/include -L"$(echo deb/usr/lib/*)" -lgccg -o invert

        mkdir clone; (cd "$project"; git ls-files -coz --exclude-standard | tar c --null --ignore-failed-read -T -) | tar xC clone
        git -C clone init -q; git -C clone add .; git -C clone -c user.name=test -c user.email=test@localhost commit -qm test
        use_root git; cargo install --locked --git "file://$here/clone"; main_job git

        (cd clone; cargo package --locked --no-verify); tar xf "$CARGO_TARGET_DIR/package/gccg-{}.crate"
        use_root crate; cargo install --locked --path gccg-*/; main_job crate"#,
        env!("CARGO_PKG_VERSION")
    ));
    assert_eq!(counts, format!("{}\n", gccg::cli::commands().len()).repeat(4));
    for way in ["path", "deb", "git", "crate"] {
        folder.same(&format!("cat {way}.pcap"), "gccg-ingest studio.pcap | gccg-linearize --to st2110");
    }
    for name in [
        "usr/share/man/man1/gccg-ingest.1.gz",
        "usr/share/bash-completion/completions/gccg-ingest",
        "usr/share/zsh/vendor-completions/_gccg-ingest",
        "usr/share/fish/vendor_completions.d/gccg-ingest.fish",
        "lib/systemd/system/gccg-nmos-node.service",
    ] {
        assert!(folder.path("deb").join(name).exists(), "{name}");
    }
}
