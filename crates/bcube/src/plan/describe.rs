//! A plan in words, for someone who has not read the paper.

use bcube_consensus::Protocol;
use bcube_consensus::plan::{
    MAX_SLOTS_IN_FLIGHT, Outage, Plan, Separation, Setting, Stranding, USABLE_UPLOAD_PERCENT, Validators,
};
use bcube_consensus::wire::Sizes;

use super::figures::{amount, duration, grouped, odds};
use super::speed::Consortium;
use crate::output::counted;

pub(super) fn describe(plan: &Plan, overlay: (Separation, Stranding), delay_ms: Option<u64>) -> String {
    let sections =
        [introduction(plan), safety(plan), network(plan, overlay), latency(plan, delay_ms), capacity(plan)];
    sections.map(|lines| lines.join("\n")).join("\n\n")
}

fn row(name: &str, value: impl AsRef<str>, meaning: impl AsRef<str>) -> String {
    format!("  {name:<16} {:<14} {}", value.as_ref(), meaning.as_ref())
}

fn introduction(plan: &Plan) -> Vec<String> {
    let Setting { protocol, validators, nodes, faulty, sizes, .. } = plan.setting;
    let who = match validators {
        Validators::Open => {
            let percent = (faulty * 1e6).round() / 1e4;
            let noun = if nodes == 1 { "node" } else { "nodes" };
            format!("{} {noun} under proof of stake, with up to {percent}%", grouped(nodes.into()))
        }
        Validators::Fixed => {
            format!(
                "{}, with up to {}",
                counted(nodes as usize, "fixed validator"),
                plan.setting.faulty_nodes()
            )
        }
    };
    let sizes = if sizes == Sizes::Paper { ", with the paper's message sizes" } else { "" };
    vec![
        format!("{who} malicious or offline, running {protocol}."),
        format!("All figures are computed, not measured{sizes}."),
    ]
}

fn safety(plan: &Plan) -> Vec<String> {
    let seats = counted(plan.params.seats().into(), "seat");
    let mut lines = vec![
        "Safety. In each slot one validator proposes a block, and a committee vouches for it.".into(),
        "One honest seat is enough: then all honest nodes add that block, or all skip the slot.".into(),
    ];
    let is_safe = plan.meets_target();
    lines.push(match plan.setting.validators {
        _ if !is_safe => row("committee", seats, "UNSAFE: too few to count on an honest one"),
        Validators::Open => row("committee", seats, "drawn by stake for each slot"),
        Validators::Fixed => {
            row("committee", seats, "taken in turn; more than may fail, so one is always honest")
        }
    });
    if let (Some(log2), Validators::Open) = (plan.error_log2, plan.setting.validators) {
        let meaning = format!(
            "bounds the chance of a bad draw in a slot; the target is 2^-{}",
            plan.setting.error_bits
        );
        lines.push(row("error", format!("2^{log2:.1}"), meaning));
    }
    if let Some(threshold) = plan.vote_threshold {
        let meaning = "more than the malicious hold, so enough to confirm a block early";
        lines.push(row("vote threshold", format!("{threshold} of {}", plan.voters()), meaning));
    }
    let epoch_slots = plan.least_epoch_slots();
    let purpose = match plan.tau {
        Some(tau) => {
            let meaning = "seed the next epoch's draws; enough to include an honest proposer";
            lines.push(row("tau", counted(tau as usize, "slot"), meaning));
            "time to make that seed and agree on it"
        }
        None => "members change only between epochs",
    };
    let meaning = format!("{} slots; {purpose}", grouped(epoch_slots));
    lines.push(row("shortest epoch", duration(epoch_slots * plan.slot_interval_ms), meaning));
    lines
}

fn network(plan: &Plan, (separation, stranding): (Separation, Stranding)) -> Vec<String> {
    let Setting { round_ms, diameter, degree, .. } = plan.setting;
    let mut lines = vec![
        "The price. Honest nodes must hear each other in time, or the chain can fork.".into(),
        row("round", duration(round_ms), "delay and clock error together must fit in half of it"),
    ];
    let hops = counted(diameter as usize, "hop");
    if plan.setting.is_mesh() {
        lines.push(row("diameter", hops, "all are neighbours, so no failure can part the honest ones"));
    } else {
        let beyond = format!("estimated chance of that, or of a path of over {hops}");
        lines.extend([
            row(
                "diameter",
                &hops,
                format!("between honest nodes, each with up to {degree} random neighbours"),
            ),
            row(
                "stranded",
                odds(stranding.any),
                "estimated chance that attackers hold all links of an honest node",
            ),
            row(
                "cut off",
                odds(separation.disconnected),
                "the same for all its paths, were the attackers placed at random",
            ),
            row("too far apart", odds(separation.beyond_diameter), beyond),
        ]);
        if plan.error_log2.is_some_and(|log2| separation.beyond_diameter.log2() > log2) {
            lines.push(
                "  The error above leaves this risk out. A higher --degree and --diameter lower it.".into(),
            );
        }
    }
    lines
}

/// `None` unless validators are fixed, and confirm early.
pub(super) fn consortium(plan: &Plan, delay_ms: Option<u64>) -> Option<Consortium> {
    let speeds = plan.speeds(delay_ms).filter(|_| plan.setting.validators == Validators::Fixed)?;
    let (members, faulty) = (plan.setting.nodes, plan.setting.faulty_nodes());
    Some(Consortium { members, faulty, require_online: 1, speeds, full_path_ms: plan.worst_latency_ms() })
}

fn latency(plan: &Plan, delay_ms: Option<u64>) -> Vec<String> {
    let time = |rounds: u32| duration(u64::from(rounds) * plan.setting.round_ms);
    let (steps, consortium) = (plan.params.steps(), consortium(plan, delay_ms));
    let mut lines =
        vec!["Latency. From the start of a block's slot until it executes, in slot order.".into()];
    lines.extend(plan.vote_threshold.map(|_| match delay_ms {
        Some(ms) => format!("  For a small block, if each message takes {}.", duration(ms)),
        None => "  Here each message takes a whole round. Give --delay for the times on your links.".into(),
    }));
    match (consortium, plan.speeds(delay_ms).zip(plan.voting_percent())) {
        (Some(consortium), _) => {
            lines.extend(consortium.rows().into_iter().map(|(name, time, meaning)| row(&name, time, meaning)))
        }
        (None, Some((speeds, percent))) => lines.extend([
            row(
                "nobody cheats",
                duration(speeds.instant_ms()),
                "by instant votes, while nearly all of the stake votes",
            ),
            row(
                "some are away",
                duration(speeds.unopposed_ms()),
                "by unopposed votes, which wait for a rival block",
            ),
            row("must vote", format!("{percent}% of stake"), "for 99% of blocks to execute that early"),
        ]),
        (None, None) => lines.push(row("nobody cheats", time(steps), why_never_early(plan))),
    }
    if let Some(down) =
        plan.setting.nodes.checked_sub(1).filter(|&down| plan.with_members_down(down) == Some(Outage::Alone))
    {
        lines.push(row(
            &format!("{down} down"),
            "stops",
            "by default, the last member waits to hear from another",
        ));
    }
    let (per_seat, fragments) = (2 * plan.params.diameter(), plan.params.leaves());
    let extra = match steps - per_seat * u32::from(plan.params.seats()) - u32::from(fragments) {
        0 => String::new(),
        extra => format!(", {extra} for express"),
    };
    let sum =
        format!("{} rounds: {per_seat} per seat, {fragments} for fragments{extra}", grouped(steps.into()));
    lines.push(row("worst case", time(steps), sum));
    if plan.vote_threshold.is_some() {
        lines.push(
            "  One cheating proposer forces the worst case on its slot, and later blocks wait for it.".into(),
        );
    }
    lines.extend(consortium.iter().flat_map(Consortium::advice).map(|line| format!("  {line}")));
    lines
}

fn why_never_early(plan: &Plan) -> &'static str {
    match plan.setting.protocol {
        Protocol::Classic => "classic always takes every round; express confirms early",
        Protocol::Express => "no number of votes is safe, so no slot is confirmed early",
    }
}

fn capacity(plan: &Plan) -> Vec<String> {
    let bytes = |bytes: u64| amount(bytes as f64, "B");
    let upload = amount(plan.setting.bandwidth_bps as f64, "bps");
    let budget = plan.budget_round_bytes as f64 * 8000.0 / plan.setting.round_ms as f64;
    let in_flight = match plan.slots_in_flight {
        MAX_SLOTS_IN_FLIGHT => "the most that a node allows".into(),
        _ => format!("to stay within {USABLE_UPLOAD_PERCENT}% of {upload}"),
    };
    vec![
        "Capacity. Slots overlap, as many as the upload carries under any attack.".into(),
        row(
            "slot interval",
            duration(plan.slot_interval_ms),
            format!("{} in flight, {in_flight}", counted(plan.slots_in_flight as usize, "slot")),
        ),
        row(
            "throughput",
            amount(plan.throughput_bps, "bps"),
            format!("if every slot adds a full block of {}", bytes(plan.setting.block_bytes)),
        ),
        row("upload", amount(budget, "bps"), "the most that the rules can make a node send"),
        row(
            "memory",
            bytes(plan.calm_memory_bytes()),
            format!("for blocks in flight; up to {} under attack", bytes(plan.worst_memory_bytes())),
        ),
        "  Signature checks and execution are not counted. On fast links they are the limit.".into(),
    ]
}
