//! `bcube sim overlay`

use bcube_sim::Trial;
use bcube_spec::input::BadInput;
use bcube_spec::input::scalar::number_in;
use serde_json::{Value, json};

use super::flags::refuse_trial;
use crate::output::print;
use crate::plan::figures::{grouped, odds};
use crate::progress::Progress;
use crate::setting::SettingArgs;
use crate::stake_flags::StakeFlags;

const MOST_NODES: u32 = 100_000;

pub(super) const EXAMPLES: &str = "\
Examples:
  bcube sim overlay --nodes 122 --faulty 0.18 --stakes dust    22 cheap validators against 100
  bcube sim overlay --nodes 1000 --stakes zipf --seeds 100     stakes as uneven as on real chains
  bcube sim overlay --nodes 1000 --stakes zipf --bandwidths equal

As many validators attack as --faulty tolerates. They take every dial, and dial every honest node first, while the
honest restart one by one.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    setting: SettingArgs,
    #[command(flatten)]
    stakes: StakeFlags,
    /// How many overlays to build
    #[arg(long, value_name = "N", default_value = "10", value_parser = number_in(1..=1_000_000u32))]
    seeds: u32,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let Trial { plan, mut scenario, .. } = Trial::new(&arguments.setting.setting()?).map_err(refuse_trial)?;
    if scenario.nodes > MOST_NODES {
        return Err(
            BadInput::new("--nodes", format!("it would take too long; give at most {MOST_NODES}")).into()
        );
    }
    scenario.malicious = plan.setting.faulty_nodes();
    let (population, seeds) = (arguments.stakes.population(plan.setting.faulty), arguments.seeds);
    let (progress, mut shares) = (Progress::new(), [const { Vec::new() }; 3]);
    let (mut stranded, mut honest_stake, mut most_places) = (0, 0.0, 0);
    for seed in 0..seeds {
        progress.show(f64::from(seed) / f64::from(seeds), "of the seeds");
        scenario.seed = seed.into();
        let report = population.overlay_report(&scenario);
        shares
            .iter_mut()
            .zip([0.5, 0.05, 0.0])
            .for_each(|(all, quantile)| all.push(report.honest_share(quantile)));
        (stranded, honest_stake, most_places) =
            (stranded + u64::from(report.stranded), report.honest_stake, report.most_places);
    }
    drop(progress);
    let nodes = u64::from(seeds) * u64::from(scenario.honest());
    let planned = plan.stranding(population.spread, population.has_bandwidth_by_stake).node;
    let [median, low, worst] = shares.map(spread);
    if arguments.json {
        let ends = |[least, median, most]: [f64; 3]| json!({"median": median, "min": least, "max": most});
        let value: Value = json!({
            "seeds": seeds,
            "honest_stake": honest_stake,
            "honest_neighbours": {"median_node": ends(median), "fifth_percentile": ends(low), "worst_node": ends(worst)},
            "most_neighbours": most_places,
            "honest_nodes": nodes,
            "stranded": stranded,
            "stranded_node_share": stranded as f64 / nodes as f64,
            "stranded_node_estimate": planned,
        });
        return print(value).map(drop);
    }
    let percent = |shares: [f64; 3]| {
        let [least, median, most] = shares.map(|share| 100.0 * share);
        format!("{median:.0}% ({least:.0}% to {most:.0}% over {seeds} seeds)")
    };
    let lines = [
        format!("honest stake        {:.1}%", 100.0 * honest_stake),
        format!("honest neighbours   of the median node: {}", percent(median)),
        format!("                    of the 5th percentile: {}", percent(low)),
        format!("                    of the worst: {}", percent(worst)),
        format!("most neighbours     {most_places}"),
        format!("stranded            {} of {} honest nodes", grouped(stranded), grouped(nodes)),
        format!(
            "`bcube plan` says   {:.1}, as the chance for each is {}",
            planned * nodes as f64,
            odds(planned)
        ),
    ];
    print(lines.join("\n")).map(drop)
}

/// The least, the median and the most.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [0, values.len() / 2, values.len().saturating_sub(1)]
        .map(|place| values.get(place).copied().unwrap_or(0.0))
}
