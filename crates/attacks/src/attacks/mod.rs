//! The attacks that have a name, one to a file.

mod censor;
mod equivocate;
mod flood;
mod garbage;
pub(crate) mod grind;
pub(crate) mod isolate;
mod late;
pub(crate) mod lie;
mod mixed;
mod overturn;
mod silent;
mod withhold;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::{Attack, Certifier, Scene, Strategy};

/// The attacks that the devnet and the simulator offer by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AttackKind {
    /// Sends no block, no signature and no relayed message.
    Silent,
    /// Proposes one block to half the honest nodes and another to the rest.
    Equivocate,
    /// Makes honest nodes check, keep and send as much as it can, with no cause for a ban.
    Flood,
    /// Hands one node something at the last step where it counts, or one step after.
    Late,
    /// Holds back one fragment of its block, and claims fragments that it never serves.
    Withhold,
    /// Sends false signatures, proofs, packets and payloads.
    Garbage,
    /// Is silent in the slots, and offers a false history to nodes that catch up.
    Lie,
    /// Parks honest users' transactions in a block that ends skipped.
    Censor,
    /// Mines many solutions, and offers the one whose beacon lets it propose most.
    Grind,
    /// Picks another attack in each slot, of all but `Lie` and `Isolate`.
    #[default]
    Mixed,
    /// Withholds ticks and statements from chosen nodes, and then lies about what they missed.
    Isolate,
    /// Has a root certified that some honest nodes did not take first.
    Overturn,
}

impl AttackKind {
    /// Every attack, in the order in which messages list them.
    pub const ALL: &[AttackKind] = &[
        AttackKind::Silent,
        AttackKind::Equivocate,
        AttackKind::Flood,
        AttackKind::Late,
        AttackKind::Withhold,
        AttackKind::Garbage,
        AttackKind::Lie,
        AttackKind::Censor,
        AttackKind::Grind,
        AttackKind::Isolate,
        AttackKind::Overturn,
        AttackKind::Mixed,
    ];

    /// The lower-case word that `FromStr` takes.
    pub fn name(self) -> &'static str {
        match self {
            AttackKind::Silent => "silent",
            AttackKind::Equivocate => "equivocate",
            AttackKind::Flood => "flood",
            AttackKind::Late => "late",
            AttackKind::Withhold => "withhold",
            AttackKind::Garbage => "garbage",
            AttackKind::Lie => "lie",
            AttackKind::Censor => "censor",
            AttackKind::Grind => "grind",
            AttackKind::Isolate => "isolate",
            AttackKind::Overturn => "overturn",
            AttackKind::Mixed => "mixed",
        }
    }

    /// What it plays within each slot. Lies about past slots and withheld ticks need an [`Attacker`](crate::Attacker).
    pub fn strategy(self) -> Strategy {
        Arc::new(move |scene| self.build(scene))
    }

    fn build(self, scene: &mut Scene) -> Box<dyn Attack> {
        match self {
            AttackKind::Silent | AttackKind::Lie => Box::new(silent::Silent),
            AttackKind::Equivocate => Box::new((equivocate::plan(scene), Certifier::new(scene))),
            AttackKind::Flood => Box::new(flood::Flood::new(scene)),
            AttackKind::Late | AttackKind::Isolate => Box::new((late::plan(scene), Certifier::new(scene))),
            AttackKind::Withhold => Box::new((withhold::Withhold::new(scene), Certifier::new(scene))),
            AttackKind::Overturn => Box::new((overturn::plan(scene), Certifier::new(scene))),
            AttackKind::Garbage => Box::new(garbage::Garbage::new(scene)),
            AttackKind::Censor => Box::new(censor::plan(scene)),
            AttackKind::Grind => Box::new(grind::plan(scene)),
            AttackKind::Mixed => mixed::pick(scene).build(scene),
        }
    }
}

impl fmt::Display for AttackKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for AttackKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.iter().copied().find(|kind| kind.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|kind| kind.name()).collect();
            format!("{name:?} is no attack; use one of {}", names.join(", "))
        })
    }
}
