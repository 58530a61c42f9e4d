use alloy_primitives::{B256, Bytes, U128, keccak256};
use bcube_consensus::{Choice, Hash, Statement};

use crate::samples::*;
use crate::*;

const OLD: &[u32] = &[0, 1, 2, 3];
const NEW: &[u32] = &[4, 5, 6];

fn founded() -> Chain {
    Chain::new(OLD).grow(&[1, 2])
}

fn handed_over() -> Chain {
    founded().hand_over(OLD, NEW).grow(&[3, 4, 5])
}

fn lenient() -> Verifier<'static> {
    Verifier::new(founded().point()).with_threshold(Threshold::TwoThirds)
}

fn assert_refused<T: std::fmt::Debug>(result: Result<T, ProofError>, words: &str) {
    let refusal = result.unwrap_err().to_string();
    assert!(refusal.contains(words), "{refusal:?} lacks {words:?}");
}

#[test]
fn a_proof_leads_from_the_trusted_point_to_its_block_and_to_a_newer_point() {
    let proof = handed_over().proof(4, NEW);
    let proven = Verifier::new(founded().point()).check_proof(&proof).unwrap();
    assert_eq!((proven.header.number, proven.header.state_root), (4, B256::repeat_byte(4)));
    assert_eq!((proven.trusted_since, proven.point.time, proven.signed_weight), (0, 5, 3));
    assert_eq!(Verifier::new(proven.point).check_proof(&proof).unwrap().trusted_since, 5);
    // Retired validators that leave their handover out deceive only a verifier that has not seen it.
    let retired = founded().grow(&[9]).proof(3, OLD);
    assert!(Verifier::new(founded().point()).check_proof(&retired).is_ok());
    assert_refused(Verifier::new(proven.point).check_proof(&retired), "does not start from the trusted");
}

#[test]
fn a_quorum_is_more_than_two_thirds_at_every_total() {
    let tenure =
        |total| Tenure::new(0, 0, (0, B256::ZERO), 0, vec![Member::new(0, "".into(), key(0), total)]);
    for (total, weight) in (0..20).flat_map(|total| (0..=total).map(move |weight| (total, weight))) {
        assert_eq!(tenure(total).is_quorum(weight), 3 * weight > 2 * total, "{weight} of {total}");
    }
}

#[test]
fn both_thresholds_apply_to_blocks_and_to_handovers() {
    let strict = Verifier::new(founded().point());
    for proof in
        [founded().proof(1, &[0, 1, 2]), founded().hand_over(&[0, 1, 2], NEW).grow(&[3]).proof(3, NEW)]
    {
        assert_refused(strict.check_proof(&proof), "3 of 4, and up to 3 may be faulty");
        assert!(lenient().check_proof(&proof).is_ok());
    }
    assert_refused(
        lenient().check_proof(&handed_over().proof(3, &[4, 5])),
        "2 of 3, and needs more than two thirds",
    );
    let weak = founded().hand_over(&[0, 1], NEW).grow(&[3]).proof(3, NEW);
    assert_refused(lenient().check_proof(&weak), "the handover after block 2 is signed by a weight of 2");
}

#[test]
fn each_change_to_a_proof_is_refused_by_name() {
    type Change = fn(&mut Proof);
    let changes: [(Change, &str); 15] = [
        (|it| it.version = 2, "its version is 2"),
        (|it| it.genesis_hash = B256::ZERO, "is of the chain with the genesis hash"),
        (|it| it.block = 4, "its first header is another's"),
        (|it| it.hash = B256::ZERO, "its first header is another's"),
        (|it| it.headers.clear(), "it has no header"),
        (|it| _ = it.headers.remove(1), "one is changed or missing"),
        (|it| it.headers = vec![Bytes::new(); MAX_HEADERS + 1], "16385 headers, and the limit"),
        (|it| it.attestation.claim.time += 1, "the signature on block 5 is false"),
        (|it| it.attestation.signers = vec![0b1111].into(), "not one bit for each validator"),
        (|it| it.lineage.handovers.clear(), "a handover is missing before block 5"),
        (|it| it.lineage.start.faulty = U128::ZERO, "does not start from the trusted"),
        (|it| it.lineage.handovers[0].next.members[0].name = "x".into(), "names other validators"),
        (
            |it| it.lineage.handovers[0].attestation.signature = it.attestation.signature,
            "handover after block 2 is false",
        ),
        (
            |it| it.lineage.start.members = vec![it.lineage.start.members[0].clone(); MAX_MEMBERS],
            "and the limit",
        ),
        (|it| it.attestation = founded().grow(&[3, 4, 5]).proof(3, OLD).attestation, "have replaced"),
    ];
    let proof = handed_over().proof(3, NEW);
    for (change, words) in changes {
        let mut changed = proof.clone();
        change(&mut changed);
        assert_refused(lenient().check_proof(&changed), words);
    }
    assert_refused(
        lenient().check_proof(&handed_over().proof(2, NEW)),
        "from before the tenure of its signers",
    );
}

#[test]
fn two_proofs_of_different_blocks_name_those_who_signed_both_wherever_the_chains_part() {
    let (left, right) = (&[0, 1, 2], &[1, 2, 3]);
    let side = |signers, state| founded().grow(&[state]).hand_over(signers, NEW).grow(&[1]);
    for (one, other) in [
        (founded().grow(&[3]).proof(3, left), founded().grow(&[4, 5]).proof(3, right)),
        (founded().grow(&[3, 3]).proof(2, left), founded().grow(&[4, 5]).proof(3, right)),
        (side(left, 3).proof(4, NEW), side(right, 4).proof(4, NEW)),
        (side(left, 3).proof(4, NEW), founded().grow(&[3, 2]).proof(4, right)),
    ] {
        for (one, other) in [(&one, &other), (&other, &one)] {
            let evidence = lenient().compare(one, other).unwrap().unwrap();
            let guilty = lenient().check_evidence(&evidence).unwrap();
            assert_eq!(Vec::from_iter(guilty.iter().map(|member| member.id)), [1, 2]);
        }
    }
}

#[test]
fn unchecked_handovers_before_the_trusted_tenure_hide_no_conflict() {
    let (mut one, other) = (founded().grow(&[3]).proof(3, OLD), founded().grow(&[4]).proof(3, OLD));
    let decoy = Handover::new(founded().proof(1, OLD).attestation, one.lineage.start.clone());
    one.lineage = Lineage::new(Tenure::new(0, 0, (0, B256::ZERO), 0, Vec::new()), vec![decoy]);
    for (one, other) in [(&one, &other), (&other, &one)] {
        let evidence = lenient().compare(one, other).unwrap().expect("they conflict");
        assert_eq!(lenient().check_evidence(&evidence).unwrap().len(), 4);
    }
}

#[test]
fn proofs_of_one_chain_accuse_nobody() {
    let proofs = [
        founded().proof(1, OLD),
        founded().proof(2, OLD),
        handed_over().proof(3, NEW),
        handed_over().proof(5, NEW),
    ];
    for (one, other) in proofs.iter().flat_map(|one| proofs.iter().map(move |other| (one, other))) {
        assert_eq!(lenient().compare(one, other), Ok(None));
    }
    let handover = proofs[2].lineage.handovers[0].attestation.clone();
    let fork = Fork::new((handover, Vec::new()), (proofs[0].attestation.clone(), proofs[0].headers.clone()));
    let evidence = Evidence::new(GENESIS_HASH, "v0".into(), Offence::Fork(fork), proofs[0].lineage.clone());
    assert_refused(lenient().check_evidence(&evidence), "one chain can have both");
}

#[test]
fn only_a_proposers_two_roots_or_two_votes_of_one_grade_are_an_equivocation() {
    use Statement::*;
    let (one, other) = (Hash([1; 32]), Hash([2; 32]));
    let check = |signers: &[u32], statements: [Statement; 2]| {
        let evidence = founded().evidence(signers[0], statements.map(|it| signed(it, signers)));
        lenient().check_evidence(&evidence).map(|guilty| guilty[0].id)
    };
    assert_eq!(check(&[0, 1, 2], [Root(one), Root(other)]), Ok(0));
    assert_eq!(check(&[1], [InstantVote(one), InstantVote(other)]), Ok(1));
    assert_eq!(check(&[1], [Vote(Choice::Skip), Vote(Choice::Block(one))]), Ok(1));
    for seat in [&[1][..], &[1, 0]] {
        assert_refused(check(seat, [Root(one), Root(other)]), "is false");
    }
    assert_refused(check(&[0, 9], [Root(one), Root(other)]), "no validator of its lineage has the key");
    for pair in [[Root(one), Root(one)], [Seal(one), Seal(other)], [InstantVote(one), UnopposedVote(other)]] {
        assert_refused(check(&[0], pair), "neither two roots nor two votes");
    }
    let mut renamed = founded().evidence(0, [one, other].map(|root| signed(Root(root), &[0, 1])));
    renamed.validator = "v1".into();
    assert_refused(lenient().check_evidence(&renamed), "has not made both signatures");
}

#[test]
fn a_receipt_is_proven_at_every_index_and_no_other_is() {
    let items = |tag: u8| Vec::from_iter((0..200).map(|index| Bytes::from([tag, index].repeat(40))));
    let root =
        |items: &[Bytes]| alloy_trie::root::ordered_trie_root_with_encoder(items, |it, out| out.extend(it));
    let (transactions, receipts) = (items(1), items(2));
    let mut block = lenient().check_proof(&founded().proof(1, OLD)).unwrap();
    (block.header.transactions_root, block.header.receipts_root) = (root(&transactions), root(&receipts));
    for index in [0, 1, 127, 128, 199] {
        let mut proof = ReceiptProof::new(1, index, &transactions, &receipts).unwrap();
        assert_eq!(block.check_receipt(&proof), Ok(keccak256(&transactions[index])));
        proof.receipt = receipts[5].clone();
        assert_refused(block.check_receipt(&proof), "has no such receipt");
    }
}
