//! Ways for validators to misbehave. The simulator and the devnet run the same ones.
//!
//! An [`Attack`] plays one slot. An [`Adversary`] plays slot after slot for a [`Coalition`], and an
//! [`Attacker`] is one member of that coalition in a full mesh.

mod adversary;
mod attacker;
mod attacks;
mod certifier;
mod committees;
mod compat;
mod engine;
mod message;
mod scene;
mod timetable;

pub use adversary::{Adversary, Strategy};
pub use attacker::Attacker;
pub use attacks::AttackKind;
use bcube_consensus::Step;
use bcube_consensus::wire::Message;
pub use certifier::Certifier;
pub use committees::genesis_committees;
pub use compat::*;
pub use engine::ByzantineEngine;
pub use message::{AttackMessage, AttackMessages, Audience, Payload};
pub use scene::{Coalition, Pool, Scene, Target};
pub use timetable::Timetable;

/// What the malicious nodes do in one slot.
///
/// In the devnet, each malicious process has its own copy, made from the same seed. So make the
/// choices that they must share when the attack is built, not from what one of them observes.
pub trait Attack: Send {
    /// Called for each step in turn. What it sends arrives in time for that step.
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages);

    /// An honest node sent this to the coalition.
    fn observe(&mut self, _message: &Message) {}
}

/// Two attacks at once.
impl<A: Attack, B: Attack> Attack for (A, B) {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        self.0.strike(step, scene, out);
        self.1.strike(step, scene, out);
    }

    fn observe(&mut self, message: &Message) {
        self.0.observe(message);
        self.1.observe(message);
    }
}

/// An attack that this slot may give no chance for.
impl<A: Attack> Attack for Option<A> {
    fn strike(&mut self, step: Step, scene: &mut Scene, out: &mut AttackMessages) {
        self.iter_mut().for_each(|attack| attack.strike(step, scene, out));
    }

    fn observe(&mut self, message: &Message) {
        self.iter_mut().for_each(|attack| attack.observe(message));
    }
}
