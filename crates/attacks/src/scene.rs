//! What an attack has to work with: the coalition's keys, and one slot's committee.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::crypto::{Signature, Signer};
use bcube_consensus::{Aggregate, Bitmap, Block, Committee, Hash, Params, Seat, Statement, ValidatorId};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The malicious nodes, who pool their keys.
pub struct Coalition {
    pub keys: BTreeMap<ValidatorId, Arc<dyn Signer>>,
    /// The honest nodes that have a malicious neighbour.
    pub victims: Vec<ValidatorId>,
    /// The most malicious neighbours that a victim has.
    pub lanes: u16,
}

/// One slot, as the coalition sees it.
pub struct Scene {
    pub params: Params,
    pub committee: Arc<Committee>,
    pub coalition: Arc<Coalition>,
    /// Seeded by the coalition's seed and the slot.
    pub rng: ChaCha8Rng,
    seats: Bitmap,
}

impl Scene {
    pub fn new(params: Params, committee: Arc<Committee>, coalition: Arc<Coalition>, seed: u64) -> Scene {
        let seed = Hash::of(&[b"bcube/attack", &seed.to_le_bytes(), &committee.slot().0.to_le_bytes()]);
        let seats = (0..).zip(committee.seats()).filter(|(_, holder)| coalition.keys.contains_key(holder));
        let seats = seats.map(|(seat, _)| seat).collect();
        Scene { params, committee, coalition, rng: ChaCha8Rng::from_seed(seed.0), seats }
    }

    /// The coalition's seats.
    pub fn seats(&self) -> &Bitmap {
        &self.seats
    }

    pub fn holds_proposer(&self) -> bool {
        self.seats.contains(Seat::PROPOSER.0)
    }

    /// A new block of the largest size, full of noise.
    pub fn full_block(&mut self) -> Option<Block> {
        let mut payload = vec![0; self.params.max_block_bytes() as usize];
        self.rng.fill_bytes(&mut payload);
        Block::new(&self.params, &payload, self.rng.random()).ok()
    }

    /// An aggregate of all the coalition's seats.
    pub fn sign(&self, statement: Statement) -> Arc<Aggregate> {
        self.sign_with(statement, self.seats.clone())
    }

    /// An aggregate that claims `signers`. It is false unless the coalition holds them all.
    pub fn sign_with(&self, statement: Statement, signers: Bitmap) -> Arc<Aggregate> {
        let digest = self.committee.digest(statement);
        let keys =
            signers.iter().filter_map(|seat| self.coalition.keys.get(&self.committee.holder(Seat(seat))?));
        let signatures: Vec<Signature> = keys.map(|key| key.sign(&digest)).collect();
        let signature = self.committee.keys().sum(&signatures).unwrap_or(Signature::NONE);
        Arc::new(Aggregate { signers, signature })
    }
}
