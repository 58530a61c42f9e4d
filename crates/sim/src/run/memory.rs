//! How much memory a run will take.

use bcube_consensus::Protocol;

use crate::Scenario;

/// A generous estimate of what [`crate::run`] needs. `floods` says whether the attack may fill every stash.
pub fn memory_bytes(scenario: &Scenario, floods: bool) -> u64 {
    let params = scenario.params;
    let [nodes, honest, degree, leaves, seats, steps, block_bytes, slots] = [
        scenario.nodes,
        scenario.honest(),
        u32::from(scenario.degree).min(scenario.nodes),
        params.leaves().into(),
        params.seats().into(),
        params.steps(),
        params.max_block_bytes(),
        scenario.slots,
    ]
    .map(f64::from);
    let stashed = match floods && params.protocol() == Protocol::Classic {
        true => degree * f64::from(scenario.malicious) / nodes * steps,
        false => 0.0,
    };
    // Nodes share the bytes of a fragment, and each keeps only pointers to it.
    let node_slot = 4_000.0 + 12.0 * leaves + degree * (200.0 + leaves / 2.0) + 12.0 * stashed;
    // Pulled fragments and votes are in transit for only a few of a slot's steps.
    let pulling_slots =
        if params.has_shortcuts() { scenario.slots_in_flight(5 * params.diameter()) as f64 } else { 0.0 };
    let in_transit = pulling_slots * honest * (60.0 * leaves + 20_000.0);
    let shared_slot =
        (4.0 + if stashed > 0.0 { steps / leaves } else { 0.0 }) * (block_bytes + 600.0 * leaves);
    let in_flight = scenario.slots_in_flight(params.steps()) as f64;
    (in_transit
        + nodes * (1_000.0 + 150.0 * degree)
        + slots * (20_000.0 + 4.0 * seats + honest)
        + in_flight * (honest * node_slot + shared_slot)) as u64
}
