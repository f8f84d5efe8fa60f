//! A libFuzzer program for the target that `GCCG_TARGET` names. `fuzz/run` builds and runs it.

#![no_main]

use gccg::fuzz::{TARGETS, Target};
use std::sync::LazyLock;

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let asked = std::env::var("GCCG_TARGET").unwrap_or_default();
    TARGETS.iter().find(|(name, _)| *name == asked).expect("GCCG_TARGET names no target").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
