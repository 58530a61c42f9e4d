//! Turns a case's script into real messages.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::wire::Message;
use bcube_consensus::{Aggregate, Block, Committee, Hash, Identity, Params, Statement, Step};

use super::{BlockName, Case, Delivery, Part};

/// The three blocks that a script can name. Each is full, so it has `s − 1` data fragments.
pub(super) struct Blocks(BTreeMap<BlockName, Block>);

impl Blocks {
    pub(super) fn new(params: &Params) -> Blocks {
        let block = |name: BlockName| {
            let payload = vec![name as u8; params.max_block_bytes() as usize];
            Some((name, Block::new(params, &payload, [name as u8; 32]).ok()?))
        };
        Blocks([BlockName::A, BlockName::B, BlockName::C].into_iter().filter_map(block).collect())
    }

    pub(super) fn get(&self, name: BlockName) -> Option<&Block> {
        self.0.get(&name)
    }

    pub(super) fn name_of(&self, root: Hash) -> Option<BlockName> {
        self.0.iter().find(|(_, block)| block.root() == root).map(|(&name, _)| name)
    }
}

/// For each step, the messages and the nodes that they go to.
pub(super) struct Script(BTreeMap<Step, Vec<(u32, Message)>>);

impl Script {
    pub(super) fn new(
        case: &Case,
        blocks: &Blocks,
        committee: &Committee,
        adversary: Option<Identity>,
    ) -> Script {
        let sign = |statement, delivery: &Delivery| {
            let seats = delivery.signers.iter().flatten().copied().collect();
            let signature =
                adversary.as_ref().map(|adversary| adversary.signer.sign(&committee.digest(statement)));
            let aggregate =
                signature.and_then(|signature| committee.extend(&Aggregate::default(), &seats, signature));
            Arc::new(aggregate.unwrap_or_default())
        };
        let mut by_step = BTreeMap::<_, Vec<_>>::new();
        for delivery in &case.script {
            let Some(block) = blocks.get(delivery.block) else { continue };
            let root = block.root();
            let messages = match delivery.send {
                Part::Root => vec![Message::Root(root, sign(Statement::Root(root), delivery))],
                Part::Seal => {
                    vec![
                        Message::Leaf(block.seal().clone()),
                        Message::Seal(root, sign(Statement::Seal(root), delivery)),
                    ]
                }
                Part::Fragments => (delivery.indexes.iter().flatten())
                    .filter_map(|&index| {
                        block.fragments().get(usize::from(index)).cloned().map(Message::Leaf)
                    })
                    .collect(),
            };
            let addressed = messages.into_iter().map(|message| (delivery.to, message));
            by_step.entry(Step(delivery.round)).or_default().extend(addressed);
        }
        Script(by_step)
    }

    pub(super) fn take(&mut self, step: Step) -> Vec<(u32, Message)> {
        self.0.remove(&step).unwrap_or_default()
    }
}
