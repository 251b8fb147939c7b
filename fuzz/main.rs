//! libFuzzer's entry point. `CFCA_FUZZ` names the target.

#![no_main]

use std::sync::LazyLock;

use cfca::fuzz::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = std::env::var("CFCA_FUZZ").unwrap_or_default();
    TARGETS.into_iter().find(|target| target.0 == name).unwrap_or_else(|| {
        eprintln!("CFCA_FUZZ must be one of {:?}", TARGETS.map(|target| target.0));
        std::process::exit(2)
    })
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET.1(bytes));
