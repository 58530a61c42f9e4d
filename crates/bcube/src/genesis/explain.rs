//! What a genesis file commits its members to, for them and for scripts. All figures are computed.

use bcube_consensus::plan::{Speed, Speeds, USABLE_UPLOAD_PERCENT};
use bcube_spec::genesis::Genesis;
use bcube_spec::genesis::bandwidth::Upload;
use bcube_spec::input::quantity::{Bandwidth, Millis, Size};
use serde_json::{Value, json};

use super::terms;
use crate::output::{counted, plain};
use crate::plan::beacon::Margin;
use crate::plan::speed::Consortium;

/// With its length in the payload.
const PAYMENT_BYTES: u64 = 120;
const PAYMENT_GAS: u64 = 21_000;

pub(super) fn figures(genesis: &Genesis, delay: Option<Millis>) -> Value {
    let seconds = |time: Millis| time.0 as f64 / 1000.0;
    json!({
        "genesis_hash": genesis.hash(),
        "chain_id": genesis.chain_id,
        "validators": genesis.validators.iter().map(|validator| &validator.name).collect::<Vec<_>>(),
        "faulty": genesis.to_json()["faulty"],
        "require_online": genesis.require_online,
        "committee": genesis.first_params().seats(),
        "round_ms": genesis.schedule.round_ms(),
        "slot_ms": genesis.schedule.slot_ms(),
        "block_bytes": genesis.params.max_block_bytes(),
        "bandwidth_bps": genesis.bandwidth.0,
        "worst_upload_bps": worst_upload(genesis).0,
        "upload_budget_bps": genesis.bandwidth.0 / 100 * USABLE_UPLOAD_PERCENT,
        "early_latency_s": early_latency(genesis, delay).map(seconds),
        "speeds": consortium(genesis, delay).map(|consortium| consortium.json()),
        "worst_latency_s": seconds(rounds(genesis, genesis.first_params().steps())),
        "settings": bcube_spec::settings::all_to_json(&genesis.settings()),
        "beacon": Margin::of(genesis).map(|margin| margin.json()),
        "accounts": terms::accounts_json(genesis),
    })
}

pub(super) fn describe(genesis: &Genesis, delay: Option<Millis>) -> String {
    let (round, slot) = (Millis(genesis.schedule.round_ms()), Millis(genesis.schedule.slot_ms()));
    let (block, start) =
        (Size(genesis.params.max_block_bytes().into()), genesis.to_json()["start_time"].take());
    let payments = (block.0 / PAYMENT_BYTES).min(genesis.gas_limit / PAYMENT_GAS) * 1000 / slot.0;
    let members = genesis
        .validators
        .iter()
        .map(|it| plain(&format!("  {}  {}  owner {}", it.name, it.address, it.owner)));
    let mut lines = vec![format!(
        "Chain {} starts at {}, with these {} validators:",
        genesis.chain_id,
        start.as_str().unwrap_or_default(),
        genesis.membership()
    )];
    lines.extend(members);
    lines.extend([
        String::new(),
        format!("A round is {round}. Delay and clock error together must fit in half a round, as a node may itself act half a round late."),
        format!("A block of up to {block} starts every {slot}, which is room for about {payments} payments a second."),
        explain_latency(genesis, delay),
        format!("Under attack the rules take up to {:.1} Mbps of a node's {}.", worst_upload(genesis).0 as f64 / 1e6, genesis.bandwidth),
        String::new(),
        explain_faulty(genesis),
        String::new(),
        explain_require_online(genesis),
        String::new(),
        terms::lines(genesis).join("\n"),
        String::new(),
        "Compare this hash with every other member, over a channel that you trust:".into(),
        format!("genesis hash {}", genesis.hash()),
    ]);
    lines.join("\n")
}

fn explain_faulty(genesis: &Genesis) -> String {
    if let Some((open, margin)) = genesis.open.zip(Margin::of(genesis)) {
        return format!(
            "faulty = {}: honest nodes agree while at most this share of the stake is malicious or offline,\n  \
             and the network keeps the round between them.\n  \
             A higher share needs larger committees and more votes, so blocks take longer; `bcube plan` compares them.\n\n{}",
            open.faulty.to_f64(),
            margin.lines().join("\n")
        );
    }
    let (members, faulty) = (genesis.validators.len(), genesis.faulty() as usize);
    let slack = match members - 1 - faulty {
        _ if members == 1 => return "faulty = 0: the chain rests on its one validator.".into(),
        0 => "So one that is down slows every block, and one liar can freeze a node that was away.".into(),
        spare => format!("So {spare} may be down, and blocks still confirm early."),
    };
    let caveat = match genesis.first_headcount().and_then(|headcount| genesis.seat_warning(headcount)) {
        Some(_) => " That does NOT hold for this file, which has no room to seat them all.",
        None => "",
    };
    format!(
        "faulty = {faulty}: honest nodes agree while at most {faulty} of the {members} are malicious, offline or late,\n  \
         and the network keeps the round between them.{caveat}\n  \
         Early confirmation, and a change of members, need {} of them.\n  {slack}\n  \
         A lower value is faster with members down, and trusts more of them.",
        faulty + 1
    )
}

fn explain_require_online(genesis: &Genesis) -> String {
    let (members, required) = (genesis.validators.len(), genesis.require_online as usize);
    let (half, faulty) = (members / 2, genesis.faulty() as usize);
    if members == 1 {
        return "require_online = 0: a lone validator waits for nobody.".into();
    }
    let rule = match required {
        0 => "a node confirms without waiting for any other".into(),
        _ => format!("a node confirms only what {} reached too", counted(required, "other validator")),
    };
    let progress = match faulty.min(members - 1 - required) {
        0 => "Honest blocks are sure to confirm only while no validator is malicious or down.".into(),
        all if all == members - 1 => {
            "Honest blocks keep confirming even if all but one are malicious or down.".into()
        }
        most => {
            format!("Honest blocks keep confirming with up to {most} of the {members} malicious or down.")
        }
    };
    let group = format!("a group of {} goes on, and forks. With {half}, no partition would", required + 1);
    let network = match required.min(faulty) {
        _ if required >= half => "no network fault forks the chain: a side that is too small waits".into(),
        _ if required == 0 => {
            format!("a node that is cut off goes on alone, and forks. With {half}, it would wait")
        }
        0 => format!("a network fault can fork the chain; in a partition {group}"),
        covered => format!(
            "a network fault at {} forks nothing, but in a partition {group}",
            counted(covered, "node")
        ),
    };
    format!(
        "require_online = {required}: {rule}.\n  {progress}\n  Without attackers, {network}.\n  \
         Attackers and a network fault at the same time can fork the chain."
    )
}

/// For whoever left `--require-online` to its default.
pub(super) fn require_online_choice(genesis: &Genesis) -> Vec<String> {
    let (members, required) = (genesis.validators.len(), genesis.require_online);
    let half = members / 2;
    let growth = if genesis.open.is_some() || members == 1 { ", and more as others join" } else { "" };
    vec![
        format!("--require-online was left out, so it is {required}. No value gives both of these:"),
        "  To outlive a malicious majority, keep it small: blocks confirm while that many validators and one more are \
         honest. A real partition can then fork the chain."
            .into(),
        format!(
            "  To survive a partition, give at least half of the validators, rounded down: {half} of {members}{growth}. \
             A majority can then stop the chain, or censor."
        ),
    ]
}

fn rounds(genesis: &Genesis, count: u32) -> Millis {
    Millis(u64::from(count) * genesis.schedule.round_ms())
}

/// `None` under `classic`. Without `delay`, each message takes a whole round.
fn speeds(genesis: &Genesis, delay: Option<Millis>) -> Option<Speeds> {
    let (params, round_ms) = (&genesis.params, genesis.schedule.round_ms());
    params
        .has_shortcuts()
        .then(|| Speeds::new(params, params.diameter() == 1, round_ms, delay.map(|delay| delay.0)))
}

fn consortium(genesis: &Genesis, delay: Option<Millis>) -> Option<Consortium> {
    Some(Consortium {
        members: genesis.validators.len() as u32,
        faulty: genesis.faulty(),
        require_online: genesis.require_online,
        speeds: speeds(genesis, delay).filter(|_| genesis.open.is_none())?,
        full_path_ms: rounds(genesis, genesis.first_params().steps()).0,
    })
}

fn early_latency(genesis: &Genesis, delay: Option<Millis>) -> Option<Millis> {
    let of_consortium = consortium(genesis, delay).map(|consortium| consortium.latency_ms(Speed::Instant));
    of_consortium.or(speeds(genesis, delay).map(|speeds| speeds.instant_ms())).map(Millis)
}

fn explain_latency(genesis: &Genesis, delay: Option<Millis>) -> String {
    let worst = rounds(genesis, genesis.first_params().steps());
    let Some((speeds, early)) = speeds(genesis, delay).zip(early_latency(genesis, delay)) else {
        return format!("It confirms in {worst}.");
    };
    let delay_ms = Millis(speeds.delay_ms);
    let mut lines = vec![format!(
        "If each message takes {delay_ms}, it confirms in about {early} while enough validators vote, and in {worst} at worst."
    )];
    if let Some(consortium) = consortium(genesis, delay) {
        lines.extend(
            consortium
                .rows()
                .iter()
                .map(|(name, time, meaning)| format!("  {name:<16} {time:<10} {meaning}")),
        );
        // Only `genesis new` has a delay, and only there can the flags still be chosen.
        lines.extend(consortium.advice().iter().filter(|_| delay.is_some()).map(|line| format!("  {line}")));
        lines.extend(delay.map(|_| "  A payment also waits for the next slot, so keep --slot short.".into()));
    }
    lines.join("\n")
}

fn worst_upload(genesis: &Genesis) -> Bandwidth {
    let neighbours = genesis.open.map_or(genesis.validators.len() - 1, |open| open.degree.into());
    Bandwidth(
        Upload::new(&genesis.first_params(), &genesis.schedule, neighbours).least().0 / 100
            * USABLE_UPLOAD_PERCENT,
    )
}
