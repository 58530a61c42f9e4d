//! A ledger that has dropped its past, or never had it, makes the same blocks as one that keeps all.

use std::fs;

use alloy_primitives::{hex, keccak256};
use bcube_ledger::*;

use crate::chain::*;

const CONTRACT: Address = Address::repeat_byte(0xcc);

/// Its contract sets the word `NUMBER % 7` to `NUMBER % 3`, so that words come and go, and logs. Word 9 gets a block's hash.
fn busy_config() -> ChainConfig {
    let code = hex!("60034306" "60074306" "55" "60c84303" "40" "600955" "5f5fa0").into();
    let mut config = config();
    config.alloc.insert(CONTRACT, GenesisAccount { code, ..GenesisAccount::default() });
    config
}

fn grow(ledger: &Ledger, blocks: u64) -> Option<AppliedBlock> {
    let step = |_| {
        let slot = ledger.next_slot();
        let block =
            confirmed(slot + 1, Some(payload(&[sign(1, message(slot / 2, CONTRACT, &[])), vec![0; 4000]])));
        let applied = ledger.apply_all(&[Confirmed::Slot(confirmed(slot, None)), Confirmed::Slot(block)]);
        applied.unwrap().pop().unwrap().block.inspect(|block| assert_eq!(block.transactions, 1))
    };
    (0..blocks).map(step).reduce(|_, last| last).flatten()
}

fn import(exported: &[u8], hash: B256) -> Result<Chain, ImportError> {
    let home = tempfile::tempdir().unwrap();
    Ok(Chain {
        ledger: Ledger::import(&home.path().join("ledger"), busy_config(), hash, &[], &mut &*exported)?,
        home,
    })
}

#[test]
fn a_pruned_ledger_agrees_on_what_it_keeps_says_what_it_lacks_and_removes_its_old_files() {
    let (full, pruned) = (Ledger::in_memory(busy_config()).unwrap(), Chain::new(busy_config()));
    for head in (20..=400).step_by(20) {
        assert_eq!(grow(&pruned.ledger, 20), grow(&full, 20));
        pruned.ledger.prune_before(head - 20);
    }
    let (all, read) = (full.snapshot().unwrap(), pruned.read());
    assert_eq!(read.oldest_block(), 360);
    for (number, key) in
        (360..=400).flat_map(|number| (0..10).map(move |key| (number, B256::with_last_byte(key))))
    {
        assert_eq!(read.storage(CONTRACT, key, number).unwrap(), all.storage(CONTRACT, key, number).unwrap());
    }
    assert_eq!(
        (read.block(361).unwrap(), read.runs(0..800, 800).unwrap()),
        (all.block(361).unwrap(), all.runs(0..800, 800).unwrap())
    );
    let logs = read.logs(&LogFilter::default(), LogPlace::start_of(360), 400);
    for error in [read.block(360).err(), read.account(PAYEE, 359).err(), read.payload(1).err(), logs.err()] {
        assert!(error.as_ref().is_some_and(LedgerError::is_pruned), "{error:?}");
    }
    assert_eq!(read.transaction(keccak256(sign(1, message(0, CONTRACT, &[])))).unwrap(), None);
    pruned.ledger.verify(|_| {}).unwrap();

    let (file, Chain { ledger, home }) = (pruned.file(), pruned);
    drop(read);
    ledger.rewind(2 * 365, |_| {}).unwrap();
    assert!(!fs::exists(home.path().join("ledger.d/blocks-000000")).unwrap());
    let rewound = Ledger::open(&file, busy_config()).unwrap();
    assert_eq!(grow(&rewound, 35).unwrap().hash, all.head().unwrap().hash());
    assert!(rewound.rewind(2 * 359, |_| {}).unwrap_err().is_pruned());
}

#[test]
fn a_ledger_from_a_snapshot_goes_on_like_its_source_and_can_be_a_source_itself() {
    let full = Ledger::in_memory(busy_config()).unwrap();
    let (head, mut exported, mut again) = (grow(&full, 280).unwrap(), Vec::new(), Vec::new());
    full.snapshot().unwrap().export(&[250], &mut exported).unwrap();
    let joined = import(&exported, head.hash).unwrap();
    joined.read().export(&[250], &mut again).unwrap();
    assert!(again == exported);
    let read = joined.read();
    assert!(read.check_validators(250).is_ok() && read.account(PAYEE, 250).unwrap_err().is_pruned());
    assert_eq!(
        read.runs(0..560, 1).unwrap(),
        [(47..48, Some(root(47)))],
        "no earlier slot counts as skipped"
    );
    assert_eq!(grow(&joined.ledger, 9), grow(&full, 9));
}

#[test]
fn a_snapshot_with_any_byte_changed_or_missing_is_refused() {
    let full = Ledger::in_memory(busy_config()).unwrap();
    let (head, mut exported) = (grow(&full, 2).unwrap(), Vec::new());
    full.snapshot().unwrap().export(&[1], &mut exported).unwrap();
    assert!(import(&exported, head.hash).is_ok());
    assert!(matches!(import(&exported, B256::ZERO), Err(ImportError::False(_))));
    for at in (0..exported.len()).filter(|at| *at < 24 || at % 11 == 0) {
        let mut changed = exported.clone();
        changed[at] ^= 1;
        for bytes in [&changed[..], &exported[..at]] {
            assert!(matches!(import(bytes, head.hash), Err(ImportError::False(_))), "byte {at}");
        }
    }
}
