use std::sync::Arc;

use super::*;
use crate::Hash;
use crate::chain::sync::answer_cache::Keys;
use crate::chain::sync::foreign::ForeignSlots;
use crate::chain::{Term, Trust, TrustedSpan, ValidatorSet};
use crate::crypto::bls;
use crate::wire::Finding::{Chosen, Final, Pending, Unknown};
use crate::wire::{Account, MAX_RUNS};

const BLOCK: Choice = Choice::Block(Hash([1; 32]));
const SKIP: Choice = Choice::Skip;
const STRANGER: Source = Source::Neighbour(Link(9), Peer { validator: None, is_pinned: false });
const PINNED: Source = Source::Neighbour(Link(9), Peer { validator: None, is_pinned: true });

/// Validator 0 of five lacks slot 0. Validators 1 and up give `accounts`.
struct Case {
    own: Account,
    accounts: Vec<Account>,
    faulty: u32,
    trust: Trust,
    disputes: Vec<Dispute>,
    first_unripe: Slot,
    term: Term,
    first_recent: Slot,
    first_unattended: Slot,
    foreign: ForeignSlots,
    /// How many validators the next epoch has, if the node knows.
    next_validators: Option<u32>,
    own_id: Option<ValidatorId>,
    /// What others than the validators' own links have brought.
    further: Vec<(Source, Account)>,
    has_stale_keys: bool,
    latest_id: Option<ValidatorId>,
    unsigned: Vec<u16>,
}

fn validator(id: u32) -> Peer {
    Peer { validator: Some(ValidatorId(id)), is_pinned: false }
}

fn account(end: u64, finding: Finding) -> Account {
    Account { start: Slot(0), runs: vec![(Slot(end), finding)], unlinked: Vec::new() }
}

fn case(findings: &[Finding]) -> Case {
    let accounts = findings.iter().map(|&finding| account(1, finding)).collect();
    Case {
        own: account(1, Unknown),
        accounts,
        faulty: 4,
        trust: Trust::default(),
        disputes: Vec::new(),
        first_unripe: Slot::NEVER,
        term: Term { end: Slot::NEVER, outlasts_skips: false, seats: None },
        first_recent: Slot(0),
        first_unattended: Slot::NEVER,
        foreign: ForeignSlots::default(),
        next_validators: None,
        own_id: Some(ValidatorId(0)),
        further: Vec::new(),
        has_stale_keys: false,
        latest_id: None,
        unsigned: Vec::new(),
    }
}

impl Case {
    fn verdicts(&self) -> Vec<(Range<Slot>, Verdict)> {
        let validators = (1..).zip(&self.accounts).map(|(id, account)| PeerAnswer {
            account,
            source: Source::Neighbour(Link(id), validator(id.into())),
            is_current: true,
            is_signed: !self.unsigned.contains(&id),
        });
        let further = self.further.iter().map(|(source, account)| PeerAnswer {
            account,
            source: *source,
            is_current: true,
            is_signed: true,
        });
        let others: Vec<_> = validators.chain(further).collect();
        let peer_of = |answer: &PeerAnswer| match answer.source {
            Source::Neighbour(link, peer) => Some((link, peer)),
            _ => None,
        };
        let set_of =
            |count| Arc::new(ValidatorSet::equal(count, self.faulty, Arc::new(bls::Keys(Vec::new()))));
        let of_slot = set_of(5);
        let answer_set = AnswerSet {
            own: &self.own,
            own_id: self.own_id,
            latest_id: self.latest_id,
            peers: &others.iter().filter_map(peer_of).collect(),
            others,
            keys: &Keys {
                domain: Hash::default(),
                latest: of_slot.clone(),
                next: self.next_validators.map(set_of),
                lacks_next: false,
                of_slot,
                are_stale: self.has_stale_keys,
                term_ends: [self.term.end; 2],
            },
            term: self.term,
            trust: &self.trust,
            disputes: &self.disputes,
            require_online: 1,
            can_starve: self.faulty == 4,
            first_recent: self.first_recent,
            first_unripe: self.first_unripe,
            first_unattended: self.first_unattended,
            foreign: &self.foreign,
        };
        answer_set.verdicts()
    }

    fn with(mut self, source: Source, finding: Finding) -> Case {
        self.further.push((source, account(1, finding)));
        self
    }

    fn is_disputed(&self) -> bool {
        matches!(self.verdict(), Verdict::Disputed(_))
    }

    fn verdict(&self) -> Verdict {
        self.verdicts().remove(0).1
    }
}

#[test]
fn one_result_with_no_dissent_is_chosen_once_the_slot_is_long_over() {
    let answered = case(&[Final(BLOCK), Pending, Unknown]);
    assert_eq!(answered.verdict(), Verdict::Likely(BLOCK, AdoptionReason::NoDissent));
    assert_eq!(Case { first_unripe: Slot(0), ..answered }.verdict(), Verdict::TooEarly);
}

#[test]
fn a_validator_waits_for_no_objection_only_if_nobody_is_left_to_make_one() {
    let unanimous = || Case { first_unripe: Slot(0), next_validators: Some(5), ..case(&[Final(BLOCK); 4]) };
    assert_eq!(unanimous().verdict(), Verdict::Settled(BLOCK, AdoptionReason::NoDissent));
    let with_last = |finding| case(&[Final(BLOCK), Final(BLOCK), Final(BLOCK), finding]).accounts;
    for waiting in [
        Case { accounts: with_last(Chosen(BLOCK)), ..unanimous() },
        Case { accounts: with_last(Pending), ..unanimous() },
        Case { next_validators: Some(6), ..unanimous() },
        Case { next_validators: None, ..unanimous() },
        Case { has_stale_keys: true, ..unanimous() },
        Case { first_recent: Slot(1), ..unanimous() },
        Case { own_id: None, ..unanimous() },
    ] {
        assert_eq!(waiting.verdict(), Verdict::TooEarly);
    }
    assert!(Case { own: account(1, Chosen(SKIP)), ..unanimous() }.is_disputed());
    assert!(unanimous().with(Source::Hearsay(ValidatorId(1)), Final(SKIP)).is_disputed());
}

#[test]
fn a_standby_skips_no_slot_that_the_machine_before_it_may_have_confirmed() {
    assert_eq!(case(&[Unknown; 4]).verdict(), Verdict::Likely(SKIP, AdoptionReason::AllUnknown));
    let standby =
        Case { foreign: ForeignSlots::new(Vec::from_iter([Slot(0)..Slot(1)])), ..case(&[Unknown; 4]) };
    assert_eq!(standby.verdict(), Verdict::Unanswered(vec![ValidatorId(0)]));
}

#[test]
fn one_dissenter_outweighs_any_number_short_of_a_checkpoint() {
    let Verdict::Disputed(dispute) = case(&[Final(SKIP), Final(SKIP), Final(SKIP), Chosen(BLOCK)]).verdict()
    else {
        panic!("a side was picked")
    };
    assert_eq!(
        dispute.claims,
        [(SKIP, [1, 2, 3].map(ValidatorId).into()), (BLOCK, vec![ValidatorId(4)])].into()
    );

    let dissenter_left = Case { disputes: vec![dispute.clone()], ..case(&[Final(SKIP)]) };
    assert_eq!(dissenter_left.verdict(), Verdict::Disputed(dispute));
    let own_choice_differs = Case { own: account(1, Chosen(BLOCK)), ..case(&[Final(SKIP)]) };
    assert!(matches!(own_choice_differs.verdict(), Verdict::Disputed(_)));
}

#[test]
fn a_checkpoint_settles_a_dispute_when_its_signers_must_include_an_honest_one() {
    let verdict =
        |faulty| Case { faulty, ..case(&[Final(SKIP), Final(BLOCK), Final(BLOCK), Chosen(BLOCK)]) }.verdict();
    assert_eq!(verdict(1), Verdict::Settled(BLOCK, AdoptionReason::Checkpoint));
    assert!(matches!(verdict(2), Verdict::Disputed(_)), "the node's own absence does not count");
    assert!(matches!(verdict(0), Verdict::Disputed(_)), "both sides pass, so an assumption has failed");
}

#[test]
fn the_operator_settles_a_dispute_by_peer_or_by_result() {
    let verdict = |trust| Case { trust, ..case(&[Final(SKIP), Final(SKIP), Final(BLOCK)]) }.verdict();
    let peer = |end| Trust { peers: [(ValidatorId(3), Slot(end))].into(), ..Trust::default() };
    assert_eq!(verdict(peer(1)), Verdict::Settled(BLOCK, AdoptionReason::Trust));
    assert!(matches!(verdict(peer(0)), Verdict::Disputed(_)));
    let span = TrustedSpan {
        slots: Slot(0)..Slot(9),
        roots: [(Slot(0), Hash([1; 32]))].into(),
        is_restart: false,
        removed: Vec::new(),
    };
    assert_eq!(
        verdict(Trust { spans: vec![span], ..Trust::default() }),
        Verdict::Settled(BLOCK, AdoptionReason::Trust)
    );
}

#[test]
fn a_slot_is_skipped_only_if_nobody_can_have_witnessed_it() {
    assert_eq!(case(&[Unknown; 4]).verdict(), Verdict::Likely(SKIP, AdoptionReason::AllUnknown));
    assert_eq!(
        case(&[Unknown, Unknown, Pending, Unknown]).verdict(),
        Verdict::Unanswered(vec![ValidatorId(3)])
    );

    let with_missing = |missing: &[u32], last_since| {
        let mut case = case(&[Unknown; 4][missing.len()..]);
        let unlinked = |since| missing.iter().map(|&id| (ValidatorId(id), Slot(since))).collect();
        case.accounts.iter_mut().for_each(|account| account.unlinked = unlinked(0));
        case.own.unlinked = unlinked(last_since);
        case.verdict()
    };
    assert_eq!(with_missing(&[4], 0), Verdict::Likely(SKIP, AdoptionReason::RestCutOff));
    assert_eq!(with_missing(&[4], 1), Verdict::Unanswered(vec![ValidatorId(4)]), "one had a link to it");
    assert!(matches!(with_missing(&[3, 4], 0), Verdict::Unanswered(_)), "two can keep each other in touch");
}

#[test]
fn nothing_is_decided_past_the_end_of_an_answer_that_was_cut_short() {
    let mut long = Account::default();
    (1..=999).for_each(|end| long.push(Slot(end), if end % 2 == 0 { Unknown } else { Pending }));
    let case =
        Case { own: account(9_999, Unknown), accounts: vec![account(9_999, Final(SKIP)), long], ..case(&[]) };
    assert_eq!(case.verdicts().last().unwrap().0.end, Slot(MAX_RUNS as u64));
}

#[test]
fn a_cut_answer_that_starts_in_the_past_cannot_hold_the_node_to_one_slot_at_a_time() {
    let mut stale = Account::default();
    (1..=999).for_each(|end| stale.push(Slot(end), if end % 2 == 0 { Unknown } else { Pending }));
    let own = Account { start: Slot(MAX_RUNS as u64 - 1), ..account(9_999, Unknown) };
    let case = Case { own, accounts: vec![account(9_999, Final(SKIP)), stale], ..case(&[]) };
    assert_eq!(case.verdicts().last().unwrap().0.end, Slot(9_999));
}

#[test]
fn a_checkpoint_older_than_the_trust_period_settles_nothing() {
    let old = Case { faulty: 1, first_recent: Slot(1), ..case(&[Final(SKIP), Final(BLOCK), Final(BLOCK)]) };
    assert!(matches!(old.verdict(), Verdict::Disputed(_)));
}

#[test]
fn only_unbroken_skips_reach_past_the_validators_term() {
    let decided_until = |outlasts_skips, first_answer| {
        let mut accounts = vec![account(900, Unknown); 4];
        accounts[0].runs.insert(0, (Slot(1), first_answer));
        let term = Term { end: Slot(10), outlasts_skips, seats: None };
        Case { own: account(900, Unknown), accounts, term, ..case(&[]) }.verdicts().last().unwrap().0.end.0
    };
    assert_eq!(
        [decided_until(true, Unknown), decided_until(false, Unknown), decided_until(true, Final(BLOCK))],
        [900, 10, 10]
    );
}

#[test]
fn a_peer_without_a_key_has_a_say_only_on_old_slots_and_then_only_against() {
    for source in [STRANGER, PINNED] {
        let against = |findings: &[Finding]| case(findings).with(source, Final(BLOCK));
        assert_eq!(against(&[Final(SKIP)]).verdict(), Verdict::Likely(SKIP, AdoptionReason::NoDissent));
        assert_eq!(against(&[Unknown; 4]).verdict(), Verdict::Likely(SKIP, AdoptionReason::AllUnknown));

        let old = |findings| Case { first_recent: Slot(1), ..against(findings) };
        assert!(old(&[Final(SKIP)]).is_disputed() && old(&[Unknown; 4]).is_disputed());
        assert!(matches!(old(&[Unknown]).verdict(), Verdict::Unanswered(_)));
    }
}

#[test]
fn a_dispute_that_a_peer_without_a_key_put_on_record_freezes_nobody() {
    let claims = [(SKIP, vec![ValidatorId(1)]), (BLOCK, Vec::new())].into();
    let recorded = Case { disputes: vec![Dispute { slot: Slot(0), claims }], ..case(&[Final(SKIP)]) };
    assert_eq!(recorded.verdict(), Verdict::Likely(SKIP, AdoptionReason::NoDissent));
}

#[test]
fn pinned_peers_have_a_say_while_the_node_lags() {
    let joiner = |findings, source| {
        Case { own_id: None, faulty: 1, has_stale_keys: true, ..case(findings) }.with(source, Final(BLOCK))
    };
    assert_eq!(joiner(&[], PINNED).verdict(), Verdict::Likely(BLOCK, AdoptionReason::NoDissent));
    assert!(matches!(joiner(&[], STRANGER).verdict(), Verdict::Unanswered(_)));
    assert!(joiner(&[Final(SKIP)], PINNED).is_disputed(), "the last founder alone must not write history");
    assert!(joiner(&[Chosen(SKIP); 2], PINNED).is_disputed(), "an honest founder may have chosen a lie");
    assert_eq!(
        joiner(&[Final(SKIP); 2], PINNED).verdict(),
        Verdict::Settled(SKIP, AdoptionReason::Checkpoint)
    );
    let validator = Case { has_stale_keys: true, ..case(&[]) }.with(PINNED, Final(BLOCK));
    assert!(matches!(validator.verdict(), Verdict::Unanswered(_)));
    let later_validator = Case { own_id: None, latest_id: Some(ValidatorId(5)), ..validator };
    assert!(matches!(later_validator.verdict(), Verdict::Unanswered(_)));
}

#[test]
fn a_summary_stops_a_result_only_if_a_validator_gave_it_and_brings_in_nothing() {
    let told = |relay, findings| case(findings).with(Source::Summary(validator(relay)), Chosen(BLOCK));
    assert!(told(4, &[Final(SKIP)]).is_disputed());
    assert!(!told(9, &[Final(SKIP)]).is_disputed());
    assert!(matches!(told(4, &[]).verdict(), Verdict::Unanswered(_)));
    let claims = [(SKIP, vec![ValidatorId(1)]), (BLOCK, vec![ValidatorId(2)])].into();
    assert_eq!(
        told(4, &[Final(SKIP), Final(BLOCK)]).verdict(),
        Verdict::Disputed(Dispute { slot: Slot(0), claims })
    );
}

#[test]
fn hearsay_can_stop_a_result_but_makes_no_checkpoint_and_brings_in_nothing() {
    let told =
        |findings| Case { faulty: 1, ..case(findings) }.with(Source::Hearsay(ValidatorId(4)), Final(BLOCK));
    assert_eq!(told(&[Final(BLOCK)]).verdict(), Verdict::Likely(BLOCK, AdoptionReason::NoDissent));
    assert!(matches!(told(&[]).verdict(), Verdict::Unanswered(_)));
    assert!(told(&[Final(SKIP)]).is_disputed());

    let Verdict::Disputed(dispute) = told(&[Unknown; 4]).verdict() else { panic!("no dispute") };
    assert!(
        Case { disputes: vec![dispute], ..told(&[Unknown; 4]) }.is_disputed(),
        "nor once it is on record"
    );
}

#[test]
fn a_node_skips_no_slot_that_it_might_yet_witness() {
    assert_eq!(Case { first_unattended: Slot(0), ..case(&[Unknown; 4]) }.verdict(), Verdict::TooEarly);
}

#[test]
fn a_follower_adopts_nothing_that_an_honest_validator_might_never_hear_of() {
    let follower = |faulty, findings| Case { own_id: None, faulty, ..case(findings) };
    let waits_for = |ids: &[u32]| Verdict::Undecided(ids.iter().copied().map(ValidatorId).collect());
    assert_eq!(follower(4, &[Final(BLOCK), Unknown, Chosen(BLOCK)]).verdict(), waits_for(&[2, 3]));
    assert_eq!(follower(4, &[Final(BLOCK); 2]).verdict(), Verdict::Likely(BLOCK, AdoptionReason::NoDissent));
    assert_eq!(
        follower(3, &[Final(BLOCK), Unknown]).verdict(),
        Verdict::Likely(BLOCK, AdoptionReason::NoDissent)
    );
    let held_up = || follower(4, &[Final(BLOCK), Pending]);
    let holding_key_of = |id| Case { latest_id: Some(ValidatorId(id)), ..held_up() };
    assert_eq!(holding_key_of(5).verdict(), waits_for(&[2]), "a member that joins later may be unknown");
    let unsigned = |finding| Case { unsigned: vec![2], own_id: None, ..case(&[Final(BLOCK), finding]) };
    assert_eq!(unsigned(Pending).verdict(), waits_for(&[2]), "it may not know of its seat yet");
    for goes_on in [unsigned(Unknown), unsigned(Chosen(BLOCK)), holding_key_of(0)] {
        assert_eq!(goes_on.verdict(), Verdict::Likely(BLOCK, AdoptionReason::NoDissent));
    }
    let all_unknown = follower(3, &[Unknown; 4]).with(Source::Hearsay(ValidatorId(0)), Unknown);
    assert_eq!(all_unknown.verdict(), waits_for(&[1, 2, 3, 4]));
}
