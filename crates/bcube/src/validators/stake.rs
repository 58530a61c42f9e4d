//! The commands for bonded stake, and how a bond is shown.

use std::time::{Duration, UNIX_EPOCH};

use alloy_primitives::{Address, U256};
use anyhow::Context;
use bcube_ledger::IStaking::{self as abi, Bond};
use bcube_ledger::IValidators;
use bcube_spec::input::BadInput;
use bcube_spec::input::quantity::Wei;
use serde_json::{Value, json};

use super::arguments::Part;
use super::change;
use crate::output::note;
use crate::plan::figures::duration;
use crate::system::{Contract, Owner, Receipt, Report};

pub(super) fn bond(Wei(amount): Wei, name: Option<&str>, owner: &Owner) -> anyhow::Result<Report> {
    checked(&owner.contract, "bond")?;
    let prepare = |owner: &Owner| owner.prepare_paying(abi::bondCall, amount, U256::ZERO);
    // This shows all that is wrong with the bond, but for the missing validator, before registering costs anything.
    let transaction = match prepare(owner) {
        Err(refusal) if refusal.to_string().ends_with("owns no validator") => {
            if !owner.signs() {
                note(
                    "this transaction only registers the validator; once it has executed, run the same command again",
                );
            }
            let block = change::register(name, owner, amount)?.1.block_number;
            note(format!("registered the validator in block {block}"));
            prepare(&owner.at(block))?
        }
        prepared => prepared?,
    };
    let receipt = owner.submit(transaction)?;
    done(&receipt, owner, format!("{} is bonded", Wei(amount)), true)
}

pub(super) fn unbond(part: Part, owner: &Owner) -> anyhow::Result<Report> {
    let bond = checked(&owner.contract, "unbond")?.view(abi::bondOfCall { owner: owner.address })?;
    let amount = match part {
        Part::All => bond.active + bond.idle - bond.leaving,
        Part::Amount(Wei(amount)) => amount,
    };
    let receipt = owner.send(abi::unbondCall { amount })?;
    let period = duration(owner.contract.view(abi::totalsCall)?.unbondingSeconds.saturating_mul(1000));
    let mut report = done(&receipt, owner, format!("{} starts to leave", Wei(amount)), true)?;
    report.text += &format!(
        "\nKeep the node running until committees are no longer drawn from it. `bcube validators withdraw` takes it {period} after that."
    );
    Ok(report)
}

pub(super) fn withdraw(owner: &Owner) -> anyhow::Result<Report> {
    if !owner.contract.has_bonds()? {
        return Err(BadInput::new(
            "PROPOSAL",
            "it is missing; give an id that `bcube validators proposals` shows",
        )
        .into());
    }
    let receipt = owner.send(abi::withdrawCall)?;
    let abi::Withdrawn { amount, .. } =
        receipt.event().context("the receipt says nothing of the withdrawal")?;
    let mut report = done(&receipt, owner, format!("{} is back in the owner's balance", Wei(amount)), false)?;
    report.json["withdrawn"] = json!(amount);
    Ok(report)
}

pub(super) fn rejoin(owner: &Owner) -> anyhow::Result<Report> {
    checked(&owner.contract, "rejoin")?;
    done(&owner.send(abi::rejoinCall)?, owner, "the validator has asked back".into(), true)
}

pub(super) fn show(contract: &Contract, owner: Address) -> anyhow::Result<Report> {
    let bond = checked(contract, "stake")?.view(abi::bondOfCall { owner })?;
    let totals = contract.view(abi::totalsCall)?;
    let mut json = to_json(&bond);
    (json["owner"], json["total_active"]) = (json!(owner.to_string()), json!(totals.active));
    let all = match totals.isBonded {
        true => format!("All active bonds: {}. Rewards so far: {}.", Wei(totals.active), Wei(totals.minted)),
        false => "Balances still give weight on this chain, and bonds count with them.".into(),
    };
    Ok(Report {
        json,
        text: format!("The bond of {owner} after block {}:\n{}\n{all}", contract.block, describe(&bond)),
    })
}

fn checked<'a>(contract: &'a Contract, command: &str) -> anyhow::Result<&'a Contract> {
    let problem = "this chain has no bonds, which take open validators, revision 2, and then `bcube upgrade approve stake=bonded`";
    Ok(contract.has_bonds()?.then_some(contract).ok_or_else(|| BadInput::new(command, problem))?)
}

fn done(receipt: &Receipt, owner: &Owner, result: String, moves_weight: bool) -> anyhow::Result<Report> {
    let contract = owner.contract.at(receipt.block_number);
    let bond = contract.view(abi::bondOfCall { owner: owner.address })?;
    let epoch = moves_weight.then(|| contract.view(IValidators::effectiveEpochCall)).transpose()?;
    let when = epoch.map(|epoch| format!(" This counts from epoch {epoch} at the earliest."));
    let text = format!(
        "In block {}, {result}.{}\n{}",
        receipt.block_number,
        when.unwrap_or_default(),
        describe(&bond)
    );
    let mut report = change::report(receipt, epoch, text);
    report.json["bond"] = to_json(&bond);
    Ok(report)
}

fn to_json(bond: &Bond) -> Value {
    json!({
        "entering": bond.entering,
        "active": bond.active,
        "idle": bond.idle,
        "leaving": bond.leaving,
        "unbonding": bond.unbonding,
        "withdrawable": bond.withdrawable,
        "release_time": release_time(bond),
        "skipped_turns": bond.skippedTurns,
        "set_aside": bond.isSetAside,
        "slashed": bond.isSlashed,
    })
}

fn release_time(bond: &Bond) -> Option<String> {
    // A later year than 9999 can't be written, and no node gives one.
    let seconds = Some(bond.releaseTime).filter(|time| (1..253_402_300_800).contains(time))?;
    Some(humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string())
}

fn describe(bond: &Bond) -> String {
    let until = release_time(bond)
        .map_or("committees are still drawn from it".into(), |time| format!("until {time}"));
    let parts = [
        ("entering", bond.entering, "waits in the queue, which admits a bounded share in each epoch"),
        ("active", bond.active, "has weight"),
        ("idle", bond.idle, "was set aside for skipped turns; `bcube validators rejoin` asks back"),
        ("leaving", bond.leaving, "of the above waits in the queue"),
        ("unbonding", bond.unbonding, &until),
        ("withdrawable", bond.withdrawable, "`bcube validators withdraw` takes it"),
    ];
    let held = parts.iter().filter(|(_, wei, _)| !wei.is_zero());
    let mut lines = Vec::from_iter(
        held.map(|(name, wei, meaning)| format!("  {name:<13} {:<20} {meaning}", Wei(*wei).to_string())),
    );
    lines.extend(lines.is_empty().then(|| "  Nothing is bonded.".into()));
    lines.extend(
        (bond.skippedTurns > 0).then(|| format!("  Its last {} turns were skipped.", bond.skippedTurns)),
    );
    lines.extend(bond.isSlashed.then(|| "  It was slashed, and can never own a validator again.".into()));
    lines.join("\n")
}
