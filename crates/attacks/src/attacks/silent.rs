//! Sends nothing: no block, no signature, no relayed message.

use bcube_consensus::Step;

use crate::{Attack, AttackMessages, Scene};

pub(super) struct Silent;

impl Attack for Silent {
    fn strike(&mut self, _: Step, _: &mut Scene, _: &mut AttackMessages) {}
}
