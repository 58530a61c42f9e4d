//! Another attack in each slot.

use rand::seq::IndexedRandom;

use crate::{AttackKind, Scene};

pub fn pick(scene: &mut Scene) -> AttackKind {
    let others: Vec<_> = AttackKind::ALL.iter().copied().filter(|&kind| kind != AttackKind::Mixed).collect();
    others.choose(&mut scene.rng).copied().unwrap_or(AttackKind::Silent)
}
