//! One syncer that missed slots 0 to 19, and neighbours that the test plays.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::{
    Absence, ConsensusGenesis, Store, SyncStatus, Syncer, Trust, TrustedSpan, Write,
};
use bcube_consensus::wire::{
    Account, BlockData, Finding, Head, Packet, RestartNotice, SyncMessage, Testimony,
};
use bcube_consensus::{Choice, Event, Hash, Identity, Link, Output, Protocol, Slot, Time, ValidatorId};

use crate::mesh::{ROUND_MS, identity, network};

const MISSED: Slot = Slot(20);

/// Keeps only the skips that run unbroken from slot 0, up to this one. It executes nothing.
#[derive(Default)]
struct Skips(Slot);

impl Store for Skips {
    type Error = ();

    fn results(&self, slots: Range<Slot>, _: usize) -> Result<Vec<(Range<Slot>, Choice)>, ()> {
        let held = slots.start..slots.end.min(self.0);
        Ok(Vec::from_iter((!held.is_empty()).then_some((held, Choice::Skip))))
    }

    fn block(&self, _: Slot) -> Result<Option<BlockData>, ()> {
        Ok(None)
    }

    fn executed(&self) -> Result<Slot, ()> {
        Ok(Slot(0))
    }

    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, ()> {
        Ok((end == Slot(0)).then(Hash::default))
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, ()> {
        Ok(None)
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), ()> {
        for write in writes {
            if let Write::Adopted(slots, Choice::Skip) = write
                && slots.start == self.0
            {
                self.0 = slots.end;
            }
        }
        Ok(())
    }
}

/// Validator 0 of five, linked to the rest.
struct Rig {
    syncer: Syncer<Skips>,
    network: ConsensusGenesis,
    now: Time,
    is_in_touch: bool,
    /// The last that it has sent.
    roll_call: u64,
    /// What each neighbour answers to every query.
    answers: BTreeMap<u16, Arc<Testimony>>,
}

impl Rig {
    fn new(faulty: usize, require_online: u32) -> Rig {
        let base = network(Protocol::Express, 5);
        let network = ConsensusGenesis { params: base.params.with_seats(faulty + 1), require_online, ..base };
        let mut syncer = Syncer::open(network.setup(), Some(identity(0)), Skips::default()).unwrap();
        (1..5).for_each(|id| syncer.link_up(Link(id), Some(ValidatorId(id.into()))));
        syncer.handle_event(&Event::Missed { before: MISSED, absence: Absence::Started });
        let silence =
            Account { start: Slot(0), runs: vec![(MISSED, Finding::Pending)], unlinked: Vec::new() };
        let silence = Testimony::new(silence, &network.genesis_hash, None);
        let answers = (1..5).map(|id| (id, silence.clone().into())).collect();
        Rig {
            syncer,
            now: network.schedule.start(Slot(100)),
            network,
            is_in_touch: true,
            roll_call: 0,
            answers,
        }
    }

    fn receive(&mut self, from: u16, message: SyncMessage) {
        self.syncer.receive(Link(from), &message, &mut Output::default());
        if let SyncMessage::Answer(testimony) = message {
            self.answers.insert(from, testimony);
        }
    }

    fn hear(&mut self, from: u16, finding: Finding) {
        let account = Account {
            start: Slot(0),
            runs: vec![(Slot(1), finding), (MISSED, Finding::Final(Choice::Skip))],
            unlinked: Vec::new(),
        };
        let testimony = Testimony::new(account, &self.network.genesis_hash, Some(&identity(from.into())));
        self.receive(from, SyncMessage::Answer(testimony.into()));
    }

    fn hear_of_removal(&mut self, from: u16, slots: Range<Slot>) {
        self.receive(from, SyncMessage::Restarts(vec![RestartNotice::new(slots, &[ValidatorId(4)])]));
    }

    fn poll(&mut self) -> Vec<SyncMessage> {
        let mut out = Output::default();
        self.syncer.poll(self.now, &mut out).unwrap();
        let message =
            |packet| if let Packet::Sync(message) = packet { Some((*message).clone()) } else { None };
        out.sends.into_iter().map(|sent| sent.packet).filter_map(message).collect()
    }

    /// The same answer, to a query that starts at the first slot that is still missing.
    fn renew(&self, from: u16, answer: Arc<Testimony>) -> Arc<Testimony> {
        let mut account = Account { start: self.syncer.store().0, ..answer.account.clone() };
        if account.start == answer.account.start {
            return answer;
        }
        account.runs.retain(|&(end, _)| end > account.start);
        let signer = answer.signed.map(|_| identity(from.into()));
        Testimony::new(account, &self.network.genesis_hash, signer.as_ref()).into()
    }

    /// Long enough to adopt whatever may be. Returns the end of what was adopted.
    fn run(&mut self) -> Slot {
        for _ in 0..16 {
            self.now = self.now.plus_ms(ROUND_MS);
            self.syncer.handle_event(&Event::Round { start: self.now, is_in_touch: self.is_in_touch });
            for message in self.poll() {
                if let SyncMessage::RollCall(number) = message {
                    self.roll_call = number;
                    for (from, answer) in self.answers.clone() {
                        self.receive(from, SyncMessage::Present(number));
                        self.receive(from, SyncMessage::Answer(self.renew(from, answer)));
                    }
                }
            }
        }
        self.syncer.store().0
    }

    /// Its answer about slot 0, and who signed what it passes on.
    fn ask(&mut self) -> (Option<Finding>, Vec<u32>) {
        self.receive(4, SyncMessage::Query { slots: Slot(0)..Slot(1), hearsay_of: Vec::new() });
        let mut reply = (None, Vec::new());
        for message in self.poll() {
            match message {
                SyncMessage::Answer(testimony) => reply.0 = testimony.account.at(Slot(0)).0,
                SyncMessage::Hearsay(all) => reply.1.extend(all.iter().map(|one| one.signed.unwrap().0.0)),
                _ => {}
            }
        }
        reply
    }
}

#[test]
fn nothing_is_adopted_for_want_of_dissent_while_a_dial_is_open_or_out_of_touch() {
    let mut rig = Rig::new(4, 1);
    rig.syncer.set_dialling(true);
    rig.hear(1, Finding::Final(Choice::Skip));
    assert_eq!(rig.run(), Slot(0));
    rig.syncer.set_dialling(false);
    rig.is_in_touch = false;
    assert_eq!((rig.run(), rig.ask().0), (Slot(0), Some(Finding::Chosen(Choice::Skip))));
    rig.is_in_touch = true;
    assert_eq!(rig.run(), MISSED);
}

#[test]
fn a_node_says_unknown_only_of_slots_that_began_while_it_was_in_touch() {
    let mut rig = Rig::new(4, 1);
    for (is_in_touch, finding) in [(false, Finding::Pending), (true, Finding::Unknown)] {
        rig.is_in_touch = is_in_touch;
        rig.run();
        assert_eq!(rig.ask().0, Some(finding));
    }
}

#[test]
fn a_node_that_knows_that_it_is_no_validator_of_a_slot_keeps_no_follower_waiting() {
    let mut rig = Rig::new(4, 1);
    rig.syncer = Syncer::open(rig.network.setup(), None, Skips::default()).unwrap();
    rig.syncer.link_up(Link(4), Some(ValidatorId(4)));
    rig.syncer.handle_event(&Event::Missed { before: MISSED, absence: Absence::Started });
    rig.run();
    assert_eq!(rig.ask().0, Some(Finding::Unknown));
}

#[test]
fn conflicting_answers_are_passed_on_to_whoever_asks() {
    let mut rig = Rig::new(4, 1);
    [1, 2].into_iter().for_each(|from| rig.hear(from, Finding::Final(Choice::Block(Hash([1; 32])))));
    rig.run();
    assert_eq!(rig.ask().1, [0; 0]);
    rig.hear(3, Finding::Final(Choice::Skip));
    rig.run();
    assert_eq!(rig.ask().1, [1, 3]);
}

#[test]
fn a_node_freezes_once_its_rivals_leave_too_few_to_second_it_or_cannot_all_be_faulty() {
    let rivals_that_freeze = |faulty, require_online| {
        let mut rig = Rig::new(faulty, require_online);
        (1..5).find(|&from| {
            let head = Head::new(Slot(0), Hash([7; 32]), &rig.network.genesis_hash, &identity(from.into()));
            rig.receive(from, SyncMessage::Head(head));
            rig.run();
            rig.syncer.standing() == SyncStatus::Forked
        })
    };
    let found =
        [(4, 0), (4, 1), (4, 2), (1, 1)].map(|(faulty, required)| rivals_that_freeze(faulty, required));
    assert_eq!(found, [None, Some(4), Some(3), Some(2)]);
}

#[test]
fn a_node_catches_up_as_far_as_a_removal_that_it_lacks_and_goes_on_once_it_has_the_record() {
    let (mut rig, slots) = (Rig::new(4, 1), Slot(5)..Slot(9));
    rig.hear_of_removal(1, slots.clone());
    rig.hear(1, Finding::Final(Choice::Skip));
    assert_eq!((rig.run(), rig.syncer.standing()), (Slot(5), SyncStatus::Forked));
    // The same connection is announced again when the peer turns out to be another validator.
    rig.syncer.link_up(Link(1), Some(ValidatorId(1)));
    assert_eq!(rig.run(), Slot(5));
    assert_eq!(rig.syncer.missing_restart().unwrap().according_to, [ValidatorId(1)]);

    let span =
        TrustedSpan { slots, roots: Default::default(), is_restart: true, removed: vec![ValidatorId(4)] };
    rig.syncer.set_trust(Trust { spans: vec![span], ..Trust::default() });
    assert_eq!((rig.run(), rig.syncer.standing()), (MISSED, SyncStatus::Live));
}

#[test]
fn a_made_up_removal_stops_no_node_that_witnesses_those_slots_or_has_enough_who_deny_it() {
    for (faulty, slots) in [(4, Slot(30)..Slot(40)), (2, Slot(5)..Slot(9))] {
        let mut rig = Rig::new(faulty, 1);
        rig.hear_of_removal(1, slots);
        rig.hear(2, Finding::Final(Choice::Skip));
        assert_eq!((rig.run(), rig.syncer.standing()), (MISSED, SyncStatus::Live));
        rig.hear_of_removal(1, Slot(0)..Slot(1 << 40));
        assert_eq!((rig.run(), rig.syncer.standing()), (MISSED, SyncStatus::Live));
    }
}

#[test]
fn a_made_up_removal_does_not_stop_a_validator_whose_only_neighbour_is_the_liar() {
    let mut rig = Rig::new(4, 0);
    (2..5).for_each(|id| rig.syncer.link_down(Link(id)));
    rig.hear_of_removal(1, Slot(30)..Slot(40));
    rig.hear(1, Finding::Final(Choice::Skip));
    assert_eq!((rig.run(), rig.syncer.standing()), (MISSED, SyncStatus::Live));
}

#[test]
fn the_operator_overrules_a_made_up_removal_by_a_peer_or_by_the_results() {
    let span = TrustedSpan {
        slots: Slot(0)..MISSED,
        roots: Default::default(),
        is_restart: false,
        removed: Vec::new(),
    };
    let by_peer = Trust { peers: [(ValidatorId(2), MISSED)].into(), ..Trust::default() };
    for trust in [by_peer, Trust { spans: vec![span], ..Trust::default() }] {
        let mut rig = Rig::new(4, 1);
        rig.hear_of_removal(1, Slot(0)..Slot(1 << 40));
        rig.hear(2, Finding::Final(Choice::Skip));
        assert_eq!((rig.run(), rig.syncer.standing()), (Slot(0), SyncStatus::Forked));
        rig.syncer.set_trust(trust);
        assert_eq!((rig.run(), rig.syncer.standing()), (MISSED, SyncStatus::Live));
    }
}

/// The machine may have been replaced by one that has confirmed the slot.
#[test]
fn an_unknown_under_a_key_that_is_not_the_validators_makes_no_skip() {
    let mut rig = Rig::new(4, 1);
    (1..4).for_each(|from| rig.hear(from, Finding::Unknown));
    let account = Account { start: Slot(0), runs: vec![(MISSED, Finding::Unknown)], unlinked: Vec::new() };
    let retired = Identity { validator: ValidatorId(4), ..identity(9) };
    rig.receive(
        4,
        SyncMessage::Answer(Testimony::new(account, &rig.network.genesis_hash, Some(&retired)).into()),
    );
    assert_eq!(rig.run(), Slot(0));
    rig.hear(4, Finding::Unknown);
    assert_eq!(rig.run(), MISSED);
}

/// Validator 4 may have lost its disk meanwhile, after the others adopted its block.
#[test]
fn an_unknown_from_before_a_validator_reconnected_makes_no_skip_however_late_it_comes() {
    let mut rig = Rig::new(4, 1);
    rig.run();
    let earlier = rig.roll_call;
    rig.syncer.link_up(Link(4), Some(ValidatorId(4)));
    rig.answers.clear();
    rig.run();
    for (number, choice) in [(earlier, Finding::Unknown), (rig.roll_call, Finding::Chosen(Choice::Skip))] {
        for from in 1..5 {
            rig.receive(from, SyncMessage::Present(if from == 4 { rig.roll_call } else { number }));
            rig.hear(from, Finding::Unknown);
        }
        rig.poll();
        assert_eq!(rig.ask().0, Some(choice));
    }
    assert_eq!(rig.run(), MISSED);
}

/// Calls and answers would pile up until the link had to be closed.
#[test]
fn a_neighbour_is_asked_no_further_while_eight_queries_are_open() {
    let mut rig = Rig::new(4, 1);
    let requests_in_20_rounds = |rig: &mut Rig| {
        let sent = (0..20).flat_map(|_| {
            rig.now = rig.now.plus_ms(ROUND_MS);
            rig.syncer.handle_event(&Event::Round { start: rig.now, is_in_touch: true });
            rig.poll()
        });
        sent.filter(|message| matches!(message, SyncMessage::Query { .. } | SyncMessage::RollCall(_))).count()
    };
    assert_eq!(requests_in_20_rounds(&mut rig), 2 * 8);
    rig.receive(1, SyncMessage::Present(2));
    assert_eq!(requests_in_20_rounds(&mut rig), 2 * 3);
}

#[test]
fn a_standby_says_unknown_of_just_the_slots_in_which_no_other_machine_had_a_part() {
    let outcome = |foreign: Range<u64>| {
        let mut rig = Rig::new(4, 1);
        rig.syncer.set_foreign_slots(Vec::from_iter([Slot(foreign.start)..Slot(foreign.end)]));
        rig.run();
        rig.receive(1, SyncMessage::Query { slots: Slot(0)..Slot(4), hearsay_of: Vec::new() });
        let runs = rig.poll().into_iter().find_map(|message| match message {
            SyncMessage::Answer(testimony) => Some(testimony.account.runs.clone()),
            _ => None,
        });
        (1..5).for_each(|from| rig.hear(from, Finding::Unknown));
        rig.run();
        (runs.unwrap(), rig.run())
    };
    let (unknown, pending) = (Finding::Unknown, Finding::Pending);
    assert_eq!(outcome(1..3), (vec![(Slot(1), unknown), (Slot(3), pending), (Slot(4), unknown)], MISSED));
    assert_eq!(outcome(0..1), (vec![(Slot(1), pending), (Slot(4), unknown)], Slot(0)));
}
