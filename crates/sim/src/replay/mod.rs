//! Scripted attacks on one slot, run through the state machine that the node runs.

mod case;
mod script;

use std::sync::Arc;

use bcube_consensus::broadcast::Broadcast;
use bcube_consensus::wire::{Message, Packet};
use bcube_consensus::{Committee, Event, Hash, Link, Output, Slot, Step, ValidatorId};
pub use case::{BlockName, Case, CaseError, Delivery, Part, Verdict};

use self::script::{Blocks, Script};
use crate::{Keyring, Signatures};

/// Runs a case with real signatures and proofs.
pub fn run(case: &Case) -> Result<Verdict, CaseError> {
    run_with(case, Signatures::Real)
}

/// As [`run`], with real or modelled signatures.
pub fn run_with(case: &Case, signatures: Signatures) -> Result<Verdict, CaseError> {
    let (params, graph) = case.check()?;
    // The adversary is one more validator, after the honest nodes.
    let adversary = ValidatorId(case.nodes);
    let keyring = Keyring::new(signatures, case.nodes + 1, 0);
    let seats = case.seats.iter().map(|holder| holder.map_or(adversary, ValidatorId)).collect();
    let committee = Arc::new(Committee::new(Hash::default(), Slot(0), seats, keyring.verifier()));
    let blocks = Blocks::new(&params);
    let mut script = Script::new(case, &blocks, &committee, keyring.identity(adversary));

    let mut nodes: Vec<Node> = (0..case.nodes)
        .map(|node| {
            let neighbours = graph.edges(node).len() as u16;
            let identity = keyring.identity(ValidatorId(node));
            let links = (0..neighbours).map(Link).collect();
            let broadcast = Broadcast::new(params, committee.clone(), identity.as_ref(), links);
            Node { broadcast, out: Output::default(), unused_link: Link(neighbours) }
        })
        .collect();
    for node in &mut nodes {
        blocks.get(BlockName::A).into_iter().for_each(|block| node.broadcast.propose(block, &mut node.out));
    }

    for step in (0..=params.steps()).map(Step) {
        for (to, message) in script.take(step) {
            nodes[to as usize].receive_from_outside(&message);
        }
        nodes.iter_mut().for_each(|node| node.broadcast.step(step, &mut node.out));
        for sender in 0..case.nodes {
            for outgoing in std::mem::take(&mut nodes[sender as usize].out.sends) {
                let Packet::Slot(_, message) = &outgoing.packet else { continue };
                for edge in outgoing.to.iter().filter_map(|link| graph.edges(sender).get(usize::from(link.0)))
                {
                    let node = &mut nodes[edge.neighbour as usize];
                    node.broadcast.receive(edge.back, message, &mut node.out);
                }
            }
        }
    }

    Ok(Verdict {
        output: nodes
            .iter()
            .map(|node| node.confirmed_root().and_then(|root| blocks.name_of(root)))
            .collect(),
        root_round: nodes.iter().map(|node| node.broadcast.t_root().map(|step| step.0)).collect(),
    })
}

struct Node {
    broadcast: Broadcast,
    out: Output,
    unused_link: Link,
}

impl Node {
    /// The adversary is no neighbour, so no neighbour's limits apply: each message gets a link of its own.
    fn receive_from_outside(&mut self, message: &Message) {
        let link = self.unused_link;
        self.unused_link.0 += 1;
        self.broadcast.link_up(link);
        self.broadcast.receive(link, message, &mut self.out);
        self.broadcast.link_down(link);
    }

    fn confirmed_root(&self) -> Option<Hash> {
        self.out.events.iter().find_map(|event| match event {
            Event::Decided(decision) => decision.outcome.root(),
            _ => None,
        })
    }
}
