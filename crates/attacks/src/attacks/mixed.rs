//! Another attack in each slot, of all but `lie`.

use rand::seq::IndexedRandom;

use crate::{AttackKind, Scene};

pub fn pick(scene: &mut Scene) -> AttackKind {
    let others: Vec<_> = AttackKind::ALL
        .iter()
        .copied()
        .filter(|kind| !matches!(kind, AttackKind::Mixed | AttackKind::Lie))
        .collect();
    others.choose(&mut scene.rng).copied().unwrap_or(AttackKind::Silent)
}
