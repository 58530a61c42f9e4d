use std::panic::catch_unwind;

use alloy_primitives::hex;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::target;

const MUTANTS: usize = 300;

fn mutate(input: &mut Vec<u8>, donor: &[u8], random: &mut ChaCha8Rng) {
    let at = random.random_range(0..=input.len());
    let end = input.len().min(at + random.random_range(1..=8));
    match random.random_range(0..6) {
        0 => input.truncate(at),
        1 => drop(input.drain(at..end)),
        2 => input[at..end].fill(*b"\x00\xff\x1b9[".choose(random).unwrap()),
        3 => {
            let graft =
                donor.iter().skip(random.random_range(0..=donor.len())).take(random.random_range(1..40));
            input.splice(at..at, graft.copied());
        }
        _ => input.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << random.random_range(0..8)),
    }
}

/// Samples that were refused would leave the fuzzer stuck at a decoder's first check.
fn accepts_its_samples_and_survives_their_mutants(name: &str) {
    for decoder in target(name).unwrap() {
        let accepts = |input: &[u8]| {
            catch_unwind(|| (decoder.check)(input))
                .unwrap_or_else(|_| panic!("{} mishandles {}", decoder.name, hex::encode(input)))
        };
        let (samples, mut random) = ((decoder.samples)(), ChaCha8Rng::seed_from_u64(0));
        for sample in &samples {
            assert!(accepts(sample), "{} refuses the sample {}", decoder.name, sample.escape_ascii());
        }
        let mut refused = 0;
        for _ in 0..MUTANTS {
            let mut input = samples.choose(&mut random).unwrap().clone();
            for _ in 0..random.random_range(1..=3) {
                mutate(&mut input, samples.choose(&mut random).unwrap(), &mut random);
            }
            refused += usize::from(!accepts(&input));
        }
        assert!(refused > 0, "{} refuses nothing", decoder.name);
    }
}

#[test]
fn damaged_hellos_frames_and_packets_are_handled() {
    accepts_its_samples_and_survives_their_mutants("network");
}

#[test]
fn damaged_conversations_never_make_a_node_contradict_itself() {
    accepts_its_samples_and_survives_their_mutants("consensus");
}

#[test]
fn damaged_transactions_and_payloads_never_stop_the_ledger() {
    accepts_its_samples_and_survives_their_mutants("ledger");
}

#[test]
fn damaged_records_are_handled() {
    accepts_its_samples_and_survives_their_mutants("records");
}

#[test]
fn damaged_requests_get_a_json_rpc_answer() {
    accepts_its_samples_and_survives_their_mutants("rpc");
}

#[test]
fn damaged_files_are_refused_in_plain_text() {
    accepts_its_samples_and_survives_their_mutants("files");
}
