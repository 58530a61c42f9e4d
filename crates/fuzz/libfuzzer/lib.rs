//! Builds libFuzzer for the script `run`.

pub use libfuzzer_sys::*;
