//! Every way to install gives tools that do the main job, away from the checkout.

use crate::support::*;

/// `use_root FOLDER` leaves only the tools that are installed there on PATH. `main_job NAME` prints how many they are,
/// and has them write `NAME.pcap`.
const PRELUDE: &str = r#"
    project=$(dirname "$FIXTURES")
    here=$PWD
    path_without_tools=${PATH#*:}
    cp "$FIXTURES/studio.pcap" .

    # No optimization and one build folder, or the four builds would take half an hour.
    export CARGO_TARGET_DIR=$project/target/install CARGO_PROFILE_RELEASE_OPT_LEVEL=0
    # As the package has it, or each way would build the library anew.
    export GCCG_SONAME=libgccg.so.0

    # The README's commands play video, and nobody is there to close the window.
    export SDL_VIDEODRIVER=dummy
    ffplay() { command ffplay -v error -autoexit "$@"; }

    use_root() { export CARGO_INSTALL_ROOT=$here/$1 PATH=$here/$1/bin:$path_without_tools; }
    main_job() {
        [ "$(command -v gccg-ingest)" = "$CARGO_INSTALL_ROOT/bin/gccg-ingest" ]
        ls "$CARGO_INSTALL_ROOT/bin" | wc -l
        gccg-ingest studio.pcap | gccg-linearize -o "$1.pcap" --sdp-out "$1-sdp"
    }
"#;

const FROM_A_DEBIAN_PACKAGE: &str = r#"
    use_root deb/usr
    deb=$("$project/packaging/deb.sh" .)
    dpkg-deb -x "$deb" deb
    main_job deb
"#;

/// Checks the package `$deb`, which is unpacked in `deb`. systemd-analyze only warns of a key that it doesn't know.
const PACKAGE_CHECKS: &str = r#"
    lintian --allow-root --fail-on error "$deb" >&2

    export PKG_CONFIG_SYSROOT_DIR=$here/deb PKG_CONFIG_PATH=$(echo "$here"/deb/usr/lib/*/pkgconfig)
    cc "$project/examples/invert.c" $(pkg-config --cflags --libs gccg) -o invert
    LD_LIBRARY_PATH=$(dirname "$PKG_CONFIG_PATH") ldd invert > libraries
    grep -q "libgccg.so.0 => $here/deb/" libraries
    unset PKG_CONFIG_SYSROOT_DIR PKG_CONFIG_PATH

    sed "s,/usr/bin/gccg,$here/deb&," deb/lib/systemd/system/gccg-nmos-node.service > gccg-nmos-node.service
    systemd-analyze verify --man=no ./gccg-nmos-node.service 2> complaints
    if grep gccg complaints >&2; then exit 1; fi
"#;

/// The clone is made of the files as they are, so that it has what is not committed yet.
const FROM_A_CLONE: &str = r#"
    mkdir clone
    (cd "$project"; git ls-files -coz --exclude-standard | tar c --null --ignore-failed-read -T -) | tar xC clone
    git -C clone init -q
    git -C clone add .
    git -C clone -c user.name=test -c user.email=test@localhost commit -qm test

    use_root git
    cargo install --locked --git "file://$here/clone"
    main_job git
"#;

fn from_a_checkout() -> String {
    let readme = readme_commands();
    format!(
        r#"
        use_root path
        (cd "$project"; {readme}) >&2
        main_job path
        "#
    )
}

/// It packs the clone.
fn from_a_crate() -> String {
    let version = env!("CARGO_PKG_VERSION");
    format!(
        r#"
        (cd clone; cargo package --locked --no-verify)
        tar xf "$CARGO_TARGET_DIR/package/gccg-{version}.crate"

        use_root crate
        cargo install --locked --path gccg-*/
        main_job crate
        "#
    )
}

/// The README's `sh` blocks, but for the one that starts these tests.
fn readme_commands() -> String {
    let text = std::fs::read_to_string(project().join("README.md")).unwrap();
    let blocks = text.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap());
    blocks.filter(|block| !block.contains("cargo test")).collect()
}

#[test]
#[ignore = "needs git, dpkg-dev, lintian, pkg-config, systemd, a C compiler and FFmpeg, and takes minutes"]
fn a_checkout_a_clone_a_crate_and_a_debian_package_each_do_the_main_job() {
    let folder = Folder::new();
    let script =
        [PRELUDE, &from_a_checkout(), FROM_A_DEBIAN_PACKAGE, PACKAGE_CHECKS, FROM_A_CLONE, &from_a_crate()].concat();
    let counts = folder.text(&script);

    let ways = ["path", "deb", "git", "crate"];
    let tools = gccg::cli::commands().len();
    assert_eq!(counts, format!("{tools}\n").repeat(ways.len()));
    for way in ways {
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
