//! Parks honest users' transactions in a block that ends skipped.
//!
//! Every honest node gets the whole block, and so counts its transactions as in flight. Then a second
//! root follows.

use bcube_consensus::Block;
use rand::Rng;

use crate::{Audience, Scene, Timetable};

/// Each malicious node has a pool of its own, and so another block. Only one of them may speak.
const SPEAKER: Audience = Audience::Lane(0);

pub(super) fn plan(scene: &mut Scene) -> Option<Timetable> {
    let noise = scene.propose()?;
    let parked = match scene.pending_payload() {
        Some(payload) => Block::new(&scene.params, &payload, scene.rng.random()).ok()?,
        None => scene.propose()?,
    };
    let mut timetable = Timetable::default();
    timetable.root(0, SPEAKER, &parked, scene.weight(), scene);
    timetable.leaves(1, SPEAKER, &parked);
    // Even one seat's root is still timely at this step.
    timetable.root(2, SPEAKER, &noise, scene.weight(), scene);
    Some(timetable)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use bcube_consensus::chain::{ConsensusGenesis, Engine, Resume, Schedule};
    use bcube_consensus::crypto::bls;
    use bcube_consensus::wire::Packet;
    use bcube_consensus::{
        Event, Hash, Identity, Link, Outcome, Output, Params, Protocol, SkipReason, Slot, Time, ValidatorId,
    };

    use crate::{AttackKind, Attacker};

    #[test]
    fn an_honest_node_sees_the_pools_payload_in_a_slot_that_ends_skipped() {
        let keys = [1, 2].map(|seed| bls::SecretKey::from_seed(&[seed; 32]).unwrap());
        let genesis = ConsensusGenesis {
            genesis_hash: Hash([0; 32]),
            params: Params::new(Protocol::Express, 1, 2, 5, 100).unwrap(),
            schedule: Schedule::new(Time(1_000), 100, 10_000).unwrap(),
            faulty: 1,
            require_online: 1,
            connect_bound_rounds: 4,
            keys: keys.iter().map(bls::SecretKey::public_key).collect(),
        };
        let mut attacker = Attacker::new(&genesis, &keys[0], &[], AttackKind::Censor, 0, Time(0))
            .with_pool(Arc::new(|_| b"pending".to_vec()));
        let identity = Identity { validator: ValidatorId(1), signer: Arc::new(keys[1].clone()) };
        let resume = Resume { next_slot: Slot(0), signed_through: None };
        let (mut honest, mut out) =
            (Engine::new(&genesis.setup(), Some(identity), resume, Time(0)), Output::default());
        attacker.link_up(Link(1));
        honest.link_up(Link(0), Some(ValidatorId(0)));
        for now in (0..4_000).map(Time) {
            for (_, bytes) in attacker.poll(now) {
                honest.receive(now, Link(0), &Packet::decode(&bytes).unwrap(), &mut out);
            }
            honest.poll(now, &mut out);
            out.sends.drain(..).for_each(|sent| attacker.receive(Link(1), &sent.packet));
        }
        let is_parked =
            |event: &Event| matches!(event, Event::Seen { block, .. } if block.payload() == "pending");
        let is_skipped = |event: &Event| matches!(event, Event::Decided(decision) if decision.outcome == Outcome::Skipped(SkipReason::TwoRoots));
        assert!(out.events.iter().any(is_parked) && out.events.iter().any(is_skipped), "{:?}", out.events);
    }
}
