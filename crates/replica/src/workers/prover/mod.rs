//! Signs executed blocks, gathers the others' signatures into attestations, and files evidence.
//!
//! It signs only what the ledger has on disk, so a crash can't make it sign two chains. Consensus never waits for it.

mod accuse;
mod fetch;
mod neighbours;
mod outbox;
mod receive;
mod sightings;
mod tally;
mod tenures;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bcube_consensus::Link;
use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::wire::{Class, Packet};
use bcube_proof::wire::{HANDOVER, MAX_SIGNATURES, Message, Signatures, Single};
use bcube_proof::{Attestation, Claim};

use self::fetch::Fetcher;
use self::neighbours::Neighbours;
pub(crate) use self::outbox::ProverOutbox;
use self::outbox::Shared;
use self::tally::Tally;
use self::tenures::{BLOCKS_PER_KEPT, OwnClaim, Signers, Tenures};
use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::inbox::Connection;
use crate::storage::{Executed, Kept};

/// Signatures that come within this time of each other share one check.
const GATHERING: Duration = Duration::from_millis(50);
/// A save writes some 50 KB.
const SAVE_GAP: Duration = Duration::from_secs(20);
const MOST_TALLIES: usize = 24;
/// So many of the newest are never dropped for one that a neighbour asks for.
const SAFE_TALLIES: usize = 8;
const ASKED_NEIGHBOURS: usize = 4;

/// Waits until the ledger has the chain that the archive belongs to, which it may lack after a restore.
pub(crate) struct ProverTask {
    node: Handle,
    shared: Arc<Shared>,
    prover: Option<Prover>,
}

struct Prover {
    node: Handle,
    shared: Arc<Shared>,
    tenures: Tenures,
    neighbours: Neighbours,
    fetcher: Fetcher,
    /// The oldest first.
    tallies: Vec<Tally>,
    /// Each neighbour's latest verified signatures on another chain.
    rivals: BTreeMap<Link, (Arc<Signers>, Attestation)>,
    /// The newest block that validators sign.
    due: u64,
    /// It has caught up with execution at least once.
    has_followed: bool,
    save_at: Option<Duration>,
    /// How many neighbours it has asked so far.
    asked: usize,
}

pub(crate) fn new(node: &Handle) -> (ProverOutbox, ProverTask) {
    let outbox = ProverOutbox::new(node);
    let task = ProverTask { node: node.clone(), shared: outbox.shared.clone(), prover: None };
    (outbox, task)
}

impl Worker for ProverTask {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        let suspect = self.shared.sightings.lock().take_suspect();
        if let Some((slot, messages)) = &suspect
            && let Some(committee) = self.node.committees().committee(*slot)
        {
            // The steps ban those that they find out. This only stops listening to them.
            for liar in accuse::equivocators(&self.node, &committee, messages)? {
                self.shared.sightings.lock().forget(liar);
            }
        }
        let idle = match self.follow() {
            Err(error) if error.is_pruned() => {
                self.node.board.finality.lock().alarm = Some(format!(
                    "{} does not reach the oldest block that this node keeps, so it signs and serves no proofs; \
                     restore the node from another's snapshot",
                    self.node.chain.archive.path().display()
                ));
                self.prover = None;
                None
            }
            idle => idle?,
        };
        Ok(if suspect.is_some() { Some(Duration::ZERO) } else { idle })
    }
}

impl ProverTask {
    fn follow(&mut self) -> Result<Option<Duration>, NodeError> {
        if self.prover.is_none() {
            self.prover = self.start()?;
        }
        Ok(self.prover.as_mut().map(Prover::pass).transpose()?.flatten())
    }

    fn start(&self) -> Result<Option<Prover>, NodeError> {
        let (node, archive) = (&self.node, &self.node.chain.archive);
        let signed = archive.executed()?;
        // After `bcube recover`, only the tenures say how far the archive reaches.
        let reach = signed.map(|it| it.end).or(archive.start_at(u64::MAX)?.map(|(first_slot, _)| first_slot));
        if reach > Some(self.shared.executed.load(Ordering::Acquire)) {
            return Ok(None);
        } else if let Some(Executed { end, hash }) = signed
            && node.ledger().snapshot()?.last_block_before(end)?.is_none_or(|own| own.hash() != hash)
        {
            node.board.finality.lock().alarm = Some(format!(
                "the node has had block {hash}, which is not on the chain that it has now, so it signs and serves \
                 no proofs. If you meant to discard that chain, stop the node and move {} away",
                archive.path().display()
            ));
            return Ok(None);
        }
        let (neighbours, fetcher, tallies, rivals) = Default::default();
        let (shared, tenures) = (self.shared.clone(), Tenures::open(node, signed.map(|it| it.end))?);
        let proven = archive.newest(MOST_TALLIES)?.into_iter().find(Kept::proves_its_block);
        node.board.finality.lock().start(proven.map(|kept| kept.block()));
        let node = node.clone();
        Ok(Some(Prover {
            node,
            shared,
            tenures,
            neighbours,
            fetcher,
            tallies,
            rivals,
            due: 0,
            has_followed: false,
            save_at: None,
            asked: 0,
        }))
    }
}

impl Prover {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        let now = self.node.host.uptime();
        let (ended, has_newcomer) = self.neighbours.follow(&self.node.links.connections());
        for link in ended {
            self.rivals.remove(&link);
            self.tallies.iter_mut().for_each(|tally| tally.forget(link));
        }
        if has_newcomer {
            self.fetcher.note_chance(now);
        }
        let executed = self.timed_end();
        if executed > self.tenures.executed.end || !self.has_followed {
            self.follow_execution(executed, now)?;
        }
        let packet = self.shared.packets.lock().pop();
        if let Some((from, packet)) = packet {
            unless_pruned(self.receive(from, packet, now))?;
        }
        while let Some(place) = self.tallies.iter().position(|it| it.check_at.is_some_and(|at| at <= now)) {
            unless_pruned(self.check(place, now))?;
        }
        unless_pruned(self.ask(now))?;
        if self.save_at.take_if(|at| *at <= now).is_some() {
            self.node.chain.archive.prune_before(self.node.ledger().snapshot()?.oldest_block());
            self.node.chain.archive.save(self.tenures.executed, &[])?;
        }
        if executed > self.tenures.executed.end || !self.shared.packets.lock().is_empty() {
            return Ok(Some(Duration::ZERO));
        }
        let checks = self.tallies.iter().filter_map(|tally| tally.check_at);
        Ok(checks.chain(self.save_at).chain(self.fetcher.next_time()).min().map(|at| at.saturating_sub(now)))
    }

    /// How far to follow execution. A slot of a revision that this release lacks has no time, which a tenure needs.
    fn timed_end(&self) -> u64 {
        let executed = self.shared.executed.load(Ordering::Acquire);
        let last_timed = self.node.timeline().last().schedule().slots().end.0.saturating_sub(1);
        executed.min(last_timed).max(self.tenures.executed.end)
    }

    fn follow_execution(&mut self, executed: u64, now: Duration) -> Result<(), NodeError> {
        let (earlier, earlier_head) = (self.tenures.current.clone(), self.tenures.head);
        let has_new_tenure = self.tenures.advance(executed)?;
        let Some(current) = self.tenures.current.clone().filter(|_| self.tenures.executed.end == executed)
        else {
            return Ok(());
        };
        self.has_followed = true;
        if has_new_tenure || earlier_head / BLOCKS_PER_KEPT != self.tenures.head / BLOCKS_PER_KEPT {
            self.fetcher.note_chance(now);
        }
        if let Some(earlier) = earlier.filter(|_| has_new_tenure) {
            self.open_own(earlier, HANDOVER, now)?;
        }
        let due = self.tenures.due_block(&current, self.tenures.head)?;
        if std::mem::replace(&mut self.due, due) != due {
            self.fetcher.note_block(now);
            // Pruning waits for what is saved.
            self.save_at.get_or_insert(now + SAVE_GAP);
            self.node.board.finality.lock().note_due(due, current.window_ms(), now);
            self.open_own(current, due, now)?;
        }
        for (link, packets) in self.neighbours.take_early() {
            self.shared.packets.lock().push(link, packets, |_| true);
        }
        Ok(())
    }

    fn open_own(&mut self, signers: Arc<Signers>, block: u64, now: Duration) -> Result<(), NodeError> {
        let OwnClaim::Is(claim) = self.tenures.own_claim(&signers, block)? else { return Ok(()) };
        let Some(place) = self.place_of(&claim) else { return self.open(signers, claim, now) };
        // A remote signer may have been away the last time.
        self.sign(place, now);
        Ok(())
    }

    /// Starts a tally for a claim of this node's chain, and signs it.
    fn open(&mut self, signers: Arc<Signers>, claim: Claim, now: Duration) -> Result<(), NodeError> {
        if self.tallies.len() >= MOST_TALLIES {
            let newer =
                |tally: &Tally| self.tallies.iter().filter(|it| it.claim.block > tally.claim.block).count();
            let dropped = self.tallies.iter().position(|tally| newer(tally) >= SAFE_TALLIES);
            self.tallies.remove(dropped.unwrap_or(0));
        }
        let base = self.stored(&signers, &claim)?.map(|kept| kept.attestation);
        self.tallies.push(Tally::new(claim, signers, claim.digest(self.node.genesis_hash()), base));
        self.sign(self.tallies.len() - 1, now);
        Ok(())
    }

    fn sign(&mut self, place: usize, now: Duration) {
        let tally = &mut self.tallies[place];
        if let Some(own) = tally.sign() {
            // Its own signature may be all that is missing.
            tally.check_at = Some(now);
            let claim = tally.claim;
            self.spread(claim, &[own]);
            // The archive then knows which chain was signed, even if the ledger is replaced.
            self.save_at.get_or_insert(now + SAVE_GAP);
        }
    }

    fn check(&mut self, place: usize, now: Duration) -> Result<(), NodeError> {
        let (is_full_mesh, tally) = (self.node.spec().is_full_mesh(), &mut self.tallies[place]);
        tally.check_at = None;
        // Signatures that are not passed on need no check until there are enough.
        if is_full_mesh && !tally.signers.tenure.is_quorum(tally.claimed_weight()) {
            return Ok(());
        }
        let (checked, claim) = (tally.check(), tally.claim);
        let (signers, sum) = (tally.signers.clone(), tally.sum());
        checked.liars.into_iter().for_each(|liar| self.ban(liar));
        if !is_full_mesh {
            self.spread(claim, &checked.new);
        }
        sum.map_or(Ok(()), |sum| self.keep(&signers, sum, now))
    }

    /// Takes a verified attestation of this node's chain, if it adds anything.
    fn keep(&mut self, signers: &Signers, attestation: Attestation, now: Duration) -> Result<(), NodeError> {
        let (tenure, claim, weight) =
            (&signers.tenure, attestation.claim, attestation.weight_in(&signers.tenure));
        if !self.would_gain(signers, &claim, weight)? {
            return Ok(());
        }
        let replaces_from = self.tenures.kept_with(claim.block)?.max(tenure.after_block + 1);
        let kept = Kept {
            attestation: attestation.clone(),
            weight,
            is_strong: tenure.has_honest(weight),
            replaces_from,
        };
        self.node.chain.archive.keep(tenure.first_slot, kept);
        self.save_at.get_or_insert(now + SAVE_GAP);
        let is_newest =
            claim.block > tenure.after_block && self.node.board.finality.lock().note_proven(claim.block, now);
        if is_newest || self.place_of(&claim).is_some() {
            self.send(self.neighbours.connections(), &Message::Attestation(attestation));
        }
        let rivals = self.rivals.values().filter(|(theirs, _)| theirs.id == signers.id);
        rivals.into_iter().try_for_each(|(signers, rival)| accuse::forkers(&self.node, signers, rival))
    }

    /// Whether an attestation of this weight is a quorum, and proves a block that nothing near it proves as well.
    fn would_gain(&self, signers: &Signers, claim: &Claim, weight: u128) -> Result<bool, NodeError> {
        if !signers.tenure.is_quorum(weight) {
            return Ok(false);
        } else if let Some(same) = self.stored(signers, claim)? {
            return Ok(weight > same.weight);
        }
        let near = self.node.chain.archive.best_for(signers.first_slot(), claim.block, BLOCKS_PER_KEPT)?;
        Ok(claim.is_handover()
            || near.is_none_or(|near| !near.is_strong && signers.tenure.has_honest(weight)))
    }

    fn stored(&self, signers: &Signers, claim: &Claim) -> Result<Option<Kept>, NodeError> {
        self.node.chain.archive.attestation(signers.first_slot(), block_or_handover(claim))
    }

    fn place_of(&self, claim: &Claim) -> Option<usize> {
        self.tallies.iter().position(|tally| tally.claim == *claim)
    }

    fn ask(&mut self, now: Duration) -> Result<(), NodeError> {
        let wants = self.fetcher.wants(&self.node.chain.archive, &self.tenures, self.due, now)?;
        // Its own signature may be all that a handover needs, and there may be nobody to ask for that.
        for want in wants.iter().filter(|want| want.block == HANDOVER) {
            if let Some(signers) = self.tenures.load(want.tenure)?.filter(|it| it.own.is_some()) {
                self.open_own(signers, HANDOVER, now)?;
            }
        }
        let count = self.neighbours.connections().count();
        if !wants.is_empty() && count > 0 {
            let in_turn = self.neighbours.connections().cycle().skip(self.asked % count);
            self.send(in_turn.take(ASKED_NEIGHBOURS.min(count)), &Message::Ask(wants));
            self.asked = self.asked.wrapping_add(ASKED_NEIGHBOURS + 1);
        }
        Ok(())
    }

    /// In a full mesh, only validators add signatures up.
    fn spread(&self, claim: Claim, singles: &[Single]) {
        let adds_up = |to: &Connection| {
            !self.node.spec().is_full_mesh() || self.node.links.validator_on(to.neighbour).is_some()
        };
        self.send_singles(self.neighbours.connections().filter(adds_up), claim, singles);
    }

    fn send_singles(&self, to: impl Iterator<Item = Connection> + Clone, claim: Claim, singles: &[Single]) {
        for part in singles.chunks(MAX_SIGNATURES) {
            self.send(to.clone(), &Message::Signatures(Signatures { claim, singles: part.into() }));
        }
    }

    fn send(&self, to: impl IntoIterator<Item = Connection>, message: &Message) {
        let (packet, transport) = (Packet::Finality(message.encode()).encode(), &self.node.links.transport);
        to.into_iter().for_each(|to| transport.send(to, Class::Pull, packet.clone(), Duration::ZERO));
    }

    fn ban(&self, liar: Link) {
        self.node.links.transport.ban(liar, "it sent a false signature on a block".into());
    }
}

impl Drop for Prover {
    fn drop(&mut self) {
        if self.save_at.is_some()
            && let Err(error) = self.node.chain.archive.save(self.tenures.executed, &[])
        {
            tracing::warn!("{error}");
        }
    }
}

/// Neighbours may speak of blocks that this node no longer has.
fn unless_pruned(result: Result<(), NodeError>) -> Result<(), NodeError> {
    result.or_else(|error| if error.is_pruned() { Ok(()) } else { Err(error) })
}

fn block_or_handover(claim: &Claim) -> u64 {
    if claim.is_handover() { HANDOVER } else { claim.block }
}
