//! Hands inputs to one target. The script `run` builds this with libFuzzer; otherwise it checks standard input.

#![allow(clippy::expect_used, unexpected_cfgs)]
#![cfg_attr(libfuzzer, no_main)]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

use bcube_fuzz::{Decoder, target};

static DECODERS: LazyLock<&[Decoder]> = LazyLock::new(|| {
    let name = env::var("BCUBE_FUZZ_TARGET").ok();
    name.as_deref().and_then(target).expect("BCUBE_FUZZ_TARGET names a target of crates/fuzz/README.md")
});

fn write_samples() {
    let Some(corpus) = env::var_os("BCUBE_FUZZ_CORPUS").map(PathBuf::from) else { return };
    for (choice, decoder) in (0..).zip(*DECODERS) {
        for (index, sample) in (decoder.samples)().into_iter().enumerate() {
            let file = corpus.join(format!("{}-{index}", decoder.name));
            fs::write(file, [vec![choice], sample].concat()).expect("the corpus is writable");
        }
    }
}

/// The first byte picks the decoder.
fn check(input: &[u8]) {
    if let Some((choice, input)) = input.split_first() {
        (DECODERS[usize::from(*choice) % DECODERS.len()].check)(input);
    }
}

#[cfg(libfuzzer)]
libfuzzer_sys::fuzz_target!(init: write_samples(), |input: &[u8]| check(input));

#[cfg(not(libfuzzer))]
fn main() -> std::io::Result<()> {
    write_samples();
    let mut input = Vec::new();
    std::io::copy(&mut std::io::stdin(), &mut input).map(|_| check(&input))
}
