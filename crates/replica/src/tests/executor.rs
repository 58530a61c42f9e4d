//! Where the executor begins and ends a batch.

use std::ops::Range;

use bcube_consensus::chain::Write;
use bcube_consensus::chain::epochs::OpenRules;
use bcube_consensus::{Block, Choice, Decision, Outcome, Path, Slot};
use bcube_ledger::{GenesisAccount, U256};
use bcube_spec::OpenSpec;

use super::Fixture;
use crate::host::Task;

/// The last candidate slot took the full path, so the rest of the epoch has confirmed before it.
#[test]
fn the_next_committees_wait_for_no_block_after_the_candidate_slots() {
    let mut fixture = Fixture::new(3, 0);
    let rules = OpenRules { tau: 2, drawn_vote_threshold: None, difficulty: u64::MAX, hash_rate: 1 };
    (fixture.epoch_slots, fixture.open) = (60, Some(OpenSpec::new(rules, 0, 1)));
    let owner = fixture.registry().validators[0].owner;
    fixture.chain.alloc.insert(owner, GenesisAccount { balance: U256::from(u64::MAX), ..Default::default() });
    let mut replica = fixture.start();
    let node = replica.handle().clone();

    let candidates_end = node.spec().first_era().config.candidate_slots(0).end.0;
    let block = Block::new(&fixture.genesis.params, &[], [0; 32]).unwrap();
    let mut confirm_and_execute_one_batch = |slots: Range<u64>| {
        let writes = slots.map(Slot).flat_map(|slot| {
            [
                Write::Block(slot, block.clone()),
                Write::Adopted(slot..slot.next(), Choice::Block(block.root())),
            ]
        });
        node.chain.journal.write(&Vec::from_iter(writes), Slot(0)).unwrap();
        replica.run(Task::Executor).unwrap();
        (node.ledger().next_slot(), node.chain.members.known(1).is_some())
    };
    assert_eq!(confirm_and_execute_one_batch(0..candidates_end - 1), (candidates_end - 1, false));
    assert_eq!(confirm_and_execute_one_batch(candidates_end - 1..60), (candidates_end, true));
    assert_eq!(confirm_and_execute_one_batch(0..0), (60, true));
}

#[test]
fn a_witnessed_result_executes_while_the_journal_is_still_writing_it() {
    let fixture = Fixture::new(3, 0);
    let mut replica = fixture.start();
    let node = replica.handle().clone();
    let outcome = Outcome::Block(Block::new(&fixture.genesis.params, &[], [0; 32]).unwrap());
    let decided = |slot| {
        Write::Decided(Decision { slot: Slot(slot), outcome: outcome.clone(), path: Path::Early, rounds: 1 })
    };
    let mut executed_after_staging = |writes: &[Write]| {
        node.chain.staged.stage(writes);
        replica.run(Task::Executor).unwrap();
        node.ledger().next_slot()
    };
    assert_eq!(
        executed_after_staging(&[decided(0), Write::Memo(Vec::new())]),
        0,
        "that state must be on disk first"
    );
    node.chain.journal.write(&[decided(1)], Slot(0)).unwrap();
    assert_eq!(executed_after_staging(&[decided(0), decided(1), decided(3)]), 2);
}
