//! What `bcube sim cluster` prints.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use bcube_ledger::Setting;
use bcube_sim::cluster::{Breach, Case, Milestone, StakeAudit, Summary, Trouble};
use bcube_spec::input::quantity::{Millis, Wei};
use bcube_spec::settings;
use serde_json::{Value, json};

use crate::output::counted;

/// The text lists so many failed seeds, and the JSON all of them.
const LISTED_SEEDS: usize = 20;
const FORKS: &str = "forks";
const LOST_BLOCKS: &str = "lost_blocks";
const STUCK: &str = "stuck";
const OTHER: &str = "other_failures";

fn kind(breach: &Breach) -> &'static str {
    match breach {
        Breach::Fork { .. } | Breach::BlocksDiffer { .. } | Breach::EpochsDiffer { .. } => FORKS,
        Breach::Spoiled { .. }
        | Breach::ForgottenBlock { .. }
        | Breach::LostReceipt { .. }
        | Breach::LostBlock { .. } => LOST_BLOCKS,
        Breach::Halt { .. } | Breach::Starved { .. } | Breach::Stopped { .. } => STUCK,
        _ => OTHER,
    }
}

fn count(summary: &Summary, wanted: &str) -> usize {
    summary.failures.values().filter(|breach| kind(breach) == wanted).count()
}

/// The median and the longest time from sending a transaction to its receipt.
fn latency_ms(summary: &Summary) -> Option<(u64, u64)> {
    let mut all =
        summary.latencies_ms.iter().flat_map(|(&ms, &count)| std::iter::repeat_n(ms, count as usize));
    Some((all.nth(receipts(summary) as usize / 2)?, *summary.latencies_ms.keys().next_back()?))
}

fn receipts(summary: &Summary) -> u64 {
    summary.latencies_ms.values().sum()
}

/// Keyed by the variants' names, as `few_nodes`.
fn by_name(counts: &BTreeMap<impl Debug, u64>) -> Value {
    let name = |key| {
        let lower = |c: char| if c.is_uppercase() { format!("_{}", c.to_lowercase()) } else { c.into() };
        format!("{key:?}").chars().map(lower).collect::<String>().split_off(1)
    };
    counts.iter().map(|(key, &count)| (name(key), count)).collect()
}

pub(super) fn json(summary: &Summary, elapsed: Duration) -> Value {
    let list = |breaches: &BTreeMap<u64, Breach>| -> Value {
        let entry = |(seed, breach): (_, &Breach)| json!({"seed": seed, "kind": kind(breach), "what": breach.to_string()});
        breaches.iter().map(entry).collect()
    };
    let latency = latency_ms(summary)
        .map(|(median, max)| json!({"median": median as f64 / 1e3, "max": max as f64 / 1e3}));
    json!({
        "seeds": summary.seeds(),
        FORKS: count(summary, FORKS),
        LOST_BLOCKS: count(summary, LOST_BLOCKS),
        STUCK: count(summary, STUCK),
        OTHER: count(summary, OTHER),
        "failed": list(&summary.failures),
        "outside_guarantee": list(&summary.excused),
        "troubles": by_name(&summary.troubles),
        "waited_for_operator": by_name(&summary.waiting),
        "reached": by_name(&summary.milestones),
        "adoptions": by_name(&summary.adoptions),
        "blocks": summary.blocks,
        "blocks_before_healing": summary.blocks_before_healing,
        "transactions": summary.transactions,
        "receipts": receipts(summary),
        "latency_s": latency,
        "elapsed_s": elapsed.as_secs_f64(),
    })
}

pub(super) fn plain(summary: &Summary, elapsed: Duration) -> String {
    let (seeds, seconds) = (summary.seeds(), elapsed.as_secs_f64());
    let mut lines = vec![
        format!("seeds        {seeds}, in {seconds:.1} s"),
        format!("forks        {}", count(summary, FORKS)),
        format!("lost blocks  {}", count(summary, LOST_BLOCKS)),
        format!("stuck        {}", count(summary, STUCK)),
    ];
    lines.extend(
        Some(count(summary, OTHER)).filter(|other| *other > 0).map(|other| format!("other        {other}")),
    );
    let latency = latency_ms(summary).map_or(String::new(), |(median, max)| {
        format!(", after {} at the median and {} at most", Millis(median), Millis(max))
    });
    let (under_faults, after) =
        (summary.blocks_before_healing, summary.blocks - summary.blocks_before_healing);
    lines.push(format!("blocks       {under_faults} before the healing, and {after} after it"));
    lines.push(format!(
        "receipts     {} of {} transactions{latency}",
        receipts(summary),
        summary.transactions
    ));
    let seeds_with = |milestone| summary.milestones.get(&milestone).copied().unwrap_or(0);
    lines.push(format!(
        "proofs       in {} seeds; in {}, two conflict and name over a third of the validators, all guilty",
        seeds_with(Milestone::Proof),
        seeds_with(Milestone::Exposure)
    ));
    if under_faults == 0 {
        lines.push("The chain made no block while the faults lasted.".into());
    }
    if summary.troubles.contains_key(&Trouble::Nothing) {
        lines.push(
            "This chain promises to survive no fault, so it got none. Try --partition, --loss or --jitter."
                .into(),
        );
    }
    let waited = summary.waiting.values().sum::<u64>() as usize;
    lines.extend((waited > 0).then(|| {
        format!(
            "In {}, attackers or lost disks left a node waiting for its operator, as the rules say.",
            counted(waited, "seed")
        )
    }));
    let excused = summary.excused.iter().take(LISTED_SEEDS);
    lines.extend(excused.map(|(seed, breach)| format!("seed {seed} is outside the guarantee: {breach}")));
    lines.extend(
        summary
            .failures
            .iter()
            .take(LISTED_SEEDS)
            .map(|(seed, breach)| format!("seed {seed} failed: {breach}")),
    );
    lines.join("\n")
}

/// What became of one seed's bonds.
pub(super) fn stake(audit: &StakeAudit) -> String {
    let epochs = audit.epochs.iter().map(|(number, it)| {
        format!(
            "{number:>5}  {:>10}  {:>8.0}%  {:>6} of {}",
            it.validators,
            100.0 * it.attacking,
            it.early,
            it.decided
        )
    });
    let end = format!(
        "Slashed: {:?}. Set aside at the end: {:?}. Minted: {}.",
        audit.slashed,
        audit.set_aside,
        Wei(audit.minted)
    );
    let heading = "epoch  validators  attacking  early slots".into();
    [heading].into_iter().chain(epochs).chain([end]).collect::<Vec<_>>().join("\n")
}

/// The network of one seed, in a few lines.
pub(super) fn setting(Case { trouble, plan, layout, .. }: &Case) -> String {
    let (round, slot) = (Millis(plan.schedule.round_ms()), Millis(plan.schedule.slot_ms()));
    let (kind, faulty) = match layout.open {
        Some(open) => ("open", format!("{} of the stake", open.faulty.to_f64())),
        None => ("fixed", (plan.params.seats() - 1).to_string()),
    };
    let mut lines = vec![format!(
        "Seed {}: {}, faulty {faulty}, require_online {}, rounds of {round}, a slot every {slot}.",
        plan.seed,
        counted(plan.validators.into(), &format!("{kind} validator")),
        plan.require_online
    )];
    lines.extend(
        match trouble {
            Trouble::Attackers => {
                Some("Up to `faulty` validators attack or fail, and the network keeps the round.")
            }
            Trouble::FewNodes => Some("The network does anything to `require_online` nodes."),
            Trouble::Anything => Some("The network does anything at all."),
            Trouble::Outages => Some("Any nodes fail, even all, and the network keeps the round."),
            _ => None,
        }
        .map(String::from),
    );
    lines.extend(
        plan.attackers.iter().map(|(node, (attack, _))| format!("Node {node} runs the attack {attack}.")),
    );
    lines.extend(layout.followers.keys().map(|node| format!("Node {node} is a follower.")));
    lines.extend(
        (!layout.unlinked.is_empty())
            .then(|| format!("These pairs have no link: {:?}.", Vec::from_iter(&layout.unlinked))),
    );
    lines.extend(layout.epoch_slots.map(|slots| format!("An epoch has {slots} slots.")));
    lines.extend(
        layout.rotations.iter().map(|(node, slot)| format!("Node {node} asks for a new key in slot {slot}.")),
    );
    lines.extend(
        layout
            .change
            .map(|(change, slot)| format!("The owners ask for a change in slot {slot}: {change:?}.")),
    );
    lines.extend(plan.upgrade.iter().map(|upgrade| {
        let spell = |&(setting, value): &(Setting, u64)| {
            format!("{}={}", setting.name(), settings::spell(setting, value))
        };
        let changes = Vec::from_iter(upgrade.changes.iter().map(spell)).join(" ");
        format!("The owners approve {changes} in slot {}.", upgrade.slot)
    }));
    lines.join("\n")
}
