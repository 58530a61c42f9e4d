use super::*;

fn add(number: u8) -> approveAddCall {
    approveAddCall { entry: (&entry(number)).into(), proof: proof(number, number) }
}

fn open_proposals(chain: &Chain) -> Vec<Proposal> {
    chain.view(proposalsCall { start: 0, most: u32::MAX })
}

#[test]
fn a_member_joins_with_more_than_faulty_approvals_and_earlier_slots_keep_their_validators() {
    let chain = Chain::new(fixed_config(3, 1));
    let first = chain.send(1, add(4));
    let [proposal] = &open_proposals(&chain)[..] else { panic!() };
    assert_eq!(
        (proposal.change, &proposal.entry, &proposal.approvers[..]),
        (Change::Add, &add(4).entry, &[0][..])
    );
    assert_eq!(
        events::<Approved>(&first),
        [Approved { proposal: proposal.id, approver: 0, approvals: 1, needed: 2 }]
    );
    assert_has(chain.refusal(1, add(4)), "has approved the change already");
    assert_has(chain.refusal(4, add(4)), &format!("{} owns no validator", user(4)));

    chain.confirm(None);
    let slot = chain.ledger.next_slot();
    let added = ValidatorAdded { id: 3, owner: user(4), name: "v4".into(), blsKey: key(4) };
    assert_eq!(events::<ValidatorAdded>(&chain.send(2, add(4))), [added]);
    assert_eq!(chain.view(effectiveEpochCall), slot / 2 + 2);
    assert_eq!(chain.members(), (vec![0, 1, 2, 3], 1));
    assert_eq!(chain.set().validators[3].entry, entry(4));
    assert_eq!(
        chain.view(validatorNamedCall { name: "V4".into() }),
        chain.view(validatorOfCall { owner: user(4) })
    );
    let count_before = |slot| chain.read().validators(slot).unwrap().map(|set| set.validators.len());
    assert_eq!([0, slot, slot + 1, slot + 2].map(count_before), [Some(3), Some(3), Some(4), None]);
    assert_has(chain.refusal(3, add(4)), "validator v4 has this owner already");
}

#[test]
fn all_but_one_stays_all_but_one_and_ids_are_never_reused() {
    let chain = Chain::new(fixed_config(1, 0));
    assert_has(chain.refusal(1, resignCall), "the last member cannot leave");
    assert_has(chain.refusal(1, approveRemoveCall { id: 0 }), "the last member cannot leave");
    assert_eq!(events::<FaultyChanged>(&chain.send(1, add(2))), [FaultyChanged { faulty: 1 }]);
    chain.send(1, resignCall);
    assert_eq!(chain.members(), (vec![1], 0));
    assert_has(chain.refusal(2, add(1)), "a validator that left had this peer id");
    chain.send(2, approveAddCall { entry: Entry { peerId: "peer-new".into(), ..add(1).entry }, ..add(1) });
    assert_eq!(chain.members(), (vec![1, 2], 1));
}

#[test]
fn no_approval_outlives_a_change_or_its_giver() {
    let chain = Chain::new(fixed_config(4, 1));
    chain.send(4, approveRemoveCall { id: 0 });
    chain.send(4, resignCall);
    assert_has(chain.refusal(4, approveRemoveCall { id: 0 }), "owns no validator");
    // This takes the position that the ended proposal had.
    chain.send(3, approveFaultyCall { faulty: 2 });
    chain.send(2, approveRemoveCall { id: 0 });
    assert_eq!(chain.members(), (vec![0, 1, 2], 1));

    chain.send(1, approveFaultyCall { faulty: 2 });
    assert_eq!(open_proposals(&chain), []);
    for member in 1..=3 {
        assert_eq!(chain.members().1, 2);
        chain.send(member, approveFaultyCall { faulty: 1 });
    }
    chain.send(1, approveFaultyCall { faulty: 2 });
    chain.send(3, approveRemoveCall { id: 0 });
    assert_eq!(chain.members(), (vec![0, 1, 2], 1));
}

#[test]
fn a_member_cannot_dodge_its_removal_by_changing_its_key_or_address() {
    let chain = Chain::new(fixed_config(3, 1));
    chain.send(2, approveRemoveCall { id: 0 });
    chain.send(1, rotateKeyCall { blsKey: key(20), proof: proof(20, 1) });
    chain.send(1, setAddressCall { socketAddress: "[::1]:7".into() });
    let changed = chain.set().validators.remove(0).entry;
    assert_eq!((changed.bls_key, changed.endpoint.unwrap().address.port()), ([20; 48], 7));
    let removed = events::<ValidatorRemoved>(&chain.send(3, approveRemoveCall { id: 0 }));
    assert_eq!(removed, [ValidatorRemoved { id: 0, owner: user(1) }]);
    assert_eq!(chain.members(), (vec![1, 2], 1));
    assert_has(chain.refusal(2, approveRemoveCall { id: 0 }), "no validator has id 0");
}

#[test]
fn open_approvals_are_bounded_for_each_member_and_can_be_withdrawn() {
    let chain = Chain::new(fixed_config(4, 2));
    for number in 5..=8 {
        chain.send(1, add(number));
    }
    assert_has(chain.refusal(1, add(9)), "4 approvals open; withdraw one first");
    chain.send(2, add(9));
    chain.send(2, add(6));
    let withdraw = |position: usize| withdrawApprovalCall { proposal: open_proposals(&chain)[position].id };
    assert_has(chain.refusal(2, withdraw(0)), "no open approval");
    chain.send(1, withdraw(0));
    chain.send(1, withdraw(1));
    chain.send(1, add(9));
    chain.send(3, add(6));
    let listed: Vec<_> = open_proposals(&chain).into_iter().map(|it| (it.entry.name, it.approvers)).collect();
    let expected = [("v9", vec![1, 0]), ("v6", vec![1, 2]), ("v7", vec![0]), ("v8", vec![0])];
    assert_eq!(listed, expected.map(|(name, approvers)| (name.to_string(), approvers)));
    assert_eq!(chain.members().0, [0, 1, 2, 3]);
}

#[test]
fn a_bad_entry_is_refused_with_its_reason() {
    let chain = Chain::new(fixed_config(3, 0));
    let good = || add(4).entry;
    for (entry, proof, expected) in [
        (good(), proof(5, 4), "the proof does not show"),
        (good(), proof(4, 5), "the proof does not show"),
        (good(), Bytes::new(), "its proof has 96"),
        (Entry { blsKey: key(2), ..good() }, proof(2, 4), "this key is taken by"),
        (Entry { owner: Address::ZERO, ..good() }, proof(4, 4), "zero address"),
        (Entry { name: "V2".into(), ..good() }, proof(4, 4), "v2 has this name already"),
        (Entry { name: "a\nb".into(), ..good() }, proof(4, 4), "printable"),
        (Entry { name: "a".repeat(65), ..good() }, proof(4, 4), "1 to 64"),
        (Entry { peerId: "peer2".into(), ..good() }, proof(4, 4), "v2 has this peer id already"),
        (Entry { peerId: "other".into(), ..good() }, proof(4, 4), "peer id is not valid"),
        (Entry { peerId: "peer".repeat(17), ..good() }, proof(4, 4), "peer id is not valid"),
        (Entry { socketAddress: "0.0.0.0:1".into(), ..good() }, proof(4, 4), "cannot be dialled"),
    ] {
        assert_has(chain.refusal(1, approveAddCall { entry, proof }), expected);
    }
    assert_has(chain.refusal(1, setAddressCall { socketAddress: "no host:1".into() }), "cannot be dialled");
    let register = registerCall { name: "v4".into(), blsKey: key(4), proof: proof(4, 4) };
    assert_has(chain.refusal(4, register), "membership is fixed");
    assert_has(chain.refusal(4, evictCall { id: 0 }), "membership is fixed");
    chain.send(1, approveAddCall { entry: Entry { name: "𝔹".repeat(64), ..good() }, proof: proof(4, 4) });
}

#[test]
fn a_change_past_the_budget_or_the_limits_is_refused() {
    let chain = Chain::new(fixed_config(5, 3));
    assert_has(chain.refusal(1, add(6)), "6 members with faulty 3 do not fit: over the budget");
    assert_has(chain.refusal(1, approveFaultyCall { faulty: 4 }), "5 members with faulty 4 do not fit");
    assert_has(
        chain.refusal(1, approveFaultyCall { faulty: 5 }),
        "less than the number of members, which is 5",
    );
    assert_has(chain.refusal(1, approveFaultyCall { faulty: 3 }), "faulty is 3 already");

    let others = (2..=511).map(|number| {
        let endpoint = Endpoint { peer_id: format!("peer-{number}"), address: ([127, 0, 0, 1], 1).into() };
        ValidatorEntry { endpoint: Some(endpoint), ..numbered(number) }
    });
    let chain = Chain::new(config_with(
        Membership::Fixed { faulty: 0 },
        [entry(1)].into_iter().chain(others).collect(),
        999,
    ));
    chain.send(1, add(2));
    assert_has(chain.refusal(1, add(3)), "at most 512 members");
}

#[test]
fn a_strike_comes_before_the_transactions_is_idempotent_and_survives_a_rewind() {
    let chain = Chain::new(fixed_config(3, 2));
    let strike = |ids: &[u32], entries: &[Vec<u8>]| {
        let slot = ConfirmedSlot {
            struck: ids.into(),
            ..confirmed(chain.ledger.next_slot(), Some(payload(entries)))
        };
        chain.ledger.apply(slot).unwrap();
        chain.read().head().unwrap()
    };
    let approval = |from| {
        sign(from, chain.transaction(from, REGISTRY_ADDRESS, &approveFaultyCall { faulty: 0 }.abi_encode()))
    };
    let head = strike(&[1, 1, 77], &[approval(1), approval(3)]);
    assert_eq!(chain.members(), (vec![0, 2], 0));
    assert_eq!(strike(&[1], &[]).state_root, head.state_root);
    strike(&[0, 2], &[]);
    assert_eq!(chain.members(), (vec![2], 0));

    let file = chain.file();
    chain.ledger.rewind(2, |_| {}).unwrap();
    let chain = Chain { ledger: Ledger::open(&file, fixed_config(3, 2)).unwrap(), home: chain.home };
    assert_eq!(chain.members(), (vec![0, 2], 0));
}
