//! How many sit on a `fixed` committee.

use alloy_primitives::Address;
use bcube_consensus::chain::CommitteeProvider;
use bcube_ledger::ConsensusRules;
use tempfile::tempdir;

use super::*;
use crate::run::net_config;
use crate::run::tests::settings_among;

/// A chain whose bandwidth and epoch have room for this many seats.
#[derive(Debug)]
struct Room(u32);

impl ConsensusRules for Room {
    fn proves_possession(&self, _: &[u8; 48], _: Address, _: &[u8; 96]) -> bool {
        false
    }

    fn is_peer_id(&self, _: &str) -> bool {
        true
    }

    fn check_size(&self, _: u32, faulty: u32) -> Result<(), String> {
        if faulty < self.0 { Ok(()) } else { Err("no room".into()) }
    }

    fn first_epoch_after(&self, _: u64) -> u64 {
        2
    }
}

/// Of four validators, one may fail.
fn seats_and_alarm(require_online: u32, room: u32) -> (usize, Option<String>) {
    let home = tempdir().unwrap();
    let mut settings = settings_among(4, 0, &home, require_online);
    settings.chain.registry.as_mut().unwrap().rules = Arc::new(Room(room));
    let ledger = Arc::new(Ledger::open(&home.path().join("ledger"), settings.chain.clone()).unwrap());
    let (members, _) = Members::open(&settings, ledger.clone()).unwrap();
    let (net, _) = Net::bind(net_config(&settings, members.for_network(), None), Arc::default()).unwrap();
    let journal = Journal::open(&home.path().join("journal"), settings.network.genesis_hash).unwrap();
    let node = Node::new(&settings, members, ledger, journal, net, Arc::default());
    (node.members.roster.committee(Slot(0)).unwrap().seats().len(), node.describe_missing_seats(Time(0)))
}

#[test]
fn all_sit_where_attackers_can_starve_the_honest_and_a_chain_without_room_for_that_says_so() {
    assert_eq!([seats_and_alarm(2, 4), seats_and_alarm(3, 4)], [(2, None), (4, None)]);
    let (seats, alarm) = seats_and_alarm(3, 3);
    assert_eq!(seats, 2);
    assert!(alarm.unwrap().contains("lower faulty to 0"));
}
