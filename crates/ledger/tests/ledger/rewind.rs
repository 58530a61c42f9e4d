//! Undoing slots, and getting their transactions back.

use alloy_consensus::TxEip1559;
use alloy_primitives::keccak256;
use bcube_ledger::*;

use crate::chain::*;

fn rewound(chain: Chain, end: u64, returned: &[Vec<u8>]) -> Chain {
    let (file, Chain { ledger, home }) = (chain.file(), chain);
    ledger.return_at_next_start(&returned.iter().cloned().map(Bytes::from).collect::<Vec<_>>()).unwrap();
    ledger.rewind(end, |_| {}).unwrap();
    Chain { ledger: Ledger::open(&file, config()).unwrap(), home }
}

fn reopened(chain: Chain) -> Chain {
    let (file, Chain { ledger, home }) = (chain.file(), chain);
    drop(ledger);
    Chain { ledger: Ledger::open(&file, config()).unwrap(), home }
}

#[test]
fn a_rewound_ledger_is_as_if_the_later_slots_had_never_been() {
    let history = |end: u64| {
        let chain = Chain::new(config());
        let block = |slot, nonce| confirmed(slot, Some(payload(&[sign(1, payment(nonce))])));
        let slots = (0..end).map(|slot| match slot {
            0 => Confirmed::Slot(block(0, 0)),
            4 | 5 => Confirmed::Slot(ConfirmedSlot { record: vec![7], ..block(slot, slot - 3) }),
            _ => Confirmed::Skipped { slots: slot..slot + 1, record: vec![7] },
        });
        chain.ledger.apply_all(&slots.collect::<Vec<_>>()).unwrap();
        chain
    };
    for end in 0..=7 {
        let (expected, chain) = (history(end), rewound(history(7), end, &[]));
        assert_eq!(chain.ledger.next_slot(), end);
        for slot in 0..8 {
            assert_eq!(chain.ledger.slot(slot).unwrap(), expected.ledger.slot(slot).unwrap());
        }
        assert_eq!(chain.execute(&sign(2, payment(0))), expected.execute(&sign(2, payment(0))));
    }
}

#[test]
fn returned_transactions_outlast_restarts_and_execute_even_if_one_funds_the_next() {
    let gift = sign(1, TxEip1559 { to: user(9).into(), value: U256::from(FUNDS / 2), ..payment(0) });
    let returned = [gift, sign(9, payment(0))];
    let chain = Chain::new(config());
    assert_eq!(chain.confirm_entries(&returned).transactions, 2);

    let chain = reopened(rewound(chain, 0, &returned));
    assert_eq!((chain.balance(PAYEE), chain.ledger.pool_status().pending), (0, 1));
    (0..65).for_each(|_| _ = chain.confirm_pool());
    assert!(returned.iter().all(|raw| chain.read().transaction(keccak256(raw)).unwrap().is_some()));
    assert_eq!(reopened(chain).ledger.pool_status(), PoolStatus::default());
}

#[test]
fn a_rewind_that_is_cut_short_leaves_the_old_chain_and_can_be_run_again() {
    let chain = Chain::new(config());
    (0..3).for_each(|nonce| _ = chain.execute(&sign(1, payment(nonce))));
    let (file, Chain { ledger, home }) = (chain.file(), chain);
    let (watched, mut crashes) = (Chain { ledger: Ledger::in_memory(config()).unwrap(), home }, Vec::new());
    ledger.rewind(2, |_| crashes.push(watched.copy())).unwrap();
    assert_eq!(Ledger::open(&file, config()).unwrap().next_slot(), 2);

    assert_eq!(Chain::open(crashes.pop().unwrap()).unwrap().balance(PAYEE), 200);
    for chain in crashes.into_iter().map(|home| Chain::open(home).unwrap()) {
        assert_eq!(chain.balance(PAYEE), 300);
        assert_eq!(rewound(chain, 1, &[]).balance(PAYEE), 100);
    }
}
