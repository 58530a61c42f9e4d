//! Writes the nodes' homes, starts them, and waits until they are ready.

use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use alloy_primitives::B256;
use anyhow::bail;
use bcube_consensus::Time;
use bcube_consensus::chain::Schedule;
use bcube_node::{NetworkSecret, Status};
use bcube_spec::genesis::{Genesis, Validator};
use bcube_spec::settings;
use serde_json::json;

use super::accounts::fund_owners;
use super::directory::remove_if_there;
use super::member::Member;
use super::processes::{Interrupt, Processes};
use crate::client::{Client, Endpoint};
use crate::home::{Config, FOR_ALL, Key, KeyKind, address_of, new_bls_key, random_secret, write_atomically};
use crate::output::note;

const ATTEMPTS: u32 = 4;
/// Each node reads the genesis file and makes block 0. This is for one account or storage word, with a core to itself.
const MICROS_PER_ENTRY: u64 = 20;
const ENTRIES_WORTH_A_NOTE: u64 = 50_000;
const TIME_TO_RESUME_MS: u64 = 300_000;

#[derive(Debug, thiserror::Error)]
#[error("stopped while starting")]
pub(super) struct Interrupted;

/// Starts a new chain, and fills in the validators and start time of `genesis`.
///
/// The start time is in the genesis hash, so it is set before any node runs, and a node that is late for
/// it has to catch up. So the first try allows little time, and one that falls short gives way to a longer.
pub(super) fn start_new_chain(
    genesis: &mut Genesis,
    members: &[Member],
    interrupt: &Interrupt,
) -> anyhow::Result<Processes> {
    genesis.validators = write_keys(members, genesis.chain_id)?;
    fund_owners(genesis);
    write_configs(genesis, members)?;
    let (round_ms, slot_ms) = (genesis.schedule.round_ms(), genesis.schedule.slot_ms());
    // The round in which a node connects doesn't count, and one more is to spare.
    let settling_ms = (u64::from(genesis.connect_bound_rounds) + 2) * round_ms;
    let entries: u64 = genesis.alloc.values().map(|account| 1 + account.storage.len() as u64).sum();
    let turns = members.len().div_ceil(thread::available_parallelism().map_or(1, usize::from)) as u64;
    let loading_ms = entries * (turns + 1) * MICROS_PER_ENTRY / 1000;
    if entries >= ENTRIES_WORTH_A_NOTE {
        let (seconds, logs) = (loading_ms / 1000, logs(members));
        note(format!(
            "Block 0 has {entries} accounts and words, which may take {seconds} s; the progress is in {logs}."
        ));
    }
    for attempt in 0..ATTEMPTS {
        let allowed_ms = (1000 + 100 * members.len() as u64 + round_ms + loading_ms) * 3_u64.pow(attempt);
        if attempt > 0 {
            note(format!(
                "The nodes were slow to connect; starting again with {} s for it.",
                allowed_ms / 1000
            ));
        }
        let deadline = now().plus_ms(allowed_ms);
        genesis.schedule = Schedule::new(deadline.plus_ms(settling_ms), round_ms, slot_ms)?;
        let text = format!("{:#}\n", genesis.to_json());
        for Member { home, .. } in members {
            remove_if_there(&home.data_directory())?;
            write_atomically(&home.genesis_file(), &text, FOR_ALL)?;
        }
        let mut processes = Processes::start(members)?;
        if wait_until_ready(&mut processes, members, members.len() - 1, deadline, interrupt)? {
            return Ok(processes);
        }
    }
    bail!("the nodes did not connect in time; read {}, or try fewer --nodes", logs(members))
}

/// Gives a resumed chain the settings that are in force, and returns the next slot.
pub(super) fn take_on_upgrades(genesis: &mut Genesis, members: &[Member]) -> anyhow::Result<u64> {
    let client = Client::new(
        &Endpoint::plain(&members.first().map(Member::url).unwrap_or_default()),
        Duration::from_secs(10),
    );
    let in_force = settings::all_from_json(&client.call("bcube_getSettings", json!([]))?);
    genesis.set_settings(&in_force.map_err(anyhow::Error::msg)?)?;
    let status: Status = client.call("bcube_status", json!([]))?;
    Ok(if now() < genesis.schedule.genesis() { 0 } else { status.slot + 1 })
}

pub(super) fn resume(
    genesis: &Genesis,
    members: &[Member],
    interrupt: &Interrupt,
) -> anyhow::Result<Processes> {
    write_configs(genesis, members)?;
    // A damaged file is then refused as bad input, by name, before anything runs.
    for member in members {
        member.home.settings()?;
    }
    let mut processes = Processes::start(members)?;
    if !wait_until_ready(&mut processes, members, 0, now().plus_ms(TIME_TO_RESUME_MS), interrupt)? {
        bail!("the nodes did not answer in time; read {}", logs(members));
    }
    Ok(processes)
}

pub(super) fn now() -> Time {
    Time(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_millis() as u64))
}

/// Whether every node answered, with at least `peers` neighbours, by `deadline`.
fn wait_until_ready(
    processes: &mut Processes,
    members: &[Member],
    peers: usize,
    deadline: Time,
    interrupt: &Interrupt,
) -> anyhow::Result<bool> {
    let client = |member: &Member| Client::new(&Endpoint::plain(&member.url()), Duration::from_secs(2));
    let clients: Vec<Client> = members.iter().map(client).collect();
    let is_ready = |client: &Client| {
        client.call::<Status>("bcube_status", json!([])).is_ok_and(|status| status.peers >= peers)
    };
    loop {
        let all_are_ready = clients.iter().all(is_ready);
        if interrupt.is_received() {
            return Err(Interrupted.into());
        }
        if let Some(death) = processes.reap().into_iter().next() {
            bail!(death);
        }
        let is_in_time = now() <= deadline;
        if all_are_ready || !is_in_time {
            return Ok(is_in_time);
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn write_keys(members: &[Member], chain_id: u64) -> anyhow::Result<Vec<Validator>> {
    let mut validators = Vec::new();
    for member in members {
        let (secret_key, network_key, owner_key) = (new_bls_key()?, random_secret()?, random_secret()?);
        let consensus = Key::new(KeyKind::Bls, secret_key.to_bytes())?;
        for key in
            [&consensus, &Key::new(KeyKind::Network, network_key)?, &Key::new(KeyKind::Account, owner_key)?]
        {
            member.home.keys().add(key)?;
        }
        for other in members.iter().filter(|other| other.name != member.name) {
            if member.attack.is_some() && other.attack.is_some() {
                other.home.keys().add_coalition_key(&member.name, &consensus)?;
            }
        }
        let owner = address_of(B256::from(owner_key))?;
        let (peer_id, address) = (NetworkSecret::from_bytes(network_key).peer_id(), member.ports.peer.into());
        validators.push(Validator::new(member.name.clone(), owner, &secret_key, chain_id, peer_id, address));
    }
    Ok(validators)
}

/// Each run has its own ports, since those in the genesis file may have been taken since.
fn write_configs(genesis: &Genesis, members: &[Member]) -> anyhow::Result<()> {
    let moved = (genesis.validators.iter().zip(members))
        .filter(|(validator, member)| validator.address.ip() != Some(member.ports.peer))
        .map(|(validator, member)| (validator.name.clone(), member.ports.peer.into()));
    for Member { home, ports, attack, access, .. } in members {
        let old = Config::read(&home.config_file()).map(|old| (old.trusted_peers, old.history));
        let (trusted_peers, history) = old.unwrap_or_default();
        let mut config = Config {
            trusted_peers,
            history,
            attack: *attack,
            access: access.clone(),
            ..Config::new(ports.peer, ports.rpc)
        };
        if genesis.open.is_some() {
            let all = genesis.validators.iter().zip(members);
            let contacts = all.map(|(validator, member)| (validator.peer_id, member.ports.peer));
            config.pinned = contacts
                .filter(|(_, address)| *address != ports.peer)
                .map(|(id, address)| (id, address.into()))
                .collect();
        } else {
            config.addresses = moved.clone().collect();
        }
        write_atomically(&home.config_file(), &config.to_string(), FOR_ALL)?;
    }
    Ok(())
}

fn logs(members: &[Member]) -> String {
    members.first().map_or(String::new(), |first| format!("{} and the logs beside it", first.log().display()))
}
