//! Opening, reopening and refusing a database.

use std::fs;
use std::path::Path;

use bcube_ledger::*;
use redb::{Database, TableDefinition};

use crate::chain::*;

fn refusal(file: &Path, config: ChainConfig) -> String {
    Ledger::open(file, config).err().unwrap().to_string()
}

fn write_row(file: &Path, table: &str, value: u32) {
    let database = Database::create(file).unwrap();
    let write = database.begin_write().unwrap();
    write.open_table(TableDefinition::<(), u32>::new(table)).unwrap().insert((), value).unwrap();
    write.commit().unwrap();
}

#[test]
fn a_reopened_ledger_goes_on_as_if_it_had_never_closed() {
    let (steady, restarted) = (Chain::new(config()), Chain::new(config()));
    for chain in [&steady, &restarted] {
        chain.execute(&sign(1, payment(0)));
        chain.confirm(None);
    }
    let (file, Chain { ledger, home }) = (restarted.file(), restarted);
    drop(ledger);
    let restarted = Chain { ledger: Ledger::open(&file, config()).unwrap(), home };
    assert_eq!(restarted.ledger.next_slot(), 2);
    assert_eq!(restarted.read().block(1).unwrap(), steady.read().block(1).unwrap());
    assert_eq!(restarted.execute(&sign(1, payment(1))), steady.execute(&sign(1, payment(1))));
}

#[test]
fn after_a_crash_every_applied_slot_is_there() {
    let chain = Chain::new(config());
    let executed = chain.execute(&sign(1, payment(0)));
    chain.confirm(None);
    let crashed = chain.crashed();
    assert_eq!(
        (crashed.ledger.next_slot(), crashed.ledger.slot(1).unwrap()),
        (2, chain.ledger.slot(1).unwrap())
    );
    assert_eq!(crashed.read().transaction_at(1, 0).unwrap(), Some(executed));
}

#[test]
fn a_zeroed_page_or_a_flipped_bit_gives_the_right_answer_or_says_damaged() {
    let chain = Chain::new(config());
    let hashes = [0, 1, 2].map(|nonce| *chain.execute(&sign(1, payment(nonce))).transaction.tx_hash());
    let answers = |ledger: &Ledger| -> Result<_, LedgerError> {
        let read = ledger.snapshot()?;
        let found = hashes.iter().map(|hash| read.transaction(*hash)).collect::<Result<Vec<_>, _>>()?;
        Ok((found, read.account(PAYEE, 3)?, read.block(2)?, read.payload(0)?, read.proof(PAYEE, &[], 3)?))
    };
    let (right, file, Chain { ledger, home }) = (answers(&chain.ledger).unwrap(), chain.file(), chain);
    drop(ledger);
    let sound = ["ledger", "ledger.d/blocks-000000"]
        .map(|name| (home.path().join(name), fs::read(home.path().join(name)).unwrap()));
    for (path, bytes) in &sound {
        let (step, mut noticed) = (if bytes.len() > 8192 { 4096 } else { 97 }, 0);
        for (start, is_flip) in
            (0..bytes.len()).step_by(step).flat_map(|start| [(start, false), (start, true)])
        {
            let mut changed = bytes.clone();
            match is_flip {
                true => changed[(start + 40).min(bytes.len() - 1)] ^= 1,
                false => changed[start..(start + step).min(bytes.len())].fill(0),
            }
            sound.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
            fs::write(path, changed).unwrap();
            match Ledger::open(&file, config()).and_then(|ledger| answers(&ledger)) {
                Ok(found) => assert_eq!(found, right, "{path:?} at {start}"),
                Err(LedgerError::Damaged(_)) => noticed += 1,
                Err(error) => panic!("{path:?} at {start}: {error}"),
            }
        }
        assert!(noticed > 10, "{path:?}: {noticed}");
    }
}

#[test]
fn a_database_in_use_or_of_another_network_or_version_is_refused_by_name() {
    let chain = Chain::new(config());
    let file = chain.file();
    assert!(refusal(&file, config()).contains("another process has this database open"));
    drop(chain.ledger);
    assert!(
        refusal(&file, ChainConfig { network: B256::ZERO, ..config() }).contains("belongs to network 0x0101")
    );
    let mut bytes = fs::read(&file).unwrap();
    bytes[16] = 99;
    let checksum = bcube_disk::checksum(&[&bytes[..49]]);
    bytes[49..53].copy_from_slice(&checksum.to_be_bytes());
    fs::write(&file, bytes).unwrap();
    assert!(refusal(&file, config()).contains("has version 99"));
}

#[test]
fn a_file_that_is_no_whole_ledger_is_refused_and_kept() {
    let chain = Chain::new(config());
    let file = chain.file();
    drop(chain.ledger);
    let whole = fs::read(&file).unwrap();
    for content in [&b"some notes"[..], &whole[..100], &whole[..whole.len() / 2]] {
        fs::write(&file, content).unwrap();
        assert!(refusal(&file, config()).contains("damaged"));
        assert!(fs::read(&file).unwrap() == content);
    }
    fs::remove_file(&file).unwrap();
    write_row(&file, "something else", 1);
    assert!(refusal(&file, config()).contains("not a BCube ledger"));
}

#[test]
fn a_config_that_no_chain_could_run_is_refused_by_field() {
    let refusal = |config: ChainConfig| config.validate().unwrap_err().to_string();
    assert!(refusal(ChainConfig { gas_limit: 20_999, ..config() }).starts_with("gas_limit"));
    assert!(
        refusal(ChainConfig { min_gas_charge_percent: 101, ..config() })
            .starts_with("min_gas_charge_percent")
    );
}

#[test]
fn a_genesis_account_with_nothing_but_storage_keeps_it_when_it_is_touched() {
    let mut config = config();
    let storage = [(B256::ZERO, U256::MAX)].into();
    config.alloc.insert(PAYEE, GenesisAccount { storage, ..GenesisAccount::default() });
    let chain = Chain::new(config);
    chain.execute(&sign(1, message(0, PAYEE, &[])));
    assert_eq!(chain.read().storage(PAYEE, B256::ZERO, 1).unwrap(), U256::MAX);
    chain.assert_state_is_just(&[user(1), user(2), user(3), PAYEE, PROPOSER], &[B256::ZERO]);
}
