//! What a genesis file means for those who use the chain: its fees, limits, permissions and first accounts.

use alloy_primitives::U256;
use alloy_primitives::utils::format_units;
use bcube_ledger::{Setting, Settings};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::quantity::Wei;
use bcube_spec::settings::spell;
use serde_json::{Value, json};

use crate::output::counted;
use crate::permissions;
use crate::plan::figures::duration;

const LARGEST_SHOWN: usize = 5;

pub(super) fn accounts_json(genesis: &Genesis) -> Value {
    let largest = largest(genesis)
        .into_iter()
        .map(|(address, wei)| json!({"address": address, "balance": wei.to_string()}));
    json!({
        "count": genesis.alloc.len(),
        "contracts": contracts(genesis),
        "total_balance": total_wei(genesis).to_string(),
        "largest": largest.collect::<Value>(),
    })
}

pub(super) fn lines(genesis: &Genesis) -> Vec<String> {
    let settings = genesis.settings();
    let value = |setting| spell(setting, settings[setting]);
    let base_fee = format!("{} gwei", in_unit(U256::from(genesis.base_fee), "gwei"));
    let fees = match (genesis.base_fee, settings[Setting::BaseFeeRule]) {
        (0, Settings::CONSTANT_FEE) => "Gas is free: the base fee is 0, so an account needs no ether.".into(),
        (_, Settings::CONSTANT_FEE) => {
            format!("The base fee is {base_fee} for each gas, and is burnt. Tips go to the proposer.")
        }
        _ => format!(
            "The base fee rises while blocks are over half full, from a floor of {base_fee}, and is burnt. Tips go to the proposer."
        ),
    };
    let mut lines = vec![
        format!(
            "It starts at revision {}. The validators can change the settings later with `bcube upgrade`.",
            value(Setting::Revision)
        ),
        fees,
        format!(
            "The gas limit is {} for a block, and a transaction pays for at least {}% of its own. A contract may have {} of code.",
            genesis.gas_limit,
            genesis.min_gas_charge_percent,
            value(Setting::MaxCodeSize)
        ),
        match settings[Setting::EmptyBlocks] {
            Settings::ALWAYS => "A slot without transactions makes an empty block.".into(),
            Settings::NEVER => "A slot without transactions makes no block.".into(),
            _ => format!(
                "A slot without transactions makes a block only after {} without one.",
                value(Setting::EmptyBlocks)
            ),
        },
        permissions::explain(settings[Setting::Permissions]).into(),
    ];
    if settings[Setting::Permissions] != Settings::NO_PERMISSIONS {
        lines.push("  The owners above are the first admins, and the lists start empty.".into());
    } else if genesis.base_fee == 0 {
        lines.push(
            "  So anyone who reaches a node can fill the chain at no cost; consider --permissions send."
                .into(),
        );
    }
    if genesis.open.is_none() && settings[Setting::Revision] >= 2 {
        let period = value(Setting::AbsencePeriod);
        lines.push(format!("All the other members can remove one that makes no block for {period}."));
    }
    if settings[Setting::EjectOnEvidence] == 1 {
        lines.push("Anyone can remove a member with evidence that it has signed two blocks or votes.".into());
    }
    lines.extend(stake_lines(genesis));
    lines.push(format!(
        "Block 0 has {}, {} with code, and {} ether in all. The largest:",
        counted(genesis.alloc.len(), "account"),
        contracts(genesis),
        in_unit(total_wei(genesis), "ether"),
    ));
    lines.extend(
        largest(genesis)
            .into_iter()
            .map(|(address, wei)| format!("  {address}  {} ether", in_unit(wei, "ether"))),
    );
    lines
}

fn stake_lines(genesis: &Genesis) -> Vec<String> {
    let Some(open) = genesis.open else { return Vec::new() };
    let (value, minimum) = (|setting| spell(setting, genesis.added[setting]), Wei(open.minimum_stake));
    if !genesis.is_bonded() {
        return vec![format!(
            "Stake is the owner's balance, from {minimum} on. It can be borrowed, and nothing is at risk; consider --stake bonded."
        )];
    }
    vec![
        format!(
            "Stake is bonded, from {minimum} on, and the founders have bonded {}. Bonds earn {} a year.",
            Wei(bonded_wei(genesis)),
            value(Setting::RewardRate)
        ),
        format!(
            "  {}% of them may enter or leave in an epoch, and unbonding then takes {}.",
            value(Setting::ChurnPercent),
            duration(open.trust_period.0 / 2 * 3)
        ),
        format!(
            "  Signing two blocks or votes costs {}% of a bond. {} skipped turns in a row, over an epoch, set a validator aside.",
            value(Setting::SlashPercent),
            value(Setting::SkippedTurns)
        ),
    ]
}

fn bonded_wei(genesis: &Genesis) -> U256 {
    genesis.bonds.values().sum()
}

fn contracts(genesis: &Genesis) -> usize {
    genesis.alloc.values().filter(|account| !account.code.is_empty()).count()
}

fn total_wei(genesis: &Genesis) -> U256 {
    genesis.alloc.values().fold(bonded_wei(genesis), |sum, account| sum.saturating_add(account.balance))
}

fn largest(genesis: &Genesis) -> Vec<(String, U256)> {
    let mut accounts =
        Vec::from_iter(genesis.alloc.iter().map(|(address, account)| (address, account.balance)));
    accounts.sort_by_key(|(_, balance)| std::cmp::Reverse(*balance));
    accounts
        .into_iter()
        .take(LARGEST_SHOWN)
        .map(|(address, balance)| (address.to_string(), balance))
        .collect()
}

fn in_unit(wei: U256, unit: &str) -> String {
    format_units(wei, unit).unwrap_or_default().trim_end_matches('0').trim_end_matches('.').into()
}
