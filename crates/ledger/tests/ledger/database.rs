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

/// A copy of the open file is what `kill -9` leaves behind.
#[test]
#[cfg(unix)]
fn after_a_crash_every_applied_slot_is_there_without_a_repair() {
    let chain = Chain::new(config());
    let executed = chain.execute(&sign(1, payment(0)));
    chain.confirm(None);
    let copy = chain.home.path().join("crashed");
    fs::copy(chain.file(), &copy).unwrap();
    Database::builder().set_repair_callback(|repair| repair.abort()).open(&copy).unwrap();
    let ledger = Ledger::open(&copy, config()).unwrap();
    assert_eq!(ledger.next_slot(), 2);
    assert_eq!(ledger.snapshot().unwrap().transaction_at(1, 0).unwrap(), Some(executed));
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
    write_row(&file, "ledger_version", 99);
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
        assert!(refusal(&file, config()).contains("cannot open the database"));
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
    let storage_only =
        GenesisAccount { storage: [(B256::ZERO, U256::MAX)].into(), ..GenesisAccount::default() };
    assert!(
        refusal(ChainConfig { alloc: [(PAYEE, storage_only)].into(), ..config() })
            .contains(&PAYEE.to_string())
    );
}
