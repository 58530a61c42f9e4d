//! The beacon depends on the chain alone, and is published in time.

use std::convert::Infallible;
use std::sync::Arc;

use bcube_consensus::broadcast::Broadcast;
use bcube_consensus::chain::epochs::{
    EpochCommittees, EpochConfig, EpochValidators, Epochs, Membership, OpenRules, Progress, Registry,
};
use bcube_consensus::chain::{CommitteeProvider, ValidatorSet};
use bcube_consensus::crypto::bls::StoredKeys;
use bcube_consensus::wire::Packet;
use bcube_consensus::{Hash, Link, LinkSet, Output, Protocol, Slot, Step, ValidatorId};

use crate::mesh::{identity, network, secret};

const VALIDATORS: usize = 5;

struct EqualStakes;

impl Registry for EqualStakes {
    type Error = Infallible;

    fn roll(&self, _: Slot) -> Result<EpochValidators, Infallible> {
        let ids = || (0..VALIDATORS as u32).map(ValidatorId);
        let keys: StoredKeys = ids().map(|id| (id, secret(id.0 as usize).public_key().to_bytes())).collect();
        let electorate = ValidatorSet::of_stakes(ids().map(|id| (id, 1)), 600_000, Arc::new(keys));
        Ok(EpochValidators { electorate: Arc::new(electorate), identity: None })
    }
}

/// An epoch has 40 slots, and the first `blocks` slots have blocks. Every seal is a solution.
fn open_epochs(blocks: u64) -> (Arc<EpochCommittees>, Epochs<EqualStakes>) {
    let network = network(Protocol::Express, VALIDATORS);
    let rules = OpenRules { tau: 2, drawn_vote_threshold: None, difficulty: 1, hash_rate: 1 };
    let charter = EpochConfig {
        genesis_hash: network.genesis_hash,
        params: network.params,
        schedule: network.schedule,
        epoch_slots: 40,
        membership: Membership::Open(rules),
    };
    let roster = EpochCommittees::new(charter);
    let mut epochs = Epochs::open(roster.clone(), EqualStakes, Progress::start(&charter)).unwrap();
    for slot in 0..blocks {
        epochs.note_block(&Hash([slot as u8; 32]), &[7; 32]);
        epochs.publish().unwrap();
    }
    (roster, epochs)
}

/// The last block is in slot 38, slot 39 ended as a skip, and 40 to 42 are unanswered. The record skips 39..43.
#[test]
fn a_restart_gives_one_beacon_whenever_a_node_learns_of_it() {
    let (running, mut epochs) = open_epochs(39);
    epochs.note_skips(Slot(40), false);
    epochs.publish().unwrap();
    epochs.note_skips(Slot(43), true);
    epochs.publish().unwrap();
    let (joining, mut epochs) = open_epochs(39);
    epochs.note_skips(Slot(43), true);
    epochs.publish().unwrap();
    let [running, joining] = [running, joining].map(|roster| roster.epoch(1).unwrap());
    assert_eq!(running.beacon, joining.beacon);
    assert!(!joining.is_reused);
}

#[test]
fn stored_progress_does_not_depend_on_why_slots_were_skipped() {
    let [plain, restarted] = [false, true].map(|by_recovery| {
        let (roster, mut epochs) = open_epochs(37);
        let mut progress = epochs.note_block(&Hash([1; 32]), &[7; 32]);
        progress.skip(Slot(43), by_recovery, roster.charter());
        progress
    });
    assert_eq!(plain, restarted);
}

/// Slots 37 and 38 are unanswered, and epoch 1 is under way. One operator has run `recover`, the other not yet.
#[test]
fn nobody_is_banned_while_a_restart_record_is_passed_round() {
    let (waiting, _) = open_epochs(37);
    let bans = |recovered: &EpochCommittees| {
        let is_banned = |&slot: &Slot| {
            let theirs = waiting.committee(slot).unwrap();
            let (params, proposer) = (waiting.charter().params, identity(theirs.seats()[0].0 as usize));
            let (mut sent, mut out) = (Output::default(), Output::default());
            let mut honest = Broadcast::new(params, theirs, Some(&proposer), LinkSet::only(Link(0)));
            honest.propose_empty(&mut sent);
            honest.step(Step(0), &mut sent);
            let mut own =
                Broadcast::new(params, recovered.committee(slot).unwrap(), None, LinkSet::only(Link(0)));
            for send in sent.sends {
                if let Packet::Slot(_, message) = send.packet {
                    own.receive(Link(0), &message, &mut out);
                }
            }
            own.step(Step(1), &mut out);
            !out.bans.is_empty()
        };
        (40..60).map(Slot).filter(is_banned).count()
    };
    let (recovered, mut epochs) = open_epochs(37);
    epochs.note_skips(Slot(39), true);
    epochs.publish().unwrap();
    assert_eq!(bans(&recovered), 0);

    // Another beacon would show.
    epochs.note_voiding_skips(Slot(40));
    epochs.publish().unwrap();
    assert!(bans(&recovered) > 0);
}

#[test]
fn a_batch_ends_with_the_candidate_slots_only_while_the_next_beacon_is_unsettled() {
    let (roster, mut epochs) = open_epochs(3);
    let candidates = roster.charter().candidate_slots(0);
    assert_eq!(epochs.batch_end(), candidates.end);
    assert_eq!(open_epochs(candidates.start.0 + 1).1.batch_end(), Slot(40));

    // Skips may go past a batch's end, and the epoch that they leave is still served.
    epochs.note_skips(Slot(41), false);
    epochs.publish().unwrap();
    assert!(roster.epoch(0).is_some());
    assert_eq!(epochs.batch_end(), roster.charter().candidate_slots(1).end);
}
