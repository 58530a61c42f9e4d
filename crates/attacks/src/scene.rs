//! What an attack has to work with: the coalition's keys, and one slot's committee.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::chain::epochs::Solution;
use bcube_consensus::crypto::{Signature, Signer};
use bcube_consensus::{
    Aggregate, Ballot, Bitmap, Block, Committee, Hash, Params, Seat, Slot, Statement, ValidatorId, Vote,
    Weight,
};
use rand::seq::IndexedRandom;
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Audience;

/// The malicious nodes, who pool their keys.
pub struct Coalition {
    /// Each member's secret key. Any member can sign for any other.
    pub keys: BTreeMap<ValidatorId, Arc<dyn Signer>>,
    /// The honest nodes that have a malicious neighbour.
    pub victims: Vec<ValidatorId>,
    /// The most malicious neighbours that a victim has.
    pub lanes: u16,
}

/// Builds a payload of honest users' pending transactions for a slot.
pub type Pool = Arc<dyn Fn(Slot) -> Vec<u8> + Send + Sync>;

/// One slot, as the coalition sees it.
pub struct Scene {
    /// The chain's, with the number of seats that this slot's committee has.
    pub params: Params,
    /// The slot's seats and voters, honest ones included.
    pub committee: Arc<Committee>,
    /// Shared by all slots in play.
    pub coalition: Arc<Coalition>,
    /// Seeded by the coalition's seed and the slot.
    pub rng: ChaCha8Rng,
    pub(crate) pool: Option<Pool>,
    /// The candidate for the next beacon that the coalition likes best, if this slot may hold one.
    pub(crate) solution: Option<Solution>,
    seats: Bitmap,
    voters: Vec<u16>,
}

impl Scene {
    /// Finds the coalition's seats and votes in `committee`, and seeds `rng` from `seed` and the slot.
    pub fn new(params: Params, committee: Arc<Committee>, coalition: Arc<Coalition>, seed: u64) -> Scene {
        let params = params.with_seats(committee.seats().len());
        let seed = Hash::of(&[b"bcube/attack", &seed.to_le_bytes(), &committee.slot().0.to_le_bytes()]);
        let seats = (0..).zip(committee.seats()).filter(|(_, holder)| coalition.keys.contains_key(holder));
        let seats = seats.map(|(seat, _)| seat).collect();
        let is_ours = |&voter: &u16| {
            committee.voters().validator(voter).is_some_and(|id| coalition.keys.contains_key(&id))
        };
        let voters = (0..committee.voters().count()).filter(is_ours).collect();
        Scene {
            params,
            committee,
            coalition,
            rng: ChaCha8Rng::from_seed(seed.0),
            pool: None,
            solution: None,
            seats,
            voters,
        }
    }

    /// How many seats the coalition holds.
    pub fn weight(&self) -> Weight {
        Weight(self.seats.len())
    }

    /// Whether seat 0 is the coalition's, without which it can't sign a root that counts.
    pub fn holds_proposer(&self) -> bool {
        self.seats.contains(Seat::PROPOSER.0)
    }

    /// A new block of the largest size, full of noise. `None` where the proposer is honest.
    pub fn propose(&mut self) -> Option<Block> {
        if !self.holds_proposer() {
            return None;
        }
        let mut payload = vec![0; self.params.max_block_bytes() as usize];
        self.rng.fill_bytes(&mut payload);
        Block::new(&self.params, &payload, self.solution.unwrap_or_else(|| self.rng.random())).ok()
    }

    /// `None` where there are no users, as in the simulator.
    pub(crate) fn pending_payload(&self) -> Option<Vec<u8>> {
        self.pool.as_ref().map(|pool| pool(self.committee.slot()))
    }

    /// An aggregate of the coalition's first `weight` seats, or of all that it has if they are fewer.
    pub fn sign(&self, statement: Statement, weight: Weight) -> Arc<Aggregate> {
        let (digest, signers) = (self.committee.digest(statement), self.seats.iter().take(weight.0 as usize));
        let signers: Bitmap = signers.collect();
        let keys =
            signers.iter().filter_map(|seat| self.coalition.keys.get(&self.committee.holder(Seat(seat))?));
        let signatures: Vec<Signature> = keys.map(|key| key.sign(&digest)).collect();
        let signature = self.committee.keys().sum(&signatures).unwrap_or(Signature::NONE);
        Arc::new(Aggregate { signers, signature })
    }

    /// The coalition's places among the voters.
    pub fn voters(&self) -> &[u16] {
        &self.voters
    }

    /// All the coalition's votes for `ballot`.
    pub fn vote(&self, ballot: impl Into<Ballot>) -> Vec<Vote> {
        let digest = self.committee.digest(ballot.into().into());
        let key_of = |voter| self.coalition.keys.get(&self.committee.voters().validator(voter)?);
        self.voters
            .iter()
            .filter_map(|&voter| Some(Vote { voter, signature: key_of(voter)?.sign(&digest) }))
            .collect()
    }

    /// A victim to single out: as often one with a seat as one without, where there are both.
    pub fn pick_target(&mut self) -> Option<Target> {
        let (members, observers): (Vec<_>, Vec<_>) =
            self.coalition.victims.iter().partition(|victim| self.committee.seats().contains(victim));
        let is_member = observers.is_empty() || !members.is_empty() && self.rng.random();
        let victim = *if is_member { members } else { observers }.choose(&mut self.rng)?;
        let margin = if is_member { 0 } else { self.params.diameter() };
        Some(Target { audience: Audience::Node(victim), params: self.params, margin })
    }
}

/// One honest node, and the deadlines by which it judges.
#[derive(Clone, Copy)]
pub struct Target {
    /// Reaches this node alone.
    pub audience: Audience,
    params: Params,
    margin: u32,
}

impl Target {
    /// The last step at which it accepts a root of this weight.
    pub fn root_deadline(&self, weight: Weight) -> u32 {
        self.params.steps_bought_by(weight).saturating_sub(self.margin)
    }

    /// The last step at which it accepts a seal of this weight.
    pub fn seal_deadline(&self, weight: Weight) -> u32 {
        self.root_deadline(weight) + self.params.allowance()
    }

    /// The last step at which it accepts a settled certificate whose endorsement has this weight.
    pub fn certificate_deadline(&self, weight: Weight) -> u32 {
        self.params.endorsement_grace() + self.params.steps_bought_by(weight) - self.margin
    }

    /// The same for a certificate of any grade.
    pub fn deadline_for(&self, ballot: Ballot, weight: Weight) -> u32 {
        self.params.grace(ballot) + self.params.steps_bought_by(weight) - self.margin
    }
}
