use std::sync::Arc;

use super::*;
use crate::Hash;
use crate::chain::TrustedSpan;
use crate::crypto::bls;
use crate::wire::Finding::{Chosen, Final, Pending, Unknown};
use crate::wire::MAX_RUNS;

const BLOCK: Choice = Choice::Block(Hash([1; 32]));
const SKIP: Choice = Choice::Skip;

/// Validator 0 of five lacks slot 0. Validators 1 and up give `accounts`.
struct Case {
    own: Account,
    accounts: Vec<Account>,
    faulty: u32,
    trust: Trust,
    disputes: Vec<Dispute>,
    first_unripe: Slot,
    term: Term,
    trusts_checkpoints: bool,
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
        trusts_checkpoints: true,
    }
}

impl Case {
    fn verdicts(&self) -> Vec<(Range<Slot>, Verdict)> {
        let voice =
            |(id, account)| Voice { account, link: Some(Link(id as u16)), signer: Some(ValidatorId(id)) };
        let court = Court {
            own: voice((0, &self.own)),
            others: (1..).zip(&self.accounts).map(voice).collect(),
            electorate: &Electorate::equal(5, self.faulty, Arc::new(bls::Keys(Vec::new()))),
            term: self.term,
            trusts_checkpoints: self.trusts_checkpoints,
            trust: &self.trust,
            disputes: &self.disputes,
            require_online: 1,
            first_unripe: self.first_unripe,
        };
        court.verdicts()
    }

    fn verdict(&self) -> Verdict {
        self.verdicts().remove(0).1
    }
}

#[test]
fn one_result_with_no_dissent_is_chosen_once_the_slot_is_long_over() {
    let answered = case(&[Final(BLOCK), Pending, Unknown]);
    assert_eq!(answered.verdict(), Verdict::Likely(BLOCK, Grounds::NoDissent));
    assert_eq!(Case { first_unripe: Slot(0), ..answered }.verdict(), Verdict::TooEarly);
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
    assert_eq!(
        [verdict(1), verdict(2)],
        [
            Verdict::Settled(BLOCK, Grounds::Checkpoint),
            Verdict::Likely(BLOCK, Grounds::CheckpointWithOwnShare)
        ]
    );
    assert!(matches!(verdict(3), Verdict::Disputed(_)));
    assert!(matches!(verdict(0), Verdict::Disputed(_)), "both sides pass, so an assumption has failed");
}

#[test]
fn the_operator_settles_a_dispute_by_peer_or_by_result() {
    let verdict = |trust| Case { trust, ..case(&[Final(SKIP), Final(SKIP), Final(BLOCK)]) }.verdict();
    let peer = |end| Trust { peers: [(ValidatorId(3), Slot(end))].into(), ..Trust::default() };
    assert_eq!(verdict(peer(1)), Verdict::Settled(BLOCK, Grounds::Trust));
    assert!(matches!(verdict(peer(0)), Verdict::Disputed(_)));
    let span = TrustedSpan {
        slots: Slot(0)..Slot(9),
        roots: [(Slot(0), Hash([1; 32]))].into(),
        is_restart: false,
        removed: Vec::new(),
    };
    assert_eq!(
        verdict(Trust { spans: vec![span], ..Trust::default() }),
        Verdict::Settled(BLOCK, Grounds::Trust)
    );
}

#[test]
fn a_slot_is_skipped_only_if_nobody_can_have_witnessed_it() {
    assert_eq!(case(&[Unknown; 4]).verdict(), Verdict::Likely(SKIP, Grounds::AllUnknown));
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
    assert_eq!(with_missing(&[4], 0), Verdict::Likely(SKIP, Grounds::RestCutOff));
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
    let old =
        Case { faulty: 1, trusts_checkpoints: false, ..case(&[Final(SKIP), Final(BLOCK), Final(BLOCK)]) };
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
