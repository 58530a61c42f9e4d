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
mod silent;
mod withhold;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::{Attack, Certifier, Scene, Strategy};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AttackKind {
    Silent,
    Equivocate,
    Flood,
    Late,
    Withhold,
    Garbage,
    Lie,
    Censor,
    Grind,
    #[default]
    Mixed,
    Isolate,
}

impl AttackKind {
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
        AttackKind::Mixed,
    ];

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
            AttackKind::Mixed => "mixed",
        }
    }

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
