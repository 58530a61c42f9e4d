//! Why the ledger failed, and why it refused a transaction.

use std::ops::Range;
use std::path::PathBuf;

use alloy_primitives::{Address, B256, U256};

/// A failure of the ledger itself. No transaction or payload causes one.
#[derive(Debug, thiserror::Error)]
pub enum LedgerError {
    /// No chain could run with this [`ChainConfig`](crate::ChainConfig). The text names the field.
    #[error("{0}")]
    Config(String),
    /// Another process holds the database's lock.
    #[error("{}: another process has this database open; stop it, or use another home directory", file.display())]
    InUse {
        /// The database's path.
        file: PathBuf,
    },
    /// The file could not be created, opened or moved, or is no ledger.
    #[error("{}: cannot open the database: {cause}; check the path, its permissions and the free space, or move a damaged file away", file.display())]
    Open {
        /// The database's path.
        file: PathBuf,
        /// What the operating system or `redb` reported, or that the file is foreign.
        cause: String,
    },
    /// The database has a format that this release does not read.
    #[error("{}: the database has version {found}, and this program reads version {supported}; run the release that wrote it, or move the file away", file.display())]
    Version {
        /// The database's path.
        file: PathBuf,
        /// The file's version.
        found: u32,
        /// The only version that this release reads.
        supported: u32,
    },
    /// The database was made from another genesis file.
    #[error("{}: the database belongs to network {found}, but the genesis file is of network {expected}; restore its genesis file, or use another home directory", file.display())]
    OtherNetwork {
        /// The database's path.
        file: PathBuf,
        /// The genesis hash in the database.
        found: B256,
        /// The genesis hash in the configuration.
        expected: B256,
    },
    /// The slots to apply are empty, or do not follow the last that was applied.
    #[error("slots {found:?} cannot be applied: the next is slot {expected}")]
    OutOfOrder {
        /// The slots that were given.
        found: Range<u64>,
        /// The first slot that has not been applied.
        expected: u64,
    },
    /// A read named a block beyond the head, or one that has been [pruned](Self::is_pruned).
    #[error("{}", describe_unknown(*number, *head))]
    UnknownBlock {
        /// The block that was asked for.
        number: u64,
        /// The newest block's number.
        head: u64,
    },
    /// A read or a write failed, as on a full disk.
    #[error("the database failed: {0}; check the disk and its free space, then start again")]
    Storage(Box<redb::Error>),
    /// A row is missing, does not decode, or differs from what execution gives.
    #[error("the database is damaged: {0}; restore it from a backup or a snapshot, or move it away")]
    Damaged(String),
    /// `revm` failed for a reason other than the transaction or the database.
    #[error("the EVM failed: {0}; please report this")]
    Evm(String),
}

impl LedgerError {
    /// Whether a read failed because the ledger has dropped that part of the past, or came from a later snapshot.
    pub fn is_pruned(&self) -> bool {
        matches!(self, Self::UnknownBlock { number, head } if number <= head)
    }

    pub(crate) fn from_io(error: std::io::Error) -> Self {
        Self::from_redb(redb::Error::Io(error))
    }

    fn from_redb(error: redb::Error) -> Self {
        match error {
            redb::Error::Corrupted(what) => Self::Damaged(what),
            redb::Error::Io(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                Self::Damaged(error.to_string())
            }
            error => Self::Storage(Box::new(error)),
        }
    }
}

/// Clients match on geth's first words.
fn describe_unknown(number: u64, head: u64) -> String {
    match number <= head {
        true => format!(
            "pruned history unavailable: this node does not keep block {number}; ask one that has more history"
        ),
        false => format!("block {number} not found: the head is block {head}"),
    }
}

macro_rules! storage_error_from {
    ($($error:ident),*) => {$(
        impl From<redb::$error> for LedgerError {
            fn from(error: redb::$error) -> Self {
                Self::from_redb(error.into())
            }
        }
    )*};
}
storage_error_from!(StorageError, TableError, TransactionError, CommitError);

impl revm::database_interface::DBErrorMarker for LedgerError {}

/// Why a transaction was not admitted. Each message starts with geth's words, which clients match on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The pool already holds a transaction with this hash.
    #[error("already known")]
    AlreadyKnown,
    /// It is longer than the pool admits, or than fits in a payload.
    #[error("oversized data: transaction size {size}, limit {limit}")]
    Oversized {
        /// Its signed encoding, in bytes.
        size: usize,
        /// The most bytes that are allowed.
        limit: usize,
    },
    /// The bytes are not the canonical encoding of a transaction.
    #[error("rlp: malformed transaction: {0}")]
    Malformed(String),
    /// Its EIP-2718 type, which is not 1, 2 or, from revision 2 on, 4.
    #[error(
        "transaction type not supported: type {0}; send a legacy, EIP-2930 or EIP-1559 transaction, or from revision 2 on an EIP-7702 one"
    )]
    UnsupportedType(u8),
    /// No sender can be recovered, or `s` is high (EIP-2).
    #[error("invalid sender: invalid transaction v, r, s values")]
    InvalidSignature,
    /// It was signed for another chain.
    #[error("invalid sender: invalid chain id for signer: have {found} want {expected}")]
    WrongChain {
        /// The transaction's chain id.
        found: u64,
        /// This chain's.
        expected: u64,
    },
    /// It has no chain id, and the genesis file demands one.
    #[error("only replay-protected (EIP-155) transactions allowed over RPC")]
    Unprotected,
    /// Its gas limit is above a whole block's.
    #[error("exceeds block gas limit: transaction {gas}, block {limit}")]
    BlockGasLimit {
        /// The transaction's gas limit.
        gas: u64,
        /// A block's gas limit.
        limit: u64,
    },
    /// Its gas limit is above the cap of EIP-7825.
    #[error("transaction gas limit too high (cap: {cap}, tx: {gas})")]
    GasCap {
        /// The transaction's gas limit.
        gas: u64,
        /// The most gas that any transaction may have.
        cap: u64,
    },
    /// Its gas limit does not cover what it costs before any code runs.
    #[error("intrinsic gas too low: gas {gas}, minimum needed {needed}")]
    IntrinsicGas {
        /// The transaction's gas limit.
        gas: u64,
        /// The gas for the transaction itself, its data and its access list.
        needed: u64,
    },
    /// Its gas limit is under the calldata floor of EIP-7623.
    #[error("insufficient gas for floor data gas cost: gas {gas}, minimum needed {needed}")]
    FloorGas {
        /// The transaction's gas limit.
        gas: u64,
        /// The floor for its calldata, in gas.
        needed: u64,
    },
    /// It deploys more init code than EIP-3860 allows.
    #[error("max initcode size exceeded: code size {size}, limit {limit}")]
    InitCodeSize {
        /// The init code, in bytes.
        size: usize,
        /// The most bytes that are allowed.
        limit: usize,
    },
    /// Its tip is above its own fee cap.
    #[error("max priority fee per gas higher than max fee per gas")]
    TipAboveFeeCap,
    /// Its fee cap is under the least that the base fee can be.
    #[error("max fee per gas less than block base fee: maxFeePerGas: {fee_cap}, baseFee: {base_fee}")]
    FeeCapTooLow {
        /// The most that it would pay, in wei for each gas.
        fee_cap: u128,
        /// The least that the chain takes, in wei for each gas.
        base_fee: u64,
    },
    /// Its fee does not fit 128 bits, or its fee and value together do not fit 256.
    #[error(
        "insufficient funds for gas * price + value: gas * price must be under 2^128, and the sum under 2^256"
    )]
    CostOverflow,
    /// Its nonce is 2⁶⁴ − 1, which no account may use (EIP-2681).
    #[error("nonce has max value")]
    NonceMax,
    /// An executed transaction has spent its nonce.
    #[error("nonce too low: next nonce {next}, tx nonce {nonce}")]
    NonceTooLow {
        /// The transaction's nonce.
        nonce: u64,
        /// The sender's nonce at the head.
        next: u64,
    },
    /// Its nonce is further ahead than the pool keeps.
    #[error(
        "nonce too high: next nonce {next}, tx nonce {nonce}; the pool holds at most {limit} nonces for one sender"
    )]
    NonceTooHigh {
        /// The transaction's nonce.
        nonce: u64,
        /// The sender's nonce at the head.
        next: u64,
        /// How many nonces, from `next` on, the pool takes.
        limit: u64,
    },
    /// The sender is a contract (EIP-3607).
    #[error("sender not an eoa: address {0} has code")]
    SenderHasCode(Address),
    /// The sender can't pay for it beside its other pooled transactions.
    #[error(
        "insufficient funds for gas * price + value: balance {balance}, queued cost {reserved}, tx cost {cost}"
    )]
    InsufficientFunds {
        /// The sender's wei at the head.
        balance: U256,
        /// The wei that its other pooled transactions may cost.
        reserved: U256,
        /// This one's value, and its gas limit times its fee cap, in wei.
        cost: U256,
    },
    /// The pool holds another with this sender and nonce, and this one does not pay enough more.
    #[error("replacement transaction underpriced: raise the fee cap and the tip by at least {percent}%")]
    ReplacementUnderpriced {
        /// By how much both the fee cap and the tip must rise.
        percent: u128,
    },
    /// The pool is full, and has nothing that this one may evict.
    #[error(
        "txpool is full: it holds at most {transactions} transactions and {bytes} bytes; raise the tip or try later"
    )]
    PoolFull {
        /// The most transactions that the pool holds.
        transactions: usize,
        /// The most bytes that the pool holds.
        bytes: usize,
    },
    /// A rule of revision 2 or of free gas refuses it, such as the chain's permissions. The text says which.
    #[error("{0}")]
    Forbidden(String),
    /// The node could not read its own state. The transaction may be fine.
    #[error("{0}")]
    Unavailable(String),
}

impl From<LedgerError> for Refusal {
    fn from(error: LedgerError) -> Self {
        Self::Unavailable(error.to_string())
    }
}
