//! Times a seat's draw from few and from many validators.
//!
//! A hundred times the validators would make a scan a hundred times as slow.

use std::hint::black_box;
use std::time::Instant;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::{Hash, ValidatorId};
use bcube_sim::{Keyring, Signatures};

const SEATS: usize = 200_000;

fn seat_ns(validators: u32) -> f64 {
    // Equal totals, so that as many numbers are tried for each coin.
    let stakes = (0..validators).map(|id| (ValidatorId(id), u128::from(1_000_000_000 / validators)));
    let electorate = ValidatorSet::of_stakes(stakes, 0, Keyring::new(Signatures::Modelled, 0, 0).verifier());
    let time = |run| {
        let start = Instant::now();
        electorate.draw(&Hash([run; 32])).take(SEATS).for_each(|holder| _ = black_box(holder));
        start.elapsed().as_secs_f64() * 1e9 / SEATS as f64
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
}

fn main() {
    let (few, many) = (seat_ns(1_000), seat_ns(100_000));
    println!(
        "a seat from 1,000 validators: {few:.0} ns; from 100,000: {many:.0} ns; ratio {:.2}",
        many / few
    );
}
