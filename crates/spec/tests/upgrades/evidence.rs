//! What the system contract makes of evidence.

use bcube_consensus::crypto::{Signer, Verifier, bls};
use bcube_consensus::{Choice, Hash, Slot, Statement};
use bcube_ledger::IGovernance::reportCall;
use bcube_ledger::IValidators::{rotateKeyCall, summaryCall};
use bcube_proof::{Equivocation, Key, Signed};

use crate::chain::*;

pub(crate) const ROOTS: [Statement; 2] = [Statement::Root(Hash([1; 32])), Statement::Root(Hash([2; 32]))];
pub(crate) const STRANGER: u8 = 9;

fn key(number: u8) -> Key {
    validator(number).bls_key.to_bytes().into()
}

impl Chain {
    /// Accuses the first of `signers`, in a slot that `proposer` has.
    pub(crate) fn accusation(&self, proposer: u8, signers: &[u8], statements: [Statement; 2]) -> reportCall {
        let sign = |statement: Statement| {
            let digest = statement.digest(self.spec.genesis_hash(), Slot(5), Some(key(proposer).0));
            let parts = signers.iter().map(|&it| bls::SecretKey::from_seed(&[it; 32]).unwrap().sign(&digest));
            let sum = bls::Keys(Vec::new()).sum(&Vec::from_iter(parts)).unwrap();
            Signed::new(statement, signers[1..].iter().copied().map(key).collect(), sum)
        };
        let equivocation = Equivocation::new(5, key(signers[0]), statements.map(sign));
        reportCall { equivocation: alloy_rlp::encode(equivocation).into() }
    }

    fn members(&self) -> u32 {
        self.view(summaryCall).validatorCount
    }
}

#[test]
fn anyone_ejects_a_cheat_where_the_chain_says_so_but_no_seat_that_signed_its_roots() {
    for (setting, members) in [("eject_on_evidence=false", 4), ("eject_on_evidence=true", 2)] {
        let chain = Chain::new(genesis(4, 3, setting));
        for seat in [&[1][..], &[1, 0]] {
            assert_has(chain.send(STRANGER, chain.accusation(0, seat, ROOTS)).unwrap_err(), "is false");
        }
        assert_has(
            chain.send(STRANGER, chain.accusation(0, &[0, 7], ROOTS)).unwrap_err(),
            "no validator has had",
        );
        assert_has(chain.send(STRANGER, reportCall::default()).unwrap_err(), "not the RLP");
        chain.send(STRANGER, chain.accusation(0, &[0, 1], ROOTS)).unwrap();
        let votes = [Choice::Skip, Choice::Block(Hash([1; 32]))].map(Statement::Vote);
        chain.send(STRANGER, chain.accusation(0, &[2], votes)).unwrap();
        assert!(chain.send(STRANGER, chain.accusation(0, &[0], ROOTS)).is_err(), "it is a repeat");
        assert_eq!(chain.members(), members);
        chain.verify();
    }
}

#[test]
fn evidence_from_another_chain_ejects_nobody() {
    let [chain, other] = [4, 5].map(|members| Chain::new(genesis(members, 3, "eject_on_evidence=true")));
    assert_has(chain.send(STRANGER, other.accusation(0, &[0], ROOTS)).unwrap_err(), "is false");
}

#[test]
fn a_replaced_key_answers_for_two_epochs_after_its_last_and_no_longer() {
    for (slot, refusal) in [(118, None), (120, Some("the accused key was replaced too long ago".into()))] {
        let (chain, new) = (
            Chain::new(genesis(4, 3, "eject_on_evidence=true")),
            bls::SecretKey::from_seed(&[50; 32]).unwrap(),
        );
        let proof = new.prove_possession(CHAIN_ID, &account(0).into_array()).0.into();
        chain.send(0, rotateKeyCall { blsKey: new.public_key().to_bytes().into(), proof }).unwrap();
        chain.skip_to(slot);
        chain.block(0);
        assert_eq!(chain.send(STRANGER, chain.accusation(0, &[0], ROOTS)).err(), refusal);
    }
}
