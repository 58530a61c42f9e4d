//! What a devnet prints first: the chain, the nodes' addresses, and the funded accounts.

use std::path::Path;

use bcube_spec::genesis::Genesis;
use bcube_spec::input::quantity::{Millis, Wei};

use super::accounts::{MNEMONIC, TestAccount};
use super::launch;
use super::member::Member;
use crate::output::counted;

pub(super) fn lines(
    genesis: &Genesis,
    members: &[Member],
    accounts: &[TestAccount],
    directory: &Path,
) -> Vec<String> {
    let (Genesis { chain_id, schedule, .. }, params) = (genesis, genesis.first_params());
    let round = Millis(schedule.round_ms());
    let after = |rounds: u32| format!("{rounds} rounds ({:.1} s)", (round.duration() * rounds).as_secs_f64());
    let mut lines = vec![
        format!(
            "BCube devnet: chain id {chain_id}, {} rules, {}, safe while at most {} fail",
            params.protocol(),
            counted(members.len(), "validator"),
            genesis.faulty(),
        ),
        format!("A slot starts every {}, and a round takes {round}.", Millis(schedule.slot_ms())),
        match params.has_shortcuts() {
            true => format!(
                "A block confirms at once while all vote{}, and within {} under attack.",
                match genesis.faulty() + 1 {
                    needed if needed as usize == members.len() => String::new(),
                    needed => format!(", after {} while {needed} do", after(2 * params.diameter())),
                },
                after(params.steps()),
            ),
            false => format!("A block confirms in {}, with or without an attack.", after(params.steps())),
        },
        match genesis.require_online {
            0 => "A node confirms without waiting for any other.".into(),
            count => format!(
                "A node confirms only what {} reached too.",
                counted(count as usize, "other validator")
            ),
        },
        format!(
            "Validators are {}, and may change with each epoch of {} slots ({}).",
            genesis.membership(),
            genesis.epoch_slots,
            Millis(genesis.epoch_slots * schedule.slot_ms()),
        ),
        format!("Homes, logs and devnet.json are in {}", directory.display()),
        String::new(),
        "Nodes".into(),
    ];
    lines.extend(members.iter().map(|member| {
        let role = member.attack.map_or("honest".into(), |attack| format!("malicious ({})", attack.kind));
        format!("  {:<7} {}  {role}", member.name, member.url())
    }));
    lines.push(String::new());
    lines.push(format!("Accounts at block 0 and their private keys, from the mnemonic \"{MNEMONIC}\""));
    lines.extend(accounts.iter().map(|TestAccount { address, private_key }| {
        let balance = Wei(genesis.alloc.get(address).map(|account| account.balance).unwrap_or_default());
        format!("  {address}  {private_key}  {balance}")
    }));
    lines.push("Everyone knows these keys, so never send them anything of value.".into());
    lines.push(String::new());
    lines.push(match schedule.genesis().ms_since(launch::now()) {
        0 => "The chain is resumed. Ctrl-C stops it.".into(),
        wait_ms => format!(
            "Slot 0 starts in {} s. Send transactions now; Ctrl-C stops the devnet.",
            wait_ms.div_ceil(1000),
        ),
    });
    lines
}
