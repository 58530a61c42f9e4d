//! The fault simulator of release 0.1.0, which now runs on `cluster`.

use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, Protocol, Time};
use bcube_sim::faults::{Breach, Fault, Plan, run};

#[test]
fn a_released_plan_heals_from_a_crash_and_reports_a_fork() {
    let plan = |faults: &[(u64, Fault)]| Plan {
        seed: 0,
        params: Params::new(Protocol::Express, 1, 4, 3, 24).unwrap(),
        schedule: Schedule::new(Time(1 << 40), 100, 300).unwrap(),
        validators: 4,
        require_online: 1,
        connect_bound_rounds: 4,
        attackers: Default::default(),
        max_delay_ms: 20,
        max_skew_ms: 20,
        max_lag_ms: 10,
        loss_percent: 0,
        faults: faults.into(),
    };
    let healed = run(&plan(&[(1_000, Fault::Kill(0)), (4_000, Fault::Start(0))]));
    assert!(healed.breach.is_none() && healed.nodes[&0].blocks.len() > 10 && !healed.grounds.is_empty());
    let split = run(&plan(&[(1_000, Fault::Cut(vec![0, 1])), (6_000, Fault::Mend)]));
    assert!(matches!(split.breach, Some(Breach::Fork { excuse: None, .. })));
    assert!((0..4).all(|seed| run(&Plan::random(seed).unwrap()).breach.is_none()));
}
