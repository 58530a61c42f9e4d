use bcube_consensus::chain::Write;
use bcube_consensus::chain::epochs::OpenRules;
use bcube_consensus::{Block, Hash};
use bcube_ledger::{GenesisAccount, Ledger, U256};
use tempfile::tempdir;

use super::*;
use crate::driver::Members;
use crate::net::Net;
use crate::run::net_config;
use crate::run::tests::settings_among;
use crate::{Journal, Open};

/// The last candidate slot took the full path, so the rest of the epoch has confirmed before it.
#[test]
fn the_next_committees_wait_for_no_block_after_the_candidate_slots() {
    let home = tempdir().unwrap();
    let mut settings = settings_among(3, 0, &home, 0);
    settings.epoch_slots = 60;
    settings.open = Some(Open {
        rules: OpenRules { tau: 2, drawn_vote_threshold: None, difficulty: u64::MAX, hash_rate: 1 },
        faulty_millionths: 0,
        trust_period_ms: 1,
        degree: 4,
        bootstrap: Vec::new(),
        dials_by_dht: false,
        public_address: None,
    });
    let owner = settings.chain.registry.as_ref().unwrap().validators[0].owner;
    settings
        .chain
        .alloc
        .insert(owner, GenesisAccount { balance: U256::from(u64::MAX), ..Default::default() });
    let ledger = Arc::new(Ledger::open(&home.path().join("ledger"), settings.chain.clone()).unwrap());
    let (members, mut epochs) = Members::open(&settings, ledger.clone()).unwrap();
    let (net, _service) =
        Net::bind(net_config(&settings, members.for_network(), None), Arc::default()).unwrap();
    let journal = Journal::open(&home.path().join("journal"), Hash([1; 32])).unwrap();
    let node = Node::new(&settings, members, ledger, journal, net, Arc::default());

    let candidates_end = node.members.charter().candidate_slots(0).end.0;
    let block = Block::new(&settings.network.params, &[], [0; 32]).unwrap();
    let mut confirm_and_execute_one_batch = |slots: Range<u64>| {
        let writes = slots.map(Slot).flat_map(|slot| {
            [
                Write::Block(slot, block.clone()),
                Write::Adopted(slot..slot.next(), Choice::Block(block.root())),
            ]
        });
        node.journal.write(writes.collect(), Slot(0)).unwrap();
        execute_batch(&node, &mut epochs).unwrap();
        epochs.publish().unwrap();
        (node.ledger.next_slot(), node.members.known(1).is_some())
    };
    assert_eq!(confirm_and_execute_one_batch(0..candidates_end - 1), (candidates_end - 1, false));
    assert_eq!(confirm_and_execute_one_batch(candidates_end - 1..60), (candidates_end, true));
    assert_eq!(confirm_and_execute_one_batch(0..0), (60, true));
}
