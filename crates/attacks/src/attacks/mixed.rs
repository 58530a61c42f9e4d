//! Another attack in each slot, of all but `lie` and `isolate`.
//!
//! In a candidate slot it is `grind` half of the time. The other attacks' blocks then carry the solution too.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::{AttackKind, Scene};

pub(super) fn pick(scene: &mut Scene) -> AttackKind {
    if scene.solution.is_some() && scene.rng.random() {
        return AttackKind::Grind;
    }
    let others: Vec<_> = AttackKind::ALL
        .iter()
        .copied()
        .filter(|kind| {
            !matches!(kind, AttackKind::Mixed | AttackKind::Lie | AttackKind::Isolate | AttackKind::Grind)
        })
        .collect();
    others.choose(&mut scene.rng).copied().unwrap_or(AttackKind::Silent)
}
