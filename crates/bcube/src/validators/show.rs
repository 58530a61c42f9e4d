//! The lists of validators and of proposals.

use std::collections::{BTreeMap, BTreeSet};

use bcube_ledger::IValidators::{self as abi, Change, Entry, Proposal, Validator};
use bcube_ledger::{IGovernance, IStaking};
use bcube_spec::input::quantity::{Millis, Wei};
use serde_json::{Value, json};

use super::arguments::spell_faulty;
use crate::output::{counted, plain};
use crate::system::{Contract, Report};

pub(super) fn validators(contract: &Contract) -> anyhow::Result<Report> {
    let summary = contract.view(abi::summaryCall)?;
    let validators = contract.validators()?;
    let (is_open, minimum) = (summary.isOpen, summary.minimumStake);
    let is_bonded = contract.is_bonded()?;
    let mut set_aside = BTreeSet::new();
    for Validator { id, entry, .. } in validators.iter().filter(|it| is_bonded && it.stake < minimum) {
        set_aside
            .extend(contract.view(IStaking::bondOfCall { owner: entry.owner })?.isSetAside.then_some(*id));
    }
    let to_json = |Validator { id, entry, stake }: &Validator| {
        let mut json = entry_json(entry);
        if is_bonded {
            json["set_aside"] = set_aside.contains(id).into();
        }
        (json["id"], json["stake"]) = (json!(id), json!(is_open.then_some(stake)));
        json
    };
    let is_all_but_one = !is_open
        && match contract.has_revision_2()? {
            true => contract.view(IGovernance::isAllButOneCall)?,
            false => summary.faulty + 1 == summary.validatorCount,
        };
    let json = json!({
        "block": contract.block.to::<u64>(),
        "membership": if is_open { "open" } else { "fixed" },
        "faulty": (!is_open).then_some(summary.faulty),
        "all_but_one": (!is_open).then_some(is_all_but_one),
        "minimum_stake": is_open.then_some(minimum),
        "validators": validators.iter().map(to_json).collect::<Value>(),
    });

    let row = |Validator { id, entry, stake }: &Validator| {
        let last = match is_open {
            true if set_aside.contains(id) => format!("{} (set aside)", Wei(*stake)),
            true if *stake < minimum => format!("{} (under the minimum)", Wei(*stake)),
            true => Wei(*stake).to_string(),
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
        true => (format!("the minimum stake is {}", Wei(minimum)), if is_bonded { "bond" } else { "stake" }),
        false => (
            format!("{} may fail{}", summary.faulty, if is_all_but_one { " (all but one)" } else { "" }),
            "address",
        ),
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
    let members = contract.validators()?;
    let names: BTreeMap<_, _> =
        members.iter().map(|member| (member.id, member.entry.name.as_str())).collect();
    let needed = summary.faulty.saturating_add(1);
    let notices =
        if contract.has_revision_2()? { contract.view(IGovernance::noticesCall)? } else { Vec::new() };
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
            _ => ("faulty", json!(number), spell_faulty(*number)),
        };
        let count = format!("{} of {needed} approvals: {}", approvers.len(), approvers.join(", "));
        let mut text = format!("{id}\n  {kind} {}\n  {}", plain(&text), plain(&count));
        let mut json = json!({"id": id, kind: subject, "approvers": approvers, "needed": needed});
        if let Some(notice) = notices.iter().find(|notice| *change == Change::Remove && notice.id == *number)
        {
            let [absent, needed] = [notice.absentMs, notice.neededMs].map(Millis);
            text += &format!("\n  it has made no block for {absent}, and is removed at {needed}");
            (json["absent_ms"], json["absence_needed_ms"]) = (absent.0.into(), needed.0.into());
        }
        (json, text)
    };
    let (json, texts): (Vec<_>, Vec<_>) = proposals.iter().map(describe).unzip();
    Ok(Report { json: json.into(), text: texts.join("\n") })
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
