//! The lists of validators and of proposals.

use std::collections::BTreeMap;

use alloy_primitives::U256;
use alloy_primitives::utils::format_ether;
use bcube_ledger::IValidators::{self as abi, Change, Entry, Proposal, Validator};
use serde_json::{Value, json};

use super::contract::Contract;
use super::report::Report;
use crate::output::{counted, plain};

pub(super) fn validators(contract: &Contract) -> anyhow::Result<Report> {
    let summary = contract.view(abi::summaryCall)?;
    let validators = all_validators(contract, summary.validatorCount)?;
    let (is_open, minimum) = (summary.isOpen, summary.minimumStake);
    let to_json = |Validator { id, entry, stake }: &Validator| {
        let mut json = entry_json(entry);
        (json["id"], json["stake"]) = (json!(id), json!(is_open.then_some(stake)));
        json
    };
    let json = json!({
        "block": contract.block.to::<u64>(),
        "membership": if is_open { "open" } else { "fixed" },
        "faulty": (!is_open).then_some(summary.faulty),
        "minimum_stake": is_open.then_some(minimum),
        "validators": validators.iter().map(to_json).collect::<Value>(),
    });

    let row = |Validator { id, entry, stake }: &Validator| {
        let last = match is_open {
            true if *stake < minimum => format!("{} (under the minimum)", ether(*stake)),
            true => ether(*stake),
            false => entry.socketAddress.clone(),
        };
        [
            id.to_string(),
            entry.name.clone(),
            entry.owner.to_string(),
            format!("{:.12}…", entry.blsKey.to_string()),
            last,
        ]
    };
    let (terms, last) = match is_open {
        true => (format!("the minimum stake is {}", ether(minimum)), "stake"),
        false => (format!("{} may fail", summary.faulty), "address"),
    };
    let text = format!(
        "After block {}: {}, and {terms}. The latest changes may not count yet.\n\n{}",
        contract.block,
        counted(validators.len(), "validator"),
        table(["id", "name", "owner", "key", last], validators.iter().map(row))
    );
    Ok(Report { json, text })
}

pub(super) fn proposals(contract: &Contract) -> anyhow::Result<Report> {
    let summary = contract.view(abi::summaryCall)?;
    let proposals = contract.list(summary.proposalCount, |start, most| abi::proposalsCall { start, most })?;
    if proposals.is_empty() {
        return Ok(Report { json: json!([]), text: "No change waits for approvals.".into() });
    }
    let members = all_validators(contract, summary.validatorCount)?;
    let names: BTreeMap<_, _> =
        members.iter().map(|member| (member.id, member.entry.name.as_str())).collect();
    let needed = summary.faulty.saturating_add(1);
    let describe = |Proposal { id, change, number, entry, approvers }: &Proposal| {
        let approvers: Vec<&str> = approvers.iter().filter_map(|id| names.get(id).copied()).collect();
        let (kind, subject, text) = match change {
            Change::Add => {
                let Entry { name, owner, blsKey: key, peerId: peer_id, socketAddress: address } = entry;
                (
                    "add",
                    entry_json(entry),
                    format!("{name} at {address}, with owner {owner}, peer id {peer_id} and key {key}"),
                )
            }
            Change::Remove => ("remove", json!(entry.name), entry.name.clone()),
            _ => ("faulty", json!(number), number.to_string()),
        };
        let count = format!("{} of {needed} approvals: {}", approvers.len(), approvers.join(", "));
        let text = format!("{id}\n  {kind} {}\n  {}", plain(&text), plain(&count));
        (json!({"id": id, kind: subject, "approvers": approvers, "needed": needed}), text)
    };
    let (json, texts): (Vec<_>, Vec<_>) = proposals.iter().map(describe).unzip();
    Ok(Report { json: json.into(), text: texts.join("\n") })
}

fn all_validators(contract: &Contract, count: u32) -> anyhow::Result<Vec<Validator>> {
    let mut validators = contract.list(count, |start, most| abi::validatorsCall { start, most })?;
    validators.sort_unstable_by_key(|validator| validator.id);
    Ok(validators)
}

fn entry_json(entry: &Entry) -> Value {
    let present = |text: &str| json!((!text.is_empty()).then_some(text));
    json!({
        "name": entry.name,
        "owner": entry.owner.to_string(),
        "bls_key": entry.blsKey,
        "peer_id": present(&entry.peerId),
        "address": present(&entry.socketAddress),
    })
}

fn ether(wei: U256) -> String {
    format!("{} ether", format_ether(wei).trim_end_matches('0').trim_end_matches('.'))
}

fn table<const COLUMNS: usize>(
    titles: [&str; COLUMNS],
    rows: impl Iterator<Item = [String; COLUMNS]>,
) -> String {
    let rows: Vec<_> =
        [titles.map(String::from)].into_iter().chain(rows.map(|row| row.map(|cell| plain(&cell)))).collect();
    let widths: [usize; COLUMNS] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; COLUMNS]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:<width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
