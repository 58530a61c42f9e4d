//! The values that a genesis file may hold. The devnet's flags keep to the same.

use std::ops::RangeInclusive;

use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::plan::{MAX_FIXED_VALIDATORS, MAX_SLOTS_IN_FLIGHT};

use crate::input::quantity::{Bandwidth, Millis, Size};

/// JavaScript wallets hold a chain id in a float, and take none above this.
pub const CHAIN_ID: RangeInclusive<u64> = 1..=4_503_599_627_370_476;
/// The time for one step of a slot.
pub const ROUND: RangeInclusive<Millis> = Millis(Schedule::MIN_ROUND_MS)..=Millis(Schedule::MAX_ROUND_MS);
/// The time from one slot's start to the next one's: up to a day.
pub const SLOT_INTERVAL: RangeInclusive<Millis> = Millis(1)..=Millis(86_400_000);
/// The pieces that a block is sent in, its seal included.
pub const FRAGMENTS: RangeInclusive<u64> = 2..=Params::MAX_FRAGMENTS;
/// The most that a block may hold.
pub const BLOCK_SIZE: RangeInclusive<Size> = Size(1000)..=Size(Params::MAX_BLOCK_BYTES);
/// The most hops between two honest nodes.
pub const DIAMETER: RangeInclusive<u64> = 1..=Params::MAX_DIAMETER;
/// Each node's upload.
pub const BANDWIDTH: RangeInclusive<Bandwidth> = Bandwidth(100_000)..=Bandwidth(1_000_000_000_000);
/// How many validators the file lists.
pub const VALIDATORS: RangeInclusive<usize> = 1..=MAX_FIXED_VALIDATORS as usize;
/// The rounds for which a node still counts as out of touch after it was.
pub const CONNECT_BOUND_ROUNDS: RangeInclusive<u32> = 1..=1000;
/// A slot may go wrong by chance once in two to this power.
pub const ERROR_BITS: RangeInclusive<u16> = 1..=256;
/// The most neighbours that a node has.
pub const DEGREE: RangeInclusive<u16> = 2..=1000;
/// Each node's search for the beacon, up to what 200 cores do.
pub const HASH_RATE: RangeInclusive<u64> = 1..=1_000_000_000;
/// From a minute to ten years.
pub const TRUST_PERIOD: RangeInclusive<Millis> = Millis(60_000)..=Millis(3650 * 86_400_000);
/// From one payment to the most that Ethereum's clients accept.
pub const GAS_LIMIT: RangeInclusive<u64> = 21_000..=i64::MAX as u64;
/// Of a contract: from Ethereum's limit, to half the longest transaction, which its init code must fit.
pub const MAX_CODE_SIZE: RangeInclusive<Size> = Size(24_576)..=Size(65_536);
/// From a second to ten years.
pub const ABSENCE_PERIOD: RangeInclusive<Millis> = Millis(1000)..=Millis(3650 * 86_400_000);

/// How long a slot takes when it runs to its last step.
pub fn slot_duration(params: &Params, round: Millis) -> Millis {
    Millis(u64::from(params.steps()) * round.0)
}

/// Each slot in flight may hold a block in memory.
pub fn check_slots_in_flight(params: &Params, round: Millis, slot_interval: Millis) -> Result<(), String> {
    let shortest = Millis(slot_duration(params, round).0.div_ceil(MAX_SLOTS_IN_FLIGHT));
    if slot_interval < shortest {
        return Err(format!(
            "{slot_interval} puts over {MAX_SLOTS_IN_FLIGHT} slots in flight at once; give at least {shortest}"
        ));
    }
    Ok(())
}

/// `tau` is `None` with `fixed` validators.
pub fn check_epoch_slots(
    slots: u64,
    params: &Params,
    schedule: &Schedule,
    tau: Option<u64>,
) -> Result<(), String> {
    let least = least_epoch_slots(params, schedule.round_ms(), schedule.slot_ms(), tau);
    let need = match tau {
        _ if slots >= least => return Ok(()),
        None => format!("last twice a slot's {} rounds", params.steps()),
        Some(_) => "leave a quarter of its time to the search for a beacon".into(),
    };
    Err(format!("{slots} is too few, as an epoch must {need}; give at least {least}"))
}
