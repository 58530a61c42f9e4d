//! `bcube plan`

pub(crate) mod beacon;
mod describe;
pub(crate) mod figures;
pub(crate) mod speed;

use bcube_consensus::Protocol;
use bcube_consensus::plan::{Outage, Plan, Separation, Speed, Stranding, Validators};
use bcube_spec::genesis::open::DEFAULT_HASH_RATE;
use bcube_spec::input::quantity::Millis;
use bcube_spec::input::scalar::choice;
use serde_json::{Value, json};

use self::beacon::{Margin, parse_machines};
use self::describe::consortium;
use crate::open_flags::needs_open;
use crate::output::{note, print};
use crate::setting::{SettingArgs, checked_delay, warning};
use crate::stake_flags::StakeFlags;

/// The numbers of absent members in `members_down_latency_s`.
const MEMBERS_DOWN: [u32; 3] = [0, 1, 2];

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube plan
  bcube plan --faulty 0.5 --bandwidth 100Mbps --round 2s
  bcube plan --nodes 300 --stakes zipf --attacker-machines 100
  bcube plan --preset paper --faulty 0.4 --json
  bcube plan --validators fixed --nodes 7 --faulty 5 --delay 50ms

With --validators fixed, --faulty is a count or a share, and the defaults suit a consortium:
4 nodes in a full mesh (diameter 1), all but one faulty, 100Mbps, 1s rounds, 5 fragments, 500KB blocks.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Who validates: open for proof of stake, or fixed for listed members
    #[arg(long, value_name = "KIND", default_value = "open", value_parser = parse_validators)]
    validators: Validators,
    /// The rule set: express or classic [default: express]
    #[arg(long, value_name = "NAME")]
    protocol: Option<Protocol>,
    #[command(flatten)]
    setting: SettingArgs,
    #[command(flatten)]
    stakes: StakeFlags,
    /// How many computers attackers may hash with. The honest nodes' search for beacons is sized for it [default: 1]
    #[arg(long, value_name = "COUNT", value_parser = parse_machines)]
    attacker_machines: Option<u32>,
    /// The usual one-way delay between neighbours, for the early latencies [default: every message takes a whole round]
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    delay: Option<Millis>,
    /// Print the plan as one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let &Arguments { validators, protocol, .. } = arguments;
    let plan = SettingArgs { validators, protocol, ..arguments.setting.clone() }.plan()?;
    let (separation, delay_ms) = (plan.separation(), checked_delay(arguments.delay, plan.setting.round_ms)?);
    let of_open = arguments.attacker_machines.map(|_| "--attacker-machines").or(arguments.stakes.given());
    if let Some(flag) = of_open.filter(|_| validators == Validators::Fixed) {
        return Err(needs_open(flag).into());
    }
    let population = arguments.stakes.population(plan.setting.faulty);
    let stranding = plan.stranding(population.spread, population.has_bandwidth_by_stake);
    let margin =
        plan.beacon_search().map(|search| Margin::against(search, arguments.attacker_machines.unwrap_or(1)));
    let margin = margin.transpose()?;
    if arguments.json {
        let mut json = to_json(&plan, separation, delay_ms);
        (json["stranded_estimate"], json["stranded_node_estimate"]) =
            (stranding.any.into(), stranding.node.into());
        json["beacon"] = margin.map(|margin| margin.json()).into();
        print(json)?;
    } else {
        print(describe::describe(&plan, (separation, stranding), delay_ms))?;
        margin.map(|margin| print(format!("\n{}", margin.lines().join("\n")))).transpose()?;
        beacon_advice(&plan).into_iter().for_each(note);
    }
    warning(&plan).into_iter().chain(overlay_warning(separation, stranding).map(String::from)).for_each(note);
    Ok(())
}

/// `genesis new` keeps its released rate unless it is told of attackers, and that may withstand far less.
fn beacon_advice(plan: &Plan) -> Option<&'static str> {
    let by_default = Margin::at_rate(plan.beacon_search()?, DEFAULT_HASH_RATE);
    by_default.warning().map(|_| {
        "note: give `bcube genesis new` --attacker-machines too; at its default rate, one computer breaks the bound"
    })
}

fn parse_validators(text: &str) -> Result<Validators, String> {
    choice(text, &[("open", Validators::Open), ("fixed", Validators::Fixed)])
}

/// The estimate is rough, so only a chance that stands out gets a warning.
fn overlay_warning(separation: Separation, stranding: Stranding) -> Option<&'static str> {
    const ALARMING: f64 = 0.1;
    if separation.disconnected.max(stranding.any) >= ALARMING {
        Some("warning: an honest node may well have no honest path to the others; raise --degree")
    } else if separation.beyond_diameter >= ALARMING {
        Some("warning: honest nodes may well be more than --diameter hops apart; raise it, or --degree")
    } else {
        None
    }
}

fn to_json(plan: &Plan, separation: Separation, delay_ms: Option<u64>) -> Value {
    let seconds = |ms: u64| ms as f64 / 1000.0;
    let (speeds, consortium) = (plan.speeds(delay_ms), consortium(plan, delay_ms));
    let members_down = MEMBERS_DOWN.map(|down| {
        let Some(Outage::Rounds(_)) = plan.with_members_down(down) else { return None };
        let early =
            consortium.and_then(|it| Some(it.latency_ms(Speed::with_down(down, it.members, it.faulty)?)));
        Some(seconds(early.unwrap_or(plan.worst_latency_ms())))
    });
    let is_fixed = plan.setting.validators == Validators::Fixed;
    json!({
        "committee": plan.params.seats(),
        "tau": plan.tau,
        "vote_threshold": plan.vote_threshold,
        "rounds": plan.params.steps(),
        "worst_latency_s": seconds(plan.worst_latency_ms()),
        "early_latency_s": consortium.map(|it| it.latency_ms(Speed::Instant)).or(speeds.map(|it| it.instant_ms())).map(seconds),
        "unopposed_latency_s": speeds.map(|speeds| seconds(speeds.unopposed_ms())),
        "speeds": consortium.map(|consortium| consortium.json()),
        "slot_interval_s": seconds(plan.slot_interval_ms),
        "throughput_bps": plan.throughput_bps,
        "error_log2": plan.error_log2,
        "meets_target": plan.meets_target(),
        "voters": plan.vote_threshold.map(|_| plan.voters()),
        "voting_stake": plan.voting_percent().map(|percent| percent as f64 / 100.0),
        "early_skip_latency_s": speeds.map(|speeds| seconds(speeds.skip_ms())),
        "members_down_latency_s": is_fixed.then_some(members_down),
        "shortest_epoch_slots": plan.least_epoch_slots(),
        "shortest_epoch_s": seconds(plan.least_epoch_slots() * plan.slot_interval_ms),
        "slots_in_flight": plan.slots_in_flight,
        "budget_round_bytes": plan.budget_round_bytes,
        "calm_memory_bytes": plan.calm_memory_bytes(),
        "worst_memory_bytes": plan.worst_memory_bytes(),
        "disconnected_estimate": separation.disconnected,
        "beyond_diameter_estimate": separation.beyond_diameter,
    })
}
