//! The accounts of block 0, in the form that geth and Besu use.

use std::collections::BTreeMap;
use std::path::Path;

use alloy_primitives::{Address, B256, U256};
use bcube_ledger::GenesisAccount;
use serde_json::{Map, Value, json};

use super::dump;
use crate::input::{BadInput, Document, Field, Table, read_text, scalar};

/// The accounts of block 0, by address.
pub type Alloc = BTreeMap<Address, GenesisAccount>;

/// Balances are in wei.
pub const WEI_PER_ETHER: u64 = 1_000_000_000_000_000_000;

/// Gives `ether` to each of these accounts that has no entry yet.
pub fn fund(alloc: &mut Alloc, accounts: impl IntoIterator<Item = Address>, ether: u64) {
    let balance = U256::from(ether) * U256::from(WEI_PER_ETHER);
    for account in accounts.into_iter().filter(|_| ether > 0) {
        alloc.entry(account).or_insert(GenesisAccount { balance, ..Default::default() });
    }
}

/// Reads the accounts of a geth or Besu genesis file, of a bare `alloc` object, or of a state dump.
pub fn read_file(path: &Path) -> Result<Alloc, BadInput> {
    let text = read_text(path)?;
    if dump::has_lines(&text) {
        return dump::read_lines(path, &text);
    }
    read_foreign(&Document::from_json(path.display(), &text)?.root())
}

fn read_foreign(root: &Field<'_>) -> Result<Alloc, BadInput> {
    let table = root.foreign_table()?;
    if let Some(alloc) = table.optional("alloc")? {
        read(&alloc, Field::foreign_table)
    } else if let Some(accounts) = table.optional("accounts")? {
        dump::read_whole(&table, &accounts)
    } else if let Some(genesis) = table.optional("genesis")? {
        // Besu's operator config wraps the genesis file.
        read_foreign(&genesis)
    } else if table.optional("config")?.is_some() {
        Err(root.refuse("this genesis file has no `alloc`, so there are no accounts to add"))
    } else {
        read(root, Field::foreign_table)
    }
}

/// Reads the `alloc` of our own genesis file, where an unknown key is a mistake.
pub(super) fn read_own(alloc: &Field<'_>) -> Result<Alloc, BadInput> {
    read(alloc, |account| account.table(&["balance", "nonce", "code", "storage"]))
}

pub(super) fn read<'a>(
    alloc: &Field<'a>,
    open: impl Fn(&Field<'a>) -> Result<Table<'a>, BadInput>,
) -> Result<Alloc, BadInput> {
    let mut accounts = Alloc::new();
    for (key, field) in alloc.entries()? {
        let address = scalar::address(key).map_err(|problem| field.refuse(problem))?;
        insert(&mut accounts, address, &field, &open(&field)?)?;
    }
    Ok(accounts)
}

/// `field` names the account in errors.
pub(super) fn insert(
    accounts: &mut Alloc,
    address: Address,
    field: &Field<'_>,
    table: &Table<'_>,
) -> Result<(), BadInput> {
    match accounts.insert(address, read_account(table)?) {
        Some(_) => {
            Err(field.refuse("this account is listed twice, perhaps in another letter case; keep one"))
        }
        None => Ok(()),
    }
}

fn read_account(table: &Table<'_>) -> Result<GenesisAccount, BadInput> {
    let nonce = table.read_optional("nonce", |nonce| nonce.number(0..=u64::MAX))?;
    let code = table.read_optional("code", |code| code.parse(scalar::hex_bytes))?;
    let storage = table.read_optional("storage", read_storage)?.unwrap_or_default();
    // A contract may go without a balance. For any other account, that is more likely a misspelt key.
    let balance = match (&nonce, &code) {
        (None, None) if storage.is_empty() => table.required("balance")?.u256()?,
        _ => table.read_optional("balance", Field::u256)?.unwrap_or_default(),
    };
    let (nonce, code) = (nonce.unwrap_or_default(), code.unwrap_or_default());
    Ok(GenesisAccount { balance, nonce, code: code.into(), storage })
}

fn read_storage(storage: &Field<'_>) -> Result<BTreeMap<B256, U256>, BadInput> {
    let mut slots = BTreeMap::new();
    for (key, field) in storage.entries()? {
        let slot = scalar::storage_word(key).map_err(|problem| field.refuse(problem))?;
        let value =
            if field.is_bare_number() { field.u256()? } else { field.parse(scalar::storage_word)?.into() };
        if slots.insert(slot, value).is_some() {
            return Err(field.refuse("this slot is listed twice, perhaps in another spelling; keep one"));
        }
    }
    // A zero is the same as no entry, and must hash the same.
    slots.retain(|_, value| !value.is_zero());
    Ok(slots)
}

/// The `alloc` object of a genesis file.
pub fn to_json(alloc: &Alloc) -> Value {
    alloc.iter().map(|(address, account)| (address.to_string(), account_to_json(account))).collect()
}

fn account_to_json(account: &GenesisAccount) -> Value {
    let storage: Map<_, _> =
        account.storage.iter().map(|(slot, value)| (slot.to_string(), json!(B256::from(*value)))).collect();
    let fields = [
        ("balance", Some(json!(account.balance.to_string()))),
        ("nonce", (account.nonce != 0).then(|| json!(account.nonce.to_string()))),
        ("code", (!account.code.is_empty()).then(|| json!(account.code))),
        ("storage", (!storage.is_empty()).then_some(storage.into())),
    ];
    fields.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOWER: &str = "0xabcdef0000000000000000000000000000000001";
    const UPPER: &str = "ABCDEF0000000000000000000000000000000001";

    fn parse(json: &str) -> Result<Alloc, String> {
        read_foreign(&Document::from_json("f", json).unwrap().root()).map_err(|error| error.to_string())
    }

    fn account(fields: &str) -> Result<GenesisAccount, String> {
        let mut alloc = parse(&format!(r#"{{"{LOWER}": {{{fields}}}}}"#))?;
        Ok(alloc.remove(&LOWER.parse::<Address>().unwrap()).unwrap())
    }

    #[test]
    fn a_balance_is_exact_in_every_spelling() {
        let exact = U256::from(12_345_678_901_234_567_890_123_u128);
        for balance in [format!("{exact}"), format!("\"{exact}\""), format!("\"0x{exact:X}\"")] {
            assert_eq!(account(&format!(r#""balance": {balance}"#)).unwrap().balance, exact, "{balance}");
        }
        assert_eq!(account(&format!(r#""balance": {}"#, U256::MAX)).unwrap().balance, U256::MAX);
    }

    #[test]
    fn the_accounts_are_found_in_a_genesis_file_or_bare_and_in_any_letter_case() {
        let expected = parse(&format!(r#"{{"{LOWER}": {{"balance": "7"}}}}"#)).unwrap();
        assert_eq!(expected.len(), 1);
        let bare = format!(r#"{{"{UPPER}": {{"Balance": "0X7", "comment": [1], "code": null}}}}"#);
        let genesis = format!(r#"{{"config": {{"chainId": 1}}, "alloc": {bare}, "other": 1e99}}"#);
        for json in [format!(r#"{{"genesis": {genesis}}}"#), genesis, bare] {
            assert_eq!(parse(&json).unwrap(), expected, "{json}");
        }
    }

    #[test]
    #[ignore = "reads the shared cases"]
    fn shared_dumps_of_anvil_and_geth_give_their_code_and_storage() {
        let read = |name: &str| {
            read_file(format!("{}/cases/dumps/{name}", std::env::var("BCUBE_SHARED").unwrap()).as_ref())
                .unwrap()
        };
        let whole = read("geth-dump.json");
        let contract = &whole[&Address::with_last_byte(0xbb)];
        assert_eq!((contract.code.len(), contract.storage[&B256::with_last_byte(1)]), (11, U256::from(16)));
        assert_eq!(read("geth-dump.jsonl"), whole);
        assert_eq!(
            read("anvil-state.json")[&Address::with_last_byte(0xaa)].balance,
            U256::from(5 * WEI_PER_ETHER)
        );
    }

    #[test]
    fn short_hex_is_padded_on_the_left() {
        let fields =
            r#""nonce": "0xa", "code": "60FF", "storage": {"0x1": "0xf42", "10": "10", "2": 10, "3": "0x"}"#;
        let contract = account(fields).unwrap();
        assert_eq!((contract.nonce, &contract.code[..]), (10, &[0x60, 0xFF][..]));
        let slots = [(1, 0xF42), (0x10, 0x10), (2, 10)];
        assert_eq!(
            contract.storage,
            slots.map(|(slot, value)| (B256::with_last_byte(slot), U256::from(value))).into()
        );
    }

    #[test]
    fn a_bad_account_is_refused_by_its_address() {
        let two_to_the_256 = "115792089237316195423570985008687907853269984665640564039457584007913129639936";
        for (fields, expected) in [
            (format!(r#""balance": {two_to_the_256}"#), ".balance: too large"),
            (format!(r#""balance": "0x1{}""#, "0".repeat(64)), ".balance: too large"),
            (r#""balance": -1"#.into(), ".balance: \"-1\" is not a whole number"),
            (r#""balance": 0.5"#.into(), ".balance: \"0.5\" is not a whole number"),
            (r#""balanse": "1""#.into(), ".balance: missing"),
            (r#""nonce": "0x10000000000000000""#.into(), ".nonce: 18446744073709551616 is out of range"),
            (r#""code": "0x600""#.into(), ".code: it has an odd count"),
            (r#""code": "0x00", "storage": {"1": "1", "0x01": "2"}"#.into(), ".storage.0x01: this slot is"),
        ] {
            let error = account(&fields).unwrap_err();
            assert!(error.starts_with(&format!("f: {LOWER}{expected}")), "{error}");
        }
        for second in [LOWER, UPPER] {
            let error = parse(&format!(r#"{{"{LOWER}": {{"balance": 1}}, "{second}": {{"balance": 1}}}}"#));
            assert!(error.unwrap_err().starts_with(&format!("f: {second}: this account is listed twice")));
        }
        let error = parse(r#"{"alloc": {"0x12": {"balance": 1}}}"#).unwrap_err();
        assert_eq!(error, "f: alloc.0x12: not an account's address: it has 2 hex digits; expected 40");
    }
}
