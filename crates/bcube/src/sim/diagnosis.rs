//! Which assumptions a run breaks, and so why a guarantee may have broken.

use bcube_attacks::AttackKind;
use bcube_consensus::plan::Spread;
use bcube_sim::baselines::Baseline;
use bcube_sim::{Report, Trial, Violation};

use crate::setting;

/// What is known to be unsafe before the run.
pub(super) fn warnings(trial: &Trial) -> Vec<String> {
    let committee = setting::warning(&trial.plan).filter(|_| trial.seats().is_some());
    committee.into_iter().chain(excess_faults(trial).map(as_warning)).collect()
}

/// The overlay depends on the seed, so this is known only after it.
pub(super) fn overlay_warning(trial: &Trial, report: &Report) -> Option<String> {
    overlay_fault(trial, report).map(as_warning)
}

pub(super) fn throughput_warning(trial: &Trial) -> Option<String> {
    let least = trial.least_slots_for_throughput();
    (u64::from(trial.scenario.slots) < least)
        .then(|| format!("too few slots for this throughput to mean much, which takes --slots {least}"))
}

/// The violation with its seed and its likely cause, on one line.
pub(super) fn explain(trial: &Trial, report: &Report, violation: &Violation) -> String {
    format!("seed {}: {violation}; likely cause: {}", report.seed, likely_cause(trial, report, violation))
}

pub(super) fn likely_cause(trial: &Trial, report: &Report, violation: &Violation) -> String {
    let slot = report.slots.iter().find(|slot| slot.slot == violation.slot());
    let unguarded = || {
        let cause = "the slot's committee has no honest seat";
        slot.filter(|slot| slot.honest_seats == 0).map(|_| cause.to_string())
    };
    let overloaded = || {
        trial.baseline.filter(|_| !report.within_budget).map(|baseline| match (baseline, trial.attack) {
            (Baseline::Chan, AttackKind::Flood) => {
                "chan relays every block that a proposer signs, which fills its links".into()
            }
            _ => format!("{baseline}'s plan has room for one block in a slot, and proposers signed more"),
        })
    };
    let cause = match violation {
        Violation::Budget { .. } => overloaded(),
        Violation::HonestBan { .. } => None,
        _ => unguarded()
            .or_else(|| overlay_fault(trial, report))
            .or_else(overloaded)
            .or_else(|| excess_faults(trial)),
    };
    cause.unwrap_or_else(|| {
        "a bug, since no broken assumption explains it; please report it with this command".into()
    })
}

fn as_warning(fault: String) -> String {
    format!("warning: {fault}, so the guarantees may break")
}

fn excess_faults(trial: &Trial) -> Option<String> {
    let (setting, faults) = (trial.plan.setting, trial.scenario.malicious + trial.scenario.offline);
    let is_dust = trial.population.is_some_and(|it| it.spread == Spread::Dust);
    (faults > setting.faulty_nodes() && !is_dust).then(|| {
        format!(
            "{faults} nodes are malicious or offline, but --faulty {} tolerates {}",
            setting.faulty,
            setting.faulty_nodes()
        )
    })
}

fn overlay_fault(trial: &Trial, report: &Report) -> Option<String> {
    let assumed = trial.plan.params.diameter();
    match report.honest_diameter {
        None => Some(format!("the honest nodes are not connected at --degree {}", trial.scenario.degree)),
        Some(hops) if hops > assumed => {
            Some(format!("honest nodes are up to {hops} hops apart, but --diameter is {assumed}"))
        }
        Some(_) => None,
    }
}
