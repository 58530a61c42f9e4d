//! Why the ledger failed, and why it refused a transaction.

use std::ops::Range;
use std::path::PathBuf;

use alloy_primitives::{Address, B256, U256};

/// A failure of the ledger itself. No transaction or payload causes one.
#[derive(Debug, thiserror::Error)]
pub enum LedgerError {
    #[error("{0}")]
    Config(String),
    #[error("{}: another process has this database open; stop it, or use another home directory", file.display())]
    InUse { file: PathBuf },
    #[error("{}: cannot open the database: {cause}; check the path, its permissions and the free space, or move a damaged file away", file.display())]
    Open { file: PathBuf, cause: String },
    #[error("{}: the database has version {found}, and this program reads version {supported}; run the release that wrote it, or move the file away", file.display())]
    Version { file: PathBuf, found: u32, supported: u32 },
    #[error("{}: the database belongs to network {found}, but the genesis file is of network {expected}; restore its genesis file, or use another home directory", file.display())]
    OtherNetwork { file: PathBuf, found: B256, expected: B256 },
    #[error("slots {found:?} cannot be applied: the next is slot {expected}")]
    OutOfOrder { found: Range<u64>, expected: u64 },
    #[error("block {number} not found: the head is block {head}")]
    UnknownBlock { number: u64, head: u64 },
    #[error("the database failed: {0}; check the disk and its free space, then start again")]
    Storage(Box<redb::Error>),
    #[error("the database is damaged: {0}; restore it from a backup, or move it away")]
    Damaged(String),
    #[error("the EVM failed: {0}; please report this")]
    Evm(String),
}

macro_rules! storage_error_from {
    ($($error:ident),*) => {$(
        impl From<redb::$error> for LedgerError {
            fn from(error: redb::$error) -> Self {
                Self::Storage(Box::new(error.into()))
            }
        }
    )*};
}
storage_error_from!(StorageError, TableError, TransactionError, CommitError);

impl revm::database_interface::DBErrorMarker for LedgerError {}

/// Why a transaction was not admitted. Each message starts with geth's words, which clients match on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("already known")]
    AlreadyKnown,
    #[error("oversized data: transaction size {size}, limit {limit}")]
    Oversized { size: usize, limit: usize },
    #[error("rlp: malformed transaction: {0}")]
    Malformed(String),
    #[error("transaction type not supported: type {0}; send a legacy, EIP-2930 or EIP-1559 transaction")]
    UnsupportedType(u8),
    #[error("invalid sender: invalid transaction v, r, s values")]
    InvalidSignature,
    #[error("invalid sender: invalid chain id for signer: have {found} want {expected}")]
    WrongChain { found: u64, expected: u64 },
    #[error("only replay-protected (EIP-155) transactions allowed over RPC")]
    Unprotected,
    #[error("exceeds block gas limit: transaction {gas}, block {limit}")]
    BlockGasLimit { gas: u64, limit: u64 },
    #[error("transaction gas limit too high (cap: {cap}, tx: {gas})")]
    GasCap { gas: u64, cap: u64 },
    #[error("intrinsic gas too low: gas {gas}, minimum needed {needed}")]
    IntrinsicGas { gas: u64, needed: u64 },
    #[error("insufficient gas for floor data gas cost: gas {gas}, minimum needed {needed}")]
    FloorGas { gas: u64, needed: u64 },
    #[error("max initcode size exceeded: code size {size}, limit {limit}")]
    InitCodeSize { size: usize, limit: usize },
    #[error("max priority fee per gas higher than max fee per gas")]
    TipAboveFeeCap,
    #[error("max fee per gas less than block base fee: maxFeePerGas: {fee_cap}, baseFee: {base_fee}")]
    FeeCapTooLow { fee_cap: u128, base_fee: u64 },
    #[error(
        "insufficient funds for gas * price + value: gas * price must be under 2^128, and the sum under 2^256"
    )]
    CostOverflow,
    #[error("nonce has max value")]
    NonceMax,
    #[error("nonce too low: next nonce {next}, tx nonce {nonce}")]
    NonceTooLow { nonce: u64, next: u64 },
    #[error(
        "nonce too high: next nonce {next}, tx nonce {nonce}; the pool holds at most {limit} nonces for one sender"
    )]
    NonceTooHigh { nonce: u64, next: u64, limit: u64 },
    #[error("sender not an eoa: address {0} has code")]
    SenderHasCode(Address),
    #[error(
        "insufficient funds for gas * price + value: balance {balance}, queued cost {reserved}, tx cost {cost}"
    )]
    InsufficientFunds { balance: U256, reserved: U256, cost: U256 },
    #[error("replacement transaction underpriced: raise the fee cap and the tip by at least {percent}%")]
    ReplacementUnderpriced { percent: u128 },
    #[error(
        "txpool is full: it holds at most {transactions} transactions and {bytes} bytes; raise the tip or try later"
    )]
    PoolFull { transactions: usize, bytes: usize },
    /// The node could not read its own state. The transaction may be fine.
    #[error("{0}")]
    Unavailable(String),
}

impl From<LedgerError> for Refusal {
    fn from(error: LedgerError) -> Self {
        Self::Unavailable(error.to_string())
    }
}
