//! All accounts as JSON, in the form of geth's dump.

use std::error::Error;
use std::io::{self, Write};

use alloy_primitives::{B256, KECCAK256_EMPTY};
use bcube_ledger::{Account, Ledger};

use super::format::Extent;

type Failure = Box<dyn Error + Send + Sync>;

pub(super) fn write(ledger: &Ledger, block: Option<u64>, output: &mut dyn Write) -> io::Result<Extent> {
    write_accounts(ledger, block, output).map_err(io::Error::other)
}

fn write_accounts(ledger: &Ledger, block: Option<u64>, output: &mut dyn Write) -> Result<Extent, Failure> {
    let chain = ledger.snapshot()?;
    let head = chain.head()?.number;
    let number = block.unwrap_or(head);
    let header =
        chain.header(number)?.ok_or(format!("there is no block {number}: the head is block {head}"))?;
    let (root, hash, mut comma) = (header.state_root, header.hash(), "");
    write!(
        output,
        r#"{{"bcube_state": 1, "block": {number}, "hash": "{hash}", "root": "{root}", "accounts": {{"#
    )?;
    chain.for_each_account(number, |address, Account { nonce, balance, storage_root, code_hash }| {
        write!(
            output,
            "{}\n\"{address:#x}\": {{\"balance\": \"{balance}\", \"nonce\": {nonce}",
            std::mem::replace(&mut comma, ",")
        )?;
        if code_hash != KECCAK256_EMPTY {
            write!(output, r#", "code": "{}""#, chain.code(address, number)?)?;
        }
        if storage_root != Account::default().storage_root {
            let mut before = r#", "storage": {"#;
            chain.for_each_word(address, number, |key, value| {
                write!(output, r#"{}"{key}": "{}""#, std::mem::replace(&mut before, ", "), B256::from(value))
                    .map_err(Failure::from)
            })?;
            write!(output, "}}")?;
        }
        write!(output, "}}").map_err(Failure::from)
    })?;
    writeln!(output, "\n}}}}")?;
    Ok(Extent::up_to(&header, ledger))
}
