//! How many sit on a `fixed` committee.

use std::sync::Arc;

use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::{Slot, Time};

use super::{Fixture, Room};

/// Of four validators, one may fail.
fn seats_and_alarm(require_online: u32, room: u32) -> (usize, Option<String>) {
    let mut fixture = Fixture::new(4, require_online);
    fixture.registry().rules = Arc::new(Room(room));
    let node = fixture.start().handle().clone();
    (node.committees().committee(Slot(0)).unwrap().seats().len(), node.describe_missing_seats(Time(0)))
}

#[test]
fn all_sit_where_attackers_can_starve_the_honest_and_a_chain_without_room_for_that_says_so() {
    assert_eq!([seats_and_alarm(2, 4), seats_and_alarm(3, 4)], [(2, None), (4, None)]);
    let (seats, alarm) = seats_and_alarm(3, 3);
    assert_eq!(seats, 2);
    assert!(alarm.unwrap().contains("lower faulty to 0"));
}
