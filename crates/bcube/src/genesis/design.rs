//! From the members and their links to a chain's parameters.

use std::time::{SystemTime, UNIX_EPOCH};

use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::plan::round_up;
use bcube_consensus::{Params, Time};
use bcube_spec::genesis::bandwidth::Upload;
use bcube_spec::genesis::open::{DEFAULT_DEGREE, DEFAULT_ERROR_BITS, DEFAULT_FAULTY};
use bcube_spec::genesis::{Genesis, Headcount, Open, Share, Validator, alloc, ranges};
use bcube_spec::input::quantity::{Bandwidth, Millis, Size, Wei};
use bcube_spec::input::{BadInput, Document};

use super::arguments::NewArguments;
use super::pace::{self, Pace};
use crate::open_flags::needs_open;
use crate::output::note;
use crate::plan::beacon::Margin;
use crate::{setting, setting_flags, sizing};

const LEAST_ROUND_MS: u64 = 500;
const LARGEST_DEFAULT_BLOCK_KB: u64 = 2000;
/// The paper's bound for 10,000 nodes. Anyone may join, so the first members' number says nothing.
const OPEN_DIAMETER: u64 = 6;
const MOST_DEFAULT_SLOTS_IN_FLIGHT: u64 = 200;
/// A block that is full of payments takes about so much gas for each byte.
const GAS_PER_BYTE: u64 = 200;
const MOST_DEFAULT_GAS: u64 = 100_000_000;

pub(super) fn design(flags: &NewArguments) -> anyhow::Result<Genesis> {
    let validators = read_entries(flags)?;
    let members = validators.len();
    let (open, seats) = seats(flags, members)?;
    let require_online = sizing::require_online_from_flag(flags.require_online, members)?;
    let with_room_for = |most_seats| size(flags, validators.clone(), open, seats, most_seats, require_online);
    if open.is_some() {
        return with_room_for(seats);
    }
    // Each fixed member that joins may add a seat.
    let with_newcomers = seats + flags.room as u64;
    let safe = Headcount { members: members as u32, faulty: seats as u32 - 1 }.safe_seats(require_online);
    with_room_for(with_newcomers.max(safe.into())).or_else(|refusal| match with_room_for(with_newcomers) {
        // Nodes accept such a file, and a member must be able to build that of an existing chain again.
        Ok(genesis) => {
            note(format!("warning: these flags leave no room to seat all {members} validators. {refusal}"));
            Ok(genesis)
        }
        Err(_) => Err(refusal),
    })
}

/// A chain with committees of `seats`, whose slots, blocks and epochs leave room for `most_seats`.
fn size(
    flags: &NewArguments,
    validators: Vec<Validator>,
    open: Option<Open>,
    seats: u64,
    most_seats: u64,
    require_online: u32,
) -> anyhow::Result<Genesis> {
    let members = validators.len();
    let diameter = if open.is_some() { OPEN_DIAMETER } else { 1 };
    let neighbours = open.map_or(members - 1 + flags.room, |open| open.degree.into());
    let largest_with =
        |fragments, block: Size| Params::new(flags.protocol, diameter, most_seats, fragments, block.0);
    let (round, least_block) = (round(flags)?, *ranges::BLOCK_SIZE.start());
    let need = |Pace { slot, fragments }, block| match (
        largest_with(fragments, block),
        Schedule::new(Time(0), round.0, slot.0),
    ) {
        (Ok(params), Ok(schedule)) => Upload::new(&params, &schedule, neighbours).least(),
        _ => Bandwidth(u64::MAX),
    };
    let best = || {
        let least_slot = |fragments| Some(default_slot(&largest_with(fragments, least_block).ok()?, round));
        let block = |pace: Pace| {
            ranges::check_slots_in_flight(&largest_with(pace.fragments, least_block).ok()?, round, pace.slot)
                .ok()?;
            let fits = |block| {
                ranges::SLOT_INTERVAL.contains(&pace.slot) && need(pace, block).0 <= flags.bandwidth.0 / 2
            };
            // More than the gas limit lets payments fill counts for nothing.
            let sizes =
                Vec::from_iter((1..=MOST_DEFAULT_GAS / GAS_PER_BYTE / 1000).map(|kb| Size(kb * 1000)));
            sizes[..sizes.partition_point(|&block| fits(block))].last().copied()
        };
        pace::best((flags.slot, flags.fragments), round, least_slot, block)
    };
    let best = flags.best_throughput.then(best).flatten();
    let fragments =
        best.map(|it| it.fragments).or(flags.fragments).unwrap_or(if open.is_some() { 80 } else { 5 });
    let smallest = largest_with(fragments, least_block)?;
    let slot = best.map(|it| it.slot).or(flags.slot).unwrap_or_else(|| default_slot(&smallest, round));
    ranges::check_slots_in_flight(&smallest, round, slot)
        .map_err(|problem| BadInput::new("--slot", problem))?;
    let start = match flags.start_time {
        Some(time) => time.as_millis() as u64,
        None => (SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis() as u64 + flags.start_in.0)
            .next_multiple_of(1000),
    };
    let schedule = Schedule::new(Time(start), round.0, slot.0)?;
    let block = block_size(flags, |block| need(Pace { slot, fragments }, block))?;

    let mut accounts = flags.alloc.as_deref().map(alloc::read_file).transpose()?.unwrap_or_default();
    alloc::fund(&mut accounts, validators.iter().map(|validator| validator.owner), flags.fund);
    let params = Params::new(flags.protocol, diameter, seats, fragments, block.0)?;
    let mut genesis = Genesis {
        bandwidth: flags.bandwidth,
        require_online,
        epoch_slots: least_epoch_slots(&smallest, round.0, slot.0, open.map(|open| open.rules.tau)),
        gas_limit: (block.0 * GAS_PER_BYTE).clamp(30_000_000, MOST_DEFAULT_GAS),
        alloc: accounts,
        pins_faulty: open.is_none() && flags.faulty.is_some() && seats == members as u64,
        ..Genesis::new(flags.chain_id, schedule, params, validators, open)
    };
    setting_flags::apply(
        flags.settings.given(),
        &mut genesis,
        open.map_or(members - 1, |open| open.degree.into()),
    )?;
    flags.open.apply(&mut genesis)?;
    if let Some(machines) = flags.attacker_machines {
        let search = genesis.beacon_search(members).ok_or_else(|| needs_open("--attacker-machines"))?;
        let hash_rate = Margin::against(search, machines)?.hash_rate;
        genesis.open.iter_mut().for_each(|open| open.rules.hash_rate = hash_rate);
    }
    genesis.set_difficulty(members);
    genesis.bond_founders();
    if let Some(open) = genesis.open
        && genesis.validators.iter().all(|it| genesis.stake_of(&it.owner) < open.minimum_stake)
    {
        let problem =
            format!("it leaves no founder the minimum stake of {}; give more", Wei(open.minimum_stake));
        return Err(BadInput::new("--fund", problem).into());
    }
    Ok(genesis)
}

/// By name, so that the order of the files doesn't change the hash.
fn read_entries(flags: &NewArguments) -> Result<Vec<Validator>, BadInput> {
    let read = |path| Validator::read(&Document::read_json(path)?.root(), flags.chain_id);
    let mut validators = flags.entries.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>()?;
    validators.sort_by(|left, right| left.name.cmp(&right.name));
    Ok(validators)
}

fn seats(flags: &NewArguments, members: usize) -> Result<(Option<Open>, u64), BadInput> {
    if flags.is_open == Some(true) {
        let faulty = Share::of(flags.faulty.unwrap_or(DEFAULT_FAULTY), members);
        let least = Open::least(flags.protocol, faulty, DEFAULT_ERROR_BITS, DEFAULT_DEGREE);
        return least.map(|(open, seats)| (Some(open), seats)).map_err(|error| setting::refuse(&error));
    }
    match flags.faulty.map_or(members - 1, |faulty| faulty.of(members)) {
        faulty if faulty < members => Ok((None, faulty as u64 + 1)),
        faulty => Err(BadInput::new(
            "--faulty",
            format!("{faulty} of {members} leaves none honest; give at most {}", members - 1),
        )),
    }
}

/// A quarter of the default is for delay and clock error, half for the upload, and a quarter for the node's work.
fn round(flags: &NewArguments) -> Result<Millis, BadInput> {
    let links_ms = flags.delay.0 + flags.clock_error.0;
    match flags.round {
        None => Ok(Millis((4 * links_ms).next_multiple_of(50).max(LEAST_ROUND_MS))),
        Some(round) if round.0 >= 2 * links_ms => Ok(round),
        Some(round) => {
            let least = Millis(2 * links_ms);
            Err(BadInput::new(
                "--round",
                format!(
                    "delay and clock error together must fit in half a round, and {round} is too short; give at least {least}"
                ),
            ))
        }
    }
}

/// In whole rounds, and long enough that checking a slot's signatures takes a quarter of a core at most.
fn default_slot(params: &Params, round: Millis) -> Millis {
    let checks_ms = 4 * sizing::signature_micros_per_slot(params.seats().into()) / 1000;
    let for_memory_ms = ranges::slot_duration(params, round).0 / MOST_DEFAULT_SLOTS_IN_FLIGHT;
    Millis(checks_ms.max(for_memory_ms).max(2 * round.0).next_multiple_of(round.0))
}

fn block_size(flags: &NewArguments, need: impl Fn(Size) -> Bandwidth) -> Result<Size, BadInput> {
    let largest_within =
        |bps| (1..=LARGEST_DEFAULT_BLOCK_KB).map(|kb| Size(kb * 1000)).rfind(|block| need(*block).0 <= bps);
    let (block, room_bps) = match flags.block_size {
        Some(block) => (block, flags.bandwidth.0),
        None => (
            largest_within(flags.bandwidth.0 / 2).unwrap_or(*ranges::BLOCK_SIZE.start()),
            flags.bandwidth.0 / 2,
        ),
    };
    if need(block).0 <= room_bps {
        return Ok(block);
    }
    let least = Bandwidth(round_up(need(block).0.saturating_mul(flags.bandwidth.0 / room_bps)));
    let other = largest_within(flags.bandwidth.0)
        .map_or("a longer --slot".into(), |fits| format!("--block-size {fits}"));
    Err(BadInput::new(
        "--bandwidth",
        format!(
            "{} is too little for blocks of {block} under attack; give {least}, or {other}",
            flags.bandwidth
        ),
    ))
}
