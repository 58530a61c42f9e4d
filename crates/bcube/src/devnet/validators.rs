//! The parts of a new devnet's genesis that depend on its kind of validators.

use alloy_primitives::U256;
use bcube_consensus::Protocol;
use bcube_consensus::chain::epochs::OpenRules;

use super::Arguments;
use super::accounts::WEI_PER_ETHER;
use crate::genesis::open::{DEFAULT_ERROR_BITS, Safety};
use crate::genesis::{Genesis, Open, Share};
use crate::input::quantity::Millis;
use crate::input::{BadInput, Faulty};
use crate::setting;

/// How many validators can join.
pub const ROOM: usize = 4;
pub const DEFAULT_OPEN_FAULTY: Faulty = Faulty::Share(0.5);
const HASHES_PER_SECOND: u64 = 1000;
const TRUST_PERIOD: Millis = Millis(14 * 86_400_000);
const HONEST_SOLUTIONS_PER_EPOCH: f64 = 2.0;

pub fn share(faulty: Faulty, nodes: usize) -> Share {
    Share::at_least(match faulty {
        Faulty::Share(share) => share,
        Faulty::Count(count) => count as f64 / nodes as f64,
    })
}

/// Also returns the committee's seats. The difficulty is yet to be set.
pub fn open(arguments: &Arguments, protocol: Protocol, nodes: usize) -> Result<(Open, u64), BadInput> {
    let faulty = share(arguments.faulty.unwrap_or(DEFAULT_OPEN_FAULTY), nodes);
    let error_bits = arguments.error_bits.unwrap_or(DEFAULT_ERROR_BITS);
    let Safety { committee, tau, vote_threshold } =
        Safety::least(protocol, faulty, error_bits).map_err(|error| setting::refuse(&error))?;
    let open = Open {
        faulty,
        error_bits,
        rules: OpenRules {
            tau,
            drawn_vote_threshold: vote_threshold,
            difficulty: 1,
            hash_rate: HASHES_PER_SECOND,
        },
        // A node dials under half of its degree, and a newcomer must reach everyone.
        degree: (3 * (nodes + ROOM)) as u16,
        minimum_stake: U256::from(WEI_PER_ETHER),
        trust_period: TRUST_PERIOD,
    };
    Ok((open, committee))
}

pub fn set_difficulty(genesis: &mut Genesis, nodes: usize) {
    let search = genesis.charter().search_time(1);
    if let Some(Open { faulty, rules, .. }) = &mut genesis.open {
        let hashes_each = search.end.ms_since(search.start) as f64 / 1000.0 * rules.hash_rate as f64;
        let honest_hashes = (1.0 - faulty.to_f64()) * nodes as f64 * hashes_each;
        rules.difficulty = ((honest_hashes / HONEST_SOLUTIONS_PER_EPOCH) as u64).max(1);
    }
}
